"""A model's terms as columns, and the design matrix for a given split into regimes.

Every term averages zero over the fitted rows of its regime, so the intercepts carry the mean levels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from vastpy.data import columns
from vastpy.errors import InputError
from vastpy.formulas.design import Design, refuse_collinear
from vastpy.formulas.syntax import parse_variable
from vastpy.formulas.variables import Covariate, learn
from vastpy.population.threshold.model import SmoothTerm, ThresholdModel
from vastpy.population.threshold.smooths import Smooth, learn_smooth

_DEFAULT_K = {1: 10, 2: 30}


@dataclass(frozen=True)
class Term:
    """`labels` name the columns. `arguments` and `smooth` are there only for a smooth."""

    name: str
    regime: str
    values: Callable[[pd.DataFrame], np.ndarray]
    penalty: np.ndarray
    labels: list[str]
    arguments: tuple[Covariate, ...] = ()
    smooth: Smooth | None = None


@dataclass(frozen=True)
class Terms:
    """The columns are the intercepts, then each term's."""

    terms: list[Term]
    intercepts: list[str]

    @property
    def slices(self) -> list[slice]:
        ends = np.cumsum([len(self.intercepts), *(len(term.penalty) for term in self.terms)])
        return [slice(start, end) for start, end in pairwise(ends)]

    @property
    def regimes(self) -> np.ndarray:
        return np.array(self.intercepts + [term.regime for term in self.terms for _ in term.labels])

    @property
    def labels(self) -> list[str]:
        names = ["Intercept"] * len(self.intercepts) + [name for t in self.terms for name in t.labels]
        return [n if r == "all" else f"{r}:{n}" for r, n in zip(self.regimes, names, strict=True)]

    @property
    def penalties(self) -> np.ndarray:
        rows = np.zeros((len(self.terms), len(self.regimes)))
        for row, term, place in zip(rows, self.terms, self.slices, strict=True):
            row[place] = term.penalty
        return rows[rows.any(axis=1)]

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """Every column on every row, whatever its regime."""
        return np.hstack(
            [np.ones((len(frame), len(self.intercepts))), *(t.values(frame) for t in self.terms)]
        )

    def active(self, low: np.ndarray) -> np.ndarray:
        """Whether each column applies to each row."""
        return np.where(low[:, None], self.regimes != "high", self.regimes != "low")

    def means(self, values: np.ndarray, low: np.ndarray) -> np.ndarray:
        active = self.active(low)
        means = values.sum(axis=0, where=active) / active.sum(axis=0)
        means[: len(self.intercepts)] = 0
        return means

    def refuse_unidentified(self, values: np.ndarray, low: np.ndarray) -> None:
        """The penalty pins down curved columns, but the data alone must tell the others apart."""
        free = ~self.penalties.any(axis=0)
        labels = np.array(self.labels)[free].tolist()
        matrix = values[:, free] * self.active(low)[:, free]
        if self.intercepts == ["all"] and low.any():
            # Centring within a regime would wipe out a column that is constant there.
            matrix, labels = np.column_stack([low, matrix]), ["the regime", *labels]
        refuse_collinear(matrix, labels, "The model")


def learn_terms(model: ThresholdModel, frame: pd.DataFrame) -> Terms:
    """Knots and levels come from all rows, so that they are the same for every candidate threshold."""
    learned = cache(lambda smooth: _learn_smooth(smooth, frame))
    terms = []
    for regime, (smooths, formula) in model._parts().items():
        design = Design.build(formula, frame, intercept=False)
        if design.penalised:
            raise InputError(
                f"Terms {formula!r}: a threshold model's smooths are s(x) and s(x, y), each joined with +."
            )
        if design.names:
            terms.append(Term(formula, regime, design.matrix, np.zeros(len(design.names)), design.names))
        for smooth in smooths:
            arguments, basis = learned(smooth)
            labels = [smooth.name] * len(basis.penalty)
            terms.append(
                Term(smooth.name, regime, _values(arguments, basis), basis.penalty, labels, arguments, basis)
            )
    return Terms(terms, ["low", "high"] if model.threshold and model.switch_intercept else ["all"])


def measurement(text: str, frame: pd.DataFrame) -> Covariate:
    """One numeric column, or a function of columns."""
    variable = parse_variable(text)
    for name in variable.tree.columns():
        columns.numbers(frame, name)
    learned = learn(variable, frame)
    if not isinstance(learned, Covariate) or len(learned.suffixes) != 1:
        raise InputError(f"{text} must give one number for each row, as depth or log(depth) do.")
    return learned


def points(arguments: tuple[Covariate, ...], frame: pd.DataFrame) -> np.ndarray:
    return np.hstack([argument.values(frame) for argument in arguments])


def _values(arguments: tuple[Covariate, ...], basis: Smooth) -> Callable[[pd.DataFrame], np.ndarray]:
    return lambda frame: basis(points(arguments, frame))


def _learn_smooth(term: SmoothTerm, frame: pd.DataFrame) -> tuple[tuple[Covariate, ...], Smooth]:
    arguments = tuple(measurement(text, frame) for text in term.arguments)
    located = points(arguments, frame)
    distinct = len(np.unique(located[:, 0] + 1j * located[:, -1]))
    k = term.k or max(min(_DEFAULT_K[len(arguments)], distinct), len(arguments) + 2)
    if distinct < k:
        raise InputError(
            f"{columns.source_name(frame)}: {term.name} needs {k} different values, and the rows have "
            f"{distinct}. Lower its k, or use a linear term or a factor."
        )
    refuse_collinear(
        np.column_stack([np.ones(len(frame)), located]), ["a constant", *term.arguments], term.name
    )
    return arguments, learn_smooth(located, k)
