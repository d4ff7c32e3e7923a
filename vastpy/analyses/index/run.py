"""The whole job: from a survey to a chosen model, its index, and the checks on it."""

import warnings
from collections.abc import Iterator, Sequence

import pandas as pd

from vastpy import progress
from vastpy.analyses.condition.region import study_region
from vastpy.analyses.design_index.check import design_based
from vastpy.analyses.index import classes as by
from vastpy.analyses.index.against_design import gap_to_design
from vastpy.analyses.index.by_class import class_indices
from vastpy.analyses.index.choice import choose
from vastpy.analyses.index.models import FAMILIES, FEWEST_CATCHES, Catches
from vastpy.analyses.index.result import AbundanceIndex
from vastpy.analyses.index.retrospective import last_years, peeled
from vastpy.analyses.index.series import beside_design, yearly
from vastpy.data.survey.joined import Survey
from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError, VastpyWarning, listed, suggest
from vastpy.fitting.driver import Fitting
from vastpy.model.spec import Mesh
from vastpy.notes import Note, announce, each_warning_once, grave, ranked, warning
from vastpy.output import PathLike
from vastpy.results.fit import inside

__all__ = ["AbundanceIndex", "abundance_index"]

_MOST_KNOTS, _FEWEST_KNOTS, _TOWS_PER_KNOT = 100, 10, 3
_UNCERTAIN = 1.0  # a log SE beyond which a year's index says next to nothing


@progress.task("Index")
def abundance_index(
    survey: Survey,
    species: str,
    *,
    grid: TableSource | None = None,
    value: str | None = None,
    families: str | Sequence[str] = FAMILIES,
    lengths: Sequence[float] | None = None,
    ages: tuple[int, int] | None = None,
    plus_group: bool = False,
    retrospective: int = 0,
    knots: int | None = None,
    mesh: Mesh | PathLike | None = None,
    crs: str | None = None,
    device: str | None = None,
    solver: str = "auto",
    max_iterations: int = 300,
    max_memory: float | None = None,
) -> AbundanceIndex:
    """Estimate a species' total number or weight by year, from the best of several spatio-temporal models.

    The model is the one with the lowest AIC among those whose fitted catches add up to the observed ones.

    Args:
        survey: from `read_survey`, `read_stacked` or `read_datras`.
        species: its name, or any code that the survey knows it by.
        grid: the region to sum over: a table, a GeoJSON file or a shapefile. By default, the tows' footprint.
        value: "count" or "weight_kg". By default, counts if there are any.
        families: those to compare, of "delta_gamma", "delta_lognormal", "delta_gengamma" and "tweedie".
        lengths: the lower ends, in mm, of length classes that each get an index. The last has no upper end.
        ages: the first and the last of the ages that each get an index.
        plus_group: whether the last of `ages` holds all older fish.
        retrospective: how many of the last years to drop, one at a time.
        knots: by default those of `mesh`; or a third of the tows in a year, from 10 to 100.
        mesh: a `Mesh`, or the path of a mesh recipe.
        crs: the projection. By default, an equal-area one centred on the tows.
        device: "cpu", "gpu" or "gpu:N". By default, a GPU if JAX has one.
        solver: as in `fit`.
        max_iterations: the most that any one fit may take.
        max_memory: in GB. A fit that would need more is refused.
    """
    if not isinstance(survey, Survey):
        raise InputError(
            "This takes a survey. Make one with vastpy.read_survey, read_stacked or read_datras."
        )
    if plus_group and ages is None:
        raise InputError("A plus group is the last of the ages. Give --ages too (ages= in Python).")
    families, fitting = _checked(families), Fitting(device, solver, max_iterations, max_memory)
    species, value = survey.find_species(species), survey.density_value if value is None else value
    rows = survey.catches(species, value)
    if (caught := int((rows.table[value] > 0).sum())) < FEWEST_CATCHES:
        raise InputError(
            f"{species} was caught in only {caught} tows, and a model needs {FEWEST_CATCHES}. Widen --years, "
            "or use vastpy design-index."
        )
    if knots is None and mesh is None:
        most = int(rows.table.groupby("year").size().max())
        knots = min(max(most // _TOWS_PER_KNOT, _FEWEST_KNOTS), _MOST_KNOTS)
    region = study_region(survey, grid, knots, mesh, crs)
    catches = Catches(species, rows.table, value, region)
    # All that can be refused is, before the first fit.
    peels = last_years(catches, retrospective)
    with warnings.catch_warnings(action="ignore", category=VastpyWarning):  # their notes are given below
        wanted = [] if lengths is None else [by.by_length(survey, catches, lengths)]
        wanted += [] if ages is None else [by.by_age(survey, catches, ages, plus_group)]
    design, design_notes = design_based(survey, region.grid, species, value, rows.notes)

    with each_warning_once():
        choice = choose(catches, families, fitting)
        fit = choice.fit
        inside(fit).expect_results(grid=True)
        with warnings.catch_warnings(action="ignore", category=VastpyWarning):  # given for the whole already
            parts = [class_indices(catches, one, families, choice.trial.family, fitting) for one in wanted]
            earlier = peeled(catches, choice, peels, fitting) if peels else None
        series = yearly(fit.index())
        notes = [*choice.notes, *_check_years(species, series, earlier), *inside(fit).notes_to_show()]
        notes += [] if design is None else gap_to_design(fit.index(), design, catches)
        notes += [note for one in wanted for note in one.notes]
        notes += [note for part in parts for note in part.notes]
        given = [*rows.notes, *region.notes]  # warned of as they were found
        announce(note for note in notes + design_notes if note not in given)
    notes = ranked([*given, *notes, *design_notes])
    beside = None if design is None else beside_design(fit.index(), design)
    left_out = [*rows.left_out, *region.left_out, *fit.left_out, *(r for one in wanted for r in one.left_out)]
    models = pd.concat(
        [choice.table.assign(**{"class": "all"}), *(one.models for one in parts if len(one.models))]
    )
    tables = {one.kind: part.table for one, part in zip(wanted, parts, strict=True)}
    return AbundanceIndex(
        species=species,
        value=value,
        family=choice.trial.family,
        reasons=choice.reasons,
        fit=fit,
        assessment=series[series["index"] > 0].reset_index(drop=True).assign(converged=fit.converged),
        models=models[["class", *choice.table]].reset_index(drop=True),
        design=beside,
        retrospective=earlier,
        at_length=tables.get("length"),
        at_age=tables.get("age"),
        warnings=grave(notes),
        notes=notes,
        left_out=list(dict.fromkeys(left_out)),
        converged=all(one.converged for one in parts)
        and (earlier is None or bool(earlier["converged"].all())),
    )


def _checked(families: str | Sequence[str]) -> list[str]:
    names = [families] if isinstance(families, str) else list(families)
    for name in names or [""]:
        if name not in FAMILIES:
            raise InputError(
                f"{name!r} is not a family that an index is chosen from. {suggest(name, FAMILIES)}"
            )
    return [name for name in FAMILIES if name in names]


def _check_years(species: str, series: pd.DataFrame, earlier: pd.DataFrame | None) -> Iterator[Note]:
    if len(years := series["year"][series["index"] == 0]):
        yield warning(
            "index_of_zero",
            f"There is no catch in {listed(years, 12)}. A zero has no log SE, and may mean that the species "
            "was not recorded, so the table for an assessment leaves those years out.",
            "If it was not recorded, leave the years out with --years.",
            species,
        )
    if len(years := series["year"][~(series["index"] >= 0)]):
        problem = f"The bias correction failed in {listed(years, 12)}, so those years have no index."
        yield warning("bias_correction_failed", problem, "Try another family, or fewer knots.", species)
    if len(years := series["year"][(series["index"] > 0) & ~(series["log_se"] <= _UNCERTAIN)]):
        problem = f"The index is barely determined in {listed(years, 12)}: its log SE is over {_UNCERTAIN:g}."
        yield warning("index_barely_determined", problem, "Do not use those years without their SE.", species)
    if earlier is not None and len(years := earlier["last_year"][~earlier["converged"]].unique()):
        problem = f"The peels that end in {listed(years)} did not converge, and are not in Mohn's rho."
        yield warning("peels_not_converged", problem, "Ask for fewer peels, or more iterations.", species)
