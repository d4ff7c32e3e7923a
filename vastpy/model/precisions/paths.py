"""Several series that paths join: x(t) = Σ_lag P_lag x(t − lag) + Γ e(t), with x = 0 before the first step.

With A_0 = Γ⁻¹(I − P_0) and A_lag = −Γ⁻¹P_lag, the precision between steps t and t − d is the sum of A_aᵀ A_b
over the lags with b − a = d for which step t + a exists.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.model.parameters.blocks import Block
from vastpy.model.precisions.precision import Entries, Precision

# A series with no variation of its own has no precision, and rounding swamps one that has nearly none.
# So its SD is kept above a share of its scale, and a share of what the other series pass on to it.
_OF_SCALE, _OF_INHERITED = 1e-4, 0.03


class Arrow(NamedTuple):
    """A path by the numbers of its series. A two-headed one is the entry of Γ at (target, source)."""

    source: int
    target: int
    lag: int
    two_headed: bool


def lags_of(arrows: Sequence[Arrow]) -> list[int]:
    return sorted({0, *(arrow.lag for arrow in arrows)})


def placing(arrows: Sequence[Arrow], count: int) -> np.ndarray:
    """Takes the arrows' values to a matrix P for each of their lags, and last to Γ without its diagonal."""
    lags = lags_of(arrows)
    ones = np.zeros((len(lags) + 1, count, count, len(arrows)))
    for number, arrow in enumerate(arrows):
        ones[-1 if arrow.two_headed else lags.index(arrow.lag), arrow.target, arrow.source, number] = 1.0
    return ones


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Paths:
    """A row of parameters is the standard deviations and then the arrows. The series are x over `scales`."""

    scales: Any
    placing: Any
    sums: Any  # which products of two lags' matrices each block of the precision adds up
    share: Any  # of one step's log determinant that each series counts
    has_loop: bool = field(metadata={"static": True})

    def _parts(self, working: Array) -> tuple[Array, Array, Array]:
        count = len(self.scales)
        own = (working[:count] / self.scales) ** 2
        matrices = jnp.sum(self.placing * working[count:], axis=-1) / self.scales[:, None]
        by_lag, below = matrices[:-1] * self.scales, matrices[-1]
        passed, shared = jnp.sum(by_lag**2, axis=0) * (1 - jnp.eye(count)), jnp.sum(below**2, axis=1)
        inherited = shared + passed @ (own + shared + passed @ (own + shared))
        least = _OF_SCALE**2 + _OF_INHERITED**2 * inherited
        # The floor is smooth, and beyond eight times its size it changes nothing.
        sds = jnp.sqrt(own + least * jnp.exp(-own / (2 * least)))
        return sds, (-by_lag).at[0].add(jnp.eye(count)), below

    def _values(self, working: Array) -> Array:
        sds, by_lag, below = self._parts(working)
        whitened = jnp.linalg.inv(jnp.diag(sds) + below) @ by_lag
        return jnp.einsum("sab,aki,bkj->sij", self.sums, whitened, whitened).ravel()

    def _log_det(self, working: Array) -> Array:
        sds, by_lag, _ = self._parts(working)
        of_loops = jnp.linalg.slogdet(by_lag[0])[1] if self.has_loop else 0.0
        return 2 * self.share * (of_loops - jnp.log(sds).sum())

    def values(self, working: Array) -> Array:
        return self._values(working[0])[None]

    def log_det(self, working: Array) -> Array:
        return self._log_det(working[0])[None]


def reach(links: np.ndarray) -> np.ndarray:
    """True at (b, a) where a chain of one or more `links` leads from a to b."""
    found = links > 0
    for _ in range(len(links).bit_length()):
        found = found | (found @ found)
    return found


class Joined:
    """The precision in time of all the series, block by block. `parameters` are as the kernel takes them."""

    def __init__(
        self, steps: int, arrows: Sequence[Arrow], scales: np.ndarray, parameters: tuple[Block, ...]
    ) -> None:
        self._steps, self._count, self._parameters = steps, len(scales), parameters
        lags, ones, identity = np.array(lags_of(arrows)), placing(arrows, len(scales)), np.eye(len(scales))
        used, gaps = ones.sum(axis=-1), lags - lags[:, None]
        has_loop = bool(reach(used[0]).diagonal().any())
        used[0] += identity
        whitened = (reach(used[-1]) + identity) @ used[:-1]
        # Each later lag adds to the block of a gap, in the steps that are at least that far from the last.
        first, second = np.nonzero(gaps >= 0)
        sums = (gaps == gaps[first, second][:, None, None]) & (lags <= lags[first][:, None])[:, :, None]
        self._filled = np.einsum("sab,aki,bkj->sij", sums, whitened, whitened, optimize=True) > 0
        self._blocks: dict[tuple[int, int], int] = {}
        for number, (a, b) in enumerate(zip(first, second, strict=True)):
            self._blocks |= {(t, t - gaps[a, b]): number for t in range(gaps[a, b], steps - lags[a])}
        self._kernel = _Paths(scales, ones, 1.0 * sums, np.array(steps / len(scales)), has_loop)

    def between(self, first: int, second: int) -> Entries:
        """Rows are the steps of `first`. With itself, a series has only the lower triangle."""
        found = []
        for (late, early), block in self._blocks.items():
            sides = [(late, early, first, second), (early, late, second, first)]
            for row, column, i, j in sides[: 1 + (first != second and late != early)]:
                if self._filled[block, i, j]:
                    found.append((row, column, (block * self._count + i) * self._count + j))
        return Entries(*np.array(found, dtype=int).reshape(-1, 3).T)

    def of(self, series: int) -> Precision:
        entries = self.between(series, series)
        return Precision(self._steps, entries, self._kernel, self._filled.size, self._parameters)
