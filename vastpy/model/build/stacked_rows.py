"""Every row's predictors as one vector η, response by response and then predictor by predictor.

A matrix on η that links only the predictors of one row, such as W, is held as two vectors: each entry's
coefficient of its row's first predictor, and of its second, or 0 if it has none.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from vastpy.model.build.assembly import Assembly
from vastpy.model.build.density import Prepared, RowDerivatives
from vastpy.model.build.packing import packed_groups, padded_count


class StackedRows:
    def __init__(self, assembly: Assembly) -> None:
        self._blocks, self._groups = assembly.inputs.blocks, packed_groups(assembly)
        pairs, start = [], 0
        for block in self._blocks:
            own = start + np.arange(block.family.predictors * len(block.y)).reshape(-1, len(block.y))
            pairs.append(np.tile(own[[0, -1]], len(own)))
            start += own.size
        self.pair = np.hstack(pairs)  # (2, η): the places of the row's first and last predictor
        self.block = np.repeat(np.arange(len(pairs)), [one.shape[1] for one in pairs])

    def stacked(self, by_group: Sequence[Sequence[Any]]) -> np.ndarray:
        """From the engine's arrays, by group of responses and predictor."""
        found = {}
        for members, arrays in zip(self._groups, by_group, strict=True):
            start = 0
            for r in members:
                found[r] = [np.asarray(one)[start : start + len(self._blocks[r].y)] for one in arrays]
                start += padded_count(len(self._blocks[r].y))
        return np.concatenate([one for r in sorted(found) for one in found[r]])

    def curvatures(self, found: Sequence[RowDerivatives]) -> np.ndarray:
        """W."""

        def column(one: RowDerivatives, k: int) -> list[Any]:
            count, zeros = len(one.slopes), np.zeros(one.slopes[0].shape)
            return [one.curvatures[max(j, k), min(j, k)] if k < count else zeros for j in range(count)]

        return np.stack([self.stacked([column(one, k) for one in found]) for k in range(2)])

    def shifted(self, prepared: Prepared, k: int, by_block: np.ndarray) -> Prepared:
        """With each response's predictor k, if it has one, moved by its own amount."""
        rows = []
        for members, values in zip(self._groups, prepared.rows, strict=True):
            shift = np.repeat(by_block[members], [padded_count(len(self._blocks[r].y)) for r in members])
            offsets = (np.asarray(one) + shift if j == k else one for j, one in enumerate(values.offsets))
            rows.append(values._replace(offsets=tuple(offsets)))
        return prepared._replace(rows=rows)


def row_matrix(coefficients: np.ndarray, pair: np.ndarray) -> sparse.csr_array:
    size = pair.shape[1]
    return sparse.csr_array((coefficients.T.ravel(), pair.T.ravel(), 2 * np.arange(size + 1)), (size, size))
