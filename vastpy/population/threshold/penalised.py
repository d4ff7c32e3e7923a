"""Penalised least squares, with smoothing chosen by GCV = n RSS / (n − edf)².

The best smoothing is often infinite (a straight line), where the Hessian is singular and a likelihood
optimiser would rightly report failure. So this search is bounded, and judged by its projected gradient.
GCV can have several minima, so each smooth is also scanned over its whole range.
"""

from dataclasses import dataclass

import numpy as np

# Of n log GCV per unit of log smoothing, which is on the scale of a deviance.
_TOLERANCE = 1e-2
_SCAN_STEP = 2.0


@dataclass(frozen=True)
class Solution:
    """`covariance` is the Bayesian one, given the smoothing. `edf` is by coefficient."""

    coefficients: np.ndarray
    covariance: np.ndarray
    edf: np.ndarray
    rss: float
    gcv: float
    converged: bool
    log_smoothing: np.ndarray


def solve(x: np.ndarray, y: np.ndarray, penalties: np.ndarray) -> Solution:
    """Each row of `penalties` is one smooth's diagonal penalty on the columns of `x`."""
    score = Score(len(y), x.T @ x, x.T @ y, float(y @ y), len(y) * penalties)
    log_smoothing, converged = _search(score) if len(penalties) else (np.zeros(0), True)
    ridge, inverse = score.system(log_smoothing)
    coefficients = inverse @ score.cross
    edf = 1 - ridge * np.diag(inverse)
    rss, left = float(np.sum((y - x @ coefficients) ** 2)), len(y) - edf.sum()
    gcv = float(len(y) * rss / left**2)
    return Solution(coefficients, inverse * rss / left, edf, rss, gcv, converged, log_smoothing)


@dataclass(frozen=True)
class Score:
    n: int
    gram: np.ndarray
    cross: np.ndarray
    total: float
    penalties: np.ndarray

    def system(self, log_smoothing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from scipy.linalg import lapack

        ridge = np.exp(log_smoothing) @ self.penalties
        root, failed = lapack.dpotrf(self.gram + np.diag(ridge), lower=True)
        if failed:
            raise np.linalg.LinAlgError("the penalised normal equations are singular")
        root = lapack.dtrtri(root, lower=True)[0]
        return ridge, root.T @ root

    def gcv(self, log_smoothing: np.ndarray) -> float:
        """Infinite where the columns are collinear."""
        try:
            return float(np.exp(self(log_smoothing)[0] / self.n) * self.total / self.n)
        except np.linalg.LinAlgError:
            return np.inf

    def __call__(self, log_smoothing: np.ndarray) -> tuple[float, np.ndarray]:
        """n log GCV, up to a constant, and its gradient."""
        ridge, inverse = self.system(log_smoothing)
        beta, own = inverse @ self.cross, np.diag(inverse)
        rss = max(self.total - beta @ self.cross - beta @ (ridge * beta), 1e-14 * self.total)
        left = self.n - len(beta) + ridge @ own
        by_ridge = 2 * beta * (inverse @ (ridge * beta)) / rss - 2 * (own - inverse**2 @ ridge) / left
        value = np.log(rss / self.total) - 2 * np.log(left / self.n)
        return self.n * value, self.n * np.exp(log_smoothing) * (self.penalties @ by_ridge)


def _search(score: Score) -> tuple[np.ndarray, bool]:
    from scipy.optimize import minimize

    lower = np.log(np.maximum(1e-5 * score.n / score.penalties.max(axis=1), 1e-11))
    upper = np.full_like(lower, np.log(1e6))
    bounds, options = list(zip(lower, upper, strict=True)), {"ftol": 1e-13, "gtol": 1e-5}
    point = np.full_like(lower, -4.0)
    for attempt in range(6):
        value = before = score(point)[0]
        for j in range(len(point)):
            for trial in np.arange(lower[j], 6.0, _SCAN_STEP):
                moved = np.where(np.arange(len(point)) == j, trial, point)
                if (found := score(moved)[0]) < value:
                    point, value = moved, found
        if attempt and value > before - 1e-6:
            break
        point = minimize(score, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    projected = point - np.clip(point - score(point)[1], lower, upper)
    return point, bool(np.abs(projected).max() < _TOLERANCE)
