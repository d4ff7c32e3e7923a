"""A model's areas or stream network, with coordinates where a table gives them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vastpy.data.columns import has_column, source_name
from vastpy.data.tables.reading import read_named
from vastpy.errors import InputError, listed
from vastpy.model.domains.graph import Graph
from vastpy.model.inputs import mistakes
from vastpy.model.inputs.grid_table import is_shape_file
from vastpy.model.inputs.neighbours import read_areas
from vastpy.model.inputs.places import Places
from vastpy.model.inputs.reaches import read_network
from vastpy.model.spec import Model
from vastpy.notes import Note
from vastpy.spatial.projection import choose_projection


def on_graph(model: Model, places: Places) -> tuple[Places, list[Note]]:
    """`places` with rows placed by the name of their area or reach, if the model has those; and notes."""
    graph: Graph
    if model.areas:
        graph, crs, notes = read_areas(model.areas, model.crs)
    elif model.network:
        graph, crs, notes = read_network(model.network), model.crs, []
    else:
        return places, []
    unused = f"The rows are placed by {graph.column!r}, not by {places.east!r} and {places.north!r}."
    if places.east and graph.positioned:
        problem = f"{unused} In the results, x and y are the centres of the polygons, in km."
        notes.append(Note("unused_coordinates", problem, subject=places.east))
    elif places.east:
        tables = [graph.table]
        if model.grid and model.grid.data is not None and not is_shape_file(model.grid.data):
            tables.append(read_named(model.grid.data, "the grid's data frame"))
        tables = [one for one in tables if has_column(one, places.east) and has_column(one, places.north)]
        if tables:
            notes += mistakes.in_coordinates(places, tables[0])
            graph, crs = _positioned(graph, tables[0], places)
        else:
            problem = f"{unused} The {graph.nouns} have no coordinates."
            notes.append(Note("unused_coordinates", problem, f"{graph.how_to_position}.", places.east))
    crs = crs if graph.positioned else None
    return replace(places, east="", north="", in_degrees=False, crs=crs, graph=graph), notes


def _positioned(graph: Graph, table: pd.DataFrame, places: Places) -> tuple[Graph, str | None]:
    """A place with several rows lies at their mean."""
    if places.in_degrees:
        places = replace(places, crs=choose_projection(*places.coordinates(table).T, crs=places.crs).crs)
    means = pd.DataFrame(places.xy(table)).groupby(graph.find(table)).mean()
    if len(means) < graph.size:
        raise InputError(
            f"{source_name(table)}, column {graph.column!r}: no row gives the coordinates of "
            f"{listed(map(repr, np.delete(graph.names, means.index)))}. Add them, with a size of 0 to leave "
            f"them out of the index; or do not name {places.east!r} and {places.north!r} in the model."
        )
    return replace(graph, points=means.to_numpy(), positioned=True), places.crs
