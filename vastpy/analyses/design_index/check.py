"""A design-based index that serves only as a check of a model's."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from vastpy.analyses.design_index.index import DesignIndex, design_index
from vastpy.analyses.design_index.strata import on_sphere
from vastpy.data.columns import find_column, has_column
from vastpy.data.survey.joined import Survey
from vastpy.errors import InputError, VastpyWarning
from vastpy.notes import Note, within


def design_based(
    survey: Survey, grid: pd.DataFrame, species: str, value: str, known: Collection[Note]
) -> tuple[DesignIndex | None, list[Note]]:
    """The index, and its notes but for the `known` ones. Its faults are not the model's, so none warns."""
    try:
        with warnings.catch_warnings(action="ignore", category=VastpyWarning):
            design = design_index(survey, grid, species, value=value)
    except InputError as error:
        problem = f"There is no design-based index to check the model's against. {error}"
        return None, [Note("no_design_index", problem, subject=species)]
    return design, [
        # A slip in the units of area is the model's too.
        within("Design-based index", note, None if note.code == "swept_more_than_grid" else "note")
        for note in design.notes
        if note not in known
    ]


def is_unstratified(design: DesignIndex) -> bool:
    return design.index["stratum"].nunique() <= 2  # the total, and at most one stratum


def nearest_tow_index(tows: pd.DataFrame, value: str, grid: pd.DataFrame) -> pd.Series:
    """By year, the total if each cell has its nearest tow's density. Uneven sampling does not bias it."""
    from scipy.spatial import KDTree

    time = next((find_column(grid, name) for name in ("year", "time") if has_column(grid, name)), None)
    totals = {}
    for year, rows in tows.groupby("year"):
        cells = grid[grid[time] == year] if time else grid
        places, station = np.unique(on_sphere(rows["lon"], rows["lat"]), axis=0, return_inverse=True)
        density = (rows[value] / rows["area_km2"]).groupby(station.ravel()).mean().to_numpy()
        nearest = KDTree(places).query(on_sphere(cells["lon"], cells["lat"]))[1]
        totals[year] = density[nearest] @ cells["area_km2"].to_numpy(float)
    return pd.Series(totals)
