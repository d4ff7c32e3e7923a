"""A fitted model as its user sees it. The work is done in the modules beside this one."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, has_column
from vastpy.data.tables.reading import TableSource
from vastpy.display import Card, Shown
from vastpy.fitting.record import Record
from vastpy.laplace.nuts import Sampling
from vastpy.model.build.built import Built
from vastpy.model.inputs.other_meshes import USUAL_SEEDS
from vastpy.model.inputs.places import with_periods
from vastpy.model.inputs.restated import restated
from vastpy.model.inputs.restated_space import exact_mesh, restated_grid
from vastpy.model.spec import Grid, Mesh, Model
from vastpy.notes import Note, announce, each_warning_once, ranked
from vastpy.output import PathLike
from vastpy.results import (
    derived,
    draws,
    effects,
    eof,
    estimates,
    forecast,
    goodness,
    indices,
    paths,
    predictions,
    profiles,
    rows,
    summary,
)
from vastpy.results.fitted import Fitted, inside
from vastpy.results.intervals import ends_last
from vastpy.results.mesh_check import MeshCheck, check_mesh
from vastpy.results.outputs import Output, write_results
from vastpy.results.posterior.result import SampledPosterior
from vastpy.results.posterior.sampling import USUAL, sample_posterior
from vastpy.results.randomness import check_whole
from vastpy.results.storage import saved_fit as storage
from vastpy.results.surface import grid_cells
from vastpy.results.views import View

if TYPE_CHECKING:
    import xarray as xr

    from vastpy.results.figures.plotter import FitPlots

__all__ = ["Fit", "inside"]


class Fit(Shown):
    """A fitted model. Make one with `vastpy.fit` or `vastpy.load`.

    Every table has a column `converged`, so that a failed fit stays marked wherever its numbers go. `lower`
    and `upper` are a 95% interval, centred on `corrected` where there is one.

    Attributes:
        nll: The negative log marginal likelihood.
        objective: What was minimised: `nll`, less the log of any priors.
        n_fixed: The number of estimated fixed effects.
        aic: 2 `nll` + 2 `n_fixed`.
        converged: Whether the gradient is small and the Hessian positive definite. If not, use no result.
        max_gradient: The largest absolute gradient at the estimates, on the optimiser's scale.
        iterations: How many the optimiser took.
        at_boundary: The parameters that ended at an edge of their range.
        left_out: The rows that were not fitted, with the reasons.
        data_digest: A fingerprint of the fitted values. AIC compares only fits that share it.
        reml_digest: Under REML, one of the fixed effects, which compared fits must share too. Otherwise None.
        posterior: The result of the last call of `sample`, or None.
    """

    def __init__(self, built: Built, record: Record, device: Any = None) -> None:
        self._fitted = Fitted(built, record, device)
        self._mesh_checks: dict[int, MeshCheck] = {}
        self.nll: float = record.nll
        self.objective: float = record.objective
        self.n_fixed: int = record.n_fixed
        self.aic: float = self._fitted.aic
        self.converged: bool = record.converged
        self.max_gradient: float = record.max_gradient
        self.iterations: int = record.iterations
        self.at_boundary: list[str] = list(record.at_boundary)
        self.left_out: list[LeftOut] = list(built.inputs.left_out)
        self.data_digest: str = built.inputs.data_digest
        self.reml_digest: str | None = built.inputs.reml_digest
        self.posterior: SampledPosterior | None = None  # from the last call of `sample`

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<Fit of {', '.join(self._fitted.inputs.names)}: AIC {self.aic:.2f}, {state}>"

    def _card(self) -> Card:
        return summary.summary_card(self._fitted)

    @cached_property
    def model(self) -> Model:
        """The model as it was fitted, with defaults filled in. `vastpy.fit(fit.model)` gives this fit again.

        It needs none of the original files: its tables hold the rows and columns that were used. Polygons of
        areas come back as pairs of neighbours.
        """
        return restated(self._fitted.inputs, self._fitted.record.starts)

    @cached_property
    def mesh(self) -> Mesh | None:
        """The mesh by its `vertices` and `triangles`, or None. They are in the km of `model.crs`."""
        return exact_mesh(self._fitted.inputs)

    @cached_property
    def grid(self) -> Grid | None:
        """The grid, or None. Its `data` has a row for each cell, or for each cell and time."""
        return restated_grid(self._fitted.inputs)

    @property
    def times(self) -> np.ndarray:
        """Every time step from the first sample to the last prediction, as in the tables' `time`."""
        return self._fitted.inputs.times.copy()

    @cached_property
    def notes(self) -> list[Note]:
        """What to know or try, the gravest first: from the data, the estimation, and checking the results."""
        record = self._fitted.record
        checked = self._fitted.review.notes if record.converged and not record.notes_closed else []
        return ranked([*record.notes, *checked])

    @cached_property
    def plot(self) -> "FitPlots":
        """The report's figures as matplotlib objects: `fit.plot.index()`, `fit.plot.maps()` and others."""
        from vastpy.results.figures.plotter import FitPlots  # matplotlib is slow to import

        return FitPlots(self)

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return ends_last(with_periods(table, self._fitted.inputs.places).assign(converged=self.converged))

    def _checked(self, table: pd.DataFrame) -> pd.DataFrame:
        """For a sum over the grid, which is as unsafe as the index is."""
        self._fitted.announce()
        return self._marked(table)

    @property
    def parameters(self) -> pd.DataFrame:
        """`estimate`, `se` and a 95% interval by name. One that is fixed or at a boundary has neither."""
        return self._marked(self._fitted.parameters)

    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates in `parameters`."""
        return self._fitted.estimates[1].copy()

    def summary(self) -> str:
        """The status, the main parameters, what each index is an index of, and the notes, as text."""
        return summary.summary_text(self._fitted)

    def correlations(self) -> pd.DataFrame:
        """Correlations between the responses' fields, with Wald p-values and intervals on Fisher's scale."""
        return self._marked(estimates.correlation_table(self._fitted.built, self._fitted.parameters))

    def profile(self, names: str | Sequence[str] | None = None, *, null: float | None = None) -> pd.DataFrame:
        """95% profile-likelihood intervals and likelihood-ratio tests. They also serve at a boundary.

        Args:
            names: as in `parameters`. By default, all but the coefficients and the anisotropy.
            null: the value to test against. By default 0, for the parameters that can be 0.
        """
        nulls = profiles.wanted_nulls(self._fitted.built, names, null)
        table = self._fitted.run(
            lambda state: profiles.profile_table(state.built, self._fitted.record, nulls)
        )
        return table.assign(converged=self.converged)

    def check_mesh(self, *, seeds: int = USUAL_SEEDS) -> MeshCheck:
        """Refit on about three times the knots and on other seeds, and compare the parameters and index.

        Args:
            seeds: How many other meshes of the same size to try.
        """
        check_whole(seeds, "seeds", least=0)
        if seeds not in self._mesh_checks:
            self._mesh_checks[seeds] = check_mesh(self._fitted, seeds)
        return self._mesh_checks[seeds]

    def loadings(self, *, rotation: str = "none") -> pd.DataFrame:
        """The factor loadings.

        Args:
            rotation: "none" for the triangular matrix as estimated, "pca" for principal axes, or "varimax".
        """
        return self._marked(estimates.loadings_table(self._fitted.built, self._fitted.record, rotation))

    def paths(self) -> pd.DataFrame:
        """The direct effect of each path among the responses, with its 95% interval and Wald p-value."""
        return self._marked(paths.direct_table(self._fitted.built, self._fitted.record))

    def total_effects(self, *, lags: int | None = None) -> pd.DataFrame:
        """The effect of one unit added to a response on each response, through all paths, with 95% intervals.

        `change` is "pulse" if it is added once, "lasting" if in every step from then on, and "long run" for
        the level at which that settles, where it does.

        Args:
            lags: How many steps to follow the effects for. By default 10, or twice the longest lag.
        """
        announce(paths.instabilities(self._fitted.built, self._fitted.record, ahead=True))
        return self._marked(paths.total_table(self._fitted.built, self._fitted.record, lags))

    def stability(self) -> pd.DataFrame:
        """For each term with lagged paths, the share of its slowest departure that is left after a step."""
        return self._marked(paths.stability_table(self._fitted.built, self._fitted.record))

    def eofs(self) -> pd.DataFrame:
        """The time series of each empirical orthogonal function, after rotation to principal axes.

        Each has a mean of zero, 95% intervals, and its `share` of the variance that they have together.
        """
        return self._marked(self._fitted.run(eof.series_table, self._fitted.record))

    def eof_maps(self) -> pd.DataFrame:
        """The map of each function of `eofs` on the grid. Map × series is a departure of the predictor."""
        return self._marked(self._fitted.run(eof.map_table, self._fitted.record))

    def index(self) -> pd.DataFrame:
        """Area × prediction summed by time and stratum; for a weighted response, its weighted mean."""
        return self._marked(self._fitted.totals[0])

    def index_definition(self) -> dict[str, dict[str, Any]]:
        """By response, what its index is an index of: a `statement` in words, and its facts by name."""
        if self._fitted.inputs.cells is None:
            grid_cells(self._fitted.state)  # refuses
        return copy.deepcopy(self._fitted.review.definitions)

    def distribution(self) -> pd.DataFrame:
        """The centre of gravity in km and, with a projection, in degrees; and the effective area."""
        if graph := self._fitted.inputs.places.graph:
            graph.require_positions("The centre of gravity in distribution()")
        return self._marked(self._fitted.totals[1])

    def range_edges(
        self, quantiles: Sequence[float] = (0.05, 0.5, 0.95), *, n_draws: int = 200, seed: int = 0
    ) -> pd.DataFrame:
        """The x and y in km below which given shares of the abundance lie.

        Args:
            quantiles: The shares, between 0 and 1.
            n_draws: The number of draws from which the errors come.
            seed: The same one gives the same result.
        """
        return self._checked(self._fitted.run(draws.range_edges, quantiles, n_draws, seed))

    def proportions(self, responses: Sequence[str] | None = None) -> pd.DataFrame:
        """Each response's share of their summed index, such as an age composition.

        Args:
            responses: Those whose indices make up the total. By default, all that are abundances.
        """
        return self._checked(self._fitted.run(indices.proportions, responses))

    def derive(
        self,
        function: Callable[..., Any],
        *,
        by_time: bool = True,
        correct: bool = True,
        bounds: tuple[float | None, float | None] = (None, None),
    ) -> pd.DataFrame:
        """A quantity of your own, with its standard error and bias correction.

        Args:
            function: `function(predictions, cells)`, written in JAX, which returns a number or a vector.
                `predictions` maps each response to its values in the cells, and `cells` maps "area", "x", "y"
                and "stratum" to arrays, and so each numeric column of the grid. Where strata overlap, "area"
                counts a cell once, and "stratum_area" is for sums within a stratum.
            by_time: True gives the function one time step at a time. With False it gets all at once, as
                (time, cell) arrays, and `cells` also has "time".
            correct: Whether to work out the bias correction.
            bounds: Limits that the interval keeps within, such as (0, None) for a total or (0, 1) for a
                share.
        """
        return self._checked(self._fitted.run(derived.derive, function, by_time, correct, bounds))

    def predict(
        self,
        points: TableSource,
        *,
        responses: Sequence[str] | None = None,
        scale: str = "response",
        part: int | None = None,
        fields: bool | str = True,
        groups: bool = False,
    ) -> pd.DataFrame:
        """Predictions per unit of effort at rows of time, place and covariates.

        Args:
            points: A data frame or a file's path, with the model's columns of time, place and covariates.
            responses: Their names. By default, all.
            scale: "response", or "link" for the linear predictor.
            part: 1 or 2, for one of a delta family's two parts, whose product is the prediction.
            fields: False leaves out every field in space, and "spatial" keeps those that are constant in
                time.
            groups: True adds the effects of each row's groups.
        """
        inputs, view = self._fitted.inputs, View(scale, part, fields, groups)
        chosen = view.responses(
            inputs, predictions.numbers_of(inputs, responses), named=responses is not None
        )
        return self._marked(self._fitted.run(predictions.predict_points, points, chosen, view))

    def predict_grid(
        self, *, scale: str = "response", part: int | None = None, fields: bool | str = True
    ) -> "xr.Dataset":
        """Predictions and fields with their errors, by response, time and cell.

        Args:
            scale: "response", or "link" for the linear predictor.
            part: 1 or 2, for one of a delta family's two parts, whose product is the prediction.
            fields: False leaves out every field in space, and "spatial" keeps those that are constant in
                time.
        """
        predicted = self._fitted.grid(View(scale, part, fields))
        self._fitted.announce()
        return predicted.to_xarray()

    def effects(
        self,
        covariates: str | Sequence[str] | None = None,
        *,
        responses: Sequence[str] | None = None,
        values: Sequence[float] | None = None,
        by: str | None = None,
        scale: str = "link",
    ) -> pd.DataFrame:
        """The effect curve of each covariate, through all the terms that read it, with 95% intervals.

        Args:
            covariates: Columns' names. By default, all but time as a factor.
            responses: Their names. By default, all.
            values: Where to evaluate one numeric covariate. By default, across its sampled range.
            by: A factor or the time, for a curve in each level. By default, a factor that it interacts with.
            scale: "link" centres each predictor's curve on the rows. "response" predicts for their average.
        """
        chosen = predictions.numbers_of(self._fitted.inputs, responses)
        return self._marked(self._fitted.run(effects.effects, chosen, covariates, values, by, scale))

    def edf(self) -> pd.DataFrame:
        """The effective degrees of freedom of each smooth and random term, and the most that it can have."""
        return self._marked(self._fitted.edf)

    def deviance(self) -> pd.DataFrame:
        """Each response's deviance, that of a constant predictor, and the share that the model explains."""
        return self._marked(self._fitted.run(goodness.deviance_table))

    def conditional_aic(self) -> float:
        """An AIC for new samples of the same random effects, which counts their effective number."""
        return float(self._fitted.run(goodness.conditional_aic, self.n_fixed))

    def draws(
        self,
        n_draws: int,
        *,
        points: TableSource | None = None,
        responses: Sequence[str] | None = None,
        seed: int = 0,
    ) -> "xr.DataArray":
        """Joint draws of the predictions, with every source of uncertainty.

        Args:
            n_draws: How many.
            points: A table of time, place and covariates. By default, the grid at every time.
            responses: Their names. By default, all.
            seed: The same one gives the same result.
        """
        return self._fitted.draws(n_draws, points, responses, seed).to_xarray()["prediction"]

    def sample(
        self,
        *,
        draws: int = USUAL.draws,
        warmup: int = USUAL.warmup,
        chains: int = USUAL.chains,
        target_acceptance: float = USUAL.target_acceptance,
        seed: int = USUAL.seed,
    ) -> SampledPosterior:
        """Draw the exact posterior of the parameters and the index by NUTS. It needs the `mcmc` extra.

        The result is also kept as `posterior`, and is saved and reported with the fit. The fit's other
        methods go on using the Laplace approximation.

        Args:
            draws: how many each chain keeps.
            warmup: how many each chain first uses to tune itself.
            chains: the number of chains, which run side by side.
            target_acceptance: a higher one takes smaller steps, and diverges less.
            seed: the same one gives the same draws.
        """
        plan = Sampling(
            draws=draws, warmup=warmup, chains=chains, target_acceptance=target_acceptance, seed=seed
        )
        self.posterior = sample_posterior(self._fitted, plan)
        return self.posterior

    def simulate(self, *, new_fields: bool = False, seed: int = 0) -> dict[str, pd.DataFrame]:
        """Each response's fitted rows with new values, by the response's name.

        Args:
            new_fields: True draws new random effects, and False uses the estimated ones.
            seed: The same one gives the same result.
        """
        tables = self._fitted.run(rows.simulate, new_fields, seed)
        # The user's own column of that name must survive, for the table to be fitted again.
        return {
            name: t if has_column(t, "converged") else t.assign(converged=self.converged)
            for name, t in tables.items()
        }

    def residuals(self, *, seed: int = 0) -> pd.DataFrame:
        """Randomised quantile residuals: under the true model `quantile` is uniform, `residual` normal.

        Args:
            seed: The same one gives the same result.
        """
        return self._marked(self._fitted.run(rows.residuals, seed))

    def forecast(self, until: int | str, *, grid: Grid | None = None) -> "Fit":
        """The same fit carried on to later times, without refitting.

        Args:
            until: The last time step to predict. With dates or seasons, it can be a date or a period's name.
            grid: One that gives the covariates of those times. By default, the fit's own.
        """
        with each_warning_once():
            return Fit(
                *forecast.extend(self._fitted.built, self._fitted.record, until, grid), self._fitted.device
            )

    def with_grid(self, grid: Grid) -> "Fit":
        """The same fit on another grid within its mesh: other strata, a smaller region, or a scenario.

        Args:
            grid: The new grid.
        """
        return self.forecast(int(self._fitted.inputs.times[-1]), grid=grid)

    def save(self, path: PathLike) -> None:
        """Write the fit and its data to one file, which `vastpy.load` opens in any later release too.

        Args:
            path: The file, such as "fit.vastpy".
        """
        storage.write_fit(path, self._fitted.built, self._fitted.record, self.posterior)

    def write(self, folder: PathLike, output: Output | None = None, *, report: bool = True) -> None:
        """Write the tables, grids, report and saved file that `vastpy fit` writes.

        Args:
            folder: Where to. An earlier fit's files there go only once all the new ones are ready.
            output: What to write beside the estimates and indices. By default, `vastpy.Output()`.
            report: False leaves out report.html and its figures, whatever `output` says.
        """
        write_results(self, folder, output if report else replace(output or Output(), report=False))
