"""The condition–density models of Grüss et al. (2020), built from a survey."""

import logging
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from vastpy.analyses.condition.region import Region, study_region
from vastpy.analyses.condition.rows import study_rows
from vastpy.data import columns
from vastpy.data.survey.joined import Survey
from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError
from vastpy.model.spec import Fields, Grid, Mesh, Model, Response
from vastpy.notes import Note, ranked, warn
from vastpy.output import PathLike

__all__ = ["ConditionModels", "condition_models"]

# Each model's name, and the responses on which the covariate acts in it.
MODELS = {"none": (), "density": ("density",), "condition": ("condition",), "both": ("density", "condition")}
MAX_WEIGHT_RATIO = 3.0
_FEWEST_TOWS, _FEWEST_PAIRS = 5, 3
_USUAL_COVARIATE = "bottom_temp"


@dataclass(frozen=True, eq=False, repr=False)
class ConditionModels(Mapping[str, Model]):
    """One species' models by name, all with the same rows, and what was done to get those rows.

    Attributes:
        species: The survey's name for the species.
        covariate: The column of the hauls that the models use, if any.
        reference_length_mm: Condition is the weight in g of a fish of this length.
        notes: What else to know of the data.
        left_out: The rows that were not used, with the reasons.
        impossible_fish: The fish that were left out for their weight.
    """

    species: str
    covariate: str | None
    reference_length_mm: float
    notes: list[Note]
    left_out: list[columns.LeftOut]
    impossible_fish: pd.DataFrame
    _models: dict[str, Model] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Model:
        return self._models[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        return f"<ConditionModels of {self.species}: {', '.join(self)}>"


@dataclass(frozen=True, eq=False)
class Settings:
    """What every species of a study shares."""

    region: Region
    value: str
    covariate: str | None
    reference_length_mm: float | None
    max_weight_ratio: float
    notes: list[Note]
    tow_effects: bool = False


def condition_models(
    survey: Survey,
    species: str,
    *,
    grid: TableSource | None = None,
    covariate: str | Literal[False] | None = None,
    value: str | None = None,
    knots: int | None = None,
    mesh: Mesh | PathLike | None = None,
    crs: str | None = None,
    reference_length_mm: float | None = None,
    max_weight_ratio: float = MAX_WEIGHT_RATIO,
    tow_effects: bool = False,
) -> ConditionModels:
    """The models `none`, `density`, `condition` and `both`, named for where the covariate acts.

    With no covariate there is only `none`.

    Args:
        survey: The hauls, catches and fish, as `read_survey` gives them.
        species: The species' name.
        grid: The region: a table, a GeoJSON file or a shapefile. By default, the footprint of the tows.
        covariate: A column of the hauls, or False for none. By default, bottom_temp if it is there.
        value: "count" or "weight_kg". By default, counts if there are any.
        knots: The mesh's knots. By default those of `mesh`, or 50.
        mesh: A `Mesh`, or the path of a mesh recipe.
        crs: The projection. By default, an equal-area one centred on the tows.
        reference_length_mm: Condition is the weight at this length. By default, each species' median,
            rounded.
        max_weight_ratio: Fish more than this many times too heavy or too light are left out and listed.
        tow_effects: Give the fish of each tow a shared random effect in all four models.
    """
    settings = study_settings(
        survey, grid, covariate, value, knots, mesh, crs, reference_length_mm, max_weight_ratio
    )
    models = species_models(survey, survey.find_species(species), replace(settings, tow_effects=tow_effects))
    return replace(
        models,
        notes=ranked(settings.notes + models.notes),
        left_out=settings.region.left_out + models.left_out,
    )


def study_settings(
    survey: Survey,
    grid: TableSource | None,
    covariate: str | Literal[False] | None,
    value: str | None,
    knots: int | None,
    mesh: Mesh | PathLike | None,
    crs: str | None,
    reference_length_mm: float | None,
    max_weight_ratio: float,
) -> Settings:
    if not isinstance(survey, Survey):
        raise InputError(
            "This takes a survey. Make one with vastpy.read_survey, read_stacked or read_datras."
        )
    if not (isinstance(max_weight_ratio, numbers.Real) and max_weight_ratio > 1):
        raise InputError(
            f"max_weight_ratio must be above 1, or inf to keep all fish, not {max_weight_ratio!r}."
        )
    length = reference_length_mm
    if length is not None and not (isinstance(length, numbers.Real) and 0 < length < np.inf):
        raise InputError(f"The reference length must be a length in mm, not {length!r}.")
    value = survey.density_value if value is None else value
    if value not in ("count", "weight_kg"):
        raise InputError(f"value must be 'count' or 'weight_kg', not {value!r}.")
    name, notes = _covariate(survey.hauls, covariate)
    notes += survey.notes
    if quarters := _quarters(survey.hauls):
        problem = (
            f"Each quarter has its own level of density and of condition. The results are for quarter "
            f"{quarters[0]}, and the maps are shared by all."
        )
        notes.append(Note("level_by_quarter", problem, subject="Quarter"))
    for note in (note for note in notes if note.severity == "note"):
        logging.getLogger("vastpy").info("%s", note)
    if value == "weight_kg":
        problem = (
            "Density is biomass here, not numbers. Heavier fish make more biomass, so density and condition "
            "are correlated by construction, and the correlations are biased upwards."
        )
        notes.insert(0, warn("density_is_biomass", problem, "Use counts if you have them.", value))
    region = study_region(survey, grid, knots, mesh, crs)
    if name and columns.has_column(region.grid, name):
        yearly = columns.has_column(region.grid, "year")
        problem = f"The cells' {name} is the grid's own{'' if yearly else ', the same in every year'}."
        notes.append(Note("covariate_from_grid", problem, subject=name))
    return Settings(region, value, name, length, float(max_weight_ratio), ranked(notes + region.notes))


def _covariate(hauls: pd.DataFrame, given: object) -> tuple[str | None, list[Note]]:
    if given is False:
        return None, [Note("no_covariate", "No covariate was asked for, so only the model 'none' is fitted.")]
    if given is None:
        if not columns.has_column(hauls, _USUAL_COVARIATE) or hauls[_USUAL_COVARIATE].isna().all():
            problem = f"The hauls have no {_USUAL_COVARIATE}, so only the model 'none' is fitted."
            return None, [Note("no_covariate", problem, "Name another column with --covariate.")]
        # In DATRAS only some countries record it, so those hauls are a part of the sea and not a sample.
        if "HaulVal" in hauls and (known := hauls[_USUAL_COVARIATE].notna()).mean() < 0.5:
            problem = (
                f"Only {known.sum():,} of {len(known):,} hauls have a {_USUAL_COVARIATE}, so only the model "
                "'none' is fitted, to all of them."
            )
            remedy = f"To use just those, give --covariate {_USUAL_COVARIATE}."
            return None, [Note("no_covariate", problem, remedy, _USUAL_COVARIATE)]
        given = _USUAL_COVARIATE
    if not isinstance(given, str):
        raise InputError(f"covariate must be one column's name, or False for none, not {given!r}.")
    name = columns.find_column(hauls, given)
    if name.casefold() in (
        "year",
        "haul",
        "area_km2",
        "count",
        "weight_kg",
        "length_mm",
        "weight_g",
        "log_length",
    ):
        raise InputError(f"{name!r} has another part in the model, so it cannot be the covariate. Rename it.")
    if "`" in name:
        raise InputError(
            f"The covariate's name {name!r} has a backtick, which a formula cannot hold. Rename it."
        )
    values = columns.numbers(hauls, name)
    if len(np.unique(values[~np.isnan(values)])) < 3:
        raise InputError(
            f"{columns.source_name(hauls)}, column {name!r}: a curve needs at least three different values. "
            "Choose another --covariate, or --no-covariate."
        )
    return name, []


def _quarters(table: pd.DataFrame) -> list[int]:
    """The quarters of a DATRAS survey that has several. Fish are fewer and leaner in some than in others."""
    several = {"Quarter", "HaulVal"} <= set(table.columns) and table.groupby("year")[
        "Quarter"
    ].nunique().max() > 1
    return sorted(table["Quarter"].unique()) if several else []


def species_models(survey: Survey, species: str, settings: Settings) -> ConditionModels:
    covariate, region = settings.covariate, settings.region
    rows = study_rows(survey, species, settings.value, covariate, settings.max_weight_ratio)
    lengths = rows.fish["length_mm"]
    reference = float(settings.reference_length_mm or f"{lengths.median():.2g}")
    notes = list(rows.notes)
    if not lengths.min() <= reference <= lengths.max() and settings.reference_length_mm:
        problem = (
            f"The reference length of {reference:g} mm is outside the {lengths.min():g} to {lengths.max():g} "
            f"mm of the weighed {species}, so its weight is extrapolated."
        )
        notes.append(warn("reference_length_outside", problem, "Check that it is in mm.", species))
    fish = rows.fish.assign(log_length=np.log(lengths / reference))
    quoted = covariate if str(covariate).isidentifier() else f"`{covariate}`"

    if (quarters := _quarters(survey.hauls)) and quarters[0] not in set(fish["Quarter"]):
        problem = (
            f"No {species} was weighed in quarter {quarters[0]}: condition is for {fish['Quarter'].min()}."
        )
        notes.append(Note("condition_of_other_quarter", problem, subject=species))

    def model(affected: tuple[str, ...]) -> Model:
        density, condition = (
            "0 + C(year)" + (f" + {quoted} + I({quoted} ** 2)" if name in affected else "")
            for name in ("density", "condition")
        )
        responses = {
            "density": Response(
                data=rows.tows,
                value=settings.value,
                effort="area_km2",
                family="delta_lognormal",
                link="poisson",
                formula=density,
                formula2="1",
                catchability="C(Quarter)" if _quarters(rows.tows) else None,
            ),
            "condition": Response(
                data=fish,
                value="weight_g",
                family="lognormal",
                formula=condition,
                catchability="log_length" + " + C(Quarter)" * bool(_quarters(fish)),
                weighted_by="density",
            ),
        }
        return Model(
            responses=responses,
            time="year",
            lon="lon",
            lat="lat",
            crs=region.crs,
            mesh=region.mesh,
            grid=Grid(data=region.grid, covariates=survey.hauls if affected else None),
            fields=Fields(spatial=2, spatiotemporal=2),
        )

    models = {name: model(affected) for name, affected in MODELS.items() if covariate or not affected}
    if settings.tow_effects:
        if reason := no_tow_effect(models["none"]):
            raise InputError(f"{species} cannot have a tow effect: {reason}. Leave out --tow-effects.")
        models = {name: with_tow_effect(one) for name, one in models.items()}
    return ConditionModels(
        species, covariate, reference, ranked(notes), rows.left_out, rows.impossible, models
    )


def uncorrelated(model: Model) -> Model:
    """The same model with no link between density and condition but the range and the anisotropy."""
    return replace(model, fields=Fields(spatial="independent", spatiotemporal="independent"))


def with_tow_effect(model: Model) -> Model:
    """The same model, in which the fish of a tow share a departure from the condition of their place."""
    condition = replace(model.responses["condition"], random_intercepts="haul")
    return replace(model, responses={**model.responses, "condition": condition})


def no_tow_effect(model: Model) -> str | None:
    """Why a tow's effect could not be told from a fish's own, if it could not."""
    several = int((_rows_of(model, "condition")["haul"].value_counts() > 1).sum())
    return f"only {several} tows have more than one weighed fish" if several < _FEWEST_TOWS else None


def with_lags(model: Model) -> Model:
    """The same model, in which each year's ε follows from the last year's ε of both responses."""
    paths = [
        f"{source} -> {target}, 1, {source}_to_{target}"
        for source in model.responses
        for target in model.responses
    ]
    return replace(
        model, fields=Fields(spatial=2, spatiotemporal=[*paths, "density <-> condition, 0, same_year"])
    )


def no_lags(model: Model) -> str | None:
    """Why the data say too little of one year's effect on the next, if they do."""
    tows, fish = (_rows_of(model, name)["year"].unique() for name in ("density", "condition"))
    pairs = min(np.isin(tows + 1, fish).sum(), np.isin(fish + 1, tows).sum())
    if pairs >= _FEWEST_PAIRS:
        return None
    return f"it takes {_FEWEST_PAIRS} pairs of successive years with catches and weighed fish, not {pairs}"


def _rows_of(model: Model, response: str) -> pd.DataFrame:
    table = model.responses[response].data
    assert isinstance(table, pd.DataFrame)
    return table
