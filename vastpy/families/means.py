"""A family's mean at many points, compiled, with the derivatives that its uncertainty needs."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.families.family import Family, as_eta, natural_values, row_mean
from vastpy.laplace.compiling import Compiled


@Compiled
def mean_and_derivatives(family: Family, etas: Array, working: Array) -> tuple[Array, Array, Array, Array]:
    """The mean at each point, its slopes in η and in the family's parameters, and its curvature in η.

    `working` is (parameters,), or (parameters, points) where they differ by point.
    """

    def mean(eta: Array, working: Array) -> Array:
        return family.mean(as_eta(list(eta)), **natural_values(family, working))

    def one(eta: Array, working: Array) -> Any:
        value, (in_eta, in_working) = jax.value_and_grad(mean, argnums=(0, 1))(eta, working)
        return value, in_eta, in_working, jax.hessian(mean)(eta, working)

    return jax.vmap(one, in_axes=(1, 1 if working.ndim == 2 else None), out_axes=-1)(etas, working)


@Compiled
def means(family: Family, etas: Array, working: Array) -> Array:
    """The mean by point and draw, from (predictors, points, draws) and (parameters, [points,] draws)."""

    def mean(eta: Array, working: Array) -> Array:
        return jnp.asarray(family.mean(as_eta(list(eta)), **natural_values(family, working)))

    by_point = jax.vmap(mean, in_axes=(1, 1 if working.ndim == 3 else None))
    return jax.vmap(by_point, in_axes=-1, out_axes=1)(etas, working)


@Compiled
def row_means(family: Family, etas: Array, effort: Array, values: dict[str, Array]) -> Array:
    """Each row's mean, from (predictors, rows), and parameters that are one number or one for each row."""

    def mean(eta: Array, effort: Array, values: dict[str, Array]) -> Array:
        return row_mean(family, as_eta(list(eta)), effort, values)

    by_row = {name: jnp.broadcast_to(x, effort.shape) for name, x in values.items()}
    return jax.vmap(mean, in_axes=(1, 0, 0))(etas, effort, by_row)


def warm_means(families: Iterable[Family], points: int) -> None:
    """Start compiling the grid's predictions, so that they are ready when the fit is."""
    for family in families:
        etas = np.zeros((family.predictors, points))
        mean_and_derivatives.warm(family, etas, np.zeros(len(family.parameters)))
