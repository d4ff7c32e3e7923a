"""Extrapolation grids: from a table, from polygons or points, or from the footprint of the tows."""

import logging
import os
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vastpy.data import columns
from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError, listed
from vastpy.notes import Note, warn
from vastpy.output import PathLike
from vastpy.spatial import _cells
from vastpy.spatial._features import SUFFIXES, Features, read_features, repaired, require_polygons
from vastpy.spatial._plane import distinct_points, positive_km
from vastpy.spatial.land import land_in
from vastpy.spatial.projection import Projection, choose_projection, longitude_span

__all__ = ["grid_from_tows", "read_grid"]

logger = logging.getLogger("vastpy")

# In order of preference. Where VAST has both areas, the second includes what lies outside the survey.
_NAMES = {
    "lon": ("lon", "longitude", "long", "longitude_dd", "lon_dd"),
    "lat": ("lat", "latitude", "latitude_dd", "lat_dd"),
    # A shapefile cuts names to ten characters.
    "area": ("area_in_survey_km2", "area_in_su", "area_km2", "area_km", "area"),
    "stratum": ("stratum", "strata", "ebs_stratum", "goa_stratum", "ai_stratum", "nbs_stratum"),
}
_KM_PER_DEGREE = 111.2
# Shares of the area. Beyond the last, a file probably holds two sets of polygons.
_ROUNDING, _SLIGHT_OVERLAP, _MOST_OVERLAP = 1e-7, 1e-3, 0.05


def read_grid(
    source: PathLike | pd.DataFrame,
    *,
    cell_km: float | None = None,
    projection: Projection | None = None,
    lon: str | None = None,
    lat: str | None = None,
    area: str | None = None,
    stratum: str | None = None,
) -> pd.DataFrame:
    """A grid with the columns lon, lat, area_km2, stratum if there is one, and any others of the source.

    `source` is a table, or a GeoJSON file or shapefile of points or polygons. Polygons are cut into squares
    of `cell_km` (by default some 5,000 in all) and keep their true areas. `projection` places a table that
    has x and y in km but no longitudes. The other options name columns that are not recognised.
    Rows that VAST's Include column excludes are dropped, and recorded in `attrs["left_out"]`.
    """
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in SUFFIXES:
        import shapely

        features = read_features(source)
        if (shapely.get_type_id(features.shapes) != shapely.GeometryType.POINT).any():
            return _from_polygons(features, cell_km, stratum)
        table = attribute_table(features)
        table = table.drop(
            columns=[recognised_column(table, role, None) or role for role in ("lon", "lat")], errors="ignore"
        )
        table["lon"], table["lat"] = features.lon_lat()
        lon, lat = "lon", "lat"
    else:
        table = read_table(source)
    if cell_km is not None:
        warn(
            "cell_km_ignored",
            f"cell_km is ignored: {columns.source_name(table)} lists its cells already.",
            "Leave cell_km out.",
            columns.source_name(table),
        )
    return _from_table(table, projection, {"lon": lon, "lat": lat, "area": area, "stratum": stratum})


def grid_from_tows(
    lon: ArrayLike, lat: ArrayLike, *, cell_km: float | None = None, reach_km: float | None = None
) -> pd.DataFrame:
    """A grid of the water within `reach_km` of a tow, and of the small gaps which that encloses.

    The default reach is the typical radius of the gaps among the tows. The grid knows nothing of depth, so
    its area only approximates the survey's. `attrs` holds `cell_km`, `reach_km` and a `note` saying so.
    """
    projection = choose_projection(lon, lat)
    tows = projection.forward(lon, lat)
    tows = distinct_points(np.round(tows[~np.isnan(tows).any(axis=1)], 6))[0]
    reach = _cells.typical_gap(tows) if reach_km is None else positive_km(reach_km, "reach_km")
    side = None if cell_km is None else positive_km(cell_km, "cell_km")
    centres, side = _cells.footprint(tows, reach, side)
    land = land_in(projection, (*centres.min(axis=0) - side, *centres.max(axis=0) + side))
    xy, areas = _cells.less_land(centres, side, land)
    if 0 < areas.sum() < 0.25 * len(centres) * side**2:
        warn(
            "footprint_on_land",
            "Most of the tows' footprint is on land.",
            "Check the signs of the longitudes and latitudes.",
        )
    if len(xy) == 0:
        raise InputError("The tows are all on land. Check the signs of their coordinates, or give a grid.")
    grid = _cell_table(projection, xy, areas)
    note = Note(
        "grid_from_tows",
        f"The grid is the water within {reach:.3g} km of a tow: {len(grid):,} cells of {side:.3g} km, "
        f"{areas.sum():,.0f} km² in all. Abundance indices scale with this area, which may be far from "
        "the survey's own.",
        "Give the survey's grid for absolute values.",
    )
    logger.info(note)
    grid.attrs = {"source": "the tows' footprint", "cell_km": side, "reach_km": reach, "note": note}
    return grid


def recognised_column(table: pd.DataFrame, role: str, given: str | None) -> str | None:
    if given is not None:
        return columns.find_column(table, given)
    known = [name for name in _NAMES[role] if columns.has_column(table, name)]
    return columns.find_column(table, known[0]) if known else None


def _from_table(
    table: pd.DataFrame, projection: Projection | None, given: dict[str, str | None]
) -> pd.DataFrame:
    source = columns.source_name(table)
    table, left_out = included_cells(table)
    found = {role: recognised_column(table, role, name) for role, name in given.items()}
    lon, lat, area = found["lon"], found["lat"], found["area"]
    if lon is not None and lat is not None:
        east, north = columns.lon_lat(table, lon, lat)
    elif projection is not None and columns.has_column(table, "x") and columns.has_column(table, "y"):
        lon, lat = "x", "y"
        east, north = projection.inverse(np.column_stack([columns.numbers(table, axis) for axis in "xy"]))
    else:
        raise InputError(
            f"{source} needs the columns lon and lat, or x and y in km with a crs. "
            f"It has {listed(table.columns, most=12)}."
        )
    if area is None:
        raise InputError(f"{source} needs a column area_km2. It has {listed(table.columns, most=12)}.")
    areas = columns.numbers(table, area)
    for name, values in ((lon, east), (lat, north)):
        columns.refuse_rows(table, name, np.isnan(values), "cells with no position", "Correct or remove them")
    columns.refuse_rows(
        table, area, ~(areas >= 0), "missing or negative areas", "Give each cell's area in km²"
    )
    if not areas.any():
        raise InputError(f"{source} has no cell with an area above zero in {area!r}. Give the areas in km².")

    grid = pd.DataFrame({"lon": east, "lat": north, "area_km2": areas}, index=table.index)
    if found["stratum"] is not None:
        grid["stratum"] = columns.labels(table, found["stratum"])
    others = [c for c in table.columns if c not in found.values() and not columns.has_column(grid, c)]
    grid = pd.concat([grid, table[others]], axis=1)
    columns.refuse_rows(
        table, lon, grid.duplicated(), "cells listed twice, which would count twice", "Remove the repeats"
    )
    _check_area_units(grid, f"{source}, column {area!r}")
    grid.attrs = {"source": source, "left_out": left_out}
    return grid


def included_cells(table: pd.DataFrame) -> tuple[pd.DataFrame, list[columns.LeftOut]]:
    if not columns.has_column(table, "include"):
        return table, []
    flags = np.array([str(flag).casefold() for flag in columns.labels(table, "include")])
    out = np.isin(flags, ["0", "false", "f", "no"])
    unclear = ~out & ~np.isin(flags, ["1", "true", "t", "yes"])
    columns.refuse_rows(table, "include", unclear, "neither true nor false", "Write TRUE or FALSE")
    left_out = columns.LeftOut.where(table, out, "Include is false")
    for record in left_out:
        logger.info(str(record))
    return table[~out], left_out


def _check_area_units(grid: pd.DataFrame, where: str) -> None:
    cells = grid.drop_duplicates(["lon", "lat"])
    west, east = longitude_span(cells["lon"].to_numpy())
    width = (east - west) * np.cos(np.radians(cells["lat"].abs().min()))
    span = _KM_PER_DEGREE * max(width, np.ptp(cells["lat"].to_numpy()))
    if len(cells) >= 4 and cells["area_km2"].sum() > 5 * span**2:
        warn(
            "cell_area_units",
            f"{where}: the areas add up to {cells['area_km2'].sum():,.0f}, but the cells span only "
            f"{span:,.0f} km.",
            "If they are in hectares or m², convert them to km²: indices scale with them.",
            where,
        )


def attribute_table(features: Features) -> pd.DataFrame:
    table = pd.DataFrame(features.attributes, index=pd.RangeIndex(1, len(features.shapes) + 1))
    table.attrs["source"] = features.source
    return read_table(table).reindex(table.index) if table.notna().any(axis=None) else table


def _from_polygons(features: Features, cell_km: float | None, stratum: str | None) -> pd.DataFrame:
    require_polygons(features)
    table = attribute_table(features)
    name = recognised_column(table, "stratum", stratum)
    # Always an equal-area projection, whatever the model's own, so that the areas are true.
    projection = choose_projection(*features.lon_lat())
    shapes, notes = without_overlaps(features.polygons_in_km(projection), features.source)
    xy, areas, feature = _cells.cut(shapes, None if cell_km is None else positive_km(cell_km, "cell_km"))
    grid = _cell_table(projection, xy, areas)
    if name is not None:
        grid["stratum"] = columns.labels(table, name)[feature]
    grid.attrs = {"source": features.source, "left_out": []}
    if notes:
        grid.attrs["note"] = notes[0]
    return grid


def without_overlaps(shapes: np.ndarray, source: str) -> tuple[np.ndarray, list[Note]]:
    """Digitised strata overlap along their borders. Each such sliver goes to the smaller polygon."""
    import shapely

    areas = shapely.area(shapes)
    if areas.sum() == 0:
        raise InputError(f"{source}: the polygons enclose no area. Export them again.")
    rank = np.argsort(np.argsort(areas, kind="stable"))
    pairs = shapely.STRtree(shapes).query(shapes, "intersects")
    small, large = pairs[:, rank[pairs[0]] < rank[pairs[1]]]
    shared = shapely.area(shapely.intersection(shapes[small], shapes[large]))
    real = shared > _ROUNDING * areas[small]
    if not real.any():
        return shapes, []
    apart = shapes.copy()
    for one in np.unique(large[real]):
        apart[one] = shapely.difference(shapes[one], shapely.union_all(shapes[small[real & (large == one)]]))
    apart = repaired(apart)
    twice = areas.sum() - shapely.area(apart).sum()
    first, second = sorted(1 + side[shared.argmax()] for side in (small, large))
    problem = (
        f"{source}: polygons overlap by {twice:,.0f} km², {twice / areas.sum():.1%} of their area; features "
        f"{first} and {second} overlap most."
    )
    if twice > _MOST_OVERLAP * areas.sum():
        raise InputError(f"{problem} Keep one set that does not overlap.")
    if twice < _SLIGHT_OVERLAP * areas.sum():
        return apart, []
    note = Note(
        "polygons_overlap", f"{problem} That area counts once, in the smaller polygon.", subject=source
    )
    logger.info(note)
    return apart, [note]


def _cell_table(projection: Projection, xy: np.ndarray, areas: np.ndarray) -> pd.DataFrame:
    lon, lat = projection.inverse(xy)
    return pd.DataFrame({"lon": lon, "lat": lat, "area_km2": areas})
