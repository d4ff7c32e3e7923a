"""The whole job: from a survey to a chosen model, its index, and the checks on it."""

import warnings
from collections.abc import Sequence

import pandas as pd

from vastpy import progress
from vastpy.analyses.condition.region import study_region
from vastpy.analyses.design_index.index import DesignIndex, design_index
from vastpy.analyses.index import classes as by
from vastpy.analyses.index.by_class import class_indices
from vastpy.analyses.index.choice import choose
from vastpy.analyses.index.models import FAMILIES, FEWEST_CATCHES, Catches
from vastpy.analyses.index.result import AbundanceIndex
from vastpy.analyses.index.retrospective import last_years, peeled
from vastpy.analyses.index.series import beside_design, furthest_strata, yearly
from vastpy.data.survey.joined import Survey
from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError, VastpyWarning, listed, suggest, warn
from vastpy.fitting.driver import Fitting
from vastpy.model.spec import Mesh
from vastpy.notes import each_warning_once
from vastpy.output import PathLike
from vastpy.results.fit import inside

__all__ = ["AbundanceIndex", "abundance_index"]

_MOST_KNOTS, _FEWEST_KNOTS, _TOWS_PER_KNOT = 100, 10, 3
_USUAL_RATIO = (0.85, 1.15)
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
    wanted = [] if lengths is None else [by.by_length(survey, catches, lengths)]
    wanted += [] if ages is None else [by.by_age(survey, catches, ages, plus_group)]
    design, design_notes = _design_based(survey, catches)

    with each_warning_once():
        choice = choose(catches, families, fitting)
        fit = choice.fit
        inside(fit).expect_results(grid=True)
        with warnings.catch_warnings(action="ignore", category=VastpyWarning):  # given for the whole already
            parts = [class_indices(catches, one, families, choice.trial.family, fitting) for one in wanted]
            earlier = peeled(catches, choice, peels, fitting) if peels else None
    series = yearly(fit.index())
    beside = None if design is None else beside_design(fit.index(), design)
    doubts = [*choice.doubts, *_doubts(series, earlier)]
    doubts += [] if design is None else _gap_to_design(fit.index(), design)
    doubts += [one.text for one in inside(fit).review.findings if one.misleads]
    doubts += [
        doubt for one, part in zip(wanted, parts, strict=True) for doubt in (*one.doubts, *part.doubts)
    ]
    doubts = list(dict.fromkeys(doubts))
    for doubt in doubts:
        warn(doubt)
    notes = [*rows.notes, *region.notes, *inside(fit).notes_to_show(), *design_notes]
    notes += [note for one in wanted for note in one.notes]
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
        warnings=[*survey.doubts, *doubts],
        notes=[note for note in dict.fromkeys(notes) if note not in (*survey.doubts, *doubts)],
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


def _design_based(survey: Survey, catches: Catches) -> tuple[DesignIndex | None, list[str]]:
    """It is only a check, so strata that do not match between the hauls and the grid stop nothing."""
    try:
        design = design_index(survey, catches.region.grid, catches.name, value=catches.value)
    except InputError as error:
        return None, [f"There is no design-based index to compare with. {error}"]
    known = survey.catches(catches.name, catches.value).notes
    return design, [f"Design-based index: {note}" for note in design.notes if note not in known]


def _doubts(series: pd.DataFrame, earlier: pd.DataFrame | None) -> list[str]:
    doubts = []
    if len(years := series["year"][series["index"] == 0]):
        doubts.append(
            f"There is no catch in {listed(years, 12)}. A zero has no log SE, and may mean that the species "
            "was not recorded, so the table for an assessment leaves those years out."
        )
    if len(years := series["year"][~(series["index"] >= 0)]):
        doubts.append(f"The bias correction failed in {listed(years, 12)}, so those years have no index.")
    if len(years := series["year"][(series["index"] > 0) & ~(series["log_se"] <= _UNCERTAIN)]):
        doubts.append(
            f"The index is barely determined in {listed(years, 12)}: its log SE is over {_UNCERTAIN:g}."
        )
    if earlier is not None and len(years := earlier["last_year"][~earlier["converged"]].unique()):
        doubts.append(f"The peels that end in {listed(years)} did not converge, and are not in Mohn's rho.")
    return doubts


def _gap_to_design(index: pd.DataFrame, design: DesignIndex) -> list[str]:
    ratios = beside_design(index, design)["ratio"].dropna()
    if ratios.empty or _USUAL_RATIO[0] <= (ratio := ratios.median()) <= _USUAL_RATIO[1]:
        return []
    strata = furthest_strata(index, design, above=ratio > 1)
    where = f", and the gap is widest in the strata {listed(strata)}" * bool(strata)
    return [
        f"The index is {ratio:.2f} times the design-based one in the median year{where}. If the fitted "
        "catches match the observed ones, the two differ in how they carry the tows to the region. The model "
        "knows only place: if density follows depth or habitat, add that in a model file for vastpy fit."
    ]
