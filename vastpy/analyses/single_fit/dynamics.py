"""The report's sections on paths among responses, and on empirical orthogonal functions."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from vastpy.model.inputs.checked import Inputs
from vastpy.plots import charts
from vastpy.plots.atlas import MapSet, atlas
from vastpy.plots.maps import MapFrame
from vastpy.plots.page import Page
from vastpy.plots.paths import MOST_PANELS, path_diagram, total_effects_figure

TABLES = ("paths", "total_effects", "stability", "eofs", "eof_maps")
_WORDS = {"spatial": "Spatial fields", "spatiotemporal": "Spatio-temporal fields", "intercept": "Intercepts"}


def paths_section(page: Page, results: Mapping[str, Any]) -> None:
    if "paths" not in results:
        return
    page.heading("Paths")
    page.paragraph(
        "A path is the change in one response's linear predictor that goes with one unit more in another's, "
        "given the other paths. It shows prediction and not cause: something that acts on both gives a path "
        "too. Without a lag, the direction is the model's assumption, and the reverse often fits as well."
    )
    for term, paths in results["paths"].groupby("term", sort=False):
        title = _WORDS[term.removesuffix("2")] + " of the second predictor" * term.endswith("2")
        page.figure(
            path_diagram(paths, title),
            "Direct effects with 95% intervals. Blue is positive and orange negative; dashes mean that the "
            "interval includes zero, and grey that the path is held or has no error.",
            name=f"paths_{term}",
        )
        if paths["lag"].any():
            totals = results["total_effects"]
            page.figure(
                total_effects_figure(totals[(totals["term"] == term) & (totals["change"] == "pulse")]),
                "What follows from one unit added in one step, through all paths, with pointwise 95% "
                f"intervals. Up to {MOST_PANELS} are drawn; total_effects.csv has all, and lasting changes.",
                name=f"total_effects_{term}",
            )
    page.table(results["paths"].drop(columns="converged"), "Direct effects, with two-sided Wald tests.")
    if "stability" in results:
        page.table(
            results["stability"].drop(columns="converged"),
            "The share of the slowest departure that is left after one step. Below 1, departures die away.",
        )


def eof_section(page: Page, inputs: Inputs, frame: MapFrame, results: Mapping[str, Any]) -> None:
    if "eofs" not in results:
        return
    page.heading("Empirical orthogonal functions")
    page.paragraph(
        "A function's map times its series is a departure of the linear predictor from its mean over time. "
        "Turning the sign of both changes nothing. The shares are of the variance over time that the "
        "functions have together, not of that in the data."
    )
    groups = list(results["eofs"].groupby(["term", "eof", "response"], sort=False))[:MOST_PANELS]
    figure, panels = charts.chart_grid(len(groups), columns=2)
    for axes, ((term, number, response), rows) in zip(panels, groups, strict=True):
        axes.axhline(0, color=charts.FAINT, linewidth=0.8)
        charts.draw_series(axes, rows)
        title = f"{response}: {_named(term, number)} ({rows['share'].iloc[0]:.0%})"
        charts.label(axes, title, inputs.places.time, "departure")
        charts.name_periods(axes, rows)
    page.figure(figure, "The series after rotation to principal axes, with 95% intervals.", name="eofs")
    if "eof_maps" not in results:
        page.paragraph("Their maps need a grid.")
        return
    sets = _map_sets(results["eof_maps"])
    page.figure(atlas(frame, sets), "Their maps, each with a mean square of 1.", name="eof_maps")


def _named(term: Any, number: Any) -> str:
    return f"EOF {number}" + ", second predictor" * term.endswith("2")


def _map_sets(table: pd.DataFrame) -> list[MapSet]:
    maps = {_named(*key): rows for key, rows in table.groupby(["term", "eof"], sort=False)}
    estimates, errors = (
        pd.DataFrame([rows[x].to_numpy() for rows in maps.values()]) for x in ("estimate", "se")
    )
    return [
        MapSet("map", list(maps), estimates.to_numpy(), diverging=True),
        MapSet("standard error", list(maps), errors.to_numpy()),
    ]
