"""Short labels for the units of predictions and indices, as far as the columns' names tell them."""

import re

from vastpy.model.inputs.graph_grid import UNSIZED
from vastpy.model.inputs.grid_cells import Cells
from vastpy.model.inputs.observations import Observations

KM2 = "km²"
_AMOUNT = r"(?:.*[\W_])?(?P<amount>kg|g|tonnes|n|no|num|numbers?|counts?)"
_KM2 = r"km(?:2|\^2|²)\)?"
# UDUNITS has no name for a count.
_UDUNITS = {"kg": "kg", "g": "g", "tonnes": "t"}


def prediction_label(response: Observations) -> str:
    if response.family.support == "successes":
        return f"probability of {response.value}"
    per = "km²" if _effort_in_km2(response) else response.effort_column
    if response.family.traits.presence:
        return f"groups per {per or 'sample'}"
    if response.effort_column is None:
        return response.value
    if response.family.traits.truncated:
        return f"{response.value} of a sample of 1 {per}"
    return f"{response.value} per {per}"


def size_unit(cells: Cells) -> str | None:
    """What weights the index: km², another column of sizes, or None if each area or reach counts once."""
    if cells.size_column is None or re.fullmatch(f".*{_KM2}", cells.size_column.lower()):
        return KM2
    return None if cells.size_column == UNSIZED else cells.size_column


def index_label(response: Observations, size: str | None = KM2) -> str:
    """A total is the predictions times the cells' areas, so it is never in the units of a density."""
    if response.weighted_by:
        return prediction_label(response)
    if size != KM2:
        return f"{prediction_label(response)} × {size}" if size else f"sum of {prediction_label(response)}"
    if response.family.support == "successes":
        return "probability × km²"
    if response.family.traits.presence and _effort_in_km2(response):
        return "groups"
    if response.family.traits.row_mean:
        return f"{prediction_label(response)} × km²"
    if _effort_in_km2(response):
        return response.value
    if response.effort_column is None and (amount := _amount_per_km2(response)):
        return amount if amount in _UDUNITS else "numbers"
    return f"{prediction_label(response)} × km²"


def prediction_udunits(response: Observations) -> str | None:
    """The units as NetCDF readers parse them, or None where the names leave them open."""
    if response.family.support == "successes":
        return "1"
    if response.family.traits.row_mean:
        return "km-2" if response.family.traits.presence and _effort_in_km2(response) else None
    if amount := _amount_per_km2(response):
        return f"{_UDUNITS.get(amount, '')} km-2".strip()
    mass = re.fullmatch(r".*_(kg|g)", response.value.lower())
    return mass[1] if mass and response.effort_column is None and response.weighted_by else None


def _effort_in_km2(response: Observations) -> bool:
    return bool(re.fullmatch(f".*{_KM2}", (response.effort_column or "").lower()))


def _amount_per_km2(response: Observations) -> str | None:
    if response.effort_column and not _effort_in_km2(response):
        return None
    per_area = "" if response.effort_column else rf"[\W_]*(?:per[\W_]*)?{_KM2}"
    found = re.fullmatch(_AMOUNT + per_area, response.value.lower())
    return found["amount"] if found else None
