"""The files that a cross-validation is written to."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vastpy.analyses.cross_validation.tables import Scores
from vastpy.model.inputs.place_names import in_order
from vastpy.notes import for_json
from vastpy.output import PathLike, staged_directory, write_csv, write_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = ("scores", "fold_scores", "predictions", "parameters")
_REPORT_FILES = ("report.html", "figures/folds.png", "figures/predictions.png")
_MARKERS = "os^Dv<>PX*"


def write_cross_validation(result: Scores, directory: PathLike, report: bool) -> None:
    with staged_directory(directory, replaces=_REPORT_FILES) as folder:
        summary = {key: getattr(result, key) for key in ("converged", "by", "log_density", "digest")}
        summary |= for_json(result.notes)
        summary["folds"] = result.fold_scores["fold"].nunique()
        summary |= {key: result.scores[key].sum() for key in ("n_scored", "n_unscored")}
        summary["responses"] = result.scores.set_index("response").to_dict("index")
        summary["left_out"] = [asdict(one) for one in result.left_out]
        write_json(summary, folder / "summary.json")
        for name in _TABLES:
            write_csv(getattr(result, name), folder / f"{name}.csv")
        if report:
            _write_report(result, folder)


def _write_report(result: Scores, folder: Path) -> None:
    from vastpy.plots.page import Page
    from vastpy.plots.style import save_figure

    page = Page(f"Cross-validation by {result.by}")
    if not result.converged:
        page.warning("NOT CONVERGED: some folds did not converge, so these scores are not reliable.")
    page.paragraph(
        f"The held-out log density is {result.log_density:,.2f}; higher is better. It can be compared with "
        f"that of any model whose digest is also {result.digest}."
    )
    page.notes(result.notes)
    page.items(result.left_out)
    page.heading("Scores")
    page.table(result.scores, "By response")
    page.table(result.fold_scores, "By fold")
    page.heading("Folds and predictions")
    for name, figure, caption in (
        ("folds", _folds_figure(result), "The rows that each fold holds out."),
        (
            "predictions",
            _predictions_figure(result),
            "Held-out rows, and their means in ten groups of equal size.",
        ),
    ):
        if not result.converged:
            figure.suptitle("NOT CONVERGED", color="firebrick")
        save_figure(figure, folder / "figures" / f"{name}.png")
        page.figure(figure, caption)
    page.write(folder / "report.html")


def _folds_figure(result: Scores) -> "Figure":
    from vastpy.plots.style import COLOURS, literal, new_figure

    in_space = result.by not in ("time", "future") and bool({"x", "place"} & set(result.predictions))
    # Areas and reaches may have no coordinates, and their folds are then shown by name.
    names = (
        pd.Index(in_order(result.predictions["place"]))
        if in_space and "x" not in result.predictions
        else None
    )
    figure, panels = new_figure(size=(7, 4.5 if in_space else 3.2))
    axes = panels[0, 0]
    for place, (fold, rows) in enumerate(result.predictions.groupby("fold")):
        style = {"color": COLOURS[place % len(COLOURS)], "label": literal(f"Fold {fold}")}
        if in_space and names is not None:
            points = rows[["place", "time"]].drop_duplicates()
            axes.scatter(names.get_indexer(points["place"]), points["time"], s=12, linewidths=0, **style)
        elif in_space:
            points = rows[["x", "y"]].drop_duplicates()
            marker = _MARKERS[place % len(_MARKERS)]
            axes.scatter(points["x"], points["y"], s=12, marker=marker, linewidths=0, **style)
        else:
            counts = rows.groupby("time").size()
            axes.bar(counts.index, counts, **style)
    if in_space and names is not None:
        shown = range(0, len(names), 1 + len(names) // 40)
        axes.set_xticks(shown, [literal(names[n][:16]) for n in shown], rotation=90, size=7)
        axes.set(ylabel="Time")
        axes.yaxis.get_major_locator().set_params(integer=True)
    elif in_space:
        axes.set(xlabel="x (km)", ylabel="y (km)", aspect="equal", adjustable="datalim")
    else:
        axes.set(xlabel="Time", ylabel="Rows")
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=place // 15 + 1)
    return figure


def _predictions_figure(result: Scores) -> "Figure":
    from vastpy.plots.style import COLOURS, literal, new_figure

    responses = list(result.predictions.dropna(subset="mean").groupby("response", sort=False))
    columns = min(len(responses), 3)
    lines = -(-len(responses) // columns)
    figure, panels = new_figure(lines, columns, size=(3.6 * columns + 0.4, 3.6 * lines))
    for axes in panels.ravel()[len(responses) :]:
        axes.set_axis_off()
    for axes, (name, rows) in zip(panels.ravel(), responses, strict=False):
        pairs = rows[["mean", "observed"]].sort_values("mean").to_numpy()
        groups = np.array([part.mean(axis=0) for part in np.array_split(pairs, min(10, len(pairs)))])
        axes.scatter(*pairs.T, s=5, alpha=0.25, linewidths=0, color=COLOURS[0])
        axes.plot(*groups.T, "o", color=COLOURS[1], markeredgecolor="white", label="Group means")
        axes.plot(*[[pairs[0, 0], pairs[-1, 0]]] * 2, color="black", linewidth=0.8, label="1:1")
        positive = pairs[pairs[:, 1] > 0, 1]
        if pairs.min() >= 0 and positive.size and positive.max() > 30 * positive.min():
            # Linear below the small catches, so that zeros stay in view.
            small = 10 ** np.ceil(np.log10(np.quantile(positive, 0.05)))
            axes.set_xscale("symlog", linthresh=small)
            axes.set_yscale("symlog", linthresh=small)
            axes.set(xlim=(-0.2 * small, 2 * pairs.max()), ylim=(-0.2 * small, 2 * pairs.max()))
        axes.set(title=literal(name), xlabel="Predicted mean", ylabel="Observed")
    panels[0, 0].legend(loc="upper left", frameon=False)
    return figure
