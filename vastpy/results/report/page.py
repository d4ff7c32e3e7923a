"""The report of any fit. It is part of every `vastpy fit`, so it keeps to a few quick figures."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.other_meshes import FINER
from vastpy.output import safe_name
from vastpy.plots import charts, fit_maps, graph_maps
from vastpy.plots.atlas import atlas
from vastpy.plots.effects import MOST_PANELS
from vastpy.plots.maps import MapFrame
from vastpy.plots.mesh_check import index_on_meshes
from vastpy.plots.page import Page
from vastpy.results.figures import charted
from vastpy.results.figures.mapped import response_sets, without_vanished
from vastpy.results.fitted import inside
from vastpy.results.intervals import direction
from vastpy.results.mesh_check import MeshCheck
from vastpy.results.report import dynamics
from vastpy.results.report.posterior import add_posterior
from vastpy.results.summary import how_estimated, how_to_read, main_parameters, remark, status

if TYPE_CHECKING:
    from vastpy.results.fit import Fit

__all__ = ["fit_report"]

_MOST_ROWS = 200
DISTRIBUTION = "The centre of gravity and the effective area occupied, bias-corrected, with 95% intervals."
_DRAWN = ("parameters", "correlations", "index", "distribution", "residuals", "effects", "edf")


def fit_report(fit: "Fit", results: Mapping[str, Any], figures: Path | None = None) -> Page:
    """`results` holds the fit's tables by name, and its predictions on the grid as "grid".

    Each figure is also written to the folder `figures`.
    """
    inputs = inside(fit).inputs
    names = inputs.names[: charted.MOST_RESPONSES]
    page = Page(
        ("" if fit.converged else "NOT CONVERGED: ")
        + f"Fit of {', '.join(names[:4])}{' and others' * (len(names) > 4)}",
        stamp="" if fit.converged else "NOT CONVERGED",
        figures=figures,
    )
    _status(page, fit)
    if "mesh_check" in results and not results["mesh_check"].holds:
        page.warning("Some results depend on the mesh, or could not be checked. See the check of the mesh.")
    if len(names) < len(inputs.names):
        page.paragraph(f"The figures show the first {len(names)} responses. The files hold them all.")
    _estimates(page, fit, results)
    dynamics.paths_section(page, results)
    if "effects" in results:
        _effects(page, inputs, results["effects"])
    if "index" in results:
        _indices(page, inputs, names, results)
        page.items(inside(fit).index_statements())
    if fit.posterior:
        add_posterior(page, fit.posterior, inputs, names)
    if "mesh_check" in results:
        _mesh_check(page, fit, names, results["mesh_check"])
    frame = fit_maps.frame_of(inputs)
    dynamics.eof_section(page, inputs, frame, results)
    _maps(page, fit, frame, names, results)
    _checks(page, fit, frame, names, results.get("residuals"))
    for name, table in results.items():
        if name not in (*_DRAWN, *dynamics.TABLES) and isinstance(table, pd.DataFrame) and len(table):
            page.heading(name.replace("_", " ").capitalize())
            more = f"The first {_MOST_ROWS} of {len(table):,} rows of " if len(table) > _MOST_ROWS else ""
            page.table(_unmarked(table.head(_MOST_ROWS), fit), f"{more}{name}.csv")
    return page


def _unmarked(table: pd.DataFrame, fit: "Fit") -> pd.DataFrame:
    return table.drop(columns="converged", errors="ignore") if fit.converged else table


def _status(page: Page, fit: "Fit") -> None:
    inputs = inside(fit).inputs
    page.heading("Status")
    (page.paragraph if fit.converged else page.warning)(status(inside(fit)))
    page.notes(inside(fit).notes_to_show())
    page.items(how_estimated(inside(fit)))
    period = inputs.places.period
    page.table(pd.DataFrame([{"nll": fit.nll, "AIC": fit.aic, "fixed effects": fit.n_fixed}]))
    rows = [
        (r.name, r.value, r.family.name, r.family.link, len(r.y), f"{period(r.time[0])}–{period(r.time[-1])}")
        for r in inputs.blocks
    ]
    page.table(pd.DataFrame(rows, columns=["response", "value", "family", "link", "rows", "times"]))
    if fit.left_out:
        page.heading("Rows left out", level=2)
        page.items(fit.left_out)


def parameter_table(fit: "Fit") -> tuple[pd.DataFrame, int]:
    """The parameters worth reading with a remark on any that has no error, and how many are not shown."""
    shown, hidden = main_parameters(inside(fit))
    table = _unmarked(shown, fit)
    remarks = [remark(inside(fit), name) for name in table.index]
    return table.assign(remark=remarks) if any(remarks) else table, hidden


def _estimates(page: Page, fit: "Fit", results: Mapping[str, Any]) -> None:
    page.heading("Estimates")
    table, hidden = parameter_table(fit)
    page.table(table, f"parameters.csv also has {hidden} effects of years or other levels." if hidden else "")
    page.items(how_to_read(inside(fit)))
    if "correlations" in results:
        page.table(
            _unmarked(_judged(results["correlations"]), fit),
            "Correlations between the responses' fields, judged by their 95% intervals.",
        )
    if "edf" in results:
        page.table(
            _unmarked(results["edf"], fit),
            "Effective degrees of freedom. A smooth whose edf is close to its size needs a larger k.",
        )


def _judged(table: pd.DataFrame) -> pd.DataFrame:
    """Without the Wald p-value, which is too small and can contradict the interval."""
    return table.drop(columns="p_value").assign(sign=list(map(direction, table["lower"], table["upper"])))


def _effects(page: Page, inputs: Inputs, table: pd.DataFrame) -> None:
    page.heading("Effects")
    page.figure(
        charted.effects(inputs, table),
        "Each covariate's effect on the linear predictor, relative to the average row, with pointwise 95% "
        f"intervals. The marks are its percentiles. Up to {MOST_PANELS} are drawn; effects.csv has all.",
        name="effects",
    )


def _indices(page: Page, inputs: Inputs, names: list[str], results: Mapping[str, Any]) -> None:
    index = results["index"]
    whole = index[index["stratum"] == "all"]
    page.heading("Indices")
    page.figure(
        charted.index(inputs, whole, names),
        "Over the whole grid: the bias-corrected index with 95% intervals in blue, and the uncorrected "
        "estimates as orange dashes."
        + (" index.csv also has each stratum." if len(whole) < len(index) else ""),
        name="index",
    )
    if "distribution" in results and len(table := results["distribution"].query("response in @names")):
        page.figure(charted.distribution(inputs, table), DISTRIBUTION, name="distribution")


def _mesh_check(page: Page, fit: "Fit", names: list[str], check: MeshCheck) -> None:
    page.heading("Check of the mesh")
    page.items(check.notes)
    if len(check.parameters):
        shown = main_parameters(inside(fit))[0][["estimate", "lower", "upper"]]
        others = check.parameters.groupby(["check", "seed"], sort=False)
        columns = {
            "finer mesh" if kind == FINER else f"seed {seed}": rows.set_index("name")["estimate"]
            for (kind, seed), rows in others
        }
        page.table(shown.assign(**columns), "This fit's estimates and 95% intervals, and the other meshes'.")
    if len(check.index):
        page.figure(
            index_on_meshes(fit.index(), check.index, names, inside(fit).inputs.places.time),
            "This fit's bias-corrected index with its 95% intervals, and the index on each other mesh.",
            name="mesh_check",
        )


def _maps(page: Page, fit: "Fit", frame: MapFrame, names: list[str], results: Mapping[str, Any]) -> None:
    grid, residuals = results.get("grid"), results.get("residuals")
    if (grid is None and residuals is None) or not inside(fit).inputs.places.columns:
        return
    page.heading("Maps")
    graph = inside(fit).inputs.places.graph
    if grid is None:
        page.paragraph("Maps of the fields and predictions need a grid.")
    else:
        grid = without_vanished(grid, fit)
        page.paragraph(
            f"Up to {fit_maps.YEARS_SHOWN} times are drawn; grid.nc has all. Predictions are per unit of "
            "effort, and their CV is the standard error over the prediction. Fields are on the scale of the "
            "linear predictor. Colour scales leave out the outer 0.5% at each end. "
            + (graph_maps.how_drawn(graph) if graph else fit_maps.LATTICE)
        )
    if residuals is not None:
        page.paragraph(
            f"Each {graph.noun if graph else 'square'} of a residual map pools its rows into one z-score. "
            "Patches of one colour are pattern that the model has missed."
        )
    for response in inside(fit).inputs.responses[: len(names)]:
        sets = response_sets(inside(fit).inputs, frame, response.name, grid, residuals)
        if sets:
            page.heading(response.name, level=2)
            page.figure(
                atlas(frame, sets), f"Maps of {response.name}.", name=f"{safe_name(response.name)}_maps"
            )


def _checks(
    page: Page, fit: "Fit", frame: MapFrame, names: list[str], residuals: pd.DataFrame | None
) -> None:
    inputs, estimates = inside(fit).inputs, fit.parameters["estimate"].to_dict()
    ranged = bool(charts.ranges_of(estimates))
    checked: list[str] = []
    if residuals is not None:
        checked = [block.name for block in inputs.blocks][: charted.MOST_RESPONSES]
    if checked or inputs.domain is not None:
        page.heading("Checks")
    if checked or ranged:
        figure = charted.checks(residuals, checked, estimates if ranged else None)
        captions = ["Randomised quantile residuals, which follow the line under a true model."] * bool(
            checked
        )
        captions += ["The ellipse is where a field's correlation with the centre falls to 0.14."] * ranged
        page.figure(figure, " ".join(captions), name="checks")
    if inputs.mesh is not None:
        page.figure(fit_maps.mesh_figure(inputs, frame, width=640), "The mesh and the samples.", name="mesh")
    if isinstance(frame, graph_maps.GraphFrame):
        caption = f"{frame.graph.describe()}, as they were read. {graph_maps.how_drawn(frame.graph)}"
        page.figure(graph_maps.graph_figure(inputs, frame), caption, name=frame.graph.kind)
