"""Empirical orthogonal functions on their principal axes: the series, and the maps.

The axes are those of the fitted field L φ, less its mean over time, at the sampled places. Those of L alone
would not do: L also carries part of the lasting pattern, and the fitted φ are far from orthonormal.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from vastpy.fitting.record import Record
from vastpy.laplace.delta import Z95, slopes
from vastpy.model.terms.term import RandomTerm
from vastpy.results.predictions import grid_coordinates
from vastpy.results.state import State

_NEGLIGIBLE = 1e-6  # of the first function's size


class Axes:
    """One term's functions. They depend on ψ and on the random effects, which `x` holds together."""

    def __init__(self, state: State, record: Record, term: RandomTerm) -> None:
        built, self._state, self.term = state.built, state, term
        self.block = built.latents.time_loadings[term]
        own = [one for one in built.latents.series if one.term is term]
        self._effects = np.array([one.start + np.arange(one.size) for one in own])
        self._places = built.parameters.places(self.block)
        self._x = np.r_[state.psi[self._places], state.posterior.u[self._effects].ravel()]
        reader = _at_sampled_places(state, term)
        self._products = reader.T @ reader / reader.shape[0]
        self._left, sizes = self._decomposed(self._x)
        left = sum(one.name not in record.at_boundary for one in own)
        self.count = min(left, int(np.sum(sizes > _NEGLIGIBLE * sizes[0])))
        self.shares = sizes**2 / max(np.sum(sizes**2), 1e-300)
        # Each map is above zero on average, so that its series rises with the response.
        self._left = self._left[:, : self.count]
        self._left = self._left * np.where((reader @ self.maps(self._x).T).sum(axis=0) < 0, -1, 1)

    def _parts(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L less each response's mean over time, and φ by function and vertex."""
        loadings, fields = np.split(x, [len(self._places)])
        matrix, same = self.block.matrix(loadings), self.block.row[:, None] == self.block.row
        return matrix - same @ matrix / same.sum(axis=1)[:, None], fields.reshape(self._effects.shape)

    def _decomposed(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        matrix, fields = self._parts(x)
        values, vectors = np.linalg.eigh(fields @ (self._products @ fields.T))
        left, sizes, _ = np.linalg.svd(matrix @ (vectors * np.sqrt(values.clip(0))), full_matrices=False)
        return left, sizes

    def series(self, x: np.ndarray) -> np.ndarray:
        left, sizes = (part[..., : self.count] for part in self._decomposed(x))
        return left * sizes * np.where(np.sum(left * self._left, axis=0) < 0, -1, 1)

    def _rotation(self, x: np.ndarray) -> np.ndarray:
        series = self.series(x)
        return (series / np.sum(series**2, axis=0)).T @ self._parts(x)[0]

    def maps(self, x: np.ndarray) -> np.ndarray:
        """By function and vertex. Each has a mean square of 1 over the sampled places."""
        return self._rotation(x) @ self._parts(x)[1]

    @cached_property
    def _of_axes(self) -> np.ndarray:
        """Independent moves of φ, of one SD each, that hold all its doubt which bears on the axes."""
        weighted, count = (self._products @ self._parts(self._x)[1].T).T, len(self._effects)
        columns = np.zeros((len(self._state.posterior.u), count * (count + 1) // 2))
        for column, (f, g) in enumerate(zip(*np.tril_indices(count), strict=True)):
            columns[self._effects[f], column] += weighted[g]
            columns[self._effects[g], column] += weighted[f]
        solved = self._state.posterior.solve(columns)
        values, vectors = np.linalg.eigh(columns.T @ solved)
        kept = values > 1e-12 * values[-1]
        return np.asarray(solved[self._effects.ravel()] @ (vectors[:, kept] / np.sqrt(values[kept])))

    def _with_slopes(self, function: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, ...]:
        """Its value, and its slopes along the fixed effects' directions and along `_of_axes`."""
        state = self._state
        of_fixed = np.vstack(
            [state.fixed.directions[self._places], state.posterior.sensitivity[self._effects.ravel()]]
        )
        of_fields = np.vstack([np.zeros((len(self._places), self._of_axes.shape[1])), self._of_axes])
        return function(self._x), slopes(function, self._x, of_fixed), slopes(function, self._x, of_fields)

    def series_with_errors(self) -> tuple[np.ndarray, np.ndarray]:
        estimate, of_fixed, of_fields = self._with_slopes(self.series)
        return estimate, self._state.fixed.standard_error(of_fixed, np.sum(of_fields**2, axis=-1))

    def maps_with_errors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """On the cells of the grid."""
        state, located, found = self._state, self._state.located_cells, []
        elements, weights = state.inputs.setting.places.elements, located.weights
        reader = _reader(elements[located.triangle], weights, self._effects.shape[1])
        effects = self._effects[:, elements]
        pairs = state.assembly.pattern.find(effects[:, None, :, :, None], effects[None, :, :, None, :])
        covariance = np.asarray(state.posterior.covariance)[pairs]
        moves = self._of_axes.reshape(*self._effects.shape, -1)
        for axis, *parts in zip(self._rotation(self._x), *self._with_slopes(self.maps), strict=True):
            estimate, of_fixed, of_fields = (reader @ part for part in parts)
            by_element = np.einsum("f,g,fgeab->eab", axis, axis, covariance)
            # That is the variance if the axes stood still. Along `_of_axes` they turn too.
            variance = np.einsum("na,nab,nb->n", weights, by_element[located.triangle], weights)
            variance += np.sum(of_fields**2 - (reader @ np.tensordot(axis, moves, 1)) ** 2, axis=1)
            found.append((estimate, state.fixed.standard_error(of_fixed, variance)))
        return found


def _reader(corners: np.ndarray, weights: np.ndarray, size: int) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(corners)), corners.shape[1])
    return sparse.csr_array((weights.ravel(), (rows, corners.ravel().astype(int))), (len(corners), size))


def _at_sampled_places(state: State, term: RandomTerm) -> sparse.csr_array:
    """Takes a field to each place with a sample, once."""
    domain = state.inputs.setting.places
    located = [one.points.located for one in state.assembly.predictors if one.owner in term.responses]
    rows = np.vstack([np.hstack([domain.elements[one.triangle], one.weights]) for one in located])
    corners, weights = np.hsplit(np.unique(rows, axis=0), 2)
    return _reader(corners, weights, domain.size)


def series_table(state: State, record: Record) -> pd.DataFrame:
    inputs, rows = state.inputs, []
    for term in state.built.latents.time_loadings:
        axes = Axes(state, record, term)
        estimate, se = axes.series_with_errors() if axes.count else np.zeros((2, 0, 0))
        for (factor, i), value in np.ndenumerate(estimate.T):
            name, time = (
                inputs.blocks[term.responses[axes.block.row[i]]].name,
                inputs.times[axes.block.step[i]],
            )
            error = se[i, factor] or np.nan
            numbers = value, error, value - Z95 * error, value + Z95 * error, axes.shares[factor]
            rows.append((term.name, factor + 1, name, time, *numbers))
    columns = ["term", "eof", "response", "time", "estimate", "se", "lower", "upper", "share"]
    return pd.DataFrame(rows, columns=columns)


def map_table(state: State, record: Record) -> pd.DataFrame:
    where = {name: one.values for name, one in grid_coordinates(state).items() if one.dimensions == ("cell",)}
    parts = []
    for term in state.built.latents.time_loadings:
        axes = Axes(state, record, term)
        for number, (estimate, se) in enumerate(axes.maps_with_errors() if axes.count else [], 1):
            parts.append(
                pd.DataFrame({"term": term.name, "eof": number, **where, "estimate": estimate, "se": se})
            )
    nothing = pd.DataFrame(columns=["term", "eof", *where, "estimate", "se"])
    return pd.concat(parts, ignore_index=True) if parts else nothing
