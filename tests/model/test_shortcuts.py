"""What large fits leave out or do at once must change no answer. Small ones are made to take those ways."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from model import surveys
from model.oracle import Oracle, estimates_of
from numpy.testing import assert_allclose

import vastpy
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace import mode, problem
from vastpy.laplace.inverse import Inverse
from vastpy.laplace.marginal import evaluate
from vastpy.laplace.solvers.block_diagonal import BlockDiagonal
from vastpy.model.build import parts
from vastpy.model.build.built import Built
from vastpy.model.build.prior_solves import through_prior
from vastpy.model.inputs.reading import read_inputs
from vastpy.results.fit import inside

YEARS = np.arange(2001, 2008)
AGES = ["one", "two", "three"]


def ages_model(**options):
    """Three like responses and an unlike one, with fields of their own and three years of no tows."""
    truth = surveys.Truth(seed=5, tows=60, years=YEARS)
    tows = truth.tows
    for name in [*AGES, "other"]:
        eta = 1 + truth.spatial() + 0.6 * truth.spatiotemporal() + 0.3 * tows["depth"]
        eta += 0.5 * truth.groups("vessel") * (name == "other")
        tows[name] = truth.rng.gamma(3, np.exp(eta) / 3)
    common = {
        "data": tows[tows["year"].isin([2001, 2002, 2005, 2007])],
        "family": "gamma",
        "formula": "depth",
    }
    responses = {name: vastpy.Response(value=name, **common) for name in AGES}
    responses["other"] = vastpy.Response(value="other", random_intercepts="vessel", **common)
    fields = vastpy.Fields(spatial="independent", spatiotemporal="independent")
    grid = vastpy.Grid(data=surveys.grid(YEARS))
    return surveys.model(responses, **{"mesh": surveys.MESH, "grid": grid, "fields": fields} | options)


@functools.cache
def apart_and_whole():
    apart = vastpy.fit(ages_model(), solver="sparse")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts, "_linked_blocks", lambda structure: np.zeros(len(structure.inputs.blocks), int))
        whole = vastpy.fit(ages_model(), solver="dense")
    return apart, whole


def test_like_parts_and_idle_years_are_pieces_of_the_exact_inverse():
    built = inside(apart_and_whole()[0]).built
    solver, pattern = built.problem.solver, built.assembly.pattern
    assert isinstance(solver, BlockDiagonal)
    assert [(len(group.effects), group.repeats) for group in solver.groups] == [(3, 1), (1, 1), (3, 3)]
    space, rng = SearchSpace(built), np.random.default_rng(0)
    prepared, u = built.problem.prepare(space.psi(space.start)), rng.normal(size=pattern.size)
    values = np.asarray(problem.hessian_values(built.problem.density, u, prepared, np.False_)[0])
    matrix = pattern.matrix(values).toarray()
    (factor, log_det), exact = solver.factor(values), np.linalg.inv(matrix)
    assert log_det == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-11)
    assert_allclose(solver.selected_inverse(factor), exact[pattern.rows, pattern.columns], atol=1e-9)
    assert_allclose(solver.solve(factor, u), exact @ u, atol=1e-9)
    inverse, columns = Inverse.of(solver, factor), rng.normal(size=(len(u), 40))
    columns *= rng.random(columns.shape) < 0.02
    root = inverse.draw(np.eye(len(u)))
    assert_allclose(root @ root.T, exact, atol=1e-9)
    assert_allclose(inverse.between(columns), columns.T @ exact @ columns, atol=1e-9)
    assert_allclose(
        inverse.paired(columns, columns[::-1])[0], np.diag(columns[::-1].T @ exact @ columns), atol=1e-9
    )


def test_independent_parts_have_the_results_of_one_dense_whole():
    apart, whole = apart_and_whole()
    assert apart.converged and apart.nll == pytest.approx(whole.nll, abs=1e-7)
    assert inside(apart).record.evaluations < inside(whole).record.evaluations - 8
    assert inside(apart).state.node_slopes.shape[1] < inside(whole).state.node_slopes.shape[1] / 2
    for result in (vastpy.Fit.index, vastpy.Fit.proportions, vastpy.Fit.effects):
        pd.testing.assert_frame_equal(result(apart), result(whole), rtol=1e-3, atol=1e-5)
    scale = np.outer(*[whole.parameters["se"]] * 2)
    assert_allclose(apart.covariance() / scale, whole.covariance() / scale, atol=1e-3)
    for name, values in whole.predict_grid().items():
        assert_allclose(apart.predict_grid()[name], values, rtol=1e-3, atol=1e-5, err_msg=name)


def test_draws_of_independent_parts_have_their_errors_and_share_only_what_is_shared():
    apart, whole = apart_and_whole()
    points = surveys.grid([2002, 2004]).iloc[[0, 37]].assign(depth=[-1.0, 1.0])
    with pytest.warns(vastpy.VastpyWarning):
        points["depth"] *= 6  # so that the coefficients' errors are most of the whole
        drawn = [np.log(one.draws(4000, points=points).to_numpy()) for one in (apart, whole)]
    axis = drawn[0].shape.index(4000)
    first, second = (np.moveaxis(one, axis, -1).reshape(-1, 4000) for one in drawn)
    assert_allclose(first.std(axis=1), second.std(axis=1), rtol=0.07)
    assert_allclose(np.corrcoef(first), np.corrcoef(second), atol=0.09)


@pytest.mark.parametrize("tied", [{}, {"slope": ["coef[one:depth]", "coef[three:depth]"]}])
def test_blocks_of_coefficients_give_the_errors_of_measured_ones(tied, monkeypatch):
    model = ages_model(tied=tied, priors={"coef[two:depth]": {"normal": [0.3, 0.05]}})
    measured = vastpy.fit(model, solver="sparse")
    monkeypatch.setattr("vastpy.fitting.search._FEW", 1)
    solved = vastpy.fit(model, solver="sparse")
    assert inside(solved).record.evaluations < inside(measured).record.evaluations
    assert_allclose(solved.parameters["se"], measured.parameters["se"], rtol=0.005)


@pytest.mark.parametrize("make", [ages_model, surveys.rich_model, lambda: surveys.gaussian_model(reml=True)])
def test_solves_with_the_prior_are_the_dense_ones(make):
    built, rng = Built(read_inputs(make())), np.random.default_rng(0)
    space = SearchSpace(built)
    psi, columns = space.psi(space.start + 0.1), rng.normal(size=(built.latents.size, 3))
    q = built.assembly.prior.matrix(np.asarray(built.problem.prepare(psi).precision)).toarray()
    q += np.diag(1.0 * ~q.any(axis=0))
    assert_allclose(through_prior(built, psi, columns), columns.T @ np.linalg.solve(q, columns), rtol=1e-7)


def test_rescaling_keeps_the_fields_while_their_loadings_move():
    built, rng = Built(read_inputs(ages_model(fields=vastpy.Fields(spatial=4)))), np.random.default_rng(0)
    before = SearchSpace(built).psi(SearchSpace(built).start)
    after, (u, v) = before * rng.uniform(0.9, 1.1, len(before)), rng.normal(size=(2, built.latents.size))
    change, transposed = built.problem.rescaling(before, after)
    first, second = (built.assembly.loading_matrix(psi[built.loadings]) for psi in (before, after))
    assert_allclose(second @ np.asarray(mode.mixed(change, u)), first @ u, atol=1e-10)
    assert v @ np.asarray(mode.mixed(change, u)) == pytest.approx(u @ np.asarray(mode.mixed(transposed, v)))


def test_a_patient_search_for_the_mode_factors_once_and_finds_the_same(monkeypatch):
    built = inside(surveys.rich_fit()).built
    patient = dataclasses.replace(built.problem, effort=problem.Effort(patience=30))
    space, count, factor = SearchSpace(built), [], mode._factor
    first = evaluate(patient, space.psi(space.start), space.effects)
    psi = space.psi(space.start + np.random.default_rng(0).normal(0, 0.15, len(space.start)))
    afresh = evaluate(built.problem, psi, space.effects)
    monkeypatch.setattr(mode, "_factor", lambda *args, **keys: count.append(1) or factor(*args, **keys))
    moved = evaluate(patient, psi, first.mode)
    assert len(count) == 1 and abs(moved.nll - first.nll) > 10
    assert moved.nll == pytest.approx(afresh.nll, abs=1e-4)
    assert_allclose(moved.gradient, afresh.gradient, atol=0.01)


def hard_survey(kind):
    truth = surveys.Truth(seed=8, tows=45, years=np.arange(1995, 2007))
    tows, rho = truth.tows, 0.98 if kind == "rho near 1" else 0.4
    eta = 1 + truth.spatial() + 0.5 * truth.spatiotemporal(rho) + 0.3 * truth.groups("year")
    tows["n"] = truth.rng.poisson(np.exp(eta))
    kept = {"gaps": tows["year"] % 3 != 1, "moving": (tows["x"] - 20 * (tows["year"] - 1993)).abs() < 110}
    response = vastpy.Response(data=tows[kept.get(kind, tows["n"] >= 0)], value="n", family="poisson")
    fields = vastpy.Fields(spatial=1, spatiotemporal=1, dynamics="ar1")
    grid = vastpy.Grid(data=surveys.grid([2004]).drop(columns="year"))
    return surveys.model(
        {"cod": response}, mesh=dataclasses.replace(surveys.MESH, anisotropy=False), fields=fields, grid=grid
    )


@pytest.mark.parametrize("kind", ["gaps", "moving", "rho near 1"])
def test_a_costly_fit_spares_evaluations_and_has_the_oracles_answer(kind, monkeypatch, tmp_path):
    model = hard_survey(kind)
    plain = vastpy.fit(model)
    monkeypatch.setattr(problem, "COSTLY", 0.0)
    for name in ("_MOST_FOR_THREADS", "_LARGE_FACTOR"):
        monkeypatch.setattr(f"vastpy.model.build.built.{name}", 0)
    costly = vastpy.fit(model)
    assert costly.converged and inside(costly).record.evaluations < inside(plain).record.evaluations
    oracle = Oracle(model, estimates_of(costly))
    assert costly.nll == pytest.approx(oracle.mode(oracle.x)[2], abs=1e-7)
    for result in (lambda fit: fit.parameters, vastpy.Fit.index):
        assert_allclose(result(costly)["estimate"], result(plain)["estimate"], rtol=1e-4, atol=1e-4)
        assert_allclose(result(costly)["se"], result(plain)["se"], rtol=0.005)
    # Its results are from the search's own last evaluation, and a saved one's from a new one.
    costly.save(tmp_path / "fit.vastpy")
    pd.testing.assert_frame_equal(
        vastpy.load(tmp_path / "fit.vastpy").index(), costly.index(), check_exact=True
    )


def test_a_refit_with_one_more_year_starts_from_the_last(tmp_path):
    model = hard_survey("plain")
    cod = model.responses["cod"]
    earlier = dataclasses.replace(cod, data=cod.data[cod.data["year"] < 2006])
    vastpy.fit(dataclasses.replace(model, responses={"cod": earlier})).save(tmp_path / "last.vastpy")
    cold, warm = vastpy.fit(model), vastpy.fit(model, start=tmp_path / "last.vastpy")
    assert warm.converged and warm.iterations < cold.iterations
    pd.testing.assert_frame_equal(warm.index(), cold.index(), rtol=1e-4)
    assert vastpy.fit(model, start=cold).iterations <= 1
    with pytest.raises(vastpy.InputError, match=r"start must be a vastpy\.Fit"):
        vastpy.fit(model, start=model)
    with pytest.raises(vastpy.InputError, match="no saved fit"):
        vastpy.fit(model, start=tmp_path / "none.vastpy")
