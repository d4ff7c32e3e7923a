"""Cohort abundance and size on simulated data: estimates beside the truth, and a comparison by AIC.

python examples/cohorts.py [--out DIR] [--method nuts]
"""

import argparse

from vastpy.population.cohorts import fit_cohorts, rank, simulate_cohorts

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", default="cohorts_example")
parser.add_argument("--method", choices=["ml", "nuts"], default="ml")
args = parser.parse_args()

table, truth = simulate_cohorts()
fit = fit_cohorts(table, method=args.method, sensitivity=True)
fit.write(args.out, title="Cohort abundance and size (simulated data)")

estimates = fit.parameters.assign(truth=fit.parameters["parameter"].map(truth)).dropna(subset="truth")
print(fit, *fit.notes, sep="\n")
print(estimates[["parameter", "truth", "estimate", "lower", "upper"]].round(3).to_string(index=False))

candidates = {
    "within cohorts": fit_cohorts(table),
    "also between cohorts": fit_cohorts(table, inter_cohort=True),
    "no effect of size on survival": fit_cohorts(table, fixed={"c[1]": 0, "c[2]": 0, "c[3]": 0}),
}
print(rank(candidates).round(2).to_string(index=False))
print(f"The report is in {args.out}/report.html")
