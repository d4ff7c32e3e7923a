"""The options of every command that reads a survey."""

import argparse
import re

from vastpy.cli.table_options import add_table_options, read
from vastpy.data.survey.joined import Survey, read_stacked, read_survey
from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError


def add_survey_options(parser: argparse.ArgumentParser, *, fish: bool) -> None:
    """With `fish`, the command cannot do without measured fish; otherwise --fish is optional."""
    group = parser.add_argument_group("the survey")
    group.add_argument("--hauls", metavar="FILE", help="one row per tow: id, year, position, swept area")
    group.add_argument("--catch", metavar="FILE", help="one row per tow and species that was caught")
    group.add_argument(
        "--fish", metavar="FILE", help="one row per measured fish" + ("" if fish else " (optional)")
    )
    group.add_argument("--stacked", metavar="FILE", help="VAST's single table, in place of those three")
    group.add_argument(
        "--years", type=_years, metavar="FIRST:LAST", help="keep these years, such as 1992:2016"
    )
    group.add_argument(
        "--column",
        type=_column,
        action="append",
        default=[],
        metavar="WORD=NAME",
        help="name a column that is not recognised, such as haul=station_id or length_cm=FL; repeatable",
    )
    parser.set_defaults(needs_fish=fish)
    add_table_options(parser)


def survey_from(args: argparse.Namespace) -> Survey:
    columns = dict(args.column)
    if len(columns) < len(args.column):
        raise InputError("--column names two columns for one word. Give one.")
    if args.stacked:
        if args.hauls or args.catch or args.fish:
            raise InputError(
                "--stacked takes the place of --hauls, --catch and --fish. Give one or the other."
            )
        # A command's one --species also names the species of a table that has no such column.
        given = getattr(args, "species", None) or []
        names = [given] if isinstance(given, str) else given
        species = names[0] if len(names) == 1 else None
        return read_stacked(read(args.stacked, args), species=species, columns=columns, years=args.years)
    needed = ["hauls", "catch", "fish"] if args.needs_fish else ["hauls", "catch"]
    if missing := [f"--{name}" for name in needed if not getattr(args, name)]:
        raise InputError(f"Give {' and '.join(missing)}, or one stacked table with --stacked.")
    paths = {role: getattr(args, role) for role in ("hauls", "catch", "fish") if getattr(args, role)}
    tables = {}
    for role, path in paths.items():
        # One workbook or .rda file may hold several of the tables, each under its own name.
        holds_others = list(paths.values()).count(path) > 1
        sheet = role if holds_others and args.sheet is None else args.sheet
        tables[role] = read_table(path, encoding=args.encoding, decimal=args.decimal, sheet=sheet)
    return read_survey(**tables, columns=columns, years=args.years)


def _years(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d+)\s*(?:[:\-–]\s*(\d+)\s*)?", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise argparse.ArgumentTypeError(f"give the first and last year, such as 1992:2016, not {text!r}")
    return int(match[1]), int(match[2] or match[1])


def _column(text: str) -> tuple[str, str]:
    word, _, name = (part.strip() for part in text.partition("="))
    if not (word and name):
        raise argparse.ArgumentTypeError(f"give WORD=NAME, such as haul=station_id, not {text!r}")
    return word.lower(), name
