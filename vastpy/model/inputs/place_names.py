"""The names of areas and reaches, as the tables that define them give them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, labels, refuse_rows


def in_order(names: Iterable[str]) -> list[str]:
    """The distinct names, with 2 before 10. No result may depend on the order of a file's rows."""

    def key(name: str) -> tuple[list[str], str]:
        return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name)], name

    return sorted(set(names), key=key)


def naming_order(table: pd.DataFrame, column: str, noun: str, if_repeated: str) -> np.ndarray:
    """The order of the rows by name, in a table that must have one row for each place."""
    names = pd.Index(labels(table, column))
    refuse_rows(table, column, names.isna(), "missing names", f"Name every {noun}")
    refuse_rows(
        table,
        column,
        names.duplicated(keep=False),
        "names that are listed more than once",
        f"{if_repeated}. Codes that are the same number, such as 01, 1 and 1.0, are one name",
    )
    return np.asarray(names.get_indexer(in_order(names)))


def with_names(table: pd.DataFrame, own: str, column: str) -> pd.DataFrame:
    """The table with its names in the column that the model's rows have them in."""
    taken = [name for name in table.columns if name.casefold() == column.casefold()]
    return table.drop(columns=taken).assign(**{column: table[find_column(table, own)]})
