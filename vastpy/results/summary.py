"""A fit in words and in JSON."""

from typing import Any

import numpy as np
import pandas as pd

from vastpy import __version__
from vastpy.display import Card
from vastpy.errors import listed
from vastpy.fitting.several_starts import SAME_OPTIMUM
from vastpy.notes import as_lines, for_json, grave, ranked
from vastpy.results.estimates import correlation_table
from vastpy.results.fitted import Fitted
from vastpy.results.intervals import ENDS, direction

_MOST_LEVELS_SHOWN = 6


def status(fit: Fitted) -> str:
    if fit.record.converged:
        return f"Converged: largest gradient {fit.record.max_gradient:.1e}, Hessian positive definite."
    return "NOT CONVERGED: do not use these estimates. The first warning gives the cause."


def main_parameters(fit: Fitted) -> tuple[pd.DataFrame, int]:
    """The parameters without long runs of factor levels, and how many that leaves out."""
    names = fit.parameters.index
    term = names.str.replace(r"(?<=.)\[[^\[\]]*\](?=[:\]])", "", regex=True)
    long_run = term.map(term.value_counts()) > _MOST_LEVELS_SHOWN
    long_run |= names.str.startswith("loading_eof")  # they mean little before they are rotated
    return fit.parameters[~long_run], int(long_run.sum())


def remark(fit: Fitted, name: str) -> str:
    """Why a parameter has no standard error."""
    if name in fit.record.at_boundary:
        return "at a boundary"
    return "fixed" if name in fit.built.restrictions.fixed else ""


def summary_text(fit: Fitted) -> str:
    inputs = fit.inputs
    lines = [
        status(fit),
        f"nll {fit.record.nll:.4f}   AIC {fit.aic:.2f}   {fit.record.n_fixed} fixed effects",
    ]
    notes = fit.notes_to_show()
    lines += [*how_estimated(fit), *as_lines(grave(notes)), ""]
    for response in inputs.blocks:
        family = response.family
        lines.append(f"{response.name}: {len(response.y):,} rows, {family.name} with the {family.link} link")
        lines[-1] += f", weighted by {response.weights_column!r}" * bool(response.weights_column)
        lines[-1] += f", sampling the density of {response.samples}" * bool(response.samples)
    mesh = f", {len(inputs.mesh.vertices):,} mesh vertices" if inputs.mesh else ""
    graph = inputs.places.graph
    mesh += f", {graph.describe()}" if graph else ""
    places, (first, last) = inputs.places, inputs.times[[0, -1]]
    periods = f" ({places.period(first)} to {places.period(last)})" * places.has_periods
    lines += [f"{places.time} {first} to {last}{periods}{mesh}", ""]

    shown, hidden = main_parameters(fit)
    width = max(map(len, ["parameter", *shown.index]))
    columns = ["estimate", "se", *ENDS]
    lines.append(f"{'parameter':{width}}" + "".join(f"  {name:>10}" for name in columns))
    for name, *values in shown[columns].itertuples():
        flag = f"  {remark(fit, name)}".rstrip()
        lines.append(f"{name:{width}}" + "".join(f"  {_number(value):>10}" for value in values) + flag)
    if hidden:
        lines.append(f"and {hidden} effects of years or other levels")
    if explained := how_to_read(fit):
        lines += ["", *explained]
    if len(smooths := fit.smooths()):
        lines += ["", "Effective degrees of freedom:"]
        lines += [f"  {term}: {edf:.2f} of {size}" for term, edf, size in smooths.itertuples(index=False)]
    tested = correlation_table(fit.built, fit.parameters).dropna()
    if len(tested):
        lines += ["", "Correlations, by their 95% intervals:"]
        lines += [
            f"  {row.term}, {row.first} with {row.second}: {direction(row.lower, row.upper)}, "
            f"from {row.lower:.2f} to {row.upper:.2f}"
            for row in tested.itertuples()
        ]
    if statements := fit.index_statements():
        lines += ["", "Indices:", *(f"- {statement}" for statement in statements)]
    lines += as_lines([note for note in notes if note.severity == "note"], inputs.left_out)
    return "\n".join(lines)


def summary_card(fit: Fitted) -> Card:
    """Less than the summary, and quick: nothing is predicted, so the results are not checked."""
    inputs, record, places = fit.inputs, fit.record, fit.inputs.places
    facts = {
        "status": status(fit) * record.converged,
        "AIC": f"{fit.aic:.2f}, with {record.n_fixed} fixed effects",
        "estimation": " ".join(map(str.strip, how_estimated(fit))),
        **{
            f"response {one.name}": f"{len(one.y):,} rows, {one.family.name} with the {one.family.link} link"
            for one in inputs.blocks
        },
        "times": f"{places.period(inputs.times[0])} to {places.period(inputs.times[-1])}",
        "mesh": inputs.mesh and f"{len(inputs.mesh.vertices):,} vertices",
        "places": places.graph and places.graph.describe(),
        "grid": inputs.cells and f"{len(inputs.cells.xy):,} cells",
    }
    shown, hidden = main_parameters(fit)
    table = shown[["estimate", "se", *ENDS]].map(_number).rename_axis("parameter").reset_index()
    if any(remarks := [remark(fit, name) for name in shown.index]):
        table["remark"] = remarks
    notes = [*ranked(record.notes), *map(str, inputs.left_out)]
    notes += [f"parameters also has {hidden} effects of years or other levels."] * bool(hidden)
    notes += ["summary() also checks the results, and may have more notes."] * record.converged
    alarm = "" if record.converged else status(fit)
    return Card(f"Fit of {listed(inputs.names)}", facts, [table], notes, alarm)


def how_estimated(fit: Fitted) -> list[str]:
    inputs = fit.inputs
    lines = ["By REML: compare its AIC only with REML fits of the same fixed effects."] * inputs.reml
    lines += [f"With priors: the estimates minimise the objective, {fit.record.objective:.4f}."] * bool(
        inputs.priors
    )
    lines += [f"  {name}: {prior}" for name, prior in inputs.priors.items()]
    if (record := fit.record).starts > 1:
        same = sum(abs(one - record.objective) < SAME_OPTIMUM for one in record.optima)
        lines.append(
            f"The best of {record.starts} starts: {len(record.optima)} converged, {same} to this optimum."
        )
    return lines + [f"Tied: {' = '.join(tie)}" for tie in inputs.ties]


def how_to_read(fit: Fitted) -> list[str]:
    """What the parameters of areas or of a network mean."""
    graph = fit.inputs.places.graph
    return graph.explain(fit.parameters["estimate"].to_dict()) if graph else []


def _number(value: float) -> str:
    return f"{value:.4g}" if np.isfinite(value) else "-"


def summary_content(fit: Fitted) -> dict[str, Any]:
    """What `summary.json` holds."""
    inputs = fit.inputs
    keys = ("nll", "objective", "n_fixed", "converged", "max_gradient", "iterations", "at_boundary")
    return {key: getattr(fit.record, key) for key in keys} | {
        "aic": fit.aic,
        **for_json(fit.notes_to_show()),
        "index_definition": fit.review.definitions,
        "left_out": [vars(rows) for rows in inputs.left_out],
        "rows": {response.name: len(response.y) for response in inputs.blocks},
        "reml": inputs.reml,
        "starts": fit.record.starts,
        "optima": fit.record.optima,
        "priors": {name: str(prior) for name, prior in inputs.priors.items()},
        "tied": inputs.ties,
        "vastpy": __version__,
        "crs": inputs.places.crs,
        "parameters": fit.parameters.to_dict("index"),
    }
