"""Packs an assembled model into the two pytrees that the engine compiles.

Shapes are padded to round sizes, so that folds, replicates and models that differ by a covariate
share their compiled code.
"""

from typing import Any

import numpy as np

from vastpy.model.build.assembly import Assembly
from vastpy.model.build.density import DenseBlock, JointDensity, Rows
from vastpy.model.build.fixed_map import CurvePart, Dispersion, FixedEffectsMap, FixedPart, KernelBatch


def packed_groups(assembly: Assembly) -> list[list[int]]:
    """The responses whose rows share one array, in its order."""
    alike: dict[Any, list[int]] = {}
    for r, predictor in enumerate(assembly.predictors):
        # Each dense block has nodes of its own, so its rows stay apart.
        apart = r if assembly.row_pairs[r].of_dense.size else None
        alike.setdefault((predictor.family, predictor.slots.predictor, apart), []).append(r)
    return list(alike.values())


def padded_count(rows: int) -> int:
    step = 2 ** max(rows.bit_length() - 4, 6)
    return -(-rows // step) * step


def pack(assembly: Assembly) -> tuple[FixedEffectsMap, JointDensity]:
    groups = packed_groups(assembly)
    parts = [[_fixed_part(assembly, r) for r in members] for members in groups]
    rows = [_rows(assembly, members, own) for members, own in zip(groups, parts, strict=True)]
    return _fixed_effects_map(assembly, parts), _density(assembly, rows)


def _fixed_effects_map(assembly: Assembly, parts: list[list[FixedPart]]) -> FixedEffectsMap:
    prior, n_psi = assembly.prior, len(assembly.structure.parameters.names)
    n_values = 1 + sum(batch.n_values * len(batch.repeats) for batch in prior.batches)
    return FixedEffectsMap(
        responses=parts,
        kernels=[
            KernelBatch(batch.kernel, _index(list(batch.repeats), n_psi), _real(list(batch.repeats.values())))
            for batch in prior.batches
        ],
        loadings=_index(assembly.structure.loadings, n_psi),
        factors=_index(prior.factors, n_values),
    )


def _density(assembly: Assembly, rows: list[Rows]) -> JointDensity:
    spread, pattern, n_pairs = assembly.spread, assembly.pattern, len(assembly.node_pairs)
    count, used = len(assembly.latents.loadings) + 1, assembly.in_likelihood[spread.pair]
    products = (spread.twice * count + spread.first) * count + spread.second
    return JointDensity(
        rows=rows,
        node_effects=_index(np.maximum(assembly.node_effects, 0).T, pattern.size),
        node_loadings=_index(assembly.node_loadings.T % count, count),
        prior_entries=_index(assembly.prior_entries, len(pattern)),
        prior_effects=_index(assembly.prior.effects, pattern.size),
        spread_pairs=_index(spread.pair[used], n_pairs),
        spread_products=_index(products[used], 2 * count**2),
        spread_entries=_index(spread.entry[used], len(pattern)),
        multiplicity=_real(np.where(pattern.rows == pattern.columns, 1.0, 2.0)),
        n_pairs=n_pairs,
    )


def _fixed_part(assembly: Assembly, r: int) -> FixedPart:
    structure, predictor, response = assembly.structure, assembly.predictors[r], assembly.inputs.blocks[r]
    n_psi, dispersed = len(structure.parameters.names), structure.dispersed(r)
    counted = _padded_rows(response.weights * ~np.isin(response.time, predictor.limits.never))
    counted[len(response.y) :] = 0
    dispersion = None
    if dispersed is not None:
        matrix = _padded_rows(response.dispersion_matrix)
        dispersion = Dispersion(matrix, _index(structure.dispersion[r], n_psi), dispersed)
    slots = list(map(_in_slots, predictor.matrices, predictor.coefficients))
    return FixedPart(
        y=_padded_rows(response.y),
        effort=_padded_rows(response.effort),
        counted=counted,
        bounds={name: _padded_rows(x) for name, x in response.bounds.items()},
        designs=tuple(_real(values) for values, _ in slots),
        coefficients=tuple(_index(places, max(n_psi, 1)) for _, places in slots),
        offsets=tuple(map(_padded_rows, predictor.offsets)),
        curves=tuple(
            CurvePart(_padded_rows(x), _index(places, n_psi), type(term), term.predictor)
            for term, x, places in predictor.curves
        ),
        parameters=_index(structure.family[r], n_psi),
        dispersion=dispersion,
        family=response.family,
    )


def _rows(assembly: Assembly, members: list[int], parts: list[FixedPart]) -> Rows:
    def joined(arrays: list[Any]) -> np.ndarray:
        return np.concatenate([_padded_rows(array) for array in arrays]).T

    slots = [assembly.predictors[r].slots for r in members]
    weights = joined([one.weights for one in slots])
    first, second = np.tril_indices(len(weights))
    return Rows(
        y=_real(np.concatenate([part.y for part in parts])),
        effort=_real(np.concatenate([part.effort for part in parts])),
        counted=_real(np.concatenate([part.counted for part in parts])),
        nodes=_index(joined([one.nodes for one in slots]), assembly.latents.n_nodes),
        weights=_real(weights),
        pairs=_index(joined([assembly.row_pairs[r].of_slots for r in members]), len(assembly.node_pairs)),
        pair_weights=_real(weights[first] * weights[second]),
        dense=_dense_block(assembly, members[0]),
        family=parts[0].family,
        predictor=slots[0].predictor,
    )


def _dense_block(assembly: Assembly, r: int) -> DenseBlock | None:
    pairs, blocks, n_pairs = assembly.row_pairs[r], assembly.predictors[r].dense, len(assembly.node_pairs)
    if not pairs.of_dense.size:
        return None
    return DenseBlock(
        nodes=tuple(_index(block.nodes, assembly.latents.n_nodes) for block in blocks),
        weights=tuple(_real(_padded_rows(block.weights)) for block in blocks),
        own_pairs=_index(pairs.of_dense, n_pairs),
        slot_nodes=_index(_padded_rows(pairs.slot_nodes).T, len(pairs.across)),
        across_pairs=_index(pairs.across, n_pairs),
    )


def _index(array: Any, size: int) -> Any:
    """The engine's gathers check no bounds, so every index is checked here, once."""
    index = np.ascontiguousarray(array, dtype=np.int32)
    if index.size and not 0 <= index.min() <= index.max() < size:
        raise AssertionError(f"an index from {index.min()} to {index.max()} points into {size} entries")
    return index


def _real(array: Any) -> Any:
    return np.ascontiguousarray(array, dtype=float)


def _padded_rows(array: np.ndarray) -> Any:
    """Repeats the last row, because a row of zeros might not have a finite density."""
    return array[np.minimum(np.arange(padded_count(len(array))), len(array) - 1)]


def _in_slots(matrix: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A design's entries that are not zero, and their coefficients' places. Year effects take one slot."""
    row, column = np.nonzero(matrix)
    slot = np.arange(len(row)) - np.searchsorted(row, row)
    width = slot.max(initial=0) + 1
    shape = len(matrix), width + -width % 4 * (width > 1)
    values, where = np.zeros(shape), np.zeros(shape, dtype=int)
    values[row, slot], where[row, slot] = matrix[row, column], places[column]
    return _padded_rows(values).T, _padded_rows(where).T
