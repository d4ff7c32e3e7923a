"""The rows of a response that can be fitted, and the refusal of values that its family cannot give."""

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, numbers, refuse_rows, source_name
from vastpy.errors import InputError
from vastpy.families.built_in import BUILT_IN
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import Places
from vastpy.model.spec import Model, Response, family_of


def usable_rows(
    table: pd.DataFrame, columns: list[str], model: Model, response: Response, places: Places
) -> tuple[pd.DataFrame, list[LeftOut]]:
    """The columns that the response uses, in the rows that can be fitted."""
    named = [places.time, places.east, places.north, response.value]
    named += [*filter(None, [response.effort, response.weights]), *columns]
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
    if response.weights:
        weights = numbers(table, response.weights)
        refuse_rows(table, response.weights, weights < 0, "negative weights", "Give weights of 0 or more")
        left_out += LeftOut.where(table, weights == 0, f"{find_column(table, response.weights)!r} is 0")
        table = table[weights != 0]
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


def refuse_exact_fit(response: Observations) -> None:
    """Where coefficients can pass through every value, sigma goes to 0 and the likelihood to infinity."""
    family = response.family
    if family not in BUILT_IN or "sigma" not in family.parameters:
        return
    rows = response.y > 0 if family.predictors == 2 else np.ones(len(response.y), dtype=bool)
    which = "values above zero" if family.predictors == 2 else "values"
    where = f"{source_name(response.table)}, column {response.value!r}"
    y = response.y[rows]
    if len(y) > 1 and not (np.ptp(y) and np.ptp(y / response.effort[rows])):
        raise InputError(
            f"{where}: all {which} are the same, so sigma cannot be estimated. Check the column; for "
            "presence and absence, use the family 'binomial'."
        )
    if rows.sum() > len(response.predictors[-1].names):
        return
    matrix = response.matrices[-1][rows]
    if np.linalg.matrix_rank(matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)) == rows.sum():
        raise InputError(
            f"{where}: the formula has a coefficient for each of the {rows.sum()} {which}, so sigma cannot "
            f'be estimated. Simplify it, as in formula{"2" * (family.predictors == 2)} = "1", or use a '
            "family for counts."
        )
