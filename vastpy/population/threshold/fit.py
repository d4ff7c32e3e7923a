"""Fitting a threshold model: a penalised fit at each candidate threshold, of which the lowest GCV wins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from vastpy.data.columns import LeftOut, source_name
from vastpy.data.tables.reading import TableSource
from vastpy.errors import FitError, InputError
from vastpy.notes import announce
from vastpy.output import PathLike
from vastpy.population.reporting import status, summary_text
from vastpy.population.threshold.compared import ComparedFits, comparison_of
from vastpy.population.threshold.estimates import ThresholdEstimates
from vastpy.population.threshold.model import ThresholdModel, unused_weights, usable_rows
from vastpy.population.threshold.outputs import write_study
from vastpy.population.threshold.penalised import Solution, solve
from vastpy.population.threshold.search import Sweep, search
from vastpy.population.threshold.terms import learn_terms, measurement


@dataclass(frozen=True, eq=False)
class ThresholdFit(ThresholdEstimates):
    """What `fit_threshold` returns. Its errors and intervals take the threshold and the smoothing as known.

    Attributes:
        model: The model that was fitted.
        threshold: The middle of `gap`, or the one that was given. None for an additive model.
        gap: Every threshold between these two values gives this same fit.
        profile: The GCV at each threshold tried.
        converged: Whether the search for the smoothing did.
        left_out: The rows that were not used, with the reasons.
        rows: The rows that were fitted.
    """

    def summary(self) -> str:
        """The state of the fit, its threshold, parameters, smooths and notes, as text."""
        opening = status(f"Model of {self.model.response} on {len(self.rows):,} rows", self.converged)
        scores = f"GCV {self.gcv:.4g}, {self.edf:.1f} degrees of freedom, adjusted R² {self.r_squared:.3f}"
        return summary_text([f"{opening}\n{scores}", *self._described()], self.notes, self.left_out)

    def write(self, folder: PathLike, *, report: bool = True) -> None:
        """Write the files of a study of this one model, with no cross-validation.

        Args:
            folder: Where to. An earlier run's files go only once all the new ones are ready.
            report: Whether to write report.html and its figures.
        """
        fits = {self.model._name: self}
        alone = ComparedFits(fits, comparison_of(fits), None, None, self.notes, self.left_out)
        write_study(alone, folder, report, "Threshold model")


def fit_threshold(model: ThresholdModel, table: TableSource) -> ThresholdFit:
    """Fit a threshold model, or an additive one, to the rows that have all of its columns.

    Args:
        model: What to fit.
        table: The rows, as a data frame or the path of a file.
    """
    rows, left_out = usable_rows(table, [model])
    announce(unused_weights(rows, [model]))
    return fit_rows(model, rows, left_out)


def fit_rows(model: ThresholdModel, rows: pd.DataFrame, left_out: Sequence[LeftOut] = ()) -> ThresholdFit:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    # The matrices are small, and threads would only wait for each other.
    with threadpool_limits(1, user_api="blas"):
        try:
            return _fit(model, rows, tuple(left_out))
        except np.linalg.LinAlgError as error:
            raise FitError("The terms are too nearly collinear to fit. Lower k, or drop terms.") from error


def _fit(model: ThresholdModel, rows: pd.DataFrame, left_out: tuple[LeftOut, ...]) -> ThresholdFit:
    y = measurement(model.response, rows).values(rows)[:, 0]
    if np.ptp(y) == 0:
        raise InputError(f"{source_name(rows)}: {model.response} is the same in every row. Check the column.")
    terms = learn_terms(model, rows)
    values, penalties = terms.values(rows), terms.penalties
    if values.shape[1] >= len(y):
        raise InputError(
            f"The model has {values.shape[1]} coefficients for {len(y)} rows. Drop terms, or give smooths "
            "a lower k, as in s(x, k=4)."
        )

    def solve_for(low: np.ndarray) -> Solution:
        terms.refuse_unidentified(values, low)
        return solve((values - terms.means(values, low)) * terms.active(low), y - y.mean(), penalties)

    switch, threshold, gap = None, None, None
    profile = pd.DataFrame({"threshold": [], "gcv": [], "n_low": [], "converged": []})
    low = np.zeros(len(y), dtype=bool)
    if model.threshold is not None:
        switch = measurement(model.threshold, rows)
        driver = switch.values(rows)[:, 0]
        profile = search(model, Sweep(terms, values, y, driver), solve_for)
        threshold = float(profile["threshold"][profile["gcv"].idxmin()])
        low = driver <= threshold
        gap = float(driver[low].max()), float(driver[~low].min())
    best = solve_for(low)
    best.coefficients[: len(terms.intercepts)] += y.mean()
    means = terms.means(values, low)
    return ThresholdFit(
        model, threshold, gap, profile, best.converged, left_out, rows, y, switch, terms, means, best
    )
