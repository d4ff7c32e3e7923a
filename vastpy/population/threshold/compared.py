"""Threshold models of the same rows, compared. A study's files and report need no more."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.notes import Note
from vastpy.population.threshold.estimates import ThresholdEstimates
from vastpy.population.threshold.scores import CrossValidation
from vastpy.population.threshold.survival import SurvivalIndex

Fitted = TypeVar("Fitted", bound=ThresholdEstimates)


@dataclass(frozen=True, eq=False)
class ComparedFits(Generic[Fitted]):
    fits: dict[str, Fitted]
    comparison: pd.DataFrame
    cross_validation: CrossValidation | None
    index: SurvivalIndex | None
    notes: tuple[Note, ...]
    left_out: tuple[LeftOut, ...]

    @property
    def converged(self) -> bool:
        """Whether every fit did, on all rows and in every fold."""
        return bool(self.comparison["converged"].all())

    @property
    def featured(self) -> str:
        """The name of the best threshold model, whether or not it beats the additive one."""
        rivals = self.comparison.iloc[1:] if len(self.fits) > 1 else self.comparison
        score = "cv" if self.cross_validation else "gcv"
        return str(rivals.sort_values(["converged", score], ascending=[False, True])["model"].iloc[0])


def comparison_of(fits: Mapping[str, ThresholdEstimates]) -> pd.DataFrame:
    measures = ("threshold", "edf", "r_squared", "gcv", "converged")
    rows = [{"model": name, **{m: getattr(fit, m) for m in measures}} for name, fit in fits.items()]
    return pd.DataFrame(rows).astype({"threshold": float})
