"""What a program may rely on, as plain data.

To pin a new release, run this in its checkout and add the result to `tests/fixtures`. Never rewrite one.

    PYTHONPATH=. python tests/public_surface.py > tests/fixtures/public_VERSION.json
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import re
import tempfile
from pathlib import Path
from unittest import mock

import vastpy
import vastpy.population
from vastpy.cli.main import COMMANDS, main

MODEL = {
    "data": {"time": '"year"', "x": '"x"', "y": '"y"'},
    "response.cod": {"file": '"absent.csv"', "value": '"n"', "family": '"poisson"'},
}
SECTIONS = ("data", "mesh", "grid", "response.cod", "fields", "fields2", "output")
SECTIONS += ("areas", "network", "estimation", "sampling")


def find(path):
    """The object at `module:name.member`. A member that ends in () stands for the class that it returns."""
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name.removesuffix("()"))
        found = returned_class(found) if name.endswith("()") else found
    return found


def returned_class(function):
    returned = inspect.signature(function).return_annotation
    if isinstance(returned, str):
        returned = inspect.unwrap(function).__globals__.get(returned)
    return returned if inspect.isclass(returned) and returned.__module__.startswith("vastpy") else None


def arguments(function):
    """Each argument as `name kind` or `name kind default`, in order."""
    listed = []
    for one in inspect.signature(function).parameters.values():
        default = "" if one.default is one.empty else " " + re.sub(r" at 0x\w+", "", repr(one.default))
        if one.name != "self":
            listed.append(f"{one.name} {one.kind.name.lower()}{default}")
    return listed


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("vastpy")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for base in ours:
        for targets in re.findall(r"^ +(self\.[\w., ]+)(?::[^=\n]+)? = ", inspect.getsource(base), re.M):
            names |= set(re.findall(r"self\.(\w+)", targets))
    return sorted(name for name in names if not name.startswith("_"))


def flags(command):
    """By each spelling of a flag, or by the place of a positional argument."""
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse,
        contextlib.suppress(SystemExit),
    ):
        parse.side_effect = SystemExit
        main([command])
    actions = parse.call_args.args[0]._actions[-1].choices[command]._actions
    positional = [action for action in actions if not action.option_strings]
    return {
        name: {
            "default": repr(action.default),
            "takes": f"{type(action).__name__.strip('_')} {action.nargs}",
            "required": action.required,
            "choices": action.choices and sorted(map(str, action.choices)),
        }
        for action in actions
        for name in action.option_strings or [f"argument {positional.index(action) + 1}"]
    }


def knows_key(section, key):
    """Whether `vastpy fit` gets past the key's name. It then stops at the value, or at the absent data."""
    tables = MODEL | {section: MODEL.get(section, {}) | {key: '"x"'}}
    lines = [
        f"[{name}]\n" + "".join(f"{k} = {v}\n" for k, v in keys.items()) for name, keys in tables.items()
    ]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()) as said:
        Path(folder, "model.toml").write_text("".join(lines))
        main(["fit", f"{folder}/model.toml", "--out", f"{folder}/out"])
    return "unknown key" not in said.getvalue()


def _taught_paths(manual):
    packages = [f"vastpy.population.{one.name}" for one in pkgutil.iter_modules(vastpy.population.__path__)]
    for module in ("vastpy", *packages):
        yield from (f"{module}:{name}" for name in getattr(importlib.import_module(module), "__all__", ()))
    for module, names in re.findall(r"from (vastpy[\w.]+) import ([\w, ]+)", manual):
        for name in names.split(","):
            yield f"{module}:{name.split()[0]}"
    for dotted in re.findall(r"`(vastpy(?:\.\w+){2,})", manual):
        found = pkgutil.resolve_name(dotted)
        if inspect.ismodule(found):
            own = [name for name, one in vars(found).items() if getattr(one, "__module__", "") == dotted]
            yield from (f"{dotted}:{name}" for name in own if re.search(rf"\b{name}\b", manual))
            yield from (f"{dotted}:{name}" for name in own if name.startswith("plot_"))
        else:
            yield ":".join(dotted.rsplit(".", 1))


def _objects(manual):
    waiting, described, classes = sorted(set(_taught_paths(manual))), {}, set()
    while waiting:
        path = waiting.pop(0)
        found, entry = find(path), described.setdefault(path, {})
        if inspect.isfunction(found) or inspect.ismethod(found):
            entry["arguments"] = arguments(found)
            waiting += [f"{path}()"] if returned_class(found) else []
        elif inspect.isclass(found) and found in classes and path.endswith("()"):
            del described[path]
        elif inspect.isclass(found):
            classes.add(found)
            entry["members"] = members(found)
            waiting += [f"{path}.{n}" for n in entry["members"] if inspect.isroutine(getattr(found, n, None))]
            if issubclass(found, Exception):
                entry["bases"] = [base.__name__ for base in found.__mro__]
            elif re.search(rf"\b{found.__name__}\(", manual) and "(" not in path:  # users make no results
                entry["arguments"] = arguments(found)
    return dict(sorted(described.items()))


if __name__ == "__main__":
    files = [Path("README.md"), *Path("docs").glob("*.md"), *Path("examples").glob("*.py")]
    manual = "\n".join(file.read_text(encoding="utf-8") for file in files)
    kinds = (vastpy.Model, vastpy.Mesh, vastpy.Grid, vastpy.Response, vastpy.Fields, vastpy.Output)
    kinds += (vastpy.Areas, vastpy.Network)
    words = {field.name for kind in kinds for field in dataclasses.fields(kind)}
    words |= set(inspect.signature(vastpy.Fit.sample).parameters)
    words |= set(re.findall(r"`(\w+)`", Path("docs/model-file.md").read_text(encoding="utf-8"), re.ASCII))
    surface = {
        "objects": _objects(manual),
        "commands": {command: flags(command) for command in COMMANDS},
        "keys": {name: [word for word in sorted(words) if knows_key(name, word)] for name in SECTIONS},
    }
    print(json.dumps(surface, indent=1))
