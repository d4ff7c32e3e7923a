"""What a fitted life-cycle model holds. Its figures need no more."""

from dataclasses import dataclass

import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.notes import Note


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LifeCycleEstimates:
    method: str
    converged: bool
    diagnostics: dict[str, float]
    parameters: pd.DataFrame
    draws: pd.DataFrame
    abundance: pd.DataFrame
    survival: pd.DataFrame
    mean_survival: pd.DataFrame
    variance: pd.DataFrame
    fishing_mortality: pd.DataFrame
    observations: pd.DataFrame
    notes: tuple[Note, ...]
    left_out: tuple[LeftOut, ...]
