"""What a finished cross-validation holds. Its files and figures need no more."""

from dataclasses import dataclass

import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.notes import Note


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scores:
    by: str
    scores: pd.DataFrame
    fold_scores: pd.DataFrame
    predictions: pd.DataFrame
    parameters: pd.DataFrame
    log_density: float
    converged: bool
    digest: str
    left_out: list[LeftOut]
    notes: list[Note]
