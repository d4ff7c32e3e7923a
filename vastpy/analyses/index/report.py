"""The report of an abundance index: the choice and its checks, and then the chosen fit's own report."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vastpy.analyses.index.models import UNITS
from vastpy.analyses.index.scale import TOLERANCE
from vastpy.analyses.index.tables import IndexTables
from vastpy.plots import charts
from vastpy.plots.page import Page
from vastpy.plots.style import COLOURS
from vastpy.results.report.page import fit_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GROUPS_OF_TOWS = 10


def index_report(result: IndexTables, findings: list[str], results: Mapping[str, Any], figures: Path) -> Page:
    """`results` holds the chosen fit's tables and grid, by name."""
    unit = UNITS[result.value]
    page = Page(f"Abundance index of {result.species}", figures=figures)
    page.heading("What was chosen, and why")
    page.notes(result.warnings)
    page.items(findings)
    page.table(
        _shown(result.models[result.models["class"] == "all"].drop(columns=["class", "nll"])),
        "Fitted over observed is the bias-corrected fitted catch at the tows over the observed one. A family "
        f"is set aside if that is off by over {TOLERANCE:.0%}, and by more than the catches' noise explains.",
    )
    page.heading("The index")
    caption = "The bias-corrected index with 95% intervals."
    if result.design is not None:
        caption += (
            " In orange, the stratified mean with its own; it is hollow where some strata had no tow. The "
            "ratio is over the strata that had tows. The model is never rescaled to it."
        )
    page.figure(_index_figure(result.assessment, result.design, unit), caption, name="index_and_design")
    page.table(result.assessment.drop(columns="converged"), f"assessment.csv, in {unit}.")
    if result.retrospective is not None:
        page.heading("Retrospective")
        page.figure(
            _retrospective_figure(result.assessment, result.retrospective, unit),
            "The same model without its last years. Each dot is a year's index when it was the last, and "
            "Mohn's rho is the mean of the dots on the right.",
            name="retrospective",
        )
    for kind, table in (("length", result.at_length), ("age", result.at_age)):
        if table is not None:
            page.heading(f"By {kind}")
            caption = f"Each class has a model of its own; see index_at_{kind}.csv and models.csv."
            page.figure(_class_figure(table, unit), caption, name=f"index_at_{kind}")
    page.heading("Residuals")
    page.figure(
        _residual_figure(results["residuals"]),
        "Left: tows in order of their fitted catch, in groups that each hold a tenth of it. They should "
        "follow the line. Right: the mean and spread of each year's quantile residuals, which should be "
        "near 0 and 1. Maps of the residuals and their normal plot are below.",
        name="residuals",
    )
    shown = {*result.fit.notes, *result.warnings}
    if notes := [*(note for note in result.notes if note not in shown), *result.left_out]:
        page.heading("Notes on the data")
        page.items(notes)
    page.extend(fit_report(result.fit, results, figures))
    return page


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    names = {"fitted_over_observed": "fitted over observed", "n_fixed": "fixed effects", "delta_aic": "ΔAIC"}
    return table.rename(columns=names | {"aic": "AIC"})


def _draw(axes: Any, series: pd.DataFrame, title: str, unit: str) -> float:
    """Draws year, index and log_se, and returns what the index was divided by."""
    divisor, multiple = charts.multiple_of(series["index"])
    table = pd.DataFrame({"time": series["year"], "estimate": series["index"]})
    table["se"] = series["index"] * series["log_se"]
    charts.draw_series(axes, table, positive=True, divisor=divisor, name="model")
    charts.label(axes, title, "year", unit + (f" ({multiple})" if multiple else ""))
    return divisor


def _whole_years(axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _index_figure(series: pd.DataFrame, design: pd.DataFrame | None, unit: str) -> "Figure":
    figure, panels = charts.chart_grid(1 + (design is not None), columns=1, height=2.9, width=12.1)
    divisor = _draw(panels[0], series, "index", unit)
    if design is not None:
        year, value = design["year"].to_numpy() + 0.15, design["design"].to_numpy(float) / divisor
        panels[0].vlines(
            year,
            *charts.interval(value, design["design_se"] / divisor, positive=True),
            color=COLOURS[1],
            lw=0.7,
        )
        whole = design["area_share"].to_numpy() > 1 - 1e-9
        panels[0].plot(year[whole], value[whole], "s", color=COLOURS[1], ms=3, label="design-based", zorder=4)
        panels[0].plot(year[~whole], value[~whole], "s", color=COLOURS[1], mfc="white", ms=3, zorder=4)
        panels[0].legend(frameon=False, fontsize=8, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.98))
        panels[1].axhline(1, color=charts.FAINT, linewidth=0.8)
        panels[1].plot(design["year"], design["ratio"], "o", color=COLOURS[0], ms=3)
        panels[1].set_xlim(panels[0].get_xlim())
        charts.label(panels[1], "model over design-based", "year", "ratio")
        _whole_years(panels[1])
    panels[0].set_ylim(bottom=0)
    return figure


def _retrospective_figure(series: pd.DataFrame, peels: pd.DataFrame, unit: str) -> "Figure":
    figure, (left, right) = charts.chart_grid(2, height=2.7)
    divisor = _draw(left, series, "all years, and each peel", unit)
    right.axhline(0, color=charts.FAINT, linewidth=0.8)
    for peel, (_, rows) in enumerate(peels.groupby("peel")):
        style = {"color": COLOURS[1 + peel % 7], "linewidth": 0.9, "marker": "o", "ms": 3.5, "zorder": 4}
        left.plot(rows["year"], rows["index"] / divisor, markevery=[len(rows) - 1], **style)
        right.plot(rows["year"], 100 * rows["change"], markevery=[len(rows) - 1], **style)
    charts.label(right, "change from the index of all years", "year", "%")
    _whole_years(right)
    return figure


def _class_figure(table: pd.DataFrame, unit: str) -> "Figure":
    groups = list(table.groupby("age" if "age" in table else "from_mm"))
    figure, panels = charts.chart_grid(len(groups), height=2.0)
    for axes, (key, rows) in zip(panels, groups, strict=True):
        if "age" in rows:
            title = f"age {key}{'+' * int(rows['plus_group'].any())}"
        else:
            title = f"{key:g} to {end:g} mm" if (end := rows["to_mm"].iloc[0]) > 0 else f"{key:g} mm and over"
        _draw(axes, rows, title, unit)
    return figure


def _residual_figure(residuals: pd.DataFrame) -> "Figure":
    figure, (left, right) = charts.chart_grid(2, height=2.7)
    rows = residuals[residuals["fitted"] > 0].sort_values("fitted")
    # Equal parts of the total, and not of the tows: most tows add next to nothing to an index.
    before = (rows["fitted"].cumsum() - rows["fitted"]) / rows["fitted"].sum()
    means = rows.groupby(before * _GROUPS_OF_TOWS // 1)[["fitted", "observed"]].mean()
    left.axline((0, 0), slope=1, color=charts.FAINT, linewidth=0.8)
    left.plot(means["fitted"], means["observed"], "o", color=COLOURS[0], ms=3.5)
    charts.label(left, "observed against fitted catch", "mean fitted", "mean observed")
    by_year = residuals.groupby("time")["residual"].agg(["mean", "std"])
    for level, (name, words), colour in zip((0, 1), (("mean", "mean"), ("std", "SD")), COLOURS, strict=False):
        right.axhline(level, color=charts.FAINT, linewidth=0.8)
        right.plot(by_year.index, by_year[name], "o", color=colour, ms=3, label=words)
    right.legend(frameon=False, fontsize=8, loc="center right")
    charts.label(right, "residuals by year", "year", "residual")
    _whole_years(right)
    return figure
