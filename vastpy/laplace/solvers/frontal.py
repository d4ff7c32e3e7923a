"""A multifrontal Cholesky factorisation made of batched dense operations, so it runs on any device.

Each block of a stage has a front [[A, Bᵀ], [B, C]], where A holds the effects that it eliminates.
With A⁻¹ = W Wᵀ and Y = B W, the block keeps W and Y and passes C − Y Yᵀ to its parent. The part of
that update which lies wholly in the tip goes straight there, summed over time by a single product.
The selected inverse runs the other way: with Z = W Yᵀ, and Σ₂₂ read from the parent,

    Σ₁₂ = −Z Σ₂₂        Σ₁₁ = W Wᵀ − Σ₁₂ Zᵀ

No product has its left operand transposed, because XLA runs those at half the speed on a CPU.
"""

from dataclasses import dataclass
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.laplace.cholesky import LARGE, diagonal, inverse_roots, times_transpose
from vastpy.laplace.indexing import add_at, stored, take
from vastpy.laplace.pattern import Pattern
from vastpy.laplace.solvers.frontal_indices import StageIndices, index_stages
from vastpy.laplace.solvers.symbolic import Stage
from vastpy.laplace.solvers.traced import TracedSolver

Factor = list[tuple[Array, Array]]  # W and Y for each stage


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FrontalSolver(TracedSolver):
    stages: list[StageIndices]
    entry_order: Array

    @classmethod
    def of(cls, pattern: Pattern, stages: list[Stage]) -> "FrontalSolver":
        indices = index_stages(pattern, stages)
        order = np.empty(len(pattern), dtype=np.int32)
        order[np.concatenate([s.entries[: len(s.row_slots)] for s in indices])] = np.arange(len(pattern))
        return cls(*jax.device_put((indices, order)))

    def factored(self, values: Array) -> tuple[Factor, Array]:
        tip_size = self.stages[-1].pivots.shape[1]
        values = jnp.append(values, 1.0)
        tip_updates: list[tuple[Array, Array]] = []
        updates: dict[int, Array] = {}
        factor, diagonals = [], []
        for number, stage in enumerate(self.stages):
            blocks, size, border, tip = _sizes(stage)
            shape = (blocks, size + border + tip, size)
            panel = jnp.zeros(np.prod(shape))
            for slots, update in tip_updates if stage is self.stages[-1] else []:
                panel = add_at(panel, slots, -update)
            panel = add_at(panel, stage.column_slots, take(values, stage.entries)).reshape(shape)
            panel = sum((child.read(updates, columns=slice(size)) for child in stage.children), panel)

            root = inverse_roots(panel[:, :size])
            solved = panel[:, size:] @ root
            factor.append((root, solved))
            diagonals.append(diagonal(root).ravel())
            if border:
                own = -solved @ solved[:, :border].mT
                updates[number] = _with_inherited(own, stage, updates)
            if stage.to_last.size:
                tip_updates.append((stage.to_last[1], -take(updates[number].ravel(), stage.to_last[0])))
            if tip:
                stacked = solved[:, border:].reshape(len(stage.tip), -1, tip, size).swapaxes(1, 2)
                stacked = stacked.reshape(len(stage.tip), tip, -1)
                # Only the lower triangle is ever read, so a large one goes by bands of rows.
                for start, end in pairwise(np.linspace(0, tip, 2 + 2 * (tip // LARGE), dtype=int).tolist()):
                    slots = _tip_slots(stage, tip_size)[:, start:end, :end]
                    tip_updates.append((slots, stacked[:, start:end] @ stacked[:, :end].mT))
        return factor, -2 * jnp.log(jnp.concatenate(diagonals)).sum()

    def solved(self, factor: Factor, right: Array, noise: Array | None) -> Array:
        work = _with_spare_row(right)
        forward = []
        for stage, (root, solved) in zip(self.stages, factor, strict=True):
            forward.append(jnp.einsum("bji,bj...->bi...", root, take(work, stage.pivots)))
            if stage.others.size:
                work = add_at(work, stage.others, -jnp.einsum("bij,bj...->bi...", solved, forward[-1]))
        if noise is not None:
            spare = _with_spare_row(noise)
            forward = [
                part + take(spare, stage.pivots) for part, stage in zip(forward, self.stages, strict=True)
            ]
        result = jnp.zeros(work.shape)
        for stage, (root, solved), part in reversed(list(zip(self.stages, factor, forward, strict=True))):
            if stage.others.size:
                part -= jnp.einsum("bji,bj...->bi...", solved, take(result, stage.others))
            result = add_at(result, stage.pivots, jnp.einsum("bij,bj...->bi...", root, part))
        return result[:-1]

    def inverted(self, factor: Factor) -> Array:
        last = len(self.stages) - 1
        fronts: dict[int, Array] = {}
        for number in range(last, -1, -1):
            stage, (root, solved) = self.stages[number], factor[number]
            blocks, size, border, tip = _sizes(stage)
            fronts[number] = times_transpose(root)
            if not border + tip:
                continue
            weights, products = -root @ solved.mT, []
            below = sum(
                (parent.read(fronts) for parent in stage.parents), jnp.zeros((blocks, border, border + tip))
            )
            if border:
                products.append(weights @ below.mT)
            if tip:
                shared = take(fronts[last].ravel(), _tip_slots(stage, fronts[last].shape[1]))
                stacked = weights[:, :, border:].reshape(len(stage.tip), -1, tip)
                products.append((stacked @ shared).reshape(blocks, size, tip))
                if border:
                    products[-1] += weights[:, :, :border] @ below[:, :, border:]
            beside = jnp.concatenate(products, axis=2)
            fronts[number] = jnp.concatenate([fronts[number] + beside @ weights.mT, beside], axis=2)
            if border and stage.children:
                bottom = jnp.concatenate([products[0].mT, below], axis=2)
                fronts[number] = jnp.concatenate([fronts[number], bottom], axis=1)
        found = [take(fronts[number].ravel(), stage.row_slots) for number, stage in enumerate(self.stages)]
        return take(jnp.concatenate(found), self.entry_order)


def _with_inherited(own: Array, stage: StageIndices, updates: dict[int, Array]) -> Array:
    rest = slice(stage.pivots.shape[1], None)

    def summed() -> Array:
        return sum((child.read(updates, rest, rest) for child in stage.children), own)

    return stored(summed, stage.entries) if stage.children else own


def _sizes(stage: StageIndices) -> tuple[int, int, int, int]:
    tip = stage.tip.shape[1]
    return stage.pivots.shape[0], stage.pivots.shape[1], stage.others.shape[1] - tip, tip


def _tip_slots(stage: StageIndices, tip_size: int) -> Array:
    return stage.tip[:, :, None] * tip_size + stage.tip[:, None, :]


def _with_spare_row(array: Array) -> Array:
    """Padding reads and writes one row past the last, and always adds zero there."""
    return jnp.concatenate([array, jnp.zeros((1, *array.shape[1:]))])
