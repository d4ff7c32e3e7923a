"""Prentice's generalised gamma, located by its mean.

log y = location + sigma w, where w = log(Q² G) / Q and G is gamma with shape 1 / Q². At Q = 0, w is normal.
Everything is written in ratios that have a power series there, so nothing divides by Q.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from vastpy.families.family import Parameter
from vastpy.families.positive import NO_NOISE, TINY, Positive
from vastpy.families.special import HALF_LOG_2PI, series_near_zero, stirling_error
from vastpy.families.traits import below

_OF_EXP = [1 / math.factorial(n + 2) for n in range(10)]
_OF_LOG = [(-1) ** n / ((n + 1) * (n + 2)) for n in range(13)]
_EXTREME_Q = 20.0


def _log_mean_above_location(sigma: Any, Q: Any, xp: Any) -> Any:
    """log E exp(sigma w). It is NaN where sigma Q ≤ −1 leaves no finite mean, so a search turns back."""
    t = sigma * Q
    ratio = series_near_zero(t, lambda t: ((1 + t) * xp.log1p(t) - t) / t**2, _OF_LOG, xp)
    return sigma**2 * ratio - xp.log1p(t) / 2 + stirling_error(Q**2 / (1 + t), xp) - stirling_error(Q**2, xp)


def _standardised(y: Any, log_mean: Any, sigma: Any, Q: Any, xp: Any) -> Any:
    return (xp.log(y) - log_mean + _log_mean_above_location(sigma, Q, xp)) / sigma


def _kernel(y: Array, log_mean: Array, sigma: Array, Q: Array) -> Array:
    w = _standardised(y, log_mean, sigma, Q, jnp)
    return -(w**2) * series_near_zero(Q * w, lambda x: (jnp.expm1(x) - x) / x**2, _OF_EXP, jnp)


def _constant(y: Array, sigma: Array, Q: Array) -> Array:
    return -jnp.log(y * sigma) - HALF_LOG_2PI - stirling_error(Q**2, jnp)


def _cdf(y: Any, log_mean: Any, sigma: Any, Q: float) -> Any:
    with np.errstate(divide="ignore", over="ignore"):
        w = _standardised(y, log_mean, sigma, Q, np)
        if abs(Q) < 1e-3:  # the normal, corrected for skewness, is then right to 1e-7
            w = np.clip(w, -40, 40)
            return special.ndtr(w + Q * (w**2 + 2) / 6)
        shape, log_gamma = Q**-2, Q * w - np.log(Q**2)
        # With a small shape, much of the probability lies where the gamma variable underflows.
        first_term = np.exp(shape * log_gamma - special.gammaln(shape + 1))
    if Q > 0:
        return np.where(log_gamma < -40, first_term, special.gammainc(shape, np.exp(np.fmin(log_gamma, 99))))
    return np.where(log_gamma < -40, 1 - first_term, special.gammaincc(shape, np.exp(np.fmin(log_gamma, 99))))


def _sample(rng: np.random.Generator, log_mean: Any, sigma: Any, Q: float) -> Any:
    size = np.shape(log_mean)
    if abs(Q) < 1e-7:
        w = rng.standard_normal(size)
    else:
        # G is one of the next shape times U^(1 / shape), whose log cannot underflow.
        w = np.log(Q**2 * rng.gamma(Q**-2 + 1, size=size)) / Q - Q * rng.standard_exponential(size)
    return np.maximum(np.exp(log_mean - _log_mean_above_location(sigma, Q, np) + sigma * w), TINY)


def _start(y: np.ndarray, spread: float, fixed: Mapping[str, float]) -> dict[str, float]:
    """Well within the values that have a mean, also when Q is fixed."""
    return {"sigma": min(0.8 * spread, 1 / max(1.0, 2 * abs(fixed.get("Q", 0.0))))}


def _extreme(value: float, y: np.ndarray) -> str | None:
    note = "is unbounded: the values end at a sharp edge. Fix it, or use a gamma or lognormal family"
    return note if abs(value) > _EXTREME_Q else None


def _heavy_tail(values: Mapping[str, Any]) -> str | None:
    product = float(np.min(values["sigma"] * values["Q"]))
    if product > -0.5:
        return None
    return (
        f"sigma × Q is {product:.2f}. Below -0.5 the values have no finite variance, and at -1 no mean, so "
        "the level of the predictions rests on catches larger than any that were seen. Check the largest "
        "values, and compare with a lognormal family"
    )


GENGAMMA = Positive(
    "gengamma",
    kernel=_kernel,
    constant=_constant,
    cdf=_cdf,
    sample=_sample,
    parameters={"sigma": Parameter(), "Q": Parameter(0.0, lower=-math.inf)},
    traits={"start": _start, "advice": {"sigma": below(1e-3, NO_NOISE), "Q": _extreme}, "doubt": _heavy_tail},
)
