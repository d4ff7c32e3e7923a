"""Eliminating first the many small effects that are not linked to each other, such as one for each tow.

With H = [[D, Bᵀ], [B, C]] and D diagonal, what is left is C − B D⁻¹ Bᵀ. A tow's effect touches only the
nodes of its own triangle, which are linked already, so the rest costs what it would without them.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from vastpy.laplace.indexing import add_at, take
from vastpy.laplace.pattern import SHARED, Layout, Pattern
from vastpy.laplace.solvers.traced import TracedSolver

_MOST_ROUNDS = 4  # a group with an intercept and a slope takes two
_MOST_VERTICES = 16  # that a leaf may touch, where the other solver could take it too
_MOST_PAIRS = 6e7


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Leaves:
    """One round. A link is an entry of B, and a pair is two links of one leaf."""

    leaves: Array
    others: Array
    diagonal: Array  # entries of the matrix
    links: Array
    kept: Array  # for each entry of what is left; one past the last where it is new
    link_leaf: Array
    link_other: Array
    first: Array
    second: Array
    pair_entry: Array  # in what is left
    effect_order: Array  # of the leaves and then the others
    entry_order: Array  # of the diagonal, the links and then what is left


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LeavesFirst(TracedSolver):
    round: Leaves
    rest: TracedSolver

    def factored(self, values: Array) -> tuple[tuple, Array]:
        at, pivots, links = self.round, take(values, self.round.diagonal), take(values, self.round.links)
        ratios = links / take(pivots, at.link_leaf)
        left = take(jnp.append(values, 0.0), at.kept)
        rest, log_det = self.rest.factored(
            add_at(left, at.pair_entry, -take(links, at.first) * take(ratios, at.second))
        )
        return (pivots, ratios, rest), log_det + jnp.log(pivots).sum()

    def solved(self, factor: tuple, right: Array, noise: Array | None) -> Array:
        at, (pivots, ratios, rest) = self.round, factor
        pivots, ratios = (x.reshape(-1, *[1] * (right.ndim - 1)) for x in (pivots, ratios))
        own = take(right, at.leaves)
        passed = add_at(take(right, at.others), at.link_other, -ratios * take(own, at.link_leaf))
        others = self.rest.solved(rest, passed, None if noise is None else take(noise, at.others))
        own = own / pivots + (0.0 if noise is None else take(noise, at.leaves) / jnp.sqrt(pivots))
        own = add_at(own, at.link_leaf, -ratios * take(others, at.link_other))
        return take(jnp.concatenate([own, others]), at.effect_order)

    def inverted(self, factor: tuple) -> Array:
        at, (pivots, ratios, rest) = self.round, factor
        among = self.rest.inverted(rest)
        by_pair = -take(among, at.pair_entry)
        links = add_at(jnp.zeros(ratios.shape), at.first, by_pair * take(ratios, at.second))
        links = add_at(
            links, at.second, jnp.where(at.first == at.second, 0.0, by_pair * take(ratios, at.first))
        )
        own = add_at(1 / pivots, at.link_leaf, -ratios * links)
        return take(jnp.concatenate([own, links, among]), at.entry_order)


def peel(pattern: Pattern, layout: Layout, fewest: int) -> tuple[list[Leaves], Pattern, Layout]:
    """The rounds of at least `fewest` leaves, and the pattern and layout of what they leave."""
    rounds: list[Leaves] = []
    while len(rounds) < _MOST_ROUNDS and layout.loose.sum() >= fewest:
        chosen, joins_times = _choose(pattern, layout)
        if chosen.sum() < fewest:
            break
        leaves, pattern = _eliminate(pattern, chosen)
        rounds.append(leaves)
        layout = layout.of(~chosen)
        if joins_times:
            layout = replace(layout, time=np.full(pattern.size, SHARED))
    return rounds, pattern, layout


def _choose(pattern: Pattern, layout: Layout) -> tuple[np.ndarray, bool]:
    """Effects with no link among them, and whether eliminating them links different time steps."""
    linked, chosen, joins_times = pattern.matrix(np.ones(len(pattern))), np.zeros(pattern.size, bool), False
    in_one_time = _distinct(linked, layout.time) <= 1
    local = in_one_time & (_distinct(linked, layout.vertex) <= _MOST_VERTICES)
    pairs = np.diff(linked.indptr) ** 2.0 / 2
    counts = np.bincount(layout.series[layout.loose])
    for series in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
        own = layout.loose & (layout.series == series) & (linked @ chosen == 0)
        # Groups that reach far fill in the fields. That is the lesser evil where they outnumber them.
        if own.sum() < max(500, np.sum(layout.vertex != SHARED)) or pairs[own].sum() > _MOST_PAIRS:
            own &= local
        own[pattern.rows[own[pattern.rows] & own[pattern.columns] & (pattern.rows != pattern.columns)]] = (
            False
        )
        # A few effects that many others touch, such as vessels, are better left for last.
        if pairs[own].sum() <= min(_MOST_PAIRS, own.sum() ** 2.0 * 50):
            chosen |= own
            joins_times |= not in_one_time[own].all()
    chosen[-1] &= not chosen.all()  # the other solver needs something to do
    return chosen, joins_times


def _distinct(linked: sparse.csr_array, labels: np.ndarray) -> np.ndarray:
    """For each effect, how many different labels it and its neighbours have."""
    known = np.flatnonzero(labels != SHARED)
    shape = (len(labels), labels.max() + 2)
    return np.diff((linked @ sparse.csr_array((np.ones(len(known)), (known, labels[known])), shape)).indptr)


def _eliminate(pattern: Pattern, chosen: np.ndarray) -> tuple[Leaves, Pattern]:
    rows, columns = pattern.rows, pattern.columns
    place = np.where(chosen, np.cumsum(chosen), np.cumsum(~chosen)) - 1
    diagonal = np.flatnonzero(chosen[rows] & chosen[columns])
    links = np.flatnonzero(chosen[rows] != chosen[columns])
    leaf, other = place[
        np.where(chosen[rows[links]], [rows[links], columns[links]], [columns[links], rows[links]])
    ]
    order = np.argsort(leaf, kind="stable")
    links, leaf, other = links[order], leaf[order], other[order]

    # Each link is paired with itself and with the earlier links of its leaf.
    count = np.arange(len(links)) - np.searchsorted(leaf, leaf) + 1
    first = np.repeat(np.arange(len(links), dtype=np.int32), count)
    second = first - (np.arange(len(first)) - np.repeat(np.cumsum(count) - count, count))
    old = np.flatnonzero(~chosen[rows] & ~chosen[columns])
    ends = np.r_[place[rows[old]], other[first]], np.r_[place[columns[old]], other[second]]
    rest, entries = Pattern.of_pairs(int(np.sum(~chosen)), *ends)

    kept, entry_order = np.full(len(rest), len(pattern)), np.empty(len(pattern), dtype=int)
    kept[entries[: len(old)]] = old
    entry_order[np.r_[diagonal, links]] = np.arange(len(diagonal) + len(links))
    entry_order[old] = len(diagonal) + len(links) + entries[: len(old)]
    arrays = (
        *(np.flatnonzero(chosen), np.flatnonzero(~chosen), diagonal, links, kept, leaf, other, first, second),
        *(entries[len(old) :], np.where(chosen, place, place + chosen.sum()), entry_order),
    )
    return Leaves(*jax.device_put([array.astype(np.int32) for array in arrays])), rest
