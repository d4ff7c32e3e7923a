"""The delta method for smooth functions of the fixed effects, and Wald tests and intervals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Z95 = 1.959963984540054  # the normal quantile of a 95% interval
Bounds = tuple[Any, Any]  # numbers, or one for each value
UNBOUNDED, ABOVE_ZERO, SHARE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_STEP_IN_SE = 1e-4


def slopes(function: Callable[[np.ndarray], Any], x: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Central differences of `function` along each column of `directions`, as the last axis."""
    result = np.zeros((*np.shape(function(x)), directions.shape[1]))
    for column, direction in enumerate(directions.T):
        step = _STEP_IN_SE * direction
        result[..., column] = np.subtract(function(x + step), function(x - step)) / (2 * _STEP_IN_SE)
    return result


def delta_method(
    function: Callable[[np.ndarray], Any], x: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and standard errors. A result that depends on a NaN variance has a NaN error."""
    se = np.sqrt(np.diag(covariance))
    known = se > 0
    jacobian = slopes(function, x, np.diag(np.where(np.isnan(se), 1.0, se)))
    correlation = covariance[np.ix_(known, known)] / np.outer(se[known], se[known])
    variance = np.sum((jacobian[..., known] @ correlation) * jacobian[..., known], axis=-1)
    undetermined = (jacobian[..., np.isnan(se)] != 0).any(axis=-1)
    return np.asarray(function(x)), np.where(undetermined, np.nan, np.sqrt(np.maximum(variance, 0.0)))


def wald_p_value(estimate: Any, se: Any) -> Any:
    """The two-sided probability of an estimate this far from zero, for numbers or arrays."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.vectorize(math.erfc, otypes=[float])(np.abs(np.divide(estimate, se)) / math.sqrt(2))[()]


def wald_interval(
    estimate: Any, se: Any, bounds: Bounds = UNBOUNDED, corrected: Any = np.nan
) -> tuple[np.ndarray, np.ndarray]:
    """A 95% interval that is symmetric in the log of the distance to a bound, or in the logit between two.

    It is centred on `corrected` where that is known and within the bounds, and is as wide on that scale
    as the estimate's. An estimate on a bound has none.
    """
    x, se, corrected, low, high = np.broadcast_arrays(
        *(np.asarray(one, dtype=float) for one in (estimate, se, corrected, *bounds))
    )
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    centre = np.where((low < corrected) & (corrected < high), corrected, x)
    with np.errstate(all="ignore"):
        slope = np.where(has_low | has_high, 1 / (x - low) + 1 / (high - x), 1.0)
        half = np.multiply.outer([-Z95, Z95], np.where((low < x) & (x < high), se * slope, np.nan))
        odds = (centre - low) / (high - centre) * np.exp(np.clip(half, -700, 700))
        ends = np.select(
            [has_low & has_high, has_low, has_high],
            [
                low + (high - low) / (1 + 1 / odds),
                low + (centre - low) * np.exp(half),
                high - (high - centre) * np.exp(-half),
            ],
            centre + half,
        )
    return ends[0], ends[1]
