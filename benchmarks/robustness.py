"""Fit six species × four delta models × two meshes from default starting values (data: NOAA AFSC).

python benchmarks/robustness.py [--shared FOLDER] [--species "Pacific cod"] [--years 1992:2016] [--out FILE]

Both predictors have year effects and spatial and spatio-temporal fields. Each result is appended to --out
as it comes, and the same command skips the fits that the file already holds. Exits with 1 if any fit
crashes, or if more than one in 24 does not converge.
"""

import argparse
import itertools
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from measuring import add_shared_option

import vastpy
from vastpy.analyses.batch.jobs import run_jobs
from vastpy.cli.cluster_options import add_cluster_options, cluster_options

KEYS = ["species", "family", "link", "knots", "years"]
COLUMNS = [*KEYS, "outcome", "seconds", "iterations", "nll", "max_gradient", "at_boundary", "cause"]
FAMILIES, LINKS = ["delta_lognormal", "delta_gamma"], ["logit", "poisson"]


def one_fit(tows, family, link, knots):
    response = vastpy.Response(data=tows, value="weight_kg", effort="area_km2", family=family, link=link)
    fields = vastpy.Fields(spatial="independent", spatiotemporal="independent")
    model = vastpy.Model(
        responses={"biomass": response},
        time="year",
        lon="lon",
        lat="lat",
        mesh=vastpy.Mesh(knots=knots),
        fields=fields,
        fields2=fields,
    )
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Not converged", vastpy.VastpyWarning)  # it is the row's cause
        fit = vastpy.fit(model)
    return {
        "outcome": "converged" if fit.converged else "not converged",
        "seconds": round(time.perf_counter() - start, 1),
        "iterations": fit.iterations,
        "nll": fit.nll,
        "max_gradient": fit.max_gradient,
        "at_boundary": " ".join(fit.at_boundary),
        "cause": "" if fit.converged else fit.notes[0],
    }


def years(text):
    first, last = map(int, text.split(":"))
    return first, last


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_shared_option(parser)
    parser.add_argument("--species", nargs="+", help="(default: all in the files)")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--links", nargs="+", choices=LINKS, default=LINKS)
    parser.add_argument("--knots", nargs="+", type=int, default=[50, 100])
    parser.add_argument("--years", type=years, metavar="FIRST:LAST", help="(default: all in the files)")
    parser.add_argument("--out", type=Path, metavar="FILE.csv")
    add_cluster_options(parser)
    args = parser.parse_args()

    ebs = args.shared / "data" / "ebs"
    survey = vastpy.read_survey(ebs / "hauls.csv", ebs / "catch.csv", years=args.years)
    species = [survey.find_species(name) for name in args.species or survey.species]
    tows = {name: survey.catches(name, "weight_kg").table for name in species}
    span = f"{survey.hauls['year'].min()}:{survey.hauls['year'].max()}"
    wanted = itertools.product(args.knots, species, args.families, args.links)
    cases = {str(key): key for key in ((name, family, link, n, span) for n, name, family, link in wanted)}
    outcomes = {}
    if args.out and args.out.exists():
        earlier = pd.read_csv(args.out)[[*KEYS, "outcome"]].to_numpy().tolist()
        outcomes = {str(tuple(key)): outcome for *key, outcome in earlier if str(tuple(key)) in cases}
        print(f"{len(outcomes)} of these fits are already in {args.out}")
    jobs = {name: (tows[key[0]], *key[1:4]) for name, key in cases.items() if name not in outcomes}
    for name, result in run_jobs(one_fit, jobs, **cluster_options(args)):
        if isinstance(result, Exception):
            named = isinstance(result, vastpy.VastpyError)
            result = {
                "outcome": "stopped" if named else "crashed",
                "cause": str(result) if named else repr(result),
            }
        row = dict.fromkeys(COLUMNS, "") | dict(zip(KEYS, cases[name], strict=True)) | result
        outcomes[name] = row["outcome"]
        print(
            "{species:20} {family:15} {link:7} {knots:4} knots  {outcome:13} {seconds:>6} s {iterations:>4} "
            "iterations  {at_boundary} {cause}".format(**row),
            flush=True,
        )
        if args.out:
            pd.DataFrame([row]).to_csv(args.out, mode="a", header=not args.out.exists(), index=False)
    counts = pd.Series(outcomes).value_counts()
    print(f"Of {len(cases)} fits to {span}: " + ", ".join(f"{n} {outcome}" for outcome, n in counts.items()))
    return int("crashed" in counts or 24 * counts.get("converged", 0) < 23 * len(cases))


if __name__ == "__main__":
    sys.exit(main())
