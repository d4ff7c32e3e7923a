"""The charts of a condition study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.laplace.delta import Z95
from vastpy.plots import charts
from vastpy.plots.charts import FAINT
from vastpy.plots.style import COLOURS, INK, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TERMS = {"spatial": "spatial (ω)", "spatiotemporal": "spatio-temporal (ε)"}


def covariate_label(name: str) -> str:
    return "bottom temperature (°C)" if name == "bottom_temp" else name


def p_text(p: float) -> str:
    return "–" if np.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def correlation_figure(table: pd.DataFrame) -> "Figure":
    species = list(dict.fromkeys(table["species"]))
    terms = [term for term in TERMS if term in set(table["term"])]
    height = 0.95 + 0.3 * len(species)
    figure, panels = charts.chart_grid(len(terms), columns=2, height=height)
    names = [name if len(name) <= 26 else f"{name[:25]}…" for name in species]
    margin = (0.25 + 0.068 * max(map(len, names))) / figure.get_figwidth()
    step = (1 - margin) / len(terms)
    for place, (axes, term) in enumerate(zip(panels, terms, strict=True)):
        box = axes.get_position()
        axes.set_position((margin + place * step, box.y0, step - 0.85 / figure.get_figwidth(), box.height))
        axes.axvline(0, color=FAINT, linewidth=0.8)
        for row in table[table["term"] == term].itertuples():
            y, half = species.index(row.species), Z95 * row.se
            axes.hlines(
                y, max(row.estimate - half, -1), min(row.estimate + half, 1), color=COLOURS[0], lw=1.4
            )
            face = COLOURS[0] if row.p_value < 0.05 else "white"
            axes.plot(row.estimate, y, "o", color=COLOURS[0], mfc=face, ms=5.5, clip_on=False, zorder=3)
            p = p_text(row.p_value)
            words = "no test" if np.isnan(row.p_value) else f"p {p}" if p.startswith("<") else f"p = {p}"
            axes.text(1.1, y, words, va="center", fontsize=7.5, color=INK)
        axes.set(xlim=(-1.04, 1.04), ylim=(len(species) - 0.5, -0.5), xticks=[-1, -0.5, 0, 0.5, 1])
        axes.set_yticks(range(len(species)), [literal(name) if place == 0 else "" for name in names])
        charts.label(axes, TERMS[term], "correlation of density and condition")
    return figure


def curve_figure(curves: Mapping[str, pd.DataFrame], effects: pd.DataFrame, response: str) -> "Figure":
    """The covariate's effect on one response, in one panel for each species of `curves`."""
    figure, panels = charts.chart_grid(len(curves), height=2.2)
    for axes, (species, curve) in zip(panels, curves.items(), strict=True):
        row = effects[(effects["species"] == species) & (effects["response"] == response)].iloc[0]
        x, effect, half = curve["value"], curve["effect"], Z95 * curve["se"]
        lines = np.exp(np.minimum([effect, effect - half, effect + half], 50))
        middle, low, high = lines if response == "density" else 100 * (lines - 1)
        axes.axhline(float(response == "density"), color=FAINT, linewidth=0.8)
        axes.fill_between(x, low, high, color=COLOURS[0], alpha=0.22, linewidth=0)
        axes.plot(x, middle, color=COLOURS[0], linewidth=1.5)
        if np.isfinite(row["optimum"]) and not row["outside_data"]:
            axes.axvline(row["optimum"], color=COLOURS[1], linewidth=1, linestyle="--")
        if response == "density":
            axes.set_ylim(0, 1.05 * min(np.nanmax([*high, *middle]), 3 * middle.max()))
        axes.locator_params(axis="x", nbins=7 if np.abs(x).max() < 100 else 4)
        unit = "relative density" if response == "density" else "change in weight (%)"
        charts.label(axes, species, covariate_label(row["covariate"]), unit)
    return figure


def relative_condition_figure(table: pd.DataFrame) -> "Figure":
    groups = list(table.groupby("species", sort=False))
    figure, panels = charts.chart_grid(len(groups), height=2.2)
    for axes, (species, rows) in zip(panels, groups, strict=True):
        axes.axhline(1, color=FAINT, linewidth=0.8)
        charts.draw_series(axes, rows)
        charts.label(axes, species, "year", "relative condition")
    # One scale, so that the species can be compared at a glance.
    for get, put in (("get_xlim", "set_xlim"), ("get_ylim", "set_ylim")):
        ends = np.array([getattr(axes, get)() for axes in panels])
        for axes in panels:
            getattr(axes, put)(ends.min(), ends.max())
    return figure


def index_figure(
    index: pd.DataFrame, design: pd.DataFrame | None, value: str, reference_length_mm: float
) -> "Figure":
    figure, (left, right) = charts.chart_grid(2, height=2.7)
    whole = index[index["stratum"] == "all"]
    density, condition = (whole[whole["response"] == name] for name in ("density", "condition"))
    per_unit, unit = (1, "fish") if value == "count" else (1000, "tonnes")
    divisor, multiple = charts.multiple_of(density["estimate"] / per_unit)
    divisor *= per_unit
    charts.draw_series(left, charts.corrected(density), positive=True, divisor=divisor, name="model")
    if design is not None and len(total := design[design["stratum"] == "all"]):
        time, estimate = total["time"] + 0.2, total["estimate"] / divisor
        low, high = charts.interval(estimate, total["se"] / divisor, positive=True)
        left.vlines(time, low, high, color=COLOURS[1], linewidth=0.7)
        left.plot(time, estimate, "s", color=COLOURS[1], ms=2.5, label="design-based")
        spacing = {"handlelength": 1.2, "columnspacing": 1, "handletextpad": 0.4, "ncols": 2}
        left.legend(frameon=False, fontsize=7.5, loc="lower right", bbox_to_anchor=(1.03, 0.97), **spacing)
    left.set_ylim(bottom=0)
    charts.label(
        left,
        "abundance" if value == "count" else "biomass",
        "year",
        f"{unit} ({multiple})" if multiple else unit,
    )
    charts.draw_series(right, charts.corrected(condition), positive=True)
    right.set_xlim(left.get_xlim())
    charts.label(right, "abundance-weighted condition", "year", f"weight at {reference_length_mm:g} mm (g)")
    return figure


def check_figure(residuals: pd.DataFrame, lengths: np.ndarray, estimates: Mapping[str, float]) -> "Figure":
    """`lengths` are those of the residuals of condition, in the same order."""
    figure, panels = charts.chart_grid(4, columns=2, height=2.5)
    by_response = {name: rows["residual"].to_numpy() for name, rows in residuals.groupby("response")}
    for axes, name in zip(panels, ("density", "condition"), strict=False):
        charts.draw_qq(axes, by_response[name])
        charts.label(axes, f"residuals of {name}", "normal quantile", "residual")
    _draw_against_length(panels[2], lengths, by_response["condition"])
    if charts.ranges_of(estimates):
        charts.draw_ellipses(panels[3], estimates)
        charts.label(panels[3], "range by direction", "east (km)", "north (km)")
    else:
        panels[3].set_visible(False)
    return figure


def _draw_against_length(axes: Any, lengths: np.ndarray, residuals: np.ndarray) -> None:
    alpha = float(np.clip(1500 / len(lengths), 0.08, 0.6))
    axes.plot(lengths, residuals, "o", ms=2, mew=0, color=COLOURS[0], alpha=alpha)
    axes.axhline(0, color=INK, linewidth=0.6)
    classes = pd.DataFrame({"x": lengths, "y": residuals}).groupby(pd.cut(lengths, 16, labels=False))
    means = classes.mean()[classes.size() >= 10]
    axes.plot(means["x"], means["y"], "o-", color=COLOURS[1], ms=3, linewidth=1.3)
    reach = max(4.0, 1.1 * np.abs(means["y"].to_numpy()).max(initial=0))
    axes.set_ylim(-reach, reach)  # the far tails are in the QQ plot, and would flatten the means
    charts.label(axes, "residuals of condition against length", "length (mm)", "residual")
