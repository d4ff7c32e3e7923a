"""The rows of a response that can be fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, labels, numbers, refuse_rows, source_name
from vastpy.data.weighing import Weighing
from vastpy.errors import InputError, listed
from vastpy.families.family import Family, scale_parameter
from vastpy.model.inputs.depths import depth_column
from vastpy.model.inputs.impossible_values import refuse_impossible, upper_bounds
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import Places
from vastpy.model.inputs.spare_columns import spare_columns, with_spare
from vastpy.model.spec import Model, Response, family_of
from vastpy.notes import Note, announce, warning

_FEW = 0.05  # of the rows
_MANY_ZEROS = 4  # where so many are expected, there are none once in 50
_COUNTS = ("count", "successes")


def usable_rows(
    table: pd.DataFrame, columns: list[str], model: Model, name: str, places: Places
) -> tuple[pd.DataFrame, list[LeftOut], list[Note]]:
    """The columns that the response uses in the rows that can be fitted, the other rows, and any bias."""
    response = model.responses[name]
    named = [*(places.calendar.sources if places.calendar else []), places.time]
    named += [*places.columns, response.value]
    named += [*filter(None, [response.effort, response.weights, response.censored_upper]), *columns]
    needed = list(dict.fromkeys(find_column(table, column) for column in named))
    depth = depth_column(table)
    kept = [*needed, depth] if depth and depth not in needed else needed
    table = with_spare(table[kept], table, spare_columns(table))

    value, y = find_column(table, response.value), numbers(table, response.value)
    left_out = LeftOut.where(table, np.isnan(y), f"{value!r} is missing")
    notes = _blanks_for_zeros(table, value, y, family_of(response))
    if np.isnan(y).any() and not notes:
        notes = _blanks_in_some_times(table, value, y, _times(table, places))
    table, y = table[~np.isnan(y)], y[~np.isnan(y)]
    if response.censored_upper:
        upper = find_column(table, response.censored_upper)
        table = table.assign(**{upper: upper_bounds(table, upper, y)})
    reasons = _reasons(table[needed], model, response)
    lost = reasons != ""
    if lost.all():
        raise InputError(f"{source_name(table)} has no complete row with a value of {response.value!r}.")
    refuse_impossible(table[~lost], response)
    if lost.any():
        weighing = _weighing(table, y, response, places)
        for reason in dict.fromkeys(reasons[lost]):
            left_out += weighing.left_out(reasons == reason, reason)
        notes += _bias(weighing, reasons, name, response)
    announce(notes)
    return table[~lost], left_out, notes


def _reasons(table: pd.DataFrame, model: Model, response: Response) -> np.ndarray:
    """Why each row is left out, or "" if it is not."""
    reasons = np.full(len(table), "", dtype=object)
    for column in table.columns:
        missing = table[column].isna().to_numpy()
        if not model.drop_missing:
            remedy = "Fill them in, or set drop_missing = true to leave those rows out"
            refuse_rows(table, column, missing, "missing values", remedy)
        reasons[missing & (reasons == "")] = f"{column!r} is missing"
    if response.weights:
        complete = np.flatnonzero(reasons == "")
        rows, column = table.iloc[complete], find_column(table, response.weights)
        weights = numbers(rows, column)
        refuse_rows(rows, column, weights < 0, "negative weights", "Give weights of 0 or more")
        reasons[complete[weights == 0]] = f"{column!r} is 0"
    return reasons


def _weighing(table: pd.DataFrame, y: np.ndarray, response: Response, places: Places) -> Weighing:
    family, catches = family_of(response), {}
    if family.traits.presence:
        catches["the encounters"] = 1.0 * (y > 0)
    elif family.support != "real":
        catches[f"the total {find_column(table, response.value)!r}"] = y
    # A row that is left out anyway is not refused for its effort.
    effort = (
        pd.to_numeric(table[find_column(table, response.effort)], errors="coerce")
        if response.effort
        else None
    )
    return Weighing(table, catches, _times(table, places), effort)


def _times(table: pd.DataFrame, places: Places) -> np.ndarray:
    """Each row's year or period in words, and None where it is missing."""
    steps = labels(table, places.time)
    if not places.has_periods:
        return steps
    return np.array([None if step is None else places.period(int(step)) for step in steps], dtype=object)


def _bias(weighing: Weighing, reasons: np.ndarray, name: str, response: Response) -> list[Note]:
    # Values that are never zero and have no effort are measurements, such as the weights of fish.
    if family_of(response).support == "positive" and not response.effort:
        return []
    lost = reasons != ""
    why = " or ".join(dict.fromkeys(reasons[lost]))
    remedy = "Fill in what those rows lack, or use a model that does not need it."
    notes = weighing.bias(lost, name, why, remedy)
    if not notes and pd.isna(np.asarray(weighing.time)).any():  # rows of no year weigh against all years
        return replace(weighing, time=np.zeros(len(lost))).bias(lost, name, why, remedy)
    return notes


def _blanks_for_zeros(table: pd.DataFrame, value: str, y: np.ndarray, family: Family) -> list[Note]:
    """A missing catch cannot be weighed. But if no other is zero, as some should be, it is likely a zero."""
    blank, known = np.isnan(y), y[~np.isnan(y)]
    if blank.mean() < _FEW or not (known.size and known.all()) or family.traits.truncated:
        return []
    if not (family.support == "non-negative" or (family.support in _COUNTS and np.mean(known == 1) > _FEW)):
        return []
    return [
        warning(
            "blanks_for_zeros",
            f"{source_name(table)}: {blank.sum():,} of {len(y):,} rows are left out because {value!r} is "
            f"missing, and no other row has a 0. If they caught nothing, the mean catch is "
            f"{len(y) / known.size:.2f} times too high.",
            "Write 0 where nothing was caught.",
            value,
        )
    ]


def _blanks_in_some_times(table: pd.DataFrame, value: str, y: np.ndarray, time: np.ndarray) -> list[Note]:
    """Some times write a 0, and others a blank and never a 0."""
    sums = pd.DataFrame({"blank": np.isnan(y), "zero": y == 0, "rows": 1}).groupby(time).sum()
    # A time with nothing but blanks did not record this response.
    odd = (sums["zero"] == 0) & (sums["blank"] > _FEW * sums["rows"]) & (sums["blank"] < sums["rows"])
    own, rest = sums[odd].sum(), sums[~odd].sum()
    if not (odd.any() and rest["zero"]) or (y < 0).any():
        return []
    expected = (own["rows"] - own["blank"]) * rest["zero"] / (rest["rows"] - rest["blank"])
    if expected < _MANY_ZEROS or own["blank"] < _MANY_ZEROS:
        return []
    return [
        warning(
            "blanks_for_zeros",
            f"{source_name(table)}: {own['blank']:,} of the {own['rows']:,} rows of "
            f"{listed(sums.index[odd])} are left out because {value!r} is missing. None of the rest has a 0, "
            "as rows of other times do. If they caught nothing, the mean catch there is "
            f"{own['rows'] / (own['rows'] - own['blank']):.2f} times too high.",
            "Write 0 where nothing was caught.",
            value,
        )
    ]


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
