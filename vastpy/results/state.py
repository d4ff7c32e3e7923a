"""A fitted model at the level of its nodes, from which every prediction and its uncertainty follow."""

from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from vastpy.errors import FitError
from vastpy.fitting.record import Record
from vastpy.laplace.marginal import evaluate
from vastpy.laplace.posterior import Posterior
from vastpy.laplace.runtime import running_on
from vastpy.model.build.built import Built
from vastpy.model.inputs.places import Located


class State:
    """Made from the record alone, so a fit that was saved and loaded predicts exactly as it did."""

    def __init__(self, built: Built, record: Record, device: Any) -> None:
        self.built, self.inputs, self.fixed, self.device = built, built.inputs, record.fixed, device
        self.psi, self.assembly = record.fixed.psi, built.assembly
        with running_on(device):
            evaluation = evaluate(built.problem, self.psi, record.u)
        if evaluation is None:
            raise FitError("The random effects have no mode at these estimates. Fit the model again.")
        self.posterior = Posterior(built.problem, self.fixed, evaluation, device)
        self.loadings = self.psi[built.parameters.loadings]
        self.loading_matrix = self.node_matrix(self.loadings)
        self.nodes = self.loading_matrix @ self.posterior.u
        self.corner_covariance = cache(self._corner_covariance)

    def node_matrix(self, loadings: np.ndarray) -> sparse.csr_array:
        """M, which takes the random effects to the nodes, for these values of the loadings."""
        effects, numbers = self.assembly.node_effects, self.assembly.node_loadings
        used = effects >= 0
        shape = (len(effects), self.built.latents.size)
        return sparse.csr_array((loadings[numbers[used]], (np.nonzero(used)[0], effects[used])), shape=shape)

    @cached_property
    def node_slopes(self) -> np.ndarray:
        return self.slopes_of(np.ones(len(self.loadings), dtype=bool))

    def slopes_of(self, chosen: np.ndarray) -> np.ndarray:
        """How the nodes' sums over the `chosen` loadings move along the fixed effects' directions."""
        effects, numbers = self.assembly.node_effects, self.assembly.node_loadings
        used = effects >= 0
        by_loading = sparse.csr_array(
            (self.posterior.u[effects[used]], (np.nonzero(used)[0], numbers[used])),
            shape=(len(effects), len(chosen)),
        )
        direct = by_loading @ (self.fixed.directions[self.built.parameters.loadings] * chosen[:, None])
        return direct + self.node_matrix(self.loadings * chosen) @ self.posterior.sensitivity

    @cached_property
    def node_shift(self) -> np.ndarray:
        return self.loading_matrix @ self.posterior.shift

    def pair_covariance(self, loadings: np.ndarray) -> np.ndarray:
        """M H⁻¹ Mᵀ on the pairs of nodes, and a last zero for pairs that nothing links."""
        spread, pairs = self.assembly.spread, self.assembly.node_pairs
        terms = loadings[spread.first] * loadings[spread.second] * self.posterior.covariance[spread.entry]
        # A node's pair with itself lists each two different effects once, and they count twice.
        terms *= 1 + ((pairs.rows == pairs.columns)[spread.pair] & (spread.first != spread.second))
        return np.bincount(spread.pair, terms, len(pairs) + 1)

    def corner_pairs(self, first: int, second: int) -> np.ndarray:
        """For each time and triangle, the pairs between two responses' slots."""
        left, right = (self.built.latents.nodes_everywhere(r) for r in (first, second))
        return self.assembly.node_pairs.find(left[..., :, None], right[..., None, :])

    @cached_property
    def _pair_covariance(self) -> np.ndarray:
        return self.pair_covariance(self.loadings)

    def _corner_covariance(self, first: int, second: int) -> np.ndarray:
        return self._pair_covariance[self.corner_pairs(first, second)]

    @cached_property
    def located_cells(self) -> Located:
        cells = self.inputs.cells
        assert cells is not None
        return self.inputs.places.locate(self.inputs.mesh, cells.table, cells.xy)
