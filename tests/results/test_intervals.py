"""Wald intervals against their closed forms, and profiles against refits with the parameter held."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from model import surveys
from scipy import optimize, special, stats

import vastpy
from vastpy.laplace.delta import wald_interval
from vastpy.laplace.profile import Quantity, Walk

pytestmark = pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
Z = stats.norm.ppf(0.975)
SIDES = np.array([-Z, Z])


def test_an_interval_stays_within_any_bounds_and_around_its_centre():
    rng = np.random.default_rng(0)
    low, high = rng.choice([-np.inf, -1, 0], 2000), rng.choice([1, 2, np.inf], 2000)
    x, corrected, se = rng.uniform(0, 1, 2000), rng.uniform(0, 1, 2000), rng.lognormal(-2, 3, 2000)
    lower, upper = wald_interval(x, se, (low, high), corrected)
    assert ((low <= lower) & (lower < corrected) & (corrected < upper) & (upper <= high)).all()
    narrow = np.array(wald_interval(x, 1e-9, (low, high))) - x
    np.testing.assert_allclose(narrow, np.outer(SIDES, np.full(2000, 1e-9)), rtol=1e-3)
    assert np.isnan(wald_interval([0, 1], [1, np.nan], (0, np.inf))).all()


def test_parameters_have_intervals_on_their_own_scales():
    table = surveys.gaussian_fit().parameters
    assert list(table) == ["estimate", "se", "converged", "lower", "upper"]
    forms = {
        "range": lambda x, se: x * np.exp(SIDES * se / x),
        "sd_spatial[b]": lambda x, se: x * np.exp(SIDES * se / x),
        "cor_spatial[a,b]": lambda x, se: np.tanh(np.arctanh(x) + SIDES * se / (1 - x**2)),
        "rho": lambda x, se: np.tanh(np.arctanh(x) + SIDES * se / (1 - x**2)),
        "coef[a:temp]": lambda x, se: x + SIDES * se,
    }
    for name, form in forms.items():
        row = table.loc[name]
        np.testing.assert_allclose([row.lower, row.upper], form(row.estimate, row.se), rtol=1e-9)
    assert table.lower["anisotropy_ratio"] >= 1
    assert (table.lower.isna() == table.se.isna()).all()


def test_derived_quantities_are_centred_on_the_corrected_value():
    fit = surveys.rich_fit()
    points = surveys.grid().query("year == 2002")
    total = fit.derive(lambda p, cells: jnp.sum(p["cod"] * cells["area"]), bounds=(0, None))
    for table in (fit.index(), fit.predict(points), total):
        rows = table.dropna()
        expected = rows.corrected.to_numpy() * np.exp(np.outer(SIDES, rows.se / rows.estimate))
        np.testing.assert_allclose([rows.lower, rows.upper], expected)
    shares = fit.proportions(["cod", "sole"]).dropna()
    half = np.outer(SIDES, shares.se / shares.estimate / (1 - shares.estimate))
    expected = special.expit(special.logit(shares.corrected.to_numpy()) + half)
    np.testing.assert_allclose([shares.lower, shares.upper], expected)
    link = fit.predict(points, scale="link").dropna()
    np.testing.assert_allclose(link.upper - link.corrected, Z * link.se)
    edges, area = fit.range_edges([0.01, 0.99], n_draws=20).dropna(), fit.distribution().dropna()
    assert edges.lower.min() >= 20 and edges.upper.max() <= 280 and (edges.lower <= edges.estimate).all()
    assert ((area.lower < area.corrected) & (area.corrected <= area.upper)).all()
    with pytest.raises(vastpy.InputError, match="outside bounds"):
        fit.derive(lambda p, cells: jnp.sum(p["cod"]), bounds=(0, 1))


def test_a_walk_follows_a_curved_valley():
    def objective(x):
        gap = x[1] - x[0] ** 2
        return np.cosh(x[0]) + 4 * gap**2, np.array([np.sinh(x[0]) - 16 * gap * x[0], 8 * gap])

    first = Quantity(lambda x: x[0], lambda x: np.array([1.0, 0]), (-np.inf, np.inf))
    walk = Walk(objective, np.zeros(2), np.diag([1.0, 8]), np.ones(2), first, -1)
    assert walk.until_level(3.0) == pytest.approx(-np.arccosh(3), abs=0.005)
    assert walk.value_at(-2.5) == pytest.approx(np.cosh(2.5), abs=0.01)


def test_the_profile_of_a_regression_is_the_closed_form():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"year": 2000, "x": rng.random(15), "y": rng.random(15), "t": rng.normal(size=15)})
    rows["z"] = 0.5 * rows.t + rng.normal(size=15)
    fit = vastpy.fit(
        surveys.model({"z": vastpy.Response(data=rows, value="z", family="gaussian", formula="t")})
    )
    table, line = fit.profile(["coef[z:t]", "sigma[z]"]), stats.linregress(rows.t, rows.z)
    half = line.stderr * np.sqrt(13 * np.expm1(Z**2 / 15))
    slope, sigma = table.iloc[0], table.iloc[1]
    assert [slope.lower, slope.upper] == pytest.approx(
        [line.slope - half, line.slope + half], abs=0.01 * half
    )
    assert slope.statistic == pytest.approx(-15 * np.log1p(-(line.rvalue**2)), abs=0.02)

    def rise(ratio):
        return 15 * (2 * np.log(ratio) + ratio**-2 - 1) - Z**2

    ratios = [optimize.brentq(rise, *ends) for ends in ((0.1, 1), (1, 9))]
    assert [sigma.lower, sigma.upper] == pytest.approx(sigma.estimate * np.array(ratios), rel=0.005)
    assert np.isnan(sigma.p_value)


def rise_at(model, fit, name, value):
    return 2 * (vastpy.fit(replace(model, fixed={**model.fixed, name: value})).nll - fit.nll)


@pytest.mark.parametrize("name", ["cor_spatial[a,b]", "sd_spatial[c]", "range", "rho"])
def test_refits_held_at_the_ends_lose_what_the_profile_says(name):
    model, fit = surveys.gaussian_model(), surveys.gaussian_fit()
    row = fit.profile(name).iloc[0]
    for end in (row.lower, row.upper):
        rise = rise_at(model, fit, name, end)
        assert rise < Z**2 if abs(end) == 1 else rise == pytest.approx(Z**2, abs=0.03)
    if name.startswith(("cor", "rho")):
        assert row.statistic == pytest.approx(rise_at(model, fit, name, 0.0), abs=0.03)
        assert row.p_value == pytest.approx(stats.chi2.sf(row.statistic, 1))


def test_a_standard_deviation_at_zero_has_an_upper_limit():
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({"year": 2000, "x": rng.random(60), "y": rng.random(60), "boat": np.arange(60) % 6})
    noise = pd.Series(rng.normal(size=60))
    rows["z"] = noise - 0.5 * noise.groupby(rows.boat).transform("mean")
    response = vastpy.Response(data=rows, value="z", family="gaussian", random_intercepts="boat")
    model, name = surveys.model({"z": response}), "sd_group[z:boat]"
    fit = vastpy.fit(model)
    row = fit.profile(name).iloc[0]
    assert fit.at_boundary == [name] and row.lower == 0 and row.p_value > 0.5
    assert rise_at(model, fit, name, row.upper) == pytest.approx(Z**2, abs=0.03)


def test_what_has_no_profile_is_refused_or_left_empty():
    fit = surveys.gaussian_fit()
    assert fit.profile("cor_spatiotemporal[a,b]")[["lower", "upper", "p_value"]].isna().all(axis=None)
    for arguments, options, words in (
        (["rnage"], {}, "range"),
        (["range"], {"null": 0}, "cannot be tested against 0"),
        ([3], {}, "Name the parameters"),
    ):
        with pytest.raises(vastpy.InputError, match=words):
            fit.profile(*arguments, **options)
    with pytest.raises(vastpy.InputError, match="is fixed"):
        surveys.rich_fit().profile("rho_intercept")
