"""Effect curves, one panel for each covariate and predictor."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.plots import charts
from vastpy.plots.style import COLOURS, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 18


def effects_figure(
    effects: pd.DataFrame, sampled: Mapping[tuple[str, str], np.ndarray], two: set[str]
) -> "Figure":
    """`sampled` has the values of each response's numeric covariates; `two` names those with two parts."""
    groups = list(effects.groupby(["response", "covariate", "part"], sort=False))[:MOST_PANELS]
    figure, panels = charts.chart_grid(len(groups), height=2.2)
    for axes, ((response, covariate, part), table) in zip(panels, groups, strict=True):
        axes.axhline(0, color=charts.FAINT, linewidth=0.6)
        if (response, covariate) in sampled:
            _draw_curves(axes, table)
            rug = np.quantile(sampled[response, covariate], np.linspace(0, 1, 101), method="nearest")
            axes.vlines(rug, 0, 0.035, transform=axes.get_xaxis_transform(), color=charts.FAINT, lw=0.5)
        else:
            _draw_levels(axes, table)
        if table["by"].nunique() > 1:
            axes.legend(frameon=False, fontsize=6.5, handlelength=1, loc="upper right", borderaxespad=0)
        charts.label(axes, response + f", predictor {part}" * (response in two), covariate, "effect")
    return figure


def _draw_curves(axes: Any, table: pd.DataFrame) -> None:
    for place, (name, rows) in enumerate(table.groupby("by", sort=False)):
        colour = COLOURS[place % len(COLOURS)]
        axes.fill_between(rows["value"], rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
        axes.plot(rows["value"], rows["estimate"], color=colour, linewidth=1.3, label=literal(name))


def _draw_levels(axes: Any, table: pd.DataFrame) -> None:
    levels, count = pd.Index(table["level"].unique()), table["by"].nunique()
    for place, (name, rows) in enumerate(table.groupby("by", sort=False)):
        x, colour = (
            levels.get_indexer(rows["level"]) + (place + 0.5) / count / 2,
            COLOURS[place % len(COLOURS)],
        )
        axes.vlines(x - 0.25, rows["lower"], rows["upper"], color=colour, linewidth=1)
        axes.plot(x - 0.25, rows["estimate"], "o", ms=3, color=colour, label=literal(name))
    shown = np.arange(0, len(levels), -(-len(levels) // 6))
    width = 36 // len(shown)
    names = [name if len(name) <= width else name[: width - 1] + "…" for name in levels[shown]]
    axes.set_xticks(shown, [literal(name) for name in names], fontsize=7)
    axes.set_xlim(-0.6, len(levels) - 0.4)
