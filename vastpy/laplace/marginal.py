"""The Laplace approximation of the marginal likelihood, as an objective for the optimiser."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array

from vastpy import progress
from vastpy.laplace import problem as functions
from vastpy.laplace.mode import FROM_AFRESH, TIGHTEST, Mode, dot, find_mode, warm_search
from vastpy.laplace.problem import Problem
from vastpy.laplace.runtime import side_by_side
from vastpy.laplace.solvers.block_diagonal import BlockDiagonal
from vastpy.laplace.solvers.traced import TracedSolver


class Coordinates(Protocol):
    """How the optimiser's parameters θ give the model's parameters ψ."""

    def psi(self, theta: np.ndarray) -> np.ndarray: ...

    def jacobian(self, theta: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Evaluation:
    nll: float
    gradient: np.ndarray  # in ψ
    mode: Mode
    covariance: Array  # H⁻¹ on the pattern
    shift: Array  # v: the mean of the random effects lies at about û − v

    def is_as_from(self, psi: np.ndarray, u: np.ndarray) -> bool:
        """Whether `evaluate` would give this very one from there, with no step towards the mode."""
        same = np.array_equal(psi, self.mode.psi) and np.array_equal(u, self.mode.u)
        return same and self.mode.decrement < 100 * FROM_AFRESH


def evaluate(problem: Problem, psi: np.ndarray, start: Mode | np.ndarray) -> Evaluation | None:
    """The approximation and its gradient at ψ, searching for the mode from `start`."""
    if not isinstance(start, Mode):
        warm_up(problem)
    prepared = problem.prepare(psi)
    constant, of_constant = functions.constant_and_slope(problem.parameters, problem.padded(psi))
    mode = find_mode(problem, psi, prepared, start)
    if mode is None:
        return None
    covariance = problem.solver.selected_inverse(mode.factor)
    in_u, of_h = functions.curvature_slopes(problem.density, mode.u, prepared, covariance)
    shift = problem.solver.solve(mode.factor, in_u)
    gradient = _gradient(problem, psi, mode.u, prepared, shift, mode.newton, of_h)
    gradient = gradient + np.asarray(of_constant)[: len(psi)]
    # The last two terms take the value from where the search stopped to the mode itself.
    nll = float(constant) + mode.joint + mode.log_det / 2 - float(dot(mode.slope, shift))
    nll -= float(dot(mode.slope, mode.newton)) / 2
    return Evaluation(nll, gradient, mode, covariance, shift)


def warm_up(problem: Problem) -> None:
    """Start compiling all that an evaluation needs, so that the functions compile side by side."""
    density, solver = problem.density, problem.solver
    psi, u = problem.padded(np.zeros(problem.n_psi)), np.zeros(problem.n_random)
    values = jax.ShapeDtypeStruct(density.multiplicity.shape, float)
    prepared = functions.prepare.warm(problem.parameters, psi)
    functions.constant_and_slope.warm(problem.parameters, psi)
    functions.joint_and_slope.warm(density, u, prepared)
    functions.hessian_values.warm(density, u, prepared, np.False_)
    if isinstance(solver, TracedSolver | BlockDiagonal):
        solver.warm(values.shape[0], len(u), columns=False)
    warm_search(problem)
    functions.curvature_slopes.warm(density, u, prepared, values)
    functions.total_slopes.warm(density, u, prepared, u, u, prepared)
    functions.pull_back.warm(problem.parameters, psi, prepared)
    if isinstance(solver, TracedSolver | BlockDiagonal):
        solver.warm(values.shape[0], len(u), columns=True)


def joint_derivatives(problem: Problem, psi: np.ndarray, u: Any) -> tuple[np.ndarray, np.ndarray]:
    """The gradients of the joint density in ψ and in u, with no factorisation."""
    prepared, still = problem.prepare(psi), np.zeros(problem.n_random)
    nothing = jax.tree.map(lambda leaf: np.zeros(leaf.shape), prepared)
    of_constant = functions.constant_and_slope(problem.parameters, problem.padded(psi))[1]
    in_psi = _gradient(problem, psi, u, prepared, still, still, nothing) + np.asarray(of_constant)[: len(psi)]
    return in_psi, np.asarray(functions.joint_and_slope(problem.density, u, prepared)[1])


def _gradient(
    problem: Problem, psi: np.ndarray, u: Array, prepared: Any, shift: Any, newton: Any, of_h: Any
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
        self._latest: Mode | None = None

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
            if self._best is None or found.nll < self._best[1].nll + max(1e-6, self.problem.noise):
                self._best = (theta, found)
            return found
        return None

    @property
    def lowest(self) -> np.ndarray | None:
        """The best θ so far."""
        return self._best[0] if self._best else None

    def forget(self) -> None:
        """Keep only the mode, for when θ comes to mean something else."""
        self._latest = None
        if self._best:
            self._start, self._best = np.asarray(self._best[1].mode.u), None

    def exactly_at(self, theta: np.ndarray) -> Evaluation | None:
        """With a mode as exact as those of the small steps that will be measured from it."""
        if (found := self.at(theta)) and found.mode.decrement < 100 * TIGHTEST:
            return found
        self.evaluations += 1
        found = self._from(found, theta)
        self._best = (theta, found) if found else self._best
        return found

    def differences(self, theta: np.ndarray, base: Evaluation, steps: np.ndarray) -> np.ndarray:
        """The gradient's change from `base`, the evaluation at θ, along each column of `steps`."""

        def gradient_after(column: int) -> np.ndarray:
            moved = theta + steps[:, column]
            found = self._from(base, moved)
            return found.gradient @ self.coordinates.jacobian(moved) if found else np.full(len(theta), np.nan)

        self.evaluations += steps.shape[1]
        changes, task = np.zeros(steps.T.shape), progress.current()
        found = side_by_side(gradient_after, range(steps.shape[1]), self.problem.effort.threads)
        for column, gradient in enumerate(found):
            changes[column] = gradient
            task.advance()
        return (changes - base.gradient @ self.coordinates.jacobian(theta)).T

    def onward_from(
        self, theta: np.ndarray, base: Evaluation
    ) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """An objective for a path that leads away from θ: each search for the mode starts from the last."""
        last = base

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal last
            found = base if np.array_equal(x, theta) else self._from(last, x)
            self.evaluations += found is not base
            if found is None or not np.isfinite(found.gradient).all():
                return np.inf, np.full(len(x), np.nan)
            last = found
            return found.nll, found.gradient @ self.coordinates.jacobian(x)

        return objective

    def _from(self, start: Evaluation | None, theta: np.ndarray) -> Evaluation | None:
        psi = self.coordinates.psi(theta)
        mode = start.mode if start else None
        if mode and mode.kept is None and self._latest and self._latest.kept is not None:
            mode = self._latest
        found = evaluate(self.problem, psi, mode or self._start)
        self._latest = found.mode if found and self.problem.effort.one_factor else None
        value, gradient = self.penalty(psi)
        return found and replace(found, nll=found.nll + value, gradient=found.gradient + gradient)
