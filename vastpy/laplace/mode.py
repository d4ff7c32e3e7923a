"""The inner problem: the mode of the random effects, for given fixed effects.

A factorisation costs as much as ten to fifty solves, so the last one serves as the preconditioner of L-BFGS
for as long as that is the cheaper way. Most evaluations then factor once, at the mode.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy import progress
from vastpy.laplace.compiling import Compiled
from vastpy.laplace.indexing import take
from vastpy.laplace.problem import Problem, hessian_values, joint_and_slope

MEMORY = 8
_MOST_FACTORISATIONS = 80
# Of the decrement gᵀH⁻¹g, which is the squared distance to the mode in standard deviations.
TIGHTEST, FROM_AFRESH, _LOOSEST, _FAR = 1e-17, 1e-14, 1e-5, 1.0


@dataclass(eq=False)
class Mode:
    problem: Problem
    psi: np.ndarray
    u: Array
    joint: float
    slope: Array  # what is left of the gradient in u
    newton: Array  # H⁻¹ slope
    decrement: float
    log_det: float
    kept: Any  # the factorisation, or None once it has made room for the next

    @property
    def factor(self) -> Any:
        if self.kept is None:
            self.kept = _factor(self.problem, self.u, self.problem.prepare(self.psi), near=True)[0]
        return self.kept


class Mixing(NamedTuple):
    """A sparse matrix whose row i has table[k, series[i]] in the column partners[k, i]."""

    partners: Any
    series: Any
    table: Any


@dataclass(frozen=True)
class _Point:
    u: Array
    joint: float
    slope: Array


def find_mode(problem: Problem, psi: np.ndarray, prepared: Any, start: Mode | np.ndarray) -> Mode | None:
    """From the mode at another ψ, or from any u. None if no mode is found."""

    def at(u: Array) -> _Point:
        joint, slope = joint_and_slope(problem.density, u, prepared)
        return _Point(u, float(joint), slope)

    point = at(start.u if isinstance(start, Mode) else jax.device_put(start))
    if not np.isfinite(point.joint):
        return None
    if isinstance(start, Mode):
        point, left, tolerance = _from_earlier(problem, at, point, start, psi)
        if problem.effort.one_factor:
            start.kept = None
        return _by_factoring(problem, psi, prepared, at, point, left, tolerance)
    with progress.task("Finding the random effects", shown=problem.effort.is_costly, logged=True) as task:
        return _by_factoring(
            problem, psi, prepared, at, point, 0.0 if start.any() else np.inf, FROM_AFRESH, task
        )


def _by_factoring(
    problem: Problem,
    psi: np.ndarray,
    prepared: Any,
    at: Callable[[Array], _Point],
    point: _Point,
    left: float,
    tolerance: float,
    task: progress.Task | None = None,
) -> Mode | None:
    """`left` is the decrement that is expected at the point."""
    previous = np.inf
    for count in range(1, _MOST_FACTORISATIONS + 1):
        factor = None  # frees the last one first
        factor, log_det, exact = _factor(problem, point.u, prepared, near=left < _FAR)
        if not np.isfinite(log_det):
            return None
        newton = problem.solver.solve(factor, point.slope)
        decrement = float(dot(newton, point.slope))
        at_rounding_floor = previous / 2 < decrement < 1e-9
        if decrement < 100 * tolerance or at_rounding_floor:
            if exact:
                return Mode(
                    problem, psi, point.u, point.joint, point.slope, newton, decrement, log_det, factor
                )
            if left < _FAR:
                return None
            left = decrement
            continue
        moved, left = _iterate(problem, at, point, partial(problem.solver.solve, factor), newton, tolerance)
        if moved is point and decrement > 1e-9:
            return None
        point, previous = moved, decrement
        if task:  # Far out, each factorisation takes about two digits off the decrement.
            more = 1 + (left > tolerance) + np.log10(np.fmax(left, 1.0)) // 2
            task.expect(count + int(more), "factorisations").advance()
    return None


def _from_earlier(
    problem: Problem, at: Callable[[Array], _Point], point: _Point, start: Mode, psi: np.ndarray
) -> tuple[_Point, float, float]:
    """Go as far as the earlier factorisation leads. Returns the point, its decrement, and the one due."""
    solve: Callable[[Array], Array] = partial(problem.solver.solve, start.factor)
    newton = solve(point.slope)
    decrement = float(dot(newton, point.slope))
    # Tiny moves of the fixed effects are finite differences, which need the mode most exactly.
    tolerance = float(np.clip(1e-7 * decrement, TIGHTEST, _LOOSEST))
    # After any small one the Hessian may be measured, and its base then need not be evaluated again.
    aim = TIGHTEST if decrement < _FAR and problem.effort.is_costly else tolerance
    if decrement > _FAR and problem.rescaling:
        change, transposed = problem.rescaling(start.psi, psi)

        def solve(slope: Array) -> Array:
            return mixed(change, problem.solver.solve(start.factor, mixed(transposed, slope)))

        point = min(point, at(mixed(change, point.u)), key=lambda one: one.joint)
        newton = solve(point.slope)
    return *_iterate(problem, at, point, solve, newton, aim), tolerance


def _factor(problem: Problem, u: Array, prepared: Any, *, near: bool) -> tuple[Any, float, bool]:
    """Far from the mode the exact Hessian can be indefinite; a convex one then gives the direction."""
    for convexify in (np.False_, np.True_) if near else (np.True_,):
        factor = None
        factor, log_det = problem.solver.factor(hessian_values(problem.density, u, prepared, convexify)[0])
        if np.isfinite(float(log_det)):
            break
    return factor, float(log_det), not convexify


def _iterate(
    problem: Problem,
    at: Callable[[Array], _Point],
    point: _Point,
    solve: Callable[[Array], Array],
    newton: Array,
    tolerance: float,
) -> tuple[_Point, float]:
    """Step while the rest of the way looks cheaper than a factorisation. Returns the last decrement too."""
    history, decrements = jax.device_put(np.zeros((3, MEMORY + 1, problem.n_random))), []
    patience = problem.effort.patience
    for step in range(3 * patience + 1):
        history, products = remember(history, np.int32((step - 1) % MEMORY), point.u, point.slope, newton)
        pairs = [i % MEMORY for i in range(max(step - MEMORY, 0), step)]
        if not np.isfinite(products := np.asarray(products)).all():
            return point, np.inf
        weights, decrement = _direction(products, pairs)
        decrements.append(decrement)
        if (
            not decrement > tolerance
            or step == 3 * patience
            or _steps_left(decrements, tolerance) > 2 * patience
        ):
            break
        if (trial := _line_search(problem, at, point, history, weights, decrement)) is None:
            break
        point, newton = trial, solve(trial.slope)
    return point, decrement


def _steps_left(decrements: list[float], tolerance: float) -> float:
    """At the rate of the last few, which the first few do not show."""
    if len(decrements) < 6:
        return 0.0
    recent, earlier = min(decrements[-2:]), max(decrements[-6:-4])
    return float(4 * np.log(recent / tolerance) / np.log(earlier / recent)) if recent < earlier else np.inf


def _direction(products: np.ndarray, pairs: list[int]) -> tuple[np.ndarray, float]:
    """L-BFGS's two loops on the weights of the history's rows, where the last is the point itself.

    The rows are steps s, changes y in the gradient, and P y for the preconditioner P.
    """
    s_y, y_py = products
    pairs = [i for i in pairs if s_y[i, i] > 0 and y_py[i, i] > 0]
    of_s, of_y, alpha = np.zeros(MEMORY + 1), np.eye(MEMORY + 1)[-1], {}
    for i in reversed(pairs):
        alpha[i] = s_y[i] @ of_y / s_y[i, i]
        of_y[i] -= alpha[i]
    of_py = of_y * (s_y[pairs[-1], pairs[-1]] / y_py[pairs[-1], pairs[-1]] if pairs else 1.0)
    for i in pairs:
        of_s[i] = alpha[i] - (of_s @ s_y[:, i] + y_py[i] @ of_py) / s_y[i, i]
    return np.stack([of_s, of_py]), float(of_s @ s_y[:, -1] + y_py[-1] @ of_py)


def _line_search(
    problem: Problem,
    at: Callable[[Array], _Point],
    point: _Point,
    history: Array,
    weights: np.ndarray,
    decrement: float,
) -> _Point | None:
    noise = max(1e-12 * max(abs(point.joint), 1e3), problem.noise * (decrement < 10 * problem.noise))
    length = 1.0
    for _ in range(24):
        trial = at(combine(history, length * weights))
        if trial.joint <= point.joint - 1e-4 * length * decrement + noise * (length == 1):
            return trial
        if length * decrement < noise:
            break
        excess = trial.joint - point.joint + length * decrement
        length *= float(np.clip(length * decrement / (2 * excess), 0.2, 0.5)) if excess < np.inf else 0.2
    return None


def warm_search(problem: Problem) -> None:
    u, psi = np.zeros(problem.n_random), np.ones(problem.n_psi)
    history = jax.ShapeDtypeStruct((3, MEMORY + 1, len(u)), float)
    dot.warm(u, u)
    remember.warm(history, np.int32(0), u, u, u)
    combine.warm(history, np.zeros((2, MEMORY + 1)))
    if problem.rescaling:
        mixed.warm(problem.rescaling(psi, psi)[0], u)


@Compiled
def remember(history: Array, place: Array, u: Array, slope: Array, newton: Array) -> tuple[Array, Array]:
    point = jnp.stack([u, slope, newton])
    history = jax.lax.dynamic_update_index_in_dim(history, point - history[:, -1], place, axis=1)
    history = history.at[:, -1].set(point)
    return history, history[:2] @ history[1:].mT


@Compiled
def combine(history: Array, weights: Array) -> Array:
    return history[0, -1] - (weights[0] @ history[0] + weights[1] @ history[2])


@Compiled
def mixed(matrix: Mixing, u: Array) -> Array:
    terms = [
        take(row, matrix.series) * take(u, own)
        for row, own in zip(matrix.table, matrix.partners, strict=True)
    ]
    return sum(terms[1:], terms[0])


@Compiled
def dot(first: Array, second: Array) -> Array:
    return first @ second
