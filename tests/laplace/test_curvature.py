"""The Hessian from probes, against the whole one."""

import numpy as np
import pytest
from model import surveys

import vastpy
from vastpy.fitting.information import Information
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace import curvature
from vastpy.laplace.curvature import Coefficients, measure_hessian
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.optimiser import minimise
from vastpy.results.fit import inside

YEARS, KINDS, OTHERS, VARIANCES = 40, 2, 3, 5
COUNT = YEARS * KINDS + OTHERS


def unseen(kind, rng):
    """What the joint density lacks, relative to what it has."""
    by_year = np.zeros((COUNT, COUNT))
    for start in range(0, YEARS * KINDS, KINDS):
        by_year[start : start + KINDS, start : start + KINDS] = rng.normal(0, 0.03, (KINDS, KINDS))
    spike = np.linalg.qr(rng.normal(size=(COUNT, 1)))[0]
    parts = {"none": 0 * by_year, "by year": by_year, "one direction": 0.15 * spike @ spike.T}
    matrix = parts.get(kind, rng.normal(0, 0.01, (COUNT, COUNT)))
    return (matrix + matrix.T) / 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "most"), [("none", 7), ("by year", 25), ("one direction", 88), ("no pattern", 88)]
)
def test_probes_go_on_until_the_errors_are_right(kind, most, seed):
    rng, size, measured = np.random.default_rng(seed), COUNT + VARIANCES, []
    scale = np.exp(rng.normal(0, 2, size))
    root = (
        np.eye(size)
        + 0.3 * np.tri(size, k=-1) * (np.arange(size) >= YEARS * KINDS)[:, None] * rng.random(size) / 3
    )
    known = root @ root.T * np.outer(scale, scale)
    whole = (
        root @ (np.eye(size) + np.pad(unseen(kind, rng), (0, VARIANCES))) @ root.T * np.outer(scale, scale)
    )
    time, kinds = np.divmod(np.arange(YEARS * KINDS), KINDS)
    coefficients = Coefficients(known[:COUNT, :COUNT], np.eye(COUNT, YEARS * KINDS), time, kinds)
    found = measure_hessian(
        lambda steps: measured.extend(steps.T) or whole @ steps, 1.3 * known, coefficients
    )
    se, exact = (np.sqrt(np.diag(np.linalg.inv(matrix))) for matrix in (found, whole))
    assert len(measured) <= most
    # Probing stops when no direction is found whose variance is off by 1%. Allow for twice that.
    np.testing.assert_allclose(se, exact, rtol=0.01)


def test_a_fit_with_many_years_has_the_errors_of_the_whole_hessian(monkeypatch):
    truth = surveys.Truth(seed=2, tows=25, years=np.arange(1980, 2020))
    eta = truth.spatial() + 0.7 * truth.spatiotemporal() + truth.groups("year") / 2 + truth.tows["depth"]
    tows = truth.tows.assign(n=truth.rng.poisson(2 * np.exp(eta)))
    response = vastpy.Response(data=tows, value="n", family="poisson", formula="C(year) + depth")
    model = surveys.model(
        {"cod": response},
        mesh=surveys.MESH,
        grid=vastpy.Grid(data=surveys.grid([2004])[1:].drop(columns="year")),
    )
    probed = vastpy.fit(model)
    monkeypatch.setattr(curvature, "_FEW", 1000)
    whole = vastpy.fit(model)
    assert inside(probed).record.evaluations < inside(whole).record.evaluations - 20
    np.testing.assert_allclose(probed.parameters["se"], whole.parameters["se"], rtol=0.005)
    np.testing.assert_allclose(probed.index()["se"], whole.index()["se"], rtol=0.005)


def test_the_average_information_is_near_the_hessian_at_the_optimum():
    built = inside(surveys.gaussian_fit()).built
    space = SearchSpace(built)
    likelihood = MarginalLikelihood(built.problem, space)
    optimum = minimise(likelihood, space.start, max_step=space.max_step)
    information, at = Information(built, space, likelihood), likelihood.at(optimum.x)
    root = np.linalg.inv(np.linalg.cholesky(optimum.hessian))
    ratios = np.linalg.eigvalsh(root @ information.average(optimum.x, at) @ root.T)
    assert np.median(ratios) == pytest.approx(1, abs=0.1) and 0.3 < ratios[0] < ratios[-1] < 3
    # For Gaussian responses the coefficients' block is exact.
    block = optimum.hessian[np.ix_(space.linear, space.linear)]
    np.testing.assert_allclose(information.of_coefficients(optimum.x, at).block, block, rtol=1e-4, atol=1e-3)
