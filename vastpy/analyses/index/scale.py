"""Whether a fit gives back the catches that it was fitted to.

AIC rewards the shape of a distribution, most of which lies in small catches. An index is a mean, most of
which lies in a few large ones. A family can do well on the first and be far off on the second.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy.results.predictions import point_surfaces
from vastpy.results.state import State

TOLERANCE = 0.1


@dataclass(frozen=True)
class Scale:
    """The fitted total at the tows over the observed one, and the standard error of its log."""

    ratio: float
    log_se: float

    @classmethod
    def of(cls, year: np.ndarray, observed: np.ndarray, fitted: np.ndarray) -> "Scale":
        """Every year with a catch counts the same, as it does in an index."""
        caught = pd.Series(observed).groupby(year).transform("sum").to_numpy() > 0
        year, observed, fitted = year[caught], observed[caught], fitted[caught]
        if not np.isfinite(fitted).all():
            return cls(np.inf, 0.0)
        # Dividing by the fitted total, and not the observed one, keeps a skewed catch from biasing the mean.
        total = pd.Series(fitted).groupby(year).transform("sum").to_numpy()
        observed, fitted = observed / total, fitted / total
        ratio = fitted.sum() / observed.sum()
        return cls(float(ratio), float(np.linalg.norm(observed - fitted / ratio) / observed.sum()))

    @property
    def gap(self) -> float:
        return abs(float(np.log(self.ratio)))

    @property
    def holds(self) -> bool:
        """A gap counts only if it is large, and more than the catches' own noise."""
        return abs(self.ratio - 1) <= TOLERANCE or self.gap <= 2 * self.log_se


def scale_at_tows(state: State) -> Scale:
    """The fitted catches are bias-corrected, as the index is."""
    rows = state.inputs.responses[0]
    with np.errstate(over="ignore", invalid="ignore"):
        [surface] = point_surfaces(state, rows.table, [0])
        fitted = surface.masked(surface.value + surface.bias)
    return Scale.of(rows.time, rows.y / rows.effort, np.where(fitted < 0, np.nan, fitted))
