"""Whether something that the model lacks acts on the catches, and lies so unevenly that it moves the index.

Each check regresses the residuals, within times, on a few columns. A contrast of the slopes is then the
error of an index: between two times whose efforts or gears differ, between the rows and the grid,
or between a stratum and the whole.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column
from vastpy.errors import listed
from vastpy.laplace.delta import wald_p_value
from vastpy.model.inputs.spare_columns import as_text, gear_columns, habitat_columns
from vastpy.notes import Note, warning
from vastpy.results.checks.parts import Parts
from vastpy.results.checks.totals import Totals
from vastpy.results.indices import stratum_areas
from vastpy.results.state import State

_LEAST_GAP = np.log(1.25)
_P_VALUE = 1e-4
_P_VALUE_OF_ONE = 1e-3  # for a single contrast that the residuals did not choose
_FEWEST = 15  # rows in a stratum


class _Slopes:
    """Of each part's residuals on some columns, within times."""

    def __init__(self, parts: Parts, columns: np.ndarray) -> None:
        block, self._parts = parts.block, parts
        sample = np.unique(np.column_stack([block.time, block.xy]), axis=0, return_inverse=True)[1].ravel()
        self.slopes, self._variances = [], []
        for z in parts.rows:
            known = np.isfinite(z)
            both = pd.DataFrame(np.column_stack([z, columns])[known])
            centred = (both - both.groupby(block.time[known]).transform("mean")).to_numpy()
            X = centred[:, 1:]
            inverse = np.linalg.pinv(X.T @ X + 1e-9 * np.eye(X.shape[1]), rcond=1e-9, hermitian=True)
            self.slopes.append(inverse @ X.T @ centred[:, 0])
            rest = centred[:, 0] - X @ self.slopes[-1]
            # The fish of one haul are alike, so errors are also summed by sample. The larger variance counts.
            scores = pd.DataFrame(X * rest[:, None]).groupby(sample[known]).sum().to_numpy() @ inverse
            self._variances.append((inverse * np.mean(rest**2), scores.T @ scores))

    def gap(self, contrast: np.ndarray, p_value: float) -> float:
        """As `Totals` measures it, or 0 if it is small or could be chance."""
        moved = np.array([contrast @ slopes for slopes in self.slopes])
        se = np.sqrt([max(contrast @ one @ contrast for one in pair) for pair in self._variances])
        if not (np.abs(moved) > 2 * se).any():
            return 0.0
        gains = self._parts.gains
        gap, of_parts = float(gains @ moved), len(se) * np.min(wald_p_value(moved, se))
        chance = min(of_parts, wald_p_value(gap, np.linalg.norm(gains * se)))
        return gap if abs(gap) > _LEAST_GAP and chance < p_value else 0.0


def check_imbalance(state: State, r: int, parts: Parts) -> Iterator[Note]:
    if parts.rows:
        totals = Totals(state, r)
        yield from _effort(parts, totals)
        yield from _gears(parts, totals)
        yield from _weights(state, r, parts)
        yield from _habitats(state, parts, totals)
        yield from _strata(state, parts, totals)


def _between_times(
    parts: Parts, totals: Totals, columns: np.ndarray, p_value: float
) -> tuple[float, int, int]:
    """The largest gap that the columns put between two times, and the higher and the lower of those."""
    means = pd.DataFrame(columns).groupby(parts.block.time).mean().to_numpy()
    if not np.ptp(means, axis=0).max() > 1e-6:
        return 0.0, 0, 0
    fitted = _Slopes(parts, columns)
    by_time = means @ np.sum(fitted.slopes, axis=0)
    high, low = int(by_time.argmax()), int(by_time.argmin())
    return fitted.gap(means[high] - means[low], p_value), high, low


def _misleads(totals: Totals, gap: float, high: int, low: int) -> str:
    return (
        f"Against {totals.periods[low]}, the index of {totals.periods[high]} is about {totals.words(gap)} "
        "what it would be otherwise."
    )


def _effort(parts: Parts, totals: Totals) -> Iterator[Note]:
    block = parts.block
    logged = np.log(block.effort)
    gap, high, low = _between_times(parts, totals, logged[:, None], _P_VALUE_OF_ONE)
    if gap:
        first, second = (np.exp(logged[block.time == totals.times[k]].mean()) for k in (high, low))
        yield warning(
            "effort_not_proportional",
            f"{block.name}: within times, the catch per effort {'rises' if first > second else 'falls'} with "
            f"{block.effort_column}, which is typically {first:.3g} in {totals.periods[high]} and "
            f"{second:.3g} in {totals.periods[low]}. {_misleads(totals, gap, high, low)}",
            f"Check the efforts, or put log({block.effort_column} / {np.median(block.effort):.3g}) in "
            "catchability.",
            block.name,
        )


def _gears(parts: Parts, totals: Totals) -> Iterator[Note]:
    block = parts.block
    for column in gear_columns(block.table):
        levels = pd.get_dummies(as_text(block.table[column])).to_numpy(float)
        gap, high, low = _between_times(parts, totals, levels, _P_VALUE)
        if gap:
            yield warning(
                "gear_not_modelled",
                f"{block.name}: within times, the catches differ by {column} more than the model allows, and "
                f"the mix of its levels changes. {_misleads(totals, gap, high, low)}",
                f"If {column} acts on the catch, put C({column}) in catchability.",
                block.name,
            )


def _weights(state: State, r: int, parts: Parts) -> Iterator[Note]:
    block = parts.block
    if not np.ptp(w := block.weights / block.weights.mean()):
        return
    # Ranks, so that a few large weights do not set the slope.
    rank = pd.Series(w).rank(pct=True).to_numpy()
    if gap := _Slopes(parts, rank[:, None]).gap(np.array([np.mean((w - 1) * rank)]), _P_VALUE):
        totals = Totals(state, r, weighted=False)
        size = totals.words(totals.gaps(parts.fitted, block.y)[1])
        yield warning(
            "weights_follow_values",
            f"{block.name}: the rows with more weight in {block.weights_column!r} have "
            f"{'larger' if gap > 0 else 'smaller'} values than the model expects. With each row counted "
            f"once, the fitted values are {size} the observed ones.",
            "Unless the weights undo a choice of rows by their values, use ones that do not depend on the "
            "catch, or none.",
            block.name,
        )


def _habitats(state: State, parts: Parts, totals: Totals) -> Iterator[Note]:
    block, cells = parts.block, state.inputs.cells
    for column in habitat_columns(block.table):
        if cells is None or not has_column(cells.table, column):
            continue
        levels = pd.get_dummies(as_text(block.table[column]), dtype=float)
        of_cells = as_text(cells.table[find_column(cells.table, column)]).to_numpy()
        area = pd.Series(cells.area).groupby(of_cells).sum().reindex(levels.columns, fill_value=0.0)
        if area.sum() < cells.area.sum() / 2:  # the two tables have different classes
            continue
        lacking = area / area.sum() - levels.mean()
        if gap := -_Slopes(parts, levels.to_numpy()).gap(lacking.to_numpy(), _P_VALUE_OF_ONE):
            level = lacking.abs().idxmax()
            yield warning(
                "habitat_not_modelled",
                f"{block.name}: the catches differ by {column} more than the model allows, and {level!r} has "
                f"{area[level] / area.sum():.0%} of the grid but {levels[level].mean():.0%} of the rows. The "
                f"index is about {totals.words(gap)} what it would be otherwise.",
                f"Put C({column}) in the formula.",
                block.name,
            )


def _strata(state: State, parts: Parts, totals: Totals) -> Iterator[Note]:
    from scipy.spatial import KDTree

    block, cells = parts.block, state.inputs.cells
    if cells is None or cells.stratum is None or not np.ptp(block.xy, axis=0).any():
        return
    # A row is in each stratum that lists the nearest place.
    places, place = np.unique(cells.xy.round(3), axis=0, return_inverse=True)
    nearest, (names, areas), gaps = KDTree(places).query(block.xy)[1], stratum_areas(cells), {}
    for s, name in enumerate(names[1:], 1):
        inside = np.isin(nearest, place.ravel()[areas[[s]].nonzero()[1]])
        if min(inside.sum(), (~inside).sum()) >= _FEWEST:
            slopes = _Slopes(parts, 1.0 * inside[:, None])
            gaps[name] = -slopes.gap(np.array([1 - inside.mean()]), _P_VALUE / len(names))
    if off := sorted((name for name in gaps if gaps[name]), key=lambda name: -abs(gaps[name])):
        others = f" It also misses {listed(map(repr, off[1:]))}." if off[1:] else ""
        yield warning(
            "strata_not_fitted",
            f"{block.name}: the model does not give back the data of the stratum {off[0]!r}, where its "
            f"fitted values are about {totals.words(gaps[off[0]])} the observed ones.{others} The indices of "
            "such strata are likely off by as much.",
            "Add a term that tells the strata apart: a factor, a covariate, or a spatial field with enough "
            "knots.",
            block.name,
        )
