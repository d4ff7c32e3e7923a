"""The mesh and the grid, as the user describes them."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError
from vastpy.model.spec.values import TABLE, as_names, require
from vastpy.output import PathLike


@dataclass(frozen=True, kw_only=True, eq=False)
class Mesh:
    """The triangulation that carries the fields: made from `knots`, or imported.

    `vertices` (x and y in km) and `triangles` (zero-based) are tables or arrays. `barrier` stops
    correlation at land: True for the built-in coast, or the path of a file of polygons.
    """

    knots: int | None = None
    vertices: TableSource | np.ndarray | None = field(default=None, repr=False)
    triangles: TableSource | np.ndarray | None = field(default=None, repr=False)
    anisotropy: bool = True
    barrier: bool | PathLike = False
    margin: float | None = None
    max_edge: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        require(self, "knots", (numbers.Integral, type(None)), "a whole number")
        require(self, "seed", numbers.Integral, "a whole number")
        require(self, "anisotropy", bool, "true or false")
        require(self, "barrier", (bool, str, os.PathLike), "true, false or a file of land polygons")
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
    """The cells that indices sum over: a table, a GeoJSON file or a shapefile.

    A table has one row per cell, or per cell and time where covariates change. With no `data`, the
    grid covers the footprint of the samples, in cells of `cell_km`. `covariates` is a table of
    measurements at points, such as the hauls, which are carried to the cells year by year.
    `area` and `stratum` name columns; by default they are `area_km2`, `stratum` or VAST's names for them.
    `carry` names columns of `covariates` that no formula uses, for `Fit.derive`.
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
