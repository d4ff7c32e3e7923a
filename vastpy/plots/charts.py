"""Small charts in a fixed grid. Nothing here measures text, which is most of what a figure costs."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.laplace.delta import ABOVE_ZERO, UNBOUNDED, wald_interval
from vastpy.plots.style import COLOURS, INK, SETTINGS, blank_figure, literal, style_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FAINT = "#999999"
# Room left of, under, right of and over each panel, in inches.
_LEFT, _BOTTOM, _RIGHT, _TOP = 0.66, 0.46, 0.14, 0.32
_MULTIPLES = ((1e12, "trillions"), (1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))


def chart_grid(
    count: int, *, columns: int = 3, height: float = 2.3, width: float = 8.1, left: float = _LEFT
) -> tuple["Figure", list[Any]]:
    """`count` panels, each `height` inches with its labels, in a figure at most `width` inches wide."""
    import matplotlib
    from matplotlib.ticker import MaxNLocator

    columns = 2 if count == 4 and columns == 3 else min(columns, count)
    rows, step = math.ceil(count / columns), width / max(columns, 1.5)
    size = np.array([columns * step, rows * height])
    figure, panels = blank_figure((size[0], size[1])), []
    inner = step - left - _RIGHT, height - _BOTTOM - _TOP
    with matplotlib.rc_context(SETTINGS):
        for place in range(count):
            corner = place % columns * step + left, (rows - 1 - place // columns) * height + _BOTTOM
            axes = figure.add_axes((*corner / size, *inner / size))
            style_axes(axes)
            axes.xaxis.set_major_locator(MaxNLocator(7 if inner[0] > 2.5 else 5, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(_number)
            axes.xaxis.set_label_coords(0.5, -0.25 / inner[1])
            axes.yaxis.set_label_coords(-0.47 / inner[0], 0.5)
            panels.append(axes)
    return figure, panels


def _number(value: float, _: Any = None) -> str:
    return f"{round(value, 12) + 0.0:.6g}".replace("-", "−")


def _inches(axes: Any) -> float:
    return axes.get_position().width * axes.figure.get_figwidth()


def label(axes: Any, title: object, x: object = "", y: object = "") -> None:
    size = float(np.clip(_inches(axes) * 72 / (0.53 * max(len(str(title)), 1)), 6, 9.5))
    axes.set_title(literal(title), x=0, y=1.0, ha="left", fontsize=size, color=INK)
    axes.set_xlabel(literal(x), fontsize=8.5, color=INK)
    room = axes.get_position().height * axes.figure.get_figheight() + 1.6 * _TOP
    size = float(np.clip(room * 72 / (0.56 * max(len(str(y)), 1)), 5, 8.5))
    axes.set_ylabel(literal(y), fontsize=size, color=INK)


def multiple_of(values: Any) -> tuple[float, str]:
    """A divisor that keeps tick labels short, and its name."""
    largest = np.abs(np.asarray(values, dtype=float))
    largest = largest[np.isfinite(largest)].max(initial=0)
    return next(((size, name) for size, name in _MULTIPLES if largest >= max(2 * size, 1e4)), (1.0, ""))


def interval(estimate: Any, se: Any, *, positive: bool) -> tuple[np.ndarray, np.ndarray]:
    """A 95% interval. For a positive quantity it is made on the log scale."""
    return wald_interval(estimate, se, ABOVE_ZERO if positive else UNBOUNDED)


def corrected(rows: pd.DataFrame, *, positive: bool = True) -> pd.DataFrame:
    """The bias-corrected values as `estimate`. Those of a positive quantity keep the plain ones' CV."""
    scale = (rows["corrected"] / rows["estimate"]).fillna(1.0) if positive else 1.0
    return rows.assign(estimate=rows["corrected"].fillna(rows["estimate"]), se=rows["se"] * scale)


def in_degrees(axes: Any, positive: str, negative: str) -> None:
    """Label the y axis as a map's edge is labelled, such as 170.5°W. Longitudes may run past 180."""

    def text(value: float, _: Any) -> str:
        turned = round((value + 180) % 360 - 180, 6)
        return f"{abs(turned):.6g}°" + ("" if turned % 180 == 0 else positive if turned > 0 else negative)

    axes.yaxis.set_major_formatter(text)


def draw_series(
    axes: Any, table: pd.DataFrame, *, positive: bool = False, divisor: float = 1.0, name: str = ""
) -> None:
    """`estimate` by `time`, with the table's interval or one from `se`. No line bridges a missing year."""
    from matplotlib.ticker import MaxNLocator

    known = table[np.isfinite(table["estimate"])]
    if known.empty:
        axes.text(0.5, 0.5, "no estimates", transform=axes.transAxes, ha="center", color=FAINT)
        axes.set(xticks=[], yticks=[])
        return
    time = np.arange(known["time"].min(), known["time"].max() + 1)
    if "lower" not in known:
        lower, upper = interval(known["estimate"], known["se"], positive=positive)
        known = known.assign(lower=lower, upper=upper)
    drawn = known.set_index("time")[["estimate", "lower", "upper"]].reindex(time)
    estimate, low, high = drawn.to_numpy(float).T / divisor
    has = np.pad(np.isfinite(high), 1)
    alone = has[1:-1] & ~has[:-2] & ~has[2:]
    axes.fill_between(time, low, high, color=COLOURS[0], alpha=0.22, linewidth=0)
    if alone.any():
        axes.vlines(time[alone], low[alone], high[alone], color=COLOURS[0], alpha=0.3, linewidth=3.5)
    axes.plot(time, estimate, "o-", color=COLOURS[0], ms=2.8, linewidth=1.2, label=name, zorder=3)
    axes.xaxis.set_major_locator(
        MaxNLocator(6 if _inches(axes) > 2.5 else 4, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    if len(time) == 1:  # matplotlib would widen the axis by 5% of the year's number
        axes.set_xlim(time[0] - 1, time[0] + 1)
    # A constant series would otherwise be stretched until its rounding errors look like a trend.
    bottom, top = axes.dataLim.intervaly
    if top - bottom < (least := 1e-4 * max(abs(top), abs(bottom))):
        axes.set_ylim(bottom - 10 * least, top + 10 * least)
    # One year that the data barely determine must not flatten all the others.
    if positive and np.nanmax(high, initial=0) > 4 * np.nanmax(estimate) > 0:
        axes.set_ylim(0, 4 * np.nanmax(estimate))


def name_periods(axes: Any, table: pd.DataFrame) -> None:
    """Where steps are shorter than a year, show their names in place of their numbers."""
    if "period" in table and len(table):
        names = table.drop_duplicates("time").set_index("time")["period"]
        shown = names.iloc[:: -(-len(names) // (5 if _inches(axes) > 3 else 3))]
        axes.set_xticks(shown.index, [literal(name) for name in shown], fontsize=7)
        axes.set_xlabel("")


def draw_qq(axes: Any, residuals: Any) -> None:
    """Residuals against normal quantiles: every point in the tails, and a thinned middle."""
    from scipy.special import ndtri

    ordered = np.sort(np.asarray(residuals, dtype=float))
    ordered = ordered[np.isfinite(ordered)]
    expected = ndtri((np.arange(len(ordered)) + 0.5) / max(len(ordered), 1))
    shown = np.unique(np.round(expected, 2), return_index=True)[1]
    axes.axline((0, 0), slope=1, color=FAINT, linewidth=0.8)
    axes.plot(expected[shown], ordered[shown], "o", ms=2.2, mew=0, color=COLOURS[0])


def ranges_of(estimates: Mapping[str, float]) -> dict[str, float]:
    """Each range in km that has an estimate, by its name."""
    named = {key: value for key, value in estimates.items() if key.startswith("range") and np.isfinite(value)}
    if set(named) <= {"range", "range2"}:
        return {f"{'second' if key == 'range2' else 'first'} predictor": km for key, km in named.items()}
    return named


def draw_ellipses(axes: Any, estimates: Mapping[str, float]) -> None:
    """How far, in each direction, the correlation of a field takes to fall to about 0.14."""
    ratio, angle = (
        float(np.nan_to_num(estimates.get(key, default), nan=default))
        for key, default in (("anisotropy_ratio", 1.0), ("anisotropy_angle", 0.0))
    )
    turn = np.linspace(0, 2 * np.pi, 121)
    unit = (np.cos(turn) * ratio**0.5 + 1j * np.sin(turn) / ratio**0.5) * np.exp(1j * np.radians(angle))
    ranges = ranges_of(estimates)
    for (name, distance), colour in zip(ranges.items(), COLOURS, strict=False):
        axes.plot(distance * unit.real, distance * unit.imag, color=colour, linewidth=1.4, label=name)
    axes.plot(0, 0, "+", color=FAINT)
    box = axes.get_position().size * axes.figure.get_size_inches()
    extent = max(ranges.values()) * np.array([unit.real.max(), unit.imag.max()])
    half = (1.12 + 0.1 * (len(ranges) > 2) * len(ranges)) * box * (extent / box).max()
    axes.set(xlim=(-half[0], half[0]), ylim=(-half[1], half[1]))
    if len(ranges) > 1:
        axes.legend(frameon=False, fontsize=7, loc="upper right", handlelength=1, borderaxespad=0)
