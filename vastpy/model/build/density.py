"""The joint density of data and random effects, in JAX, as the engine wants it.

The Hessian is H = Q + Mᵀ (Aᵀ W A) M, where M loads effects onto nodes, A reads nodes at rows, and W
holds each row's second derivatives. Both products are sums over index lists that are made once, so
the compiled code is the same size however many fields a model has.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.families.family import Family, as_eta, natural_values
from vastpy.laplace.indexing import add_at, take
from vastpy.spatial.matern import Matern

_STATIC = {"static": True}


class RowValues(NamedTuple):
    offsets: tuple[Array, ...]  # each predictor without its random effects
    parameters: dict[str, Array]


class Prepared(NamedTuple):
    precision: Array  # Q on its entries
    constant: Array  # the terms that no random effect changes
    loadings: Array  # ends with a zero, for padding to read
    rows: list[RowValues]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """The rows of the responses that share a family and a kind of predictor."""

    y: Array
    effort: Array
    counted: Array  # 0 for padding, and for rows that a limit makes certain
    nodes: Array  # (slots, rows)
    weights: Array
    pairs: Array  # the place of each pair of slots among the pairs of nodes
    pair_weights: Array
    family: Family = field(metadata=_STATIC)
    predictor: tuple[int, ...] = field(metadata=_STATIC)

    def etas(self, nodes: Array, values: RowValues) -> tuple[Array, ...]:
        read = self.weights * take(nodes, self.nodes)
        return tuple(
            sum((read[slot] for slot, fed in enumerate(self.predictor) if fed == k), offset)
            for k, offset in enumerate(values.offsets)
        )

    def nll(self, etas: tuple[Array, ...], values: RowValues) -> Array:
        def one_row(y: Array, etas: Any, effort: Array, parameters: dict[str, Array]) -> Array:
            return self.family.log_density(y, as_eta(etas), effort, **parameters)

        return -jnp.sum(self.counted * jax.vmap(one_row)(self.y, etas, self.effort, values.parameters))

    def curvature(self, nodes: Array, values: RowValues, convexify: Array | None) -> Array:
        """Each row's part of Aᵀ W A, for each pair of slots."""
        etas, random = self.etas(nodes, values), sorted(set(self.predictor))

        def slopes(*moving: Array) -> Any:
            def nll(*moving: Array) -> Array:
                chosen = dict(zip(random, moving, strict=True))
                return self.nll(tuple(chosen.get(k, eta) for k, eta in enumerate(etas)), values)

            return jax.grad(nll, argnums=range(len(random)))(*moving)

        # Rows are independent, so one pass gives a whole column of every row's W.
        at = tuple(etas[k] for k in random)
        w = {}
        for j in random:
            unit = tuple(jnp.full_like(eta, k == j) for k, eta in zip(random, at, strict=True))
            w.update({(j, k): column for k, column in zip(random, jax.jvp(slopes, at, unit)[1], strict=True)})
        if convexify is not None:
            lowest = w[random[0], random[0]]
            if len(random) == 2:
                lowest = (w[0, 0] + w[1, 1]) / 2 - jnp.sqrt(
                    jnp.square(w[0, 0] - w[1, 1]) / 4 + jnp.square(w[0, 1])
                )
            for k in random:
                w[k, k] -= jnp.where(convexify, jnp.minimum(lowest, 0.0), 0.0)
        # The barrier stops XLA from working out W again for every pair of slots.
        w = jax.lax.optimization_barrier({key: value for key, value in w.items() if key[0] >= key[1]})
        fed = [self.predictor[slot] for slot in np.concatenate(np.tril_indices(len(self.predictor)))]
        pairs = zip(fed[: len(fed) // 2], fed[len(fed) // 2 :], strict=True)
        if len(w) == 1:
            return next(iter(w.values())) * self.pair_weights
        return jnp.stack([w[max(pair), min(pair)] for pair in pairs]) * self.pair_weights


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JointDensity:
    rows: list[Rows]
    node_effects: Array  # (terms, nodes)
    node_loadings: Array
    prior_entries: Array
    prior_effects: Array  # (2, entries of Q)
    spread_pairs: Array  # each term of Mᵀ (…) M takes this pair of nodes,
    spread_products: Array  # times this product of two loadings,
    spread_entries: Array  # to this entry of H
    multiplicity: Array
    n_pairs: int = field(metadata=_STATIC)

    def _nodes(self, u: Array, prepared: Prepared) -> Array:
        terms = take(prepared.loadings, self.node_loadings) * take(u, self.node_effects)
        return sum(terms[1:], terms[0])

    def joint(self, u: Array, prepared: Prepared) -> Array:
        nodes, ends = self._nodes(u, prepared), take(u, self.prior_effects)
        weight = take(self.multiplicity, self.prior_entries)
        total = prepared.constant + jnp.sum(weight * prepared.precision * ends[0] * ends[1]) / 2
        for rows, values in zip(self.rows, prepared.rows, strict=True):
            total += rows.nll(rows.etas(nodes, values), values)
        return total

    def hessian(self, u: Array, prepared: Prepared, convexify: Array | None) -> Array:
        nodes, by_pair = self._nodes(u, prepared), jnp.zeros(self.n_pairs)
        for rows, values in zip(self.rows, prepared.rows, strict=True):
            if rows.predictor:
                by_pair = add_at(by_pair, rows.pairs, rows.curvature(nodes, values, convexify))
        products = jnp.outer(prepared.loadings, prepared.loadings).ravel()
        # Two different nodes that share an effect meet its diagonal entry twice.
        products = jnp.concatenate([products, 2 * products])
        spread = take(by_pair, self.spread_pairs) * take(products, self.spread_products)
        prior = add_at(jnp.zeros(self.multiplicity.shape), self.prior_entries, prepared.precision)
        return add_at(prior, self.spread_entries, spread)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FixedPart:
    """One response's regression and family parameters, and where they stand in ψ."""

    y: Array
    effort: Array
    counted: Array
    matrices: tuple[Array, ...]
    coefficients: tuple[Array, ...]
    offsets: tuple[Array, ...]
    parameters: Array
    family: Family = field(metadata=_STATIC)

    def prepare(self, psi: Array) -> tuple[RowValues, Array]:
        parts = zip(self.matrices, self.coefficients, self.offsets, strict=True)
        offsets = tuple(matrix @ take(psi, where) + offset for matrix, where, offset in parts)
        parameters = natural_values(self.family, take(psi, self.parameters))
        constant, log_constant = jnp.zeros(()), self.family.log_constant
        if log_constant is not None:
            by_row = jax.vmap(lambda y, effort: log_constant(y, effort, **parameters))(self.y, self.effort)
            constant = -jnp.sum(self.counted * by_row)
        return RowValues(
            offsets, {name: jnp.full_like(self.y, x) for name, x in parameters.items()}
        ), constant


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FixedEffectsMap:
    """Turns ψ into all that the joint density needs. The arrays of integers point into ψ or a table."""

    responses: list[list[FixedPart]]  # grouped as the density's rows are
    matern: Matern | None
    loadings: Array
    log_kappa: Array
    anisotropy: Array
    asin_rho: Array
    fields_by_kappa: Array
    in_time: Array  # each entry of Q is one of 1, 1 + ρ² and −ρ,
    in_space: Array  # times 1 or an entry of a Matérn precision

    def prepare(self, psi: Array) -> Prepared:
        rho = jnp.sin(take(psi, self.asin_rho))
        time, space, constant = jnp.concatenate([jnp.ones(1), 1 + rho**2, -rho]), jnp.ones(1), jnp.zeros(())
        if self.matern is not None:
            precision, log_det = self.matern.precision(take(psi, self.log_kappa), take(psi, self.anisotropy))
            space = jnp.concatenate([space, precision.ravel()])
            constant -= jnp.sum(self.fields_by_kappa * log_det) / 2
        rows = []
        for group in self.responses:
            values, constants = zip(*(part.prepare(psi) for part in group), strict=True)
            rows.append(jax.tree.map(lambda *parts: jnp.concatenate(parts), *values))
            constant += sum(constants)
        loadings = jnp.concatenate([take(psi, self.loadings), jnp.zeros(1)])
        return Prepared(take(time, self.in_time) * take(space, self.in_space), constant, loadings, rows)
