"""The work that depends on the fixed effects ψ alone, in JAX. The arrays of integers point into ψ."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from vastpy.families.family import Family, natural_values
from vastpy.laplace.indexing import take
from vastpy.model.build.density import Prepared, RowValues
from vastpy.model.precisions.precision import Kernel

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CurvePart:
    x: Array
    parameters: Array
    kind: Any = field(metadata=_STATIC)
    predictor: int = field(metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Dispersion:
    matrix: Array
    coefficients: Array
    parameter: int = field(metadata=_STATIC)  # which of the family's


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FixedPart:
    """One response's regression and family parameters."""

    y: Array
    effort: Array
    counted: Array
    bounds: dict[str, Array]
    designs: tuple[Array, ...]  # (slots, rows): each row's entries that are not zero
    coefficients: tuple[Array, ...]  # and their places
    offsets: tuple[Array, ...]
    curves: tuple[CurvePart, ...]
    parameters: Array
    dispersion: Dispersion | None
    family: Family = field(metadata=_STATIC)

    def prepare(self, psi: Array) -> RowValues:
        parts = zip(self.designs, self.coefficients, self.offsets, strict=True)
        offsets = [jnp.sum(x * take(psi, where), axis=0) + offset for x, where, offset in parts]
        for curve in self.curves:
            offsets[curve.predictor] += curve.kind.shape(curve.x, take(psi, curve.parameters), jnp)
        by_row = {name: jnp.broadcast_to(x, self.y.shape) for name, x in self._of_family(psi).items()}
        return RowValues(tuple(offsets), by_row)

    def constant(self, psi: Array) -> Array:
        log_constant, parameters = self.family.log_constant, self._of_family(psi)
        if log_constant is None:
            return jnp.zeros(())
        axes = {name: 0 if x.ndim else None for name, x in parameters.items()}
        each = jax.vmap(lambda y, effort, values: log_constant(y, effort, **values), (0, 0, axes))
        return -jnp.sum(self.counted * each(self.y, self.effort, parameters))

    def _of_family(self, psi: Array) -> dict[str, Array]:
        working = list(take(psi, self.parameters))
        if (dispersion := self.dispersion) is not None:
            working[dispersion.parameter] += dispersion.matrix @ take(psi, dispersion.coefficients)
        return natural_values(self.family, working) | self.bounds


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KernelBatch:
    kernel: Kernel
    parameters: Array  # a row for each precision
    repeats: Array  # how often each one's log determinant counts


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FixedEffectsMap:
    """Turns ψ into all that the joint density needs."""

    responses: list[list[FixedPart]]  # grouped as the density's rows are
    kernels: list[KernelBatch]
    loadings: Array
    factors: Array  # each entry of Q is a product of two numbers in a table of the kernels' values

    def prepare(self, psi: Array) -> Prepared:
        table = [batch.kernel.values(take(psi, batch.parameters)).ravel() for batch in self.kernels]
        rows = [
            jax.tree.map(lambda *parts: jnp.concatenate(parts), *(part.prepare(psi) for part in group))
            for group in self.responses
        ]
        in_time, in_place = take(jnp.concatenate([jnp.ones(1), *table]), self.factors)
        loadings = jnp.concatenate([take(psi, self.loadings), jnp.zeros(1)])
        return Prepared(in_time * in_place, loadings, rows)

    def constant(self, psi: Array) -> Array:
        total = sum((part.constant(psi) for group in self.responses for part in group), jnp.zeros(()))
        for batch in self.kernels:
            total -= jnp.sum(batch.repeats * batch.kernel.log_det(take(psi, batch.parameters))) / 2
        return total
