"""Figures and the report of a cohort model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy.plots.style import COLOURS, literal, new_figure
from vastpy.population.cohorts.estimates import CohortEstimates
from vastpy.population.reporting import UNTRUSTED, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["plot_effects", "plot_residuals", "plot_states", "plot_transitions"]

FILES = tuple(f"figures/{name}.png" for name in ("effects", "states", "transitions", "residuals"))
# symbol: the panel's title, and the value at which there is no density or size dependence
_EFFECTS = {
    "b": ("b: abundance on abundance", 1.0),
    "c": ("c: size on abundance", 0.0),
    "B": ("B: abundance on size", 0.0),
    "C": ("C: size on size", 1.0),
    "d": ("d: previous cohort on abundance", 0.0),
    "D": ("D: previous cohort on size", 0.0),
}


def _panels(
    fit: CohortEstimates, rows: int, columns: int, height: float = 2.2
) -> tuple["Figure", np.ndarray]:
    figure, axes = new_figure(rows, columns, size=(max(4.5, 2.7 * columns), height * rows + 0.4))
    if not fit.converged:
        figure.suptitle(UNTRUSTED, color=COLOURS[1], fontweight="bold")
    return figure, axes


def plot_effects(fit: CohortEstimates) -> "Figure":
    """The effects by age, with those of each sensitivity fit if there are any.

    Args:
        fit: What `fit_cohorts` returned.
    """
    table = fit.sensitivity
    if table is None:
        table = fit.parameters.assign(scenario="baseline", converged=fit.converged)
    parts = table["parameter"].str.extract(r"(\w+)\[(.*)\]")
    table = table.assign(symbol=parts[0], age=parts[1])
    symbols = [symbol for symbol in _EFFECTS if symbol in set(table["symbol"])]
    scenarios = list(table["scenario"].unique())
    figure, axes = _panels(fit, max(1, -(-len(symbols) // 2)), 2, 2.4)
    figure.set_figwidth(7)
    for ax, symbol in zip(axes.flat, symbols, strict=False):
        for place, scenario in enumerate(scenarios):
            rows = table[(table["symbol"] == symbol) & (table["scenario"] == scenario)]
            x = np.arange(len(rows)) + 0.14 * (place - (len(scenarios) - 1) / 2)
            label = scenario + " (not converged)" * (not rows["converged"].all())
            ax.vlines(x, rows["lower"], rows["upper"], color=COLOURS[place], linewidth=1.3)
            ax.plot(x, rows["estimate"], "o", color=COLOURS[place], markersize=4, label=label)
        ax.axhline(_EFFECTS[symbol][1], color="0.5", linestyle="--", linewidth=0.8)
        ax.set_xticks(range(len(rows)), rows["age"])
        ax.set(title=_EFFECTS[symbol][0], xlabel="Age reached", xlim=(-0.5, len(rows) - 0.5))
    for ax in axes.flat[len(symbols) :]:
        ax.set_visible(False)
    if symbols and len(scenarios) > 1:
        handles = axes[0, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    return figure


def _by_state(
    fit: CohortEstimates, skip: int = 0
) -> tuple["Figure", list[tuple[Any, str, float, pd.DataFrame]]]:
    """A row of panels for each variable and a column for each age, with each panel's observations."""
    variables, ages = sorted(fit.states["variable"].unique()), sorted(fit.states["age"].unique())[skip:]
    figure, axes = _panels(fit, len(variables), len(ages))
    panels = []
    for (row, column), ax in np.ndenumerate(axes):
        variable, age = variables[row], ages[column]
        seen = fit.residuals[(fit.residuals["variable"] == variable) & (fit.residuals["age"] == age)]
        ax.set(title=f"{variable.capitalize()}, age {age:g}", visible=not seen.empty)
        panels += [(ax, variable, age, seen)] * (not seen.empty)
    return figure, panels


def _state(fit: CohortEstimates, variable: str, age: float) -> pd.DataFrame:
    return fit.states[(fit.states["variable"] == variable) & (fit.states["age"] == age)].set_index("cohort")


def plot_states(fit: CohortEstimates) -> "Figure":
    """The states through time, with the observations put on the same scale.

    Args:
        fit: What `fit_cohorts` returned.
    """
    from matplotlib.ticker import MaxNLocator

    figure, panels = _by_state(fit)
    for ax, variable, age, seen in panels:
        state = _state(fit, variable, age)
        ax.fill_between(
            state["year"], state["lower"], state["upper"], color=COLOURS[0], alpha=0.25, linewidth=0
        )
        ax.plot(state["year"], state["estimate"], color=COLOURS[0], linewidth=1)
        for place, (survey, rows) in enumerate(seen.groupby("survey")):
            scaled = state["estimate"][rows["cohort"]].to_numpy() * np.exp(rows["log_residual"])
            ax.plot(
                rows["year"],
                scaled,
                ".",
                color=["black", *COLOURS[1:6]][place % 6],
                markersize=4,
                label=literal(survey),
            )
        ax.set(yscale="log" if variable == "abundance" else "linear", xlabel="Year")
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        if seen["survey"].nunique() > 1:
            ax.legend(fontsize=7, frameon=False)
    return figure


def plot_transitions(fit: CohortEstimates) -> "Figure":
    """Each observed log against the same cohort's at the age before. The model takes these to be straight.

    Args:
        fit: What `fit_cohorts` returned.
    """
    figure, panels = _by_state(fit, skip=1)
    ages = sorted(fit.states["age"].unique())

    def longest(variable: str, age: float) -> pd.Series:
        rows = fit.residuals[(fit.residuals["variable"] == variable) & (fit.residuals["age"] == age)]
        rows = rows[rows["survey"].isin(rows["survey"].mode()[:1])]
        return np.log(rows.set_index("cohort")["observed"])

    for ax, variable, age, _ in panels:
        before = ages[ages.index(age) - 1]
        pairs = pd.concat([longest(variable, before), longest(variable, age)], axis=1).dropna()
        ax.plot(*pairs.to_numpy().T, "o", markersize=3)
        ax.set(title="", xlabel=f"Log {variable}, age {before:g}", ylabel=f"Log {variable}, age {age:g}")
        ax.set_visible(not pairs.empty)
    return figure


def plot_residuals(fit: CohortEstimates) -> "Figure":
    """Normal quantile plots of the standardised residuals, with outliers in red.

    Args:
        fit: What `fit_cohorts` returned.
    """
    from scipy.special import ndtri

    figure, panels = _by_state(fit)
    for ax, _, _, seen in panels:
        ordered = seen.sort_values("standardised")
        expected = ndtri((np.arange(len(seen)) + 0.5) / len(seen))
        ax.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
        ax.scatter(
            expected, ordered["standardised"], s=10, c=np.where(ordered["outlier"], COLOURS[1], COLOURS[0])
        )
        ax.set(xlabel="Normal quantile", ylabel="Standardised residual")
    return figure


def write_report(fit: CohortEstimates, folder: Path, title: str) -> None:
    how = "Maximum-likelihood estimates" if fit.method == "ml" else "Posterior medians from NUTS"
    opening = f"{how} with 95% intervals, for {fit.states['cohort'].nunique()} cohorts."
    page = Report(fit, folder, title, opening)
    page.heading("Effects of abundance and size")
    page.show(
        "effects",
        plot_effects(fit),
        "Dashed lines mark no density or size dependence. "
        "b below 1 is compensation in survival, c above 0 is "
        "better survival of large fish, B below 0 is density-dependent growth, "
        "and C below 1 is compensation in size.",
    )
    page.table(fit.parameters, "Parameters")
    if len(fit.correlated_parameters):
        page.table(fit.correlated_parameters, "Parameters to interpret together (correlation beyond ±0.4)")
    page.heading("Abundance and size")
    page.show(
        "states",
        plot_states(fit),
        "States with 95% intervals, and observations less any offset of their survey.",
    )
    page.table(fit.correlations, "Correlations of the observed logs at the youngest and oldest ages")
    page.heading("Checks")
    page.show(
        "transitions",
        plot_transitions(fit),
        "Observations from one age to the next. The model takes these to be straight.",
    )
    page.show(
        "residuals",
        plot_residuals(fit),
        "Residuals should follow the line. Outliers by Grubbs' test are red.",
    )
    page.write(folder / "report.html")
