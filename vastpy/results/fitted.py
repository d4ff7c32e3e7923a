"""What lies behind a `Fit`. Each part is worked out when it is first needed, and then kept."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.data.tables.reading import TableSource, read_table
from vastpy.fitting.record import Record
from vastpy.laplace.runtime import running_on
from vastpy.model.build.built import Built
from vastpy.model.terms.smooth import Smooth
from vastpy.netcdf import Arrays
from vastpy.notes import Note, announce, each_warning_once, ranked
from vastpy.results import conventions, draws, estimates, freedom, indices, paths, predictions
from vastpy.results.checks.extrapolation import check_points
from vastpy.results.checks.review import Review, review
from vastpy.results.state import State
from vastpy.results.storage.saved_fit import confirm_likelihood
from vastpy.results.surface import OnGrid
from vastpy.results.views import WHOLE, View

if TYPE_CHECKING:
    from vastpy.results.fit import Fit


def inside(fit: "Fit") -> "Fitted":
    """For the package's own analyses and reports. It is no part of the public interface."""
    return fit._fitted


class Fitted:
    def __init__(self, built: Built, record: Record, device: Any) -> None:
        self.built, self.record, self.device, self.inputs = built, record, device, built.inputs
        self.aic = 2 * record.nll + 2 * record.n_fixed
        self._notes_shown = self._wants_errors = False
        self._on_grid: OnGrid | None = None

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(state, *arguments)`, on the fit's device."""
        with running_on(self.device), each_warning_once():
            return function(self.state, *arguments)

    @cached_property
    def state(self) -> State:
        with running_on(self.device):
            confirm_likelihood(self.built, self.record)
        return State.of(self.built, self.record, self.device)

    @cached_property
    def estimates(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The table of parameters, and their covariance."""
        return estimates.parameter_table(self.built, self.record)

    @property
    def parameters(self) -> pd.DataFrame:
        return self.estimates[0]

    def expect_results(self, *, grid: bool) -> None:
        """For a caller that will show the notes and the index, so that one pass over the grid serves all."""
        self._notes_shown, self._wants_errors = True, self._wants_errors or grid
        if self.inputs.cells:
            _ = self.totals

    @cached_property
    def totals(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The index, and the distribution."""
        kept = OnGrid(self.state, errors=self._wants_errors)
        with np.errstate(over="ignore", invalid="ignore"):  # the checks name the cause
            totals = self.run(indices.index_and_distribution, kept)
        self._on_grid = kept
        self.announce()
        return totals

    def announce(self) -> None:
        """Warn once of what makes results on the grid unsafe, for a script that never looks at the notes."""
        if not self._notes_shown:
            self._notes_shown = True
            # A new fit has just given the warnings of its input and its search.
            announce([*(self.record.notes if self.record.loaded_from else ()), *self.review.notes])

    def grid(self, view: View = WHOLE) -> Arrays:
        kept = self._on_grid
        if view == WHOLE and kept and kept.se is not None:
            _ = self.review
            self._on_grid = None  # the arrays are the caller's now
        else:
            kept = self.run(lambda state: OnGrid.of(state, view, errors=True))
        grid = conventions.described_grid(self.run(predictions.grid_arrays, kept), self.inputs, view)
        return grid.with_attributes(converged=int(self.record.converged))

    def draws(
        self, count: int, points: TableSource | None, responses: Sequence[str] | None, seed: int
    ) -> Arrays:
        chosen = predictions.numbers_of(self.inputs, responses)
        if points is None:
            drawn = self.run(draws.draw_on_grid, count, seed, chosen)
            self.announce()
        else:
            table = read_table(points)
            drawn = self.run(draws.draw_at_points, count, seed, table, chosen)
            dated = self.inputs.places.dated(table)
            announce(note for r in chosen for note in check_points(self.inputs, r, dated, None))
        return conventions.described_draws(drawn, self.inputs, self.record.converged)

    @cached_property
    def edf(self) -> pd.DataFrame:
        return self.run(freedom.edf_table)

    def smooths(self) -> pd.DataFrame:
        """The rows of `edf` that belong to smooths."""
        if not (self.record.converged and any(isinstance(term, Smooth) for term in self.inputs.terms)):
            return pd.DataFrame(columns=["term", "edf", "size"])
        return self.edf[self.edf["term"].str.startswith(Smooth.kind)]

    @cached_property
    def review(self) -> Review:
        state = (lambda: self.state) if self.record.converged else None

        def on_grid(state: State) -> np.ndarray:
            return (self._on_grid or OnGrid.of(state, errors=False)).value

        with running_on(self.device):
            found = review(self.inputs, self.parameters["estimate"], self.record.at_boundary, state, on_grid)
        unstable = paths.instabilities(self.built, self.record) if state else []
        return Review(found.definitions, ranked([*unstable, *found.notes]))

    def notes_to_show(self) -> list[Note]:
        """With the checks also for a fit that an earlier release saved without them."""
        self._notes_shown = True  # so the index need not warn of them again
        return ranked([*self.record.notes, *self.review.notes])

    def index_statements(self) -> list[str]:
        """What each response's index is an index of. There are none without a grid."""
        return [one["statement"] for one in self.review.definitions.values()]
