"""The files that a fit is written to."""

import json
import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vastpy import progress
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.errors import InputError, VastpyWarning, suggest
from vastpy.laplace.memory_limit import host_limit
from vastpy.model.build.structure import Structure
from vastpy.model.inputs.other_meshes import refuse_unchecked
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.spec import Model
from vastpy.netcdf import write_netcdf
from vastpy.notes import for_json
from vastpy.output import PathLike, safe_name, staged_directory, write_csv, write_json
from vastpy.results.draws import checked_quantiles, refuse_too_many
from vastpy.results.estimates import ROTATIONS
from vastpy.results.fitted import inside
from vastpy.results.indices import shared_out
from vastpy.results.mesh_check import MESH_CHECK_FILES, write_mesh_check
from vastpy.results.posterior.result import POSTERIOR_FILES, write_posterior
from vastpy.results.predictions import locate_points
from vastpy.results.profiles import wanted_nulls
from vastpy.results.randomness import check_whole
from vastpy.results.summary import summary_content

if TYPE_CHECKING:
    from vastpy.results.fit import Fit

SAVED_FIT = "fit.vastpy"
_TABLES = ("parameters", "correlations", "loadings", "index", "distribution", "range_edges", "proportions")
_FILES = (
    *(f"{name}.csv" for name in (*_TABLES, "predictions", "residuals", "effects", "edf", "deviance")),
    *(f"{name}.csv" for name in ("paths", "total_effects", "stability", "eofs", "eof_maps")),
    *("summary.json", SAVED_FIT, "grid.nc", "draws.nc", "report.html"),
    *("profile.csv", *MESH_CHECK_FILES, *POSTERIOR_FILES),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Output:
    """What to write beside the estimates and indices. These are the keys of a model file's [output].

    Args:
        report: Write report.html, and its figures in figures/.
        grid: Write grid.nc, with the predictions and fields.
        residuals: Write residuals.csv.
        rotation: Of the loadings: "none", "pca" or "varimax".
        range_edges: Shares of the abundance, such as [0.05, 0.95], for range_edges.csv.
        proportions: Responses whose shares of their summed index go in proportions.csv.
        predict: A table of time, place and covariates, for predictions.csv.
        draws: The number of joint draws in draws.nc: at the rows of `predict`, or else on the grid.
        simulate: The number of simulated data sets in simulated/.
        new_fields: Simulate with new random effects, and not the estimated ones.
        seed: Seeds the residuals, range edges, draws and simulations.
        effects: Write and draw each covariate's effect curve.
        goodness: Write the deviance explained, the degrees of freedom and the conditional AIC.
        profile: Write profile-likelihood intervals and tests: True, or a list of parameters.
        check_mesh: Refit on other meshes, and compare the parameters and the index.
    """

    report: bool = True
    grid: bool = True
    residuals: bool = True
    rotation: str = "none"
    range_edges: Sequence[float] = ()
    proportions: Sequence[str] = ()
    predict: TableSource | None = field(default=None, repr=False)
    draws: int = 0
    simulate: int = 0
    new_fields: bool = False
    seed: int = 0
    effects: bool = True
    goodness: bool = False
    profile: bool | Sequence[str] = False
    check_mesh: bool = False

    def __post_init__(self) -> None:
        for key in ("report", "grid", "residuals", "new_fields", "effects", "goodness", "check_mesh"):
            if not isinstance(value := getattr(self, key), bool):
                raise InputError(f"{key} must be true or false, not {value!r}.")
        for key in ("draws", "simulate", "seed"):
            check_whole(getattr(self, key), key, least=0)
        for key in ("range_edges", "proportions"):
            if not isinstance(value := getattr(self, key), list | tuple):
                raise InputError(f"{key} must be a list, not {value!r}.")
        if not isinstance(self.profile, bool | list | tuple):
            raise InputError(f"profile must be true, false or a list of parameters, not {self.profile!r}.")
        if self.rotation not in ROTATIONS:
            raise InputError(f"There is no rotation {self.rotation!r}. {suggest(self.rotation, ROTATIONS)}")
        if self.range_edges:
            checked_quantiles(self.range_edges)
        if self.new_fields and not self.simulate:
            raise InputError("new_fields only affects simulations. Set simulate to how many you want.")


def write_results(fit: "Fit", directory: PathLike, output: Output | None = None) -> None:
    """Write a fit's tables, grids, report and saved file, as `Fit.write` does.

    Args:
        fit: The fit.
        directory: The folder. An earlier fit's files there go only once all the new ones are ready.
        output: What to write beside the estimates and indices. By default, `vastpy.Output()`.
    """
    with staged_directory(directory, replaces=earlier_results(directory)) as folder:
        write_into(fit, folder, output or Output())


def earlier_results(directory: PathLike) -> list[str]:
    """The files that a new fit's results replace."""
    return [*_FILES, *_earlier_files(Path(directory))]


def _earlier_files(folder: Path) -> list[str]:
    """Only those that the last run listed: any other file in simulated/ or figures/ is the user's."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        listed = [name for key in ("simulated", "figures") for name in summary.get(key) or ()]
    except (OSError, ValueError, AttributeError, TypeError):
        return []
    files = [*folder.glob("simulated/*.csv"), *folder.glob("figures/*.png")]
    return [name for file in files if (name := file.relative_to(folder).as_posix()) in listed]


@progress.task("Writing the results")
def write_into(fit: "Fit", folder: Path, output: Output) -> dict[str, Any]:
    """Write into a scratch folder, and return what was computed by name."""
    logging.getLogger("vastpy").info("Computing and writing the results")
    fit.save(folder / SAVED_FIT)
    inside(fit).expect_results(grid=output.grid or output.report)
    results: dict[str, Any] = _tables(fit, output)
    for name, table in results.items():
        write_csv(table, folder / f"{name}.csv")
    if inside(fit).inputs.cells and (output.grid or output.report):
        results["grid"] = inside(fit).grid()
        if output.grid:
            write_netcdf(results["grid"], folder / "grid.nc")
    if output.draws:
        write_netcdf(inside(fit).draws(output.draws, output.predict, None, output.seed), folder / "draws.nc")
    if fit.posterior:
        write_posterior(fit.posterior, folder)
    simulated = []
    for replicate in range(output.simulate):
        for name, table in fit.simulate(new_fields=output.new_fields, seed=output.seed + replicate).items():
            simulated.append(f"simulated/{safe_name(name)}_{replicate + 1}.csv")
            write_csv(table, folder / simulated[-1])
    listing: dict[str, Any] = {"simulated": simulated} if simulated else {}
    listing |= {"conditional_aic": fit.conditional_aic()} if output.goodness else {}
    if output.check_mesh and fit.converged:
        check = results["mesh_check"] = fit.check_mesh()
        write_mesh_check(check, folder)
        listing["mesh_check"] = {"holds": check.holds, **for_json(check.notes)}
    if output.report:
        from vastpy.results.report.page import fit_report

        fit_report(fit, results, folder / "figures").write(folder / "report.html")
        listing["figures"] = sorted(f"figures/{file.name}" for file in folder.glob("figures/*.png"))
    write_json(summary_content(inside(fit)) | listing, folder / "summary.json")
    return results


def _tables(fit: "Fit", output: Output) -> dict[str, pd.DataFrame]:
    inputs = inside(fit).inputs
    tables = {"parameters": fit.parameters.reset_index(), "correlations": fit.correlations()}
    if len(tables["correlations"]):
        tables["loadings"] = fit.loadings(rotation=output.rotation)
    with warnings.catch_warnings(action="ignore", category=VastpyWarning):  # the notes say what is unstable
        tables |= {"paths": fit.paths(), "total_effects": fit.total_effects(), "stability": fit.stability()}
    if any(fields.eof for fields in inputs.fields):
        tables |= {"eofs": fit.eofs()} | ({"eof_maps": fit.eof_maps()} if inputs.cells else {})
    if output.profile and fit.converged:
        tables["profile"] = fit.profile(_profiled(output)).reset_index()
    if output.effects:
        tables["effects"] = fit.effects()
    if output.goodness or len(inside(fit).smooths()):
        tables["edf"] = fit.edf()
    if output.goodness:
        tables["deviance"] = fit.deviance()
    if inputs.cells:
        tables["index"] = fit.index()
    if inputs.cells and inputs.places.positioned:
        tables["distribution"] = fit.distribution()
    if output.range_edges:
        tables["range_edges"] = fit.range_edges(output.range_edges, seed=output.seed)
    if output.proportions:
        tables["proportions"] = fit.proportions(output.proportions)
    if output.predict is not None:
        tables["predictions"] = fit.predict(output.predict)
    if output.residuals and all(r.family.cdf or r.family.sample for r in inputs.blocks):
        tables["residuals"] = fit.residuals(seed=output.seed)
    return {name: table for name, table in tables.items() if len(table)}


def _profiled(output: Output) -> Sequence[str] | None:
    return None if isinstance(output.profile, bool) else output.profile


def refuse_impossible(output: Output, model: Model, max_memory: float | None = None) -> None:
    """Refuse, before a long fit, what would fail only after it and lose it."""
    on_grid = output.range_edges or output.proportions or (output.draws and output.predict is None)
    no_grid = InputError(
        "range_edges, proportions and draws in [output] need a [grid]. Add one, or remove them."
    )
    is_own_grid = model.areas or model.network
    if on_grid and not (model.grid or is_own_grid):
        raise no_grid
    asked = output.proportions or output.draws or output.simulate or output.profile or output.check_mesh
    if output.predict is None and not (asked or (on_grid and is_own_grid)):
        return
    with warnings.catch_warnings(action="ignore", category=VastpyWarning):  # the fit gives them
        inputs = read_inputs(model, max_memory)
    if on_grid and inputs.cells is None:
        raise no_grid
    if output.range_edges and inputs.places.graph:
        inputs.places.graph.require_positions("range_edges in [output]")
    if output.profile:
        wanted_nulls(Structure(inputs), _profiled(output), None)
    if output.check_mesh:
        refuse_unchecked(inputs)
    if output.proportions:
        shared_out(inputs, output.proportions)
    for response in inputs.blocks:
        if output.simulate and response.family.sample is None:
            raise InputError(f"simulate in [output] needs a sample function in {response.family.name!r}.")
    points = len(inputs.times) * len(inputs.cells.area) if inputs.cells else 0
    if output.predict is not None:
        table = inputs.places.placed(inputs.places.dated(read_table(output.predict)))
        points = len(locate_points(inputs, table)[0])
        for terms in (terms for response in inputs.responses for terms in response.predictors):
            for design in terms.predicted_designs:
                design.matrix(table)  # refuses missing covariates
    if output.draws:
        refuse_too_many(output.draws, len(inputs.responses) * points, max_memory or host_limit())
