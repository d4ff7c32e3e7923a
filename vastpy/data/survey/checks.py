"""Warnings of likely mistakes in a survey: wrong or mixed units, stray positions, unusable tows."""

import difflib

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, source_name
from vastpy.data.tables.values import fold
from vastpy.errors import listed, warn

# A slip between cm and mm, or kg and g, changes weight / length³ a thousandfold. Real fish of one
# species differ by well under ten.
_UNIT_SLIP = 100
_EARTH_RADIUS_KM = 6371


def warn_of_hauls(hauls: pd.DataFrame, catch: pd.DataFrame) -> None:
    _check_areas(hauls)
    if len(placed := hauls.dropna(subset=["lon", "lat"])):
        _check_positions(placed)
    _check_tow_quality(hauls, catch)


def warn_of_species(
    hauls: pd.DataFrame, catch: pd.DataFrame, fish: pd.DataFrame | None, species: str
) -> None:
    caught = catch[catch["species"] == species]
    _check_catch_weights(caught, species, source_name(catch))
    if fish is None:
        return
    rows, where = fish[fish["species"] == species], f"{source_name(fish)}, {species}"
    years = rows["haul"].map(hauls.set_index("haul")["year"])
    if len(rows) and not (_check_shapes(rows, where) or _check_lengths(rows, years, where)):
        _check_against_catch(rows, caught, where)
    uncaught = {fold(name): name for name in set(fish["species"].unique()) - {species, *catch["species"]}}
    if not species.isdecimal() and (near := difflib.get_close_matches(fold(species), uncaught, cutoff=0.85)):
        warn(
            f"{source_name(fish)} has species that are not in {source_name(catch)}: "
            f"{listed(repr(uncaught[name]) for name in near)}. Did you mean {species!r}?"
        )


def warn_of_misspellings(catch: pd.DataFrame, species: str) -> None:
    """A catch under a mistyped name would become a zero."""
    if species.isdecimal():
        return
    others = catch[~catch["haul"].isin(catch["haul"][catch["species"] == species])]
    names = {fold(name): name for name in others["species"].unique()}
    # The cutoff parts one slip from real pairs, such as northern and southern rock sole.
    for near in difflib.get_close_matches(fold(species), names, cutoff=0.9):
        warn(
            f"{source_name(catch)}, rows {listed(others.index[others['species'] == names[near]])}: "
            f"{names[near]!r} is taken as another species than {species!r}. If it is a slip, correct it."
        )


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


def _check_areas(hauls: pd.DataFrame) -> None:
    area = hauls["area_km2"]
    where, typical = f"{source_name(hauls)}, swept area", _middle(area)
    if (far := _far_from_median(area, 30)).any():
        warn(
            f"{where}, rows {listed(hauls.index[far])}: over 30 times larger or smaller than the usual "
            f"{typical:.3g} km². Check for a mix of km², hectares and m²."
        )
    elif typical > 1:
        unit, word = ("m²", "area_m2") if typical > 200 else ("hectares", "area_ha")
        warn(
            f"{where}: a typical tow is {typical:.4g} km², but a trawl sweeps about 0.01 to 0.1 km². "
            f"If the column is in {unit}, say so with --column {word}=NAME (columns= in Python)."
        )


def _check_positions(hauls: pd.DataFrame) -> None:
    lon, lat = np.radians(hauls[["lon", "lat"]].to_numpy().T)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    distance = _EARTH_RADIUS_KM * np.linalg.norm(points - np.median(points, axis=0), axis=1)
    far = distance > max(1000, 5 * np.quantile(distance, 0.9, method="lower"))
    if far.any():
        warn(
            f"{source_name(hauls)}, rows {listed(hauls.index[far])}: over {distance[far].min():,.0f} km from "
            "the other tows. Check for a lost minus sign, a 0 for unknown, or swapped latitude and longitude."
        )


def _check_tow_quality(hauls: pd.DataFrame, catch: pd.DataFrame) -> None:
    """AFSC's raw tables also hold failed tows and other surveys, which would be filled with zeros."""
    source = source_name(hauls)
    for name in ("performance", "abundance_haul"):
        if has_column(hauls, name):
            values = hauls[find_column(hauls, name)]
            failed = (pd.to_numeric(values, errors="coerce") < 0) | (values.astype(str).str.upper() == "N")
            if failed.any():
                warn(
                    f"{source}, column {name!r}, rows {listed(hauls.index[failed.to_numpy()])}: tows marked "
                    "as unfit for abundance estimates. They are used: remove them, or pick the others "
                    f"with --where {name}=VALUE (where= in Python)."
                )
    for name in ("srvy", "survey", "survey_name", "survey_definition_id", "region"):
        if has_column(hauls, name):
            surveys = hauls[find_column(hauls, name)].astype(object)
            caught = hauls["haul"].isin(catch["haul"]).groupby(surveys.to_numpy()).any()
            if not caught.all():
                warn(
                    f"{source}, column {name!r}: no tow of {listed(caught.index[~caught])} has a row in "
                    f"{source_name(catch)}, so all count as zeros. If they are another survey's, pick yours "
                    f"with --where {name}=VALUE (where= in Python)."
                )
                return


def _check_catch_weights(catch: pd.DataFrame, species: str, source: str) -> None:
    each = _positive(catch, "weight_kg") / _positive(catch, "count")
    # Single tows of juveniles are this light too, so it takes a fair share of the rows.
    far = _far_from_median(each, 300)
    if each.count() >= 20 and far.sum() >= max(5, 0.02 * each.count()):
        warn(
            f"{source}, {species}, rows {listed(catch.index[far])}: the weight per fish is over 300 times "
            f"off the usual {_middle(each):.3g} kg. Check for a mix of kg and g."
        )


def _check_shapes(fish: pd.DataFrame, where: str) -> bool:
    shapes = _shapes(fish)
    odd, typical = odd_shapes(fish), _middle(shapes)
    # One or two slips in thousands are typing errors, which `weighed_fish` lists in its notes.
    if odd.sum() > min(2, 0.001 * shapes.count()):
        warn(
            f"{where}, rows {listed(fish.index[odd])}: the weight for the length is over 100 times off the "
            "rest. Lengths may be in both cm and mm, or weights in both kg and g. Convert them to one unit."
        )
    elif typical > 30:
        warn(
            f"{where}: the fish are far too heavy for their length in mm. If lengths are in cm, say so "
            "with --column length_cm=NAME (columns= in Python)."
        )
    elif typical < 0.01:
        warn(
            f"{where}: the fish are far too light for their length. If weights are in kg, say so with "
            "--column fish_weight_kg=NAME (columns= in Python)."
        )
    else:
        return False
    return True


def _check_lengths(fish: pd.DataFrame, years: pd.Series, where: str) -> bool:
    """Finds years in another unit where weights cannot: there are none, or they changed unit too."""
    by_year = _positive(fish, "length_mm").groupby(years.to_numpy())
    longest = by_year.quantile(0.95)[by_year.count() >= 20]
    short = longest.index[longest < longest.max() / 7]
    if len(short):
        warn(
            f"{where}: lengths in {listed(map(int, short))} are about a tenth of those in other years. "
            "They may be in both cm and mm. Convert them to one unit."
        )
    return bool(len(short))


def _check_against_catch(fish: pd.DataFrame, catch: pd.DataFrame, where: str) -> None:
    weighed = _middle(_positive(fish, "weight_g"))
    caught = 1000 * _middle(_positive(catch, "weight_kg") / _positive(catch, "count"))
    if abs(np.log(weighed / caught)) > np.log(_UNIT_SLIP):
        warn(
            f"{where}: a typical fish weighs {weighed:.3g} g, but the catches' weight over count gives "
            f"{caught:.3g} g. Catches should be in kg, fish in g and lengths in mm. See --column."
        )
