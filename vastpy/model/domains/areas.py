"""Simultaneous autoregressive fields on areas: x = ρ A x + e, so that Q = (I − ρA)ᵀ(I − ρA)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import linalg, sparse

from vastpy.laplace.pattern import Pattern
from vastpy.model.domains.graph import Graph, adjacency
from vastpy.model.parameters.blocks import Scalar, Scale, Section, Verdict
from vastpy.model.precisions.precision import Entries, Precision

RHO = "rho_areas"
_SEARCHED, _AT_A_LIMIT = 0.9995, 0.999  # as shares of the value at which Q is singular
_COLUMNS_AT_ONCE = 256


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Simultaneous:
    powers: Array  # I, −2A and A² on Q's entries
    eigenvalues: Array  # of A, in rising order

    def values(self, working: Array) -> Array:
        rho = _rho(working, self.eigenvalues, jnp)
        return self.powers[0] + rho * self.powers[1] + rho**2 * self.powers[2]

    def log_det(self, working: Array) -> Array:
        return 2 * jnp.log1p(-_rho(working, self.eigenvalues, jnp) * self.eigenvalues).sum(axis=1)


def _rho(working: Any, eigenvalues: Any, xp: Any) -> Any:
    """It spans the interval around 0 in which Q is positive definite."""
    lower, upper = 1 / eigenvalues[0], 1 / eigenvalues[-1]
    return (upper + lower) / 2 + (upper - lower) / 2 * xp.tanh(working)


@dataclass(frozen=True, kw_only=True, eq=False)
class AreaGraph(Graph):
    kind: ClassVar[str] = "areas"
    noun: ClassVar[str] = "area"
    nouns: ClassVar[str] = "areas"
    how_to_add: ClassVar[str] = (
        "add them to it; in a table of pairs, an island has a row with its second cell empty"
    )
    how_to_size: ClassVar[str] = "give polygons as neighbours, or a grid with each area's area_km2"
    how_to_position: ClassVar[str] = (
        "Give polygons as neighbours, or fit with a grid that has the areas' lon and lat (or x and y) and "
        "name those columns in the model"
    )

    @cached_property
    def _adjacency(self) -> sparse.csr_array:
        return adjacency(self.size, self.links)

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        """As a band matrix, so that thousands of areas need little memory."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        rank = np.argsort(reverse_cuthill_mckee(self._adjacency, symmetric_mode=True))
        first, second = np.sort(rank[self.links], axis=1).T
        band = np.zeros(((second - first).max() + 1, self.size))
        band[second - first, first] = 1.0
        return np.asarray(linalg.eigvals_banded(band, lower=True))

    @property
    def limits(self) -> tuple[float, float]:
        """Of ρ."""
        return 1 / float(self._eigenvalues[0]), 1 / float(self._eigenvalues[-1])

    @cached_property
    def _assembled(self) -> tuple[_Simultaneous, Pattern]:
        one, near = sparse.eye_array(self.size, format="csr"), self._adjacency
        pattern = Pattern.of_pairs(self.size, *((one + near) @ (one + near)).nonzero())[0]
        powers: Any = np.stack([x[pattern.rows, pattern.columns] for x in (one, -2 * near, near @ near)])
        return _Simultaneous(powers, self._eigenvalues), pattern  # type: ignore[arg-type]

    def precision(self, ending: str) -> Precision:
        kernel, pattern = self._assembled
        entries = Entries(pattern.rows, pattern.columns, np.arange(len(pattern)))
        return Precision(self.size, entries, kernel, len(pattern), (self._parameter(RHO + ending),))

    def _parameter(self, name: str) -> Scalar:
        (lower, upper), eigenvalues = self.limits, self._eigenvalues

        def check(value: float) -> Verdict:
            if _AT_A_LIMIT * lower < value < _AT_A_LIMIT * upper:
                return Verdict()
            return Verdict(
                f"is at its limit for these neighbours ({upper if value > 0 else lower:.3g}): the field is "
                "one pattern across all the areas, and its standard deviation means little",
                idle=True,
                remedy=f'Try a covariate for that pattern, or hold "{name}" in [fixed].',
            )

        scale = Scale(
            lambda x, xp: _rho(x, eigenvalues, xp),
            lambda rho: math.log((rho - lower) / (upper - rho)) / 2,
            # Rounding must not let a limit such as 1/2 itself be held.
            lower * (1 - 1e-9),
            upper * (1 - 1e-9),
            RHO,
        )
        search = _SEARCHED * lower, _SEARCHED * upper
        return Scalar(name, f"atanh_{name}", Section.RANGE, scale, upper / 2, search, check=check)

    def marginal_sds(self, rho: float) -> np.ndarray:
        """Each area's standard deviation in a field whose innovations have 1."""
        from scipy.sparse.linalg import splu

        one = sparse.eye_array(self.size, format="csc")
        factor = splu((one - rho * self._adjacency).tocsc())
        starts = range(0, self.size, _COLUMNS_AT_ONCE)
        columns = (factor.solve(one[:, start : start + _COLUMNS_AT_ONCE].toarray()) for start in starts)
        return np.concatenate([np.linalg.norm(some, axis=0) for some in columns])

    def describe(self) -> str:
        islands = self.size - len(np.unique(self.links))
        pairs = f"{len(self.links):,} pair{'s' * (len(self.links) > 1)} of neighbours"
        return f"{self.counted(self.size)}, {pairs}" + f", {islands:,} with no neighbour" * bool(islands)

    def explain(self, estimates: Mapping[str, float]) -> list[str]:
        rhos = {name: rho for name, rho in estimates.items() if name.startswith(RHO) and np.isfinite(rho)}
        if not rhos:
            return []
        lower, upper = self.limits
        lines = [
            f"{RHO} is the weight of each neighbour, not a correlation: with these neighbours it can lie "
            f"from {lower:.3g} to {upper:.3g}.",
            "The sd of a field on areas is not its marginal SD, but that of what each area adds to its "
            "neighbours' effect.",
        ]
        for name, rho in rhos.items():
            sds = self.marginal_sds(rho)
            lines[-1] += (
                f" At {name} = {rho:.3g}, the neighbours multiply it by {sds.min():.3g} to {sds.max():.3g}, "
                "depending on the area."
            )
        return lines
