"""Tables that say where they are in another way than the samples do, and rows that are nowhere."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from robustness.small_survey import catches, grid, tows

import vastpy
from vastpy import Fields, Grid, InputError, Model
from vastpy.model.inputs.reading import read_inputs
from vastpy.spatial.projection import Projection

UTM = "EPSG:32602"


def in_km(table):
    x, y = Projection(UTM).forward(table["lon"], table["lat"]).T
    return table.drop(columns=["lon", "lat", "x", "y"]).assign(X=x, Y=y)


def counts(table, **keys):
    return {"cod": catches(table, value="count", family="poisson", **keys)}


def test_a_grid_in_km_joins_samples_in_degrees_only_through_a_crs_that_was_given():
    model = Model(responses=counts(tows()), time="year", lon="lon", lat="lat", grid=Grid(data=in_km(grid())))
    cells = read_inputs(replace(model, crs=UTM)).cells
    np.testing.assert_allclose(cells.xy, in_km(grid())[["X", "Y"]], atol=1e-6)
    with pytest.raises(InputError, match="Give the model the crs of x and y"):
        read_inputs(model)
    with pytest.raises(InputError, match="km, not metres"):
        read_inputs(replace(model, crs=UTM, grid=Grid(data=in_km(grid()).eval("X = 1e3 * X\nY = 1e3 * Y"))))


@pytest.mark.parametrize("place", [{"lon": "lon", "lat": "lat"}, {"x": "X", "y": "Y"}])
def test_points_may_be_in_degrees_or_in_km(place, tmp_path):
    table, formula = (tows(), "lat") if "lon" in place else (in_km(tows()), "scale(Y)")
    model = Model(responses=counts(table, formula=formula), time="year", crs=UTM, **place)
    vastpy.fit(model).save(tmp_path / "fit")
    fit, points = vastpy.load(tmp_path / "fit"), grid().assign(year=2002)
    from_degrees, from_km = fit.predict(points.drop(columns=["x", "y"])), fit.predict(in_km(points))
    assert np.ptp(from_km["estimate"]) > 0
    np.testing.assert_allclose(from_degrees["estimate"], from_km["estimate"], rtol=1e-7)


def test_a_series_needs_no_place(tmp_path):
    table = tows()[["year", "count", "area_km2", "x", "y"]]
    model = Model(
        responses=counts(table.drop(columns=["x", "y"])), time="year", fields=Fields(intercept="rw")
    )
    fit = vastpy.fit(model)
    placed = vastpy.fit(replace(model, responses=counts(table), x="x", y="y"))
    assert fit.nll == pytest.approx(placed.nll, abs=1e-8)
    assert "x" not in fit.residuals()
    fit.write(tmp_path)
    assert "Maps" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    fit.save(tmp_path / "saved")
    opened, later = vastpy.load(tmp_path / "saved"), pd.DataFrame({"year": [2006], "x": 0, "y": 0})
    assert opened.model.x is None
    pd.testing.assert_frame_equal(
        opened.forecast(2006).predict(later[["year"]]), placed.forecast(2006).predict(later), rtol=1e-5
    )
    for action in (
        fit.plot.maps,
        lambda: fit.with_grid(Grid(data=grid())),
        lambda: vastpy.cross_validate(model),
    ):
        with pytest.raises(InputError, match="no columns of place"):
            action()
    with pytest.raises(InputError, match="Name the columns of place"):
        replace(model, grid=Grid(data=grid()))
