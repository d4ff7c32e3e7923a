"""`vastpy threshold`: additive models that switch at a threshold of a covariate."""

import argparse

import pandas as pd

from vastpy import output
from vastpy.cli import table_options
from vastpy.cli.main import NOT_CONVERGED
from vastpy.errors import InputError
from vastpy.population.threshold import SurvivalIndex, ThresholdModel, study_threshold, survival_index

_INDEX_OPTIONS = ("value", "ages", "lag", "step", "radius_km", "add", "covariates")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", metavar="FILE", help="the table to model (or give two surveys)")
    add("--out", required=True, metavar="DIR", help="the folder for the results")

    add = parser.add_argument_group("the model").add_argument
    add("--response", metavar="COLUMN", help="such as 'log(recruits)'; with two surveys, survival")
    add("--threshold", nargs="+", action="extend", metavar="COLUMN", help="each gets a model of its own")
    add("--common", default="", metavar="TERMS", help="terms of both regimes, such as 's(depth) + C(gear)'")
    add("--switching", default="", metavar="TERMS", help="terms fitted separately in each regime")
    add("--low", default="", metavar="TERMS", help="terms only at or below the threshold")
    add("--high", default="", metavar="TERMS", help="terms only above the threshold")
    add("--one-intercept", action="store_true", help="do not let the intercept switch")
    add("--at", type=float, metavar="R", help="fix the threshold")
    add("--candidates", type=int, default=40, metavar="N", help="thresholds to try at first (default 40)")
    add("--trim", type=float, default=0.1, metavar="SHARE", help="least share of rows in a regime (0.1)")

    add = parser.add_argument_group("cross-validation").add_argument
    add("--folds", type=int, default=10, metavar="N", help="default 10; 0 for none")
    add("--repeats", type=int, default=1, metavar="N", help="times to draw the folds (default 1)")
    add("--by", metavar="COLUMN", help="hold out whole groups, such as years")
    add("--seed", type=int, default=1, metavar="N", help="the seed for the folds")

    add = parser.add_argument_group("a survival index from two surveys").add_argument
    add("--before", metavar="FILE", help="the first survey: year, lon, lat and a catch rate for each tow")
    add("--after", metavar="FILE", help="the second survey, which may be the same file")
    add("--value", metavar="COLUMN", help="the catch rate")
    add("--ages", nargs=2, type=int, metavar="AGE", help="pick each survey's rows by their age")
    add("--lag", type=int, metavar="YEARS", help="default: the difference of the ages, or 1")
    add("--step", nargs=2, type=float, metavar=("LON", "LAT"), help="grid step in degrees (1.8 0.8)")
    add("--radius-km", type=float, metavar="KM", help="default: 75%% of the east-west step")
    add("--add", type=float, metavar="RATE", help="add this to mean catches, to keep nodes with none")
    add(
        "--covariates",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="gridded as NAME_before, NAME_after",
    )
    add("--annual", metavar="FILE", help="one row per year of the first survey, with threshold variables")
    table_options.add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.data and not args.response:
        raise InputError("Name the column to explain with --response.")
    models = [
        ThresholdModel(
            args.response or "survival",
            common=args.common,
            threshold=threshold,
            switching=args.switching,
            low=args.low,
            high=args.high,
            switch_intercept=not args.one_intercept,
            at=args.at,
            candidates=args.candidates,
            trim=args.trim,
        )
        for threshold in args.threshold or [None]
    ]
    table = _table(args)
    folder = output.output_directory(args.out)
    study = study_threshold(models, table, folds=args.folds, repeats=args.repeats, by=args.by, seed=args.seed)
    study.write(folder)
    print(study.comparison.to_string(index=False, na_rep="", float_format="{:.4g}".format), end="\n\n")
    print(*study.left_out, *study.notes, f"Report: {folder / 'report.html'}", sep="\n")
    return 0 if study.converged else NOT_CONVERGED


def _table(args: argparse.Namespace) -> pd.DataFrame | SurvivalIndex:
    options = {name: getattr(args, name) for name in _INDEX_OPTIONS if getattr(args, name) is not None}
    if args.data and not (options or args.before or args.after or args.annual):
        return table_options.read_all(args, args.data)[0]
    if args.data or not (args.before and args.after and args.value):
        raise InputError(
            "Give either --data, or --before, --after and --value with the options of the index."
        )
    before, after, annual = table_options.read_all(args, args.before, args.after, args.annual)
    return survival_index(before, after, annual=annual, **options)
