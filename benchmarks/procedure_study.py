"""Bias, coverage and false findings of the whole procedure, on surveys that its model does not describe.

python benchmarks/procedure_study.py [--replicates 200] [--index | --tow-effects] [--out replicates.csv]

A stopped run carries on from the file of --out.
"""

import argparse
import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from rough_survey import REFERENCE_MM, SPECIES, RoughSurvey
from simulation_study import ratio

import vastpy
from vastpy.analyses.batch.jobs import run_jobs
from vastpy.analyses.condition import design, evidence, findings, refits
from vastpy.cli.cluster_options import add_cluster_options, cluster_options
from vastpy.fitting.driver import Fitting
from vastpy.model.inputs.reading import read_inputs
from vastpy.results.fit import inside

KNOTS = 30
# Replicates take turns, so that each correlation is truly zero in half of them.
TRUTHS = ({"spatial": -0.5, "spatiotemporal": 0.0}, {"spatial": 0.0, "spatiotemporal": 0.4})
COLUMNS = ["replicate", "term", "check", "truth", "estimate", "lower", "upper", "claimed", "family"]
FITS = {evidence.BASE: "the study's model", "tow_effect": "tow effect", "finer_mesh": "finer mesh"}
FITS |= {"all": "span of all checks", "chosen": "`vastpy index`"}
rough = functools.cache(RoughSurvey)


def of_index(number):
    survey, truth = rough().draw(number, **TRUTHS[0])
    with warnings.catch_warnings(action="ignore", category=vastpy.VastpyWarning):
        chosen = vastpy.abundance_index(survey, SPECIES, grid=rough().grid, knots=KNOTS)
    table = indices(chosen.fit.index().assign(response="density"), truth, "chosen")
    return table.assign(family=chosen.family, replicate=number).reindex(columns=COLUMNS)


def study_model(survey):
    settings = design.study_settings(survey, rough().grid, False, None, KNOTS, None, None, REFERENCE_MM, 3)
    return settings, design.species_models(survey, SPECIES, settings)["none"]


def of_tow_effects(number):
    survey, truth = rough().draw(number, **TRUTHS[number % 2])
    with warnings.catch_warnings(action="ignore", category=vastpy.VastpyWarning):
        index = vastpy.fit(design.with_tow_effect(study_model(survey)[1])).index()
    return indices(index, truth, "tow_effect").assign(replicate=number).reindex(columns=COLUMNS)


def of_study(number):
    correlations = TRUTHS[number % 2]
    survey, truth = rough().draw(number, **correlations)
    with warnings.catch_warnings(action="ignore", category=vastpy.VastpyWarning):
        settings, model = study_model(survey)
        fit = vastpy.fit(model)
        parts = [indices(fit.index(), truth, evidence.BASE)]
        tested = checked(fit, model, settings)
        found = findings.findings(tested, None)
        parts.append(
            tested.assign(claimed=findings.signs(tested) != 0, truth=tested["term"].map(correlations))
        )
        found = found.assign(check="all", claimed=found["verdict"] == findings.HOLDS)
        parts.append(found.assign(truth=found["term"].map(correlations)))
    return pd.concat(parts).assign(replicate=number).reindex(columns=COLUMNS)


def indices(table, truth, check):
    true = [truth[name][year - 2001] for name, year in zip(table["response"], table["time"], strict=True)]
    return table.assign(term=table["response"], estimate=table["corrected"], truth=true, check=check)


def checked(fit, model, settings):
    """The evidence that `vastpy condition` gathers, without its files and figures."""
    parts = [evidence.of_selected(fit, None, tested=False).assign(check=evidence.BASE, converged=True)]
    meshes = settings.region.other_meshes(inside(fit).inputs.mesh)
    with_tows = read_inputs(design.with_tow_effect(model))
    for refit in refits.checks_of(refits.after(fit, SPECIES, None), with_tows, meshes):
        try:
            parts.append(refits.run_refit(refit, Fitting(None, "auto", 300, None))[1])
        except vastpy.FitError:
            parts.append(refit.labelled(evidence.missing(parts[0]["term"]), None))
    return pd.concat(parts, ignore_index=True)


def percent(rows, top, bottom=1.0, sign=""):
    value, error = ratio(rows.assign(seed=rows["replicate"]), top, bottom)
    return f"{100 * value:{sign}.1f} ± {100 * error:.1f}%"


def tables(results):
    """A missing interval counts as one that missed."""
    results = results[results["check"].isin(FITS)]
    results = results.assign(covered=results["truth"].between(results["lower"], results["upper"]))
    results = results.sort_values("check", key=lambda names: names.map(list(FITS).index), kind="stable")
    is_correlation = results["term"].isin(evidence.CORRELATIONS)
    lines = ["| correlation | truth | fit | bias | coverage | declared |", "|---" * 6 + "|"]
    for (term, truth), fits in results[is_correlation].groupby(["term", "truth"]):
        for check, rows in fits.groupby("check", sort=False):
            errors = rows["estimate"] - truth
            bias = f"{errors.mean():+.2f} ± {errors.sem():.2f}" * (check != "all")
            shares = " | ".join(percent(rows, rows[name].astype(float)) for name in ("covered", "claimed"))
            lines.append(f"| {term} | {truth:g} | {FITS[check]} | {bias} | {shares} |")
    lines += ["", "| index | fit | surveys | bias | coverage |", "|---" * 5 + "|"]
    for (term, check), rows in results[~is_correlation].groupby(["term", "check"], sort=False):
        bias = percent(rows, rows["estimate"] - rows["truth"], rows["truth"], "+")
        count = rows["replicate"].nunique()
        lines.append(f"| {term} | {FITS[check]} | {count} | {bias} | {percent(rows, rows['covered'])} |")
    families = results.dropna(subset="family").drop_duplicates("replicate")["family"].value_counts()
    lost = int(results["lower"][is_correlation & (results["check"] != "all")].isna().sum())
    return "\n".join(
        [*lines, "", f"Families chosen: {families.to_dict()}. Correlations with no interval: {lost}."]
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replicates", type=int, default=200)
    parser.set_defaults(job=of_study)
    other, to_job = parser.add_mutually_exclusive_group(), {"action": "store_const", "dest": "job"}
    other.add_argument("--index", const=of_index, help="test vastpy index instead", **to_job)
    other.add_argument("--tow-effects", const=of_tow_effects, help="test only that model's indices", **to_job)
    parser.add_argument("--out", type=Path, help="a CSV file for every replicate's estimates")
    add_cluster_options(parser)
    args = parser.parse_args()

    parts = (
        [pd.read_csv(args.out, keep_default_na=False, na_values=[""])]
        if args.out and args.out.exists()
        else []
    )
    left = np.setdiff1d(np.arange(args.replicates), parts[0]["replicate"] if parts else []).tolist()
    jobs = {str(number): (number,) for number in left}
    done = run_jobs(args.job, jobs, **cluster_options(args))
    for count, (name, result) in enumerate(done, 1):
        if isinstance(result, Exception):
            print(f"replicate {name} failed: {result!r}")
            continue
        parts.append(result)
        if args.out:
            pd.concat(parts).to_csv(args.out, index=False)
        print(f"{count} of {len(jobs)}", end="\r", file=sys.stderr)
    results = pd.concat(parts, ignore_index=True)
    print(f"{results['replicate'].nunique()} surveys (± Monte Carlo standard error):\n\n{tables(results)}")


if __name__ == "__main__":
    main()
