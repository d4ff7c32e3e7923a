"""A fit gives back its model, and a model, a survey and a fit show themselves."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from model import named_places, path_surveys, surveys

import vastpy
from vastpy.model.inputs.fingerprint import fingerprint
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.inputs.restated import restated
from vastpy.results.fit import inside

SAVED = sorted((Path(__file__).parents[1] / "fixtures").glob("*.vastpy"))
pytestmark = pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")


def essentials(inputs):
    """All that decides the likelihood and the index, without the wording of formulas."""
    found = {
        "times": inputs.times,
        "fraction": inputs.range_fraction,
        "mesh": inputs.mesh and inputs.mesh.vertices,
    }
    found["settings"] = repr([inputs.fields, inputs.fixed, inputs.priors, inputs.reml, inputs.anisotropy])
    found["ties"] = repr(sorted(map(sorted, inputs.ties)))
    found["terms"] = sorted(
        repr([t.kind, t.predictor, t.responses, t.predicted, getattr(t, "n_factors", 0)])
        + repr([getattr(t, key, "") for key in ("levels", "dynamics")] + [d.names for d in t.designs])
        for t in inputs.terms
    )
    for one in inputs.blocks:
        own = {key: getattr(one, key) for key in ("y", "effort", "weights", "width", "time", "position")}
        own |= {"matrix": np.hstack([*one.matrices, one.dispersion_matrix])}
        own |= {"rest": repr([one.family, one.samples, one.weighted_by, [p.names for p in one.predictors]])}
        own |= {"xy": one.xy} if inputs.places.positioned else {}
        found |= {f"{one.name} {key}": value for key, value in own.items()}
    if graph := inputs.places.graph:
        found |= {"graph": fingerprint(graph), "names": graph.names, "positioned": graph.positioned}
    if cells := inputs.cells:
        found |= {"area": cells.area, "stratum": cells.stratum, "cells": cells.xy, "size": cells.size_column}
        for time in inputs.times:
            at = cells.at(int(time), inputs.places)
            designs = [d for r in inputs.responses for p in r.predictors for d in p.predicted_designs]
            found[f"grid {time}"] = None if at is None else np.hstack([d.matrix(at) for d in designs])
    return found


def assert_same(inputs, model):
    old, new = essentials(inputs), essentials(read_inputs(model))
    assert old.keys() == new.keys()
    for key, value in old.items():
        if isinstance(value, np.ndarray) and value.dtype.kind == "f":
            np.testing.assert_allclose(new[key], value, rtol=1e-9, atol=1e-9, err_msg=key)
        else:
            np.testing.assert_array_equal(new[key], value, err_msg=key)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_fit_of_any_format_gives_its_model(path):
    fit = vastpy.load(path)
    assert_same(inside(fit).inputs, fit.model)


def one_response(table=None, **keys):
    tows = surveys.Truth(seed=1).tows
    tows = tows.assign(catch=np.random.default_rng(0).poisson(2, len(tows)) * 1.5)
    tows["catch"] *= np.exp(np.sin(tows["y"]))
    given = {"value": "catch", "family": "delta_gamma"} | keys
    return vastpy.Response(data=table(tows) if table else tows, **given)


def late_start(tows):
    dates = pd.to_datetime("2001-01-15") + pd.to_timedelta(31 * (tows["year"] - 2001), "D")
    return tows.drop(columns="year").assign(date=dates, catch=tows["catch"].where(tows["year"] > 2001))


def odd_grid():
    cells = surveys.grid().rename(columns={"area_km2": "size", "stratum": "zone"})
    return vastpy.Grid(data=cells.assign(area_km2=1.0, stratum=7), area="size", stratum="zone")


MODELS = {
    "rich": surveys.rich_model,
    "paths": lambda: path_surveys.model(path_surveys.simulated()),
    "offset in one predictor": lambda: surveys.model({"a": one_response(formula="1 + offset(depth)")}),
    "offset in both": lambda: surveys.model(
        {"a": one_response(formula="offset(depth)", formula2="offset(depth)", link="poisson")}
    ),
    "groups": lambda: surveys.model(
        {"a": one_response(formula="(1 + temp || vessel/trip) + (1 | vessel:year)")}
    ),
    "sampler": lambda: surveys.model(
        {"b": one_response(samples="a", catchability="temp + (1 | vessel)"), "a": one_response()}
    ),
    "knots": lambda: surveys.model(
        {"a": one_response(formula="temp")}, mesh=vastpy.Mesh(knots=9), grid=odd_grid()
    ),
    **{
        f"first {unit} left out": lambda unit=unit: vastpy.Model(
            responses={"a": one_response(late_start, formula="step")},
            time="date",
            x="x",
            y="y",
            time_step=unit,
        )
        for unit in ("month", "week")
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_a_restated_model_is_read_as_the_first_was(name):
    inputs = read_inputs(model := MODELS[name]())
    again = restated(inputs, 1)
    assert_same(inputs, again)
    assert (again.mesh and again.mesh.knots) == (model.mesh and model.mesh.knots)


def test_knots_that_would_make_another_mesh_give_way_to_the_mesh_itself():
    inputs = read_inputs(MODELS["knots"]())
    moved = replace(inputs, mesh_settings=replace(inputs.mesh_settings, knots=12))
    assert_same(inputs, restated(moved, 1))


def test_a_smooth_by_an_ordered_factor_survives_a_table_that_forgot_the_order():
    def ordered(tows):
        return tows.assign(
            band=pd.Categorical(np.where(tows["y"] > 99, "far", "near"), ["near", "far"], True)
        )

    inputs = read_inputs(
        surveys.model({"a": one_response(ordered, formula="s(x, k=4) + s(x, k=4, by=band)")})
    )
    table = inputs.blocks[0].table
    saved = replace(inputs.blocks[0], table=table.assign(band=table["band"].cat.as_unordered()))
    assert_same(inputs, restated(replace(inputs, blocks=(saved,)), 1))


def test_polygons_come_back_with_their_neighbours_sizes_and_centres(tmp_path):
    boxes = {"a": (0, 50, 1, 51), "b": (1, 50, 3, 51), "c": (3, 50, 4, 52), "isle": (6, 50, 7, 51)}
    named_places.write_boxes(tmp_path / "areas.geojson", [(name, *box) for name, box in boxes.items()])
    response = one_response(lambda tows: tows.assign(place=np.resize(list(boxes), len(tows))))
    areas = vastpy.Areas(column="place", neighbours=tmp_path / "areas.geojson", name="site", stratum="place")
    inputs = read_inputs(vastpy.Model(responses={"a": response}, time="year", areas=areas))
    (tmp_path / "areas.geojson").unlink()
    assert_same(inputs, restated(inputs, 1))


def test_a_network_keeps_its_coordinates():
    reaches = pd.DataFrame({"place": [1, 2, 3], "downstream": [None, 1, 1], "distance": [None, 2.0, 3.0]})
    network = vastpy.Network(column="place", data=reaches.assign(lon=[5, 5.1, 4.9], lat=[60, 60.1, 60.2]))
    response = one_response(lambda tows: tows.assign(place=np.resize([1, 2, 3], len(tows))))
    inputs = read_inputs(
        vastpy.Model(responses={"a": response}, time="year", lon="lon", lat="lat", network=network)
    )
    assert inputs.places.positioned
    assert_same(inputs, restated(inputs, 1))


def test_the_model_of_a_loaded_fit_gives_the_same_fit(tmp_path):
    fit = surveys.gaussian_fit()
    fit.save(tmp_path / "fit.vastpy")
    loaded = vastpy.load(tmp_path / "fit.vastpy")
    again = vastpy.fit(loaded.model)
    assert again.nll == pytest.approx(fit.nll, abs=1e-8)
    pd.testing.assert_frame_equal(again.index(), fit.index(), rtol=1e-6)
    np.testing.assert_array_equal(loaded.mesh.vertices, surveys.VERTICES)
    assert loaded.times.tolist() == surveys.YEARS.tolist()
    assert loaded.grid.data["area_km2"].sum() == surveys.grid()["area_km2"].sum()


def test_shares_of_land_must_match_the_mesh():
    with pytest.raises(vastpy.InputError, match="share of land from 0 to 1 for each"):
        read_inputs(surveys.model({"a": one_response()}, mesh=replace(surveys.MESH, barrier=np.zeros(3))))


def test_a_model_shows_what_was_set_with_text_escaped_and_reads_no_file():
    response = vastpy.Response(data="no such.csv", value="<b>", family="gamma", formula="I(x < 3)")
    model = surveys.model({"<script>": response}, mesh=vastpy.Mesh(knots=50.0))
    page = model._repr_html_()
    assert "<script>" not in page and "<b>" not in page and "I(x &lt; 3)" in page
    assert "knots=50\n" in str(model) + "\n" and "no such.csv" in str(model) and "reml" not in str(model)


def test_a_survey_counts_its_rows_by_species():
    hauls = pd.DataFrame(
        {"haul": [1, 2, 3], "year": 2001, "lon": -170.0, "lat": [57, 58, 59], "area_km2": 0.04}
    )
    catch = pd.DataFrame({"haul": [1, 2, 3, 1], "species": ["<i>"] * 3 + ["cod"], "count": [4, 0, 2, 1]})
    fish = pd.DataFrame({"haul": 1, "species": "<i>", "length_mm": [300, 310], "weight_g": [250, None]})
    survey = vastpy.read_survey(hauls, catch, fish)
    assert [line.split() for line in str(survey).splitlines()[-2:]] == [
        ["<i>", "2", "2", "1"],
        ["cod", "1", "0", "0"],
    ]
    assert "<i>" not in survey._repr_html_()


def test_a_fit_shows_its_estimates_without_predicting_and_a_failed_one_stays_marked():
    fitted = inside(surveys.gaussian_fit())
    sound, failed = (
        vastpy.Fit(fitted.built, replace(fitted.record, converged=state)) for state in (True, False)
    )
    assert f"{sound.parameters['estimate']['range']:.4g}" in sound._repr_html_()
    assert "state" not in vars(inside(sound)) and "NOT CONVERGED" not in str(sound)
    assert all("NOT CONVERGED" in shown for shown in (str(failed), repr(failed), failed._repr_html_()))
