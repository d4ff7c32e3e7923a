"""The cohort model's maximum likelihood and posterior."""

import logging
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from vastpy.errors import FitError, listed
from vastpy.laplace import judging, nuts
from vastpy.laplace.delta import Z95
from vastpy.laplace.nuts import Sampling, soft_bound, value_and_gradient
from vastpy.laplace.optimiser import Optimum, minimise
from vastpy.notes import Note, failure, warning
from vastpy.population.cohorts import kalman
from vastpy.population.cohorts.model import Model

_STARTS = 5
_UNDETERMINED = 10  # a standard error, in typical sizes of its parameter


@dataclass(frozen=True)
class Estimate:
    parameters: pd.DataFrame
    points: np.ndarray  # the draws, or the one point of maximum likelihood
    covariance: np.ndarray
    converged: bool
    diagnostics: dict[str, float]
    notes: list[Note]


def estimate(model: Model, sampling: Sampling | None) -> Estimate:
    with threadpool_limits(1):
        return _maximum_likelihood(model) if sampling is None else _posterior(model, sampling)


def _best_of_starts(function: nuts.Potential, model: Model, scale: np.ndarray, unit: np.ndarray) -> Optimum:
    """Minimise function(x * scale) from several starts: state-space likelihoods can have several peaks."""
    data = jax.device_put(model.arrays)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = value_and_gradient(function)(x * scale, data)
        return float(value), np.asarray(gradient) * scale

    start, typical = np.array([(one.start, one.scale) for one in model.free]).T / unit
    generator, optima = np.random.default_rng(0), []
    for attempt in range(_STARTS):
        point = start + (attempt > 0) * typical * generator.uniform(-0.4, 0.4, len(start))
        if np.isfinite(objective(point)[0]):
            optima.append(minimise(objective, point, max_iterations=300, max_step=typical))
    if not optima:
        raise FitError(
            "The likelihood is not finite at any start. A series with no process error needs known errors."
        )
    lowest = min(optimum.value for optimum in optima)
    return max((one for one in optima if one.value < lowest + 1e-6), key=lambda one: one.converged)


def _maximum_likelihood(model: Model) -> Estimate:
    logging.getLogger("vastpy").info("Maximising the likelihood over %d parameters", len(model.free))
    scale = np.array([one.scale for one in model.free])
    optimum = _best_of_starts(kalman.nll, model, scale, scale)
    # SDs are free in sign, so that they can reach zero. Rho multiplies the same noise as sigma_N.
    names, signs = model.names, np.ones(len(scale))
    is_sd = np.array([one.symbol.startswith("sigma") for one in model.free])
    notes, converged = [], optimum.converged
    for place in np.flatnonzero(is_sd & (optimum.x < 0)):
        signs[place] = -1
        if (rho := names[place].replace("sigma_N", "rho")) != names[place]:
            if rho in names:
                signs[names.index(rho)] = -1
            elif model.fixed.get(rho, 0.0) != 0 and optimum.x[place] < -1e-4:
                converged = False
                notes.append(
                    failure(
                        "held_sign_opposed",
                        f"The data favour the opposite sign of the fixed {rho}.",
                        "Free it, or change its sign.",
                        rho,
                    )
                )
    point = optimum.x * scale * signs
    covariance = optimum.covariance * np.outer(scale * signs, scale * signs)
    se = np.sqrt(np.diag(covariance))
    at_zero = is_sd & (np.abs(optimum.x) < 1e-3)
    # On a curved ridge of equal likelihood, the last trace of gradient leaves a trace of false curvature.
    flat = ~(se < _UNDETERMINED * scale) & ~at_zero
    converged &= not flat.any()
    se[at_zero | flat] = np.nan
    lower = np.where(is_sd, np.maximum(point - Z95 * se, 0), point - Z95 * se)
    table = pd.DataFrame(
        {"parameter": names, "estimate": point, "se": se, "lower": lower, "upper": point + Z95 * se}
    )
    if at_zero.any():
        notes.append(
            Note(
                "sd_at_zero",
                f"Estimated at zero: {listed(table['parameter'][at_zero], 12)}. The other intervals take "
                "that as certain, and may be too narrow. The posterior does not.",
            )
        )
    if flat.any() or not optimum.converged:
        unknown = listed(table["parameter"][flat], 12)
        cause = f"the data do not determine {unknown}" if unknown else "no clear maximum was found"
        notes.append(
            failure(
                "not_converged",
                f"The fit did not converge: {cause}.",
                "Fix some effects at zero, assume the observation errors instead of estimating them, or "
                "sample the posterior.",
                unknown,
            )
        )
    figures = {
        "nll": optimum.value,
        "aic": 2 * optimum.value + 2 * len(names),
        "n_fixed": len(names),
        "max_gradient": optimum.max_gradient,
    }
    covariance[np.isnan(se)] = covariance[:, np.isnan(se)] = np.nan
    return Estimate(table, point[None], covariance, converged, figures, notes)


def _potential(x: jax.Array, data: kalman.Arrays) -> jax.Array:
    """With uniform priors, the posterior is the likelihood times the Jacobian of the limits."""
    values, log_jacobian = soft_bound(x, data.lower, data.upper, data.unit)
    return kalman.nll(values, data) - log_jacobian


def _posterior(model: Model, plan: Sampling) -> Estimate:
    nuts.require_sampler()
    data, names = model.arrays, model.names
    mode = _best_of_starts(_potential, model, np.ones(len(names)), data.unit)
    curvature, axes = np.linalg.eigh(np.nan_to_num(mode.hessian))
    root = axes / np.sqrt(np.maximum(np.abs(curvature), 1e-2))
    chains = nuts.sample(_potential, data, mode.x, root, plan)
    draws = np.asarray(soft_bound(chains.draws, data.lower, data.upper, data.unit)[0])
    checks = judging.diagnose(names, draws)
    converged, notes, figures = judging.judge(checks, chains)
    table = judging.summarise(names, draws).merge(checks, on="parameter")
    # A normal posterior that a limit does not touch has its 95% interval well inside that limit.
    is_sd = table["parameter"].str.startswith("sigma")
    margin = 0.25 * table["se"]
    pressed = (table["upper"] > data.upper - margin) | (
        (table["lower"] < data.lower + margin) & ~(is_sd & (data.lower == 0))
    )
    if pressed.any():
        notes.append(
            warning(
                "prior_limit_reached",
                "The limits of the uniform priors cut off the posterior of "
                f"{listed(table['parameter'][pressed], 12)}.",
                "Widen the prior limits to see what the data alone say.",
            )
        )
    points = draws.reshape(-1, len(names))
    return Estimate(table, points, np.atleast_2d(np.cov(points.T)), converged, figures, notes)
