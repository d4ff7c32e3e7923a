"""Kinds of time and of place, and the sea that they describe: a square of 100 km, surveyed six times.

The simulation knows a row by its `step` and its `x` and `y`. Each kind says how a user would write those.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import vastpy

TOWS = 42  # in each survey
STEPS = 14  # enough for the longest calendar and a forecast


@dataclass(frozen=True)
class Time:
    label: str
    columns: Callable  # (step)
    keys: dict = field(default_factory=lambda: {"time": "year"})
    sampled: tuple = (0, 1, 2, 3, 4, 5)
    first: int = 2001  # the `time` of step 0 in results
    factor: str = "year"
    weight: float = 1


def years(step):
    return {"year": 2001 + step}


def dates(months):
    return lambda step: {"date": [f"{2001 + m // 12}-{m % 12 + 1:02}-15" for m in months * step + 4]}


TIMES = [
    Time("years", years, weight=7),
    Time("gaps", years, sampled=(0, 1, 3, 4, 6, 7), weight=1.5),
    Time("every other year", years, sampled=(0, 2, 4, 6, 8, 10), weight=0.5),
    Time(
        "seasons",
        lambda step: {"year": 2001 + step // 2, "season": np.where(step % 2, "autumn", "spring")},
        {"time": "year", "season": "season", "seasons": ["spring", "autumn"]},
        first=1,
        factor="period",
    ),
    Time("dates by quarter", dates(3), {"time": "date", "time_step": "quarter"}, first=1, factor="period"),
    Time("dates by year", dates(12), {"time": "date", "time_step": "year"}, weight=0.5),
]


@dataclass(frozen=True)
class Place:
    label: str
    columns: Callable  # (x, y)
    keys: Callable  # ()
    has_fields: bool = True
    has_grid: bool = True
    named: bool = False  # rows lie at the centres of 16 squares
    weight: float = 1

    @property
    def side(self):
        """The number of cells along each."""
        return 4 if self.named else 8


def km(x, y):
    return {"x": x, "y": y}


def degrees(west):
    def columns(x, y):
        lat = 56 + y / 111.2
        return {"lon": (west + x / (111.2 * np.cos(np.radians(lat))) + 180) % 360 - 180, "lat": lat}

    return columns


def square(x, y):
    return {"site": [f"s{int(i // 25)}{int(j // 25)}" for i, j in zip(x, y, strict=True)]}


def lattice():
    line = np.linspace(-10, 110, 5)
    corners = [5 * i + j for i in range(4) for j in range(4)]
    return vastpy.Mesh(
        vertices=np.array([(x, y) for x in line for y in line]),
        triangles=np.array([one for c in corners for one in ((c, c + 5, c + 6), (c, c + 6, c + 1))]),
        anisotropy=False,
    )


def areas():
    east = [(f"s{i}{j}", f"s{i + 1}{j}") for i in range(3) for j in range(4)]
    north = [(f"s{i}{j}", f"s{i}{j + 1}") for i in range(4) for j in range(3)]
    return vastpy.Areas(column="site", neighbours=pd.DataFrame(east + north, columns=["from", "to"]))


def river():
    """Four streams run south into one that runs west."""
    below = {f"s{i}{j}": f"s{i}{j - 1}" if j else f"s{i - 1}0" for i in range(4) for j in range(4)}
    below["s00"] = None
    reaches = pd.DataFrame({"site": list(below), "downstream": list(below.values()), "distance_km": 25.0})
    return vastpy.Network(column="site", data=reaches)


XY, LON_LAT = {"x": "x", "y": "y"}, {"lon": "lon", "lat": "lat"}
PLACES = [
    Place("no mesh", km, lambda: XY, has_fields=False, weight=4),
    Place("no place", lambda x, y: {}, dict, has_fields=False, has_grid=False, weight=0.4),
    Place("mesh in km", km, lambda: XY | {"mesh": lattice()}, weight=3),
    Place("knots in degrees", degrees(-170), lambda: LON_LAT | {"mesh": vastpy.Mesh(knots=14)}, weight=0.6),
    Place(
        "knots across 180°",
        degrees(179.2),
        lambda: LON_LAT | {"mesh": vastpy.Mesh(knots=14, anisotropy=False)},
        weight=0.4,
    ),
    Place("areas", square, lambda: {"areas": areas()}, named=True, weight=1.2),
    Place("network", square, lambda: {"network": river()}, named=True, weight=1.2),
]


def tows(steps, number=0):
    """The same in every case, because the compiled code depends on which rows meet which random effects."""
    rng, n = np.random.default_rng(number), len(steps) * TOWS
    station = np.tile(np.arange(TOWS), len(steps))
    return pd.DataFrame(
        {
            "step": np.repeat(steps, TOWS),
            "x": (station % 7 + rng.random(n)) * 100 / 7,
            "y": (station // 7 + rng.random(n)) * 100 / 6,
            "vessel": rng.choice(list("ABCDEFGH"), n),
            "gear": rng.choice(["beam", "otter"], n),
            "day": rng.uniform(150, 210, n),
            "length_mm": 300 * np.exp(rng.normal(0, 0.15, n)),
            "hours": rng.uniform(0.6, 1.5, n),
            "swept_km2": rng.uniform(0.03, 0.05, n),
            "hooks": rng.integers(15, 25, n).astype(float),
            "w": rng.uniform(0.5, 1.5, n),
            "local": rng.uniform(-1, 1, n),
        }
    )


def cells(place, rng):
    """A row for each cell and step."""
    line = (np.arange(place.side) + 0.5) * 100 / place.side
    table = pd.DataFrame([(x, y) for x in line for y in line], columns=["x", "y"])
    table["area_km2"] = 1e4 / len(table) * rng.uniform(0.6, 1, len(table))
    table["stratum"] = np.where(table["y"] < 50, "south", "north")
    return pd.DataFrame({"step": range(STEPS)}).merge(table.assign(local=0.0), how="cross")


def with_habitat(table, place):
    """Depth increases to the east. What is `local` puts the tows' covariates a little beyond the cells'."""
    if place.named:
        table = table.assign(x=table["x"] // 25 * 25 + 12.5, y=table["y"] // 25 * 25 + 12.5)
    x, y, step, local = (table[name] for name in ("x", "y", "step", "local"))
    return table.assign(
        depth=50 + 2 * x + 10 * np.sin(y / 12) + 10 * local,
        temp=np.sin(y / 17 + x / 40 + 0.9 * step) + 0.3 * np.sin(2.0 * step) + 0.4 * np.sin(40 * local),
        oxygen=5 + 2 * np.cos(y / 14 - x / 21) + 0.8 * np.sin(71 * local),
        bottom=np.array(["mud", "rock", "sand"])[((x // 25 + 2 * (y // 25)) % 3).astype(int)],
        region=[f"r{int(i // 34)}{int(j // 34)}" for i, j in zip(x, y, strict=True)],
    )


def smooth_field(rng):
    """A function of place with a variance of 1 and a range of about 70 km, as a sum of random waves."""
    k, phase = rng.normal(0, 1 / 35, (2, 30)), rng.uniform(0, 2 * np.pi, 30)
    return lambda t: np.sqrt(2 / 30) * np.cos(t[["x", "y"]].to_numpy() @ k + phase).sum(axis=1)


def in_time(innovations, rho):
    """x(t) = ρ x(t − 1) + e(t), along the first axis."""
    x = np.array(innovations, dtype=float)
    for step in range(1, len(x)):
        x[step] += rho * x[step - 1]
    return x


def series(rng, sd, rho):
    x = in_time(rng.normal(0, sd, STEPS), rho)
    return lambda t: x[t["step"]]


def changing_field(rng, sd, rho):
    fields = [smooth_field(rng) for _ in range(STEPS)]
    return lambda t: sd * in_time([one(t) for one in fields], rho)[t["step"], np.arange(len(t))]
