"""The Laplace approximation of the marginal likelihood, as an objective for the optimiser."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array

from vastpy.laplace import problem as functions
from vastpy.laplace.mode import Mode, dot, find_mode, warm_search
from vastpy.laplace.problem import Problem
from vastpy.laplace.runtime import current_device, in_float64
from vastpy.laplace.solvers.interface import COLUMNS


class Coordinates(Protocol):
    """How the optimiser's parameters θ give the model's parameters ψ."""

    @property
    def linear(self) -> np.ndarray:
        """True for each θ that is a regression coefficient, on which log det H depends only weakly."""

    def psi(self, theta: np.ndarray) -> np.ndarray: ...

    def jacobian(self, theta: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Evaluation:
    nll: float
    gradient: np.ndarray  # in ψ
    mode: Mode
    covariance: Array  # H⁻¹ on the pattern
    shift: Array  # v: the mean of the random effects lies at about û − v


def evaluate(problem: Problem, psi: np.ndarray, u: Any, factor: Any = None) -> Evaluation | None:
    """The approximation and its gradient at ψ, searching for the mode from `u`."""
    if factor is None:
        warm_up(problem)
    prepared = problem.prepare(psi)
    mode = find_mode(problem, prepared, jax.device_put(u), factor)
    if mode is None:
        return None
    covariance = problem.solver.selected_inverse(mode.factor)
    in_u, of_h = functions.curvature_slopes(problem.density, mode.u, prepared, covariance)
    shift = problem.solver.solve(mode.factor, in_u)
    gradient = _gradient(problem, psi, mode.u, prepared, shift, mode.newton, of_h)
    # The last two terms take the value from where the search stopped to the mode itself.
    nll = mode.joint + mode.log_det / 2 - float(dot(mode.slope, shift))
    nll -= float(dot(mode.slope, mode.newton)) / 2
    return Evaluation(nll, gradient, mode, covariance, shift)


def warm_up(problem: Problem) -> None:
    """Start compiling all that an evaluation needs, so that the functions compile side by side."""
    density, solver = problem.density, problem.solver
    psi, u = problem.padded(np.zeros(problem.n_psi)), np.zeros(problem.n_random)
    values = jax.ShapeDtypeStruct(density.multiplicity.shape, float)
    on_device = hasattr(solver.factor, "warm")
    factor = solver.factor.warm(values)[0] if on_device else None  # type: ignore[attr-defined]
    prepared = functions.prepare.warm(problem.parameters, psi)
    functions.joint_and_slope.warm(density, u, prepared)
    functions.hessian_values.warm(density, u, prepared, np.False_)
    if on_device:
        solver.solve.warm(factor, u)  # type: ignore[attr-defined]
        solver.selected_inverse.warm(factor)  # type: ignore[attr-defined]
    warm_search(u)
    functions.curvature_slopes.warm(density, u, prepared, values)
    functions.total_slopes.warm(density, u, prepared, u, u, prepared)
    functions.pull_back.warm(problem.parameters, psi, prepared)
    if on_device:  # for the results, later
        for operation in (solver.solve, solver.sample):
            operation.warm(factor, np.zeros((len(u), COLUMNS)))  # type: ignore[union-attr]


def _gradient(
    problem: Problem, psi: np.ndarray, u: Array, prepared: Any, shift: Any, newton: Array, of_h: Any
) -> np.ndarray:
    slopes = functions.total_slopes(problem.density, u, prepared, shift, newton, of_h)
    return np.asarray(functions.pull_back(problem.parameters, problem.padded(psi), slopes))[: len(psi)]


class MarginalLikelihood:
    """nll(θ) and its gradient. Each search for the mode starts from the best point so far.

    A `penalty` of ψ gives a value and a gradient, which are added to them.
    """

    def __init__(
        self,
        problem: Problem,
        coordinates: Coordinates,
        u: np.ndarray | None = None,
        penalty: Callable[[np.ndarray], tuple[float, np.ndarray]] | None = None,
    ) -> None:
        self.problem, self.coordinates = problem, coordinates
        self.penalty = penalty or (lambda psi: (0.0, np.zeros(len(psi))))
        self.evaluations = 0
        self._start = np.zeros(problem.n_random) if u is None else u
        self._best: tuple[np.ndarray, Evaluation] | None = None

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        found = self.at(theta)
        if found is None:
            return np.inf, np.full(len(theta), np.nan)
        return found.nll, found.gradient @ self.coordinates.jacobian(theta)

    def at(self, theta: np.ndarray) -> Evaluation | None:
        if self._best and np.array_equal(theta, self._best[0]):
            return self._best[1]
        self.evaluations += 1
        found = self._from(self._best[1] if self._best else None, theta)
        if found and np.isfinite(found.gradient).all():
            if self._best is None or found.nll < self._best[1].nll + 1e-6:
                self._best = (theta, found)
            return found
        return None

    def forget(self) -> None:
        """Keep only the mode, for when θ comes to mean something else."""
        if self._best:
            self._start, self._best = np.asarray(self._best[1].mode.u), None

    def differences(self, theta: np.ndarray, _: np.ndarray, steps: np.ndarray, rough: bool) -> np.ndarray:
        """The gradient's change along each step. Roughly, a coefficient's step ignores log det H."""
        self.evaluations += 1
        base = self._from(self.at(theta), theta)  # again, for a mode as exact as those of the steps
        if base is None:
            return np.full(steps.shape, np.nan)
        self._best = (theta, base)
        cheap = rough & ~steps[~self.coordinates.linear].any(axis=0)

        joint_gradient = self._joint_gradient(base.mode, theta) if rough else None

        def gradient_after(column: int) -> np.ndarray:
            moved = theta + steps[:, column]
            if cheap[column]:
                gradient = base.gradient + self._joint_gradient(base.mode, moved) - joint_gradient
            else:
                found = self._from(base, moved)
                gradient = found.gradient if found else np.full(self.problem.n_psi, np.nan)
            return gradient @ self.coordinates.jacobian(moved)

        self.evaluations += int((~cheap).sum())
        changes = np.column_stack(self._map(gradient_after, range(steps.shape[1])))
        changes -= (base.gradient @ self.coordinates.jacobian(theta))[:, None]
        if cheap.any():
            # The columns that were measured in full also know the coefficients' cross terms.
            lengths = np.diag(steps)
            measured = changes[np.ix_(cheap, ~cheap)] / lengths[~cheap]
            changes[np.ix_(~cheap, cheap)] = measured.T * lengths[cheap]
        return changes

    def _from(self, start: Evaluation | None, theta: np.ndarray) -> Evaluation | None:
        psi = self.coordinates.psi(theta)
        found = evaluate(self.problem, psi, *((start.mode.u, start.mode.factor) if start else (self._start,)))
        value, gradient = self.penalty(psi)
        return found and replace(found, nll=found.nll + value, gradient=found.gradient + gradient)

    def _joint_gradient(self, mode: Mode, theta: np.ndarray) -> np.ndarray:
        """The gradient of the joint density at its mode, for θ next to `mode`, with no new factorisation."""
        problem, psi = self.problem, self.coordinates.psi(theta)
        prepared = problem.prepare(psi)
        slope = functions.joint_and_slope(problem.density, mode.u, prepared)[1]
        newton = problem.solver.solve(mode.factor, slope)
        nothing = jax.tree.map(lambda leaf: np.zeros(leaf.shape), prepared)
        gradient = _gradient(problem, psi, mode.u, prepared, np.zeros(problem.n_random), newton, nothing)
        return gradient + self.penalty(psi)[1]

    def _map(self, function: Callable[[int], np.ndarray], items: Iterable[int]) -> list[np.ndarray]:
        if self.problem.threads == 1:
            return list(map(function, items))
        device = current_device()

        def on_device(item: int) -> np.ndarray:
            with jax.default_device(device), in_float64():
                return function(item)

        pool = ThreadPoolExecutor(self.problem.threads)
        try:
            return list(pool.map(on_device, items))
        finally:
            pool.shutdown(cancel_futures=True)
