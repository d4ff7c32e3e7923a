"""The report's sections on paths among responses, and on empirical orthogonal functions."""

from collections.abc import Mapping
from typing import Any

from vastpy.model.inputs.checked import Inputs
from vastpy.plots.atlas import atlas
from vastpy.plots.maps import MapFrame
from vastpy.plots.page import Page
from vastpy.plots.paths import MOST_PANELS
from vastpy.results.figures import charted
from vastpy.results.figures.mapped import eof_sets

TABLES = ("paths", "total_effects", "stability", "eofs", "eof_maps")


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
        page.figure(
            charted.paths(paths),
            "Direct effects with 95% intervals. Blue is positive and orange negative; dashes mean that the "
            "interval includes zero, and grey that the path is held or has no error.",
            name=f"paths_{term}",
        )
        if paths["lag"].any():
            totals = results["total_effects"]
            page.figure(
                charted.total_effects(totals[totals["term"] == term]),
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
    figure = charted.eofs(inputs, results["eofs"])
    page.figure(figure, "The series after rotation to principal axes, with 95% intervals.", name="eofs")
    if "eof_maps" not in results:
        page.paragraph("Their maps need a grid.")
        return
    sets = eof_sets(results["eof_maps"])
    page.figure(atlas(frame, sets), "Their maps, each with a mean square of 1.", name="eof_maps")
