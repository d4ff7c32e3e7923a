"""Tables of what the predictions add up to over the grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vastpy.errors import InputError, suggest
from vastpy.laplace.delta import SHARE
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import WHOLE_GRID, Cells
from vastpy.results.degrees import IN_DEGREES, centre_in_degrees, without_jump
from vastpy.results.intervals import mean_bounds, with_interval
from vastpy.results.state import State
from vastpy.results.sums import Ratio, Sums, summarise
from vastpy.results.surface import OnGrid, grid_cells, grid_surfaces

QUANTITIES = ("centre_x", "centre_y", "effective_area")
_Label = tuple[str, str, int, str]  # the table, then its response, time and stratum or quantity


def stratum_areas(cells: Cells) -> tuple[list[str], sparse.csr_array]:
    """The whole grid and then each stratum, as rows of cell areas."""
    whole = sparse.csr_array(cells.area[None])
    if cells.stratum is None:
        return [WHOLE_GRID], whole
    names = sorted(set(cells.stratum), key=lambda name: (len(name) * name.isdigit(), name))
    rows = pd.Index(names).get_indexer(cells.stratum)
    entries = (cells.listed_area, (rows, np.arange(len(rows))))
    by_stratum = sparse.csr_array(entries, shape=(len(names), len(rows)))
    return [WHOLE_GRID, *names], sparse.vstack([whole, by_stratum], format="csr")


def abundances(inputs: Inputs) -> list[str]:
    """The responses whose predictions can weight a centre of gravity, or be shares of a total."""
    return [r.name for r in inputs.responses if r.weighted_by is None and r.family.link != "identity"]


def index_and_distribution(state: State, kept: OnGrid) -> tuple[pd.DataFrame, pd.DataFrame]:
    inputs, cells = state.inputs, grid_cells(state)
    projection = inputs.places.projection
    strata, areas = stratum_areas(cells)
    # Each stratum's total, and then the whole grid's moments in x and y.
    weights = sparse.vstack([areas, sparse.csr_array(cells.area * cells.xy.T)], format="csr")
    by_stratum, by_axis = list(range(len(strata))), [len(strata), len(strata) + 1]
    located = abundances(inputs) if inputs.places.positioned else []
    ratios: list[Ratio] = []
    labels: list[_Label] = []
    for time, surfaces in grid_surfaces(state):
        kept.add(time, surfaces)
        totals = {s.r: Sums.of(weights, s) for s in surfaces if not inputs.responses[s.r].weighted_by}
        for surface in surfaces:
            response = inputs.responses[surface.r]
            labels += [("index", response.name, time, stratum) for stratum in strata]
            if response.weighted_by:
                weight = inputs.names.index(response.weighted_by)
                weighted = Sums.of_product(areas, surface, surfaces[weight])
                ratios.append(Ratio(weighted, totals[weight].rows(by_stratum)))
            else:
                ratios.append(Ratio(totals[surface.r].rows(by_stratum)))
            if response.name in located:
                total, squares = totals[surface.r], Sums.of_product(areas[[0]], surface, surface)
                labels += [("distribution", response.name, time, quantity) for quantity in QUANTITIES]
                ratios.append(Ratio(total.rows(by_axis), total.rows([0, 0])))
                ratios.append(Ratio(total.rows([0]), squares, power=2))
                if projection:
                    labels += [("distribution", response.name, time, quantity) for quantity in IN_DEGREES]
                    ratios.append(centre_in_degrees(projection, total.rows(by_axis), total.rows([0, 0])))
    found = dict(zip(labels, summarise(state, ratios), strict=True))
    levels = {"response": located, "time": inputs.times}
    distribution = _table(found, "distribution", **levels, quantity=QUANTITIES)
    if projection and len(distribution):
        degrees = without_jump(
            _table(found, "distribution", **levels, quantity=IN_DEGREES), projection, cells.xy
        )
        distribution = pd.concat([distribution, degrees], ignore_index=True)
    index = _table(found, "index", response=inputs.names, time=inputs.times, stratum=strata)
    sizes = dict(zip(strata, areas.sum(axis=1), strict=True))
    return _index_intervals(inputs, index, sizes), _distribution_intervals(distribution, sizes[WHOLE_GRID])


def _index_intervals(inputs: Inputs, table: pd.DataFrame, areas: dict[str, float]) -> pd.DataFrame:
    """A total of probabilities is at most the area, and a mean of them at most 1."""
    responses = {one.name: one for one in inputs.responses}
    bounds = [
        np.multiply(
            mean_bounds(responses[name].family), 1 if responses[name].weighted_by else areas[stratum] or 1
        )
        for name, stratum in zip(table["response"], table["stratum"], strict=True)
    ]
    return with_interval(table, tuple(np.transpose(bounds)))


def _distribution_intervals(table: pd.DataFrame, area: float) -> pd.DataFrame:
    is_area = table["quantity"] == "effective_area"
    table = with_interval(table, (np.where(is_area, 0.0, -np.inf), np.inf))
    # An even spread fills the whole grid. A correction may pass that, and its interval still holds it.
    most = np.where(is_area, np.fmax(area, table["corrected"]), np.inf)
    return table.assign(upper=np.minimum(table["upper"], most))


def shared_out(inputs: Inputs, responses: Sequence[str] | None) -> list[str]:
    """The responses of a table of proportions, checked."""
    allowed = abundances(inputs)
    wanted = allowed if responses is None else [responses] if isinstance(responses, str) else responses
    names = list(dict.fromkeys(wanted))
    for name in names if allowed else []:
        if name not in allowed:
            raise InputError(f"{name!r} is not a response with an abundance. {suggest(name, allowed)}")
    if min(len(names), len(allowed)) < 2:
        raise InputError(
            "Proportions need at least two responses with an abundance, such as ages or species."
        )
    return names


def proportions(state: State, responses: Sequence[str] | None) -> pd.DataFrame:
    inputs = state.inputs
    names, (strata, areas) = shared_out(inputs, responses), stratum_areas(grid_cells(state))
    ratios: list[Ratio] = []
    labels: list[_Label] = []
    for time, surfaces in grid_surfaces(state):
        if surfaces:
            parts = [Sums.of(areas, surfaces[inputs.names.index(name)]) for name in names]
            total = sum(parts[1:], parts[0])
            ratios += [Ratio(part, total) for part in parts]
            labels += [("proportions", name, time, stratum) for name in names for stratum in strata]
    found = dict(zip(labels, summarise(state, ratios), strict=True))
    table = _table(found, "proportions", response=names, time=inputs.times, stratum=strata)
    return with_interval(table, SHARE)


def _table(found: dict[Any, np.ndarray], which: str, **levels: Any) -> pd.DataFrame:
    """One row for every combination of the levels, empty where nothing could be predicted."""
    keys = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    values = np.reshape([found.get((which, *key), np.full(3, np.nan)) for key in keys], (-1, 3))
    return pd.DataFrame(values, keys, ["estimate", "se", "corrected"]).reset_index()
