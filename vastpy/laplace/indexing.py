"""Gathers and scatters without bounds checks, which would double the time to compile and to run."""

from collections.abc import Callable

import jax
from jax import Array
from jax.typing import ArrayLike

_MODE = "promise_in_bounds"
_ZERO = (0,)


def take(values: Array, places: ArrayLike) -> Array:
    """`values[places]`, along the first axis."""
    places = jax.numpy.asarray(places)
    trailing = tuple(range(places.ndim, places.ndim + values.ndim - 1))
    numbers = jax.lax.GatherDimensionNumbers(trailing, _ZERO, _ZERO)
    return jax.lax.gather(values, _as_column(places), numbers, (1, *values.shape[1:]), mode=_MODE)


def add_at(values: Array, places: ArrayLike, amounts: Array) -> Array:
    """`values` with `amounts` added at `places`, along the first axis. Repeated places add up."""
    places = jax.numpy.asarray(places)
    trailing = tuple(range(places.ndim, places.ndim + values.ndim - 1))
    numbers = jax.lax.ScatterDimensionNumbers(trailing, _ZERO, _ZERO)
    return jax.lax.scatter_add(values, _as_column(places), amounts, numbers, mode=_MODE)


def _as_column(places: Array) -> Array:
    return jax.lax.expand_dims(places, [places.ndim])


def stored(compute: Callable[[], Array], places: Array) -> Array:
    """`compute()`, kept in memory. XLA would otherwise work it out again within every gather that reads it.

    It cannot do so across a branch, and cannot know that `places` are never negative.
    """
    shape = jax.eval_shape(compute)
    return jax.lax.cond(places[0] >= 0, compute, lambda: jax.numpy.zeros(shape.shape, shape.dtype))
