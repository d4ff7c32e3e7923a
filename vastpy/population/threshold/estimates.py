"""A fitted threshold model: its parameters, effects and predictions."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.formulas.variables import Covariate
from vastpy.notes import Note, announce, failure, ranked, warning
from vastpy.population.reporting import shown
from vastpy.population.threshold.model import ThresholdModel
from vastpy.population.threshold.penalised import Solution
from vastpy.population.threshold.terms import Terms, points

NOT_CONVERGED = failure(
    "not_converged",
    "The search for the smoothing did not converge: do not use this fit.",
    "Lower k, or drop terms.",
)


@dataclass(frozen=True, eq=False)
class ThresholdEstimates:
    """All of a `ThresholdFit` but its summary and files, so that those can be made from it."""

    model: ThresholdModel
    threshold: float | None
    gap: tuple[float, float] | None
    profile: pd.DataFrame = field(repr=False)
    converged: bool
    left_out: tuple[LeftOut, ...]
    rows: pd.DataFrame = field(repr=False)
    _response: np.ndarray = field(repr=False)
    _switch: Covariate | None = field(repr=False)
    _terms: Terms = field(repr=False)
    _means: np.ndarray = field(repr=False)
    _solution: Solution = field(repr=False)

    @property
    def gcv(self) -> float:
        """The generalised cross-validation score. It does not charge for the search for a threshold."""
        return self._solution.gcv

    @property
    def edf(self) -> float:
        """Effective degrees of freedom, not counting the threshold."""
        return float(self._solution.edf.sum())

    @property
    def sigma(self) -> float:
        """The residual standard deviation."""
        return float(np.sqrt(self._solution.rss / (len(self.rows) - self.edf)))

    @property
    def r_squared(self) -> float:
        """The share of variance explained, adjusted for `edf`."""
        return float(1 - self.sigma**2 / self._response.var(ddof=1))

    @property
    def parameters(self) -> pd.DataFrame:
        """The intercepts and linear coefficients, with the `p_value` and 95% interval of a t test."""
        from scipy.special import stdtr

        linear = np.ones(len(self._means), dtype=bool)
        for term, place in zip(self._terms.terms, self._terms.slices, strict=True):
            linear[place] = term.smooth is None
        estimate, se = self._solution.coefficients, np.sqrt(np.diag(self._solution.covariance))
        p_value = 2 * stdtr(len(self.rows) - self.edf, -np.abs(estimate / se))
        table = {"estimate": estimate, "se": se, "p_value": p_value, **self._interval(estimate, se)}
        return pd.DataFrame(table, pd.Index(self._terms.labels, name="parameter"))[linear]

    @property
    def smooths(self) -> pd.DataFrame:
        """Each smooth's `regime`, basis dimension `k` and `edf`."""
        rows = [
            (term.name, term.regime, len(term.penalty) + 1, self._solution.edf[place].sum())
            for term, place in zip(self._terms.terms, self._terms.slices, strict=True)
            if term.smooth
        ]
        return pd.DataFrame(rows, columns=["term", "regime", "k", "edf"])

    @property
    def notes(self) -> tuple[Note, ...]:
        """What may make this fit misleading, and what to do about it."""
        notes = [] if self.converged else [NOT_CONVERGED]
        tried = self.profile.dropna()["threshold"]
        if self.model.at is None and len(tried) > 2 and self.threshold in (tried.min(), tried.max()):
            notes.append(
                warning(
                    "threshold_at_end",
                    "The threshold is at the end of the range searched: there may be none, or one beyond.",
                    "Lower trim, or use the additive model.",
                    "threshold",
                )
            )
        if skipped := len(self.profile) - len(tried):
            notes.append(
                Note(
                    "thresholds_skipped",
                    f"{skipped} candidate thresholds were skipped: a regime could not identify its terms.",
                    subject="threshold",
                )
            )
        low = self._low(self.rows)
        for regime, count in (("low", low.sum()), ("high", (~low).sum())):
            if count < 2 * self._solution.edf[self._terms.regimes == regime].sum():
                notes.append(
                    warning(
                        "regime_too_small",
                        f"The {regime} regime has {count} rows, too few for its terms.",
                        "Lower k or raise trim.",
                        regime,
                    )
                )
        for term, regime, k, edf in self.smooths.itertuples(index=False):
            if edf > 0.9 * (k - 1):
                notes.append(
                    Note(
                        "basis_too_small",
                        f"{term} ({regime}) uses {edf:.1f} of its {k - 1} degrees of freedom.",
                        "Try a larger k.",
                        term,
                    )
                )
        return tuple(ranked(notes))

    def predict(self, table: TableSource) -> pd.DataFrame:
        """`regime`, `estimate`, `se` and a 95% interval of the mean, for each row.

        Args:
            table: Rows with the model's covariates. One with a factor level that was not fitted gets NaN.
        """
        if not self.converged:
            announce([NOT_CONVERGED])
        return self._predict(read_table(table))

    def effects(self) -> pd.DataFrame:
        """Each smooth with its `se` and 95% interval: along `x` in its regime, or at the fitted (x, y)."""
        low, tables = self._low(self.rows), []
        for term, place in zip(self._terms.terms, self._terms.slices, strict=True):
            if term.smooth is None:
                continue
            at = np.unique(points(term.arguments, self.rows)[self._terms.active(low)[:, place.start]], axis=0)
            at = np.linspace(at[0], at[-1], 100) if at.shape[1] == 1 else at
            where = {"x": at[:, 0], "y": at[:, 1] if at.shape[1] == 2 else np.nan}
            effect = self._combine(term.smooth(at) - self._means[place], place)
            tables.append(pd.DataFrame({"term": term.name, "regime": term.regime, **where, **effect}))
        empty = pd.DataFrame(columns=["term", "regime", "x", "y", "estimate", "se", "lower", "upper"])
        return pd.concat(tables, ignore_index=True) if tables else empty

    def _low(self, frame: pd.DataFrame) -> np.ndarray:
        if self._switch is None or self.threshold is None:
            return np.zeros(len(frame), dtype=bool)
        return self._switch.values(frame)[:, 0] <= self.threshold

    def _predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        low = self._low(frame)
        matrix = np.where(self._terms.active(low), self._terms.values(frame) - self._means, 0)
        regime = "all" if self.threshold is None else np.where(low, "low", "high")
        return pd.DataFrame({"regime": regime, **self._combine(matrix, slice(None))}, index=frame.index)

    def _combine(self, matrix: np.ndarray, place: slice) -> dict[str, np.ndarray]:
        variance = np.sum(matrix @ self._solution.covariance[place, place] * matrix, axis=1)
        estimate, se = matrix @ self._solution.coefficients[place], np.sqrt(np.abs(variance))
        return {"estimate": estimate, "se": se, **self._interval(estimate, se)}

    def _interval(self, estimate: np.ndarray, se: np.ndarray) -> dict[str, np.ndarray]:
        from scipy.special import stdtrit

        half = stdtrit(len(self.rows) - self.edf, 0.975) * se
        return {"lower": estimate - half, "upper": estimate + half}

    def _regimes(self) -> list[str]:
        if not self.gap:
            return []
        return [f"{self.model.threshold} is low up to {self.gap[0]:.5g}, and high from {self.gap[1]:.5g}."]

    def _described(self) -> list[str]:
        smooths = [shown(self.smooths)] if len(self.smooths) else []
        return [*self._regimes(), shown(self.parameters, index=True), *smooths]
