"""Reading a model's areas, from a table of pairs of neighbours or from polygons."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, labels, refuse_rows, source_name
from vastpy.data.tables.reading import read_named
from vastpy.data.tables.values import fold, parse_number
from vastpy.errors import InputError, VastpyWarning, listed, suggest
from vastpy.model.domains.areas import AreaGraph
from vastpy.model.domains.diagrams import area_diagram
from vastpy.model.domains.graph import is_numeric, positions
from vastpy.model.inputs import mistakes
from vastpy.model.inputs.grid_table import is_shape_file
from vastpy.model.inputs.place_names import in_order, naming_order, with_names
from vastpy.model.spec import Areas
from vastpy.notes import Note
from vastpy.spatial._features import read_features, require_polygons
from vastpy.spatial.areas import neighbouring, outlines
from vastpy.spatial.grids import attribute_table, recognised_column, without_overlaps
from vastpy.spatial.projection import choose_projection

_FRAME = "the data frame of neighbours"


def read_areas(areas: Areas, crs: str | None) -> tuple[AreaGraph, str | None, list[Note]]:
    """The areas, the projection of any polygons, and notes."""
    if is_shape_file(areas.neighbours):
        graph, crs, notes = _from_polygons(areas, crs)
    else:
        graph, notes = _from_pairs(areas)
    return replace(graph, stratum_column=recognised_column(graph.table, "stratum", areas.stratum)), crs, notes


def _from_pairs(areas: Areas) -> tuple[AreaGraph, list[Note]]:
    table = read_named(areas.neighbours, _FRAME)
    if areas.name:
        raise InputError(f"name is an attribute of polygons, but {source_name(table)} is a table. Remove it.")
    columns, notes = _pair_columns(table)
    first, second = (_spelled(table, *pair) for pair in (columns, columns[::-1]))
    paired = pd.notna(first) & pd.notna(second)
    refuse_rows(
        table,
        columns[1],
        paired & (first == second),
        "areas that are their own neighbours",
        "Remove those rows; for an island, leave this cell empty. Codes that are the same number, such as "
        "01, 1 and 1.0, are one name",
    )
    names = in_order(filter(None, [*first, *second]))
    _refuse_misread(table, columns, names)
    if not paired.any():
        raise InputError(f"{source_name(table)} has no pair of neighbours. List at least one.")
    links = _distinct(
        np.column_stack([pd.Index(names).get_indexer(side[paired]) for side in (first, second)])
    )
    # Messages point to the first row that names an area.
    named = pd.Index(np.column_stack([first, second]).ravel())
    rows = np.flatnonzero(~named.duplicated())
    listing = pd.DataFrame({areas.column: names}, table.index[rows[named[rows].get_indexer(names)] // 2])
    if all(is_numeric(table, column) for column in columns):
        listing[areas.column] = pd.to_numeric(listing[areas.column])
    listing.attrs = {"source": source_name(table)}
    points = area_diagram(len(names), links)
    return AreaGraph(column=areas.column, table=listing, links=links, points=points), notes


def _pair_columns(table: pd.DataFrame) -> tuple[list[str], list[Note]]:
    if len(table.columns) == 2:
        return list(table.columns), []
    if not (has_column(table, "from") and has_column(table, "to")):
        raise InputError(
            f"{source_name(table)} must have a row for each pair of neighbours, in two columns, or in "
            f"columns named 'from' and 'to'. It has {listed(map(repr, table.columns), most=8)}. If it is a "
            "matrix, list the pairs that have a 1."
        )
    columns = [find_column(table, name) for name in ("from", "to")]
    others = [name for name in table.columns if name not in columns]
    for name in others:
        if pd.api.types.is_numeric_dtype(table[name]) and set(table[name]) == {0, 1}:
            remedy = "Every row is a pair of neighbours: remove those that are not, and then this column"
            refuse_rows(table, name, table[name] == 0, "pairs that seem marked as not neighbours", remedy)
    return columns, mistakes.flag(
        "unused_neighbour_columns",
        f"{source_name(table)}: only 'from' and 'to' are read, and not {listed(map(repr, others))}. Every "
        "row is a pair of neighbours, and all pairs weigh the same.",
        "Remove any rows that are not neighbours, and then those columns.",
        source_name(table),
    )


def _spelled(table: pd.DataFrame, column: str, other: str) -> np.ndarray:
    """A column's names. If it was read as numbers and the other as text, the other has their spelling."""
    names = labels(table, column)
    if not is_numeric(table, column) or is_numeric(table, other):
        return names
    known = np.array(in_order(filter(None, labels(table, other))), dtype=object)
    found = positions(table, column, known, numeric_names=False)
    return np.where(found < 0, names, np.append(known, [""])[found])


def _refuse_misread(table: pd.DataFrame, columns: list[str], names: list[str]) -> None:
    """Only the pairs say which areas there are, so a second spelling would become an area of its own."""

    def plain(name: str) -> object:
        number = parse_number(name, ".") if len(name) < 16 and "e" not in name.casefold() else None
        return fold(name).replace(" ", "") if number is None else number

    spellings: dict[object, list[str]] = {}
    for name in names:
        spellings.setdefault(plain(name), []).append(name)
    header = labels(pd.DataFrame({"name": columns}), "name")
    if source_name(table) != _FRAME and set(header) & set(names):
        raise InputError(
            f"{source_name(table)}, row 1: the header ({listed(map(repr, columns))}) looks like a pair of "
            "areas. Add a first row that names the columns, such as from,to."
        )
    for group in (group for group in spellings.values() if len(group) > 1):
        rarest = min(group, key=lambda name: sum(np.sum(labels(table, c) == name) for c in columns))
        for column in columns:
            problem = f"one area seems to be spelled as {' and as '.join(map(repr, group))}"
            remedy = "Spell it one way; or if they are different areas, rename one"
            refuse_rows(table, column, labels(table, column) == rarest, problem, remedy)


def _distinct(links: np.ndarray) -> np.ndarray:
    return np.unique(np.sort(links, axis=1), axis=0)


def _from_polygons(areas: Areas, crs: str | None) -> tuple[AreaGraph, str, list[Note]]:
    import shapely

    features = read_features(str(areas.neighbours))
    require_polygons(features)
    table, own = attribute_table(features), areas.name or areas.column
    if not has_column(table, own):
        raise InputError(
            f"{features.source} has no attribute {own!r}. Give the one that names the areas as name. "
            + (suggest(own, table.columns) if len(table.columns) else "It has none: add one.")
        )
    order = naming_order(table, own, "polygon", "Merge the parts of each area into one feature")
    # Always an equal-area projection, whatever the model's own, so that the areas are true.
    with warnings.catch_warnings(action="ignore", category=VastpyWarning):  # no distance enters the model
        projection = choose_projection(*features.lon_lat())
    shapes, notes = without_overlaps(features.polygons_in_km(projection), features.source)
    sizes = shapely.area(shapes)
    refuse_rows(table, own, sizes == 0, "polygons that enclose no area", "Redraw or remove them")
    links = _distinct(neighbouring(shapes[order]))
    remedy = "If they should be neighbours, close the gaps between them, or give a table of pairs."
    if not len(links):
        raise InputError(f"{features.source}: no two polygons share a border. {remedy}")
    if crs:
        projection = choose_projection(*features.lon_lat(), crs=crs)
        shapes = features.polygons_in_km(projection)
    table = table.drop(columns=[name for name in table.columns if fold(name) == "area_km2"])
    graph = AreaGraph(
        column=areas.column,
        table=with_names(table, own, areas.column).assign(area_km2=sizes).iloc[order],
        links=links,
        points=shapely.get_coordinates(shapely.centroid(shapes[order])),
        positioned=True,
        outlines=outlines(shapes[order]),
        size_column="area_km2",
    )
    apart = graph.names[graph.pieces != np.bincount(graph.pieces).argmax()]
    problem = f"{features.source}: no border joins {listed(map(repr, apart))} to the other areas."
    if len(apart):
        notes.append(Note("areas_apart", problem, remedy, features.source))
    return graph, projection.crs, notes
