"""The random effects as u = m(ψ) + T(ψ) z, where z is close to standard normal whatever ψ is.

Each row's log density is expanded to second order, once, about its fitted predictors. With that expansion
the effects would be normal for any ψ, with mean m and precision H = (T Tᵀ)⁻¹. So the funnel between
variances and effects is gone, wholly in a Gaussian model. The expansion only chooses the coordinates: the
density of (ψ, z) is the exact joint one, times det T.

H depends on the outer parameters alone. While they stand still, a gradient needs no factorisation.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vastpy.fitting.sampling.space import NormalPriors
from vastpy.laplace.compiling import Compiled
from vastpy.laplace.nuts import transition
from vastpy.model.build.density import Curvatures, Prepared, RowDerivatives


class Expansion(NamedTuple):
    """All that no draw changes."""

    parameters: Any
    density: Any
    solver: Any
    priors: NormalPriors
    etas: list[tuple[Array, ...]]


class Frame(NamedTuple):
    """What the outer parameters decide. The coefficients add `basis` times their own coordinates to ψ."""

    psi: Array
    basis: Array
    prepared: Prepared
    rows: list[RowDerivatives]
    factor: Any


@Compiled
def predictors(density: Any, u: Array, prepared: Prepared) -> list[tuple[Array, ...]]:
    nodes = density.nodes(u, prepared)
    return [rows.etas(nodes, values) for rows, values in zip(density.rows, prepared.rows, strict=True)]


@Compiled
def frame_at(expansion: Expansion, psi: Array, basis: Array) -> tuple[Frame, Array]:
    """The frame, and the part of the energy that stays the same within it."""
    density, prepared = expansion.density, expansion.parameters.prepare(psi)
    by_pair, by_row = jnp.zeros(density.n_pairs), []
    no_nodes = jnp.zeros(density.node_effects.shape[1])
    for rows, values, etas in zip(density.rows, prepared.rows, expansion.etas, strict=True):
        slopes, curvatures = rows.derivatives(no_nodes, values._replace(offsets=etas))
        by_row.append(RowDerivatives(slopes, _convex(curvatures)))
        by_pair = rows.add_curvature(by_pair, by_row[-1].curvatures, None)
    factor, log_det = expansion.solver.factored(density.assembled(by_pair, prepared))
    return Frame(psi, basis, prepared, by_row, factor), expansion.parameters.constant(psi) + log_det / 2


def _convex(w: Curvatures) -> Curvatures:
    lowest = w[0, 0]
    if (1, 1) in w:
        lowest = (w[0, 0] + w[1, 1]) / 2 - jnp.hypot((w[0, 0] - w[1, 1]) / 2, w[1, 0])
    return {(j, k): x - jnp.minimum(lowest, 0.0) if j == k else x for (j, k), x in w.items()}


def _energy(expansion: Expansion, frame: Frame, inner: Array) -> tuple[Array, tuple[Array, Array]]:
    density, count = expansion.density, frame.basis.shape[1]
    psi, z = frame.psi + frame.basis @ inner[:count], inner[count:]
    moved = zip(frame.prepared.rows, expansion.parameters.prepare(psi).rows, strict=True)
    prepared = frame.prepared._replace(rows=[old._replace(offsets=new.offsets) for old, new in moved])

    # The expansion's slopes where there are no effects. One Newton step from there reaches its mode.
    slopes = []
    for values, etas, (first, w) in zip(prepared.rows, expansion.etas, frame.rows, strict=True):
        gaps = [offset - eta for offset, eta in zip(values.offsets, etas, strict=True)]
        bends = [sum(w[max(j, k), min(j, k)] * gap for k, gap in enumerate(gaps)) for j in range(len(gaps))]
        slopes.append(tuple(slope + bend for slope, bend in zip(first, bends, strict=True)))
    (pull,) = jax.vjp(lambda u: predictors.function(density, u, prepared), jnp.zeros(z.shape))[1](slopes)
    u = expansion.solver.solved(frame.factor, -pull, z)
    return density.joint(u, prepared) + expansion.priors.energy(psi), (psi, u)


@Compiled
def energy(expansion: Expansion, frame: Frame, inner: Array) -> tuple[Array, tuple[Array, Array]]:
    """The rest of the energy, with ψ and u. `inner` is the coefficients' coordinates and then z."""
    return _energy(expansion, frame, inner)


@Compiled
def nuts_draw(expansion: Expansion, frame: Frame, inner: Array, step_size: Array, seed: Array) -> tuple:
    state = transition(lambda inner: _energy(expansion, frame, inner)[0], inner, step_size, seed)
    return state.z, state.potential_energy, state.accept_prob, state.num_steps, state.diverging
