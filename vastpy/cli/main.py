"""The `vastpy` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`."""

import argparse
import gc
import importlib
import io
import logging
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from vastpy import __version__, progress, timing
from vastpy.cli import process
from vastpy.errors import InputError, VastpyError, VastpyWarning, explaining_lack_of_memory

FAILED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130

COMMANDS = {
    "demo": "simulate a survey, fit it, and show the estimates beside the truth",
    "condition": "the whole condition-density study, from haul, catch and fish tables",
    "index": "a model-based abundance index, from haul and catch tables",
    "fit": "fit the model that a model file describes",
    "compare": "rank saved fits or model files by AIC",
    "cross-validate": "score a model on blocks of space or time that it was not fitted to",
    "design-index": "design-based indices: the stratified mean or Pennington's estimator",
    "growth": "density-dependent von Bertalanffy growth",
    "cohorts": "a state-space model of cohort abundance and size",
    "life-cycle": "a life-cycle model from spawners to catches",
    "threshold": "additive models that switch at a threshold of a covariate",
}


def command() -> None:
    """The entry point of a process of its own."""
    process.tune()
    with timing.phase("other"):
        code = main()
    process.write_timings()
    gc.freeze()  # spares the interpreter a last, slow collection
    sys.exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    words = _with_ages_respelled(list(sys.argv[1:] if argv is None else argv))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for names that the terminal cannot show
    logger = logging.getLogger("vastpy")
    lines = progress.AboveTheBar(sys.stderr)
    level = logger.level
    try:
        with timing.phase("import"):
            args = _parser(words).parse_args(words)
        logger.addHandler(lines)
        logger.setLevel(logging.WARNING if args.quiet else logging.INFO)
        with warnings.catch_warnings(), explaining_lack_of_memory():
            warnings.simplefilter("default", VastpyWarning)
            warnings.showwarning = _show_warning
            return int(args.run(args))
    except VastpyError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except OSError as error:
        print(
            f"error: {error}. Check the path, its permissions and the free space, then run again. "
            "Earlier results are unchanged.",
            file=sys.stderr,
        )
        return FAILED
    except KeyboardInterrupt:
        print("Stopped. Earlier results are unchanged.", file=sys.stderr)
        return INTERRUPTED
    finally:
        logger.removeHandler(lines)
        logger.setLevel(level)


def _with_ages_respelled(words: list[str]) -> list[str]:
    """Every --ages takes both 1:9 and 1 9. Threshold's was released as two words, and the others as one."""
    for place, word in enumerate(words):
        flag, joined, value = word.partition("=")
        if flag == "--ages":
            given = [value] if joined else words[place + 1 : place + 3]
            given = given[:1] if given and ":" in given[0] else given
            if ages := re.fullmatch(r"(-?\d+):(-?\d+)", ":".join(given)):
                rest = words[place + 1 + (0 if joined else len(given)) :]
                new = [flag, *ages.groups()] if words[0] == "threshold" else [f"{flag}={ages[0]}"]
                return [*words[:place], *new, *rest]
    return words


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vastpy", description="Spatio-temporal models for fisheries surveys."
    )
    parser.add_argument("--version", action="version", version=f"vastpy {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # Abbreviated flags would break scripts whenever a new flag shares their prefix.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the chosen command is imported: start-up is a large share of a small fit.
        if words[:1] == [name]:
            module = importlib.import_module(f"vastpy.cli.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.add_argument("--quiet", action="store_true", help="show no progress")
            command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    with progress.paused():
        print(f"warning: {message}", file=sys.stderr)
