"""A matrix that falls apart into pieces, such as independent responses, or years that no row reads.

Pieces with one pattern share a solver, and so its compiled code. If their values are the same too, they share
a factorisation. They are worked one by one, so the memory in flight is that of a single piece.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.laplace.compiling import Compiled
from vastpy.laplace.indexing import take
from vastpy.laplace.runtime import side_by_side
from vastpy.laplace.solvers.interface import Solver
from vastpy.laplace.solvers.traced import TracedSolver


class Piece(NamedTuple):
    effects: Any  # an index into u
    solver: Solver
    factor: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Copies:
    solver: TracedSolver
    effects: Array  # (copies, effects of each)
    entries: Array  # (copies, entries of each), or one row if all have the same values

    @property
    def repeats(self) -> int:
        """How many copies each factorisation serves."""
        return len(self.effects) // len(self.entries)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BlockDiagonal:
    groups: list[Copies]
    effect_order: Array
    entry_order: Array  # one past the last for an entry between pieces, whose value must be zero
    threads: int = field(metadata={"static": True})

    @classmethod
    def of(
        cls, groups: list[tuple[TracedSolver, np.ndarray, np.ndarray, bool]], entries: int, threads: int
    ) -> "BlockDiagonal":
        """Each group is a solver, its copies' effects and entries, and whether their values are the same."""
        kept, found = [], 0
        entry_order = np.full(entries, -1, dtype=np.int32)
        for solver, effects, own, same in groups:
            distinct = own[:1] if same else own
            entry_order[own] = found + np.arange(distinct.size).reshape(distinct.shape)
            kept.append(
                Copies(solver, *jax.device_put((effects.astype(np.int32), distinct.astype(np.int32))))
            )
            found += distinct.size
        entry_order[entry_order < 0] = found
        effect_order = np.argsort(np.concatenate([group[1].ravel() for group in groups])).astype(np.int32)
        return cls(kept, jax.device_put(effect_order), jax.device_put(entry_order), threads)

    def factor(self, values: Any) -> tuple[list[Any], Any]:
        parts = _split(values, [group.entries for group in self.groups])[0]
        found = self._each(lambda group, part: group.solver.factor(part), self._distinct(), parts)
        counted = zip(self._distinct(), found, strict=True)
        return [one[0] for one in found], np.float64(sum(g.repeats * float(one[1]) for g, one in counted))

    def selected_inverse(self, factor: list[Any]) -> Array:
        found = self._each(lambda group, own: group.solver.selected_inverse(own), self._distinct(), factor)
        return _joined(found, self.entry_order)

    def solve(self, factor: list[Any], right: Any) -> Array:
        return self._by_piece("solve", factor, right)

    def sample(self, factor: list[Any], noise: Any) -> Array:
        return self._by_piece("sample", factor, noise)

    def pieces(self, factor: list[Any]) -> list[Piece]:
        effects = [row for group in self.groups for row in np.asarray(group.effects)]
        pairs = [
            (g.solver, own) for g, own in zip(self._distinct(), factor, strict=True) for _ in range(g.repeats)
        ]
        return [Piece(rows, *pair) for rows, pair in zip(effects, pairs, strict=True)]

    def warm(self, entries: int, size: int, *, columns: bool) -> None:
        for group in self.groups:
            shape = group.entries.shape[1], group.effects.shape[1]
            if group.repeats == 1:
                group.solver.warm(*shape, columns=columns)
            elif not columns:  # a search has nothing to solve there
                factor = group.solver.factor.warm(jax.ShapeDtypeStruct(shape[:1], float))[0]
                group.solver.selected_inverse.warm(factor)
        for count, kind, order in (
            (entries, "entries", self.entry_order),
            (size, "effects", self.effect_order),
        ):
            places = [getattr(group, kind) for group in self.groups]
            _joined.warm(_split.warm(jax.ShapeDtypeStruct((count,), float), places)[0], order)

    def _distinct(self) -> Iterator[Copies]:
        return (group for group in self.groups for _ in range(len(group.entries)))

    def _each(self, function: Callable[..., Any], *lists: Any) -> list[Any]:
        return list(side_by_side(lambda items: function(*items), zip(*lists, strict=True), self.threads))

    def _by_piece(self, operation: str, factor: list[Any], right: Any) -> Array:
        parts, matter = _split(right, [group.effects for group in self.groups])
        pieces, needed = self.pieces(factor), np.flatnonzero(matter).tolist()
        found = self._each(lambda i: getattr(pieces[i].solver, operation)(pieces[i].factor, parts[i]), needed)
        for i, part in zip(needed, found, strict=True):
            parts[i] = part
        return _joined(parts, self.effect_order)


@Compiled
def _split(array: Array, places: list[Array]) -> tuple[list[Array], Array]:
    """Each piece's part of the array, and whether it is not all zeros."""
    stacks = [take(array, own) for own in places]
    matter = jnp.concatenate([(stack != 0).reshape(len(stack), -1).any(axis=1) for stack in stacks])
    return [part for stack in stacks for part in stack], matter


@Compiled
def _joined(parts: list[Array], order: Array) -> Array:
    return take(jnp.concatenate([*parts, jnp.zeros_like(parts[0][:1])]), order)
