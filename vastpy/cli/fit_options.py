"""The options that every command that fits spatial models shares."""

import argparse
from typing import Any


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("fitting")
    group.add_argument(
        "--device", help="where to compute: cpu, gpu or gpu:N (default: a GPU if there is one)"
    )
    group.add_argument(
        "--solver",
        default="auto",
        help="how to factorise: auto, blocks, sparse, dense or cholmod (default: auto)",
    )
    group.add_argument(
        "--max-iterations",
        type=int,
        default=300,
        metavar="N",
        help="the most steps of the optimiser (default: 300)",
    )
    group.add_argument(
        "--max-memory",
        type=float,
        metavar="GB",
        help="refuse a fit that needs more (default: 80%% of the machine's)",
    )


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for `vastpy.fit`."""
    return {key: getattr(args, key) for key in ("device", "solver", "max_iterations", "max_memory")}
