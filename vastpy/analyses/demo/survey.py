"""A simulated survey like the eastern Bering Sea's, from known parameters.

It shares no code with the engine: the fields are exact Matérn draws from a dense covariance, with no mesh.
"""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vastpy.data.survey.joined import Survey, read_survey
from vastpy.errors import InputError, suggest
from vastpy.spatial.projection import Projection

__all__ = ["SimulatedSurvey", "simulate_survey"]

SPECIES = "simulated flounder"
REFERENCE_LENGTH_MM = 300.0
TRUTH = {
    "range": 450.0,
    "anisotropy_ratio": 1.8,
    "anisotropy_angle": -35.0,
    "sigma[density]": 0.7,
    "sigma[condition]": 0.08,
    "sd_spatial[density]": 1.0,
    "sd_spatial[condition]": 0.05,
    "cor_spatial[density,condition]": -0.7,
    "sd_spatiotemporal[density]": 0.6,
    "sd_spatiotemporal[condition]": 0.04,
    "cor_spatiotemporal[density,condition]": -0.4,
    "coef[density:bottom_temp]": 0.72,
    "coef[density:I(bottom_temp ** 2)]": -0.09,
    "coef2[density:Intercept]": 3.0,
    "coef[condition:bottom_temp]": 0.03,
    "coef[condition:I(bottom_temp ** 2)]": -0.005,
    "coef[condition:log_length]": 3.1,
}
_FIRST_YEAR = 2001
_MOST_CELLS = 6000
_PROJECTION = "+proj=laea +lat_0=58 +lon_0=-168 +datum=WGS84 +units=km"
_SHELF = (
    *((-165, 54.8), (-163, 55.6), (-161, 56.4), (-159, 57.2), (-158.3, 58), (-162.3, 58.3), (-164.5, 59.4)),
    *((-167.8, 59.6), (-168, 60.5), (-172, 60.7), (-174, 62), (-176, 62), (-178.5, 60.7), (-178, 59)),
    *((-174.5, 58.3), (-173.5, 56.8), (-170, 56), (-167, 54.7)),
)


@dataclass(frozen=True, eq=False)
class SimulatedSurvey:
    """Simulated tables, laid out as an agency keeps them, and the truth behind them.

    Attributes:
        hauls: One row for each tow.
        catch: One row for each tow with a catch.
        fish: One row for each weighed fish.
        grid: One row for each cell.
        parameters: The true values by the names that a fit reports, with condition as the weight of a 300 mm
            fish.
        index: The true number of fish and abundance-weighted condition, as response, time and truth.
    """

    hauls: pd.DataFrame = field(repr=False)
    catch: pd.DataFrame = field(repr=False)
    fish: pd.DataFrame = field(repr=False)
    grid: pd.DataFrame = field(repr=False)
    parameters: dict[str, float]
    index: pd.DataFrame = field(repr=False)

    def survey(self) -> Survey:
        """The three tables, joined and checked as `read_survey` does."""
        return read_survey(self.hauls, self.catch, self.fish)


def simulate_survey(
    *,
    seed: int = 0,
    years: int = 10,
    stations: int = 250,
    fish_per_tow: int = 3,
    cell_km: float = 20.0,
    parameters: Mapping[str, float] | None = None,
) -> SimulatedSurvey:
    """Simulate a bottom-trawl survey of one species, on a shelf like the eastern Bering Sea's.

    Args:
        seed: The random seed.
        years: How many years, from 2001.
        stations: How many places are towed. They are the same every year.
        fish_per_tow: The most fish that are weighed from a catch.
        cell_km: The side of the grid's cells.
        parameters: True values to use in place of the defaults, by name.
    """
    truth = _checked_truth(parameters or {})
    for name, value in (("years", years), ("stations", stations), ("fish_per_tow", fish_per_tow)):
        if not isinstance(value, numbers.Integral) or value < 1:
            raise InputError(f"{name} must be a whole number from 1, not {value!r}.")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0, not {seed!r}.")
    rng, projection = np.random.default_rng(seed), Projection(_PROJECTION)
    xy = _cells(projection, cell_km)
    if stations > len(xy):
        raise InputError(f"There are only {len(xy):,} cells for {stations:,} stations. Lower cell_km.")
    offshore = -xy @ [0.57, 0.82]
    offshore = (offshore - offshore.min()) / np.ptp(offshore)
    lon, lat = projection.inverse(xy)
    stratum = np.array(["inner", "middle", "outer"])[np.digitize(offshore, [0.38, 0.68])]
    grid = pd.DataFrame(
        {"lon": lon.round(5), "lat": lat.round(5), "area_km2": cell_km**2, "stratum": stratum}
    )

    root = _correlation_root(xy, truth)
    # A cold pool over the middle shelf, whose strength changes from year to year.
    pool = np.exp(-(((offshore - 0.48) / 0.22) ** 2)) * (0.4 + (lat - lat.min()) / np.ptp(lat))
    temp = 4.8 + rng.normal(0, 0.9, (years, 1)) - rng.uniform(2.5, 5.5, (years, 1)) * pool
    broad, local = rng.standard_normal((2, years, len(xy)))
    temp = np.maximum(temp + 0.6 * broad @ root.T + 0.35 * local, -1.7).round(2)
    fields = _pair(root, truth, "spatial", 1, rng) + _pair(root, truth, "spatiotemporal", years, rng)
    levels = 2.6 + rng.normal(0, 0.25, (years, 1)), np.log(250) + rng.normal(0, 0.03, (years, 1))
    groups, condition = (
        np.exp(
            level
            + random
            + truth[f"coef[{name}:bottom_temp]"] * temp
            + truth[f"coef[{name}:I(bottom_temp ** 2)]"] * temp**2
        )
        for name, level, random in zip(("density", "condition"), levels, fields, strict=True)
    )
    density, time = groups * np.exp(truth["coef2[density:Intercept]"]), _FIRST_YEAR + np.arange(years)
    totals = [cell_km**2 * density.sum(axis=1), (density * condition).sum(axis=1) / density.sum(axis=1)]
    index = pd.DataFrame(
        {
            "response": np.repeat(["density", "condition"], years),
            "time": np.tile(time, 2),
            "truth": np.ravel(totals),
        }
    )

    step, cell = np.repeat(np.arange(years), stations), np.tile(_spread_out(xy, stations), years)
    hauls = grid.iloc[cell].reset_index(drop=True)
    hauls = hauls.assign(area_km2=rng.uniform(0.04, 0.055, len(cell)).round(4), bottom_temp=temp[step, cell])
    hauls.insert(0, "year", time[step])
    hauls.insert(0, "haul", np.arange(len(hauls)) + 1)
    catch, fish = _tow(hauls, groups[step, cell], condition[step, cell], fish_per_tow, truth, rng)
    for name, table in {"hauls": hauls, "catch": catch, "fish": fish, "grid": grid}.items():
        table.attrs["source"] = f"the simulated {name}"
    return SimulatedSurvey(hauls, catch, fish, grid, truth, index)


def _checked_truth(given: Mapping[str, float]) -> dict[str, float]:
    for name, value in given.items():
        if name not in TRUTH:
            raise InputError(f"The simulator has no parameter {name!r}. {suggest(name, TRUTH)}")
        low = -np.inf if name.startswith(("coef", "anisotropy_angle")) else 0.0
        low, high = (-1.0, 1.0) if name.startswith("cor") else (low, np.inf)
        usable = isinstance(value, numbers.Real) and np.isfinite(float(value)) and low <= float(value) <= high
        if not usable or (name in ("range", "anisotropy_ratio") and value == 0):
            raise InputError(f"{name} cannot be {value!r}. Its default is {TRUTH[name]:g}.")
    return TRUTH | {name: float(value) for name, value in given.items()}


def _cells(projection: Projection, side: float) -> np.ndarray:
    import shapely

    shelf = shapely.Polygon(projection.forward(*np.array(_SHELF).T))
    least = np.sqrt(shelf.area / _MOST_CELLS)
    if not least <= side <= 200:
        raise InputError(f"cell_km must be from {np.ceil(least):g} to 200, not {side!r}.")
    west, south, east, north = shelf.bounds
    x, y = (part.ravel() for part in np.meshgrid(np.arange(west, east, side), np.arange(south, north, side)))
    return np.column_stack([x, y])[shapely.contains_xy(shelf, x, y)]


def _spread_out(xy: np.ndarray, count: int) -> np.ndarray:
    """Cells chosen in turn, each the farthest from those before it."""
    chosen, distance = [], np.full(len(xy), np.inf)
    for _ in range(count):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.hypot(*(xy - xy[chosen[-1]]).T).round(6))
    return np.sort(chosen)


def _correlation_root(xy: np.ndarray, truth: dict[str, float]) -> np.ndarray:
    """The Cholesky factor of the Matérn correlation κd K₁(κd), with d stretched by the anisotropy."""
    from scipy.special import k1

    turned = (xy @ [1, 1j]) * np.exp(-1j * np.radians(truth["anisotropy_angle"]))
    stretch = np.sqrt(truth["anisotropy_ratio"])
    points = turned.real / stretch + 1j * turned.imag * stretch
    scaled = np.maximum(np.abs(points[:, None] - points) * np.sqrt(8) / truth["range"], 1e-12)
    return np.linalg.cholesky(scaled * k1(scaled) + 1e-10 * np.eye(len(xy)))


def _pair(
    root: np.ndarray, truth: dict[str, float], term: str, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Correlated fields of density and condition, as (2, count, cells)."""
    first, second = rng.standard_normal((2, count, len(root))) @ root.T
    rho = truth[f"cor_{term}[density,condition]"]
    mixed = rho * first + np.sqrt(1 - rho**2) * second
    return np.stack([truth[f"sd_{term}[density]"] * first, truth[f"sd_{term}[condition]"] * mixed])


def _tow(
    hauls: pd.DataFrame,
    groups: np.ndarray,
    condition: np.ndarray,
    fish_per_tow: int,
    truth: dict[str, float],
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The catch table, which has no row for a tow that caught nothing, and the fish table."""

    def lognormal(mean: np.ndarray, name: str) -> np.ndarray:
        sigma = truth[f"sigma[{name}]"]
        return mean * np.exp(rng.normal(-(sigma**2) / 2, sigma, len(mean)))

    met = hauls["area_km2"].to_numpy() * groups
    chance = -np.expm1(-met)
    caught = np.flatnonzero(rng.random(len(met)) < chance)
    mean = (met / chance)[caught] * np.exp(truth["coef2[density:Intercept]"])
    count = np.maximum(lognormal(mean, "density").round(), 1).astype(int)
    ids = hauls["haul"].to_numpy()
    catch = pd.DataFrame({"haul": ids[caught], "species": SPECIES, "count": count})

    tow = np.repeat(caught, np.minimum(count, fish_per_tow))
    length = (rng.gamma(14, REFERENCE_LENGTH_MM / 14, len(tow)).clip(120, 700) / 10).round() * 10
    shape = (length / REFERENCE_LENGTH_MM) ** truth["coef[condition:log_length]"]
    weight = lognormal(condition[tow] * shape, "condition").round(1)
    return catch, pd.DataFrame(
        {"haul": ids[tow], "species": SPECIES, "length_mm": length, "weight_g": weight}
    )
