"""The figures and the report of a threshold study."""

from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from vastpy.plots import style
from vastpy.plots.page import Page
from vastpy.population.threshold.compared import ComparedFits
from vastpy.population.threshold.estimates import ThresholdEstimates
from vastpy.population.threshold.terms import points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"all": style.COLOURS[2], "low": style.COLOURS[0], "high": style.COLOURS[1]}


def write_report(study: ComparedFits, folder: Path, title: str) -> None:
    fit, page = study.fits[study.featured], Page(title)

    def show(name: str, figure: "Figure | None", caption: str) -> None:
        if figure is not None:
            if not study.converged:
                figure.suptitle("NOT CONVERGED", color="firebrick")
            style.save_figure(figure, folder / "figures" / f"{name}.png")
            page.figure(figure, caption)

    if not study.converged:
        page.warning("Not every fit converged. Do not use the estimates of those that did not.")
    page.paragraph(f"Models of {fit.model.response}, fitted to {len(fit.rows):,} rows.")
    page.notes(study.notes)
    page.heading("Comparison")
    page.table(
        study.comparison.drop(columns=["threshold_mean", "r_squared"], errors="ignore"),
        "Compare by cv, the mean squared error on held-out rows, and not by gcv.",
    )
    caption = "GCV at each threshold tried. Dashed: the lowest. Triangles: thresholds chosen in the folds."
    show("profile", _profiles(study), caption)
    page.heading(f"Effects in the model '{study.featured}'")
    for sentence in fit._regimes():
        page.paragraph(sentence)
    show("smooths", _smooths(fit), "Smooths with 95% intervals, given the threshold. Ticks mark the data.")
    show("surfaces", _surfaces(fit), "Surfaces at the fitted places, each with its regime's intercept added.")
    page.table(fit.parameters, "Intercepts and linear terms. Standard errors take rows as independent.")
    if len(fit.smooths):
        page.table(fit.smooths, "Effective degrees of freedom of the smooths.")
    page.heading("Residuals")
    show("residuals", _residuals(fit), "The model assumes normal residuals with one variance.")
    if study.left_out:
        page.heading("Rows left out")
        page.items(study.left_out)
    page.write(folder / "report.html")


def _label(fit: ThresholdEstimates, regime: str) -> str:
    if regime == "all":
        return "all rows"
    return style.literal(f"{fit.model.threshold} {'≤' if regime == 'low' else '>'} {fit.threshold:.5g}")


def _panels(count: int, width: float, height: float) -> tuple["Figure", np.ndarray]:
    across = min(count, 3)
    down = -(-count // across)
    figure, axes = style.new_figure(down, across, size=(1 + width * across, height * down))
    for spare in axes.ravel()[count:]:
        spare.set_visible(False)
    return figure, axes.ravel()[:count]


def _profiles(study: ComparedFits) -> "Figure | None":
    fits = {name: fit for name, fit in study.fits.items() if fit.gap}
    if not fits:
        return None
    figure, axes = _panels(len(fits), 4.2, 3.4)
    for axis, (name, fit) in zip(axes, fits.items(), strict=True):
        axis.plot(fit.profile["threshold"], fit.profile["gcv"], "o-", markersize=3, linewidth=1)
        axis.axvline(fit.threshold, color="0.3", linestyle="--", linewidth=1)
        if study.cross_validation:
            folds = study.cross_validation.folds
            chosen = folds["threshold"][folds["model"] == name]
            bottom = axis.get_xaxis_transform()
            axis.plot(chosen, np.full(len(chosen), 0.02), "^", alpha=0.5, transform=bottom)
        axis.set(xlabel=style.literal(f"Threshold of {fit.model.threshold}"), ylabel="GCV")
    return figure


def _smooths(fit: ThresholdEstimates) -> "Figure | None":
    terms = [term for term in fit._terms.terms if len(term.arguments) == 1]
    names = list(dict.fromkeys(term.name for term in terms))
    if not names:
        return None
    figure, axes = _panels(len(names), 3.6, 3.3)
    effects, regimes = fit.effects(), fit._predict(fit.rows)["regime"].to_numpy()
    for term in terms:
        axis, colour = axes[names.index(term.name)], _COLOURS[term.regime]
        curve = effects[(effects["term"] == term.name) & (effects["regime"] == term.regime)]
        axis.fill_between(curve["x"], curve["lower"], curve["upper"], color=colour, alpha=0.2, linewidth=0)
        axis.plot(curve["x"], curve["estimate"], color=colour, label=_label(fit, term.regime))
        seen = np.unique(points(term.arguments, fit.rows)[(regimes == term.regime) | (term.regime == "all")])
        height = np.full(len(seen), 0.04 if term.regime == "high" else 0.015)
        axis.plot(seen, height, "|", color=colour, alpha=0.4, transform=axis.get_xaxis_transform())
        axis.set_xlabel(style.literal(term.arguments[0].variable.text))
        axis.set_ylabel(style.literal(f"Effect on {fit.model.response}"))
        if term.regime != "all":
            axis.legend()
    return figure


def _surfaces(fit: ThresholdEstimates) -> "Figure | None":
    terms = [term for term in fit._terms.terms if len(term.arguments) == 2]
    if not terms:
        return None
    effects, estimates = fit.effects().dropna(subset="y"), fit.parameters["estimate"]
    levels = {r: estimates.get(f"{r}:Intercept", estimates.get("Intercept", 0.0)) for r in _COLOURS}
    effects = effects.assign(level=effects["estimate"] + effects["regime"].map(levels))
    figure, axes = _panels(len(terms), 4.0, 3.7)
    for axis, term in zip(axes, terms, strict=True):
        rows = effects[(effects["term"] == term.name) & (effects["regime"] == term.regime)]
        scale = {"vmin": effects["level"].min(), "vmax": effects["level"].max()}
        size = float(np.clip(14_000 / len(rows), 4, 110))
        dots = axis.scatter(rows["x"], rows["y"], c=rows["level"], s=size, linewidths=0, **scale)
        x, y = (style.literal(argument.variable.text) for argument in term.arguments)
        axis.update_datalim(effects.loc[effects["term"] == term.name, ["x", "y"]].to_numpy())
        axis.autoscale_view()
        axis.set(xlabel=x, ylabel=y, title=_label(fit, term.regime), aspect="equal")
    figure.colorbar(dots, ax=list(axes), label=style.literal(fit.model.response), shrink=0.8)
    return figure


def _residuals(fit: ThresholdEstimates) -> "Figure":
    fitted = fit._predict(fit.rows)
    residual = fit._response - fitted["estimate"].to_numpy()
    figure, axes = style.new_figure(1, 2, size=(9, 3.6))
    scatter, quantiles = axes[0]
    dots = {"s": float(np.clip(4000 / len(residual), 3, 20)), "linewidths": 0}
    for regime in np.unique(fitted["regime"]):
        rows = (fitted["regime"] == regime).to_numpy()
        label, colour = _label(fit, regime), _COLOURS[regime]
        scatter.scatter(
            fitted["estimate"][rows], residual[rows], color=colour, alpha=0.6, label=label, **dots
        )
    scatter.axhline(0, color="0.3", linewidth=0.8)
    scatter.set(xlabel="Fitted value", ylabel="Residual")
    scatter.legend(markerscale=2)
    normal = [NormalDist().inv_cdf((i + 0.5) / len(residual)) for i in range(len(residual))]
    quantiles.scatter(normal, np.sort(residual), **dots)
    quantiles.axline((0, 0), slope=fit.sigma, color="0.3", linewidth=0.8)
    quantiles.set(xlabel="Normal quantile", ylabel="Residual")
    return figure
