"""The gridded index of survival between two surveys of a cohort.

At each node of a longitude–latitude grid, S = log(mean catch after) − log(mean catch before), with the
means taken over the tows within a circle. S mixes survival, movement and the surveys' catchabilities.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy.data import columns
from vastpy.data.columns import LeftOut
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.errors import InputError, listed
from vastpy.notes import Note, announce, ranked, warning
from vastpy.population import input_notes
from vastpy.spatial.projection import choose_projection, longitude_span

_EARTH_RADIUS_KM = 6371.0
_MOST_NODES = 100_000


@dataclass(frozen=True, eq=False)
class SurvivalIndex:
    """What `survival_index` returns.

    Attributes:
        table: A row for each node of the grid and year of the first survey. `survival` is a log ratio.
        crs: The projection of its `x_km` and `y_km`.
        left_out: The rows that were not used, with the reasons.
        notes: What may make the index misleading.
    """

    table: pd.DataFrame
    crs: str
    left_out: tuple[LeftOut, ...]
    notes: tuple[Note, ...] = ()


def survival_index(
    before: TableSource,
    after: TableSource,
    *,
    value: str,
    ages: tuple[int, int] | None = None,
    lag: int | None = None,
    step: tuple[float, float] = (1.8, 0.8),
    radius_km: float | None = None,
    add: float = 0.0,
    covariates: Sequence[str] = (),
    annual: TableSource | None = None,
) -> SurvivalIndex:
    """Pair two surveys of the same cohorts on a grid, as log survival.

    Args:
        before: The first survey: a row for each tow, zeros too, with `year`, `lon`, `lat` and the catch rate.
        after: The second survey, which may be the same table.
        value: The column of catch rates.
        ages: Picks each survey's rows by their `age`.
        lag: The years between the surveys. By default the difference of the ages, or 1.
        step: Of the grid, in degrees of longitude and latitude.
        radius_km: Tows are averaged within this distance of a node. By default, 75% of the east–west step.
        add: Added to each mean catch. At 0, nodes with no catch are left out.
        covariates: Columns to average in the same circles, as `NAME_before` and `NAME_after`.
        annual: A table to join by the first survey's `year`.
    """
    if len(step) != 2 or not all(0 < size <= 90 for size in step):
        raise InputError(f"step is two positive numbers, degrees of longitude and latitude, not {step!r}.")
    if not (0 <= add < np.inf and (radius_km is None or 0 < radius_km < np.inf)):
        raise InputError("add cannot be negative, and radius_km must be above zero.")
    lag = lag if lag is not None else ages[1] - ages[0] if ages else 1
    if lag < 0 or lag % 1:
        raise InputError(
            "The second survey must be 0 or more whole years after the first. Check ages and lag."
        )
    tables = {"before": read_table(before), "after": read_table(after)}
    covariates = [covariates] if isinstance(covariates, str) else covariates
    for name in covariates:
        columns.find_column(tables["after" if columns.has_column(tables["after"], name) else "before"], name)
    left_out: list[LeftOut] = []
    tows = {}
    for (when, table), age in zip(tables.items(), ages or (None, None), strict=True):
        tows[when], dropped = _tows(table, value, age, covariates)
        left_out += dropped
    notes = [note for table in tables.values() for note in _unused_effort(table, value, covariates)]
    tows["after"]["year"] -= lag

    nodes = _nodes(pd.concat(tows.values()), step, radius_km)
    means = {when: _circle_means(rows, nodes).add_suffix(f"_{when}") for when, rows in tows.items()}
    paired = means["before"].join(means["after"], how="inner").sort_index()
    if paired.empty:
        raise InputError(
            f"No grid node has tows in both surveys, {lag} years apart. Check the years, lag and positions, "
            "or widen radius_km."
        )
    for when, rows in tows.items():
        used = _near_pairs(rows, nodes).merge(paired.index.to_frame(index=False))["tow"]
        reason = f"tows of the survey {when}, at no grid node that the other survey sampled"
        left_out += LeftOut.where(rows, ~np.isin(np.arange(len(rows)), used), reason)

    table = paired.reset_index().join(nodes[["lon", "lat"]], on="node").drop(columns="node")
    caught = (table[["catch_before", "catch_after"]] + add > 0).all(axis=1)
    if not caught.any():
        raise InputError(f"No grid node has a catch in both surveys. Check {value!r}, or set add above zero.")
    if not caught.all():
        left_out.append(LeftOut("the survival index", "no catch in one survey or both", int((~caught).sum())))
    if caught.mean() < 0.9:
        notes.append(
            warning(
                "nodes_without_catch",
                f"{1 - caught.mean():.0%} of the nodes are left out for having no catch in a survey, which "
                "hides the lowest and highest survival.",
                "Compare with a small --add (add= in Python), or a wider radius.",
                value,
            )
        )
    announce(notes)
    # Numbered as a spreadsheet numbers the rows of survival.csv.
    table = table[caught].set_axis(pd.RangeIndex(2, caught.sum() + 2))
    projection = choose_projection(table["lon"], table["lat"])
    table[["x_km", "y_km"]] = projection.forward(table["lon"], table["lat"])
    table["log_before"] = np.log(table["catch_before"] + add)
    table["survival"] = np.log(table["catch_after"] + add) - table["log_before"]
    first = ["year", "lon", "lat", "x_km", "y_km", "survival", "log_before"]
    table = table[first + [column for column in table if column not in first]]
    if annual is not None:
        table = _with_annual(table, read_table(annual))
    table.attrs = {"source": "the survival index"}
    return SurvivalIndex(table, projection.crs, tuple(left_out), tuple(ranked(notes)))


def _unused_effort(table: pd.DataFrame, value: str, covariates: Sequence[str]) -> list[Note]:
    """Whole numbers may be counts that were not yet divided by the effort."""
    if (columns.numbers(table, value) % 1 > 0).any():
        return []
    others = input_notes.unread(table, [value, *covariates])
    efforts = [name for name in others if input_notes.is_effort(name) and table[name].nunique() > 1]
    remedy = f"If {value!r} is a count, divide it by the effort first."
    return input_notes.not_used(table, efforts, remedy, "warning")


def _tows(
    table: pd.DataFrame, value: str, age: int | None, covariates: Sequence[str]
) -> tuple[pd.DataFrame, list[LeftOut]]:
    left_out = []
    if age is not None:
        ages = columns.whole_numbers(table, "age")
        if age not in ages:
            raise InputError(f"{columns.source_name(table)} has no rows of age {age}. Check the ages.")
        left_out += LeftOut.where(table, ages != age, f"not of age {age}")
        table = table[ages == age]
    for name, remedy in (("age", "Choose two with --ages (ages= in Python)"), ("species", "Keep one")):
        if columns.has_column(table, name):
            present = pd.Series(columns.labels(table, name), dtype=object).dropna().str.casefold().unique()
            if len(present) > 1:
                raise InputError(f"{columns.source_name(table)} mixes {name} {listed(present)}. {remedy}.")
    catch = columns.numbers(table, value)
    columns.refuse_rows(table, value, catch < 0, "negative catches", "Give catch rates, not their logarithms")
    lon, lat = columns.lon_lat(table, "lon", "lat")
    tows = pd.DataFrame(
        {"year": columns.whole_numbers(table, "year"), "lon": lon, "lat": lat, "catch": catch}
    )
    missing = tows.isna().any(axis=1).to_numpy()
    if missing.all():
        raise InputError(f"{columns.source_name(table)}: no row has all of year, lon, lat and {value}.")
    for name in covariates:
        if name in (*tows, "n", "log", "node", "tow"):
            raise InputError(f"{name!r} cannot be a covariate here. Rename the column, or leave it out.")
        if columns.has_column(table, name):
            tows[name] = columns.numbers(table, name)
    tows.index, tows.attrs = table.index, dict(table.attrs)
    left_out += LeftOut.where(table, missing, f"no year, position or {value}")
    return tows[~missing].astype({"year": int}).sort_values(list(tows)), left_out


def _nodes(tows: pd.DataFrame, step: tuple[float, float], radius_km: float | None) -> pd.DataFrame:
    """Nodes lie on multiples of the step, so that more tows do not move them."""
    spans = longitude_span(tows["lon"].to_numpy()), (tows["lat"].min(), tows["lat"].max())
    ends = [(np.floor(a / size), np.ceil(b / size) + 1) for (a, b), size in zip(spans, step, strict=True)]
    if np.prod(np.diff(ends)) > _MOST_NODES:
        raise InputError(f"A step of {step} degrees gives over {_MOST_NODES:,} nodes. Use a larger one.")
    lon, lat = np.meshgrid(*(np.arange(*end) * size for end, size in zip(ends, step, strict=True)))
    nodes = pd.DataFrame({"lon": (lon.ravel() + 180) % 360 - 180, "lat": lat.ravel()}).round(8)
    nodes = nodes[nodes["lat"].abs() < 90].drop_duplicates(ignore_index=True)
    usual = 0.75 * np.radians(step[0]) * np.cos(np.radians(nodes["lat"]))
    return nodes.assign(angle=usual if radius_km is None else radius_km / _EARTH_RADIUS_KM)


def _near_pairs(tows: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    from scipy.spatial import KDTree

    def on_sphere(places: pd.DataFrame) -> np.ndarray:
        lon, lat = np.radians(places[["lon", "lat"]].to_numpy()).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    chords = 2 * np.sin(np.minimum(nodes["angle"].to_numpy(), np.pi) / 2)
    near = KDTree(on_sphere(tows)).query_ball_point(on_sphere(nodes), chords)
    tow = np.concatenate(near).astype(int)
    node = np.repeat(np.arange(len(nodes)), [len(found) for found in near])
    return pd.DataFrame({"year": tows["year"].to_numpy()[tow], "node": node, "tow": tow})


def _circle_means(tows: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    pairs = _near_pairs(tows, nodes)
    values = tows.drop(columns=["year", "lon", "lat"]).iloc[pairs["tow"]].reset_index(drop=True)
    circles = values.groupby([pairs["year"], pairs["node"]])
    return circles.mean().assign(n=circles.size())


def _with_annual(table: pd.DataFrame, annual: pd.DataFrame) -> pd.DataFrame:
    years = pd.Index(columns.whole_numbers(annual, "year"))
    bad = years.isna() | years.duplicated(keep=False)
    columns.refuse_rows(annual, "year", bad, "missing or repeated", "Keep one row for each year")
    others = annual.drop(columns=columns.find_column(annual, "year"))
    for name in others:
        if columns.has_column(table, name):
            raise InputError(f"{columns.source_name(annual)}: the index has its own {name!r}. Rename yours.")
        if pd.api.types.is_numeric_dtype(others[name]):
            columns.numbers(annual, name)
    return table.join(others.set_index(years.astype(int)), on="year")
