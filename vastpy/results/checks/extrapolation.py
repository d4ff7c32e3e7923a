"""How much of an index comes from cells unlike any sample, or far from them all, and whether it is finite."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vastpy.data.columns import numbers, source_name
from vastpy.errors import InputError, listed
from vastpy.formulas.design import Design
from vastpy.model.inputs.checked import Inputs
from vastpy.results.checks import scales
from vastpy.results.checks.finding import Finding
from vastpy.results.indices import stratum_areas
from vastpy.spatial._cells import typical_gap

_OF_THE_WHOLE, _OF_A_STRATUM = 0.1, 0.5  # the shares of an index that get a note
_SLACK = 0.05  # of a covariate's sampled range: a grid usually reaches a little further than a sample of it
_LEVERAGE = 4.0  # times the largest of any fitted row: twice as far from their centre
_GAPS = 3.0  # a cell is far from the samples at this many of their typical gaps
_LEAST_REACH = 0.05  # of the survey's length, so that a dense survey may have holes


@dataclass
class Extrapolation:
    """One response's largest shares, at any time, of the index of the whole grid."""

    beyond_covariates: float = 0.0
    far_from_samples: float = 0.0
    reach_km: float = np.inf
    findings: list[Finding] = field(default_factory=list)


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


class _Sampled:
    """The covariates of the rows that inform one design."""

    def __init__(self, design: Design, tables: list[pd.DataFrame]) -> None:
        self._design, columns = design, [c for c in design.columns if c not in design.factors]
        sampled = {c: np.concatenate([numbers(rows, c) for rows in tables]) for c in columns}
        self.limits = {c: (values.min(), values.max()) for c, values in sampled.items()}
        self._whitener = None
        # Covariates that are each in range can still combine as no sample does, as depth and temperature do.
        if len(columns) > 1 or (columns and any(":" in term for term in design.terms)):
            matrix = np.vstack([design.matrix(rows) for rows in tables])
            scale = np.maximum(np.abs(matrix).max(axis=0), 1e-300)
            variances, axes = np.linalg.eigh((matrix / scale).T @ (matrix / scale))
            kept = variances > 1e-12 * variances.max()
            self._whitener = axes[:, kept] / np.sqrt(variances[kept]) / scale[:, None]
            self._most = _LEVERAGE * np.square(matrix @ self._whitener).sum(axis=1).max()

    def beyond(self, table: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
        """Each way of being unlike the samples, in words, with the cells that are."""
        named = np.zeros(len(table), dtype=bool)
        for column, (low, high) in self.limits.items():
            values, slack = numbers(table, column), _SLACK * (high - low)
            outside = (values < low - slack) | (values > high + slack)
            named |= outside
            yield f"{column} is outside the sampled {low:.4g} to {high:.4g}", outside
        if self._whitener is not None:
            leverage = np.square(self._design.matrix(table) @ self._whitener).sum(axis=1)
            words = f"{listed(self._design.columns)} combine as in no sample"
            yield words, (leverage > self._most) & ~named


def _reach(places: np.ndarray) -> float:
    length = np.ptp(places, axis=0).max()
    try:
        return max(_GAPS * typical_gap(places), _LEAST_REACH * length)
    except InputError:  # a line or a few points, which show no gaps
        return length / 2 or np.inf


class _Tally:
    """One response's amounts by time and stratum: in all, and in each kind of doubtful cell."""

    def __init__(self, inputs: Inputs, r: int) -> None:
        from scipy.spatial import KDTree

        assert inputs.cells is not None
        response = inputs.responses[r]
        blocks = [block for b, block in enumerate(inputs.blocks) if inputs.owner(b) == r]
        self._name, self._cells = response.name, inputs.cells
        self._strata, self._areas = stratum_areas(inputs.cells)
        self._sampled = [
            _Sampled(
                design, [b.table[scales.informative_rows(b, k)] for b in blocks if k < len(b.predictors)]
            )
            for k, predictor in enumerate(response.predictors)
            for design in predictor.predicted_designs
        ]
        if graph := inputs.places.graph:
            sampled = np.concatenate([graph.find(block.table) for block in blocks])
            own = graph.find(inputs.cells.table)
            self._reach, self._far = np.inf, ~np.isin(graph.pieces[own], graph.pieces[sampled])
            names = listed(map(repr, dict.fromkeys(graph.names[own[self._far]])))
            self._far_words = f"{graph.nouns} that nothing links to its samples ({names})"
        else:
            places = np.unique(np.vstack([block.xy for block in blocks]).round(3), axis=0)
            self._reach = _reach(places)
            self._far = KDTree(places).query(inputs.cells.xy)[0] > self._reach
            self._far_words = f"cells over {self._reach:.3g} km from its samples"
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
        beyond = np.zeros(len(amounts), dtype=bool)
        for words, cells in (kind for sampled in self._sampled for kind in sampled.beyond(table)):
            beyond |= cells
            self._causes[words] = max(self._causes[words], np.max(self._areas @ (amounts * cells) / totals))
        self._times.append(time)
        self._shares["beyond"].append(self._areas @ (amounts * beyond) / totals)
        self._shares["far"].append(self._areas @ (amounts * self._far) / totals)
        own = self._cells.listed_area * amounts * beyond / totals[0]
        self._labels[own > self._largest] = table.index[own > self._largest]
        self._largest = np.maximum(self._largest, own)

    def result(self) -> Extrapolation:
        if not self._times:
            return Extrapolation(reach_km=self._reach)
        beyond, far = np.array(self._shares["beyond"]), np.array(self._shares["far"])
        grid, findings = source_name(self._cells.table), []
        if self._infinite:
            findings.append(
                f"{self._name}: the index is not finite in {listed(self._infinite)}, because a prediction "
                f"overflows. Check the covariates of {grid} for extreme values and codes such as -9999."
            )
        if share := self._in_words(beyond):
            causes = [w for w, size in self._causes.items() if size > max(self._causes.values()) / 5]
            order = np.argsort(-self._largest, kind="stable")[: np.count_nonzero(self._largest)]
            findings.append(
                f"{self._name}: {share} comes from cells where {', or '.join(causes)} ({grid}, "
                f"row{'s' * (len(order) > 1)} {listed(self._labels[order], most=3)}). The data say nothing "
                "of such cells. Remove them, or limit the covariate to the sampled range."
            )
        if share := self._in_words(far):
            findings.append(
                f"{self._name}: {share} comes from {self._far_words}, "
                f"where the data say little. Trim {grid} to the surveyed area."
            )
        return Extrapolation(beyond[:, 0].max(), far[:, 0].max(), self._reach, [*map(Finding, findings)])

    def _in_words(self, shares: np.ndarray) -> str:
        """Of shares by time and stratum: that of the whole index if it is large, or else of strata."""
        whole, worst = shares[:, 0], shares.max(axis=0)
        if worst[0] > _OF_THE_WHOLE:
            when = [t for t, share in zip(self._times, whole, strict=True) if share > _OF_THE_WHOLE]
            amount = f"{'up to ' * bool(worst[0] - whole[whole > _OF_THE_WHOLE].min() > 0.01)}{worst[0]:.0%}"
            return f"{amount} of the index" + f" in {listed(when)}" * (len(when) < len(self._times))
        strata = [
            repr(name) for name, share in zip(self._strata, worst, strict=True) if share > _OF_A_STRATUM
        ]
        return f"most of the index of the strat{'a' if len(strata) > 1 else 'um'} {listed(strata)}" * bool(
            strata
        )
