"""Turning a table's raw cells into numbers, text and missing values."""

import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vastpy.errors import InputError

MISSING = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "#na", "<na>", "\\n", "#nv", "n.a."})
# These can be real labels, so they mean "missing" only in a column of numbers.
MISSING_NUMBER = frozenset({"none", "nil", "missing", "unknown", "nd", "n.d.", ".", "-", "--", "–", "—", "?"})

_EXACT_INTEGERS = 2.0**53
_R_NA_INTEGER = -(2**31)  # as reticulate hands it over
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
# No program writes a number with two digits before its exponent, but ICES names its rectangles so.
_CODE = re.compile(r"\d{2,}E\d+|\d+[1-9]e\d+")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class RawTable:
    """Cells as they were stored. `usual_mark` is the decimal mark that the format implies, if any."""

    names: Sequence[str]
    columns: Sequence[pa.ChunkedArray | pd.Series]
    index: pd.Index
    usual_mark: str | None = "."

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "RawTable":
        columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
        return cls([str(name) for name in frame.columns], columns, frame.index)


def tidy(text: str) -> str:
    """Text without outer spaces or invisible marks, and with accents in one Unicode form."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def fold(text: object) -> str:
    """The form in which names are compared: letter case and stray spaces do not count."""
    return " ".join(tidy(str(text)).casefold().split())


def parse_number(text: str, mark: str) -> float | None:
    """The number that `text` spells with this decimal mark, or None."""
    if not text.isascii():
        text = re.sub("[\xa0\u202f\u2009]", " ", text).replace("−", "-")
    if not _NUMBER[mark].fullmatch(text):
        return None
    for separator in " '’" + ("," if mark == "." else "."):
        text = text.replace(separator, "")
    return float(text.replace(",", "."))


def is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def clean_table(raw: RawTable, source: str, decimal: str | None) -> pd.DataFrame:
    """Type each column, then drop empty rows, empty unnamed columns and R's row names."""
    cleaned = [_clean_column(column, decimal) for column in raw.columns]
    marks = {mark for _, mark in cleaned if mark}
    columns: dict[str, Any] = {}
    merged = {}
    for position, (name, (values, _)) in enumerate(zip(map(tidy, raw.names), cleaned, strict=True)):
        if isinstance(values, _TwoReadings):
            values = values.settle(marks, raw.usual_mark, f"{source}, column {name!r}", raw.index)
        if not name:
            present = pd.Series(values).dropna()
            if present.empty or (position == 0 and present.is_unique):
                continue
            name = f"column {position + 1}"
        if name in columns and not pd.Series(values).equals(pd.Series(columns[name])):
            raise InputError(f"{source} has two columns named {name!r}. Rename or remove one.")
        columns[name] = values
        if values.dtype == np.float64 and (spellings := _merged_spellings(raw.columns[position])):
            merged[name] = spellings
    table = pd.DataFrame(columns, index=pd.RangeIndex(len(raw.index)))
    table.index, table.attrs = raw.index, {MERGED: merged} if merged else {}
    # A data frame's rows must stay aligned with the caller's, even the empty ones.
    if raw.index.name != FILE_ROWS or not columns:
        return table
    table = table[table.notna().any(axis=1)].rename_axis(None)
    for name in table.columns[table.dtypes == np.float64]:
        table[name] = _integers_if_whole(table[name].to_numpy())
    return table


FILE_ROWS = "row of the file"
MERGED = "merged spellings"  # in `attrs`: by column, two cells such as 3.1 and 3.10 that became one number


def _merged_spellings(column: pa.ChunkedArray | pd.Series) -> tuple[str, str] | None:
    """As measurements they are equal, but as codes of areas or strata they differ."""
    if isinstance(column, pd.Series):
        if pd.api.types.is_numeric_dtype(column):
            return None
        column = pa.array([cell for cell in column.unique() if isinstance(cell, str)], pa.string())
    padded = pc.unique(column.filter(pc.ends_with(column, "0")))
    padded = padded.filter(pc.match_substring_regex(padded, r"^\d+[.,]\d*[1-9]0+$"))
    if not len(padded):
        return None
    trimmed = pc.utf8_rtrim(padded, "0")
    both = np.flatnonzero(pc.is_in(trimmed, pc.unique(column)))
    return (trimmed[both[0]].as_py(), padded[both[0]].as_py()) if len(both) else None


def file_rows(row_numbers: Any) -> pd.Index:
    """The index of a table that has just been read from a file."""
    return pd.Index(row_numbers, dtype=np.int64, name=FILE_ROWS)


@dataclass(frozen=True)
class _TwoReadings:
    """A column such as 1,234 that is valid with either decimal mark, but not equal."""

    by_mark: dict[str, np.ndarray]
    row: int
    text: str

    def settle(self, marks: set[str], usual: str | None, where: str, index: pd.Index) -> np.ndarray:
        if "." in self.text and usual == ".":
            marks = marks | {"."}
        if len(marks) == 1:
            return self.by_mark[min(marks)]
        raise InputError(
            f"{where}, row {index[self.row]}: {self.text!r} could be {self.by_mark['.'][self.row]:g} or "
            f"{self.by_mark[','][self.row]:g}. Name the decimal mark with --decimal . or --decimal , "
            "(decimal= in Python)."
        )


def _clean_column(column: pa.ChunkedArray | pd.Series, decimal: str | None) -> tuple[Any, str | None]:
    """The column's values, and the decimal mark that they prove, if any."""
    if isinstance(column, pa.ChunkedArray):
        plain = _plain_numbers(column, decimal)
        if plain is not None:
            return plain
        encoded = column.combine_chunks().dictionary_encode()
        return _clean_cells(encoded.dictionary.to_pylist(), encoded.indices.fill_null(-1).to_numpy(), decimal)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _clean_categories(column), None
    if pd.api.types.is_numeric_dtype(column):
        if column.dtype.kind == "i" and (column == _R_NA_INTEGER).any():
            column = column.mask(column == _R_NA_INTEGER)
        # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
        values = np.where(column.isna(), np.nan, column.to_numpy(float, na_value=np.nan))
        return (values if column.hasnans else column.to_numpy()), None
    if not (column.dtype == object or pd.api.types.is_string_dtype(column)):
        return column.array, None
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # Cells that hold lists or other objects.
        return column.array, None
    return _clean_cells(list(distinct), codes, decimal)


def _plain_numbers(column: pa.ChunkedArray, decimal: str | None) -> tuple[np.ndarray, str | None] | None:
    """The fast path, for numbers that need no cleaning. Arrow rounds them correctly."""
    try:
        first = column.slice(0, 200).drop_null()
        first.cast(pa.float64())  # A cast that fails is slow, so a few cells try first.
        values = column.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    if np.any(np.abs(values) >= _EXACT_INTEGERS):
        return None
    texts = first.to_pylist()
    if any(parse_number(text, ",") is None and "." in text for text in texts):
        return None if decimal == "," else (values, ".")
    joined = b"".join(chunk.buffers()[2] or b"" for chunk in column.chunks)
    return None if any(sign in joined for sign in (b".", b"e", b"E")) else (values, None)


def _clean_cells(distinct: list[Any], codes: np.ndarray, decimal: str | None) -> tuple[Any, str | None]:
    """Clean each distinct cell once. A code of -1 is an empty cell."""
    cells = [_tidy_cell(cell) for cell in distinct] + [None]
    readings = {
        mark: values[codes] for mark in (decimal or ".,") if (values := _as_numbers(cells, mark)) is not None
    }
    if not readings or _are_codes(cells):
        cells = [cell if cell is None else _as_label(cell) for cell in cells]
        if all(cell is None or isinstance(cell, str) for cell in cells):
            return pd.Series(cells).array.take(codes), None
        return pd.Series(cells, dtype=object).array.take(codes), None
    if len(readings) == 1:
        [(mark, values)] = readings.items()
        return values, mark
    differs = (readings["."] != readings[","]) & ~np.isnan(readings["."])
    if not differs.any():
        return readings["."], None
    row = int(differs.argmax())
    return _TwoReadings(readings, row, cells[codes[row]]), None


def _are_codes(cells: list[Any]) -> bool:
    """Such as 31E4, perhaps beside -9 or a few plain ids. A caller that needs numbers can still read them."""
    texts = [str(cell) for cell in cells if cell is not None and str(cell).casefold() not in MISSING_NUMBER]
    codes = sum(bool(_CODE.fullmatch(text)) for text in texts if "e" in text or "E" in text)
    return 0 < len(texts) <= 2 * codes and not any(mark in text for text in texts for mark in ".,+")


def _tidy_cell(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = tidy(cell)
    return None if text.casefold() in MISSING else text


def _as_label(cell: Any) -> Any:
    """A number among text becomes text, so that the column has one type."""
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return str(cell).removesuffix(".0")
    return cell


def _as_numbers(cells: list[Any], mark: str) -> np.ndarray | None:
    values = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells):
        if cell is None or (isinstance(cell, str) and cell.casefold() in MISSING_NUMBER):
            continue
        if isinstance(cell, str):
            number = parse_number(cell, mark)
            # Identifiers too long for a float stay text, or neighbours would merge.
            if number is None or (abs(number) >= _EXACT_INTEGERS and cell.lstrip("+-").isdigit()):
                return None
            values[position] = number
        elif isinstance(cell, numbers.Number) and not isinstance(cell, complex):
            values[position] = cell
        else:
            return None
    only_words = np.isnan(values).all() and any(cell is not None for cell in cells)
    return None if only_words else values


def _clean_categories(column: pd.Series) -> pd.Categorical:
    """A factor stays a factor, with its levels in order, even when they look like numbers."""
    levels = pd.Series([_tidy_cell(level) for level in column.cat.categories])
    merged, distinct = pd.factorize(levels)
    codes = np.append(merged, -1)[column.cat.codes.to_numpy()]
    return pd.Categorical.from_codes(codes, distinct, ordered=column.cat.ordered)


def _integers_if_whole(values: np.ndarray) -> np.ndarray:
    whole = np.all(np.abs(values) < _EXACT_INTEGERS) and np.all(values == np.round(values))
    return values.astype(np.int64) if whole else values
