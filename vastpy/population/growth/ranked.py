"""Growth models of the same fish, ranked. A study's files and report need no more."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.notes import Note
from vastpy.population.growth.by_cohort import CohortGrowth
from vastpy.population.growth.estimates import GrowthEstimates

Fitted = TypeVar("Fitted", bound=GrowthEstimates)


@dataclass(frozen=True, eq=False)
class RankedFits(Generic[Fitted]):
    fits: dict[str, Fitted]
    ranking: pd.DataFrame
    predictions: pd.DataFrame
    by_cohort: CohortGrowth | None
    notes: tuple[Note, ...]

    @property
    def best(self) -> Fitted:
        """The fit that comes first in `ranking`."""
        return self.fits[self.ranking["model"].iloc[0]]

    @property
    def converged(self) -> bool:
        """Whether every fit did."""
        return bool(self.ranking["converged"].all()) and (self.by_cohort is None or self.by_cohort.converged)

    @property
    def left_out(self) -> tuple[LeftOut, ...]:
        """The fish that the best model, or the fit by cohort, did not use."""
        own, others = self.best.left_out, self.by_cohort.left_out if self.by_cohort else ()
        return (*own, *(rows for rows in others if rows not in own))
