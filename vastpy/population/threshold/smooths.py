"""The shared bases, turned so that their columns are orthogonal as well as their penalty diagonal.

That keeps any amount of smoothing well conditioned, and changes no fit.
"""

from dataclasses import dataclass

import numpy as np

from vastpy.formulas.smooths.cubic import learn_cubic
from vastpy.formulas.smooths.splitting import Basis, penalised_parts
from vastpy.formulas.smooths.thin_plate import learn_thin_plate


@dataclass(frozen=True)
class Smooth:
    """k − 1 columns: the constant is left to the intercept. `penalty` is zero for the linear ones."""

    centre: np.ndarray
    scale: float
    basis: Basis
    rotation: np.ndarray
    penalty: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        linear = (points - self.centre) / self.scale
        return np.asarray(np.hstack([linear, self.basis(linear)]) @ self.rotation)


def learn_smooth(points: np.ndarray, k: int) -> Smooth:
    """A cubic spline of one column, or a thin plate spline of two. At least `k` points must differ."""
    n, dimension = points.shape
    centre = points.mean(axis=0)
    # One scale for both coordinates, because a surface is equally smooth in every direction.
    scale = float(np.sqrt(np.mean((points - centre) ** 2)))
    linear = (points - centre) / scale
    basis = learn_cubic(linear, k) if dimension == 1 else learn_thin_plate(linear, k)
    (part,) = penalised_parts("s", [basis], [linear], centred=True)
    values = basis(linear) @ part.weights
    trend = np.linalg.lstsq(linear, values)[0]
    _, spread, turn = np.linalg.svd(values - linear @ trend, full_matrices=False)
    spread = np.maximum(spread, 1e-8 * spread[0])
    curved = np.vstack([-trend, part.weights]) @ turn.T / spread * np.sqrt(n)
    rotation = np.hstack([np.eye(len(curved), dimension), curved])
    return Smooth(centre, scale, basis, rotation, np.append(np.zeros(dimension), (spread[0] / spread) ** 2))
