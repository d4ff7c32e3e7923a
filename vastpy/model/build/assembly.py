"""Turns a model's structure into the index lists of the joint density, and the pattern of its Hessian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from vastpy.laplace.pattern import SHARED, Layout, Pattern
from vastpy.model.build.latents import Series
from vastpy.model.build.predictor import LinearPredictor
from vastpy.model.build.prior import Prior
from vastpy.model.build.structure import Structure


@dataclass(frozen=True)
class Spread:
    """The terms of Mᵀ G M for G on pairs of nodes. Read backwards, they give M Σ Mᵀ."""

    pair: np.ndarray
    first: np.ndarray  # the two loadings
    second: np.ndarray
    twice: np.ndarray  # two different nodes, one effect
    entry: np.ndarray


@dataclass(frozen=True)
class RowPairs:
    """Where the pairs of nodes that one response's rows read stand among all pairs."""

    of_slots: np.ndarray  # (rows, pairs of slots)
    of_dense: np.ndarray  # the lower triangle of the dense nodes
    across: np.ndarray  # (nodes that its slots read, dense nodes)
    slot_nodes: np.ndarray  # each slot's row of `across`


class Assembly:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.inputs, self.latents = structure, structure.inputs, structure.latents
        self.predictors = [LinearPredictor.of_rows(structure, r) for r in range(len(self.inputs.blocks))]
        self.node_effects, self.node_loadings = self.latents.node_terms()
        self.node_pairs, self.row_pairs, self.in_likelihood = self._find_node_pairs()
        self.prior = Prior(self.latents, structure.parameters)
        pair, effects, loadings = self._expand_node_pairs()
        self.pattern, entries = Pattern.of_pairs(self.latents.size, *np.hstack([self.prior.effects, effects]))
        pair, loadings, entries = (one.astype(np.int32) for one in (pair, loadings, entries))
        self.prior_entries, entry = np.split(entries, [self.prior.effects.shape[1]])
        twice = (effects[0] == effects[1]) & (self.node_pairs.rows != self.node_pairs.columns)[pair]
        self.spread = Spread(pair, loadings[0], loadings[1], twice, entry)
        self._design: sparse.csr_array | None = None

    @cached_property
    def node_terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each entry of M: its node, its effect, and the number of its loading."""
        used = self.node_effects >= 0
        return np.nonzero(used)[0], self.node_effects[used], self.node_loadings[used]

    def loading_matrix(self, loadings: np.ndarray) -> sparse.csr_array:
        """M, which takes the random effects to the nodes."""
        node, effect, number = self.node_terms
        return sparse.csr_array((loadings[number], (node, effect)), (self.latents.n_nodes, self.latents.size))

    @cached_property
    def reader(self) -> sparse.csr_array:
        """A for all the rows, response by response and then predictor by predictor."""
        return sparse.vstack([reader for one in self.predictors for reader in one.readers], format="csr")

    def design(self, psi: np.ndarray) -> sparse.csr_array:
        """The slopes in ψ of the fixed part of those predictors."""
        if self._design is None or self.structure.curves:
            parts = []
            for matrix, places in (pair for one in self.predictors for pair in one.slopes(psi)):
                rows, columns = np.nonzero(matrix)
                parts.append(
                    sparse.csr_array(
                        (matrix[rows, columns], (rows, places[columns])), (len(matrix), len(psi))
                    )
                )
            self._design = sparse.vstack(parts, format="csr")
        return self._design

    def _find_node_pairs(self) -> tuple[Pattern, list[RowPairs], np.ndarray]:
        """The pairs that rows read together, and those whose covariance any prediction will need."""
        inputs, latents = self.inputs, self.latents
        pairs, slot_nodes = [], []
        for predictor in self.predictors:
            dense = np.concatenate([block.nodes for block in predictor.dense])
            read, which = np.unique(
                predictor.slots.nodes[:, : None if len(dense) else 0], return_inverse=True
            )
            pairs += [_within(predictor.slots.nodes), _within(dense), _between(read, dense)]
            slot_nodes.append(which.reshape(len(predictor.time), -1))
        everywhere = [latents.nodes_everywhere(r) for r in range(len(inputs.responses))]
        pairs += map(_within, everywhere)
        own = len(pairs)
        if any(series.term.joins_responses(latents.setting) for series in latents.series):
            for nodes, response in zip(everywhere, inputs.responses, strict=True):
                if response.weighted_by:
                    pairs.append(_between(nodes, everywhere[inputs.names.index(response.weighted_by)]))
        # A first pair of node 0 with itself keeps the pattern from being empty.
        flat = [np.concatenate([[0], *(pair[side].ravel() for pair in pairs)]) for side in (0, 1)]
        pattern, found = Pattern.of_pairs(latents.n_nodes, *flat)
        parts = np.split(found, np.cumsum([1] + [pair[0].size for pair in pairs]))[1:-1]
        places = [part.reshape(pair[0].shape) for part, pair in zip(parts, pairs, strict=True)]
        in_likelihood = np.zeros(len(pattern), dtype=bool)
        in_likelihood[np.concatenate(parts[:own])] = True
        by_response = [RowPairs(*places[3 * r : 3 * r + 3], which) for r, which in enumerate(slot_nodes)]  # type: ignore[call-arg]
        return pattern, by_response, in_likelihood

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

    def layout(self) -> Layout:
        latents, domain = self.latents, self.inputs.domain
        time, vertex = np.full((2, latents.size), SHARED)
        number, loose = np.zeros(latents.size, dtype=int), np.zeros(latents.size, dtype=bool)
        # With no field that changes, the spatial ones are as sparse as the mesh, and are cut as one year's.
        timeless = domain is not None and not latents.has_changing_field
        for position, series in enumerate(latents.series):
            number[series.own] = position
            if series.term.on_domain and (series.by_time or timeless):
                time[series.own], vertex[series.own] = np.divmod(np.arange(series.size), series.places)
            elif not series.term.local and all(part.is_diagonal for part in series.precision):
                loose[series.own] = True
                time[series.own] = SHARED if timeless or domain is None else self._only_time(series)
        time = _in_neighbouring_blocks(time, self.prior.effects)
        return Layout(time, vertex, number, domain.points if domain else np.zeros((1, 2)), loose)

    def _only_time(self, series: Series) -> np.ndarray:
        """A haul, or a vessel in one year, can stay in that year's block and out of the dense tip."""
        first, last = np.full(series.size, len(self.inputs.times)), np.full(series.size, -1)
        for predictor in self.predictors:
            effects = self.node_effects[predictor.slots.nodes[:, predictor.slots.n_local :]] - series.start
            rows, *_ = where = np.nonzero((effects >= 0) & (effects < series.size))
            np.minimum.at(first, effects[where], predictor.points.step[rows])
            np.maximum.at(last, effects[where], predictor.points.step[rows])
        if (last < 0).all():
            return np.full(series.size, SHARED)  # a dense block
        # One that no row reads is linked to nothing, and can go in any block.
        return np.select(
            [last < 0, first == last], [np.arange(series.size) % len(self.inputs.times), first], SHARED
        )


def _in_neighbouring_blocks(time: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """Numbers the steps anew so that only neighbours are linked, as the solvers need under longer lags.

    Lags with a common divisor make that many separate chains. Each is cut into blocks of the longest lag.
    """
    ends = time[linked]
    lags = np.flatnonzero(np.bincount(np.abs(ends[0] - ends[1])[(ends != SHARED).all(axis=0)]))
    if lags.max(initial=0) <= 1:
        return time
    chain, block = time % np.gcd.reduce(lags), time // lags.max()
    return np.where(time == SHARED, SHARED, chain * (block.max() + 1) + block)


def _within(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.tril_indices(nodes.shape[-1])
    return nodes[..., first], nodes[..., second]


def _between(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    left, right = np.broadcast_arrays(first[..., None], second[..., None, :])
    return left, right
