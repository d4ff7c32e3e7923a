"""A new kind of term is one file, `trend.py`, and one line that lists it. docs/engine.md shows both."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from model import surveys
from model.trend import Trend
from scipy import stats

import vastpy
from vastpy.model.terms.kinds import KINDS


@pytest.fixture
def listed():
    KINDS.append(Trend)
    yield
    KINDS.remove(Trend)


def test_it_is_fitted_predicted_reported_and_saved(listed, tmp_path):
    truth = surveys.Truth(seed=1, tows=40)
    tows = truth.tows.assign(age=truth.rng.integers(1, 9, 160))
    tows["z"] = truth.rng.normal(np.cumsum(truth.rng.normal(size=9))[tows["age"]], 0.5)
    response = vastpy.Response(data=tows, value="z", family="gaussian", formula="trend(age)")
    fit = vastpy.fit(surveys.model({"z": response}, grid=vastpy.Grid(data=surveys.grid().assign(age=3))))
    p, age = fit.parameters["estimate"], tows["age"].to_numpy()

    walk = p["sd_trend[z:age]"] ** 2 * np.minimum.outer(age, age)
    covariance, errors = walk + p["sigma[z]"] ** 2 * np.eye(160), tows["z"] - p["coef[z:Intercept]"]
    assert fit.nll == pytest.approx(-stats.multivariate_normal(cov=covariance).logpdf(errors), abs=1e-7)
    expected = p["coef[z:Intercept]"] + walk @ np.linalg.solve(covariance, errors)
    np.testing.assert_allclose(fit.predict(tows)["estimate"], expected, atol=1e-7)

    vastpy.write_results(fit, tmp_path)
    pd.testing.assert_frame_equal(vastpy.load(tmp_path / "fit.vastpy").index(), fit.index())
    assert set(pd.read_csv(tmp_path / "effects.csv")["covariate"]) == {"age"}


def test_the_docs_show_that_file():
    source = Path(__file__).with_name("trend.py").read_text(encoding="utf-8")
    page = (Path(__file__).parents[2] / "docs" / "engine.md").read_text(encoding="utf-8")
    assert source[source.index("@dataclass") :] in page
