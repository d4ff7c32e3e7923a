"""The design-based index as a check of the model's, and what a gap between them means."""

import numpy as np
import pandas as pd

from vastpy.analyses.design_index.check import is_unstratified, nearest_tow_index
from vastpy.analyses.design_index.index import DesignIndex
from vastpy.analyses.index.models import Catches
from vastpy.analyses.index.series import beside_design, furthest_strata, yearly
from vastpy.errors import listed
from vastpy.notes import Note, warning

_USUAL_RATIO = (0.85, 1.15)


def gap_to_design(index: pd.DataFrame, design: DesignIndex, catches: Catches) -> list[Note]:
    ratio = beside_design(index, design)["ratio"].dropna().astype(float).median()
    if np.isnan(ratio) or _is_usual(ratio):
        return []
    problem = f"The index is {ratio:.2f} times the design-based one in the median year"
    habitat = (
        "The model knows only place: if density follows depth or habitat, add that in a model file for "
        "vastpy fit."
    )
    if is_unstratified(design):
        by_area = nearest_tow_index(catches.tows, catches.value, catches.region.grid)
        other = (yearly(index).set_index("year")["index"] / by_area[by_area > 0]).median()
        problem += (
            ". With no strata, that is a plain mean of the tows, which is biased where they are spread "
            f"unevenly. The index is {other:.2f} times a mean that weights each tow by the area round it."
        )
        remedy = "For a fair comparison, give the grid the survey's strata."
        if _is_usual(other):
            return [Note("gap_to_plain_mean", problem, remedy, catches.name)]
        return [warning("gap_to_design", problem, f"{remedy} {habitat}", catches.name)]
    if strata := furthest_strata(index, design, above=ratio > 1):
        problem += f", and the gap is widest in the strata {listed(strata)}"
    problem += (
        ". If the fitted catches match the observed ones, the two differ in how they carry the tows to the "
        "region."
    )
    return [warning("gap_to_design", problem, habitat, catches.name)]


def _is_usual(ratio: float) -> bool:
    return _USUAL_RATIO[0] <= ratio <= _USUAL_RATIO[1]
