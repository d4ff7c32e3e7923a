"""Splitting VAST's stacked table into hauls, catches and fish."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, has_column, lon_lat, refuse_rows, source_name
from vastpy.data.survey import checks, tables
from vastpy.data.survey.keys import Columns, distinct_ids, is_series, with_joined_id
from vastpy.data.survey.parts import add_parts
from vastpy.data.survey.selection import Where, select
from vastpy.data.survey.species_names import OtherNames, name_species, other_labels
from vastpy.data.survey.survey import Survey
from vastpy.data.survey.unlisted import Listing
from vastpy.data.survey.vocabulary import Column, Vocabulary, missing_column
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed
from vastpy.notes import Note

_PER_AREA = {"count": "count_per_km2", "weight_kg": "kg_per_km2"}


def split_stacked(
    frame: pd.DataFrame,
    species: str | None,
    columns: Columns | None,
    years: tuple[int, int] | None,
    where: Where | None,
) -> Survey:
    [frame], columns = with_joined_id([frame], columns)
    words = Vocabulary.build(columns, [frame])
    frame, names, other_names, skipped_hauls = _name_rows(frame, species, words)
    catches, per_area = _catch_columns(frame, words)
    measures = {word: column for word in tables.FISH_VALUES if (column := words.find(frame, word))}
    if species is not None:
        species = other_names.find(species, pd.unique(names), source_name(frame))
    listing = _listing(frame, names, catches, words, years, where)
    unknown = np.isin(np.arange(len(frame)), listing.unknown().index)
    misspelt: list[Note] = []
    if species is not None:
        own, unlisted = names == species, np.isin(np.arange(len(frame)), listing.unlisted(species).index)
        if species in listing.without_zeros:
            # The other names go now, and with them the chance to see that one is a slip.
            named = frame.iloc[listing.rows.index, :0].assign(
                haul=listing.rows["tow"].array, species=listing.rows["species"].array
            )
            misspelt += checks.check_spelling(named, species)
            frame, own = _as_zeros(frame, unlisted, catches, measures), own | unlisted
        else:
            skipped_hauls += LeftOut.where(
                frame, unlisted, f"the tow lists only other species than {species}"
            )
        frame, unknown, names = frame[own], unknown[own], np.full(own.sum(), species, dtype=object)
    year = tables.haul_years(frame, words)
    picked = select(_filled_by_haul(frame, words, where), words, year, years, where)
    is_fish = _filled(frame, measures)
    is_catch = _filled(frame, catches) | (unknown & ~is_fish)
    as_read = tables.catches_as_read(frame, catches, names, year, picked.reasons)
    skipped_hauls += picked.left_out(frame, is_catch)
    skipped_hauls += LeftOut.where(frame, ~is_catch & ~is_fish, "neither a catch nor a measured fish")
    skipped_fish = picked.of(is_fish).left_out_by_species(frame[is_fish], names[is_fish])
    kept = picked.kept & (is_fish | is_catch)
    frame, names, year, is_fish, is_catch = (part[kept] for part in (frame, names, year, is_fish, is_catch))
    if not is_catch.any():
        raise InputError(f"{source_name(frame)} has no catch in these years. Widen --years.")

    ids = _haul_ids(frame, year, names, is_catch & ~is_fish, catches, words)
    area, used, notes = np.ones(len(frame)), [], []
    # Users put 0 or 1 as the effort of a fish's row, so only the catch rows' counts.
    if swept := tables.swept_area(frame[is_catch], words) if not per_area else None:
        area[is_catch], area[~is_catch], used = swept[0], np.nan, swept[1]
        notes = list(tables.check_swept_area(frame[is_catch], words))
    keys = [words.find(frame, "haul"), words.find(frame, "species")]
    known = {"haul": ids, "year": year, "area_km2": area}
    rows = tables.haul_table(frame, words, known, [*keys, *used, *catches.values(), *measures.values()])
    hauls, of_fish = _one_row_per_haul(rows, is_catch)

    catch = tables.catch_table(frame[is_catch], {"haul": ids[is_catch], "species": names[is_catch]}, catches)
    catch, of_parts = _one_row_per_catch(catch, frame[is_catch], is_fish[is_catch], words)
    fish = None
    if is_fish.any():
        words.require(frame, "length_mm")
        others = [Column(name) for name in frame.columns if name not in of_fish]
        fish = tables.fish_table(
            frame[is_fish], {"haul": ids[is_fish], "species": names[is_fish]}, measures, others
        )
    return _StackedSurvey(
        listing,
        hauls,
        catch,
        fish,
        skipped_hauls=skipped_hauls,
        skipped_fish=skipped_fish,
        absent_is_zero=False,
        other_names=other_names,
        as_read=as_read,
        notes=notes,
        species_notes=[*misspelt, *of_parts],
    )


class _StackedSurvey(Survey):
    def __init__(self, listing: Listing, *tables: Any, **rest: Any) -> None:
        self._listing = listing
        super().__init__(*tables, **rest)

    def _check_species(self, species: str) -> list[Note]:
        return [*self._listing.notes(species), *super()._check_species(species)]

    def _omits_zeros(self, species: str) -> bool:
        return species in self._listing.without_zeros

    def _absence_is_zero(self, hauls: pd.DataFrame, species: str) -> np.ndarray:
        measured = [] if self._fish is None else self._fish["haul"][self._fish["species"] == species]
        known = hauls["haul"].isin(self._catch["haul"]) & ~hauls["haul"].isin(measured)
        return known.to_numpy() & self._omits_zeros(species)


def _listing(
    frame: pd.DataFrame,
    names: np.ndarray,
    catches: Mapping[str, Column],
    words: Vocabulary,
    years: tuple[int, int] | None,
    where: Where | None,
) -> Listing:
    """Of the rows that were picked. It reads every species' rows, and so refuses none for its values."""
    column = words.find(frame, "year")
    year = column.roughly(frame) if column else tables.haul_years(frame, words)
    picked = select(_filled_by_haul(frame, words, where), words, year, years, where).kept & ~np.isnan(year)
    if haul := words.find(frame, "haul"):
        key = [haul.name, *_series(frame, words)]
    else:
        key = [words.require(frame, word).name for word in ("lon", "lat")]
    by = [year, *(frame[name].to_numpy() for name in key)]
    amounts = pd.DataFrame({word: column.roughly(frame) for word, column in catches.items()})
    rows = pd.DataFrame({"year": year, "species": names, "zero": amounts.max(axis=1) == 0})
    rows = rows.assign(
        tow=rows.groupby(by, dropna=False, sort=False).ngroup(), is_catch=_filled(frame, catches)
    )
    return Listing(rows[picked], source_name(frame))


def _series(frame: pd.DataFrame, words: Vocabulary) -> list[str]:
    """The columns within which tows may be numbered. One called `area` may be the swept area instead."""
    swept = tables.area_column(frame, words)
    names = [name for name in frame.columns if not swept or name != swept.name]
    return [name for name in names if is_series(name) and frame[name].notna().all()]


def _as_zeros(
    frame: pd.DataFrame, rows: np.ndarray, catches: Mapping[str, Column], measures: Mapping[str, Column]
) -> pd.DataFrame:
    """Another species' rows stand for their tows."""
    blank = {column.name: frame[column.name].mask(rows) for column in measures.values()}
    zeros = {column.name: frame[column.name].astype(object).mask(rows, 0) for column in catches.values()}
    return frame.assign(**(blank | {name: values.infer_objects() for name, values in zeros.items()}))


def _filled_by_haul(frame: pd.DataFrame, words: Vocabulary, where: Where | None) -> pd.DataFrame:
    """A fish's row often leaves the tow's own columns empty, and must still follow its tow."""
    names = [find_column(frame, name) for name in where or {} if has_column(frame, name)]
    keys = (
        [words.find(frame, "haul")]
        if words.find(frame, "haul")
        else [words.find(frame, word) for word in ("year", "lon", "lat")]
    )
    by = [frame[key.name].to_numpy() for key in keys if key]
    if not (names and by):
        return frame
    return frame.assign(**{n: frame[n].fillna(frame[n].groupby(by).transform("first")) for n in names})


def _name_rows(
    frame: pd.DataFrame, species: str | None, words: Vocabulary
) -> tuple[pd.DataFrame, np.ndarray, OtherNames, list[LeftOut]]:
    column = words.find(frame, "species")
    if column is None:
        return frame, np.full(len(frame), species or "unnamed species", dtype=object), OtherNames(), []
    [names], other_names = name_species([frame], words)
    kept = pd.notna(names)
    unknown = ~kept & (other_labels(frame, words).isna().all(axis=1).to_numpy() | ~kept.any())
    refuse_rows(frame, column.name, unknown, "no species", "Fill it in, or remove the rows")
    unnamed = LeftOut.where(frame, ~kept, "another species, which has no name")
    return frame[kept], names[kept], other_names, unnamed


def _catch_columns(frame: pd.DataFrame, words: Vocabulary) -> tuple[dict[str, Column], bool]:
    """The columns of count and weight, and whether they are per km² already."""
    totals = {word: column for word in _PER_AREA if (column := words.find(frame, word))}
    rates = {word: column for word, rate in _PER_AREA.items() if (column := words.find(frame, rate))}
    has_area = tables.area_column(frame, words) or (
        words.find(frame, "distance_km") and words.find(frame, "net_width_m")
    )
    # What the user has named wins over what is only recognised.
    if totals and not words.is_named(frame, *_PER_AREA.values()):
        if has_area:
            return totals, False
        if not rates or words.is_named(frame, *_PER_AREA):
            raise missing_column(frame, "area_km2")
    if rates:
        return rates, True
    raise InputError(
        f"{source_name(frame)} has no column of catches that is recognised, among "
        f"{listed(map(repr, frame.columns), most=20)}. Name each tow's catch with --column weight_kg=NAME or "
        "count=NAME (columns= in Python). Only if it is divided by the swept area already, use "
        "kg_per_km2=NAME or count_per_km2=NAME, or kg_per_ha and the like for other units."
    )


def _filled(frame: pd.DataFrame, columns: Mapping[str, Column]) -> np.ndarray:
    return frame[[column.name for column in columns.values()]].notna().any(axis=1).to_numpy()


def _haul_ids(
    frame: pd.DataFrame,
    year: np.ndarray,
    names: np.ndarray,
    only_catch: np.ndarray,
    catches: Mapping[str, Column],
    words: Vocabulary,
) -> np.ndarray:
    if column := words.find(frame, "haul"):
        [written] = tables.as_ids(tables.required_labels(frame, column, "haul id"))
        [whole] = distinct_ids([frame], [written], year, words, _series(frame, words))
        # Ids that start again do so throughout. One alone is a slip, which is refused later.
        return whole if len(set(whole)) > len(set(written)) + 1 else written
    lon, lat = lon_lat(frame, words.require(frame, "lon").name, words.require(frame, "lat").name)
    ids = np.array([f"{t} at {y}, {x}" for t, y, x in zip(year, lat, lon, strict=True)], dtype=object)
    # A place towed twice in a year is two hauls. Numbering them by catch ignores the rows' order.
    tows = pd.DataFrame({word: column.values(frame) for word, column in catches.items()})
    tows = tows.assign(haul=ids, species=names)[only_catch].sort_values(list(catches))
    sexes = [frame[name].to_numpy()[tows.index] for name in frame.columns if fold(name).endswith("sex")]
    repeat = tows.groupby(["haul", "species", *sexes], dropna=False).cumcount()
    for position, number in repeat[repeat > 0].items():
        ids[position] += f" ({number + 1})"
    return ids


def _one_row_per_haul(rows: pd.DataFrame, is_catch: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    """The haul table, and the columns that vary within a haul and so describe its fish."""
    haul = rows["haul"].to_numpy()
    varies = rows.groupby(haul).nunique() > 1
    for name in varies.columns.intersection(["year", "lon", "lat", "area_km2", "stratum"]):
        bad = np.isin(haul, varies.index[varies[name]]) if varies[name].any() else np.zeros(len(rows))
        refuse_rows(rows, name, bad, "values that differ within one haul", "Give each tow an id of its own")
    # A column is the haul's if the catch rows fill it and it never varies within a haul.
    others = rows.columns.drop(["haul", "year", "lon", "lat", "area_km2"])
    of_fish = [name for name in others if varies[name].any() or rows[name][is_catch].isna().all()]
    ordered = rows.drop(columns=of_fish).iloc[np.argsort(~is_catch, kind="stable")]
    hauls = ordered.groupby("haul", sort=False, as_index=False).first()
    hauls.index = ordered.index[~ordered["haul"].duplicated().to_numpy()]
    hauls.attrs = dict(rows.attrs)
    return hauls, of_fish


def _one_row_per_catch(
    catch: pd.DataFrame, frame: pd.DataFrame, on_fish: np.ndarray, words: Vocabulary
) -> tuple[pd.DataFrame, list[Note]]:
    # A table merged from catches and fish repeats the tow's catch on each fish's row.
    order = np.argsort(on_fish, kind="stable")
    order = order[~(catch.iloc[order].duplicated().to_numpy() & on_fish[order])]
    # There a column such as sex is the fish's, and does not split the catch.
    used = frame.columns if on_fish.any() else [column.name for column in words.chosen.values()]
    remedy = "Keep one, and leave the catch empty on the rows of fish"
    return add_parts(catch.iloc[order], frame.iloc[order], used, remedy)
