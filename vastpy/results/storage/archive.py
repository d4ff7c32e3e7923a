"""The container of a saved fit: a zip file of one JSON manifest and plain NumPy arrays.

Members are read by name into memory and never extracted, and no array may hold Python objects.
"""

import io
import json
import math
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import source_name
from vastpy.output import plain

_MANIFEST = "fit.json"


class Archive:
    """Each `put_` method returns what the manifest needs to find the thing again. None stays None."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file = file

    def _put(self, name: str, content: bytes) -> str:
        # A fixed date makes the same fit the same bytes.
        self._file.writestr(zipfile.ZipInfo(name, (1980, 1, 1, 0, 0, 0)), content, zipfile.ZIP_DEFLATED, 1)
        return name

    def put_manifest(self, manifest: dict[str, Any]) -> None:
        self._put(_MANIFEST, json.dumps(plain(manifest), indent=1, allow_nan=False).encode())

    def manifest(self) -> Any:
        return json.loads(self._file.read(_MANIFEST))

    def put_array(self, array: np.ndarray | None) -> str | None:
        if array is None:
            return None
        buffer = io.BytesIO()
        np.lib.format.write_array(buffer, np.ascontiguousarray(array), version=(1, 0), allow_pickle=False)
        return self._put(f"{len(self._file.filelist)}.npy", buffer.getvalue())

    def array(self, name: str | None) -> Any:
        if name is None:
            return None
        content = self._file.read(name)
        buffer = io.BytesIO(content)
        np.lib.format.read_magic(buffer)
        shape, _, kind = np.lib.format.read_array_header_1_0(buffer)
        if kind.kind not in "biuf" or math.prod(shape) * kind.itemsize != len(content) - buffer.tell():
            raise ValueError(f"{name} is not a plain array of numbers")
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)

    def put_column(self, values: Any) -> dict[str, Any] | None:
        """Numbers as they are; anything else as labels, and each row's place among them (-1 if missing)."""
        if values is None:
            return None
        column = pd.Series(values)
        if pd.api.types.is_numeric_dtype(column) and (array := column.to_numpy()).dtype.kind in "biuf":
            return {"kind": "numbers", "values": self.put_array(array)}
        factor = isinstance(column.dtype, pd.CategoricalDtype)
        codes, distinct = (column.cat.codes, column.cat.categories) if factor else pd.factorize(column)
        return {
            "kind": "factor" if factor else "text",
            "labels": [x if factor and isinstance(x, int | float) else str(x) for x in distinct],
            "values": self.put_array(np.asarray(codes, dtype=np.int32)),
        }

    def column(self, entry: dict[str, Any] | None) -> Any:
        if entry is None:
            return None
        values = self.array(entry["values"])
        if entry["kind"] == "numbers":
            return values
        if entry["kind"] == "factor":
            return pd.Categorical.from_codes(values, entry["labels"])
        return np.array([*map(str, entry["labels"]), None], dtype=object)[values]

    def put_table(self, table: pd.DataFrame | None) -> dict[str, Any] | None:
        if table is None:
            return None
        return {
            "source": source_name(table),
            "rows": self.put_column(table.index.to_flat_index()),
            "columns": {name: self.put_column(table[name]) for name in table.columns},
        }

    def table(self, entry: dict[str, Any] | None) -> Any:
        if entry is None:
            return None
        columns = {name: self.column(column) for name, column in entry["columns"].items()}
        table = pd.DataFrame(columns, index=self.column(entry["rows"]))
        table.attrs = {"source": str(entry["source"])}
        return table
