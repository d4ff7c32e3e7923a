"""One species' results: its models ranked, and everything that follows from the selected one."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vastpy.analyses.condition import evidence
from vastpy.analyses.condition.design import MODELS, ConditionModels, Settings
from vastpy.analyses.condition.effects import covariate_curves, covariate_effects, relative_condition
from vastpy.analyses.design_index.check import design_based, is_unstratified
from vastpy.data.columns import LeftOut
from vastpy.data.survey.joined import Survey
from vastpy.errors import VastpyError, VastpyWarning, listed
from vastpy.netcdf import Arrays, write_netcdf
from vastpy.notes import Note, announce, failure, ranked, warn, within
from vastpy.output import safe_name
from vastpy.plots.fit_maps import of_response
from vastpy.plots.page import Page
from vastpy.results.figures.mapped import without_vanished
from vastpy.results.fit import Fit, inside
from vastpy.results.intervals import ENDS

_SCALES_DIFFER = 1.25
# The study's tables, each written as NAME.csv, with their columns after `species`.
TABLES = {
    "aic": "model nll n_fixed aic delta_aic converged",
    "correlations": "term estimate se p_value lower upper lrt_p_value",
    "findings": "term verdict estimate lower upper sentence",
    "checks": "check term estimate lower upper delta_aic seed vertices converged",
    "covariate_checks": "check term p_value estimate lower upper delta_aic seed vertices converged",
    "lags": "term estimate se lower upper delta_aic",
    "lag_checks": "check term estimate lower upper delta_aic seed vertices converged",
    "covariate_effects": "model covariate response linear linear_se linear_p quadratic quadratic_se "
    "quadratic_p optimum optimum_se outside_data lowest highest converged "
    "linear_lower linear_upper quadratic_lower quadratic_upper optimum_lower optimum_upper",
    "parameters": "model name estimate se converged lower upper",
    "index": "model response time stratum estimate se corrected converged lower upper",
    "relative_condition": "model time estimate se converged lower upper",
    "distribution": "model response time quantity estimate se corrected converged lower upper",
    "design_index": "time stratum estimate se tows area_km2 lower upper",
    "joint_vs_separate": "model aic_joint aic_separate delta_aic p_value map_correlation converged",
    "impossible_fish": "row haul year length_mm weight_g usual_weight_g",
}


@dataclass
class SpeciesResult:
    """Small enough to keep for every species: it holds no fit and no grid."""

    name: str
    selected: str | None = None
    errors: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    at_boundary: list[str] = field(default_factory=list)  # in the selected model
    left_out: list[LeftOut] = field(default_factory=list)
    reference_length_mm: float | None = None
    index_definition: dict[str, dict[str, Any]] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    evidence: list[pd.DataFrame] = field(default_factory=list)  # from each fit
    curves: pd.DataFrame | None = None
    section: Page | None = None

    def add(self, name: str, table: pd.DataFrame, **constants: Any) -> None:
        table = table.assign(species=self.name, **constants)[["species", *TABLES[name].split()]]
        self.tables[name] = pd.concat([self.tables[name], table]) if name in self.tables else table

    def fail(self, what: str, error: Exception) -> None:
        self.errors.append(f"{what}: {cause_of(error)}")
        remedy = "Mend the cause and run the study again, or leave the species out with --species."
        note = failure("species_failed", f"{self.name}: {self.errors[-1]}", remedy, self.name)
        self.notes.append(note)
        announce([note])


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, VastpyError) else f"{type(error).__name__}: {error}"


def describe_selected(
    result: SpeciesResult, fit: Fit, models: ConditionModels, survey: Survey, settings: Settings, folder: Path
) -> Arrays:
    """Add the selected fit's tables to `result`, write its grid, and return that as maps show it."""
    model, covariate = str(result.selected), models.covariate
    inside(fit).expect_results(grid=True)
    notes = [
        note for note in ranked(inside(fit).notes_to_show()) if note not in (*settings.notes, *result.notes)
    ]
    result.notes += [note for note in notes if note.severity == "note"]
    # A fit calls its responses density and condition, so its warnings need the species' name.
    announce(within(result.name, note) for note in notes)
    result.at_boundary, result.index_definition = fit.at_boundary, fit.index_definition()
    # The study's own column means nothing to its reader.
    condition = result.index_definition["condition"]
    condition["statement"] += f" log_length is 0 for a fish of {models.reference_length_mm:g} mm."
    own = evidence.of_selected(fit, covariate, tested=True)
    result.evidence.append(own.assign(check=evidence.BASE, converged=True))
    profiled = own.set_index("term")[[*ENDS, "p_value"]].rename(columns={"p_value": "lrt_p_value"})
    result.add("correlations", fit.correlations().drop(columns=ENDS).join(profiled, on="term"))
    if covariate and MODELS[model]:
        result.add("covariate_effects", covariate_effects(fit, covariate), model=model, covariate=covariate)
        result.curves = covariate_curves(fit, covariate)
    result.add("index", fit.index(), model=model)
    whole = fit.index().query("stratum == 'all' and estimate > 0")
    if len(years := whole["time"][whole["se"].isna()].unique()):
        warn(
            "index_without_error",
            f"{result.name}: the indices of {listed(years)} have no standard error, because they depend on a "
            "parameter that the data do not determine.",
            "The fit's notes name it.",
            result.name,
        )
    result.add("distribution", fit.distribution(), model=model)
    result.add("relative_condition", relative_condition(fit), model=model)
    _add_design_index(result, survey, settings)
    grid = (
        inside(fit)
        .grid()
        .with_attributes(species=result.name, model=model, reference_length_mm=models.reference_length_mm)
    )
    write_netcdf(grid, folder / "grids" / f"{safe_name(result.name)}.nc")
    return without_vanished(grid, fit)


def _add_design_index(result: SpeciesResult, survey: Survey, settings: Settings) -> None:
    with warnings.catch_warnings(action="ignore", category=VastpyWarning):  # given before the fits
        of_the_rows = survey.catches(result.name, settings.value).notes
    design, notes = design_based(survey, settings.region.grid, result.name, settings.value, of_the_rows)
    result.notes += notes
    announce(notes)
    if design is None:
        return
    # It would take a year whose catches were not recorded for a year of zeros.
    index = result.tables["index"].query("response == 'density'")
    modelled = index["time"][index["estimate"].notna()]
    totals = design.total.set_index("time")["estimate"]
    unrecorded = totals.index[(totals == 0) & ~totals.index.isin(modelled)]
    result.add("design_index", design.index[~design.index["time"].isin(unrecorded)])
    ratio = index[index["stratum"] == "all"].set_index("time")["corrected"] / totals[totals > 0]
    if abs(np.log(ratio.median() if ratio.notna().any() else 1)) > np.log(_SCALES_DIFFER):
        problem = (
            f"{result.name}: the model's abundance index is typically {ratio.median():.2f} times the "
            "design-based one. A lognormal overstates dense catches if sparse ones scatter more."
        )
        if is_unstratified(design):
            problem += " But with no strata, the design-based one is biased too if tows are spread unevenly."
        warn(
            "gap_to_design", problem, "Use this index as a trend, and vastpy index for a total.", result.name
        )


def compare_with_separate(result: SpeciesResult, joint: Fit, grid: Arrays, separate: Fit) -> np.ndarray:
    """Add the likelihood-ratio test of no correlation, and return ω of condition from the two fits."""
    from scipy.special import chdtrc

    grids = grid, without_vanished(inside(separate).grid(), separate)
    maps = np.stack([of_response(one, "condition")["spatial"] for one in grids])
    statistic = max(2 * (separate.nll - joint.nll), 0.0)
    row = {
        "aic_joint": joint.aic,
        "aic_separate": separate.aic,
        "delta_aic": separate.aic - joint.aic if separate.converged else np.nan,
        "p_value": chdtrc(joint.n_fixed - separate.n_fixed, statistic) if separate.converged else np.nan,
        "map_correlation": np.corrcoef(maps)[0, 1] if np.ptp(maps, axis=1).min() > 1e-6 else np.nan,
        "converged": separate.converged,
    }
    result.add("joint_vs_separate", pd.DataFrame([row]), model=result.selected)
    return maps
