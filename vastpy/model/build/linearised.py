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
from vastpy.model.build.packing import packed_groups, padded_count

_STEP = 1e-5  # of a parameter on its working scale, which is a log or an angle


class Linearised:
    def __init__(self, built: Built, psi: np.ndarray, u: Any) -> None:
        self._built, self._psi, self._on_device, self._u = built, psi, u, np.asarray(u)
        self._assembly, self._problem = built.assembly, built.problem
        self._slopes, self._w = self._of_rows()
        self._loading_matrix = self._assembly.loading_matrix(psi[built.loadings])

    def _of_rows(self) -> tuple[np.ndarray, sparse.csr_array]:
        """g and W, response by response and then predictor by predictor."""
        problem, blocks = self._problem, self._built.inputs.blocks
        found = hessian_values(problem.density, self._on_device, problem.prepare(self._psi), np.False_)[1]
        slopes, curvatures = {}, {}
        for members, (first, second) in zip(packed_groups(self._assembly), found, strict=True):
            start, count = 0, range(len(first))
            for r in members:
                own = slice(start, start + len(blocks[r].y))
                slopes[r] = np.concatenate([np.asarray(one)[own] for one in first])
                w = {key: np.asarray(one)[own] for key, one in second.items()}
                diagonals = [np.concatenate([w[k, k] for k in count])]
                diagonals += [w[1, 0], w[1, 0]] if len(count) == 2 else []
                offsets = [0, len(blocks[r].y), -len(blocks[r].y)][: len(diagonals)]
                curvatures[r] = sparse.diags_array(diagonals, offsets=offsets, format="csr")
                start += padded_count(len(blocks[r].y))
        order = range(len(blocks))
        return np.concatenate([slopes[r] for r in order]), sparse.block_diag(
            [curvatures[r] for r in order], "csr"
        )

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
        for step, size in zip(np.diag(sizes)[places], sizes[places], strict=True):
            up, down = (np.asarray(self._problem.prepare(self._psi + s * step).precision) for s in (1, -1))
            columns.append(assembly.prior.times((up - down) / (2 * size), self._u))
        return of_loadings + self._spread(columns, places, len(self._u))

    @cached_property
    def of_families(self) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """The places of the families' parameters, f's second derivatives in them and ψ, and F."""
        built, in_psi, in_u = self._built, [], []
        places = self._free({int(place) for own in [*built.family, *built.dispersion] for place in own})
        units = np.ones(len(self._psi))
        for block, own in zip(built.inputs.blocks, built.dispersion, strict=True):
            units[own] = 1 / np.abs(block.dispersion_matrix).max(axis=0)
        for place in places:
            step = _STEP * units[place] * np.eye(1, len(self._psi), place)[0]
            up, down = (
                joint_derivatives(self._problem, self._psi + s * step, self._on_device) for s in (1, -1)
            )
            in_psi.append((up[0] - down[0]) / (2 * step[place]))
            in_u.append((up[1] - down[1]) / (2 * step[place]))
        return places, np.reshape(in_psi, (-1, len(self._psi))), self._spread(in_u, places, len(self._u))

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

    def _spread(self, columns: list[np.ndarray], places: np.ndarray, size: int) -> sparse.csr_array:
        starts = np.searchsorted(places, np.arange(len(self._psi) + 1)) * size
        values = np.concatenate([np.zeros(0), *columns])
        by_column = (values, np.tile(np.arange(size), len(places)), starts)
        return sparse.csc_array(by_column, (size, len(self._psi))).tocsr()


def prior_factor(built: Built, psi: np.ndarray) -> tuple[Any, np.ndarray]:
    """The factorisation of Q, and the effects with a flat prior, which are given a variance of 1 in it."""
    problem, assembly = built.problem, built.assembly
    flat = np.zeros(problem.n_random, dtype=bool)
    for series in built.latents.series:
        flat[series.own] = not all(part.proper for part in series.precision)
    values = np.zeros(len(assembly.pattern))
    values[assembly.prior_entries] = (
        np.asarray(problem.prepare(psi).precision) + flat[assembly.prior.effects[0]]
    )
    return problem.solver.factor(values)[0], flat


def posterior_at(built: Built, fixed: FixedEffects, evaluation: Evaluation, device: Any) -> Posterior:
    def cross() -> sparse.csr_array:
        return Linearised(built, fixed.psi, evaluation.mode.u).cross()

    return Posterior(built.problem, fixed, evaluation, device, cross)
