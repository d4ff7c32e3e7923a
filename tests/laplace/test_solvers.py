"""Every ordering of the frontal solver against plain dense linear algebra."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse

from vastpy.laplace.pattern import SHARED, Layout, Pattern
from vastpy.laplace.solvers.dense import DenseSolver
from vastpy.laplace.solvers.frontal import FrontalSolver
from vastpy.laplace.solvers.leaves import LeavesFirst, peel
from vastpy.laplace.solvers.ordering import Orderings
from vastpy.laplace.solvers.symbolic import analyse, plan_stages, pooled_effects


def structure(vertices, steps, chained, *, tip=True, walk=True, seed=0):
    """Fields through time (one for each of `chained`), a shared field, and a few effects with no vertex."""
    rng = np.random.default_rng(seed)
    points = rng.random((vertices, 2))
    near = np.linalg.norm(points[:, None] - points, axis=2) < 1.6 / np.sqrt(vertices)
    effects = [(t, v, s) for s in range(len(chained)) for t in range(steps) for v in range(vertices)]
    effects += [(t, SHARED, len(chained)) for t in range(0, steps, 2)]
    effects += [(SHARED, v, len(chained) + 1) for v in range(vertices)] * tip
    time, vertex, series = np.array(effects)[rng.permutation(len(effects))].T
    owner = np.where(series == len(chained), 0, series)
    lag = np.array([*chained, False, False])[series][:, None] & (series[:, None] == series)
    in_time = (np.abs(time[:, None] - time) <= lag) & (owner[:, None] == owner)
    shared, nowhere = time == SHARED, vertex == SHARED
    linked = (in_time | shared[:, None] | shared) & (
        near[np.ix_(vertex, vertex)] | nowhere[:, None] | nowhere
    )
    if walk:
        # A random walk of intercepts, each of which meets its own step and the shared field.
        meets = (time == np.arange(steps)[:, None]) | shared
        linked = np.block([[linked, meets.T], [meets, np.abs(np.subtract.outer(*[range(steps)] * 2)) <= 1]])
        time, vertex = (np.append(labels, [SHARED] * steps) for labels in (time, vertex))
        series, shared = np.append(series, [series.max() + 1] * steps), time == SHARED
    pattern = Pattern.of_pairs(len(time), *np.nonzero(linked))[0]
    return pattern, Layout(time, np.where(shared, SHARED, vertex), series, points, np.zeros(len(time), bool))


def positive_definite(pattern, seed=0):
    values = np.random.default_rng(seed).normal(size=len(pattern))
    lowest = np.linalg.eigvalsh(pattern.matrix(values).toarray())[0]
    return values + (0.1 - lowest) * (pattern.rows == pattern.columns)


def check(solver, pattern):
    values = positive_definite(pattern)
    matrix = pattern.matrix(values).toarray()
    inverse = np.linalg.inv(matrix)
    factor, log_det = solver.factor(values)
    assert float(log_det) == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-11)
    right = np.random.default_rng(1).normal(size=pattern.size)
    np.testing.assert_allclose(solver.solve(factor, right), inverse @ right, atol=1e-10)
    np.testing.assert_allclose(
        solver.selected_inverse(factor), inverse[pattern.rows, pattern.columns], atol=1e-10
    )
    root = np.asarray(solver.sample(factor, np.eye(pattern.size)))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)
    assert np.isnan(solver.factor(values - 0.2 * (pattern.rows == pattern.columns))[1])


@pytest.mark.parametrize(
    ("chained", "steps", "depth", "window", "tip"),
    [
        ([False], 4, 0, 1, True),
        ([False], 3, 2, 1, True),
        ([False], 3, 1, 1, False),
        ([True], 9, 0, 1, True),
        ([True], 10, 2, 3, True),
        ([True], 8, 1, 3, False),
        ([True, False], 5, 1, 7, True),
    ],
)
def test_frontal_solver_matches_dense_algebra(chained, steps, depth, window, tip):
    pattern, layout = structure(40, steps, chained, tip=tip, walk=steps != 8, seed=steps)
    ordering = Orderings(pattern, layout).at(depth, window)
    linked = pattern.matrix(np.ones(len(pattern)))
    stages = analyse(linked, ordering, pooled_effects(linked, layout))
    check(FrontalSolver.of(pattern, stages), pattern)


def test_large_triangles_go_by_parts_with_the_same_result(monkeypatch):
    monkeypatch.setenv("VASTPY_CACHE", "off")
    for module in ("cholesky", "solvers.frontal"):
        monkeypatch.setattr(f"vastpy.laplace.{module}.LARGE", 15)
    pattern, layout = structure(37, 3, [False])
    check(FrontalSolver.of(pattern, plan_stages(pattern, layout, dissect=True)), pattern)


def test_dense_solver_matches_dense_algebra():
    pattern, _ = structure(12, 3, [True])
    check(DenseSolver.of(pattern), pattern)


@pytest.mark.parametrize(("vertices", "chained", "saves"), [(12, False, 0), (400, False, 1), (400, True, 1)])
def test_the_automatic_choice_dissects_large_meshes_only(vertices, chained, saves):
    chosen, whole = (
        sum(
            stage.factor_entries for stage in plan_stages(*structure(vertices, 7, [chained]), dissect=dissect)
        )
        for dissect in (None, False)
    )
    assert chosen < 0.75 * whole if saves else chosen == whole


@pytest.mark.parametrize("chained", [False, True])
def test_the_factor_grows_linearly_with_time(chained):
    def entries(steps):
        pattern, layout = structure(20, steps, [chained])
        return sum(stage.factor_entries for stage in plan_stages(pattern, layout, dissect=None))

    assert entries(150) < 12.5 * entries(15)


def test_a_layout_that_hides_a_link_is_caught():
    pattern, layout = structure(40, 3, [True])
    wrong = dataclasses.replace(layout, time=np.where(layout.time > 0, 2 * layout.time, layout.time))
    with pytest.raises(AssertionError, match="does not describe"):
        plan_stages(pattern, wrong, dissect=False)


def with_groups(pattern, layout, count, width, reach, seed=0):
    """Adds groups of `width` linked effects. Each touches one vertex, or any three if they `reach`."""
    rng, size = np.random.default_rng(seed), pattern.size
    pairs, time = [np.stack([pattern.rows, pattern.columns])], []
    for group, home in enumerate(rng.choice(np.flatnonzero(layout.vertex != SHARED), count)):
        near = np.flatnonzero((layout.time == layout.time[home]) & (layout.vertex == layout.vertex[home]))
        own = size + group * width + np.arange(width)
        touched = np.r_[
            own, rng.choice(size, 3) if reach else near, np.flatnonzero(layout.time == SHARED)[:2]
        ]
        pairs.append(np.reshape(np.meshgrid(own, touched), (2, -1)))
        time += [SHARED if reach else layout.time[home]] * width
    added = len(time)
    series = np.r_[layout.series, layout.series.max() + 1 + np.arange(added) % width]
    layout = Layout(
        np.r_[layout.time, time],
        np.r_[layout.vertex, [SHARED] * added],
        series,
        layout.points,
        np.arange(size + added) >= size,
    )
    return Pattern.of_pairs(size + added, *np.hstack(pairs))[0], layout


@pytest.mark.parametrize(("count", "width", "reach"), [(60, 1, False), (60, 2, False), (510, 1, True)])
def test_groups_are_eliminated_first(count, width, reach):
    without = structure(12, 3, [True, False])
    pattern, layout = with_groups(*without, count, width, reach)
    rounds, rest, layout = peel(pattern, layout, fewest=10)
    assert (len(rounds), rest.size) == (width, without[0].size)
    solver = FrontalSolver.of(rest, plan_stages(rest, layout, dissect=None))
    for leaves in reversed(rounds):
        solver = LeavesFirst(leaves, solver)
    check(solver, pattern)


def test_a_spatial_fields_factor_grows_about_as_its_vertices_do():
    def entries(side):
        points = np.stack(np.divmod(np.arange(side**2), side), axis=1).astype(float)
        line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
        pattern = Pattern.of_pairs(side**2, *sparse.kron(line, line, "csr").nonzero())[0]
        same = np.zeros(side**2, dtype=int)
        layout = Layout(same, np.arange(side**2), same, points, same > 0)
        return sum(stage.factor_entries for stage in plan_stages(pattern, layout, dissect=None))

    assert entries(120) < 24 * entries(30)
