"""The Laplace value of combinations of terms, against the dense oracle and closed forms."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from model import surveys
from model.oracle import Oracle, estimates_of
from scipy import stats
from scipy.interpolate import BSpline

import vastpy
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.results.fit import inside


def meshless_model():
    truth = surveys.Truth(seed=7, tows=32)
    rng, tows = truth.rng, truth.tows
    mean = tows["area"] * np.exp(3.5 + 0.5 * truth.groups("year") + 0.5 * truth.groups("trip"))
    tows["mass"] = rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean))
    tows["count"] = rng.poisson(mean)
    tows["size"] = rng.gamma(5, mean * np.exp(0.5 * truth.groups("vessel")) / 5)
    common = {"data": tows, "effort": "area"}
    responses = {
        "mass": vastpy.Response(value="mass", family="tweedie", **common),
        "count": vastpy.Response(value="count", family="poisson", random_intercepts="trip", **common),
        "size": vastpy.Response(value="size", family="gamma", random_intercepts=["trip", "vessel"], **common),
    }
    return surveys.model(responses, fields=vastpy.Fields(intercept="rw"))


@pytest.mark.parametrize("make", [surveys.logit_model, meshless_model])
def test_nll_and_predictions_are_the_oracles(make):
    model = make()
    fit = vastpy.fit(model)
    assert fit.converged
    oracle, points = Oracle(model, estimates_of(fit)), surveys.grid([2004])
    u, _, nll = oracle.mode(oracle.x)
    assert fit.nll == pytest.approx(nll, abs=1e-7)
    expected = jax.jit(lambda p: [oracle.prediction(u, p, name, points) for name in model.responses])
    np.testing.assert_allclose(fit.predict(points)["estimate"], np.ravel(expected(oracle.values)), rtol=1e-6)


def test_land_everywhere_only_shortens_the_range_tenfold(tmp_path):
    free, ring = surveys.gaussian_fit(), [[-400, -400], [700, -400], [700, 700], [-400, 700], [-400, -400]]
    (tmp_path / "land.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    model = surveys.gaussian_model(fixed={"range": 10 * free.parameters.loc["range", "estimate"]})
    mesh = dataclasses.replace(surveys.MESH, barrier=tmp_path / "land.geojson")
    assert vastpy.fit(dataclasses.replace(model, mesh=mesh)).nll == pytest.approx(free.nll, abs=1e-6)


def test_gaussian_nll_is_the_exact_marginal_density():
    model, fit = surveys.gaussian_model(), surveys.gaussian_fit()
    p, tows = estimates_of(fit), model.responses["a"].data
    noise = np.repeat([p[f"sigma[{name}]"] ** 2 for name in "abc"], len(tows))
    covariance = Oracle(model, p).random_covariance(tows, "abc") + np.diag(noise)
    errors = [
        tows[name] - p[f"coef[{name}:Intercept]"] - p[f"coef[{name}:temp]"] * tows["temp"] for name in "abc"
    ]
    exact = -stats.multivariate_normal(cov=covariance).logpdf(np.concatenate(errors))
    assert fit.nll == pytest.approx(exact, abs=1e-7)


def test_gradient_matches_finite_differences_away_from_the_optimum():
    built = inside(surveys.rich_fit()).built
    coordinates = SearchSpace(built)
    objective, rng = MarginalLikelihood(built.problem, coordinates), np.random.default_rng(0)
    theta = coordinates.start + rng.normal(0, 0.1, len(coordinates.start))
    gradient = objective(theta)[1]
    differences = [
        (objective(theta + h)[0] - objective(theta - h)[0]) / 2e-4 for h in 1e-4 * np.eye(len(theta))
    ]
    assert np.abs(gradient).max() > 1
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-4)


def test_with_no_random_effects_splines_and_yearly_slopes_are_least_squares():
    truth = surveys.Truth(seed=2)
    tows = truth.tows
    tows["z"] = truth.rng.normal(np.sin(3 * tows["depth"]) + (tows["year"] - 2003) * tows["temp"], 0.3)
    formula = "0 + C(year) + C(year):temp + bs(depth, knots=[-0.3, 0.4])"
    response = vastpy.Response(data=tows, value="z", family="gaussian", formula=formula)
    fit = vastpy.fit(surveys.model({"z": response}, grid=vastpy.Grid(data=surveys.grid())))

    def design(rows):
        years = rows[["year"]].to_numpy() == tows["year"].unique()
        low, high = tows["depth"].agg(["min", "max"])
        depth = rows["depth"].clip(low, high)
        spline = BSpline.design_matrix(depth, [low] * 4 + [-0.3, 0.4] + [high] * 4, 3).toarray()
        return np.hstack([years, years * rows[["temp"]].to_numpy(), spline[:, 1:]])

    x = design(tows)
    beta, squares = np.linalg.lstsq(x, tows["z"])[:2]
    variance = squares[0] / len(x)
    assert fit.n_fixed == x.shape[1] + 1
    assert fit.nll == pytest.approx(len(x) / 2 * (1 + np.log(2 * np.pi * variance)), abs=1e-7)
    assert fit.parameters.loc["coef[z:C(year)[2004]:temp]", "estimate"] == pytest.approx(beta[6], abs=1e-5)

    cells = surveys.grid([2004])
    total = cells["area_km2"] @ design(cells)
    se = np.sqrt(variance * total @ np.linalg.solve(x.T @ x, total))
    derived = fit.derive(lambda predictions, cells: predictions["z"] @ cells["area"])
    for table in (fit.index().query("stratum == 'all'"), derived):
        row = table.set_index("time").loc[2004, ["estimate", "se", "corrected"]].astype(float)
        np.testing.assert_allclose(row, [total @ beta, se, total @ beta], rtol=1e-4)
    with pytest.warns(vastpy.VastpyWarning) as caught:
        fit.with_grid(vastpy.Grid(data=surveys.grid().assign(depth=2.0))).predict_grid()
    # Once from reading the grid and once from predicting, not once for each year.
    assert sum("Outside that range" in str(one.message) for one in caught) == 2
    assert fit.distribution().empty
    assert stats.kstest(fit.residuals()["quantile"], "uniform").pvalue > 0.01
    assert np.std(fit.simulate(new_fields=True)["z"]["z"] - x @ beta) == pytest.approx(
        variance**0.5, rel=0.15
    )
    assert fit.draws(2).shape == (2, 1, 5, 25)
