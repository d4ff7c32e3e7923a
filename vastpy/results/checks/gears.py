"""Whether the data can tell a gear's efficiency from the density where and when it fished.

A gear is a kind of sample of one density, or a level of a factor in catchability.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from vastpy.data.columns import labels
from vastpy.errors import listed
from vastpy.model.inputs.checked import Inputs
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.notes import Note, warning
from vastpy.results.checks import scales
from vastpy.results.state import State

# Of either gear's places. Two that mix have half or more, and two that only touch about 0.1.
_LEAST_OVERLAP = 0.25
_MOST_GEARS = 40
_Z = 3.0
_ALIKE = 0.4  # in the residuals' standard deviations: about a chance of an encounter of 0.4 against 0.6


@dataclass(frozen=True)
class _Gear:
    name: str
    xy: np.ndarray
    time: np.ndarray


def check_overlap(inputs: Inputs, r: int) -> Iterator[Note]:
    """`r` is a response with a density of its own."""
    blocks = [block for b, block in enumerate(inputs.blocks) if inputs.owner(b) == r]
    name = inputs.names[r]
    constants = [f"coef{two}[{block.name}:Intercept]" for block in blocks[1:] for two in SUFFIX]
    if not _held(inputs, constants):
        yield from _apart(inputs, name, [_Gear(repr(b.name), b.xy, b.time) for b in blocks])
    for block in blocks:
        designs = [one.catchability for one in block.predictors if one.catchability]
        for column in dict.fromkeys(column for design in designs for column in design.factors):
            own = [f"coef{two}[{block.name}:{n}]" for two in SUFFIX for d in designs for n in d.names]
            if inputs.places.is_time(column) or _held(inputs, [one for one in own if column in one]):
                continue
            level = labels(block.table, column)
            gears = [
                _Gear(f"{column} {one!r}", block.xy[level == one], block.time[level == one])
                for one in sorted(set(level))
            ]
            yield from _apart(inputs, block.name, gears)


def _held(inputs: Inputs, names: list[str]) -> bool:
    """An efficiency that the user knows from elsewhere needs no overlap."""
    return any(name in inputs.fixed or name in inputs.priors for name in names)


def _apart(inputs: Inputs, subject: str, gears: list[_Gear]) -> Iterator[Note]:
    if not 1 < len(gears) <= _MOST_GEARS:
        return
    in_time = np.array([[np.isin(a.time, b.time).any() for a in gears] for b in gears])
    in_space = _shares_nearby(gears, exact=inputs.places.graph is not None) >= _LEAST_OVERLAP
    for where, links in (("space", in_space), ("time", in_time)):
        piece = connected_components(links, directed=False)[1]
        if piece.any():
            apart, rest = (
                listed(
                    gear.name for gear, own in zip(gears, piece, strict=True) if (own == piece[0]) == first
                )
                for first in (False, True)
            )
            yield warning(
                "gears_do_not_overlap",
                f"{subject}: the rows of {apart} do not overlap in {where} with those of {rest}. The data "
                f"cannot tell a difference in catchability from a difference in density over {where}, so "
                "the index may be off by more than its interval says.",
                "Add samples where both fish, or give the coefficient a prior or a fixed value from a "
                "calibration. For gears that are alike, hold it at 0.",
                subject,
            )
            return


def _shares_nearby(gears: list[_Gear], *, exact: bool) -> np.ndarray:
    """[i, j] is the share of gear i's places that are as near to gear j's as those are to each other."""
    from scipy.spatial import KDTree

    places = [np.unique(gear.xy.round(3), axis=0) for gear in gears]
    shares = np.zeros((len(gears), len(gears)))
    for j, (gear, own) in enumerate(zip(gears, places, strict=True)):
        # Yearly visits to a station lie side by side, so the spacing is that within one time.
        times, counts = np.unique(gear.time, return_counts=True)
        once = np.unique(gear.xy[gear.time == times[counts.argmax()]].round(3), axis=0)
        spacing = 0.0 if exact or len(once) < 2 else np.median(KDTree(once).query(once, k=2)[0][:, 1])
        tree = KDTree(own)
        shares[:, j] = [np.mean(tree.query(other)[0] <= spacing) for other in places]
    return shares


def check_shared_parts(state: State, b: int, residuals: dict[int, list[pd.DataFrame]]) -> Iterator[Note]:
    """A second gear's constant scales one part of a delta family. The other part is taken to be the same.

    `residuals` has those of each predictor, by block.
    """
    inputs = state.inputs
    block, owner = inputs.blocks[b], inputs.owner(b)
    for k, predictor in enumerate(block.predictors if len(block.predictors) > 1 else ()):
        design = predictor.catchability
        if design and scales.in_span(np.ones((len(block.y), 1)), design.matrix(block.table)):
            continue
        part = "size of a group" if k else "chance of an encounter"
        key, gap, se = f"catchability{SUFFIX[k]}", 0.0, np.inf
        if len(residuals[b]) > k and len(residuals[owner]) > k:
            gap, se = _difference(residuals[b][k], residuals[owner][k])
        alone, doubt = np.setdiff1d(block.time, inputs.blocks[owner].time), ""
        if abs(gap) > _Z * se:
            doubt = (
                f", but it is {'higher' if gap > 0 else 'lower'} where both fished, so the index is biased"
            )
        elif len(alone) and abs(gap) + 2 * se > _ALIKE:
            when = listed(map(inputs.places.period, alone))
            doubt = f". The rows cannot confirm that, and the index of {when} rests on it"
        yield Note(
            "part_without_catchability",
            f"{block.name}: its constant scales only one part of the delta family. The {part} is taken to be "
            f"that of {block.samples!r}{doubt}.",
            f"To give that part a constant too, add a column of ones to {key} of {block.name!r}."
            if predictor.catchability
            else f'To give that part a constant too, set {key} = "1" for {block.name!r}.',
            block.name,
            "warning" if doubt else "note",
        )


def _difference(first: pd.DataFrame, second: pd.DataFrame) -> tuple[float, float]:
    """Between two gears' mean normal residuals, within the times that both sampled, and its error."""
    by_time = [one.groupby("time")["residual"].agg(["mean", "size"]) for one in (first, second)]
    a, b = by_time[0].align(by_time[1], join="inner")
    w = 1 / (1 / a["size"] + 1 / b["size"])
    return (float(w @ (a["mean"] - b["mean"]) / w.sum()), float(w.sum() ** -0.5)) if len(w) else (0.0, np.inf)
