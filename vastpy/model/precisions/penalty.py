"""Independent effects that several penalties shrink at once, as in a tensor product."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.model.parameters.blocks import Scalar
from vastpy.model.precisions.precision import Precision, diagonal


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Penalties:
    weights: Any  # (penalties, effects)

    def values(self, working: Array) -> Array:
        return jnp.exp(-2 * working) @ self.weights

    def log_det(self, working: Array) -> Array:
        return jnp.log(self.values(working)).sum(axis=1)


def penalised(weights: np.ndarray, sds: list[Scalar]) -> Precision:
    """The diagonal Σ_j weights[j] / sd_j², with each sd on the log scale."""
    size = weights.shape[1]
    return Precision(size, diagonal(size), _Penalties(np.asarray(weights, dtype=float)), size, tuple(sds))
