"""A fit ends at the best optimum within reach. The answers are closed forms for normal rows."""

import numpy as np
import pandas as pd
import pytest
from model import surveys
from scipy import optimize

import vastpy
from vastpy.results.fitted import inside


def fitted(rows, formula, **options):
    response = vastpy.Response(data=rows, value="z", family="gaussian", formula=formula)
    return vastpy.fit(surveys.model({"z": response}, **options), max_iterations=100)


def scattered(seed, count=240):
    rng = np.random.default_rng(seed)
    x, y, t = rng.uniform(0, 10, (3, count))
    return rng, pd.DataFrame({"year": 2001, "x": x, "y": y, "t": t, "z": rng.standard_normal(count)})


def normal_nll(z, columns, covariance=None):
    """With the coefficients and the scale at their best."""
    root = np.eye(len(z)) if covariance is None else np.linalg.cholesky(covariance)
    white, x = np.linalg.solve(root, z), np.linalg.solve(root, np.column_stack([np.ones(len(z)), *columns]))
    variance = np.mean((white - x @ np.linalg.lstsq(x, white)[0]) ** 2)
    return len(z) * (np.log(2 * np.pi * variance) + 1) / 2 + np.log(np.diag(root)).sum()


def best_break(rows, others):
    t, z = rows["t"].to_numpy(), rows["z"].to_numpy()
    return min(normal_nll(z, [np.minimum(t, at), *others]) for at in np.unique(t)[1:-1])


def codes(fit):
    return [note.code for note in inside(fit).record.notes]


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_smooth_finds_waves_that_no_slight_bend_would_show(seed):
    _, rows = scattered(seed)
    fit = fitted(rows.assign(z=rows["z"] + 0.8 * np.cos(0.6 * np.pi * rows["t"])), "s(t)")
    block = inside(fit).inputs.blocks[0]
    basis = block.predictors[0].formula.penalised[0].matrix(block.table)
    usual = basis @ basis.T / np.mean(basis**2)
    profile = [
        normal_nll(block.y, block.matrices[0].T, np.eye(len(rows)) + size**2 * usual)
        for size in np.geomspace(1e-3, 100, 30)
    ]
    assert fit.converged
    assert fit.nll < min(profile) + 1e-6


def test_groups_that_differ_are_found_beyond_an_optimum_at_zero():
    """Two large groups agree exactly, which makes zero an optimum. Six lone rows are far apart."""
    _, rows = scattered(3)
    group = np.r_[np.arange(234) % 2, 2:8]
    z = rows["z"] - rows["z"].groupby(group).transform("mean") + np.r_[np.zeros(234), [3.2, -3.2] * 3]
    fit = fitted(rows.assign(z=z, g=group.astype(str)), "1 + (1 | g)")

    def profile(sd):
        return normal_nll(z.to_numpy(), [], np.eye(len(z)) + sd**2 * (group == group[:, None]))

    best = optimize.minimize_scalar(profile, bounds=(1, 10))
    assert profile(0.02) > profile(0) > best.fun + 2
    assert fit.nll == pytest.approx(best.fun, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_break_point_is_the_best_of_all_with_the_other_terms_in_place(seed):
    """Alone, the covariate seems to level off late, because another one does."""
    rng, rows = scattered(seed)
    rows["w"] = np.minimum(rows["t"], 8) + rng.normal(0, 1.5, len(rows))
    rows["z"] += 2 * rows["w"] - 0.5 * np.minimum(rows["t"], 1.5)
    fit = fitted(rows, "w + breakpt(t)")
    assert fit.converged
    assert fit.nll < best_break(rows, [rows["w"]]) + 2e-3


def test_a_break_point_in_years_is_that_of_the_years_since_the_first():
    rng, rows = scattered(5)
    rows["t"] = rng.integers(20, size=len(rows))
    rows["z"] += 0.2 * np.minimum(rows["t"], 10)
    since, years = (fitted(rows.assign(t=rows["t"] + first), "breakpt(t)") for first in (0, 2001))
    assert years.converged and not codes(years)
    assert years.nll == pytest.approx(since.nll, abs=1e-6)
    assert inside(years).record.evaluations < 2 * inside(since).record.evaluations


def test_two_steps_that_fit_alike_get_a_note():
    """The rows are nearly their own mirror image, with a rise at 3 and a fall at 7."""
    _, rows = scattered(6)
    t = np.linspace(0.02, 4.98, 120)
    z = 0.5 * rows["z"][:120].to_numpy() + 1.0 * (t > 3)
    rows = rows.assign(t=np.r_[t, 10 - t], z=np.r_[z, z - 0.015 * (t < 3)])
    fit = fitted(rows, "logistic(t)", fixed={"logistic_width[z:t]": 0.5})
    assert fit.parameters["estimate"]["logistic_x50[z:t]"] == pytest.approx(7, abs=0.5)
    assert codes(fit) == ["several_optima"]
