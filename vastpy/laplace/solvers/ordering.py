"""The order in which random effects are eliminated, as stages of independent, like-sized blocks.

Effects that all time steps share form the tip, which comes last. Independent time steps are
eliminated side by side. Linked steps are split into windows by single steps, the slices, which then
go by cyclic reduction, so that work stays linear in time. Within a step or window the mesh may be
dissected, smallest pieces first.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vastpy.laplace.pattern import SHARED, Layout, Pattern
from vastpy.laplace.solvers.dissection import Dissection


@dataclass(frozen=True)
class Ordering:
    """Each effect's block. Copies within a group are the same piece of the mesh at other times."""

    stage: np.ndarray
    group: np.ndarray
    copy: np.ndarray


class Orderings:
    """The family of orderings for one matrix, by depth of dissection and length of window."""

    def __init__(self, pattern: Pattern, layout: Layout) -> None:
        self._layout = layout
        timed = layout.time != SHARED
        within = timed[pattern.rows] & timed[pattern.columns]
        rows, columns = pattern.rows[within], pattern.columns[within]
        self._dissection = Dissection(layout.points, _neighbours(layout, rows, columns))
        # Series that meet only in the tip, such as independent responses, are factored apart.
        n_series = layout.series.max() + 1
        links = np.zeros((n_series, n_series), dtype=bool)
        links[layout.series[rows], layout.series[columns]] = True
        of_series = connected_components(sparse.csr_array(links), directed=False)[1]
        self._part = of_series[layout.series]
        self._width = np.bincount(of_series)[self._part]
        self._chained = np.isin(self._part, self._part[rows[layout.time[rows] != layout.time[columns]]])

    @property
    def windows(self) -> list[int]:
        """The window lengths worth trying."""
        steps = self._layout.time.max() + 1
        return [length for length in (1, 3, 7, 15, 31) if length // 2 < steps] if self._chained.any() else [1]

    def at(self, depth: int, window: int) -> Ordering:
        time, vertex = self._layout.time, self._layout.vertex
        level, piece = (np.where(vertex == SHARED, 0, of[vertex]) for of in self._dissection.cut_to(depth))
        period = np.where(self._chained, window + 1, 1)
        rank, copy = depth - level, time // period
        is_slice = self._chained & ((time + 1) % period == 0)
        slice_number = copy[is_slice] + 1
        round_ = np.log2(slice_number & -slice_number).astype(int)
        rank[is_slice], copy[is_slice], piece[is_slice] = depth + 1 + round_, slice_number >> (round_ + 1), 0
        stage = (rank * (self._width.max() + 1) + self._width) * 2 + self._chained
        group = self._part * 2**depth + piece
        tip = time == SHARED
        stage[tip], group[tip], copy[tip] = stage.max() + 1, 0, 0
        return Ordering(np.unique(stage, return_inverse=True)[1], group, copy)


def _neighbours(layout: Layout, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The pairs of vertices that these entries link, both ways round, in order."""
    ends, size = np.stack([layout.vertex[rows], layout.vertex[columns]]), len(layout.points)
    ends = ends[:, (ends != SHARED).all(axis=0)]
    linked = sparse.csr_array((np.ones(ends.shape[1], dtype=bool), tuple(ends)), shape=(size, size))
    return np.stack((linked + linked.T).nonzero())
