"""Empirical orthogonal functions of bottom temperature: does the first follow the cold pool?

Run: python examples/eof_cold_pool.py [--data FOLDER] [--out DIR]

With no --data the survey is simulated. FOLDER holds ebs/hauls.csv and grid.csv, from the eastern Bering Sea
bottom trawl survey of NOAA's Alaska Fisheries Science Center. The cold pool is the water below 2 °C. Its
extent is taken here as the share of a year's hauls in it, which owes nothing to the model.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import vastpy


def simulate(rng, years=15, hauls=120):
    """A cold tongue on the middle shelf whose strength varies, and a weaker contrast of east and west."""
    year = np.repeat(np.arange(years), hauls)
    lon, lat = rng.uniform([-174, 56], [-162, 60], (len(year), 2)).T
    tongue = np.exp(-(((lon + 168) / 3) ** 2) - ((lat - 59) / 2) ** 2)
    cold, tilt = rng.normal(0, [[1.5], [0.4]], (2, years))[:, year]
    temp = 4 - (3 + cold) * tongue + tilt * (lon + 168) / 6 + rng.normal(0, 0.3, len(year))
    return pd.DataFrame({"year": 2005 + year, "lon": lon, "lat": lat, "bottom_temp": temp})


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--out", type=Path, default=Path("eof_example"))
    parser.add_argument("--knots", type=int, default=100)
    parser.add_argument("--functions", type=int, default=2)
    args = parser.parse_args()
    if args.data:
        hauls, grid = (
            pd.read_csv(args.data / "ebs" / "hauls.csv"),
            vastpy.Grid(data=args.data / "ebs" / "grid.csv"),
        )
        print("Data: NOAA Alaska Fisheries Science Center, Groundfish Assessment Program.")
    else:
        hauls, grid = simulate(np.random.default_rng(1)), vastpy.Grid(cell_km=10)
        print("Simulated data.")
    print(
        f"{hauls['bottom_temp'].isna().sum()} of {len(hauls):,} hauls have no temperature, and are left out."
    )
    hauls = hauls.dropna(subset="bottom_temp")

    # With no effects of years, the functions also carry the warming and cooling of the whole shelf.
    model = vastpy.Model(
        responses={
            "temperature": vastpy.Response(data=hauls, value="bottom_temp", family="gaussian", formula="1")
        },
        time="year",
        lon="lon",
        lat="lat",
        mesh=vastpy.Mesh(knots=args.knots),
        grid=grid,
        fields=vastpy.Fields(spatial=1, eof=args.functions),
    )
    fit = vastpy.fit(model)
    print(fit, *fit.notes, sep="\n")
    cold_pool = (hauls["bottom_temp"] < 2).groupby(hauls["year"]).mean()
    for number, series in fit.eofs().groupby("eof"):
        correlation = series.set_index("time")["estimate"].corr(cold_pool)
        print(
            f"EOF {number}: {series['share'].iloc[0]:.0%} of the functions' variance, and a correlation of "
            f"{correlation:+.2f} with the cold pool's extent over {len(series)} years"
        )
    vastpy.write_results(fit, args.out)
    print(f"Open {args.out / 'report.html'}")


if __name__ == "__main__":
    main()
