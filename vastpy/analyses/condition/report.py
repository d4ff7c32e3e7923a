"""A study's report: the findings across species first, and then each species in turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from vastpy.analyses.condition import figures
from vastpy.analyses.condition.report_findings import add_evidence, add_findings, capitalised
from vastpy.analyses.condition.section import show
from vastpy.data.columns import LeftOut, source_name
from vastpy.model.inputs.checked import Inputs
from vastpy.notes import Note, grave
from vastpy.plots.fit_maps import mesh_figure
from vastpy.plots.maps import MapFrame
from vastpy.plots.page import Page

_CLOSE_IN_AIC = 2.0


class Species(Protocol):
    name: str
    selected: str | None
    errors: list[str]
    notes: list[Note]
    at_boundary: list[str]
    left_out: list[LeftOut]
    reference_length_mm: float | None
    index_definition: dict[str, dict[str, Any]]
    tables: dict[str, pd.DataFrame]
    evidence: list[pd.DataFrame]
    curves: pd.DataFrame | None
    section: Page | None


@dataclass(frozen=True, eq=False)
class Overview:
    title: str
    preface: Page | None
    species: Sequence[Species]
    tables: Mapping[str, pd.DataFrame]
    converged: bool
    notes: list[Note]
    left_out: list[LeftOut]
    hauls: pd.DataFrame
    inputs: Inputs  # of any model: they share the mesh and the grid
    value: str
    covariate: str | None
    tow_effects: bool


def study_report(study: Overview, frame: MapFrame, folder: Path) -> Page:
    page = Page(study.title, compact=True)
    add_findings(page, study.tables, grave(study.notes))
    _summary(page, study)
    if study.preface:
        page.extend(study.preface)
    _selection(page, study)
    if parts := [rows.assign(species=one.name) for one in study.species for rows in one.evidence]:
        add_evidence(page, pd.concat(parts, ignore_index=True), study.tables["checks"], folder)
    _separate(page, study.tables["joint_vs_separate"])
    _effects(page, study, folder)
    if len(table := study.tables["relative_condition"]):
        page.heading("Condition by year")
        caption = (
            "Abundance-weighted condition over its mean, with 95% intervals, in the years with both catches "
            "and weighed fish."
        )
        if not study.tow_effects:
            caption += (
                " If the fish of one tow are alike, these intervals and each species' own for condition are "
                "too narrow. Use --tow-effects before you compare years."
            )
        show(page, figures.relative_condition_figure(table), folder / "relative_condition.png", caption)
    for species in study.species:
        _species(page, species)
    _methods(page, study, frame, folder)
    return page


def _summary(page: Page, study: Overview) -> None:
    page.heading("Summary")
    fits = study.tables["parameters"].drop_duplicates(["species", "model"])
    if study.converged:
        page.paragraph(f"All {len(fits)} fits converged." if len(fits) > 1 else "The fit converged.")
    for species in study.species:
        for error in species.errors:
            page.warning(f"FAILED: {species.name}: {error}")
    for name, rows in fits[~fits["converged"].astype(bool)].groupby("species", sort=False):
        page.warning(
            f"NOT CONVERGED: {name}, model {', '.join(rows['model'])}. Such a fit is never selected."
        )
    notes = [*(str(note) for note in study.notes if note.severity == "note"), *map(str, study.left_out)]
    page.table(_estimates(study.species), "Each species' selected model, with 95% intervals.")
    notes += [
        f"The selected model of {species.name} has {', '.join(species.at_boundary)} at a boundary: see its "
        "notes."
        for species in study.species
        if species.at_boundary
    ]
    if slips := len(study.tables["impossible_fish"]):
        notes.append(f"Fish left out for an impossible weight: {slips:,}. impossible_fish.csv lists them.")
    if any(species.notes or species.left_out for species in study.species):
        notes.append("Each species' section opens with its notes and the rows that were left out.")
    page.items(notes)


def _estimates(studied: Sequence[Species]) -> pd.DataFrame:
    """One line of words and numbers for each species."""
    rows = []
    for species in studied:
        row = {"species": species.name, "model": species.selected or "(no result)"}
        for one in species.tables.get("correlations", pd.DataFrame()).itertuples():
            row[f"{one.term.replace('ot', 'o-t')} correlation"] = _with_ends(
                one.estimate, one.lower, one.upper, 2
            )
        for one in species.tables.get("covariate_effects", pd.DataFrame()).itertuples():
            unit = " (°C)" * (one.covariate == "bottom_temp")
            row[f"optimum for {one.response}{unit}"] = _optimum(one)
        rows.append(row)
    return pd.DataFrame(rows).fillna("–")


def _with_ends(estimate: float, lower: float, upper: float, decimals: int | None = None) -> str:
    if decimals is None:
        half = (upper - lower) / 2
        decimals = int(np.clip(1 - np.floor(np.log10(half)), 0, 12)) if 0 < half < np.inf else 3
    text = f"{estimate:.{decimals}f}" + f" ({lower:.{decimals}f} to {upper:.{decimals}f})" * bool(
        lower <= upper
    )
    return text.replace("-", "−") if np.isfinite(estimate) else "–"


def _optimum(row: Any) -> str:
    if np.isnan(row.optimum):
        return "no peak"
    return _with_ends(row.optimum, row.optimum_lower, row.optimum_upper) + ", outside the data" * bool(
        row.outside_data
    )


def _selection(page: Page, study: Overview) -> None:
    table = study.tables["aic"]
    if not study.covariate or table.empty:
        return
    page.heading("Model selection")
    words = [
        f"{row.delta_aic:,.1f}" if row.converged else "failed" if np.isnan(row.nll) else "not converged"
        for row in table.itertuples()
    ]
    wide = table.assign(text=words).pivot(index="species", columns="model", values="text")
    wide = wide.loc[list(dict.fromkeys(table["species"])), ["none", "density", "condition", "both"]]
    page.table(
        wide, f"ΔAIC. The models are named for where {study.covariate} acts; the one at 0 is selected."
    )
    close = table[(table["delta_aic"] > 0) & (table["delta_aic"] < _CLOSE_IN_AIC)]
    page.items(
        f"For {row.species}, the model {row.model!r} is within {_CLOSE_IN_AIC:g} of the best: "
        "the data barely tell them apart."
        for row in close.itertuples()
    )


def _separate(page: Page, table: pd.DataFrame) -> None:
    if len(table):
        page.table(
            table.assign(p_value=table["p_value"].map(figures.p_text)),
            "Joint against separate fits. A positive delta_aic favours the joint fit, p_value is the "
            "likelihood-ratio test of no correlation, and map_correlation compares their maps of ω for "
            "condition.",
        )


def _effects(page: Page, study: Overview, folder: Path) -> None:
    effects = study.tables["covariate_effects"]
    if effects.empty:
        return
    page.heading(f"Effects of {study.covariate}")
    for response in ("density", "condition"):
        curves = {
            species.name: rows
            for species in study.species
            if species.curves is not None
            and len(rows := species.curves[species.curves["response"] == response])
        }
        if curves:
            caption = (
                f"The effect on {response}, against that at the mean {study.covariate}, with 95% intervals, "
                "where the selected model has one. A dashed line marks a peak within the data."
            )
            show(
                page,
                figures.curve_figure(curves, effects, response),
                folder / f"effect_on_{response}.png",
                caption,
            )
    rows = [
        (
            row.species,
            row.response,
            _with_ends(row.linear, row.linear_lower, row.linear_upper),
            figures.p_text(row.linear_p),
            _with_ends(row.quadratic, row.quadratic_lower, row.quadratic_upper),
            figures.p_text(row.quadratic_p),
            _optimum(row),
        )
        for row in effects.itertuples()
    ]
    page.table(
        pd.DataFrame(rows, columns=["species", "response", "linear", "p", "quadratic", "p", "optimum"]),
        "Effects on the log scale and their 95% intervals, with each term scaled to a standard deviation of "
        "1. The optimum is in the covariate's own units, and means little unless the quadratic effect is "
        "clear.",
    )


def _species(page: Page, species: Species) -> None:
    page.heading(capitalised(species.name))
    if species.selected:
        page.paragraph(
            f"The selected model is {species.selected!r}. Condition is the weight of a fish of "
            f"{species.reference_length_mm:g} mm."
        )
        for one in species.index_definition.values():
            page.paragraph(one["statement"])
    elif "aic" in species.tables:
        page.warning("No model converged, so there are no results.")
    page.notes(species.notes)
    page.items(species.left_out)
    if species.section:
        page.extend(species.section)


def _methods(page: Page, study: Overview, frame: MapFrame, folder: Path) -> None:
    inputs, years = study.inputs, study.hauls["year"]
    assert inputs.cells is not None and inputs.mesh is not None
    page.heading("Data and methods")
    page.items(
        [
            f"Tows: {len(years):,} from {years.min()} to {years.max()}, in {source_name(study.hauls)}.",
            f"Grid: {len(inputs.cells.xy):,} cells, {inputs.cells.area.sum():,.0f} km² in all, from "
            f"{source_name(inputs.cells.table)}.",
            f"Projection: {inputs.places.crs}",
        ]
    )
    tows = " The fish of a tow share a random effect."
    covariate = (
        f" Where {study.covariate} acts, it has a linear and a quadratic effect. Unless the grid has its own "
        "values, they are interpolated to the cells from each year's tows, and their error is not in the "
        "intervals."
    )
    page.paragraph(
        "The model is that of Grüss et al. (2020, Marine Ecology Progress Series 635). Catches follow a "
        "Poisson-link delta-lognormal distribution, and weights a lognormal one that is a power of length. "
        "Log density and log condition each have an effect of each year, a spatial field ω and a "
        "spatio-temporal field "
        "ε, and each pair of fields is correlated."
        + tows * study.tow_effects
        + covariate * bool(study.covariate)
    )
    show(
        page,
        mesh_figure(inputs, frame),
        folder / "mesh.png",
        "The mesh that every model shares, and the tows.",
    )
    page.paragraph(
        "The folder of this report has the tables as CSV files, each fit in fits/ or checks/, the "
        "selected models' grids in grids/, and these figures in figures/, with maps of the predictions and "
        "their CV for every year."
    )
