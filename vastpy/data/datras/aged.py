"""The CA fish that make age–length keys. Unlike other measured fish, they need no valid tow."""

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.data.datras.catches import middle_length
from vastpy.data.datras.records import HAUL_KEY
from vastpy.data.survey.selection import Selection, Where, select
from vastpy.data.survey.survey import SpeciesRows
from vastpy.data.survey.vocabulary import Vocabulary
from vastpy.data.tables.values import fold
from vastpy.notes import Note


class KeyFish:
    """The fish of the surveys, years and quarters of the kept hauls, where they meet the user's choice.

    Ages are also reported by area, with no haul, or on a dummy haul that is marked invalid.
    """

    def __init__(
        self,
        fish: pd.DataFrame,
        records: dict[str, pd.DataFrame],
        year: pd.Series,
        words: Vocabulary,
        where: Where | None,
    ) -> None:
        """`year` is that of each kept haul, by its id."""
        hh, ca = records["HH"], records["CA"]
        survey = ["Survey"] if "Survey" in hh and "Survey" in ca else []
        unlisted = ca[~ca["haul"].isin(hh["haul"])].drop_duplicates("haul")[["haul", *survey, *HAUL_KEY]]
        hauls = pd.concat([hh, unlisted], ignore_index=True) if len(unlisted) else hh.reset_index(drop=True)
        cruise = [hauls[name].astype(str) for name in (*survey, "Year", "Quarter")]
        of_cruise = hauls["haul"].map(year).groupby(cruise, dropna=False).transform("first").to_numpy(float)
        choice = {name: value for name, value in (where or {}).items() if fold(name) != "haulval"}
        picked = select(hauls, words, of_cruise, None, choice)
        picked = picked.without(np.isnan(of_cruise), "of a year or quarter with no haul in use")
        position = pd.Index(hauls["haul"]).get_indexer(fish["haul"])
        self._reasons = picked.of(position).reasons
        self._fish = fish.assign(year=of_cruise[position], towed=fish["haul"].isin(year.index))

    def of(self, species: str) -> SpeciesRows:
        """With `plus` where the age is only a lower limit. A fish of no tow is a `haul` of its own."""
        own = (self._fish["species"] == species).to_numpy()
        fish, picked = self._fish[own], Selection(self._reasons[own])
        picked = picked.without(~(fish["length_mm"] > 0).to_numpy(), "with no length")
        picked = picked.without(fish["age"].isna().to_numpy(), "with no age")
        left_out: list[LeftOut] = picked.left_out(fish, prefix=f"{species} ")
        fish = fish[picked.kept]
        alone, notes = ~fish["towed"].to_numpy(), []
        if alone.any():
            problem = (
                f"{alone.sum():,} of {len(fish):,} aged {species} belong to no valid haul, as when ages are "
                "reported by area. They are in the age–length keys, whose errors take them as independent."
            )
            notes.append(Note("ages_without_haul", problem, subject=species))
        haul = np.where(alone, np.arange(len(fish)).astype(str), fish["haul"].to_numpy(object))
        return SpeciesRows(fish.assign(haul=haul, length_mm=middle_length(fish)), left_out, notes)
