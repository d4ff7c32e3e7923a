"""Reading a shapefile with the files that lie beside it."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from vastpy.errors import InputError
from vastpy.notes import warn
from vastpy.spatial._dbase import read_dbase
from vastpy.spatial._prj import read_prj

_START = (9994).to_bytes(4, "big")
# The format's numbers for kinds of shape: plain, with heights and with measures, which follow x and y.
_NULL, _POINTS, _MULTIPOINTS, _LINES, _POLYGONS = 0, (1, 11, 21), (8, 18, 28), (3, 13, 23), (5, 15, 25)
_PATCHES, _FIRST_RING = 31, 2  # a patch's first two kinds of part are made of triangles


def read_shapefile(file: Path) -> tuple[np.ndarray, dict[str, Any], str | None]:
    """The shapes, their attributes by name, and the crs if the file states one."""
    import shapely

    content = file.read_bytes()
    if not content.startswith(_START):
        raise InputError(f"{file} is not a shapefile, despite its name. Export it again.")
    try:
        # Through the index, since editing can leave dead shapes in the file.
        offsets, table = _offsets(_beside(file, ".shx")), _beside(file, ".dbf")
        deleted, columns = read_dbase(table, _beside(file, ".cpg")) if table else ([False] * len(offsets), {})
        kept = [row for row in range(len(offsets)) if row >= len(deleted) or not deleted[row]]
        shapes = [_geometry(content, offsets[row]) for row in kept]
    except (shapely.errors.ShapelyError, struct.error, ValueError, LookupError) as error:
        raise InputError(
            f"{file} could not be read ({error}). Keep its .shx, .dbf and .prj files beside it."
        ) from None
    if columns and len(deleted) != len(offsets):
        warn(
            "shapes_and_rows_differ",
            f"{file} has {len(offsets):,} shapes, and its .dbf file has {len(deleted):,} rows. They are "
            "paired in order, so strata and other attributes may belong to other shapes.",
            "Check them on a map, or export the file again.",
            str(file),
        )
    attributes = {
        name: [cells[row] if row < len(cells) else None for row in kept] for name, cells in columns.items()
    }
    return np.array(shapes, dtype=object), attributes, read_prj(_beside(file, ".prj"))


def _beside(file: Path, suffix: str) -> bytes:
    paths = (file.resolve().with_suffix(one) for one in (suffix, suffix.upper()))
    return next((path.read_bytes() for path in paths if path.is_file()), b"")


def _offsets(index: bytes) -> list[int]:
    """After a header of 100 bytes, the index has each shape's offset and length. All count pairs of bytes."""
    if len(index) < 100 or len(index) < (length := 2 * struct.unpack_from(">i", index, 24)[0]):
        raise ValueError("its index is missing or cut short")
    return [2 * struct.unpack_from(">I", index, place)[0] for place in range(100, length - 7, 8)]


def _geometry(content: bytes, offset: int) -> Any:
    """A record has its number, length and kind. But for a point, a box and the counts come next."""
    import shapely

    def array(dtype: str, count: int, start: int) -> np.ndarray:
        if not 0 <= count * np.dtype(dtype).itemsize <= len(content) - offset - start:
            raise ValueError("it is cut short")
        return np.frombuffer(content, dtype, count, offset + start)

    def integers(count: int, start: int) -> list[int]:
        return list(map(int, array("<i4", count, start)))

    [kind] = integers(1, 8)
    if kind == _NULL:
        return None
    if kind in _POINTS:
        return shapely.points(array("<f8", 2, 12))
    if kind in _MULTIPOINTS:
        return shapely.MultiPoint(array("<f8", 2 * integers(1, 44)[0], 48).reshape(-1, 2))
    if kind not in (*_LINES, *_POLYGONS, _PATCHES):
        raise ValueError(f"it has a shape of the unknown kind {kind}")
    n_parts, n_points = integers(2, 44)
    firsts, start = integers(n_parts, 52), 52 + 4 * n_parts
    if kind == _PATCHES:
        if any(part < _FIRST_RING for part in integers(n_parts, start)):
            raise ValueError("it holds solids, and not points, lines or polygons")
        start += 4 * n_parts
    parts = np.split(array("<f8", 2 * n_points, start).reshape(-1, 2), firsts[1:])
    # Editing can leave a part with too few points to be anything.
    if kind in _LINES:
        lines = [shapely.linestrings(part) for part in parts if len(part) > 1]
        return lines[0] if len(lines) == 1 else shapely.MultiLineString(lines)
    rings = [shapely.polygons(part) for part in parts if len(part) > 2]
    return _nested(rings) if len(rings) > 1 else next(iter(rings), None)


def _nested(rings: list[Any]) -> Any:
    """A ring is a hole in the shell round it. Holes should wind the other way, but writers get that wrong."""
    import shapely

    rings = sorted(rings, key=lambda ring: -ring.area)
    inner, outer = shapely.STRtree(rings).query(shapely.point_on_surface(rings), predicate="within")
    nearest = np.full(len(rings), -1)
    np.maximum.at(nearest, inner[outer < inner], outer[outer < inner])
    holes: dict[int, list[Any]] = {}
    for place, (ring, around) in enumerate(zip(rings, nearest.tolist(), strict=True)):
        shell = rings[around]
        if around in holes and (
            ring.exterior.is_ccw != shell.exterior.is_ccw or shell.contains_properly(ring)
        ):
            holes[around].append(ring.exterior)
        else:
            holes[place] = []
    polygons = [shapely.Polygon(rings[place].exterior, inside) for place, inside in holes.items()]
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
