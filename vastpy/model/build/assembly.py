"""Turns checked inputs into the index lists of the joint density, and the pattern of its Hessian."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vastpy.laplace.pattern import SHARED, Layout, Pattern
from vastpy.model.build.latents import Latents, Series
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.extreme_years import Limits
from vastpy.model.parameters import RHO, Parameters
from vastpy.spatial.matern import Matern, assemble_matern


@dataclass(frozen=True)
class Spread:
    """The terms of Mᵀ G M for G on pairs of nodes. Read backwards, they give M Σ Mᵀ."""

    pair: np.ndarray
    first: np.ndarray  # the two loadings
    second: np.ndarray
    twice: np.ndarray  # two different nodes, one effect
    entry: np.ndarray


class Assembly:
    def __init__(
        self, inputs: Inputs, latents: Latents, parameters: Parameters, limits: list[Limits]
    ) -> None:
        self.inputs, self.latents, self.parameters, self.limits = inputs, latents, parameters, limits
        self.slots = [
            latents.slots(
                r,
                one.time - inputs.times[0],
                inputs.places.locate(inputs.mesh, one.table, one.xy),
                one.table,
                groups=True,
            )
            for r, one in enumerate(inputs.responses)
        ]
        self.matern: Matern | None = None
        self._in_space: Pattern | None = None
        if inputs.mesh:
            self.matern, self._in_space = assemble_matern(inputs.mesh, inputs.range_fraction)
        self.node_effects, self.node_loadings = latents.node_terms()
        self.node_pairs, self.row_pairs, self.in_likelihood = self._find_node_pairs()
        self.prior = np.concatenate([self._prior_of(series) for series in latents.series], axis=1)
        pair, effects, loadings = self._expand_node_pairs()
        self.pattern, entries = Pattern.of_pairs(latents.size, *np.hstack([self.prior[:2], effects]))
        self.prior_entries, entry = np.split(entries, [self.prior.shape[1]])
        twice = (effects[0] == effects[1]) & (self.node_pairs.rows != self.node_pairs.columns)[pair]
        self.spread = Spread(pair, loadings[0], loadings[1], twice, entry)

    def _find_node_pairs(self) -> tuple[Pattern, list[np.ndarray], np.ndarray]:
        """The pairs that rows read together, and those whose covariance any prediction will need."""
        inputs, latents = self.inputs, self.latents
        everywhere = [latents.nodes_everywhere(r) for r in range(len(inputs.responses))]
        pairs = []
        for nodes in [*(slots.nodes for slots in self.slots), *everywhere]:
            first, second = np.tril_indices(nodes.shape[-1])
            pairs.append((nodes[..., first], nodes[..., second]))
        own = len(pairs)
        if any(len(series.loadings) > 1 for series in latents.series):
            for nodes, response in zip(everywhere, inputs.responses, strict=True):
                if response.weighted_by:
                    weight = everywhere[inputs.names.index(response.weighted_by)]
                    pairs.append(tuple(np.broadcast_arrays(nodes[..., None], weight[..., None, :])))  # type: ignore[arg-type]
        # A first pair of node 0 with itself keeps the pattern from being empty.
        flat = [np.concatenate([[0], *(pair[side].ravel() for pair in pairs)]) for side in (0, 1)]
        pattern, found = Pattern.of_pairs(latents.n_nodes, *flat)
        places = np.split(found, np.cumsum([1] + [pair[0].size for pair in pairs]))[1:]
        in_likelihood = np.zeros(len(pattern), dtype=bool)
        in_likelihood[np.concatenate(places[:own])] = True
        return pattern, [places[r].reshape(pairs[r][0].shape) for r in range(len(self.slots))], in_likelihood

    def _expand_node_pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, columns = self.node_pairs.rows, self.node_pairs.columns
        left, right = self.node_effects[rows][:, :, None], self.node_effects[columns][:, None, :]
        pair, a, b = np.nonzero(
            (left >= 0) & (right >= 0) & ((rows != columns)[:, None, None] | (left >= right))
        )
        effects, loadings = (
            np.stack([of[rows[pair], a], of[columns[pair], b]])
            for of in (self.node_effects, self.node_loadings)
        )
        return pair, effects, loadings

    def _prior_of(self, series: Series) -> np.ndarray:
        """For each entry of the series' precision: its two effects, and its factors in time and space."""
        row = column = np.arange(series.places)
        space = np.zeros(series.places, dtype=int)
        if series.on_mesh and self._in_space:
            row, column = self._in_space.rows, self._in_space.columns
            space = 1 + self.parameters.ranged.index(series.predictor) * len(row) + np.arange(len(row))
        step = np.arange(series.times)[:, None]
        rho = series.predictor + 2 * (series.kind == "intercept")
        linked = series.dynamics != "iid"
        blocks = [
            (
                series.effect(step, row),
                series.effect(step, column),
                (1 + rho) * linked * (step < series.times - 1),
                space,
            )
        ]
        if linked:
            off = row != column
            row, column, space = np.r_[row, column[off]], np.r_[column, row[off]], np.r_[space, space[off]]
            blocks.append(
                (
                    series.effect(step[1:], row),
                    series.effect(step[:-1], column),
                    np.array(1 + len(RHO) + rho),
                    space,
                )
            )
        return np.hstack([np.reshape(np.broadcast_arrays(*block), (4, -1)) for block in blocks])

    def layout(self) -> Layout:
        latents, mesh = self.latents, self.inputs.mesh
        time, vertex, number = np.full((3, latents.size), SHARED)
        for position, series in enumerate(latents.series):
            own = slice(series.start, series.start + series.size)
            step, place = np.divmod(np.arange(series.size), series.places)
            number[own] = position
            if series.kind == "spatiotemporal":
                time[own], vertex[own] = step, place
            elif series.kind == "group" and series.loadings:
                time[own] = self._only_time_of_groups(series)
        if mesh is None or self._in_space is None:
            return Layout(time, vertex, number, np.zeros((1, 2)), sparse.csr_array((1, 1)))
        return Layout(
            time, vertex, number, mesh.vertices, self._in_space.matrix(np.ones(len(self._in_space)))
        )

    def _only_time_of_groups(self, series: Series) -> np.ndarray:
        """A haul, or a vessel in one year, can stay in that year's block and out of the dense tip."""
        nodes = next(nodes for nodes in self.latents.nodes if nodes.series == (series,))
        read = self.slots[nodes.response].nodes - nodes.start
        rows, slots = np.nonzero((read >= 0) & (read < series.places))
        step = self.inputs.responses[nodes.response].time[rows] - self.inputs.times[0]
        first, last = np.full(series.places, step.max()), np.zeros(series.places, dtype=int)
        np.minimum.at(first, read[rows, slots], step)
        np.maximum.at(last, read[rows, slots], step)
        return np.where(first == last, first, SHARED)
