"""Cells that a grid lists under several strata, and the area that each row adds to the whole grid.

Rows at one place are either parts of a cell that a border splits, which add up, or the same water under a
region and under a part of it, which counts once. Areas tell them apart: parts fit into one cell, and
repeats do not. Each pair of strata is judged as a whole, so that an odd cell cannot decide.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

_SAME_PLACE = 0.01  # of a cell's side, which allows for rounded coordinates
_NEIGHBOURS = 8
_SLACK = 1.1


@dataclass(frozen=True)
class Overlaps:
    area: np.ndarray  # what each row adds to the whole grid: zero for a repeat
    pairs: list[tuple[str, str]]  # the strata that overlap


def find_overlaps(xy: np.ndarray, area: np.ndarray, stratum: np.ndarray | None) -> Overlaps:
    if stratum is None or len(set(stratum)) < 2:
        return Overlaps(area, [])
    rows = pd.DataFrame({"place": _places(xy, area), "stratum": stratum, "area": area})
    parts = rows[area > 0].groupby(["place", "stratum"], as_index=False)["area"].sum()
    shared = parts[parts["place"].duplicated(keep=False)]
    if shared.empty:
        return Overlaps(area, [])
    centres = pd.DataFrame(xy).groupby(rows["place"]).mean()
    pairs = _overlapping(shared, _whole_cells(parts, centres))
    repeats = _repeats(shared, pairs, parts.groupby("stratum")["area"].sum())
    repeated = pd.MultiIndex.from_frame(rows[["place", "stratum"]]).isin(repeats)
    return Overlaps(np.where(repeated, 0.0, area), pairs)


def _places(xy: np.ndarray, area: np.ndarray) -> np.ndarray:
    """A number that the rows at one place share."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    distinct, row = np.unique(xy, axis=0, return_inverse=True)
    # Areas in the wrong unit must not make one place of the whole grid.
    side = min(np.sqrt(np.median(area[area > 0])), np.ptp(xy, axis=0).max() / np.sqrt(len(distinct)))
    near = KDTree(distinct).query_pairs(_SAME_PLACE * side, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(near)), tuple(near.T)), shape=(len(distinct),) * 2)
    return np.asarray(connected_components(links, directed=False)[1][row.ravel()])


def _whole_cells(parts: pd.DataFrame, centres: pd.DataFrame) -> pd.DataFrame:
    """By place: its `total` area, and that of a whole cell there, `usual` and at `most`."""
    from scipy.spatial import KDTree

    places = parts.groupby("place")["area"].agg(total="sum", rows="size")
    xy, alone = centres.loc[places.index].to_numpy(), (places["rows"] == 1).to_numpy()
    usual = by_spacing = _lattice_areas(xy)
    if alone.any():
        nearest = KDTree(xy[alone]).query(xy, k=range(1, min(_NEIGHBOURS, alone.sum()) + 1))[1]
        usual = places["total"].to_numpy()[alone][nearest].max(axis=1)
    return places.assign(usual=usual, most=np.fmax(usual, by_spacing))


def _lattice_areas(xy: np.ndarray) -> np.ndarray:
    """The parallelogram of each place, its nearest neighbour, and the nearest in another direction."""
    from scipy.spatial import KDTree

    if len(xy) < 2:
        return np.full(len(xy), np.nan)
    distance, nearest = KDTree(xy).query(xy, k=range(2, min(_NEIGHBOURS + 1, len(xy)) + 1))
    steps = xy[nearest] - xy[:, None]
    spanned = np.abs(steps[:, :1, 0] * steps[..., 1] - steps[:, :1, 1] * steps[..., 0])
    across = spanned > 0.5 * distance[:, :1] * distance
    return np.where(
        across.any(axis=1), spanned[np.arange(len(xy)), across.argmax(axis=1)], distance[:, 0] ** 2
    )


def _overlapping(shared: pd.DataFrame, whole: pd.DataFrame) -> list[tuple[str, str]]:
    both = shared.merge(shared, on="place").query("stratum_x < stratum_y").join(whole, on="place")
    first, second = both["area_x"], both["area_y"]

    def is_one_cell(area: pd.Series) -> pd.Series:
        return (area / both["usual"]).between(1 / _SLACK, _SLACK)

    same = np.isclose(first, second, rtol=1e-3) & ~is_one_cell(first + second) & ~is_one_cell(both["total"])
    # A whole cell under one stratum, and under the other the part of it that a border leaves.
    within = (np.maximum(first, second) > 0.98 * both["most"]) & (first + second > 1.02 * both["most"])
    within &= np.maximum(first, second) < _SLACK * both["most"]
    votes = (same | within).groupby([both["stratum_x"], both["stratum_y"]]).mean()
    return list(votes.index[votes > 0.5])


def _repeats(shared: pd.DataFrame, pairs: list[tuple[str, str]], sizes: pd.Series) -> list[tuple[int, str]]:
    """The places and strata that a larger part, or an equal one of a larger stratum, covers already."""
    overlap = {*pairs, *(pair[::-1] for pair in pairs)}
    ordered = shared.assign(size=shared["stratum"].map(sizes), area=shared["area"].astype(np.float32))
    ordered = ordered.sort_values(["area", "size"], ascending=False, kind="stable")
    counted: dict[int, list[str]] = {}
    repeats = []
    for place, name in zip(ordered["place"], ordered["stratum"], strict=True):
        if any((name, other) in overlap for other in counted.setdefault(place, [])):
            repeats.append((place, name))
        else:
            counted[place].append(name)
    return repeats
