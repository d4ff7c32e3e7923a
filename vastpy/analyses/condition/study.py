"""The whole condition–density study of Grüss et al. (2020), from a survey to a report."""

import glob
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import pandas as pd

from vastpy.analyses.batch.jobs import check_cluster
from vastpy.analyses.condition.design import MAX_WEIGHT_RATIO, study_settings
from vastpy.analyses.condition.fits import Fitter, saved_name
from vastpy.analyses.condition.run import Study
from vastpy.analyses.condition.species import TABLES
from vastpy.data.survey.joined import Survey
from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError, suggest
from vastpy.fitting.driver import Fitting
from vastpy.laplace.runtime import find_device
from vastpy.model.spec import Mesh
from vastpy.output import PathLike, output_directory, safe_name, staged_directory, write_json
from vastpy.results.fit import Fit
from vastpy.results.fit_or_load import load

__all__ = ["ConditionStudy", "condition_study"]


@dataclass(frozen=True, eq=False)
class ConditionStudy:
    """A finished study, whose files are in `directory`.

    `tables` holds each CSV file by its name, such as "aic" and "correlations". `selected` gives each
    species' model, if any converged. `failed` says what went wrong for a species that has a fit or results
    missing. `converged` is true only if nothing failed and every fit converged.
    """

    directory: Path
    selected: dict[str, str]
    failed: dict[str, str]
    converged: bool
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def fit(self, species: str, model: str | None = None) -> Fit:
        """Open a saved fit: by default the species' selected one, or a check such as "finer_mesh"."""
        fitted = self.tables["aic"].dropna(subset="nll")
        names = list(fitted["model"][fitted["species"] == species])
        if not names:
            raise InputError(f"The study has no fit of {species!r}. {suggest(species, fitted['species'])}")
        for folder in ("fits", "checks"):
            saved = sorted(self.directory.glob(f"{folder}/{glob.escape(safe_name(species))}/*.vastpy"))
            names += [path.stem for path in saved if path.stem not in names]
        model = self.selected.get(species) if model is None else model
        if model not in names:
            raise InputError(f"Name one of the models of {species}. {suggest(model, names)}")
        return load(self.directory / saved_name(species, str(model)))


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
    study = Study(survey, species, settings, fitter, separate=separate, checks=checks, lags=lags)
    with staged_directory(output_directory(out), replaces=earlier_files(Path(out))) as folder:
        study.run(folder)
        study.report(folder).write(folder / "report.html")
        write_json(study.summary(folder), folder / "summary.json")
    fitter.clear()
    return ConditionStudy(Path(out), study.selected, study.failed, study.converged, study.tables)


def earlier_files(directory: Path) -> list[str]:
    """What the last study in this folder wrote. Only files of a study's own kinds are ever removed."""
    try:
        listed = set(json.loads((directory / "summary.json").read_text(encoding="utf-8"))["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    patterns = (
        "fits/*/*.vastpy",
        "checks/*/*.vastpy",
        "grids/*.nc",
        "figures/**/*.png",
        *(f"{name}.csv" for name in TABLES),
    )
    present = (file.relative_to(directory).as_posix() for one in patterns for file in directory.glob(one))
    return [name for name in present if name in listed]
