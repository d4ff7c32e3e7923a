"""The joint density's second derivatives in the fixed effects ψ, at one point, as sparse matrices.

Stack every row's predictors into η, with first and second derivatives g and W of the negative log density.
E = ∂η/∂ψ is the design for a coefficient, and the field itself for a loading. Then

    ∂²f/∂u∂ψ = Zᵀ W E + R + F        for Z = ∂η/∂u

R holds what the loadings and the priors' parameters do directly, and F what the families' do. Nothing here
needs a factorisation, and a coefficient for each year costs no more than its own rows.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from vastpy.laplace.marginal import Evaluation, joint_derivatives
from vastpy.laplace.posterior import FixedEffects, Posterior
from vastpy.laplace.problem import hessian_values
from vastpy.model.build.built import Built
from vastpy.model.build.stacked_rows import StackedRows, row_matrix

_STEP = 1e-5  # of a parameter on its working scale, which is a log or an angle


class Linearised:
    def __init__(self, built: Built, psi: np.ndarray, u: Any) -> None:
        self._built, self._psi, self._on_device, self._u = built, psi, u, np.asarray(u)
        self._assembly, self._problem = built.assembly, built.problem
        prepared, rows = self._problem.prepare(psi), StackedRows(self._assembly)
        found = hessian_values(self._problem.density, u, prepared, np.False_)[1]
        self._slopes = rows.stacked([one.slopes for one in found])
        self._w = row_matrix(rows.curvatures(found), rows.pair)
        self._loading_matrix = self._assembly.loading_matrix(psi[built.loadings])

    @cached_property
    def _design(self) -> sparse.csr_array:
        """E."""
        assembly, (node, effect, number) = self._assembly, self._assembly.node_terms
        shape = (assembly.latents.n_nodes, len(self._psi))
        fields = sparse.csr_array((self._u[effect], (node, self._built.loadings[number])), shape)
        return assembly.design(self._psi) + assembly.reader @ fields

    @cached_property
    def _weighted_design(self) -> sparse.csr_array:
        return self._w @ self._design

    @cached_property
    def direct(self) -> sparse.csr_array:
        """R."""
        assembly, (node, effect, number) = self._assembly, self._assembly.node_terms
        at_nodes, shape = assembly.reader.T @ self._slopes, (len(self._u), len(self._psi))
        of_loadings = sparse.csr_array((at_nodes[node], (effect, self._built.loadings[number])), shape)
        places = self._free(
            {place for batch in assembly.prior.batches for one in batch.repeats for place in one}
        )
        columns, parameters = [], self._built.parameters
        sizes = _STEP * np.concatenate([np.ones(len(one.stored)) * one.units for one in parameters.blocks])
        for place, size in zip(places, sizes[places], strict=True):
            step = size * np.eye(1, len(sizes), place)[0]
            up, down = (np.asarray(self._problem.prepare(self._psi + s * step).precision) for s in (1, -1))
            columns.append(assembly.prior.times((up - down) / (2 * size), self._u))
        return of_loadings + self._spread(columns, places)

    @cached_property
    def of_families(self) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """The places of the families' parameters, f's second derivatives in them and ψ, and F."""
        built, in_psi, in_u = self._built, {}, {}
        places = self._free({int(place) for own in [*built.family, *built.dispersion] for place in own})
        units = np.ones(len(self._psi))
        for block, own in zip(built.inputs.blocks, built.dispersion, strict=True):
            units[own] = 1 / np.abs(block.dispersion_matrix).max(axis=0)
        parts = built.parts
        # A family's parameter acts in one part of the model, so one step can move one in every part.
        turn = np.array([np.sum(parts.of_psi[places[:i]] == parts.of_psi[p]) for i, p in enumerate(places)])
        for number in np.unique(turn):
            step = _STEP * units * np.isin(np.arange(len(units)), places[turn == number])
            up, down = (
                joint_derivatives(self._problem, self._psi + s * step, self._on_device) for s in (1, -1)
            )
            for place in places[turn == number]:
                own = parts.of_psi[place]
                in_psi[place] = (up[0] - down[0]) * (parts.of_psi == own) / (2 * step[place])
                in_u[place] = (up[1] - down[1]) * (parts.of_effect == own) / (2 * step[place])
        of_psi = np.reshape([in_psi[place] for place in places], (-1, len(self._psi)))
        return places, of_psi, self._spread([in_u[place] for place in places], places)

    @cached_property
    def through_rows(self) -> sparse.csr_array:
        """Zᵀ W E."""
        return sparse.csr_array(self._loading_matrix.T @ (self._assembly.reader.T @ self._weighted_design))

    def of_columns(self, columns: Any) -> tuple[np.ndarray, Any, Any]:
        """Dᵀ g, W D and Zᵀ W D, for any columns D of changes in η."""
        weighted = self._w @ columns
        return (
            columns.T @ self._slopes,
            weighted,
            self._loading_matrix.T @ (self._assembly.reader.T @ weighted),
        )

    def cross(self) -> sparse.csr_array:
        return self.through_rows + self.direct + self.of_families[2]

    def gram(self) -> np.ndarray:
        """Eᵀ W E, which for the coefficients is all of f's second derivatives."""
        return np.asarray((self._design.T @ self._weighted_design).toarray())

    def _free(self, places: set[int]) -> np.ndarray:
        parameters = self._built.parameters
        return np.array(
            sorted(places - set(parameters.places_of(parameters.constants()).tolist())), dtype=int
        )

    def _spread(self, columns: list[np.ndarray], places: np.ndarray) -> sparse.csr_array:
        found = sparse.coo_array(np.reshape(columns, (len(places), len(self._u))))
        return sparse.csr_array((found.data, (found.col, places[found.row])), (len(self._u), len(self._psi)))


def posterior_at(built: Built, fixed: FixedEffects, evaluation: Evaluation, device: Any) -> Posterior:
    def cross() -> sparse.csr_array:
        return Linearised(built, fixed.psi, evaluation.mode.u).cross()

    return Posterior(built.problem, fixed, evaluation, device, cross)
