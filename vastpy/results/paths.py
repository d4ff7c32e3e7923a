"""What paths among responses add up to: direct effects, total effects and stability."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vastpy.fitting.record import Record
from vastpy.laplace.delta import Z95, slopes, wald_p_value
from vastpy.model.build.built import Built
from vastpy.model.precisions.paths import lags_of, reach
from vastpy.model.terms.paths import PathTerm
from vastpy.notes import Note, warning
from vastpy.results.randomness import check_whole

_USUAL_LAGS = 10
# A random walk is not unstable, and rounding moves a repeated root of 1 by about this much.
_UNSTABLE = 1 + 1e-4
_NUMBERS = ["estimate", "se", "lower", "upper"]


class FittedPaths:
    """One term's paths at the estimates. Its functions take the values of the arrows."""

    def __init__(self, built: Built, record: Record, term: PathTerm) -> None:
        self.term, self._fixed = term, record.fixed
        self._places = built.parameters.places(*term.coefficients)
        self.values = record.fixed.psi[self._places]
        self.unknown = np.array([path.parameter in record.not_estimated for path in term.paths], dtype=bool)
        self.lags, self._identity = lags_of(term.arrows), np.eye(len(term.labels))

    def estimated(self, function: Callable[[np.ndarray], Any]) -> np.ndarray:
        """The `_NUMBERS` as a last axis. Whatever rests on a path that has no estimate has none."""
        directions = self._fixed.directions[self._places]
        estimate = np.asarray(function(self.values))
        se = self._fixed.standard_error(slopes(function, self.values, directions))
        if self.unknown.any():
            same = np.isclose(function(self.values + 0.1 * self.unknown), estimate, rtol=1e-9, atol=0)
            estimate, se = np.where(same, [estimate, se], np.nan)
        se = np.where(se > 0, se, np.nan)
        return np.stack([estimate, se, estimate - Z95 * se, estimate + Z95 * se], axis=-1)

    def by_lag(self, values: np.ndarray) -> np.ndarray:
        return self.term.matrices(np.zeros(len(self._identity)), values)[0]

    def lasting(self, last: int, values: np.ndarray) -> np.ndarray:
        return np.cumsum(self.term.pulse(last, values), axis=0)

    def long_run(self, values: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self._identity - self.by_lag(values).sum(axis=0))[None]

    def growth(self, values: np.ndarray) -> float:
        """The factor by which the slowest departure changes in a step: the companion's spectral radius."""
        (now, *earlier), count = self.by_lag(np.where(self.unknown, 0.0, values)), len(self._identity)
        companion = np.eye(count * self.lags[-1], k=-count)
        for lag, matrix in zip(self.lags[1:], earlier, strict=True):
            companion[:count, (lag - 1) * count : lag * count] = np.linalg.solve(self._identity - now, matrix)
        return _radius(companion)

    def instabilities(self, *, ahead: bool) -> Iterator[Note]:
        where = self.term.describe()
        if (growth := self.growth(self.values)) > _UNSTABLE:
            _, se, lower, upper = self.estimated(self.growth)
            interval = f" (95% interval {lower:.3g} to {upper:.3g})" if se > 0 else ""
            yield Note(
                "unstable_paths",
                f"The paths in {where} are unstable: a departure grows {growth:.4g} times with each "
                f"step{interval}. Forecasts and total effects grow without limit.",
                "A trend or a lasting pattern that the model lacks can cause this: add it, or hold a lag at "
                '1 for a random walk, as in "a -> a, 1, 1".',
                self.term.name,
                "note" if lower < 1 and not ahead else "warning",
            )
        if (gain := _radius(self.by_lag(np.where(self.unknown, 0.0, self.values))[0])) >= 1:
            yield warning(
                "unstable_loop",
                f"The paths without a lag in {where} form an unstable loop, with a gain of {gain:.3g}. It "
                "would never settle, so its total effects mean nothing.",
                "Remove one path of the loop.",
                self.term.name,
            )


def _radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def fitted_paths(built: Built, record: Record) -> list[FittedPaths]:
    terms = [term for term in built.inputs.terms if isinstance(term, PathTerm) and term.paths]
    return [FittedPaths(built, record, term) for term in terms]


def instabilities(built: Built, record: Record, *, ahead: bool = False) -> list[Note]:
    """Growth that may be chance harms only a result that looks `ahead`, as a forecast does."""
    ahead = ahead or bool(built.inputs.times[-1] > max(block.time.max() for block in built.inputs.blocks))
    return [note for one in fitted_paths(built, record) for note in one.instabilities(ahead=ahead)]


def direct_table(built: Built, record: Record) -> pd.DataFrame:
    rows = [
        (one.term.name, path.source, "<->" if path.two_headed else "->", path.target, path.lag, path.name, *x)
        for one in fitted_paths(built, record)
        for path, x in zip(one.term.paths, one.estimated(lambda values: values), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["term", "source", "arrow", "target", "lag", "name", *_NUMBERS])
    return table.assign(p_value=wald_p_value(table["estimate"].to_numpy(float), table["se"].to_numpy(float)))


def total_table(built: Built, record: Record, lags: int | None) -> pd.DataFrame:
    if lags is not None:
        check_whole(lags, "lags", least=0)
    rows = []
    for one in fitted_paths(built, record):
        labels, changes = one.term.labels, {"pulse": partial(one.term.pulse, 0)}
        if longest := one.lags[-1]:
            last = max(_USUAL_LAGS, 2 * longest) if lags is None else lags
            changes = {"pulse": partial(one.term.pulse, last), "lasting": partial(one.lasting, last)}
            # Otherwise there is no level for a lasting change to settle at.
            if one.growth(one.values) < 1 / _UNSTABLE:
                changes["long run"] = partial(one.long_run)
        reached = reach(one.by_lag(np.ones(len(one.values))).sum(axis=0))
        for change, function in changes.items():
            found = one.estimated(function)
            for source, target in zip(*np.nonzero(reached.T), strict=True):
                ends = one.term.name, labels[source], labels[target], change
                for lag, numbers in enumerate(found[:, target, source]):
                    rows.append((*ends, None if change == "long run" else lag, *numbers))
    table = pd.DataFrame(rows, columns=["term", "source", "target", "change", "lag", *_NUMBERS])
    return table.astype({"lag": "Int64"})


def stability_table(built: Built, record: Record) -> pd.DataFrame:
    rows = []
    for one in (one for one in fitted_paths(built, record) if one.lags[-1]):
        estimate, se, lower, upper = one.estimated(one.growth)
        rows.append((one.term.name, estimate, se, np.maximum(lower, 0.0), upper, estimate < 1 / _UNSTABLE))
    return pd.DataFrame(rows, columns=["term", *_NUMBERS, "stable"])
