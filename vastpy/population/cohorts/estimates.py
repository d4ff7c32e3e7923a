"""What a fitted cohort model holds. Its figures need no more."""

from dataclasses import dataclass

import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.notes import Note


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CohortEstimates:
    method: str
    converged: bool
    diagnostics: dict[str, float]
    parameters: pd.DataFrame
    draws: pd.DataFrame | None
    states: pd.DataFrame
    residuals: pd.DataFrame
    correlations: pd.DataFrame
    correlated_parameters: pd.DataFrame
    sensitivity: pd.DataFrame | None
    notes: tuple[Note, ...]
    left_out: tuple[LeftOut, ...]
    data_digest: str
