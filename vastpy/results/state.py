"""A fitted model at the level of its nodes, from which every prediction and its uncertainty follow."""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from vastpy.errors import FitError
from vastpy.fitting.record import Record
from vastpy.laplace.marginal import evaluate
from vastpy.laplace.posterior import Posterior
from vastpy.laplace.runtime import running_on
from vastpy.laplace.solvers.interface import COLUMNS
from vastpy.model.build.built import Built
from vastpy.model.build.linearised import posterior_at
from vastpy.model.build.predictor import LinearPredictor
from vastpy.model.inputs.places import Located
from vastpy.model.terms.term import Term
from vastpy.results.folding import Folding


class State:
    """Made from the record alone, so a fit that was saved and loaded predicts exactly as it did."""

    def __init__(
        self,
        built: Built,
        posterior: Posterior,
        device: Any,
        kept: np.ndarray | None = None,
        whole: "State | None" = None,
    ) -> None:
        self._all_terms = whole
        self.built, self.posterior, self.device = built, posterior, device
        self.inputs, self.assembly = built.inputs, built.assembly
        self.fixed, self.psi = posterior.fixed, posterior.fixed.psi
        self._kept = np.ones(len(built.loadings), dtype=bool) if kept is None else kept
        self.loadings = self.psi[built.loadings] * self._kept
        self.loading_matrix = self.assembly.loading_matrix(self.loadings)
        self.nodes = self.loading_matrix @ posterior.u
        self.last_residuals: tuple[int, Any] | None = (
            None  # with their seed: the checks and the report share them
        )
        self._corners = cache(self._corner_covariance)
        self._with_every_node = lru_cache(8)(self._solved_covariance)

    @classmethod
    def of(cls, built: Built, record: Record, device: Any) -> "State":
        evaluation, built.at_estimates = built.at_estimates, None
        with running_on(device):
            if not (evaluation and evaluation.is_as_from(record.fixed.psi, record.u)):
                evaluation = evaluate(built.problem, record.fixed.psi, record.u)
            if evaluation is None:
                raise FitError("The random effects have no mode at these estimates. Fit the model again.")
            return cls(built, posterior_at(built, record.fixed, evaluation, device), device)

    def only(self, keep: Callable[[Term], bool]) -> "State":
        """The same fit, with nodes that hold only the random terms that `keep` accepts."""
        kept = np.array([keep(loading.series.term) for loading in self.built.latents.loadings], dtype=bool)
        return State(self.built, self.posterior, self.device, self._kept & kept, self._all_terms or self)

    @cached_property
    def node_slopes(self) -> np.ndarray:
        """How the nodes move along the fixed effects' directions, as `folding` has them."""
        node, effect, number = self.assembly.node_terms
        shape = (len(self.nodes), len(self._kept))
        by_loading = sparse.csr_array((self.posterior.u[effect], (node, number)), shape)
        direct = by_loading @ (self.folding.fixed.directions[self.built.loadings] * self._kept[:, None])
        return direct + self.loading_matrix @ (self._all_terms or self)._effect_slopes

    @cached_property
    def folding(self) -> Folding:
        return Folding(self.fixed, self.built.parts)

    @cached_property
    def _effect_slopes(self) -> np.ndarray:
        if self.built.parts.count == 1:
            return self.posterior.sensitivity
        return self.posterior.moves(self.folding.fixed.directions)

    @cached_property
    def node_shift(self) -> np.ndarray:
        return self.loading_matrix @ self.posterior.shift

    @cached_property
    def pair_covariance(self) -> np.ndarray:
        """M H⁻¹ Mᵀ on the pairs of nodes, and a last zero for pairs that nothing links."""
        spread, pairs, loadings = self.assembly.spread, self.assembly.node_pairs, self.loadings
        terms = loadings[spread.first] * loadings[spread.second] * self.posterior.covariance[spread.entry]
        # A node's pair with itself lists each two different effects once, and they count twice.
        terms *= 1 + ((pairs.rows == pairs.columns)[spread.pair] & (spread.first != spread.second))
        return np.bincount(spread.pair, terms, len(pairs) + 1)

    def covariance(self, first: LinearPredictor, second: LinearPredictor) -> np.ndarray:
        """Between two responses' predictors at the same points, for known fixed effects. Points come last."""
        points = first.points
        corners = self._corners(first.owner, second.owner)[points.step, points.located.triangle]
        result = np.zeros((first.count, second.count, len(points.step)))
        for j, k in np.ndindex(first.count, second.count):
            a, b = _local_slots(first, j), _local_slots(second, k)
            result[j, k] = np.einsum(
                "na,nab,nb->n", first.slots.weights[:, a], corners[:, a, b], second.slots.weights[:, b]
            )
        # The selected inverse lacks what smooths and groups share with other nodes, so that is solved for.
        result += self._solved(first.readers, second)
        if any(first.reader(j, local=False).nnz for j in range(first.count)):
            local = [whole - second.reader(k, local=False) for k, whole in enumerate(second.readers)]
            result += self._solved(local, first).swapaxes(0, 1)
        return result

    def _solved(self, readers: list[sparse.csr_array], other: LinearPredictor) -> np.ndarray:
        """The covariance of what `readers` read with the part of `other` that is not local."""
        result = np.zeros((len(readers), other.count, len(other.time)))
        for k in range(other.count):
            by_node = other.reader(k, local=False).tocsc()
            read = np.flatnonzero(np.diff(by_node.indptr))
            for start in range(0, len(read), COLUMNS):
                some = read[start : start + COLUMNS]
                rows, columns = np.unique(by_node[:, some].indices), self._with_every_node(tuple(some))
                weights = by_node[:, some].tocsr()[rows].toarray()
                for j, reader in enumerate(readers):
                    result[j, k, rows] += np.sum((reader[rows] @ columns) * weights, axis=1)
        return result

    def _solved_covariance(self, nodes: tuple[int, ...]) -> np.ndarray:
        return self.loading_matrix @ self.posterior.solve(self.loading_matrix[list(nodes)].T.toarray())

    def _corner_covariance(self, first: int, second: int) -> np.ndarray:
        """For each time and element, between two responses' local slots."""
        left, right = (self.built.latents.nodes_everywhere(r) for r in (first, second))
        return self.pair_covariance[self.assembly.node_pairs.find(left[..., :, None], right[..., None, :])]

    @cached_property
    def located_cells(self) -> Located:
        cells = self.inputs.cells
        assert cells is not None
        return self.inputs.places.locate(self.inputs.mesh, cells.table, cells.xy)


def _local_slots(predictor: LinearPredictor, k: int) -> slice:
    """They come first among the slots, predictor by predictor."""
    fed = predictor.slots.predictor[: predictor.slots.n_local]
    return slice(sum(j < k for j in fed), sum(j <= k for j in fed))
