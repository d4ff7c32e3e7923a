"""`vastpy threshold`: additive models that switch at a threshold of a covariate."""

import argparse

import pandas as pd

from vastpy import output
from vastpy.cli import table_options
from vastpy.cli.output_options import add_output_options, finish
from vastpy.errors import InputError
from vastpy.population.threshold import SurvivalIndex, ThresholdModel, study_threshold, survival_index

_INDEX_OPTIONS = ("value", "ages", "lag", "step", "radius_km", "add", "covariates")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", metavar="FILE", help="the table to model (or give two surveys)")
    add_output_options(parser)

    add = parser.add_argument_group("the model").add_argument
    add(
        "--response",
        metavar="COLUMN",
        help="what to explain, such as 'log(recruits)' (default with two surveys: survival)",
    )
    add(
        "--threshold",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="what decides the regime; each gets a model of its own",
    )
    add("--common", default="", metavar="TERMS", help="terms of both regimes, such as 's(depth) + C(gear)'")
    add("--switching", default="", metavar="TERMS", help="terms fitted separately in each regime")
    add("--low", default="", metavar="TERMS", help="terms only at or below the threshold")
    add("--high", default="", metavar="TERMS", help="terms only above the threshold")
    add("--one-intercept", action="store_true", help="do not let the intercept switch")
    add("--at", type=float, metavar="R", help="fix the threshold")
    add("--candidates", type=int, default=40, metavar="N", help="thresholds to try at first (default: 40)")
    add(
        "--trim",
        type=float,
        default=0.1,
        metavar="SHARE",
        help="least share of rows in a regime (default: 0.1)",
    )

    add = parser.add_argument_group("cross-validation").add_argument
    add("--folds", type=int, default=10, metavar="N", help="the number of folds; 0 for none (default: 10)")
    add("--repeats", type=int, default=1, metavar="N", help="times to draw the folds (default: 1)")
    add(
        "--by",
        metavar="WHAT",
        help="what is held out together: space (regions), time (runs of years), or the groups of a column, "
        "such as year (default: single rows)",
    )
    add("--seed", type=int, default=1, metavar="N", help="the random seed of the folds (default: 1)")

    add = parser.add_argument_group("a survival index from two surveys").add_argument
    add("--before", metavar="FILE", help="the first survey: year, lon, lat and a catch rate for each tow")
    add("--after", metavar="FILE", help="the second survey, which may be the same file")
    add("--value", metavar="COLUMN", help="the column of catch rates")
    add(
        "--ages",
        nargs=2,
        type=int,
        metavar=("FIRST", "LAST"),
        help="the ages in the two surveys, such as 1:2",
    )
    add(
        "--lag",
        type=int,
        metavar="YEARS",
        help="between the surveys (default: the difference of the ages, or 1)",
    )
    add("--step", nargs=2, type=float, metavar=("LON", "LAT"), help="grid step in degrees (default: 1.8 0.8)")
    add(
        "--radius-km",
        type=float,
        metavar="KM",
        help="of the circle round each node (default: 75%% of the east-west step)",
    )
    add("--add", type=float, metavar="RATE", help="add this to mean catches, to keep nodes with none")
    add(
        "--covariates",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="columns to grid as NAME_before, NAME_after",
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
    output.output_directory(args.out)
    study = study_threshold(models, table, folds=args.folds, repeats=args.repeats, by=args.by, seed=args.seed)
    return finish(study, args)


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
