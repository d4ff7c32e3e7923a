"""The options of the commands that sample a posterior."""

import argparse

from vastpy.laplace.nuts import Sampling

_OPTIONS = {
    "draws": "draws kept from each chain",
    "warmup": "warm-up draws of each chain",
    "chains": "number of chains",
    "target_acceptance": "higher takes smaller steps and diverges less",
    "seed": "the random seed",
}


def add_sampling_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sampling")
    for name, meaning in _OPTIONS.items():
        default = getattr(Sampling(), name)
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, type=type(default), metavar="N", help=f"{meaning} (default: {default})")


def sampling(args: argparse.Namespace) -> Sampling | None:
    """The settings that were given, or None if none was."""
    given = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    return Sampling(**given) if given else None
