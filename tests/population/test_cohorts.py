import json
import sys

import numpy as np
import pandas as pd
import pytest
from result_shape import assert_shape
from scipy import stats

from vastpy.analyses.ranking import rank
from vastpy.cli.main import main
from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError, VastpyError
from vastpy.population.cohorts import Sampling, fit_cohorts, kalman, simulate_cohorts
from vastpy.population.cohorts.diagnostics import grubbs_outliers, states_and_residuals
from vastpy.population.cohorts.model import build
from vastpy.population.cohorts.series import read_series


@pytest.fixture(scope="module")
def table():
    return simulate_cohorts(cohorts=30)[0].query("age <= 1").reset_index(drop=True)


def dense(rows, values, centres, inter_cohort):
    """The joint normal of all states and observations, built from the paper's equations term by term."""
    cohorts = range(rows["cohort"].min() - 1, rows["cohort"].max() + 1)
    keys = [
        (cohort, age, variable)
        for cohort in cohorts
        for age in (0, 1, 2)
        for variable in ("abundance", "size")
    ]
    noise = dict(zip(keys, np.eye(len(keys) + 1)[1:], strict=True))
    one, state = np.eye(len(keys) + 1)[0], {}
    for cohort, age, _ in keys[::2]:
        n, s = (cohort, age, "abundance"), (cohort, age, "size")
        if cohort == cohorts[0]:
            main_survey = rows[
                (rows["age"] == age) & (rows["variable"] == "abundance") & (rows["survey"] == "main")
            ]
            state[n], state[s] = main_survey["log"].std(ddof=0) * noise[n], 0 * one
            continue
        p = {name.split("[")[0]: value for name, value in values.items() if name.endswith(f"[{age}]")}
        state[n] = p["a"] * one + p["sigma_N"] * noise[n]
        state[s] = p["A"] * one + p["rho"] * noise[n] + p["sigma_S"] * noise[s]
        if age:
            state[n] += p["b"] * state[cohort, age - 1, "abundance"] + p["c"] * state[cohort, age - 1, "size"]
            state[s] += p["B"] * state[cohort, age - 1, "abundance"] + p["C"] * state[cohort, age - 1, "size"]
        if age and inter_cohort:
            state[n] += p["d"] * state[cohort - 1, age, "abundance"]
            state[s] += p["D"] * state[cohort - 1, age, "abundance"]
    design, errors = [], []
    for row in rows.itertuples():
        shift = centres[row.variable, row.age] + values.get(
            f"offset[{row.variable}, age {row.age}, {row.survey}]", 0
        )
        shift += values["change[2]"] * ((row.variable, row.age) == ("abundance", 2) and row.year < 1978)
        design.append(state[row.cohort, row.age, row.variable] + shift * one)
        if row.variable == "size":
            errors.append(values[f"sigma_S[{row.age}]"] ** 2 + values[f"rho[{row.age}]"] ** 2)
        else:
            errors.append(
                values.get(f"sigma_obs[abundance, age {row.age}, {row.survey}]", row.abundance_log_sd) ** 2
            )
    design = np.array(design)
    return state, design, design[:, 1:] @ design[:, 1:].T + np.diag(errors)


@pytest.mark.parametrize("inter_cohort", [False, True])
def test_likelihood_and_states_match_a_dense_calculation(inter_cohort):
    data = simulate_cohorts(cohorts=14, seed=3)[0].query("age <= 2 and year != 1975").assign(survey="main")
    second = data.query("age == 1 and year > 1976").assign(survey="other", size=np.nan)
    data = pd.concat([data, second.assign(abundance=second["abundance"] ** 0.9 / 50)], ignore_index=True)
    errors = {"abundance": {1: "estimated"}, "size": None}
    model = build(read_series(read_table(data), "abundance", "size"), errors, {2: 1978}, inter_cohort, {}, {})
    point = np.random.default_rng(0).uniform(0.1, 0.7, len(model.names))
    rows = data.melt(["year", "age", "survey", "abundance_log_sd"]).dropna()
    rows = rows.assign(cohort=rows["year"] - rows["age"], log=np.log(rows["value"]))
    centres = rows[rows["survey"] == "main"].groupby(["variable", "age"])["log"].mean()
    state, design, covariance = dense(rows, dict(zip(model.names, point, strict=True)), centres, inter_cohort)
    expected = -stats.multivariate_normal(design[:, 0], covariance).logpdf(rows["log"])
    assert kalman.nll(point, model.arrays) == pytest.approx(expected, rel=1e-10)

    states, _ = states_and_residuals(model, point[None])
    for row in states.itertuples():
        own = state[row.cohort, row.age, row.variable]
        cross = design[:, 1:] @ own[1:]
        weights = np.linalg.solve(covariance, cross)
        mean = centres[row.variable, row.age] + own[0] + weights @ (rows["log"] - design[:, 0])
        sd = np.sqrt(own[1:] @ own[1:] - weights @ cross)
        np.testing.assert_allclose(np.log([row.estimate, row.upper]), [mean, mean + 1.959964 * sd], atol=1e-6)


@pytest.mark.parametrize("inter_cohort", [pytest.param(False, marks=pytest.mark.slow), True])
def test_recovers_simulated_truth(inter_cohort):
    data, truth = simulate_cohorts(cohorts=600, inter_cohort=inter_cohort)
    fit = fit_cohorts(data[data["age"] <= (1 if inter_cohort else 3)], inter_cohort=inter_cohort)
    found = fit.parameters.assign(truth=fit.parameters["parameter"].map(truth)).dropna(subset="truth")
    assert fit.converged
    assert len(found) == (12 if inter_cohort else 24)
    assert (abs(found["estimate"] - found["truth"]) < 3.5 * found["se"]).all()
    assert found.set_index("parameter")["se"]["b[1]"] < 0.05
    assert fit.residuals["standardised"].std() == pytest.approx(1, abs=0.05)


def test_units_and_row_order_change_only_the_scale_of_the_states(table, tmp_path):
    fit = fit_cohorts(table)
    assert_shape(fit, tmp_path)
    logs = np.log(
        table.assign(cohort=table["year"] - table["age"]).pivot(index="cohort", columns="age")["abundance"]
    )
    fisher = stats.pearsonr(*logs.dropna().to_numpy().T).confidence_interval()
    assert list(fit.correlations.loc[0, ["lower", "upper"]]) == pytest.approx(fisher)
    other = fit_cohorts(table.assign(abundance=table["abundance"] * 1e9, size=table["size"] / 1e4)[::-1])
    np.testing.assert_allclose(
        other.parameters[["estimate", "se"]], fit.parameters[["estimate", "se"]], atol=1e-5
    )
    ratio = other.states["estimate"] / fit.states["estimate"]
    np.testing.assert_allclose(ratio, np.where(fit.states["variable"] == "size", 1e-4, 1e9), rtol=1e-5)
    pairs = np.log(
        table.assign(cohort=table["year"] - table["age"]).pivot(index="cohort", columns="age")["size"]
    )
    expected = stats.pearsonr(*pairs.dropna().to_numpy().T)
    np.testing.assert_allclose(fit.correlations.iloc[-1][["correlation", "p_value"]].astype(float), expected)


def test_sensitivity_matches_refits_of_changed_tables(table):
    data = table.copy()
    data.loc[20, "size"] = 2.5 * data["size"].iloc[::2].median()
    fit = fit_cohorts(data, sensitivity=True)
    scenarios = {
        name: rows.set_index("parameter")["estimate"] for name, rows in fit.sensitivity.groupby("scenario")
    }
    assert fit.residuals.query("outlier")[["variable", "age", "year"]].to_numpy().tolist() == [
        ["size", 0, 1980]
    ]
    data.loc[20, "size"] = np.nan
    slopes = ["b[1]", "c[1]", "B[1]", "C[1]"]
    refit = fit_cohorts(data).parameters.set_index("parameter")["estimate"]
    np.testing.assert_allclose(scenarios["without outliers"][slopes], refit[slopes], atol=1e-4)
    # Tied errors share out the same total variance of the first age: process x (1 + multiplier²).
    process = {name: values["sigma_S[0]"] ** 2 + values["rho[0]"] ** 2 for name, values in scenarios.items()}
    assert process["errors x 0.5"] * 1.25 == pytest.approx(process["baseline"] * 2, rel=0.1)
    assert process["errors x 1.5"] * 3.25 == pytest.approx(process["baseline"] * 2, rel=0.1)


def test_posterior_matches_quadrature(table):
    pytest.importorskip("numpyro")
    fixed = {"a[0]": 0, "a[1]": 0, "sigma_N[0]": 1.0}
    data = table.dropna(subset="abundance").assign(cohort=lambda rows: rows["year"] - rows["age"])
    data = data[data.groupby("cohort")["age"].transform("size") == 2]
    plan, limits = Sampling(draws=1000, warmup=300), {"b": (-1, 0.8)}
    fit = fit_cohorts(data, size=None, fixed=fixed, method="nuts", prior_limits=limits, sampling=plan)
    wide = data.pivot(index="cohort", columns="age")
    young, old = (np.log(wide["abundance"]) - np.log(wide["abundance"]).mean()).to_numpy().T
    young_error, old_error = wide["abundance_log_sd"].to_numpy().T ** 2
    b, sd = np.meshgrid(np.arange(-0.9975, 0.8, 0.005), np.arange(0.0025, 2, 0.005))
    shrink = 1 / (1 + young_error)
    spread = np.sqrt(b[..., None] ** 2 * (1 - shrink) + sd[..., None] ** 2 + old_error)
    weight = stats.norm.pdf(old, b[..., None] * shrink * young, spread).prod(axis=-1)
    for row, grid in zip(fit.parameters.itertuples(), (b, sd), strict=True):
        mean = np.average(grid, weights=weight)
        assert row.mean == pytest.approx(mean, abs=4 * row.se / np.sqrt(row.ess_bulk))
        assert row.se == pytest.approx(np.sqrt(np.average((grid - mean) ** 2, weights=weight)), rel=0.08)
    assert fit.converged
    assert any("cut off the posterior of b[1]" in note for note in fit.notes)
    with pytest.raises(InputError, match="no maximised likelihood"):
        rank({"posterior": fit})


def test_only_the_posterior_needs_the_extra(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    assert fit_cohorts(table).converged
    with pytest.raises(VastpyError, match="mcmc"):
        fit_cohorts(table, method="nuts")


def test_grubbs_threshold_is_the_tabulated_one():
    # The two-sided 5% point for 10 values is 2.290.
    for extreme in np.linspace(3, 6, 13):
        values = np.append(np.linspace(-1.5, 1.5, 9), extreme)
        assert grubbs_outliers(values)[-1] == ((extreme - values.mean()) / values.std(ddof=1) > 2.290)


def test_two_stages_of_one_year_share_a_cohort_and_zeros_are_counted(table):
    data = table.assign(year=table["year"] - table["age"], age=table["age"].map({0: 0.25, 1: 0.5}))
    assert fit_cohorts(data).nll == pytest.approx(fit_cohorts(table).nll)
    data.loc[[4, 5], "abundance"] = 0
    zeros = [rows for rows in fit_cohorts(data).left_out if "zero" in rows.reason]
    assert [rows.rows for rows in zeros] == [("4", "5")]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(size=-t["size"]), {}, "'size', rows .*negative"),
        (lambda t: pd.concat([t, t[:1]], ignore_index=True), {}, "same year and age twice"),
        (lambda t: t.query("age == 0"), {}, "at 1 ages"),
        (lambda t: t.assign(size=3.0), {}, "no variation"),
        (lambda t: t.assign(abundance_log_sd=20.0), {}, "CV as a proportion"),
        (
            lambda t: t.assign(abundance_log_sd=t["abundance_log_sd"].where(t["year"] > 1980)),
            {},
            "other years",
        ),
        (None, {"size": "sise"}, "Did you mean 'size'"),
        (None, {"size_error": "known"}, "errors of size, age 0 are not known"),
        (None, {"size_error": "tide"}, "Did you mean 'tied'"),
        (None, {"size_error": {7: "tied"}}, "age 7"),
        (None, {"survey_change": {1: 2050}}, "both before and from"),
        (None, {"fixed": {"c[9]": 0}}, r"no parameter 'c\[9\]'"),
        (None, {"prior_limits": {"b": (0, 2)}}, "only to the posterior"),
        (None, {"prior_limits": {"b": (2, 0)}, "method": "nuts"}, "lower one first"),
    ],
)
def test_bad_input(table, change, options, message):
    with pytest.raises(InputError, match=message):
        fit_cohorts(change(table) if change else table, **options)


def test_command(table, tmp_path, capsys):
    table.rename(columns={"size": "Length "}).to_csv(tmp_path / "in.csv", index=False, sep=";", decimal=",")
    words = [
        "cohorts",
        "--data",
        str(tmp_path / "in.csv"),
        "--size",
        "length",
        "--out",
        str(tmp_path / "out"),
    ]
    assert main([*words, "--sensitivity"]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["aic"] == pytest.approx(fit_cohorts(table).aic)
    assert len(list((tmp_path / "out" / "figures").glob("*.png"))) == 4

    # Two ages cannot separate observation error from process error.
    assert main([*words, "--size-error", "estimated", "--abundance-error", "estimated"]) == 3
    assert "NOT CONVERGED" in (tmp_path / "out" / "report.html").read_text()
    assert not pd.read_csv(tmp_path / "out" / "states.csv")["converged"].any()
    assert not (tmp_path / "out" / "sensitivity.csv").exists()
    assert main([*words, "--fix", "c[1]"]) == 2
    assert "Write it as in" in capsys.readouterr().err
