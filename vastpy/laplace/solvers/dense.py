"""One dense Cholesky factorisation of the whole matrix: slow, plain, and the check on the others."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from vastpy.laplace.pattern import Pattern
from vastpy.laplace.solvers.traced import TracedSolver


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseSolver(TracedSolver):
    rows: Array
    columns: Array
    size: int = field(metadata={"static": True})

    @classmethod
    def of(cls, pattern: Pattern) -> "DenseSolver":
        return cls(jax.device_put(pattern.rows), jax.device_put(pattern.columns), pattern.size)

    def factored(self, values: Array) -> tuple[Array, Array]:
        lower = jnp.zeros((self.size, self.size)).at[self.rows, self.columns].set(values)
        root = jax.lax.linalg.cholesky(lower, symmetrize_input=False)
        return root, 2 * jnp.log(jnp.diag(root)).sum()

    def solved(self, factor: Array, right: Array, noise: Array | None) -> Array:
        half = solve_triangular(factor, right, lower=True) + (0.0 if noise is None else noise)
        return solve_triangular(factor, half, lower=True, trans="T")

    def inverted(self, factor: Array) -> Array:
        return cho_solve((factor, True), jnp.eye(self.size))[self.rows, self.columns]
