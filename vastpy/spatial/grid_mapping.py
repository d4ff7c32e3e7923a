"""A projection as the CF conventions describe it, in the km that all of our coordinates are in."""

import math
import warnings
from functools import lru_cache
from typing import Any

from vastpy.spatial.projection import Projection

_KM = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000}


@lru_cache(maxsize=8)
def grid_mapping(projection: Projection) -> dict[str, Any]:
    """The attributes of a grid mapping variable. Some projections have only `crs_wkt`, and no CF name."""
    import pyproj

    crs = pyproj.CRS.from_user_input(projection.crs)
    description = (crs.sub_crs_list[0] if crs.is_compound else crs).to_json_dict()
    _to_km(description.get("source_crs", description))  # a datum shift wraps the projection
    with warnings.catch_warnings(action="ignore"):  # of parameters that only crs_wkt can hold
        return dict(pyproj.CRS.from_json_dict(description).to_cf())


def _to_km(projected: dict[str, Any]) -> None:
    import pyproj

    # Axes in the order of our x and y: EPSG lists the northing first for many countries.
    crs = pyproj.CRS.from_json_dict(projected)
    ordered = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).target_crs
    assert ordered is not None
    axes = [axis | {"unit": _KM} for axis in ordered.to_json_dict()["coordinate_system"]["axis"]]
    projected["coordinate_system"] = {"subtype": "Cartesian", "axis": axes}
    # A reader that saw the EPSG code would take the code's own unit.
    for described in (projected, projected["conversion"]):
        described.pop("id", None)
        described.pop("ids", None)
    projected["name"] += " (km)"
    # CF's parameters have no units of their own: false origins are in those of x and y, angles in degrees.
    for parameter in projected["conversion"].get("parameters", []):
        unit = parameter.get("unit")
        factor = unit["conversion_factor"] if isinstance(unit, dict) else 1.0
        if "easting" in parameter["name"].lower() or "northing" in parameter["name"].lower():
            parameter.update(value=parameter["value"] * factor / 1000, unit=_KM)
        elif isinstance(unit, dict) and unit["type"] == "AngularUnit":
            parameter.update(value=math.degrees(parameter["value"] * factor), unit="degree")
