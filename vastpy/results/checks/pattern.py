"""Whether the residuals of each predictor still differ from place to place.

The samples are cut into compact blocks, and an analysis of variance asks what share of the residuals'
variance lies between them. With thousands of tows any model fails a test, so the share must also be large,
or the pattern must lie so that uneven sampling carries it into the index.

Residuals at the mode vary less between blocks than independent ones would, which errs towards silence.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from vastpy.laplace.delta import wald_p_value
from vastpy.model.inputs.checked import Inputs
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.notes import Note
from vastpy.results.state import State

_LEAST_SHARE = 0.1
_LEAST_SHIFT = 0.1  # in the residuals' standard deviations: about 10% of an index, for a CV of 1
_P_VALUE = 1e-4
_MOST_CUTS = 5  # for 32 blocks
_LEAST_IN_A_BLOCK = 8


def check_pattern(state: State, r: int, parts: list[pd.DataFrame]) -> Iterator[Note]:
    """`parts` are the `samples` of `Parts`."""
    inputs, response = state.inputs, state.inputs.blocks[r]
    names = [" of the encounters", " of the sizes of the catches"] if len(parts) > 1 else [""]
    for k, (samples, part) in enumerate(zip(parts, names, strict=False)):
        for by_time in (False, True):
            share, p_value = between_blocks(samples, by_time)
            shift, se = (0.0, 0.0) if by_time else shift_by_area(inputs, parts[0], samples)
            uneven = abs(shift) > _LEAST_SHIFT and min(p_value, wald_p_value(shift, se)) < _P_VALUE
            if uneven or (share > _LEAST_SHARE and p_value < _P_VALUE):
                effect = (
                    "Sampling is uneven along that pattern, so the index is biased"
                    if uneven
                    else "Maps and strata miss that pattern, and the standard errors are not to be trusted"
                )
                yield Note(
                    "residual_pattern",
                    f"{response.name}: the residuals{part} still have spatial pattern"
                    f"{' that changes over time' if by_time else ''}: {max(share, 0.01):.0%} of their "
                    f"variance is between parts of the survey. {effect}.",
                    f"{_remedy(inputs, k, by_time)}.",
                    response.name,
                    "warning" if uneven else "note",
                )
                break


def shift_by_area(inputs: Inputs, everywhere: pd.DataFrame, samples: pd.DataFrame) -> tuple[float, float]:
    """How far the mean residual moves when each part of the grid counts by its area, and its error."""
    from scipy.spatial import KDTree

    if inputs.cells is None or len(samples) < 2 * _LEAST_IN_A_BLOCK:
        return 0.0, 0.0
    xy = everywhere[["x", "y"]].to_numpy()
    block, tree = _blocks(xy, len(xy)), KDTree(xy)
    rows = np.bincount(block)
    each = np.bincount(block[tree.query(inputs.cells.xy)[1]], inputs.cells.area, len(rows)) / rows.clip(1)
    weights = each[block[tree.query(samples[["x", "y"]].to_numpy())[1]]]
    moved = weights / max(weights.sum(), 1e-300) - 1 / len(weights)
    return float(moved @ samples["residual"]), float(np.linalg.norm(moved) * samples["residual"].std())


def _remedy(inputs: Inputs, k: int, by_time: bool) -> str:
    kind, table = "spatiotemporal" if by_time else "spatial", f"[fields{SUFFIX[k]}]"
    factors = getattr(inputs.fields[k], kind)
    if not factors:
        return f'Set {kind} = "independent" in {table}' + ", with a mesh" * (inputs.domain is None)
    shared = isinstance(factors, int) and factors < sum(len(r.predictors) > k for r in inputs.responses)
    finer = "a covariate" if inputs.places.graph else "more knots"
    return f"Try {finer}, {f'more {kind} factors in {table}, ' * shared}or another family"


def between_blocks(samples: pd.DataFrame, by_time: bool) -> tuple[float, float]:
    """The share of the variance within times that blocks explain, less what chance would, and its p-value."""
    time = pd.factorize(samples["time"])[0]
    times = len(np.unique(time))
    each = len(samples) / max(times if by_time else 1, 1)
    if each < 2 * _LEAST_IN_A_BLOCK:
        return 0.0, 1.0
    block = _blocks(samples[["x", "y"]].to_numpy(), each)
    residual = samples["residual"] - samples["residual"].groupby(time).transform("mean")
    grouped = residual.groupby([block, time * by_time])
    total, between = np.sum(residual**2), np.sum(grouped.transform("mean") ** 2)
    explained = grouped.ngroups - (times if by_time else 1)
    free = len(samples) - times - explained
    if min(explained, free) < 1 or not total > between:
        return 0.0, 1.0
    noise = (total - between) / free
    p_value = special.fdtrc(explained, free, between / explained / noise)
    return float((between - explained * noise) / (total + noise)), float(p_value)


def _blocks(xy: np.ndarray, count: float) -> np.ndarray:
    """Halve the samples across their longer side, and each half again, as often as `count` of them allow."""
    block = np.zeros(len(xy), dtype=int)
    for _ in range(min(int(np.log2(count / _LEAST_IN_A_BLOCK)), _MOST_CUTS)):
        upper = np.zeros(len(xy), dtype=bool)
        for number in np.unique(block):
            inside = xy[block == number]
            along = inside[:, inside.std(axis=0).argmax()]
            upper[block == number] = along > np.median(along)
        block = 2 * block + upper
    return block
