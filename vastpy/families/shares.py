"""Families for successes out of trials, and for shares between 0 and 1."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import lgamma
from scipy import special

from vastpy.families.family import Family, Parameter, built_in
from vastpy.families.positive import TINY
from vastpy.families.special import log_rising
from vastpy.families.traits import Refusal, below, either


def _log_choices(y: Array, trials: Array) -> Array:
    return lgamma(trials + 1) - lgamma(y + 1) - lgamma(trials - y + 1)


def _shapes(eta: Any, dispersion: Any) -> tuple[Any, Any]:
    return dispersion * special.expit(eta), dispersion * special.expit(-eta)


BINOMIAL = built_in(
    Family(
        "binomial",
        log_density=lambda y, eta, effort: y * eta - effort * jnp.logaddexp(0.0, eta),
        log_constant=_log_choices,
        mean=jax.nn.sigmoid,
        cdf=lambda y, eta, effort: special.bdtr(y, effort.astype(int), special.expit(eta)),
        sample=lambda rng, eta, effort: rng.binomial(effort.astype(int), special.expit(eta)),
        link="logit",
        support="successes",
    ),
    wider="beta_binomial",
)


def _beta_binomial_kernel(y: Array, eta: Array, effort: Array, dispersion: Array) -> Array:
    """The binomial's, and two terms that vanish as the dispersion grows."""
    extra = log_rising(y, dispersion * jax.nn.sigmoid(eta))
    extra += log_rising(effort - y, dispersion * jax.nn.sigmoid(-eta))
    return y * eta - effort * jnp.logaddexp(0.0, eta) + extra


def _beta_binomial_cdf(y: Any, eta: Any, effort: Any, dispersion: Any) -> Any:
    """Each probability follows from the last by a ratio, which stays exact for any dispersion."""

    def one_row(y: float, trials: float, a: float, b: float) -> float:
        k = np.arange(trials)
        ratios = np.log((trials - k) / (k + 1)) + np.log(a + k) - np.log(b + (trials - 1 - k))
        return float(special.softmax(np.r_[0.0, np.cumsum(ratios)])[: int(y) + 1].sum())

    return np.vectorize(one_row, otypes=[float])(y, effort, *_shapes(eta, dispersion))


def _single_trials(y: np.ndarray, trials: np.ndarray) -> str | None:
    if trials.max() > 1:
        return None
    return (
        "every row is one trial, so the dispersion cannot be estimated. Name the column of trials as "
        "effort, or use the family 'binomial'"
    )


BETA_BINOMIAL = built_in(
    Family(
        "beta_binomial",
        log_density=_beta_binomial_kernel,
        log_constant=lambda y, effort, dispersion: _log_choices(y, effort) - log_rising(effort, dispersion),
        mean=lambda eta, dispersion: jax.nn.sigmoid(eta),
        cdf=_beta_binomial_cdf,
        sample=lambda rng, eta, effort, dispersion: rng.binomial(
            effort.astype(int), rng.beta(*_shapes(eta, dispersion))
        ),
        parameters={"dispersion": Parameter(5.0)},
        link="logit",
        support="successes",
    ),
    unfit=_single_trials,
    advice={
        "dispersion": either(
            lambda value, y: (
                'is unbounded: the successes are not overdispersed. Try family = "binomial"'
                if value > 1e3 * y.max()
                else None
            ),
            below(
                1e-3,
                "is at zero: the trials of a row all succeed or all fail. Give each row as 0 or 1, with "
                'family = "binomial" and no effort',
            ),
        )
    },
)


def _beta_kernel(y: Array, eta: Array, effort: Array, dispersion: Array) -> Array:
    a, b = dispersion * jax.nn.sigmoid(eta), dispersion * jax.nn.sigmoid(-eta)
    return a * jnp.log(y) + b * jnp.log1p(-y) - lgamma(a) - lgamma(b)


BETA = built_in(
    Family(
        "beta",
        log_density=_beta_kernel,
        log_constant=lambda y, effort, dispersion: lgamma(dispersion) - jnp.log(y) - jnp.log1p(-y),
        mean=lambda eta, dispersion: jax.nn.sigmoid(eta),
        cdf=lambda y, eta, effort, dispersion: special.betainc(*_shapes(eta, dispersion), y),
        # Rounding can give a 0 or a 1, which could not be fitted again.
        sample=lambda rng, eta, effort, dispersion: np.clip(
            rng.beta(*_shapes(eta, dispersion)), TINY, np.nextafter(1.0, 0.0)
        ),
        parameters={"dispersion": Parameter(5.0)},
        link="logit",
        support="positive",
    ),
    without_effort="Remove effort; or, for successes out of trials, use the family 'beta_binomial'",
    refusals=(
        Refusal(lambda y, effort: y > 1, "values above 1", "Give shares: divide percentages by 100"),
        Refusal(
            lambda y, effort: (y == 0) | (y == 1),
            "shares of exactly 0 or 1",
            "If they come from counts, give the successes, with the trials as effort, and use the family "
            "'beta_binomial'. If they were rounded, move them inside by half the rounding step",
        ),
    ),
    start=lambda y, spread, fixed: {"dispersion": float(y.mean() * (1 - y.mean()) / (y.var() or 1.0))},
    advice={
        "dispersion": lambda value, y: (
            "is unbounded: the fields pass through every sample. Try fewer knots"
            if value * y.var() > 1e6 * y.mean() * (1 - y.mean())
            else None
        )
    },
)
