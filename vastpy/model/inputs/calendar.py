"""Dates, or years and seasons, as the whole time steps that a model counts.

A step shorter than a year is numbered from 1, the first that was sampled, and its `period` says which it is.
"""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, labels, refuse_rows, source_name, whole_numbers
from vastpy.data.dates import days, holds_dates, parse_date
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed
from vastpy.model.spec import Model
from vastpy.notes import Note, warn

STEP, PERIOD = "step", "period"
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_EPOCH = datetime.date(1970, 1, 1)
_TO_MONDAY = 3  # the epoch is a Thursday


@dataclass(frozen=True)
class Calendar:
    """Periods are counted from a fixed date or from the year 0, and `before` is the count before step 1."""

    column: str  # of dates, or of years
    unit: str  # a model's `time_step`, or "season"
    season: str | None = None
    seasons: tuple[str, ...] = ()
    before: int = 0

    @classmethod
    def of(cls, model: Model, tables: Sequence[pd.DataFrame]) -> Self | None:
        if model.season:
            calendar = cls(model.time, "season", model.season, _seasons(model, tables))
        elif model.time_step:
            calendar = cls(model.time, model.time_step)
        else:
            for table in (table for table in tables if holds_dates(table, model.time)):
                raise InputError(
                    f"{source_name(table)}, column {find_column(table, model.time)!r} holds dates, and the "
                    'model counts whole steps. Set time_step to "year", "quarter", "month", "week" or "day".'
                )
            return None
        if calendar.unit == "year":
            return replace(calendar, before=-_EPOCH.year)
        counts = np.concatenate([calendar._counts(table) for table in tables])
        return replace(calendar, before=int(np.nanmin(counts)) - 1 if np.isfinite(counts).any() else 0)

    @property
    def time(self) -> str:
        """The column that holds the steps."""
        return "year" if self.unit == "year" else STEP

    @property
    def sources(self) -> list[str]:
        return [self.column, *filter(None, [self.season])]

    def columns_at(self, step: int) -> dict[str, Any]:
        """What a formula can read of a step."""
        count = step + self.before
        if self.unit == "year":
            return {"year": step}
        if self.season:
            year, season = count // len(self.seasons), self.seasons[count % len(self.seasons)]
            return {STEP: step, PERIOD: f"{year} {season}", self.column: year, self.season: season}
        if self.unit in _MONTHS:
            years, months = divmod(count * _MONTHS[self.unit], 12)
            year, part = _EPOCH.year + years, months // _MONTHS[self.unit] + 1
            period = f"{year}-{part:02}" if self.unit == "month" else f"{year} Q{part}"
        elif self.unit == "week":
            year, part, _ = (_EPOCH + datetime.timedelta(7 * count - _TO_MONDAY)).isocalendar()
            period = f"{year}-W{part:02}"
        else:
            day = _EPOCH + datetime.timedelta(count)
            year, part, period = day.year, day.timetuple().tm_yday, day.isoformat()
        return {STEP: step, PERIOD: period, "year": year, self.unit: part}

    def first_day(self, step: int) -> str:
        count = step + self.before
        if self.unit in _MONTHS:
            return f"{np.datetime64(count * _MONTHS[self.unit], 'M')}-01"
        return str(np.datetime64(7 * count - _TO_MONDAY if self.unit == "week" else count, "D"))

    def step_of(self, given: object, reach: Iterable[int]) -> int | None:
        """That of a date, or of a period's name among the steps in `reach`."""
        named = (step for step in reach if fold(str(self.columns_at(step).get(PERIOD))) == fold(str(given)))
        day = None if self.season else parse_date(given)
        if day is None:
            return next(named, None)
        return int(self._of_days(np.array([day], dtype="datetime64[D]"))[0]) - self.before

    def dated(self, table: pd.DataFrame, used: Iterable[str] = ()) -> pd.DataFrame:
        """The table with each row's `columns_at`. One that has no time at all is left as it is.

        Columns of its own by those names are replaced, which is refused if they differ and are `used`.
        """
        if any(has_column(table, column) for column in self.sources):
            steps = self._counts(table) - self.before
        elif has_column(table, self.time):
            steps = whole_numbers(table, self.time)
        else:
            return table
        codes, distinct = pd.factorize(steps)
        known = pd.DataFrame([self.columns_at(int(s)) for s in distinct], columns=list(self.columns_at(1)))
        derived, dated = known.reindex(codes), table.copy()
        if not self.season and has_column(table, self.column) and holds_dates(table, self.column):
            day = days(table, self.column)
            dated[find_column(table, self.column)] = pd.Series(day.astype(str)).mask(np.isnat(day)).to_numpy()
        for name in derived:
            if has_column(table, name) and fold(name) in set(map(fold, used)) - set(map(fold, self.sources)):
                refuse_rows(
                    table,
                    name,
                    (labels(table, name) != labels(derived, name)) & (codes >= 0),
                    f"values that are not the {name} of {listed(map(repr, self.sources))}",
                    f"A formula's {name!r} is the one that time gives, so rename this column",
                )
            dated[find_column(table, name) if has_column(table, name) else name] = derived[name].to_numpy()
        return dated

    def _counts(self, table: pd.DataFrame) -> np.ndarray:
        """NaN where a row has no time."""
        if self.season:
            given = labels(table, self.season)
            place = pd.Index(map(fold, self.seasons)).get_indexer([fold(one or "") for one in given])
            remedy = f"The seasons are {listed(map(repr, self.seasons), most=12)}. Correct these, or add them"
            refuse_rows(table, self.season, (place < 0) & pd.notna(given), "unknown seasons", remedy)
            return whole_numbers(table, self.column) * len(self.seasons) + np.where(place < 0, np.nan, place)
        column = table[find_column(table, self.column)]
        if self.unit == "year" and pd.api.types.is_numeric_dtype(column) and not (column > 9999).any():
            return whole_numbers(table, self.column) - _EPOCH.year
        return self._of_days(days(table, self.column))

    def _of_days(self, day: np.ndarray) -> np.ndarray:
        if self.unit in _MONTHS:
            count = day.astype("datetime64[M]").astype(np.int64) // _MONTHS[self.unit]
        else:
            count = (day.astype(np.int64) + _TO_MONDAY) // 7 if self.unit == "week" else day.astype(np.int64)
        return np.where(np.isnat(day), np.nan, count)

    def likely_mistakes(self, table: pd.DataFrame) -> list[Note]:
        """A survey that runs over New Year would be cut in two."""
        if self.unit != "year" or not holds_dates(table, self.column):
            return []
        day = days(table, self.column)
        months = set((day[~np.isnat(day)].astype("datetime64[M]").astype(int) % 12 + 1).tolist())
        if not {12, 1} <= months or len(months) > 8:
            return []
        note = warn(
            "sampling_over_new_year",
            f"{source_name(table)}: sampling runs over New Year, so each year of {self.column!r} joins the "
            "end of one season to the start of the next.",
            "Give each season's year in a column, and use that.",
            self.column,
        )
        return [note]


def _seasons(model: Model, tables: Sequence[pd.DataFrame]) -> tuple[str, ...]:
    if model.seasons:
        return tuple(labels(pd.DataFrame({"season": list(model.seasons)}), "season"))
    found = sorted({one for table in tables for one in labels(table, str(model.season)) if one is not None})
    if not found or not all(one.isdigit() for one in found):
        raise InputError(
            f"{source_name(tables[0])}, column {model.season!r}: the order of {listed(map(repr, found))} "
            'within a year is not known. List them in order, as in seasons = ["spring", "autumn"].'
        )
    return tuple(sorted(found, key=int))
