"""Coefficients across responses: those that several kinds of sample share, and those that are tied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vastpy.formulas.design import refuse_collinear
from vastpy.formulas.triangle import triangle
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.extreme_years import Pooled, find_limits
from vastpy.model.inputs.limits import Limits
from vastpy.model.parameters.restrictions import Restrictions
from vastpy.model.parameters.table import Parameters

Places = Sequence[Sequence[np.ndarray]]  # of the coefficients in ψ, by response and predictor


def orthogonaliser(matrix: np.ndarray) -> np.ndarray:
    """The triangle that takes the matrix to orthogonal columns of unit mean square."""
    root = triangle(matrix) / np.sqrt(len(matrix))
    return np.linalg.inv(root) * np.sign(np.diag(root))


@dataclass(frozen=True, eq=False)
class Regression:
    """Predictors that share coefficients. Their free ones, at `places`, are `to_psi` times a vector γ."""

    members: list[tuple[int, int]]  # response and predictor
    places: np.ndarray
    columns: list[np.ndarray]  # for each member, those of `places`
    merged: np.ndarray  # 1 where a coefficient takes a column's value; tied ones take the same

    @cached_property
    def to_psi(self) -> np.ndarray:
        return self.merged @ orthogonaliser(np.vstack(self.columns) @ self.merged)

    @cached_property
    def bases(self) -> list[np.ndarray]:
        """For each member, the columns of γ. Stacked, they are orthogonal."""
        return [columns @ self.to_psi for columns in self.columns]


def regressions(
    inputs: Inputs, parameters: Parameters, places: Places, limits: list[Limits], restrictions: Restrictions
) -> list[Regression]:
    dropped = {
        int(p) for own, one in zip(places, limits, strict=True) for p in np.concatenate(own)[one.dropped]
    }
    leader = np.arange(len(parameters.names))
    for tie in restrictions.ties:
        if tie[0] in parameters.names:
            leader[parameters.places_of(tie)] = parameters.places_of(tie[:1])
    groups: list[tuple[set[int], list[tuple[int, int]]]] = []
    for r, own in enumerate(places):
        for k, chosen in enumerate(own):
            used = set(leader[chosen].tolist())
            linked = [group for group in groups if group[0] & used]
            groups = [group for group in groups if not group[0] & used]
            members = [member for _, others in linked for member in others]
            groups.append((used.union(*(group[0] for group in linked)), sorted([*members, (r, k)])))
    found = []
    for _, members in sorted(groups, key=lambda group: group[1]):
        every = _in_order([places[r][k] for r, k in members])
        free = every[[p not in dropped and parameters.names[p] not in restrictions.fixed for p in every]]
        columns = [_spread(inputs.blocks[r].matrices[k], places[r][k], free) for r, k in members]
        found.append(
            Regression(members, free, columns, 1.0 * (leader[free, None] == _in_order([leader[free]])))
        )
    return found


def pooled_limits(
    inputs: Inputs, parameters: Parameters, places: Places, restrictions: Restrictions
) -> list[Limits]:
    """Each response's limits. Those that sample one density are judged on all their rows together."""
    blocks = inputs.blocks
    found = {r: block.saved_limits for r, block in enumerate(blocks) if block.saved_limits is not None}
    for owner, response in enumerate(inputs.responses):
        members = [r for r in range(len(blocks)) if inputs.owner(r) == owner]
        if owner in found:
            continue
        matrices, every = [], []
        for k in range(len(response.predictors)):
            having = [r for r in members if k < len(places[r])]
            every.append(_in_order([places[r][k] for r in having]))
            parts = [
                _spread(blocks[r].matrices[k], places[r][k], every[k])
                if r in having
                else np.zeros((len(blocks[r].y), len(every[k])))
                for r in members
            ]
            matrices.append(np.vstack(parts))
        names = [[parameters.names[place] for place in part] for part in every]
        for key, matrix, own in zip(("formula", "formula2"), matrices, names, strict=False):
            free = np.array([name not in restrictions.fixed for name in own], dtype=bool)
            shown = [_short(name, response.name) for name, kept in zip(own, free, strict=True) if kept]
            refuse_collinear(matrix[:, free], shown, f"The {key} of {response.name!r}")
        loose = [_loose(own, restrictions) for own in names]
        limits = find_limits(Pooled.of([blocks[r] for r in members], matrices), loose)
        position = {place: i for i, place in enumerate(np.concatenate(every).tolist())}
        for r in members:
            chosen = [position[place] for place in np.concatenate(places[r]).tolist()]
            found[r] = replace(limits, dropped=limits.dropped[chosen], unknown=limits.unknown[chosen])
    return [found[r] for r in range(len(blocks))]


def _loose(names: list[str], restrictions: Restrictions) -> np.ndarray:
    """A column for each coefficient, or tie among them, that can run to a limit, with 1 for its members.

    A fixed value holds it back, and so does a prior, or a tie to a coefficient of another predictor.
    """
    held = restrictions.fixed.keys() | restrictions.priors.keys()
    groups = dict.fromkeys(restrictions.tie_of(name) or (name,) for name in names)
    free = set(names) - held
    loose = [group for group in groups if free.issuperset(group)]
    return np.array([[name in group for group in loose] for name in names], float).reshape(
        len(names), len(loose)
    )


def _short(name: str, owner: str) -> str:
    """`coef[cod:temp]` as `temp`."""
    return name.partition("[")[2][:-1].removeprefix(f"{owner}:")


def _in_order(parts: list[np.ndarray]) -> np.ndarray:
    return np.array(list(dict.fromkeys(np.concatenate(parts).tolist())), dtype=int)


def _spread(matrix: np.ndarray, places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The columns for `wanted`, and zeros for those that the matrix lacks."""
    if np.array_equal(places, wanted):
        return matrix
    own, where = np.nonzero(places[:, None] == wanted)
    result = np.zeros((len(matrix), len(wanted)))
    result[:, where] = matrix[:, own]
    return result
