"""`vastpy growth`: density-dependent von Bertalanffy growth."""

import argparse
import dataclasses
import logging

from vastpy import output
from vastpy.cli import table_options
from vastpy.cli.output_options import add_output_options, finish
from vastpy.cli.survey_options import add_choice_options, choice_of_tows
from vastpy.data.datras.survey import aged_for_growth, read_datras
from vastpy.data.survey.fish_alone import picked_fish
from vastpy.errors import InputError
from vastpy.population.growth import AgedFish, study_growth
from vastpy.population.survey_index import located


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--fish", metavar="FILE", help="one row per fish: length, age, and year or cohort")
    add(
        "--cohorts",
        metavar="FILE",
        help="one row per cohort, with densities and covariates; or index_at_age.csv",
    )
    add("--hauls", metavar="FILE", help="one row per haul, if the year or covariates are there")
    add_output_options(parser)
    add("--species", metavar="NAME", help="the species to use, if the fish are of several")
    add("--length", metavar="COLUMN", help="the lengths (default: length, length_mm or length_cm)")
    add("--age", default="age", metavar="COLUMN", help="age in years, which may have fractions")
    add("--weight", metavar="COLUMN", help="the weights (default: weight, weight_g or weight_kg, if any)")

    add_choice_options(parser.add_argument_group("the survey"))

    add = parser.add_argument_group("models (every combination is fitted and ranked)").add_argument
    add("--density", nargs="+", action="extend", metavar="COLUMN", help="measures of density, unlogged")
    add("--k", nargs="+", action="extend", metavar="FORMULA", help="formulas for K, such as 'center(lat)'")
    add(
        "--t0",
        nargs="+",
        action="extend",
        type=_t0,
        metavar="AGE",
        help="the age at length zero: 'free' (the default) or a number",
    )
    add(
        "--age-groups",
        nargs="+",
        action="extend",
        type=_age_groups,
        metavar="AGES",
        help="'each' (the default), or the first ages of groups that share a variance, such as 1,2,5",
    )
    add("--reference-density", type=float, metavar="N", help="the density of linf (default: the median)")
    add("--min-fish", type=int, default=10, metavar="N", help="fewest fish at an age, in the fit by cohort")

    add = parser.add_argument_group("predictions").add_argument
    add(
        "--predict-density",
        nargs="+",
        type=float,
        metavar="N",
        help="densities to predict at (default: percentiles 10, 50 and 90)",
    )
    add(
        "--length-weight",
        nargs=2,
        type=float,
        metavar=("A", "B"),
        help="use W = A L^B, not a fitted relation",
    )
    table_options.add_table_options(parser, "haul=HAULJOIN")


def run(args: argparse.Namespace) -> int:
    fish = _aged_fish(args)
    if args.cohorts and not (args.density or args.k):
        raise InputError(
            f"Nothing uses {args.cohorts}. Name its column of density with --density. In the output of "
            "vastpy index, that is an age, such as age_3."
        )
    output.output_directory(args.out)
    study = study_growth(
        fish,
        density=args.density or (),
        k=args.k or (),
        t0=args.t0 or [None],
        age_groups=args.age_groups or [None],
        reference_density=args.reference_density,
        predict_density=args.predict_density,
        length_weight=args.length_weight,
        min_fish=args.min_fish,
    )
    return finish(study, args)


def _aged_fish(args: argparse.Namespace) -> AgedFish:
    if bool(args.fish) == bool(args.datras) or (args.datras and args.hauls):
        raise InputError("Give the fish with --fish (and --hauls, if needed), or give --datras.")
    choice = choice_of_tows(args)
    fish, hauls, cohorts = table_options.read_all(args, args.fish, args.hauls, located(args.cohorts))
    if args.datras:
        if args.species is None:
            raise InputError("Pick one species with --species: its name or its AphiaID.")
        survey = read_datras(args.datras, wing_spread=dict(args.wing_spread), **choice)
        rows = aged_for_growth(survey, args.species)
    else:
        rows, hauls = picked_fish(fish, hauls, args.species, dict(args.column), **choice)
    for note in rows.notes:
        logging.getLogger("vastpy").info("%s", note)
    read = AgedFish.read(
        rows.table, cohorts=cohorts, hauls=hauls, length=args.length, age=args.age, weight=args.weight
    )
    return dataclasses.replace(read, left_out=(*rows.left_out, *read.left_out))


def _t0(text: str) -> float | None:
    try:
        return None if text == "free" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give 'free' or a number, not {text!r}") from None


def _age_groups(text: str) -> list[int] | None:
    try:
        return None if text == "each" else [int(age) for age in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give 'each' or whole ages such as 1,2,5, not {text!r}") from None
