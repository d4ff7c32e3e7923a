"""Later years and other grids, without a refit."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from model import surveys
from model.oracle import Oracle, estimates_of

import vastpy
from vastpy.model.inputs.reading import read_inputs
from vastpy.results.forecast import _refuse_year_effects

LONGER = vastpy.Grid(data=surveys.grid(range(2001, 2008)))


def test_a_forecast_is_the_dense_conditional_mean_and_the_fit_with_forecast_to(tmp_path):
    model, fit, points = surveys.gaussian_model(), surveys.gaussian_fit(), surveys.grid([2007])
    forecast = fit.forecast(2007, grid=LONGER)
    oracle = Oracle(model, estimates_of(fit), last=2007)
    u, _, nll = oracle.mode(oracle.x)
    assert nll == pytest.approx(fit.nll, abs=1e-7)
    predicted = forecast.predict(points, responses="b")
    np.testing.assert_allclose(
        predicted["estimate"], oracle.prediction(u, oracle.values, "b", points), rtol=1e-7
    )

    refitted = vastpy.fit(dataclasses.replace(model, forecast_to=2007, grid=LONGER))
    pd.testing.assert_frame_equal(forecast.index(), refitted.index(), rtol=1e-3)
    pd.testing.assert_frame_equal(forecast.index().query("time < 2006").reset_index(drop=True), fit.index())
    se = forecast.index().query("response == 'a' and stratum == 'all'").set_index("time")["se"]
    assert se[2005] < se[2006] < se[2007]
    forecast.save(tmp_path / "fit.vastpy")
    pd.testing.assert_frame_equal(vastpy.load(tmp_path / "fit.vastpy").index(), forecast.index())


def test_years_for_which_the_grid_has_no_covariates_are_missing_until_it_gets_them():
    forecast = surveys.gaussian_fit().forecast(2007)
    for table in (forecast.index(), forecast.derive(lambda predictions, _: predictions["a"].sum())):
        assert table[["estimate", "se"]].isna().eq(table["time"] > 2005, axis=0).all(axis=None)
    assert any("2006, 2007" in note for note in forecast.notes)
    assert not any("2006, 2007" in note for note in forecast.with_grid(LONGER).notes)


def test_another_grid_gives_its_own_index():
    fit = surveys.rich_fit()
    west = fit.with_grid(vastpy.Grid(data=surveys.grid().query("stratum == 'west'"))).index()
    columns = ["estimate", "se", "corrected"]
    np.testing.assert_allclose(
        west.query("stratum == 'all'")[columns], fit.index().query("stratum == 'west'")[columns]
    )
    with pytest.raises(vastpy.InputError, match="outside the mesh"):
        fit.with_grid(vastpy.Grid(data=surveys.grid().eval("x = x + 100")))


@pytest.mark.parametrize("terms", [{"formula": "C(year):temp"}, {"spatially_varying": "C(year)"}])
def test_slopes_by_year_cannot_be_forecast(terms):
    tows = surveys.gaussian_model().responses["a"].data.query("year < 2003")
    response = vastpy.Response(data=tows, value="a", family="gaussian", **{"formula": "1"} | terms)
    with pytest.raises(vastpy.InputError, match="none for 2003"):
        _refuse_year_effects(read_inputs(surveys.model({"a": response}, mesh=surveys.MESH)), 2003)
