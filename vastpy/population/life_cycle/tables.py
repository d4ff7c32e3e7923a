"""Checking each of the life-cycle model's tables, and counting the rows that are left out."""

import numpy as np
import pandas as pd

from vastpy.data import columns
from vastpy.data.columns import LeftOut, refuse_rows
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed, suggest
from vastpy.notes import Note
from vastpy.population import input_notes, survey_index

DEFAULT_MORTALITY = 0.2
_COLUMNS = {
    "catches": ("year", "age", "catch"),
    "surveys": ("year", "age", "index", "survey", "timing", "period", "log_se"),
    "biology": ("year", "age", "weight", "maturity", "natural_mortality"),
    "early": ("year", "stage", "index", "survey", "period"),
    "temperature": ("year", "temperature"),
}


class Reader:
    """Turns users' tables into plain ones, indexed by position so that messages can name their rows."""

    def __init__(self) -> None:
        self.left_out: list[LeftOut] = []
        self.notes: list[Note] = []
        self.summed = False

    def catches(self, frame: pd.DataFrame) -> pd.DataFrame:
        rows = _keys(frame, "year", "age").assign(
            survey="", period="", timing=0.0, log_se=0.0, value=_amounts(frame, "catch")
        )
        _refuse_repeats(frame, rows, ["year", "age"])
        return rows

    def surveys(self, frame: pd.DataFrame) -> pd.DataFrame:
        has_errors = survey_index.is_index(frame)
        rows = _indices(frame, _keys(frame, "year", "age"), "survey")
        if columns.has_column(frame, "timing"):
            rows["timing"] = columns.numbers(frame, "timing")
            outside = ~rows["timing"].between(0, 1) & (rows["value"] > 0)
            refuse_rows(frame, "timing", outside, "not a share of the year", "Give 0 for 1 January, up to 1")
        _refuse_repeats(frame, rows, ["survey", "year", "age"])
        return self._with_errors(frame, rows) if has_errors else rows

    def _with_errors(self, frame: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        source = columns.source_name(frame)
        if survey_index.is_biomass(frame):
            raise InputError(
                f"{source} is in kg, and the model counts fish. Run vastpy index with --value count."
            )
        self.notes.append(
            Note(
                "known_sampling_error",
                f"{source}: log_se is the known sampling error, and sd_index is the error beyond it.",
                subject=source,
            )
        )
        if not columns.has_column(frame, "timing"):
            self.notes.append(
                Note(
                    "survey_without_timing",
                    f"{source} has no timing, so the survey is taken to be on 1 January.",
                    subject=source,
                )
            )
        # A series with no errors at all may stand beside one that has them.
        errors = pd.Series(survey_index.log_errors(frame))
        unknown = errors.isna() & (rows["value"] > 0)
        unknown &= errors.notna().groupby([rows["survey"], rows["age"]]).transform("any")
        refuse_rows(frame, "log_se", unknown, "no value, though other years have one", "Give a typical one")
        fitted = survey_index.flag(frame, "converged", True)
        return rows.assign(log_se=errors.fillna(0.0), value=rows["value"].where(fitted))

    def of_the_same_ages(
        self, frame: pd.DataFrame, rows: pd.DataFrame, last: int, plus_group: bool
    ) -> pd.DataFrame:
        """Where a table marks its plus group, leave out the rows that hold other ages than the model's."""
        if not columns.has_column(frame, "plus_group"):
            return rows
        is_plus = pd.Series(survey_index.flag(frame, "plus_group", False))
        oldest = (rows["age"] >= last) & plus_group
        lacks_older = oldest & ~is_plus.groupby([rows["survey"], rows["year"]]).transform("any")
        reason = "the index and the model do not have the same plus group"
        return self.without(frame, rows, (is_plus & ~oldest) | lacks_older, reason)

    def early(self, frame: pd.DataFrame, stages: list[str], years: np.ndarray) -> pd.DataFrame:
        rows = _indices(frame, _keys(frame, "year"), "")
        known = {fold(name): row for row, name in enumerate(stages)}
        given = columns.labels(frame, "stage")
        rows["row"] = [known.get(fold(name), -1) for name in given]
        if (unknown := rows["row"].to_numpy() < 0).any():
            refuse_rows(
                frame, "stage", unknown, "not a stage of the model", suggest(given[unknown][0], stages)
            )
        _refuse_repeats(frame, rows, ["survey", "year", "row"])
        return self._positive(frame, self._within(frame, rows, years))

    def modelled(
        self, frame: pd.DataFrame, rows: pd.DataFrame, years: np.ndarray, ages: np.ndarray, plus_group: bool
    ) -> pd.DataFrame:
        """The positive values in the model's years and ages, with older fish added to a plus group."""
        rows = self._within(frame, rows, years)
        older = rows["age"] > ages[-1]
        if plus_group and older.any():
            self.summed = True
            group = rows[rows["age"] >= ages[-1]].sort_values("age").copy()
            keys = [group["survey"], group["year"]]
            # One unknown age makes the total unknown, and so does an absent youngest age.
            unknown = group["value"].isna().groupby(keys).transform("any")
            unknown |= group["age"].groupby(keys).transform("min") > ages[-1]
            # The ages of one survey err together, so their errors add as if fully correlated.
            share = group["value"] / group["value"].groupby(keys).transform("sum")
            group["log_se"] = (share * group["log_se"]).groupby(keys).transform("sum")
            group["value"] = group["value"].groupby(keys).transform("sum").mask(unknown)
            group = self.without(frame, group, unknown, "the plus group's total is unknown")
            rows = pd.concat([rows[rows["age"] < ages[-1]], group[group["age"] == ages[-1]]])
        rows = self.without(frame, rows, ~rows["age"].isin(ages), f"outside ages {ages[0]} to {ages[-1]}")
        return self._positive(frame, rows)

    def without(
        self, frame: pd.DataFrame, rows: pd.DataFrame, unwanted: pd.Series, reason: str
    ) -> pd.DataFrame:
        self.left_out += LeftOut.where(frame, np.isin(np.arange(len(frame)), rows.index[unwanted]), reason)
        return rows[~unwanted]

    def _within(self, frame: pd.DataFrame, rows: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
        reason = f"outside the years of the catches, {years[0]} to {years[-1]}"
        return self.without(frame, rows, ~rows["year"].isin(years), reason)

    def _positive(self, frame: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        rows = self.without(frame, rows, rows["value"].isna(), "no value")
        return self.without(frame, rows, rows["value"] == 0, "zero, which a lognormal error cannot give")


def unused_columns(**tables: pd.DataFrame | None) -> list[Note]:
    """An optional column under another name, such as `M` or `fleet`, would leave a default in its place."""
    notes = []
    for kind, frame in tables.items():
        if frame is not None:
            described = survey_index.DESCRIPTIVE if kind == "surveys" and survey_index.is_index(frame) else ()
            others = input_notes.unread(frame, (*_COLUMNS[kind], *described))
            advice = f"The table of {kind} has only {listed(_COLUMNS[kind], 7)}."
            if any(map(input_notes.is_error, others)):
                advice += " The model estimates the errors itself."
            notes += input_notes.not_used(frame, others, advice)
    return notes


def logged_already(frame: pd.DataFrame, name: str, rows: pd.DataFrame) -> list[Note]:
    series = [values.to_numpy() for _, values in rows.groupby(["survey", "age"])["value"]]
    return input_notes.logged_already(frame, name, series)


def temperature_anomaly(frame: pd.DataFrame, years: np.ndarray) -> np.ndarray:
    rows = _keys(frame, "year").assign(value=columns.numbers(frame, "temperature"))
    _refuse_repeats(frame, rows, ["year"])
    values = rows.set_index("year")["value"].reindex(years).to_numpy()
    source = columns.source_name(frame)
    if np.isnan(values).any():
        raise InputError(
            f"{source} has no temperature for {listed(years[np.isnan(values)])}. Give one for each year."
        )
    if np.ptp(values) == 0:
        raise InputError(
            f"{source}: the temperature never changes, so it can have no effect. Omit the table."
        )
    return values - values.mean()


def biology_at_age(
    frame: pd.DataFrame,
    years: np.ndarray,
    ages: np.ndarray,
    fished: np.ndarray,
    adult_mortality: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Weight times maturity for all ages, and natural mortality for the fished ones, by age and year."""
    rows = _keys(frame, "year", "age")
    _refuse_repeats(frame, rows, ["year", "age"])
    weight, maturity = _amounts(frame, "weight"), _amounts(frame, "maturity")
    refuse_rows(frame, "maturity", maturity > 1, "more than 1", "Give proportions, not percentages")
    refuse_rows(
        frame, "weight", (weight == 0) & (maturity > 0), "mature fish of no weight", "Give their weight"
    )

    def complete(values: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
        cells = pd.MultiIndex.from_product([wanted, years])
        table = rows.assign(value=values).set_index(["age", "year"])["value"].reindex(cells)
        if table.isna().any():
            gaps = listed(f"age {age} in {year}" for age, year in table.index[table.isna()])
            raise InputError(
                f"{columns.source_name(frame)} has no {what} for {gaps}. Give one for each modelled age and "
                "year, or narrow the ages. A model with early stages starts at age 1."
            )
        return table.to_numpy().reshape(len(wanted), len(years))

    spawning = complete(np.where(maturity == 0, 0, weight * maturity), ages, "weight and maturity")
    if (barren := years[spawning.sum(axis=0) == 0]).size:
        raise InputError(
            f"{columns.source_name(frame)}: no modelled age is mature in {listed(barren)}, "
            "so nothing spawns. "
            "Check the maturities, or include older ages."
        )
    if adult_mortality is None and columns.has_column(frame, "natural_mortality"):
        return spawning, complete(_amounts(frame, "natural_mortality"), fished, "natural_mortality")
    return spawning, np.full((len(fished), len(years)), float(adult_mortality or DEFAULT_MORTALITY))


def _keys(frame: pd.DataFrame, *names: str) -> pd.DataFrame:
    keys = {name: columns.whole_numbers(frame, name) for name in names}
    for name, values in keys.items():
        refuse_rows(
            frame, name, ~((values >= 0) & (values < 1e4)), f"not a valid {name}", "Correct or remove them"
        )
    return pd.DataFrame(keys).astype(int)


def _amounts(frame: pd.DataFrame, name: str) -> np.ndarray:
    values = columns.numbers(frame, name)
    refuse_rows(frame, name, values < 0, "negative values", "Leave the cell empty where the value is unknown")
    return values


def _indices(frame: pd.DataFrame, keys: pd.DataFrame, unnamed: str) -> pd.DataFrame:
    rows = keys.assign(value=_amounts(frame, "index"), survey=unnamed, period="", timing=0.0, log_se=0.0)
    if columns.has_column(frame, "survey"):
        rows["survey"] = columns.labels(frame, "survey")
        refuse_rows(frame, "survey", rows["survey"].isna(), "no survey name", "Name the survey in every row")
    if columns.has_column(frame, "period"):
        rows["period"] = [label or "" for label in columns.labels(frame, "period")]
    return rows


def _refuse_repeats(frame: pd.DataFrame, rows: pd.DataFrame, keys: list[str]) -> None:
    what = " and ".join(key.replace("row", "stage") for key in keys)
    refuse_rows(
        frame, "year", rows.duplicated(keys, keep=False), f"the same {what} twice", "Keep one row for each"
    )
