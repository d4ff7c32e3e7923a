"""A user's JAX function of the predictions, with its standard error and bias correction.

The correction has two parts: the function's slope times each cell's own bias, and half the trace of
its curvature with the predictions' covariance. The trace is exact: a sum of second derivatives along
the columns of a root of that covariance.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import sparse

from vastpy.errors import InputError
from vastpy.laplace.delta import UNBOUNDED
from vastpy.laplace.solvers.interface import COLUMNS
from vastpy.notes import warn
from vastpy.results.cell_columns import CellColumns
from vastpy.results.intervals import with_interval
from vastpy.results.state import State
from vastpy.results.surface import Surface, grid_cells, grid_surfaces

_Placed = list[tuple[int, Surface]]  # each surface with its step in the array of values


def derive(
    state: State, function: Callable[..., Any], by_time: bool, correct: bool, bounds: Any
) -> pd.DataFrame:
    bounds = _checked_bounds(bounds)
    calculus, steps = _Calculus(state, function, by_time), grid_surfaces(state)
    if by_time:
        parts = {time: calculus.summarise([surfaces], correct, time) for time, surfaces in steps}
        table = pd.concat(parts, names=["time"]).reset_index("time").reset_index(drop=True)
    else:
        table = calculus.summarise([surfaces for _, surfaces in steps], correct)
    if (outside := table["estimate"][(table["estimate"] < bounds[0]) | (table["estimate"] > bounds[1])]).size:
        raise InputError(f"The function gives {outside.iloc[0]:.4g}, outside bounds={bounds}. Widen them.")
    return with_interval(table.drop(columns="element") if calculus.shape == () else table, bounds)


def _checked_bounds(given: Any) -> tuple[float, float]:
    with contextlib.suppress(TypeError, ValueError):
        low, high = (end if one is None else float(one) for one, end in zip(given, UNBOUNDED, strict=True))
        if low < high:
            return low, high
    raise InputError(f"bounds must be the least and the most, such as (0, 1) or (0, None), not {given!r}.")


class _Calculus:
    """The function's derivatives in an array of predictions by (time step, response, cell)."""

    def __init__(self, state: State, function: Callable[..., Any], by_time: bool) -> None:
        self._state, inputs, cells = state, state.inputs, grid_cells(state)
        self._values_shape = (1 if by_time else len(inputs.times), len(inputs.names), len(cells.area))
        self._grid = grid = CellColumns(inputs, by_time)

        def call(values: Array, changing: dict[str, Array]) -> Any:
            by_response = values[0] if by_time else values.swapaxes(0, 1)
            grid.now = changing
            return _as_numbers(function(dict(zip(inputs.names, by_response, strict=True)), grid))

        def flat(values: Array, changing: dict[str, Array]) -> Array:
            return jnp.ravel(call(values, changing))

        def trace(values: Array, changing: dict[str, Array], moves: Array) -> Array:
            def second_derivative(move: Array) -> Array:
                def slope(at: Array) -> Array:
                    return jax.jvp(lambda at: flat(at, changing), (at,), (move,))[1]

                return jax.jvp(slope, (values,), (move,))[1]

            return jax.vmap(second_derivative, 3)(moves).sum(axis=0)

        self.shape = self._checked_shape(call)
        if cells.overlaps.pairs and "stratum" in grid.read and "stratum_area" not in grid.read:
            # A sum over one stratum would otherwise lose the cells that count under another.
            grid["area"] = cells.listed_area
            warn(
                "overlapping_strata",
                "The grid's strata overlap, and the function reads 'stratum', so 'area' counts a cell under "
                "each of its strata: a sum over several is too large.",
                "Use cells['stratum_area'] within a stratum, and cells['area'] then counts every cell once.",
            )
        self._value, self._jacobian, self._trace = jax.jit(flat), jax.jit(jax.jacrev(flat)), jax.jit(trace)
        self._changing: dict[str, np.ndarray] = {}

    def _checked_shape(self, call: Callable[..., Any]) -> tuple[int, ...]:
        try:
            by_cell = dict.fromkeys(self._grid.changing, jax.ShapeDtypeStruct(self._values_shape[2:], float))
            result = jax.eval_shape(call, jax.ShapeDtypeStruct(self._values_shape, float), by_cell)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                "The function must be written with jax.numpy, and with jnp.where in place of if statements "
                "and masks on the predictions, or on covariates that change over time: "
                f"{str(error).splitlines()[0]}"
            ) from error
        needed = 16e-9 * (result.size + COLUMNS) * np.prod(self._values_shape, dtype=float)
        if needed > self._state.built.max_memory:
            raise InputError(
                f"The derivatives of the function's {result.size:,} values would take {needed:,.1f} GB. "
                "Return fewer values, or use fit.draws for quantities by cell."
            )
        return tuple(result.shape)

    def summarise(self, steps: list[list[Surface]], correct: bool, time: int | None = None) -> pd.DataFrame:
        self._changing = {} if time is None else self._grid.changing_at(time)
        placed = [(step, surface) for step, surfaces in enumerate(steps) for surface in surfaces]
        values, varies = np.full(self._values_shape, np.nan), np.zeros(self._values_shape, dtype=bool)
        for step, surface in placed:
            values[step, surface.r] = surface.masked(surface.value)
            varies[step, surface.r] = ~(surface.unknown | surface.absent)
        estimate = np.asarray(self._value(values, self._changing))
        se, corrected = np.full((2, len(estimate)), np.nan)
        if placed and (finite := np.isfinite(estimate)).any():
            jacobian = np.where(varies & finite[:, None, None, None], self._slopes(values, varies), 0.0)
            se = self._standard_error(placed, jacobian)
            se[~finite | (se == 0)] = np.nan
            if correct:
                corrected = estimate + self._half_trace(placed, values)
                corrected += sum(jacobian[:, step, surface.r] @ surface.bias for step, surface in placed)
        columns = {"estimate": estimate, "se": se, "corrected": corrected}
        return pd.DataFrame({"element": np.arange(len(estimate)), **columns})

    def _slopes(self, values: np.ndarray, varies: np.ndarray) -> np.ndarray:
        """In reverse mode, 0 × NaN from a missing or empty year spoils the slopes of every other year.

        So an element that a stand-in for those predictions leaves unchanged takes its slopes there.
        """
        jacobian = np.array(self._jacobian(values, self._changing))
        spoilt = (np.isnan(jacobian) & varies).any(axis=(1, 2, 3))
        if spoilt.any():
            filled = np.where(varies, values, 1.0)
            unchanged = spoilt & (
                np.asarray(self._value(filled, self._changing))
                == np.asarray(self._value(values, self._changing))
            )
            jacobian[unchanged] = np.asarray(self._jacobian(filled, self._changing))[unchanged]
        return jacobian

    def _standard_error(self, placed: _Placed, jacobian: np.ndarray) -> np.ndarray:
        state = self._state
        along = sum(surface.fixed_slopes(jacobian[:, step, surface.r]) for step, surface in placed)
        in_nodes = sum(jacobian[:, step, surface.r] @ surface.node_jacobian for step, surface in placed)
        in_effects = state.loading_matrix.T @ np.transpose(in_nodes)
        variance = np.sum(in_effects * state.posterior.solve(in_effects), axis=0)
        return state.fixed.standard_error(np.asarray(along), variance)

    def _half_trace(self, placed: _Placed, values: np.ndarray) -> Any:
        total: Any = 0.0
        for root in self._roots([surface for _, surface in placed], len(values) == 1):
            moves = np.zeros((*values.shape, COLUMNS))
            for step, surface in placed:
                moves[step, surface.r, :, : root.shape[1]] = surface.node_jacobian @ root
            total += np.asarray(self._trace(values, self._changing, moves))
        return total / 2

    def _roots(self, surfaces: list[Surface], one_time: bool) -> Iterator[Any]:
        """Columns R, a few at a time, whose R Rᵀ add up to the covariance of the nodes that are read."""
        loading, posterior = self._state.loading_matrix, self._state.posterior
        if not one_time:
            size = loading.shape[1]
            for start in range(0, size, COLUMNS):
                yield loading @ posterior.deviations(np.eye(size, min(COLUMNS, size - start), -start))
            return
        read = np.unique(np.concatenate([surface.node_jacobian.indices for surface in surfaces]))
        covariance = np.zeros((len(read), len(read)))
        for start in range(0, len(read), COLUMNS):
            some = slice(start, start + COLUMNS)
            covariance[:, some] = loading[read] @ posterior.solve(loading[read[some]].toarray().T)
        variances, vectors = np.linalg.eigh(covariance)
        scatter = sparse.csr_array(
            (np.ones(len(read)), (read, np.arange(len(read)))), shape=(loading.shape[0], len(read))
        )
        for start in range(0, len(read), COLUMNS):
            some = slice(start, start + COLUMNS)
            yield scatter @ (vectors[:, some] * np.sqrt(np.maximum(variances[some], 0.0)))


def _as_numbers(result: Any) -> Array:
    parts = result if isinstance(result, list | tuple) else [result]
    if not all(isinstance(part, Array | np.ndarray | np.number | int | float) for part in parts):
        raise InputError(f"The function must return a number or a vector, not {type(result).__name__}.")
    return jnp.asarray(result, dtype=float)
