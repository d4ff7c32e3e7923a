"""The built-in families. `docs/model.md` gives their definitions."""

from collections.abc import Iterable
from importlib.metadata import entry_points
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import lgamma
from scipy import special

from vastpy.errors import InputError, suggest
from vastpy.families.family import Family, Parameter, check_functions
from vastpy.families.tweedie import TWEEDIE

_SIGMA = {"sigma": Parameter()}
_HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)


class _Lognormal:
    """Positive values, given the log of their mean."""

    name = "lognormal"

    @staticmethod
    def kernel(y: Array, log_mean: Array, sigma: Array) -> Array:
        return -0.5 * jnp.square((jnp.log(y) - log_mean) / sigma + sigma / 2)

    @staticmethod
    def constant(y: Array, sigma: Array) -> Array:
        return -jnp.log(y * sigma) - _HALF_LOG_2PI

    @staticmethod
    def cdf(y: Any, log_mean: Any, sigma: Any) -> Any:
        with np.errstate(divide="ignore"):
            return special.ndtr((np.log(y) - log_mean) / sigma + sigma / 2)

    @staticmethod
    def sample(rng: np.random.Generator, log_mean: Any, sigma: Any) -> Any:
        return rng.lognormal(log_mean - sigma**2 / 2, sigma)


class _Gamma:
    name = "gamma"

    @staticmethod
    def kernel(y: Array, log_mean: Array, sigma: Array) -> Array:
        log_ratio = jnp.log(y) - log_mean
        return (log_ratio - jnp.exp(log_ratio)) / jnp.square(sigma)

    @staticmethod
    def constant(y: Array, sigma: Array) -> Array:
        shape = 1 / jnp.square(sigma)
        return shape * jnp.log(shape) - lgamma(shape) - jnp.log(y)

    @staticmethod
    def cdf(y: Any, log_mean: Any, sigma: Any) -> Any:
        return special.gammainc(sigma**-2, y * np.exp(-log_mean) / sigma**2)

    @staticmethod
    def sample(rng: np.random.Generator, log_mean: Any, sigma: Any) -> Any:
        # A very skewed gamma can underflow, and a zero would mean "not caught".
        return np.maximum(rng.gamma(sigma**-2, np.exp(log_mean) * sigma**2), np.finfo(float).tiny)


def _positive(kind: Any) -> Family:
    return Family(
        kind.name,
        log_density=lambda y, eta, effort, sigma: kind.kernel(y / effort, eta, sigma),
        log_constant=lambda y, effort, sigma: kind.constant(y, sigma),
        mean=lambda eta, sigma: jnp.exp(eta),
        cdf=lambda y, eta, effort, sigma: kind.cdf(y / effort, eta, sigma),
        sample=lambda rng, eta, effort, sigma: effort * kind.sample(rng, eta, sigma),
        parameters=_SIGMA,
        support="positive",
    )


def _poisson_link(eta: Any, effort: Any, xp: Any) -> tuple[Any, Any, Any]:
    """log p, log(1 − p), and the log of the mean positive catch per effort."""
    groups = effort * xp.exp(eta[0])
    log_p = xp.log(-xp.expm1(-groups))
    return log_p, -groups, eta[0] + eta[1] - log_p


def _logit_link(eta: Any, effort: Any, xp: Any) -> tuple[Any, Any, Any]:
    log_p = -xp.logaddexp(0.0, -eta[0])
    return log_p, log_p - eta[0], eta[1]


def _delta(kind: Any, link: str) -> Family:
    parts = _poisson_link if link == "poisson" else _logit_link

    def log_density(y: Array, eta: Any, effort: Array, sigma: Array) -> Array:
        log_p, log_absent, log_mean = parts(eta, effort, jnp)
        # Zeros take a harmless value in the branch that is not chosen, whose NaN would reach the gradient.
        present = log_p + kind.kernel(
            jnp.where(y > 0, y / effort, 1.0), jnp.where(y > 0, log_mean, 0.0), sigma
        )
        return jnp.where(y > 0, present, log_absent)

    def log_constant(y: Array, effort: Array, sigma: Array) -> Array:
        return jnp.where(y > 0, kind.constant(jnp.where(y > 0, y, 1.0), sigma), 0.0)

    def mean(eta: Any, sigma: Array) -> Array:
        return jnp.exp(eta[0] + eta[1]) if link == "poisson" else jax.nn.sigmoid(eta[0]) * jnp.exp(eta[1])

    def cdf(y: Any, eta: Any, effort: Any, sigma: float) -> Any:
        log_p, log_absent, log_mean = parts(eta, effort, np)
        return np.exp(log_absent) + np.exp(log_p) * kind.cdf(y / effort, log_mean, sigma)

    def sample(rng: np.random.Generator, eta: Any, effort: Any, sigma: float) -> Any:
        log_p, _, log_mean = parts(eta, effort, np)
        return (rng.random(np.shape(log_p)) < np.exp(log_p)) * effort * kind.sample(rng, log_mean, sigma)

    return Family(
        f"delta_{kind.name}",
        log_density=log_density,
        log_constant=log_constant,
        mean=mean,
        cdf=cdf,
        sample=sample,
        parameters=_SIGMA,
        predictors=2,
        link=link,
        support="non-negative",
    )


_GAUSSIAN = Family(
    "gaussian",
    log_density=lambda y, eta, effort, sigma: -0.5 * jnp.square((y - eta) / sigma),
    log_constant=lambda y, effort, sigma: -jnp.log(sigma) - _HALF_LOG_2PI,
    mean=lambda eta, sigma: eta,
    cdf=lambda y, eta, effort, sigma: special.ndtr((y - eta) / sigma),
    sample=lambda rng, eta, effort, sigma: rng.normal(eta, sigma),
    parameters=_SIGMA,
    link="identity",
)

_POISSON = Family(
    "poisson",
    log_density=lambda y, eta, effort: y * eta - effort * jnp.exp(eta),
    log_constant=lambda y, effort: y * jnp.log(effort) - lgamma(y + 1),
    mean=jnp.exp,
    cdf=lambda y, eta, effort: special.pdtr(y, effort * np.exp(eta)),
    sample=lambda rng, eta, effort: rng.poisson(effort * np.exp(eta)),
    support="count",
)


def _log_rising(y: Array, size: Array) -> Array:
    """log Γ(size + y) − log Γ(size) − y log(size).

    Counts that are not overdispersed send the size to infinity, where that difference is lost in
    rounding and the optimiser would stall. Stirling's series keeps it.
    """
    direct = lgamma(size + y) - lgamma(size) - y * jnp.log(size)
    stirling = (size + y - 0.5) * jnp.log1p(y / size) - y + (1 / (size + y) - 1 / size) / 12
    return jnp.where(size > 1e3, stirling, direct)


_NEGATIVE_BINOMIAL = Family(
    "negative_binomial",
    log_density=lambda y, eta, effort, dispersion: (
        y * eta - (y + dispersion) * jnp.log1p(effort * jnp.exp(eta) / dispersion)
    ),
    log_constant=lambda y, effort, dispersion: (
        _log_rising(y, dispersion) - lgamma(y + 1) + y * jnp.log(effort)
    ),
    mean=lambda eta, dispersion: jnp.exp(eta),
    cdf=lambda y, eta, effort, dispersion: special.betaincc(
        y + 1, dispersion, special.expit(eta + np.log(effort / dispersion))
    ),
    sample=lambda rng, eta, effort, dispersion: rng.poisson(
        rng.gamma(dispersion, effort * np.exp(eta) / dispersion)
    ),
    parameters={"dispersion": Parameter()},
    support="count",
)

_BINOMIAL = Family(
    "binomial",
    log_density=lambda y, eta, effort: y * eta - effort * jnp.logaddexp(0.0, eta),
    log_constant=lambda y, effort: lgamma(effort + 1) - lgamma(y + 1) - lgamma(effort - y + 1),
    mean=jax.nn.sigmoid,
    cdf=lambda y, eta, effort: special.bdtr(y, effort.astype(int), special.expit(eta)),
    sample=lambda rng, eta, effort: rng.binomial(effort.astype(int), special.expit(eta)),
    link="logit",
    support="successes",
)

# Where a name has two links, the first is the default.
BUILT_IN = (
    _GAUSSIAN,
    _positive(_Lognormal),
    _positive(_Gamma),
    _POISSON,
    _NEGATIVE_BINOMIAL,
    _BINOMIAL,
    TWEEDIE,
    *(_delta(kind, link) for kind in (_Lognormal, _Gamma) for link in ("logit", "poisson")),
)


def find_family(name: str, link: str | None = None, own: Iterable[Family] = ()) -> Family:
    """A family by name: the user's `own`, a built-in one, or one that an installed package offers."""
    own = list(own)
    named = (
        [family for family in own if family.name == name]
        or [family for family in BUILT_IN if family.name == name]
        or [_installed(name, [family.name for family in (*own, *BUILT_IN)])]
    )
    for family in named:
        if link in (None, family.link):
            if family not in BUILT_IN:
                check_functions(family)
            return family
    links = " or ".join(repr(family.link) for family in named)
    raise InputError(f"The family {name!r} takes link = {links}, not {link!r}.")


def _installed(name: str, others: list[str]) -> Family:
    offered = entry_points(group="vastpy.families")
    if name not in offered.names:
        raise InputError(
            f"There is no family {name!r}. {suggest(name, [*others, *offered.names])} "
            "Pass a family of your own as families=[...]."
        )
    family = offered[name].load()
    # A saved fit finds its family again by the family's own name.
    if not isinstance(family, Family) or family.name != name:
        raise InputError(
            f"The entry point {name} = {offered[name].value} must be a vastpy.Family called {name!r}."
        )
    return family


def scale_parameter(family: Family) -> str | None:
    """The parameter whose log a dispersion formula acts on."""
    positive = [key for key, one in family.parameters.items() if (one.lower, one.upper) == (0, np.inf)]
    return next((key for key in ("sigma", "dispersion") if key in positive), None)


def boundary_advice(family: Family, key: str, value: float, y: np.ndarray) -> str | None:
    """What follows a parameter's name in the note that it is at a boundary."""
    if family not in BUILT_IN:
        return None
    if family.name == "negative_binomial" and value > 1e3 * max(y.mean(), 1.0):
        return 'is unbounded: the counts are not overdispersed. Try family = "poisson"'
    if key == "power" and not 1.001 < value < 1.999:
        return f'is at {value:.0f}. Try family = "{"poisson" if value < 1.5 else "gamma"}"'
    if key == "sigma" and value < 1e-3 * (y.std() if family.link == "identity" else 1.0):
        return "is at zero: the fields pass through every sample. Try fewer knots"
    return None
