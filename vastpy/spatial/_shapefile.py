"""Reading a shapefile with the files that lie beside it."""

import codecs
import io
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from vastpy.errors import InputError

_START = (9994).to_bytes(4, "big")
_POLYGONS, _NULL, _SOLID = (5, 15, 25), 0, 31  # the format's numbers for kinds of shape
_LANGUAGE_BYTE = 29
# The code page of each language that a .dbf file's header can name.
_CODE_PAGES = {
    437: (1, 9, 11, 13, 15, 17, 21, 24, 25, 27),
    850: (2, 10, 14, 16, 18, 20, 22, 26, 29, 37, 55),
    852: (31, 34, 35, 64, 100, 135),
    865: (8, 23, 102),
    866: (38, 101),
    863: (28, 108),
    932: (19, 123),
    936: (77, 122),
    949: (78, 121),
    950: (79, 120),
    874: (80, 124),
    737: (106, 134),
    857: (107, 136),
    1252: (3, 88, 89),
    **{860: (36,), 861: (103,), 1250: (200,), 1251: (201,), 1254: (202,), 1253: (203,), 1257: (204,)},
}


def read_shapefile(file: Path) -> tuple[np.ndarray, dict[str, Any], str | None]:
    """The shapes, their attributes by name, and the crs if the file states one."""
    import shapefile
    import shapely

    content = file.read_bytes()
    if not content.startswith(_START):
        raise InputError(f"{file} is not a shapefile, despite its name. Export it again.")
    index, table = _beside(file, ".shx"), _beside(file, ".dbf")
    try:
        count = _count(index)
        # As streams, because the reader would take some names for URLs or archives.
        with warnings.catch_warnings(action="ignore"):
            reader = shapefile.Reader(shp=io.BytesIO(content), shx=io.BytesIO(index))
            kept, attributes = (
                _attributes(table, _beside(file, ".cpg"), count) if table else (range(count), {})
            )
            # One by one through the index, since editing can leave dead shapes in the file.
            shapes = [_geometry(reader.shape(place)) for place in kept]
    except (
        shapefile.ShapefileException,
        shapely.errors.ShapelyError,
        struct.error,
        ValueError,
        LookupError,
    ) as error:
        raise InputError(
            f"{file} could not be read ({error}). Keep its .shx, .dbf and .prj files beside it."
        ) from None
    return np.array(shapes, dtype=object), attributes, _crs(_beside(file, ".prj"))


def _beside(file: Path, suffix: str) -> bytes:
    paths = (file.resolve().with_suffix(one) for one in (suffix, suffix.upper()))
    return next((path.read_bytes() for path in paths if path.is_file()), b"")


def _count(index: bytes) -> int:
    """The index has a header of 100 bytes, which gives its length in pairs, and 8 bytes for each shape."""
    if len(index) < 100 or len(index) < (length := 2 * struct.unpack_from(">i", index, 24)[0]):
        raise ValueError("its index is missing or cut short")
    return (length - 100) // 8


def _crs(text: bytes) -> str | None:
    """One that cannot be read counts as none, so that only coordinates in degrees are accepted."""
    import pyproj

    crs = text.decode("utf-8-sig", errors="replace").strip("\0 \r\n\t")
    try:
        return crs if pyproj.CRS.from_wkt(crs) else None
    except pyproj.exceptions.CRSError:
        return None


def _attributes(table: bytes, code_page: bytes, count: int) -> tuple[list[int], dict[str, Any]]:
    """The places of the features that are not marked as deleted, and their values."""
    import shapefile

    patched = bytearray(table)
    for start in range(32, struct.unpack_from("<H", table, 8)[0] - 32, 32):
        # A number too wide for an integer may hold decimals without declaring any.
        if patched[start + 11] in b"NF" and patched[start + 16] > 18:
            patched[start + 17] = max(patched[start + 17], 1)
    encoding = _encoding(table, code_page)
    reader = shapefile.Reader(dbf=io.BytesIO(patched), encoding=encoding, encodingErrors="replace")
    if len(reader) != count:
        raise ValueError(f"it has {count:,} shapes, and its .dbf file has {len(reader):,} rows")
    records = [record for record in map(reader.record, range(count)) if record is not None]
    attributes = {
        field[0]: [None if record[place] == "" else record[place] for record in records]
        for place, field in enumerate(reader.fields[1:])
    }
    return [record.oid for record in records], attributes


def _encoding(table: bytes, code_page: bytes) -> str:
    """The one in the .cpg file, or else in the header, or else UTF-8 if the rows can be that."""
    name = code_page.decode("utf-8-sig", errors="replace").strip("\0 \r\n\t")
    name = re.sub(r"^(?:ISO ?)?8859\D?(\d+)$", r"iso8859-\1", name, flags=re.IGNORECASE)
    name = re.sub(r"^(?:ANSI |OEM )?(\d+)$", r"cp\1", name, flags=re.IGNORECASE)
    named = [f"cp{page}" for page, languages in _CODE_PAGES.items() if table[_LANGUAGE_BYTE] in languages]
    for encoding in (name, *named):
        try:
            return codecs.lookup(encoding).name
        except (LookupError, ValueError):
            continue
    try:
        table[struct.unpack_from("<H", table, 8)[0] :].decode("utf-8")
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8"


def _geometry(shape: Any) -> Any:
    import shapely

    if shape.shapeType == _NULL or not len(shape.points):
        return None
    if shape.shapeType == _SOLID:
        raise ValueError("it holds solids, and not points, lines or polygons")
    if shape.shapeType not in _POLYGONS:
        return shapely.geometry.shape(shape.__geo_interface__)
    points = np.array(shape.points, dtype=float)[:, :2]
    if len(shape.parts) == 1:
        return shapely.polygons(points)
    return _nested([shapely.polygons(ring) for ring in np.split(points, list(shape.parts)[1:])])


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
