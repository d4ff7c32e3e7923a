"""The Tweedie family for 1 < power < 2: a Poisson number of gamma-distributed groups."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from vastpy.families.family import Family, Parameter, built_in
from vastpy.families.special import log_gamma

_TERMS = 64


def _log_density(y: Array, eta: Array, effort: Array, dispersion: Array, power: Array) -> Array:
    log_mean = eta + jnp.log(effort)
    return (
        y * jnp.exp((1 - power) * log_mean) / (1 - power) - jnp.exp((2 - power) * log_mean) / (2 - power)
    ) / dispersion


def _log_constant(y: Array, effort: Array, dispersion: Array, power: Array) -> Array:
    """The series of Dunn and Smyth (2005), over the number of groups j.

    Its terms form a bell with a known centre and width. A wide bell is summed at every few terms,
    which is exact to rounding while the stride is under half its standard deviation.
    """
    log_y = jnp.log(jnp.where(y > 0, y, 1.0))
    shape = (2 - power) / (power - 1)
    log_z = shape * (log_y - jnp.log(power - 1)) - (1 + shape) * jnp.log(dispersion) - jnp.log(2 - power)
    centre = jnp.exp((2 - power) * log_y) / (dispersion * (2 - power))
    stride = jax.lax.stop_gradient(jnp.maximum(jnp.floor(jnp.sqrt(centre * (power - 1)) / 2), 1.0))
    first = jax.lax.stop_gradient(jnp.maximum(jnp.round(centre) - stride * (_TERMS // 2 - 4), 1.0))
    j = first + stride * jnp.arange(_TERMS)
    series = jax.nn.logsumexp(j * log_z - log_gamma(j + 1) - log_gamma(j * shape))
    return jnp.where(y > 0, series + jnp.log(stride) - log_y, 0.0)


def _groups(eta: Any, effort: Any, dispersion: float, power: float) -> tuple[Any, float, Any]:
    """The expected number of groups, and the shape and scale of one."""
    mean = effort * np.exp(eta)
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    return rate, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def _cdf(y: Any, eta: Any, effort: Any, dispersion: float, power: float) -> Any:
    rate, shape, scale = _groups(eta, effort, dispersion, power)
    reach = 8 * np.sqrt(rate) + 12
    first, total = np.maximum(np.floor(rate - reach), 1), np.exp(-rate)
    for offset in range(int(2 * np.max(reach))):
        j = first + offset
        total += np.exp(special.xlogy(j, rate) - rate - special.gammaln(j + 1)) * special.gammainc(
            j * shape, y / scale
        )
    return total


def _sample(rng: np.random.Generator, eta: Any, effort: Any, dispersion: float, power: float) -> Any:
    rate, shape, scale = _groups(eta, effort, dispersion, power)
    return rng.gamma(rng.poisson(rate) * shape, scale)


def _power_advice(value: float, y: np.ndarray) -> str | None:
    if 1.001 < value < 1.999:
        return None
    return f'is at {value:.0f}. Try family = "{"poisson" if value < 1.5 else "gamma"}"'


TWEEDIE = built_in(
    Family(
        "tweedie",
        log_density=_log_density,
        log_constant=_log_constant,
        mean=lambda eta, dispersion, power: jnp.exp(eta),
        cdf=_cdf,
        sample=_sample,
        parameters={"dispersion": Parameter(), "power": Parameter(1.5, lower=1.0, upper=2.0)},
        support="non-negative",
    ),
    start=lambda y, spread, fixed: {"dispersion": 2 * np.sqrt(y.mean())},
    advice={"power": _power_advice},
    wider="delta_gengamma",
    other_variance="delta_gamma",
)
