"""Two simulated surveys of each cohort, whose survival changes at a known temperature."""

import numpy as np
import pandas as pd

from vastpy.errors import InputError


def simulate_surveys(
    *, years: int = 25, tows: int = 250, threshold: float = 3.8, seed: int = 1
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The survey before, the survey a year after, and each year's `temp`, in a made-up sea.

    Log survival averages about −1 and rises eastwards where `temp` ≤ `threshold`. Above it, it averages about
    −2, with a trough in the middle of the sea. In both regimes it peaks at a `depth` of 250 m.

    Args:
        years: How many cohorts, one a year.
        tows: The tows of each survey in a year.
        threshold: The `temp` at which survival changes.
        seed: The random seed.
    """
    if years < 1 or tows < 1 or seed < 0:
        raise InputError("years and tows must be positive, and the seed cannot be negative.")
    rng = np.random.default_rng(seed)
    temp, strength = rng.normal(3.8, 0.5, years).round(2), rng.normal(5, 0.7, years)

    def survey(lag: int) -> pd.DataFrame:
        cohort = np.repeat(np.arange(years), tows)
        east, north = rng.uniform(-1, 1, (2, len(cohort)))
        depth = 250 + 120 * np.sin(7 * east) * np.cos(5 * north)
        trough = np.exp(-(east**2 + north**2) / 0.3)
        survival = np.where(temp[cohort] <= threshold, -1 + 0.7 * east, -1.65 - 1.5 * trough)
        survival += 0.2 - 0.8 * ((depth - 250) / 120) ** 2
        mean = np.exp(strength[cohort] - 0.5 * north**2 + lag * survival)
        return pd.DataFrame(
            {
                "year": 1990 + cohort + lag,
                "lon": 32 + 12 * east,
                "lat": 72.5 + 3 * north,
                "depth": depth,
                "catch": rng.gamma(3, mean / 3),
            }
        )

    return survey(0), survey(1), pd.DataFrame({"year": 1990 + np.arange(years), "temp": temp})
