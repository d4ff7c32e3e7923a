"""Splitting VAST's stacked table into hauls, catches and fish."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, has_column, lon_lat, refuse_rows, source_name
from vastpy.data.survey import tables
from vastpy.data.survey.selection import Where, select
from vastpy.data.survey.species_names import OtherNames, name_species, other_labels
from vastpy.data.survey.survey import Survey
from vastpy.data.survey.vocabulary import Column, Vocabulary, missing_column
from vastpy.errors import InputError
from vastpy.notes import Note, warning

_PER_AREA = {"count": "count_per_km2", "weight_kg": "kg_per_km2"}


def split_stacked(
    frame: pd.DataFrame,
    species: str | None,
    columns: Mapping[str, str] | None,
    years: tuple[int, int] | None,
    where: Where | None,
) -> Survey:
    words = Vocabulary.build(columns, [frame])
    frame, names, other_names, unnamed = _pick_species(frame, species, words)
    catches, per_area = _catch_columns(frame, words)
    measures = {word: column for word in tables.FISH_VALUES if (column := words.find(frame, word))}
    year = tables.haul_years(frame, words)
    picked = select(_filled_by_haul(frame, words, where), words, year, years, where)
    is_fish, is_catch = _filled(frame, measures), _filled(frame, catches)
    skipped_hauls = unnamed + picked.left_out(frame, is_catch)
    skipped_hauls += LeftOut.where(frame, ~is_catch & ~is_fish, "neither a catch nor a measured fish")
    skipped_fish = picked.of(is_fish).left_out_by_species(frame[is_fish], names[is_fish])
    kept = picked.kept & (is_fish | is_catch)
    frame, names, year, is_fish, is_catch = (part[kept] for part in (frame, names, year, is_fish, is_catch))
    if not is_catch.any():
        raise InputError(f"{source_name(frame)} has no catch in these years. Widen --years.")

    ids = _haul_ids(frame, year, names, is_catch & ~is_fish, catches, words)
    area, used = np.ones(len(frame)), []
    # Users put 0 or 1 as the effort of a fish's row, so only the catch rows' counts.
    if swept := tables.swept_area(frame[is_catch], words) if not per_area else None:
        area[is_catch], area[~is_catch], used = swept[0], np.nan, swept[1]
    keys = [words.find(frame, "haul"), words.find(frame, "species")]
    known = {"haul": ids, "year": year, "area_km2": area}
    rows = tables.haul_table(frame, words, known, [*keys, *used, *catches.values(), *measures.values()])
    hauls, of_fish = _one_row_per_haul(rows, is_catch)

    catch = tables.catch_table(frame[is_catch], {"haul": ids[is_catch], "species": names[is_catch]}, catches)
    catch = _one_row_per_catch(catch, is_fish[is_catch])
    fish = None
    if is_fish.any():
        words.require(frame, "length_mm")
        others = [Column(name) for name in frame.columns if name not in of_fish]
        fish = tables.fish_table(
            frame[is_fish], {"haul": ids[is_fish], "species": names[is_fish]}, measures, others
        )
    return Survey(
        hauls,
        catch,
        fish,
        skipped_hauls=skipped_hauls,
        skipped_fish=skipped_fish,
        absent_is_zero=False,
        other_names=other_names,
        species_notes=list(_check_zeros(catch)),
    )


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


def _pick_species(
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
    if species is not None:
        kept = names == other_names.find(species, pd.unique(names[kept]), source_name(frame))
    return frame[kept], names[kept], other_names, unnamed


def _catch_columns(frame: pd.DataFrame, words: Vocabulary) -> tuple[dict[str, Column], bool]:
    """The columns of count and weight, and whether they are per km² already."""
    totals = {word: column for word in _PER_AREA if (column := words.find(frame, word))}
    rates = {word: column for word, rate in _PER_AREA.items() if (column := words.find(frame, rate))}
    has_area = tables.area_column(frame, words) or (
        words.find(frame, "distance_km") and words.find(frame, "net_width_m")
    )
    rate_chosen = any(rate in words.chosen for rate in _PER_AREA.values())
    if totals and has_area and not rate_chosen:
        return totals, False
    if rates:
        return rates, True
    raise missing_column(frame, "area_km2" if totals else "kg_per_km2")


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
        return tables.as_ids(tables.required_labels(frame, column, "haul id"))[0]
    lon, lat = lon_lat(frame, words.require(frame, "lon").name, words.require(frame, "lat").name)
    ids = np.array([f"{t} at {y}, {x}" for t, y, x in zip(year, lat, lon, strict=True)], dtype=object)
    # A place towed twice in a year is two hauls. Numbering them by catch ignores the rows' order.
    tows = pd.DataFrame({word: column.values(frame) for word, column in catches.items()})
    tows = tows.assign(haul=ids, species=names)[only_catch].sort_values(list(catches))
    repeat = tows.groupby(["haul", "species"]).cumcount()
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


def _one_row_per_catch(catch: pd.DataFrame, on_fish: np.ndarray) -> pd.DataFrame:
    # A table merged from catches and fish repeats the tow's catch on each fish's row.
    order = np.argsort(on_fish, kind="stable")
    catch = catch.iloc[order]
    catch = catch[~(catch.duplicated().to_numpy() & on_fish[order])]
    refuse_rows(
        catch,
        "haul",
        catch.duplicated(["haul", "species"], keep=False),
        "several catch rows for one haul and species",
        "Keep one, and leave the catch empty on the rows of fish",
    )
    return catch


def _check_zeros(catch: pd.DataFrame) -> Iterator[Note]:
    for species, rows in catch.groupby("species"):
        if not (rows.drop(columns=["haul", "species"]) == 0).any(axis=None):
            yield warning(
                "no_zero_catch",
                f"{source_name(catch)} has no zero catch of {species}. A stacked table needs a row for every "
                "tow.",
                "If it lists only the tows that caught the species, give haul and catch tables instead.",
                str(species),
            )
