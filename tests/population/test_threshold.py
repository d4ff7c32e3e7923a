import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod
from scipy import optimize, stats
from scipy.interpolate import BSpline, RBFInterpolator

from vastpy.cli.main import BAD_INPUT, NOT_CONVERGED, main
from vastpy.errors import InputError, VastpyWarning
from vastpy.population.threshold import (
    ThresholdModel,
    cross_validate,
    fit_threshold,
    penalised,
    simulate_surveys,
    study_threshold,
    survival_index,
)
from vastpy.population.threshold.search import Sweep
from vastpy.population.threshold.smooths import learn_smooth
from vastpy.population.threshold.terms import learn_terms


def simulate(n=200, seed=1, jump=1.0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(-1, 1, (n, 3)), columns=["a", "b", "e"])
    mean = np.sin(3 * table.a) + table.b**2 + jump * (table.e > 0.3) * (2 - table.b)
    return table.assign(y=mean + rng.normal(0, 0.3, n), year=np.arange(n) % 8)


MODEL = ThresholdModel("y", common="s(a, k=6)", threshold="e", switching="s(b, k=5)", candidates=10)


def natural_splines(x, k):
    """B-splines constrained to be straight at the ends, with their penalty by quadrature."""
    knots = np.quantile(np.unique(x), np.linspace(0, 1, k))
    spline = BSpline(np.pad(knots, 3, mode="edge"), np.eye(k + 2), 3)
    natural = np.linalg.svd(spline(knots[[0, -1]], 2))[2][2:].T
    edges = np.linspace(knots[0], knots[-1], 20_001)
    bends = spline((edges[1:] + edges[:-1]) / 2, 2) @ natural
    return spline(x) @ natural, bends.T @ bends * (edges[1] - edges[0])


def test_matches_a_dense_hat_matrix():
    table = simulate()
    low = (table.e <= 0.3).to_numpy()[:, None]
    (a, a_penalty), (b, b_penalty) = natural_splines(table.a, 6), natural_splines(table.b, 5)
    x, y = np.hstack([a, b * low, b * ~low]), table.y.to_numpy()

    def dense(log_smoothing):
        penalty = np.zeros((16, 16))
        places = slice(0, 6), slice(6, 11), slice(11, 16)
        for place, own, log in zip(places, (a_penalty, b_penalty, b_penalty), log_smoothing, strict=True):
            penalty[place, place] = np.exp(log) * own
        hat = x @ np.linalg.pinv(x.T @ x + penalty, rcond=1e-12) @ x.T
        return 200 * np.sum((y - hat @ y) ** 2) / (200 - np.trace(hat)) ** 2, hat

    options = {"xatol": 1e-6, "fatol": 1e-14}
    best = optimize.minimize(lambda r: dense(r)[0], [-4, -3, -3], method="Nelder-Mead", options=options)
    gcv, hat = dense(best.x)
    fit = fit_threshold(replace(MODEL, at=0.3), table)
    assert fit.converged
    assert fit.gcv == pytest.approx(gcv, rel=1e-7)
    assert fit.edf == pytest.approx(np.trace(hat), abs=1e-3)
    np.testing.assert_allclose(fit.predict(table).estimate, hat @ y, atol=1e-4)
    np.testing.assert_allclose(fit.predict(table).se, fit.sigma * np.sqrt(np.diag(hat)), rtol=1e-3)


def test_a_full_thin_plate_basis_is_the_thin_plate_spline():
    rng = np.random.default_rng(2)
    places, new, y = rng.normal(size=(25, 2)), rng.normal(size=(9, 2)), rng.normal(size=25)
    smooth = learn_smooth(places, 25)
    x, penalty = np.column_stack([np.ones(25), smooth(places)]), np.diag([0, *smooth.penalty])
    beta = np.linalg.solve(x.T @ x + 0.3 * penalty, x.T @ y)

    # The two penalties differ by a constant factor, so one smoothing value must give the same surface.
    def misfit(log):
        spline = RBFInterpolator(places, y, smoothing=np.exp(log))
        return np.sum((spline(new) - beta[0] - smooth(new) @ beta[1:]) ** 2)

    assert optimize.minimize_scalar(misfit, bounds=(-8, 5), options={"xatol": 1e-9}).fun < 1e-12


def test_linear_terms_are_least_squares():
    table = simulate()
    fit = fit_threshold(ThresholdModel("y", threshold="e", high="b", switch_intercept=False, at=0), table)
    high = table.e > 0
    line = np.polyfit(high * (table.b - table.b[high].mean()), table.y, 1, cov=True)
    np.testing.assert_allclose(fit.parameters.estimate[["high:b", "Intercept"]], line[0])
    np.testing.assert_allclose(fit.parameters.se[["high:b", "Intercept"]], np.sqrt(np.diag(line[1])))
    expected = stats.linregress(high * (table.b - table.b[high].mean()), table.y).pvalue
    assert fit.parameters.p_value["high:b"] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_recovers_the_threshold_and_the_curve(seed):
    table = simulate(seed=seed)
    fit = fit_threshold(MODEL, table)
    assert fit.converged and fit.gap[0] <= 0.3 < fit.gap[1]
    assert fit.profile.n_low.between(20, 180).all()
    curve = fit.effects().query("term == 's(a)'")
    assert np.std(curve.estimate - np.sin(3 * curve.x)) < 0.1


@pytest.mark.parametrize("seed", [0, 2, 4, 5])
def test_a_weak_threshold_is_the_best_of_every_split(seed):
    table = simulate(1000, seed, jump=0.02).assign(y=lambda t: t.y - np.sin(3 * t.a) - t.b**2)
    values, rss = np.sort(table.e), {}
    for r in ((values[1:] + values[:-1]) / 2)[99:-99]:
        low = (table.e <= r).to_numpy()
        rss[r] = np.linalg.lstsq(
            np.column_stack([low, ~low, low * table.b.values, ~low * table.b.values]), table.y
        )[1][0]
    fit = fit_threshold(ThresholdModel("y", threshold="e", switching="b"), table)
    assert fit.threshold == min(rss, key=rss.get) and len(fit.profile) < 200


@pytest.mark.parametrize("seed", [1, 6])
def test_the_search_with_smooths_matches_an_exhaustive_one(seed):
    table, model = simulate(300, seed, jump=0.02), replace(MODEL, candidates=40)
    every = fit_threshold(replace(model, candidates=300), table)
    assert len(every.profile) == 241
    assert fit_threshold(model, table).threshold == every.threshold


@pytest.mark.parametrize("switch_intercept", [True, False])
def test_running_totals_give_each_splits_own_gcv(switch_intercept):
    table = simulate().assign(year=lambda t: t.year + 2000)
    model = replace(MODEL, high="year", switch_intercept=switch_intercept)
    terms = learn_terms(model, table)
    sweep, splits = Sweep(terms, terms.values(table), table.y.to_numpy(), table.e.to_numpy()), [-0.5, 0.4]
    for at, score in zip(splits, sweep.scores(np.array(splits)), strict=True):
        fit = fit_threshold(replace(model, at=at), table)
        assert score.gcv(fit._solution.log_smoothing) == pytest.approx(fit.gcv, rel=1e-9)


def test_units_and_row_order_do_not_matter():
    table = simulate()
    model = replace(MODEL, common="s(a, year, k=12)")
    first = fit_threshold(model, table)
    moved = table.sample(frac=1, random_state=0) * [1e5, 1e-6, 10, 1e3, 1e5] + [0, 0, 273, 1e6, 0]
    second = fit_threshold(model, moved)
    assert second.gcv == pytest.approx(first.gcv * 1e6, rel=1e-6)
    assert second.threshold == pytest.approx(first.threshold * 10 + 273)


def test_cross_validation_searches_again_without_the_held_out_rows():
    table = simulate(80, jump=0)
    model = ThresholdModel("y", common="a", threshold="e", candidates=80)
    result = cross_validate({"m": model}, table, by="year")
    errors, thresholds = [], []
    for year in range(8):
        train, test = table[table.year != year], table[table.year == year]
        values, tried = np.sort(train.e), []
        for r in ((values[1:] + values[:-1]) / 2)[6:-6]:
            x = np.column_stack([np.ones(80), table.a, table.e > r])
            beta, rss = np.linalg.lstsq(x[train.index], train.y)[:2]
            tried.append((rss[0], r, np.mean((x[test.index] @ beta - test.y) ** 2)))
        thresholds.append(min(tried)[1])
        errors.append(min(tried)[2])
    assert len(set(thresholds)) > 1
    np.testing.assert_allclose(sorted(result.folds.threshold), sorted(thresholds))
    assert result.scores.cv[0] == pytest.approx(np.mean(errors))


def test_only_a_real_threshold_wins():
    model = replace(MODEL, common="s(a, k=6) + s(b, k=5)", switching="")
    assert "predicts better" in study_threshold(model, simulate(), folds=5).notes[0]
    table = simulate(jump=0)
    none = study_threshold(model, table, folds=5)
    assert "predicts better" not in none.notes[0]
    pd.testing.assert_frame_equal(none.comparison, study_threshold(model, table[::-1], folds=5).comparison)


def test_missing_rows_and_unfit_candidates_are_reported():
    table = simulate().assign(gear=lambda t: np.where((t.e < -0.3) | (t.year < 4), "a", "b"))
    table.loc[:2, "e"] = np.nan
    fit = fit_threshold(ThresholdModel("y", threshold="e", switching="gear"), table)
    assert fit.left_out[0].count == 3 and any("skipped" in note for note in fit.notes)
    assert fit.profile.gcv[fit.profile.threshold < -0.31].isna().all()
    assert np.isnan(fit.predict(pd.DataFrame({"e": [0.0], "gear": ["c"]})).estimate).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"common": "s(aa)"}, "Did you mean 'a'"),
        ({"common": "s(a, bs='tp')"}, "Cannot read the smooth"),
        ({"common": "s(a, k=1000000)"}, "Cannot read the smooth"),
        ({"common": "te(a, year)"}, "smooths are s"),
        ({"threshold": "s(e)"}, "one column"),
        ({"common": "s(print(a))"}, "unknown function"),
        ({"common": "s(year, k=9)"}, "different values"),
        ({"common": "s(a, k=200)"}, "coefficients for 200 rows"),
        ({"common": "s(a, I(2 * a))"}, "collinear"),
        ({"common": "s(b)"}, "collinear"),
        ({"common": "s(log(a))"}, "above zero"),
        ({"common": "s(y)"}, "explain itself"),
        ({"common": "0 + a"}, "intercept"),
        ({"threshold": None}, "need a `threshold`"),
        ({"threshold": "I(0 * e)"}, "on each side"),
        ({"threshold": "C(year)"}, "one number"),
        ({"switching": "", "switch_intercept": False}, "Nothing switches"),
        ({"at": 5}, "regime empty"),
        ({"trim": 0.5}, "trim"),
    ],
)
def test_bad_models(options, message):
    with pytest.raises(InputError, match=message):
        fit_threshold(replace(MODEL, **options), simulate())


@pytest.fixture(scope="module")
def surveys():
    return simulate_surveys(years=12, tows=120)


def test_survival_index_matches_a_loop_over_nodes(surveys):
    before, after, _ = surveys
    index = survival_index(before[:120], after[:120], value="catch", covariates=["depth"])
    expected = []
    for lon in 1.8 * np.arange(10, 26):
        for lat in 0.8 * np.arange(85, 97):
            radius = 0.75 * np.radians(1.8) * np.cos(np.radians(lat))
            first, second = (
                tows[Geod(a=1, b=1).inv([lon] * 120, [lat] * 120, tows.lon, tows.lat)[2] <= radius]
                for tows in (before[:120], after[:120])
            )
            if len(first) and len(second):
                expected.append(
                    [lon, lat, np.log(second.catch.mean() / first.catch.mean()), first.depth.mean()]
                )
    ours = index.table.sort_values(["lon", "lat"])[["lon", "lat", "survival", "depth_before"]]
    np.testing.assert_allclose(ours, expected)


def test_survival_index_crosses_the_antimeridian(surveys):
    plain = survival_index(*surveys[:2], value="catch").table
    moved = survival_index(*(t.assign(lon=t.lon + 144) for t in surveys[:2]), value="catch").table
    assert moved.lon.min() < -170 and moved.lon.max() > 170
    np.testing.assert_allclose(moved[["survival", "x_km"]], plain[["survival", "x_km"]], atol=1e-6)


def test_ages_pair_a_cohort_and_empty_nodes_are_counted():
    tows = pd.DataFrame(
        [(2000 + t, 10.0, 60.0, age, 100.0 * t + age) for t in range(4) for age in (0, 1, 2)],
        columns=["year", "lon", "lat", "age", "n"],
    )
    options = {"value": "n", "ages": (0, 2), "step": (1, 1)}
    with pytest.warns(VastpyWarning, match="50% of the nodes"):
        index = survival_index(tows, tows, **options)
    np.testing.assert_allclose(index.table[["year", "survival"]], [[2001, np.log(302 / 100)]])
    assert index.left_out[-1].count == 1
    np.testing.assert_allclose(survival_index(tows, tows, add=1, **options).table.survival, np.log([203, 3]))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"catch": -1}, {}, "negative"),
        ({"catch": 0}, {}, "No grid node has a catch"),
        ({"age": [1, 2] * 720}, {}, "--ages"),
        ({"lat": 170, "lon": 60}, {}, "swapped"),
        ({"year": 1900}, {}, "both surveys"),
        ({}, {"step": (1e-4, 1e-4)}, "larger"),
        ({}, {"covariates": ["dpth"]}, "depth"),
        ({}, {"annual": pd.DataFrame({"year": [1990, 1990], "t": [1, 2]})}, "repeated"),
    ],
)
def test_bad_surveys(surveys, changes, options, message):
    with pytest.raises(InputError, match=message):
        survival_index(surveys[0].assign(**changes), surveys[1], value="catch", **options)


def test_command_recovers_the_threshold_from_two_surveys(surveys, tmp_path):
    words = ["threshold", f"--out={tmp_path}/out", "--threshold=temp", "--switching=s(x_km, y_km, k=12)"]
    for name, table in zip(("before", "after", "annual"), surveys, strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        words.append(f"--{name}={tmp_path / name}.csv")
    assert main(words) == BAD_INPUT
    assert main([*words, "--value=catch", "--covariates=depth", "--common=s(depth_after)", "--folds=3"]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["gap"][0] <= 3.8 < summary["gap"][1]
    assert summary["parameters"]["low:Intercept"]["estimate"] == pytest.approx(-1, abs=0.15)
    assert summary["parameters"]["high:Intercept"]["estimate"] == pytest.approx(-2, abs=0.15)
    assert any("whole years" in note for note in summary["notes"])
    assert len(list((tmp_path / "out/figures").iterdir())) == 4


def test_an_unfinished_fit_is_marked_everywhere(tmp_path, monkeypatch):
    monkeypatch.setattr(penalised, "_TOLERANCE", 0)
    simulate().rename(columns={"a": "<b>$a^$"}).to_csv(tmp_path / "d.csv", index=False)
    words = [f"--data={tmp_path}/d.csv", "--response=y", "--common=s(`<b>$a^$`)", f"--out={tmp_path}"]
    assert main(["threshold", *words, "--folds=0"]) == NOT_CONVERGED
    assert json.loads((tmp_path / "summary.json").read_text())["converged"] is False
    for name in ("comparison", "parameters", "effects", "fitted"):
        assert not pd.read_csv(tmp_path / f"{name}.csv").converged.any()
    report = (tmp_path / "report.html").read_text()
    assert "did not converge" in report and "<b>$a" not in report
