"""The tables among R's objects: data frames and matrices, also inside lists and workspaces.

Only these are converted, so that a function or a fitted model saved beside them does no harm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.tables.values import RawTable, file_rows

_VECTORS = ("LGL", "INT", "REAL", "STR")
_DEEPEST = 4


@dataclass(frozen=True)
class RTable:
    """`name` is as R would write it, such as example$sampling_data. A low `rank` is likelier to be meant."""

    name: str
    rank: int
    item: Any

    def raw(self) -> RawTable:
        found = list(_columns("", self.item))
        names, columns = [name for name, _ in found], [pd.Series(values) for _, values in found]
        return RawTable(names, columns, file_rows(range(1, 1 + (len(columns[0]) if columns else 0))))


def tables_in(item: Any, path: tuple[str, ...] = (), *, in_object: bool = False) -> Iterator[RTable]:
    item, name = _resolved(item), "$".join(path)
    kind, attributes = item.info.type.name, _attributes(item)
    classes = _texts(attributes.get("class"))
    if "data.frame" in classes:
        yield RTable(name, 2 if in_object else int(len(path) > 1), item)
    elif kind in _VECTORS and len(_shape(attributes)) == 2:
        yield RTable(name, 1 if _column_names(attributes) and not in_object else 2, item)
    elif kind in ("LIST", "VEC") and len(path) < _DEEPEST:
        for label, member in _members(item):
            yield from tables_in(member, (*path, label), in_object=in_object or bool(classes))


def _resolved(item: Any) -> Any:
    return item.referenced_object or item


def _members(item: Any) -> Iterator[tuple[str, Any]]:
    if item.info.type.name == "VEC":
        names = _texts(_attributes(item).get("names")) or [None] * len(item.value)
        for position, (name, member) in enumerate(zip(names, item.value, strict=True), start=1):
            yield name or str(position), _resolved(member)
    while item.info.type.name == "LIST":
        member, rest = item.value
        yield (_converted(_resolved(item.tag)) if item.tag else ""), _resolved(member)
        item = rest


def _attributes(item: Any) -> dict[str, Any]:
    return dict(_members(item.attributes)) if item.attributes else {}


def _converted(item: Any) -> Any:
    import rdata

    bare = replace(item, info=replace(item.info, object=False, attributes=False), attributes=None)
    return rdata.conversion.convert(bare, default_encoding="utf-8")


def _texts(item: Any) -> list[Any]:
    return _converted(item).tolist() if item is not None and item.info.type.name == "STR" else []


def _shape(attributes: dict[str, Any]) -> list[int]:
    return list(attributes["dim"].value) if "dim" in attributes else []


def _column_names(attributes: dict[str, Any]) -> list[Any]:
    return _texts(_resolved(attributes["dimnames"].value[1])) if "dimnames" in attributes else []


def _columns(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """A column may itself be a matrix, as scale() makes it. Lists, such as shapes, are passed over."""
    attributes, prefix = _attributes(item), f"{name}." if name else ""
    if "data.frame" in _texts(attributes.get("class")):
        for label, member in _members(item):
            yield from _columns(prefix + label, member)
    elif item.info.type.name in _VECTORS:
        values, shape = _vector(item, attributes), _shape(attributes)
        if len(shape) < 2 or (name and shape[1:] == [1]):
            yield name, values
        elif len(shape) == 2:
            labels = _column_names(attributes) or [f"V{position + 1}" for position in range(shape[1])]
            for position, label in enumerate(labels):
                yield f"{prefix}{label}", values[position * shape[0] : (position + 1) * shape[0]]


def _vector(item: Any, attributes: dict[str, Any]) -> Any:
    if item.info.type.name == "STR":
        return np.array(_texts(item), dtype=object)
    classes = _texts(attributes.get("class"))
    values, missing = np.ma.getdata(item.value), np.ma.getmaskarray(item.value)
    if "integer64" in classes:
        # bit64 keeps each integer in the bits of a double. Text keeps long ids apart where some are missing.
        whole = values.astype(np.float64).view(np.int64)
        missing = whole == np.iinfo(np.int64).min
        return pd.Series(whole.astype(str)).mask(missing).to_numpy(object) if missing.any() else whole
    if "factor" in classes:
        level_codes, levels = pd.factorize(np.array(_texts(attributes["levels"]), dtype=object))
        codes = np.append(level_codes, -1)[np.where(missing, 0, values) - 1]
        return pd.Categorical.from_codes(codes, list(levels), ordered="ordered" in classes)
    if values.dtype.kind == "f" or missing.any():
        values = np.where(missing | pd.isna(values), np.nan, values)
    if "Date" in classes or "POSIXct" in classes:
        seconds = np.where(np.isfinite(values), values * (86400.0 if "Date" in classes else 1), np.nan)
        zone = next(iter(_texts(attributes.get("tzone"))), "") or "UTC"
        # The clock time that R would print. Where it names no zone, the saver's own is not known.
        return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return values
