"""Cubic regression splines, whose coefficients are their values at the knots, with the penalty ∫f″²."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Cubic:
    """Natural, and so straight beyond the knots; or `cyclic`, with its last knot the same as its first."""

    knots: np.ndarray
    cyclic: bool

    @property
    def size(self) -> int:
        return len(self.knots) - self.cyclic

    @property
    def powers(self) -> list[tuple[int, ...]]:
        """Of the polynomials that are not penalised."""
        return [(0,)] if self.cyclic else [(0,), (1,)]

    @property
    def unpenalised(self) -> np.ndarray:
        """The coefficients of each of `polynomials`."""
        return self.polynomials(self.knots[: self.size, None])

    @property
    def penalty(self) -> np.ndarray:
        # f″ is piecewise linear, so its square integrates exactly.
        gaps, bends = np.diff(self.knots), self._spline(self.knots, 2)
        beside = np.diag(gaps, 1) + np.diag(gaps, -1)
        mass = np.diag(np.append(gaps, 0) + np.append(0, gaps)) / 3 + beside / 6
        return np.asarray(bends.T @ mass @ bends)

    def polynomials(self, points: np.ndarray) -> np.ndarray:
        return np.vander((points[:, 0] - self.knots.mean()) / self.knots.std(), len(self.powers), True)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        x = points[:, 0]
        inside = x if self.cyclic else np.clip(x, self.knots[0], self.knots[-1])
        values, beyond = self._spline(inside), inside != x
        values[beyond] += self._spline(inside[beyond], 1) * (x - inside)[beyond, None]
        return np.asarray(values)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        values = np.eye(self.size)[np.arange(len(self.knots)) % self.size]
        return CubicSpline(self.knots, values, bc_type="periodic" if self.cyclic else "natural")


def learn_cubic(values: np.ndarray, k: int, *, cyclic: bool = False) -> Cubic:
    """With knots at quantiles of the distinct values."""
    return Cubic(np.quantile(np.unique(values), np.linspace(0, 1, k)), cyclic)
