"""Design-based indices of a simulated survey whose trawl lets small fish through.

Run: python examples/design_index.py [DIR]. All the data are simulated.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from vastpy import design_index, read_survey

SPECIES = "simulated cod"
STRATA = pd.DataFrame({"stratum": ["coast", "bank", "basin"], "area_km2": [20_000, 50_000, 80_000]})
FISH_PER_KM2 = {"coast": 9000, "bank": 4000, "basin": 700}
SWEPT_KM2 = 0.05


def correction(length_mm):
    """Fish in the sea per fish caught: Dingsør's curve for 0-group cod, capped at 10 as he does."""
    return np.minimum(1 + np.exp(4.158 - 0.0422 * length_mm), 10)


def simulate(rng):
    hauls, catch, fish, truth = [], [], [], []
    for year in range(2010, 2022):
        strength, mean_length = rng.lognormal(0, 0.5), rng.normal(80, 8)
        total = strength * STRATA["area_km2"] @ STRATA["stratum"].map(FISH_PER_KM2)
        truth.append({"time": year, "estimate": total, "mean_mm": mean_length})
        for stratum in np.repeat(STRATA["stratum"], 40):
            haul = len(hauls) + 1
            hauls.append((haul, year, rng.uniform(20, 40), rng.uniform(71, 76), SWEPT_KM2, stratum))
            # A quarter of the tows miss the shoals; the patchiness has a mean of 1.
            patchiness = (rng.random() < 0.75) * rng.lognormal(-0.5, 1) / 0.75
            in_path = rng.poisson(strength * FISH_PER_KM2[stratum] * patchiness * SWEPT_KM2)
            lengths = rng.normal(mean_length, 12, in_path).round()
            kept = lengths[rng.random(in_path) < 1 / correction(lengths)]
            if len(kept):
                catch.append((haul, SPECIES, len(kept)))
                fish += [(haul, SPECIES, length) for length in kept[:50]]
    survey = read_survey(
        pd.DataFrame(hauls, columns=["haul", "year", "lon", "lat", "area_km2", "stratum"]),
        pd.DataFrame(catch, columns=["haul", "species", "count"]),
        pd.DataFrame(fish, columns=["haul", "species", "length_mm"]),
    )
    return survey, pd.DataFrame(truth)


def main(out):
    survey, truth = simulate(np.random.default_rng(1))
    plain = design_index(survey, STRATA, SPECIES, lengths=True)
    corrected = design_index(survey, STRATA, SPECIES, length_correction=correction, lengths=True)
    pennington = design_index(survey, STRATA, SPECIES, method="pennington", length_correction=correction)
    indices = {
        "Stratified mean, as caught": plain.total,
        "Stratified mean, corrected": corrected.total,
        "Pennington, corrected": pennington.total,
    }
    for name, total in indices.items():
        print(f"{name}: {(total['estimate'] / truth['estimate']).mean():.2f} of the true abundance")
    for name, result in {"as caught": plain, "corrected": corrected}.items():
        mean = result.lengths.query("stratum == 'all'")["mean_mm"].to_numpy()
        print(f"Mean length, {name}: {(mean - truth['mean_mm']).mean():+.1f} mm from the truth")

    corrected.write(out)
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(title="Simulated cod", xlabel="year", ylabel="fish (millions)")
    for name, total in (indices | {"Truth": truth}).items():
        axes.plot(total["time"], total["estimate"] / 1e6, "o-", label=name)
    axes.legend()
    figure.savefig(out / "methods.png")
    print(f"Open {out / 'report.html'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "design_index_example"))
