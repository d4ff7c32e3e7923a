"""Simulated fish with known growth, for examples and checks."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
import pandas as pd

from vastpy.errors import InputError

_SIGMAS = (2.735, 3.224, 3.120, 2.167, 1.604, 1.338, 1.372, 1.191, 1.141, 1.198, 1.200)
_OLD_SIGMAS = (1.245, 1.341, 1.395, 1.396, 1.437, 1.358, 1.242, 1.420, 1.172, 1.251)

# Norwegian spring-spawning herring in cm, grams and millions: Table 2 and text of Stenevik et al. (2022).
HERRING: Mapping[str, float] = MappingProxyType(
    {
        "linf": 36.479,
        "linf_density": -0.915,
        "k": 0.349,
        "t0": -0.114,
        **{f"sigma[{age}]": sd for age, sd in enumerate(_SIGMAS + _OLD_SIGMAS, start=1)},
        "reference_density": 7355.9,
        "weight_a": float(np.exp(-5.394)),
        "weight_b": 3.165,
    }
)


def simulate_growth(
    n_fish: int = 20_000, *, k_temp: float = 0.0, cohort_sd: float = 0.0, seed: int = 1
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tables of fish and of 94 cohorts that grow as `HERRING` says. Densities and ages are made up.

    Args:
        n_fish: How many fish.
        k_temp: The effect on K of the cohorts' `temp`.
        cohort_sd: The spread of L∞ among cohorts, beyond what density explains.
        seed: The random seed.
    """
    if n_fish < 1 or cohort_sd < 0 or seed < 0:
        raise InputError("n_fish must be positive, and cohort_sd and seed cannot be negative.")
    rng = np.random.default_rng(seed)
    born = np.arange(1921, 2015)
    relative, temp = rng.normal(0, 1.5, len(born)), rng.normal(0, 0.5, len(born))
    linf = HERRING["linf"] + HERRING["linf_density"] * relative + rng.normal(0, cohort_sd, len(born))
    cohort = rng.integers(len(born), size=n_fish)
    ages = np.arange(1, 22)
    sampled = 1 / (1 + np.exp(0.45 * (ages - 10)))
    whole = rng.choice(ages, n_fish, p=sampled / sampled.sum())
    age = whole + rng.integers(np.where(whole < 4, 12, 4)) / 12
    mean = linf[cohort] * -np.expm1(-(HERRING["k"] + k_temp * temp[cohort]) * (age - HERRING["t0"]))
    # About one fish in a million would otherwise be drawn with a negative length.
    length = np.abs(rng.normal(mean, np.array(_SIGMAS + _OLD_SIGMAS)[whole - 1]))
    weight = HERRING["weight_a"] * length ** HERRING["weight_b"] * rng.lognormal(-0.005, 0.1, n_fish)
    return (
        pd.DataFrame({"year": born[cohort] + whole, "age": age, "length_cm": length, "weight_g": weight}),
        pd.DataFrame(
            {"cohort": born, "density": HERRING["reference_density"] * np.exp(relative), "temp": temp}
        ),
    )
