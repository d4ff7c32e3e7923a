"""Named places and the links between them: what areas and stream networks have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from vastpy.data.columns import find_column, labels, refuse_rows, source_name
from vastpy.data.tables.values import parse_number
from vastpy.errors import InputError, suggest
from vastpy.model.inputs.fingerprint import ASIDE
from vastpy.model.precisions.precision import Precision


@dataclass(frozen=True, kw_only=True, eq=False)
class Graph:
    """A domain with one value for each place. A row names its place in `column`."""

    kind: ClassVar[str]  # its table in a model file
    noun: ClassVar[str]
    nouns: ClassVar[str]
    how_to_add: ClassVar[str]  # a place that is missing
    how_to_size: ClassVar[str]
    how_to_position: ClassVar[str]

    column: str = field(metadata=ASIDE)
    table: pd.DataFrame = field(metadata=ASIDE)  # a row for each place, which is the default grid
    links: np.ndarray  # (links, 2), by the places' rows
    distances: np.ndarray | None = None  # along each link
    # In km if `positioned`. Otherwise they are a diagram, which keeps linked places together for the
    # solvers, the checks and the folds, and is never reported as coordinates.
    points: np.ndarray = field(metadata=ASIDE)
    positioned: bool = field(default=False, metadata=ASIDE)
    outlines: np.ndarray | None = field(default=None, metadata=ASIDE)  # as `spatial.areas.outlines` gives
    size_column: str | None = field(default=None, metadata=ASIDE)
    stratum_column: str | None = field(default=None, metadata=ASIDE)

    @cached_property
    def names(self) -> np.ndarray:
        return labels(self.table, self.column)

    @property
    def size(self) -> int:
        return len(self.table)

    @property
    def elements(self) -> np.ndarray:
        return np.arange(self.size)[:, None]

    @cached_property
    def pieces(self) -> np.ndarray:
        """A number that linked places share: one for each river, or for each group of areas."""
        from scipy.sparse.csgraph import connected_components

        return np.asarray(connected_components(adjacency(self.size, self.links))[1])

    def precision(self, ending: str) -> Precision:
        raise NotImplementedError

    def describe(self) -> str:
        """Its size in words, by which a user can tell that it was read as meant."""
        raise NotImplementedError

    def explain(self, estimates: Mapping[str, float]) -> list[str]:
        """How to read the estimates of its parameters."""
        raise NotImplementedError

    def counted(self, count: int) -> str:
        return f"{count:,} {self.noun if count == 1 else self.nouns}"

    def find(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's place."""
        given = labels(frame, self.column)
        refuse_rows(frame, self.column, pd.isna(given), "missing values", "Fill them in, or remove the rows")
        found = positions(frame, self.column, self.names, is_numeric(self.table, self.column))
        if (found < 0).any():
            refuse_rows(
                frame,
                self.column,
                found < 0,
                f"{self.nouns} that {source_name(self.table)} does not have",
                f"{suggest(given[found.argmin()], self.names)} Spell them as that table does, or "
                f"{self.how_to_add}",
            )
        return np.asarray(found)

    def require_positions(self, what: str) -> None:
        if not self.positioned:
            raise InputError(
                f"{what} needs coordinates, and the {self.nouns} have none. {self.how_to_position}."
            )


def is_numeric(frame: pd.DataFrame, column: str) -> bool:
    return bool(pd.api.types.is_numeric_dtype(frame[find_column(frame, column)]))


def positions(frame: pd.DataFrame, column: str, names: np.ndarray, numeric_names: bool) -> np.ndarray:
    """Where each row's name stands among `names`, or -1.

    A column of codes such as 3.10 or 37E9 is read as numbers unless it also has text. It has then lost its
    spelling, and is matched by value.
    """
    given = labels(frame, column)
    if is_numeric(frame, column) == numeric_names:
        return np.asarray(pd.Index(names).get_indexer(given))
    by_value: dict[float | None, list[int]] = {}
    for place, name in enumerate(names):
        by_value.setdefault(parse_number(name, "."), []).append(place)
    by_value.pop(None, None)
    codes, distinct = pd.factorize(given)
    matches = [*(by_value.get(parse_number(name, "."), [-1]) for name in distinct), [-1]]
    for code, match in enumerate(matches):
        if len(match) > 1:
            problem = f"a number that could be {' or '.join(map(repr, names[match]))}"
            refuse_rows(frame, column, codes == code, problem, "Put a letter before the codes in every table")
    return np.array([match[0] for match in matches])[codes]


def adjacency(size: int, links: np.ndarray, weights: np.ndarray | None = None) -> sparse.csr_array:
    """Symmetric. Its indices have 32 bits, which older releases of SciPy's graph routines need."""
    values = np.ones(len(links)) if weights is None else weights
    half = sparse.csr_array((values, tuple(links.T.astype(np.int32))), shape=(size, size))
    return half + half.T
