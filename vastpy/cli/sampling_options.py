"""The options of the commands that sample a posterior."""

import argparse
from dataclasses import asdict, replace
from typing import Any

from vastpy.errors import InputError
from vastpy.laplace.nuts import Sampling
from vastpy.model.model_file import ModelFile

_OPTIONS = {
    "draws": "draws kept from each chain",
    "warmup": "warm-up draws of each chain",
    "chains": "number of chains",
    "target_acceptance": "higher takes smaller steps and diverges less",
    "seed": "the random seed",
}


def add_method_options(parser: argparse.ArgumentParser, methods: dict[str, str], default: str | None) -> None:
    """`methods` are the command's own beside "nuts", with their meanings."""
    methods = methods | {"nuts": "the posterior, by sampling"}
    meanings = " or ".join(f"{name} ({meaning})" for name, meaning in methods.items())
    usual = default or "ml, or nuts with a [sampling] table"
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--method",
        choices=list(methods),
        default=default,
        help=f"how the estimates are made: {meanings} (default: {usual})",
    )
    group.add_argument("--sample", action="store_true", help="the same as --method nuts")


def method(args: argparse.Namespace) -> Any:
    return "nuts" if args.sample else args.method


def add_sampling_options(parser: argparse.ArgumentParser, usual: Sampling | None = None) -> None:
    group = parser.add_argument_group("sampling")
    for name, meaning in _OPTIONS.items():
        default = getattr(usual or Sampling(), name)
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, type=type(default), metavar="N", help=f"{meaning} (default: {default})")


def sampling(args: argparse.Namespace) -> Sampling | None:
    """The settings that were given, or None if none was."""
    given = _given(args)
    return Sampling(**given) if given else None


def sampling_of_model(args: argparse.Namespace, file: ModelFile, usual: Sampling) -> Sampling | None:
    """None unless a flag or a [sampling] table asks for it. Flags come before the file's keys."""
    given = _given(args)
    if method(args) == "nuts" or (method(args) is None and file.has("sampling")):
        keys = asdict(usual) | file.section("sampling", _OPTIONS)
        return replace(file.build(Sampling, keys, "sampling"), **given)
    if given:
        flag = next(iter(given)).replace("_", "-")
        raise InputError(f"--{flag} only affects sampling. Add --sample, or remove it.")
    return None


def _given(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
