"""`vastpy index` on the six Bering Sea species: its time, its choice, and its ratio to the stratified mean.

Run: python benchmarks/abundance_index.py [SHARED] [--lognormal] [--species NAME ...], or set VASTPY_SHARED.
With --lognormal it shows instead why that family's index is too high. The data are NOAA AFSC's.
"""

import argparse
import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import vastpy
from vastpy.analyses.condition.region import study_region
from vastpy.analyses.index.models import FAMILIES, FIELDS, Catches
from vastpy.analyses.index.scale import scale_at_tows
from vastpy.fitting.driver import Fitting
from vastpy.model.inputs.reading import read_inputs
from vastpy.results.fit import inside

SPECIES = (
    *("arrowtooth flounder", "flathead sole", "Kamchatka flounder"),
    *("Pacific cod", "walleye pollock", "yellowfin sole"),
)
TOO_HIGH = ("flathead sole", "walleye pollock", "yellowfin sole")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def whole_command(folder, names):
    """Each run is a process of its own, with no compiled code from before."""
    row("species", "seconds", "CPU seconds", "chosen", "lowest AIC", "over design-based", *FAMILIES)
    for species in names:
        with tempfile.TemporaryDirectory() as out:
            files = [f"--{name}={folder / name}.csv" for name in ("hauls", "catch", "grid")]
            words = ["index", *files, "--species", species, "--value", "weight_kg", "--out", out, "--quiet"]
            start, before = time.perf_counter(), sum(os.times()[2:4])
            subprocess.run(
                [sys.executable, "-m", "vastpy", *words],
                env=os.environ | {"VASTPY_CACHE": "off"},
                stdout=subprocess.DEVNULL,
                check=True,
            )
            seconds = f"{time.perf_counter() - start:.0f}", f"{sum(os.times()[2:4]) - before:.0f}"
            summary = json.loads(Path(out, "summary.json").read_text(encoding="utf-8"))
            models = pd.read_csv(Path(out, "models.csv")).drop_duplicates("family").set_index("family")
        each = (
            f"{one.fitted_over_observed:.2f} ({one.delta_aic:,.0f})"
            for one in models.loc[list(FAMILIES)].itertuples()
        )
        row(
            species,
            *seconds,
            summary["family"],
            models["delta_aic"].idxmin(),
            f"{summary['design_ratio']:.2f}",
            *each,
        )


def lognormal(folder, names):
    """Splits the lognormal's excess at the tows into its causes, and refits without them."""
    survey = vastpy.read_survey(folder / "hauls.csv", folder / "catch.csv", years=(2010, 2019))
    region = study_region(survey, folder / "grid.csv", 100, None, None)

    def refit(catches, **changes):
        model = catches.model("delta_lognormal", FIELDS)
        response = dataclasses.replace(model.responses[catches.name], **changes)
        inputs = read_inputs(dataclasses.replace(model, responses={catches.name: response}, grid=None))
        fit = vastpy.Fit(*Fitting(None, "auto", 300, None, errors=False).run(inputs))
        return fit, inside(fit).run(scale_at_tows).ratio if fit.converged else np.nan

    row("species", "sigma", "SD, sparsest fifth", "SD, densest fifth", "fitted over observed", "from spread",
        "from skew", "sigma by density", "simulated catches")  # fmt: skip
    for species in names:
        tows = survey.catches(species, "weight_kg").table
        catches = Catches(species, tows, "weight_kg", region)
        fit, ratio = refit(catches)
        sigma = inside(fit).parameters["estimate"][f"sigma[{species}]"]
        density, groups = (fit.predict(tows, part=part)["estimate"].to_numpy() for part in (None, 1))
        area, caught = tows["area_km2"].to_numpy(), tows["weight_kg"].to_numpy() > 0
        mean = (density * area / -np.expm1(-np.nan_to_num(groups, nan=np.inf) * area))[caught]
        residual = np.log(tows["weight_kg"].to_numpy()[caught] / mean) + sigma**2 / 2
        fifths = pd.Series(residual).groupby(pd.qcut(mean, 5, labels=False)).std()
        # Weighted as the index weights the tows. The product of the two is Σ mean / Σ catch.
        centre = np.average(residual, weights=mean)
        as_if_normal = np.exp(centre + np.average((residual - centre) ** 2, weights=mean) / 2)
        spread, skew = (
            np.exp(sigma**2 / 2) / as_if_normal,
            as_if_normal / np.average(np.exp(residual), weights=mean),
        )
        level = np.log(np.maximum(density, np.quantile(density[caught], 0.01)))
        _, varying = refit(catches, data=tows.assign(level=level), dispersion="level")
        controls = [refit(catches, data=fit.simulate(seed=seed)[species])[1] for seed in range(5)]
        figures = (sigma, fifths.iloc[0], fifths.iloc[-1], ratio, spread, skew, varying)
        control = f"{np.mean(controls):.2f} ({min(controls):.2f} to {max(controls):.2f})"
        row(species, *(f"{x:.2f}" for x in figures), control)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, nargs="?", default=os.environ.get("VASTPY_SHARED", "."))
    parser.add_argument("--lognormal", action="store_true")
    parser.add_argument("--species", nargs="+")
    args = parser.parse_args()
    if args.lognormal:
        lognormal(args.shared / "data" / "ebs", args.species or TOO_HIGH)
    else:
        whole_command(args.shared / "data" / "ebs", args.species or SPECIES)
