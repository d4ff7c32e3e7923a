"""What the CF conventions ask of an array on the grid: names, units and the projection."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vastpy import __version__
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.observations import Observations
from vastpy.netcdf import Arrays, Variable
from vastpy.results.units import KM2, prediction_label, prediction_udunits, size_unit
from vastpy.results.views import View
from vastpy.spatial.grid_mapping import grid_mapping

# Not "crs", which would hide the attribute of that name.
_MAPPING = "spatial_ref"
_FIELDS = {
    "spatial": "spatial field",
    "spatiotemporal": "spatio-temporal field",
    "eof": "sum of the empirical orthogonal functions",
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
    "place": {"long_name": "name of the area or reach"},
    "stratum": {"long_name": "stratum"},
    "stratum_area": {"long_name": "area that the cell adds to its stratum", "units": "km2"},
}


def described_grid(grid: Arrays, inputs: Inputs, view: View) -> Arrays:
    """The same values, with CF's attributes and a coordinate that holds the projection."""
    (coordinates, mapping), variables = _located(grid.coordinates, inputs), {}
    for name, values in grid.variables.items():
        plain = name.removesuffix("_se")
        attributes = _viewed(inputs.responses, view) if plain == "prediction" else _field(plain, inputs)
        if plain != name:
            attributes["long_name"] = f"standard error of the {attributes['long_name']}"
        elif f"{name}_se" in grid.variables:
            attributes["ancillary_variables"] = f"{name}_se"
        variables[name] = values.with_attributes(attributes | mapping)
    title = "Predictions and fields on the grid"
    return Arrays(variables, coordinates, _file_attributes(title) | {"crs": inputs.places.crs or ""})


def described_draws(drawn: Arrays, inputs: Inputs, converged: bool) -> Arrays:
    (coordinates, mapping), state = _located(drawn.coordinates, inputs), {"converged": int(converged)}
    chosen = [inputs.responses[inputs.names.index(name)] for name in coordinates["response"].values]
    variables = {
        "prediction": drawn.variables["prediction"].with_attributes(_prediction(chosen) | mapping | state)
    }
    return Arrays(variables, coordinates, _file_attributes("Joint draws of the predictions") | state)


def _file_attributes(title: str) -> dict[str, Any]:
    # 1.9 is the first version with 64-bit integers.
    return {"Conventions": "CF-1.9", "title": title, "source": f"vastpy {__version__}"}


def _located(given: dict[str, Variable], inputs: Inputs) -> tuple[dict[str, Variable], dict[str, Any]]:
    """The coordinates described, and the attribute that ties values to the projection."""
    places = inputs.places
    # Time steps are numbers and not dates, so they have no units for a reader to decode.
    known = _COORDINATES | {"time": {"long_name": places.time}}
    if places.graph and inputs.cells and (unit := size_unit(inputs.cells)) != KM2:
        words = f"weight of the {places.graph.noun} in the index: {unit or 'each counts once'}"
        known["area"] = {"long_name": words}
    coordinates = {name: one.with_attributes(known.get(name, {})) for name, one in given.items()}
    if places.has_periods and "time" in given:
        periods = np.array([places.period(time) for time in given["time"].values], dtype=object)
        coordinates["period"] = Variable(("time",), periods)
    if places.projection is None or "x" not in given:
        return coordinates, {}
    for axis in "xy":
        coordinates[axis].attributes["standard_name"] = f"projection_{axis}_coordinate"
    coordinates[_MAPPING] = Variable((), np.array(0, np.int32), dict(grid_mapping(places.projection)))
    return coordinates, {"grid_mapping": _MAPPING}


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
