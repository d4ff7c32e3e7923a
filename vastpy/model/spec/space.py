"""The mesh, areas or stream network, and the grid, as the user describes them."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError
from vastpy.model.spec.values import TABLE, as_names, as_whole, require
from vastpy.output import PathLike


@dataclass(frozen=True, kw_only=True, eq=False)
class Mesh:
    """The triangulation that carries the fields: made from `knots`, or imported.

    Args:
        knots: The number of k-means centres of the samples to build the mesh on.
        vertices: To import a mesh, a table or array of x and y in km.
        triangles: With `vertices`, a table or array of three zero-based vertex numbers a row.
        anisotropy: Estimate a direction in which correlation reaches further.
        barrier: Stop correlation at land: True for the built-in coast, the path of a file of polygons, or an
            array with the share of land in each triangle.
        margin: With `knots`, the least distance in km from the data to the boundary. By default, 15% of the
            region's size.
        max_edge: With `knots`, the longest edge in km among the data.
        seed: With `knots`, seeds k-means.
    """

    knots: int | None = None
    vertices: TableSource | np.ndarray | None = field(default=None, repr=False)
    triangles: TableSource | np.ndarray | None = field(default=None, repr=False)
    anisotropy: bool = True
    barrier: bool | PathLike | np.ndarray = False
    margin: float | None = None
    max_edge: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        as_whole(self, "knots", "seed")
        require(self, "knots", (numbers.Integral, type(None)), "a whole number")
        require(self, "seed", numbers.Integral, "a whole number")
        require(self, "anisotropy", bool, "true or false")
        require(
            self, "barrier", (bool, str, os.PathLike, np.ndarray), "true, false or a file of land polygons"
        )
        for key in ("margin", "max_edge"):
            require(self, key, (numbers.Real, type(None)), "a distance in km")
        for key in ("vertices", "triangles"):
            require(self, key, (*TABLE, np.ndarray, type(None)), "a table or a file's path")
        imported = [self.vertices is not None, self.triangles is not None]
        if imported != [self.knots is None] * 2:
            raise InputError("A mesh needs either knots, or both vertices and triangles.")
        if self.knots is None and (self.margin, self.max_edge) != (None, None):
            raise InputError(
                "margin and max_edge shape a mesh made from knots. Remove them from an imported one."
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Grid:
    """The cells that indices sum over.

    Args:
        data: A table with a row for each cell, or for each cell and time where covariates change; or a
            GeoJSON file or shapefile. By default, the footprint of the samples. On areas or a network, a
            table names each row's area or reach in place of coordinates.
        area: The column of areas in km². By default, "area_km2" or VAST's name for it.
        stratum: The column by which the index is divided. By default, "stratum" or VAST's name for it.
        covariates: A table of measurements at points, such as the hauls. Numeric covariates that the grid
            lacks are interpolated from it to the cells, year by year.
        cell_km: The side of a cell, for polygons or the footprint. By default, it follows the region's size.
        carry: Columns of `covariates` to interpolate although no formula uses them, for `Fit.derive`.
    """

    data: TableSource | None = field(default=None, repr=False)
    area: str | None = None
    stratum: str | None = None
    covariates: TableSource | None = field(default=None, repr=False)
    cell_km: float | None = None
    carry: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        for key in ("data", "covariates"):
            require(self, key, (*TABLE, type(None)), "a data frame or a file's path")
        for key in ("area", "stratum"):
            require(self, key, (str, type(None)), "a column's name")
            if self.data is None and getattr(self, key):
                raise InputError(
                    f"{key} names a column, but the grid has no file or data. Give the grid's table."
                )
        require(self, "cell_km", (numbers.Real, type(None)), "a distance in km")
        as_names(self, "carry")
        if self.carry and self.covariates is None:
            raise InputError("carry names columns of the grid's covariates. Give that table, or remove it.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Areas:
    """Fields with one value for each area, in place of a mesh. Rows then need no coordinates.

    Args:
        column: The column of every table that names each row's area.
        neighbours: A table with a row for each pair of neighbours, in which an island has its second cell
            empty; or a GeoJSON file or shapefile of polygons, which are neighbours if they share a border.
        name: The polygons' attribute that names them, if it is not called as `column` is.
        stratum: The polygons' attribute by which the index is divided, or `column` for an index of each area.
    """

    column: str
    neighbours: TableSource = field(repr=False)
    name: str | None = None
    stratum: str | None = None

    def __post_init__(self) -> None:
        require(self, "column", str, "a column's name")
        require(self, "neighbours", TABLE, "a data frame of pairs, or the path of a table or of polygons")
        for key in ("name", "stratum"):
            require(self, key, (str, type(None)), "a column's name")


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """Fields with one value for each reach of a stream network, in place of a mesh.

    Args:
        column: The column of every table that names each row's reach.
        data: A table with a row for each reach. The other arguments name its columns.
        name: The reach's name. By default, the column that is called as `column` is.
        downstream: The next reach downstream, which is empty at an outlet. By default, "downstream".
        distance: The distance along the water to that reach, in any one unit. By default, "distance",
            "distance_km" or "distance_m".
        length: The reach's size, which weights it in the index. By default, "length", "length_km" or
            "length_m". With none, every reach counts once.
        stratum: What the index is divided by. By default, "stratum".
    """

    column: str
    data: TableSource = field(repr=False)
    name: str | None = None
    downstream: str | None = None
    distance: str | None = None
    length: str | None = None
    stratum: str | None = None

    def __post_init__(self) -> None:
        require(self, "column", str, "a column's name")
        require(self, "data", TABLE, "a data frame or a file's path")
        for key in ("name", "downstream", "distance", "length", "stratum"):
            require(self, key, (str, type(None)), "a column's name")
