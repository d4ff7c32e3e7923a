"""Simulated cohorts with known dynamics."""

import numpy as np
import pandas as pd

from vastpy.errors import InputError

# By age: size matters for survival to age 1, and crowding slows growth to age 2.
_TRUTH = {
    0: {"sigma_N": 1.0, "sigma_S": 0.12, "rho": 0.05},
    1: {"b": 0.6, "c": 3.0, "B": 0.0, "C": 0.3, "sigma_N": 0.45, "sigma_S": 0.08, "rho": 0.02},
    2: {"b": 0.8, "c": 0.0, "B": -0.08, "C": 0.5, "sigma_N": 0.3, "sigma_S": 0.06, "rho": 0.0},
    3: {"b": 0.85, "c": 0.0, "B": 0.0, "C": 0.7, "sigma_N": 0.25, "sigma_S": 0.05, "rho": 0.0},
}
_TYPICAL = {0: (5000.0, 7.0), 1: (900.0, 13.0), 2: (450.0, 22.0), 3: (300.0, 34.0)}


def simulate_cohorts(
    *, cohorts: int = 50, inter_cohort: bool = False, seed: int = 1
) -> tuple[pd.DataFrame, dict[str, float]]:
    """A table for `fit_cohorts` at ages 0 to 3, and the true parameters by name.

    Abundance has known errors, size has errors tied to its process variance, and one value in ten is a gap.

    Args:
        cohorts: How many, from 10.
        inter_cohort: Let each cohort's abundance affect the next one.
        seed: The random seed.
    """
    if cohorts < 10:
        raise InputError(f"Simulate at least 10 cohorts, not {cohorts}.")
    rng = np.random.default_rng(seed)
    truth = {age: dict(values) for age, values in _TRUTH.items()}
    for age in (1, 2, 3) if inter_cohort else ():
        truth[age] |= {"d": -0.25 * (age == 1), "D": -0.05 * (age == 2)}
    before, rows = dict.fromkeys(truth, 0.0), []
    for cohort in range(1960, 1970 + cohorts):
        log_n = log_s = 0.0
        for age, values in truth.items():
            b, c, d, big_b, big_c, big_d = (values.get(symbol, 0.0) for symbol in "bcdBCD")
            shared, own, count_error, size_error = rng.standard_normal(4)
            log_n, log_s = (
                b * log_n + c * log_s + d * before[age] + values["sigma_N"] * shared,
                big_b * log_n
                + big_c * log_s
                + big_d * before[age]
                + values["rho"] * shared
                + values["sigma_S"] * own,
            )
            before[age] = log_n
            sd = rng.uniform(0.1, 0.3)
            logs = np.array(
                [log_n + sd * count_error, log_s + np.hypot(values["sigma_S"], values["rho"]) * size_error]
            )
            observed = np.where(rng.random(2) < 0.1, np.nan, np.exp(logs) * _TYPICAL[age])
            # The first ten cohorts only settle the effects between cohorts.
            if cohort >= 1970:
                rows.append((cohort + age, age, *observed, sd))
    table = pd.DataFrame(rows, columns=["year", "age", "abundance", "size", "abundance_log_sd"])
    return table, {
        f"{symbol}[{age}]": value for age, values in truth.items() for symbol, value in values.items()
    }
