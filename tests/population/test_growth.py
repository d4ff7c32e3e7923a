import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from vastpy.cli.main import BAD_INPUT, NOT_CONVERGED, main
from vastpy.errors import InputError, VastpyWarning
from vastpy.laplace.optimiser import minimise
from vastpy.population.growth import (
    HERRING,
    AgedFish,
    curve,
    fit_by_cohort,
    fit_growth,
    simulate_growth,
    study_growth,
)

REFERENCE = HERRING["reference_density"]


@pytest.fixture(scope="module")
def tables():
    return simulate_growth(3000, k_temp=0.02)


@pytest.fixture(scope="module")
def fish(tables):
    return AgedFish.read(tables[0], cohorts=tables[1])


@pytest.fixture(scope="module")
def fit(fish):
    return fit_growth(fish, density="density", k="temp", age_groups=[1, 4], reference_density=REFERENCE)


def joined(fish, cohorts):
    return fish.assign(cohort=fish.year - fish.age.astype(int)).merge(cohorts)


def mean_length(p, age, density, temp):
    return (p[0] + p[1] * np.log(density / REFERENCE)) * (1 - np.exp(-(p[2] + p[3] * temp) * (age - p[4])))


def test_recovers_the_papers_table():
    table, cohorts = simulate_growth(100_000, seed=5)
    fit = fit_growth(AgedFish.read(table, cohorts=cohorts), density="density", reference_density=REFERENCE)
    z = (fit.parameters.estimate - fit.parameters.index.map(dict(HERRING))) / fit.parameters.se
    assert fit.converged and len(z) == 27
    assert (z.abs() < 3.5).all()
    assert fit.notes == ()


def test_matches_a_likelihood_written_fish_by_fish(tables, fit):
    rows = joined(*tables)
    age, length, density, temp = rows[["age", "length_cm", "density", "temp"]].to_numpy().T

    def nll(p):
        return -stats.norm.logpdf(
            length, mean_length(p, age, density, temp), np.where(age < 4, p[5], p[6])
        ).sum()

    estimate, se = fit.parameters[["estimate", "se"]].to_numpy()[:7].T
    assert fit.nll == pytest.approx(nll(estimate), abs=1e-7)
    steps = np.diag(se / 100)
    assert max(abs(nll(estimate + a) - nll(estimate - a)) for a in steps) < 1e-5
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(i * j * nll(estimate + i * a + j * b) for i, j in corners) / 4e-4 for a in steps] for b in steps
    ]
    covariance = np.linalg.inv(hessian) * np.outer(se, se)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), se, rtol=1e-3)

    row = fit.predict(3.5, density=2000, covariates={"temp": 0.4}, length_weight=(0.01, 3)).iloc[0]
    draws = np.random.default_rng(1).multivariate_normal(estimate, covariance, 40_000)
    assert row.length == pytest.approx(mean_length(estimate, 3.5, 2000, 0.4))
    assert row.length_se == pytest.approx(mean_length(draws.T, 3.5, 2000, 0.4).std(), rel=0.02)
    assert row.weight_se == pytest.approx((0.01 * mean_length(draws.T, 3.5, 2000, 0.4) ** 3).std(), rel=0.02)
    assert row.weight == pytest.approx(0.01 * row.length**3)
    assert row.mean_weight == pytest.approx(0.01 * (row.length**3 + 3 * row.length * estimate[5] ** 2))


def test_intervals_use_the_larger_error_and_stay_above_zero(fit):
    table = fit.parameters.assign(half=lambda t: 1.959964 * t[["se", "se_cohort"]].max(axis=1))
    slope, sd = table.loc["linf_density"], table.loc["sigma[1-3]"]
    assert [slope.lower, slope.upper] == pytest.approx(
        [slope.estimate - slope.half, slope.estimate + slope.half]
    )
    assert np.log([sd.lower, sd.upper]) == pytest.approx(
        np.log(sd.estimate) + np.array([-1, 1]) * sd.half / sd.estimate
    )
    row = fit.predict(5, length_weight=(0.01, 3)).iloc[0]
    assert row.length_upper - row.length == pytest.approx(1.959964 * max(row.length_se, row.length_se_cohort))
    assert [row.weight_lower, row.weight_upper] == pytest.approx(
        0.01 * np.array([row.length_lower, row.length_upper]) ** 3
    )
    fish = AgedFish.read(simulate_growth(3000)[0].assign(age=lambda t: t.age + 1))
    shifted = fit_growth(fish, age_groups=[1])
    hatched = shifted.predict(shifted.parameters.estimate["t0"] + 1e-3).iloc[0]
    assert hatched.length_lower == hatched.weight_lower == 0 < hatched.length < hatched.length_upper < 3


def test_cohort_errors_match_the_spread_when_cohorts_differ():
    slopes = []
    for seed in range(60):
        table, cohorts = simulate_growth(3000, cohort_sd=0.8, seed=seed)
        fit = fit_growth(AgedFish.read(table, cohorts=cohorts), density="density", age_groups=[1, 4])
        slopes.append(fit.parameters.loc["linf_density"])
    slopes = pd.DataFrame(slopes)
    assert slopes.se_cohort.mean() == pytest.approx(slopes.estimate.std(), rel=0.25)
    assert slopes.se.mean() < 0.6 * slopes.estimate.std()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_and_row_order_do_not_matter(tables, fit, unit):
    table = tables[0].sample(frac=1, random_state=1).assign(length_cm=lambda t: t.length_cm * 10)
    cohorts = tables[1][::-1].assign(density=lambda t: t.density * unit, temp=lambda t: (t.temp + 50) * unit)
    other = fit_growth(AgedFish.read(table, cohorts=cohorts), density="density", k="temp", age_groups=[1, 4])
    assert other.converged
    assert other.nll == pytest.approx(fit.nll + len(table) * np.log(10), abs=1e-6)


def test_by_cohort_matches_weighted_least_squares():
    table, cohorts = simulate_growth(30_000)
    fit = fit_by_cohort(AgedFish.read(table, cohorts=cohorts), density="density")
    rows = joined(table, cohorts).assign(whole=lambda t: t.age.astype(int))
    rows = rows[rows.groupby(["cohort", "whole"]).age.transform("size") >= 10]
    assert sum(dropped.count for dropped in fit.left_out) == len(table) - len(rows)

    def least_squares(function, rows, start):
        sigma = np.sqrt(rows.groupby("whole").age.transform("size"))
        return optimize.curve_fit(function, rows.age, rows.length_cm, start, sigma, ftol=1e-14)[0]

    def length(age, linf, k=fit.k, t0=fit.t0):
        return linf * (1 - np.exp(-k * (age - t0)))

    np.testing.assert_allclose(
        [fit.linf, fit.k, fit.t0], least_squares(length, rows, [30, 0.3, 0]), rtol=1e-4
    )
    linfs = [least_squares(length, cohort, [30])[0] for _, cohort in rows.groupby("cohort")]
    np.testing.assert_allclose(fit.cohorts.linf, linfs, rtol=1e-7)
    line = stats.linregress(np.log(cohorts.density), linfs)
    expected = [line.slope, line.stderr, line.intercept, line.rvalue, line.pvalue]
    np.testing.assert_allclose(list(fit.regression.values()), expected, rtol=1e-3)
    ends = stats.t.interval(0.95, len(linfs) - 2, line.slope, line.stderr)
    np.testing.assert_allclose(fit.parameters.loc["linf_density", ["lower", "upper"]], ends, rtol=1e-3)
    truth = HERRING["linf"] + HERRING["linf_density"] * np.log(cohorts.density / REFERENCE)
    assert ((fit.cohorts.linf - truth) / fit.cohorts.se).std() == pytest.approx(1, abs=0.2)


def test_study_ranks_the_true_model_first_on_shared_rows(tables):
    cohorts = tables[1].assign(noise=np.random.default_rng(0).lognormal(size=94))
    cohorts.loc[0, "noise"] = np.nan
    fish = AgedFish.read(tables[0], cohorts=cohorts)
    study = study_growth(fish, density=["noise", "density"], k="temp", age_groups=[[1], [1, 4, 5]])
    assert study.ranking.model[0] == "linf ~ log(density); k ~ temp; age groups 1 4 5"
    assert study.best.left_out[0].count == (joined(*tables).cohort == 1921).sum()


def test_a_lone_old_fish_shares_a_variance(tables):
    table = tables[0][tables[0].age < 8].copy()
    table.loc[table.index[0], ["age", "length_cm"]] = [30, 36.0]
    fit = fit_growth(AgedFish.read(table), t0=0)
    assert fit.converged and "t0" not in fit.parameters.index
    assert "sigma[7-30]" in fit.parameters.index and "30" in fit.notes[0]


def fit_to_four_ages(mean):
    age = np.repeat([1, 2, 3, 4], 50)
    length = mean(age) + np.random.default_rng(1).normal(size=200)
    return fit_growth(AgedFish.read(pd.DataFrame({"age": age, "length": length})))


def test_growth_that_barely_slows_converges_with_a_caution():
    fit = fit_to_four_ages(lambda age: 150 * (1 - np.exp(-0.1 * age)))
    assert fit.converged and fit.parameters.lower["linf"] < 150 < fit.parameters.upper["linf"]
    assert len(fit.notes) == 1 and "barely slows" in fit.notes[0]


def test_growth_that_speeds_up_has_no_maximum():
    """The likelihood rises for ever as L∞ grows and K falls."""
    fit = fit_to_four_ages(lambda age: 10 * age + age**2)
    assert not fit.converged
    assert len(fit.notes) == 1 and "did not converge" in fit.notes[0]


@pytest.mark.parametrize(
    ("fish_columns", "cohort_columns", "options", "message"),
    [
        ({"length_cm": 0}, {}, {}, "zero or less"),
        ({"age": -9999}, {}, {}, "code for a missing"),
        ({"age": 1995}, {}, {}, "not ages"),
        ({"age": 1}, {}, {}, "different ages"),
        ({"weight_g": -1}, {}, {}, "negative weights"),
        ({"length_cm": lambda t: 100 / t.age}, {}, {}, "does not increase"),
        ({"species": ["cod", "herring"] * 1500}, {}, {}, "several species"),
        ({"length_mm": 300}, {}, {}, "Choose one with --length"),
        ({"density": 1}, {}, {}, "Rename or remove"),
        ({}, {"cohort": 1950}, {}, "repeated"),
        ({}, {"cohort": range(94)}, {}, "no fish are left"),
        ({}, {"density": -2.0}, {}, "not its logarithm"),
        ({}, {"density": 5.0}, {}, "same 'density'"),
        ({}, {}, {"density": "densty"}, "Did you mean 'density'"),
        ({}, {}, {"k": "temp + I(2 * temp)"}, "collinear"),
        ({}, {}, {"t0": 1}, "no length"),
        ({}, {}, {"age_groups": [2, 5]}, "from 1"),
        ({}, {}, {"age_groups": [1, 40]}, "under 10 fish"),
    ],
)
def test_bad_input(tables, fish_columns, cohort_columns, options, message):
    with pytest.raises(InputError, match=message):
        fish = AgedFish.read(tables[0].assign(**fish_columns), cohorts=tables[1].assign(**cohort_columns))
        fit_growth(fish, **{"density": "density", **options})


def test_likely_mistakes_warn(tables, fit):
    with pytest.warns(VastpyWarning, match="cm and mm"):
        AgedFish.read(tables[0].assign(length_cm=lambda t: t.length_cm * np.where(t.index < 100, 10, 1)))
    with pytest.warns(VastpyWarning, match="outside the fitted densities"):
        fit.predict([3], density=8.9)


def run(tables, folder, *options):
    tables[0].to_csv(folder / "fish.csv", index=False, sep=";", decimal=",")
    tables[1].rename(columns={"density": "<b>$n^$"}).to_csv(folder / "cohorts.csv", index=False)
    files = [f"--{name}={folder / name}.csv" for name in ("fish", "cohorts")]
    return main(["growth", *files, "--density", "<b>$n^$", "--out", str(folder / "out"), *options])


def test_command(tables, fit, tmp_path):
    assert run(tables, tmp_path, "--k", "tmp") == BAD_INPUT
    assert run(tables, tmp_path, "--k", "temp", "--age-groups", "1,4", "--min-fish", "2") == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["nll"] == pytest.approx(fit.nll, abs=1e-6)
    assert len(pd.read_csv(tmp_path / "out/cohorts.csv")) == 94
    assert "<b>$n" not in (tmp_path / "out/report.html").read_text()


def test_an_unfinished_fit_is_marked_everywhere(tables, tmp_path, monkeypatch):
    monkeypatch.setattr(curve, "minimise", lambda f, x: minimise(f, x, max_iterations=1))
    assert run(tables, tmp_path) == NOT_CONVERGED
    assert json.loads((tmp_path / "out/summary.json").read_text())["converged"] is False
    for name in ("aic", "parameters", "predictions"):
        assert not pd.read_csv(tmp_path / f"out/{name}.csv").converged.any()
    assert "did not converge" in (tmp_path / "out/report.html").read_text()


def test_pollock_curve_follows_the_mean_lengths(shared):
    folder = shared / "data/ebs"
    fish = AgedFish.read(folder / "fish.csv", hauls=folder / "hauls.csv", species="Walleye Pollock")
    fit = fit_growth(fish)
    means = pd.Series(fish.length).groupby(fish.age).mean().loc[1:12]
    assert fit.converged and len(fish) == 63_918
    np.testing.assert_allclose(fit.predict(means.index).length, means, rtol=0.05)
    assert any("misses the mean length" in note for note in fit.notes)
