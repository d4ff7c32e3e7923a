"""What a user says of parameters by name: values to hold, ties and priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vastpy.errors import InputError, listed
from vastpy.model.parameters.blocks import Block, Coefficients, Loadings, Scalar, Section
from vastpy.model.parameters.priors import Prior
from vastpy.model.parameters.table import Parameters

_TIE_EXAMPLE = 'slope = ["coef[cod:temp]", "coef[sole:temp]"]'


def read_ties(given: Any) -> tuple[tuple[str, ...], ...]:
    """Lists of names, from a table of such lists under any labels, or of `name = "other name"`."""
    if isinstance(given, Mapping):
        given = [
            [key, value] if isinstance(value, str) else _with_key(key, value) for key, value in given.items()
        ]
    elif isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given):
        given = [given]
    groups: list[list[str]] = []
    lists: Any = given if isinstance(given, list | tuple) else [None]
    for names in lists:
        is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        if not is_list or len(set(names)) < 2:
            raise InputError(
                f"A tie lists two or more parameters' names, as in {_TIE_EXAMPLE}, not {names or given!r}."
            )
        joined = [name for group in groups if set(group) & set(names) for name in group]
        groups = [group for group in groups if not set(group) & set(names)]
        groups.append(list(dict.fromkeys([*joined, *names])))
    return tuple(map(tuple, groups))


def _with_key(key: Any, names: Any) -> Any:
    """A label that is plainly a parameter's name, or that stands before one name, belongs to the tie."""
    is_name = isinstance(names, list | tuple) and ("[" in str(key) or len(names) == 1)
    return [key, *names] if is_name else names


@dataclass(frozen=True)
class Restrictions:
    """Checked against the model. A tie with a held member is held whole, and is not among `ties`."""

    fixed: dict[str, float]
    ties: list[tuple[str, ...]]
    priors: dict[str, Prior]

    def tie_of(self, name: str) -> tuple[str, ...] | None:
        return next((tie for tie in self.ties if name in tie), None)


def restrict(
    parameters: Parameters,
    fixed: Mapping[str, float],
    ties: Sequence[tuple[str, ...]],
    priors: Mapping[str, Prior],
    reml: bool,
) -> Restrictions:
    held, open_ties = dict(fixed), []
    for name in fixed:
        parameters.block_of(name, "fix")
    for tie in ties:
        _refuse_unlike(tie, [parameters.block_of(name, "tie") for name in tie])
        values = {held[name] for name in tie if name in held}
        if len(values) > 1:
            raise InputError(f"{listed(tie)} are tied, but fixed at different values. Fix only one of them.")
        if sum(name in priors for name in tie) > 1:
            raise InputError(f"{listed(tie)} are tied, and so one parameter. Give only one of them a prior.")
        held |= {name: value for name in tie for value in values}
        open_ties += [] if values else [tie]
    for name in priors:
        parameters.block_of(name, "give a prior")
        if name in held:
            raise InputError(f"{name} is fixed, so its prior would do nothing. Remove one of the two.")
    for name in [*priors, *(tie[0] for tie in open_ties)] if reml else []:
        if parameters.block_of(name, "").section == Section.COEFFICIENTS:
            raise InputError(
                f"reml integrates {name} out under a flat prior, so it can have no prior or tie of its own. "
                "Remove that, or set reml = false."
            )
    return Restrictions(held, open_ties, dict(priors))


def _refuse_unlike(tie: tuple[str, ...], blocks: list[Block]) -> None:
    def alike(name: str, block: Block) -> bool:
        first = blocks[0]
        if isinstance(first, Scalar):
            return isinstance(block, Scalar) and block.scale.same_as(first.scale)
        if isinstance(first, Loadings):
            return isinstance(block, Loadings) and name.partition("_")[0] == tie[0].partition("_")[0]
        return (
            isinstance(first, Coefficients)
            and isinstance(block, Coefficients)
            and block.section == first.section
        )

    for name, block in zip(tie[1:], blocks[1:], strict=True):
        if not alike(name, block):
            raise InputError(
                f"{tie[0]} cannot be tied to {name}. Tie parameters of one kind: coefficients, standard "
                "deviations of random terms, correlations, ranges, rhos, or like parameters of families."
            )
