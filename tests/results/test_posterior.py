"""Sampled posteriors against those of quadrature, and what a user gets of them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from model import surveys
from model.oracle import barycentric, precision
from result_shape import assert_shape
from scipy import special, stats

import vastpy
from vastpy.cli.main import main
from vastpy.model.inputs.meshing import range_limits
from vastpy.results.fit import inside
from vastpy.results.posterior.index import beside_laplace, verdict

pytest.importorskip("numpyro")

MODEL = """
[data]
time = "year"
x = "x"
y = "y"
[mesh]
vertices = "vertices.csv"
triangles = "triangles.csv"
anisotropy = false
[grid]
file = "grid.csv"
[response.heat]
file = "tows.csv"
value = "heat"
family = "gaussian"
formula = "1 + depth"
[fields]
spatial = 1
spatiotemporal = 0
[priors]
range = { above = 80, probability = 0.9 }
"sd_spatial[heat]" = { below = 2, probability = 0.9 }
"coef[heat:depth]" = { normal = [0, 0.2] }
[output]
residuals = false
effects = false
[sampling]
draws = 20
warmup = 150
"""


@pytest.fixture(scope="module")
def gaussian(tmp_path_factory):
    folder, truth = tmp_path_factory.mktemp("posterior"), surveys.Truth(seed=5, tows=10)
    tows = truth.tows
    tows["heat"] = 3 + 0.5 * tows["depth"] + truth.spatial() + truth.rng.normal(0, 0.5, len(tows))
    tows.to_csv(folder / "tows.csv")
    surveys.grid().to_csv(folder / "grid.csv")
    pd.DataFrame(surveys.VERTICES, columns=["x", "y"]).to_csv(folder / "vertices.csv", index=False)
    pd.DataFrame(surveys.TRIANGLES, columns=list("abc")).to_csv(folder / "triangles.csv", index=False)
    (folder / "model.toml").write_text(MODEL)
    assert main(["fit", str(folder / "model.toml"), "--out", str(folder / "out"), "--draws", "500"]) == 0
    return folder, tows, vastpy.load(folder / "out" / "fit.vastpy")


def test_it_has_the_shape_of_every_result(gaussian, tmp_path):
    assert_shape(gaussian[2].posterior, tmp_path)


def assert_shares(draws, values, shares, size):
    """The draws lie below `values` as often as they should, within four Monte Carlo errors."""
    found, shares = np.mean(draws.reshape(-1, 1) <= values, axis=0), np.asarray(shares)
    assert size > 100
    np.testing.assert_array_less(np.abs(found - shares), 4 * np.sqrt(shares * (1 - shares) / size))


def assert_marginals(posterior, axes, weights):
    """`axes` are the middles of even cells on the log scale."""
    for number, (name, axis) in enumerate(axes.items()):
        below = np.cumsum(np.moveaxis(weights, number, 0).reshape(len(axis), -1).sum(axis=1))
        at = np.searchsorted(below, [0.05, 0.25, 0.5, 0.75, 0.93])
        size = posterior.parameters.loc[name, ["ess_bulk", "ess_tail"]].min()
        edges = axis[at] * np.sqrt(axis[1] / axis[0])
        assert_shares(posterior.draws()[name].values, edges, below[at], size)


def middles(low, high, count):
    return np.geomspace(low, high, 2 * count + 1)[1::2]


def test_a_gaussian_model_has_its_exact_posterior(gaussian):
    """Given the range and the SDs, all else is normal. Those three are summed over a grid."""
    _, tows, fit = gaussian
    ranges = middles(*range_limits(inside(fit).inputs.mesh), 60)
    sds, sigmas = middles(0.02, 20, 60), middles(0.2, 1.6, 40)
    cells = surveys.grid([2001])
    design, on_grid = (
        np.column_stack([np.ones(len(t)), t["depth"], barycentric(surveys.VERTICES, surveys.TRIANGLES, t)])
        for t in (tows, cells)
    )
    wanted = np.column_stack([np.eye(18)[:, :2], cells["area_km2"].to_numpy() @ on_grid])
    y, sd, sigma = tows["heat"].to_numpy(), sds[:, None], sigmas[None, :]
    log_weights, means, variances = [], [], []
    for distance in ranges:
        field = np.pad(precision(surveys.VERTICES, surveys.TRIANGLES, distance, xp=np), (2, 0))
        whole = np.diag([0, 0.2**-2] + [0] * 16) + field / sd[..., None, None] ** 2
        whole = whole + design.T @ design / sigma[..., None, None] ** 2
        solved = np.linalg.solve(whole, np.column_stack([wanted, design.T @ y]))
        mode = solved[..., -1] / sigma[..., None] ** 2
        log_likelihood = (np.linalg.slogdet(field[2:, 2:])[1] - np.linalg.slogdet(whole)[1]) / 2
        log_likelihood -= (
            16 * np.log(sd) + len(y) * np.log(sigma) + (y @ y - mode @ design.T @ y) / sigma**2 / 2
        )
        log_prior = -2 * np.log(distance) + 80 * np.log(0.1) / distance + np.log(0.1) / 2 * sd
        log_weights.append(log_likelihood + log_prior + np.log(distance * sd * sigma))
        means.append(mode @ wanted)
        variances.append(np.sum(wanted * solved[..., :-1], axis=-2))
    weights, posterior = special.softmax(np.array(log_weights)), fit.posterior
    assert posterior.converged
    assert_marginals(posterior, {"range": ranges, "sd_spatial[heat]": sds, "sigma[heat]": sigmas}, weights)

    draws, shares = posterior.draws(), [0.05, 0.25, 0.5, 0.75, 0.95]
    linear = [
        draws["coef[heat:Intercept]"],
        draws["coef[heat:depth]"],
        draws["index"].sel(time=2001, stratum="all"),
    ]
    for k, values in enumerate(one.values for one in linear):
        points, spread = np.quantile(values, shares), np.sqrt(np.array(variances)[..., k])
        exact = [np.sum(weights * stats.norm.cdf(x, np.array(means)[..., k], spread)) for x in points]
        assert_shares(values, points, exact, posterior.diagnostics["min_ess_tail"])


@pytest.mark.slow
def test_pairs_of_presences_have_the_joint_posterior_and_not_that_of_laplace():
    counts = np.array([28, 12, 20])  # of pairs with no, one and two presences
    seen = np.repeat([[0, 0], [0, 1], [1, 1]], counts, axis=0).ravel()
    rows = pd.DataFrame(
        {"year": 2001, "x": 100.0, "y": 100.0, "seen": seen, "pair": np.arange(len(seen)) // 2}
    )
    response = vastpy.Response(data=rows, value="seen", family="binomial", formula="1 + (1 | pair)")
    fit = vastpy.fit(surveys.model({"skate": response}, fields=vastpy.Fields(spatial=0, spatiotemporal=0)))
    with pytest.warns(vastpy.VastpyWarning, match="Take more draws"):
        posterior = fit.sample(draws=1200, warmup=150, chains=2)
    (name,) = [name for name in fit.parameters.index if name.startswith("sd_")]

    sds, levels, z = middles(0.3, 60, 80), np.linspace(-12, 8, 81), np.linspace(-5, 5, 501)
    p = special.expit(levels[:, None] + sds[:, None, None] * z)
    joint = np.array([p**k * (1 - p) ** (2 - k) * stats.norm.pdf(z) for k in range(3)])
    at_mode = special.expit(levels + sds[:, None] * z[joint.argmax(axis=-1)])
    by_laplace = joint.max(axis=-1) / np.sqrt(1 + 2 * sds[:, None] ** 2 * at_mode * (1 - at_mode))
    exact, approximate = (
        special.softmax(np.tensordot(counts, np.log(chances), 1) + np.log(sds)[:, None])
        for chances in (joint.sum(axis=-1), by_laplace)
    )
    assert_marginals(posterior, {name: sds}, exact)
    with pytest.raises(AssertionError):
        assert_marginals(posterior, {name: sds}, approximate)
    with pytest.raises(vastpy.InputError, match="needs a grid"):
        posterior.index()

    assert not posterior.converged
    assert "DID NOT CONVERGE" in posterior.summary()


def test_the_files_and_the_report(gaussian, tmp_path):
    folder, _, fit = gaussian
    out, posterior = folder / "out", fit.posterior
    assert json.loads((out / "posterior.json").read_text())["settings"]["draws"] == 500
    for name, table in {"parameters": posterior.parameters.reset_index(), "index": posterior.index()}.items():
        written = pd.read_csv(out / f"posterior_{name}.csv")
        pd.testing.assert_frame_equal(written, table, check_dtype=False, rtol=1e-5)
    beside = posterior.index()[["laplace", "laplace_lower", "laplace_upper"]]
    np.testing.assert_allclose(beside, fit.index()[["corrected", "lower", "upper"]])
    assert "approximation holds for the index" in (out / "report.html").read_text(encoding="utf-8")
    assert (out / "figures" / "posterior_index.png").exists()
    assert fit.with_grid(vastpy.Grid(data=surveys.grid())).posterior is None

    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    posterior.write(tmp_path)
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert opened.sample_stats["diverging"].dtype == bool
    assert opened.posterior["index"].dims == ("chain", "draw", "response", "time", "stratum")
    found = arviz.summary(opened, round_to="none").loc[posterior.parameters.index]
    np.testing.assert_allclose(found[["mean", "r_hat"]], posterior.parameters[["mean", "r_hat"]], rtol=1e-4)


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        ("", ["--chains", "2"], "Add --sample"),
        ("[sampling]\nchains = 1", [], "[sampling]: chains must be"),
        ('[sampling]\ntarget_acceptance = "high"', [], "target_acceptance must be"),
        ("[sampling]\niterations = 5", ["--sample"], "unknown key 'iterations'"),
    ],
)
def test_bad_settings_are_refused_before_the_fit(gaussian, capsys, table, flags, message):
    folder = gaussian[0]
    (folder / "bad.toml").write_text(MODEL.partition("[sampling]")[0] + table)
    assert main(["fit", str(folder / "bad.toml"), "--out", str(folder / "bad"), *flags]) != 0
    assert message in capsys.readouterr().err
    assert not (folder / "bad").exists()


@pytest.mark.parametrize(("shift", "width", "holds"), [(0, 1, True), (0.5, 1, False), (0, 0.6, False)])
def test_the_verdict_sees_an_interval_that_is_shifted_or_narrow(shift, width, holds):
    draws = np.exp(0.5 * stats.norm.ppf((np.arange(4000) + 0.5) / 4000))[:, None]
    ends = 0.5 * stats.norm.ppf([0.025, 0.975]) * width + shift
    row = {"response": "cod", "time": 2001, "stratum": "all", "estimate": 2.0, "corrected": np.exp(shift)}
    laplace = pd.DataFrame([row | dict(zip(("lower", "upper"), np.exp(ends), strict=True))])
    table, ends = beside_laplace(laplace, draws, np.array([True])), stats.norm.cdf(ends / 0.5)
    assert table["coverage"][0] == pytest.approx(ends[1] - ends[0], abs=1e-3)
    assert ("does not hold for the index of cod in 2001" in verdict(table)) != holds
