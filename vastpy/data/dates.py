"""Columns of dates, as data frames, spreadsheets and text files hold them."""

import datetime
import re

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, refuse_rows

# The year comes first, so the order of day and month is not in doubt.
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d{1,2})\2(\d{1,2})(?:\.0)?(?:[T ].*)?")
_ANY_ORDER = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}([T ].*)?")


def parse_date(value: object) -> datetime.date | None:
    """The day as it is written, whatever the time of day or the time zone. None if it is not a date."""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    found = _YEAR_FIRST.fullmatch(str(value).strip())
    if not found or not (found[2] or len(found[3] + found[4]) == 4):
        return None
    try:
        return datetime.date(int(found[1]), int(found[3]), int(found[4]))
    except ValueError:
        return None


def holds_dates(frame: pd.DataFrame, name: str) -> bool:
    column = frame[find_column(frame, name)]
    if pd.api.types.is_numeric_dtype(column):
        return False
    first = column.dropna().head(1).tolist()
    return any(isinstance(one, datetime.date) or _ANY_ORDER.fullmatch(str(one).strip()) for one in first)


def days(frame: pd.DataFrame, name: str) -> np.ndarray:
    """The column as datetime64 days, NaT where missing."""
    column = find_column(frame, name)
    codes, distinct = pd.factorize(frame[column])
    parsed = np.array([*map(parse_date, distinct), None], dtype="datetime64[D]")[codes]
    refuse_rows(
        frame,
        column,
        np.isnat(parsed) & (codes >= 0),
        "values that are not dates with the year first",
        "Write them as 2004-06-01, since 01/06/2004 can be January or June",
    )
    return parsed
