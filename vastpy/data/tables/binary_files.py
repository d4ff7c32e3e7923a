"""Compressed files, workbooks, Parquet and R's data files."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from vastpy.data.tables.r_objects import tables_in
from vastpy.data.tables.r_serialisation import unserialise
from vastpy.data.tables.text_files import SAMPLE_ROWS, find_header
from vastpy.data.tables.values import RawTable, file_rows, fold
from vastpy.errors import InputError, listed, suggest


def decompress(content: bytes, source: str) -> bytes:
    """The file inside gzip, bzip2, xz or a zip of one file. Anything else is returned as it is."""
    with _damage_explained(source, "compressed file"):
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content)
        if re.match(rb"BZh\d1AY", content):
            return bz2.decompress(content)
        if content.startswith(b"\xfd7zXZ"):
            return lzma.decompress(content)
        if content.startswith(b"PK\x03\x04"):
            return _unzip(content, source)
    return content


def unpacked(content: bytes, source: str) -> list[bytes]:
    """As `decompress`, but a zip may hold several files."""
    if not content.startswith(b"PK\x03\x04"):
        return [decompress(content, source)]
    with _damage_explained(source, "compressed file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return [archive.read(name) for name in _members(archive)]


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]


def _unzip(content: bytes, source: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = _members(archive)
        if "[Content_Types].xml" in members:
            return content
        if any(name.startswith("Exchange Data") for name in members):
            raise InputError(f"{source} is a DATRAS download. Give it with --datras (read_datras in Python).")
        if len(members) != 1:
            raise InputError(
                f"{source} holds several files ({listed(members)}). Unpack it, or save it as CSV or xlsx."
            )
        return archive.read(members[0])


def read_workbook(content: bytes, source: str, sheet: str | None) -> RawTable:
    import openpyxl

    with _damage_explained(source, "workbook"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        filled = {}
        for page in book.worksheets:
            page.reset_dimensions()  # Some writers record a size that is too small.
            if any(cell is not None for row in page.iter_rows(values_only=True) for cell in row):
                filled[page.title] = page
        # A sheet of notes has one cell to a row.
        wide = {title: page for title, page in filled.items() if _has_columns(page)}
        rows = list(
            _choose(wide if wide and sheet is None else filled, sheet, source, "sheet").iter_rows(
                values_only=True
            )
        )
    sample = [["" if cell is None else str(cell) for cell in row] for row in rows[:SAMPLE_ROWS]]
    header = find_header(sample, source)
    width = max(map(len, rows))
    cells = pd.DataFrame([[*row, *[None] * (width - len(row))] for row in rows], dtype=object)[header + 1 :]
    names = sample[header] + [""] * (width - len(sample[header]))
    return RawTable(names, [cells[column] for column in cells.columns], file_rows(cells.index + 1))


def _has_columns(page: Any) -> bool:
    return any(len(row) - row.count(None) > 1 for row in page.iter_rows(values_only=True))


def read_parquet(content: bytes, source: str) -> RawTable:
    import pyarrow.parquet

    with _damage_explained(source, "Parquet file"):
        frame = pyarrow.parquet.ParquetFile(io.BytesIO(content)).read().to_pandas()
    return _numbered(frame.reset_index() if any(frame.index.names) else frame)


def is_r_data(content: bytes) -> bool:
    return bool(
        re.match(rb"RD[ABX][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n", content)
    )


def read_r_data(content: bytes, source: str, sheet: str | None) -> RawTable:
    is_workspace = content.startswith(b"RD")
    with _damage_explained(source, "R file"):
        found = list(tables_in(unserialise(content)))
        if sheet is None or (len(found) == 1 and not is_workspace):
            best = min((table.rank for table in found), default=0)
            named = {table.name: table for table in found if table.rank == best}
            return _choose(named, None, source, "data frame").raw()
        # The last part of a name such as example$sampling_data is enough.
        short = [table for table in found if fold(table.name.rpartition("$")[2]) == fold(sheet)]
        named = {sheet: short[0]} if len(short) == 1 else {table.name: table for table in found}
        return _choose(named, sheet, source, "data frame").raw()


def _numbered(frame: pd.DataFrame) -> RawTable:
    return replace(RawTable.from_frame(frame), index=file_rows(range(1, len(frame) + 1)))


def _choose(tables: Mapping[str, Any], wanted: str | None, source: str, kind: str) -> Any:
    if not tables:
        raise InputError(f"{source} holds no {kind} with data. Save the table as a {kind}, or as CSV.")
    if wanted is None:
        if len(tables) > 1:
            raise InputError(
                f"{source} holds several {kind}s: {listed(map(repr, tables), most=20)}. "
                "Pick one with --sheet (sheet= in Python)."
            )
        return next(iter(tables.values()))
    for name, table in tables.items():
        if fold(name) == fold(wanted):
            return table
    raise InputError(f"{source} has no {kind} {wanted!r} with data. {suggest(wanted, tables)}")


@contextlib.contextmanager
def _damage_explained(source: str, kind: str) -> Iterator[None]:
    """Each library has its own errors for a broken file, and warns of styles and classes we ignore."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{source} is a damaged or unsupported {kind} ({error}). Save it again, or export it as CSV."
        ) from error
