"""An abundance index of a simulated survey, by length class too, beside the truth.

Run: python examples/abundance_index.py [--out DIR]
"""

import argparse
from pathlib import Path

import vastpy


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("abundance_index_example"))
    parser.add_argument("--years", type=int, default=8)
    parser.add_argument("--stations", type=int, default=120)
    args = parser.parse_args()

    simulated = vastpy.simulate_survey(years=args.years, stations=args.stations, fish_per_tow=20)
    result = vastpy.abundance_index(
        simulated.survey(), "simulated flounder", grid=simulated.grid, lengths=[0, 300], retrospective=2
    )
    print(*result.reasons, f"Mohn's rho is {result.mohns_rho:+.3f}.", sep="\n")

    truth = simulated.index.query("response == 'density'").set_index("time")["truth"]
    table = result.assessment.set_index("year")[["index", "log_se"]]
    print(table.assign(over_truth=table["index"] / truth).round(3))
    print(result.at_length.pivot(index="year", columns="from_mm", values="index").round())
    result.write(args.out)
    print(f"Open {args.out / 'report.html'}")


if __name__ == "__main__":
    main()
