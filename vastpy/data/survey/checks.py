"""Warnings of likely mistakes in a survey: wrong or mixed units, stray positions, unusable tows."""

import difflib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, source_name
from vastpy.data.tables.values import fold
from vastpy.errors import listed
from vastpy.notes import Note, warning

# A slip between cm and mm, or kg and g, changes weight / length³ a thousandfold. Real fish of one
# species differ by well under ten.
_UNIT_SLIP = 100
_EARTH_RADIUS_KM = 6371
_AGE_CODES = (77, 88, 97, 98, 99, 999, 9999)


def check_hauls(hauls: pd.DataFrame, catch: pd.DataFrame) -> Iterator[Note]:
    yield from _check_areas(hauls)
    if len(placed := hauls.dropna(subset=["lon", "lat"])):
        yield from _check_positions(placed)
    yield from _check_tow_quality(hauls, catch)


def check_fish(hauls: pd.DataFrame, catch: pd.DataFrame, fish: pd.DataFrame, species: str) -> Iterator[Note]:
    rows, caught = fish[fish["species"] == species], catch[catch["species"] == species]
    years = rows["haul"].map(hauls.set_index("haul")["year"])
    if len(rows) and (
        slip := _check_shapes(rows, species)
        or _check_lengths(rows, years, species)
        or _check_against_catch(rows, caught, species)
    ):
        yield slip
    uncaught = {fold(name): name for name in set(fish["species"].unique()) - {species, *catch["species"]}}
    if not species.isdecimal() and (near := difflib.get_close_matches(fold(species), uncaught, cutoff=0.85)):
        yield warning(
            "species_misspelt",
            f"{source_name(fish)} has species that are not in {source_name(catch)}: "
            f"{listed(repr(uncaught[name]) for name in near)}.",
            f"Did you mean {species!r}?",
            species,
        )


def check_spelling(catch: pd.DataFrame, species: str) -> Iterator[Note]:
    """A catch under a mistyped name would become a zero."""
    if species.isdecimal():
        return
    others = catch[~catch["haul"].isin(catch["haul"][catch["species"] == species])]
    names = {fold(name): name for name in others["species"].unique()}
    # The cutoff parts one slip from real pairs, such as northern and southern rock sole.
    for near in difflib.get_close_matches(fold(species), names, cutoff=0.9):
        yield warning(
            "species_misspelt",
            f"{source_name(catch)}, rows {listed(others.index[others['species'] == names[near]])}: "
            f"{names[near]!r} is taken as another species than {species!r}.",
            "If it is a slip, correct it.",
            species,
        )


def check_ages(fish: pd.DataFrame, species: str) -> tuple[pd.Series, list[Note]]:
    """Marks the codes for an age that could not be read. Some rockfish do live to be 99."""
    counts = fish["age"].value_counts().sort_index()
    ages = counts.index.to_numpy(float)
    beyond_gap = np.maximum.accumulate(np.r_[False, ages[1:] > 2 * ages[:-1] + 10][: len(ages)])
    is_code = np.isin(ages, _AGE_CODES)
    neighbours = np.array(
        [counts[~is_code & (np.abs(ages - age) <= 5)].to_numpy().max(initial=1) for age in ages]
    )
    coded = is_code & (beyond_gap | (counts.to_numpy() >= 10 * neighbours))
    notes = []
    for marked, code, what, remedy in (
        (coded, "age_code", "taken as a code for an unknown age, and left out", "Leave such cells empty."),
        (beyond_gap & ~coded, "odd_age", "far above all others. They are used", "Correct or empty them."),
    ):
        if len(rows := fish.index[fish["age"].isin(ages[marked])]):
            values = listed(f"{age:g}" for age in ages[marked])
            problem = f"{source_name(fish)}, rows {listed(rows)}: ages of {values} for {species}, {what}."
            notes.append(warning(code, problem, remedy, species))
    return fish["age"].isin(ages[coded]), notes


def odd_shapes(fish: pd.DataFrame) -> np.ndarray:
    """Marks fish whose weight for their length is about a thousand times off the rest."""
    return _far_from_median(_shapes(fish), _UNIT_SLIP)


def _shapes(fish: pd.DataFrame) -> pd.Series:
    """Fulton's K, which is near 1 for most fish, and between 0.02 and 10 from eels to crabs."""
    return 1e5 * _positive(fish, "weight_g") / _positive(fish, "length_mm") ** 3


def _positive(table: pd.DataFrame, column: str) -> pd.Series:
    values = table[column] if column in table else pd.Series(np.nan, index=table.index)
    return values.where(values > 0)


def _middle(values: pd.Series) -> float:
    # An observed value, so that it lies in one group when two units are mixed half and half.
    return float(values.quantile(0.5, interpolation="lower"))


def _far_from_median(values: pd.Series, factor: float) -> np.ndarray:
    return (np.abs(np.log(values / _middle(values))) > np.log(factor)).to_numpy()


def _check_areas(hauls: pd.DataFrame) -> Iterator[Note]:
    area = hauls["area_km2"]
    where, typical = f"{source_name(hauls)}, swept area", _middle(area)
    if typical > 1 and area.nunique() > 1 and _is_of_strata(hauls):
        yield warning(
            "swept_area_too_large",
            f"{where}: a typical tow is {typical:.4g} km², and all tows of a stratum have the same, so this "
            "looks like the stratum's area.",
            "Name the tow's own with --column area_km2=NAME, or its distance_m and net_width_m (columns= in "
            "Python).",
            "area_km2",
        )
    elif (far := _far_from_median(area, 30)).any():
        yield warning(
            "mixed_effort_units",
            f"{where}, rows {listed(hauls.index[far])}: over 30 times larger or smaller than the usual "
            f"{typical:.3g} km².",
            "Check for a mix of km², hectares and m².",
            "area_km2",
        )
    elif typical > 1:
        unit, word = ("m²", "area_m2") if typical > 200 else ("hectares", "area_ha")
        yield warning(
            "swept_area_too_large",
            f"{where}: a typical tow is {typical:.4g} km², but a trawl sweeps about 0.01 to 0.1 km².",
            f"If the column is in {unit}, say so with --column {word}=NAME (columns= in Python). If it is "
            "not the swept area, name the tow's distance_m and net_width_m.",
            "area_km2",
        )


def _is_of_strata(hauls: pd.DataFrame) -> bool:
    if "stratum" not in hauls or not 0 < 2 * hauls["stratum"].nunique() <= len(hauls):
        return False
    return bool(hauls.groupby("stratum", observed=True)["area_km2"].nunique().max() == 1)


def _check_positions(hauls: pd.DataFrame) -> Iterator[Note]:
    lon, lat = np.radians(hauls[["lon", "lat"]].to_numpy().T)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    distance = _EARTH_RADIUS_KM * np.linalg.norm(points - np.median(points, axis=0), axis=1)
    far = distance > max(1000, 5 * np.quantile(distance, 0.9, method="lower"))
    if far.any():
        yield warning(
            "stray_positions",
            f"{source_name(hauls)}, rows {listed(hauls.index[far])}: over {distance[far].min():,.0f} km from "
            "the other tows.",
            "Check for a lost minus sign, a 0 for unknown, or swapped latitude and longitude.",
            source_name(hauls),
        )


def _check_tow_quality(hauls: pd.DataFrame, catch: pd.DataFrame) -> Iterator[Note]:
    """AFSC's raw tables also hold failed tows and other surveys, which would be filled with zeros."""
    source = source_name(hauls)
    for name in ("performance", "abundance_haul"):
        if has_column(hauls, name):
            values = hauls[find_column(hauls, name)]
            failed = (pd.to_numeric(values, errors="coerce") < 0) | (values.astype(str).str.upper() == "N")
            if failed.any():
                yield warning(
                    "unfit_tows_used",
                    f"{source}, column {name!r}, rows {listed(hauls.index[failed.to_numpy()])}: tows marked "
                    "as unfit for abundance estimates. They are used.",
                    f"Remove them, or pick the others with --where {name}=VALUE (where= in Python).",
                    name,
                )
    for name in ("srvy", "survey", "survey_name", "survey_definition_id", "region"):
        if has_column(hauls, name):
            surveys = hauls[find_column(hauls, name)].astype(object)
            caught = hauls["haul"].isin(catch["haul"]).groupby(surveys.to_numpy()).any()
            if not caught.all():
                yield warning(
                    "survey_without_catches",
                    f"{source}, column {name!r}: no tow of {listed(caught.index[~caught])} has a row in "
                    f"{source_name(catch)}, so all count as zeros.",
                    f"If they are another survey's, pick yours with --where {name}=VALUE (where= in Python).",
                    name,
                )
                return


def check_catch_weights(catch: pd.DataFrame, species: str) -> Iterator[Note]:
    rows = catch[catch["species"] == species]
    each = _positive(rows, "weight_kg") / _positive(rows, "count")
    # Single tows of juveniles are this light too, so it takes a fair share of the rows.
    far = _far_from_median(each, 300)
    if each.count() >= 20 and far.sum() >= max(5, 0.02 * each.count()):
        yield warning(
            "mixed_catch_units",
            f"{source_name(catch)}, {species}, rows {listed(rows.index[far])}: the weight per fish is over "
            f"300 times off the usual {_middle(each):.3g} kg.",
            "Check for a mix of kg and g.",
            species,
        )


def _check_shapes(fish: pd.DataFrame, species: str) -> Note | None:
    shapes, where = _shapes(fish), f"{source_name(fish)}, {species}"
    odd, typical = odd_shapes(fish), _middle(shapes)
    # One or two slips in thousands are typing errors, which `weighed_fish` lists in its notes.
    if odd.sum() > min(2, 0.001 * shapes.count()):
        return warning(
            "mixed_fish_units",
            f"{where}, rows {listed(fish.index[odd])}: the weight for the length is over 100 times off the "
            "rest. Lengths may be in both cm and mm, or weights in both kg and g.",
            "Convert them to one unit.",
            species,
        )
    if typical > 30:
        return warning(
            "fish_too_heavy",
            f"{where}: the fish are far too heavy for their length in mm.",
            "If lengths are in cm, say so with --column length_cm=NAME (columns= in Python).",
            species,
        )
    if typical < 0.01:
        return warning(
            "fish_too_light",
            f"{where}: the fish are far too light for their length.",
            "If weights are in kg, say so with --column fish_weight_kg=NAME (columns= in Python).",
            species,
        )
    return None


def _check_lengths(fish: pd.DataFrame, years: pd.Series, species: str) -> Note | None:
    """Finds years in another unit where weights cannot: there are none, or they changed unit too."""
    by_year = _positive(fish, "length_mm").groupby(years.to_numpy())
    longest = by_year.quantile(0.95)[by_year.count() >= 20]
    short = longest.index[longest < longest.max() / 7]
    if short.empty:
        return None
    return warning(
        "mixed_fish_units",
        f"{source_name(fish)}, {species}: lengths in {listed(map(int, short))} are about a tenth of those in "
        "other years. They may be in both cm and mm.",
        "Convert them to one unit.",
        species,
    )


def _check_against_catch(fish: pd.DataFrame, catch: pd.DataFrame, species: str) -> Note | None:
    weighed = _middle(_positive(fish, "weight_g"))
    caught = 1000 * _middle(_positive(catch, "weight_kg") / _positive(catch, "count"))
    if not abs(np.log(weighed / caught)) > np.log(_UNIT_SLIP):
        return None
    return warning(
        "fish_and_catch_units_differ",
        f"{source_name(fish)}, {species}: a typical fish weighs {weighed:.3g} g, but the catches' weight "
        f"over count gives {caught:.3g} g.",
        "Catches should be in kg, fish in g and lengths in mm. See --column.",
        species,
    )
