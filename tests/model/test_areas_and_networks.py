"""Fits on areas and on a network, against dense covariances."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from model import named_places
from model.named_places import NAMES, PAIRS, REACHES, YEARS
from scipy import stats

import vastpy
from vastpy.analyses.cross_validation.folds import assign_folds
from vastpy.results.fit import inside

KINDS = {
    "areas": ("rho_areas", 0.25, named_places.areal_covariance, {"pairs": PAIRS}),
    "network": ("theta_network", 0.3, named_places.network_covariance, {"reaches": REACHES}),
}


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    name, truth, covariance, domain = KINDS[request.param]
    rows = named_places.rows(covariance(truth))
    model = named_places.model(rows, **domain)
    fit = vastpy.fit(model)
    assert fit.converged and not fit.at_boundary
    cells = (rows["year"] - YEARS[0]) * len(NAMES) + rows["site"].map(NAMES.index)
    return SimpleNamespace(
        kind=request.param, name=name, covariance=covariance, rows=rows, model=model, fit=fit, cells=cells
    )


def dense(case, values):
    """The fields' covariance by year and place, that of the log values, their departures, and the nll."""
    in_time = values["sd_spatial[fish]"] ** 2 + values["sd_spatiotemporal[fish]"] ** 2 * np.eye(len(YEARS))
    fields, sigma = np.kron(in_time, case.covariance(values[case.name])), values["sigma[fish]"]
    of_rows = fields[np.ix_(case.cells, case.cells)] + sigma**2 * np.eye(len(case.rows))
    logs = np.log(case.rows["value"].to_numpy())
    departures = logs - values["coef[fish:Intercept]"] + sigma**2 / 2
    return fields, of_rows, departures, logs.sum() - stats.multivariate_normal(cov=of_rows).logpdf(departures)


def kriged(case):
    """The mean and variance of log density, by year and place."""
    values = case.fit.parameters["estimate"]
    fields, of_rows, departures, _ = dense(case, values)
    weights = np.linalg.solve(of_rows, fields[case.cells])
    variance = np.diag(fields) - np.sum(weights * fields[case.cells], axis=0)
    return np.reshape([values["coef[fish:Intercept]"] + departures @ weights, variance], (2, len(YEARS), -1))


def test_the_likelihood_its_optimum_and_its_curvature_are_the_dense_ones(case):
    values, step = case.fit.parameters["estimate"], 1e-4
    steps = step * np.eye(len(values))

    def nll(move):
        return dense(case, values + move)[-1]

    assert case.fit.nll == pytest.approx(nll(0), abs=1e-7)
    assert max(abs(nll(a) - nll(-a)) / (2 * step) for a in steps) < 2e-3
    hessian = [[nll(a + b) - nll(a - b) - nll(b - a) + nll(-a - b) for a in steps] for b in steps]
    se = np.sqrt(np.diag(np.linalg.inv(hessian))) * 2 * step
    np.testing.assert_allclose(case.fit.parameters["se"], se, rtol=2e-3)


def test_predictions_and_the_index_are_those_of_kriging(case):
    mean, variance = kriged(case)
    points = pd.DataFrame({"year": YEARS.repeat(len(NAMES)), "site": NAMES * len(YEARS)})
    np.testing.assert_allclose(case.fit.predict(points)["estimate"], np.exp(mean).ravel(), rtol=1e-6)
    sizes = REACHES.set_index("site")["length"][NAMES] if case.kind == "network" else np.ones(len(NAMES))
    index = case.fit.index()
    np.testing.assert_allclose(index["estimate"], np.exp(mean) @ sizes, rtol=1e-6)
    np.testing.assert_allclose(index["corrected"], np.exp(mean) * (1 + variance / 2) @ sizes, rtol=1e-6)


def test_a_grid_gives_sizes_strata_and_parts_of_places(case):
    grid = pd.DataFrame({"site": list("kbab"), "area_km2": [7, 2, 5, 3], "stratum": list("xxyy")})
    other, density = case.fit.with_grid(vastpy.Grid(data=grid)), np.exp(kriged(case)[0])
    a, b, k = density[:, [0, 1, 10]].T
    expected = np.column_stack([5 * a + 5 * b + 7 * k, 7 * k + 2 * b, 5 * a + 3 * b])
    np.testing.assert_allclose(other.index()["estimate"], expected.ravel(), rtol=1e-6)
    assert "17 km² in 4 parts of 3 of the 11" in other.index_definition()["fish"]["statement"]


def test_the_summary_says_what_the_index_sums_and_what_the_parameters_mean(case):
    summary, value = case.fit.summary(), case.fit.parameters["estimate"][case.name]
    assert "with no rows ('g')" in summary
    assert "km²" not in summary
    assert case.fit.index_definition()["fish"]["area_km2"] is None
    if case.kind == "areas":
        sds = np.sqrt(np.diag(case.covariance(value)))
        assert "not its marginal SD" in summary
        assert f"multiply it by 1 to {sds.max():.3g}," in summary
        assert "plain sum of value, over 11 areas, each counted once" in summary
    else:
        assert "sum of length × value, over 11 reaches, whose length adds up to 66" in summary
        assert "11 reaches in 3 rivers" in summary


def test_results_name_places_and_invent_no_coordinates(case):
    residuals, grid = case.fit.residuals(), case.fit.predict_grid()
    assert residuals["place"].tolist() == case.rows["site"].tolist()
    assert case.fit.simulate(new_fields=True)["fish"]["site"].tolist() == case.rows["site"].tolist()
    assert grid["place"].values.tolist() == NAMES
    assert not {"x", "y"} & {*residuals, *grid.coords}
    assert "units" not in grid["area"].attrs
    for ask in (case.fit.distribution, case.fit.range_edges, lambda: case.fit.derive(lambda _, c: c["x"][0])):
        with pytest.raises(vastpy.InputError, match="needs coordinates"):
            ask()
    with pytest.raises(vastpy.InputError, match=r"column 'site', row 0: .* does not have \('z'\)"):
        case.fit.predict(pd.DataFrame({"year": [2001], "site": ["z"]}))


def test_the_results_are_written_and_the_saved_fit_opens(case, tmp_path):
    vastpy.write_results(case.fit, tmp_path)
    figures = json.loads((tmp_path / "summary.json").read_text())["figures"]
    assert {f"figures/{case.kind}.png", "figures/fish_maps.png", "figures/index.png"} <= set(figures)
    assert not (tmp_path / "distribution.csv").exists()
    loaded = vastpy.load(tmp_path / "fit.vastpy")
    assert loaded.summary() == case.fit.summary()
    pd.testing.assert_frame_equal(loaded.index(), case.fit.index())
    pd.testing.assert_frame_equal(loaded.residuals(), case.fit.residuals())


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_that_was_saved_earlier_gives_its_index(kind):
    path = Path(__file__).parents[1] / "fixtures" / f"format_2_{kind}.vastpy"
    expected = pd.DataFrame(json.loads(path.with_suffix(".json").read_text())["index"])
    np.testing.assert_allclose(vastpy.load(path).index()[expected.columns], expected, rtol=1e-6)


def test_folds_in_space_hold_out_whole_places(case):
    inputs = inside(case.fit).inputs
    folds = pd.Series(assign_folds(inputs, "space", 5, None, 0)[0])
    assert folds.nunique() == 5
    assert folds.groupby(inputs.blocks[0].table["site"].to_numpy()).nunique().max() == 1


@pytest.mark.parametrize("case", ["network"], indirect=True)
def test_held_out_reaches_are_scored_by_the_dense_predictive_density(case, tmp_path):
    result = vastpy.cross_validate(case.model, folds=2)
    values = result.parameters.query("fold == 1").set_index("name")["estimate"]
    _, covariance, departures, _ = dense(case, values)
    out = (result.predictions["fold"] == 1).to_numpy()
    weights = np.linalg.solve(covariance[~out][:, ~out], covariance[~out][:, out])
    sd = np.sqrt(np.diag(covariance[out][:, out] - covariance[out][:, ~out] @ weights))
    expected = stats.norm.logpdf(departures[out], departures[~out] @ weights, sd)
    expected -= np.log(case.rows["value"][out])
    np.testing.assert_allclose(result.predictions["log_density"][out], expected, atol=1e-4)
    result.write(tmp_path)
    assert (tmp_path / "figures" / "folds.png").exists()


def test_polygons_give_a_centre_of_gravity_and_keep_their_outlines(tmp_path):
    boxes = [(name, n % 4, 55 + n // 4, n % 4 + 1, 56 + n // 4) for n, name in enumerate(NAMES)]
    polygons = named_places.write_boxes(tmp_path / "boxes.geojson", boxes)
    vastpy.fit(named_places.model(pairs=polygons, fields=vastpy.Fields(spatial=1))).save(tmp_path / "fit")
    fit = vastpy.load(tmp_path / "fit")
    amounts = (fit.predict_grid()["prediction"] * fit.predict_grid()["area"]).to_numpy()[0, 0]
    centre = fit.distribution().query("time == 2001").set_index("quantity")["estimate"]
    expected = np.average(np.array([box[1:3] for box in boxes]) + 0.5, axis=0, weights=amounts)
    np.testing.assert_allclose(centre[["centre_lon", "centre_lat"]], expected, atol=0.02)
    assert set(inside(fit).inputs.places.graph.outlines[:, 3]) == set(range(len(NAMES)))


def test_rho_cannot_be_held_where_the_precision_is_singular():
    pairs = pd.DataFrame({"from": NAMES, "to": np.roll(NAMES, 1)})  # a ring, whose limit is 1/2
    with pytest.raises(vastpy.InputError, match=r"rho_areas cannot be fixed at 0\.5"):
        vastpy.fit(named_places.model(pairs=pairs, fixed={"rho_areas": 0.5}))
