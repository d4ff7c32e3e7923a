"""The diagram of paths among responses, and the course of their total effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.laplace.delta import Z95
from vastpy.plots import charts
from vastpy.plots.style import COLOURS, INK, blank_figure, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 16
_ROW, _COLUMN, _HEAD = 1.1, 2.9, 0.75  # in inches, which are the diagram's units
_LONGEST_NAME = 22


def path_diagram(paths: pd.DataFrame, title: str) -> "Figure":
    """One term's rows of `Fit.paths`: a row for each response, and a column for each lag."""
    names = list(dict.fromkeys(paths[["source", "target"]].to_numpy().ravel()))
    lags = sorted({0, *paths["lag"]}, reverse=True)
    row = _ROW * max(1.0, len(paths) / len(names) / 3)
    size = 3.4 + _COLUMN * (len(lags) - 1) + 0.35 * len(names), _HEAD + row * (len(names) - 1) + 0.85
    figure = blank_figure(size)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(size[1], 0))
    axes.set_axis_off()
    axes.text(0.1, 0.2, literal(title), fontsize=9.5, color=INK, va="center")

    def place(name: str, lag: int) -> np.ndarray:
        return np.array([1.0 + _COLUMN * lags.index(lag), _HEAD + 0.3 + row * names.index(name)])

    for lag in lags if len(lags) > 1 else []:
        x = place(names[0], lag)[0]
        axes.text(x, 0.52, f"t − {lag}" if lag else "t", ha="center", fontsize=9, color=INK, style="italic")
    nodes = {*zip(paths["source"], paths["lag"], strict=True), *((name, 0) for name in names)}
    for name, lag in nodes:
        box = {"boxstyle": "round,pad=0.4", "facecolor": "#f2f2f2", "edgecolor": charts.FAINT}
        (x, y), text = place(name, lag), literal(_shortened(name))
        axes.text(x, y, text, ha="center", va="center", fontsize=8.5, color=INK, bbox=box)
    for path in paths.to_dict("records"):
        start, end = place(path["source"], path["lag"]), place(path["target"], 0)
        start[0] += _half_width(path["source"])
        rows = names.index(path["target"]) - names.index(path["source"])
        if path["lag"]:
            end[0] -= _half_width(path["target"])
            end[1] -= 0.06 * np.sign(rows)
            # One that passes a column bends round its boxes. Crossing arrows keep their labels apart.
            bend = np.array([0.0, 0.0 if rows or path["lag"] == lags[-2] else -0.7])
            along = 0.5 if not rows else 0.22 + 0.05 * (abs(rows) % 3)
        else:
            end[0] += _half_width(path["target"])
            further = 0.9 * (path["arrow"] == "<->") + 0.5 * (rows < 0)
            bend, along = np.array([0.6 + 0.6 * abs(rows) + further, 0.0]), 0.5 if not further else 0.3
        _arrow(axes, path, np.array([start, (start + end) / 2 + bend, end]), along)
    return figure


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:10]}…{name[11 - _LONGEST_NAME :]}"


def _half_width(name: str) -> float:
    return 0.1 + 0.035 * len(_shortened(name))


def _arrow(axes: Any, path: dict[Any, Any], points: np.ndarray, along: float) -> None:
    """A quadratic curve through the first and last of `points`, labelled at the share `along` of the way."""
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    estimate, se = path["estimate"], path["se"]
    if np.isfinite(se):
        colour, text = COLOURS[int(estimate < 0)], f"{estimate:.3g} ± {Z95 * se:.2g}"
    else:
        colour, text = charts.FAINT, f"{estimate:.3g}" if np.isfinite(estimate) else "no estimate"
    arrow = FancyArrowPatch(
        path=Path(points, [Path.MOVETO, Path.CURVE3, Path.CURVE3]),
        arrowstyle="<|-|>" if path["arrow"] == "<->" else "-|>",
        mutation_scale=11,
        color=colour,
        linewidth=1.3,
        linestyle=(0, (4, 2)) if path["lower"] < 0 < path["upper"] else "-",
    )
    axes.add_patch(arrow)
    where = np.array([(1 - along) ** 2, 2 * along * (1 - along), along**2]) @ points
    box = {"boxstyle": "square,pad=0.12", "facecolor": "white", "edgecolor": "none"}
    axes.text(*where, text.replace("-", "−"), ha="center", va="center", fontsize=8, color=INK, bbox=box)


def total_effects_figure(pulses: pd.DataFrame) -> "Figure":
    """From one term's rows of `Fit.total_effects` for a pulse. Effects on other responses come first."""
    pairs = list(dict.fromkeys(zip(pulses["source"], pulses["target"], strict=True)))
    pairs = sorted(pairs, key=lambda pair: pair[0] == pair[1])[:MOST_PANELS]
    figure, panels = charts.chart_grid(len(pairs), height=2.0)
    for axes, (source, target) in zip(panels, pairs, strict=True):
        rows = pulses[(pulses["source"] == source) & (pulses["target"] == target)]
        axes.axhline(0, color=charts.FAINT, linewidth=0.8)
        charts.draw_series(axes, rows.assign(time=rows["lag"].astype(int), se=rows["se"].fillna(0.0)))
        charts.label(axes, f"{source} → {target}", "steps later", "total effect")
    return figure
