"""Checking the life-cycle model's tables and laying them out by age and year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy.data import columns
from vastpy.data.columns import LeftOut
from vastpy.errors import InputError, listed, suggest
from vastpy.notes import Note, announce, warning
from vastpy.population.life_cycle.model import Arrays, Shape
from vastpy.population.life_cycle.settings import ZERO_GROUP, Settings
from vastpy.population.life_cycle.tables import (
    Reader,
    biology_at_age,
    logged_already,
    temperature_anomaly,
    unused_columns,
)

_MIN_YEARS = 10
_MIN_SERIES = 3


@dataclass(frozen=True)
class Stock:
    """The arrays that the model reads, and the labels of their rows."""

    arrays: Arrays
    years: np.ndarray
    ages: np.ndarray
    stages: list[str]  # the early stages, then the ages
    series: list[tuple[str, str]]  # survey, stage
    catchabilities: list[str]
    year_effects: list[str]
    temperature_effects: list[str]
    notes: list[Note]
    left_out: list[LeftOut]


def prepare(
    catches: pd.DataFrame,
    surveys: pd.DataFrame,
    biology: pd.DataFrame,
    early: pd.DataFrame | None,
    temperature: pd.DataFrame | None,
    settings: Settings,
) -> Stock:
    reader = Reader()
    caught, indexed = reader.catches(catches), reader.surveys(surveys)
    notes = [*logged_already(catches, "catch", caught), *logged_already(surveys, "index", indexed)]
    notes += unused_columns(
        catches=catches, surveys=surveys, biology=biology, early=early, temperature=temperature
    )
    if settings.adult_mortality is not None and columns.has_column(biology, "natural_mortality"):
        notes.append(
            Note(
                "mortality_as_set",
                f"The natural mortality is {settings.adult_mortality:g}, as set, and not the table's.",
                subject="natural_mortality",
            )
        )
    positive = caught[caught["value"] > 0]
    if positive.empty:
        raise InputError(
            f"{columns.source_name(catches)} has no positive catch. Give catches in numbers at age."
        )
    youngest = 1 if settings.stages else max(1, min(positive["age"].min(), indexed["age"].min()))
    first, last = map(int, settings.ages or (youngest, positive["age"].max()))
    ages = np.arange(first, last + 1)
    years = np.arange(positive["year"].min(), positive["year"].max() + 1)
    if not first + _MIN_YEARS <= len(years) <= 300 or not 2 <= len(ages) <= 100:
        raise InputError(
            f"The catches span {years[0]} to {years[-1]} and ages {first} to {last}. The model needs "
            f"{first + _MIN_YEARS} to 300 years and 2 to 100 ages. Check the year and age columns."
        )
    first_fished = settings.first_fished_age
    if first_fished is None:
        first_fished = max(first, int(positive["age"].min()))
    _require_ages("first_fished_age", [first_fished], ages)
    fished = ages[ages >= first_fished]
    flat_from = last if settings.flat_from_age is None else settings.flat_from_age
    _require_ages("flat_from_age", [flat_from], fished)
    crowded = settings.density_dependent_ages
    crowded = ages[ages < first_fished].tolist() if crowded is None else crowded
    _require_ages("density_dependent_ages", crowded, ages[:-1])
    cannibals = settings.cannibal_ages
    cannibals = ((3, 4) if settings.stages else ()) if cannibals is None else cannibals
    _require_ages("cannibal_ages", cannibals, ages)

    caught = reader.modelled(catches, caught, years, fished, settings.plus_group)
    log_catch = np.log(
        caught.pivot(index="age", columns="year", values="value").reindex(fished).T.reindex(years).T
    )
    if (sparse := log_catch.index[log_catch.count(axis=1) < _MIN_SERIES]).size:
        raise InputError(
            f"{columns.source_name(catches)} has fewer than {_MIN_SERIES} positive catches at age "
            f"{listed(sparse)}. Narrow the ages, use a plus group, or raise the first fished age."
        )

    trend = np.diff(log_catch.mean(axis=1))
    if not settings.plus_group and len(trend) > 1 and trend[-2] < 0 < trend[-1]:
        notes.append(
            warning(
                "looks_like_plus_group",
                f"Catches fall with age but rise again at age {last}, which looks like a plus group.",
                "If it holds all older fish, give --plus-group (plus_group=True in Python).",
                "catch",
            )
        )

    stages = [*(stage.name for stage in settings.stages), ZERO_GROUP] if settings.stages else []
    labels = [*stages, *(f"age {age}" for age in ages)]
    indexed = reader.of_the_same_ages(surveys, indexed, last, settings.plus_group)
    indexed = reader.modelled(surveys, indexed, years, ages, settings.plus_group)
    indexed = _long_enough(reader, surveys, indexed.assign(row=indexed["age"] - first + len(stages)))
    if indexed.empty:
        raise InputError(
            f"{columns.source_name(surveys)} has no usable index in {years[0]} to {years[-1]} at ages "
            f"{first} to {last}. Each age of a survey needs at least {_MIN_SERIES} positive values."
        )
    ages_by_survey = indexed.groupby("survey")["row"].nunique()
    year_effects = ages_by_survey.index[ages_by_survey > 1].tolist()
    if early is not None:
        if not stages:
            raise InputError(
                "There are early-stage indices but no stages. Set the stages, or omit that table."
            )
        indexed = pd.concat([indexed, _long_enough(reader, early, reader.early(early, stages, years))])
    notes += [
        Note(
            "stage_without_index",
            f"No index of {name}: its abundance follows from the fixed rates and the other stages.",
            subject=name,
        )
        for row, name in enumerate(stages)
        if row not in set(indexed["row"])
    ]
    notes += reader.notes
    if settings.plus_group and reader.summed:
        notes.append(
            Note(
                "older_ages_added",
                f"Catches and indices above age {last} were added to it. It keeps its own weight and "
                "maturity.",
            )
        )

    warmed = [stage.name for stage in settings.stages if stage.temperature] if stages else ["recruits"]
    if temperature is None:
        if stages and warmed:
            problem = f"No temperatures were given, so {listed(warmed)} have no temperature effect."
            notes.append(Note("no_temperatures", problem))
        warmed, anomaly = [], np.zeros(len(years))
    elif not warmed:
        raise InputError(
            "There are temperatures but no stage has a temperature effect. Mark one, or omit them."
        )
    else:
        anomaly = temperature_anomaly(temperature, years)

    spawning_weight, mortality = biology_at_age(biology, years, ages, fished, settings.adult_mortality)
    survey_arrays, series, catchabilities = _survey_arrays(indexed, years, labels, year_effects, len(stages))
    shape = Shape(
        years=len(years),
        ages=len(ages),
        first_age=first,
        first_fished=int(first_fished) - first,
        plus_group=settings.plus_group,
        stages=len(stages),
        crowded=tuple(sorted({int(age) - first for age in crowded})),
        cannibals=tuple(sorted({int(age) - first for age in cannibals})),
        selectivities=int(flat_from - first_fished) + 1,
        catch_sds=len(fished) if settings.catch_sd_by_age else 1,
        series=len(series),
        year_effects=len(year_effects),
        catchabilities=len(catchabilities),
        temperature_effects=len(warmed),
    )
    if stages and spawning_weight.max() > 200:
        notes.append(
            warning(
                "weights_in_grams",
                "The weights look like grams, but the default fecundity is per kg.",
                "Check that the two agree.",
                "weight",
            )
        )
    announce(notes)
    arrays = Arrays(
        shape=shape,
        # About half of the fish that reach the fishery are caught.
        log_typical=np.log(2 * np.exp(log_catch.mean(axis=1)).sum()) + 0.25 * shape.first_fished,
        spawning_weight=spawning_weight,
        adult_mortality=mortality,
        log_catch=log_catch.fillna(0).to_numpy(),
        has_catch=log_catch.notna().to_numpy(float),
        temperature=anomaly,
        log_fecundity=np.log(settings.fecundity),
        stage_loss=np.array([stage.days * stage.mortality for stage in settings.stages], dtype=float),
        stage_temperature=np.equal.outer(np.array(stages[:-1], object), np.array(warmed, object)).astype(
            float
        ),
        zero_group_years=np.float64(settings.zero_group_years),
        log_zero_group_median=np.log(settings.zero_group_mortality),
        log_juvenile_median=np.log(settings.juvenile_mortality),
        log_max_first_f=np.log(settings.max_first_f),
        **survey_arrays,
    )
    return Stock(
        arrays, years, ages, labels, series, catchabilities, year_effects, warmed, notes, reader.left_out
    )


def _require_ages(setting: str, chosen: Sequence[int], allowed: np.ndarray) -> None:
    for age in chosen:
        if age not in allowed:
            raise InputError(f"{setting} cannot be {age} in a model of these ages. {suggest('', allowed)}")


def _long_enough(reader: Reader, frame: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    short = rows.groupby(["survey", "row"])["value"].transform("size") < _MIN_SERIES
    return reader.without(frame, rows, short, f"a series of fewer than {_MIN_SERIES} values")


def _survey_arrays(
    rows: pd.DataFrame, years: np.ndarray, labels: list[str], year_effects: list[str], stages: int
) -> tuple[dict[str, np.ndarray], list[tuple[str, str]], list[str]]:
    by_series, by_q = rows.groupby(["survey", "row"]), rows.groupby(["survey", "row", "period"])
    series, q_keys = list(by_series.size().index), list(by_q.size().index)
    cell = (by_series.ngroup().to_numpy(), rows["year"].to_numpy() - years[0])
    log_index, has_index, timing, variance = np.zeros((4, len(series), len(years)))
    log_index[cell], has_index[cell], timing[cell] = np.log(rows["value"]), 1, rows["timing"]
    variance[cell] = rows["log_se"] ** 2
    q_member = np.zeros((len(q_keys), *log_index.shape))
    q_member[by_q.ngroup().to_numpy(), *cell] = 1
    effect_member = [[survey == name and row >= stages for survey, row in series] for name in year_effects]
    arrays = {
        "log_index": log_index,
        "has_index": has_index,
        "index_variance": variance,
        "timing": timing,
        "series_row": np.array([row for _, row in series]),
        "q_member": q_member,
        "q_prior_mean": np.array([-25.0 if row < stages - 1 else 0.0 for _, row, _ in q_keys]),
        "effect_member": np.array(effect_member, dtype=float).reshape(len(year_effects), len(series)),
    }
    names = [", ".join(filter(None, (survey, labels[row], period))) for survey, row, period in q_keys]
    return arrays, [(survey, labels[row]) for survey, row in series], names
