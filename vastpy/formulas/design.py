"""Design matrices from formulas such as `0 + C(year) + bs(depth, df=4)`.

No part of a formula is run as Python: see `syntax`. A `Design` keeps the levels, scalings and
knots of the fitted rows, so that a grid or a saved fit gets the very same columns.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vastpy.data.columns import find_column, source_name
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed
from vastpy.formulas.smooths.learning import check_together, learn_smooth
from vastpy.formulas.smooths.options import SMOOTHS
from vastpy.formulas.smooths.smooth import Penalised, Smooth
from vastpy.formulas.smooths.stored import restore_smooth, smooth_state
from vastpy.formulas.syntax import Block, code_terms, formula_names, parse, parse_variable
from vastpy.formulas.triangle import triangle
from vastpy.formulas.variables import Covariate, Factor, learn, restore, state, stated_levels
from vastpy.notes import warn

__all__ = ["Design", "formula_columns", "refuse_collinear"]

_FORMAT = 1
_MOST_COLUMNS = 2000


@dataclass(frozen=True)
class Design:
    """A formula with all that it learned from the fitted rows. Make one with `build` or `from_dict`."""

    formula: str
    _variables: tuple[Factor | Covariate | Smooth, ...]
    _terms: tuple[tuple[Block, ...], ...]

    def __post_init__(self) -> None:
        count = sum(math.prod(map(len, self._labels(block))) for term in self._terms for block in term)
        if count > _MOST_COLUMNS:
            raise InputError(
                f"Formula {self.formula!r} has {count:,} coefficients; the most is {_MOST_COLUMNS:,}. "
                "Check that no factor is a measurement or an identifier, or use `random_intercepts`."
            )
        for block in itertools.chain.from_iterable(self._terms):
            if len(block) > 1 and any(isinstance(self._variables[i], Smooth) for i, _ in block):
                raise InputError(
                    f"Formula {self.formula!r}: a smooth cannot be joined to a term with * or :. Write "
                    "g + s(x, by = g) for a curve for each level, s(x, by = z) for a slope of z that changes "
                    "with x, or te(x, z) for a surface."
                )
        labels = [part.label.casefold() for part in self.penalised]
        if len(set(labels)) < len(labels):
            raise InputError(f"Formula {self.formula!r} has two smooths of the same covariates. Keep one.")
        if (count := sum(part.penalties.shape[1] for part in self.penalised)) > _MOST_COLUMNS:
            raise InputError(
                f"The smooths of {self.formula!r} have {count:,} coefficients; the most is "
                f"{_MOST_COLUMNS:,}. Lower k, or use a `by` factor with fewer levels."
            )

    @classmethod
    def build(cls, formula: str, frame: pd.DataFrame, *, intercept: bool = True) -> Self:
        """Learn levels, scalings and knots from `frame`.

        With `intercept=False`, factors are coded as if there were an intercept, which is then left out.
        That suits terms added to a predictor that has its own, such as catchability.
        """
        parsed, words = parse(formula)
        if len(frame) == 0:
            raise InputError(f"{source_name(frame)} has no rows to fit the formula {formula!r} to.")
        variables = tuple((learn_smooth if v.tree.operation in SMOOTHS else learn)(v, frame) for v in parsed)
        is_factor = [isinstance(variable, Factor) for variable in variables]
        terms = code_terms(words, is_factor, force_intercept=not intercept)
        design = cls(formula, variables, tuple(tuple(term) for term in terms if intercept or term != [()]))
        check_together(formula, list(dict.fromkeys(part.owner for part in design.penalised)), frame)
        for factor in variables:
            if isinstance(factor, Factor) and not intercept:
                _note_absent_reference(factor, frame)
        return design

    @cached_property
    def names(self) -> list[str]:
        """A name for each column, such as `Intercept`, `temp` or `C(year)[1992]`."""
        return [name for term in self._terms for block in term for name in self._names(block)]

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """The columns of each term. A factor with only its reference level has none."""
        position = itertools.count()
        terms = {}
        for term in self._terms:
            used = dict.fromkeys(i for block in sorted(term, key=len, reverse=True) for i, _ in block)
            name = ":".join(_name(self._variables[i]) for i in used) or "Intercept"
            terms[name] = [next(position) for block in term for _ in self._names(block)]
        return terms

    @property
    def columns(self) -> list[str]:
        """The columns that `matrix` needs, as the formula spells them."""
        return list(dict.fromkeys(name for v in self._variables for name in v.variable.tree.columns()))

    @property
    def factors(self) -> list[str]:
        """Those of `columns` that are read as levels."""
        return [v.variable.tree.columns()[0] for v in self._plain if isinstance(v, Factor)]

    def level_places(self, column: str, frame: pd.DataFrame) -> np.ndarray | None:
        """Where each row's level stands among the coefficients, or None if the column is not a factor."""
        factors = (v for v in self._plain if isinstance(v, Factor))
        return next(
            (v.codes(frame) for v in factors if fold(v.variable.tree.columns()[0]) == fold(column)), None
        )

    @property
    def ordered_factors(self) -> list[str]:
        """Those of `factors` whose being ordered changed a smooth."""
        smooths = (v for v in self._variables if isinstance(v, Smooth) and v.first_level)
        return [v.by.variable.tree.columns()[0] for v in smooths if v.by]

    @property
    def penalised(self) -> list[Penalised]:
        """The penalised parts of its smooths. Their unpenalised columns are among `names`."""
        used = sorted({i for term in self._terms for block in term for i, _ in block})
        return [part for i in used if isinstance(v := self._variables[i], Smooth) for part in v.penalised]

    @property
    def _plain(self) -> list[Factor | Covariate]:
        """The variables, with each smooth's own in its place."""
        inside = ((*v.arguments, v.by) if isinstance(v, Smooth) else (v,) for v in self._variables)
        return [v for v in itertools.chain.from_iterable(inside) if v is not None]

    def unseen_levels(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """By factor, the rows whose level the fit did not see. Refuses what `matrix` would, at less cost."""
        unseen = {}
        for v in self._plain:
            if isinstance(v, Factor):
                unseen[v.variable.tree.columns()[0]] = v.codes(frame) < 0
            else:
                v.values(frame)
        return unseen

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """One row for each of `frame`'s. A row with a factor level that the fit did not see is all NaN."""
        values = [v.codes(frame) if isinstance(v, Factor) else v.values(frame) for v in self._variables]
        matrix = np.zeros((len(frame), len(self.names)))
        start = 0
        for block in itertools.chain.from_iterable(self._terms):
            start += self._fill(matrix[:, start:], block, values)
        for variable, codes in zip(self._variables, values, strict=True):
            if isinstance(variable, Factor):
                matrix[codes < 0] = np.nan
            elif isinstance(variable, Smooth) and isinstance(variable.by, Factor):
                matrix[variable.by.codes(frame) < 0] = np.nan
        return matrix

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON. It spells out the coding of every term, so that reading it needs no formulaic."""
        return {
            "format": _FORMAT,
            "formula": self.formula,
            "variables": [smooth_state(v) if isinstance(v, Smooth) else state(v) for v in self._variables],
            "terms": [[[list(part) for part in block] for block in term] for term in self._terms],
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """The design that `to_dict` saved, checked as strictly as a new formula."""
        try:
            if saved["format"] != _FORMAT:
                raise InputError(
                    f"The saved formula has format {saved['format']!r}. Upgrade vastpy to read it."
                )
            variables = tuple(map(_restored, saved["variables"]))
            if [v.variable for v in variables] != parse(saved["formula"])[0]:
                raise ValueError("its variables are not the formula's")
            terms = tuple(
                tuple(tuple((i, bool(reduced)) for i, reduced in block) for block in term)
                for term in saved["terms"]
            )
            for block in itertools.chain.from_iterable(terms):
                if len(dict(block)) < len(block) or not all(i in range(len(variables)) for i, _ in block):
                    raise ValueError("a term has unknown or repeated variables")
            return cls(saved["formula"], variables, terms)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"The saved formula is damaged ({error}). Fit the model again.") from error

    def _labels(self, block: Block) -> list[list[str]]:
        labels = []
        for index, reduced in block:
            v = self._variables[index]
            if isinstance(v, Smooth):
                labels.append([name for curve in v.curves for name in v.fixed_names(curve)])
                continue
            ends = [f"[{level}]" for level in v.levels[reduced:]] if isinstance(v, Factor) else v.suffixes
            labels.append([v.variable.text + end for end in ends])
        return labels

    def _names(self, block: Block) -> list[str]:
        return [":".join(parts) or "Intercept" for parts in itertools.product(*self._labels(block))]

    def _fill(self, target: np.ndarray, block: Block, values: list[np.ndarray]) -> int:
        """Write a block into the first columns of `target`, and return its width.

        Factors only choose where a row's numbers go, so no dense indicator columns are multiplied.
        """
        rows = len(target)
        first, present = np.zeros(rows, dtype=int), np.ones(rows, dtype=bool)
        numbers: list[tuple[int, Any]] = [(0, 1.0)]
        width = 1
        for (index, reduced), labels in reversed(list(zip(block, self._labels(block), strict=True))):
            if isinstance(self._variables[index], Factor):
                first += width * (values[index] - reduced)
                present &= values[index] >= reduced
            else:
                basis = list(enumerate(values[index].T))
                numbers = [(shift + width * k, value * x) for shift, value in numbers for k, x in basis]
            width *= len(labels)
        chosen = np.flatnonzero(present)
        for shift, value in numbers:
            target[chosen, first[chosen] + shift] = value[chosen] if np.ndim(value) else value
        return width


def _note_absent_reference(factor: Factor, frame: pd.DataFrame) -> None:
    """With no intercept to take up the difference, results are for the reference level."""
    stated, chosen = stated_levels(factor.variable, frame), factor.variable.tree.options.get("reference")
    if stated and stated[0] not in factor.levels and chosen is None:
        warn(
            "absent_reference_level",
            f"{source_name(frame)}: no row has the first level of {factor.variable.text}, {stated[0]!r}, so "
            f"the reference is {factor.levels[0]!r}.",
            "Results are for that level. To choose another, write C(column, reference = ...).",
            factor.variable.text,
        )


def _name(learned: Factor | Covariate | Smooth) -> str:
    return learned.name if isinstance(learned, Smooth) else learned.variable.text


def _restored(saved: dict[str, Any]) -> Factor | Covariate | Smooth:
    variable = parse_variable(saved["text"], smooth=True)
    return (restore_smooth if variable.tree.operation in SMOOTHS else restore)(variable, saved)


def formula_columns(formula: str, frame: pd.DataFrame) -> list[str]:
    """The columns of `frame` that the formula uses, as the frame spells them."""
    return list(dict.fromkeys(find_column(frame, name) for name in formula_names(formula)))


def refuse_collinear(matrix: ArrayLike, names: list[str], label: str) -> None:
    """Refuse columns that earlier ones determine, whatever their units. `label` says whose they are."""
    x = np.asarray(matrix, dtype=float)
    if x.shape[1] == 0:
        return
    if not np.isfinite(x).all():
        bad = [name for name, fine in zip(names, np.isfinite(x).all(axis=0), strict=True) if not fine]
        raise InputError(f"{label}: {listed(bad)} must be finite in every row.")
    largest = np.abs(x).max(axis=0, initial=0.0)
    # The triangular factor has the same dependencies among its columns, and far fewer rows.
    small = triangle(x) / np.where(largest > 0, largest, 1)
    basis = np.empty((len(small), 0))
    kept: list[int] = []
    problems = []
    for j, name in enumerate(names):
        if largest[j] == 0:
            problems.append(f"{name} is zero in every row")
            continue
        small[:, j] /= np.linalg.norm(small[:, j])
        rest = small[:, j] - basis @ (basis.T @ small[:, j])
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-7:
            kept.append(j)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
        else:
            weights = np.abs(np.linalg.solve(basis.T @ small[:, kept], basis.T @ small[:, j]))
            partners = [names[k] for k, w in zip(kept, weights, strict=True) if w > 1e-6 * weights.max()]
            problems.append(f"{name} is determined by {listed(partners, most=4)}")
    if problems:
        more = f"; and {len(problems) - 3} more" if len(problems) > 3 else ""
        raise InputError(
            f"{label} has collinear terms, whose effects cannot be told apart: {'; '.join(problems[:3])}"
            f"{more}. Remove one of the terms involved."
        )
