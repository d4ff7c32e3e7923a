"""The later families in whole fits: recovery beside a field, what follows from a fit, limits and advice."""

import numpy as np
import pandas as pd
import pytest
from model import surveys
from scipy import optimize, special, stats

import vastpy
from vastpy.families.built_in import find_family

TRUE = {"sigma": 0.6, "dispersion": 3.0, "Q": -0.5, "df": 3.0, "inflation": 0.3}
COUNTS = ("poisson", "negative_binomial", "negative_binomial_linear")
NAMES = [
    *("student", "gengamma", "delta_gengamma", "beta", "beta_binomial", "presence", "censored_poisson"),
    "negative_binomial_linear",
    *(f"{form}_{kind}" for form in ("truncated", "delta_truncated", "zero_inflated") for kind in COUNTS),
]
MESH = vastpy.Mesh(vertices=surveys.VERTICES, triangles=surveys.TRIANGLES, anisotropy=False)
GRID = vastpy.Grid(data=surveys.grid())


def response(name, tows, field, rng, **keys):
    """Values whose first predictor has a slope of 0.5 on temperature."""
    family = find_family(name)
    effort = None if family.traits.without_effort else "trials" if family.support == "successes" else "area"
    rows = tows.assign(trials=rng.integers(1, 20, len(tows)))
    eta = (field + 0.5 * rows["temp"]).to_numpy() + 3.5 * (effort == "area" and family.link == "log")
    if family.predictors == 2:
        eta, keys = (eta, np.ones(len(rows))), {"formula2": "1"} | keys
    values = {key: TRUE[key] for key in family.parameters}
    y = family.sample(rng, eta, rows[effort].to_numpy(float) if effort else np.ones(len(rows)), **values)
    rows["value"] = y
    if family.traits.censored:  # the hooks are full at 4, and 2 and 3 are not told apart
        rows["value"] = np.where(y == 3, 2, np.minimum(y, 4))
        rows["most"], keys["censored_upper"] = np.select([y >= 4, y >= 2], [np.inf, 3], y), "most"
    keys = {"formula": "1 + temp"} | keys
    return vastpy.Response(data=rows, value="value", family=name, effort=effort, **keys)


@pytest.fixture(scope="module")
def joint():
    """One fit of them all, on one field, since compiling takes longer than fitting."""
    truth = surveys.Truth(seed=1, tows=200)
    field = 0.7 * truth.spatial()
    responses = {name: response(name, truth.tows, field, truth.rng) for name in NAMES}
    fields = vastpy.Fields(spatial=1, spatiotemporal=0)
    return vastpy.fit(surveys.model(responses, mesh=MESH, grid=GRID, fields=fields))


@pytest.mark.parametrize("name", NAMES)
def test_parameters_are_recovered_beside_a_field(joint, name):
    assert joint.converged and not joint.at_boundary
    truth = {f"{key}[{name}]": TRUE[key] for key in find_family(name).parameters}
    for key, value in (truth | {f"coef[{name}:temp]": 0.5}).items():
        estimate, se = joint.parameters.loc[key, ["estimate", "se"]]
        assert abs(estimate - value) < 3.5 * se and se < 0.5 * abs(value), key
    # Every response has the same loading.
    sd = joint.parameters["estimate"].filter(like="sd_spatial")
    assert sd[f"sd_spatial[{name}]"] == pytest.approx(sd.median(), rel=0.4)


def test_residuals_are_uniform_and_simulations_match_the_fitted_means(joint):
    simulated = joint.simulate()
    for name, rows in joint.residuals().groupby("response"):
        assert stats.kstest(rows["quantile"], "uniform").pvalue > 0.002, name
        error = simulated[name]["value"].to_numpy() - rows["fitted"].to_numpy()
        assert abs(error.mean()) < 3.5 * stats.sem(error), name
    assert simulated["censored_poisson"]["most"].equals(simulated["censored_poisson"]["value"])


def without_fields(responses, **options):
    return surveys.model(responses, fields=vastpy.Fields(spatial=0, spatiotemporal=0), **options)


def test_gross_outliers_do_not_move_a_student_fit():
    truth = surveys.Truth(seed=4, tows=100)
    wild = response("student", truth.tows, truth.spatial(), truth.rng)
    wild.data.loc[::50, "value"] = [1e6, -3e4, 5e3, 800, -90, 40, 2e5, -25]
    fields, fixed = vastpy.Fields(spatial=1, spatiotemporal=0), {"df[a]": 3.0}
    fit = vastpy.fit(surveys.model({"a": wild}, mesh=MESH, fields=fields, fixed=fixed))
    assert fit.converged and not fit.at_boundary
    assert fit.parameters.loc[["coef[a:temp]", "sigma[a]"], "estimate"].tolist() == pytest.approx(
        [0.5, 0.6], abs=0.13
    )


def test_presence_predicts_groups_and_takes_the_limits_of_extreme_years():
    truth = surveys.Truth(seed=5)
    rows = truth.tows.assign(kg=7.3 * truth.rng.poisson(0.8, len(truth.tows)), area_km2=0.04)
    rows["kg"] = np.select([rows["year"] == 2002, rows["year"] == 2004], [0.0, 1.5], rows["kg"])

    def model(family):
        one = vastpy.Response(data=rows, value="kg", effort="area_km2", family=family)
        return without_fields({"a": one}, grid=GRID)

    fit = vastpy.fit(model("presence"))
    index = fit.index().groupby("time").first()["estimate"]
    density = -np.log(np.mean(rows["kg"][rows["year"] == 2001] == 0)) / 0.04
    assert index[2001] == pytest.approx(density * surveys.grid([2001])["area_km2"].sum(), rel=1e-5)
    assert index[2002] == 0 and np.isnan(index[2004]) and "groups per area_km2" in fit.summary()
    by_year = fit.residuals().groupby("time")[["observed", "fitted"]].mean()
    np.testing.assert_allclose(by_year["fitted"], by_year["observed"], atol=1e-6)
    with pytest.raises(vastpy.InputError, match="'presence' scores only whether"):
        vastpy.compare([fit, model("tweedie")])


def test_censored_counts_from_a_file_are_fitted_saved_and_cross_validated(tmp_path):
    truth = surveys.Truth(seed=6)
    rows = response("censored_poisson", truth.tows, 0.0, truth.rng).data
    rows.astype(str).replace("inf", "Inf").to_csv(tmp_path / "hooks.csv", index=False)

    def model(**keys):
        one = vastpy.Response(data=tmp_path / "hooks.csv", value="value", effort="area", formula="1", **keys)
        return without_fields({"a": one})

    def log_chances(eta):
        counts = stats.poisson(rows["area"] * np.exp(eta))
        return np.log(counts.cdf(rows["most"]) - counts.cdf(rows["value"] - 1))

    censored = model(family="censored_poisson", censored_upper="MOST")
    vastpy.fit(censored).save(tmp_path / "fit.vastpy")
    fit = vastpy.load(tmp_path / "fit.vastpy")
    best = optimize.minimize_scalar(lambda eta: -log_chances(eta).sum(), (3, 4))
    assert fit.nll == pytest.approx(best.fun, abs=1e-7)
    with pytest.raises(vastpy.InputError, match="censoring must be the same"):
        vastpy.compare([fit, model(family="poisson")])

    result = vastpy.cross_validate(censored, folds=2)
    held, exact = result.predictions, (rows["most"] == rows["value"]).to_numpy()
    eta = np.log(held["estimate"].to_numpy() / rows["area"])
    np.testing.assert_allclose(held["log_density"], log_chances(eta), atol=1e-6)
    error = (held["observed"] - held["mean"])[exact]
    assert result.scores["rmse"].item() == pytest.approx(np.sqrt(np.mean(error**2)))


def test_cross_validation_gives_each_row_its_own_dispersion():
    truth = surveys.Truth(seed=7, tows=80)
    rows = truth.tows.assign(cover=truth.rng.beta(*2 * [np.exp(1 + truth.tows["depth"])]))
    one = vastpy.Response(data=rows, value="cover", family="beta", formula="1", dispersion="depth")
    result = vastpy.cross_validate(without_fields({"a": one}), folds=2)
    by_fold = result.parameters.groupby("fold")["estimate"].apply(list)
    names = result.parameters.iloc[: len(by_fold[1]), 1].tolist()
    own = pd.DataFrame(by_fold[result.predictions["fold"]].tolist(), columns=names)
    mean = special.expit(own["coef[a:Intercept]"])
    size = own["dispersion[a]"] * np.exp(own.filter(like="depth").squeeze() * rows["depth"])
    expected = stats.beta.logpdf(rows["cover"], size * mean, size * (1 - mean))
    np.testing.assert_allclose(result.predictions["log_density"], expected, atol=1e-6)


def test_a_family_at_its_boundary_names_the_simpler_one():
    truth = surveys.Truth(seed=8)
    rng, count = truth.rng, len(truth.tows)
    rows = truth.tows.assign(even=rng.integers(2, 5, count), flat=rng.random(count), trials=6)
    rows["heavy"] = (rng.pareto(1.4, count) + 1) * rng.lognormal(0, 0.3, count)
    cases = {
        "student": ("flat", 'Try family = "gaussian"'),
        "beta_binomial": ("even", 'Try family = "binomial"'),
        "truncated_negative_binomial_linear": ("even", 'Try family = "truncated_poisson"'),
        "zero_inflated_poisson": ("even", 'Try family = "poisson"'),
        "gengamma": ("heavy", "no finite variance"),
    }
    responses = {
        name: vastpy.Response(
            data=rows, value=value, family=name, formula="1", effort="trials" if "beta" in name else None
        )
        for name, (value, _) in cases.items()
    }
    fit = vastpy.fit(without_fields(responses))
    assert fit.converged
    for name, (_, advice) in cases.items():
        assert any(name in note and advice in note for note in fit.notes), name
