"""Figures and the report of a life-cycle model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.plots.style import COLOURS, literal, new_figure
from vastpy.population.life_cycle.estimates import LifeCycleEstimates
from vastpy.population.reporting import UNTRUSTED, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["plot_abundance", "plot_density_dependence", "plot_fishing", "plot_residuals", "plot_stages"]

FILES = tuple(
    f"figures/{name}.png" for name in ("stages", "density_dependence", "abundance", "fishing", "residuals")
)


def _panels(
    fit: LifeCycleEstimates, count: int, columns: int, size: tuple[float, float]
) -> tuple["Figure", list]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure, axes = new_figure(rows, columns, size=(max(4.5, size[0] * columns), size[1] * rows + 0.3))
    if not fit.converged:
        figure.suptitle(UNTRUSTED, color=COLOURS[1], fontweight="bold")
    for ax in axes.flat[count:]:
        ax.set_visible(False)
    return figure, list(axes.flat[:count])


def _name(stage: str) -> str:
    return {"ssb": "spawning biomass", "zero_group": "0-group"}.get(stage, literal(stage))


def _band(ax: Any, x: Any, rows: pd.DataFrame) -> None:
    ax.fill_between(x, rows["lower"], rows["upper"], color=COLOURS[0], alpha=0.25, linewidth=0)
    ax.plot(x, rows["estimate"], color=COLOURS[0], linewidth=1.1)


def _ranges(ax: Any, x: Any, rows: pd.DataFrame, faint: bool = False) -> None:
    ax.vlines(x, rows["lower"], rows["upper"], color=COLOURS[0], linewidth=1, alpha=0.25 if faint else 1)
    ax.plot(x, rows["estimate"], "o", color=COLOURS[0], markersize=3.5)


def plot_stages(fit: LifeCycleEstimates) -> "Figure":
    """Mean survival through each stage, and the variance of log abundance at each.

    Args:
        fit: What `fit_life_cycle` returned.
    """
    figure, axes = _panels(fit, 2, 2, (4.2, 3.2))
    for ax, table in zip(axes, (fit.mean_survival, fit.variance), strict=True):
        _ranges(ax, range(len(table)), table)
        ax.set_xticks(range(len(table)), map(_name, table["stage"]), rotation=45, ha="right")
    axes[0].set(title="Mean survival", ylim=(0, 1))
    for place, value in enumerate(fit.mean_survival["estimate"]):
        if value < 0.05:
            axes[0].annotate(
                f"{value:.2g}",
                (place, value),
                (0, 6),
                textcoords="offset points",
                ha="center",
                size=7,
                rotation=90,
            )
    axes[1].set(title="Variance of log abundance between years", ylim=(0, None))
    return figure


def _crowded_stages(fit: LifeCycleEstimates) -> list[str]:
    """The stages whose survival can depend on density, then the whole juvenile period."""
    names = set(fit.parameters["parameter"])
    return [
        stage
        for stage in fit.mean_survival["stage"]
        if stage == "zero_group"
        or (stage.startswith("age ") and (" to " in stage or f"beta[{stage[4:]}]" in names))
    ]


def plot_density_dependence(fit: LifeCycleEstimates) -> "Figure":
    """Recruits against their spawners, and each year's juvenile survival against abundance.

    Args:
        fit: What `fit_life_cycle` returned.
    """
    stages = _crowded_stages(fit)
    figure, (first, *axes) = _panels(fit, 1 + len(stages), 3, (3.0, 2.6))
    abundance = {stage: rows.set_index("year") for stage, rows in fit.abundance.groupby("stage", sort=False)}
    recruits = next(stage for stage in abundance if stage.startswith("age "))
    lag = int(recruits[4:])
    _ranges(first, abundance["ssb"]["estimate"].to_numpy()[:-lag], abundance[recruits].iloc[lag:], faint=True)
    first.set(
        title="Recruitment",
        xlabel="Spawning biomass",
        ylabel=f"Numbers at {recruits}",
        yscale="log",
        xlim=(0, None),
    )
    for ax, stage in zip(axes, stages, strict=True):
        rows, start = fit.survival[fit.survival["stage"] == stage], stage.split(" to ")[0]
        _ranges(ax, abundance[start]["estimate"][rows["year"]].to_numpy(), rows, faint=True)
        ax.set(
            title=f"Survival, {_name(stage)}",
            xlabel=f"Numbers at {_name(start)}",
            xlim=(0, None),
            ylim=(0, 1),
        )
    return figure


def plot_abundance(fit: LifeCycleEstimates) -> "Figure":
    """Each stage through time, with its indices put on the same scale.

    Args:
        fit: What `fit_life_cycle` returned.
    """
    stages = fit.abundance["stage"].unique()
    figure, axes = _panels(fit, len(stages), 4, (2.6, 2.0))
    indices = fit.observations[fit.observations["kind"] == "index"]
    surveys, handles = list(indices["survey"].unique()), {}
    for ax, stage in zip(axes, stages, strict=True):
        rows = fit.abundance[fit.abundance["stage"] == stage].set_index("year")
        _band(ax, rows.index, rows)
        for survey, seen in indices[indices["stage"] == stage].groupby("survey"):
            scaled = rows["estimate"][seen["year"]].to_numpy() * np.exp(seen["log_residual"])
            colour = ["black", *COLOURS[1:5]][surveys.index(survey) % 5]
            (handles[literal(survey or "early stages")],) = ax.plot(
                seen["year"], scaled, ".", color=colour, markersize=3
            )
        ax.set(title=_name(stage), yscale="linear" if stage == "ssb" else "log")
    axes[0].set_ylim(bottom=0)
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize=8,
        markerscale=3,
    )
    return figure


def plot_fishing(fit: LifeCycleEstimates) -> "Figure":
    """Fishing mortality by age in the last year, and through time at the most fished age.

    Args:
        fit: What `fit_life_cycle` returned.
    """
    figure, (by_age, by_year) = _panels(fit, 2, 2, (3.8, 2.8))
    table = fit.fishing_mortality
    last = table[table["year"] == table["year"].max()]
    _ranges(by_age, last["age"], last)
    by_age.set(title=f"In {table['year'].max()}", xlabel="Age", xticks=last["age"])
    age = last["age"][last["estimate"].idxmax()]
    rows = table[table["age"] == age]
    _band(by_year, rows["year"], rows)
    by_year.set(title=f"At age {age}", xlabel="Year")
    for ax in (by_age, by_year):
        ax.set(ylabel="Fishing mortality (per year)", ylim=(0, None))
    return figure


def plot_residuals(fit: LifeCycleEstimates) -> "Figure":
    """Log residuals of the catches and of each survey, by year and stage.

    Args:
        fit: What `fit_life_cycle` returned.
    """
    groups = list(fit.observations.groupby(["kind", "survey"]))
    figure, axes = _panels(fit, len(groups), 1, (8.0, 1.9))
    limit = max(fit.observations["log_residual"].abs().quantile(0.98), 0.1)
    years = fit.abundance["year"]
    for ax, ((kind, survey), rows) in zip(axes, groups, strict=True):
        grid = rows.pivot(index="stage", columns="year", values="log_residual")
        grid = grid.reindex(index=rows["stage"].unique(), columns=years.unique())
        extent = (years.min() - 0.5, years.max() + 0.5, -0.5, len(grid) - 0.5)
        image = ax.imshow(
            grid, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=extent, aspect="auto"
        )
        ax.set_yticks(range(len(grid)), map(_name, grid.index))
        ax.set(title="catches" if kind == "catch" else literal(survey or "early stages"), facecolor="0.85")
    figure.colorbar(image, ax=axes, label="log residual", shrink=0.5, extend="both")
    return figure


def write_report(fit: LifeCycleEstimates, folder: Path, title: str) -> None:
    how = "NUTS" if fit.method == "nuts" else "a normal approximation"
    page = Report(fit, folder, title, f"Posterior medians and 95% intervals from {how}.")
    page.heading("Survival and variance by stage")
    page.show(
        "stages",
        plot_stages(fit),
        "Survival includes fishing. Variance rises with chance and falls with compensation.",
    )
    page.table(fit.mean_survival, "Survival through each stage, averaged over the years")
    page.table(fit.variance, "Variance of log abundance between years")
    page.show("density_dependence", plot_density_dependence(fit), "One point a year.")
    page.heading("Abundance and fishing")
    page.show(
        "abundance",
        plot_abundance(fit),
        "In the catches' unit of numbers. Points are indices on the same scale.",
    )
    page.show("fishing", plot_fishing(fit), "The pattern by age is the same in every year.")
    page.heading("Residuals")
    page.show(
        "residuals",
        plot_residuals(fit),
        "Grey marks no data. Vertical stripes in a survey are its year effects. "
        "Long horizontal bands mean that "
        "selectivity or catchability changed, which the model does not follow.",
    )
    page.heading("Parameters")
    page.table(fit.parameters)
    page.write(folder / "report.html")
