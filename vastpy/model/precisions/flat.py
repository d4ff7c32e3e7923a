"""The flat prior under which REML integrates coefficients out."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.model.precisions.precision import Entries, Precision


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Flat:
    constant: Any

    def values(self, working: Array) -> Array:
        return jnp.zeros((1, 1))

    def log_det(self, working: Array) -> Array:
        return self.constant


def flat(size: int, log_height: float) -> Precision:
    """A density of exp(`log_height`) everywhere.

    The joint density leaves out the (2π)^(n/2) that a normal prior would cancel, so it is put back here.
    """
    place, log_det = np.arange(size), np.array([2 * log_height + size * np.log(2 * np.pi)])
    return Precision(size, Entries(place, place, np.zeros(size, dtype=int)), _Flat(log_det), 1, proper=False)
