"""One response's rows, checked and put in a fixed order, with the designs of its predictors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, labels, numbers, refuse_rows, source_name
from vastpy.errors import InputError
from vastpy.families.built_in import BUILT_IN
from vastpy.families.family import Family
from vastpy.families.frozen import frozen
from vastpy.formulas.design import Design, formula_columns
from vastpy.model.inputs.places import Places
from vastpy.model.spec import Fields, Model, Response, family_of

if TYPE_CHECKING:
    from vastpy.model.inputs.extreme_years import Limits


@dataclass(frozen=True)
class Terms:
    """What one linear predictor of one response is made of, apart from the shared fields."""

    formula: Design
    catchability: Design | None
    varying: dict[str, Design]  # each has one column
    groups: dict[str, list[str]]  # the levels of each random intercept

    @property
    def names(self) -> list[str]:
        return self.formula.names + (self.catchability.names if self.catchability else [])

    @property
    def predicted_designs(self) -> list[Design]:
        return [self.formula, *self.varying.values()]

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        designs = [self.formula, self.catchability] if self.catchability else [self.formula]
        return np.hstack([design.matrix(frame) for design in designs])


@dataclass(frozen=True)
class Observations:
    name: str
    family: Family
    value: str
    effort_column: str | None
    weighted_by: str | None
    terms: tuple[Terms, ...]  # one for each predictor
    table: pd.DataFrame  # the columns in use, sorted so that the order in the file cannot matter
    position: np.ndarray  # where each row stood in the user's table
    time: np.ndarray
    xy: np.ndarray
    # A saved fit keeps the limits that it was fitted with. A copy with other rows does not inherit them.
    saved_limits: "Limits | None" = field(default=None, init=False, repr=False)

    @cached_property
    def y(self) -> np.ndarray:
        return self.table[self.value].to_numpy(dtype=float)

    @cached_property
    def effort(self) -> np.ndarray:
        return (
            self.table[self.effort_column].to_numpy(dtype=float)
            if self.effort_column
            else np.ones(len(self.y))
        )

    @cached_property
    def matrices(self) -> list[np.ndarray]:
        return [terms.matrix(self.table) for terms in self.terms]


def usable_rows(
    table: pd.DataFrame, model: Model, response: Response, places: Places
) -> tuple[pd.DataFrame, list[LeftOut]]:
    """The columns that the response uses, in the rows that can be fitted."""
    named = [places.time, places.east, places.north, response.value, *filter(None, [response.effort])]
    named += [*response.random_intercepts, *response.random_intercepts2]
    formulas = [response.formula, response.formula2, response.catchability, response.catchability2]
    for formula in filter(None, [*formulas, *response.spatially_varying, *response.spatially_varying2]):
        named += formula_columns(formula, table)
    table = table[list(dict.fromkeys(find_column(table, name) for name in named))]

    unknown = np.isnan(numbers(table, response.value))
    left_out = LeftOut.where(table, unknown, f"{find_column(table, response.value)!r} is missing")
    table = table[~unknown]
    for column in table.columns:
        missing = table[column].isna().to_numpy()
        if model.drop_missing:
            left_out += LeftOut.where(table, missing, f"{column!r} is missing")
            table = table[~missing]
        else:
            remedy = "Fill them in, or set drop_missing = true to leave those rows out"
            refuse_rows(table, column, missing, "missing values", remedy)
    if table.empty:
        raise InputError(f"{source_name(table)} has no complete row with a value of {response.value!r}.")
    _check_values(table, response)
    return table, left_out


def _check_values(table: pd.DataFrame, response: Response) -> None:
    family, y = family_of(response), numbers(table, response.value)
    effort = numbers(table, response.effort) if response.effort else np.ones(len(y))

    def refuse(bad: np.ndarray, problem: str, remedy: str) -> None:
        refuse_rows(
            table, response.value, bad, f"{problem}, which the family {family.name!r} cannot give", remedy
        )

    if response.effort:
        remedy = "Correct the effort, or remove those rows"
        refuse_rows(table, response.effort, effort <= 0, "zero or negative effort", remedy)
        if family.support == "successes":
            refuse_rows(
                table, response.effort, effort % 1 > 0, "numbers of trials that are not whole", remedy
            )
    if family.support != "real":
        refuse(y < 0, "negative values", "Correct them, or leave the cell empty where the value is unknown")
    if family.support == "positive":
        refuse(y == 0, "zeros", "Use a delta or Tweedie family for true zeros, or leave the cell empty")
    if family.support in ("count", "successes"):
        refuse(y % 1 > 0, "fractions", "Give whole counts, or use a delta or Tweedie family")
    if family.support == "successes":
        refuse(y > effort, "more successes than trials", "Name the column of trials as effort")
    where = f"{source_name(table)}, column {response.value!r}"
    if not y.any():
        raise InputError(
            f"{where}: every value is zero, so there is nothing to fit. Check the species and years."
        )
    can_fail = family.link == "logit" and family.support not in ("real", "positive")  # a beta family cannot
    if can_fail and (y == effort if family.support == "successes" else y > 0).all():
        raise InputError(
            f"{where}: no row is a zero or a failure, so the probability cannot be estimated. "
            "Add the rows that found nothing, or use the family 'lognormal' or 'gamma'."
        )


def _refuse_exact_fit(response: Observations) -> None:
    """Where coefficients can pass through every value, sigma goes to 0 and the likelihood to infinity."""
    family = response.family
    rows = response.y > 0 if family.predictors == 2 else np.ones(len(response.y), dtype=bool)
    which = "values above zero" if family.predictors == 2 else "values"
    where = f"{source_name(response.table)}, column {response.value!r}"
    y = response.y[rows]
    if len(y) > 1 and not (np.ptp(y) and np.ptp(y / response.effort[rows])):
        raise InputError(
            f"{where}: all {which} are the same, so sigma cannot be estimated. Check the column; for "
            "presence and absence, use the family 'binomial'."
        )
    if rows.sum() > len(response.terms[-1].names):
        return
    matrix = response.matrices[-1][rows]
    if np.linalg.matrix_rank(matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)) == rows.sum():
        raise InputError(
            f"{where}: the formula has a coefficient for each of the {rows.sum()} {which}, so sigma cannot "
            f'be estimated. Simplify it, as in formula{"2" * (family.predictors == 2)} = "1", or use a '
            "family for counts."
        )


def observe(name: str, model: Model, table: pd.DataFrame, places: Places) -> Observations:
    response = model.responses[name]
    family, value = family_of(response), find_column(table, response.value)
    effort = find_column(table, response.effort) if response.effort else None
    table = table.assign(**{column: numbers(table, column) for column in filter(None, [value, effort])})
    time, xy = places.times(table), places.xy(table)
    ties = [pd.factorize(table[column], sort=True)[0] for column in sorted(table.columns, key=str.casefold)]
    order = np.lexsort([*ties, xy[:, 1], xy[:, 0], time])

    def default(fields: Fields | None) -> str:
        return "1" if fields and fields.intercept else f"0 + C({_quoted(places.time)})"

    first = (response.formula or default(model.fields), response.catchability)
    second = (response.formula2 or response.formula or default(model.fields2), response.catchability2)
    terms = [_terms(table, *first, response.spatially_varying, response.random_intercepts)]
    if family.predictors == 2:
        terms.append(_terms(table, *second, response.spatially_varying2, response.random_intercepts2))
    observed = Observations(
        name=name,
        family=frozen(family),
        value=value,
        effort_column=effort,
        weighted_by=response.weighted_by,
        terms=tuple(terms),
        table=table.iloc[order],
        position=order,
        time=time[order],
        xy=xy[order],
    )
    if family in BUILT_IN and "sigma" in family.parameters and f"sigma[{name}]" not in model.fixed:
        _refuse_exact_fit(observed)
    return observed


def _quoted(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"


def _terms(
    table: pd.DataFrame, formula: str, catchability: str | None, varying: Sequence[str], groups: Sequence[str]
) -> Terms:
    slopes = {term: Design.build(term, table, intercept=False) for term in varying}
    for term, design in slopes.items():
        if len(design.names) != 1 or not np.ptp(design.matrix(table)):
            raise InputError(
                f"The spatially varying term {term!r} must be one numeric covariate that is not constant in "
                f"{source_name(table)}. Give several as a list."
            )
    levels = {column: sorted(set(labels(table, column))) for column in groups}
    for column, found in levels.items():
        if len(found) < 2:
            raise InputError(
                f"{source_name(table)}, column {column!r}: a random intercept needs at least two groups. "
                "Remove it from random_intercepts."
            )
    fitted_only = Design.build(catchability, table, intercept=False) if catchability else None
    return Terms(Design.build(formula, table), fitted_only, slopes, levels)
