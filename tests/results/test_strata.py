"""Strata that nest, overlap or split cells, and grids of some years only."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.model.inputs.grid_overlaps import find_overlaps
from vastpy.model.inputs.reading import read_inputs

X, Y = np.mgrid[5:100:10, 5:100:10].reshape(2, -1).astype(float)
CELLS = pd.DataFrame({"x": X, "y": Y, "area_km2": 100.0, "temp": X / 15})
RAGGED = np.random.default_rng(0).uniform(5, 100, 100)


def listing(**areas):
    """Each stratum has the cells in which its area is above zero."""
    parts = [CELLS.assign(stratum=name, area_km2=1.0 * area) for name, area in areas.items()]
    return pd.concat(parts, ignore_index=True).query("area_km2 > 0")


def west_of(border):
    return np.clip(10 * (border - X + 5), 0, 100)


GRIDS = {
    "nested": (listing(region=100, west=west_of(50)), 1e4),
    "one nested cell": (listing(region=100, bank=100 * (X + Y == 10)), 1e4),
    "overlapping": (listing(west=west_of(60), east=100 - west_of(40)), 1e4),
    "a region and its parts": (listing(region=100, west=west_of(50), east=100 - west_of(50)), 1e4),
    "parts that split cells": (listing(region=100, west=west_of(45), east=100 - west_of(45)), 1e4),
    "a part of split cells only": (listing(region=100, strip=30 * (X == 45)), 1e4),
    "two sets": (listing(w=west_of(43), e=100 - west_of(43), n=100 * (Y > 50), s=100 * (Y < 50)), 1e4),
    "ragged cells": (listing(region=RAGGED, west=RAGGED * (X < 50)), RAGGED.sum()),
    "a thinned grid": (listing(region=50, west=50 * (X < 50)), 5e3),
    "rounded places": (listing(region=100, west=west_of(50)).eval("x = x + 0.01 * (index > 99)"), 1e4),
    "split in halves": (listing(west=west_of(45), east=100 - west_of(45)), 1e4),
    "split unevenly": (listing(west=west_of(43), east=100 - west_of(43)), 1e4),
    "split by a sliver": (listing(west=west_of(40.1), east=100 - west_of(40.1)), 1e4),
    "every cell in halves": (listing(mud=50, rock=50), 1e4),
    "every cell in thirds": (listing(mud=100 / 3, rock=100 / 3, sand=100 / 3), 1e4),
    "every cell in shares": (listing(mud=RAGGED, rock=100 - RAGGED), 1e4),
    "ragged cells split": (listing(mud=0.7 * RAGGED, rock=0.3 * RAGGED), RAGGED.sum()),
}


@pytest.mark.parametrize("name", GRIDS)
def test_the_whole_grid_counts_its_water_once(name):
    grid, water = GRIDS[name]
    found = find_overlaps(
        grid[["x", "y"]].to_numpy(), grid["area_km2"].to_numpy(), grid["stratum"].to_numpy()
    )
    assert found.area.sum() == pytest.approx(water)
    assert bool(found.pairs) == (grid["area_km2"].sum() > 1.001 * water)


def model(**keys):
    rng = np.random.default_rng(0)
    tows = pd.DataFrame(rng.uniform(0, 100, (300, 2)), columns=["x", "y"])
    tows = tows.assign(year=np.repeat([2001, 2002, 2003], 100), temp=tows["x"] / 15)
    tows = tows.assign(cod=rng.poisson(np.exp(tows["temp"] / 3)), crab=rng.poisson(4, 300))
    responses = {
        n: vastpy.Response(data=tows, value=n, family="poisson", formula="temp") for n in ("cod", "crab")
    }
    return vastpy.Model(time="year", x="x", y="y", responses=responses, **keys)


@cache
def plain_fit():
    return vastpy.fit(model(grid=vastpy.Grid(data=CELLS)))


def test_nested_strata_change_no_result_of_the_whole_grid(tmp_path):
    plain = plain_fit()
    plain.with_grid(vastpy.Grid(data=GRIDS["nested"][0])).save(tmp_path / "fit")
    nested = vastpy.load(tmp_path / "fit")

    def results(fit):
        total = fit.derive(lambda predictions, cells: predictions["cod"] @ cells["area"])
        whole = [table.query("stratum == 'all'") for table in (fit.index(), fit.proportions())]
        return [*whole, fit.distribution(), fit.range_edges(), total]

    for found, expected in zip(results(nested), results(plain), strict=True):
        np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-9)
    cells = nested.predict_grid()
    assert (cells["area"].sum(), cells["stratum_area"].sum()) == (1e4, 1.5e4)

    west = plain.with_grid(vastpy.Grid(data=CELLS.query("x < 50"))).index().query("response == 'cod'")

    def in_west(area):
        return nested.derive(lambda p, cells: jnp.sum(p["cod"] * cells[area] * (cells["stratum"] == "west")))

    with pytest.warns(vastpy.VastpyWarning, match="strata overlap"):
        by_area = in_west("area")
    index = nested.index().query("response == 'cod' and stratum == 'west'")
    for found in (index, in_west("stratum_area"), by_area):
        np.testing.assert_allclose(found["estimate"], west["estimate"])


def in_years(*years):
    return pd.concat([CELLS.assign(year=year) for year in years], ignore_index=True)


def test_a_grid_may_hold_only_the_years_of_a_forecast_or_a_scenario():
    fit, future = plain_fit(), vastpy.Grid(data=in_years(2004, 2005))
    measured = vastpy.Grid(data=CELLS.drop(columns="temp"), covariates=in_years(2004, 2005))
    for other, years in (
        (fit.forecast(2005, grid=future), [2004, 2005]),
        (fit.forecast(2005, grid=measured), [2004, 2005]),
        (fit.with_grid(vastpy.Grid(data=in_years(2002))), [2002]),
    ):
        index = other.index().query("response == 'cod'").dropna()
        assert index["time"].tolist() == years
        np.testing.assert_allclose(index["estimate"], fit.index()["estimate"][0], rtol=0.02)
        assert any("nothing is predicted" in note for note in other.notes)
    assert "2001, 2002, 2003" in read_inputs(model(grid=future, forecast_to=2005)).notes[0]
    with pytest.raises(vastpy.InputError, match="For later years"):
        fit.with_grid(future)
