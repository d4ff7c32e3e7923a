"""A model's grid as one table in the model's own coordinates, whatever it was made from."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, source_name
from vastpy.data.tables.reading import read_named
from vastpy.errors import InputError, listed
from vastpy.model.inputs.places import Places
from vastpy.model.spec import Grid
from vastpy.notes import Note, warn
from vastpy.spatial._features import SUFFIXES
from vastpy.spatial.grids import grid_from_tows, included_cells, read_grid, recognised_column


@dataclass(frozen=True)
class GridTable:
    table: pd.DataFrame
    area: str
    stratum: str | None
    left_out: list[LeftOut]
    notes: list[Note]


def is_shape_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in SUFFIXES


def grid_table(grid: Grid, places: Places, samples: np.ndarray) -> GridTable:
    if grid.data is not None and not is_shape_file(grid.data):
        return _from_table(read_named(grid.data, "the grid's data frame"), grid, places)
    projection = places.projection
    if projection is None:
        raise InputError(
            "A grid from shapes or from the samples' footprint needs lon and lat, or the crs of x and y."
        )
    if grid.data is None:
        table = grid_from_tows(*projection.inverse(samples), cell_km=grid.cell_km)
    else:
        table = read_grid(grid.data, cell_km=grid.cell_km, area=grid.area, stratum=grid.stratum)
    return GridTable(
        places.from_degrees(table, "lon", "lat"),
        "area_km2",
        "stratum" if "stratum" in table else None,
        table.attrs.get("left_out", []),
        [table.attrs["note"]] if "note" in table.attrs else [],
    )


def _from_table(table: pd.DataFrame, grid: Grid, places: Places) -> GridTable:
    name = source_name(table)
    if grid.cell_km is not None:
        warn("unused_cell_km", f"cell_km is ignored: {name} lists its cells already.", "Remove it.", name)
    table, left_out = included_cells(table)
    area = recognised_column(table, "area", grid.area)
    if area is None:
        raise InputError(
            f"{name} has no column 'area_km2'. Name the column of the cells' areas in km² as the grid's "
            f"area. It has {listed(table.columns, most=12)}."
        )
    notes = []
    if grid.area is None and area.casefold() != "area_km2":
        notes.append(
            Note(
                "cell_area_column", f"{name}: the cells' areas are taken from {area!r}, in km².", subject=area
            )
        )
    table = places.placed(table)
    return GridTable(table, area, recognised_column(table, "stratum", grid.stratum), left_out, notes)
