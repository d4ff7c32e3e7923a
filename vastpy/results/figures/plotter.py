"""`Fit.plot`: choosing what to draw, and saying why when there is nothing."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vastpy.errors import InputError, listed, suggest
from vastpy.model.inputs.grid_cells import WHOLE_GRID
from vastpy.netcdf import Arrays
from vastpy.plots import charts, fit_maps, graph_maps, style
from vastpy.plots.atlas import atlas_on_axes
from vastpy.plots.maps import MapFrame
from vastpy.plots.mesh_check import index_on_meshes
from vastpy.results.figures import charted
from vastpy.results.figures.mapped import eof_sets, response_sets, without_vanished
from vastpy.results.fitted import inside
from vastpy.results.predictions import numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vastpy.results.fit import Fit

_NO_GRID = "Maps of fields and predictions need a grid. Draw those of fit.with_grid(vastpy.Grid(...))."


class FitPlots:
    """The figures of a fit's report, as `fit.plot.index()` and so on.

    Each method returns a new matplotlib `Figure`, which shows in a notebook. Restyle it through
    `figure.axes`, and write it with `figure.savefig`. Those of a failed fit are stamped NOT CONVERGED.
    """

    def __init__(self, fit: "Fit") -> None:
        self._fit, self._inputs = fit, inside(fit).inputs

    def __repr__(self) -> str:
        return f"<Figures of a fit: {', '.join(f'{name}()' for name in vars(FitPlots) if name[0] != '_')}>"

    def index(self, responses: str | Sequence[str] | None = None, *, stratum: str = WHOLE_GRID) -> "Figure":
        """The bias-corrected index with its 95% intervals, and the plain estimates as dashes.

        Args:
            responses: Those to draw, one in each panel. By default, the first 12.
            stratum: One of the grid's strata, or "all" for the whole grid.
        """
        names = self._names(responses)
        return self._marked(
            charted.index(self._inputs, _rows_of(self._fit.index(), "stratum", stratum), names)
        )

    def distribution(self, responses: str | Sequence[str] | None = None) -> "Figure":
        """The centre of gravity and the effective area occupied, with 95% intervals.

        Args:
            responses: Those to draw, one in each row. By default, the first 12.
        """
        names, table = self._names(responses), self._fit.distribution()
        table = table[table["response"].isin(names)]
        _require(len(table), "Only a response that is a density has a distribution.")
        return self._marked(charted.distribution(self._inputs, table))

    def maps(
        self,
        response: str | None = None,
        *,
        show: str | Sequence[str] | None = None,
        times: int | str | Sequence[int | str] | None = None,
    ) -> "Figure":
        """Maps of one response. Each is an image, `axes.images[0]`, on axes whose coordinates are in km.

        `figure.axes` has the maps in reading order, and then the colour bars. Maps beside one bar share
        their limits, so `set_clim` on one changes all. The scales leave out the outer 0.5% at each end.

        Args:
            response: Its name. By default, the first.
            show: Any of "prediction", "error" (its CV, or standard error), "residuals", and the fields as
                `Fit.predict_grid` names them, such as "spatial" and "spatiotemporal". By default, all.
            times: Years, or the names of shorter periods. By default, four from the first to the last.
        """
        _require(isinstance(response, str | None), "maps draws one response at a time. Give its name.")
        name, inputs = self._names(response)[0], self._inputs
        inputs.places.require_some("A map")
        wanted = [show] if isinstance(show, str) else show
        has_residuals = all(block.family.cdf or block.family.sample for block in inputs.blocks)
        _require(inputs.cells or wanted in (None, ["residuals"]), _NO_GRID)
        grid = self._grid if inputs.cells and wanted != ["residuals"] else None
        residuals = (
            self._fit.residuals() if has_residuals and "residuals" in (wanted or ["residuals"]) else None
        )
        sets = response_sets(inputs, self._frame, name, grid, residuals, self._steps(times, name, grid))
        by_key = {one.key: one for one in sets}
        for key in wanted or ():
            known = dict.fromkeys([*by_key, *["residuals"] * has_residuals])
            _require(key in by_key, f"{name!r} has no map of {key!r}. {suggest(key, known)}")
        _require(sets, _NO_GRID)
        return self._marked(atlas_on_axes(self._frame, [by_key[key] for key in wanted] if wanted else sets))

    def effects(
        self,
        covariates: str | Sequence[str] | None = None,
        *,
        responses: str | Sequence[str] | None = None,
        by: str | None = None,
    ) -> "Figure":
        """Up to 18 covariates' effects on the linear predictor, with pointwise 95% intervals.

        Args:
            covariates: Columns' names. By default, all but time as a factor.
            responses: Those to draw. By default, all.
            by: A factor or the time, for a curve in each level. By default, a factor that it interacts with.
        """
        table = self._fit.effects(covariates, responses=responses, by=by)
        _require(len(table), "The model has no covariate whose effect could be drawn.")
        return self._marked(charted.effects(self._inputs, table))

    def residuals(self, responses: str | Sequence[str] | None = None, *, seed: int = 0) -> "Figure":
        """QQ plots of the quantile residuals. `maps(show="residuals")` shows where they lie.

        Args:
            responses: Those to draw, one in each panel. By default, the first 12.
            seed: The seed of the residuals' randomisation.
        """
        table, known = self._fit.residuals(seed=seed), [block.name for block in self._inputs.blocks]
        names = [responses] if isinstance(responses, str) else responses or known[: charted.MOST_RESPONSES]
        for name in names:
            _require(name in known, f"The model has no response {name!r}. {suggest(name, known)}")
        return self._marked(charted.checks(table, names, None))

    def anisotropy(self) -> "Figure":
        """The ellipse at which a field's correlation with the centre has fallen to 0.14."""
        estimates = self._fit.parameters["estimate"].to_dict()
        _require(charts.ranges_of(estimates), "The model has no field on a mesh, so it has no range to draw.")
        return self._marked(charted.checks(None, [], estimates))

    def mesh(self) -> "Figure":
        """The mesh over the samples; or the areas or the stream network, as they were read."""
        if isinstance(self._frame, graph_maps.GraphFrame):
            return graph_maps.graph_figure(self._inputs, self._frame)
        _require(self._inputs.mesh, "The model has no field on a mesh, so there is no mesh to draw.")
        return fit_maps.mesh_figure(self._inputs, self._frame)

    def mesh_check(self, responses: str | Sequence[str] | None = None) -> "Figure":
        """The index on this mesh and on others. It runs `Fit.check_mesh`, unless that has been done.

        Args:
            responses: Those to draw, one in each panel. By default, the first 12.
        """
        names, index, check = self._names(responses), self._fit.index(), self._fit.check_mesh()
        _require(len(check.index), "No other mesh gave an index. " + " ".join(check.notes))
        return self._marked(index_on_meshes(index, check.index, names, self._inputs.places.time))

    def paths(self, term: str | None = None) -> "Figure":
        """The path diagram. Blue is positive and orange negative; dashes mean that the interval holds zero.

        Args:
            term: One of the terms in `Fit.paths`, such as "spatiotemporal". By default, the first.
        """
        table = self._fit.paths()
        _require(len(table), "The model has no paths. Give them in vastpy.Fields.")
        return self._marked(charted.paths(_rows_of(table, "term", term)))

    def total_effects(self, term: str | None = None, *, lags: int | None = None) -> "Figure":
        """What follows in later steps from one unit added to a response, for up to 16 pairs.

        Args:
            term: One of the terms with lagged paths. By default, the first.
            lags: How many steps to follow the effects for. By default 10, or twice the longest lag.
        """
        direct = self._fit.paths()
        _require(len(direct) and direct["lag"].any(), "The model has no lagged paths to follow.")
        term = _rows_of(direct[direct["lag"] > 0], "term", term)["term"].iloc[0]
        return self._marked(charted.total_effects(_rows_of(self._fit.total_effects(lags=lags), "term", term)))

    def eofs(self) -> "Figure":
        """The series of the empirical orthogonal functions, with 95% intervals."""
        return self._marked(charted.eofs(self._inputs, self._eofs()))

    def eof_maps(self) -> "Figure":
        """The maps of the empirical orthogonal functions, and their standard errors."""
        self._eofs()
        return self._marked(atlas_on_axes(self._frame, eof_sets(self._fit.eof_maps())))

    def posterior(
        self, responses: str | Sequence[str] | None = None, *, stratum: str = WHOLE_GRID
    ) -> "Figure":
        """The index's posterior median from `Fit.sample` beside the Laplace estimate, with 95% intervals.

        Args:
            responses: Those to draw, one in each panel. By default, the first 12.
            stratum: One of the grid's strata, or "all" for the whole grid.
        """
        if (posterior := self._fit.posterior) is None:
            raise InputError("The fit has no posterior to draw. Call fit.sample() first.")
        table = _rows_of(posterior.index(), "stratum", stratum)
        return self._marked(
            charted.posterior(self._inputs, table, self._names(responses), posterior.converged)
        )

    @cached_property
    def _frame(self) -> MapFrame:
        return fit_maps.frame_of(self._inputs)

    @cached_property
    def _grid(self) -> Arrays:
        return without_vanished(inside(self._fit).grid(), self._fit)

    def _eofs(self) -> pd.DataFrame:
        has_eofs = any(fields.eof for fields in self._inputs.fields)
        _require(has_eofs, "The model has no empirical orthogonal functions. Set eof in vastpy.Fields.")
        return self._fit.eofs()

    def _names(self, responses: str | Sequence[str] | None) -> list[str]:
        names = [self._inputs.names[number] for number in numbers_of(self._inputs, responses)]
        return names[: charted.MOST_RESPONSES] if responses is None else names

    def _steps(self, times: object, name: str, grid: Arrays | None) -> list[int] | None:
        if times is None or grid is None:
            return None
        predicted = fit_maps.predicted_times(grid, name).tolist()
        periods = {self._inputs.places.period(step): step for step in predicted}
        steps = (
            periods | {str(step): step for step in predicted} | dict(zip(predicted, predicted, strict=True))
        )
        wanted = np.atleast_1d(np.asarray(times, dtype=object)).tolist()
        for time in wanted or [None]:
            _require(
                time in steps, f"{name!r} has no predictions for {time!r}. It has {listed(periods, 40)}."
            )
        return [steps[time] for time in wanted]

    def _marked(self, figure: "Figure") -> "Figure":
        if not self._fit.converged:
            style.stamp(figure, "NOT CONVERGED")
        return figure


def _require(holds: object, message: str) -> None:
    if not holds:
        raise InputError(message)


def _rows_of(table: pd.DataFrame, column: str, value: object) -> pd.DataFrame:
    """Those with this value, or by default the first value."""
    names = table[column].astype(str)
    chosen = names == (names.iloc[0] if value is None else str(value))
    _require(chosen.any(), f"There is no {column} {value!r} to draw. {suggest(value, names.unique())}")
    return table[chosen]
