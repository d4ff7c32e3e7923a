"""Cholesky factorisations of a stack of matrices."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def log_determinants(matrices: Array) -> Array:
    return 2 * jnp.log(diagonal(_each(lambda matrix: _lower_root(matrix).T, matrices))).sum(axis=1)


def inverse_roots(matrices: Array) -> Array:
    """For each A, read from its lower triangle, the upper triangular W with A⁻¹ = W Wᵀ.

    W is NaN unless A is positive definite.
    """

    def one(matrix: Array) -> Array:
        identity = jnp.eye(len(matrix))
        return jax.lax.linalg.triangular_solve(_lower_root(matrix), identity, left_side=True, lower=True).T

    return _each(one, matrices)


def diagonal(matrices: Array) -> Array:
    return jax.lax.slice_in_dim(matrices.reshape(len(matrices), -1), 0, None, matrices.shape[1] + 1, axis=1)


def _lower_root(matrix: Array) -> Array:
    return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)


def _each(function: Callable[[Array], Array], matrices: Array) -> Array:
    if len(matrices) == 1:
        return function(matrices[0])[None]
    # On the CPU a batched LAPACK call waits for XLA's thread pool from inside it, so a few at once
    # deadlock. One matrix at a time never does.
    return jax.lax.platform_dependent(
        matrices, cpu=lambda m: jax.lax.map(function, m), default=jax.vmap(function)
    )
