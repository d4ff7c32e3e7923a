"""Totals of the rows of each time, and the gaps between two of them.

A gap is a log ratio of totals, or with an identity link, a difference in standard deviations of the value.
"""

import numpy as np

from vastpy.results.checks import scales
from vastpy.results.state import State

WORTH_SAYING = np.log(1.2)


class Totals:
    """Weighted sums of one response's rows, for each sampled time."""

    def __init__(self, state: State, r: int, *, weighted: bool = True) -> None:
        self.block = block = state.inputs.blocks[r]
        self.times, self._step = np.unique(block.time, return_inverse=True)
        self.periods = [state.inputs.places.period(time) for time in self.times]
        self._weights = block.weights if weighted else 1.0
        self.is_additive = block.family.link == "identity"

    def __call__(self, by_row: np.ndarray, power: int = 1) -> np.ndarray:
        return np.bincount(self._step, self._weights**power * by_row)

    def gaps(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, float]:
        """Between two sets of values by row: at each time, and over all times."""
        a, b, n = self(first), self(second), self(np.ones(len(first)))
        a, b, n = np.r_[a, a.sum()], np.r_[b, b.sum()], np.r_[n, n.sum()]
        if self.is_additive:
            gap = (a - b) / n / scales.usual_effect(self.block)
        else:
            gap = np.where((a > 0) | (b > 0), np.log(a / b), 0.0)
        return gap[:-1], float(gap[-1])

    def words(self, gap: float) -> str:
        if self.is_additive:
            return f"{abs(gap) * scales.usual_effect(self.block):.3g} {'above' if gap > 0 else 'below'}"
        return scales.ratio_words(gap)

    def extremes(self, gaps: np.ndarray) -> str:
        if np.ptp(gaps) < WORTH_SAYING / 2:
            return f"{self.words(gaps.mean())} the observed values"
        low, high = self.words(gaps.min()), self.words(gaps.max())
        return (
            f"{low} the observed values in {self.periods[gaps.argmin()]}, and {high} those in "
            f"{self.periods[gaps.argmax()]}"
        )
