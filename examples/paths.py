"""Paths between two species: does a patch of one predict more or less of the other next year?

Run: python examples/paths.py [--out DIR] [--starts N]

The survey is simulated, so the estimates can be set beside the truth.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import vastpy

TRUTH = {"habitat": 0.6, "predator_stays": 0.7, "prey_stays": 0.5, "eaten": -0.4, "fed": 0.0}


def simulate(rng, years=20, stations=80):
    """The predator thins next year's prey where it is dense. The prey has no effect on the predator."""
    xy = rng.uniform(0, 300, (stations, 2))

    def field():
        phases = xy @ rng.normal(0, 1 / 70, (2, 100)) + rng.uniform(0, 2 * np.pi, 100)
        return np.sqrt(2 / 100) * np.cos(phases).sum(axis=1)

    home = field()
    homes = np.array([home, TRUTH["habitat"] * home + 0.7 * field()])
    lagged = np.array([[TRUTH["predator_stays"], TRUTH["fed"]], [TRUTH["eaten"], TRUTH["prey_stays"]]])
    departures, tows = np.zeros((2, stations)), []
    for year in range(2001, 2001 + years):
        departures = lagged @ departures + 0.5 * np.array([field(), field()])
        predator, prey = rng.poisson(np.exp(2 + homes + departures))
        tows.append(
            pd.DataFrame({"year": year, "x": xy[:, 0], "y": xy[:, 1], "predator": predator, "prey": prey})
        )
    return pd.concat(tows, ignore_index=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("paths_example"))
    parser.add_argument("--starts", type=int, default=3)
    args = parser.parse_args()
    tows = simulate(np.random.default_rng(2))
    model = vastpy.Model(
        responses={
            name: vastpy.Response(data=tows, value=name, family="poisson", formula="1")
            for name in ("predator", "prey")
        },
        time="year",
        x="x",
        y="y",
        mesh=vastpy.Mesh(knots=40, anisotropy=False),
        fields=vastpy.Fields(
            spatial=["predator -> prey, habitat"],
            spatiotemporal=[
                "predator -> predator, 1, predator_stays",
                "prey -> prey, 1, prey_stays",
                "predator -> prey, 1, eaten",
                "prey -> predator, 1, fed",
                "predator <-> prey, 0, same_year",  # what acts on both must not pass for a lagged path
            ],
        ),
        starts=args.starts,
    )
    fit = vastpy.fit(model)
    print(fit.summary())
    paths = fit.paths().set_index("name")[["estimate", "lower", "upper"]]
    print(paths.assign(truth=pd.Series(TRUTH | {"same_year": 0.0})).round(2))
    print(fit.total_effects().query("change == 'long run'").round(2).to_string(index=False))
    vastpy.write_results(fit, args.out)
    print(f"Open {args.out / 'report.html'}")


if __name__ == "__main__":
    main()
