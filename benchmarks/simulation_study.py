"""Bias and coverage of the condition–density model's indices and correlations, on simulated surveys.

python benchmarks/simulation_study.py [--replicates 200] [--workers 2] [--out replicates.csv]
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from simulated import SPATIAL, SPATIOTEMPORAL, Survey

import vastpy
from vastpy.analyses.batch.jobs import run_jobs
from vastpy.cli.cluster_options import add_cluster_options, cluster_options
from vastpy.laplace.delta import Z95

CORRELATIONS = {"cor_spatial": SPATIAL[2], "cor_spatiotemporal": SPATIOTEMPORAL[2]}
INDICES = {"density": "abundance index", "condition": "weighted condition"}


def replicate(survey, seed):
    tows, fish, truth = survey.draw(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vastpy.VastpyWarning)  # the table counts what they report
        fit = vastpy.fit(survey.model(tows, fish))
        index = fit.index()
        correlations = fit.parameters.loc[[f"{name}[density,condition]" for name in CORRELATIONS]]
        if fit.converged:
            correlations = correlations.join(fit.profile(list(correlations.index)).add_prefix("profile_"))
    index["truth"] = [truth[name][year] for name, year in zip(index["response"], index["time"], strict=True)]
    rows = [
        index.assign(quantity=index["response"]),
        correlations.assign(quantity=list(CORRELATIONS), truth=list(CORRELATIONS.values())),
    ]
    columns = ["quantity", "time", "truth", "estimate", "se", "corrected", "converged", "lower", "upper"]
    columns += ["profile_lower", "profile_upper"]
    return pd.concat(rows).reindex(columns=columns).assign(seed=seed, at_boundary=" ".join(fit.at_boundary))


def ratio(rows, top, bottom=1.0):
    """Σ top / Σ bottom and its Monte Carlo error. Replicates are independent, but their years are not."""
    sums = rows.assign(top=top, bottom=bottom).groupby("seed")[["top", "bottom"]].sum(skipna=False)
    value = sums["top"].sum(skipna=False) / sums["bottom"].sum()
    return value, (sums["top"] - value * sums["bottom"]).sem() / sums["bottom"].mean()


def line(name, estimator, rows, bias, covered):
    """A missing standard error counts as an interval that missed."""
    coverage, error = ratio(rows, covered)
    without = rows.loc[rows["se"].isna(), "seed"].nunique()
    return f"| {name} | {estimator} | {bias} | {100 * coverage:.1f} ± {100 * error:.1f}% | {without} |"


def table(results):
    lines = ["| quantity | estimate and interval | bias | coverage | fits with no SE |", "|---" * 5 + "|"]
    for quantity, name in INDICES.items():
        rows = results[results["quantity"] == quantity]
        for estimator, centre in (("plain", rows["estimate"]), ("corrected", rows["corrected"])):
            bias, error = ratio(rows, centre - rows["truth"], rows["truth"])
            # The plain estimate's interval is as wide, on the log scale.
            covered = (rows["truth"] * rows["corrected"] / centre).between(rows["lower"], rows["upper"])
            digits = 2 if quantity == "density" else 3
            lines.append(
                line(name, estimator, rows, f"{100 * bias:+.{digits}f} ± {100 * error:.{digits}f}%", covered)
            )
    for quantity, truth in CORRELATIONS.items():
        rows = results[results["quantity"] == quantity]
        bias = "{:+.3f} ± {:.3f}".format(*ratio(rows, rows["estimate"] - truth))
        intervals = {
            "estimate ± 1.96 SE": np.abs(rows["estimate"] - truth) < Z95 * rows["se"],
            "`lower` and `upper`": rows["truth"].between(rows["lower"], rows["upper"]),
            "profile": rows["truth"].between(rows["profile_lower"], rows["profile_upper"]),
        }
        lines += [line(f"`{quantity}` ({truth})", kind, rows, bias, one) for kind, one in intervals.items()]
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--out", type=Path, help="a CSV file for every replicate's estimates")
    add_cluster_options(parser)
    args = parser.parse_args()

    survey, start = Survey(knots=30, years=10, tows=200, fish=400, cells=1000), time.perf_counter()
    jobs = {str(seed): (survey, seed) for seed in range(args.replicates)}
    parts, failed = [], 0
    for name, result in run_jobs(replicate, jobs, **cluster_options(args)):
        if isinstance(result, Exception):
            failed += 1
            print(f"replicate {name} failed: {result!r}")
        else:
            parts.append(result)
        print(f"{len(parts) + failed} of {len(jobs)}", end="\r", file=sys.stderr)
    results = pd.concat(parts).sort_values("seed", kind="stable")
    if args.out:
        results.to_csv(args.out, index=False)
    fits = results.drop_duplicates("seed")
    print(
        f"{len(jobs)} replicates on {len(survey.mesh.vertices)} vertices "
        f"in {time.perf_counter() - start:.0f} s: "
        f"{failed} failed, {(~fits['converged']).sum()} did not converge, "
        f"{(fits['at_boundary'] != '').sum()} had a parameter at a boundary"
    )
    for names, count in fits.loc[fits["at_boundary"] != "", "at_boundary"].value_counts().items():
        print(f"  {count} × {names}")
    print(f"\nAll {len(fits)} fits, converged or not (± Monte Carlo standard error):\n\n{table(results)}")
    regular = results[results["converged"] & (results["at_boundary"] == "")]
    if len(regular) < len(results):
        print(
            f"\nOnly the {regular['seed'].nunique()} that converged away from a boundary:\n\n{table(regular)}"
        )


if __name__ == "__main__":
    main()
