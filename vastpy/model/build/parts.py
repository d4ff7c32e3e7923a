"""The parts of a model that share no random effect, such as ages with independent fields.

The likelihood is a sum over them. They may share fixed effects, such as a range.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vastpy.laplace.pattern import SHARED
from vastpy.model.build.structure import Structure


@dataclass(frozen=True)
class Parts:
    """Each one's number, from 0."""

    of_block: np.ndarray
    of_effect: np.ndarray
    of_psi: np.ndarray  # SHARED for one that several read

    @property
    def count(self) -> int:
        return int(self.of_block.max()) + 1

    @classmethod
    def of(cls, structure: Structure) -> "Parts":
        latents, of_block = structure.latents, _linked_blocks(structure)
        of_series = {one.series: of_block[one.response] for one in latents.loadings}
        of_effect = np.zeros(latents.size, dtype=int)
        reads = np.zeros((len(structure.parameters.names), of_block.max() + 1), dtype=bool)
        for series, part in of_series.items():
            of_effect[series.own] = part
            for precision in series.precision:
                reads[structure.parameters.places(*precision.parameters), part] = True
        reads[structure.loadings, of_block[[one.response for one in latents.loadings]]] = True
        for r, part in enumerate(of_block):
            for places in (*structure.coefficients[r], structure.family[r], structure.dispersion[r]):
                reads[places, part] = True
        for term, places in structure.curves.items():
            reads[places, of_block[term.responses[0]]] = True
        return cls(of_block, of_effect, np.where(reads.sum(axis=1) == 1, reads.argmax(axis=1), SHARED))

    def of_columns(self, moves: np.ndarray) -> np.ndarray:
        """For directions in ψ, given as columns: the one part that each changes, or SHARED."""
        lowest = np.where(moves != 0, self.of_psi[:, None], self.count).min(axis=0, initial=self.count)
        highest = np.where(moves != 0, self.of_psi[:, None], SHARED).max(axis=0, initial=SHARED)
        return np.where(lowest == highest, lowest, SHARED)


def _linked_blocks(structure: Structure) -> np.ndarray:
    inputs, latents = structure.inputs, structure.latents
    pairs = [(r, inputs.owner(r)) for r in range(len(inputs.blocks))]
    joining = [term for term in {one.term for one in latents.series} if term.joins_responses(latents.setting)]
    pairs += [(term.responses[0], r) for term in (*joining, *latents.linked_terms) for r in term.responses]
    reader = {one.series: one.response for one in latents.loadings}
    pairs += [(one.response, reader[one.series]) for one in latents.loadings]
    # The pattern then keeps a mean's covariances with its weights.
    weighted = [(r, one.weighted_by) for r, one in enumerate(inputs.responses) if one.weighted_by and joining]
    pairs += [(r, inputs.names.index(name)) for r, name in weighted]
    links = sparse.csr_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), (len(inputs.blocks),) * 2)
    return np.asarray(connected_components(links, directed=False)[1])
