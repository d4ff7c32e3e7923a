"""Checking one haul, catch or fish table, and giving its columns our names and units."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import (
    find_column,
    has_column,
    labels,
    lon_lat,
    minus_nines,
    numbers,
    refuse_rows,
    source_name,
    whole_numbers,
)
from vastpy.data.survey.vocabulary import AREA_UNITS, Column, Vocabulary, missing_column, name_key, recognise
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed
from vastpy.notes import Note, warn, warning

CATCH_VALUES = ("count", "weight_kg")
FISH_VALUES = ("length_mm", "weight_g", "age", "frequency")
_LONGEST_TOW_KM, _WIDEST_WINGS_M, _WIDEST_DOORS_M = 50, 90, 250


def required_labels(frame: pd.DataFrame, column: Column, what: str) -> np.ndarray:
    values = labels(frame, column.name)
    refuse_rows(frame, column.name, pd.isna(values), f"no {what}", "Fill it in, or remove the rows")
    return values


def haul_years(frame: pd.DataFrame, words: Vocabulary) -> np.ndarray:
    column = words.find(frame, "year")
    if column:
        name, years = column.name, whole_numbers(frame, column.name)
    elif has_column(frame, "cruise") and np.all(np.abs(numbers(frame, "cruise") - 205_000) < 15_000):
        # RACEBASE numbers its cruises YYYYNN.
        name, years = "cruise", numbers(frame, "cruise") // 100
    elif dates := [name for name in ("date_time_start", "date") if has_column(frame, name)]:
        name = find_column(frame, dates[0])
        years = (
            frame[name].astype(str).str.extract(r"\b(\d{4})(?:\d{4})?\b")[0].to_numpy(float, na_value=np.nan)
        )
    else:
        raise missing_column(frame, "year")
    refuse_rows(frame, name, np.isnan(years), "no year", "Fill it in, or remove the rows")
    far = (years < 0) | (years > 3000) | (np.abs(years - np.median(years)) > 300)
    refuse_rows(frame, name, far, "impossible years", "Write every year with four digits")
    return years.astype(np.int64)


def within(years: np.ndarray, span: tuple[int, int] | None, source: str) -> np.ndarray:
    if span is None:
        return np.ones(len(years), dtype=bool)
    pair = isinstance(span, Sequence) and len(span) == 2 and not isinstance(span, str | range)
    if not pair or not all(isinstance(end, int | float | np.number) for end in span) or span[0] > span[1]:
        raise InputError(f"years must be the first and the last year, such as (1992, 2016), not {span!r}.")
    inside = (years >= span[0]) & (years <= span[1])
    if not inside.any():
        raise InputError(
            f"{source} has no hauls in {span[0]}-{span[1]}. Its years are {years.min()}-{years.max()}."
        )
    return inside


def swept_area(frame: pd.DataFrame, words: Vocabulary) -> tuple[np.ndarray, list[Column]] | None:
    """Each row's swept area in km² and the columns that gave it, or None if the table has none."""
    if factors := _distance_and_width(frame, words):
        return _efforts(frame, factors[0]) * _efforts(frame, factors[1]) / 1000, []
    if area := area_column(frame, words):
        if units := _units_column(frame, area.name):
            return _efforts(frame, Column(area.name)) * _km2_per_unit(frame, area, units), [area, units]
        return _efforts(frame, area), [area]
    return None


def _distance_and_width(frame: pd.DataFrame, words: Vocabulary) -> tuple[Column, Column] | None:
    """The two, if they give the swept area. An area wins over them unless only they are the user's choice."""
    distance, width = words.find(frame, "distance_km"), words.find(frame, "net_width_m")
    named = words.is_named(frame, "distance_km", "net_width_m") and not words.is_named(frame, "area_km2")
    return (distance, width) if distance and width and (named or not area_column(frame, words)) else None


def check_swept_area(frame: pd.DataFrame, words: Vocabulary) -> Iterator[Note]:
    """A slip of ten in the distance or the width can leave their product looking like a tow's."""
    source, factors = source_name(frame), _distance_and_width(frame, words)
    if factors is None:
        area, named = area_column(frame, words), words.is_named(frame, "distance_km", "net_width_m")
        if area and named and not words.is_named(frame, "area_km2"):
            problem = (
                f"{source}: the swept area is {area.name!r}, as only one of distance and width is there."
            )
            remedy = "Name both distance_m and net_width_m with --column (columns= in Python), or neither."
            yield warning("named_column_unused", problem, remedy, area.name)
        return
    distance, width = factors
    widest = _WIDEST_DOORS_M if "door" in fold(width.name) else _WIDEST_WINGS_M
    for column, what, unit, least, most, other in (
        (distance, "distance", "km", 0.02, _LONGEST_TOW_KM, "distance_m"),
        (width, "width", "m", 0.2, widest, "net_width_dm"),
    ):
        values = pd.Series(column.roughly(frame), frame.index).dropna()
        # One country or year may have another unit than the rest.
        if len(odd := values[~values.between(least, most)]) > 0.05 * len(values):
            yield warning(
                "implausible_tow_size",
                f"{source}, column {column.name!r}, rows {listed(odd.index)}: a {what} of "
                f"{odd.median():.4g} {unit}, where a trawl's is {least:g} to {most:g}. An index is off by as "
                "much as the unit is.",
                f"Convert the values, or state their unit, as in --column {other}=NAME (columns= in Python).",
                column.name,
            )


def area_column(frame: pd.DataFrame, words: Vocabulary) -> Column | None:
    """A column such as `effort` states no unit, so it is an area only beside one such as `effort_units`."""
    bare = [name for name in ("area_swept", "swept_area", "effort") if _units_column(frame, name)]
    return words.find(frame, "area_km2", dict.fromkeys(bare, 1.0))


def _units_column(frame: pd.DataFrame, name: str) -> Column | None:
    return recognise(frame, {f"{name}_units": 1.0, f"{name}_unit": 1.0})


def _km2_per_unit(frame: pd.DataFrame, area: Column, units: Column) -> np.ndarray:
    known = {name_key(unit): scale for unit, scale in AREA_UNITS.items()}
    scales = np.array([known.get(name_key(unit or ""), np.nan) for unit in labels(frame, units.name)])
    unknown = np.isnan(scales) & frame[area.name].notna().to_numpy()
    refuse_rows(frame, units.name, unknown, "not a unit of area", "Give the swept area in km2, ha, m2 or nm2")
    return scales


def _efforts(frame: pd.DataFrame, column: Column) -> np.ndarray:
    values = column.values(frame)
    remedy = "Give the tow's real effort, or leave the cell empty to leave its catch out"
    refuse_rows(frame, column.name, values <= 0, "zero or negative effort", remedy)
    return values


def haul_table(
    frame: pd.DataFrame, words: Vocabulary, known: Mapping[str, Any], used: Iterable[Column | None]
) -> pd.DataFrame:
    """`known` holds the haul, year and area_km2 of each row, and `used` the columns that they came from."""
    frame = _without_minus_nine(frame, words)
    lon, lat = words.find(frame, "lon"), words.find(frame, "lat")
    if not (lon or lat) and words.find(frame, "stratum"):
        east = north = np.full(len(frame), np.nan)  # enough for a stratified mean
    else:
        east, north = lon_lat(frame, words.require(frame, "lon").name, words.require(frame, "lat").name)
    ours = {"haul": known["haul"], "year": known["year"], "lon": east, "lat": north}
    ours["area_km2"] = known["area_km2"]
    taken = [*used, lon, lat, words.find(frame, "year")]
    for word in ("stratum", "depth_m", "bottom_temp"):
        if column := words.find(frame, word):
            ours[word] = frame[column.name].array
            # The user's own name for a covariate stays usable in formulas.
            taken.append(column if fold(column.name) == word else None)
    return _with_other_columns(ours, frame, taken)


def _without_minus_nine(frame: pd.DataFrame, words: Vocabulary) -> pd.DataFrame:
    """ICES writes -9 for a missing value, and tables cut from its files keep it."""
    temperature, coded = words.find(frame, "bottom_temp"), {}
    keys = {column.name for word in ("haul", "year") if (column := words.find(frame, word))}
    for name in frame.select_dtypes("number").columns.difference(list(keys), sort=False):
        values = frame[name].to_numpy(float, na_value=np.nan)
        marked = values == -9 if temperature and name == temperature.name else minus_nines(values)
        if marked.any():
            coded[name] = marked
    if coded:
        where = listed((f"{name!r} ({marked.sum():,} rows)" for name, marked in coded.items()), most=8)
        warn(
            "minus_nine_taken_as_missing",
            f"{source_name(frame)}: -9 is taken as a code for a missing value in {where}.",
            "Leave such cells empty. If -9 is a real value, write it as -9.001.",
            ", ".join(coded),
        )
    return frame.assign(**{name: frame[name].mask(marked) for name, marked in coded.items()})


def catch_table(frame: pd.DataFrame, keys: Mapping[str, Any], found: Mapping[str, Column]) -> pd.DataFrame:
    ours = {word: _amounts(frame, column, "negative catches") for word, column in found.items()}
    if len(ours) == 2:
        # A zero beside a positive count or weight means "not measured"; beside a blank, "none caught".
        count, weight = ours["count"], ours["weight_kg"]
        none = np.fmax(count, weight) == 0
        for word, values in ours.items():
            ours[word] = np.where(none, 0.0, np.where(values == 0, np.nan, values))
    table = pd.DataFrame({**keys, **ours}, index=frame.index)
    table.attrs = dict(frame.attrs)
    return table


def catches_as_read(
    frame: pd.DataFrame,
    found: Mapping[str, Column],
    species: np.ndarray,
    year: np.ndarray,
    reasons: np.ndarray,
) -> pd.DataFrame | None:
    """Every catch and why it was not picked, by which a `Survey` weighs the hauls that it was not given."""
    if not (reasons != "").any():
        return None
    amounts = {word: column.roughly(frame) for word, column in found.items()}
    return pd.DataFrame({"species": species, "year": year, "reason": reasons, **amounts})


def fish_table(
    frame: pd.DataFrame, keys: Mapping[str, Any], found: Mapping[str, Column], used: Iterable[Column | None]
) -> pd.DataFrame:
    ours = {word: _amounts(frame, column, "negative measurements") for word, column in found.items()}
    if "frequency" in found:
        unknown = np.isnan(ours["frequency"])
        refuse_rows(frame, found["frequency"].name, unknown, "no frequency", "Give the number of fish, or 1")
    return _with_other_columns({**keys, **ours}, frame, [*used, *found.values()])


def _amounts(frame: pd.DataFrame, column: Column, problem: str) -> np.ndarray:
    values = column.values(frame)
    refuse_rows(frame, column.name, values < 0, problem, "Correct them, or leave the cell empty if unknown")
    return values


def _with_other_columns(
    ours: Mapping[str, Any], frame: pd.DataFrame, used: Iterable[Column | None]
) -> pd.DataFrame:
    taken = {column.name for column in used if column}
    columns = dict(ours)
    for name in frame.columns:
        if name not in taken:
            columns[f"{name}_original" if fold(name) in ours else name] = frame[name].array
    table = pd.DataFrame(columns, index=frame.index)
    table.attrs = dict(frame.attrs)
    return table


def one_spelling(*names: np.ndarray) -> list[np.ndarray]:
    """Give species that differ only in letter case or spaces their commonest spelling."""
    counts = pd.Series(np.concatenate(names), dtype=object).value_counts()
    best: dict[str, str] = {}
    for name, _ in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        best.setdefault(fold(name), name)
    spelling = {name: best[fold(name)] for name in counts.index}
    return [pd.Series(values, dtype=object).map(spelling).to_numpy(object) for values in names]


def as_ids(*ids: np.ndarray) -> list[np.ndarray]:
    """Haul labels as integers if all are, so that they sort and print as the user knows them."""
    try:
        return [values.astype(np.int64) for values in ids] if all(map(_all_integers, ids)) else list(ids)
    except (ValueError, OverflowError):
        return list(ids)


def _all_integers(ids: np.ndarray) -> bool:
    # int() alone would accept "1_2" and merge it with "12".
    return all(label.removeprefix("-").isdigit() for label in set(ids))
