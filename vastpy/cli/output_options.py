"""Where every command's results go, and how it ends."""

import argparse
from typing import Protocol

from vastpy.cli.main import NOT_CONVERGED
from vastpy.output import PathLike


class Result(Protocol):
    """What every result offers, beside its `parameters`."""

    @property
    def converged(self) -> bool: ...
    def summary(self) -> str: ...
    def write(self, folder: PathLike, /, *, report: bool = True) -> None: ...


def add_output_options(
    parser: argparse.ArgumentParser, *, required: bool = True, default: str | None = None
) -> None:
    meaning = "the folder for the results" + ("" if required else f" (default: {default or 'write nothing'})")
    parser.add_argument("--out", required=required, default=default, metavar="DIR", help=meaning)
    parser.add_argument("--no-report", action="store_true", help="do not write report.html and its figures")


def finish(result: Result, args: argparse.Namespace) -> int:
    """Write the result and show its summary. Returns the exit code."""
    result.write(args.out, report=not args.no_report)
    print(f"{result.summary()}\n\n{where_to_look(args)}")
    return 0 if result.converged else NOT_CONVERGED


def where_to_look(args: argparse.Namespace) -> str:
    return f"Results are in {args.out}" + "; start with report.html." * (not args.no_report)
