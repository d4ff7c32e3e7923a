"""One species' part of a study's report, and its figure files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vastpy.analyses.condition.figures import check_figure, covariate_label, index_figure
from vastpy.netcdf import Arrays
from vastpy.plots import fit_maps
from vastpy.plots.atlas import atlas
from vastpy.plots.maps import MapFrame, field_maps
from vastpy.plots.page import Page
from vastpy.plots.style import save_figure
from vastpy.results.figures.charted import distribution_figure
from vastpy.results.fit import Fit, inside
from vastpy.results.report.page import DISTRIBUTION, parameter_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Selected:
    """A species' selected fit, and what was computed from it."""

    species: str
    fit: Fit
    grid: Arrays
    tables: Mapping[str, pd.DataFrame]
    reference_length_mm: float
    covariate: str | None
    yearly_covariate: pd.Series | None  # its mean over each year's tows
    joint_and_separate: np.ndarray | None  # ω of condition from each fit


def show(page: Page, figure: "Figure", path: Path, caption: str) -> None:
    save_figure(figure, path)
    page.figure(figure, caption)


def species_section(selected: Selected, frame: MapFrame, folder: Path) -> Page:
    page, fit, tables = Page(selected.species, compact=True), selected.fit, selected.tables
    density, condition = inside(fit).inputs.responses
    page.heading("Indices", level=2)
    figure = index_figure(
        tables["index"], tables.get("design_index"), density.value, selected.reference_length_mm
    )
    caption = "Bias-corrected indices over the whole grid, with 95% intervals."
    if "design_index" in tables:
        caption += " The design-based index is the stratified mean of the tows, and uses no model."
    show(page, figure, folder / "index.png", caption)
    show(page, distribution_figure(tables["distribution"], "year"), folder / "distribution.png", DISTRIBUTION)

    residuals = fit.residuals()
    units = {
        "density": "fish per km²" if density.value == "count" else "kg per km²",
        "condition": f"g at {selected.reference_length_mm:g} mm",
    }
    for name, unit in units.items():
        page.heading(f"Maps of {name}", level=2)
        _maps(page, selected, frame, folder, residuals, name, unit)
    if selected.joint_and_separate is not None:
        page.heading("Joint and separate fits", level=2)
        apart = "separate" if tables["joint_vs_separate"]["converged"].all() else "separate (NOT CONVERGED)"
        figure = field_maps(
            frame, selected.joint_and_separate, ["joint", apart], label="ω of log condition", diverging=True
        )
        caption = "Spatial variation in condition, with and without a correlation with density."
        show(page, figure, folder / "joint_and_separate.png", caption)

    page.heading("Checks and estimates", level=2)
    log_length = condition.table["log_length"].to_numpy()[np.argsort(condition.position)]
    lengths = selected.reference_length_mm * np.exp(log_length)
    caption = (
        "Under a true model the randomised quantile residuals follow the lines, and their means by length "
        "(orange) stay near zero. The ellipse is where a field's correlation with the centre falls to 0.14."
    )
    show(
        page,
        check_figure(residuals, lengths, fit.parameters["estimate"].to_dict()),
        folder / "checks.png",
        caption,
    )
    page.table(
        parameter_table(fit)[0], "The selected model. parameters.csv has every parameter of every model."
    )
    return page


def _maps(
    page: Page,
    selected: Selected,
    frame: MapFrame,
    folder: Path,
    residuals: pd.DataFrame,
    name: str,
    unit: str,
) -> None:
    times = fit_maps.predicted_times(selected.grid, name)
    titles = _contrasting_years(times, selected.yearly_covariate, selected.covariate)
    sets = fit_maps.response_maps(selected.grid, residuals, name, titles, unit=unit)
    caption = (
        f"The lasting spatial variation ω in log {name}, and the residuals pooled in squares. Then predicted "
        f"{name}, its coefficient of variation, and the spatio-temporal variation ε, in chosen years"
    )
    if selected.covariate and len(times) > 1:
        caption += (
            f": among them those with the lowest and highest mean {covariate_label(selected.covariate)}"
        )
    show(page, atlas(frame, sets), folder / f"{name}_maps.png", f"{caption}. {fit_maps.LATTICE}")
    if len(times) <= len(titles):
        return
    yearly, years = fit_maps.of_response(selected.grid, name, times.tolist()), times.tolist()
    figure = field_maps(frame, yearly["spatiotemporal"], years, label=f"ε of log {name}", diverging=True)
    show(
        page,
        figure,
        folder / f"{name}_epsilon.png",
        f"Spatio-temporal variation ε in log {name}, every year."
        + ("" if yearly["spatiotemporal"].any() else " There is none: its standard deviation is at zero."),
    )
    prediction = yearly["prediction"]
    figure = field_maps(
        frame, prediction, years, label=f"{name} ({unit})", log=fit_maps.is_skewed(prediction)
    )
    save_figure(figure, folder / f"{name}_predicted.png")
    error = fit_maps.relative_error(prediction, yearly["prediction_se"])
    save_figure(field_maps(frame, error, years, label=f"CV of {name} (%)"), folder / f"{name}_cv.png")


def _contrasting_years(times: np.ndarray, means: pd.Series | None, covariate: str | None) -> dict[int, str]:
    """The years of the lowest and highest covariate, and then others spread over the series."""
    titles: dict[int, str] = {}
    if means is not None and len(known := means.reindex(times).dropna()) > 1:
        low, high = ("coldest", "warmest") if covariate == "bottom_temp" else ("lowest", "highest")
        titles = {
            int(time): f"{time} ({word})" for time, word in ((known.idxmin(), low), (known.idxmax(), high))
        }
    if not titles:
        return {time: str(time) for time in fit_maps.spread(times)}
    while len(titles) < min(fit_maps.YEARS_SHOWN, len(times)):
        farthest = int(times[np.abs(times[:, None] - list(titles)).min(axis=1).argmax()])
        titles[farthest] = str(farthest)
    return dict(sorted(titles.items()))
