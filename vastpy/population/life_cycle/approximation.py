"""A Gaussian approximation of the posterior, by Laplace's method.

The joint density has no useful mode: it grows without limit as a standard deviation shrinks. So the
standard deviations take the mode of their marginal posterior, with all else integrated out.
"""

import logging
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_limits

from vastpy.errors import FitError
from vastpy.laplace.nuts import value_and_gradient
from vastpy.laplace.optimiser import minimise
from vastpy.population.life_cycle import model
from vastpy.population.life_cycle.model import Arrays, potential

_CURVATURE_STEP = 5e-3  # in posterior standard deviations
_INNER_TOLERANCE = 1e-9  # likewise


@dataclass(frozen=True)
class Approximation:
    centre: np.ndarray
    root: np.ndarray  # of the covariance
    converged: bool
    max_gradient: float


@dataclass(frozen=True)
class _Conditional:
    """The normal approximation of everything else, given the standard deviations."""

    x: np.ndarray
    marginal: float
    root: np.ndarray
    slope: np.ndarray  # of the mode, on the standard deviations


def approximate(data: Arrays) -> Approximation:
    logging.getLogger("vastpy").info(
        "Finding the posterior mode of %d parameters and states", data.shape.size
    )
    data = jax.device_put(data)
    sds, size = data.shape.sds, data.shape.size
    # The matrices are too small for threads to pay.
    with threadpool_limits(1):
        first = _conditional(_start(data), data)
        if first is None:
            raise FitError(
                "The life-cycle model has no mode near its starting values. Check that the catches are in "
                "numbers, and that the fecundity and stage mortalities suit the stock and the unit of weight."
            )
        best = first

        def at(outer: np.ndarray) -> _Conditional | None:
            predicted = best.x[sds:] + best.slope @ (outer - best.x[:sds])
            near = np.abs(outer - best.x[:sds]).max() < 1
            return _conditional(np.append(outer, predicted if near else best.x[sds:]), data, best.root)

        def marginal(outer: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            found = at(outer)
            if found is None:
                return np.inf, np.zeros(sds)
            best = found if found.marginal < best.marginal else best
            return found.marginal, _marginal_gradient(found, data)

        optimum = minimise(marginal, best.x[:sds], max_iterations=100, max_step=3.0)
        mode = at(optimum.x) or best
    curvature, axes = np.linalg.eigh(np.nan_to_num(optimum.hessian, posinf=0, neginf=0))
    outer_root = axes / np.sqrt(np.maximum(np.abs(curvature), 1e-2))
    root = np.block([[outer_root, np.zeros((sds, size - sds))], [mode.slope @ outer_root, mode.root]])
    return Approximation(mode.x, root, optimum.converged, optimum.max_gradient)


def _evaluate(x: np.ndarray, data: Arrays) -> tuple[float, np.ndarray]:
    value, gradient = value_and_gradient(potential)(x, data)
    return float(value), np.asarray(gradient)


_hessian = jax.jit(jax.hessian(potential))


def _marginal_gradient(at: _Conditional, data: Arrays) -> np.ndarray:
    """The log determinant's gradient is the sum of the gradient's second derivatives along the root."""
    sds = data.shape.sds
    gradient = _evaluate(at.x, data)[1]
    steps = _CURVATURE_STEP * np.pad(at.root.T, ((0, 0), (sds, 0)))
    bends = sum(_evaluate(at.x + step, data)[1] - gradient for step in np.concatenate([steps, -steps]))
    total = gradient + bends / (2 * _CURVATURE_STEP**2)
    return total[:sds] + at.slope.T @ total[sds:]


def _conditional(x: np.ndarray, data: Arrays, root: np.ndarray | None = None) -> _Conditional | None:
    """Damped Newton steps with the standard deviations held. `root` is from a nearby mode."""
    sds = data.shape.sds
    value, gradient = _evaluate(x, data)

    def step_with(root: np.ndarray) -> bool:
        nonlocal x, value, gradient
        trial = np.append(x[:sds], x[sds:] - root @ (gradient[sds:] @ root))
        trial_value, trial_gradient = _evaluate(trial, data)
        if improved := trial_value <= value + 1e-10:
            x, value, gradient = trial, trial_value, trial_gradient
        return improved

    def distance(root: np.ndarray) -> float:
        return float(np.linalg.norm(gradient[sds:] @ root))

    damping = 0.0
    for _ in range(200):
        # A gradient costs a hundredth of a Hessian, so an old Hessian is used while it makes headway.
        for _ in range(12):
            if root is None or distance(root) < _INNER_TOLERANCE / 10 or not step_with(root):
                break
        hessian = np.asarray(_hessian(x, data))
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            return None
        inner = hessian[sds:, sds:]
        root = _inverse_root(inner)
        if root is not None and distance(root) < _INNER_TOLERANCE:
            slope = -root @ (root.T @ hessian[sds:, :sds])
            return _Conditional(x, value - np.log(np.diag(root)).sum(), root, slope)
        while root is None or not step_with(root):
            damping = max(4 * damping, 1e-2)
            if damping > 1e12:
                return None
            root = _inverse_root(inner + damping * np.eye(len(inner)))
        damping /= 16
    return None


def _inverse_root(matrix: np.ndarray) -> np.ndarray | None:
    from scipy.linalg.lapack import dpotrf, dtrtri

    factor, failed = dpotrf(matrix)
    return None if failed else dtrtri(factor)[0]


def _start(data: Arrays) -> np.ndarray:
    """A stock of typical recruitment and moderate fishing, with errors wide enough to let it move."""
    blocks = data.shape.blocks
    x = np.zeros(data.shape.size)
    x[: data.shape.sds] = 0.5 / model.SD_UNIT
    x[blocks["sd_effort"]] = x[blocks["sd_year_effect"]] = 0.2 / model.SD_UNIT
    x[blocks["sd_spawning"]] = 1.0 / model.SD_UNIT
    x[blocks["m_zero_group"]] = x[blocks["m_juvenile"]] = x[blocks["loss"]] = 2.0
    log_f = min(np.log(0.4), float(data.log_max_first_f) - 0.5)
    x[blocks["selectivity"]] = log_f / model.SELECTIVITY_UNIT
    x[blocks["effort"]] = log_f
    x[blocks["recruits"]] = data.log_typical
    x[blocks["initial"]] = float(data.log_typical) - 0.4 * np.arange(1, data.shape.ages)
    x[blocks["log_recruits_per_ssb"]] = -np.log(jnp.mean(data.spawning_weight))
    return x
