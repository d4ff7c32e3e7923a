"""With no grid, an index sums the model's own areas or reaches."""

from dataclasses import replace

import numpy as np

from vastpy.data.columns import labels, source_name
from vastpy.errors import InputError, listed
from vastpy.model.inputs.grid_cells import Cells, check_cells, read_cells
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import Places
from vastpy.model.spec import Grid
from vastpy.notes import Note, warn


def default_cells(
    places: Places, responses: tuple[Observations, ...], times: np.ndarray
) -> tuple[Cells | None, list[Note]]:
    """Those in which the model can predict, and notes."""
    try:
        cells = read_cells(Grid(), places, responses)
        for response in responses:
            cells = _with_sampled_levels(cells, places, response)
        return cells, check_cells(cells, places, responses, times)
    except InputError as error:  # no grid was asked for, so the fit goes on without one
        return None, [Note("no_index", "There is no index, and no map of the fields.", str(error))]


def _with_sampled_levels(cells: Cells, places: Places, response: Observations) -> Cells:
    """A fixed effect for each area, say, gives no prediction for an area without rows."""
    table = cells.table.assign(**places.columns_at(int(response.time[0])))
    designs = [design for predictor in response.predictors for design in predictor.predicted_designs]
    by_factor = [pair for design in designs for pair in design.unseen_levels(table).items() if pair[1].any()]
    unseen = np.any([rows for _, rows in by_factor], axis=0)
    if not (by_factor and cells.area[~unseen].any()):
        return cells
    names = labels(table, places.columns[0])[unseen]
    note = warn(
        "unsampled_areas_left_out",
        f"{source_name(table)}: the index and maps leave out {listed(map(repr, names))}, because no row of "
        f"{response.name!r} has that level of {listed(dict.fromkeys(repr(name) for name, _ in by_factor))}.",
        "To include them, make that factor a random effect or a field, or merge its levels.",
        response.name,
    )
    return replace(
        cells,
        **{key: getattr(cells, key)[~unseen] for key in ("table", "xy", "listed_area")},
        stratum=None if cells.stratum is None else cells.stratum[~unseen],
        notes=(*cells.notes, note),
    )
