"""Terms and ways of estimating in Gaussian models, whose marginal likelihood has a closed form."""

import dataclasses
import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from model import surveys
from model.by_hand import at_both, at_levels, at_steps, at_vertices, autoregressive, matern
from scipy import linalg, optimize, signal, stats

import vastpy
from vastpy import Fields, Response
from vastpy.results.fit import inside

ISOTROPIC = dataclasses.replace(surveys.MESH, anisotropy=False)


@functools.cache
def tows():
    truth = surveys.Truth(seed=4, tows=50)
    rows, shared = truth.tows, truth.groups("vessel")
    for name, sign in (("a", 1), ("b", -1)):
        eta = truth.spatial() + truth.spatiotemporal(0.5) + 0.5 * truth.groups("year") * rows["temp"]
        eta += sign * 0.5 * shared + 0.3 * truth.groups("vessel") + 0.4 * truth.groups("trip")
        rows[name] = truth.rng.normal(2 + eta + np.sin(3 * rows["depth"]) * rows["temp"], 0.3)
    return rows


def model(formula, names="a", keys=(), **options):
    responses = {
        n: Response(data=tows(), value=n, family="gaussian", formula=formula, **dict(keys)) for n in names
    }
    return surveys.model(responses, **options)


def estimates(fit):
    assert fit.converged
    return fit.parameters["estimate"].to_dict()


def line(p, name):
    return p[f"coef[{name}:Intercept]"] + p[f"coef[{name}:temp]"] * tows()["temp"].to_numpy()


def nll(errors, covariance):
    return -stats.multivariate_normal(cov=covariance).logpdf(errors)


def same(*columns):
    return np.prod(
        [tows()[c].to_numpy(object)[:, None] == tows()[c].to_numpy(object) for c in columns], axis=0
    )


def noise(p, name):
    return p[f"sigma[{name}]"] ** 2 * np.eye(len(tows()))


def test_a_range_and_a_rho_for_each_field_with_a_stationary_start():
    apart = {"share_range": False, "range_by_response": True, "rho_by_response": True, "stationary": True}
    fields = Fields(spatial="independent", spatiotemporal="independent", dynamics="ar1", **apart)
    # Four years say too little of all these at once.
    held = {"range_spatial[a]": 300, "range_spatial[b]": 120, "range_spatiotemporal[a]": 200, "rho[b]": -0.2}
    keys = {"time_varying": {"temp": "rw"}}
    fit = vastpy.fit(model("temp", "ab", keys, mesh=ISOTROPIC, fields=fields, fixed=held))
    p, total, rows = estimates(fit), 0.0, tows()
    for n in "ab":
        in_time = autoregressive(p[f"rho[{n}]"], stationary=True)
        blocks = {
            f"sd_spatial[{n}]": (at_vertices(rows), matern(p, f"range_spatial[{n}]")),
            f"sd_spatiotemporal[{n}]": (
                at_both(rows),
                np.kron(in_time, matern(p, f"range_spatiotemporal[{n}]")),
            ),
            f"sd_time_varying[{n}:temp]": (
                at_steps(rows) * rows[["temp"]].to_numpy(),
                autoregressive(1.0, stationary=False),
            ),
        }
        covariance = noise(p, n) + sum(p[sd] ** 2 * z @ c @ z.T for sd, (z, c) in blocks.items())
        total += nll(rows[n] - line(p, n), covariance)
    assert fit.nll == pytest.approx(total, abs=1e-6)


def test_a_free_rho_of_the_intercept_is_the_dense_maximum():
    """Two years have no rows, so the series must cross a gap."""
    rng, steps = np.random.default_rng(2), np.arange(40)
    series = signal.lfilter([1], [1, -0.7], rng.normal(0, 0.6, len(steps)))
    step = np.repeat(np.delete(steps, [11, 12]), 3)
    rows = pd.DataFrame({"year": 1980 + step, "x": 0.0, "y": 0.0, "a": rng.normal(2 + series[step], 0.4)})
    response = Response(data=rows, value="a", family="gaussian", formula="1")
    fit = vastpy.fit(
        vastpy.Model(responses={"a": response}, time="year", x="x", y="y", fields=Fields(intercept="ar1"))
    )

    def dense(p):
        mean, sd, rho, sigma = p
        from_innovations = np.tril(rho ** np.abs(np.subtract.outer(steps, steps)))[step]
        return nll(
            rows["a"] - mean, sd**2 * from_innovations @ from_innovations.T + sigma**2 * np.eye(len(step))
        )

    bounds = [(None, None), (0.05, 3), (-0.99, 0.99), (0.05, 3)]
    best = optimize.minimize(dense, [0, 1, 0, 1], bounds=bounds, options={"ftol": 1e-14, "gtol": 1e-8})
    found = fit.parameters.loc[["coef[a:Intercept]", "sd_intercept[a]", "rho_intercept", "sigma[a]"]]
    assert fit.converged and fit.n_fixed == 4 and fit.nll == pytest.approx(best.fun, abs=1e-6)
    np.testing.assert_allclose(found["estimate"], best.x, atol=1e-4)
    assert 0.2 < best.x[2] < 0.9  # neither its start nor a bound
    moves, corners = 1e-3 * np.eye(4), list(itertools.product([1, -1], repeat=2))
    hessian = [
        [sum(i * j * dense(best.x + i * a + j * b) for i, j in corners) / 4e-6 for a in moves] for b in moves
    ]
    np.testing.assert_allclose(found["se"], np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=2e-3)


def test_nested_groups_and_uncorrelated_slopes():
    fit = vastpy.fit(model("temp + (1 | vessel/trip) + (1 + depth || year)"))
    p, depth = estimates(fit), tows()["depth"].to_numpy()
    blocks = {
        "vessel": same("vessel"),
        "vessel:trip": same("vessel", "trip"),
        "year": same("year"),
        "year:depth": same("year") * np.outer(depth, depth),
    }
    covariance = noise(p, "a") + sum(p[f"sd_group[a:{name}]"] ** 2 * z for name, z in blocks.items())
    assert fit.n_fixed == 7 and fit.nll == pytest.approx(
        nll(tows()["a"] - line(p, "a"), covariance), abs=1e-6
    )


def test_groups_correlated_among_responses():
    fit = vastpy.fit(model("temp + (1 | vessel)", "ab", fields=Fields(correlated_groups="vessel")))
    p = estimates(fit)
    sds, r = [p[f"sd_group[{n}:vessel]"] for n in "ab"], p["cor_group[a:vessel,b:vessel]"]
    covariance = np.kron(np.outer(sds, sds) * [[1, r], [r, 1]], same("vessel"))
    covariance += linalg.block_diag(noise(p, "a"), noise(p, "b"))
    errors = np.concatenate([tows()[n] - line(p, n) for n in "ab"])
    assert r < -0.3 and fit.nll == pytest.approx(nll(errors, covariance), abs=1e-6)


@pytest.mark.parametrize(
    "formula", ["te(depth, temp, k = c(4, 4))", "t2(depth, temp, k = c(4, 4)) + (1 | trip)"]
)
def test_tensor_products_and_their_degrees_of_freedom(formula):
    fit = vastpy.fit(model(formula))
    p, design = estimates(fit), inside(fit).inputs.responses[0].predictors[0].formula
    x, columns, penalties = design.matrix(tows()), [], []
    for part in design.penalised:
        ends = [f":{name}" for name in part.penalty_names] if len(part.penalties) > 1 else [""]
        sds = np.array([p[f"sd_smooth[a:{part.label}{end}]"] for end in ends])
        columns.append(part.matrix(tows()) / np.sqrt(np.maximum(sds, 1e-12) ** -2 @ part.penalties))
    if "trip" in formula:
        columns.append(p["sd_group[a:trip]"] * at_levels(tows(), "trip", tows()["trip"].unique()))
    z, beta = np.hstack(columns), [p[f"coef[a:{name}]"] for name in design.names]
    assert fit.nll == pytest.approx(nll(tows()["a"] - x @ beta, noise(p, "a") + z @ z.T), abs=1e-6)
    both, penalties = np.hstack([x, z]), np.r_[np.zeros(x.shape[1]), np.ones(z.shape[1])]
    hat = np.linalg.solve(both.T @ both + p["sigma[a]"] ** 2 * np.diag(penalties), both.T @ both)
    assert 1 + fit.edf()["edf"].sum() == pytest.approx(np.trace(hat), abs=1e-3)


def test_a_break_point_is_the_least_squares_one():
    rows = tows().assign(a=lambda t: 2 * np.minimum(t["temp"], 0.3) + t["a"] / 4)
    response = Response(data=rows, value="a", family="gaussian", formula="breakpt(temp) + offset(depth / 9)")
    fit = vastpy.fit(surveys.model({"a": response}))

    def squares(at):
        x = np.column_stack([np.ones(len(rows)), np.minimum(rows["temp"], at)])
        return np.linalg.lstsq(x, rows["a"] - rows["depth"] / 9)[1][0]

    corners = np.sort(rows["temp"].to_numpy())[5:-5]
    pieces = [optimize.minimize_scalar(squares, bounds=ends) for ends in itertools.pairwise(corners)]
    least = min(*(piece.fun for piece in pieces), *map(squares, corners))
    assert fit.nll == pytest.approx(len(rows) / 2 * (1 + np.log(2 * np.pi * least / len(rows))), abs=1e-5)
    assert fit.converged and 0 < fit.parameters.loc["breakpt_at[a:temp]", "se"] < 0.2


def test_a_weight_of_two_is_the_row_twice():
    counts = np.resize([1, 2, 0, 3], len(tows()))
    keys = {"value": "a", "family": "gaussian", "formula": "temp + (1 | trip)", "dispersion": "depth"}
    weighted = vastpy.fit(surveys.model({"a": Response(data=tows().assign(w=counts), weights="w", **keys)}))
    repeated = vastpy.fit(
        surveys.model({"a": Response(data=tows().loc[tows().index.repeat(counts)], **keys)})
    )
    assert weighted.nll == pytest.approx(repeated.nll, abs=1e-6) and weighted.left_out[0].count == 50
    np.testing.assert_allclose(weighted.parameters.iloc[:, :2], repeated.parameters.iloc[:, :2], rtol=1e-3)


def test_reml_is_the_integral_over_the_coefficients(tmp_path):
    chosen = model("temp + (1 | trip)", reml=True, grid=vastpy.Grid(data=surveys.grid()))
    fit = vastpy.fit(chosen)
    p, y, x = estimates(fit), tows()["a"].to_numpy(), np.column_stack([np.ones(len(tows())), tows()["temp"]])
    covariance = noise(p, "a") + p["sd_group[a:trip]"] ** 2 * same("trip")
    information = x.T @ np.linalg.solve(covariance, x)
    beta = np.linalg.solve(information, x.T @ np.linalg.solve(covariance, y))
    exact = nll(y - x @ beta, covariance) + np.linalg.slogdet(information / (2 * np.pi))[1] / 2
    assert fit.nll == pytest.approx(exact, abs=1e-6)
    np.testing.assert_allclose(fit.parameters["estimate"][-2:], beta, rtol=1e-6)
    # The errors also carry what the coefficients inherit from the variances, which is little here.
    np.testing.assert_allclose(
        fit.parameters["se"][-2:], np.sqrt(np.diag(np.linalg.inv(information))), rtol=0.01
    )
    cells = surveys.grid([2004])
    total = cells["area_km2"].to_numpy() @ np.column_stack([np.ones(len(cells)), cells["temp"]])
    fit.save(tmp_path / "fit.vastpy")
    row = vastpy.load(tmp_path / "fit.vastpy").index().query("time == 2004 and stratum == 'all'").iloc[0]
    assert row["estimate"] == pytest.approx(total @ beta)
    assert row["se"] == pytest.approx(np.sqrt(total @ np.linalg.solve(information, total)), rel=0.01)
    slope = fit.effects("temp", values=[0, 1])["estimate"].diff().iloc[1]
    assert slope == pytest.approx(beta[1])
    assert fit.simulate(new_fields=True)["a"]["a"].mean() == pytest.approx(y.mean(), abs=0.6)
    assert vastpy.cross_validate(chosen, folds=2).scores["n_unscored"].sum() == 0


def test_reml_fits_rank_only_with_the_same_fixed_effects():
    first, second = (model(f"temp + (1 | {group})", reml=True) for group in ("trip", "vessel"))
    assert len(vastpy.compare({"trip": first, "vessel": second})) == 2
    for other in (model("depth + (1 | trip)", reml=True), dataclasses.replace(first, reml=False)):
        with pytest.raises(vastpy.InputError, match="REML"):
            vastpy.compare({"first": first, "other": other})


def test_priors_and_ties_give_the_optimum_of_the_objective():
    priors = {
        "coef[a:temp]": {"normal": [0, 0.05]},
        "sd_spatial[a]": {"below": 1.5, "probability": 0.95},
        "range": {"above": 300, "probability": 0.9},
        "cor_spatial[a,b]": {"normal": [0.5, 0.2]},
    }
    tied = {"noise": ["sigma[a]", "sigma[b]"], "level": ["coef[a:Intercept]", "coef[b:Intercept]"]}
    fit = vastpy.fit(model("temp", "ab", mesh=ISOTROPIC, fields=Fields(spatial=2), priors=priors, tied=tied))
    p, z = estimates(fit), at_vertices(tows())
    free = [name for name in p if name not in ("sigma[b]", "coef[b:Intercept]")]

    def both(x):
        q = dict(zip(free, x, strict=True))
        q["coef[b:Intercept]"] = q["coef[a:Intercept]"]
        sds, r = [q[f"sd_spatial[{n}]"] for n in "ab"], q["cor_spatial[a,b]"]
        covariance = np.kron(np.outer(sds, sds) * [[1, r], [r, 1]], z @ matern(q, "range") @ z.T)
        errors = np.concatenate([tows()[n] - line(q, n) for n in "ab"])
        value = nll(errors, covariance + q["sigma[a]"] ** 2 * np.eye(len(errors)))
        log_prior = stats.norm.logpdf([q["coef[a:temp]"], r], [0, 0.5], [0.05, 0.2]).sum()
        log_prior += stats.expon.logpdf(sds[0], scale=-1.5 / np.log(0.05))
        log_prior += stats.invweibull.logpdf(q["range"], 1, scale=-300 * np.log(0.1))
        return value, value - log_prior

    x, se = fit.parameters.loc[free, ["estimate", "se"]].to_numpy().T
    assert (fit.nll, fit.objective) == pytest.approx(both(x), abs=1e-6) and fit.n_fixed == len(free)
    assert (p["sigma[a]"], p["coef[a:Intercept]"]) == pytest.approx((p["sigma[b]"], p["coef[b:Intercept]"]))
    assert max(abs(both(x + h)[1] - both(x - h)[1]) / 2e-3 for h in 1e-3 * np.diag(se)) < 1e-3


def test_a_break_point_on_a_value_that_many_rows_share_has_gauss_newton_errors():
    rng = np.random.default_rng(0)
    rows = tows().assign(temp=np.resize(np.arange(8.0), 200))
    # A peak at 4 keeps the optimum on that corner.
    rows["a"] = rng.normal(0.1 * np.minimum(rows["temp"], 4) + (rows["temp"] == 4), 0.3)
    fit = vastpy.fit(
        surveys.model({"a": Response(data=rows, value="a", family="gaussian", formula="breakpt(temp)")})
    )
    names = ["coef[a:Intercept]", "breakpt_slope[a:temp]", "breakpt_at[a:temp]"]
    p = estimates(fit)
    slopes = np.column_stack([np.ones(200), np.minimum(rows["temp"], 4), p[names[1]] * (rows["temp"] > 4)])
    # The piece beside the corner is not at its own optimum, so sigma is not independent of the rest.
    errors = rows["a"] - slopes[:, :2] @ [p[name] for name in names[:2]]
    shared = 2 * slopes.T @ errors / p["sigma[a]"]
    information = (slopes.T @ slopes - np.outer(shared, shared) / 400) / p["sigma[a]"] ** 2
    expected = np.sqrt(np.diag(np.linalg.inv(information)))
    assert p[names[2]] == pytest.approx(4)
    np.testing.assert_allclose(fit.parameters.loc[names, "se"], expected, rtol=1e-3)
