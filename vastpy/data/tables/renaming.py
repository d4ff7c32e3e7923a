"""Reading a column under another name than its file gives it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from vastpy.data.tables.values import fold
from vastpy.errors import InputError, suggest


@dataclass
class Renaming:
    """`columns` maps each word to the column that it stands for, in whichever tables have that column."""

    columns: Mapping[str, str]
    _seen: list[str] = field(default_factory=list)

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        self._seen += list(table.columns)
        spelling = {fold(name): name for name in table.columns} | {name: name for name in table.columns}
        found = {
            word: table[own].array
            for word, name in self.columns.items()
            if (own := spelling.get(name) or spelling.get(fold(name)))
        }
        # The column stays usable under its own name, and one that had the word's name gives way.
        displaced = [name for name in table.columns if fold(name) in map(fold, found)]
        return table.drop(columns=displaced).assign(**found)

    def refuse_unused(self) -> None:
        for word, name in self.columns.items():
            if fold(name) not in map(fold, self._seen):
                hint = f" {suggest(name, self._seen)}" if self._seen else ""
                raise InputError(f"No table has the column {name!r}, named for {word}.{hint}")
