"""The change of the random effects that keeps the fields as they are while their loadings change.

Where rows are many they hold the fields L u in place, so u, and its covariance, move by E = L₁⁻¹ L₀.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from vastpy.laplace.mode import Mixing
from vastpy.model.build.structure import Structure

_MOST = 2.0  # where rows are few u stays, so E is kept within this factor of a rotation


class Rescaling:
    def __init__(self, structure: Structure) -> None:
        latents = structure.latents
        number = {series: i for i, series in enumerate(latents.series)}
        rows: dict[tuple, int] = {}
        row = [rows.setdefault((one.series.term, one.row, one.step), len(rows)) for one in latents.loadings]
        self._shape, self._places = (len(rows), max(len(number), 1)), structure.loadings
        self._entries = np.array(row, int), np.array([number[one.series] for one in latents.loadings], int)
        used = self._loadings(np.ones(len(structure.parameters.names)))
        label = connected_components(used.T @ used, directed=False)[1]
        self._factors = [np.flatnonzero(label == one) for one in np.unique(label)]  # those that mix
        self._series = np.zeros(latents.size, dtype=np.int32)
        self._partners = np.tile(np.arange(latents.size, dtype=np.int32), (max(map(len, self._factors)), 1))
        for own in self._factors if number else ():
            for i in own:
                self._series[latents.series[i].own] = i
                for slot, j in enumerate(own):
                    self._partners[slot, latents.series[i].own] += (
                        latents.series[j].start - latents.series[i].start
                    )

    def between(self, before: np.ndarray, after: np.ndarray) -> tuple[Mixing, Mixing]:
        """E and Eᵀ, for a move from one ψ to another."""
        first, second = self._loadings(before), self._loadings(after)
        tables = np.zeros((2, len(self._partners), self._shape[1]))
        for own in self._factors:
            l_0, l_1 = first[:, own], second[:, own]
            change = np.eye(len(own)) + np.linalg.pinv(l_1) @ (l_0 - l_1)
            left, sizes, right = np.linalg.svd(change)
            change = left * np.clip(sizes, 1 / _MOST, _MOST) @ right
            tables[:, : len(own), own] = change.T, change
        return Mixing(self._partners, self._series, tables[0]), Mixing(
            self._partners, self._series, tables[1]
        )

    def _loadings(self, psi: np.ndarray) -> np.ndarray:
        matrix = np.zeros(self._shape)
        matrix[self._entries] = psi[self._places]
        return matrix
