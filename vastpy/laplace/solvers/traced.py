"""What the solvers that are written in JAX share: their operations, compiled."""

from typing import Any

import jax
import numpy as np
from jax import Array

from vastpy.laplace.compiling import Compiled
from vastpy.laplace.solvers.interface import COLUMNS


class TracedSolver:
    """A pytree whose three plain methods can also be traced inside another function."""

    def factored(self, values: Array) -> tuple[Any, Array]:
        raise NotImplementedError

    def solved(self, factor: Any, right: Array, noise: Array | None) -> Array:
        """H⁻¹ right, plus a draw with covariance H⁻¹ from the `noise`."""
        raise NotImplementedError

    def inverted(self, factor: Any) -> Array:
        raise NotImplementedError

    @Compiled
    def factor(self, values: Array) -> tuple[Any, Array]:
        return self.factored(values)

    @Compiled
    def selected_inverse(self, factor: Any) -> Array:
        return self.inverted(factor)

    @Compiled
    def _solve(self, factor: Any, right: Array, noise: Array | None) -> Array:
        return self.solved(factor, right, noise)

    def solve(self, factor: Any, right: Any) -> Array:
        return self._solve(factor, right, None if right.ndim == 1 else np.zeros(right.shape))

    def sample(self, factor: Any, noise: Any) -> Array:
        # Solving and sampling share their second half, and so one compiled function.
        return self._solve(factor, np.zeros(noise.shape), noise)

    def warm(self, entries: int, size: int, *, columns: bool) -> None:
        """Start compiling what an evaluation needs, or else the solve for `columns`."""
        factor = self.factor.warm(jax.ShapeDtypeStruct((entries,), float))[0]
        many = jax.ShapeDtypeStruct((size, COLUMNS), float)
        if columns:
            self._solve.warm(factor, many, many)
        else:
            self._solve.warm(factor, jax.ShapeDtypeStruct((size,), float), None)
            self.selected_inverse.warm(factor)
