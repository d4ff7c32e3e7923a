"""A prior, a tie or a fixed value on the coefficient of a year with no catch, or with all encounters."""

import numpy as np
import pandas as pd
import pytest
from model import surveys
from scipy import optimize, special

import vastpy
from vastpy.results.fitted import inside

EACH = 30
GRID = vastpy.Grid(data=pd.DataFrame({"x": [0.0, 9.0], "y": [0.0, 9.0], "area_km2": 0.5}))


def coef(year):
    return f"coef[n:C(year)[{year}]]"


def fitted(family, by_year, **options):
    rng = np.random.default_rng(0)
    year = np.repeat(2001 + np.arange(len(by_year)), EACH)
    rows = pd.DataFrame(rng.uniform(0, 9, (len(year), 2)), columns=["x", "y"]).assign(year=year)
    rows["n"] = np.concatenate([np.resize(values, EACH) for values in by_year])
    response = vastpy.Response(data=rows, value="n", family=family)
    return vastpy.fit(surveys.model({"n": response}, grid=GRID, **options))


def test_a_prior_keeps_a_year_of_zeros_at_its_posterior_mode(tmp_path):
    fit = fitted("poisson", [[0, 2], [0], [0], [1, 3]], priors={coef(2002): {"normal": [1, 2]}})
    mode = optimize.brentq(lambda b: EACH * np.exp(b) + (b - 1) / 4, -20, 1)
    assert fit.index()["estimate"].tolist() == pytest.approx([1, np.exp(mode), 0, 2], rel=1e-4)
    assert {"year_of_zeros", "year_of_zeros_held"} <= {note.code for note in inside(fit).record.notes}
    fit.save(tmp_path / "fit.vastpy")
    assert vastpy.load(tmp_path / "fit.vastpy").index()["estimate"].equals(fit.index()["estimate"])


def test_years_of_zeros_that_are_tied_only_to_each_other_take_the_limit():
    tied = {"a": [coef(2002), coef(2003)], "b": [coef(2001), coef(2004)]}
    fit = fitted("poisson", [[0, 2], [0], [0], [0]], tied=tied)
    assert fit.converged
    assert fit.index()["estimate"].tolist() == pytest.approx([0.5, 0, 0, 0.5], rel=1e-4)


def test_a_prior_keeps_a_year_of_encounters_short_of_certainty():
    priors = {coef(2002): {"normal": [0, 1]}}
    fit = fitted("delta_gamma", [[0, 1, 2], [1, 3], [2, 4], [0]], priors=priors, fixed={coef(2004): -3})
    mode = optimize.brentq(lambda b: b - EACH * special.expit(-b), 0, 20)
    # Nothing shows the size of a catch in the last year.
    expected = [1, 2 * special.expit(mode), 3, np.nan]
    assert fit.index()["estimate"].tolist() == pytest.approx(expected, rel=1e-4, nan_ok=True)
