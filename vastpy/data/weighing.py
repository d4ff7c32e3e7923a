"""Weighing the rows that are left out: what share of the catch went with them, and does that bias an index?

In each year, let s be their share of the catch and e their share of the effort. The mean catch rate of the
rows that stay is then r = (1 − s) / (1 − e) times that of all. So r < 1 where the large catches are lost,
r > 1 where the zeros are, and r ≈ 1 where rows are lost at random, however many.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vastpy.data.columns import LeftOut, percent, source_name
from vastpy.notes import Note, warning

# The factors by which r may differ from 1: in the mean over years, and in one year, which is noisier.
_MOST_OVERALL, _MOST_IN_A_YEAR = 1.1, 4 / 3


@dataclass(frozen=True, eq=False)
class Weighing:
    """The catches of a table's rows, before any is left out.

    `catches` has one or more measures of each row's catch, best first and NaN where unknown, under the words
    that follow "12% of", such as "the weight". `time` and `effort` have a value for each row too.
    """

    frame: pd.DataFrame
    catches: Mapping[str, ArrayLike]
    time: ArrayLike
    effort: ArrayLike | None = None

    def left_out(self, mask: ArrayLike, reason: str) -> list[LeftOut]:
        """As `LeftOut.where`, with the rows' share of the catch if that is known."""
        return [self.weighed(rows, mask) for rows in LeftOut.where(self.frame, mask, reason)]

    def weighed(self, rows: LeftOut, mask: ArrayLike) -> LeftOut:
        """A record that was made elsewhere, with the share of the rows that `mask` marks here."""
        if (found := self._by_time(mask)) is None:
            return rows
        measure, sums = found
        rows = replace(rows, share=float(sums["lost"].sum() / sums["catch"].sum()), share_of=measure)
        s = (sums["lost"] / sums["catch"]).dropna()
        if len(s) < 2 or not s.any():
            return rows
        return replace(rows, worst_share=float(s.max()), worst_time=_shown(s.idxmax()))

    def bias(self, mask: ArrayLike, subject: str, why: str, remedy: str) -> list[Note]:
        """A warning if an index would be far off without the rows that `mask` marks, for whatever reasons.

        `why` completes "12 rows are left out because".
        """
        if (found := self._by_time(mask)) is None:
            return []
        measure, sums = found
        # A year that is lost whole has no index, and so no bias.
        years = sums[(sums["catch"] > 0) & (sums["kept_effort"] > 0)]
        s, e = years["lost"] / years["catch"], 1 - years["kept_effort"] / years["effort"]
        r = (1 - s) / (1 - e)
        if r.empty:
            return []
        worst = _factor(r).idxmax()
        if _factor(r.mean()) <= _MOST_OVERALL and _factor(r[worst]) <= _MOST_IN_A_YEAR:
            return []
        count, share = int(np.sum(np.asarray(mask, dtype=bool))), sums["lost"].sum() / sums["catch"].sum()
        problem = (
            f"{source_name(self.frame)}: {count:,} of {len(self.frame):,} rows are left out because {why}. "
            f"They hold {percent(share)} of {measure} of {subject}"
        )
        if len(r) > 1:
            problem += f", and {percent(s[worst])} in {_shown(worst)} from {percent(e[worst])} of its effort"
        problem += f". Without them the mean catch is {r.mean():.2f} times that of all rows"
        if len(r) > 1:
            problem += f", and {r[worst]:.2f} times in {_shown(worst)}"
        problem += f", so the index is likely too {'low' if r[worst] < 1 else 'high'}."
        return [warning("catch_left_out", problem, remedy, subject)]

    def _by_time(self, mask: ArrayLike) -> tuple[str, pd.DataFrame] | None:
        """Sums by time, in the first measure that is known for most of the marked rows."""
        lost = np.asarray(mask, dtype=bool)
        for measure, values in self.catches.items() if lost.any() else ():
            catch = np.asarray(values, dtype=float)
            known = np.isfinite(catch)
            if known[lost].mean() < 0.5 or (catch[known] < 0).any() or not catch[known].any():
                continue
            effort = self._efforts()
            parts = {"catch": catch, "lost": catch * lost, "effort": effort, "kept_effort": effort * ~lost}
            table = pd.DataFrame(parts).assign(time=np.asarray(self.time))[known]
            return measure, table.groupby("time", dropna=False, sort=False).sum()
        return None

    def _efforts(self) -> np.ndarray:
        """A row with no effort is taken to have the usual one."""
        effort = np.ones(len(self.frame)) if self.effort is None else np.asarray(self.effort, dtype=float)
        known = effort > 0
        return np.where(known, effort, np.median(effort[known]) if known.any() else 1.0)


def _factor(r: Any) -> Any:
    return np.exp(np.abs(np.log(np.maximum(r, 1e-12))))


def _shown(time: object) -> str:
    return "an unknown time" if pd.isna(time) else str(time).removesuffix(".0")
