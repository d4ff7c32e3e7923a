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

    species: by default, all that have weighed fish.
    grid: a table, a GeoJSON file or a shapefile. By default, the footprint of the tows.
    covariate: a column of the hauls, or False for none. By default, bottom_temp if it is there.
    value: "count" or "weight_kg". By default, counts if there are any.
    knots: by default those of `mesh`, or 50.
    mesh: a `Mesh`, or the path of a mesh recipe.
    reference_length_mm: condition is the weight at this length. By default, each species' median, rounded.
    max_weight_ratio: fish more than this many times too heavy or too light are left out and listed.
    separate: also fit each selected model with density and condition uncorrelated.
    checks: refit each selected model with a tow effect and on other meshes, to see which findings hold.
    tow_effects: give the fish of each tow a shared random effect in all four models.
    lags: also ask whether density in one year predicts condition in the next, and the reverse.

    The other options are those of `fit_many`.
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
        Path(out), study.selected, study.failed, study.converged, study.tables, stamps_of(Path(out))
    )
