"""Functions of the gamma function that keep their precision, and their derivatives', at a family's limits.

`xp` is `jax.numpy` for a density, and `numpy` for a cdf or a sampler.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import lgamma
from scipy import special

HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)
_STIRLING = (0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188)


def log_rising(y: Any, size: Array) -> Array:
    """log Γ(size + y) − log Γ(size) − y log(size).

    Counts that are not overdispersed send the size to infinity, where that difference is lost in
    rounding and the optimiser would stall. Stirling's series keeps it.
    """
    direct = lgamma(size + y) - lgamma(size) - y * jnp.log(size)
    stirling = (size + y - 0.5) * jnp.log1p(y / size) - y + (1 / (size + y) - 1 / size) / 12
    return jnp.where(size > 1e3, stirling, direct)


def series_near_zero(x: Any, direct: Callable[[Any], Any], series: Sequence[float], xp: Any) -> Any:
    """`direct(x)`, or its power series where that would cancel. Each branch sees only values it can take."""
    near = xp.abs(x) < 0.05
    small, total = xp.where(near, x, 0.0), series[-1]
    for coefficient in series[-2::-1]:
        total = total * small + coefficient
    return xp.where(near, total, direct(xp.where(near, 1.0, x)))


def stirling_error(inverse: Any, xp: Any) -> Any:
    """log Γ(k) less Stirling's approximation, from 1 / k, which may be 0."""
    log_gamma = special.gammaln if xp is np else lgamma

    def direct(inverse: Any) -> Any:
        k = 1 / inverse
        return log_gamma(k) - (k - 0.5) * xp.log(k) + k - HALF_LOG_2PI

    return series_near_zero(inverse, direct, _STIRLING, xp)


def log_gamma(x: Array) -> Array:
    """For x above 0, by Stirling's series at x + 8. With its derivative, it costs a fifth of `lgamma`."""
    inverse, series = 1 / (x + 8), jnp.zeros(())
    for coefficient in (1 / 156, -691 / 360360, *_STIRLING[::-2]):
        series = series * inverse**2 + coefficient
    ends = x * (x + 7)
    rising = ends * (ends + 6) * (ends + 10) * (ends + 12)  # x (x + 1) … (x + 7)
    return (x + 7.5) * jnp.log(x + 8) - (x + 8) + HALF_LOG_2PI + series * inverse - jnp.log(rising)
