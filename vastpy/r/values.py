"""Values on their way from and to R, as plain lists with a `kind`. `vastpy.R` has the other half.

reticulate's own conversions vary with its release and with those of NumPy and pandas. Some read a logical NA
as true, and none keeps the names of a vector. Lists of numbers and text are safe in all of them.
"""

import datetime
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.tables.r_objects import from_integer64

Packed = dict[str, Any]
_LARGEST_INTEGER = 2**31 - 1


@dataclass(eq=False)
class Held:
    """An object that stays in Python. reticulate would convert some, such as functions, if they were bare."""

    value: Any


def from_r(packed: Packed) -> Any:
    kind = packed["kind"]
    if kind == "object":
        return packed["held"].value if isinstance(packed["held"], Held) else packed["held"]
    if kind == "frame":
        index = pd.Index(_column(packed["rows"]))
        columns = [pd.Series(_column(one), index) for one in packed["items"]]
        table = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=index)
        return table.set_axis(_listed(packed["names"]), axis=1)
    if kind == "matrix":
        return np.asarray(_column(packed["items"])).reshape(packed["shape"], order="F")
    items = list(map(from_r, packed["items"])) if kind == "list" else _scalars(packed)
    if packed.get("names") is not None:
        return dict(zip(_listed(packed["names"]), items, strict=True))
    return items[0] if kind != "list" and len(items) == 1 else items


def _listed(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def _column(packed: Packed) -> Any:
    kind, values = packed["kind"], _listed(packed["values"])
    missing = np.array(_listed(packed["missing"]), dtype=int) - 1
    if kind == "text":
        texts = np.array(values, dtype=object)
        texts[missing] = None
        return texts
    if kind == "integer64":
        return from_integer64(np.array(values, dtype="<u2").view("<i8"))
    numbers = np.array(values, dtype=float)
    numbers[missing] = np.nan
    if kind == "factor":
        codes = np.nan_to_num(numbers).astype(int) - 1
        return pd.Categorical.from_codes(codes, _listed(packed["levels"]), ordered=packed["ordered"])
    if kind == "date":
        return pd.to_datetime(np.floor(numbers), unit="D")
    if kind == "logical":
        return pd.array(numbers, dtype="boolean") if len(missing) else numbers.astype(bool)
    return numbers.astype(int) if kind == "integer" and not len(missing) else numbers


def _scalars(packed: Packed) -> list[Any]:
    """R writes whole numbers as doubles. Here they become ints, which serve wherever floats do."""

    def plain(value: Any) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp):
            return value.date()
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value

    return list(map(plain, pd.Series(_column(packed)).tolist()))


def to_r(value: Any) -> Packed:
    if value is None:
        return {"kind": "null"}
    if _is_scalar(value):
        return _vector(pd.Series([os.fspath(value) if isinstance(value, os.PathLike) else value]))
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, pd.Series):
        return _vector(value) | {"names": list(map(str, value.index))}
    if isinstance(value, np.ndarray):
        return _vector(pd.Series(value.ravel(order="F"))) | ({"shape": value.shape} if value.ndim > 1 else {})
    if type(value).__module__.startswith("xarray.") and hasattr(value, "to_dataframe"):
        marks = {"converged": bool(value.attrs["converged"])} if "converged" in value.attrs else {}
        return _frame(value.to_dataframe().reset_index().assign(**marks))
    if isinstance(value, dict):
        return {"kind": "list", "items": list(map(to_r, value.values())), "names": list(map(str, value))}
    if isinstance(value, list | tuple):
        if value and all(map(_is_scalar, value)) and len({isinstance(one, str) for one in value}) == 1:
            return _vector(pd.Series(value))
        return {"kind": "list", "items": list(map(to_r, value))}
    return {"kind": "object", "held": Held(value), "class": type(value).__name__, "callable": callable(value)}


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str | int | float | np.generic | datetime.date | os.PathLike)


def _frame(table: pd.DataFrame) -> Packed:
    """An index with a name becomes a column, and any other the names of the rows."""
    if any(table.index.names) or table.index.nlevels > 1:
        table = table.reset_index(allow_duplicates=True)
    is_own = table.index.is_unique and not table.index.equals(pd.RangeIndex(len(table)))
    return {
        "kind": "frame",
        "names": list(map(str, table.columns)),
        "items": [_vector(table.iloc[:, place]) for place in range(table.shape[1])],
        "rows": _vector(pd.Series(table.index if is_own else np.arange(1, len(table) + 1))),
    }


def _vector(column: pd.Series) -> Packed:
    missing = column.isna().to_numpy()
    packed: Packed = {"missing": (np.flatnonzero(missing) + 1).tolist()}
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = {"levels": list(map(str, column.cat.categories)), "ordered": bool(column.cat.ordered)}
        return packed | levels | {"kind": "factor", "values": (column.cat.codes.to_numpy(int) + 1).tolist()}
    holds = pd.api.types.infer_dtype(column, skipna=True)
    if holds in ("date", "datetime", "datetime64"):
        times = pd.to_datetime(column).dt.tz_localize(None)
        days = ((times - pd.Timestamp(0)) / pd.Timedelta(days=1)).fillna(0.0)
        if (days % 1 == 0).all():
            return packed | {"kind": "date", "values": days.tolist()}
    # A double would merge neighbouring ids of that length.
    too_long = holds == "integer" and (column.dropna().abs() > 2**53).any()
    if too_long or holds not in ("boolean", "integer", "floating", "mixed-integer-float"):
        return packed | {"kind": "text", "values": list(map(str, column.tolist()))}
    numbers = np.where(missing, 0.0, column.to_numpy(float, na_value=0.0))
    is_integer = holds == "integer" and np.abs(numbers).max(initial=0) <= _LARGEST_INTEGER
    kind = "logical" if holds == "boolean" else "integer" if is_integer else "double"
    return packed | {"kind": kind, "values": numbers.tolist()}
