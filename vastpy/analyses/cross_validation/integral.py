"""The density and mean of a new row, integrated over its normal linear predictors η = m + R z.

An observation can be far more precise than its prediction, so that draws of η would nearly all miss it.
The integral is therefore a trapezoid rule centred on the integrand's peak and scaled by its curvature,
with points spaced as sinh t: close together at the peak, and reaching far into skewed tails.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from vastpy.families.family import Family, as_eta, row_log_density, row_mean

_ROWS_AT_ONCE = 128  # always the same, so that the code is compiled once
_T, _SPACING = np.linspace(-4.5, 4.5, 73, retstep=True)
_STEP_LENGTHS = np.r_[0.0, 2.0 ** np.arange(3, -20, -1)]


def integrate_rows(
    family: Family,
    values: dict[str, Any],
    y: np.ndarray,
    effort: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log density and expected value, from its predictors' (rows, k) means and covariances."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0.0))[:, None, :]
    results = np.empty((2, len(y)))
    by_row = {name: np.broadcast_to(x, y.shape) for name, x in values.items()}
    for start in range(0, len(y), _ROWS_AT_ONCE):
        rows = np.minimum(np.arange(start, start + _ROWS_AT_ONCE), len(y) - 1)
        own = {name: x[rows] for name, x in by_row.items()}
        given = (family, own, y[rows], effort[rows], mean[rows], root[rows])
        results[:, rows] = _log_density(given), _expected(given)
    return results[0], results[1]


def _log_density(given: tuple[Any, ...]) -> np.ndarray:
    peak, spread = _find_peak(given)
    points, weights = _product_rule(np.sinh(_T), np.cosh(_T) * _SPACING, peak.shape[1])
    heights = np.asarray(_heights(*given, peak[:, None] + points @ spread.mT))
    return special.logsumexp(heights + np.log(weights), axis=1) + np.linalg.slogdet(spread)[1]


def _find_peak(given: tuple[Any, ...]) -> tuple[np.ndarray, np.ndarray]:
    z = np.zeros(given[4].shape)
    for _ in range(100):
        slope, curvature = (np.nan_to_num(part, posinf=0, neginf=0) for part in _derivatives(*given, z))
        sharpness, axes = np.linalg.eigh(-curvature)
        # No wider than the prior, even where the row's own log density is not concave.
        spread = axes / np.sqrt(np.maximum(sharpness, 1.0))[:, None, :]
        step = (spread @ spread.mT @ slope[:, :, None])[:, :, 0]
        trials = z[:, None] + _STEP_LENGTHS[:, None] * step[:, None]
        heights = np.asarray(_heights(*given, trials))
        if not (heights.max(axis=1) > heights[:, 0] + 1e-6).any():
            break
        z = trials[np.arange(len(z)), heights.argmax(axis=1)]
    return z, spread


def _expected(given: tuple[Any, ...]) -> np.ndarray:
    nodes, weights = np.polynomial.hermite_e.hermegauss(48)
    points, weights = _product_rule(nodes, weights / weights.sum(), given[4].shape[1])
    family, values, _, effort, mean, root = given
    return np.asarray(_means(family, values, effort, mean[:, None] + points @ root.mT)) @ weights


def _product_rule(nodes: np.ndarray, weights: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    chosen = np.array(list(itertools.product(range(len(nodes)), repeat=size)))
    return nodes[chosen], weights[chosen].prod(axis=1)


def _integrand(family: Family) -> Callable[..., Array]:
    def height(
        values: dict[str, Array], y: Array, effort: Array, mean: Array, root: Array, z: Array
    ) -> Array:
        eta = mean + jnp.sum(root * z, axis=1)
        prior = -jnp.sum(z**2 + np.log(2 * np.pi)) / 2
        return row_log_density(family, y, as_eta(list(eta)), effort, values) + prior

    return height


@partial(jax.jit, static_argnums=0)
def _heights(family: Family, *rows: Any) -> Array:
    heights = jax.vmap(jax.vmap(_integrand(family), (None, None, None, None, None, 0)))(*rows)
    return jnp.where(jnp.isfinite(heights), heights, -jnp.inf)  # overflow, far out in a tail


@partial(jax.jit, static_argnums=0)
def _derivatives(family: Family, *rows: Any) -> tuple[Array, Array]:
    slope = jax.grad(_integrand(family), argnums=5)
    return jax.vmap(slope)(*rows), jax.vmap(jax.jacfwd(slope, argnums=5))(*rows)


@partial(jax.jit, static_argnums=0)
def _means(family: Family, *rows: Any) -> Array:
    def mean(values: dict[str, Array], effort: Array, eta: Array) -> Array:
        return row_mean(family, as_eta(list(eta)), effort, values)

    return jax.vmap(jax.vmap(mean, (None, None, 0)))(*rows)
