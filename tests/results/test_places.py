"""Results say where they are: the CF description of the arrays, and the centre of gravity in degrees."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from model import surveys

import vastpy
from vastpy.spatial.grid_mapping import grid_mapping
from vastpy.spatial.projection import Projection

# The meridian runs through the middle of the test grid, and north is far from its y axis.
ALEUTIANS = "+proj=laea +lat_0=60 +lon_0=-160 +x_0=1480000 +y_0=830000 +datum=WGS84 +units=m"


@functools.cache
def across_the_meridian():
    return vastpy.fit(dataclasses.replace(surveys.rich_model(), crs=ALEUTIANS))


def unproject(attributes, x, y):
    crs = pyproj.CRS.from_cf(attributes)
    return pyproj.Transformer.from_crs(crs, pyproj.crs.GeographicCRS(datum=crs.datum)).transform(x, y)


@pytest.mark.parametrize(
    ("crs", "lon", "lat"),
    [
        ("+proj=laea +lat_0=58 +lon_0=-168 +datum=WGS84 +units=km", -165, 57),
        ("EPSG:3338", -165, 57),
        ("EPSG:32609", -129, 51),
        ("EPSG:2225", -124, 41),  # in US survey feet
        ("EPSG:3035", 3, 56),  # northing first
        ("EPSG:3413", -160, 75),
        ("EPSG:32609+5703", -129, 51),
        ("+proj=utm +zone=31 +ellps=WGS84 +towgs84=0,0,0 +units=ft", 3, 56),
    ],
)
def test_the_grid_mapping_is_in_km_with_or_without_its_wkt(crs, lon, lat):
    projection = Projection(crs)
    [(x, y)], attributes = projection.forward([lon], [lat]), dict(grid_mapping(projection))
    assert unproject(attributes, x, y)[:2] == pytest.approx((lon, lat), abs=1e-6)
    # CF has the false origin in the units of x and y, and pyproj reads bare parameters as metres.
    del attributes["crs_wkt"]
    for key in ("false_easting", "false_northing"):
        attributes[key] *= 1000
    bare = pyproj.CRS.from_cf(attributes)
    back = pyproj.Transformer.from_crs(bare, bare.geodetic_crs, always_xy=True)
    assert back.transform(1000 * x, 1000 * y) == pytest.approx((lon, lat), abs=1e-6)


@pytest.mark.parametrize("name", ["grid.nc", "draws.nc"])
def test_files_follow_cf(tmp_path, name):
    vastpy.write_results(
        across_the_meridian(), tmp_path, vastpy.Output(report=False, residuals=False, draws=2)
    )
    cells = xr.load_dataset(tmp_path / name)
    assert cells.attrs["Conventions"].startswith("CF-") and cells.attrs["converged"] == 1
    assert [cells[key].units for key in ("x", "y", "lon", "lat")] == [
        "km",
        "km",
        "degrees_east",
        "degrees_north",
    ]
    assert all("long_name" in cells[key].attrs for key in cells.variables if key != "spatial_ref")
    assert "units" not in cells["prediction"].attrs and "sole: sole per area" in cells["prediction"].comment
    for values in cells.data_vars.values():
        found = unproject(cells[values.grid_mapping].attrs, cells["x"].values, cells["y"].values)
        np.testing.assert_allclose(found, [cells["lon"], cells["lat"]], atol=1e-7)


def test_the_crs_stays_as_given_and_none_is_made_up():
    assert across_the_meridian().predict_grid().crs == ALEUTIANS
    plain = surveys.rich_fit().predict_grid()
    assert plain.crs == "" and plain["x"].units == "km" and "grid_mapping" not in plain["prediction"].attrs
    assert set(surveys.rich_fit().distribution()["quantity"]) == {"centre_x", "centre_y", "effective_area"}


def test_the_centre_in_degrees_has_the_error_of_its_own_function_and_does_not_jump():
    fit, before = across_the_meridian(), surveys.rich_fit().distribution()
    pd.testing.assert_frame_equal(fit.distribution().head(len(before)), before)
    table = fit.distribution().query("response == 'cod'").pivot(index="time", columns="quantity")
    back = pyproj.Transformer.from_crs(ALEUTIANS, 4326, always_xy=True)

    def degrees(x, y):
        lon, lat = back.transform(1000 * np.asarray(x), 1000 * np.asarray(y))
        return np.column_stack([lon % 360, lat])

    lon = fit.predict_grid()["lon"]
    assert lon.min() < -179 and lon.max() > 179
    wanted = ["centre_lon", "centre_lat"]
    for column, tolerance in (("estimate", 1e-9), ("corrected", 1e-4)):
        expected = degrees(table[column, "centre_x"], table[column, "centre_y"])
        np.testing.assert_allclose(table[column][wanted], expected, atol=tolerance, rtol=0)

    # A cubic through the inverse projection, which JAX can differentiate.
    def powers(x, y):
        return [(x / 300) ** i * (y / 300) ** j for i in range(4) for j in range(4 - i)]

    x, y = surveys.lattice(9).T
    coefficients = np.linalg.lstsq(np.transpose(powers(x, y)), degrees(x, y))[0]

    def centre(predictions, cells):
        share = predictions["cod"] * cells["area"] / (predictions["cod"] @ cells["area"])
        return jnp.stack(powers(share @ cells["x"], share @ cells["y"])) @ coefficients

    derived = fit.derive(centre, correct=False)["se"].to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(table["se"][wanted], derived, rtol=1e-3)
