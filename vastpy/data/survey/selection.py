"""Picking a survey's tows by their years, or by the values in any column."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, has_column, labels, source_name
from vastpy.data.survey.tables import within
from vastpy.data.survey.vocabulary import KNOWN_NAMES, Vocabulary
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed

Where: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Selection:
    """For each row, why it was not picked, or "" if it was."""

    reasons: np.ndarray

    @property
    def kept(self) -> np.ndarray:
        return self.reasons == ""

    def of(self, rows: np.ndarray) -> "Selection":
        """The same choice for another table, from each of its rows' position in this one."""
        return Selection(self.reasons[rows])

    def without(self, marked: np.ndarray, reason: str) -> "Selection":
        return Selection(np.where(self.kept & marked, reason, self.reasons))

    def left_out(self, frame: pd.DataFrame, among: Any = True, prefix: str = "") -> list[LeftOut]:
        reasons = np.where(among, self.reasons, "")
        return [
            entry
            for reason in sorted(set(reasons) - {""})
            for entry in LeftOut.where(frame, reasons == reason, prefix + reason)
        ]

    def left_out_by_species(self, frame: pd.DataFrame, species: np.ndarray) -> dict[str, list[LeftOut]]:
        rows = np.flatnonzero(~self.kept)
        groups = pd.Series(rows).groupby(species[rows])
        slim = frame.iloc[:, :0]
        return {
            str(name): self.of(own.to_numpy()).left_out(slim.iloc[own], prefix=f"{name} ")
            for name, own in groups
        }


def select(
    frame: pd.DataFrame,
    words: Vocabulary,
    year: np.ndarray,
    years: tuple[int, int] | None,
    where: Where | None,
) -> Selection:
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f'where must map columns to values, such as {{"Quarter": 1}}, not {where!r}.')
    picked = Selection(np.full(len(frame), "", dtype=object))
    for name, given in (where or {}).items():
        # The year may have come from a date or a cruise number.
        table = frame.assign(year=year) if fold(name) == "year" and not has_column(frame, name) else frame
        picked = picked.without(~matching(table, words, name, given), f"where {name} is not {_either(given)}")
    if years is not None:
        picked = picked.without(~within(year, years, source_name(frame)), f"outside {years[0]}-{years[1]}")
    if not picked.kept.any():
        wanted = [f"{name} {_either(given)}" for name, given in (where or {}).items()]
        wanted += [f"a year in {years[0]}-{years[1]}"] if years else []
        raise InputError(f"{source_name(frame)} has no haul with {' and '.join(wanted)}. Ask for less.")
    return picked


def matching(frame: pd.DataFrame, words: Vocabulary, name: str, given: Any) -> np.ndarray:
    """Marks the rows that have one of the values. A value that no row has is a slip, and is refused."""
    ours = words.find(frame, name) if name in KNOWN_NAMES and not has_column(frame, name) else None
    column = ours.name if ours else find_column(frame, name)
    present = pd.Series(labels(frame, column), dtype=object)
    spelling = {_comparable(label): label for label in present.dropna().unique()}
    wanted: list[str] = []
    for value in _values(given):
        parts = [value] if _comparable(value) in spelling else str(value).split(",")
        wanted += map(_comparable, parts)
        if absent := [part for part in parts if _comparable(part) not in spelling]:
            raise InputError(
                f"{source_name(frame)}, column {column!r}: no row has {absent[0]!r}. "
                f"It has {listed(sorted(spelling.values()), most=20) or 'no values'}."
            )
    return present.isin([label for label in present.dropna().unique() if _comparable(label) in wanted]).values


def _values(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _either(given: Any) -> str:
    return " or ".join(map(str, _values(given)))


def _comparable(value: Any) -> str:
    """1, "01" and "1.00" are one value, and so are "ebs" and "EBS"."""
    whole, _, fraction = fold(value).partition(".")
    if not (whole.removeprefix("-").isdecimal() and (fraction.isdecimal() or not fraction)):
        return fold(value)
    return f"{'-' * whole.startswith('-')}{abs(int(whole))}.{fraction.rstrip('0')}"
