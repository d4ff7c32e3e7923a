"""How the cohort model read a table: its errors, the ages it linked, the columns it passed over."""

import itertools
import math

import numpy as np
import pandas as pd

from vastpy.data import columns
from vastpy.errors import listed
from vastpy.notes import Note, announce, warning
from vastpy.population import input_notes
from vastpy.population.cohorts.model import Model

_KINDS = {
    "known": "known, from the table's SDs,",
    "tied": "tied to the process variance",
    "estimated": "estimated",
}


def reading_notes(frame: pd.DataFrame, model: Model, abundance: str, size: str | None) -> list[Note]:
    series = model.observations.series
    indices = [np.exp(one.values) for one in series if one.variable == "abundance"]
    ages = sorted({one.age for one in series})
    notes = [
        *input_notes.logged_already(frame, abundance, indices),
        *_mixed_units(model),
        _error_kinds(model),
        *_missing_ages(frame, ages),
        *_other_cohorts(frame, ages),
        *_unused_columns(frame, abundance, size),
    ]
    announce(notes)
    return notes


def _mixed_units(model: Model) -> list[Note]:
    sizes = [one for one in model.observations.series if one.variable == "size"]
    ratios = {one.label: np.exp(np.nanmax(one.values) - np.nanmin(one.values)) for one in sizes}
    return [
        warning(
            "mixed_size_units",
            f"The largest value of {label} is {ratio:.0f} times the smallest.",
            "Check for mixed units.",
            label,
        )
        for label, ratio in ratios.items()
        if ratio > 9
    ]


def _error_kinds(model: Model) -> Note:
    ages: dict[str, dict[str, list[float]]] = {}
    for one, kind in zip(model.observations.series, model.errors, strict=True):
        name = one.variable + (f" ({one.survey})" if one.survey else "")
        ages.setdefault(kind, {}).setdefault(name, []).append(one.age)
    parts = [
        f"{_KINDS[kind]} for " + " and ".join(f"{name} at {_ages(some)}" for name, some in by_name.items())
        for kind, by_name in ages.items()
    ]
    return Note("observation_errors", f"Observation errors are {'; '.join(parts)}.")


def _ages(ages: list[float]) -> str:
    return f"age{'s' * (len(ages) > 1)} {listed(map('{:g}'.format, ages), 15)}"


def _missing_ages(frame: pd.DataFrame, ages: list[float]) -> list[Note]:
    """Ages that the table lists with too few values, and whole years of life that it skips."""
    empty = sorted(set(columns.numbers(frame, "age").tolist()) - set(ages))
    notes = []
    for before, after in itertools.pairwise(ages):
        skipped = {age for age in empty if before < age < after}
        whole = range(math.floor(before) + 1, math.floor(after))
        skipped |= set(whole) - {math.floor(age) for age in skipped}
        if skipped:
            notes.append(
                Note(
                    "ages_skipped",
                    f"There is no usable series at {_ages(sorted(skipped))}. So the effects named "
                    f"[{after:g}] lead from age {before:g} to {after:g} in one step, and are not those of "
                    "one year or stage.",
                )
            )
    if outside := [age for age in empty if not ages[0] < age < ages[-1]]:
        notes.append(
            Note(
                "ages_without_series",
                f"There is no usable series at {_ages(outside)}, so the model runs from age {ages[0]:g} to "
                f"{ages[-1]:g}.",
            )
        )
    return notes


def _cohort_columns(frame: pd.DataFrame) -> list[str]:
    names = ("cohort", "year_class", "yearclass", "year class")
    return [columns.find_column(frame, name) for name in names if columns.has_column(frame, name)]


def _other_cohorts(frame: pd.DataFrame, ages: list[float]) -> list[Note]:
    age = columns.numbers(frame, "age")
    ours, notes = columns.whole_numbers(frame, "year") - np.floor(age), []
    for name in _cohort_columns(frame):
        theirs = pd.to_numeric(pd.Series(columns.labels(frame, name)), errors="coerce").to_numpy(float)
        if np.isnan(theirs).all():
            notes += input_notes.not_used(frame, [name], "A row's cohort is its year less its whole age.")
            continue
        compared = np.isin(age, ages) & np.isfinite(theirs)
        differs = compared & (theirs != ours)
        if not differs.any():
            continue
        first = int(np.argmax(differs))
        problem = (
            f"{columns.source_name(frame)}, column {name!r}: a row's cohort is its year less its whole age, "
            f"so {differs.sum():,} rows at {_ages(sorted(set(age[differs])))} join another cohort than the "
            f"column gives. Row {frame.index[first]} joins {ours[first]:g}, not {theirs[first]:g}."
        )
        if np.ptp((theirs - ours)[compared]) == 0:
            harmless = "All rows shift alike, so only the cohorts' names differ."
            notes.append(Note("cohorts_renamed", f"{problem} {harmless}", subject=name))
        else:
            remedy = "If the column is right, set each year to the cohort plus the whole age."
            notes.append(warning("cohort_column_disagrees", problem, remedy, name))
    return notes


def _unused_columns(frame: pd.DataFrame, abundance: str, size: str | None) -> list[Note]:
    # Without a size, the usual columns of size are left out on purpose.
    read = [name + end for name in (abundance, size or "size") for end in ("", "_log_sd")]
    others = input_notes.unread(frame, ["year", "age", "survey", *read, *_cohort_columns(frame)])
    wanted = " or ".join(repr(f"{name}_log_sd") for name in (abundance, size) if name)
    advice = f"For known errors, give the standard error of the log, about se / value or the CV, as {wanted}."
    return [
        *input_notes.not_used(frame, [name for name in others if input_notes.is_error(name)], advice),
        *input_notes.not_used(
            frame,
            [name for name in others if not input_notes.is_error(name)],
            "The model has no covariates or weights, and only a column 'survey' tells indices apart.",
        ),
    ]
