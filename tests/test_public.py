"""A program written against a release keeps working: additions pass, and removals and new defaults fail."""

import json
import sys
from pathlib import Path

import public_surface as surface
import pytest

RELEASES = sorted((Path(__file__).parent / "fixtures").glob("public_*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def broken_calls(before, now):
    old, new = ({text.split()[0]: text.split(" ", 2)[1:] for text in one} for one in (before, now))
    for place, (name, (kind, *default)) in enumerate(old.items()):
        if name not in new:
            yield f"{name} is gone"
        elif new[name][0] != kind and (kind.startswith("var") or new[name][0] != "positional_or_keyword"):
            yield f"{name} is no longer {kind}"
        elif kind.startswith("positional") and list(new).index(name) != place:
            yield f"{name} has moved"
        elif default and new[name][1:] != default:
            yield f"{name} no longer defaults to {default[0]}"
    for name, (kind, *default) in new.items():
        if name not in old and not default and not kind.startswith("var"):
            yield f"{name} is new and required"


def broken_uses(path, entry):
    try:
        found = surface.find(path)
    except (ImportError, AttributeError):
        return ["it is gone"]
    faults = list(broken_calls(entry["arguments"], surface.arguments(found))) if "arguments" in entry else []
    if "members" in entry:
        faults += [f"{name} is gone" for name in set(entry["members"]) - set(surface.members(found))]
    if "bases" in entry:
        faults += [f"it is no {name}" for name in set(entry["bases"]) - {b.__name__ for b in found.__mro__}]
    return faults


def test_names_arguments_and_attributes(released):
    faults = {path: broken_uses(path, entry) for path, entry in released["objects"].items()}
    assert {path: found for path, found in faults.items() if found} == {}
    for module, name in (path.split(":") for path in faults):
        assert not name.isidentifier() or name in getattr(sys.modules[module], "__all__", [name]), name


def test_commands_and_flags(released):
    assert set(released["commands"]) <= set(surface.COMMANDS)
    for command, old in released["commands"].items():
        new = surface.flags(command)
        assert set(old) - set(new) == set(), command
        for name, now in new.items():
            before = old.get(name, now | {"required": False})
            assert (now["default"], now["takes"]) == (before["default"], before["takes"]), (command, name)
            assert now["required"] <= before["required"], (command, name)
            assert not now["choices"] or set(before["choices"] or [None]) <= set(now["choices"]), name


def test_model_file_keys(released):
    for section, keys in released["keys"].items():
        assert [key for key in (*keys, "no_such") if not surface.knows_key(section, key)] == ["no_such"]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, *, c=2: None, False),
        (lambda a=0, b=1, d=3, c=2, **more: None, False),
        (lambda a, b=1: None, True),
        (lambda a, b=2, *, c=2: None, True),
        (lambda a, b, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, d=0, b=1, *, c=2: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(now, broken):
    before = surface.arguments(lambda a, b=1, *, c=2: None)
    assert bool(list(broken_calls(before, surface.arguments(now)))) == broken
