"""Check the Laplace approximation against the posterior, on simulated presence data. Needs the mcmc extra.

python examples/posterior.py [FOLDER]
"""

import sys

import numpy as np
import pandas as pd

import vastpy

rng = np.random.default_rng(1)
years = np.arange(2020, 2024)
tows = pd.DataFrame(
    {"year": np.repeat(years, 100), "x": rng.uniform(0, 100, 400), "y": rng.uniform(0, 100, 400)}
)
log_density = -1.8 + 0.2 * (tows["year"] - 2020) + 1.5 * np.sin(tows["x"] / 15) * np.cos(tows["y"] / 20)
tows["seen"] = 1.0 * (rng.poisson(np.exp(log_density)) > 0)
x, y = np.meshgrid(np.arange(5, 100, 10.0), np.arange(5, 100, 10.0))

model = vastpy.Model(
    responses={"skate": vastpy.Response(data=tows, value="seen", family="presence", formula="0 + C(year)")},
    time="year",
    x="x",
    y="y",
    mesh=vastpy.Mesh(knots=30, anisotropy=False),
    fields=vastpy.Fields(spatial=1, spatiotemporal=0),
    grid=vastpy.Grid(data=pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "area": 100.0}), area="area"),
    priors={
        "range": {"above": 15, "probability": 0.95},
        "sd_spatial[skate]": {"below": 3, "probability": 0.95},
    },
)
fit = vastpy.fit(model)
posterior = fit.sample()
print(f"Simulated data, with {tows['seen'].sum():.0f} presences in {len(tows)} tows.\n")
print(posterior.summary(), "\n")
columns = ["time", "estimate", "lower", "upper", "laplace", "laplace_lower", "laplace_upper", "coverage"]
print(posterior.index()[columns].round(2).to_string(index=False))
if len(sys.argv) > 1:
    vastpy.write_results(fit, sys.argv[1])
