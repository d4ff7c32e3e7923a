"""Refusing values that a family cannot give, with the remedy that suits what they seem to be."""

import numpy as np
import pandas as pd

from vastpy.data.columns import numbers, refuse_rows, source_name
from vastpy.errors import InputError
from vastpy.families.family import Family
from vastpy.families.traits import Refusal
from vastpy.model.spec import Response, family_of


def refuse_impossible(table: pd.DataFrame, response: Response) -> None:
    family, y = family_of(response), numbers(table, response.value)
    effort = numbers(table, response.effort) if response.effort else np.ones(len(y))
    if response.effort:
        remedy = "Correct the effort, or remove those rows"
        refuse_rows(table, response.effort, effort <= 0, "zero or negative effort", remedy)
        if family.support == "successes":
            remedy = (
                "The effort of this family is the number of trials. If it is an area or a time, use the "
                "family 'presence' for whether anything was caught"
            )
            refuse_rows(
                table, response.effort, effort % 1 > 0, "numbers of trials that are not whole", remedy
            )
    for rows, problem, remedy in (*family.traits.refusals, *_of_support(family, response, y, effort)):
        problem += f", which the family {family.name!r} cannot give"
        refuse_rows(table, response.value, rows(y, effort), problem, remedy)
    if reason := _unfit(family, y, effort):
        raise InputError(f"{source_name(table)}, column {response.value!r}: {reason}.")


def _of_support(family: Family, response: Response, y: np.ndarray, effort: np.ndarray) -> list[Refusal]:
    if family.support == "real":
        return []
    remedy = "Correct them, or leave the cell empty where the value is unknown"
    if len(np.unique(y[y < 0])) > 5:  # too varied for codes or slips
        remedy = "If they are logs, give the values themselves. For either sign, use the family 'gaussian'"
    refusals = [Refusal(lambda y, effort: y < 0, "negative values", remedy)]
    if family.support == "positive":
        remedy = "Use a delta or Tweedie family for true zeros, or leave the cell empty"
        if family.link == "logit":
            remedy = "For shares that can be 0, give successes out of trials, with the family 'beta_binomial'"
        refusals.append(Refusal(lambda y, effort: y == 0, "zeros", remedy))
    if family.support in ("count", "successes") and not family.traits.presence:
        refusals.append(
            Refusal(lambda y, effort: y % 1 > 0, "fractions", _for_fractions(family, response, y))
        )
    if family.support == "successes":
        remedy = (
            f"Give the number of successes, not a percentage, and check that {response.effort!r} counts the "
            "successes as well as the failures"
            if response.effort
            else "Name the column of trials as effort. For caught or not, use the family 'presence'"
        )
        refusals.append(Refusal(lambda y, effort: y > effort, "more successes than trials", remedy))
    return refusals


def _for_fractions(family: Family, response: Response, y: np.ndarray) -> str:
    if np.abs(y - np.round(y)).max() < 1e-6 and np.round(y).any():
        return "They are whole but for rounding error: round them"
    if family.support == "count":
        return (
            "Give whole counts, and name what they were divided by as effort. For weights, or counts raised "
            "from a subsample, use a delta or Tweedie family"
        )
    share = "share" if y.max() <= 1 else "percentage / 100"
    if response.effort:
        return f"Give the number of successes: round({share} × {response.effort})"
    if response.weights:
        return (
            f"Give the number of successes: round({share} × {response.weights}), and name "
            f"{response.weights!r} as effort, not as weights"
        )
    return (
        f"Give the number of successes: round({share} × trials), and name the column of trials as effort. "
        "For shares that have no trials, such as cover, use the family 'beta'"
    )


def _unfit(family: Family, y: np.ndarray, effort: np.ndarray) -> str | None:
    if not y.any():
        return "every value is zero, so there is nothing to fit. Check the species and years"
    if reason := family.traits.unfit(y, effort):
        return reason
    if family.link != "logit" or family.support in ("real", "positive"):
        return None
    if (y == effort if family.support == "successes" else y > 0).all():
        return (
            "no row is a zero or a failure, so the probability cannot be estimated. Add the rows that found "
            "nothing"
            + ", and check that effort is the column of all trials"
            * (family.support == "successes")
        )
    return None


def upper_bounds(table: pd.DataFrame, column: str, lower: np.ndarray) -> np.ndarray:
    """Those of censored counts. An empty cell could mean "exact" or "no bound", so it is refused."""
    text = table[column].astype(str).str.strip().str.casefold()
    unbounded = text.isin(["inf", "+inf", "infinity"]).to_numpy(dtype=bool)
    upper, finite = np.full(len(table), np.inf), table[~unbounded]
    if not pd.api.types.is_numeric_dtype(table[column]):
        # The word Inf makes a file's column text, where 3.0 would raise doubt of the decimal mark.
        finite = finite.assign(
            **{column: finite[column].astype("string").str.replace(r"[.,]00?$", "", regex=True)}
        )
    upper[~unbounded] = numbers(finite, column)
    remedy = "Repeat the count where it is exact, and write Inf where it has no upper bound"
    refuse_rows(table, column, np.isnan(upper), "missing upper bounds", remedy)
    refuse_rows(table, column, upper < lower, "upper bounds below the count", remedy)
    refuse_rows(table, column, upper != np.floor(upper), "upper bounds that are not whole", "Round them down")
    if len(table) and unbounded.all():
        raise InputError(
            f"{source_name(table)}, column {column!r}: no count has an upper bound, so no density is too "
            "high for them. Repeat the count where it is exact."
        )
    return upper
