"""One reader for every table, however it was saved."""

import os
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from vastpy.data.tables import binary_files, text_files
from vastpy.data.tables.values import RawTable, clean_table
from vastpy.errors import InputError
from vastpy.output import PathLike

__all__ = ["TableSource", "read_table"]

TableSource: TypeAlias = PathLike | pd.DataFrame


def read_table(
    source: TableSource,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, xlsx, Parquet or an R file, or clean a copy of a data frame.

    Columns of numbers come out numeric, text is stripped, and the spellings of NA become missing.
    `attrs["source"]` names the file, and the index holds the row numbers that a spreadsheet would show (a
    data frame keeps its labels), so that later messages can point at a row.

    Args:
        source: A file's path, or a data frame.
        encoding: That of a text file. By default, it is detected.
        decimal: "." or ",". By default, it is detected.
        sheet: Picks one table from a workbook or an .rda file that holds several.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if isinstance(source, pd.DataFrame):
        name = str(source.attrs.get("source", "the data frame"))
        table = clean_table(RawTable.from_frame(source), name, decimal)
        table.attrs |= source.attrs
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        table = clean_table(_read_file(name, encoding, sheet), name, decimal)
        if table.empty:
            raise InputError(f"{name} has a header but no rows. Export the table again with its data.")
    else:
        raise InputError(f"A table must be a file's path or a pandas DataFrame, not {type(source).__name__}.")
    table.attrs["source"] = name
    return table


def read_named(source: TableSource, name: str) -> pd.DataFrame:
    """As `read_table`. Messages call a data frame `name`, unless it came from a file."""
    if isinstance(source, pd.DataFrame) and source.attrs.get("source", "the data frame") == "the data frame":
        source = source.copy(deep=False)
        source.attrs = source.attrs | {"source": name}
    return read_table(source)


def _read_file(name: str, encoding: str | None, sheet: str | None) -> RawTable:
    # A file's first bytes say what it is more reliably than its extension.
    content = binary_files.decompress(read_bytes(name), name)
    if content.startswith(b"PK\x03\x04"):
        return binary_files.read_workbook(content, name, sheet)
    if content.startswith(b"PAR1"):
        return binary_files.read_parquet(content, name)
    if binary_files.is_r_data(content):
        return binary_files.read_r_data(content, name, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    return text_files.read_text(content, name, encoding)


def read_bytes(name: str) -> bytes:
    path = Path(os.path.expanduser(name))
    if path.is_dir():
        raise InputError(f"{name} is a folder. Give the path of a table file.")
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{name} does not exist (looked for {path.absolute()}). Check the path.") from None
    except OSError as error:
        raise InputError(f"{name} cannot be read ({error.strerror}). Check its permissions.") from error
