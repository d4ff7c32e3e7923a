"""The options that every command which reads tables shares."""

import argparse

import pandas as pd

from vastpy.data.tables.reading import read_table
from vastpy.output import PathLike


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading tables (needed only where a file is ambiguous)")
    group.add_argument("--encoding", metavar="NAME", help="the text files' encoding, such as cp1251")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument(
        "--sheet", metavar="NAME", help="the sheet of a workbook, or the table in an .rda file"
    )


def read(path: PathLike, args: argparse.Namespace) -> pd.DataFrame:
    return read_table(path, encoding=args.encoding, decimal=args.decimal, sheet=args.sheet)
