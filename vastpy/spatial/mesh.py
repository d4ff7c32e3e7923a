"""A triangle mesh in km, and finding the triangle that holds a point."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from vastpy.errors import InputError
from vastpy.spatial._locate import TriangleIndex
from vastpy.spatial._mesh_checks import checked_arrays
from vastpy.spatial._plane import as_points, signed_areas

if TYPE_CHECKING:
    import pandas as pd

    from vastpy.output import PathLike

__all__ = ["Mesh", "read_mesh"]


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """`vertices` (n, 2) in km and `triangles` (m, 3) of zero-based vertex numbers.

    Both are checked and kept as read-only copies in the order given. A triangle may run either way round.
    """

    vertices: np.ndarray
    triangles: np.ndarray

    def __post_init__(self) -> None:
        vertices, triangles = checked_arrays(self.vertices, self.triangles)
        vertices.flags.writeable = triangles.flags.writeable = False
        object.__setattr__(self, "vertices", vertices)
        object.__setattr__(self, "triangles", triangles)

    def __repr__(self) -> str:
        return f"Mesh({len(self.vertices):,} vertices, {len(self.triangles):,} triangles)"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mesh)
            and np.array_equal(self.vertices, other.vertices)
            and np.array_equal(self.triangles, other.triangles)
        )

    def __hash__(self) -> int:
        return hash(self.triangles.tobytes())

    @property
    def areas(self) -> np.ndarray:
        """The area of each triangle in km²."""
        return np.abs(signed_areas(self.vertices[self.triangles]))

    def locate(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each point's triangle (k,), and the barycentric weights (k, 3) of that triangle's corners.

        A point on an edge is inside. A point outside the mesh, or with a missing coordinate, gets
        triangle -1 and NaN weights, so that it cannot pass for a field value of zero.
        """
        return self._index.locate(as_points(points, "The points to locate", finite=False))

    @cached_property
    def _index(self) -> TriangleIndex:
        return TriangleIndex(self.vertices[self.triangles])


def read_mesh(vertices: "PathLike | pd.DataFrame", triangles: "PathLike | pd.DataFrame") -> Mesh:
    """A mesh from two tables with headers: x and y in km, and three zero-based vertex numbers a row."""
    from vastpy.data.columns import source_name

    vertex_table, triangle_table = _read(vertices), _read(triangles)
    coordinates = _numbers(vertex_table, _vertex_columns(vertex_table))
    corners = _numbers(triangle_table, _triangle_columns(triangle_table))
    try:
        return Mesh(coordinates, corners)
    except InputError as error:
        raise InputError(f"{source_name(vertex_table)} and {source_name(triangle_table)}: {error}") from None


def _vertex_columns(table: "pd.DataFrame") -> list[str]:
    from vastpy.data.columns import find_column, has_column, source_name

    if has_column(table, "x") and has_column(table, "y"):
        return [find_column(table, "x"), find_column(table, "y")]
    names = _value_columns(table)
    if any(str(name).casefold().startswith(("lon", "lat")) for name in names):
        raise InputError(
            f"{source_name(table)} holds longitudes and latitudes, but a mesh is in km. "
            "Project the vertices as the samples are projected, and name the columns x and y."
        )
    # fmesher and INLA keep a third coordinate, which is zero on a plane.
    if len(names) == 2 or (len(names) == 3 and (table[names[2]] == 0).all()):
        return names[:2]
    raise InputError(f"{source_name(table)} needs the columns x and y, in km. It has {list(table.columns)}.")


def _triangle_columns(table: "pd.DataFrame") -> list[str]:
    from vastpy.data.columns import find_column, has_column, source_name

    # A fourth corner would make them quadrilaterals.
    if all(has_column(table, name) for name in "abc") and not has_column(table, "d"):
        return [find_column(table, name) for name in "abc"]
    names = _value_columns(table)
    if len(names) != 3:
        raise InputError(
            f"{source_name(table)} needs three columns, the zero-based vertex numbers of each triangle. "
            f"It has {list(table.columns)}."
        )
    return names


def _read(source: "PathLike | pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    from vastpy.data.columns import source_name
    from vastpy.data.tables.reading import read_table

    table = read_table(source)
    # A first triangle taken for a header would leave a hole that no later check could see.
    if not isinstance(source, pd.DataFrame) and all(_is_number(str(name)) for name in table.columns):
        raise InputError(
            f"{source_name(table)} starts with numbers, not column names. "
            "Its first line must be x,y for vertices, or a,b,c for triangles."
        )
    return table


def _value_columns(table: "pd.DataFrame") -> list[str]:
    """The columns, less the row numbers that R and pandas write first."""
    names = list(table.columns)
    counts_rows = any(table[names[0]].tolist() == list(range(start, start + len(table))) for start in (0, 1))
    unnamed = str(names[0]).casefold().startswith(("unnamed", "column", "id", "index")) or not names[0]
    return names[1:] if counts_rows and unnamed and len(names) > 2 else names


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _numbers(table: "pd.DataFrame", names: list[str]) -> np.ndarray:
    from vastpy.data.columns import numbers, refuse_rows

    columns = [numbers(table, name) for name in names]
    for name, values in zip(names, columns, strict=True):
        refuse_rows(table, name, np.isnan(values), "has missing values", "Export the mesh again.")
    return np.column_stack(columns)
