"""An index on several meshes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from vastpy.model.inputs.other_meshes import FINER
from vastpy.plots import charts
from vastpy.plots.style import COLOURS, INK

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def mesh_name(check: object, seed: object) -> str:
    return "finer mesh" if check == FINER else f"seed {seed}"


def index_on_meshes(index: pd.DataFrame, others: pd.DataFrame, names: Sequence[str], time: str) -> "Figure":
    figure, panels = charts.chart_grid(len(names), columns=2, height=2.6)
    for axes, name in zip(panels, names, strict=True):
        own, rest = (t[(t["response"] == name) & (t["stratum"] == "all")] for t in (index, others))
        divisor, multiple = charts.multiple_of(own["corrected"])
        positive = bool((own["lower"].dropna() >= 0).all())
        charts.draw_series(axes, charts.corrected(own), positive=positive, divisor=divisor, name="this fit")
        for (check, seed), rows in rest.groupby(["check", "seed"], sort=False):
            style = (
                {"color": COLOURS[1], "lw": 1.3} if check == FINER else {"color": INK, "lw": 0.7, "ls": ":"}
            )
            axes.plot(
                rows["time"], rows["corrected"] / divisor, label=mesh_name(check, seed), zorder=4, **style
            )
        charts.label(axes, name, time, f"index ({multiple})" if multiple else "index")
        charts.name_periods(axes, own)
    panels[0].legend(frameon=False, fontsize=7)
    return figure
