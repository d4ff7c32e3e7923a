"""The whole condition–density study of Grüss et al. (2020), from a survey to a report."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from vastpy.analyses.batch.jobs import check_cluster
from vastpy.analyses.condition.design import MAX_WEIGHT_RATIO, study_settings
from vastpy.analyses.condition.files import earlier_files, stamps_of
from vastpy.analyses.condition.fits import Fitter
from vastpy.analyses.condition.result import ConditionStudy
from vastpy.analyses.condition.run import Study
from vastpy.data.survey.joined import Survey
from vastpy.data.tables.reading import TableSource
from vastpy.fitting.driver import Fitting
from vastpy.laplace.runtime import find_device
from vastpy.model.spec import Mesh
from vastpy.output import PathLike, output_directory, staged_directory, write_json

__all__ = ["ConditionStudy", "condition_study"]


def condition_study(
    survey: Survey,
    out: PathLike,
    *,
    species: str | Sequence[str] | None = None,
    grid: TableSource | None = None,
    covariate: str | Literal[False] | None = None,
    value: str | None = None,
    knots: int | None = None,
    mesh: Mesh | PathLike | None = None,
    crs: str | None = None,
    reference_length_mm: float | None = None,
    max_weight_ratio: float = MAX_WEIGHT_RATIO,
    separate: bool = False,
    checks: bool = True,
    tow_effects: bool = False,
    lags: bool = False,
    report: bool = True,
    workers: int = 1,
    scheduler: str | None = None,
    device: str | None = None,
    solver: str = "auto",
    max_iterations: int = 300,
    max_memory: float | None = None,
) -> ConditionStudy:
    """Fit each species' models, select by AIC, and write the tables, fits, grids and report to `out`.

    The same call resumes a stopped study. A species that fails warns, and does not stop the others.

    Args:
        survey: The hauls, catches and fish, as `read_survey` gives them.
        out: The folder for the results.
        species: One name or several. By default, all that have weighed fish.
        grid: The region: a table, a GeoJSON file or a shapefile. By default, the footprint of the tows.
        covariate: A column of the hauls, or False for none. By default, bottom_temp if it is there.
        value: "count" or "weight_kg". By default, counts if there are any.
        knots: The mesh's knots. By default those of `mesh`, or 50.
        mesh: A `Mesh`, or the path of a mesh recipe.
        crs: The projection. By default, an equal-area one centred on the tows.
        reference_length_mm: Condition is the weight at this length. By default, each species' median,
            rounded.
        max_weight_ratio: Fish more than this many times too heavy or too light are left out and listed.
        separate: Also fit each selected model with density and condition uncorrelated.
        checks: Refit each selected model with a tow effect and on other meshes, to see which findings hold.
        tow_effects: Give the fish of each tow a shared random effect in all four models.
        lags: Also ask whether density in one year predicts condition in the next, and the reverse.
        report: Whether to write report.html and its figures.
        workers: The number of local processes. More than one needs the `cluster` extra.
        scheduler: The address of a dask scheduler to use in their place.
        device: "cpu", "gpu" or "gpu:N". By default, a GPU if JAX has one.
        solver: "auto", "blocks", "sparse", "dense" or "cholmod", as for `fit`.
        max_iterations: The most steps of the optimiser in each fit.
        max_memory: In GB, for each fit. By default, local workers share 80% of the machine's.
    """
    check_cluster(workers, scheduler)
    if scheduler is None:
        find_device(device)
    settings = study_settings(
        survey, grid, covariate, value, knots, mesh, crs, reference_length_mm, max_weight_ratio
    )
    fitter = Fitter(Path(out), Fitting(device, solver, max_iterations, max_memory), workers, scheduler)
    settings = replace(settings, tow_effects=tow_effects)
    study = Study(
        survey, species, settings, fitter, separate=separate, checks=checks, lags=lags, figures=report
    )
    with staged_directory(output_directory(out), replaces=earlier_files(Path(out))) as folder:
        study.run(folder)
        if report:
            study.report(folder).write(folder / "report.html")
        write_json(study.summary(folder), folder / "summary.json")
    fitter.clear()
    return ConditionStudy(
        Path(out),
        study.selected,
        study.failed,
        study.converged,
        study.tables,
        stamps_of(Path(out)),
        study.all_notes,
    )
