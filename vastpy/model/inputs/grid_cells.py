"""The extrapolation grid of a model: its cells, and their covariates in each year."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, has_column, labels, numbers, refuse_rows, source_name
from vastpy.data.tables.reading import read_named
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed
from vastpy.formulas.design import Design
from vastpy.model.inputs import mistakes
from vastpy.model.inputs.graph_grid import graph_grid
from vastpy.model.inputs.grid_overlaps import Overlaps, find_overlaps
from vastpy.model.inputs.grid_table import grid_table
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import Places, present
from vastpy.model.inputs.spare_columns import habitat_columns, with_spare
from vastpy.model.spec import Grid
from vastpy.notes import Note

WHOLE_GRID = "all"
NO_STRATUM = "none"
# The codes of the notes that reading a grid can give. They go when another grid takes its place.
GRID_CODES = frozenset(
    {
        *("cell_area_column", "cell_area_units", "cells_without_stratum", "copied_cells", "stray_cells"),
        *(
            "strata_spelled_alike",
            "effort_units",
            "effort_is_no_area",
            "grid_covariate_units",
            "grid_lacks_times",
        ),
        *("grid_from_tows", "polygons_overlap", "no_index", "unsampled_areas_left_out"),
    }
)


@dataclass(frozen=True)
class Cells:
    table: pd.DataFrame  # one row a cell
    xy: np.ndarray
    listed_area: np.ndarray  # as the grid gives it, which is what the row adds to its own stratum
    stratum: np.ndarray | None
    by_time: dict[int, pd.DataFrame]  # where the grid lists its covariates by year
    measured: pd.DataFrame | None  # time, place, and then the covariates to carry to the cells
    left_out: tuple[LeftOut, ...] = ()
    notes: tuple[Note, ...] = ()
    size_column: str | None = None  # on areas or a network, what the `area` is; for cells, it is km²
    _carried: dict[tuple[str, int], np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def overlaps(self) -> Overlaps:
        return find_overlaps(self.xy, self.listed_area, None if self.size_column else self.stratum)

    @property
    def area(self) -> np.ndarray:
        """What each row adds to the whole grid. A cell that is listed under several strata counts once."""
        return self.overlaps.area

    def knows(self, time: int, places: Places) -> bool:
        """Whether the cells have their covariates at this time."""
        carried = (time in self.measured_times(column, places) for column in self.carried_columns())
        return (not self.by_time or time in self.by_time) and all(carried)

    def at(self, time: int, places: Places) -> pd.DataFrame | None:
        """The cells' columns in one year, or None if their covariates are not known then."""
        if not self.knows(time, places):
            return None
        table = self.by_time.get(time, self.table).assign(**places.columns_at(time))
        for column in self.carried_columns():
            table[column] = self._carry(column, time, places)
        return table

    def changes(self, column: str) -> bool:
        """Whether a column's values differ from time to time."""
        if column in self.carried_columns():
            return True
        first = self.table[column].reset_index(drop=True)
        return not all(first.equals(table[column].reset_index(drop=True)) for table in self.by_time.values())

    def carried_columns(self) -> list[str]:
        return [] if self.measured is None else list(self.measured.columns[3:])

    def measured_times(self, column: str, places: Places) -> np.ndarray:
        assert self.measured is not None
        return np.unique(places.times(self.measured)[self.measured[column].notna()])

    def _carry(self, column: str, time: int, places: Places) -> np.ndarray:
        from vastpy.spatial.covariates import carry_to_grid

        if (column, time) not in self._carried:
            assert self.measured is not None
            known, times = self.measured.dropna(subset=column), self.measured_times(column, places)
            carried = carry_to_grid(
                places.xy(known), places.times(known), known[column], self.xy, times, name=column
            )
            self._carried.update({(column, int(t)): values for t, values in zip(times, carried, strict=True)})
        return self._carried[column, time]


def read_cells(grid: Grid, places: Places, responses: tuple[Observations, ...]) -> Cells:
    places.require_some("A grid")
    graph, samples = places.graph, np.vstack([response.xy for response in responses])
    source = graph_grid(grid, places, graph) if graph else grid_table(grid, places, samples)
    table, notes = places.dated(source.table), list(source.notes)
    wanted = _covariates([design for response in responses for design in _designs(response)], places)
    wanted += [name for name in grid.carry if name.casefold() not in map(str.casefold, wanted)]
    measured = _measured(grid, places, responses, table, [c for c in wanted if not has_column(table, c)])
    optional = [name for name in [places.time, source.stratum, *wanted] if name and has_column(table, name)]
    kept = [*places.columns, source.area, *optional]
    kept = [find_column(table, column) for column in kept] + _for_derive(table, places)
    table = with_spare(table[list(dict.fromkeys(kept))], table, habitat_columns(table))

    xy, area = places.xy(table), _areas(table, source.area)
    strata = _strata(table, source.stratum) if source.stratum else None
    where = np.column_stack([graph.find(table)] * 2) if graph else xy  # two reaches may share a point
    keys = np.column_stack([where, area, np.zeros(len(xy)) if strata is None else pd.factorize(strata)[0]])
    rows = {}
    if has_column(table, places.time):
        table = table.rename(columns={find_column(table, places.time): places.time})
        rows = _rows_by_time(table, places, keys)
    first = next(iter(rows.values()), np.arange(len(table)))
    cells = table.iloc[first]
    if source.stratum and (unnamed := pd.isna(labels(cells, source.stratum)).sum()):
        notes.append(
            Note(
                "cells_without_stratum",
                f"{source_name(table)}: {unnamed:,} cells have no stratum. They count in {WHOLE_GRID!r}, "
                f"and make up the stratum {NO_STRATUM!r}.",
                subject=source.stratum,
            )
        )
    notes += mistakes.in_levels(cells, source.stratum, "strata_spelled_alike") if source.stratum else []
    if graph:
        notes += _check_equal_parts(cells, keys[first], places)
    else:
        notes += _check_copies(cells, keys[first], places)
        notes += mistakes.in_grid_areas(cells, xy[first], area[first], responses)
    notes += mistakes.in_grid_covariates(table, measured, wanted, responses)
    return Cells(
        cells,
        xy[first],
        area[first],
        None if strata is None else strata[first],
        {time: table.iloc[chosen] for time, chosen in rows.items()},
        measured,
        tuple(source.left_out),
        tuple(notes),
        source.area if graph else None,
    )


def _designs(response: Observations) -> list[Design]:
    designs = [design for terms in response.predictors for design in terms.predicted_designs]
    dispersion = response.predicted_dispersion
    if dispersion is None or response.samples:
        return designs
    # A dispersion that goes with catchability alone is, like it, that of the standard gear.
    of_catch = {fold(c) for one in response.predictors if one.catchability for c in one.catchability.columns}
    return designs if of_catch.issuperset(map(fold, dispersion.columns)) else [*designs, dispersion]


def _covariates(designs: list[Design], places: Places) -> list[str]:
    columns = {column.casefold(): column for design in designs for column in design.columns}
    of_time = [name.casefold() for name in places.columns_at(1)]
    return [column for folded, column in columns.items() if folded not in of_time]


def _for_derive(table: pd.DataFrame, places: Places) -> list[str]:
    """Numeric columns that a derived quantity may ask for, though no formula does."""
    names = [fold(str(name)) for name in [*table.columns, *places.columns_at(1)]]
    return [
        name
        for name, kind in table.dtypes.items()
        if isinstance(name, str) and kind.kind in "biuf" and names.count(fold(name)) == 1
    ]


def _areas(table: pd.DataFrame, column: str) -> np.ndarray:
    area = present(table, column, numbers(table, column))
    refuse_rows(table, column, area < 0, "negative areas", "Give each cell's area in km²")
    if not area.any():
        raise InputError(f"{source_name(table)} has no cell with an area above zero. Give the areas in km².")
    return area


def _strata(table: pd.DataFrame, column: str) -> np.ndarray:
    strata = labels(table, column)
    refuse_rows(table, column, strata == WHOLE_GRID, "the name of the whole grid", "Rename that stratum")
    return np.where(pd.isna(strata), NO_STRATUM, strata)


def _measured(
    grid: Grid, places: Places, responses: tuple[Observations, ...], table: pd.DataFrame, lacking: list[str]
) -> pd.DataFrame | None:
    if not lacking:
        return None
    for response in responses if grid.covariates is None else ():
        design = response.predicted_dispersion
        if design and (own := [name for name in design.columns if name in lacking]):
            raise InputError(
                f"{source_name(table)} has no column {listed(map(repr, own))}. The mean of the family "
                f"{response.family.name!r} depends on its dispersion, so predictions need the columns of the "
                f"dispersion formula of {response.name!r}. Add them, with the values that the index is for."
            )
    if places.graph:
        raise InputError(
            f"{source_name(table)} has no column {listed(map(repr, lacking))}, which the formulas need in "
            f"every {places.graph.noun}. Give a grid: a table with that and {places.graph.column!r}, and "
            f"with {places.time!r} if it changes. A term that only affects the catch belongs in catchability."
        )
    if grid.covariates is None:
        raise InputError(
            f"{source_name(table)} has no column {listed(map(repr, lacking))}, which the formulas need in "
            "every cell. Add it, or give the grid's covariates: a table of measurements, such as the hauls, "
            "to carry to the cells. A term that only affects the catch belongs in catchability."
        )
    factors = {name.casefold() for r in responses for design in _designs(r) for name in design.factors}
    if unfit := [name for name in lacking if name.casefold() in factors]:
        raise InputError(
            f"The factor {listed(map(repr, unfit))} cannot be carried to the cells, because levels cannot "
            f"be averaged. Add it to {source_name(table)}, or move it to catchability."
        )
    source = places.placed(places.dated(read_named(grid.covariates, "the data frame of covariates")))
    names = [places.time, places.east, places.north, *lacking]
    measured = pd.DataFrame({name: numbers(source, name) for name in names}, index=source.index)
    measured.attrs = source.attrs
    measured = measured.dropna(subset=lacking, how="all")
    measured = measured[places.times(measured) >= min(response.time.min() for response in responses)]
    if len(measured):
        mistakes.refuse_distant(measured, places.xy(measured), np.vstack([r.xy for r in responses]))
    return measured


def _rows_by_time(table: pd.DataFrame, places: Places, keys: np.ndarray) -> dict[int, np.ndarray]:
    """Each year's rows, with the cells in the order of the first year. `keys` tell cells apart."""
    time = places.times(table)
    order = np.lexsort([*keys.T[::-1], time])
    years, starts = np.unique(time[order], return_index=True)
    groups = np.split(order, starts[1:])
    for year, rows in zip(years, groups, strict=True):
        if len(rows) != len(groups[0]) or not np.allclose(keys[rows], keys[groups[0]], rtol=1e-9, atol=1e-6):
            raise InputError(
                f"{source_name(table)}, column {places.time!r}: the {len(rows):,} cells of {year} are not "
                f"the {len(groups[0]):,} of {years[0]}. Give every year the same places, areas and strata."
            )
    return {int(year): rows[np.argsort(groups[0])] for year, rows in zip(years, groups, strict=True)}


def _check_copies(table: pd.DataFrame, keys: np.ndarray, places: Places) -> list[Note]:
    """A few may be parts of a cell that happen to be equal. Many are a mistake."""
    copies = pd.DataFrame(keys).duplicated().to_numpy() & (keys[:, 2] > 0)
    problem = (
        f"{source_name(table)}, rows {listed(table.index[copies])}: cells listed more than once, which "
        "inflate the index."
    )
    remedy = f"Remove the copies; if they are other years, name that column {places.time!r}."
    if copies.mean() > 0.1:
        raise InputError(f"{problem} {remedy}")
    return mistakes.flag("copied_cells", problem, remedy, source_name(table)) if copies.any() else []


def _check_equal_parts(table: pd.DataFrame, keys: np.ndarray, places: Places) -> list[Note]:
    """Equal parts of a place are usual where all cells have a few sizes, and not where each has its own."""
    counts = pd.DataFrame(keys[keys[:, 2] > 0]).value_counts()
    if np.mean(counts > 1) < 0.5 or len(np.unique(keys[:, 2])) < max(len(counts) / 2, 3):
        return []
    copies = pd.DataFrame(keys).duplicated().to_numpy()
    return mistakes.flag(
        "copied_cells",
        f"{source_name(table)}, rows {listed(table.index[copies])}: the place and size of an earlier row. "
        "Each counts as a part of its own, so copies would inflate the index.",
        f"Remove them if they are copies; if they are other years, name that column {places.time!r}.",
        source_name(table),
    )


def check_cells(
    cells: Cells,
    places: Places,
    responses: tuple[Observations, ...],
    times: np.ndarray,
    *,
    any_years: bool = False,
) -> list[Note]:
    """Refuse a grid on which a sampled year cannot be predicted, unless it is for the forecast alone.

    With `any_years`, as for a scenario of a finished fit, one year that can be predicted is enough.
    Returns notes.
    """
    sampled = np.unique(np.concatenate([response.time for response in responses]))
    known = [(cells.table, list(cells.by_time), "cells")] if cells.by_time else []
    for column in cells.carried_columns():
        known.append((cells.measured, list(cells.measured_times(column, places)), f"values of {column!r}"))
    notes = list(cells.notes)
    predicted = times
    for table, years, what in known:
        predicted = np.intersect1d(predicted, years)
        if not predicted.size:
            raise InputError(
                f"{source_name(table)}, column {places.time!r}: no {what} for any year that the model can "
                f"predict, from {times[0]} to {times[-1]}. For later years, use fit.forecast(YEAR, grid=...) "
                "or set forecast_to."
            )
        lacking = list(map(places.period, np.setdiff1d(sampled, years)))
        if lacking and not (any_years or predicted[0] > sampled[-1]):
            raise InputError(
                f"{source_name(table)}, column {places.time!r}: no {what} for {listed(lacking, most=10)}. "
                "Add those years, or remove them from the samples."
            )
        if lacking := list(map(places.period, np.setdiff1d(times, years))):
            problem = f"{source_name(table)} has no {what} for {listed(lacking)}: nothing is predicted then."
            notes.append(Note("grid_lacks_times", problem, subject=source_name(table)))
    tables = [table for time, table in cells.by_time.items() if time in times] or [cells.table]
    for response in responses:
        # Carrying is slow and stays within the measured range, so a sampled value stands in for it.
        absent = [c for c in cells.carried_columns() if has_column(response.table, c)]
        stand_ins = {column: numbers(response.table, column)[0] for column in absent}
        stand_ins |= places.columns_at(int(response.time[0]))
        for design in _designs(response):
            for table in tables if _covariates([design], places) else []:
                _refuse_unusable(table.assign(**stand_ins), design, response)
    return notes


def _refuse_unusable(table: pd.DataFrame, design: Design, response: Observations) -> None:
    """The design itself refuses missing values, and those that its functions cannot take."""
    for column, unseen in design.unseen_levels(table).items():
        refuse_rows(
            table,
            column,
            unseen,
            f"factor levels that the rows of {response.name!r} do not have",
            "Merge them with sampled levels, or remove those cells",
        )
