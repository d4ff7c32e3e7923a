"""What a fit's maps show."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vastpy.model.inputs.checked import Inputs
from vastpy.netcdf import Arrays
from vastpy.plots import fit_maps, graph_maps
from vastpy.plots.atlas import MapSet
from vastpy.plots.maps import MapFrame
from vastpy.results.figures.charted import eof_name
from vastpy.results.fitted import inside
from vastpy.results.units import prediction_label

if TYPE_CHECKING:
    from vastpy.results.fit import Fit


def response_sets(
    inputs: Inputs,
    frame: MapFrame,
    name: str,
    grid: Arrays | None,
    residuals: pd.DataFrame | None,
    times: Sequence[int] | None = None,
) -> list[MapSet]:
    """One response's fields, residuals and predictions. By default, a few of its times are shown."""
    response = inputs.responses[inputs.names.index(name)]
    if times is None:
        times = [] if grid is None else fit_maps.spread(fit_maps.predicted_times(grid, name))
    sets = fit_maps.response_maps(
        grid,
        None if inputs.places.graph else residuals,
        name,
        {time: inputs.places.period(time) for time in times},
        unit=prediction_label(response),
        positive=response.family.link != "identity",
    )
    if isinstance(frame, graph_maps.GraphFrame) and residuals is not None:
        return graph_maps.with_residuals(sets, frame, residuals[residuals["response"] == name])
    return sets


def without_vanished(grid: Arrays, fit: "Fit") -> Arrays:
    """Zero for each field whose standard deviation is at zero. A colour scale would magnify what is left."""
    variables = dict(grid.variables)
    for name in fit.at_boundary:
        for r, response in enumerate(inside(fit).inputs.names):
            parts = re.fullmatch(rf"sd_(\w+)\[{re.escape(response)}(?::(.+))?\]", name)
            if parts is None:
                continue
            stem = re.sub(r"\W", "_", "_".join(filter(None, parts.groups()))).rstrip("_")
            # Two terms may share a stem, so the field must also be as small as its deviation says.
            for key in (key for key in variables if key.rstrip("_") == stem):
                if np.abs(variables[key].values[r]).max() <= 100 * fit.parameters["estimate"][name]:
                    variables[key] = replace(variables[key], values=variables[key].values.copy())
                    variables[key].values[r] = 0.0
    return replace(grid, variables=variables)


def eof_sets(table: pd.DataFrame) -> list[MapSet]:
    maps = {eof_name(*key): rows for key, rows in table.groupby(["term", "eof"], sort=False)}
    estimates, errors = (
        pd.DataFrame([rows[x].to_numpy() for rows in maps.values()]) for x in ("estimate", "se")
    )
    return [
        MapSet("map", list(maps), estimates.to_numpy(), diverging=True),
        MapSet("standard error", list(maps), errors.to_numpy()),
    ]
