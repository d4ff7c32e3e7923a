"""Labelled arrays, and their NetCDF files.

The commands never import xarray: with the libraries that it looks for, that takes longer than a small fit.
"""

import io
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vastpy.output import PathLike, atomic_path

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: dict[str, Any] = field(default_factory=dict)

    def with_attributes(self, attributes: dict[str, Any]) -> "Variable":
        return replace(self, attributes=self.attributes | attributes)


@dataclass(frozen=True)
class Arrays:
    """What an xarray Dataset holds."""

    variables: dict[str, Variable]
    coordinates: dict[str, Variable]
    attributes: dict[str, Any] = field(default_factory=dict)

    def with_attributes(self, **attributes: Any) -> "Arrays":
        return replace(self, attributes=self.attributes | attributes)

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        variables, coordinates = (
            {name: (one.dimensions, one.values, one.attributes) for name, one in part.items()}
            for part in (self.variables, self.coordinates)
        )
        return xr.Dataset(variables, coordinates, self.attributes)


def write_netcdf(arrays: Arrays | dict[str, Arrays], path: PathLike) -> None:
    """Several sets of arrays become groups, by name."""
    import h5netcdf

    # Built in memory, because HDF5 turns a full disk into errors that do not say so.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        if isinstance(arrays, Arrays):
            _fill(file, arrays)
        else:
            for name, group in arrays.items():
                _fill(file.create_group(name), group)
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def _fill(file: Any, arrays: Arrays) -> None:
    every = [*arrays.variables.values(), *arrays.coordinates.values()]
    file.dimensions = {
        n: size for one in every for n, size in zip(one.dimensions, one.values.shape, strict=True)
    }
    file.attrs.update(arrays.attributes)
    for name, one in arrays.variables.items():
        is_real = one.values.dtype.kind == "f"
        # Seven digits are plenty for a map, and halve the file.
        values = one.values.astype(np.float32) if is_real and _fits_float32(one.values) else one.values
        labels = [
            key
            for key, label in arrays.coordinates.items()
            if label.dimensions != (key,) and set(label.dimensions) <= set(one.dimensions)
        ]
        named = {"coordinates": " ".join(sorted(labels))} if labels else {}
        _put(
            file, name, Variable(one.dimensions, values, one.attributes | named), np.nan if is_real else None
        )
    for name, one in arrays.coordinates.items():
        # Under CF, a fill value would say that some coordinates may be missing.
        _put(file, name, one, None)


def _put(file: Any, name: str, variable: Variable, missing: float | None) -> None:
    import h5py

    values, kind = variable.values, variable.values.dtype
    if kind.kind == "b":
        # NetCDF has no such type. This is how xarray keeps it.
        values, kind, variable = (
            values.astype(np.int8),
            np.dtype(np.int8),
            variable.with_attributes({"dtype": "bool"}),
        )
    elif kind.kind not in "iuf":
        values, kind = np.vectorize(str, otypes=[object])(values), h5py.string_dtype()
    stored = file.create_variable(name, variable.dimensions, kind, data=values, fillvalue=missing)
    stored.attrs.update(variable.attributes)


def _fits_float32(values: np.ndarray) -> bool:
    largest = np.max(np.abs(values), where=np.isfinite(values), initial=0.0)
    return bool(largest == 0 or 1e-20 < largest < 1e38)
