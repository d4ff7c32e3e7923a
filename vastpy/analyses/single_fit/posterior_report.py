"""The part of a fit's report that shows its sampled posterior."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import WHOLE_GRID
from vastpy.plots import charts
from vastpy.plots.page import Page
from vastpy.results.posterior.result import SampledPosterior, conclusion, status
from vastpy.results.units import KM2, index_label, size_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 200
_WIDE = 30.0  # the ratio of the highest end to the lowest median, beyond which the axis is logarithmic


def add_posterior(page: Page, posterior: SampledPosterior, inputs: Inputs, names: list[str]) -> None:
    page.heading("Posterior")
    (page.paragraph if posterior.converged else page.warning)(status(posterior))
    page.items(posterior.notes)
    page.paragraph(conclusion(posterior))
    if inputs.cells:
        index = posterior.index()
        index = index[(index["stratum"] == WHOLE_GRID) & index["response"].isin(names)]
        page.figure(
            _index_figure(index, inputs, names, posterior.converged),
            "The index over the whole grid: its posterior median beside the bias-corrected Laplace estimate, "
            "each with its 95% interval.",
            name="posterior_index",
        )
        page.table(
            index.drop(columns=["stratum", "se", "ess_tail", "converged"], errors="ignore").head(_MOST_ROWS),
            "estimate is the posterior median. coverage is the share of the posterior that the Laplace "
            "interval holds, and gap is how far its worse end is off, over the posterior interval's width. "
            "posterior_index.csv has every row.",
        )
    page.table(
        posterior.parameters.drop(columns=["mean", "ess_tail", "converged"]).head(_MOST_ROWS),
        "Posterior medians, SDs and 95% intervals, beside the Laplace fit. "
        "The rest of this report uses the Laplace fit.",
    )


def _index_figure(index: pd.DataFrame, inputs: Inputs, names: list[str], converged: bool) -> "Figure":
    figure, panels = charts.chart_grid(len(names), columns=2 if len(names) < 5 else 3, height=2.6)
    size = size_unit(inputs.cells) if inputs.cells else KM2
    kinds = {
        "posterior": ["estimate", "lower", "upper"],
        "Laplace": ["laplace", "laplace_lower", "laplace_upper"],
    }
    for axes, response in zip(panels, inputs.responses, strict=False):
        rows = index[index["response"] == response.name].dropna(subset="estimate")
        divisor, multiple = charts.multiple_of(rows["estimate"])
        for (name, columns), colour, shift in zip(kinds.items(), charts.COLOURS, (-0.14, 0.14), strict=False):
            middle, lower, upper = rows[columns].to_numpy(float).T / divisor
            axes.vlines(rows["time"] + shift, lower, upper, color=colour, linewidth=1.3)
            axes.plot(rows["time"] + shift, middle, "o", color=colour, ms=3, label=name)
        if len(rows) and rows["upper"].max() > _WIDE * rows["estimate"].min() and (rows["lower"] > 0).all():
            axes.set_yscale("log")
            axes.tick_params(axis="y", which="minor", left=False, labelleft=False)
        axes.set_xticks(np.unique(rows["time"])[:: -(-max(len(rows), 1) // 7)])
        unit = index_label(response, size) + (f" ({multiple})" if multiple else "")
        charts.label(
            axes, response.name + ": CHAINS NOT CONVERGED" * (not converged), inputs.places.time, unit
        )
        charts.name_periods(axes, rows)
    spacing = {"ncols": 2, "borderpad": 0, "borderaxespad": 0.2, "columnspacing": 1}
    figure.legend(handles=panels[0].lines[:], loc="lower right", frameon=False, fontsize=7, **spacing)
    return figure
