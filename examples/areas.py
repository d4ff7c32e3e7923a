"""Fit catch rates that are known only by statistical rectangle. The data are simulated.

python examples/areas.py [FOLDER]

It writes the rectangles, the catches and a model file, so `vastpy fit FOLDER/model.toml --out DIR` does the
same.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import vastpy

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "areas")
folder.mkdir(parents=True, exist_ok=True)
rng, years = np.random.default_rng(1), np.arange(2015, 2025)

# Rectangles of 1° by 0.5° in the North Sea.
lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(0, 7), np.arange(54, 58, 0.5)))
names = [f"{2 * north - 71:.0f}F{east}" for east, north in zip(lon, lat, strict=True)]
ring = np.array([[0, 0], [1, 0], [1, 0.5], [0, 0.5], [0, 0]])
features = [
    {
        "type": "Feature",
        "properties": {"rectangle": name, "stratum": "north" if corner[1] >= 56 else "south"},
        "geometry": {"type": "Polygon", "coordinates": [(ring + corner).tolist()]},
    }
    for name, corner in zip(names, np.column_stack([lon, lat]), strict=True)
]
(folder / "rectangles.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))

neighbours = np.abs(lon - lon[:, None]) + 2 * np.abs(lat - lat[:, None]) == 1
truth = {"rho_areas": 0.2, "sd_spatial[plaice]": 0.4, "sd_spatiotemporal[plaice]": 0.25}
spread = np.linalg.inv(np.eye(len(names)) - truth["rho_areas"] * neighbours)
fields = rng.standard_normal((1 + len(years), len(names))) @ spread
density = np.exp(
    5 + truth["sd_spatial[plaice]"] * fields[0] + truth["sd_spatiotemporal[plaice]"] * fields[1:]
)
step, area = rng.integers(len(years), size=1500), rng.integers(len(names), size=1500)
swept = rng.uniform(0.04, 0.08, len(step))
catches = {"year": years[step], "rectangle": np.array(names)[area], "swept_km2": swept}
catches["catch_kg"] = rng.gamma(4, swept * density[step, area] / 4)
pd.DataFrame(catches).to_csv(folder / "catches.csv", index=False)

(folder / "model.toml").write_text("""[data]
time = "year"

[areas]
column = "rectangle"
neighbours = "rectangles.geojson"

[response.plaice]
file = "catches.csv"
value = "catch_kg"
effort = "swept_km2"
family = "gamma"
""")
fit = vastpy.fit(vastpy.read_model(folder / "model.toml"))
print(fit.summary())
print(fit.parameters.loc[list(truth), ["estimate", "se"]].assign(truth=truth))

km2 = fit.predict_grid()["area"].set_xindex("place").sel(place=names).to_numpy()
index = fit.index().query("stratum == 'all'")
print(index[["time", "corrected", "se"]].assign(truth=density @ km2).round().to_string(index=False))
vastpy.write_results(fit, folder / "results")
print(f"The maps are in {folder / 'results' / 'report.html'}")
