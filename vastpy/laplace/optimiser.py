"""The outer optimiser: quasi-Newton steps from a measured Hessian, then Newton steps to finish.

Mixed models are badly scaled: year effects trade off against the mean of a field, and standard
errors span four orders of magnitude. BFGS started from the identity needs hundreds of iterations to
learn that. Started from a finite-difference Hessian, it needs a few dozen.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg

from vastpy.errors import FitError
from vastpy.laplace.curvature import STEP_IN_SE, made_positive, measure_hessian, scaled_eigen

GRADIENT_TOLERANCE = 1e-4

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
# (x, value, squared distance to the optimum in standard errors) -> whether to stop short of it
Enough = Callable[[np.ndarray, float, float], bool]


class Curvature(Protocol):
    """Cheaper ways to an objective's Hessian than differences of its gradient along every axis."""

    @property
    def steps_per_guess(self) -> int:
        """While far from the optimum."""

    def guess(self, x: np.ndarray) -> np.ndarray:
        """An approximation that costs about as much as one evaluation."""

    def measure(self, x: np.ndarray, expected: np.ndarray, rough: bool) -> np.ndarray: ...

    def change(self, x: np.ndarray, step: np.ndarray) -> float:
        """About what share of itself the Hessian changes by over a short step. Infinite if unknown."""


# g·H⁻¹g is the squared distance to the optimum in standard errors. This close, the Hessian is final.
_NEAR = 1e-7
# So it is within this distance too, if the rest of the way will change it by less than this share.
_CLOSE, _STEADY = 1e-3, 4e-3
_FAR = 1.0  # beyond this, the curvature is guessed anew every few steps
_ROUNDS = 6


@dataclass(frozen=True)
class Optimum:
    x: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    iterations: int

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.gradient).max(initial=0.0))

    @property
    def positive_definite(self) -> bool:
        return self.directions[1].shape[1] == 0

    @property
    def converged(self) -> bool:
        return self.max_gradient < GRADIENT_TOLERANCE and self.positive_definite

    @cached_property
    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        return split_directions(self.hessian)

    @property
    def covariance(self) -> np.ndarray:
        """The inverse Hessian, with NaN for parameters that the data do not determine."""
        root, flat = self.directions
        covariance = root @ root.T
        undetermined = np.linalg.norm(flat, axis=1) > 0.05 * np.linalg.norm(root, axis=1)
        covariance[undetermined] = covariance[:, undetermined] = np.nan
        return covariance


def split_directions(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A root R of the covariance R Rᵀ where the Hessian curves upwards, and unit columns for the rest."""
    if not np.isfinite(hessian).all():
        return np.zeros((len(hessian), 0)), np.eye(len(hessian))
    values, vectors = scaled_eigen(hessian)
    lengths = np.linalg.norm(vectors, axis=0)
    # The second test catches a lone parameter whose curvature is rounding noise, which scaling hides.
    curved = (values > 1e-9) & (values > 1e-12 * lengths**2)
    if curved.all() and not hessian.all():
        # With the most linked last, a triangular root keeps the zeros between independent parts.
        order, root = np.argsort(np.count_nonzero(hessian, axis=1), kind="stable"), np.empty(hessian.shape)
        lower = np.linalg.cholesky(hessian[np.ix_(order, order)])
        root[order] = linalg.solve_triangular(lower, np.eye(len(order)), lower=True).T
        return root, root[:, :0]
    return vectors[:, curved] / np.sqrt(values[curved]), vectors[:, ~curved] / lengths[~curved]


def updated_curvature(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS with Powell's damping, which keeps the model positive definite."""
    expected = curvature @ step
    modelled, measured = step @ expected, step @ change
    if modelled < 1e-14:
        return curvature
    if measured < 0.2 * modelled:
        share = 0.8 * modelled / (modelled - measured)
        change = share * change + (1 - share) * expected
    return made_positive(
        curvature + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / modelled
    )


def approach(
    objective: Objective,
    start: np.ndarray,
    *,
    max_iterations: int,
    curvature: Curvature | None = None,
    max_step: np.ndarray | float = np.inf,
    on_iteration: Callable[[int, np.ndarray, float, np.ndarray], None] | None = None,
    noise: float = 0.0,
    enough: Enough | None = None,
) -> Optimum:
    """The first part of `minimise`, which ends near the optimum with only a model of the Hessian."""
    search = _Search(objective, np.array(start, dtype=float), curvature, max_step, on_iteration, noise)
    search.descend(max_iterations, enough)
    return Optimum(search.x, search.value, search.gradient, search.curvature, search.iterations)


def minimise(
    objective: Objective,
    start: np.ndarray,
    *,
    max_iterations: int = 500,
    curvature: Curvature | None = None,
    max_step: np.ndarray | float = np.inf,
    on_iteration: Callable[[int, np.ndarray, float, np.ndarray], None] | None = None,
    noise: float = 0.0,
    approached: Optimum | None = None,
) -> Optimum:
    """Minimise `objective(x) -> (value, gradient)`. A value that is not finite means "step back".

    `max_step` bounds each parameter's move in one iteration. Values within `noise` count as equal.
    `approached` is what `approach` gave, if it has already led to `start`.
    """
    x = np.array(start, dtype=float)
    search = _Search(objective, x, curvature, max_step, on_iteration, noise, approached)
    if not search.x.size:
        return Optimum(search.x, search.value, search.gradient, np.zeros((0, 0)), 0)
    for number in range(_ROUNDS):
        if number or not approached:
            search.descend(max_iterations)
        hessian = search.exact_hessian()
        if search.iterations >= max_iterations:
            break
        before = search.value
        if search.leave_saddle(hessian):
            continue
        stayed_near = search.polish()
        done = np.abs(search.gradient).max() < GRADIENT_TOLERANCE
        if stayed_near and (done or search.value >= before):
            break
    else:
        hessian = search.exact_hessian()
    return Optimum(search.x, search.value, search.gradient, hessian, search.iterations)


class _Search:
    """The current point, and a positive definite model of the curvature there."""

    def __init__(
        self,
        objective: Objective,
        x: np.ndarray,
        source: Curvature | None,
        max_step: np.ndarray | float,
        on_iteration: Callable[[int, np.ndarray, float, np.ndarray], None] | None,
        noise: float,
        approached: Optimum | None = None,
    ) -> None:
        self.objective, self.max_step, self.on_iteration = objective, max_step, on_iteration
        self.source, self.noise = source, noise
        self.x, self.iterations = x, 0
        self.reach = 0.25  # the share of `max_step` that the model of curvature is trusted for
        self.value, self.gradient = self._evaluate(x)
        if not np.isfinite(self.value):
            raise FitError(
                "The likelihood is not finite at the starting values. Look for extreme values in the "
                "data, and check that the family suits them and that fixed parameters are plausible."
            )
        self.curvature = np.eye(len(x))
        self.guessing = source is not None
        if approached:
            self.curvature, self.iterations = approached.hessian, approached.iterations
        elif x.size:
            self._refresh(np.diag(1e-5 * np.maximum(np.abs(x), 1.0)))

    def descend(self, max_iterations: int, enough: Enough | None = None) -> None:
        age = setbacks = total_setbacks = 0
        while self.iterations < max_iterations and not self._is_final(
            -np.linalg.solve(self.curvature, self.gradient)
        ):
            if enough and enough(self.x, self.value, self._distance()):
                return
            x, gradient = self.x, self.gradient
            length = self._step()
            if not length and not age and not self.guessing:
                return
            age, setbacks, total_setbacks = age + 1, setbacks + (length < 1), total_setbacks + (length < 1)
            far = self._distance() > _FAR
            # Guesses serve while far from the optimum. Close to it, the updates refine the last one.
            if self.guessing and length and far and total_setbacks < 6 and self.iterations < 30:
                if self.source and age >= self.source.steps_per_guess:
                    self._refresh()
                    self._update_curvature(self.x - x, self.gradient - gradient)
                    age = setbacks = 0
            # Shortened steps show that the updates no longer keep up with the curvature.
            elif not length or setbacks >= 3 or age >= (9 if self._distance() > 1e-2 else 30):
                self.guessing = False
                self._refresh()
                age = setbacks = 0

    def exact_hessian(self) -> np.ndarray:
        if self.source:
            hessian = self.source.measure(self.x, self.curvature, False)
        else:
            hessian = measure_hessian(
                lambda steps: (self._ahead(steps) - self._ahead(-steps)) / 2, self.curvature
            )
        if np.isfinite(hessian).all():
            self.curvature = made_positive(hessian)
        return hessian

    def leave_saddle(self, hessian: np.ndarray) -> bool:
        """A loading of zero always has a gradient of zero, even where the variance should grow."""
        if not np.isfinite(hessian).all():
            return False
        values, vectors = np.linalg.eigh(hessian)
        if values[0] > -1e-3:
            return False
        direction = vectors[:, 0] * (-1 if vectors[:, 0] @ self.gradient > 0 else 1)
        for length in min(1.0, (-values[0]) ** -0.5) * 0.3 ** np.arange(4):
            x = self.x + length * direction
            value, gradient = self._evaluate(x)
            if value < self.value - 1e-6:
                self._accept(x, value, gradient)
                return True
        return False

    def polish(self) -> bool:
        """Drive the gradient to zero. Returns whether the Hessian just measured still holds."""
        origin, curvature = self.x, self.curvature
        for number in range(20):
            if np.abs(self.gradient).max() < GRADIENT_TOLERANCE / (2 if number else 10) or not self._step():
                break
        shift = self.x - origin
        distance = shift @ curvature @ shift
        return bool(distance < 100 * _NEAR or self._is_steady(origin, shift / 2.5, distance / 2.5**2))

    def _is_final(self, step: np.ndarray) -> bool:
        """Whether the Hessian here will serve for the optimum, a Newton step away."""
        distance = -float(self.gradient @ step)
        return not distance > _NEAR or self._is_steady(self.x, step, distance)

    def _is_steady(self, x: np.ndarray, step: np.ndarray, distance: float) -> bool:
        return distance < _CLOSE and self.source is not None and self.source.change(x, step) < _STEADY

    def _step(self) -> float:
        """Search along the Newton step, and return the share of it that was taken."""
        direction = self._bounded_direction()
        slope, length = float(self.gradient @ direction), 1.0
        noise = max(1e-12 * max(abs(self.value), 1e3), self.noise)
        for _ in range(16):
            x = self.x + length * direction
            value, gradient = self._evaluate(x)
            decreased = value < self.value + 1e-4 * length * slope
            # Next to the optimum the value changes by less than its rounding, so the slope decides.
            flatter = value < self.value + noise and abs(gradient @ direction) < 0.9 * -slope
            if decreased or flatter:
                self._update_reach(x - self.x, length, (value - self.value) / slope)
                self._update_curvature(x - self.x, gradient - self.gradient)
                self._accept(x, value, gradient)
                return length
            if -slope * length < 1e-12 * max(abs(self.value), 1e3):
                break
            excess = value - self.value - length * slope
            length *= float(np.clip(-slope * length / (2 * excess), 0.1, 0.5))
        return 0.0

    def _bounded_direction(self) -> np.ndarray:
        """The Newton step, damped until no parameter moves further than it may."""
        penalty = np.diag(np.broadcast_to(self.max_step, self.x.shape) ** -2.0)
        damping = 0.0
        while True:
            direction = -np.linalg.solve(self.curvature + damping * penalty, self.gradient)
            if not (np.abs(direction) > self.reach * self.max_step).any():
                return direction
            damping = max(1.5 * damping, 1e-6)

    def _update_reach(self, step: np.ndarray, length: float, gain: float) -> None:
        """`gain` is the fall in value over what the slope alone promised: a half, for a perfect model."""
        taken = float(np.max(np.abs(step) / self.max_step))
        if length < 1 or gain < 0.15:
            self.reach = max(min(self.reach, taken), self.reach / 4, 0.05)
        elif gain > 0.4:
            self.reach = min(max(self.reach, 1.5 * taken), 1.0)

    def _update_curvature(self, step: np.ndarray, change: np.ndarray) -> None:
        self.curvature = updated_curvature(self.curvature, step, change)

    def _refresh(self, steps: np.ndarray | None = None) -> None:
        if self.source and self.guessing:
            hessian = self.source.guess(self.x)
        elif self.source:
            hessian = self.source.measure(self.x, self.curvature, True)
        else:
            if steps is None:
                steps = np.diag(STEP_IN_SE / np.sqrt(np.maximum(np.diag(self.curvature), 1.0)))
            hessian = (self._ahead(steps) - self.gradient[:, None]) / np.diag(steps)
        if np.isfinite(hessian).all():
            self.curvature = made_positive((hessian + hessian.T) / 2)

    def _distance(self) -> float:
        return float(self.gradient @ np.linalg.solve(self.curvature, self.gradient))

    def _accept(self, x: np.ndarray, value: float, gradient: np.ndarray) -> None:
        self.x, self.value, self.gradient = x, value, gradient
        self.iterations += 1
        if self.on_iteration:
            self.on_iteration(self.iterations, x, value, gradient)

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.objective(x)
        gradient = np.asarray(gradient, dtype=float)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient
        return np.inf, np.full(len(x), np.nan)

    def _ahead(self, steps: np.ndarray) -> np.ndarray:
        return np.column_stack([self._evaluate(self.x + step)[1] for step in steps.T])
