"""The search for the threshold with the lowest GCV.

GCV jumps with every row that changes regime, so its profile is as jagged as a random walk, and the lowest
point need not lie beside the best of a few trials. But the best smoothing changes little from one split to
the next. So a few splits are fitted in full, every other is scored with the smoothing of its fitted
neighbours, which is cheap and can only overstate its GCV, and those that come near the best are fitted too.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from vastpy.errors import InputError
from vastpy.population.threshold.model import ThresholdModel
from vastpy.population.threshold.penalised import Score, Solution
from vastpy.population.threshold.terms import Terms

# What a split may yet gain from smoothing of its own, in n log GCV, which is on the scale of a deviance.
_NEAR = 4.0


class Sweep:
    """The sums of squares of each split, from running totals over the rows in order of the driver."""

    def __init__(self, terms: Terms, values: np.ndarray, y: np.ndarray, driver: np.ndarray) -> None:
        self._order, self._terms, self.driver = np.argsort(driver, kind="stable"), terms, driver
        # Each split centres the columns again. Doing it once here keeps digits that the totals would lose.
        centred = values - values.mean(axis=0) * (np.arange(values.shape[1]) >= len(terms.intercepts))
        self._rows = np.column_stack([centred, y - y.mean()])[self._order]

    def scores(self, splits: np.ndarray) -> Iterator[Score]:
        """For increasing splits."""
        n, penalties = len(self._rows), len(self._rows) * self._terms.penalties
        active = np.column_stack([self._terms.active(np.array([True, False])), [True, True]])
        whole = self._rows.T @ self._rows
        low, passed = np.zeros_like(whole), 0
        for count in np.searchsorted(self.driver[self._order], splits, side="right"):
            low += self._rows[passed:count].T @ self._rows[passed:count]
            passed, regimes = count, (low, whole - low)
            # The first column is all 1, so the first row of the products holds the sums.
            totals = np.array([products[0] for products in regimes])
            means = (totals * active).sum(axis=0) / (totals[:, 0] @ active)
            means[: len(self._terms.intercepts)] = 0
            gram = np.zeros_like(whole)
            for products, sums, used in zip(regimes, totals, active, strict=True):
                shift = np.outer(means, sums - sums[0] * means / 2)
                gram += (products - shift - shift.T) * np.outer(used, used)
            yield Score(n, gram[:-1, :-1], gram[:-1, -1], gram[-1, -1], penalties)


def search(model: ThresholdModel, sweep: Sweep, solve_for: Callable[[np.ndarray], Solution]) -> pd.DataFrame:
    """The GCV of each split that was fitted in full: NaN where a regime cannot identify its terms."""
    driver, splits = sweep.driver, _splits(model, sweep.driver)
    gcv, converged = np.full(len(splits), np.nan), np.zeros(len(splits), dtype=bool)
    tried, smoothing = np.zeros(len(splits), dtype=bool), {}
    waiting = np.unique(np.linspace(0, len(splits) - 1, int(model.candidates)).round().astype(int))
    refusal, best, idle = None, np.inf, 0
    while len(waiting):
        tried[waiting] = True
        for i in waiting:
            try:
                solution = solve_for(driver <= splits[i])
                gcv[i], converged[i], smoothing[i] = solution.gcv, solution.converged, solution.log_smoothing
            except InputError as error:
                refusal = error
        if not smoothing:
            raise InputError(f"No threshold of {model.threshold} can be fitted. {refusal}")
        best, idle = np.nanmin(gcv), 0 if np.nanmin(gcv) < best else idle + 1
        if idle == 2:
            break
        bounds = _bounds(sweep, splits, tried, smoothing, int(np.nanargmin(gcv)))
        nearest = np.argsort(bounds, kind="stable")[: int(model.candidates) // 2]
        waiting = nearest[bounds[nearest] < best * np.exp(_NEAR / len(driver))]
    n_low = np.searchsorted(np.sort(driver), splits, side="right")
    table = pd.DataFrame({"threshold": splits, "gcv": gcv, "n_low": n_low, "converged": converged})
    return table[tried].reset_index(drop=True)


def _bounds(
    sweep: Sweep, splits: np.ndarray, tried: np.ndarray, smoothing: dict[int, np.ndarray], best: int
) -> np.ndarray:
    """Each untried split's lowest GCV with the smoothing of the best split, or of a tried neighbour."""
    bounds, done, left = np.full(len(splits), np.inf), np.flatnonzero(tried), np.flatnonzero(~tried)
    for i, after, score in zip(left, np.searchsorted(done, left), sweep.scores(splits[left]), strict=True):
        if beside := {done[after - 1], done[after]} & smoothing.keys():
            bounds[i] = min(score.gcv(smoothing[j]) for j in {*beside, best})
    return bounds


def _splits(model: ThresholdModel, driver: np.ndarray) -> np.ndarray:
    if model.at is not None:
        if not driver.min() <= model.at < driver.max():
            raise InputError(
                f"A threshold at {model.at:g} leaves a regime empty: {model.threshold} runs from "
                f"{driver.min():g} to {driver.max():g}."
            )
        return np.array([model.at])
    distinct, counts = np.unique(driver, return_counts=True)
    below = np.cumsum(counts)[:-1]
    allowed = np.minimum(below, len(driver) - below) >= model.trim * len(driver) - 1e-9
    # Values that differ only by rounding are one value, and must stay in one regime.
    allowed &= np.diff(distinct) > 1e-12 * np.abs(distinct).max()
    if not allowed.any():
        raise InputError(
            f"No threshold of {model.threshold} leaves {model.trim:.0%} of the rows on each side. "
            "Lower trim, or choose a column that varies more."
        )
    return ((distinct[:-1] + distinct[1:]) / 2)[allowed]
