"""The figures of growth models."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vastpy.plots import style
from vastpy.population.growth.estimates import GrowthEstimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT_FILES = (
    "report.html",
    *(f"figures/{name}.png" for name in ("length", "weight", "cohorts", "residuals")),
)
BY_COHORT = "Each cohort's L∞ with its 95% interval, given K and t0. Dashed: all cohorts together."


def at_age(fit: GrowthEstimates, predictions: pd.DataFrame, size: str) -> "Figure":
    figure, axes = style.new_figure(size=(7, 4.4))
    axis, fish = axes[0, 0], fit.fish
    if size == "length":
        keys = [np.floor(fish.age)] + ([] if fish.cohort is None else [fish.cohort])
        groups = pd.DataFrame({"age": fish.age, "length": fish.length}).groupby(keys)
        means = groups.mean()[groups.size() >= 5]
        axis.scatter(means["age"], means["length"], s=7, color="0.55", alpha=0.5, linewidths=0)
    curves = predictions.groupby("density") if fit.density else [(None, predictions)]
    for i, (density, rows) in enumerate(curves):
        colour = style.COLOURS[i % len(style.COLOURS)]
        axis.fill_between(
            rows["age"], rows[f"{size}_lower"], rows[f"{size}_upper"], color=colour, alpha=0.2, lw=0
        )
        axis.plot(rows["age"], rows[size], color=colour, label=f"{density:,.5g}" if density else None)
    if fit.density:
        axis.legend(title=style.literal(fit.density), loc="lower right")
    axis.set(xlabel="Age", ylabel=style.literal(fish.length_name if size == "length" else fish.weight_name))
    axis.set_ylim(bottom=0)
    axis.locator_params(axis="x", integer=True)
    return figure


def by_cohort(table: pd.DataFrame, linf: float, regression: dict[str, float], unit: str) -> "Figure":
    across = ["cohort", "density"] if regression else ["cohort"]
    figure, axes = style.new_figure(1, len(across), size=(9, 3.8), sharey=True)
    reach = table["linf"] - table["lower"], table["upper"] - table["linf"]
    for axis, column in zip(axes[0], across, strict=True):
        axis.errorbar(table[column], table["linf"], reach, fmt="o", ms=3, lw=0.8)
        axis.axhline(linf, color="0.4", linestyle="--", linewidth=1)
        axis.set_xlabel(column.capitalize())
    axes[0, 0].set_ylabel(style.literal(f"L∞ ({unit})"))
    axes[0, 0].locator_params(axis="x", integer=True)
    if regression:
        ends = np.array([table["density"].min(), table["density"].max()])
        line = regression["intercept"] + regression["slope"] * np.log(ends)
        axes[0, 1].plot(ends, line, color=style.COLOURS[1])
        axes[0, 1].set_xscale("log")
    return figure


def residuals(fit: GrowthEstimates) -> "Figure":
    across = {"Age": np.floor(fit.fish.age)}
    if fit.fish.cohort is not None:
        across["Cohort"] = fit.fish.cohort
    figure, axes = style.new_figure(1, len(across), size=(9, 3.6), sharey=True)
    for axis, (label, values) in zip(axes[0], across.items(), strict=True):
        groups = pd.Series(fit.residuals).groupby(values)
        means = groups.mean()
        axis.vlines(means.index, groups.quantile(0.025), groups.quantile(0.975), color="0.7")
        axis.plot(means.index, means, "o", ms=3)
        axis.axhline(0, color="0.3", linewidth=0.8)
        axis.set_xlabel(label)
        axis.locator_params(axis="x", integer=True)
    axes[0, 0].set_ylabel("Standardised residual")
    return figure
