"""Each tow's swept area between the wings, with estimates where the distance or the spread is missing."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy.errors import InputError, listed, suggest
from vastpy.notes import Note, warning

_METRES_PER_MINUTE_AT_A_KNOT = 1852 / 60
_FEWEST_FOR_A_LINE = 10
# For a file in which nothing was measured: the usual values of the North Sea's GOV trawl.
_USUAL_KNOTS, _USUAL_SPREAD_M = 3.8, 19.0
_MEASURED = ""
_GUESSED = "a guess, as none was measured for the gear"


@dataclass(frozen=True)
class Estimates:
    """Values in m, and how each was found: "" where it was measured."""

    values: pd.Series
    ways: pd.Series

    @classmethod
    def first_of(cls, candidates: Mapping[str, pd.Series]) -> "Estimates":
        table = pd.DataFrame(candidates, dtype=float)
        return cls(table.bfill(axis=1).iloc[:, 0], table.notna().idxmax(axis=1))

    def described(self, rows: np.ndarray) -> str:
        counts = self.ways[rows & self.values.notna()].value_counts().drop(_MEASURED, errors="ignore")
        return "; ".join(f"{count:,} from {way}" for way, count in counts.items())


@dataclass(frozen=True)
class SweptAreas:
    distance: Estimates
    spread: Estimates
    gear: pd.Series

    @classmethod
    def of(cls, hauls: pd.DataFrame, wing_spread: Mapping[str, float] | None) -> "SweptAreas":
        """All of a file's valid tows inform the estimates, so that they do not depend on which are picked."""
        hauls = hauls.reset_index(drop=True).fillna({"Gear": "-9", "Ship": "-9"})
        names = ["HaulDur", "Distance", "GroundSpeed", "WingSpread", "DoorSpread", "Depth"]
        hauls[names] = hauls[names].astype(float).where(lambda values: values > 0)
        return cls(_distances(hauls), _spreads(hauls, _stated(hauls, wing_spread)), hauls["Gear"])

    @property
    def km2(self) -> np.ndarray:
        return (self.distance.values * self.spread.values / 1e6).to_numpy()

    @property
    def estimated(self) -> np.ndarray:
        return ((self.distance.ways != _MEASURED) | (self.spread.ways != _MEASURED)).to_numpy()

    def notes(self, rows: np.ndarray) -> list[Note]:
        if not self.estimated[rows].any():
            return []
        parts = {"Distances": self.distance.described(rows), "Wing spreads": self.spread.described(rows)}
        problem = (
            f"The swept area is distance × wing spread, and is estimated for {self.estimated[rows].sum():,} "
            f"of {rows.sum():,} tows. " + " ".join(f"{what}: {how}." for what, how in parts.items() if how)
        )
        return [*self._guessed(rows), Note("swept_area_estimated", problem, subject="area_km2")]

    def _guessed(self, rows: np.ndarray) -> list[Note]:
        guessed = rows & (self.spread.ways == _GUESSED)
        if not guessed.any():
            return []
        gears = sorted(set(self.gear[guessed]))
        return [
            warning(
                "wing_spread_guessed",
                f"No wing spread was measured for the gear {listed(gears)}, so its {guessed.sum():,} tows "
                f"are given {self.spread.values[guessed].iloc[0]:g} m, as for other trawls. Their densities "
                "are off by as much as that is.",
                f"Give the spread with --wing-spread {gears[0]}=METRES (wing_spread= in Python).",
                "WingSpread",
            )
        ]


def _distances(hauls: pd.DataFrame) -> Estimates:
    minutes, valid = hauls["HaulDur"], hauls["HaulVal"] == "V"
    logged = hauls["GroundSpeed"] * _METRES_PER_MINUTE_AT_A_KNOT
    speed = (hauls["Distance"] / minutes).fillna(logged).where(valid)
    of_gear = speed.groupby(hauls["Gear"]).transform("median").fillna(speed.median())
    usual = speed.groupby([hauls["Gear"], hauls["Ship"]]).transform("median").fillna(of_gear)
    usual = usual.fillna(_USUAL_KNOTS * _METRES_PER_MINUTE_AT_A_KNOT)
    # A station with no oxygen is not towed, and stands for an ordinary tow that caught nothing.
    untowed = minutes[valid].median() if valid.any() else 30
    return Estimates.first_of(
        {
            _MEASURED: hauls["Distance"].mask(_far(hauls["Distance"] / minutes, of_gear)),
            "speed × duration": logged.mask(_far(logged, of_gear)) * minutes,
            "the usual speed × duration": usual * minutes,
            "the usual tow, at a station with no oxygen": usual.where(hauls["HaulVal"] == "N") * untowed,
        }
    )


def _spreads(hauls: pd.DataFrame, stated: pd.Series) -> Estimates:
    gear, valid = hauls["Gear"], hauls["HaulVal"] == "V"
    # A beam trawl's code holds its width, as in BT4A. DB marks the summed catch of two beams.
    beam = gear.map(lambda code: float(found[1]) if (found := re.match(r"BT(\d+)", code)) else np.nan)
    nets = pd.Series(np.where(hauls["GearExp"] == "DB", 2, 1), hauls.index)

    def of_one_net(spread: pd.Series) -> pd.Series:
        return spread.mask(spread > np.sqrt(2) * beam, spread / nets)

    # A beam cannot stretch, so a spread far from its width is a slip.
    wings = of_one_net(hauls["WingSpread"])
    wings = wings.mask(_far(wings, beam, np.sqrt(2)))
    wings, doors = (
        values.mask(_far(values, values.where(valid).groupby(gear).transform("median")))
        for values in (wings, hauls["DoorSpread"])
    )
    known = wings.where(valid & beam.isna())
    each = Estimates.first_of(
        {
            _MEASURED: wings,
            "the value given for the gear": of_one_net(stated),
            "the beam's width": beam,
            "the gear's line on door spread": _on_a_line(known, doors, gear),
            "the gear's line on log depth": _on_a_line(known, np.log(hauls["Depth"]), gear),
            "the gear's median": known.groupby(gear).transform("median"),
            _GUESSED: pd.Series(known.median() if known.notna().any() else _USUAL_SPREAD_M, hauls.index),
        }
    )
    return Estimates(nets * each.values, each.ways)


def _far(values: pd.Series, usual: pd.Series, ratio: float = 3) -> pd.Series:
    """A trawl does not fish at a third or at three times its usual speed or spread: that is a slip."""
    return np.abs(np.log(values / usual)) > np.log(ratio)


def _on_a_line(y: pd.Series, x: pd.Series, gear: pd.Series) -> pd.Series:
    fitted = pd.Series(np.nan, y.index)
    for name in gear.unique():
        own = gear == name
        pairs = own & x.notna() & y.notna()
        if pairs.sum() >= _FEWEST_FOR_A_LINE and x[pairs].nunique() > 2 and y[pairs].nunique() > 1:
            slope, intercept = np.polyfit(x[pairs], y[pairs], 1)
            fitted[own] = (intercept + slope * x[own]).clip(y[pairs].min(), y[pairs].max())
    return fitted


def _stated(hauls: pd.DataFrame, given: Mapping[str, float] | None) -> pd.Series:
    if not isinstance(given or {}, Mapping):
        raise InputError(f'wing_spread must give each gear\'s in m, such as {{"TVS": 15}}, not {given!r}.')
    gears = hauls["Gear"].str.upper()
    for gear, metres in (given or {}).items():
        if str(gear).upper() not in set(gears):
            raise InputError(
                f"A wing spread is given for {gear!r}, which no haul used. {suggest(gear, gears)}"
            )
        if not (isinstance(metres, numbers.Real) and 0 < metres < 500):
            raise InputError(f"The wing spread of {gear} must be a width in m, not {metres!r}.")
    return gears.map({str(gear).upper(): metres for gear, metres in (given or {}).items()})
