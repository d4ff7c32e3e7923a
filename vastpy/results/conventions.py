"""What the CF conventions ask of an array on the grid: names, units and the projection."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vastpy import __version__
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.observations import Observations
from vastpy.results.units import prediction_label, prediction_udunits
from vastpy.results.views import View
from vastpy.spatial.grid_mapping import grid_mapping

if TYPE_CHECKING:
    import xarray as xr

# Not "crs", which would hide the attribute of that name.
_MAPPING = "spatial_ref"
_FIELDS = {
    "spatial": "spatial field",
    "spatiotemporal": "spatio-temporal field",
    "varying": "field of slopes",
}
_COORDINATES = {
    "response": {"long_name": "response"},
    "row": {"long_name": "row of the table of points"},
    "x": {"long_name": "x of the cell's centre", "units": "km"},
    "y": {"long_name": "y of the cell's centre", "units": "km"},
    "lon": {"long_name": "longitude", "standard_name": "longitude", "units": "degrees_east"},
    "lat": {"long_name": "latitude", "standard_name": "latitude", "units": "degrees_north"},
    "area": {"long_name": "area of the cell", "standard_name": "cell_area", "units": "km2"},
    "stratum": {"long_name": "stratum"},
    "stratum_area": {"long_name": "area that the cell adds to its stratum", "units": "km2"},
}


def described_grid(grid: "xr.Dataset", inputs: Inputs, view: View) -> "xr.Dataset":
    """The same values, with CF's attributes and a coordinate that holds the projection."""
    grid, mapping = _located(grid, inputs)
    for name, values in grid.data_vars.items():
        plain = str(name).removesuffix("_se")
        attributes = _viewed(inputs.responses, view) if plain == "prediction" else _field(plain, inputs)
        if plain != name:
            attributes["long_name"] = f"standard error of the {attributes['long_name']}"
        elif f"{name}_se" in grid:
            attributes["ancillary_variables"] = f"{name}_se"
        values.attrs = attributes | mapping | values.attrs
    return grid.assign_attrs(_file_attributes("Predictions and fields on the grid") | grid.attrs)


def described_draws(drawn: "xr.DataArray", inputs: Inputs) -> "xr.DataArray":
    drawn, mapping = _located(drawn, inputs)
    chosen = [inputs.responses[inputs.names.index(name)] for name in drawn["response"].to_numpy()]
    return drawn.assign_attrs(_prediction(chosen) | mapping | drawn.attrs)


def draws_dataset(drawn: "xr.DataArray") -> "xr.Dataset":
    attributes = _file_attributes("Joint draws of the predictions")
    return drawn.to_dataset().assign_attrs(attributes, converged=drawn.attrs["converged"])


def _file_attributes(title: str) -> dict[str, str]:
    # 1.9 is the first version with 64-bit integers.
    return {"Conventions": "CF-1.9", "title": title, "source": f"vastpy {__version__}"}


def _located(array: Any, inputs: Inputs) -> tuple[Any, dict[str, str]]:
    """The array with its coordinates described, and the attribute that ties values to the projection."""
    array, projection = array.copy(deep=False), inputs.places.projection
    if inputs.places.has_periods and "time" in array.coords:
        periods = np.array([inputs.places.period(time) for time in array["time"].to_numpy()], dtype=object)
        array = array.assign_coords(period=(array["time"].dims, periods))
    # Time steps are numbers and not dates, so they have no units for a reader to decode.
    for name, attributes in (_COORDINATES | {"time": {"long_name": inputs.places.time}}).items():
        if name in array.coords:
            array[name].attrs.update(attributes)
    if projection is None or "x" not in array.coords:
        return array, {}
    for axis in "xy":
        array[axis].attrs["standard_name"] = f"projection_{axis}_coordinate"
    mapping = ((), np.int32(0), dict(grid_mapping(projection)))
    return array.assign_coords({_MAPPING: mapping}), {"grid_mapping": _MAPPING}


def _prediction(responses: Sequence[Observations]) -> dict[str, str]:
    """One variable holds every response, so it has `units` only where they all agree."""
    labels = "; ".join(f"{response.name}: {prediction_label(response)}" for response in responses)
    units = {prediction_udunits(response) for response in responses}
    shared = units.pop() if len(units) == 1 else None
    attributes = {"long_name": "prediction per unit of effort", "comment": f"Units of {labels}"}
    return attributes | ({"units": shared} if shared else {})


def _viewed(responses: Sequence[Observations], view: View) -> dict[str, str]:
    fields = {True: "", False: ", without the fields", "spatial": ", without the spatio-temporal fields"}
    if view.scale == "response" and not view.part:
        attributes = _prediction(responses)
        return attributes | {"long_name": attributes["long_name"] + fields[view.fields]}
    what = f"part {view.part} of the prediction" if view.part else "prediction"
    return {"long_name": f"{what} on the {view.scale} scale{fields[view.fields]}"}


def _field(name: str, inputs: Inputs) -> dict[str, str]:
    kind, _, term = name.partition("_")
    words = _FIELDS.get(kind.removesuffix("2"), kind) + (f" on {term}" if term else "")
    predictor = "second linear predictor" if kind.endswith("2") else "linear predictor"
    # A slope is per unit of its covariate, and an identity link keeps the units of the values.
    unitless = not term and all(response.family.link != "identity" for response in inputs.responses)
    return {"long_name": f"{words} in the {predictor}"} | ({"units": "1"} if unitless else {})
