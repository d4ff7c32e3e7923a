"""The tables among R's objects: data frames and matrices, also inside lists and workspaces.

Only these are converted, so that a function or a fitted model saved beside them does no harm.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.tables.r_serialisation import NA_INTEGER, RObject, Sexp
from vastpy.data.tables.values import RawTable, file_rows

_VECTORS = (Sexp.LGL, Sexp.INT, Sexp.REAL, Sexp.STR)
_DEEPEST = 4


@dataclass(frozen=True)
class RTable:
    """`name` is as R would write it, such as example$sampling_data. A low `rank` is likelier to be meant."""

    name: str
    rank: int
    item: RObject

    def raw(self) -> RawTable:
        found = list(_columns("", self.item))
        names, columns = [name for name, _ in found], [pd.Series(values) for _, values in found]
        return RawTable(names, columns, file_rows(range(1, 1 + (len(columns[0]) if columns else 0))))


def tables_in(item: RObject, path: tuple[str, ...] = (), *, in_object: bool = False) -> Iterator[RTable]:
    name, kind, attributes = "$".join(path), item.kind, item.attributes
    classes = _texts(attributes.get("class"))
    if "data.frame" in classes:
        yield RTable(name, 2 if in_object else int(len(path) > 1), item)
    elif kind in _VECTORS and len(_shape(attributes)) == 2:
        yield RTable(name, 1 if _column_names(attributes) and not in_object else 2, item)
    elif kind in (Sexp.LIST, Sexp.VEC) and len(path) < _DEEPEST:
        for label, member in _members(item):
            yield from tables_in(member, (*path, label), in_object=in_object or bool(classes))


def _members(item: RObject) -> Iterator[tuple[str, RObject]]:
    names = item.tags or _texts(item.attributes.get("names")) or [None] * len(item.values)
    for position, (name, member) in enumerate(zip(names, item.values, strict=True), start=1):
        yield name or str(position), member


def _texts(item: RObject | None) -> list[Any]:
    return item.values.tolist() if item is not None and item.kind == Sexp.STR else []


def _shape(attributes: dict[str, RObject]) -> list[int]:
    return list(attributes["dim"].values) if "dim" in attributes else []


def _column_names(attributes: dict[str, RObject]) -> list[Any]:
    return _texts(attributes["dimnames"].values[1]) if "dimnames" in attributes else []


def _columns(name: str, item: RObject) -> Iterator[tuple[str, Any]]:
    """A column may itself be a matrix, as scale() makes it. Lists, such as shapes, are passed over."""
    attributes, prefix = item.attributes, f"{name}." if name else ""
    if "data.frame" in _texts(attributes.get("class")):
        for label, member in _members(item):
            yield from _columns(prefix + label, member)
    elif item.kind in _VECTORS:
        values, shape = _vector(item, attributes), _shape(attributes)
        if len(shape) < 2 or (name and shape[1:] == [1]):
            yield name, values
        elif len(shape) == 2:
            labels = _column_names(attributes) or [f"V{position + 1}" for position in range(shape[1])]
            for position, label in enumerate(labels):
                yield f"{prefix}{label}", values[position * shape[0] : (position + 1) * shape[0]]


def from_integer64(whole: np.ndarray) -> np.ndarray:
    """The lowest is NA. Where some are missing, ids too long for a float become text, to stay apart."""
    missing = whole == np.iinfo(np.int64).min
    if not missing.any():
        return whole
    if (np.abs(whole[~missing]) < 2**53).all():
        return np.where(missing, np.nan, whole)
    return np.where(missing, np.array(None), whole.astype(str).astype(object))


def _vector(item: RObject, attributes: dict[str, RObject]) -> Any:
    if item.kind == Sexp.STR:
        return item.values
    classes = _texts(attributes.get("class"))
    values = item.values != 0 if item.kind == Sexp.LGL else item.values
    missing = np.isnan(values) if item.kind == Sexp.REAL else item.values == NA_INTEGER
    if "integer64" in classes:
        return from_integer64(values.view(np.int64))  # bit64 keeps each in the bits of a double
    if "factor" in classes:
        level_codes, levels = pd.factorize(np.array(_texts(attributes["levels"]), dtype=object))
        codes = np.append(level_codes, -1)[np.where(missing, 0, values) - 1]
        return pd.Categorical.from_codes(codes, list(levels), ordered="ordered" in classes)
    if values.dtype.kind == "f" or missing.any():
        values = np.where(missing, np.nan, values)
    if "Date" in classes or "POSIXct" in classes:
        seconds = np.where(np.isfinite(values), values * (86400.0 if "Date" in classes else 1), np.nan)
        zone = next(iter(_texts(attributes.get("tzone"))), "") or "UTC"
        # The clock time that R would print. Where it names no zone, the saver's own is not known.
        return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return values
