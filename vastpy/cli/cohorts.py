"""`vastpy cohorts`: a state-space model of cohort abundance and size."""

import argparse
from collections.abc import Callable
from typing import Any

from vastpy import output
from vastpy.cli.output_options import add_output_options, finish
from vastpy.cli.sampling_options import add_method_options, add_sampling_options, method, sampling
from vastpy.cli.table_options import add_table_options, read_all
from vastpy.errors import InputError
from vastpy.population.cohorts import fit_cohorts
from vastpy.population.survey_index import located


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add("--data", required=True, metavar="FILE", help="a row for each year and age, such as index_at_age.csv")
    add_output_options(parser)
    add(
        "--abundance",
        default="abundance",
        metavar="COLUMN",
        help="the index of abundance (default: abundance)",
    )
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--size", default="size", metavar="COLUMN", help="mean length or weight (default: size)"
    )
    size.add_argument("--no-size", action="store_true", help="model abundance alone")
    for variable in ("abundance", "size"):
        meaning = "known, tied or estimated, for all ages or by age (default: known if given, else tied)"
        add(f"--{variable}-error", metavar="[AGE=]KIND", help=meaning, **several)
    add("--survey-change", metavar="AGE=YEAR", help="the first year of a new survey design", **several)
    add("--inter-cohort", action="store_true", help="add effects of the previous cohort's abundance")
    add("--fix", metavar="NAME=VALUE", help="fix parameters, such as 'c[3]=0'", **several)
    add_method_options(parser, {"ml": "maximum likelihood"}, "ml")
    add("--prior", metavar="NAME=LOW:HIGH", help="limits of uniform priors, such as b=-1:2", **several)
    add(
        "--sensitivity", action="store_true", help="refit with other observation errors, and without outliers"
    )
    add_sampling_options(parser)
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    [data] = read_all(args, located(args.data))
    output.output_directory(args.out)
    fit = fit_cohorts(
        data,
        abundance=args.abundance,
        size=None if args.no_size else args.size,
        abundance_error=_errors(args.abundance_error, "--abundance-error"),
        size_error=_errors(args.size_error, "--size-error"),
        survey_change=_pairs(args.survey_change, float, int, "--survey-change 1=1993"),
        inter_cohort=args.inter_cohort,
        fixed=_pairs(args.fix, str, float, "--fix 'c[3]=0'"),
        method=method(args),
        prior_limits=_pairs(args.prior, str, _limits, "--prior b=-1:2"),
        sampling=sampling(args),
        sensitivity=args.sensitivity,
    )
    return finish(fit, args)


def _errors(words: list[str], flag: str) -> str | dict[float, str]:
    if len(words) == 1 and "=" not in words[0]:
        return words[0]
    return _pairs(words, float, str, f"{flag} tied, or {flag} 1=estimated 2=known")


def _limits(text: str) -> tuple[float, float]:
    lower, upper = text.split(":")
    return float(lower), float(upper)


def _pairs(words: list[str], key: Callable, value: Callable, example: str) -> dict:
    pairs = {}
    for word in words:
        try:
            left, right = word.rsplit("=", 1)
            pairs[key(left.strip())] = value(right)
        except ValueError:
            raise InputError(f"Cannot read {word!r}. Write it as in: {example}") from None
    return pairs
