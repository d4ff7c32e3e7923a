"""One model with a smooth, a threshold, random and varying slopes, weights, a dispersion formula, an offset
and a second kind of sample, against the same model written out by hand."""

import functools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats
from model import surveys
from model.by_hand import ByHand, at_levels, at_steps, at_vertices, autoregressive, matern
from model.oracle import Inference

import vastpy
from vastpy.results.fit import inside

COLUMNS = ["estimate", "se", "corrected"]
VESSELS = list("abcdef")
CELLS = surveys.grid([2004]).assign(vessel="c")
CELL = 7
HELD = {"rho_time_varying[cod:temp]": 0.4, "range": 200.0, "logistic_width2[cod:temp]": 0.5}


@functools.cache
def model():
    truth = surveys.Truth(seed=11, tows=160)
    rng, tows = truth.rng, truth.tows
    first = 3 + 0.5 * truth.spatial() + np.cos(3 * tows["depth"]) + 0.6 * truth.groups("year") * tows["temp"]
    second = 1 + 1.5 / (1 + np.exp(-6 * tows["temp"])) + 0.5 * truth.groups("vessel")
    second += 0.5 * truth.groups("vessel") * tows["depth"]
    tows["gear"], tows["w"] = rng.choice(["new", "old"], len(tows)), rng.choice([0.5, 1, 2], len(tows))
    tows["hours"], shape = rng.uniform(1, 3, len(tows)), np.where(tows["gear"] == "old", 2, 8)
    p = -np.expm1(-tows["area"] * np.exp(first))
    mean = tows["area"] * np.exp(first + second) / p
    tows["cod"] = (rng.random(len(p)) < p) * rng.gamma(shape, mean / shape)
    tows["seen"] = rng.poisson(tows["hours"] * np.exp(first - 2))
    responses = {
        "camera": vastpy.Response(
            data=tows[::3], value="seen", family="poisson", samples="cod", catchability="offset(log(hours))"
        ),
        "cod": vastpy.Response(
            data=tows,
            value="cod",
            effort="area",
            family="delta_gamma",
            link="poisson",
            formula="~ 1 + s(depth, k = 6)",
            formula2="logistic(temp) + (1 + depth | vessel)",
            time_varying={"temp": "ar1"},
            weights="w",
            dispersion="gear",
        ),
    }
    return surveys.model(
        responses,
        mesh=vastpy.Mesh(vertices=surveys.VERTICES, triangles=surveys.TRIANGLES, anisotropy=False),
        grid=vastpy.Grid(data=surveys.grid()),
        fields=vastpy.Fields(spatial=1, stationary=True),
        fixed=HELD,
    )


@pytest.fixture(scope="module")
def fit():
    return vastpy.fit(model())


def covariances(p):
    sds = jnp.array([p["sd_group2[cod:vessel]"], p["sd_group2[cod:vessel:depth]"]])
    correlation = np.eye(2) + p["cor_group2[cod:vessel,cod:vessel:depth]"] * (1 - np.eye(2))
    slope = autoregressive(p["rho_time_varying[cod:temp]"], stationary=True)
    return {
        "field": p["sd_spatial[cod]"] ** 2 * matern(p, "range", jnp),
        "smooth": p["sd_smooth[cod:s(depth)]"] ** 2 * np.eye(4),
        "slope": p["sd_time_varying[cod:temp]"] ** 2 * slope,
        "vessel": jnp.kron(correlation * jnp.outer(sds, sds), np.eye(6)),
    }


@pytest.fixture(scope="module")
def etas(fit):
    # The basis is the package's. The tests of smooths check it.
    design = inside(fit).inputs.responses[0].predictors[0].formula

    def etas(u, p, rows, fields=True, groups=False):
        temp, depth = rows["temp"].to_numpy(), rows["depth"].to_numpy()
        first = design.matrix(rows) @ jnp.array([p[f"coef[cod:{name}]"] for name in design.names])
        first += design.penalised[0].matrix(rows) @ u["smooth"] + temp * (at_steps(rows) @ u["slope"])
        first += fields * at_vertices(rows) @ u["field"]
        rise = np.log(19) * (temp - p["logistic_x502[cod:temp]"]) / p["logistic_width2[cod:temp]"]
        second = p["coef2[cod:Intercept]"] + p["logistic_max2[cod:temp]"] / (1 + jnp.exp(-rise))
        if groups:
            vessel = at_levels(rows, "vessel", VESSELS)
            second += np.hstack([vessel, depth[:, None] * vessel]) @ u["vessel"]
        return first, second

    return etas


@pytest.fixture(scope="module")
def inference(fit, etas):
    tows, camera = (model().responses[name].data for name in ("cod", "camera"))
    y, area, w, old = (
        tows["cod"].to_numpy(),
        tows["area"].to_numpy(),
        tows["w"].to_numpy(),
        tows["gear"] == "old",
    )

    def log_likelihood(u, p):
        first, second = etas(u, p, tows, groups=True)
        groups = area * jnp.exp(first)
        chance = -jnp.expm1(-groups)
        cv2 = (p["sigma[cod]"] * jnp.exp(p["coef_dispersion[cod:gear[old]]"] * old.to_numpy())) ** 2
        size = stats.gamma.logpdf(y + (y == 0), 1 / cv2, scale=cv2 * groups * jnp.exp(second) / chance)
        seen = camera["hours"].to_numpy() * jnp.exp(etas(u, p, camera)[0] + p["coef[camera:Intercept]"])
        counts = stats.poisson.logpmf(camera["seen"].to_numpy(), seen).sum()
        return w @ jnp.where(y > 0, jnp.log(chance) + size, -groups) + counts

    return Inference(ByHand(fit.parameters["estimate"].to_dict(), covariances, log_likelihood, HELD))


@pytest.fixture(scope="module")
def expected(inference, etas):
    names, area, tows = [], CELLS["area_km2"].to_numpy(), model().responses["cod"].data

    def quantities(u, p):
        u = inference.oracle.split(u)
        first, second = etas(u, p, CELLS)
        density = jnp.exp(first + second)

        def average(rows):
            return jnp.array(etas(u, p, rows[tows["gear"] == "old"], fields=False)).mean(axis=1)

        values = {
            "index": area @ density,
            "mean temp": (area * CELLS["temp"].to_numpy()) @ density / (area @ density),
            "whole": density[CELL],
            "link": (first + second)[CELL],
            "link 1": first[CELL],
            "part 1": jnp.exp(first[CELL]),
            "part 2": jnp.exp(second[CELL]),
            "no fields": jnp.exp(sum(etas(u, p, CELLS, fields=False)))[CELL],
            "groups": jnp.exp(sum(etas(u, p, CELLS, groups=True)))[CELL],
            "depth": (average(tows.assign(depth=0.5)) - average(tows))[0],
            "temp 1": (average(tows.assign(temp=0.5)) - average(tows))[0],
            "temp 2": (average(tows.assign(temp=0.5)) - average(tows))[1],
            "temp": jnp.exp(average(tows.assign(temp=0.5)).sum()),
        }
        names[:] = values
        return jnp.stack(list(values.values()))

    return pd.DataFrame(inference.of(quantities), names, COLUMNS)


def assert_agrees(row, wanted):
    assert row["estimate"] == pytest.approx(wanted["estimate"], rel=1e-6)
    assert row["se"] == pytest.approx(wanted["se"], rel=1e-3)
    if "corrected" in row:
        bias = wanted["corrected"] - wanted["estimate"]
        assert row["corrected"] - row["estimate"] == pytest.approx(bias, abs=1e-4 * wanted["se"])


def test_the_fit_is_the_optimum_with_the_same_errors(fit, inference):
    assert fit.converged and not fit.at_boundary
    assert fit.nll == pytest.approx(inference.nll, abs=1e-6)
    se = np.sqrt(np.diag(inference.covariance))
    assert fit.n_fixed == len(se) and np.abs(inference.gradient * se).max() < 1e-3
    np.testing.assert_allclose(fit.parameters.loc[inference.oracle.free, "se"], se, rtol=2e-3)


def test_the_index_and_a_weighted_covariate(fit, expected):
    assert set(fit.index()["response"]) == {"cod"}
    assert_agrees(fit.index().query("time == 2004 and stratum == 'all'").iloc[0], expected.loc["index"])

    def mean_temp(predictions, cells):
        biomass = predictions["cod"] * cells["area"]
        return jnp.sum(biomass * cells["temp"], axis=-1) / biomass.sum(axis=-1)

    assert_agrees(fit.derive(mean_temp).iloc[3], expected.loc["mean temp"])
    assert_agrees(fit.derive(mean_temp, by_time=False).iloc[3], expected.loc["mean temp"])


@pytest.mark.parametrize(
    ("name", "view"),
    [
        ("whole", {}),
        ("link", {"scale": "link"}),
        ("link 1", {"scale": "link", "part": 1}),
        ("part 1", {"part": 1}),
        ("part 2", {"part": 2}),
        ("no fields", {"fields": False}),
        ("whole", {"fields": "spatial"}),
        ("groups", {"groups": True}),
    ],
)
def test_each_view_of_a_prediction(fit, expected, name, view):
    assert_agrees(fit.predict(CELLS, **view).iloc[CELL], expected.loc[name])
    if "groups" not in view:
        cell = fit.predict_grid(**view).sel(response="cod", time=2004, cell=CELL)
        row = {"estimate": float(cell["prediction"]), "se": float(cell["prediction_se"])}
        assert_agrees(row, expected.loc[name])


def test_effect_curves(fit, expected):
    def at_half(covariate, **options):
        return fit.effects(covariate, values=[0.5], by="gear", **options).query("by == 'gear = old'")

    assert_agrees(at_half("depth").iloc[0], expected.loc["depth"])
    assert_agrees(at_half("temp").iloc[0], expected.loc["temp 1"])
    assert_agrees(at_half("temp").iloc[1], expected.loc["temp 2"])
    assert_agrees(row := at_half("temp", scale="response").iloc[0], expected.loc["temp"])
    assert row["lower"] * row["upper"] == pytest.approx(row["estimate"] ** 2)


def test_draws_have_the_spread_of_the_errors(fit):
    drawn, link = np.log(fit.draws(3000, points=CELLS[:4])), fit.predict(CELLS[:4], scale="link")
    np.testing.assert_allclose(drawn.std("draw").to_numpy().ravel(), link["se"], rtol=0.06)


def test_residuals_and_simulations_follow_each_gears_dispersion(fit):
    tows = model().responses["cod"].data
    residual = fit.residuals().query("response == 'cod'")["residual"].to_numpy()
    for gear in ("new", "old"):
        assert residual[(tows["gear"] == gear).to_numpy()].std() == pytest.approx(1, abs=0.1)
    sizes = pd.concat([fit.simulate(seed=seed)["cod"]["cod"] for seed in range(40)], axis=1).replace(
        0, np.nan
    )
    means = fit.predict(tows, groups=True)["estimate"] * tows["area"]
    chances = -np.expm1(-fit.predict(tows, part=1, groups=True)["estimate"] * tows["area"])
    cv = (sizes.div(means / chances, axis=0).sub(1).pow(2).mean(axis=1)).groupby(tows["gear"]).mean() ** 0.5
    sigma, change = fit.parameters.loc[["sigma[cod]", "coef_dispersion[cod:gear[old]]"], "estimate"]
    np.testing.assert_allclose(cv[["new", "old"]], [sigma, sigma * np.exp(change)], rtol=0.05)
    assert set(fit.simulate(new_fields=True)) == {"cod", "camera"}


def test_saving_forecasting_and_writing(fit, tmp_path):
    vastpy.write_results(fit, tmp_path, vastpy.Output(goodness=True))
    loaded = vastpy.load(tmp_path / "fit.vastpy")
    for result in ("index", "effects", "edf", "deviance", "residuals"):
        pd.testing.assert_frame_equal(getattr(loaded, result)(), getattr(fit, result)())
        assert (tmp_path / f"{result}.csv").exists()
    assert (tmp_path / "figures" / "effects.png").exists()
    # The slope decays by its ρ, and nothing else changes with time.
    rows = pd.concat([CELLS[:1].assign(year=year) for year in (2005, 2006, 2007)])
    steps = np.diff(loaded.forecast(2007).predict(rows, scale="link")["estimate"])
    assert steps[1] / steps[0] == pytest.approx(0.4)


def test_cross_validation_scores_both_kinds_of_sample():
    result = vastpy.cross_validate(model(), by="future", folds=1)
    rows = result.predictions
    assert set(rows["time"]) == {2005} and result.scores["n_unscored"].sum() == 0
    assert rows.groupby("response").size().to_dict() == {"camera": 54, "cod": 160}
