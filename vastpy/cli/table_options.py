"""The options that every command which reads tables shares."""

import argparse
from typing import Any

import pandas as pd

from vastpy.data.tables.reading import read_table
from vastpy.data.tables.renaming import Renaming
from vastpy.errors import InputError
from vastpy.output import PathLike


def add_table_options(parser: argparse.ArgumentParser, example: str = "year=Survey_Year") -> None:
    group = parser.add_argument_group("reading tables (needed only where a file is ambiguous)")
    add_column_option(group, example)
    group.add_argument("--encoding", metavar="NAME", help="the text files' encoding, such as cp1251")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument(
        "--sheet", metavar="NAME", help="the sheet of a workbook, or the table in an .rda file"
    )


def add_column_option(parser: Any, example: str = "year=Survey_Year") -> None:
    parser.add_argument(
        "--column",
        type=pair,
        action="append",
        default=[],
        metavar="WORD=NAME",
        help=f"read the column NAME as WORD, such as {example}; repeatable",
    )


def named_columns(args: argparse.Namespace) -> dict[str, str]:
    if len({word.lower() for word, _ in args.column}) < len(args.column):
        raise InputError("--column names two columns for one word. Give one.")
    return dict(args.column)


def read(path: PathLike, args: argparse.Namespace) -> pd.DataFrame:
    return read_table(path, encoding=args.encoding, decimal=args.decimal, sheet=args.sheet)


def read_all(args: argparse.Namespace, *paths: PathLike | None) -> list[Any]:
    """A command's tables under the names that --column gives, and None for each that was not given."""
    renaming = Renaming(named_columns(args))
    tables = [None if path is None else renaming.apply(read(path, args)) for path in paths]
    renaming.refuse_unused()
    return tables


def pair(text: str) -> tuple[str, str]:
    left, _, right = (part.strip() for part in text.partition("="))
    if not (left and right):
        raise argparse.ArgumentTypeError(f"give two parts joined by =, as the usage shows, not {text!r}")
    return left, right


def age_range(text: str) -> tuple[int, int]:
    try:
        first, last = map(int, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write the ages as in 1:9, not {text!r}") from None
    return first, last
