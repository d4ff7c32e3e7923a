"""Figures and the report of a design-based index."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vastpy.laplace.delta import Z95
from vastpy.notes import Note
from vastpy.plots.page import Page
from vastpy.plots.style import COLOURS, literal, new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot_index", "plot_lengths", "plot_strata"]

_MOST_PANELS = 16
_UNITS = {
    "count": ("Abundance", {1: "fish", 1e3: "thousands", 1e6: "millions", 1e9: "billions"}),
    "weight_kg": ("Biomass", {1: "kg", 1e3: "t", 1e6: "thousand t", 1e9: "million t"}),
}


def with_lognormal_interval(index: pd.DataFrame) -> pd.DataFrame:
    """That of a lognormal with this CV. An index cannot be negative, and a normal interval often would be."""
    factor = np.exp(Z95 * np.sqrt(np.log1p((index["se"] / index["estimate"]) ** 2)))
    return index.assign(lower=index["estimate"] / factor, upper=index["estimate"] * factor)


def plot_index(totals: Mapping[str, pd.DataFrame], *, value: str, title: str = "") -> "Figure":
    """One or more named series of `time`, `estimate` and `se`, with lognormal 95% intervals."""
    figure, [[axes]] = new_figure(size=(7, 3.6))
    scale, label = _unit(value, pd.concat(totals.values())["estimate"].max())
    for position, (name, rows) in enumerate(totals.items()):
        shift = 0.1 * (position - (len(totals) - 1) / 2)
        _draw_series(axes, rows, scale, COLOURS[position % len(COLOURS)], shift, literal(name))
    _finish(axes, pd.concat(totals.values())["time"], 10)
    axes.set(xlabel="Year", ylabel=label, title=literal(title), ylim=(0, None))
    if len(totals) > 1:
        figure.legend(loc="outside lower center", ncols=min(len(totals), 3), frameon=False, fontsize=8)
    return figure


def plot_strata(index: pd.DataFrame, *, value: str) -> "Figure":
    """A panel for each stratum, or for the 16 that hold the most."""
    strata = index[index["stratum"] != "all"]
    means = strata.groupby("stratum", sort=False)["estimate"].mean().dropna()
    shown = means.index[means.index.isin(means.nlargest(_MOST_PANELS).index)]
    columns = min(len(shown), 2 if len(shown) == 4 else 4)
    rows = math.ceil(len(shown) / columns)
    figure, panels = new_figure(rows, columns, size=(8, 0.6 + 1.7 * rows))
    scale, label = _unit(value, means.max())
    for axes, name in zip(panels.flat, shown, strict=False):
        _draw_series(axes, strata[strata["stratum"] == name], scale, COLOURS[0], size=2)
        _finish(axes, strata["time"], 3)
        axes.set(title=f"Stratum {literal(name)}", ylim=(0, None))
    for axes in panels.flat[len(shown) :]:
        axes.set_visible(False)
    figure.supylabel(label, fontsize=9)
    figure.supxlabel("Year", fontsize=9)
    return figure


def plot_lengths(lengths: pd.DataFrame, *, title: str = "") -> "Figure":
    """The mean length of all strata together, and the spread of lengths round it."""
    figure, [[axes]] = new_figure(size=(7, 3.6))
    rows = lengths[lengths["stratum"] == "all"]
    time, mean, sd = rows["time"], rows["mean_mm"], rows["sd_mm"]
    axes.bar(time, 2 * sd, 0.7, mean - sd, color=COLOURS[0], alpha=0.15, label="± 1 SD of lengths")
    axes.errorbar(
        time,
        mean,
        Z95 * rows["se_mm"],
        fmt="o",
        ms=3.5,
        lw=1,
        color=COLOURS[0],
        label="Mean and 95% interval",
    )
    axes.use_sticky_edges = False
    _finish(axes, time, 10)
    axes.set(xlabel="Year", ylabel="Length (mm)", title=literal(title))
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return figure


def write_report(
    folder: Path,
    index: pd.DataFrame,
    lengths: pd.DataFrame | None,
    *,
    species: str,
    value: str,
    method: str,
    notes: Sequence[Note],
    left_out: Sequence[object],
) -> None:
    page = Page(f"Design-based index: {species}")

    def show(figure: "Figure", name: str, caption: str) -> None:
        save_figure(figure, folder / "figures" / f"{name}.png")
        page.figure(figure, caption)

    total, unit = index[index["stratum"] == "all"], _UNITS[value][1][1]
    page.paragraph(f"{method}, from {total['tows'].sum():,} tows. Tables are in {unit}.")
    page.notes(notes)
    page.heading("Total")
    show(
        plot_index({method: total}, value=value, title=species), "index", "Bars are lognormal 95% intervals."
    )
    page.table(total.drop(columns="stratum").assign(cv=total["se"] / total["estimate"]))
    strata = index[(index["stratum"] != "all") & index["estimate"].notna()]["stratum"].nunique()
    if strata > 1:
        page.heading("By stratum")
        largest = f"The {_MOST_PANELS} strata that hold the most, of {strata}. " * (strata > _MOST_PANELS)
        show(plot_strata(index, value=value), "strata", f"{largest}Each panel has its own scale.")
    if lengths is not None and len(lengths):
        page.heading("Length")
        show(
            plot_lengths(lengths, title=species),
            "lengths",
            "Each fish is weighted by the density it stands for.",
        )
        page.table(lengths[lengths["stratum"] == "all"].drop(columns="stratum"))
    if left_out:
        page.heading("Left out")
        page.items(left_out)
    page.write(folder / "report.html")


def _unit(value: str, largest: float) -> tuple[float, str]:
    quantity, units = _UNITS[value]
    scale = max((size for size in units if size <= largest), default=1)
    return scale, f"{quantity} ({units[scale]})"


def _draw_series(
    axes: "Axes",
    rows: pd.DataFrame,
    scale: float,
    colour: str,
    shift: float = 0,
    label: str = "",
    size: float = 3.5,
) -> None:
    rows = rows if {"lower", "upper"} <= set(rows) else with_lognormal_interval(rows)
    time, estimate = rows["time"] + shift, rows["estimate"] / scale
    axes.vlines(time, rows["lower"] / scale, rows["upper"] / scale, color=colour, lw=size / 3.5, alpha=0.6)
    axes.plot(time, estimate, "o-", color=colour, ms=size, lw=0.7, label=label)


def _finish(axes: "Axes", time: pd.Series, ticks: int) -> None:
    from matplotlib.ticker import MaxNLocator

    axes.set_xlim(time.min() - 1, time.max() + 1)
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
