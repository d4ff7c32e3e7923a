"""The tables that `vastpy index` writes, as the population models read them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data import columns
from vastpy.data.columns import LeftOut, has_column, source_name
from vastpy.data.tables.values import fold
from vastpy.errors import InputError
from vastpy.notes import Note, warn

BY_AGE = "index_at_age.csv"
# Columns that describe an index, and need no note when a model has no use for them.
DESCRIPTIVE = ("plus_group", "units", "converged", "timing", "mean_length_mm", "mean_length_log_se")
_MOST_LOG_SE = 5.0
_RERUN = f"Run vastpy index with --fish and --ages FIRST:LAST, and give its {BY_AGE}."


def located(source: Any) -> Any:
    """The index by age, if `source` is a folder of results."""
    if isinstance(source, str | Path) and Path(source).is_dir():
        if not (Path(source) / BY_AGE).is_file():
            raise InputError(f"{source} is a folder with no {BY_AGE}. Give a table's file. Or: {_RERUN}")
        return Path(source) / BY_AGE
    return source


def is_index(table: pd.DataFrame, *, needs_age: bool = True) -> bool:
    """Whether it has a year, an index and a log SE. The command's other tables are refused by name."""

    def has(*names: str) -> bool:
        return all(has_column(table, name) for name in names)

    found = has("year", "index", "log_se")
    if not has("age") and (has("time", "stratum", "corrected") or has("from_mm") or (found and needs_age)):
        raise InputError(f"{source_name(table)} is an index, but not by age. {_RERUN}")
    return found


def flag(table: pd.DataFrame, name: str, default: bool) -> np.ndarray:
    """A column of true and false, as Python, R or a spreadsheet saves it."""
    if not has_column(table, name):
        return np.full(len(table), default)
    words = np.array([fold(label or default) for label in columns.labels(table, name)])
    true = np.isin(words, ("true", "t", "1", "yes"))
    known = true | np.isin(words, ("false", "f", "0", "no"))
    columns.refuse_rows(table, name, ~known, "neither true nor false", "Write True or False")
    return true


def log_errors(table: pd.DataFrame) -> np.ndarray:
    errors = columns.numbers(table, "log_se")
    columns.refuse_rows(table, "log_se", errors < 0, "negative values", "Give the standard error of the log")
    return errors


def is_biomass(table: pd.DataFrame) -> bool:
    return has_column(table, "units") and "kg" in columns.labels(table, "units")


def _biomass_warning(table: pd.DataFrame) -> list[Note]:
    if not is_biomass(table):
        return []
    problem = (
        f"{source_name(table)} is in kg. Larger fish make more biomass, so its link with size is partly by "
        "construction."
    )
    return [warn("index_is_biomass", problem, "Run vastpy index with --value count.", source_name(table))]


def _of_cohorts(table: pd.DataFrame) -> tuple[pd.DataFrame, list[LeftOut]]:
    """The rows that each stand for one cohort, and are known well enough to use."""
    faults = {
        "a plus group is no single cohort": flag(table, "plus_group", False),
        "no index could be fitted": ~flag(table, "converged", True),
        f"the index has no log_se, or one over {_MOST_LOG_SE:g}": (columns.numbers(table, "index") > 0)
        & ~(log_errors(table) <= _MOST_LOG_SE),
    }
    kept, left_out = np.ones(len(table), dtype=bool), []
    for reason, fault in faults.items():
        left_out += LeftOut.where(table, kept & fault, reason)
        kept &= ~fault
    if not kept.any():
        raise InputError(f"No row is left. {' '.join(f'{rows}.' for rows in left_out)}")
    return table[kept], left_out


def for_cohorts(
    table: pd.DataFrame, abundance: str, size: str | None
) -> tuple[pd.DataFrame, str, str | None, list[LeftOut]]:
    """An index in the cohort model's words, with its columns of abundance and size. Others pass unchanged."""
    named = fold(abundance) == "index" or (abundance == "abundance" and not has_column(table, abundance))
    if not (named and not has_column(table, "index_log_sd") and is_index(table)):
        return table, abundance, size, []
    notes = _biomass_warning(table)
    table, left_out = _of_cohorts(table)
    if size == "size" and not has_column(table, size) and has_column(table, "mean_length_mm"):
        size = "mean_length_mm"
    words = {"log_se": "index_log_sd"}
    words |= {"mean_length_log_se": f"{size}_log_sd"} if fold(size) == "mean_length_mm" else {}
    table = table.rename(columns=lambda name: words.get(fold(name), name))
    unused = [name for name in table if fold(name) in DESCRIPTIVE and fold(name) != fold(size)]
    table = table.drop(columns=unused)
    table.attrs["notes"] = notes
    return table, "index", size, left_out


def for_growth(table: pd.DataFrame) -> tuple[pd.DataFrame, list[LeftOut]]:
    """An index as one row a cohort, with a column such as age_3 for each age. Others pass unchanged.

    An index of all ages gives the column `index`: the stock in the cohort's year of birth. `attrs` holds the
    notes on each column, and the names of those that are all noise.
    """
    if has_column(table, "cohort") or not is_index(table, needs_age=False):
        return table, []
    biomass = _biomass_warning(table)
    table, left_out = _of_cohorts(table)
    by_age = has_column(table, "age")
    year = columns.whole_numbers(table, "year")
    age = columns.whole_numbers(table, "age") if by_age else np.zeros(len(table))
    rows = pd.DataFrame({"cohort": year - age, "age": age, "se": log_errors(table)})
    columns.refuse_rows(table, "year", rows["cohort"].isna(), "no year or no age", "Fill them in")
    repeated = rows.duplicated(["cohort", "age"], keep=False)
    columns.refuse_rows(table, "year", repeated, "the same year and age twice", "Keep one survey")
    index = columns.numbers(table, "index")
    left_out += LeftOut.where(table, ~(index > 0), "the index is zero or empty, and has no log")
    densities, notes, noise = {}, {}, []
    for one, own in rows.assign(index=index)[index > 0].groupby("age"):
        name = f"age_{one:g}" if by_age else "index"
        logs, kept = _without_noise(np.log(own["index"].to_numpy()), own["se"].to_numpy())
        densities[name] = pd.Series(np.exp(logs), own["cohort"].to_numpy())
        if kept.max() < 0.01:
            noise.append(name)
        what = f"at age {one:g}" if by_age else "of the whole stock in its year of birth"
        shrunk = Note(
            "index_shrunk",
            f"{name} is each cohort's index {what}, drawn towards the mean by its log_se so that the "
            f"errors do not flatten the effect of density. On average {kept.mean():.0%} of each "
            "departure is kept.",
            subject=name,
        )
        notes[name] = [*biomass, shrunk]
    wide = pd.DataFrame(densities).rename_axis("cohort").reset_index()
    wide.attrs = {"source": source_name(table), "notes": notes, "noise": noise}
    return wide, left_out


def _without_noise(logs: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regression calibration: the expected true logs, and the share of each departure that is signal."""
    from scipy.optimize import minimize_scalar

    def mean(variance: float) -> float:
        return float(np.average(logs, weights=1 / (variance + errors**2)))

    def restricted_deviance(variance: float) -> float:
        total = variance + errors**2
        return float(np.sum(np.log(total) + (logs - mean(variance)) ** 2 / total) + np.log(np.sum(1 / total)))

    bounds = (1e-10, 1e-9 + np.ptp(logs) ** 2)
    variance = minimize_scalar(restricted_deviance, bounds=bounds, options={"xatol": 1e-9}).x
    kept = variance / (variance + errors**2)
    return mean(variance) + kept * (logs - mean(variance)), kept
