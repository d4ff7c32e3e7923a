"""The charts of a condition study."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.analyses.condition.evidence import BASE
from vastpy.analyses.condition.findings import signs
from vastpy.laplace.delta import Z95
from vastpy.plots import charts
from vastpy.plots.charts import FAINT
from vastpy.plots.style import COLOURS, INK, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CORRELATION = "correlation of density and condition"
_TERMS = {
    "spatial": ("spatial (ω)", _CORRELATION),
    "spatiotemporal": ("spatio-temporal (ε)", _CORRELATION),
    "density_to_condition": ("density → next year's condition", "path"),
    "condition_to_density": ("condition → next year's density", "path"),
}
_FITS = {
    BASE: ("the study's model", INK, "o"),
    "tow_effect": ("tow effect", COLOURS[1], "s"),
    "finer_mesh": ("finer mesh", COLOURS[0], "D"),
    "other_mesh": ("other meshes", COLOURS[2], "^"),
}


def covariate_label(name: str) -> str:
    return "bottom temperature (°C)" if name == "bottom_temp" else name


def p_text(p: float) -> str:
    return "–" if np.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def evidence_figure(evidence: pd.DataFrame, terms: Collection[str]) -> "Figure":
    """A panel for each of two terms, in which each species has a line for each of its fits."""
    from matplotlib.lines import Line2D

    table = evidence[evidence["term"].isin(terms)]
    table, species = table.assign(sign=signs(table)), list(dict.fromkeys(table["species"]))
    lines = int(table.groupby(["species", "term"]).size().max())
    height = 1.0 + len(species) * (0.2 + 0.1 * lines)
    figure, panels = charts.chart_grid(len(terms), columns=2, height=height)
    names = [name if len(name) <= 26 else f"{name[:25]}…" for name in species]
    margin = (0.25 + 0.068 * max(map(len, names))) / figure.get_figwidth()
    step, room = (1 - margin) / len(terms), 0.22 / height  # the legend stands above the titles
    for place, (axes, term) in enumerate(zip(panels, terms, strict=True)):
        box = axes.get_position()
        axes.set_position(
            (margin + place * step, box.y0, step - 0.3 / figure.get_figwidth(), box.height - room)
        )
        axes.axvline(0, color=FAINT, linewidth=0.8)
        for name, rows in table[table["term"] == term].groupby("species"):
            for line, row in enumerate(rows.itertuples()):
                y = species.index(name) + (line - (len(rows) - 1) / 2) / (lines + 2)
                _, colour, marker = _FITS[row.check]
                axes.plot([row.lower, row.upper], [y, y], color=colour, lw=1.2)
                face = colour if row.sign else "white"
                axes.plot(row.estimate, y, marker, color=colour, mfc=face, ms=4.2, clip_on=False, zorder=3)
        if _TERMS[term][1] == _CORRELATION:
            axes.set(xlim=(-1.04, 1.04), xticks=[-1, -0.5, 0, 0.5, 1])
        axes.set_ylim(len(species) - 0.5, -0.5)
        axes.set_yticks(range(len(species)), [literal(name) if place == 0 else "" for name in names])
        charts.label(axes, *_TERMS[term])
    drawn = [_FITS[check] for check in _FITS if check in set(table["check"])]
    keys = [
        Line2D([], [], color=colour, marker=marker, ms=4.2, lw=1.2, label=name)
        for name, colour, marker in drawn
    ]
    figure.legend(handles=keys, loc="upper right", ncols=len(keys), frameon=False, fontsize=8, borderpad=0)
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
        left.vlines(time, total["lower"] / divisor, total["upper"] / divisor, color=COLOURS[1], linewidth=0.7)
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
