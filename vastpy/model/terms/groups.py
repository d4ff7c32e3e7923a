"""Random intercepts and slopes by group: `random_intercepts`, `(1 + x | g)` and `(1 + x || g)`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from vastpy.data.columns import labels, source_name
from vastpy.data.tables.values import fold
from vastpy.errors import InputError
from vastpy.formulas.design import Design, refuse_collinear
from vastpy.formulas.special import BARS, Special, split_at
from vastpy.formulas.syntax import parse_variable
from vastpy.model.inputs.mistakes import in_levels
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.model.spec import Fields
from vastpy.model.terms.term import FIELDS_TABLE, Points, RandomTerm, Reads, Request, Row, Setting, Term
from vastpy.notes import Note

_MOST_EFFECTS = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class Groups(RandomTerm):
    """`effects` has a design for each of `responses`, or None for an intercept alone."""

    kind: ClassVar[str] = "group"
    functions: ClassVar[tuple[str, ...]] = BARS

    predicted: bool = False
    columns: tuple[str, ...]  # a group is one combination of their labels
    levels: tuple[str, ...]
    effects: tuple[Design | None, ...] = (None,)
    n_factors: int = 0
    text: str = ""  # as a formula has it

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        own = [term for request in requests for term in cls._of_response(request)]
        cls._refuse_repeats(own)
        for column, factors in fields.correlated_groups:
            alike = [term for term in own if fold(term.grouping) == fold(column)]
            own = [term for term in own if term not in alike]
            yield cls._joined(alike, column, factors, requests[0].predictor)
        yield from own

    @staticmethod
    def _refuse_repeats(terms: Sequence["Groups"]) -> None:
        """Only the sum of two such variances could be estimated."""
        first: dict[tuple[object, ...], Groups] = {}
        for term in terms:
            for _, _, effect in term._effect_names():
                key = (term.responses, frozenset(map(fold, term.columns)), fold(effect))
                if (other := first.setdefault(key, term)) is not term:
                    what = f"a slope of {effect[1:]}" if effect else "an intercept"
                    raise InputError(
                        f"{other.describe()} and {term.describe()} both give each group {what}. Remove the "
                        "repeated term or effect: (x | g) has an intercept, and (0 + x | g) has none."
                    )

    @classmethod
    def _of_response(cls, request: Request) -> Iterator[Self]:
        for column in request.key("random_intercepts"):
            yield cls._learn(request, (column,), None)
        for special, _ in request.calls(BARS):
            for columns in _groupings(special):
                yield cls._learn(request, columns, special)

    @classmethod
    def _learn(cls, request: Request, columns: tuple[str, ...], special: Special | None) -> Self:
        table = request.observed.table
        levels = tuple(sorted(set(_labels(table, columns))))
        if len(levels) < 2:
            raise InputError(
                f"{source_name(table)}, column {':'.join(columns)!r}: a random intercept needs at least two "
                f"groups. Remove {special.text if special else 'it from random_intercepts'}."
            )
        term = cls(predictor=request.predictor, responses=(request.response,), columns=columns, levels=levels)
        if special is None:
            return term
        design = Design.build(special.arguments[0], table)
        if design.penalised or not 0 < len(design.names) <= _MOST_EFFECTS:
            raise InputError(
                f"{special.text} must have from 1 to {_MOST_EFFECTS} plain effects before its bar, and no "
                "smooth. For an effect of each level of a factor f in each group g, write (1 | g:f)."
            )
        refuse_collinear(design.matrix(table), design.names, special.text)
        correlated = special.function == "|" and len(design.names) > 1
        effects = None if design.names == ["Intercept"] else design
        return replace(term, effects=(effects,), n_factors=len(design.names) * correlated, text=special.text)

    @classmethod
    def _joined(cls, terms: list[Self], column: str, factors: int, predictor: int) -> Self:
        """One term for several responses' effects of the same groups."""
        count, table = sum(len(term._effect_names()) for term in terms), FIELDS_TABLE[predictor]
        if len({term.responses for term in terms}) < 2:
            raise InputError(
                f"correlated_groups in {table} names {column!r}, but fewer than two responses have effects "
                f"of it. List it in random_intercepts{SUFFIX[predictor]} of each response that should."
            )
        if factors > count:
            raise InputError(
                f"correlated_groups in {table} gives {column!r} {factors} factors, but it has only {count} "
                f"effects. Use {count} or fewer."
            )
        levels = sorted({level for term in terms for level in term.levels})
        if len(levels) == sum(len(term.levels) for term in terms):
            raise InputError(
                f"correlated_groups in {table} names {column!r}, but no group of it is in the rows of two "
                "responses. Label the groups alike in every table, or remove it."
            )
        return replace(
            terms[0],
            responses=tuple(term.responses[0] for term in terms),
            levels=tuple(levels),
            effects=tuple(term.effects[0] for term in terms),
            n_factors=factors or count,
        )

    @property
    def grouping(self) -> str:
        return ":".join(self.columns)

    @property
    def designs(self) -> list[Design]:
        return [design for design in self.effects if design]

    def _effect_names(self) -> list[tuple[int, int, str]]:
        """For each row of the loadings: which of `responses`, which column of its design, and its name."""
        return [
            (member, column, "" if name == "Intercept" else f":{name}")
            for member, design in enumerate(self.effects)
            for column, name in enumerate(design.names if design else ["Intercept"])
        ]

    def size(self, setting: Setting) -> int:
        return len(self.levels)

    def rows(self, setting: Setting) -> list[Row]:
        chosen = [(self.responses[member], ending) for member, _, ending in self._effect_names()]
        return [Row(r, f"{setting.blocks[r].name}:{self.grouping}{ending}") for r, ending in chosen]

    def factors(self, setting: Setting) -> int:
        return self.n_factors

    def codes(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's group among `levels`, or -1."""
        return pd.Index(self.levels).get_indexer(_labels(table, self.columns))

    def read(self, setting: Setting, row: int, points: Points) -> Reads:
        member, column, _ = self._effect_names()[row]
        place = self.codes(points.table)[:, None]
        design = self.effects[member]
        weights = design.matrix(points.table)[:, [column]] if design else 1.0
        # A group that the fit did not see gets the average effect, zero.
        return Reads(np.maximum(place, 0), weights * (place >= 0))

    def describe(self) -> str:
        return self.text or f"{self.grouping!r} in random_intercepts{SUFFIX[self.predictor]}"

    def likely_mistakes(self, blocks: Sequence[Observations], terms: Sequence[Term]) -> list[Note]:
        return [
            note for r in self.responses for name in self.columns for note in in_levels(blocks[r].table, name)
        ]

    def fewer_factors(self, setting: Setting) -> str:
        if len(set(self.responses)) == 1:
            return f"Try {self.text.replace('|', '||')}"
        table = FIELDS_TABLE[self.predictor]
        return f'Try correlated_groups = {{ "{self.grouping}" = {self.n_factors - 1} }} in {table}'


def _groupings(special: Special) -> list[tuple[str, ...]]:
    """`a:b` is one grouping by both columns, and `a/b` is `a` and then `a:b`."""
    found: list[tuple[str, ...]] = [()]
    for _, nested in split_at(special.arguments[1], ("/",)):
        found.append(found[-1] + tuple(_column(part, special) for _, part in split_at(nested, (":",))))
    return found[1:]


def _column(text: str, special: Special) -> str:
    try:
        tree = parse_variable(text).tree
    except InputError:
        tree = None
    if tree is None or tree.operation not in ("column", "C"):
        raise InputError(f"{special.text}: after the bar, name a column of groups, or several as a:b or a/b.")
    return tree.columns()[0]


def _labels(table: pd.DataFrame, columns: tuple[str, ...]) -> np.ndarray:
    first, *others = (labels(table, column).astype(str).astype(object) for column in columns)
    for other in others:
        first = first + ":" + other
    return first
