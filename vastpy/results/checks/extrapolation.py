"""How much of an index comes from cells unlike any sample, or far from them all, and whether it is finite."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vastpy.data.columns import source_name
from vastpy.errors import listed
from vastpy.model.inputs.checked import Inputs
from vastpy.notes import Note, warning
from vastpy.results.checks.coverage import Coverage
from vastpy.results.indices import stratum_areas

_OF_THE_WHOLE, _OF_A_STRATUM = 0.1, 0.5  # the shares of an index that get a warning
_LIMIT = "Remove them, or limit the covariate to the sampled range."
_NO_DEPTH = "The model has no term in depth, so it fills them as it does the sampled depths."


@dataclass
class Extrapolation:
    """One response's largest shares, at any time, of the index of the whole grid."""

    beyond_covariates: float = 0.0
    far_from_samples: float = 0.0
    reach_km: float = np.inf
    notes: list[Note] = field(default_factory=list)


def check_extrapolation(inputs: Inputs, predicted: np.ndarray) -> list[Extrapolation]:
    """`predicted` is by response, time and cell, and NaN where unknown."""
    assert inputs.cells is not None
    tallies = [_Tally(inputs, r) for r in range(len(inputs.responses))]
    for step, time in enumerate(inputs.times.tolist()):
        if (table := inputs.cells.at(time, inputs.places)) is None:
            continue
        values = np.where(np.isnan(predicted[:, step]), 0.0, predicted[:, step])
        for tally, response, value in zip(tallies, inputs.responses, values, strict=True):
            weight = values[inputs.names.index(response.weighted_by)] if response.weighted_by else 1.0
            tally.add(time, table, np.abs(value * weight))
    return [tally.result() for tally in tallies]


def check_points(inputs: Inputs, r: int, table: pd.DataFrame, predicted: np.ndarray | None) -> Iterator[Note]:
    """For predictions at new rows. Each stands alone, so one row beyond the covariates is enough."""
    coverage, name, table = Coverage(inputs, r), inputs.names[r], inputs.places.placed(table)
    amounts = (
        np.zeros(len(table)) if predicted is None else np.minimum(np.abs(np.nan_to_num(predicted)), 1e250)
    )

    def rows(marked: np.ndarray) -> str:
        where = f"row{'s' if marked.sum() > 1 else ''} {listed(table.index[marked], most=3)}"
        return f"{name}: {marked.sum():,} of {len(table):,} predictions ({source_name(table)}, {where})"

    def matter(marked: np.ndarray) -> bool:
        return bool(marked.mean() > _OF_THE_WHOLE or amounts @ marked > _OF_THE_WHOLE * amounts.sum())

    if causes := {words: marked for words, marked in coverage.beyond(table) if marked.any()}:
        problem = f"{rows(np.any(list(causes.values()), axis=0))} are where {', or '.join(causes)}."
        yield warning("beyond_covariates", f"{problem} The data say nothing of such rows.", _LIMIT, name)
    words, marked = coverage.other_depths(table)
    if matter(marked):
        yield warning(
            "beyond_depths", f"{rows(marked)} are where {words}. {_NO_DEPTH}", "Leave them out.", name
        )
    words, marked = coverage.far(table, inputs.places.xy(table), "places")
    if matter(marked):
        problem = f"{rows(marked)} are for {words}, where the data say little."
        yield warning("far_from_samples", problem, "Leave them out, or read them with their intervals.", name)


class _Tally:
    """One response's amounts by time and stratum: in all, and in each kind of doubtful cell."""

    def __init__(self, inputs: Inputs, r: int) -> None:
        assert inputs.cells is not None
        self._name, self._cells, self._coverage = inputs.names[r], inputs.cells, Coverage(inputs, r)
        self._strata, self._areas = stratum_areas(inputs.cells)
        self._far_words, self._far = self._coverage.far(inputs.cells.table, inputs.cells.xy)
        self._depth_words, self._deep = self._coverage.other_depths(inputs.cells.table)
        self._times: list[int] = []
        self._shares: dict[str, list[np.ndarray]] = defaultdict(list)
        self._causes: dict[str, float] = defaultdict(float)  # the largest share of each, of any stratum
        self._largest = np.zeros(len(self._far))  # each cell's share, where it is beyond the covariates
        self._labels = np.empty(len(self._far), dtype=object)
        self._infinite: list[int] = []

    def add(self, time: int, table: pd.DataFrame, amounts: np.ndarray) -> None:
        if not np.isfinite(self._areas @ amounts).all():
            self._infinite.append(time)
        amounts = np.minimum(np.nan_to_num(amounts, nan=np.inf), 1e250)
        totals = np.maximum(self._areas @ amounts, 1e-300)
        beyond = np.zeros(len(table), dtype=bool)
        for words, cells in self._coverage.beyond(table):
            beyond |= cells
            self._causes[words] = max(self._causes[words], np.max(self._areas @ (amounts * cells) / totals))
        self._times.append(time)
        for kind, cells in (("beyond", beyond), ("far", self._far), ("deep", self._deep & ~beyond)):
            self._shares[kind].append(self._areas @ (amounts * cells) / totals)
        own = self._cells.listed_area * amounts * beyond / totals[0]
        self._labels[own > self._largest] = table.index[own > self._largest]
        self._largest = np.maximum(self._largest, own)

    def result(self) -> Extrapolation:
        if not self._times:
            return Extrapolation(reach_km=self._coverage.reach)
        beyond, far, deep = (np.array(self._shares[kind]) for kind in ("beyond", "far", "deep"))
        grid, name, notes = source_name(self._cells.table), self._name, []
        if self._infinite:
            problem = f"{name}: the index is not finite in {listed(self._infinite)}: a prediction overflows."
            remedy = f"Check the covariates of {grid} for extreme values and codes such as -9999."
            notes.append(warning("infinite_index", problem, remedy, name))
        if share := self._in_words(beyond):
            causes = [w for w, size in self._causes.items() if size > max(self._causes.values()) / 5]
            order = np.argsort(-self._largest, kind="stable")[: np.count_nonzero(self._largest)]
            problem = (
                f"{name}: {share} comes from cells where {', or '.join(causes)} ({grid}, "
                f"row{'s' if len(order) > 1 else ''} {listed(self._labels[order], most=3)}). The data say "
                "nothing of such cells."
            )
            notes.append(warning("beyond_covariates", problem, _LIMIT, name))
        if share := self._in_words(deep):
            problem = f"{name}: {share} comes from cells where {self._depth_words}. {_NO_DEPTH}"
            remedy = (
                "Trim the grid to the sampled depths, and check that both tables give depths in one unit."
            )
            notes.append(warning("beyond_depths", problem, remedy, name))
        if share := self._in_words(far):
            problem = f"{name}: {share} comes from {self._far_words}, where the data say little."
            notes.append(warning("far_from_samples", problem, f"Trim {grid} to the surveyed area.", name))
        return Extrapolation(beyond[:, 0].max(), far[:, 0].max(), self._coverage.reach, notes)

    def _in_words(self, shares: np.ndarray) -> str:
        """Of shares by time and stratum: that of the whole index if it is large, or else of strata."""
        whole, worst = shares[:, 0], shares.max(axis=0)
        if worst[0] > _OF_THE_WHOLE:
            when = [t for t, share in zip(self._times, whole, strict=True) if share > _OF_THE_WHOLE]
            varies = worst[0] - whole[whole > _OF_THE_WHOLE].min() > 0.01
            words = f"{'up to ' if varies else ''}{worst[0]:.0%} of the index"
            return f"{words} in {listed(when)}" if len(when) < len(self._times) else words
        strata = [
            repr(name) for name, share in zip(self._strata, worst, strict=True) if share > _OF_A_STRATUM
        ]
        if not strata:
            return ""
        return f"most of the index of the strat{'a' if len(strata) > 1 else 'um'} {listed(strata)}"
