"""Delimited text: finding its encoding, its delimiter and its header."""

import codecs
import csv
import io
import itertools
import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from vastpy.data.tables.values import MISSING, RawTable, file_rows, is_number, tidy
from vastpy.errors import InputError, listed
from vastpy.notes import warn

SAMPLE_ROWS = 100

# A comma comes late because the others' files may be full of decimal commas.
_DELIMITERS = "\t;|,"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NAME_ENCODING = "Name it with --encoding (encoding= in Python), such as cp1251, or save the file as UTF-8."


def read_text(content: bytes, source: str, encoding: str | None) -> RawTable:
    text = _decode(content, source, encoding)
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text)
    head = text[: _after_lines(text, 2 * SAMPLE_ROWS)]
    delimiter = _find_delimiter(head)
    sample = _sample(head, delimiter)
    header = find_header(sample, source)
    names = sample[header]
    usual_mark = None if delimiter == ";" else "."

    columns = _regular_columns(text, delimiter, sample[: header + 1])
    if columns is not None:
        return RawTable(names, columns, file_rows(np.arange(len(columns[0])) + header + 2), usual_mark)

    rows = {
        number: record
        for number, record in enumerate(_checked_records(text, delimiter, source), start=1)
        if number > header + 1
        and any(map(tidy, record))
        and list(map(tidy, record)) != list(map(tidy, names))
    }
    # R's write.table gives its row names no heading. Unquoted decimal commas would look the same.
    if (delimiter != "," or head.startswith('"')) and _has_unheaded_row_names(names, list(rows.values())):
        names = ["", *names]
    rows = _with_whole_remarks(rows, names, delimiter, source)
    _refuse_ragged(rows, names, delimiter, source)
    cells = [
        pd.Series([row[position] if position < len(row) else "" for row in rows.values()], dtype=object)
        for position in range(len(names))
    ]
    return RawTable(names, cells, file_rows(list(rows)), usual_mark)


def find_header(sample: Sequence[Sequence[str]], source: str) -> int:
    """The position of the column names among a table's first rows, below any titles."""
    rows = [[text for text in map(tidy, row) if text] for row in sample]
    if not any(rows):
        raise InputError(f"{source} is empty. Export the table again.")
    typical = statistics.median_high(len(row) for row in [row for row in rows if row][-SAMPLE_ROWS // 2 :])
    candidates = []
    for position, row in enumerate(rows):
        if len(row) < typical - 1 or 2 * len(row) <= typical:
            continue
        if not any(is_number(text) or text.casefold() in MISSING for text in row):
            candidates.append(position)
        elif len(row) >= typical and not row[0].startswith("#"):
            # Names may be ages or years, if no row above will do and some of them are words.
            no_better = all(len(rows[above]) < len(row) - 1 for above in candidates)
            if no_better and not all(is_number(text) or text.casefold() in MISSING for text in row):
                return position
            break
    if not candidates:
        raise InputError(f"{source} has no row of column names above its numbers. Add one.")

    def merit(position: int) -> tuple[bool, int, bool]:
        next_to_data = position + 1 < len(rows) and bool(rows[position + 1])
        # An empty first cell, above row names, counts as a name.
        width = len(rows[position]) + (not tidy(sample[position][0]))
        return not rows[position][0].startswith("#"), width, next_to_data

    return max(candidates, key=merit)


def _decode(content: bytes, source: str, encoding: str | None) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(content) or "utf-8"
    try:
        text = content.decode(chosen)
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8, utf-16, cp1252 or cp1251.") from None
    except UnicodeDecodeError as error:
        if chosen != "utf-8" or encoding:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}, line {line}: the encoding is not {chosen}. {_NAME_ENCODING}"
            ) from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            _vet_code_page(text, error.start, source)
    if "\0" in text:
        raise InputError(f"{source} is not a table that can be read. Save it as CSV, xlsx, Parquet or .rds.")
    return text.rstrip("\x1a")


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:400:2], content[1:400:2]
    if 2 * odd.count(0) > len(odd) and 10 * even.count(0) < len(even):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 10 * odd.count(0) < len(odd):
        return "utf-16-be"
    return None


def _vet_code_page(text: str, first: int, source: str) -> None:
    """Accept Windows-1252 aloud where the text looks Western. No code page alters a digit."""
    # Whole words of accented letters are another script, or UTF-8 mixed in.
    foreign = re.search(r"\ufffd|[^\x00-\x7f\xa0]{4}|[ÃÂ][\x80-\xbf]", text)
    start = foreign.start() if foreign else first
    line = text.count("\n", 0, start) + 1
    if foreign:
        raise InputError(f"{source}, line {line}: the encoding is not UTF-8 or Western. {_NAME_ENCODING}")
    word = re.split(r'[,;\t\r\n"]', text[max(start - 20, 0) : start])[-1]
    word += re.split(r'[,;\t\r\n"]', text[start : start + 20])[0]
    warn(
        "encoding_guessed",
        f"{source} is not UTF-8, so it was read as Windows-1252: line {line} has {word!r}.",
        "If that is misspelt, name the code page with --encoding (encoding= in Python).",
        source,
    )


def _after_lines(text: str, count: int) -> int:
    end = 0
    for _ in range(count):
        end = text.find("\n", end) + 1
        if not end:
            return len(text)
    return end


def _records(text: str, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    lines = io.StringIO(text)
    stripped = (line.strip(" \n") + "\n" for line in lines) if delimiter == " " else lines
    return csv.reader(stripped, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sample(head: str, delimiter: str) -> list[list[str]]:
    try:
        return list(itertools.islice(_records(head, delimiter), SAMPLE_ROWS))
    except csv.Error:
        return [[head[:100]]]


def _find_delimiter(head: str) -> str:
    """The delimiter that splits the most rows into the same number of cells."""

    def agreeing_rows(delimiter: str) -> int:
        widths = Counter(len(row) for row in _sample(head, delimiter) if any(row))
        split = [count for width, count in widths.items() if width > 1]
        return max(split) if split and sum(split) >= widths[1] else 0

    best = max(_DELIMITERS, key=agreeing_rows)
    if agreeing_rows(best):
        return best
    # One column of text may hold spaces; a table split by spaces has numbers.
    has_numbers = any(is_number(cell) for row in _sample(head, " ")[-3:] for cell in row)
    return " " if agreeing_rows(" ") and has_numbers else ","


def _regular_columns(text: str, delimiter: str, top: list[list[str]]) -> list[pa.ChunkedArray] | None:
    """The fast path, for files with one full row to a line. None for any other file."""
    names = top[-1]
    start = _after_lines(text, len(top))
    header_line = text[_after_lines(text, len(top) - 1) : start]
    body = text[start:].rstrip("\n")
    if delimiter == " " or any("\n" in cell for row in top for cell in row):
        return None
    if header_line in body or ('"' in body and (body.count('"') % 2 or f'{delimiter} "' in body)):
        return None
    positions = [str(position) for position in range(len(names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode() + b"\n"),
            pyarrow.csv.ReadOptions(column_names=positions, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(positions, pa.string()),
                null_values=["", "NA"],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return table.columns if table.num_rows == body.count("\n") + 1 else None


def _checked_records(text: str, delimiter: str, source: str) -> list[list[str]]:
    """Every record. A stray quotation mark would swallow the rows after it, so it is refused."""
    # Spaces after a closing quotation mark are harmless, but the strict reader rejects them.
    if delimiter != " ":
        text = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', text)
    records: list[list[str]] = []
    try:
        records.extend(_records(text, delimiter, strict=True))
    except csv.Error:
        raise InputError(
            f"{source}, row {len(records) + 1}: a quotation mark is not closed, or the file is cut short. "
            "Mend the row, or export the table again."
        ) from None
    return records


def _has_unheaded_row_names(names: list[str], rows: list[list[str]]) -> bool:
    return (
        all(len(row) == len(names) + 1 for row in rows)
        and any(tidy(row[-1]) for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def _with_whole_remarks(
    rows: dict[int, list[str]], names: list[str], delimiter: str, source: str
) -> dict[int, list[str]]:
    """Join the pieces of a last column of text that holds the delimiter without quotation marks.

    A delimiter in an earlier cell would shift the others, so those must look as they do in the regular rows.
    """
    last = len(names) - 1
    long = {number: row for number, row in rows.items() if any(map(tidy, row[last + 1 :]))}
    regular = [row for number, row in rows.items() if number not in long and len(row) > last]
    if not (long and regular and last and tidy(names[last])):
        return rows
    seen = [{tidy(row[position]) for row in regular} for position in range(last + 1)]
    numeric = [any(map(is_number, cells)) and all(map(_is_number_or_empty, cells)) for cells in seen]
    # A shift shows in the next column of numbers. After the last of those, only a new value shows it.
    unguarded = range(max((position + 1 for position in range(last) if numeric[position]), default=0), last)

    def is_remark(row: list[str]) -> bool:
        return (
            not _is_number_or_empty(row[last])
            and all(_is_number_or_empty(row[position]) for position in range(last) if numeric[position])
            and all(tidy(row[position]) in seen[position] for position in unguarded)
        )

    if numeric[last] or not all(map(is_remark, long.values())):
        return rows
    if not re.search("comment|remark|note", names[last], re.IGNORECASE):
        warn(
            "cells_joined",
            f"{source}, rows {listed(long)}: more cells than the header has. The extra ones are taken as a "
            f"part of the last column, {tidy(names[last])!r}.",
            f"If they are not, put quotation marks round the cells that contain {delimiter!r}.",
            source,
        )
    between = delimiter if delimiter.isspace() else f"{delimiter} "
    return rows | {number: [*row[:last], between.join(row[last:])] for number, row in long.items()}


def _is_number_or_empty(cell: str) -> bool:
    return is_number(tidy(cell)) or tidy(cell).casefold() in MISSING


def _refuse_ragged(rows: dict[int, list[str]], names: list[str], delimiter: str, source: str) -> None:
    named = max(position for position, name in enumerate(names, start=1) if tidy(name))
    ragged = [n for n, row in rows.items() if len(row) < named or any(map(tidy, row[len(names) :]))]
    if ragged:
        first = rows[ragged[0]]
        raise InputError(
            f"{source}, row{'s' * (len(ragged) > 1)} {listed(ragged)}: the header has {named} columns, but "
            f"row {ragged[0]} has {len(first)} ({delimiter.join(first)[:60]!r}). Remove notes and totals, "
            f"put quotation marks round cells that contain {delimiter!r}, and check that the file is whole."
        )
