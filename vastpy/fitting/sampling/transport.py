"""The coefficients and random effects as m + T z, where z is close to standard normal whatever the rest is.

Each row's log density is expanded to second order, once, about its fitted predictors. With that expansion
they would be normal for any outer parameters, with a mean m and a covariance T Tᵀ that follow those. So the
funnel between variances and effects is gone, wholly in a Gaussian model. The expansion only chooses the
coordinates: the density that is sampled is the exact joint one, times det T.

While the outer parameters stand still, a gradient needs no factorisation.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vastpy.fitting.sampling.space import NormalPriors
from vastpy.laplace.cholesky import inverse_roots
from vastpy.laplace.compiling import Compiled
from vastpy.laplace.nuts import transition
from vastpy.model.build.density import Curvatures, Prepared, RowDerivatives

_COLUMNS_AT_ONCE = 16

ByPredictor = list[tuple[Array, ...]]  # for each group of rows


class Expansion(NamedTuple):
    """All that no draw changes."""

    parameters: Any
    density: Any
    solver: Any
    priors: NormalPriors
    basis: Array  # the directions in ψ of the free coefficients
    mode: Array
    etas: ByPredictor


class Frame(NamedTuple):
    """What the outer parameters decide. The coefficients add `basis` times their own coordinates to ψ."""

    psi: Array
    basis: Array
    prepared: Prepared
    rows: list[RowDerivatives]
    factor: Any


@Compiled
def predictors(density: Any, u: Array, prepared: Prepared) -> ByPredictor:
    nodes = density.nodes(u, prepared)
    return [rows.etas(nodes, values) for rows, values in zip(density.rows, prepared.rows, strict=True)]


@Compiled
def frame_at(expansion: Expansion, psi: Array) -> tuple[Frame, Array]:
    """The frame, and the part of the energy that stays the same within it."""
    density, prepared = expansion.density, expansion.parameters.prepare(psi)
    by_pair, by_row = jnp.zeros(density.n_pairs), []
    no_nodes = jnp.zeros(density.node_effects.shape[1])
    for rows, values, etas in zip(density.rows, prepared.rows, expansion.etas, strict=True):
        slopes, curvatures = rows.derivatives(no_nodes, values._replace(offsets=etas))
        by_row.append(RowDerivatives(slopes, _convex(curvatures)))
        by_pair = rows.add_curvature(by_pair, by_row[-1].curvatures, None)
    factor, log_det = expansion.solver.factored(density.assembled(by_pair, prepared))
    frame = Frame(psi, expansion.basis, prepared, by_row, factor)
    if expansion.basis.shape[1]:
        frame, of_coefficients = _whiten_coefficients(expansion, frame)
        log_det += of_coefficients
    return frame, expansion.parameters.constant(psi) + log_det / 2


def _whiten_coefficients(expansion: Expansion, frame: Frame) -> tuple[Frame, Array]:
    """An intercept is known only as well as the mean of a field, so it has a funnel of its own."""

    def profiled(moves: Array) -> Array:
        """The slope of the expansion, with the effects at its mode. It is linear."""
        psi = frame.psi + frame.basis @ moves
        offsets, back = jax.vjp(lambda psi: _offsets(expansion, psi), psi)
        prepared = _with_offsets(frame.prepared, offsets)
        etas = predictors.function(expansion.density, _effects(expansion, frame, prepared, None), prepared)
        (of_rows,) = back(_row_slopes(expansion, frame, etas))
        return (of_rows + jax.grad(expansion.priors.energy)(psi)) @ frame.basis

    identity = jnp.eye(frame.basis.shape[1])
    at_zero, linear = jax.linearize(profiled, jnp.zeros(len(identity)))
    root = inverse_roots(jax.lax.map(linear, identity, batch_size=_COLUMNS_AT_ONCE)[None])[0]
    basis = frame.basis @ root
    moved = frame._replace(psi=frame.psi - basis @ (at_zero @ root), basis=basis)
    return moved, -2 * jnp.log(jnp.diag(root)).sum()


def _convex(w: Curvatures) -> Curvatures:
    lowest = w[0, 0]
    if (1, 1) in w:
        lowest = (w[0, 0] + w[1, 1]) / 2 - jnp.hypot((w[0, 0] - w[1, 1]) / 2, w[1, 0])
    return {(j, k): x - jnp.minimum(lowest, 0.0) if j == k else x for (j, k), x in w.items()}


def _offsets(expansion: Expansion, psi: Array) -> ByPredictor:
    return [values.offsets for values in expansion.parameters.prepare(psi).rows]


def _with_offsets(prepared: Prepared, offsets: ByPredictor) -> Prepared:
    """They are all that a coefficient changes."""
    rows = [values._replace(offsets=new) for values, new in zip(prepared.rows, offsets, strict=True)]
    return prepared._replace(rows=rows)


def _row_slopes(expansion: Expansion, frame: Frame, at: ByPredictor) -> ByPredictor:
    """Those of the expansion."""
    slopes = []
    for etas, fitted, (first, w) in zip(at, expansion.etas, frame.rows, strict=True):
        gaps = [eta - centre for eta, centre in zip(etas, fitted, strict=True)]
        bends = [sum(w[max(j, k), min(j, k)] * gap for k, gap in enumerate(gaps)) for j in range(len(gaps))]
        slopes.append(tuple(slope + bend for slope, bend in zip(first, bends, strict=True)))
    return slopes


def _effects(expansion: Expansion, frame: Frame, prepared: Prepared, z: Array | None) -> Array:
    """One Newton step from no effects at all reaches the expansion's mode."""
    none = jnp.zeros(expansion.mode.shape)
    etas, back = jax.vjp(lambda u: predictors.function(expansion.density, u, prepared), none)
    return expansion.solver.solved(frame.factor, -back(_row_slopes(expansion, frame, etas))[0], z)


def _energy(expansion: Expansion, frame: Frame, inner: Array) -> tuple[Array, tuple[Array, Array]]:
    count = frame.basis.shape[1]
    psi = frame.psi + frame.basis @ inner[:count]
    prepared = _with_offsets(frame.prepared, _offsets(expansion, psi))
    u = _effects(expansion, frame, prepared, inner[count:])
    return expansion.density.joint(u, prepared) + expansion.priors.energy(psi), (psi, u)


class Energy(NamedTuple):
    value: Array  # without the frame's part
    slope: Array  # in z
    psi: Array
    u: Array


@Compiled
def energy(expansion: Expansion, frame: Frame, inner: Array) -> Energy:
    """`inner` is z: the coefficients' part and then the effects'."""
    (value, (psi, u)), slope = jax.value_and_grad(_energy, argnums=2, has_aux=True)(expansion, frame, inner)
    return Energy(value, slope, psi, u)


@Compiled
def nuts_draw(expansion: Expansion, frame: Frame, inner: Array, step_size: Array, seed: Array) -> tuple:
    state = transition(lambda inner: _energy(expansion, frame, inner)[0], inner, step_size, seed)
    return state.z, state.potential_energy, state.accept_prob, state.num_steps, state.diverging
