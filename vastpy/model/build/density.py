"""The joint density of data and random effects, in JAX, as the engine wants it.

The Hessian is H = Q + Mᵀ (Aᵀ W A) M, where M loads effects onto nodes, A reads nodes at rows, and W
holds each row's second derivatives. Both products are sums over index lists that are made once, so
the compiled code is the same size however many fields a model has.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.families.family import Family, as_eta
from vastpy.laplace.indexing import add_at, take

_STATIC = {"static": True}
# For what several compiled functions contain. Tracing is a third of the time to compile.
_traced_once = partial(jax.jit, inline=True)


class RowValues(NamedTuple):
    offsets: tuple[Array, ...]  # each predictor without its random effects
    parameters: dict[str, Array]


class Prepared(NamedTuple):
    precision: Array  # Q on its entries
    loadings: Array  # ends with a zero, for padding to read
    rows: list[RowValues]


Curvatures = dict[tuple[int, int], Array]  # each row's W, by its lower triangle


class RowDerivatives(NamedTuple):
    """Those of each row's negative log density in its predictors."""

    slopes: tuple[Array, ...]
    curvatures: Curvatures


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseBlock:
    """Nodes that every row reads, such as a smooth's, by predictor. Products serve them better than slots."""

    nodes: tuple[Array, ...]
    weights: tuple[Array, ...]
    own_pairs: Array
    slot_nodes: Array  # (slots, rows): each slot's row of `across_pairs`
    across_pairs: Array

    @property
    def predictors(self) -> list[int]:
        return [k for k, nodes in enumerate(self.nodes) if len(nodes)]

    def add_curvature(self, by_pair: Array, w: Curvatures, rows: "Rows") -> Array:
        def weighted(j: int) -> Array:
            return jnp.hstack([w[max(j, k), min(j, k)][:, None] * self.weights[k] for k in self.predictors])

        own = jnp.vstack([self.weights[j].T @ weighted(j) for j in self.predictors])
        lower = np.flatnonzero(np.tri(len(own)))
        by_pair = add_at(by_pair, self.own_pairs, take(own.ravel(), lower))
        across = jnp.zeros(self.across_pairs.shape)
        for slot, j in enumerate(rows.predictor):
            across = add_at(across, self.slot_nodes[slot], rows.weights[slot][:, None] * weighted(j))
        return add_at(by_pair, self.across_pairs, across) if rows.predictor else by_pair


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """The rows of the responses that share a family and a kind of predictor."""

    y: Array
    effort: Array
    counted: Array  # each row's weight: 0 for padding, and where a limit makes its value certain
    nodes: Array  # (slots, rows)
    weights: Array
    pairs: Array  # the place of each pair of slots among the pairs of nodes
    pair_weights: Array
    dense: DenseBlock | None
    family: Family = field(metadata=_STATIC)
    predictor: tuple[int, ...] = field(metadata=_STATIC)

    def etas(self, nodes: Array, values: RowValues) -> tuple[Array, ...]:
        read = self.weights * take(nodes, self.nodes)
        etas = list(values.offsets)
        for slot, k in enumerate(self.predictor):
            etas[k] += read[slot]
        if self.dense is not None:
            for k in self.dense.predictors:
                etas[k] += self.dense.weights[k] @ take(nodes, self.dense.nodes[k])
        return tuple(etas)

    def nll(self, etas: tuple[Array, ...], values: RowValues) -> Array:
        def one_row(y: Array, etas: Any, effort: Array, parameters: dict[str, Array]) -> Array:
            return self.family.log_density(y, as_eta(etas), effort, **parameters)

        return -jnp.sum(self.counted * jax.vmap(one_row)(self.y, etas, self.effort, values.parameters))

    def add_curvature(self, by_pair: Array, w: Curvatures, convexify: Array | None) -> Array:
        """Adds these rows' part of Aᵀ W A to its values on the pairs of nodes."""
        random = sorted({*self.predictor, *(self.dense.predictors if self.dense else ())})
        if not random:
            return by_pair
        w = {(j, k): w[j, k] for j in random for k in random if j >= k}
        if convexify is not None:
            lowest = w[random[0], random[0]]
            if len(random) == 2:
                spread = jnp.sqrt(jnp.square(w[0, 0] - w[1, 1]) / 4 + jnp.square(w[1, 0]))
                lowest = (w[0, 0] + w[1, 1]) / 2 - spread
            for k in random:
                w[k, k] -= jnp.where(convexify, jnp.minimum(lowest, 0.0), 0.0)
        # The barrier stops XLA from working out W again for every pair of slots.
        w = jax.lax.optimization_barrier(w)
        if self.dense is not None:
            by_pair = self.dense.add_curvature(by_pair, w, self)
        if len(set(self.predictor)) == 1:
            return add_at(by_pair, self.pairs, w[self.predictor[0], self.predictor[0]] * self.pair_weights)
        first, second = np.array(self.predictor, dtype=int)[np.stack(np.tril_indices(len(self.predictor)))]
        of_pairs = [w[max(pair), min(pair)] for pair in zip(first, second, strict=True)]
        return add_at(by_pair, self.pairs, jnp.stack(of_pairs) * self.pair_weights) if of_pairs else by_pair

    @_traced_once
    def derivatives(self, nodes: Array, values: RowValues) -> RowDerivatives:
        etas, w = self.etas(nodes, values), {}
        # Rows are independent, so one pass gives a whole column of every row's W.
        for j in range(len(etas)):
            unit = tuple(jnp.full_like(eta, k == j) for k, eta in enumerate(etas))
            slopes, column = jax.jvp(jax.grad(lambda etas: self.nll(etas, values)), (etas,), (unit,))
            w.update({(j, k): column[k] for k in range(j + 1)})
        return RowDerivatives(slopes, w)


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

    def nodes(self, u: Array, prepared: Prepared) -> Array:
        terms = take(prepared.loadings, self.node_loadings) * take(u, self.node_effects)
        return sum(terms[1:], terms[0])

    @_traced_once
    def joint(self, u: Array, prepared: Prepared) -> Array:
        nodes, ends = self.nodes(u, prepared), take(u, self.prior_effects)
        weight = take(self.multiplicity, self.prior_entries)
        total = jnp.sum(weight * prepared.precision * ends[0] * ends[1]) / 2
        for rows, values in zip(self.rows, prepared.rows, strict=True):
            total += rows.nll(rows.etas(nodes, values), values)
        return total

    def hessian(
        self, u: Array, prepared: Prepared, convexify: Array | None
    ) -> tuple[Array, list[RowDerivatives]]:
        nodes, by_pair = self.nodes(u, prepared), jnp.zeros(self.n_pairs)
        by_row = [
            rows.derivatives(nodes, values) for rows, values in zip(self.rows, prepared.rows, strict=True)
        ]
        for rows, derivatives in zip(self.rows, by_row, strict=True):
            by_pair = rows.add_curvature(by_pair, derivatives.curvatures, convexify)
        return self.assembled(by_pair, prepared), by_row

    def assembled(self, by_pair: Array, prepared: Prepared) -> Array:
        """H, from Aᵀ W A on the pairs of nodes."""
        products = jnp.outer(prepared.loadings, prepared.loadings).ravel()
        # Two different nodes that share an effect meet its diagonal entry twice.
        products = jnp.concatenate([products, 2 * products])
        spread = take(by_pair, self.spread_pairs) * take(products, self.spread_products)
        prior = add_at(jnp.zeros(self.multiplicity.shape), self.prior_entries, prepared.precision)
        return add_at(prior, self.spread_entries, spread)
