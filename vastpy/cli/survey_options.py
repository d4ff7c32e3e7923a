"""The options of every command that reads a survey."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from vastpy.cli.table_options import add_table_options, named_columns, pair, read
from vastpy.data.columns import has_column
from vastpy.data.datras.records import is_ices_column
from vastpy.data.datras.survey import read_datras
from vastpy.data.survey.joined import Survey, read_stacked, read_survey
from vastpy.data.survey.vocabulary import Vocabulary
from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError

_ROLES = ("hauls", "catch", "fish")


def add_survey_options(parser: argparse.ArgumentParser, *, fish: bool) -> None:
    """With `fish`, the command cannot do without measured fish; otherwise --fish is optional."""
    group = parser.add_argument_group("the survey")
    group.add_argument("--hauls", metavar="FILE", help="one row per tow: id, year, position, swept area")
    group.add_argument("--catch", metavar="FILE", help="one row per tow and species that was caught")
    group.add_argument(
        "--fish", metavar="FILE", help="one row per measured fish" + ("" if fish else " (optional)")
    )
    group.add_argument("--stacked", metavar="FILE", help="VAST's single table, in place of those three")
    add_choice_options(group)
    parser.set_defaults(needs_fish=fish)
    add_table_options(parser, "haul=station_id or length_cm=FL")


def add_choice_options(group: Any) -> None:
    """A DATRAS file, and the choice of tows."""
    add = group.add_argument
    add("--datras", metavar="FILE", help="an ICES exchange file, zipped or not, in place of the tables")
    add("--years", type=_years, metavar="FIRST:LAST", help="keep these years, such as 1992:2016")
    several: dict[str, Any] = {"action": "append", "default": []}
    meaning = "keep the hauls with this value, such as Quarter=1 or survey=EBS,NBS; repeatable"
    add("--where", type=pair, metavar="COLUMN=VALUE", help=meaning, **several)
    meaning = "with --datras, a gear's wing spread where none was measured; repeatable"
    add("--wing-spread", type=_spread, metavar="GEAR=METRES", help=meaning, **several)


def survey_from(args: argparse.Namespace, others: Sequence[pd.DataFrame] = ()) -> Survey:
    """`others` are the command's other tables, such as a grid, whose columns --column may name too."""
    paths = {role: path for role in _ROLES if (path := getattr(args, role, None))}
    stacked, choice = getattr(args, "stacked", None), choice_of_tows(args)
    if sum(map(bool, (paths, stacked, args.datras))) > 1:
        flag, rest = ("--datras", "--stacked, --hauls") if args.datras else ("--stacked", "--hauls")
        raise InputError(f"{flag} takes the place of {rest}, --catch and --fish. Give one or the other.")
    if args.datras:
        columns = _survey_columns(args, [], others)
        return read_datras(args.datras, columns=columns, wing_spread=dict(args.wing_spread), **choice)
    if stacked:
        # A command's one --species also names the species of a table that has no such column.
        given = getattr(args, "species", None) or []
        names = [given] if isinstance(given, str) else given
        table, species = read(stacked, args), names[0] if len(names) == 1 else None
        return read_stacked(table, species=species, columns=_survey_columns(args, [table], others), **choice)
    if missing := [f"--{name}" for name in _ROLES[: 3 if args.needs_fish else 2] if name not in paths]:
        raise InputError(f"Give {' and '.join(missing)}, or one file with --stacked or --datras.")
    tables = {}
    for role, path in paths.items():
        # One workbook or .rda file may hold several of the tables, each under its own name.
        holds_others = list(paths.values()).count(path) > 1 and args.sheet is None
        tables[role] = _read_role(path, role, args) if holds_others else read(path, args)
    return read_survey(**tables, columns=_survey_columns(args, list(tables.values()), others), **choice)


def _read_role(path: str, role: str, args: argparse.Namespace) -> pd.DataFrame:
    """The table of that name, or else the file's only one."""
    try:
        return read_table(path, encoding=args.encoding, decimal=args.decimal, sheet=role)
    except InputError as error:
        try:
            return read(path, args)
        except InputError:
            raise error from None


def choice_of_tows(args: argparse.Namespace) -> dict[str, Any]:
    if args.wing_spread and not args.datras:
        raise InputError("--wing-spread is only for --datras. Give the hauls' swept areas in their table.")
    where: dict[str, list[str]] = {}
    for name, value in args.where:
        where.setdefault(name, []).append(value)
    return {"years": args.years, "where": where}


def in_our_words(table: pd.DataFrame, args: argparse.Namespace) -> pd.DataFrame:
    """A grid or other table of a survey command, with the columns that --column names in our units."""
    given = {word.lower(): name for word, name in named_columns(args).items() if has_column(table, name)}
    return Vocabulary.build(given, [table]).translated(table) if given else table


def _survey_columns(
    args: argparse.Namespace, own: Sequence[pd.DataFrame], others: Sequence[pd.DataFrame]
) -> dict[str, str]:
    def is_in(tables: Sequence[pd.DataFrame], name: str) -> bool:
        return any(has_column(table, name) for table in tables)

    columns = {word.lower(): name for word, name in named_columns(args).items()}
    # A DATRAS file's columns are not known yet, and its stratum is often the grid's too.
    return {
        word: name
        for word, name in columns.items()
        if is_in(own, name) or not is_in(others, name) or (args.datras and is_ices_column(name))
    }


def _years(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d+)\s*(?:[:\-–]\s*(\d+)\s*)?", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise argparse.ArgumentTypeError(f"give the first and last year, such as 1992:2016, not {text!r}")
    return int(match[1]), int(match[2] or match[1])


def _spread(text: str) -> tuple[str, float]:
    gear, metres = pair(text)
    try:
        return gear, float(metres)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a gear and a width, such as TVS=15, not {text!r}") from None
