"""Poisson counts that are known only in part: between two bounds, or as present or absent."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import lgamma
from jax.scipy.special import gammainc, gammaincc
from scipy import special

from vastpy.families.family import Family, built_in
from vastpy.families.positive import needs_zeros

_TERMS = 48  # enough for terms that halve


def _log_between(low: Array, high: Array, log_mean: Array) -> Array:
    """log P(low ≤ Y ≤ high), where `high` may be infinite.

    A difference of two tails underflows far from the mean. There the terms fall fast, so the nearest are
    summed in logs, as are all those of a short interval.
    """
    mean, open_ended = jnp.exp(log_mean), jnp.isinf(high)
    held = jax.lax.stop_gradient(mean)
    nearest = jnp.clip(held, low, high)
    underflows = jax.scipy.special.xlogy(nearest, nearest / held) - nearest + held > 500
    summed = (high - low < _TERMS) | (held < low / 2) | (held > 2 * high) | underflows

    steps = jnp.arange(_TERMS, dtype=float)
    counts = jnp.where(held > high, high - steps, low + steps)
    inside = (low <= counts) & (counts <= high)
    terms = jnp.where(inside, counts * log_mean - lgamma(jnp.maximum(counts, 0.0) + 1), -jnp.inf)
    by_terms = jax.nn.logsumexp(terms) - mean

    # A branch that is not chosen gets harmless values, since its NaN would reach the gradient.
    x, first = jnp.where(summed, 1.0, mean), jnp.where(summed, 1.0, jnp.maximum(low, 1.0))
    past = jnp.where(summed | open_ended, 2.0, high + 1)
    from_above = gammainc(first, x) - jnp.where(open_ended, 0.0, gammainc(past, x))
    from_below = jnp.where(open_ended, 1.0, gammaincc(past, x)) - jnp.where(low > 0, gammaincc(first, x), 0.0)
    by_tails = jnp.log(jnp.where(summed, 1.0, jnp.where(held < low, from_above, from_below)))
    return jnp.where(summed, by_terms, by_tails)


CENSORED_POISSON = built_in(
    Family(
        "censored_poisson",
        log_density=lambda y, eta, effort, upper: _log_between(y, upper, eta + jnp.log(effort)),
        mean=lambda eta, upper=None: jnp.exp(eta),
        cdf=lambda y, eta, effort, upper=None: np.where(
            np.isinf(y), 1.0, special.pdtr(y, effort * np.exp(eta))
        ),
        sample=lambda rng, eta, effort, upper=None: rng.poisson(effort * np.exp(eta)),
        support="count",
    ),
    censored=True,
)


def _chance(eta: Any, effort: Any, xp: Any = jnp) -> Any:
    return -xp.expm1(-effort * xp.exp(eta))


PRESENCE = built_in(
    Family(
        "presence",
        log_density=lambda y, eta, effort: jnp.where(
            y > 0, jnp.log(_chance(jnp.where(y > 0, eta, 0.0), effort)), -effort * jnp.exp(eta)
        ),
        mean=jnp.exp,
        cdf=lambda y, eta, effort: np.where(y > 0, 1.0, np.exp(-effort * np.exp(eta))),
        sample=lambda rng, eta, effort: 1 * (rng.random(np.shape(eta)) < _chance(eta, effort, np)),
        support="count",
    ),
    presence=True,
    row_mean=_chance,
    unfit=needs_zeros("a family for the counts or weights themselves"),
)
