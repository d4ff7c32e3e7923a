"""Reading time and place from a table, and finding each place in the domain."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import has_column, lon_lat, numbers, refuse_rows, source_name, whole_numbers
from vastpy.data.tables.values import fold
from vastpy.errors import InputError
from vastpy.model.domains.graph import Graph
from vastpy.model.inputs.calendar import PERIOD, Calendar
from vastpy.spatial.grids import recognised_column
from vastpy.spatial.mesh import Mesh
from vastpy.spatial.projection import Projection

HALF_THE_EQUATOR_KM = 20_000


@dataclass(frozen=True)
class Located:
    """Points in the mesh: their triangles, and the weights of each triangle's corners.

    An area or a reach is an element with one corner.
    """

    triangle: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Places:
    """The columns of time and place that all of a model's tables share. A plain series has only time."""

    time: str
    east: str
    north: str
    in_degrees: bool
    crs: str | None
    calendar: Calendar | None = None  # where `time` is worked out from dates or seasons
    graph: Graph | None = None  # where rows name an area or a reach, and `east` and `north` are empty
    crs_given: bool = False  # and not chosen, so that a table in km can be taken to be in it

    @property
    def columns(self) -> list[str]:
        """Those that say where a row is."""
        return [self.graph.column] if self.graph else list(filter(None, [self.east, self.north]))

    @property
    def positioned(self) -> bool:
        """Whether `xy` gives km. Otherwise it gives a diagram, or zeros, which no result may report."""
        return self.graph.positioned if self.graph else bool(self.east)

    def require_some(self, purpose: str, otherwise: str = "") -> None:
        if not self.columns:
            raise InputError(
                f"{purpose} needs to know where the rows are, and the model has no columns of place. "
                f"Name them as x and y, or lon and lat{otherwise}."
            )

    def where(self, frame: pd.DataFrame, xy: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of a result that say where each of these rows is."""
        named = {"place": self.graph.names[self.graph.find(frame)]} if self.graph else {}
        return named | ({"x": xy[:, 0], "y": xy[:, 1]} if self.positioned else {})

    @property
    def projection(self) -> Projection | None:
        return Projection(self.crs) if self.crs else None

    def dated(self, frame: pd.DataFrame, used: Iterable[str] = ()) -> pd.DataFrame:
        """A user's table with the column `time`, and any others that follow from it."""
        return self.calendar.dated(frame, used) if self.calendar else frame

    def placed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table of cells or points with the model's columns of place, if it has degrees or km by others."""
        if not self.east or (has_column(frame, self.east) and has_column(frame, self.north)):
            return frame
        lon, lat = recognised_column(frame, "lon", None), recognised_column(frame, "lat", None)
        if lon and lat:
            return self.from_degrees(frame, lon, lat)
        if self.in_degrees and has_column(frame, "x") and has_column(frame, "y"):
            return self._from_km(frame)
        return frame

    def from_degrees(self, frame: pd.DataFrame, lon: str, lat: str) -> pd.DataFrame:
        if self.projection is None:
            raise InputError(
                f"{source_name(frame)} has {lon!r} and {lat!r}, but the samples have {self.east!r} and "
                f"{self.north!r} in km. Give their crs, or give this table those columns."
            )
        east, north = lon_lat(frame, lon, lat)
        east, north = present(frame, lon, east), present(frame, lat, north)
        if not self.in_degrees:
            east, north = self.projection.forward(east, north).T
        return frame.assign(**{self.east: east, self.north: north})

    def _from_km(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not (self.crs_given and self.projection):
            raise InputError(
                f"{source_name(frame)} has x and y, but the samples have {self.east!r} and {self.north!r} in "
                'degrees. Give the model the crs of x and y, such as "EPSG:32609" for UTM zone 9 N, or give '
                f"this table {self.east!r} and {self.north!r}."
            )
        xy = np.column_stack([present(frame, axis, numbers(frame, axis)) for axis in "xy"])
        lon, lat = self.projection.inverse(xy)
        off_the_earth = np.isnan(lon) | (np.abs(xy[:, 1]) > HALF_THE_EQUATOR_KM)
        remedy = "Give x and y in km, not metres, and check the crs"
        refuse_rows(frame, "y", off_the_earth, f"places that are not on the Earth in {self.crs!r}", remedy)
        return frame.assign(**{self.east: lon, self.north: lat})

    def columns_at(self, time: int) -> dict[str, Any]:
        """Those that a time step decides."""
        return self.calendar.columns_at(time) if self.calendar else {self.time: time}

    @property
    def has_periods(self) -> bool:
        """Whether steps are shorter than a year, so that their numbers need names."""
        return PERIOD in self.columns_at(1) and self.calendar is not None

    def period(self, time: int) -> str:
        return str(self.columns_at(int(time))[PERIOD] if self.has_periods else time)

    def is_time(self, column: str) -> bool:
        """Whether the column goes on from year to year, as a season does not."""
        names = [self.time]
        if self.calendar and self.has_periods:
            names += [PERIOD, self.calendar.column if self.calendar.season else "year"]
        return fold(column) in map(fold, names)

    def times(self, frame: pd.DataFrame) -> np.ndarray:
        return present(frame, self.time, whole_numbers(frame, self.time)).astype(int)

    def coordinates(self, frame: pd.DataFrame) -> np.ndarray:
        """As the table has them: degrees, or km."""
        if self.in_degrees:
            east, north = lon_lat(frame, self.east, self.north)
        else:
            east, north = numbers(frame, self.east), numbers(frame, self.north)
        return np.column_stack([present(frame, self.east, east), present(frame, self.north, north)])

    def xy(self, frame: pd.DataFrame) -> np.ndarray:
        if self.graph:
            return np.asarray(self.graph.points[self.graph.find(frame)])
        if not self.east:
            return np.zeros((len(frame), 2))
        coordinates, projection = self.coordinates(frame), self.projection
        return projection.forward(*coordinates.T) if self.in_degrees and projection else coordinates

    def locate(self, mesh: Mesh | None, frame: pd.DataFrame, xy: np.ndarray) -> Located:
        if self.graph:
            return Located(self.graph.find(frame), np.ones((len(xy), 1)))
        if mesh is None:
            return Located(np.zeros(len(xy), dtype=int), np.ones((len(xy), 1)))
        triangle, weights = mesh.locate(xy)
        if (triangle < 0).any():
            low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
            refuse_rows(
                frame,
                self.east,
                triangle < 0,
                "points outside the mesh",
                f"The mesh spans x {low[0]:,.0f} to {high[0]:,.0f} and y {low[1]:,.0f} to {high[1]:,.0f} km. "
                f"Check that {self.east!r} and {self.north!r} are not swapped and have the mesh's units and "
                "projection, or use a mesh that covers them",
            )
        return Located(triangle, weights)


def present(frame: pd.DataFrame, column: str, values: np.ndarray) -> np.ndarray:
    refuse_rows(frame, column, pd.isna(values), "missing values", "Fill them in, or remove the rows")
    return values


def with_periods(result: pd.DataFrame, places: Places) -> pd.DataFrame:
    """A table of results, with each `time` named where it is shorter than a year."""
    if places.has_periods and "time" in result:
        result, names = result.copy(), {time: places.period(time) for time in result["time"].unique()}
        result.insert(result.columns.get_loc("time") + 1, PERIOD, result["time"].map(names))
    return result
