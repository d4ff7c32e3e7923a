"""The Hessian from probes, against the whole one."""

import numpy as np
import pytest
from model import surveys

import vastpy
from vastpy.fitting import search
from vastpy.fitting.information import Information
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.curvature import made_positive, measure_hessian, scaled_eigen
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.optimiser import minimise, split_directions
from vastpy.laplace.pattern import SHARED
from vastpy.model.build.built import Built
from vastpy.model.inputs.reading import read_inputs
from vastpy.results.fit import inside

YEARS, KINDS, OTHERS, VARIANCES = 40, 2, 3, 5
COUNT = YEARS * KINDS + OTHERS


def unseen(kind, rng):
    """What the coefficients' block lacks, relative to what it has."""
    spike = np.linalg.qr(rng.normal(size=(COUNT, 1)))[0]
    parts = {"none": np.zeros((COUNT, COUNT)), "one direction": 0.15 * spike @ spike.T}
    matrix = parts.get(kind, rng.normal(0, 0.01, (COUNT, COUNT)))
    return (matrix + matrix.T) / 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "most"), [("none", 6), ("one direction", 14), ("no pattern", 88)])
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
    found = measure_hessian(
        lambda steps: measured.extend(steps.T) or whole @ steps, 1.3 * known, known[:COUNT, :COUNT]
    )
    se, exact = (np.sqrt(np.diag(np.linalg.inv(matrix))) for matrix in (found, whole))
    assert len(measured) <= most
    # Probing stops when no direction is found whose variance is off by 1%. Allow for twice that.
    np.testing.assert_allclose(se, exact, rtol=0.01)


def test_one_probe_serves_every_independent_part():
    rng, measured = np.random.default_rng(0), []
    parts = rng.permutation(np.r_[np.repeat(np.arange(6), [4, 4, 4, 4, 2, 3]), SHARED, SHARED])
    whole = np.eye(len(parts))
    for part in range(6):
        rows = rng.normal(size=(9, len(parts))) * np.isin(parts, [part, SHARED])
        whole += rows.T @ rows
    found = measure_hessian(lambda steps: measured.extend(steps.T) or whole @ steps, whole + 0.3, parts=parts)
    assert len(measured) == 4 + 2
    np.testing.assert_allclose(found, whole, atol=1e-9)
    root, flat = split_directions(found)
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(whole), atol=1e-10)
    assert not flat.size and np.count_nonzero(root[parts == 0].any(axis=0)) == 4 + 2


@pytest.mark.parametrize("family", ["delta_gamma", "poisson"])
def test_the_coefficients_block_is_that_of_measured_gradients(family):
    """Few small catches, with which log det H holds much of the curvature."""
    truth = surveys.Truth(seed=4, tows=30, years=np.arange(1995, 2008))
    eta = truth.spatial() + truth.spatiotemporal() - 0.5
    count = truth.rng.poisson(np.exp(eta))
    tows = truth.tows.assign(n=truth.rng.gamma(3 * count, 1) if family == "delta_gamma" else count)
    link = {"link": "poisson"} if family == "delta_gamma" else {}
    response = vastpy.Response(data=tows, value="n", family=family, formula="C(year) + depth", **link)
    fields = {"fields2": vastpy.Fields(spatiotemporal=1)} if link else {}
    built = Built(read_inputs(surveys.model({"cod": response}, mesh=surveys.MESH, **fields)))
    space = SearchSpace(built)
    likelihood, theta = MarginalLikelihood(built.problem, space), space.start
    at, information = likelihood.exactly_at(theta), Information(built, space, likelihood)
    steps = 1e-6 * np.eye(len(theta))[:, space.linear]
    measured = likelihood.differences(theta, at, steps)[space.linear] / 1e-6
    root = np.linalg.inv(np.linalg.cholesky((measured + measured.T) / 2))
    joint, whole = (
        np.abs(np.linalg.eigvalsh(root @ information.of_coefficients(theta, at, whole=whole) @ root.T) - 1)
        for whole in (False, True)
    )
    # The rest is the noise of the draws, which must pass the test of a random probe.
    assert whole.max() < joint.max() / 3 and np.sqrt(np.mean(whole**2)) < 0.005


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
    monkeypatch.setattr(search, "_FEW", 1000)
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
    np.testing.assert_allclose(
        information.of_coefficients(optimum.x, at, whole=True), block, rtol=1e-4, atol=1e-3
    )


def test_a_wild_matrix_is_made_positive_enough_to_solve_with():
    wild = np.eye(4) + 1e25 * np.outer(*[[1.0, -1.0, 0.0, 2.0]] * 2) * (1 - np.eye(4))
    wild[0, 1] = wild[1, 0] = 0.0
    assert scaled_eigen(made_positive(wild))[0][0] > 1e-14
