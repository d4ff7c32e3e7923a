"""Reading a survey from tables of hauls, catches and fish, or from one stacked table."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, refuse_rows, source_name, whole_numbers
from vastpy.data.survey import tables
from vastpy.data.survey.keys import (
    Columns,
    distinct_ids,
    is_series,
    refuse_repeats,
    shared_columns,
    tows_of_catches,
    with_joined_id,
)
from vastpy.data.survey.parts import add_parts
from vastpy.data.survey.selection import Selection, Where, select
from vastpy.data.survey.species_names import name_species, other_labels
from vastpy.data.survey.stacked import split_stacked
from vastpy.data.survey.survey import SpeciesRows, Survey
from vastpy.data.survey.vocabulary import FISH_WEIGHT_NAMES, Vocabulary, missing_column
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.errors import InputError, listed, suggest
from vastpy.notes import Note, warning

__all__ = ["SpeciesRows", "Survey", "read_stacked", "read_survey"]

_Keys = dict[str, np.ndarray]
_MOST_STRAY_FISH = 0.05  # the share of a species whose hauls may be unknown without a warning


def read_survey(
    hauls: TableSource,
    catch: TableSource,
    fish: TableSource | None = None,
    *,
    columns: Columns | None = None,
    years: tuple[int, int] | None = None,
    where: Where | None = None,
) -> Survey:
    """Join a table of all hauls, a table of what each caught, and optionally one of measured fish.

    Args:
        hauls: A data frame or a file's path, with a row for each tow: its id, year, position and swept area.
        catch: One with a row for each haul and species caught. A haul with no row has a catch of zero.
        fish: One with a row for each measured fish.
        columns: Maps our word to your column where its name is not recognised, such as `{"haul":
            "station_id", "length_cm": "FL"}`. The haul may be a list of columns.
        years: The first and last year to keep.
        where: Keeps the hauls with a value, or one of several, in each column named, such as `{"survey":
            "EBS", "quarter": [1, 3]}`. Their catches and fish follow.
    """
    given = {"haul": hauls, "catch": catch} | ({} if fish is None else {"fish": fish})
    frames, columns = with_joined_id([_read(source, role) for role, source in given.items()], columns)
    words = Vocabulary.build(columns, frames)
    species, other_names = name_species(frames[1:], words)
    _check_species(frames[1:], species, words)
    frames[0], ids, whole_ids, year = _identify_hauls(frames, words, where or {})
    picked = select(frames[0], words, year, years, where)
    kept = picked.kept
    haul_of_catch, *haul_of_fish = _match_hauls(frames, whole_ids, year, words)
    if pd.Index(ids[0][kept]).has_duplicates:
        ids = whole_ids

    haul_table = _hauls(frames[0][kept], ids[0][kept], year[kept], words)
    of_catch, named, species_notes = picked.of(haul_of_catch), pd.notna(species[0]), []

    def catch_of(frame: pd.DataFrame, own: _Keys, words: Vocabulary) -> pd.DataFrame:
        table, notes = _catch(frame, own, words, frames[0].columns)
        species_notes.extend(notes)
        return table

    own = {"haul": ids[1], "species": species[0]}
    catch_table, refusals = _sound_species(catch_of, frames[1], own, of_catch.kept & named, words)
    skipped = picked.left_out(frames[0])
    skipped += LeftOut.where(frames[1], of_catch.kept & ~named, "another species, which has no name")
    fish_table, skipped_fish, unnamed = None, {}, []
    if haul_of_fish:
        stray, reason = haul_of_fish[0] < 0, f"whose haul is not in {source_name(frames[0])}"
        of_fish = Selection(np.where(stray, reason, picked.reasons[haul_of_fish[0]]))
        own, named = {"haul": ids[2], "species": species[1]}, pd.notna(species[1])
        fish_table, of_these = _sound_species(_fish, frames[2], own, of_fish.kept & named, words)
        refusals = of_these | refusals
        skipped_fish = of_fish.left_out_by_species(frames[2], species[1])
        unnamed = LeftOut.where(frames[2], of_fish.kept & ~named, "fish whose species has no name")
        species_notes += _check_stray_fish(frames[0], frames[2], species[1], stray)
    amounts = {word: column for word in tables.CATCH_VALUES if (column := words.find(frames[1], word))}
    return Survey(
        haul_table,
        catch_table,
        fish_table,
        skipped_hauls=skipped,
        skipped_fish=skipped_fish,
        absent_is_zero=True,
        other_names=other_names,
        unnamed_fish=unnamed,
        refusals=refusals,
        as_read=tables.catches_as_read(frames[1], amounts, species[0], year[haul_of_catch], of_catch.reasons),
        notes=list(tables.check_swept_area(frames[0][kept], words)),
        species_notes=species_notes,
    )


def read_stacked(
    table: TableSource,
    *,
    species: str | None = None,
    columns: Columns | None = None,
    years: tuple[int, int] | None = None,
    where: Where | None = None,
) -> Survey:
    """Read VAST's single table, in which some rows are a tow's catch and the others are measured fish.

    Zero catches are rows of their own, unless the table lists only what each tow caught, of several
    species. Catches per km² become catches on a swept area of 1 km².

    Args:
        table: A data frame or a file's path.
        species: Picks one species, or names it where the table has no species column.
        columns: Maps our word to your column where its name is not recognised, such as `{"haul":
            "station_id", "length_cm": "FL"}`. The haul may be a list of columns.
        years: The first and last year to keep.
        where: Keeps the hauls with a value, or one of several, in each column named, such as `{"survey":
            "EBS", "quarter": [1, 3]}`. Their catches and fish follow.
    """
    return split_stacked(_read(table, "stacked"), species, columns, years, where)


def _read(source: TableSource, role: str) -> pd.DataFrame:
    frame = read_table(source)
    if isinstance(source, pd.DataFrame) and "source" not in source.attrs:
        frame.attrs["source"] = f"the {role} table"
    if frame.empty:
        raise InputError(f"{source_name(frame)} has no rows.")
    return frame


def _identify_hauls(
    frames: list[pd.DataFrame], words: Vocabulary, where: Where
) -> tuple[pd.DataFrame, list[np.ndarray], list[np.ndarray], np.ndarray]:
    """The haul table, each table's ids as written and as they are unique, and the hauls' years."""
    ids = tables.as_ids(*(tables.required_labels(f, words.require(f, "haul"), "haul id") for f in frames))
    hauls, year = frames[0], tables.haul_years(frames[0], words)
    if not pd.Index(ids[0]).has_duplicates:
        return hauls, ids, ids, year
    names = [*where, *shared_columns(frames, words)]
    if is_catch_table := hauls.equals(frames[1]):
        names = [name for name in names if name in where or is_series(name)]
    whole = distinct_ids(frames, ids, year, words, names)
    if is_catch_table:
        first = tows_of_catches(hauls, whole[0], words)
        of_catches = hauls.columns[(hauls.groupby(whole[0]).nunique() > 1).any()]
        refuse_repeats([hauls[first]], whole[0][first], words)
        hauls, year = hauls[first].drop(columns=of_catches), year[first]
        ids[0], whole[0] = ids[0][first], whole[0][first]
    refuse_repeats([hauls, *frames[1:]], whole[0], words)
    return hauls, ids, whole, year


def _match_hauls(
    frames: list[pd.DataFrame], ids: list[np.ndarray], year: np.ndarray, words: Vocabulary
) -> list[np.ndarray]:
    """For the catch and the fish table, each row's position in the haul table, or -1 for a stray fish."""
    index, source, example = pd.Index(ids[0]), source_name(frames[0]), listed(ids[0][:3])
    remedy = (
        f"Write the ids as there ({example}), add the hauls, or remove the rows. "
        "To use only some hauls, keep the files whole and use --years or --where"
    )
    matches: list[np.ndarray] = []
    for frame, own in zip(frames[1:], ids[1:], strict=True):
        rows = index.get_indexer(own)
        # A catch under a wrong id would leave a false zero. Fish are often kept from tows that failed.
        if not matches or np.mean(rows < 0) > 0.5:
            column_name = words.require(frame, "haul").name
            refuse_rows(frame, column_name, rows < 0, f"hauls that are not in {source}", remedy)
        if column := words.find(frame, "year"):
            differs = (np.abs(whole_numbers(frame, column.name) - year[rows]) > 0) & (rows >= 0)
            problem = f"a year that is not the haul's in {source}"
            refuse_rows(frame, column.name, differs, problem, "Check that haul ids are unique over all years")
        matches.append(rows)
    return matches


def _check_stray_fish(
    hauls: pd.DataFrame, fish: pd.DataFrame, species: np.ndarray, stray: np.ndarray
) -> list[Note]:
    shares = pd.Series(stray).groupby(species).mean()
    return [
        warning(
            "fish_of_unknown_hauls",
            f"{source_name(fish)}: {share:.0%} of the rows of {name} are left out, because their hauls are "
            f"not in {source_name(hauls)}.",
            "That is right for tows that failed. Otherwise add the hauls, or write their ids alike.",
            str(name),
        )
        for name, share in shares[shares > _MOST_STRAY_FISH].items()
    ]


def _hauls(frame: pd.DataFrame, ids: np.ndarray, year: np.ndarray, words: Vocabulary) -> pd.DataFrame:
    swept = tables.swept_area(frame, words)
    if swept is None:
        raise missing_column(frame, "area_km2")
    known = {"haul": ids, "year": year, "area_km2": swept[0]}
    return tables.haul_table(frame, words, known, [words.require(frame, "haul"), *swept[1]])


def _catch(
    frame: pd.DataFrame, keys: _Keys, words: Vocabulary, of_hauls: pd.Index
) -> tuple[pd.DataFrame, list[Note]]:
    found = {word: column for word in tables.CATCH_VALUES if (column := words.find(frame, word))}
    if not found:
        raise missing_column(frame, "count")
    if frame.empty:
        raise InputError(f"{source_name(frame)} has no catch in these hauls. Widen --years or --where.")
    remedy = "Remove repeats. If the rows are parts of one catch, add a column such as sex or part"
    used = [*of_hauls, *(column.name for column in words.chosen.values())]
    return add_parts(tables.catch_table(frame, keys, found), frame, used, remedy)


def _fish(frame: pd.DataFrame, keys: _Keys, words: Vocabulary) -> pd.DataFrame:
    words.require(frame, "length_mm")
    found = {
        word: column
        for word in tables.FISH_VALUES
        if (column := words.find(frame, word, FISH_WEIGHT_NAMES if word == "weight_g" else None))
    }
    return tables.fish_table(frame, keys, found, [words.find(frame, word) for word in (*keys, "year")])


def _sound_species(
    build: Callable[[pd.DataFrame, _Keys, Vocabulary], pd.DataFrame],
    frame: pd.DataFrame,
    keys: _Keys,
    kept: np.ndarray,
    words: Vocabulary,
) -> tuple[pd.DataFrame, dict[str, InputError]]:
    """The table of the species that have no fault, and the others' refusals, to be raised if asked for."""
    try:
        return build(frame[kept], {word: values[kept] for word, values in keys.items()}, words), {}
    except InputError:
        parts, refusals, positions = [], {}, np.flatnonzero(kept)
        for name, rows in pd.Series(positions).groupby(keys["species"][positions]):
            try:
                # Text in another species' rows has kept a column from being read as numbers.
                own = read_table(frame.iloc[rows])
                parts.append(build(own, {word: values[rows] for word, values in keys.items()}, words))
            except InputError as error:
                refusals[str(name)] = error
        if not parts:
            raise
    return pd.concat(parts), refusals


def _check_species(frames: list[pd.DataFrame], names: list[np.ndarray], words: Vocabulary) -> None:
    catch, caught = frames[0], set(names[0]) - {None}
    # With no code either, the row may be any species' catch, which would then count as a zero.
    unknown = pd.isna(names[0]) & (other_labels(catch, words).isna().all(axis=1).to_numpy() | (not caught))
    column = words.require(catch, "species").name
    refuse_rows(catch, column, unknown, "no species", "Fill it in, or remove the rows")
    if len(frames) > 1 and not caught & set(names[1]):
        remedy = f"{suggest(names[1][0], sorted(caught))} Use the same names in both tables"
        column, problem = (
            words.require(frames[1], "species").name,
            f"species that are not in {source_name(catch)}",
        )
        refuse_rows(frames[1], column, np.ones(len(frames[1])), problem, remedy)
