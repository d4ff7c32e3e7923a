"""The rows that a cross-validation holds out together."""

import numpy as np
import pandas as pd

from vastpy.analyses.cross_validation.blocks import BLOCKS_PER_FOLD, regions, runs
from vastpy.data import columns
from vastpy.errors import InputError
from vastpy.spatial.projection import choose_projection

_DEGREES = ["lon", "lat"]
_CHOICES = {"time": [["year"]], "space": [["x_km", "y_km"], _DEGREES, ["x", "y"]]}


def columns_for(by: str | None, table: pd.DataFrame) -> list[str]:
    """A column that is itself named time or space comes first."""
    if not by:
        return []
    if by not in _CHOICES or columns.has_column(table, by):
        return [by]
    for names in _CHOICES[by]:
        if all(columns.has_column(table, name) for name in names):
            return names
    wanted = ", or ".join(" and ".join(names) for names in _CHOICES[by])
    raise InputError(f"To hold out by {by}, {columns.source_name(table)} needs {wanted}. Or name a column.")


def groups(by: str | None, rows: pd.DataFrame, folds: int, seed: int) -> np.ndarray:
    """Each row's group, numbered from 0."""
    names = columns_for(by, rows)
    if not by:
        return np.arange(len(rows))
    if names == [by]:
        return np.unique(columns.labels(rows, by), return_inverse=True)[1]
    keys = np.column_stack([columns.numbers(rows, name) for name in names])
    if names == _DEGREES:
        keys = choose_projection(*keys.T).forward(*keys.T)
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    count = min(BLOCKS_PER_FOLD[by] * folds, len(distinct))
    block = regions(distinct, count, seed) if by == "space" else runs(len(distinct), count)
    return np.unique(block[which.ravel()], return_inverse=True)[1]
