"""Pennington's estimator by simulation; with real data, AFSC's published biomass and the reading times.

Run: python benchmarks/design_index.py [SHARED], or set VASTPY_SHARED.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from vastpy.analyses.design_index.estimators import pennington, sample_mean
from vastpy.analyses.design_index.index import design_index
from vastpy.data.survey.joined import read_survey
from vastpy.data.tables.reading import read_table

TOWS, SURVEYS = 50, 20_000
ESTIMATORS = {
    "sample mean": sample_mean,
    "Pennington, cut 0": lambda y: pennington(y, 0),
    "Pennington, cut 0.2": lambda y: pennington(y, 0.2 * y.mean()),
}


def simulation():
    rng, shape = np.random.default_rng(1), (SURVEYS, TOWS)
    present = rng.random(shape) < 0.7
    small = rng.lognormal(-4, 1, shape)
    populations = {
        "zeros + lognormal, SD 1": (present * rng.lognormal(0, 1, shape), 0.7 * np.exp(0.5)),
        "zeros + lognormal, SD 2": (present * rng.lognormal(0, 2, shape), 0.7 * np.exp(2)),
        "small values + lognormal, SD 1": (
            np.where(present, rng.lognormal(0, 1, shape), small),
            0.7 * np.exp(0.5) + 0.3 * np.exp(-3.5),
        ),
    }
    print("| Densities | Estimator | Bias | RMSE | Estimated / true variance |\n|---|---|---|---|---|")
    for population, (samples, truth) in populations.items():
        for name, estimator in ESTIMATORS.items():
            estimate, variance = np.array([estimator(sample) for sample in samples]).T
            error = estimate / truth - 1
            rmse, ratio = np.sqrt(np.mean(error**2)), variance.mean() / estimate.var()
            print(f"| {population} | {name} | {error.mean():+.1%} | {rmse:.0%} | {ratio:.2f} |")


def real_data(folder):
    for path in (folder / "fish.csv", folder / "pollock_at_age.csv.gz"):
        start = time.perf_counter()
        rows = len(read_table(path))
        print(f"{path.name}: {rows:,} rows in {time.perf_counter() - start:.3f} s")
    survey, errors = read_survey(folder / "hauls.csv", folder / "catch.csv"), []
    published = pd.read_csv(folder / "published_biomass.csv")
    for species, rows in published.groupby("species"):
        index = design_index(survey, folder / "grid.csv", species, value="weight_kg").index
        for row in rows[rows["biomass_t"] > 0].itertuples():
            ours = index[(index["time"] == row.year) & index["stratum"].isin(row.strata.split())]
            total, se = ours["estimate"].sum() / 1000, np.linalg.norm(ours["se"]) / 1000
            errors.append((total / row.biomass_t - 1, se / row.se_t - 1))
    worst = np.abs(errors).max(axis=0)
    print(f"{len(errors)} of NOAA AFSC's estimates: biomass within {worst[0]:.1e}, SE within {worst[1]:.1e}")


if __name__ == "__main__":
    simulation()
    if shared := (sys.argv[1] if len(sys.argv) > 1 else os.environ.get("VASTPY_SHARED")):
        real_data(Path(shared) / "data" / "ebs")
