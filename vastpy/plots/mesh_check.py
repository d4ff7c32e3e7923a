"""An index on several meshes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from vastpy.model.inputs.other_meshes import FINER
from vastpy.plots import charts
from vastpy.plots.style import COLOURS, INK

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def index_on_meshes(index: pd.DataFrame, others: pd.DataFrame, names: Sequence[str], time: str) -> "Figure":
    figure, panels = charts.chart_grid(len(names), columns=2, height=2.6)
    for axes, name in zip(panels, names, strict=True):
        own, rest = (t[(t["response"] == name) & (t["stratum"] == "all")] for t in (index, others))
        divisor, multiple = charts.multiple_of(own["corrected"])
        positive = bool((own["lower"].dropna() >= 0).all())
        charts.draw_series(axes, charts.corrected(own), positive=positive, divisor=divisor, name="this fit")
        for (check, _), rows in rest.groupby(["check", "seed"], sort=False):
            style = {"color": COLOURS[1], "lw": 1.3} if check == FINER else {"color": INK, "lw": 0.5}
            # Markers, since a year between two without a survey has no line.
            style |= {"marker": "_", "ms": 6, "zorder": 4}
            label = "finer mesh" if check == FINER else "other seeds"
            axes.plot(rows["time"], rows["corrected"] / divisor, label=label, **style)
        charts.label(axes, name, time, f"index ({multiple})" if multiple else "index")
        charts.name_periods(axes, own)
    lines = {line.get_label(): line for line in panels[0].lines}
    figure.legend(lines.values(), lines, frameon=False, fontsize=7, ncols=3, loc="upper right", borderpad=0)
    return figure
