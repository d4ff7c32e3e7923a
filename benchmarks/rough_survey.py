"""Simulated surveys with what the study's model lacks: exact Matérn fields, tow effects and gamma catches.

It shares nothing with vastpy but the reading of its tables.
"""

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist

import vastpy

WIDTH, HEIGHT, KM_PER_DEGREE, EFFORT = 800.0, 500.0, 111.0, 0.045
YEARS, TOWS, WEIGHED_TOWS, FISH_PER_TOW, CELLS = 8, 150, 50, 8, (32, 20)
RANGE = 300.0
SPATIAL_SD, SPATIOTEMPORAL_SD = (1.0, 0.05), (0.5, 0.04)  # of density and of condition
GAMMA_SHAPE, LOG_GROUP_SIZE, TOW_SD, FISH_SD, LENGTH_POWER = 1.2, 1.5, 0.04, 0.1, 3.1
REFERENCE_MM, SPECIES = 300.0, "simulated fish"


class RoughSurvey:
    """A fixed design. `draw` gives it new fields, catches and weights."""

    def __init__(self):
        rng = np.random.default_rng(0)
        middles = np.meshgrid(*((np.arange(count) + 0.5) / count for count in CELLS))
        cells = np.stack(middles, axis=-1).reshape(-1, 2) * [WIDTH, HEIGHT]
        tows = rng.random((YEARS * TOWS, 2)) * [WIDTH, HEIGHT]
        self.grid = _in_degrees(cells).assign(area_km2=WIDTH * HEIGHT / len(cells))
        self.hauls = _in_degrees(tows).assign(
            haul=np.arange(len(tows)), year=2001 + np.arange(len(tows)) // TOWS, area_km2=EFFORT
        )
        scaled = np.sqrt(8) / RANGE * cdist(*[np.vstack([tows, cells])] * 2) + 1e-12
        self._root = np.linalg.cholesky(scaled * special.k1(scaled) + 1e-9 * np.eye(len(scaled)))

    def _fields(self, rng, count, sds, correlation):
        mixing = np.linalg.cholesky(np.outer(sds, sds) * [[1, correlation], [correlation, 1]])
        return self._root @ rng.standard_normal((count, len(self._root), 2)) @ mixing.T

    def draw(self, seed, spatial, spatiotemporal):
        """For these two correlations: a survey, and each response's true index by year."""
        rng, wave = np.random.default_rng([2, seed]), np.sin(np.arange(YEARS))
        logs = np.column_stack([np.log(1 / EFFORT) + 0.3 * wave, np.log(250) - 0.03 * wave])[:, None]
        logs = logs + self._fields(rng, 1, SPATIAL_SD, spatial)
        logs = logs + self._fields(rng, YEARS, SPATIOTEMPORAL_SD, spatiotemporal)
        haul = self.hauls["haul"].to_numpy()
        at_tows, at_cells = logs[haul // TOWS, haul], np.exp(logs[:, len(haul) :])

        groups = EFFORT * np.exp(at_tows[:, 0])
        encounter = -np.expm1(-groups)
        count = rng.gamma(GAMMA_SHAPE, groups / encounter * np.exp(LOG_GROUP_SIZE) / GAMMA_SHAPE)
        caught = rng.random(len(haul)) < encounter
        by_year = (haul[caught & (haul // TOWS == year)][:WEIGHED_TOWS] for year in range(YEARS))
        of_fish = np.repeat(np.concatenate(list(by_year)), FISH_PER_TOW)
        log_length = rng.normal(0, 0.3, len(of_fish))
        of_tow = at_tows[:, 1] + rng.normal(-(TOW_SD**2) / 2, TOW_SD, len(haul))
        weight = rng.lognormal(of_tow[of_fish] + LENGTH_POWER * log_length - FISH_SD**2 / 2, FISH_SD)

        catch = pd.DataFrame({"haul": haul, "species": SPECIES, "count": count})[caught]
        fish = {"haul": of_fish, "species": SPECIES, "length_mm": REFERENCE_MM * np.exp(log_length)}
        abundance = self.grid["area_km2"].to_numpy() * at_cells[..., 0] * np.exp(LOG_GROUP_SIZE)
        truth = {
            "density": abundance.sum(axis=1),
            "condition": np.average(at_cells[..., 1], axis=1, weights=abundance),
        }
        return vastpy.read_survey(self.hauls, catch, pd.DataFrame(fish).assign(weight_g=weight)), truth


def _in_degrees(km):
    """Astride the equator, where degrees are nearly square."""
    return pd.DataFrame((km - [0, HEIGHT / 2]) / KM_PER_DEGREE + [60, 0], columns=["lon", "lat"])
