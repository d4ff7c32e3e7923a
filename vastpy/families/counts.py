"""Families for counts: three distributions, each plain, truncated, as a hurdle, or with extra zeros."""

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
from vastpy.families.positive import needs_zeros
from vastpy.families.special import log_rising
from vastpy.families.traits import Advice, Refusal, below, either


@dataclass(frozen=True)
class Counts:
    """A distribution of counts with the mean effort × exp(eta). Each function takes its parameters."""

    name: str
    kernel: Callable[..., Array]  # (y, eta, effort): the part of the log probability that depends on eta
    constant: Callable[..., Array]  # (y, effort): the rest, which is 0 at y = 0
    survival: Callable[..., Any]  # (y, mean): P(Y > y), exact even when it is tiny
    sample: Callable[..., Any]  # (rng, mean)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    like_poisson: Callable[[float, np.ndarray], bool] | None = None  # from the dispersion and the counts

    def alternatives(self, prefix: str = "") -> dict[str, str | None]:
        """The traits that name other families, for the same form of this distribution."""
        is_quadratic = self.name == "negative_binomial"
        other = f"{prefix}negative_binomial{'_linear' if is_quadratic else ''}"
        if is_quadratic:
            return {"wider": None if prefix else "zero_inflated_negative_binomial", "other_variance": other}
        return {"wider": other, "other_variance": other}

    def advice(self, prefix: str = "") -> dict[str, Advice]:
        like_poisson = self.like_poisson
        if like_poisson is None:
            return {}

        def check(value: float, y: np.ndarray) -> str | None:
            note = f'the counts are not overdispersed. Try family = "{prefix}poisson"'
            return f"is {'unbounded' if value > 1 else 'at zero'}: {note}" if like_poisson(value, y) else None

        return {"dispersion": check}


POISSON = Counts(
    "poisson",
    kernel=lambda y, eta, effort: y * eta - effort * jnp.exp(eta),
    constant=lambda y, effort: y * jnp.log(effort) - lgamma(y + 1),
    survival=special.pdtrc,
    sample=lambda rng, mean: rng.poisson(mean),
)

NEGATIVE_BINOMIAL = Counts(
    "negative_binomial",
    kernel=lambda y, eta, effort, dispersion: (
        y * eta - (y + dispersion) * jnp.log1p(effort * jnp.exp(eta) / dispersion)
    ),
    constant=lambda y, effort, dispersion: log_rising(y, dispersion) - lgamma(y + 1) + y * jnp.log(effort),
    survival=lambda y, mean, dispersion: special.betainc(y + 1, dispersion, mean / (mean + dispersion)),
    sample=lambda rng, mean, dispersion: rng.poisson(rng.gamma(dispersion, mean / dispersion)),
    parameters={"dispersion": Parameter()},
    like_poisson=lambda value, y: value > 1e3 * max(y.mean(), 1.0),
)


def _linear_kernel(y: Array, eta: Array, effort: Array, dispersion: Array) -> Array:
    size = effort * jnp.exp(eta) / dispersion
    # At y = 0 the rising product is exactly 1. Rounding in it would swamp a tiny chance of more.
    return y * eta + jnp.where(y > 0, log_rising(y, size), 0.0) - size * jnp.log1p(dispersion)


NEGATIVE_BINOMIAL_LINEAR = Counts(
    "negative_binomial_linear",
    kernel=_linear_kernel,
    constant=lambda y, effort, dispersion: y * (jnp.log(effort) - jnp.log1p(dispersion)) - lgamma(y + 1),
    survival=lambda y, mean, dispersion: special.betainc(
        y + 1, mean / dispersion, dispersion / (1 + dispersion)
    ),
    sample=lambda rng, mean, dispersion: rng.poisson(rng.gamma(mean / dispersion, dispersion)),
    parameters={"dispersion": Parameter()},
    like_poisson=lambda value, y: value < 1e-3,
)


def plain(kind: Counts) -> Family:
    family = Family(
        kind.name,
        log_density=kind.kernel,
        log_constant=kind.constant,
        mean=lambda eta, **values: jnp.exp(eta),
        cdf=lambda y, eta, effort, **values: 1 - kind.survival(y, effort * np.exp(eta), **values),
        sample=lambda rng, eta, effort, **values: kind.sample(rng, effort * np.exp(eta), **values),
        parameters=kind.parameters,
        support="count",
    )
    return built_in(family, advice=kind.advice(), **kind.alternatives())


def _only_ones(y: np.ndarray, effort: np.ndarray) -> str | None:
    reason = (
        "no count is above 1, so their mean cannot be estimated. For presence and absence, use the family"
    )
    return None if y.max() > 1 else f"{reason} 'binomial' or 'presence'"


def _truncated_advice(kind: Counts, prefix: str) -> dict[str, Advice]:
    advice = kind.advice(prefix)
    if kind is NEGATIVE_BINOMIAL:
        note = (
            "is at zero: the counts follow a logarithmic series, which leaves the level of the coefficients "
            "open, though not the predictions. Fix it at a small value, such as 0.01"
        )
        advice["dispersion"] = either(advice["dispersion"], below(1e-3, note))
    return advice


def truncated(kind: Counts) -> Family:
    def log_any(eta: Array, effort: Any, **values: Array) -> Array:
        return jnp.log(-jnp.expm1(kind.kernel(0.0, eta, effort, **values)))

    def row_mean(eta: Array, effort: Any, **values: Array) -> Array:
        return effort * jnp.exp(eta - log_any(eta, effort, **values))

    def survival(y: Any, eta: Any, effort: Any, **values: Any) -> Any:
        mean = effort * np.exp(eta)
        return kind.survival(y, mean, **values) / kind.survival(0, mean, **values)

    def sample(rng: np.random.Generator, eta: Any, effort: Any, **values: Any) -> Any:
        return _first_below(lambda y: survival(y, eta, effort, **values), 1 - rng.random(np.shape(eta)))

    family = Family(
        f"truncated_{kind.name}",
        log_density=lambda y, eta, effort, **values: (
            kind.kernel(y, eta, effort, **values) - log_any(eta, effort, **values)
        ),
        log_constant=kind.constant,
        mean=lambda eta, **values: row_mean(eta, 1.0, **values),
        cdf=lambda y, eta, effort, **values: 1 - survival(y, eta, effort, **values),
        sample=sample,
        parameters=kind.parameters,
        support="count",
    )
    remedy = f"If zeros could be recorded, use the family {kind.name!r} or 'delta_{family.name}'"
    return built_in(
        family,
        truncated=True,
        row_mean=row_mean,
        refusals=(Refusal(lambda y, effort: y == 0, "zeros", remedy),),
        unfit=_only_ones,
        advice=_truncated_advice(kind, "truncated_"),
        **kind.alternatives("truncated_"),
    )


def _first_below(survival: Callable[[np.ndarray], np.ndarray], level: np.ndarray) -> np.ndarray:
    """The smallest count from 1 whose survival is at most `level`. Redrawing zeros might never end."""
    low, high = np.zeros(level.shape), np.ones(level.shape)
    while (short := (survival(high) > level) & (high < 2.0**52)).any():
        low, high = np.where(short, high, low), np.where(short, 2 * high, high)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        short = (survival(middle) > level) & (middle < high)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high.astype(np.int64)


def hurdle(kind: Counts) -> Family:
    some: Any = truncated(kind)

    def log_density(y: Array, eta: Any, effort: Array, **values: Array) -> Array:
        # Zeros take a harmless value in the branch that is not chosen, whose NaN would reach the gradient.
        count = some.log_density(jnp.maximum(y, 1.0), jnp.where(y > 0, eta[1], 0.0), effort, **values)
        return jnp.where(y > 0, eta[0] + count, 0.0) - jnp.logaddexp(0.0, eta[0])

    def cdf(y: Any, eta: Any, effort: Any, **values: Any) -> Any:
        return special.expit(-eta[0]) + special.expit(eta[0]) * some.cdf(y, eta[1], effort, **values)

    def sample(rng: np.random.Generator, eta: Any, effort: Any, **values: Any) -> Any:
        found = rng.random(np.shape(eta[0])) < special.expit(eta[0])
        return found * some.sample(rng, eta[1], effort, **values)

    family = Family(
        f"delta_{some.name}",
        log_density=log_density,
        log_constant=kind.constant,
        mean=lambda eta, **values: jax.nn.sigmoid(eta[0]) * some.mean(eta[1], **values),
        cdf=cdf,
        sample=sample,
        parameters=kind.parameters,
        predictors=2,
        link="logit",
        support="count",
    )
    no_zeros = needs_zeros(f"the family {some.name!r}")
    return built_in(
        family,
        hurdle=True,
        truncated=True,
        without_effort=(
            "Its mean is not proportional to effort, so it would give no density. Use the family "
            f"'zero_inflated_{kind.name}'; or, to predict the count of a standard sample, set "
            'catchability2 = "offset(log(effort / 0.05))" with your own column and standard effort'
        ),
        unfit=lambda y, effort: no_zeros(y, effort) or _only_ones(y, effort),
        advice=_truncated_advice(kind, "delta_truncated_"),
        **kind.alternatives("delta_truncated_"),
    )


def zero_inflated(kind: Counts) -> Family:
    counts: Any = plain(kind)

    def log_density(y: Array, eta: Array, effort: Array, inflation: Array, **values: Array) -> Array:
        counted = jnp.log1p(-inflation) + kind.kernel(y, eta, effort, **values)
        return jnp.where(y > 0, counted, jnp.logaddexp(jnp.log(inflation), counted))

    def sample(rng: np.random.Generator, eta: Any, effort: Any, inflation: float, **values: Any) -> Any:
        return (rng.random(np.shape(eta)) >= inflation) * counts.sample(rng, eta, effort, **values)

    family = Family(
        f"zero_inflated_{kind.name}",
        log_density=log_density,
        log_constant=lambda y, effort, inflation, **values: kind.constant(y, effort, **values),
        mean=lambda eta, inflation, **values: (1 - inflation) * jnp.exp(eta),
        cdf=lambda y, eta, effort, inflation, **values: (
            inflation + (1 - inflation) * counts.cdf(y, eta, effort, **values)
        ),
        sample=sample,
        parameters={**kind.parameters, "inflation": Parameter(0.2, upper=1.0)},
        support="count",
    )
    no_excess = below(1e-4, f'is at zero: there are no extra zeros. Try family = "{kind.name}"')
    return built_in(
        family,
        unfit=_only_ones,
        start=lambda y, spread, fixed: {"inflation": max(float(np.mean(y == 0)) / 2, 0.01)},
        advice=kind.advice("zero_inflated_") | {"inflation": no_excess},
        **kind.alternatives("zero_inflated_"),
    )
