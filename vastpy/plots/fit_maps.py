"""What to map of a fit: its frame, its mesh, and one response's fields, predictions and residuals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vastpy.model.inputs.checked import Inputs
from vastpy.netcdf import Arrays
from vastpy.plots.atlas import MapSet
from vastpy.plots.graph_maps import GraphFrame
from vastpy.plots.maps import MapFrame, mesh_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

YEARS_SHOWN = 4
LATTICE = "A lattice in the errors is the mesh: they peak at its vertices."


def frame_of(inputs: Inputs) -> MapFrame:
    if inputs.places.graph:
        return GraphFrame(inputs.places.graph, inputs.places.projection, inputs.cells)
    if inputs.cells is not None:
        return MapFrame(inputs.cells.xy, inputs.places.projection, inputs.cells.listed_area)
    return MapFrame(np.vstack([response.xy for response in inputs.responses]), inputs.places.projection)


def mesh_figure(inputs: Inputs, frame: MapFrame, *, width: int | None = None) -> "Figure":
    assert inputs.mesh is not None
    fraction = inputs.range_fraction
    land = (
        None if fraction is None or fraction.min() >= 1 else np.abs(np.log(fraction) / np.log(fraction.min()))
    )
    samples = np.vstack([response.xy for response in inputs.responses])
    return mesh_map(frame, inputs.mesh, samples, land, width=width)


def of_response(grid: Arrays, response: str, times: Sequence[int] | None = None) -> dict[str, np.ndarray]:
    """Each variable by cell, or by time and cell."""
    r, first = list(grid.coordinates["response"].values).index(response), grid.coordinates["time"].values[0]
    steps = slice(None) if times is None else np.array(times, dtype=int) - first
    return {
        name: one.values[r, steps] if one.values.ndim == 3 else one.values[r]
        for name, one in grid.variables.items()
    }


def predicted_times(grid: Arrays, response: str) -> np.ndarray:
    return grid.coordinates["time"].values[np.isfinite(of_response(grid, response)["prediction"]).any(axis=1)]


def spread(times: np.ndarray, count: int = YEARS_SHOWN) -> list[int]:
    """The first and last of the times, and some evenly between them."""
    places = np.linspace(0, len(times) - 1, min(count, len(times))).round().astype(int)
    return list(times[places].tolist())


def relative_error(prediction: np.ndarray, se: np.ndarray) -> np.ndarray:
    """The coefficient of variation, in per cent."""
    return 100 * se / np.where(prediction > 0, prediction, np.nan)


def response_maps(
    grid: Arrays | None,
    residuals: pd.DataFrame | None,
    response: str,
    titles: dict[int, str],
    *,
    unit: str = "prediction",
    positive: bool = True,
) -> list[MapSet]:
    """What does not change with time, and then what does, at the times that `titles` names."""
    lasting: list[MapSet] = []
    changing: list[MapSet] = []
    values = {} if grid is None else of_response(grid, response, list(titles))
    names = list(titles.values())
    if values and names:
        prediction, se = values["prediction"], values["prediction_se"]
        changing.append(
            MapSet(unit, names, prediction, log=positive and is_skewed(prediction), key="prediction")
        )
        error = relative_error(prediction, se) if positive else se
        changing.append(MapSet("CV (%)" if positive else "standard error", names, error, key="error"))
    for name, field in values.items():
        if name.startswith("prediction") or name.endswith("_se") or not np.isfinite(field).any():
            continue
        words = _in_words(name)
        if not field.any():
            lasting.append(
                MapSet(None, [f"{words}: sd is zero"], np.zeros(field.shape[-1]), diverging=True, key=name)
            )
        elif field.ndim == 1:
            lasting.append(MapSet("effect", [words], field, diverging=True, key=name))
            lasting.append(
                MapSet("standard error", ["its standard error"], values[f"{name}_se"], key=f"{name}_se")
            )
        elif names:
            changing.append(MapSet(words, names, field, diverging=True, key=name))
    if residuals is not None and len(rows := residuals[residuals["response"] == response]):
        points, pooled = rows[["x", "y"]].to_numpy(), rows["residual"].to_numpy()
        lasting.append(
            MapSet(
                "z-score", ["residuals, all years"], pooled, diverging=True, points=points, key="residuals"
            )
        )
    return lasting + changing


def is_skewed(values: np.ndarray) -> bool:
    """Whether a log scale would show the values better."""
    above = values[values > 0]
    return len(above) > 0 and bool(above.max() > 10 * above.min())


def _in_words(name: str) -> str:
    kind, _, term = name.partition("_")
    words = {"spatial": "spatial ω", "spatiotemporal": "spatio-temporal ε", "varying": f"slope of {term}"}
    words["eof"] = "sum of the EOFs"
    return words.get(kind.removesuffix("2"), name) + ("₂" if kind.endswith("2") and not term else "")
