"""Following the profile of an objective: its least value for each value of one function of the parameters.

Each step minimises a quadratic model under the linearised constraint, as in Venzon and Moolgavkar (1988).
The model starts as the Hessian at the optimum, so an end of an interval takes about three evaluations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vastpy.laplace.optimiser import Objective, updated_curvature

_MOST_STEPS = 120
# The squared length of a step, in standard errors, that is taken on trust. A model that has needed more than
# a few steps is trusted less.
_SETTLED, _SETTLED_AFTER_MANY, _FEW_STEPS = 0.02, 5e-5, 4
_AT_LIMIT = 0.03  # in standard errors


@dataclass(frozen=True)
class Quantity:
    """A function of the parameters, smooth between its limits. At a finite one it may have a corner."""

    value: Callable[[np.ndarray], float]
    gradient: Callable[[np.ndarray], np.ndarray]
    limits: tuple[float, float]


class _Model(NamedTuple):
    """The profile near the walk: least + slope Δ + Δ² / (2 variance), and the steps that reach it."""

    least: float
    slope: float
    variance: float
    unsettled: float  # twice what the other parameters still have to gain
    settle: np.ndarray
    along: np.ndarray

    def at(self, change: float) -> float:
        return self.least + self.slope * change + change**2 / (2 * self.variance)


class Walk:
    """Goes from the optimum `x` to one side, −1 or 1. A result is NaN if the walk loses the profile."""

    def __init__(
        self,
        objective: Objective,
        x: np.ndarray,
        hessian: np.ndarray,
        max_step: np.ndarray,
        quantity: Quantity,
        side: int,
    ) -> None:
        self._objective, self._quantity, self._side, self._max_step = objective, quantity, side, max_step
        self._curvature, self._origin, self._limit = hessian, quantity.value(x), quantity.limits[side > 0]
        self._x = _off_the_corner(x, hessian, quantity)
        self._value, self._gradient = objective(self._x)
        self._normal, self.lowest = quantity.gradient(self._x), self._value
        self._scale = min(float(np.sqrt(self._model().variance)), float(np.ptp(quantity.limits)) / 4)

    def until_level(self, level: float) -> float:
        """The quantity where the profile reaches this level, or its limit if it never does."""
        for steps in range(_MOST_STEPS):
            model, here = self._model(), self._quantity.value(self._x)
            if self._value < level and self._is_at_the_end(model, here):
                return self._limit
            room = model.slope**2 + 2 * (level - model.least) / model.variance
            change = model.variance * (self._side * np.sqrt(max(room, 0.0)) - model.slope)
            if room > 0 and model.unsettled + change**2 / model.variance < _tolerance(steps):
                return float(np.clip(here + change, *self._quantity.limits))
            # The model's level means little until the other parameters have nearly settled.
            if not self._step(model, here, change if model.unsettled < 2 else 0.0):
                break
        return np.nan

    def value_at(self, target: float) -> float:
        """The profile where the quantity has this value."""
        margin = _AT_LIMIT * self._scale
        target = float(np.clip(target, self._quantity.limits[0] + margin, self._quantity.limits[1] - margin))
        for steps in range(_MOST_STEPS):
            model, here = self._model(), self._quantity.value(self._x)
            change = target - here
            if model.unsettled + change**2 / model.variance < _tolerance(steps):
                return model.at(change)
            if not self._step(model, here, change if model.unsettled < 4 else 0.0):
                break
        return np.nan

    def _is_at_the_end(self, model: _Model, here: float) -> bool:
        if np.isfinite(self._limit):
            # A correlation can be anything once one of its standard deviations has gone to zero.
            lost = model.variance > 1e3 * self._scale**2
            return lost or abs(self._limit - here) < _AT_LIMIT * self._scale
        gone = abs(here - self._origin)
        return gone > min(3 * self._scale, 5.0) and model.unsettled + abs(model.slope) * gone < _SETTLED

    def _model(self) -> _Model:
        both = np.column_stack([self._gradient, self._normal])
        newton, along = np.linalg.solve(self._curvature, both).T
        variance = float(self._normal @ along)
        slope = float(self._normal @ newton) / variance
        settle = slope * along - newton
        unsettled = float(settle @ self._curvature @ settle)
        return _Model(self._value - unsettled / 2, slope, variance, unsettled, settle, along / variance)

    def _step(self, model: _Model, here: float, change: float) -> bool:
        reach = max(2.5 * self._scale, abs(here - self._origin))
        low, high = (0.9 * (limit - here) for limit in self._quantity.limits)
        change = float(np.clip(change, max(low, -reach), min(high, reach)))
        change /= max(np.max(np.abs(change * model.along) / self._max_step), 1.0)
        direction, multiplier = model.settle + change * model.along, model.slope + change / model.variance
        stiffness = 2 / model.variance

        def merit(value: float, quantity: float) -> float:
            gap = quantity - here - change
            return value - multiplier * gap + stiffness * gap**2 / 2

        promised = direction @ self._curvature @ direction + stiffness * change**2
        length = 1 / max(np.max(np.abs(direction) / self._max_step), 1.0)
        for _ in range(12):
            x = self._x + length * direction
            value, gradient = self._objective(x)
            if merit(value, self._quantity.value(x)) < merit(self._value, here) - 0.05 * length * promised:
                normal = self._quantity.gradient(x)
                bend = gradient - self._gradient - multiplier * (normal - self._normal)
                self._curvature = updated_curvature(self._curvature, x - self._x, bend)
                self._x, self._value, self._gradient, self._normal = x, value, gradient, normal
                self.lowest = min(self.lowest, value)
                return True
            length *= 0.4
        return False


def _tolerance(steps: int) -> float:
    return max(_SETTLED / 2 ** max(steps - _FEW_STEPS, 0), _SETTLED_AFTER_MANY)


def _off_the_corner(x: np.ndarray, hessian: np.ndarray, quantity: Quantity) -> np.ndarray:
    """An estimate at a limit has no gradient there, so the walk starts just beside it."""
    steps = np.diag(np.minimum(0.02 / np.sqrt(np.diag(hessian)), 0.02))

    def room(x: np.ndarray) -> float:
        return float(np.min(np.abs(np.subtract(quantity.limits, quantity.value(x)))))

    if not np.isfinite(room(x)):
        return x
    best = max((x + step for step in steps), key=room)
    return best if room(best) > 2 * room(x) else x
