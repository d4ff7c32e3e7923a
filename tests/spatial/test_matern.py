"""The field on a fine mesh against the Matérn formula, and the barrier."""

import jax
import numpy as np
import pytest
from scipy import special
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from vastpy.spatial.matern import anisotropy_axes, anisotropy_parameters, assemble_matern
from vastpy.spatial.mesh import Mesh

RANGE = 100.0
# Fine in the middle, and reaching far enough for the edges not to raise the variance there.
HALF = np.append(np.arange(7, 120, 7), [130, 145, 170, 220, 300])
AXIS = np.concatenate([-HALF[::-1], [0], HALF]).astype(float)
VERTICES = np.stack(np.meshgrid(AXIS, AXIS), axis=-1).reshape(-1, 2)
# The jitter mixes the directions of the diagonals, which would otherwise favour one axis.
JITTER = np.random.default_rng(0).normal(0, 1e-3, VERTICES.shape) * (np.abs(VERTICES) < 300)
MESH = Mesh(VERTICES, Delaunay(VERTICES + JITTER).simplices)


def vertex(x, y):
    return np.hypot(*(VERTICES - [x, y]).T).argmin()


def field(h=(0.0, 0.0), range_fraction=None):
    """A function that gives one vertex's covariance with them all."""
    matern, pattern = assemble_matern(MESH, range_fraction)
    working = np.log([np.sqrt(8) / RANGE]), np.asarray(h)
    values, log_det = matern.precision(*working), jax.jit(matern.log_det)(*working)
    factor = splu(pattern.matrix(np.asarray(values[0])).tocsc())
    assert log_det[0] == pytest.approx(np.log(np.abs(factor.U.diagonal())).sum(), rel=1e-9)
    return lambda index: factor.solve(np.eye(1, len(VERTICES), index)[0])


@pytest.mark.parametrize(("ratio", "angle"), [(1.0, 0.0), (2.0, 30.0), (2.0, -70.0)])
def test_variance_and_correlation_are_materns(ratio, angle):
    h = anisotropy_parameters(np.log(ratio), angle)
    assert anisotropy_axes(*h) == pytest.approx((ratio, angle))
    covariance = field(h)(vertex(0, 0))
    # The long axis points `angle` degrees anticlockwise from east.
    turned = (VERTICES @ [1, 1j]) * np.exp(-1j * np.radians(angle))
    distance = np.hypot(turned.real / np.sqrt(ratio), turned.imag * np.sqrt(ratio))
    near = (distance > 15) & (distance < 80)
    scaled = np.sqrt(8) * distance[near] / RANGE
    assert covariance[vertex(0, 0)] == pytest.approx(1, abs=0.06)
    np.testing.assert_allclose(covariance[near], scaled * special.k1(scaled), atol=0.03)


def test_a_barrier_cuts_correlation_across_land_and_keeps_it_along_the_shore():
    land = np.abs(VERTICES[MESH.triangles].mean(axis=1)[:, 0]) < 14
    source, across, along = vertex(-28, 0), vertex(28, 0), vertex(-28, 56)

    def correlations(column):
        return [
            column(source)[to] / np.sqrt(column(source)[source] * column(to)[to]) for to in (across, along)
        ]

    open_sea, blocked = correlations(field()), correlations(field(range_fraction=np.where(land, 0.1, 1.0)))
    assert open_sea[0] == pytest.approx(open_sea[1], abs=0.02) and open_sea[0] > 0.3
    assert blocked[0] < 0.01 and blocked[1] > open_sea[1]
