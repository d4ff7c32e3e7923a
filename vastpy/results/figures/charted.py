"""A fit's charts, each drawn from one of its tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.data.columns import numbers
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import WHOLE_GRID
from vastpy.plots import charts
from vastpy.plots.effects import effects_figure
from vastpy.plots.paths import MOST_PANELS, path_diagram, total_effects_figure
from vastpy.results.units import KM2, index_label, size_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_RESPONSES = 12
_QUANTITIES = {
    "centre_x": ("centre, east", "x (km)"),
    "centre_y": ("centre, north", "y (km)"),
    "effective_area": ("effective area", "km²"),
}
_IN_DEGREES = {"centre_lon": ("centre, longitude", "EW"), "centre_lat": ("centre, latitude", "NS")}
_WORDS = {"spatial": "Spatial fields", "spatiotemporal": "Spatio-temporal fields", "intercept": "Intercepts"}
_WIDE = 30.0  # the ratio of the highest end to the lowest median, beyond which the axis is logarithmic


def index(inputs: Inputs, table: pd.DataFrame, names: Sequence[str]) -> "Figure":
    """`table` has the rows of one stratum."""
    size = size_unit(inputs.cells) if inputs.cells else KM2
    figure, panels = charts.chart_grid(len(names), columns=2 if len(names) < 5 else 3, height=2.5)
    for axes, name in zip(panels, names, strict=True):
        response = inputs.responses[inputs.names.index(name)]
        rows = table[table["response"] == response.name]
        positive = response.family.link != "identity"
        divisor, multiple = charts.multiple_of(rows["corrected"])
        charts.draw_series(
            axes, charts.corrected(rows, positive=positive), positive=positive, divisor=divisor
        )
        axes.plot(rows["time"], rows["estimate"] / divisor, "_", color=charts.COLOURS[1], ms=6, zorder=4)
        kind = (
            f"mean, weighted by {response.weighted_by}"
            if response.weighted_by
            else "total"
            if size
            else "sum"
        )
        unit = index_label(response, size) + (f" ({multiple})" if multiple else "")
        charts.label(axes, f"{name}: {kind}{_within(table)}", inputs.places.time, unit)
        charts.name_periods(axes, rows)
    if len(lines := panels[0].lines) == 2:  # the file of the figure has no caption
        spacing = {"ncols": 2, "borderpad": 0, "borderaxespad": 0.2, "columnspacing": 1}
        figure.legend(
            lines, ["bias-corrected", "plain"], loc="lower right", frameon=False, fontsize=7, **spacing
        )
    return figure


def _within(table: pd.DataFrame) -> str:
    return "".join(f", {name}" for name in table["stratum"].unique() if name != WHOLE_GRID)


def distribution(inputs: Inputs, table: pd.DataFrame) -> "Figure":
    size = size_unit(inputs.cells) if inputs.cells else KM2
    return distribution_figure(table, inputs.places.time, size or "places")


def distribution_figure(table: pd.DataFrame, time: str, size: str = KM2) -> "Figure":
    """The centre is drawn in degrees where the table has them, and otherwise in km."""
    drawn = [*_IN_DEGREES, "effective_area"] if "centre_lon" in set(table["quantity"]) else list(_QUANTITIES)
    groups = [(name, quantity) for name in table["response"].unique() for quantity in drawn]
    figure, panels = charts.chart_grid(len(groups), height=2.0, left=0.8)
    for axes, (name, quantity) in zip(panels, groups, strict=True):
        rows = charts.corrected(table[(table["response"] == name) & (table["quantity"] == quantity)])
        if quantity in _IN_DEGREES:
            words, hemispheres = _IN_DEGREES[quantity]
            charts.in_degrees(axes, *hemispheres)
            charts.draw_series(axes, rows)
            charts.label(axes, f"{name}: {words}", time)
            charts.name_periods(axes, rows)
            continue
        words, unit = _QUANTITIES[quantity]
        is_area = quantity == "effective_area"
        unit = size if is_area else unit
        divisor, multiple = charts.multiple_of(rows["estimate"]) if is_area else (1.0, "")
        charts.draw_series(axes, rows, positive=is_area, divisor=divisor)
        charts.label(axes, f"{name}: {words}", time, unit + (f" ({multiple})" if multiple else ""))
        charts.name_periods(axes, rows)
    return figure


def effects(inputs: Inputs, table: pd.DataFrame) -> "Figure":
    numeric = table.dropna(subset="value")[["response", "covariate"]].drop_duplicates()
    sampled = {
        (name, column): numbers(inputs.responses[inputs.names.index(name)].table, column)
        for name, column in numeric.itertuples(index=False)
    }
    return effects_figure(table, sampled, {r.name for r in inputs.responses if len(r.predictors) == 2})


def checks(
    residuals: pd.DataFrame | None, names: Sequence[str], estimates: Mapping[str, float] | None
) -> "Figure":
    """A QQ plot for each of `names`, and given `estimates`, the ellipses of their ranges."""
    figure, panels = charts.chart_grid(len(names) + bool(estimates), height=2.5)
    for axes, name in zip(panels, names, strict=False):
        assert residuals is not None
        charts.draw_qq(axes, np.asarray(residuals["residual"][residuals["response"] == name]))
        charts.label(axes, name, "normal quantile", "residual")
    if estimates:
        charts.draw_ellipses(panels[-1], estimates)
        charts.label(panels[-1], "range by direction", "x (km)", "y (km)")
    return figure


def paths(table: pd.DataFrame) -> "Figure":
    """`table` has the rows of one term."""
    term = table["term"].iloc[0]
    return path_diagram(
        table, _WORDS[term.removesuffix("2")] + " of the second predictor" * term.endswith("2")
    )


def total_effects(table: pd.DataFrame) -> "Figure":
    """`table` has the rows of one term."""
    return total_effects_figure(table[table["change"] == "pulse"])


def eofs(inputs: Inputs, table: pd.DataFrame) -> "Figure":
    groups = list(table.groupby(["term", "eof", "response"], sort=False))[:MOST_PANELS]
    figure, panels = charts.chart_grid(len(groups), columns=2)
    for axes, ((term, number, response), rows) in zip(panels, groups, strict=True):
        axes.axhline(0, color=charts.FAINT, linewidth=0.8)
        charts.draw_series(axes, rows)
        title = f"{response}: {eof_name(term, number)} ({rows['share'].iloc[0]:.0%})"
        charts.label(axes, title, inputs.places.time, "departure")
        charts.name_periods(axes, rows)
    return figure


def eof_name(term: Any, number: Any) -> str:
    return f"EOF {number}" + ", second predictor" * term.endswith("2")


def posterior(inputs: Inputs, table: pd.DataFrame, names: Sequence[str], converged: bool) -> "Figure":
    figure, panels = charts.chart_grid(len(names), columns=2 if len(names) < 5 else 3, height=2.6)
    size = size_unit(inputs.cells) if inputs.cells else KM2
    kinds = {
        "posterior": ["estimate", "lower", "upper"],
        "Laplace": ["laplace", "laplace_lower", "laplace_upper"],
    }
    for axes, name in zip(panels, names, strict=True):
        response = inputs.responses[inputs.names.index(name)]
        rows = table[table["response"] == response.name].dropna(subset="estimate")
        divisor, multiple = charts.multiple_of(rows["estimate"])
        for (kind, columns), colour, shift in zip(kinds.items(), charts.COLOURS, (-0.14, 0.14), strict=False):
            middle, lower, upper = rows[columns].to_numpy(float).T / divisor
            axes.vlines(rows["time"] + shift, lower, upper, color=colour, linewidth=1.3)
            axes.plot(rows["time"] + shift, middle, "o", color=colour, ms=3, label=kind)
        if len(rows) and rows["upper"].max() > _WIDE * rows["estimate"].min() and (rows["lower"] > 0).all():
            axes.set_yscale("log")
            axes.tick_params(axis="y", which="minor", left=False, labelleft=False)
        axes.set_xticks(np.unique(rows["time"])[:: -(-max(len(rows), 1) // 7)])
        unit = index_label(response, size) + (f" ({multiple})" if multiple else "")
        charts.label(
            axes, name + _within(table) + ": CHAINS NOT CONVERGED" * (not converged), inputs.places.time, unit
        )
        charts.name_periods(axes, rows)
    spacing = {"ncols": 2, "borderpad": 0, "borderaxespad": 0.2, "columnspacing": 1}
    figure.legend(handles=panels[0].lines[:], loc="lower right", frameon=False, fontsize=7, **spacing)
    return figure
