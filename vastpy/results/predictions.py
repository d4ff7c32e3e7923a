"""Predictions and fields on the grid, and predictions at new points."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from vastpy.data.columns import refuse_rows
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.errors import InputError, suggest
from vastpy.laplace.posterior import standard_error_unless_flat
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.places import Located
from vastpy.model.terms.groups import Groups
from vastpy.model.terms.term import RandomTerm
from vastpy.netcdf import Arrays, Variable
from vastpy.notes import announce, warn
from vastpy.results.checks.extrapolation import check_points
from vastpy.results.intervals import ENDS, with_interval
from vastpy.results.state import State
from vastpy.results.surface import OnGrid, Surface, grid_cells, viewed
from vastpy.results.views import WHOLE, View

_POINTS_AT_ONCE = 50_000


def numbers_of(inputs: Inputs, responses: Sequence[str] | None) -> list[int]:
    """Where the named responses stand in the model. None names them all."""
    wanted = inputs.names if responses is None else [responses] if isinstance(responses, str) else responses
    for name in list(wanted) or [""]:
        if name not in inputs.names:
            raise InputError(f"The model has no response {name!r}. {suggest(name, inputs.names)}")
    return [inputs.names.index(name) for name in dict.fromkeys(wanted)]


def locate_points(inputs: Inputs, table: pd.DataFrame) -> tuple[np.ndarray, Located]:
    places, times = inputs.places, inputs.times
    time = places.times(table)
    refuse_rows(
        table,
        places.time,
        ~np.isin(time, times),
        f"times outside the model's {places.period(times[0])} to {places.period(times[-1])}",
        "For later times, predict from fit.forecast(YEAR), or set forecast_to",
    )
    return time, places.locate(inputs.mesh, table, places.xy(table))


def point_surfaces(
    state: State, table: pd.DataFrame, responses: list[int], view: View = WHOLE
) -> list[Surface]:
    table = state.inputs.places.placed(state.inputs.places.dated(table))
    time, located = locate_points(state.inputs, table)
    return [Surface(state, r, table, time, located, view) for r in responses]


def predict_points(state: State, source: TableSource, responses: list[int], view: View) -> pd.DataFrame:
    state, table = viewed(state, view), read_table(source)
    parts: dict[int, list[pd.DataFrame]] = {r: [] for r in responses}
    if table.empty:
        kinds = {"response": str, "row": table.index.dtype, "time": int}
        kinds |= dict.fromkeys(["estimate", "se", "corrected", *ENDS], float)
        return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})
    for start in range(0, len(table), _POINTS_AT_ONCE):
        some = table.iloc[start : start + _POINTS_AT_ONCE]
        for surface in point_surfaces(state, some, responses, view):
            columns = {
                "response": state.inputs.names[surface.r],
                "row": some.index,
                "time": surface.step + state.inputs.times[0],
                "estimate": surface.masked(surface.value),
                "se": surface.standard_error(),
                "corrected": surface.masked(surface.value + surface.bias),
            }
            bounds = view.bounds(state.inputs.responses[surface.r].family)
            parts[surface.r].append(with_interval(pd.DataFrame(columns), bounds))
    result = pd.concat([part for r in responses for part in parts[r]], ignore_index=True)
    why = "its rows have no such year or factor level"
    if view.part or view.scale == "link":
        why += ", or only zeros or only encounters that year"
    for name, count in result["estimate"].isna().groupby(result["response"], sort=False).sum().items():
        if count:
            problem = f"{count:,} predictions of {name!r} are missing: {why}."
            warn("missing_predictions", problem, "Predict at times and levels that were sampled.", str(name))
    table = state.inputs.places.dated(table)
    if view.groups:
        _warn_of_new_groups(state.inputs, table, responses)
    for r in responses:
        estimate = np.concatenate([part["estimate"] for part in parts[r]])
        announce(check_points(state.inputs, r, table, estimate if view.scale == "response" else None))
    return result


def _warn_of_new_groups(inputs: Inputs, table: pd.DataFrame, responses: list[int]) -> None:
    for term in (term for term in inputs.terms if set(term.responses) & set(responses)):
        if isinstance(term, Groups) and (count := np.sum(term.codes(table) < 0)):
            warn(
                "new_groups",
                f"{count:,} rows are of groups of {term.grouping!r} that the fit did not see. They are "
                "predicted for a median group, and their errors leave out how groups vary.",
                "Check the spelling of their labels.",
                term.grouping,
            )


def grid_coordinates(state: State) -> dict[str, Variable]:
    inputs, cells = state.inputs, grid_cells(state)
    by_cell = inputs.places.where(cells.table, cells.xy) | {"area": cells.area}
    if inputs.places.projection:
        by_cell["lon"], by_cell["lat"] = inputs.places.projection.inverse(cells.xy)
    if cells.stratum is not None:
        by_cell["stratum"] = cells.stratum
    if cells.overlaps.pairs:
        by_cell["stratum_area"] = cells.listed_area
    whole = {"response": np.array(inputs.names, dtype=object), "time": inputs.times}
    coordinates = {name: Variable((name,), values) for name, values in whole.items()}
    return coordinates | {name: Variable(("cell",), values) for name, values in by_cell.items()}


def grid_arrays(state: State, predicted: OnGrid) -> Arrays:
    assert predicted.se is not None
    inputs, dimensions = state.inputs, ("response", "time", "cell")
    variables = {
        "prediction": Variable(dimensions, predicted.value),
        "prediction_se": Variable(dimensions, predicted.se),
    }
    for name, members in _mapped_terms(inputs).items():
        for key, array in zip((name, f"{name}_se"), _field(state, members), strict=True):
            lasting = Variable(("response", "cell"), array[:, 0])
            variables[key] = Variable(dimensions, array) if members[0].by_time else lasting
    return Arrays(variables, grid_coordinates(state))


def _mapped_terms(inputs: Inputs) -> dict[str, list[RandomTerm]]:
    """The terms on the mesh, one for each response at most, under names that NetCDF allows."""
    terms: dict[str, list[RandomTerm]] = {}
    for term in inputs.terms:
        if isinstance(term, RandomTerm) and term.mapped_as:
            terms.setdefault(term.mapped_as, []).append(term)
    named: dict[str, list[RandomTerm]] = {}
    for written, members in terms.items():
        name = "".join(c if c.isalnum() else "_" for c in written)
        # I(a + b) and I(a - b) would share a name, and one that ends in _se would pass for an error.
        while name in named or name.endswith("_se"):
            name += "_"
        named[name] = members
    return named


def _field(whole: State, members: list[RandomTerm]) -> np.ndarray:
    """One term's loaded field and its standard error, by response, time and cell."""
    state, located = whole.only(members.__contains__), whole.located_cells
    nodes, slopes, by_pair = state.nodes, state.node_slopes, state.pair_covariance
    times = len(state.inputs.times) if members[0].by_time else 1
    result = np.full((2, len(state.inputs.responses), times, len(located.triangle)), np.nan)
    in_corners = _by_element(state, located, located.weights)
    in_pairs = _by_element(state, located, located.weights[:, :, None] * located.weights[:, None, :])
    for own in state.built.latents.nodes:
        steps = {one.step for one in own.loadings if one.series.term in members}
        for step in (step for step in range(times) if steps & {None, step}):
            corners = own.start + step * own.places + state.inputs.setting.places.elements
            along = slopes[corners]
            known, flat = np.split(along, [state.folding.fixed.root.shape[1]], axis=2)
            covariance = by_pair[state.assembly.node_pairs.find(corners[:, :, None], corners[:, None, :])]
            # Working by triangle keeps the cost free of cells × parameters.
            variance = in_pairs @ (covariance + known @ known.mT).ravel()
            loose = in_pairs @ (flat @ flat.mT).ravel()
            field = in_corners @ nodes[corners].ravel()
            result[:, own.response, step] = field, standard_error_unless_flat(variance, loose)
    return result


def _by_element(state: State, located: Located, weights: np.ndarray) -> sparse.csr_array:
    """Takes numbers by element of the domain, flattened, to each point's sum of them with its `weights`."""
    width, elements = weights[0].size, len(state.inputs.setting.places.elements)
    columns = located.triangle[:, None] * width + np.arange(width)
    starts = np.arange(len(weights) + 1) * width
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(weights), elements * width))
