"""Cholesky factorisations of a stack of matrices."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

LARGE = 800


def inverse_roots(matrices: Array) -> Array:
    """For each A, read from its lower triangle, the upper triangular W with A⁻¹ = W Wᵀ.

    W is NaN unless A is positive definite.
    """

    def one(matrix: Array) -> Array:
        return _inverse(_lower_root(matrix)).T

    return _each(one, matrices)


def times_transpose(roots: Array) -> Array:
    """W Wᵀ, for a stack of upper triangular W."""
    if (half := _half(roots.shape[1])) is None:
        return roots @ roots.mT
    first, across, last = roots[:, :half, :half], roots[:, :half, half:], roots[:, half:, half:]
    corner = across @ last.mT
    return jnp.block(
        [[times_transpose(first) + across @ across.mT, corner], [corner.mT, times_transpose(last)]]
    )


def _inverse(lower: Array) -> Array:
    if (half := _half(len(lower))) is None:
        return jax.lax.linalg.triangular_solve(lower, jnp.eye(len(lower)), left_side=True, lower=True)
    first, last = _inverse(lower[:half, :half]), _inverse(lower[half:, half:])
    return jnp.block([[first, jnp.zeros((half, len(last)))], [-last @ lower[half:, :half] @ first, last]])


def _half(size: int) -> int | None:
    """Where to split a triangle that is large enough for its zeros to be worth skipping."""
    return size // 2 if size > LARGE else None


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
