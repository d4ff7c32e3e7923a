"""The inner problem: the mode of the random effects, for given fixed effects.

A factorisation costs as much as ten or twenty solves, so the last one serves as a preconditioner for
as long as it works, with Anderson acceleration. Most evaluations then factor once, at the mode.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.laplace.compiling import Compiled
from vastpy.laplace.problem import Problem, hessian_values, joint_and_slope

MEMORY = 6
_MOST_FACTORISATIONS = 80
_TIGHTEST, _LOOSEST = 1e-17, 1e-5


@dataclass(frozen=True)
class Mode:
    u: Array
    joint: float
    slope: Array  # what is left of the gradient in u
    newton: Array  # H⁻¹ slope
    factor: Any
    log_det: float


@dataclass(frozen=True)
class _Point:
    u: Array
    joint: float
    slope: Array


def find_mode(problem: Problem, prepared: Any, u: Array, factor: Any = None) -> Mode | None:
    """Start from `u` and, if there is one, an earlier factorisation. None if no mode is found."""

    def at(u: Array) -> _Point:
        joint, slope = joint_and_slope(problem.density, u, prepared)
        return _Point(u, float(joint), slope)

    point = at(u)
    if not np.isfinite(point.joint):
        return None
    tolerance = _TIGHTEST * 1e3
    if factor is not None:
        newton = problem.solver.solve(factor, point.slope)
        # Tiny moves of the fixed effects are finite differences, which need the mode most exactly.
        tolerance = float(np.clip(1e-7 * float(dot(newton, point.slope)), _TIGHTEST, _LOOSEST))
        point = _iterate(problem, at, point, factor, newton, tolerance)

    previous = np.inf
    for _ in range(_MOST_FACTORISATIONS):
        factor = None  # frees the last one first
        factor, log_det, exact = _factor(problem, point.u, prepared)
        if not np.isfinite(log_det):
            return None
        newton = problem.solver.solve(factor, point.slope)
        decrement = float(dot(newton, point.slope))
        at_rounding_floor = previous / 2 < decrement < 1e-9
        if decrement < 100 * tolerance or at_rounding_floor:
            return Mode(point.u, point.joint, point.slope, newton, factor, log_det) if exact else None
        previous = decrement
        moved = _iterate(problem, at, point, factor, newton, tolerance)
        if moved is point and decrement > 1e-9:
            return None
        point = moved
    return None


def _factor(problem: Problem, u: Array, prepared: Any) -> tuple[Any, float, bool]:
    """Far from the mode the exact Hessian can be indefinite; a convex one then gives the direction."""
    for convexify in (np.False_, np.True_):
        factor, log_det = problem.solver.factor(hessian_values(problem.density, u, prepared, convexify)[0])
        if np.isfinite(float(log_det)):
            break
    return factor, float(log_det), not convexify


def _iterate(
    problem: Problem, at: Any, point: _Point, factor: Any, newton: Array, tolerance: float
) -> _Point:
    """Take steps with one factorisation while they converge quickly."""
    history = jax.device_put(np.zeros((3, MEMORY, problem.n_random)))
    first = np.inf
    for step in range(40):
        history, products = remember(history, np.int32(step % MEMORY), point.u, point.slope, newton)
        products = np.asarray(products)
        decrement = products[step % MEMORY, step % MEMORY]
        first = decrement if step == 0 else first
        if not tolerance < decrement <= first * 0.4 ** max(step - 2, 0) * 4:
            break
        used = min(step + 1, MEMORY)
        trial = at(combine(history, _mixture(products, used), np.float64(1.0)))
        noise = max(1e-12 * max(abs(point.joint), 1e3), problem.noise * (decrement < 10 * problem.noise))
        if not trial.joint <= point.joint + noise:
            return point if step else _backtrack(at, point, history, decrement)
        point = trial
        newton = problem.solver.solve(factor, point.slope)
    return point


def _backtrack(at: Any, point: _Point, history: Array, decrement: float) -> _Point:
    for length in 0.4 ** np.arange(1, 25):
        trial = at(combine(history, np.eye(MEMORY)[0], length))
        if trial.joint < point.joint - 1e-4 * length * decrement:
            return trial
    return point


def _mixture(products: np.ndarray, used: int) -> np.ndarray:
    """The weights, summing to 1, of the recent points whose mixed gradient is smallest."""
    scale = 1 / np.sqrt(np.maximum(np.diag(products)[:used], 1e-300))
    scaled = products[:used, :used] * np.outer(scale, scale) + 1e-10 * np.eye(used)
    weights = scale * np.linalg.solve(scaled, scale)
    return np.pad(weights / weights.sum(), (0, MEMORY - used))


def warm_search(u: np.ndarray) -> None:
    history = np.zeros((3, MEMORY, len(u)))
    dot.warm(u, u)
    remember.warm(history, np.int32(0), u, u, u)
    combine.warm(history, np.zeros(MEMORY), np.float64(1.0))


@Compiled
def remember(history: Array, place: Array, u: Array, slope: Array, newton: Array) -> tuple[Array, Array]:
    history = jax.lax.dynamic_update_index_in_dim(history, jnp.stack([u, slope, newton]), place, axis=1)
    return history, history[1] @ history[2].T


@Compiled
def combine(history: Array, weights: Array, length: Array) -> Array:
    return weights @ (history[0] - length * history[2])


@Compiled
def dot(first: Array, second: Array) -> Array:
    return first @ second
