"""Estimate the trout in two rivers from counts in some of their reaches. The data are simulated.

python examples/stream_network.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import vastpy

rng, size, years = np.random.default_rng(1), 150, np.arange(2017, 2025)

# Reaches 0 and 100 are the rivers' outlets. Every other one flows into one of the few before it.
outlet = np.where(np.arange(size) < 100, 0, 100)
below = np.maximum(np.arange(size) - rng.integers(1, 7, size), outlet)
flows, length = below != np.arange(size), rng.uniform(0.5, 3, size)
reaches = pd.DataFrame(
    {
        "reach": [f"R{n}" for n in range(size)],
        "downstream": np.where(flows, [f"R{n}" for n in below], None),
        "distance_km": (length + length[below]) / 2,  # from middle to middle
        "length_km": length,
        "stratum": np.where(outlet == 0, "Long River", "Short River"),
    }
)

truth = {"theta_network": 0.15, "sd_spatial[trout]": 0.7, "sd_spatiotemporal[trout]": 0.3}
kept = flows * np.exp(-truth["theta_network"] * reaches["distance_km"].to_numpy())
fields = rng.standard_normal((1 + len(years), size)) * np.sqrt(1 - kept**2)
for reach in range(size):
    fields[:, reach] += kept[reach] * fields[:, below[reach]]
per_km = np.exp(5.5 + truth["sd_spatial[trout]"] * fields[0] + truth["sd_spatiotemporal[trout]"] * fields[1:])

step, reach = rng.integers(len(years), size=480), rng.integers(size, size=480)
counts = pd.DataFrame({"year": years[step], "reach": reaches["reach"].to_numpy()[reach], "fished_km": 0.1})
counts["trout"] = rng.poisson(counts["fished_km"] * per_km[step, reach])

model = vastpy.Model(
    responses={"trout": vastpy.Response(data=counts, value="trout", effort="fished_km", family="poisson")},
    time="year",
    network=vastpy.Network(column="reach", data=reaches),
)
fit = vastpy.fit(model)
print(fit.summary())
print(fit.parameters.loc[list(truth), ["estimate", "se"]].assign(truth=truth))
index = fit.index().query("stratum == 'all'")
print(index[["time", "corrected", "se"]].assign(truth=per_km @ length).round().to_string(index=False))

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "stream_network")
vastpy.write_results(fit, folder)
print(f"The maps are in {folder / 'report.html'}")
