"""The rows of a response that can be fitted."""

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, numbers, refuse_rows, source_name
from vastpy.errors import InputError
from vastpy.families.family import scale_parameter
from vastpy.model.inputs.impossible_values import refuse_impossible, upper_bounds
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import Places
from vastpy.model.spec import Model, Response


def usable_rows(
    table: pd.DataFrame, columns: list[str], model: Model, response: Response, places: Places
) -> tuple[pd.DataFrame, list[LeftOut]]:
    """The columns that the response uses, in the rows that can be fitted."""
    named = [*(places.calendar.sources if places.calendar else []), places.time]
    named += [*places.columns, response.value]
    named += [*filter(None, [response.effort, response.weights, response.censored_upper]), *columns]
    table = table[list(dict.fromkeys(find_column(table, name) for name in named))]

    unknown = np.isnan(numbers(table, response.value))
    left_out = LeftOut.where(table, unknown, f"{find_column(table, response.value)!r} is missing")
    table = table[~unknown]
    if response.censored_upper:
        upper = find_column(table, response.censored_upper)
        table = table.assign(**{upper: upper_bounds(table, upper, numbers(table, response.value))})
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
    refuse_impossible(table, response)
    return table, left_out


def refuse_exact_fit(response: Observations) -> None:
    """Where coefficients can pass through every value, sigma goes to 0 and the likelihood to infinity."""
    family, scale = response.family, scale_parameter(response.family)
    continuous = family.support in ("real", "positive") or (
        family.traits.hurdle and family.support != "count"
    )
    if not (family.traits.built_in and continuous):
        return
    rows = response.y > 0 if family.predictors == 2 else np.ones(len(response.y), dtype=bool)
    which = "values above zero" if family.predictors == 2 else "values"
    where = f"{source_name(response.table)}, column {response.value!r}"
    y = response.y[rows]
    if len(y) > 1 and not (np.ptp(y) and np.ptp(y / response.effort[rows])):
        raise InputError(
            f"{where}: all {which} are the same, so {scale} cannot be estimated. Check the column; for "
            "presence and absence, use the family 'binomial'."
        )
    if rows.sum() > len(response.predictors[-1].names):
        return
    matrix = response.matrices[-1][rows]
    if np.linalg.matrix_rank(matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)) == rows.sum():
        raise InputError(
            f"{where}: the formula has a coefficient for each of the {rows.sum()} {which}, so {scale} cannot "
            f'be estimated. Simplify it, as in formula{"2" * (family.predictors == 2)} = "1", or use a '
            "family for counts."
        )
