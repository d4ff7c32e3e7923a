"""Finding and checking a table's columns, with messages that name the file, the rows and the remedy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vastpy.data.tables.values import MERGED, MISSING, MISSING_NUMBER, fold, parse_number, tidy
from vastpy.errors import InputError, listed, suggest
from vastpy.notes import warn

__all__ = [
    "LeftOut",
    "find_column",
    "has_column",
    "labels",
    "lon_lat",
    "numbers",
    "refuse_rows",
    "source_name",
    "whole_numbers",
]

_SHOWN_ROWS = 5
_MISSING_CODES = (-9999, -9999.9, -9999.99, -99999, -999999)
# These can be real coordinates or catches, so they are codes only when far from all other values.
_POSSIBLE_CODES = (-99, -99.9, -999, -999.9, -999.99, 999, 999.9, 9999, 99999, 999999)


@dataclass(frozen=True)
class LeftOut:
    """Rows of one table that were not used, and why. `rows` labels the first few.

    Where their catch is known, `share` is their part of the whole, in the measure that `share_of` names.
    `worst_share` is their largest part of one time's catch, which is that of `worst_time`.
    """

    source: str
    reason: str
    count: int
    rows: tuple[str, ...] = ()
    share: float | None = None
    share_of: str | None = None
    worst_share: float | None = None
    worst_time: str | None = None

    @classmethod
    def where(cls, frame: pd.DataFrame, mask: ArrayLike, reason: str) -> "list[LeftOut]":
        """A record of the rows that `mask` marks, or an empty list if it marks none."""
        index = frame.index[np.asarray(mask, dtype=bool)]
        if index.empty:
            return []
        if pd.api.types.is_integer_dtype(index):
            index = index.sort_values()
        return [cls(source_name(frame), reason, len(index), tuple(map(str, index.unique()[:_SHOWN_ROWS])))]

    def __str__(self) -> str:
        plural = "s" * (self.count != 1)
        more = ", ..." * (self.count > len(self.rows))
        rows = f" (row{plural} {', '.join(self.rows)}{more})" if self.rows else ""
        text = f"{self.source}: {self.count:,} row{plural} left out: {self.reason}{rows}"
        if self.share is not None:
            text += f", with {percent(self.share)} of {self.share_of}"
        if self.worst_share is not None:
            text += f" ({percent(self.worst_share)} in {self.worst_time})"
        return text


def percent(share: float) -> str:
    """Rounding never makes it none or all."""
    if 0 < share < 0.001 or 0.99 < share < 1 - 1e-12:
        return "under 0.1%" if share < 0.5 else "over 99%"
    return f"{share:.1%}" if 0 < share < 0.1 else f"{share:.0%}"


def source_name(frame: pd.DataFrame) -> str:
    return str(frame.attrs.get("source", "the data frame"))


def has_column(frame: pd.DataFrame, name: str) -> bool:
    return any(fold(column) == fold(name) for column in frame.columns)


def find_column(frame: pd.DataFrame, name: str) -> str:
    """The frame's own spelling of `name`, whatever its letter case and stray spaces."""
    if name in frame.columns:
        return name
    matches = [column for column in frame.columns if fold(column) == fold(name)]
    if not matches:
        raise InputError(f"{source_name(frame)} has no column {name!r}. {suggest(name, frame.columns)}")
    if len(matches) > 1:
        raise InputError(
            f"{source_name(frame)}: {name!r} could be any of {listed(map(repr, matches))}. "
            "Spell it exactly, or rename one of them."
        )
    return matches[0]


def refuse_rows(frame: pd.DataFrame, column: str, bad_mask: ArrayLike, problem: str, remedy: str) -> None:
    """Raise InputError if `bad_mask` marks any row."""
    bad = np.asarray(bad_mask, dtype=bool)
    if not bad.any():
        return
    column = find_column(frame, column) if has_column(frame, column) else column
    values = f" ({listed(map(_shown, frame[column][bad].drop_duplicates()))})" if column in frame else ""
    raise InputError(
        f"{source_name(frame)}, column {column!r}, row{'s' * int(bad.sum() > 1)} {listed(frame.index[bad])}: "
        f"{problem.rstrip('.')}{values}. {remedy.rstrip('.')}."
    )


def _shown(value: object) -> str:
    if isinstance(value, str):
        return repr(value[:60])
    if isinstance(value, float) and not np.isnan(value):
        return f"{value:.12g}"
    return "empty" if pd.isna(value) is True else str(value)


def numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """The column as floats, NaN where missing. Text, infinities and codes such as -9999 are refused."""
    column = find_column(frame, name)
    if pd.api.types.is_numeric_dtype(frame[column]):
        values = frame[column].to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        values = _numbers_from_text(frame, column)
    refuse_rows(frame, column, np.isinf(values), "infinite values", "Correct them, or leave the cells empty")
    refuse_rows(
        frame,
        column,
        _is_missing_code(values),
        "a code for a missing value",
        "Leave the cell empty, or write NA, where the value is unknown",
    )
    if (coded := minus_nines(values)).any():
        warn(
            "minus_nine_used",
            f"{source_name(frame)}, column {column!r}, row{'s' * int(coded.sum() > 1)} "
            f"{listed(frame.index[coded])}: -9 is used as a number, but looks like ICES's code for a missing "
            "value.",
            "If it is, leave the cells empty.",
            column,
        )
    return values


def minus_nines(values: np.ndarray) -> np.ndarray:
    """Marks -9 where it stands apart below all other values. Among its neighbours it is a number."""
    marked = values == -9
    if not marked.any():
        return marked
    lowest = np.unique(values[~marked & ~np.isnan(values)])[:6]
    if lowest.size == 0 or lowest[0] < -7:
        return np.zeros_like(marked)
    gap, steps = lowest[0] + 9, np.diff(lowest)
    on_a_lattice = steps.size > 0 and np.isclose(steps[0], gap)
    # The sea is never below -3 °C, and most other measurements are never below 0.
    apart = lowest[0] >= -3 or (marked.sum() >= 3 and gap > 3 * steps.max(initial=0))
    return marked & (apart and not on_a_lattice)


def _numbers_from_text(frame: pd.DataFrame, column: str) -> np.ndarray:
    codes, distinct = pd.factorize(frame[column].astype(object).map(str, na_action="ignore"))
    texts = [tidy(cell) for cell in distinct] + [""]
    blank = np.array([text.casefold() in MISSING or text.casefold() in MISSING_NUMBER for text in texts])
    point, comma = (np.array([parse_number(text, mark) for text in texts], dtype=float) for mark in ".,")
    refuse_rows(
        frame,
        column,
        (np.isnan(point) & np.isnan(comma) & ~blank)[codes],
        "text where a number is needed",
        "Write plain numbers without units, and leave the cell empty where the value is unknown",
    )
    refuse_rows(
        frame,
        column,
        ((point != comma) & np.array(["," in text for text in texts]))[codes]
        | (np.isnan(point) & ~blank)[codes],
        "numbers whose decimal mark is in doubt",
        "Use one decimal mark throughout, and name it with --decimal (decimal= in Python)",
    )
    # A column of points that is still text was read with decimal="," or is a factor.
    if not isinstance(frame[column].dtype, pd.CategoricalDtype) and "source" in frame.attrs:
        refuse_rows(
            frame,
            column,
            ((point != comma) & ~blank)[codes],
            "decimal points in a column that was not read as numbers",
            "Check --decimal (decimal= in Python), and any text in the column's other rows",
        )
    return point[codes]


def _is_missing_code(values: np.ndarray) -> np.ndarray:
    coded = np.isin(values, _MISSING_CODES)
    possible = np.isin(values, _POSSIBLE_CODES)
    others = values[~(coded | possible | np.isnan(values))]
    if possible.any() and others.size:
        far_below = (values < 0) & (values < 10 * others.min())
        far_above = (values > 0) & (values > 20 * np.abs(others).max()) & others.any()
        coded |= possible & (far_below | far_above)
    return coded


def whole_numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """As `numbers`, for a column such as a year: 1992.0 is accepted and 1992.5 is not."""
    values = numbers(frame, name)
    refuse_rows(frame, name, values % 1 > 0, "fractions where whole numbers are needed", "Correct them")
    return values


def labels(frame: pd.DataFrame, name: str) -> np.ndarray:
    """The column as text, None where missing. 10, 10.0 and "010" all give "10", so that tables match."""
    warn_of_merged_codes(frame, name := find_column(frame, name))
    codes, distinct = pd.factorize(frame[name])
    return np.array([*map(_label, distinct), None], dtype=object)[codes]


def warn_of_merged_codes(frame: pd.DataFrame, column: str) -> None:
    """For a column that is about to serve as names."""
    spellings = frame.attrs.get(MERGED, {}).get(column)
    if spellings and pd.api.types.is_numeric_dtype(frame[column]):
        warn(
            "merged_codes",
            f"{source_name(frame)}, column {column!r}: {' and '.join(map(repr, spellings))} are one number, "
            "so they are taken as one name.",
            "If they differ, put a letter before the codes in every table.",
            column,
        )


def _label(value: object) -> str:
    text = " ".join(str(value).split())
    digits = text.removesuffix(".0")
    return str(int(digits)) if digits.isascii() and digits.removeprefix("-").isdigit() else text


def lon_lat(frame: pd.DataFrame, lon: str, lat: str) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes from -180 to 180 and latitudes, NaN where missing. Longitudes may come as 0 to 360."""
    east, north = numbers(frame, lon), numbers(frame, lat)
    beyond_pole = np.abs(north) > 90
    if beyond_pole.any() and np.all(np.abs(east[beyond_pole]) <= 90) and np.all(north[beyond_pole] <= 360):
        refuse_rows(
            frame, lat, beyond_pole, "latitude and longitude look swapped", f"Swap {lat!r} and {lon!r}"
        )
    remedy = "Give decimal degrees, not projected coordinates or degrees and minutes"
    refuse_rows(frame, lat, beyond_pole, "latitudes outside -90 to 90", remedy)
    refuse_rows(frame, lon, np.abs(east) > 360, "longitudes outside -360 to 360", remedy)
    # Rounding to 0.01 mm undoes the error of adding 360, so both conventions give the same floats.
    wrapped = np.round(east - 360 * np.sign(east), 10)
    return np.where(np.abs(east) > 180, wrapped, east), north
