"""`vastpy life-cycle`: a life-cycle model from spawners to catches."""

import argparse
import dataclasses

from vastpy import output
from vastpy.cli.output_options import add_output_options, finish
from vastpy.cli.sampling_options import add_method_options, add_sampling_options, method, sampling
from vastpy.cli.table_options import add_table_options, age_range, read_all
from vastpy.errors import InputError
from vastpy.population.life_cycle import Settings, Stage, fit_life_cycle, read_ices
from vastpy.population.survey_index import located

_RATES = {
    "fecundity": "eggs per kg of spawners",
    "zero_group_years": "time from the 0-group survey to age 1",
    "zero_group_mortality": "prior median, per year",
    "juvenile_mortality": "prior median, per year",
    "adult_mortality": "natural mortality of fished ages (default: the biology table's, or 0.2)",
    "max_first_f": "prior limit on fishing mortality in the first year",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_options(parser)
    add_method_options(parser, {"laplace": "a normal approximation to the posterior"}, "nuts")
    add = parser.add_argument_group("data: --ices, or else --catches, --surveys and --biology").add_argument
    add("--ices", metavar="FOLDER", help="cn.dat, survey.dat, sw.dat, mo.dat and nm.dat in Lowestoft format")
    add("--catches", metavar="FILE", help="columns year, age, catch")
    add(
        "--surveys",
        metavar="FILE",
        help="columns year, age, index; optionally log_se, survey, timing, period",
    )
    add("--biology", metavar="FILE", help="columns year, age, weight, maturity; optionally natural_mortality")
    add("--early", metavar="FILE", help="columns year, stage, index")
    add("--temperature", metavar="FILE", help="columns year, temperature")

    group = parser.add_argument_group("model (the defaults are for Northeast Arctic cod)")
    add = group.add_argument
    add(
        "--ages",
        type=age_range,
        metavar="FIRST:LAST",
        help="the ages to model (default: up to the oldest caught)",
    )
    add("--plus-group", action="store_true", help="the last age holds all older fish")
    stages = group.add_mutually_exclusive_group()
    stages.add_argument(
        "--stage",
        dest="stages",
        action="append",
        metavar="NAME:DAYS:MORTALITY[:temperature]",
        help="a stage before the 0-group; repeat in order (default: eggs:20:0.169, "
        "larvae:120:0.058:temperature)",
    )
    stages.add_argument(
        "--no-early-stages", dest="stages", action="store_const", const=[], help="start at the first age"
    )
    add(
        "--first-fished-age",
        type=int,
        metavar="AGE",
        help="the first age in the fishery (default: the youngest caught)",
    )
    add("--flat-from-age", type=int, metavar="AGE", help="one selectivity for this age and all older ones")
    add(
        "--density-dependent-ages",
        type=int,
        nargs="*",
        metavar="AGE",
        help="ages with Beverton-Holt survival (default: those not yet fished)",
    )
    add(
        "--cannibal-ages",
        type=int,
        nargs="*",
        metavar="AGE",
        help="ages that eat the 0-group (default: 3 4 with early stages, else none)",
    )
    add(
        "--one-catch-sd",
        dest="catch_sd_by_age",
        action="store_false",
        help="one SD of log catch for all ages",
    )
    for name, meaning in _RATES.items():
        default = getattr(Settings(), name)
        shown = meaning if default is None else f"{meaning} (default: {default:g})"
        add(f"--{name.replace('_', '-')}", type=float, metavar="X", help=shown)
    add_sampling_options(parser)
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    paths = (args.catches, located(args.surveys), args.biology)
    if any(paths) if args.ices else not all(paths):
        raise InputError("Give either --ices, or all of --catches, --surveys and --biology.")
    given = {field.name: getattr(args, field.name) for field in dataclasses.fields(Settings)}
    given["stages"] = args.stages and [_stage(text) for text in args.stages]
    settings = Settings(**{name: value for name, value in given.items() if value is not None})
    *tables, early, temperature = read_all(args, *paths, args.early, args.temperature)
    if args.ices:
        stock = read_ices(args.ices)
        tables = [stock.catches, stock.surveys, stock.biology]
    output.output_directory(args.out)
    fit = fit_life_cycle(
        *tables,
        early=early,
        temperature=temperature,
        settings=settings,
        method=method(args),
        sampling=sampling(args),
    )
    return finish(fit, args)


def _stage(text: str) -> Stage:
    plain = text.removesuffix(":temperature")
    try:
        name, days, mortality = plain.split(":")
        rates = float(days), float(mortality)
    except ValueError:
        raise InputError(
            f"Cannot read the stage {text!r}. Write it as in larvae:120:0.058:temperature."
        ) from None
    return Stage(name, *rates, temperature=plain != text)
