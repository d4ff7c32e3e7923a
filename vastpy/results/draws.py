"""Joint draws of the predictions, and the range edges whose errors come from them."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vastpy.errors import InputError
from vastpy.netcdf import Arrays, Variable
from vastpy.results.indices import abundances
from vastpy.results.intervals import with_interval
from vastpy.results.predictions import grid_coordinates, point_surfaces
from vastpy.results.randomness import check_whole, generator
from vastpy.results.state import State
from vastpy.results.surface import grid_cells, grid_surfaces


def joint_moves(state: State, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Departures of ψ and of the nodes from their estimates, one column a draw.

    They are linear in the noise, as the standard errors are. Multiplying drawn loadings by drawn
    fields would add a bias, because the two trade off against each other.
    """
    rng, root = generator(seed, "draws"), state.fixed.root
    noise = rng.standard_normal((root.shape[1], count))
    effects = state.posterior.deviations(rng.standard_normal((len(state.posterior.u), count)))
    nodes = state.loading_matrix @ effects - state.node_shift[:, None]
    for own in state.built.latents.nodes:
        rows, folded = slice(own.start, own.start + own.size), state.folding.folded_noise(own.response, noise)
        nodes[rows] += state.node_slopes[rows, : len(folded)] @ folded
    return root @ noise, nodes


def refuse_too_many(count: int, values: int, max_memory: float) -> None:
    """`values` is the size of one draw, and `max_memory` is in GB."""
    check_whole(count, "The number of draws", least=1)
    if (needed := 8e-9 * count * values) > max_memory / 2:
        raise InputError(
            f"{count:,} draws would take {needed:,.1f} GB. Ask for fewer, or for draws at a few points."
        )


def draw_at_points(state: State, count: int, seed: int, table: pd.DataFrame, responses: list[int]) -> Arrays:
    refuse_too_many(count, len(responses) * len(table) + len(state.nodes), state.built.max_memory)
    moves = joint_moves(state, count, seed)
    drawn = [surface.drawn(*moves).T for surface in point_surfaces(state, table, responses)]
    coordinates = {
        "response": Variable(("response",), np.array(state.inputs.names, dtype=object)[responses]),
        "row": Variable(("row",), table.index.to_numpy()),
    }
    return Arrays({"prediction": Variable(("draw", "response", "row"), np.stack(drawn, axis=1))}, coordinates)


def draw_on_grid(state: State, count: int, seed: int, responses: list[int]) -> Arrays:
    shape = (len(responses), len(state.inputs.times), len(grid_cells(state).area))
    refuse_too_many(count, int(np.prod(shape)) + len(state.nodes), state.built.max_memory)
    moves, values = joint_moves(state, count, seed), np.full((count, *shape), np.nan)
    for step, (_, surfaces) in enumerate(grid_surfaces(state)):
        for position, r in enumerate(responses if surfaces else []):
            values[:, position, step] = surfaces[r].drawn(*moves).T
    coordinates = grid_coordinates(state)
    coordinates["response"] = Variable(("response",), coordinates["response"].values[responses])
    return Arrays({"prediction": Variable(("draw", "response", "time", "cell"), values)}, coordinates)


def checked_quantiles(quantiles: Any) -> list[float]:
    shares = list(quantiles) if np.ndim(quantiles) else [quantiles]
    if not shares or not all(isinstance(share, numbers.Real) and 0 < float(share) < 1 for share in shares):
        raise InputError(
            f"Range edges need quantiles between 0 and 1, such as [0.05, 0.95], not {quantiles!r}."
        )
    return [float(share) for share in shares]


def range_edges(state: State, quantiles: Sequence[float], count: int, seed: int) -> pd.DataFrame:
    """A quantile's slope depends on the few cells beside it, so its error comes from draws instead."""
    if graph := state.inputs.places.graph:
        graph.require_positions("range_edges")
    inputs, cells, shares = state.inputs, grid_cells(state), checked_quantiles(quantiles)
    check_whole(count, "The number of draws", least=2)
    refuse_too_many(count, 8 * len(cells.area) + len(state.nodes), state.built.max_memory)
    levels: dict[str, Any] = {
        "response": abundances(inputs),
        "time": inputs.times,
        "axis": ["x", "y"],
        "quantile": shares,
    }
    estimate, se = np.full((2, *map(len, levels.values())), np.nan)
    moves = joint_moves(state, count, seed)
    for step, (_, surfaces) in enumerate(grid_surfaces(state)):
        for position, name in enumerate(abundances(inputs) if surfaces else []):
            surface = surfaces[inputs.names.index(name)]
            # The first column is the estimate, and the others are the draws.
            densities = np.column_stack([surface.masked(surface.value), surface.drawn(*moves)])
            edges = np.stack(
                [_quantiles(axis, cells.area[:, None] * densities, shares) for axis in cells.xy.T]
            )
            estimate[position, step], se[position, step] = edges[..., 0], edges[..., 1:].std(axis=-1, ddof=1)
    keys = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    table = with_interval(pd.DataFrame({"estimate": estimate.ravel(), "se": se.ravel()}, keys).reset_index())
    # An edge often lies on the grid's own, so its interval is cut there and not transformed.
    low, high = (ends[(table["axis"] == "y").to_numpy(int)] for ends in (cells.xy.min(0), cells.xy.max(0)))
    return table.assign(lower=np.maximum(table["lower"], low), upper=np.minimum(table["upper"], high))


def _quantiles(position: np.ndarray, amounts: np.ndarray, quantiles: Sequence[float]) -> np.ndarray:
    """For each column of amounts. Half of a cell's amount lies on either side of its centre."""
    order = np.argsort(position)
    places, starts = np.unique(position[order], return_index=True)
    merged = np.add.reduceat(amounts[order], starts).T
    below = np.cumsum(merged, axis=1) - merged / 2
    edges = np.full((len(quantiles), len(merged)), np.nan)
    for column, total in enumerate(merged.sum(axis=1)):
        if total > 0:
            edges[:, column] = np.interp(np.multiply(quantiles, total), below[column], places)
    return edges
