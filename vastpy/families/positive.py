"""Families for values above zero, and their delta forms, which add zeros."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import lgamma
from scipy import special

from vastpy.families.family import Family, Parameter, built_in
from vastpy.families.special import HALF_LOG_2PI
from vastpy.families.traits import below

NO_NOISE = "is at zero: the fields pass through every sample. Try fewer knots"
# A very skewed distribution can underflow, and a zero would mean "not caught".
TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Positive:
    """A distribution of positive values, given the log of their mean. Each function takes its parameters."""

    name: str
    kernel: Callable[..., Array]  # (y, log_mean): the part of the log density that depends on their ratio
    constant: Callable[..., Array]  # (y): the rest
    cdf: Callable[..., Any]  # (y, log_mean)
    sample: Callable[..., Any]  # (rng, log_mean)
    parameters: Mapping[str, Parameter] = field(default_factory=lambda: {"sigma": Parameter()})
    traits: Mapping[str, Any] = field(
        default_factory=lambda: {
            "start": lambda y, spread, fixed: {"sigma": min(0.8 * spread, 1.0)},
            "advice": {"sigma": below(1e-3, NO_NOISE)},
        }
    )


def _lognormal_cdf(y: Any, log_mean: Any, sigma: Any) -> Any:
    with np.errstate(divide="ignore"):
        return special.ndtr((np.log(y) - log_mean) / sigma + sigma / 2)


LOGNORMAL = Positive(
    "lognormal",
    kernel=lambda y, log_mean, sigma: -0.5 * jnp.square((jnp.log(y) - log_mean) / sigma + sigma / 2),
    constant=lambda y, sigma: -jnp.log(y * sigma) - HALF_LOG_2PI,
    cdf=_lognormal_cdf,
    sample=lambda rng, log_mean, sigma: rng.lognormal(log_mean - sigma**2 / 2, sigma),
)


def _gamma_kernel(y: Array, log_mean: Array, sigma: Array) -> Array:
    log_ratio = jnp.log(y) - log_mean
    return (log_ratio - jnp.exp(log_ratio)) / jnp.square(sigma)


def _gamma_constant(y: Array, sigma: Array) -> Array:
    shape = 1 / jnp.square(sigma)
    return shape * jnp.log(shape) - lgamma(shape) - jnp.log(y)


GAMMA = Positive(
    "gamma",
    kernel=_gamma_kernel,
    constant=_gamma_constant,
    cdf=lambda y, log_mean, sigma: special.gammainc(sigma**-2, y * np.exp(-log_mean) / sigma**2),
    sample=lambda rng, log_mean, sigma: np.maximum(rng.gamma(sigma**-2, np.exp(log_mean) * sigma**2), TINY),
)


def positive(kind: Positive) -> Family:
    family = Family(
        kind.name,
        log_density=lambda y, eta, effort, **values: kind.kernel(y / effort, eta, **values),
        log_constant=lambda y, effort, **values: kind.constant(y, **values),
        mean=lambda eta, **values: jnp.exp(eta),
        cdf=lambda y, eta, effort, **values: kind.cdf(y / effort, eta, **values),
        sample=lambda rng, eta, effort, **values: effort * kind.sample(rng, eta, **values),
        parameters=kind.parameters,
        support="positive",
    )
    return built_in(family, **kind.traits, **_alternatives(kind, ""))


def _alternatives(kind: Positive, prefix: str) -> dict[str, str | None]:
    return {
        "wider": None if kind.name == "gengamma" else f"{prefix}gengamma",
        "keeps_mean": None if kind.name == "gamma" else f"{prefix}gamma",
    }


def _poisson_link(eta: Any, effort: Any, xp: Any) -> tuple[Any, Any, Any]:
    """log p, log(1 − p), and the log of the mean positive catch per effort."""
    groups = effort * xp.exp(eta[0])
    log_p = xp.log(-xp.expm1(-groups))
    return log_p, -groups, eta[0] + eta[1] - log_p


def _logit_link(eta: Any, effort: Any, xp: Any) -> tuple[Any, Any, Any]:
    log_p = -xp.logaddexp(0.0, -eta[0])
    return log_p, log_p - eta[0], eta[1]


def needs_zeros(instead: str) -> Callable[[np.ndarray, np.ndarray], str | None]:
    reason = "no row is a zero, so the probability cannot be estimated. Add the rows that found nothing"
    return lambda y, effort: f"{reason}, or use {instead}" if y.all() else None


def delta(kind: Positive, link: str) -> Family:
    parts = _poisson_link if link == "poisson" else _logit_link

    def log_density(y: Array, eta: Any, effort: Array, **values: Array) -> Array:
        log_p, log_absent, log_mean = parts(eta, effort, jnp)
        # Zeros take a harmless value in the branch that is not chosen, whose NaN would reach the gradient.
        present = log_p + kind.kernel(
            jnp.where(y > 0, y / effort, 1.0), jnp.where(y > 0, log_mean, 0.0), **values
        )
        return jnp.where(y > 0, present, log_absent)

    def log_constant(y: Array, effort: Array, **values: Array) -> Array:
        return jnp.where(y > 0, kind.constant(jnp.where(y > 0, y, 1.0), **values), 0.0)

    def mean(eta: Any, **values: Array) -> Array:
        return jnp.exp(eta[0] + eta[1]) if link == "poisson" else jax.nn.sigmoid(eta[0]) * jnp.exp(eta[1])

    def cdf(y: Any, eta: Any, effort: Any, **values: Any) -> Any:
        log_p, log_absent, log_mean = parts(eta, effort, np)
        return np.exp(log_absent) + np.exp(log_p) * kind.cdf(y / effort, log_mean, **values)

    def sample(rng: np.random.Generator, eta: Any, effort: Any, **values: Any) -> Any:
        log_p, _, log_mean = parts(eta, effort, np)
        return (rng.random(np.shape(log_p)) < np.exp(log_p)) * effort * kind.sample(rng, log_mean, **values)

    family = Family(
        f"delta_{kind.name}",
        log_density=log_density,
        log_constant=log_constant,
        mean=mean,
        cdf=cdf,
        sample=sample,
        parameters=kind.parameters,
        predictors=2,
        link=link,
        support="non-negative",
    )
    unfit = {"unfit": needs_zeros(f"the family {kind.name!r}")} if link == "logit" else {}
    return built_in(family, hurdle=True, **unfit, **kind.traits, **_alternatives(kind, "delta_"))
