"""The strata of a design-based index: their areas, and the stratum of each tow."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vastpy.data.columns import (
    LeftOut,
    find_column,
    has_column,
    labels,
    lon_lat,
    percent,
    refuse_rows,
    source_name,
    whole_numbers,
)
from vastpy.data.survey.survey import weighing_of
from vastpy.data.survey.vocabulary import Vocabulary, recognise
from vastpy.data.tables.values import fold
from vastpy.data.weighing import Weighing
from vastpy.errors import InputError, listed, suggest
from vastpy.notes import Note, warning
from vastpy.spatial.grids import included_cells, recognised_column

TOTAL = "all"

_EARTH_KM2 = 5.1e8
_EARTH_RADIUS_KM = 6371
_MOST_OUTSIDE = 0.1  # the share of the catch that may lie outside the strata with only a note


@dataclass(frozen=True)
class Strata:
    """`areas` holds km² by (time, stratum). `tows` are those inside a stratum, with its label."""

    areas: pd.Series
    tows: pd.DataFrame
    notes: list[Note]
    left_out: list[LeftOut]


def stratify(tows: pd.DataFrame, grid: pd.DataFrame, species: str, value: str) -> Strata:
    words, source = Vocabulary(), source_name(grid)
    grid, left_out = included_cells(grid)
    area, notes = _cell_areas(grid, words), _check_repeats(grid, words)
    of_vast = recognised_column(grid, "stratum", None)
    column = words.find(grid, "stratum", {of_vast: 1.0} if of_vast else None)
    cells = labels(grid, column.name) if column else np.full(len(grid), TOTAL, dtype=object)
    left_out += LeftOut.where(grid, pd.isna(cells), "the cell has no stratum")
    names = {fold(name): name for name in sorted(set(cells[pd.notna(cells) & (area > 0)]))}
    if not names:
        raise InputError(f"{source} has no cell with both a stratum and an area. Fill them in.")
    if column and TOTAL in names and len(names) > 1:
        named_total = [fold(cell) == TOTAL for cell in cells]
        refuse_rows(grid, column.name, named_total, "a stratum has the total's name", "Rename or remove it")
    cells = _spelt(cells, names)

    weighing, unknown = weighing_of(tows, value), np.zeros(len(tows), dtype=bool)
    if unlabelled := area[pd.isna(cells)].sum():
        problem = (
            f"{100 * unlabelled / area.sum():.3g}% of the area of {source} has no stratum, and is left out."
        )
        notes.append(Note("cells_without_stratum", problem, subject=source))
    if list(names) == [TOTAL]:
        cells[pd.notna(cells)] = TOTAL
        own = np.full(len(tows), TOTAL, dtype=object)
        problem = (
            f"{source} has no strata, so all tows count as one random sample of its whole area. "
            "The index is biased if some parts were sampled more densely than others."
        )
        notes.append(Note("no_strata", problem, "Give the grid the survey's strata.", source))
    elif "stratum" in tows and (tows["stratum"].notna().any() or not words.find(grid, "lon")):
        given = labels(tows, "stratum")
        own, unknown = _spelt(given, names), pd.isna(given)
        left_out += weighing.left_out(unknown, "the haul has no stratum")
        stray = pd.isna(own) & pd.notna(given)
        strays = listed(_in_order(given[stray]), most=20)
        left_out += weighing.left_out(stray, f"the haul's stratum is not in {source} ({strays})")
        if pd.isna(own).all():
            raise InputError(
                f"No haul of {source_name(tows)} is in a stratum of {source}: the hauls have "
                f"{strays or 'none'}, and the grid has {listed(names.values())}. Use the same labels in both."
            )
    else:
        own = _nearest_strata(tows, grid, cells, area, words)
        problem = f"The hauls have no stratum, so each takes that of the nearest cell of {source}."
        notes.append(Note("strata_from_nearest_cell", problem, subject=source))
        unknown = tows[["lon", "lat"]].isna().any(axis=1).to_numpy()
        left_out += weighing.left_out(unknown, "the haul has neither a stratum nor a position")
        left_out += weighing.left_out(
            pd.isna(own) & ~unknown, f"the haul lies outside the strata of {source}"
        )

    areas = _areas_by_year(grid, cells, area, np.unique(tows["year"]))
    has_area = pd.MultiIndex.from_arrays([tows["year"], own]).isin(areas.index)
    reason = f"the haul's stratum has no area that year in {source}"
    left_out += weighing.left_out(pd.notna(own) & ~has_area, reason)
    if not has_area.any():
        raise InputError(
            f"No haul of {source_name(tows)} is inside {source}. Check that they are of one region."
        )
    # Tows outside the region take nothing from its index, but those of an unknown stratum may be inside.
    region = has_area | unknown
    notes += weighing_of(tows[region], value).bias(
        unknown[region], species, "they have no stratum", "Fill in their strata."
    )
    notes += _outside(weighing, ~has_area, ~region, species, source)
    return Strata(areas, tows.assign(stratum=own)[has_area], notes, left_out)


def _outside(
    weighing: Weighing, lost: np.ndarray, outside: np.ndarray, species: str, grid: str
) -> list[Note]:
    if not lost.any():
        return []
    [rows] = weighing.left_out(lost, "")
    problem = f"{rows.count:,} of {len(lost):,} tows are in no stratum of {grid}, and are left out."
    if rows.share is not None:
        problem += f" They hold {percent(rows.share)} of {rows.share_of} of {species}."
    if not any((one.share or 0) > _MOST_OUTSIDE for one in weighing.left_out(outside, "")):
        return [Note("tows_outside_strata", problem, subject=species)]
    remedy = (
        "So the index is of only a part of the surveyed stock. Add the missing strata, or if a part is "
        "meant, pick its tows with --where (where= in Python)."
    )
    return [warning("catch_outside_strata", problem, remedy, species)]


def _cell_areas(grid: pd.DataFrame, words: Vocabulary) -> np.ndarray:
    # Where VAST's grids have Area_km2 as well, that includes what lies outside the survey.
    column = recognise(grid, {"area_in_survey_km2": 1.0}) or words.find(grid, "area_km2", {"area": 1.0})
    if column is None:
        raise InputError(
            f"{source_name(grid)} has no column 'area_km2'. {suggest('area_km2', grid.columns)} "
            "Name the column of areas area_km2, area_ha, area_nm2 or area_m2, or use --column."
        )
    area = column.values(grid)
    refuse_rows(grid, column.name, ~(area >= 0), "missing or negative areas", "Give each row's area in km²")
    return area


def _check_repeats(grid: pd.DataFrame, words: Vocabulary) -> list[Note]:
    repeated = grid.duplicated()
    if not (repeated.any() and (words.find(grid, "lon") or has_column(grid, "x"))):
        return []
    problem = (
        f"{source_name(grid)}, rows {listed(grid.index[repeated])}: cells that repeat an earlier row. "
        "Their areas count twice."
    )
    return [
        warning("repeated_cells", problem, "Remove them unless they are separate cells.", source_name(grid))
    ]


def _spelt(given: np.ndarray, names: dict[str, str]) -> np.ndarray:
    spelling = {label: names.get(fold(label)) for label in set(given) if label is not None}
    return np.array([spelling.get(label) for label in given], dtype=object)


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(set(names), key=lambda name: (int(name) if name.isdecimal() else np.inf, name))


def _areas_by_year(grid: pd.DataFrame, cells: np.ndarray, area: np.ndarray, years: np.ndarray) -> pd.Series:
    """A grid with a year column lists its cells once a year, so its areas may change."""
    time = next((find_column(grid, name) for name in ("year", "time") if has_column(grid, name)), None)
    cell_years = whole_numbers(grid, time) if time else None
    if time and cell_years is not None:
        refuse_rows(grid, time, np.isnan(cell_years), "no year", "Fill it in")
        if len(lacking := np.setdiff1d(years, cell_years)):
            raise InputError(
                f"{source_name(grid)}, column {time!r}: no rows for {listed(lacking)}. Add those years, "
                "leave them out with --years, or give a grid with one row per cell and no year."
            )
    table = pd.DataFrame({"stratum": cells, "area": area, "year": 0 if cell_years is None else cell_years})
    sums = table[area > 0].sort_values("area").groupby(["year", "stratum"])["area"].sum()
    order = _in_order(sums.index.unique("stratum"))
    found = {(year, name): sums.get((year if time else 0, name)) for year in years for name in order}
    areas = pd.Series(found, dtype=float).dropna().rename_axis(["time", "stratum"])
    if (largest := areas.groupby("time").sum().max()) > _EARTH_KM2:
        raise InputError(
            f"{source_name(grid)}: the areas add up to {largest:.3g} km², more than the Earth's surface. "
            "If they are in m², name the column area_m2."
        )
    return areas


def _nearest_strata(
    tows: pd.DataFrame, grid: pd.DataFrame, cells: np.ndarray, area: np.ndarray, words: Vocabulary
) -> np.ndarray:
    from scipy.spatial import KDTree

    lon, lat = words.find(grid, "lon"), words.find(grid, "lat")
    if not (lon and lat):
        raise InputError(
            f"{source_name(tows)} has no stratum column, and {source_name(grid)} has no lon and lat from "
            "which to find it. Add one or the other, or name the column with --column stratum=NAME."
        )
    centres = on_sphere(*lon_lat(grid, lon.name, lat.name))
    refuse_rows(grid, lon.name, np.isnan(centres).any(axis=1), "no position", "Fill in lon and lat")
    order = np.lexsort(centres.T)
    places = on_sphere(tows["lon"].to_numpy(), tows["lat"].to_numpy())
    distance, nearest = KDTree(centres[order]).query(np.nan_to_num(places))
    # Cells clipped by a coast or a boundary are small, but as far apart as the rest.
    width = np.sqrt(np.maximum(area[order][nearest], np.median(area)))
    strata = cells[order][nearest]
    strata[(distance > 1.5 * width) | np.isnan(places).any(axis=1)] = None
    return strata


def on_sphere(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    east, north = np.radians(lon), np.radians(lat)
    unit = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return _EARTH_RADIUS_KM * np.column_stack(unit)
