import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import vastpy
from vastpy.analyses.cross_validation import run as cross_validation
from vastpy.analyses.cross_validation.folds import assign_folds
from vastpy.analyses.cross_validation.integral import integrate_rows
from vastpy.cli.main import main
from vastpy.families.built_in import find_family
from vastpy.model.inputs.reading import read_inputs

VERTICES = np.array([[x, y] for x in (-10, 30, 70, 110) for y in (-10, 50, 110)], dtype=float)
TRIANGLES = np.array([[v, v + 3 + k, v + 4 - 3 * k] for v in (0, 1, 3, 4, 6, 7) for k in (0, 1)])
PLACES = {"time": "year", "x": "x", "y": "y"}


def field_covariance(xy, range_):
    """The isotropic SPDE field among the points, by dense algebra."""
    mass, stiffness, reads = np.zeros(12), np.zeros((12, 12)), np.zeros((len(xy), 12))
    for corners in TRIANGLES:
        homogeneous = np.column_stack([np.ones(3), VERTICES[corners]])
        area, inverse = abs(np.linalg.det(homogeneous)) / 2, np.linalg.inv(homogeneous)
        mass[corners] += area / 3
        stiffness[np.ix_(corners, corners)] += area * inverse[1:].T @ inverse[1:]
        weights = np.column_stack([np.ones(len(xy)), xy]) @ inverse
        reads[np.ix_((weights >= 0).all(axis=1), corners)] = weights[(weights >= 0).all(axis=1)]
    k = 8 / range_**2 * np.diag(mass) + stiffness
    return reads @ np.linalg.solve(k / mass @ k * range_**2 / (32 * np.pi), reads.T)


def true_covariance(rows, p):
    step = rows["year"].to_numpy() - 2001
    lag = np.arange(6)[:, None] - np.arange(6)
    from_innovations = np.tril(p["rho"] ** np.abs(lag))
    in_time = (from_innovations @ from_innovations.T)[np.ix_(step, step)]
    covariance = field_covariance(rows[["x", "y"]].to_numpy(), p["range"])
    covariance *= p["sd_spatial[a]"] ** 2 + p["sd_spatiotemporal[a]"] ** 2 * in_time
    covariance += p["sd_intercept[a]"] ** 2 * (np.minimum.outer(step, step) + 1)
    for column in ("vessel", "haul"):
        codes = pd.factorize(rows[column])[0]
        covariance += p[f"sd_group[a:{column}]"] ** 2 * (codes[:, None] == codes)
    return covariance + p["sigma[a]"] ** 2 * np.eye(len(rows))


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(3)
    hauls = pd.DataFrame(rng.uniform(0, 100, (120, 2)), columns=["x", "y"])
    hauls = hauls.assign(
        year=2001 + np.arange(120) % 6, haul=np.arange(120), vessel=rng.choice(list("pqrs"), 120)
    )
    rows = hauls.loc[hauls.index.repeat(2)].sample(frac=1, random_state=0).reset_index(drop=True)
    rows["length"] = rng.normal(size=240)
    truth = {"range": 60, "rho": 0.5, "sd_spatial[a]": 1, "sd_spatiotemporal[a]": 0.8, "sd_intercept[a]": 0.5}
    truth |= {"sd_group[a:vessel]": 0.6, "sd_group[a:haul]": 0.4, "sigma[a]": 0.05}
    noise = np.linalg.cholesky(true_covariance(rows, truth)) @ rng.normal(size=240)
    return rows.assign(value=2 + 0.7 * rows["length"] + noise)


def plain(rows, family="gaussian", **keys):
    response = vastpy.Response(data=rows, value="value", family=family, **keys)
    return vastpy.Model(responses={"a": response}, **PLACES)


@pytest.mark.parametrize("by", ["space", "time"])
def test_gaussian_scores_match_the_closed_form(rows, by):
    model = replace(
        plain(rows, formula="1", catchability="length", random_intercepts=["vessel", "haul"]),
        mesh=vastpy.Mesh(vertices=VERTICES, triangles=TRIANGLES, anisotropy=False),
        fields=vastpy.Fields(spatial=1, spatiotemporal=1, dynamics="ar1", intercept="rw"),
        fixed={"range": 60, "rho": 0.5},
    )
    result = vastpy.cross_validate(model, by=by, folds=2)
    found = result.predictions.set_index("row").loc[rows.index]
    assert result.converged
    assert result.scores["n_scored"].tolist() == [240]
    for fold, estimates in result.parameters.groupby("fold"):
        p = estimates.set_index("name")["estimate"].to_dict()
        out = (found["fold"] == fold).to_numpy()
        covariance, y = true_covariance(rows, p), rows["value"].to_numpy()
        prior = p["coef[a:Intercept]"] + p["coef[a:length]"] * rows["length"].to_numpy()
        gain = np.linalg.solve(covariance[np.ix_(~out, ~out)], covariance[np.ix_(~out, out)]).T
        mean = prior[out] + gain @ (y - prior)[~out]
        sd = np.sqrt(np.diag(covariance[np.ix_(out, out)] - gain @ covariance[np.ix_(~out, out)]))
        np.testing.assert_allclose(found.loc[out, "mean"], mean, atol=1e-6)
        np.testing.assert_allclose(
            found.loc[out, "log_density"], stats.norm.logpdf(y[out], mean, sd), atol=1e-6
        )
    assert result.log_density == pytest.approx(result.fold_scores["log_density"].sum())
    assert result.scores["rmse"][0] == pytest.approx(np.sqrt(np.mean((found["mean"] - rows["value"]) ** 2)))


def test_the_integral_of_counts_matches_adaptive_quadrature():
    y, mean, sd = np.array(
        [[0, 2, 3], [0, -4, 0.5], [3, 0, 2], [5000, -1, 2], [1, 9, 1], [4, 1, 0]], dtype=float
    ).T
    found, expected = integrate_rows(
        find_family("poisson"), {}, y, np.full(6, 0.5), mean[:, None], sd[:, None, None] ** 2
    )
    z = np.linspace(-14, 14, 400_001)
    heights = stats.poisson.logpmf(y[:, None], 0.5 * np.exp(mean[:, None] + sd[:, None] * z))
    exact = special.logsumexp(heights + stats.norm.logpdf(z), axis=1) + np.log(z[1] - z[0])
    np.testing.assert_allclose(found, exact, atol=1e-5)
    np.testing.assert_allclose(expected, 0.5 * np.exp(mean + sd**2 / 2), rtol=1e-8)


def test_the_integral_over_two_predictors_matches_a_fine_grid():
    y, mean, covariance = (
        np.array([0, 0.01, 3, 900.0]),
        np.array([0.5, 1.0]),
        np.array([[2, -0.4], [-0.4, 0.5]]),
    )
    family = find_family("delta_gamma", "poisson")
    found, expected = integrate_rows(
        family, {"sigma": 0.4}, y, np.full(4, 0.7), np.tile(mean, (4, 1)), np.tile(covariance, (4, 1, 1))
    )
    axis = np.linspace(-10, 11, 701)
    eta = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    p = -np.expm1(-0.7 * np.exp(eta[..., 0]))
    prior = stats.multivariate_normal(mean, covariance).pdf(eta)
    for value, log_density in zip(y, found, strict=True):
        positive = stats.gamma.pdf(value, 1 / 0.16, scale=0.16 * 0.7 * np.exp(eta.sum(axis=-1)) / p)
        exact = integrate.trapezoid(
            integrate.trapezoid((p * positive if value else 1 - p) * prior, axis), axis
        )
        assert log_density == pytest.approx(np.log(exact), abs=1e-5)
    np.testing.assert_allclose(expected, 0.7 * np.exp(mean.sum() + covariance.sum() / 2), rtol=1e-8)


def test_folds_are_blocks_that_ignore_row_order(rows):
    def folds(table, by, blocks=None, seed=0):
        inputs = read_inputs(plain(table))
        return (
            inputs.responses[0].table.assign(fold=assign_folds(inputs, by, 3, blocks, seed)[0]).sort_index()
        )

    by_space = folds(rows, "space")
    assert (by_space.groupby(["x", "y"])["fold"].nunique() == 1).all()
    assert by_space["fold"].value_counts().between(55, 105).all()
    pd.testing.assert_frame_equal(by_space, folds(rows[::-1], "space"))
    assert not by_space.equals(folds(rows, "space", seed=1))
    places = by_space.drop_duplicates(["x", "y"]).reset_index()
    distance = np.hypot(*(np.subtract.outer(*[places[c].to_numpy()] * 2) for c in "xy")) + 1e9 * np.eye(120)
    assert np.mean(places["fold"].to_numpy()[distance.argmin(axis=1)] == places["fold"]) > 0.8
    assert folds(rows, "time").groupby("year")["fold"].mean().tolist() == [1, 1, 2, 2, 3, 3]
    assert folds(rows, "time", 6).groupby("year")["fold"].mean().tolist() == [1, 2, 3, 1, 2, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "time"}, 'only the held-out years can estimate.*intercept = "rw"'),
        ({"by": "spaec"}, "Did you mean 'space'"),
        ({"folds": 1}, "folds must be a whole number from 2"),
        ({"blocks": 3}, "blocks must be a whole number from 5"),
        ({"seed": -1}, "seed must be"),
        ({"by": "time", "folds": 7}, "6 distinct times"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(vastpy.InputError, match=message):
        vastpy.cross_validate(plain(rows), **options)


def test_rows_of_a_level_that_only_one_fold_has_are_counted(rows):
    table = rows.assign(gear=np.where(rows["haul"] == 7, "a_rare", rows["vessel"]))
    table.loc[table.index[table["haul"] == 8][0], "value"] = np.nan
    with pytest.warns(vastpy.VastpyWarning, match="2 of 239 rows could not be scored"):
        result = vastpy.cross_validate(plain(table, formula="1", catchability="C(gear)"), folds=2)
    found = result.predictions.set_index("row").join(table[["gear", "haul"]])
    assert set(found.index[found["log_density"].isna()]) == set(found.index[found["haul"] == 7])
    assert [one.count for one in result.left_out] == [1, 2]
    for fold, held in found[found["haul"] != 7].groupby("fold"):
        means = found[found["fold"] != fold].groupby("gear")["observed"].mean()
        np.testing.assert_allclose(held["mean"], means[held["gear"]], atol=1e-3)


def test_years_that_a_fold_takes_to_a_limit(rows):
    catch = np.exp(rows["value"] / 3).where(rows["haul"] % 5 > 0, 0.0)
    catch[rows["year"] == 2001], catch[rows["year"] == 2002] = 0.0, 1 + rows["x"] / 50
    lone = rows.index[rows["year"] == 2001][0]
    catch[lone] = 1.0
    with pytest.warns(vastpy.VastpyWarning) as caught:
        result = vastpy.cross_validate(
            plain(rows.assign(value=catch), "delta_lognormal", link="poisson"), folds=2
        )
    assert any("probability of zero" in str(one.message) for one in caught)
    found = result.predictions.set_index("row")
    assert "rules its value out" in found.loc[lone, "unscored"]
    beside = found[(found["time"] == 2001) & (found["fold"] == found.loc[lone, "fold"])].drop(lone)
    assert (beside[["mean", "log_density"]] == 0).all(axis=None)
    assert result.scores["n_unscored"].tolist() == [1]
    held = found[(found["time"] == 2002) & (found["fold"] == 1)]
    log_mean = np.log(found.loc[(found["time"] == 2002) & (found["fold"] == 2), "observed"]).mean()
    sigma = result.parameters.set_index(["fold", "name"]).loc[(1, "sigma[a]"), "estimate"]
    exact = stats.lognorm.logpdf(held["observed"], sigma, scale=np.exp(log_mean))
    np.testing.assert_allclose(held["log_density"], exact, atol=1e-3)


def test_a_failed_fold_is_marked_and_counted(rows, monkeypatch):
    score, calls = cross_validation._score_fold, []

    def fail_first(*arguments):
        calls.append(arguments)
        if len(calls) == 1:
            raise vastpy.FitError("no mode")
        return score(*arguments)

    monkeypatch.setattr(cross_validation, "_score_fold", fail_first)
    with pytest.warns(vastpy.VastpyWarning):
        result = vastpy.cross_validate(plain(rows), folds=2)
    assert not result.converged
    assert result.fold_scores["converged"].tolist() == [False, True]
    assert result.left_out[0].count == (result.predictions["fold"] == 1).sum()
    assert "Fold 1 could not be fitted: no mode" in result.summary()


@pytest.mark.parametrize(("flags", "code"), [([], 0), (["--max-iterations", "1", "--no-report"], 3)])
def test_the_command(rows, tmp_path, flags, code):
    rows.to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "model.toml").write_text(
        '[data]\ntime = "year"\nx = "x"\ny = "y"\n[response."<b>$a$"]\nfile = "rows.csv"\nvalue = "value"\n'
        'family = "gaussian"\nrandom_intercepts = "haul"\n'
    )
    out = tmp_path / "out"
    assert (
        main(["cross-validate", str(tmp_path / "model.toml"), "--out", str(out), "--folds", "2", *flags])
        == code
    )
    summary, predictions = (
        json.loads((out / "summary.json").read_text()),
        pd.read_csv(out / "predictions.csv"),
    )
    assert summary["log_density"] == pytest.approx(predictions["log_density"].sum())
    assert summary["converged"] == predictions["converged"].all() == (code == 0)
    assert (out / "report.html").exists() == (code == 0)
    if code == 0:
        assert "<b>$a$" not in (out / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
def test_a_level_of_the_dispersion_that_a_fold_lacks_is_unscored_and_weights_count():
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({"year": np.repeat([2001, 2002], 30), "z": rng.normal(size=60)})
    rows["w"] = rng.uniform(0.5, 1.5, 60)
    # Gear a is the reference level, and only 2001 has it. Only 2002 has gear c.
    rows["gear"] = np.repeat(["a", "b", "b", "c"], 15)
    response = vastpy.Response(
        data=rows, value="z", family="gaussian", formula="1", dispersion="gear", weights="w"
    )
    model = vastpy.Model(time="year", responses={"z": response}, fixed={"coef[z:Intercept]": 0.0})
    result = vastpy.cross_validate(model, by="time", folds=2)
    assert result.converged
    assert (result.predictions["unscored"] == "").tolist() == (rows["gear"] == "b").tolist()
    first, second = rows[15:30], rows[30:45]
    expected = sum(
        held["w"] @ stats.norm.logpdf(held["z"], 0, np.average(kept["z"] ** 2, weights=kept["w"]) ** 0.5)
        for held, kept in ((first, second), (second, first))
    )
    assert result.log_density == pytest.approx(expected, abs=1e-4)
    by_year = replace(model, responses={"z": replace(response, dispersion="C(year)")})
    with pytest.raises(vastpy.InputError, match="Take time out of the dispersion"):
        vastpy.cross_validate(by_year, by="time", folds=2)
