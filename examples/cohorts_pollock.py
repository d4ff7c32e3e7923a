"""Eastern Bering Sea pollock at ages 1-4, 1982-2016: one of the cases of Stige et al. (2019).

python examples/cohorts_pollock.py FOLDER [--out DIR] [--method ml]

FOLDER holds ebs/ with hauls.csv, grid.csv, fish.csv and pollock_at_age.csv.gz (default: $VASTPY_SHARED/data).
Data: bottom trawl survey of NOAA's Alaska Fisheries Science Center, Groundfish Assessment Program.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

from vastpy.population.cohorts import fit_cohorts

NORTHWEST_STRATA = [82, 90]  # not surveyed in the first years


def pollock_at_age(folder: Path) -> pd.DataFrame:
    """Stratified mean numbers with their CVs, and the mean weight of the aged fish."""
    hauls = pd.read_csv(folder / "hauls.csv")
    hauls = hauls[(hauls["year"] <= 2016) & ~hauls["stratum"].isin(NORTHWEST_STRATA)]
    areas = pd.read_csv(folder / "grid.csv").groupby("stratum")["area_km2"].sum()

    # The table at age has no haul ids, and includes tows outside the standard area.
    places = {"lat": 3, "lon": 3}
    tows = pd.read_csv(folder / "pollock_at_age.csv.gz").query("age <= 4").round(places)
    tows = tows.merge(hauls[["year", "lat", "lon", "stratum"]].round(places).drop_duplicates())
    strata = tows.groupby(["year", "age", "stratum"])["number_per_km2"].agg(["mean", "sem"])
    totals = strata.mul(areas, axis=0, level="stratum")
    table = totals["mean"].groupby(["year", "age"]).sum().to_frame("abundance")
    variance = (totals["sem"] ** 2).groupby(["year", "age"]).sum()
    table["abundance_log_sd"] = np.sqrt(np.log1p(variance / table["abundance"] ** 2))

    fish = pd.read_csv(folder / "fish.csv").query("species == 'walleye pollock' and 1 <= age <= 4")
    fish = fish.merge(hauls[["haul", "year"]])
    # Before 1999 fish were weighed only in 1991, so the others take their weight from their length.
    weighed = fish[fish["weight_g"] > 0]
    line = np.polyfit(np.log(weighed["length_mm"]), np.log(weighed["weight_g"]), 1)
    from_length = np.exp(np.polyval(line, np.log(fish["length_mm"])))
    from_length *= weighed["weight_g"].sum() / from_length[weighed.index].sum()
    weight = fish["weight_g"].where(fish["weight_g"] > 0, from_length)
    table["size"] = weight.groupby([fish["year"], fish["age"].astype(int)]).mean()
    return table.reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, nargs="?", default=Path(os.environ.get("VASTPY_SHARED", "."), "data")
    )
    parser.add_argument("--out", type=Path, default=Path("cohorts_pollock"))
    parser.add_argument("--method", choices=["ml", "nuts"], default="nuts")
    args = parser.parse_args()
    if not (args.folder / "ebs").is_dir():
        parser.error(f"there is no folder ebs in {args.folder}")

    series = pollock_at_age(args.folder / "ebs")
    fit = fit_cohorts(series, method=args.method, sensitivity=True)
    fit.write(args.out, title="Eastern Bering Sea pollock, ages 1-4 (data: NOAA AFSC)")
    series.to_csv(args.out / "series.csv", index=False)
    print(fit.summary(), fit.correlations.round(3).to_string(index=False), sep="\n\n")
