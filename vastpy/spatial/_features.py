"""Reading GeoJSON files and shapefiles, and moving their shapes between degrees and km."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vastpy.errors import InputError, listed
from vastpy.spatial._shapefile import read_shapefile
from vastpy.spatial.projection import Projection

if TYPE_CHECKING:
    from vastpy.output import PathLike

SUFFIXES = (".geojson", ".json", ".shp")
# Edges are straight in the file's own coordinates, so they are cut this short before they are projected.
_STEP_DEGREES = 0.05
_STEP_KM = 5.0


@dataclass(frozen=True, eq=False)
class Features:
    """A file's shapes and their attributes.

    With a `projection` the shapes are in its km. Without one they are as the file has them, and
    `geographic` says whether the file states that those are degrees.
    """

    source: str
    shapes: np.ndarray
    attributes: dict[str, Any]
    projection: Projection | None = None
    geographic: bool = False

    @property
    def within_degrees(self) -> bool:
        import shapely

        return bool((np.abs(shapely.total_bounds(self.shapes)) <= [360, 90.001, 360, 90.001]).all())

    def lon_lat(self) -> tuple[np.ndarray, np.ndarray]:
        """Of every vertex."""
        import shapely

        xy = shapely.get_coordinates(self.shapes)
        if self.projection is not None:
            return self.projection.inverse(xy)
        self._require_degrees()
        return (xy[:, 0] + 180) % 360 - 180, xy[:, 1]

    def polygons_in_km(self, projection: Projection, window: Any = None) -> np.ndarray:
        """The polygons in a projection's km. Those in degrees are first cut to `window`, if one is given."""
        import shapely

        if (own := self.projection) is not None:
            dense = shapely.segmentize(self.shapes, _STEP_KM)
            return repaired(shapely.transform(dense, lambda xy: projection.forward(*own.inverse(xy))))
        self._require_degrees()
        shapes = np.array([_unwrapped(shape) for shape in self.shapes], dtype=object)
        return projected(
            shapes if window is None else repaired(shapely.intersection(shapes, window)), projection
        )

    def _require_degrees(self) -> None:
        if not self.within_degrees:
            raise InputError(
                f"{self.source} has coordinates that are not longitudes and latitudes, and does not say what "
                "they are. Check that longitude comes first; for a shapefile, keep its .prj file beside it. "
                "If it has one, that was not understood: export the file again."
            )


def read_features(path: "PathLike") -> Features:
    import shapely

    file = Path(path)
    if file.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{file} is not a GeoJSON file or a shapefile. Its name must end in {listed(SUFFIXES)}."
        )
    if not file.is_file():
        raise InputError(f"There is no file {file}. Check the path.")
    shapes, attributes, crs = read_shapefile(file) if file.suffix.lower() == ".shp" else _read_geojson(file)
    if len(shapes) == 0:
        raise InputError(f"{file} holds no shapes. Export it again with the features selected.")
    blank = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if blank.any():
        raise InputError(f"{file}: features {listed(np.flatnonzero(blank) + 1)} have no shape. Remove them.")
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{file} has missing or infinite coordinates. Export it again.")
    shapes = shapely.force_2d(shapes)
    if crs is None:
        return Features(str(file), shapes, attributes)

    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{file} names a crs that is not known: {crs!r}. Export it in WGS 84.") from None
    if not system.is_projected:
        return Features(str(file), shapes, attributes, geographic=system.is_geographic)
    km = system.axis_info[0].unit_conversion_factor / 1000
    return Features(str(file), shapely.transform(shapes, lambda xy: xy * km), attributes, Projection(crs))


def require_polygons(features: Features) -> None:
    import shapely

    flat = shapely.get_dimensions(features.shapes) < 2
    if flat.any():
        raise InputError(
            f"{features.source}: features {listed(np.flatnonzero(flat) + 1)} are points or lines, which "
            "enclose no area. Remove them, or convert them to polygons."
        )


def projected(shapes: np.ndarray, projection: Projection) -> np.ndarray:
    """Polygons in degrees as polygons in km. Rounding to a mm makes the two sides of 180° meet exactly."""
    import shapely

    dense = shapely.segmentize(shapes, _STEP_DEGREES)

    def to_km(xy: np.ndarray) -> np.ndarray:
        lon = np.where(np.abs(xy[:, 0]) > 360, xy[:, 0] % 360, xy[:, 0])
        return np.round(projection.forward(lon, xy[:, 1].clip(-90, 90)), 6)

    return repaired(shapely.transform(dense, to_km))


def repaired(shapes: np.ndarray) -> np.ndarray:
    """Valid polygons: crossed edges are undone, and stray lines and points dropped."""
    import shapely

    shapes = np.array(shapes, dtype=object)
    kinds = shapely.get_type_id(shapes)
    polygonal = np.isin(kinds, [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON])
    for place in np.flatnonzero(~polygonal | ~shapely.is_valid(shapes)):
        valid = shapely.make_valid(shapes[place], method="structure", keep_collapsed=False)
        shapes[place] = shapely.union_all(polygon_parts(valid)) if not valid.is_empty else shapely.Polygon()
    return shapes


def polygon_parts(shape: Any) -> np.ndarray:
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]


def _unwrapped(shape: Any) -> Any:
    """The shape with each edge that jumps from 179° to -179° taken the short way round."""
    import shapely

    def short_way(ring: Any, near: float | None = None) -> np.ndarray:
        xy = shapely.get_coordinates(ring)
        lon = np.unwrap(xy[:, 0], period=360)
        # A ring round a pole, or a band round the world, does mean the long way.
        if abs(lon[0] - lon[-1]) < 1 and np.ptp(lon) > 0:
            xy[:-1, 0] = lon[:-1]
        if near is not None:
            xy[:-1, 0] += 360 * np.round((near - xy[:-1, 0].mean()) / 360)
        return xy[:-1]

    polygons = list(polygon_parts(shape))
    for place, part in enumerate(polygons):
        if part.bounds[2] - part.bounds[0] > 180:
            shell = short_way(part.exterior)
            middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
            polygons[place] = shapely.Polygon(shell, [short_way(hole, middle) for hole in part.interiors])
    return repaired(np.array([shapely.MultiPolygon(polygons)]))[0]


def _read_geojson(file: Path) -> tuple[np.ndarray, dict[str, Any], str | None]:
    import shapely

    try:
        raw = file.read_bytes()
        try:
            content = json.loads(raw)
        except UnicodeDecodeError:
            content = json.loads(raw.decode("cp1252"))
        if content["type"] == "FeatureCollection":
            features = content["features"]
        else:
            features = [content if content["type"] == "Feature" else {"geometry": content}]
        shapes = [shapely.geometry.shape(f["geometry"]) if f["geometry"] else None for f in features]
        rows = [dict(feature.get("properties") or {}) for feature in features]
        crs = str(content["crs"]["properties"]["name"]) if content.get("crs") else None
    except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{file} could not be read as GeoJSON ({error}). Export it again.") from None
    names = dict.fromkeys(name for row in rows for name in row)
    attributes = {
        name: [str(row[name]) if isinstance(row.get(name), list | dict) else row.get(name) for row in rows]
        for name in names
    }
    return np.array(shapes, dtype=object), attributes, crs
