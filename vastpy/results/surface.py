"""One response's predictions at a set of points, with all that their uncertainty needs."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vastpy.errors import InputError
from vastpy.families.means import mean_and_derivatives, means
from vastpy.laplace.runtime import running_on
from vastpy.model.build.predictor import LinearPredictor
from vastpy.model.inputs.grid_cells import Cells
from vastpy.model.inputs.places import Located
from vastpy.results.dispersion import dispersion_at, family_slopes, working_at
from vastpy.results.state import State
from vastpy.results.views import WHOLE, Mean, View

_MOST_MOVE = 8.0  # of a drawn dispersion, on the log scale


class Surface:
    """Predictions leave out what acts on the catch, unless the `view` adds it. An impossible one is NaN."""

    def __init__(
        self,
        state: State,
        r: int,
        table: pd.DataFrame,
        time: np.ndarray,
        located: Located,
        view: View = WHOLE,
    ) -> None:
        self.state, self.r, self.view = state, r, view
        self.predictor = LinearPredictor.of_density(state.built, r, table, time, located, view.adds)
        self.family, self.step = self.predictor.family, self.predictor.points.step
        never, always = (
            np.isin(time, times) for times in (self.predictor.limits.never, self.predictor.limits.always)
        )
        self.absent = never & view.is_zero_without_fish
        self.unknown = self.predictor.unknown | self._undetermined(always) | never
        self._dispersion = dispersion_at(state.inputs.responses[r], table)
        if self._dispersion is not None:
            self.unknown |= np.isnan(self._dispersion).any(axis=1)
            self._dispersion = np.nan_to_num(self._dispersion)
        self.unknown &= ~self.absent
        # These points get harmless numbers here, and their results are replaced below.
        self._blank = self.absent | self.unknown
        self.eta = np.where(self._blank, 0.0, self.predictor.at(state.psi, state.nodes))
        self._slopes = self.predictor.slopes(state.psi)

    def working(self, psi: np.ndarray) -> np.ndarray:
        """The family's parameters as (parameters, ...), or as (parameters, points, ...) if they vary."""
        return working_at(self.state.built, self.r, psi, self._dispersion)

    def _undetermined(self, always: np.ndarray) -> np.ndarray:
        """The points whose prediction depends on coefficients that the zeros in the data leave open."""
        moves, part = self.predictor.moves_by_limits(), self.view.part
        if self.family.link == "logit":
            moves[0][always] = 0.0
        moved = np.abs(moves[part - 1] if part else np.sum(moves, axis=0)) > 1e-6
        return np.asarray(
            moved.any(axis=1) | (always & (not self.view.is_known_if_always_caught(self.family)))
        )

    @cached_property
    def _mean(self) -> Mean:
        working = self.working(self.state.psi)
        with running_on(self.state.device):
            whole = Mean(*map(np.asarray, mean_and_derivatives(self.family, self.eta, working)))
        return Mean(
            *(np.where(self._blank, 0.0, part) for part in self.view.of(self.family, self.eta, whole))
        )

    @property
    def value(self) -> np.ndarray:
        """The prediction, with zero where it is unknown."""
        return self._mean.value

    def masked(self, values: np.ndarray) -> np.ndarray:
        """A vector or columns of values by point, with NaN where the prediction is unknown."""
        return np.where(self.unknown, np.nan, values.T).T

    @cached_property
    def node_jacobian(self) -> sparse.csr_array:
        """The prediction's slope in each node."""
        first, *others = map(_scaled_rows, self.predictor.readers, self._mean.in_eta)
        return sum(others, first)

    @cached_property
    def _eta_covariance(self) -> np.ndarray:
        return self.state.covariance(self.predictor, self.predictor)

    def covariance(self, other: "Surface") -> np.ndarray:
        """Point by point, between two predictions at the same points, for known fixed effects."""
        between = (
            self._eta_covariance if other is self else self.state.covariance(self.predictor, other.predictor)
        )
        return np.einsum("jn,jkn,kn->n", self._mean.in_eta, between, other._mean.in_eta)

    @cached_property
    def bias(self) -> np.ndarray:
        """What the epsilon method adds to each prediction."""
        trace = np.einsum("jkn,jkn->n", self._mean.curvature, self._eta_covariance)
        return trace / 2 - self.node_jacobian @ self.state.node_shift

    def fixed_slopes(self, weights: Any = None) -> np.ndarray:
        """Slopes along the fixed effects' directions: of each prediction, or of sums with `weights`."""
        return self.state.folding.unfolded(self.r, self._folded_slopes(weights))

    def _folded_slopes(self, weights: Any = None) -> np.ndarray:
        state, mean = self.state, self._mean

        def summed(by_point: Any) -> Any:
            return by_point if weights is None else weights @ by_point

        in_psi = [x * slope[:, None] for (x, _), slope in zip(self._slopes, mean.in_eta, strict=True)]
        in_family, of_family = family_slopes(state.built, self.r, mean.in_working, self._dispersion)
        direct = summed(np.hstack([*in_psi, in_family]))
        places = np.concatenate([*(places for _, places in self._slopes), of_family])
        along = summed(self.node_jacobian) @ state.node_slopes
        along += direct @ state.folding.fixed.directions[places]
        return np.asarray(along)

    def standard_error(self) -> np.ndarray:
        se = self.state.folding.fixed.standard_error(self._folded_slopes(), self.covariance(self))
        return np.where(self._blank, np.nan, se)

    def drawn(self, psi_moves: np.ndarray, node_moves: np.ndarray) -> np.ndarray:
        """Predictions, one column a draw, after these moves of ψ and of the nodes."""
        etas = self.eta[:, :, None] + self.predictor.random(node_moves)
        etas += [x @ psi_moves[places] for x, places in self._slopes]
        psi = self.state.psi[:, None]
        working = self.working(psi + psi_moves)
        if self._dispersion is not None:
            # A level with no extra spread has a log dispersion near −∞, and a huge error that means nothing.
            k = self.state.built.dispersed(self.r)
            centre = self.working(psi)[k]
            working[k] = np.clip(working[k], centre - _MOST_MOVE, centre + _MOST_MOVE)
        with running_on(self.state.device):
            values = means(self.family, etas, working)
        return self.masked(np.where(self.absent[:, None], 0.0, values))


class OnGrid:
    """Predictions by response, time and cell, NaN where unknown, kept as the surfaces go by."""

    def __init__(self, state: State, *, errors: bool) -> None:
        shape = (len(state.inputs.responses), len(state.inputs.times), len(grid_cells(state).area))
        self._first = state.inputs.times[0]
        self.value, self.se = np.full(shape, np.nan), np.full(shape, np.nan) if errors else None

    @classmethod
    def of(cls, state: State, view: View = WHOLE, *, errors: bool) -> "OnGrid":
        kept, every = cls(state, errors=errors), range(len(state.inputs.responses))
        for time, surfaces in grid_surfaces(
            viewed(state, view), view, view.responses(state.inputs, every, named=False)
        ):
            kept.add(time, surfaces)
        return kept

    def add(self, time: int, surfaces: list[Surface]) -> None:
        for surface in surfaces:
            self.value[surface.r, time - self._first] = surface.masked(surface.value)
            if self.se is not None:
                self.se[surface.r, time - self._first] = surface.standard_error()


def viewed(state: State, view: View) -> State:
    return state if view.fields is True else state.only(view.keeps)


def _scaled_rows(matrix: sparse.csr_array, by_row: np.ndarray) -> sparse.csr_array:
    scaled = matrix.data * np.repeat(by_row, np.diff(matrix.indptr))
    return sparse.csr_array((scaled, matrix.indices, matrix.indptr), shape=matrix.shape)


def grid_cells(state: State) -> Cells:
    if state.inputs.cells is None:
        raise InputError(
            "This needs an extrapolation grid, and the model has none. "
            "Use fit.with_grid(vastpy.Grid(...)), or add a [grid] to the model file."
        )
    return state.inputs.cells


def grid_surfaces(
    state: State, view: View = WHOLE, chosen: list[int] | None = None
) -> Iterator[tuple[int, list[Surface]]]:
    """Every response on the grid, or those `chosen`, one time step after another, to save memory.

    The list is empty at a time for which the grid has no covariates.
    """
    inputs, cells = state.inputs, grid_cells(state)
    for time in inputs.times.tolist():
        table, times = cells.at(time, inputs.places), np.full(len(cells.area), time)
        responses = [] if table is None else chosen or range(len(inputs.responses))
        yield time, [Surface(state, r, table, times, state.located_cells, view) for r in responses]
