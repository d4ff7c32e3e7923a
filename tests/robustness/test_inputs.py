"""The same data in another form give the same inputs, and likely mistakes are warned of."""

import json
import re
import warnings
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from robustness.small_survey import MODEL_FILE, YEARS, catches, grid, model, tows, write_study

import vastpy
from vastpy import Fields, Grid, Mesh, Response, VastpyWarning
from vastpy.model.build.built import Built
from vastpy.model.inputs.meshing import build_mesh, range_fraction
from vastpy.model.inputs.reading import read_inputs

pytestmark = pytest.mark.filterwarnings("error::vastpy.VastpyWarning")

IN_DEGREES = {"x": None, "y": None, "lon": "lon", "lat": "lat", "mesh": Mesh(knots=10)}
RECIPE = Path(__file__).resolve().parents[2] / "mesh" / "eastern_bering_sea.toml"


def test_row_order_header_case_and_longitudes_to_360_change_nothing():
    def inputs(change):
        response = catches(change(tows()), formula="C(year) + scale(depth)", random_intercepts="vessel")
        return read_inputs(model(response, grid=Grid(data=change(grid())), **IN_DEGREES))

    def other(table):
        table = table.sample(frac=1, random_state=1).assign(lon=lambda t: t["lon"] + 360)
        return table.rename(columns=lambda name: f" {name.upper()}").iloc[:, ::-1]

    plain, changed = inputs(lambda table: table), inputs(other)
    assert changed.fingerprint == plain.fingerprint
    assert np.array_equal(changed.cells.xy[np.argsort(changed.cells.table.index)], plain.cells.xy)


def test_the_fingerprint_sees_all_that_changes_the_likelihood():
    table = tows()
    keys = {"random_intercepts": "vessel", "spatially_varying": "temp"}
    models = [model(catches(table, **keys), grid=None)]
    for column in ("catch", "area_km2", "x", "temp", "vessel", "year"):
        models.append(model(catches(table.assign(**{column: np.roll(table[column], 1)}), **keys), grid=None))
    models += [replace(models[0], fixed={"range": 50}), replace(models[0], fields=Fields(spatial=1))]
    assert len({read_inputs(one).fingerprint for one in models}) == len(models)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_file_saved_on_windows(tmp_path, encoding):
    path = write_study(tmp_path)
    expected = read_inputs(vastpy.read_model(path)).fingerprint
    text = MODEL_FILE.replace('"tows.csv"', r"'.\tows.csv'").replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    assert read_inputs(vastpy.read_model(path)).fingerprint == expected
    assert read_inputs(model(catches(tows()))).fingerprint == expected


def test_the_manual_has_every_key_and_an_example_that_reads(tmp_path):
    manual = (RECIPE.parents[1] / "docs" / "model-file.md").read_text(encoding="utf-8")
    kinds = (vastpy.Model, Response, Mesh, Grid, Fields, vastpy.Output)
    keys = {key.name for kind in kinds for key in fields(kind)}
    assert [key for key in keys if not re.search(rf"`{key}[`=]", manual)] == []

    both = manual + (RECIPE.parents[1] / "docs" / "estimation.md").read_text(encoding="utf-8")
    example, fixed = re.findall(r"```toml\n(.*?)```", both, re.DOTALL)[:2]
    fish = tows().rename(columns={"weight": "weight_g", "length": "length_mm"})
    built = Built(read_inputs(vastpy.read_model(write_study(tmp_path, example + fixed, fish=fish))))
    assert (built.inputs.names, len(built.inputs.fixed)) == (["density", "condition"], 1)


def test_a_recipe_gives_its_projection_only_to_degrees(tmp_path):
    mesh = f"recipe = '{RECIPE}'\nknots = 10"
    text = MODEL_FILE.replace('vertices = "vertices.csv"\ntriangles = "triangles.csv"', mesh)
    in_km = vastpy.read_model(write_study(tmp_path, text))
    assert (in_km.crs, in_km.mesh.knots, in_km.mesh.margin, in_km.mesh.anisotropy) == (None, 10, 150, False)
    text = text.replace('x = "x"\ny = "y"', 'lon = "lon"\nlat = "lat"')
    assert "+lon_0=-168" in read_inputs(vastpy.read_model(write_study(tmp_path, text))).places.crs


def test_a_grid_with_vasts_names_counts_only_the_surveyed_area():
    cells = grid()
    table = pd.DataFrame(
        {
            "Latitude": cells["lat"],
            "Longitude": cells["lon"],
            "Area_km2": 625.0,
            "Area_in_survey_km2": 500.0,
            "EBS_STRATUM": np.where(cells.index < 60, 10.0, np.nan),
            "Include": cells.index >= 4,
        }
    )
    inputs = read_inputs(model(catches(tows()), grid=Grid(data=table), **IN_DEGREES))
    assert inputs.cells.area.sum() == 60 * 500
    assert pd.Series(inputs.cells.stratum).value_counts().to_dict() == {"10": 56, "none": 4}
    assert [rows.count for rows in inputs.left_out] == [4]
    assert "Area_in_survey_km2" in inputs.notes[0] and "4 cells have no stratum" in inputs.notes[1]


def test_a_grid_in_degrees_is_projected_like_samples_in_km():
    first = read_inputs(model(catches(tows()), **IN_DEGREES))
    x, y = first.places.xy(tows()).T
    keys = {
        "crs": first.places.crs,
        "mesh": Mesh(knots=10),
        "grid": Grid(data=grid().drop(columns=["x", "y"])),
    }
    second = read_inputs(model(catches(tows().assign(x=x, y=y)), **keys))
    assert np.array_equal(second.cells.xy, first.cells.xy)
    assert second.mesh == first.mesh


def test_grids_from_polygons_and_from_the_footprint(tmp_path):
    from pyproj import Geod

    ring = [[-170, 57], [-167, 57], [-167, 58.5], [-170, 58.5], [-170, 57]]
    feature = {
        "type": "Feature",
        "properties": {"zone": "A"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    path = tmp_path / "region.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    cells = read_inputs(
        model(catches(tows()), grid=Grid(data=path, stratum="zone", cell_km=20), **IN_DEGREES)
    ).cells
    assert cells.area.sum() == pytest.approx(
        Geod(ellps="WGS84").polygon_area_perimeter(*np.transpose(ring))[0] / 1e6, rel=2e-3
    )
    assert set(cells.stratum) == {"A"}

    inputs = read_inputs(model(catches(tows()), grid=Grid(cell_km=10), **IN_DEGREES))
    assert inputs.cells.area.sum() == pytest.approx(200 * 200, rel=0.25)
    assert "water within" in inputs.notes[0]


def test_covariates_reach_the_right_cells_and_years():
    def truth(table):
        return table["y"] / 50 + table["year"] % 2

    stacked = pd.concat([grid().assign(year=year) for year in YEARS], ignore_index=True).assign(temp=truth)
    response = catches(tows(), formula="C(year) + temp")
    for spec in (Grid(data=stacked.sample(frac=1, random_state=0)), Grid(data=grid(), covariates=stacked)):
        inputs = read_inputs(model(response, grid=spec))
        for year in YEARS:
            table = inputs.cells.at(year, inputs.places)
            assert np.array_equal(table[["x", "y"]], inputs.cells.xy)
            assert table["temp"].to_numpy() == pytest.approx(truth(table).to_numpy())


def test_rows_that_are_left_out_are_counted():
    table = tows()
    table.loc[:2, "catch"] = table.loc[10, "temp"] = np.nan
    inputs = read_inputs(model(catches(table, catchability="temp"), drop_missing=True))
    assert [(rows.count, rows.reason) for rows in inputs.left_out] == [
        (3, "'catch' is missing"),
        (1, "'temp' is missing"),
    ]
    assert len(inputs.responses[0].y) == len(table) - 4


def weights(table, catchability="log(length)"):
    return Response(data=table, value="weight", family="lognormal", catchability=catchability)


def in_one_year(column, factor):
    table = tows()
    return table.assign(**{column: table[column] * np.where(table["year"] == 2002, factor, 1)})


def scaled(table, **factors):
    return table.assign(**{column: table[column] * factor for column, factor in factors.items()})


def logged(table):
    return table.assign(log_length=np.log(table["length"] / 300))


NO_SPACE = {"mesh": None, "grid": None}
MISTAKES = {
    "looks like metres": lambda: model(catches(scaled(tows(), x=1000, y=1000)), **NO_SPACE),
    "taken to be km": lambda: model(catches(tows()), x="lon", y="lat", **NO_SPACE),
    "typical effort is 4.4": lambda: model(catches(scaled(tows(), area_km2=100))),
    "effort in hectares or m²": lambda: model(catches(tows().assign(tow=4e4), effort="tow")),
    "mix of units": lambda: model(catches(in_one_year("area_km2", 100))),
    "not hectares": lambda: model(catches(tows()), grid=Grid(data=scaled(grid(), area_km2=100))),
    "'length', rows 60, 61.*cm and mm": lambda: model(weights(in_one_year("length", 0.1))),
    "'log_length'.*cm and mm": lambda: model(weights(logged(in_one_year("length", 0.1)), "log_length")),
    "same units, sign": lambda: model(
        catches(tows(), formula="depth"), grid=Grid(data=scaled(grid(), depth=-1))
    ),
    "rows 5: over": lambda: model(
        catches(tows().assign(y=lambda t: t["y"].mask(t.index == 5, 6e3))), **NO_SPACE
    ),
    "not swapped": lambda: model(
        {"a": catches(tows().eval("y = y + 900")), "b": catches(tows().eval("x = x + 900"))}, **NO_SPACE
    ),
    "two digits": lambda: model(catches(tows().assign(year=lambda t: (t["year"] - 3) % 100)), **NO_SPACE),
    "same as an earlier row": lambda: model(catches(pd.concat([tows(), tows()[:20]], ignore_index=True))),
    "more than once": lambda: model(catches(tows()), grid=Grid(data=pd.concat([grid(), grid()[:2]]))),
    "'ALBA' and 'Alba'": lambda: model(
        catches(tows().assign(vessel=["ALBA", "Alba"] * 120), catchability="vessel")
    ),
    "'west' and 'west.'": lambda: model(catches(tows()), grid=Grid(data=grid().replace("east", "west."))),
    "no forecast of 'cod'": lambda: model(catches(tows()), forecast_to=2006),
    "mesh is not used": lambda: model(catches(tows()), fields=Fields(intercept="rw")),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_likely_mistake_warns_and_stays_in_the_notes(message):
    with pytest.warns(VastpyWarning, match=message) as caught:
        inputs = read_inputs(MISTAKES[message]())
    assert {str(one.message) for one in caught} <= set(inputs.notes)


def test_the_reference_cases_raise_no_false_alarm(shared):
    paths = sorted(shared.glob("reference/*_50/*.toml"))
    assert paths
    with warnings.catch_warnings(action="error", category=VastpyWarning):
        assert [read_inputs(vastpy.read_model(path)).notes for path in paths] == [()] * len(paths)


@pytest.mark.parametrize(("max_edge", "warns"), [(None, True), (4.0, False)])
def test_a_barrier_that_the_mesh_cannot_resolve_warns(tmp_path, max_edge, warns):
    island = {"type": "Polygon", "coordinates": [[[40, 20], [50, 20], [50, 80], [40, 80], [40, 20]]]}
    (tmp_path / "land.geojson").write_text(json.dumps(island))
    settings = vastpy.Mesh(knots=6, max_edge=max_edge, barrier=tmp_path / "land.geojson")
    mesh = build_mesh(settings, 100 * np.random.default_rng(0).random((2000, 2)), None)
    with warnings.catch_warnings(record=True, action="always") as caught:
        range_fraction(settings, mesh, None)
    assert any("blocks little" in str(one.message) for one in caught) == warns
