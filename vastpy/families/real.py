"""Families for values of either sign, whose predictor is their mean."""

import jax.numpy as jnp
import numpy as np
from scipy import special

from vastpy.families.family import Family, Parameter, built_in
from vastpy.families.positive import NO_NOISE
from vastpy.families.special import HALF_LOG_2PI, log_rising
from vastpy.families.traits import above, below, either

_DIVIDE = "Divide the value by it, and remove effort"


def _no_noise(value: float, y: np.ndarray) -> str | None:
    return NO_NOISE if value < 1e-3 * y.std() else None


def _no_noise_but_outliers(value: float, y: np.ndarray) -> str | None:
    return NO_NOISE if value < 1e-3 * np.median(np.abs(y - np.median(y))) else None


GAUSSIAN = built_in(
    Family(
        "gaussian",
        log_density=lambda y, eta, effort, sigma: -0.5 * jnp.square((y - eta) / sigma),
        log_constant=lambda y, effort, sigma: -jnp.log(sigma) - HALF_LOG_2PI,
        mean=lambda eta, sigma: eta,
        cdf=lambda y, eta, effort, sigma: special.ndtr((y - eta) / sigma),
        sample=lambda rng, eta, effort, sigma: rng.normal(eta, sigma),
        parameters={"sigma": Parameter()},
        link="identity",
    ),
    without_effort=_DIVIDE,
    start=lambda y, spread, fixed: {"sigma": 0.7 * spread},
    advice={"sigma": _no_noise},
    wider="student",
)

STUDENT = built_in(
    Family(
        "student",
        log_density=lambda y, eta, effort, sigma, df: (
            -(df + 1) / 2 * jnp.log1p(jnp.square((y - eta) / sigma) / df)
        ),
        log_constant=lambda y, effort, sigma, df: log_rising(0.5, df / 2) - jnp.log(sigma) - HALF_LOG_2PI,
        mean=lambda eta, sigma, df: eta,
        cdf=lambda y, eta, effort, sigma, df: special.stdtr(df, (y - eta) / sigma),
        sample=lambda rng, eta, effort, sigma, df: eta + sigma * rng.standard_t(df, np.shape(eta)),
        parameters={"sigma": Parameter(), "df": Parameter(5.0, lower=1.0)},
        link="identity",
    ),
    heavy_tails=True,
    keeps_mean="gaussian",
    without_effort=_DIVIDE,
    # With a wide scale most rows start where their log density is concave.
    start=lambda y, spread, fixed: {"sigma": spread},
    advice={
        "sigma": _no_noise_but_outliers,
        "df": either(
            above(1e3, 'is unbounded: the tails are no heavier than normal. Try family = "gaussian"'),
            below(1.001, "is at 1: the tails are too heavy to have a mean. Check the most extreme values"),
        ),
    },
)
