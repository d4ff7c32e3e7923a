"""Choosing the solver for a model's Hessian, by counting operations and bytes."""

from dataclasses import dataclass, replace

import numpy as np

from vastpy.laplace.pattern import Layout, Pattern
from vastpy.laplace.solvers.block_diagonal import BlockDiagonal
from vastpy.laplace.solvers.frontal import FrontalSolver
from vastpy.laplace.solvers.interface import Solver
from vastpy.laplace.solvers.leaves import LeavesFirst, peel
from vastpy.laplace.solvers.symbolic import plan_stages
from vastpy.laplace.solvers.traced import TracedSolver
from vastpy.model.build.assembly import Assembly
from vastpy.model.build.parts import Parts

# Fewer are not worth compiling for: effects of small groups, of years with no rows, and of a like response.
_FEWEST_LEAVES, _FEWEST_IDLE, _FEWEST_IN_A_PART = 100, 5000, 500


@dataclass(frozen=True)
class _Copies:
    """Pieces of the Hessian with one pattern and layout."""

    pattern: Pattern
    layout: Layout
    effects: np.ndarray  # (copies, effects of each)
    entries: np.ndarray
    same_values: bool = False

    @property
    def factorisations(self) -> int:
        return 1 if self.same_values else len(self.effects)


class Plan:
    """The order of work, and its cost. `dissect` is None to choose by cost, and True to take every way."""

    def __init__(self, assembly: Assembly, parts: Parts, dissect: bool | None, *, apart: bool) -> None:
        pattern, layout = assembly.pattern, assembly.layout()
        whole = _Copies(pattern, layout, np.arange(pattern.size)[None], np.arange(len(pattern))[None])
        self._entries = len(pattern)
        self._groups = (apart and _pieces(assembly, parts, layout, any_size=bool(dissect))) or [whole]
        self._orders = []
        self.seconds = self.factor_entries = self.in_flight = self.index_bytes = 0.0
        for group in self._groups:
            rounds, rest, layout = peel(group.pattern, group.layout, fewest=1 if dissect else _FEWEST_LEAVES)
            stages = plan_stages(rest, layout, dissect=dissect)
            self._orders.append((rounds, rest, stages))
            self.index_bytes += 60.0 * sum(len(one.first) for one in rounds)
            self.seconds += group.factorisations * sum(stage.arithmetic_seconds for stage in stages)
            self.factor_entries += group.factorisations * sum(stage.factor_entries for stage in stages)
            self.in_flight = max(self.in_flight, sum(stage.front_entries for stage in stages))
        self.factorisations = max(group.factorisations for group in self._groups)

    def bytes(self, evaluations: int, pieces: int = 1) -> float:
        """The best point's factor, and for each evaluation at once, two more and its pieces' fronts."""
        each = 2 * self.factor_entries + 1.5 * self.in_flight * min(pieces, self.factorisations)
        return self.index_bytes + 8 * (self.factor_entries + evaluations * each)

    def solver(self, threads: int) -> Solver:
        groups = []
        for group, (rounds, rest, stages) in zip(self._groups, self._orders, strict=True):
            solver: TracedSolver = FrontalSolver.of(rest, stages)
            for leaves in reversed(rounds):
                solver = LeavesFirst(leaves, solver)
            groups.append((solver, group.effects, group.entries, group.same_values))
        if len(groups) == len(self._groups[0].effects) == 1:
            return solver
        return BlockDiagonal.of(groups, self._entries, min(threads, self.factorisations))


def _pieces(assembly: Assembly, parts: Parts, layout: Layout, *, any_size: bool) -> list[_Copies]:
    """Like parts, then all other parts as one piece, then the idle steps. Empty if that saves nothing."""
    pattern, idle = assembly.pattern, _idle_effects(assembly)
    if idle.size < (1 if any_size else max(_FEWEST_IDLE, pattern.size // 8)):
        idle = idle[:0]
    if parts.count == 1 and not idle.size:
        return []
    label = parts.of_effect.copy()
    if (label[pattern.rows] != label[pattern.columns]).any():
        raise AssertionError("the Hessian links two parts of the model")
    label[idle] = parts.count + np.arange(len(idle))[:, None]
    # No row reads an idle effect, so its entries other than the prior's are zero.
    inside = label[pattern.rows] < parts.count
    inside[assembly.prior_entries] = True
    of_entry = np.where(inside & (label[pattern.rows] == label[pattern.columns]), label[pattern.rows], -1)

    def piece(labels: list[int]) -> _Copies:
        chosen, entries = np.isin(label, labels), np.flatnonzero(np.isin(of_entry, labels, kind="table"))
        place, size, own = np.cumsum(chosen) - 1, int(chosen.sum()), layout.of(chosen)
        keys = place[pattern.rows[entries]] * size + place[pattern.columns[entries]]
        own = replace(own, series=np.unique(own.series, return_inverse=True)[1])
        return _Copies(Pattern(size, keys), own, np.flatnonzero(chosen)[None], entries[None])

    alike: dict[bytes, dict[int, _Copies]] = {}
    for part in np.unique(label[label < parts.count]).tolist():
        one = piece([part])
        arrays = one.pattern.keys, one.layout.time, one.layout.vertex, one.layout.series, one.layout.loose
        alike.setdefault(b"".join(array.tobytes() for array in arrays), {})[part] = one
    groups: list[_Copies] = []
    others: list[int] = []
    for members in alike.values():
        like = list(members.values())
        if len(like) > 1 and (any_size or like[0].pattern.size >= _FEWEST_IN_A_PART):
            groups.append(_stacked(like))
        else:
            others += members
    if not (groups or idle.size):
        return []
    groups += [piece(others)] if others else []
    if idle.size:
        groups.append(
            replace(_stacked([piece([parts.count + i]) for i in range(len(idle))]), same_values=True)
        )
    return groups


def _stacked(like: list[_Copies]) -> _Copies:
    effects, entries = np.vstack([one.effects for one in like]), np.vstack([one.entries for one in like])
    return replace(like[0], effects=effects, entries=entries)


def _idle_effects(assembly: Assembly) -> np.ndarray:
    """By step with no rows: the effects of fields that are independent from step to step."""
    latents = assembly.latents
    sampled = np.concatenate([one.points.step for one in assembly.predictors])
    steps = np.setdiff1d(np.arange(latents.setting.steps), sampled)
    effects = [
        one.effect(steps[:, None], np.arange(one.places))
        for one in latents.series
        if one.term.on_domain and one.by_time and one.term not in latents.linked_terms
        if one.precision.time.kernel is None and one.precision.time.is_diagonal
    ]
    return np.hstack(effects) if effects else np.zeros((0, 0), dtype=int)
