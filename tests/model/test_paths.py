"""Paths among responses, against the exact normal model that their definition gives."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from model import path_surveys, surveys
from model.path_surveys import FIELDS, TRUTH, YEARS, Gaussian
from scipy import stats

import vastpy
from vastpy.analyses.cross_validation.rows import score_rows
from vastpy.fitting.boundaries import Boundaries
from vastpy.laplace.delta import delta_method
from vastpy.laplace.solvers.symbolic import plan_stages
from vastpy.model.build.built import Built
from vastpy.model.inputs.reading import read_inputs
from vastpy.results.checks.lags import check_lags
from vastpy.results.fit import inside

ROWS = path_surveys.simulated()


@pytest.fixture(scope="module")
def fit():
    return path_surveys.fit()


def estimates(fit):
    return fit.parameters["estimate"].to_dict()


def kriged(p, points, rows=ROWS):
    """The mean and covariance of the predictors at the points, given the rows."""
    both, count = Gaussian(pd.concat([rows, points])), len(rows)
    whole, mean = both.covariance(p), both.mean(p)
    gain = np.linalg.solve(Gaussian(rows).with_noise(p), whole[:count, count:]).T
    return mean[count:] + gain @ (rows["value"] - mean[:count]), (whole[count:] - gain @ whole[:count])[
        :, count:
    ]


def test_the_estimates_and_errors_are_those_of_the_exact_likelihood(fit):
    exact, y, p = Gaussian(ROWS), ROWS["value"].to_numpy(), estimates(fit)
    assert fit.converged
    assert fit.n_fixed == len(TRUTH)
    assert fit.nll == pytest.approx(exact.nll(p, y), abs=1e-8)
    x, root = np.array(list(p.values())), np.linalg.cholesky(fit.covariance())
    # One standard error along any direction raises the nll by a half.
    for direction in np.random.default_rng(0).standard_normal((5, len(x))):
        step = 1e-2 * root @ direction / np.linalg.norm(direction)
        up, down = (exact.nll(dict(zip(p, x + s * step, strict=True)), y) - fit.nll for s in (1, -1))
        assert [(up + down) / 1e-4, (up - down) / 2e-2] == pytest.approx([1, 0], abs=2e-3)


def test_a_forecast_and_its_index_are_the_exact_ones(fit):
    later, p = fit.forecast(2016), estimates(fit)
    cells = surveys.grid([2003, 2012, 2016])
    points = pd.concat([cells.assign(response=r) for r in (0, 1)])
    sums = np.kron(np.eye(6), cells["area_km2"].to_numpy()[:25])

    def index(x):
        return sums @ kriged(dict(zip(p, x, strict=True)), points)[0]

    want, of_fixed = delta_method(index, np.array(list(p.values())), fit.covariance().to_numpy())
    got = later.index().query("stratum == 'all' and time in (2003, 2012, 2016)")
    got = got.sort_values(["response", "time"])
    np.testing.assert_allclose(got["estimate"], want, rtol=1e-6)
    of_fields = np.diag(sums @ kriged(p, points)[1] @ sums.T)
    np.testing.assert_allclose(got["se"], np.sqrt(of_fixed**2 + of_fields), rtol=1e-5)


def test_held_out_rows_have_their_exact_density(fit):
    new = path_surveys.simulated(seed=7, tows=4)
    held = read_inputs(path_surveys.model(new)).blocks[1]
    points = pd.DataFrame({"year": held.time, "x": held.xy[:, 0], "y": held.xy[:, 1], "response": 1})
    mean, covariance = kriged(p := estimates(fit), points)
    want = stats.norm.logpdf(held.y, mean, np.sqrt(np.diag(covariance) + p["sigma[b]"] ** 2))
    got = inside(fit).run(score_rows, 1, held, np.ones(len(want), dtype=bool))
    np.testing.assert_allclose(got["log_density"], want, atol=1e-5)


def test_new_fields_have_the_covariance_of_the_paths(fit):
    exact, p = Gaussian(ROWS.sort_values("response", kind="stable")), estimates(fit)
    drawn = [pd.concat(fit.simulate(new_fields=True, seed=seed).values())["value"] for seed in range(40)]
    white = np.linalg.solve(np.linalg.cholesky(exact.with_noise(p)), (drawn - exact.mean(p)).T)
    assert np.mean(white**2) == pytest.approx(1, abs=0.04)
    apart = exact.with_noise(p | {"path[late]": 0.0, "path[now]": 0.0})
    assert np.mean(np.linalg.solve(np.linalg.cholesky(apart), (drawn - exact.mean(p)).T) ** 2) > 1.06


def test_total_effects_follow_the_recursion(fit):
    p, totals = estimates(fit), fit.total_effects(lags=200).query("term == 'spatiotemporal'")
    own, late = p["path[own]"], p["path[late]"]
    a, b = np.zeros((2, 204))
    for t in range(3, 204):
        a[t], b[t] = own * a[t - 1] + late * b[t - 3] + (t == 3), own * b[t - 1] + 0.25 * a[t - 2]
    to_b = totals.query("source == 'a' and target == 'b'").set_index("change")
    np.testing.assert_allclose(to_b.loc["pulse", "estimate"], b[3:], atol=1e-12)
    np.testing.assert_allclose(to_b.loc["lasting", "estimate"], np.cumsum(b[3:]), atol=1e-12)
    assert to_b.loc["long run", "estimate"] == pytest.approx(b.sum())
    # Three steps on, the effect is 2 × 0.25 × own.
    se = fit.parameters["se"]["path[own]"]
    assert to_b.loc["pulse"].iloc[3][["se", "upper"]].tolist() == pytest.approx(
        [se / 2, own / 2 + 0.98 * se], 1e-4
    )
    roots = np.roots([1, -2 * own, own**2, 0, 0, -0.25 * late])
    assert fit.stability()["estimate"].tolist() == pytest.approx([max(abs(roots)), abs(p["path[memory]"])])
    direct = fit.paths().query("term == 'spatiotemporal'")
    assert direct["estimate"].tolist() == [own, own, late, 0.25, p["path[shock]"]]
    assert direct["se"].isna().tolist() == [False, False, False, True, False]


def test_it_is_saved_and_written(fit, tmp_path):
    vastpy.write_results(fit, tmp_path)
    loaded = vastpy.load(tmp_path / "fit.vastpy")
    pd.testing.assert_frame_equal(loaded.total_effects(), fit.total_effects())
    pd.testing.assert_frame_equal(loaded.index(), fit.index())
    assert len(pd.read_csv(tmp_path / "paths.csv")) == 8
    figures = json.loads((tmp_path / "summary.json").read_text())["figures"]
    assert {f"figures/paths_{term}.png" for term in ("spatial", "spatiotemporal", "intercept")} < set(figures)


def test_a_fit_that_was_saved_earlier_gives_its_index():
    path = Path(__file__).parents[1] / "fixtures" / "format_2_paths.vastpy"
    expected = pd.DataFrame(json.loads(path.with_suffix(".json").read_text())["index"])
    np.testing.assert_allclose(vastpy.load(path).index().dropna()[expected.columns], expected, rtol=1e-6)


def test_fixed_values_priors_and_a_warning_when_unstable():
    model = path_surveys.model(ROWS, fixed={"path[memory]": 1.2}, priors={"path[late]": {"normal": [0, 0.1]}})
    with pytest.warns(vastpy.VastpyWarning, match=r"intercept of \[fields\] are unstable.* 1.2 times"):
        fit = vastpy.fit(model)
    p = estimates(fit)
    assert p["path[memory]"] == 1.2
    assert fit.nll == pytest.approx(Gaussian(ROWS).nll(p, ROWS["value"].to_numpy()), abs=1e-8)
    assert fit.objective == pytest.approx(fit.nll - stats.norm.logpdf(p["path[late]"], 0, 0.1))
    assert any("unstable" in note for note in fit.notes)
    assert fit.stability()["stable"].tolist() == [True, False]
    with pytest.warns(vastpy.VastpyWarning, match="unstable"):
        assert set(fit.total_effects().query("change == 'long run'")["term"]) == {"spatiotemporal"}


def test_a_response_with_no_variation_of_its_own_converges_and_is_named():
    none = {"sd_spatial[b]": 0, "sd_spatiotemporal[b]": 0, "path[shock]": 0, "sd_intercept[b]": 0}
    fit = vastpy.fit(path_surveys.model(path_surveys.simulated(TRUTH | none, seed=4)))
    assert fit.converged
    assert fit.at_boundary == ["sd_spatial[b]", "sd_spatiotemporal[b]", "sd_intercept[b]"]
    assert "comes through the paths" in fit.notes[0]
    assert fit.parameters.loc["path[habitat]", "estimate"] == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize(("memory", "idle"), [(0.5, ["path[now]", "path[memory]"]), (2.0, [])])
def test_a_path_from_a_series_with_no_variation_has_no_estimate_unless_it_explodes(fit, memory, idle):
    built, record = inside(fit).built, inside(fit).record
    psi = record.fixed.psi.copy()
    psi[built.parameters.places_of(["loading_intercept[a]", "path[memory]"])] = 0.0, memory
    assert Boundaries(built, psi, np.ones(len(psi))).meaningless == idle
    totals = vastpy.Fit(built, replace(record, not_estimated=tuple(idle))).total_effects()
    assert totals.query("term == 'intercept' and target == 'b'")["estimate"].isna().all() == bool(idle)


def test_the_units_of_a_response_change_nothing(fit):
    rows = ROWS.assign(value=ROWS["value"] * np.where(ROWS["response"], 1e-5, 1e3))
    paths = [path.replace("0.25", "0.25e-8") for path in FIELDS.spatiotemporal]
    other = vastpy.fit(path_surveys.model(rows, replace(FIELDS, spatiotemporal=paths)))
    assert other.converged
    np.testing.assert_allclose(other.paths()["p_value"], fit.paths()["p_value"], rtol=1e-2)
    points = surveys.grid([2003]).iloc[:3]
    scales = np.repeat([1e3, 1e-5], 3)
    np.testing.assert_allclose(other.predict(points)["se"], scales * fit.predict(points)["se"], rtol=1e-3)


def test_a_loop_without_a_lag_and_seasonal_lags_have_the_exact_likelihood():
    def parts(p, steps):
        by_lag = {0: [[0, -0.5], [0.4, 0]], 2: [[0.5, 0], [0, 0]], 4: [[0, 0], [0, 0.3]]}
        changing = path_surveys.in_time(steps, by_lag, np.diag([0.6, 0.4]))
        return np.zeros((1, 2, 1, 2)), changing, 0 * changing

    paths = """
        a -> b, 0, 0.4
        a <- b, 0, NA, -0.5  # as dsem holds one
        a -> a, 2, 0.5
        b -> b, 4, 0.3
        a <-> a, 0, 0.6
        b <-> b, 0, NA, 0.4
    """
    fit = vastpy.fit(path_surveys.model(ROWS, vastpy.Fields(spatiotemporal=paths)), solver="sparse")
    assert fit.n_fixed == 5
    assert fit.nll == pytest.approx(
        Gaussian(ROWS, parts).nll(estimates(fit), ROWS["value"].to_numpy()), abs=1e-8
    )


@pytest.mark.parametrize("lags", [(2,), (1, 4), (4, 6), (3, 11)])
@pytest.mark.parametrize("dissect", [False, True])
def test_the_solvers_can_order_any_lags(lags, dissect):
    fields = vastpy.Fields(spatial=1, spatiotemporal=[f"a -> b, {lag}, at{lag}" for lag in lags])
    assembly = Built(read_inputs(path_surveys.model(ROWS, fields))).assembly
    stages = plan_stages(
        assembly.pattern, assembly.layout(), dissect=dissect
    )  # asserts that blocks are apart
    assert sum((stage.pivots >= 0).sum() for stage in stages) == 16 * (1 + 2 * len(YEARS))


def test_a_weighted_mean_is_given_the_covariance_of_joined_responses():
    responses = {
        "a": vastpy.Response(data=ROWS.abs(), value="value", family="lognormal"),
        "b": vastpy.Response(data=ROWS.abs(), value="value", family="lognormal", weighted_by="a"),
    }
    fields = vastpy.Fields(spatiotemporal=["a -> b, 1, later"])
    built = Built(read_inputs(surveys.model(responses, mesh=path_surveys.MESH, fields=fields)))
    pairs = built.assembly.node_pairs
    assert pairs.find(*map(built.latents.nodes_everywhere, (0, 1))).max() < len(pairs)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"spatial": ["a -> bb, x"]}, "names 'bb', which is not a response. Did you mean 'b'"),
        (
            {"spatial": ["a -> b, x", "b -> a, y"]},
            r"not identifiable.* path\[x\], path\[y\] apart.* Remove 1",
        ),
        ({"intercept": ["a -> b, 0, x", "a <-> b, 0, y", "a -> a, 1, 0"]}, r"path\[x\], path\[y\] apart"),
        (
            {
                "spatiotemporal": [
                    "a -> b, 0, x",
                    "b -> a, 0, y",
                    "a -> a, 1, p",
                    "b -> a, 1, q",
                    "a -> b, 1, r",
                    "b -> b, 1, s",
                ]
            },
            r"not identifiable.*path\[x\], path\[y\]",
        ),
        ({"spatiotemporal": ["a -> a, 12, far", "a -> a, 1, near"]}, r"say nothing of path\[far\]:"),
        ({"spatial": ["a -> b, 2", "b -> a, 0.5"]}, "loop that gives back all"),
        ({"spatial": ["a -> b, 0, x"]}, "has a lag"),
        ({"spatial": ["a -> a, x"]}, "to itself"),
        ({"spatial": ["a -> b -> a, x"]}, "one arrow"),
        ({"spatial": ["a -> b"]}, "needs one name"),
        ({"spatial": ["a -> b, NA"]}, "must end in"),
        ({"spatial": ["a <-> b, x", "b <-> a, y"]}, "are one path"),
        ({"spatial": []}, "lists no path"),
        ({"spatiotemporal": ["a -> b, x"]}, "needs a lag"),
        ({"spatiotemporal": ["a -> b, -1, x"]}, "needs a lag"),
        ({"spatiotemporal": ["a <-> b, 1, x"]}, "lag must be 0"),
        ({"spatiotemporal": ["a -> b, 1, x", "a <-> b, 0, x"]}, "not of one kind"),
        ({"spatiotemporal": ["a -> b, 1, x"], "dynamics": "ar1"}, "have their own lags"),
    ],
)
def test_refusals(fields, words):
    with pytest.raises(vastpy.InputError, match=words):
        read_inputs(path_surveys.model(ROWS, vastpy.Fields(**fields)))


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ({"spatial": ["a -> b, x", "b -> a, x"]}, {}),
        ({"spatial": ["a -> b, x", "b -> a, y"]}, {"fixed": {"path[y]": 0.1}}),
        ({"spatial": ["a -> b, x", "b -> a, y"]}, {"priors": {"path[y]": {"normal": [0, 1]}}}),
        ({"spatial": ["a -> b, x", "b -> a, y"], "intercept": ["a -> b, 0, x"]}, {}),
        ({"spatial": ["a -> b, x", "b -> a, y", "a <-> a, sd", "b <-> b, sd"]}, {}),
        ({"spatiotemporal": ["a -> b, 0, x", "b -> a, 0, y", "a -> a, 1, p", "b -> b, 1, q"]}, {}),
    ],
)
def test_what_settles_a_loop_is_accepted(fields, options):
    assert Built(read_inputs(path_surveys.model(ROWS, vastpy.Fields(**fields), **options))).parameters.names


def test_a_lag_shorter_than_the_gaps_is_noted():
    fields = vastpy.Fields(spatiotemporal=["a -> a, 1, odd", "a -> b, 2, even"])
    (found,) = check_lags(read_inputs(path_surveys.model(ROWS[ROWS["year"] % 2 == 0], fields)))
    assert "path[odd] apart" in found
    assert "signs turned" in found
    assert not list(check_lags(read_inputs(path_surveys.model(ROWS, fields))))
