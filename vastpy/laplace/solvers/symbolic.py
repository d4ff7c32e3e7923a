"""Which effects each block touches once those before it are eliminated, and what that will cost."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vastpy.laplace.pattern import SHARED, Layout, Pattern
from vastpy.laplace.solvers.ordering import Ordering, Orderings

# Rough rates of one laptop core pair. Only their ratios matter: they rank the orderings.
_PRODUCT_FLOPS, _LAPACK_FLOPS, _ENTRIES_MOVED = 70e9, 12e9, 1.5e8
_SECONDS_PER_STAGE = 0.015  # compiling a stage, spread over thirty evaluations
_LARGEST_PIECE = 300  # vertices; leaving larger pieces uncut never pays


@dataclass(frozen=True)
class Stage:
    """Blocks that are eliminated together, one row each, padded with -1 to a common size."""

    groups: int
    pivots: np.ndarray  # the effects that the block eliminates
    border: np.ndarray  # later effects that it touches, apart from those below
    tip: np.ndarray  # pooled effects of the tip that its group touches
    parent_stage: np.ndarray  # the block that inherits its border, or -1
    parent: np.ndarray

    @property
    def front(self) -> np.ndarray:
        return np.hstack([self.pivots, self.border, self.tip])

    @property
    def factor_entries(self) -> int:
        return self.pivots.size * self.front.shape[1]

    @property
    def front_entries(self) -> int:
        return (self.pivots.size + self.border.size) * self.front.shape[1]

    @property
    def arithmetic_seconds(self) -> float:
        blocks, size = self.pivots.shape
        rest = self.border.shape[1] + self.tip.shape[1]
        products = blocks * (6 * size**2 * rest + 4 * size * rest**2 + 2 * size**3)
        return (
            products / _PRODUCT_FLOPS
            + blocks * 4 / 3 * size**3 / _LAPACK_FLOPS
            + (self.front_entries + self.factor_entries) / _ENTRIES_MOVED
        )


def plan_stages(pattern: Pattern, layout: Layout, *, dissect: bool | None) -> list[Stage]:
    """The cheapest stages: with whole time blocks, with dissected ones, or (None) whichever wins."""
    orderings, linked = Orderings(pattern, layout), pattern.matrix(np.ones(len(pattern)))
    pooled = pooled_effects(linked, layout)
    if dissect is False or (layout.time == SHARED).all():
        return analyse(linked, orderings.at(0, 1), pooled)
    best: list[Stage] = []
    least = int(np.log2(max(len(layout.points) / _LARGEST_PIECE, 1)))
    for window in orderings.windows:
        previous = np.inf
        for depth in range(max(least, int(bool(dissect) or window > 1)), 14):
            stages = analyse(linked, orderings.at(depth, window), pooled)
            if not best or _seconds(stages) < _seconds(best):
                best = stages
            if _seconds(stages) > previous:
                break
            previous = _seconds(stages)
    return best


def pooled_effects(linked: sparse.csr_array, layout: Layout) -> np.ndarray:
    """The effects of the tip that several time steps touch, whose updates are summed over time at once.

    One that a single step touches, such as a year's random intercept, stays in that step's border.
    Pooling those would put every year's in every year's front, at a cost cubic in years.
    """
    timed = np.flatnonzero(layout.time != SHARED)
    steps = _incidence(timed, layout.time[timed], (len(layout.time), layout.time.max() + 2))
    return (layout.time == SHARED) & (np.diff((linked @ steps).indptr) != 1)


def _seconds(stages: list[Stage]) -> float:
    return sum(stage.arithmetic_seconds + _SECONDS_PER_STAGE for stage in stages)


def analyse(linked: sparse.csr_array, ordering: Ordering, pooled: np.ndarray) -> list[Stage]:
    size, n_stages = len(pooled), ordering.stage.max() + 1
    block = np.zeros(size, dtype=int)
    shapes = []
    for stage in range(n_stages):
        members = ordering.stage == stage
        group, copy = (
            np.unique(of[members], return_inverse=True)[1] for of in (ordering.group, ordering.copy)
        )
        shapes.append((int(group.max()) + 1, int(copy.max()) + 1))
        block[members] = group * shapes[-1][1] + copy

    stages: list[Stage] = []
    passed_on: list[sparse.csr_array] = []
    for stage, (groups, copies) in enumerate(shapes):
        blocks = groups * copies
        members = np.flatnonzero(ordering.stage == stage)
        pivots = _incidence(block[members], members, (blocks, size))
        reach = pivots @ linked
        for earlier, touched in zip(stages, passed_on, strict=True):
            children = np.flatnonzero(earlier.parent_stage == stage)
            if children.size:
                reach += _incidence(earlier.parent[children], children, (blocks, touched.shape[0])) @ touched
        owner, effect = reach.nonzero()
        if ((ordering.stage[effect] == stage) & (block[effect] != owner)).any():
            raise AssertionError("the layout does not describe the pattern: blocks of one stage are linked")
        later = ordering.stage[effect] > stage
        inner, outer = later & ~pooled[effect], later & pooled[effect]
        border = _incidence(owner[inner], effect[inner], (blocks, size))
        tip = _incidence(owner[outer] // copies, effect[outer], (groups, size))
        tip = tip[np.arange(blocks) // copies]
        padded = _padded(border)
        # A last column of padding gives blocks with no border something to choose.
        choices = np.column_stack([padded, np.full(blocks, -1)])
        when = np.where(choices < 0, n_stages, ordering.stage[choices])
        first = choices[np.arange(blocks), when.argmin(axis=1)]
        parent_stage = np.where(first < 0, -1, ordering.stage[first])
        stages.append(Stage(groups, _padded(pivots), padded, _padded(tip), parent_stage, block[first]))
        passed_on.append(border + tip)
    return stages


def _incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _padded(matrix: sparse.csr_array) -> np.ndarray:
    """Each row's column indices in order, padded with -1."""
    matrix.sort_indices()
    counts = np.diff(matrix.indptr)
    result = np.full((len(counts), counts.max()), -1)
    result[np.arange(counts.max()) < counts[:, None]] = matrix.indices
    return result
