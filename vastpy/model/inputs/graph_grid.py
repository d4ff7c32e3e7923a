"""The grid of a model on areas or a network: a table of them, by default the one that defines them."""

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, labels, numbers, refuse_rows, source_name
from vastpy.data.tables.reading import read_named
from vastpy.errors import InputError
from vastpy.model.domains.graph import Graph
from vastpy.model.inputs.grid_table import GridTable, is_shape_file
from vastpy.model.inputs.places import Places
from vastpy.model.spec import Grid
from vastpy.spatial.grids import included_cells, recognised_column

UNSIZED = "weight in the index"  # a column of ones, where no sizes are given


def graph_grid(grid: Grid, places: Places, graph: Graph) -> GridTable:
    for what, given in (
        ("cell_km", grid.cell_km is not None),
        ("covariates, which are carried between points,", grid.covariates is not None),
        ("file of shapes", is_shape_file(grid.data)),
    ):
        if given:
            raise InputError(
                f"The grid's {what} cannot be used with [{graph.kind}], where rows have no coordinates. Give "
                f"the grid as a table with the column {graph.column!r}, and any sizes and covariates."
            )
    if grid.data is None:
        table, left_out = included_cells(graph.table)
        # Such as the year in which a reach was mapped: this table holds at all times.
        table = table.drop(columns=[find_column(table, n) for n in _of_time(places) if has_column(table, n)])
        size, stratum = graph.size_column, graph.stratum_column
    else:
        table, left_out = included_cells(read_named(grid.data, "the grid's data frame"))
        size, stratum = recognised_column(table, "area", grid.area), _stratum(table, grid, graph)
        if size and not grid.area and size == find_column(table, graph.column):
            size = None  # a column of names that is called area
        if not size and graph.size_column and has_column(table, graph.size_column):
            size = find_column(table, graph.size_column)
        _refuse_repeats(table, places, graph, size, stratum)
        if graph.stratum_column and not has_column(table, graph.stratum_column) and stratum:
            own = labels(graph.table, graph.stratum_column)[graph.find(table)]
            table = table if has_column(table, stratum) else table.assign(**{stratum: own})
    if size is None or not has_column(table, size):
        size = graph.size_column or UNSIZED
        sizes = numbers(graph.table, size) if graph.size_column else np.ones(graph.size)
        table = table.assign(**{size: sizes[graph.find(table)]})
    return GridTable(table, size, stratum, left_out, [])


def _of_time(places: Places) -> list[str]:
    return list(dict.fromkeys([*(places.calendar.sources if places.calendar else []), places.time]))


def _stratum(table: pd.DataFrame, grid: Grid, graph: Graph) -> str | None:
    return recognised_column(table, "stratum", grid.stratum) or graph.stratum_column


def _refuse_repeats(
    table: pd.DataFrame, places: Places, graph: Graph, size: str | None, stratum: str | None
) -> None:
    """Rows of one place add up, so each needs a size, and must be more than a copy in another stratum."""
    keys = [name for name in table.columns if name != stratum] if size else _of_time(places)
    rows = pd.DataFrame({name: labels(table, name) for name in keys if has_column(table, name)})
    rows = rows.reindex(range(len(table))).assign(**{find_column(table, graph.column): graph.find(table)})
    refuse_rows(
        table,
        graph.column,
        rows.duplicated(),
        f"{graph.nouns} listed more than once, which would count twice in the index",
        f"Remove the copies. If they are other years, name that column {places.time!r}; if they are parts, "
        "give each its size, and a column that tells them apart. For strata that overlap, use one grid for "
        f"each set of them in place of {source_name(table)}",
    )
