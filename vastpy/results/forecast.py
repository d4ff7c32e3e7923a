"""Carrying a fit to later years or another grid. Neither changes the likelihood or the estimates."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from vastpy.data.columns import find_column, has_column, source_name
from vastpy.errors import InputError
from vastpy.fitting.record import Record
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import GRID_CODES, check_cells, read_cells
from vastpy.model.inputs.reading import time_steps
from vastpy.model.spec import Grid
from vastpy.notes import Note, ranked
from vastpy.results.storage.migration import came_from_grid


def extend(built: Built, record: Record, until: Any, grid: Grid | None) -> tuple[Built, Record]:
    """The fit with times up to `until`, and on `grid` if one is given."""
    old = built.inputs
    if isinstance(until, bool) or not (isinstance(until, numbers.Integral) or old.places.calendar):
        raise InputError(f"A forecast runs until a whole time step, such as a year, not {until!r}.")
    if not isinstance(grid, Grid | None):
        raise InputError("The grid must be a vastpy.Grid, such as vastpy.Grid(data=table).")
    new = replace(old, times=time_steps(old.blocks, old.places, until))
    if new.times[-1] > old.times[-1]:
        _refuse_year_effects(old, int(new.times[-1]))
    if grid:
        new = replace(new, cells=read_cells(grid, old.places, old.blocks))
        assert new.cells is not None
        new.places.locate(new.mesh, new.cells.table, new.cells.xy)  # refuses cells outside the mesh now

    longer = Built(new, built.solver, built.max_memory)
    u = np.zeros(longer.latents.size)
    for before, after in zip(built.latents.series, longer.latents.series, strict=True):
        kept = min(before.size, after.size)
        u[after.start : after.start + kept] = record.u[before.start : before.start + kept]
    stale = _grid_notes(old)
    if grid:
        stale += [
            note for note in ranked(record.notes) if note.code in GRID_CODES or came_from_grid(note, old)
        ]
    notes = (*(note for note in record.notes if note not in stale), *_grid_notes(new))
    return longer, replace(record, u=u, notes=notes, notes_closed=False)


def _grid_notes(inputs: Inputs) -> list[Note]:
    if inputs.cells is None:
        return []
    return check_cells(inputs.cells, inputs.places, inputs.blocks, inputs.times, any_years=True)


def _refuse_year_effects(inputs: Inputs, until: int) -> None:
    if any(fields.eof for fields in inputs.fields):
        raise InputError(
            f"eof has a loading for each sampled time, and none for {inputs.places.period(until)}. "
            'To forecast, use spatiotemporal with dynamics = "ar1" or "rw" in its place.'
        )
    for response in inputs.responses:
        places, future = inputs.places, response.table.iloc[:1]
        known = {name: value for name, value in places.columns_at(until).items() if has_column(future, name)}
        future = future.assign(**{find_column(future, name): value for name, value in known.items()})
        designs = [design for terms in response.predictors for design in terms.predicted_designs]
        if any(np.isnan(design.matrix(future)).any() for design in designs):
            raise InputError(
                f"{response.name!r} has an effect or a slope for each year of {source_name(response.table)}, "
                f"and none for {places.period(until)}. To forecast, remove "
                f"C({'period' if places.has_periods else places.time}) from its formulas and spatially "
                'varying terms, and set intercept = "rw" or "ar1".'
            )
