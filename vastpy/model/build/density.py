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

from vastpy.families.family import Family, as_eta
from vastpy.laplace.indexing import add_at, take

_STATIC = {"static": True}


class RowValues(NamedTuple):
    offsets: tuple[Array, ...]  # each predictor without its random effects
    parameters: dict[str, Array]


class Prepared(NamedTuple):
    precision: Array  # Q on its entries
    constant: Array  # the terms that no random effect changes
    loadings: Array  # ends with a zero, for padding to read
    rows: list[RowValues]


Curvatures = dict[tuple[int, int], Array]  # each row's W, by its lower triangle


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

    def add_curvature(
        self, by_pair: Array, nodes: Array, values: RowValues, convexify: Array | None
    ) -> Array:
        """Adds these rows' part of Aᵀ W A to its values on the pairs of nodes."""
        random = sorted({*self.predictor, *(self.dense.predictors if self.dense else ())})
        if not random:
            return by_pair
        w = self._curvatures(self.etas(nodes, values), values, random, convexify)
        if self.dense is not None:
            by_pair = self.dense.add_curvature(by_pair, w, self)
        if len(set(self.predictor)) == 1:
            return add_at(by_pair, self.pairs, w[self.predictor[0], self.predictor[0]] * self.pair_weights)
        first, second = np.array(self.predictor, dtype=int)[np.stack(np.tril_indices(len(self.predictor)))]
        of_pairs = [w[max(pair), min(pair)] for pair in zip(first, second, strict=True)]
        return add_at(by_pair, self.pairs, jnp.stack(of_pairs) * self.pair_weights) if of_pairs else by_pair

    def _curvatures(
        self, etas: tuple[Array, ...], values: RowValues, random: list[int], convexify: Array | None
    ) -> Curvatures:
        """W, for the predictors that have a `random` part."""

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
        return jax.lax.optimization_barrier({key: value for key, value in w.items() if key[0] >= key[1]})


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
            by_pair = rows.add_curvature(by_pair, nodes, values, convexify)
        products = jnp.outer(prepared.loadings, prepared.loadings).ravel()
        # Two different nodes that share an effect meet its diagonal entry twice.
        products = jnp.concatenate([products, 2 * products])
        spread = take(by_pair, self.spread_pairs) * take(products, self.spread_products)
        prior = add_at(jnp.zeros(self.multiplicity.shape), self.prior_entries, prepared.precision)
        return add_at(prior, self.spread_entries, spread)
