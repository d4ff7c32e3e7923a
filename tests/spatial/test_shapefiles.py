"""Shapefiles as other programs write them. GDAL, through pyogrio, is the independent reader."""

import struct

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapefile
import shapely

from vastpy.errors import InputError, VastpyWarning
from vastpy.spatial._shapefile import read_shapefile
from vastpy.spatial.grids import read_grid

SEA = shapely.box(0, 0, 10, 10).difference(shapely.box(2, 2, 8, 8))
LAKE_ON_AN_ISLAND = shapely.MultiPolygon([SEA, shapely.box(3, 3, 7, 7).difference(shapely.box(4, 4, 5, 5))])
POLYGONS = [LAKE_ON_AN_ISLAND, shapely.box(20, 0, 21, 1), shapely.box(30, 0, 31, 1)]
COLUMNS = {
    "name": np.array(["Møre", None, "Ålesund"], dtype=object),
    "zone": np.array([1, 20, 300]),
    "area": np.array([1.5e-3, np.nan, 123456.789]),
}


def written(path, shapes=POLYGONS, columns=COLUMNS, kind="MultiPolygon", crs="EPSG:4326", **options):
    values = list(columns.values())
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), values, list(columns), geometry_type=kind, crs=crs, **options
    )
    return path


def assert_read_as_by_gdal(path):
    meta, _, expected, columns = pyogrio.raw.read(path)
    shapes, attributes, _ = read_shapefile(path)
    assert len(shapes) == len(expected) and shapely.equals(shapes, shapely.from_wkb(expected)).all()
    theirs = pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)))
    pd.testing.assert_frame_equal(
        pd.DataFrame(attributes), theirs, check_dtype=False, check_column_type=False
    )


def patch(path, place, content):
    data = bytearray(path.read_bytes())
    data[place : place + len(content)] = content
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("kind", "shapes"),
    [
        ("MultiPolygon", POLYGONS),
        ("MultiPolygon Z", shapely.force_3d(POLYGONS, 5)),
        ("MultiLineString", shapely.boundary(POLYGONS)),
        ("Point", shapely.centroid(POLYGONS)),
        ("Point Z", shapely.force_3d(shapely.centroid(POLYGONS), 5)),
    ],
)
def test_kinds_of_shape(tmp_path, kind, shapes):
    assert_read_as_by_gdal(written(tmp_path / "a.b.shp", shapes, kind=kind))


@pytest.mark.parametrize(
    ("encoding", "name", "code_page", "language"),
    [
        ("UTF-8", "Møre", "utf8\r\n", 0),
        ("CP1251", "Мурман", "ANSI 1251", 0),
        ("CP1251", "Мурман", "1251", 87),
        ("CP1251", "Мурман", None, 201),
        ("CP865", "Møre", None, 102),
        ("CP932", "北海道", None, 19),
        ("ISO-8859-2", "Łeba", "88592", 0),
        ("ISO-8859-1", "Møre", None, 87),
        ("ISO-8859-1", "Møre", None, 0),
        ("UTF-8", "Møre", None, 0),
    ],
)
def test_encodings(tmp_path, encoding, name, code_page, language):
    path = written(
        tmp_path / "a.shp", columns={"name": np.array([name] * 3, dtype=object)}, encoding=encoding
    )
    path.with_suffix(".cpg").unlink(missing_ok=True)
    if code_page:
        path.with_suffix(".cpg").write_text(code_page)
    patch(path.with_suffix(".dbf"), 29, bytes([language]))
    assert read_shapefile(path)[1]["name"] == [name] * 3


@pytest.mark.parametrize(
    "crs", ["EPSG:3338", "EPSG:2964", "EPSG:3035", "EPSG:32633", "EPSG:3857", "EPSG:3413"]
)
def test_a_prj_file_gives_the_projection_that_was_written(tmp_path, crs):
    found = read_shapefile(written(tmp_path / "a.shp", crs=crs))[2]
    ours, true = (pyproj.Transformer.from_crs(one, 4326, always_xy=True) for one in (found, crs))
    np.testing.assert_allclose(ours.transform(4e5, 2e6), true.transform(4e5, 2e6), atol=1e-8)


CONIC = "55 0 0.000 /* 1st standard parallel\n65 0 0.0\n-154 30 0.0\n50 0 0.0\n1000.0\n2000.0"


@pytest.mark.parametrize(
    ("keywords", "parameters"),
    [
        ("UTM\nZone 31\nDatum WGS84\nUnits METERS", ""),
        ("UTM\nZone 55\nDatum WGS84\nUnits METERS\nYshift 10000000.0", ""),
        ("ALBERS\nDatum NAD27\nUnits FEET", CONIC),
        ("LAMBERT\nSpheroid CLARKE1866\nUnits 0.001", CONIC),
        ("TRANSVERSE\nDatum NAD83\nUnits METERS", "0.9996\n-3 30 0\n10 0 0\n500000\n0"),
        ("POLAR\nDatum WGS84\nUnits METERS", "0 0 0\n-71 0 0\n0\n0"),
        ("STATEPLANE\nFipszone 5001\nDatum NAD83\nUnits FEET", ""),
        ("STATEPLANE\nFipszone 3104\nDatum NAD27\nUnits FEET", ""),
    ],
)
def test_the_older_prj_of_arcinfo(tmp_path, keywords, parameters):
    path = written(tmp_path / "a.shp")
    path.with_suffix(".prj").write_text(f"Projection    {keywords}\nZunits NO\nParameters\n{parameters}\n")
    ours, theirs = (
        pyproj.Transformer.from_crs(crs, pyproj.CRS(crs).geodetic_crs, always_xy=True).transform(4e5, 6e5)
        for crs in (read_shapefile(path)[2], pyogrio.raw.read(path)[0]["crs"])
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.parametrize("kind", "T@IMBGDLN0")
def test_a_column_of_any_type_leaves_the_others_readable(tmp_path, kind):
    path = written(tmp_path / "a.shp")
    patch(path.with_suffix(".dbf"), 32 + 11, kind.encode())
    assert read_shapefile(path)[1]["zone"] == [1, 20, 300]


@pytest.mark.parametrize(
    ("suffix", "place", "content"),
    [(".shp", 25, b"\1"), (".shp", 32, b"\x0f"), (".shx", 106, b"\1"), (".dbf", 129, b"\0")],
    ids=["length of the file", "kind of the file", "length of a shape", "mark of a row"],
)
def test_slips_that_do_no_harm(tmp_path, suffix, place, content):
    path = written(tmp_path / "a.shp")
    patch(path.with_suffix(suffix), place, content)
    shapes, attributes, _ = read_shapefile(path)
    assert shapely.equals(shapes, POLYGONS).all() and attributes["zone"] == [1, 20, 300]


def test_no_shape_is_lost_with_its_row(tmp_path):
    path = written(tmp_path / "a.shp")
    patch(path.with_suffix(".dbf"), 4, b"\2")
    with pytest.warns(VastpyWarning, match="3 shapes, and its .dbf file has 2 rows"):
        assert read_shapefile(path)[1]["zone"] == [1, 20, None]


def test_patches_of_rings_are_polygons(tmp_path):
    with shapefile.Writer(str(tmp_path / "a.shp")) as writer:
        writer.field("zone", "N")
        rings = [[(x, y, 0) for x, y in ring.coords] for ring in (SEA.exterior, *SEA.interiors)]
        writer.multipatch(rings, [shapefile.OUTER_RING, shapefile.INNER_RING])
        writer.record(1)
    assert read_shapefile(tmp_path / "a.shp")[0][0].equals(SEA)


@pytest.mark.parametrize("order", [1, -1])
def test_a_sliver_counts_once_in_the_smaller_stratum(tmp_path, order):
    def areas(name, border):
        boxes = [shapely.box(2, 55, border, 56), shapely.box(3, 55, 3.5, 56)][::order]
        path = written(tmp_path / name, boxes, {"stratum": np.array([1, 2])[::order]})
        grid = read_grid(path, cell_km=20)
        return grid.groupby("stratum")["area_km2"].sum(), grid.attrs.get("note")

    (found, note), (expected, none) = areas("a.shp", 3.03), areas("b.shp", 3)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert note.code == "polygons_overlap" and none is None


def test_a_deleted_feature_takes_its_shape_with_it(tmp_path):
    path = written(tmp_path / "a.shp")
    start, width = struct.unpack_from("<HH", path.with_suffix(".dbf").read_bytes(), 8)
    patch(path.with_suffix(".dbf"), start + width, b"*")
    assert read_shapefile(path)[1]["zone"] == [1, 300]
    assert_read_as_by_gdal(path)


def test_decimals_that_a_wide_column_does_not_declare(tmp_path):
    path = written(tmp_path / "a.shp", columns={"area": COLUMNS["area"]})
    patch(path.with_suffix(".dbf"), 32 + 17, b"\0")
    assert_read_as_by_gdal(path)


def test_capital_suffixes_no_table_and_an_unreadable_prj(tmp_path):
    path = written(tmp_path / "a.shp")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_suffix(file.suffix.upper()))
    path = path.with_suffix(".SHP")
    assert_read_as_by_gdal(path)
    assert read_shapefile(path)[2]
    path.with_suffix(".DBF").unlink()
    path.with_suffix(".PRJ").write_text("unknown")
    shapes, attributes, crs = read_shapefile(path)
    assert (len(shapes), attributes, crs) == (3, {}, None)


@pytest.mark.parametrize("turns", [(1, -1), (1, 1), (-1, 1), (-1, -1)])
def test_a_hole_is_a_hole_however_it_winds(tmp_path, turns):
    rings = [shapely.box(*ends, ccw=False).exterior.coords for ends in ((0, 0, 10, 10), (2, 2, 8, 8))]
    with shapefile.Writer(str(tmp_path / "a.shp")) as writer:
        writer.field("zone", "N")
        writer.poly([list(ring)[::turn] for ring, turn in zip(rings, turns, strict=True)][::-1])
        writer.record(1)
    assert read_shapefile(tmp_path / "a.shp")[0][0].equals(SEA)


@pytest.mark.parametrize("suffix", [".shp", ".shx", ".dbf"])
@pytest.mark.parametrize("share", [0.05, 0.3, 0.9])
def test_a_file_that_was_cut_short_is_refused(tmp_path, suffix, share):
    path = written(tmp_path / "a.shp")
    content = path.with_suffix(suffix).read_bytes()
    path.with_suffix(suffix).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="could not be read"):
        read_shapefile(path)
