"""Input that can be fitted but is likely a mistake. Each check warns now, and returns notes to keep."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, labels, numbers, source_name
from vastpy.errors import InputError, listed
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import HALF_THE_EQUATOR_KM, Places
from vastpy.notes import Note, warn

_LONG_GAP = 40
_OTHER_AREA_UNIT = re.compile(r"(^|[^a-z])(ha|hectares?|m2|m²|sq_?m|nmi?2|acres?)($|[^a-z0-9])")
_NO_AREA = re.compile(
    "hook|trap|pot|skate|soak|hour|hrs|minute|mins?$|duration|time|day|night|dist|length|volume|angler|trip"
)
_MOST_GEAR = 5000  # hooks or traps in one set. A tow's area in m² is more.


def flag(code: str, problem: str, remedy: str, subject: str = "") -> list[Note]:
    return [warn(code, problem, remedy, subject)]


def in_coordinates(places: Places, table: pd.DataFrame) -> list[Note]:
    if places.in_degrees or not places.east:
        return []
    xy, where = places.coordinates(table), f"{source_name(table)}: {places.east!r} and {places.north!r}"
    # A false easting can carry a zone's number in front, so a large x alone proves nothing.
    if max(np.ptp(xy[:, 0]), np.abs(xy[:, 1]).max()) > HALF_THE_EQUATOR_KM:
        return flag(
            "coordinates_in_metres",
            f"{where} reach {np.abs(xy).max():,.0f}, which looks like metres.",
            "They should be in km.",
            places.east,
        )
    if places.east.casefold().startswith(("lon", "lat")) and np.abs(xy).max() <= 360:
        return flag(
            "coordinates_in_degrees",
            f"{where} are taken to be km.",
            "If they are degrees, name them as lon and lat, not x and y.",
            places.east,
        )
    return []


def in_times(places: Places, responses: Sequence[Observations]) -> list[Note]:
    sampled = np.unique(np.concatenate([response.time for response in responses]))
    if places.has_periods or np.diff(sampled).max(initial=0) <= _LONG_GAP:
        return []
    gap = np.diff(sampled).argmax()
    return flag(
        "long_gap_in_time",
        f"Nothing was sampled between {sampled[gap]} and {sampled[gap + 1]} in {places.time!r}, and every "
        "step between them is modelled.",
        "Check for a typing mistake, or for years of two digits.",
        places.time,
    )


def in_forecast(places: Places, responses: Sequence[Observations], last: int) -> list[Note]:
    if last <= max(response.time.max() for response in responses):
        return []
    by_year = [
        repr(response.name)
        for response in responses
        for terms in response.predictors
        for design in terms.predicted_designs
        if any(map(places.is_time, design.factors))
    ]
    if not by_year:
        return []
    return flag(
        "no_forecast",
        f"There will be no forecast of {listed(dict.fromkeys(by_year))}: a coefficient for each year says "
        "nothing of later ones.",
        'In each predictor, use formula = "1" with intercept = "rw" or "ar1".',
    )


def in_places(responses: Sequence[Observations]) -> list[Note]:
    """A mesh made from knots stretches to cover whatever it is given."""
    largest, notes = max(responses, key=lambda response: len(response.y)), []
    for response in responses:
        if _all_far(response.xy, largest.xy) and _all_far(largest.xy, response.xy):
            notes += flag(
                "responses_far_apart",
                f"No row of {response.name!r} lies near those of {largest.name!r}.",
                f"Check that the coordinates of {source_name(response.table)} are not swapped, and have the "
                "same units.",
                response.name,
            )
        notes += strays(response.table, response.xy, "stray_places")
    return notes


def strays(table: pd.DataFrame, xy: np.ndarray, code: str) -> list[Note]:
    distance = np.hypot(*(xy - np.median(xy, axis=0)).T)
    usual = np.quantile(distance, 0.9, method="lower")
    far = distance > 8 * usual
    if not (usual and far.any()):
        return []
    return flag(
        code,
        f"{source_name(table)}, rows {listed(table.index[far])}: over {distance[far].min():,.0f} km from the "
        "other places.",
        "Check for a lost minus sign, a 0 for unknown, or swapped coordinates.",
        source_name(table),
    )


def _all_far(xy: np.ndarray, samples: np.ndarray) -> bool:
    low, high = samples.min(axis=0), samples.max(axis=0)
    reach = 0.25 * (high - low).max()
    return bool(reach and ((xy < low - reach) | (xy > high + reach)).any(axis=1).all())


def refuse_distant(table: pd.DataFrame, xy: np.ndarray, samples: np.ndarray) -> None:
    if _all_far(xy, samples):
        raise InputError(
            f"No row of {source_name(table)} lies near the samples. Check that it is for this region, and "
            "that its coordinates are not swapped and have the samples' units and projection."
        )


def in_values(response: Observations) -> list[Note]:
    notes = _mixed_efforts(response) + _mixed_lengths(response) + _unscaled_weights(response)
    notes += _split_samples(response)
    for terms in response.predictors:
        factors = terms.formula.factors + (terms.catchability.factors if terms.catchability else [])
        notes += [note for column in factors for note in in_levels(response.table, column)]
    return notes


def in_levels(table: pd.DataFrame, column: str, code: str = "levels_spelled_alike") -> list[Note]:
    """Labels that differ only in case, spacing or a last full stop are probably one level."""
    spellings: dict[str, list[str]] = {}
    for label in sorted(set(labels(table, column)) - {None}):
        plain = unicodedata.normalize("NFKC", label).casefold().replace(" ", "").rstrip(".")
        spellings.setdefault(plain, []).append(label)
    alike = [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    if not alike:
        return []
    return flag(
        code,
        f"{source_name(table)}, column {column!r}: {listed(alike)} count as different levels.",
        "Spell them alike if they are the same.",
        column,
    )


def copied_rows(table: pd.DataFrame, value: str) -> list[Note]:
    """Two fish can match in every column, but two tows with a catch cannot."""
    copies = table.duplicated().to_numpy() & (numbers(table, value) > 0)
    if not copies.any():
        return []
    return flag(
        "copied_rows",
        f"{source_name(table)}, rows {listed(table.index[copies])}: the same as an earlier row in every "
        "column.",
        "Each counts as a sample of its own: remove them if they are copies.",
        source_name(table),
    )


def _split_samples(response: Observations) -> list[Note]:
    """Two samples do not share their place, their time and an effort that otherwise varies."""
    if response.effort_column is None or response.weighted_by:
        return []
    table = response.table[response.y > 0].drop_duplicates()  # copies have their own warning
    own = (response.value, response.weights_column, response.upper_column)
    keys, effort = [column for column in table.columns if column not in own], response.effort_column
    shared = table.duplicated(keys, keep=False).to_numpy()
    if not shared.sum() > max(0.2 * len(table), 10):
        return []

    def pairs(columns: list[str]) -> float:
        counts = table.groupby(columns, dropna=False, observed=True).size().to_numpy(float)
        return float(counts @ (counts - 1))

    by_chance = pairs([key for key in keys if key != effort]) * pairs([effort]) / len(table) ** 2
    # A station that keeps its effort, such as the length of a reach, may be visited more than once.
    visits = pd.DataFrame(response.xy).assign(effort=response.effort, time=response.time).drop_duplicates()
    if pairs(keys) < 3 * by_chance or visits.duplicated([0, 1, "effort"], keep=False).mean() > 0.5:
        return []
    return flag(
        "split_samples",
        f"{source_name(table)}, rows {listed(table.index[shared].sort_values())}: several rows have one "
        f"place, time and {effort!r}, so they look like parts of one catch, such as sexes or sizes. Each "
        "counts as a whole sample, so predictions are for one part, and too low.",
        "Add up the rows of each sample.",
        source_name(table),
    )


def _unscaled_weights(response: Observations) -> list[Note]:
    """The likelihood counts Σw samples, so standard errors go as 1 / √mean(w)."""
    w, column = response.weights, response.weights_column
    factor = max(w.mean(), 1 / w.mean())
    if column is None or factor < 1.5:
        return []
    problem = (
        f"{source_name(response.table)}, column {column!r}: the weights have a mean of {w.mean():.3g}, so "
        f"the {len(w):,} rows count as {w.sum():,.4g} samples. Intervals are about {factor**0.5:.1f} times "
        f"{'narrower' if w.mean() > 1 else 'wider'} than with a mean of 1."
    )
    remedy = "Divide the weights by their mean, unless each says how many samples its row stands for."
    are_frequencies = w.min() == 1 and not (w % 1).any()
    if factor < 2 or are_frequencies:
        return [Note("unscaled_weights", problem, remedy, column)]
    return flag("unscaled_weights", problem, remedy, column)


def _may_be_area(response: Observations) -> bool:
    """Whether the effort is one, by its name or else by its not being a count of gear."""
    name, effort = str(response.effort_column).casefold(), response.effort
    if "area" in name or "swept" in name or "km2" in name or _OTHER_AREA_UNIT.search(name):
        return True
    return not _NO_AREA.search(name) and bool((effort % 1).any() or np.median(effort) > _MOST_GEAR)


def _mixed_efforts(response: Observations) -> list[Note]:
    usual = np.quantile(response.effort, 0.5, method="lower")
    far = np.abs(np.log(response.effort / usual)) > np.log(50)
    if response.family.support == "successes" or not far.any():
        return []
    return flag(
        "mixed_effort_units",
        f"{source_name(response.table)}, column {response.effort_column!r}, rows "
        f"{listed(response.table.index[far].sort_values())}: over 50 times larger or smaller than the usual "
        f"{usual:.3g}.",
        "Check for a mix of units, such as km², hectares and m²."
        if _may_be_area(response)
        else "Check for a typing mistake, or a mix of units.",
        str(response.effort_column),
    )


def _mixed_lengths(response: Observations) -> list[Note]:
    """A slip between cm and mm puts weight / length³ a thousandfold off, with no fish in between."""
    if response.family.support != "positive":
        return []
    table, notes = response.table, []
    for column in table.columns:
        name = column.casefold()
        if "len" not in name or column == response.value or not pd.api.types.is_numeric_dtype(table[column]):
            continue
        length = table[column].to_numpy(dtype=float)
        logged = "log" in name or name.startswith("ln")
        if not logged and length.min() <= 0:
            continue
        shape = np.log(response.y) - 3 * (length if logged else np.log(length))
        off = np.exp(np.minimum(np.abs(shape - np.quantile(shape, 0.5, method="lower")), 50))
        if (off > 200).sum() > 5 * ((off > 10) & (off < 60)).sum():
            notes += flag(
                "mixed_length_units",
                f"{source_name(table)}, column {column!r}, rows "
                f"{listed(table.index[off > 200].sort_values())}: {response.value!r} is about a thousand "
                "times off for the length. Lengths may be in both cm and mm, or weights in both kg and g.",
                "Convert them to one unit.",
                column,
            )
    return notes


def in_grid_areas(
    table: pd.DataFrame, xy: np.ndarray, area: np.ndarray, responses: Sequence[Observations]
) -> list[Note]:
    notes, square = strays(table, xy, "stray_cells"), np.ptp(xy, axis=0).max() ** 2
    if len(xy) >= 4 and area.sum() > 5 * square > 0:
        notes += flag(
            "cell_area_units",
            f"{source_name(table)}: the cells' areas add up to {area.sum():,.0f}, but they lie within "
            f"{square:,.0f} km².",
            "Check that the areas are in km², not hectares or m².",
            source_name(table),
        )
    for response in responses:
        if response.effort_column is None or response.family.support == "successes":
            continue
        name, usual = response.effort_column.casefold(), np.median(response.effort)
        large_area = usual > 1 and ("area" in name or "swept" in name)
        beyond_grid = response.effort.sum() / len(np.unique(response.time)) > area.sum()
        if beyond_grid and not _may_be_area(response):
            problem = (
                f"{source_name(response.table)}, column {response.effort_column!r}: the effort is taken not "
                f"to be an area, so the index of {response.name!r} is relative, and is no total."
            )
            remedy = "If it is an area, give it in the unit of the grid's."
            notes.append(Note("effort_is_no_area", problem, remedy, response.effort_column))
        elif large_area or beyond_grid or _OTHER_AREA_UNIT.search(name):
            notes += flag(
                "effort_units",
                f"{source_name(response.table)}, column {response.effort_column!r}: a typical effort is "
                f"{usual:.4g}, but a trawl sweeps about 0.01 to 0.1 km².",
                "Indices multiply catch per effort by the grid's km², so convert an effort in hectares or m² "
                "to km².",
                response.effort_column,
            )
    return notes


def in_grid_covariates(
    table: pd.DataFrame, measured: pd.DataFrame | None, columns: list[str], responses: Sequence[Observations]
) -> list[Note]:
    """A covariate that is scaled, or has its sign, in one way on the grid and another in the samples."""
    notes = []
    for column in columns:
        source = table if measured is None or has_column(table, column) else measured
        holders = [source, *(r.table for r in responses if has_column(r.table, column))]
        numeric = (pd.api.types.is_numeric_dtype(one[find_column(one, column)]) for one in holders)
        if len(holders) < 2 or not all(numeric):
            continue
        given, *others = (numbers(one, column) for one in holders)
        given, sampled = given[~np.isnan(given)], np.concatenate(others)
        if not given.size:
            continue
        slack = np.ptp(sampled) / 10
        outside = np.mean((given < sampled.min() - slack) | (given > sampled.max() + slack))
        if outside > 1 / 3 or 0 < np.ptp(given) < slack / 5:
            notes += flag(
                "grid_covariate_units",
                f"{source_name(source)}, column {column!r}: it runs from {given.min():.4g} to "
                f"{given.max():.4g}, but in the samples from {sampled.min():.4g} to {sampled.max():.4g}.",
                "Check that both have the same units, sign and scaling.",
                column,
            )
    return notes
