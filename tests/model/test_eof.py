"""Empirical orthogonal functions, against the exact normal model and a plain decomposition of its fit."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from model import path_surveys, surveys
from model.oracle import barycentric, precision
from model.path_surveys import YEARS, Gaussian

import vastpy
from vastpy.laplace.delta import slopes

SAMPLED = YEARS[YEARS != surveys.UNSAMPLED]
FIELDS = vastpy.Fields(spatial="independent", eof=2)
CELLS = surveys.grid(YEARS[:1]).drop(columns="year")
NAMES = [(t, r, f, f"loading_eof[{'ab'[r]}:time[{YEARS[t]}]:{f + 1}]") for t, r, f in np.ndindex(12, 2, 2)]


def loadings(p):
    matrix = np.zeros((len(YEARS), 2, 2))
    for t, r, f, name in NAMES:
        matrix[t, r, f] = p.get(name, 0.0)
    return matrix


def parts(p, steps):
    changing = np.einsum("taf,ubf->taub", loadings(p), loadings(p))
    return np.diag([p["sd_spatial[a]"] ** 2, p["sd_spatial[b]"] ** 2])[None, :, None], changing, 0 * changing


TRUTH = path_surveys.TRUTH | {
    name: x / (1 + f)
    for (*_, f, name), x in zip(NAMES, np.random.default_rng(0).normal(size=48), strict=True)
}
ROWS = path_surveys.simulated(TRUTH, parts, tows=36)


@pytest.fixture(scope="module")
def fit():
    return vastpy.fit(path_surveys.model(ROWS, FIELDS, grid=vastpy.Grid(data=CELLS)))


def test_the_likelihood_is_the_exact_one(fit):
    assert fit.converged
    assert fit.n_fixed == 7 + 2 * 2 * len(SAMPLED) - 1
    p = fit.parameters["estimate"].to_dict()
    assert fit.nll == pytest.approx(Gaussian(ROWS, parts).nll(p, ROWS["value"].to_numpy()), abs=1e-8)


def test_the_functions_and_their_errors_are_those_of_a_plain_decomposition(fit):
    names, x = fit.parameters.index, fit.parameters["estimate"].to_numpy()
    at_rows, at_cells = (barycentric(surveys.VERTICES, surveys.TRIANGLES, rows) for rows in (ROWS, CELLS))
    step, r = ROWS["year"].to_numpy() - YEARS[0], ROWS["response"].to_numpy()

    def posterior(x):
        p = dict(zip(names, x, strict=True))
        weights = np.hstack([loadings(p)[step, r], np.diag([p["sd_spatial[a]"], p["sd_spatial[b]"]])[r]])
        sigma = np.array([p["sigma[a]"], p["sigma[b]"]])[r]
        z = (weights[:, :, None] * at_rows[:, None]).reshape(len(r), -1) / sigma[:, None]
        q = np.kron(np.eye(4), precision(surveys.VERTICES, surveys.TRIANGLES, p["range"], xp=np))
        covariance = np.linalg.inv(q + z.T @ z)
        y = ROWS["value"].to_numpy() - np.array([p["coef[a:Intercept]"], p["coef[b:Intercept]"]])[r]
        return (covariance @ z.T @ (y / sigma))[:32], covariance[:32, :32]

    def decomposed(x, u):
        field = loadings(dict(zip(names, x, strict=True)))[SAMPLED - YEARS[0]] @ u.reshape(2, 16)
        field = np.vstack((field - field.mean(axis=0)).swapaxes(0, 1))
        left, sizes, right = np.linalg.svd(field @ at_rows.T, full_matrices=False)
        series = (left * sizes * np.sign(right.sum(axis=1)))[:, :2] / np.sqrt(len(r))
        return np.r_[series.T.ravel(), np.linalg.lstsq(series, field @ at_cells.T)[0].ravel()]

    u, covariance = posterior(x)
    of_fixed = slopes(lambda x: decomposed(x, posterior(x)[0]), x, np.linalg.cholesky(fit.covariance()))
    of_fields = slopes(lambda u: decomposed(x, u), u, np.linalg.cholesky(covariance))
    got = pd.concat([fit.eofs(), fit.eof_maps()])
    np.testing.assert_allclose(got["estimate"], decomposed(x, u), atol=1e-6)
    np.testing.assert_allclose(got["se"], np.linalg.norm(np.hstack([of_fixed, of_fields]), axis=1), rtol=1e-4)
    variances = fit.eofs().groupby("eof")["estimate"].var()
    np.testing.assert_allclose(fit.eofs().groupby("eof")["share"].first(), variances / variances.sum())


def test_the_functions_are_drawn(fit):
    first = fit.eofs().query("eof == 1 and response == response.iloc[0]")["estimate"].dropna()
    np.testing.assert_allclose(pd.Series(fit.plot.eofs().axes[0].lines[-1].get_ydata()).dropna(), first)
    drawn = fit.plot.eof_maps().axes[0].images[0].get_array()
    assert set(drawn.compressed()) == set(fit.eof_maps().query("eof == 1")["estimate"])


def test_a_time_without_samples_is_not_predicted(fit):
    index = fit.index().query("stratum == 'all'")
    assert set(index.loc[index["estimate"].isna(), "time"]) == {surveys.UNSAMPLED}
    grid = fit.predict_grid()
    assert grid["eof"].sel(time=surveys.UNSAMPLED).isnull().all()
    level = fit.parameters["estimate"]["coef[b:Intercept]"]
    summed = (grid["eof"] + grid["spatial"] + level).sel(response="b")
    np.testing.assert_allclose(summed, grid["prediction"].sel(response="b"), atol=1e-9)
    lasting = fit.predict_grid(fields="spatial")["prediction"].sel(response="b", time=2004)
    np.testing.assert_allclose(lasting, grid["spatial"].sel(response="b") + level, atol=1e-9)
    with pytest.raises(vastpy.InputError, match="none for 2013"):
        fit.forecast(2013)
    with pytest.raises(vastpy.InputError, match="Cross-validate by space"):
        vastpy.cross_validate(path_surveys.model(ROWS, FIELDS), by="time")


def test_it_is_saved_and_written(fit, tmp_path):
    vastpy.write_results(fit, tmp_path)
    loaded = vastpy.load(tmp_path / "fit.vastpy")
    pd.testing.assert_frame_equal(loaded.eof_maps(), fit.eof_maps())
    np.testing.assert_allclose(pd.read_csv(tmp_path / "eofs.csv")["se"], loaded.eofs()["se"], rtol=1e-6)
    assert all((tmp_path / "figures" / f"{name}.png").exists() for name in ("eofs", "eof_maps"))


def test_a_fit_that_was_saved_earlier_gives_its_index():
    path = Path(__file__).parents[1] / "fixtures" / "format_2_eof.vastpy"
    expected = pd.DataFrame(json.loads(path.with_suffix(".json").read_text())["index"])
    np.testing.assert_allclose(vastpy.load(path).index().dropna()[expected.columns], expected, rtol=1e-6)


def test_too_many_functions_are_refused():
    with pytest.raises(vastpy.InputError, match="more sampled times than functions"):
        vastpy.fit(path_surveys.model(ROWS[ROWS["year"] < 2003], vastpy.Fields(eof=3)))
