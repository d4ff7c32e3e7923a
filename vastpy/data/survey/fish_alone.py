"""Picking fish by species and by their hauls, for analyses that need no catches."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, has_column, labels, source_name
from vastpy.data.survey.selection import Where, select
from vastpy.data.survey.species_names import name_species
from vastpy.data.survey.survey import SpeciesRows
from vastpy.data.survey.tables import haul_years
from vastpy.data.survey.vocabulary import Vocabulary
from vastpy.errors import InputError, listed


def picked_fish(
    fish: pd.DataFrame,
    hauls: pd.DataFrame | None,
    species: str | None,
    named: Collection[str],
    years: tuple[int, int] | None,
    where: Where,
) -> tuple[SpeciesRows, pd.DataFrame | None]:
    """One species' fish, and the hauls. Both have their ids in `haul`, whatever the files call it.

    `named` are the words that the user has given a column already, and that no known name may displace.
    """
    chosen = {word: word for word in ("haul", "species") if word in map(str.lower, named)}
    words = Vocabulary.build(chosen, [fish] if hauls is None else [fish, hauls])
    if hauls is not None:
        fish, hauls = (_with_ids(table, words) for table in (fish, hauls))
    fish, left_out = _one_species(fish, species, words)
    if years or where:
        both = fish if hauls is None else _with_haul_columns(fish, hauls)
        needs_year = years or any(name.lower() == "year" for name in where)
        picked = select(
            both, words, haul_years(both, words) if needs_year else np.zeros(len(both)), years, where
        )
        fish, left_out = fish[picked.kept], left_out + picked.left_out(fish)
    return SpeciesRows(fish, left_out), hauls


def _with_ids(table: pd.DataFrame, words: Vocabulary) -> pd.DataFrame:
    ids = table[words.require(table, "haul").name].array
    return table.assign(**{find_column(table, "haul") if has_column(table, "haul") else "haul": ids})


def _one_species(
    fish: pd.DataFrame, species: str | None, words: Vocabulary
) -> tuple[pd.DataFrame, list[LeftOut]]:
    if species is None and not words.find(fish, "species"):
        return fish, []
    [names], other_names = name_species([fish], words)
    present = sorted(set(names) - {None})
    if species is None:
        if len(present) > 1:
            raise InputError(
                f"{source_name(fish)} holds several species: {listed(map(repr, present))}. "
                "Choose one with --species."
            )
        return fish, []
    chosen = names == other_names.find(species, present, source_name(fish))
    return fish[chosen], LeftOut.where(fish, ~chosen, f"not {species}")


def _with_haul_columns(fish: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
    by_id = hauls.set_axis(labels(hauls, "haul"))
    of_fish = by_id[~by_id.index.duplicated()].reindex(labels(fish, "haul"))
    return fish.assign(**{name: of_fish[name].array for name in hauls if not has_column(fish, name)})
