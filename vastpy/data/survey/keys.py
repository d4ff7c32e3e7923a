"""What tells one tow from another: an id, several columns together, or an id that starts again each year."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, labels, refuse_rows, source_name
from vastpy.data.survey.vocabulary import KNOWN_NAMES, Vocabulary, name_key
from vastpy.data.tables.values import fold
from vastpy.errors import InputError

Columns: TypeAlias = Mapping[str, Any]  # by word, a column's name, or for the haul several

# Tows are often numbered within one of these.
_SERIES = re.compile(
    r"(survey|srvy|cruise|trip|mission|leg|vessel|ship|platform|country|area|gsa|region|quarter|season|month"
    r"|date|gear|stratum|station)(id|no|number|name|code|join|\d)?"
)
_OF_A_CATCH = ("species", "count", "weight_kg", "count_per_km2", "kg_per_km2")


def with_joined_id(
    frames: Sequence[pd.DataFrame], columns: Columns | None
) -> tuple[list[pd.DataFrame], dict[str, str]]:
    """Where several columns are named for the haul, each table gets one that joins them."""
    columns = dict(columns or {})
    given = columns.get("haul")
    if given is None or (isinstance(given, str) and any(has_column(frame, given) for frame in frames)):
        return list(frames), columns
    names = [name.strip() for name in (re.split("[,+]", given) if isinstance(given, str) else given)]
    if not names:
        raise InputError("No column is named for haul. Name one or more.")
    columns["haul"] = key = ",".join(names)
    if len(names) == 1:
        return list(frames), columns
    joined = []
    for frame in frames:
        parts = [labels(frame, name) for name in names]
        for name, part in zip(names, parts, strict=True):
            refuse_rows(frame, name, pd.isna(part), "no haul id", "Fill it in, or remove the rows")
        joined.append(frame.assign(**{key: _joined(parts)}))
    return joined, columns


def is_series(name: str) -> bool:
    return bool(_SERIES.fullmatch(name_key(name)))


def distinct_ids(
    frames: Sequence[pd.DataFrame],
    ids: Sequence[np.ndarray],
    year: np.ndarray,
    words: Vocabulary,
    names: Iterable[str],
) -> list[np.ndarray]:
    """Each table's ids, after the year and any of `names` that tell the first table's repeated ids apart.

    Only a column that every table has can serve. `year` is the first table's.
    """
    dated = [words.find(frame, "year") for frame in frames[1:]]
    candidates = []
    if all(dated):
        years = (labels(frame, one.name) for frame, one in zip(frames[1:], dated, strict=True) if one)
        candidates.append([year, *years])
    for name in dict.fromkeys(names):
        if all(has_column(frame, name) for frame in frames):
            candidates.append([_folded(frame, name) for frame in frames])
    keys = [[own] for own in ids]
    for parts in candidates:
        if _count(*keys[0], parts[0]) > _count(*keys[0]):
            keys = [[*key[:-1], part, key[-1]] for key, part in zip(keys, parts, strict=True)]
    return [key[0] if len(key) == 1 else _joined(key) for key in keys]


def shared_columns(frames: Sequence[pd.DataFrame], words: Vocabulary) -> list[str]:
    """The first table's columns that may be a part of the key, the likeliest first."""
    taken = {name_key(name) for word in _OF_A_CATCH for name in KNOWN_NAMES[word]}
    taken |= {name_key(column.name) for word, column in words.chosen.items() if word in _OF_A_CATCH}
    # Tables round a measurement differently, and a running number in each means nothing.
    names = [
        name
        for name, values in frames[0].items()
        if name_key(str(name)) not in taken and (is_series(str(name)) or not _is_own_to_rows(values))
    ]
    return sorted(map(str, names), key=lambda name: not is_series(name))


def _is_own_to_rows(values: pd.Series) -> bool:
    return values.is_unique or (values.dtype.kind == "f" and bool((values % 1 > 0).any()))


def tows_of_catches(frame: pd.DataFrame, ids: np.ndarray, words: Vocabulary) -> np.ndarray:
    """Marks a row for each tow of a table that lists its catches. A tow whose rows disagree keeps several."""
    own = ("year", "lon", "lat", "area_km2", "distance_km", "net_width_m", "stratum")
    names = [column.name for word in own if (column := words.find(frame, word))]
    return ~frame[list(dict.fromkeys(names))].assign(**{"the id": ids}).duplicated().to_numpy()


def refuse_repeats(frames: Sequence[pd.DataFrame], ids: np.ndarray, words: Vocabulary) -> None:
    remedy = (
        "Keep one row per tow. If the ids start again each year or cruise, give every table that column, or "
        "name all that make the id with --column haul=NAME,NAME (columns= in Python)"
    )
    if lacking := [source_name(frame) for frame in frames[1:] if not words.find(frame, "year")]:
        remedy += f". There is no year in {' or '.join(lacking)}"
    column = words.require(frames[0], "haul").name
    refuse_rows(frames[0], column, pd.Index(ids).duplicated(keep=False), "duplicate haul ids", remedy)


def _count(*parts: np.ndarray) -> int:
    return int((~pd.DataFrame(dict(enumerate(parts))).duplicated()).sum())


def _folded(frame: pd.DataFrame, name: str) -> np.ndarray:
    codes, distinct = pd.factorize(labels(frame, find_column(frame, name)))
    return np.array([*map(fold, distinct), ""], dtype=object)[codes]


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.array(["/".join(map(str, row)) for row in zip(*parts, strict=True)], dtype=object)
