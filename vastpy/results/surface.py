"""One response's predictions at a set of points, with all that their uncertainty needs."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from vastpy.errors import InputError
from vastpy.families.means import mean_and_derivatives, means
from vastpy.laplace.runtime import running_on
from vastpy.model.build.latents import Slots
from vastpy.model.inputs.grid_cells import Cells
from vastpy.model.inputs.places import Located
from vastpy.results.state import State


class _Mean(NamedTuple):
    value: np.ndarray
    in_eta: np.ndarray  # (predictors, points)
    in_working: np.ndarray  # (the family's parameters, points)
    curvature: np.ndarray  # (predictors, predictors, points)


def reader(slots: Slots, weights: np.ndarray, n_nodes: int) -> sparse.csr_array:
    """The matrix that sums each row's nodes with these weights."""
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    return sparse.csr_array((weights.ravel(), slots.nodes.ravel(), starts), shape=(len(weights), n_nodes))


class Surface:
    """Predictions leave out catchability and random intercepts. Where one cannot be made, it is NaN."""

    def __init__(self, state: State, r: int, table: pd.DataFrame, time: np.ndarray, located: Located) -> None:
        self.state, self.r, self.located = state, r, located
        response, limits = state.inputs.responses[r], state.built.limits[r]
        self.family, self.step = response.family, time - state.inputs.times[0]
        self.slots = state.built.latents.slots(r, self.step, located, table, groups=False)
        self._matrices = [terms.formula.matrix(table) for terms in response.terms]
        # Each predictor's coefficients in ψ, less those of catchability, which come last.
        coefficients = state.built.parameters.coefficients[r]
        self._places = [places[: x.shape[1]] for places, x in zip(coefficients, self._matrices, strict=True)]
        self.eta = self.by_predictor(state.nodes)
        self.eta += limits.offsets(time, self.family.link)[: self.family.predictors]
        self.eta += [x @ state.psi[places] for x, places in zip(self._matrices, self._places, strict=True)]
        self.absent = np.isin(time, limits.never)
        self.unknown = (np.isnan(self.eta).any(axis=0) | self._undetermined(time)) & ~self.absent
        # These points get harmless numbers here, and their results are replaced below.
        self._blank = self.absent | self.unknown
        for array in (self.eta.T, self.slots.weights, *self._matrices):
            array[self._blank] = 0.0

    def _undetermined(self, time: np.ndarray) -> np.ndarray:
        """The points whose prediction depends on coefficients that the zeros in the data leave open."""
        limits = self.state.built.limits[self.r]
        parts = np.split(limits.unknown, [len(self.state.built.parameters.coefficients[self.r][0])])
        moves = [x @ part[: x.shape[1]] for x, part in zip(self._matrices, parts, strict=False)]
        if self.family.link == "logit":
            moves[0][np.isin(time, limits.always)] = 0.0
        return np.asarray((np.abs(np.sum(moves, axis=0)) > 1e-6).any(axis=1))

    def by_predictor(self, nodes: np.ndarray) -> np.ndarray:
        """Each predictor's random part, for a vector or columns of values at the nodes."""
        fed = np.array(self.slots.predictor, dtype=int)
        weights = (self.slots.weights * (fed == k) for k in range(len(self._matrices)))
        return np.stack([reader(self.slots, w, len(nodes)) @ nodes for w in weights])

    @cached_property
    def _mean(self) -> _Mean:
        working = self.state.psi[self.state.built.parameters.family[self.r]]
        with running_on(self.state.device):
            parts = mean_and_derivatives(self.family, self.eta, working)
        return _Mean(*(np.where(self._blank, 0.0, part) for part in parts))

    @property
    def value(self) -> np.ndarray:
        """The prediction, with zero where it is unknown."""
        return self._mean.value

    def masked(self, values: np.ndarray) -> np.ndarray:
        """A vector or columns of values by point, with NaN where the prediction is unknown."""
        return np.where(self.unknown, np.nan, values.T).T

    @cached_property
    def slot_slopes(self) -> np.ndarray:
        """The prediction's slope in each of its nodes."""
        return self._mean.in_eta[list(self.slots.predictor)].T * self.slots.weights

    @cached_property
    def node_jacobian(self) -> sparse.csr_array:
        return reader(self.slots, self.slot_slopes, len(self.state.nodes))

    def _corners(self, other: "Surface") -> np.ndarray:
        return self.state.corner_covariance(self.r, other.r)[self.step, self.located.triangle]

    def covariance(self, other: "Surface") -> np.ndarray:
        """Point by point, between two predictions at the same points, for known fixed effects."""
        return np.einsum("na,nab,nb->n", self.slot_slopes, self._corners(other), other.slot_slopes)

    @cached_property
    def bias(self) -> np.ndarray:
        """What the epsilon method adds to each prediction."""
        fed, weights = np.array(self.slots.predictor, dtype=int), self.slots.weights
        curvature = self._mean.curvature[fed[:, None], fed]
        trace = np.einsum("abn,nab,na,nb->n", curvature, self._corners(self), weights, weights)
        return trace / 2 - self.node_jacobian @ self.state.node_shift

    def fixed_slopes(self, weights: Any = None) -> np.ndarray:
        """Slopes along the fixed effects' directions: of each prediction, or of sums with `weights`."""
        state, mean = self.state, self._mean

        def summed(by_point: Any) -> Any:
            return by_point if weights is None else weights @ by_point

        in_coefficients = [x * slope[:, None] for x, slope in zip(self._matrices, mean.in_eta, strict=True)]
        direct = summed(np.hstack([*in_coefficients, mean.in_working.T]))
        places = np.concatenate([*self._places, state.built.parameters.family[self.r]])
        return direct @ state.fixed.directions[places] + summed(self.node_jacobian) @ state.node_slopes

    def standard_error(self) -> np.ndarray:
        se = self.state.fixed.standard_error(self.fixed_slopes(), self.covariance(self))
        return np.where(self._blank, np.nan, se)

    def drawn(self, psi_moves: np.ndarray, node_moves: np.ndarray) -> np.ndarray:
        """Predictions, one column a draw, after these moves of ψ and of the nodes."""
        etas = self.eta[:, :, None] + self.by_predictor(node_moves)
        etas += [x @ psi_moves[places] for x, places in zip(self._matrices, self._places, strict=True)]
        places = self.state.built.parameters.family[self.r]
        with running_on(self.state.device):
            values = means(self.family, etas, self.state.psi[places, None] + psi_moves[places])
        return self.masked(np.where(self.absent[:, None], 0.0, values))


def grid_cells(state: State) -> Cells:
    if state.inputs.cells is None:
        raise InputError(
            "This needs an extrapolation grid, and the model has none. "
            "Use fit.with_grid(vastpy.Grid(...)), or add a [grid] to the model file."
        )
    return state.inputs.cells


def grid_surfaces(state: State) -> Iterator[tuple[int, list[Surface]]]:
    """Every response on the grid, a time step at a time so that memory stays small.

    The list is empty at a time for which the grid has no covariates.
    """
    inputs, cells = state.inputs, grid_cells(state)
    for time in inputs.times.tolist():
        table, times = cells.at(time, inputs.places), np.full(len(cells.area), time)
        responses = range(0 if table is None else len(inputs.responses))
        yield time, [Surface(state, r, table, times, state.located_cells) for r in responses]
