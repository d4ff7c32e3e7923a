"""Which rows of a grid, or of new points, are unlike every sample."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vastpy.data.columns import has_column, numbers
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed
from vastpy.formulas.design import Design
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.depths import depth_column
from vastpy.results.checks import scales
from vastpy.spatial._cells import typical_gap

_SLACK = 0.05  # of a covariate's sampled range: a grid usually reaches a little further than a sample of it
_LEVERAGE = 4.0  # times the largest of any fitted row: twice as far from their centre
_GAPS = 3.0  # a cell is far from the samples at this many of their typical gaps
_LEAST_REACH = 0.05  # of the survey's length, so that a dense survey may have holes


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


class Coverage:
    """Where one response was sampled: in its covariates, in place, and in a depth that no term reads."""

    def __init__(self, inputs: Inputs, r: int) -> None:
        response, self._places = inputs.responses[r], inputs.places
        self._blocks = blocks = [block for b, block in enumerate(inputs.blocks) if inputs.owner(b) == r]
        self._sampled = [
            _Sampled(
                design, [b.table[scales.informative_rows(b, k)] for b in blocks if k < len(b.predictors)]
            )
            for k, predictor in enumerate(response.predictors)
            for design in predictor.predicted_designs
        ]
        if response.predicted_dispersion:
            self._dispersion = _Sampled(response.predicted_dispersion, [response.table])
        self._response = response
        self._xy = np.unique(np.vstack([block.xy for block in blocks]).round(3), axis=0)
        self.reach = np.inf if self._places.graph else _reach(self._xy)

    def beyond(self, table: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
        """Each way in which covariates are unlike the samples', in words, with the rows whose are."""
        for sampled in self._sampled:
            yield from sampled.beyond(table)
        design = self._response.predicted_dispersion
        if design and all(has_column(table, column) for column in design.columns):
            yield from self._dispersion.beyond(table)

    def far(self, table: pd.DataFrame, xy: np.ndarray, nouns: str = "cells") -> tuple[str, np.ndarray]:
        from scipy.spatial import KDTree

        if graph := self._places.graph:
            sampled = np.concatenate([graph.find(block.table) for block in self._blocks])
            own = graph.find(table)
            far = ~np.isin(graph.pieces[own], graph.pieces[sampled])
            names = listed(map(repr, dict.fromkeys(graph.names[own[far]])))
            return f"{graph.nouns} that nothing links to its samples ({names})", far
        return f"{nouns} over {self.reach:.3g} km from its samples", KDTree(self._xy).query(xy)[
            0
        ] > self.reach

    def other_depths(self, table: pd.DataFrame) -> tuple[str, np.ndarray]:
        """Fish keep to their depths whether or not the model says so."""
        column, nowhere = depth_column(table), np.zeros(len(table), dtype=bool)
        used = [fold(name) for sampled in self._sampled for name in sampled.limits]
        own = [depth_column(block.table) for block in self._blocks]
        if column is None or fold(column) in used or None in own:
            return "", nowhere
        sampled = np.concatenate(
            [_depths(b.table, str(name)) for b, name in zip(self._blocks, own, strict=True)]
        )
        if np.isnan(sampled).mean() > 0.5:
            return "", nowhere
        low, high = np.nanmin(sampled), np.nanmax(sampled)
        depths, slack = _depths(table, column), _SLACK * (high - low)
        words = f"{column} is outside the sampled depths of {low:.4g} to {high:.4g}"
        return words, (depths < low - slack) | (depths > high + slack)


def _depths(table: pd.DataFrame, column: str) -> np.ndarray:
    """Positive downwards, and NaN for codes such as -9999. Bathymetries give depths as heights."""
    values = table[column].to_numpy(dtype=float, na_value=np.nan)
    values = np.where(np.abs(values) < 9000, values, np.nan)
    return -values if np.sum(values < 0) > np.sum(values > 0) else np.where(values > -9, values, np.nan)
