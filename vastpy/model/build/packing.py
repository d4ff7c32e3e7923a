"""Packs an assembled model into the two pytrees that the engine compiles.

Shapes are padded to round sizes, so that folds, replicates and models that differ by a covariate
share their compiled code.
"""

from typing import Any

import numpy as np

from vastpy.model.build.assembly import Assembly
from vastpy.model.build.density import FixedEffectsMap, FixedPart, JointDensity, Rows


def pack(assembly: Assembly) -> tuple[FixedEffectsMap, JointDensity]:
    alike: dict[Any, list[int]] = {}
    for r, response in enumerate(assembly.inputs.responses):
        alike.setdefault((response.family, assembly.slots[r].predictor), []).append(r)
    parts = [[_fixed_part(assembly, r) for r in members] for members in alike.values()]
    rows = [_rows(assembly, members, own) for members, own in zip(alike.values(), parts, strict=True)]
    return _fixed_effects_map(assembly, parts), _density(assembly, rows)


def _fixed_effects_map(assembly: Assembly, parts: list[list[FixedPart]]) -> FixedEffectsMap:
    parameters, series = assembly.parameters, assembly.latents.series
    fields = [sum(s.times for s in series if s.on_mesh and s.predictor == k) for k in parameters.ranged]
    return FixedEffectsMap(
        responses=parts,
        matern=assembly.matern,
        loadings=_index(parameters.loadings),
        log_kappa=_index(parameters.log_kappa),
        anisotropy=_index(parameters.anisotropy),
        asin_rho=_index(parameters.asin_rho),
        fields_by_kappa=_real(fields),
        in_time=_index(assembly.prior[2]),
        in_space=_index(assembly.prior[3]),
    )


def _density(assembly: Assembly, rows: list[Rows]) -> JointDensity:
    spread, pattern = assembly.spread, assembly.pattern
    count, used = len(assembly.latents.loading_names) + 1, assembly.in_likelihood[spread.pair]
    products = (spread.twice * count + spread.first) * count + spread.second
    return JointDensity(
        rows=rows,
        node_effects=_index(np.maximum(assembly.node_effects, 0).T),
        node_loadings=_index(assembly.node_loadings.T % count),
        prior_entries=_index(assembly.prior_entries),
        prior_effects=_index(assembly.prior[:2]),
        spread_pairs=_index(spread.pair[used]),
        spread_products=_index(products[used]),
        spread_entries=_index(spread.entry[used]),
        multiplicity=_real(np.where(pattern.rows == pattern.columns, 1.0, 2.0)),
        n_pairs=len(assembly.node_pairs),
    )


def _fixed_part(assembly: Assembly, r: int) -> FixedPart:
    response, limits = assembly.inputs.responses[r], assembly.limits[r]
    counted = _padded_rows(1.0 * ~np.isin(response.time, limits.never))
    counted[len(response.y) :] = 0
    offsets = limits.offsets(response.time, response.family.link)[: len(response.terms)]
    return FixedPart(
        y=_padded_rows(response.y),
        effort=_padded_rows(response.effort),
        counted=counted,
        matrices=tuple(_padded_columns(_padded_rows(matrix)) for matrix in response.matrices),
        coefficients=tuple(_index(_padded_columns(places)) for places in assembly.parameters.coefficients[r]),
        offsets=tuple(map(_padded_rows, offsets)),
        parameters=_index(assembly.parameters.family[r]),
        family=response.family,
    )


def _rows(assembly: Assembly, members: list[int], parts: list[FixedPart]) -> Rows:
    def joined(arrays: list[Any]) -> np.ndarray:
        return np.concatenate([_padded_rows(array) for array in arrays]).T

    weights = joined([assembly.slots[r].weights for r in members])
    first, second = np.tril_indices(len(weights))
    return Rows(
        y=_real(np.concatenate([part.y for part in parts])),
        effort=_real(np.concatenate([part.effort for part in parts])),
        counted=_real(np.concatenate([part.counted for part in parts])),
        nodes=_index(joined([assembly.slots[r].nodes for r in members])),
        weights=_real(weights),
        pairs=_index(joined([assembly.row_pairs[r] for r in members])),
        pair_weights=_real(weights[first] * weights[second]),
        family=parts[0].family,
        predictor=assembly.slots[members[0]].predictor,
    )


def _index(array: Any) -> Any:
    return np.ascontiguousarray(array, dtype=np.int32)


def _real(array: Any) -> Any:
    return np.ascontiguousarray(array, dtype=float)


def _padded_rows(array: np.ndarray) -> Any:
    """Repeats the last row, because a row of zeros might not have a finite density."""
    step = 2 ** max(len(array).bit_length() - 4, 6)
    return array[np.minimum(np.arange(-(-len(array) // step) * step), len(array) - 1)]


def _padded_columns(array: np.ndarray) -> Any:
    extra = -array.shape[-1] % 16 if array.shape[-1] > 1 else 0
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, extra)])
