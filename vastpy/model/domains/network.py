"""Fields on a stream network, with correlation exp(−θ d) at the distance d along the water.

Given the next reach downstream, a reach has mean r times its value and variance 1 − r², with r = exp(−θ d).
On a tree these conditionals make up the whole density, so Q links only adjoining reaches.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.model.domains.graph import Graph, adjacency
from vastpy.model.parameters.blocks import Scalar, Scale, Section, Verdict
from vastpy.model.precisions.precision import Entries, Precision

THETA = "theta_network"
_SCALE = Scale(lambda x, xp: xp.exp(x), math.log, 0.0, name=THETA)
# θ d at the ends of the search: across the whole network, and along one of its shorter links.
_LEAST_DECAY, _MOST_DECAY = 0.02, 5.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Exponential:
    links: Array
    distances: Array
    size: int = field(metadata={"static": True})

    def values(self, working: Array) -> Array:
        """The diagonal, and then each link."""
        correlation, variance = self._conditionals(working)
        added, diagonal = correlation**2 / variance, jnp.ones((len(working), self.size))
        diagonal = diagonal.at[:, self.links[:, 0]].add(added).at[:, self.links[:, 1]].add(added)
        return jnp.hstack([diagonal, -correlation / variance])

    def log_det(self, working: Array) -> Array:
        return -jnp.log(self._conditionals(working)[1]).sum(axis=1)

    def _conditionals(self, working: Array) -> tuple[Array, Array]:
        decay = jnp.exp(working) * self.distances
        return jnp.exp(-decay), -jnp.expm1(-2 * decay)


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkGraph(Graph):
    """Each link is a reach and the next one downstream."""

    kind: ClassVar[str] = "network"
    noun: ClassVar[str] = "reach"
    nouns: ClassVar[str] = "reaches"
    how_to_add: ClassVar[str] = "add them to it"
    how_to_size: ClassVar[str] = "name the column of their lengths as the network's length"
    how_to_position: ClassVar[str] = (
        "Give the table of reaches their lon and lat (or x and y), and name those columns in the model"
    )

    distances: np.ndarray

    @cached_property
    def _kernel(self) -> _Exponential:
        arrays: Any = self.links, self.distances
        return _Exponential(arrays[0], arrays[1], self.size)

    @cached_property
    def _extent(self) -> float:
        """The longest way along the water. In a tree it starts at the reach farthest from any other."""
        from scipy.sparse.csgraph import dijkstra

        water = adjacency(self.size, self.links, self.distances)
        away = dijkstra(water, indices=np.unique(self.pieces, return_index=True)[1], min_only=True)
        order = np.argsort(-away, kind="stable")
        ends = order[np.unique(self.pieces[order], return_index=True)[1]]
        return float(dijkstra(water, indices=ends, min_only=True).max())

    def precision(self, ending: str) -> Precision:
        own, count = np.arange(self.size), self.size + len(self.links)
        rows, columns = np.r_[own, self.links.max(axis=1)], np.r_[own, self.links.min(axis=1)]
        entries = Entries(rows, columns, np.arange(count))
        return Precision(self.size, entries, self._kernel, count, (self._parameter(THETA + ending),))

    def _parameter(self, name: str) -> Scalar:
        usual, short = np.quantile(self.distances, [0.5, 0.1]).tolist()
        lowest, highest = _LEAST_DECAY / self._extent, _MOST_DECAY / short

        def check(value: float) -> Verdict:
            note, remedy = None, ""
            if value < 1.02 * lowest:
                note = (
                    "is at zero: the field is the same all along a river, and its standard deviation means "
                    "little"
                )
                remedy = f'Try a model without it, or hold "{name}" in [fixed].'
            elif value > highest / 1.02:
                note = "is at its upper limit: even adjoining reaches are independent"
                remedy = f'Check that the network is right, or hold "{name}" in [fixed].'
            return Verdict(note, idle=note is not None, remedy=remedy)

        start = 1 / math.sqrt(usual * self._extent)
        return Scalar(name, f"log_{name}", Section.RANGE, _SCALE, start, (lowest, highest), check=check)

    def describe(self) -> str:
        rivers = self.size - len(self.links)
        return f"{self.counted(self.size)} in {rivers:,} river{'s' * (rivers > 1)}"

    def explain(self, estimates: Mapping[str, float]) -> list[str]:
        return [
            f"The correlation at a distance d along the water is exp(-{name} × d). It falls to 0.14 at "
            f"d = {2 / theta:,.4g}, in the units of the network's distances."
            for name, theta in estimates.items()
            if name.startswith(THETA) and np.isfinite(theta)
        ]
