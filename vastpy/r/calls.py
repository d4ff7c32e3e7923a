"""Calls from R. Errors and warnings go back as values, for `vastpy.R` to raise as R's own."""

import dataclasses
import importlib.util
import inspect
import traceback
import types
import typing
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from vastpy.errors import InputError, VastpyError, VastpyWarning, explaining_lack_of_memory, suggest
from vastpy.r.values import Packed, from_r, to_r


def run(action: str, arguments: Packed) -> Packed:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VastpyWarning)
        try:
            with explaining_lack_of_memory():
                outcome: Packed = {"value": to_r(_ACTIONS[action](*from_r(arguments)))}
        except Exception as error:
            is_ours = isinstance(error, VastpyError)
            outcome = {
                "error": str(error) if is_ours else f"{type(error).__name__}: {error}",
                "class": type(error).__name__,
                "traceback": traceback.format_exc(),
            }
    codes = {str(one.message): getattr(getattr(one.message, "note", None), "code", None) for one in caught}
    return outcome | {"warnings": [{"message": message, "code": code} for message, code in codes.items()]}


def _names(owner: Any) -> list[str]:
    return list(map(str, owner)) if isinstance(owner, Mapping) else [n for n in dir(owner) if n[0] != "_"]


def _attribute(owner: Any, name: str) -> Any:
    if isinstance(owner, Mapping) and name in owner:
        return owner[name]
    if name in dir(owner):
        return getattr(owner, name)
    if hasattr(owner, "__path__") and importlib.util.find_spec(f"{owner.__name__}.{name}"):
        return importlib.import_module(f"{owner.__name__}.{name}")
    whose = getattr(owner, "__name__", type(owner).__name__)
    raise InputError(f"{whose} has no {name!r}. {suggest(name, _names(owner))}")


def _call(function: Callable[..., Any], by_place: list[Any], by_name: dict[str, Any]) -> Any:
    wanted = _annotations(function)
    kinds = [*wanted.values(), *[Any] * len(by_place)]
    return function(
        *map(_shaped, by_place, kinds),
        **{name: _shaped(value, wanted.get(name, Any)) for name, value in (by_name or {}).items()},
    )


def _update(part: Any, changes: dict[str, Any]) -> Any:
    wanted = _annotations(type(part))
    return dataclasses.replace(
        part, **{k: _shaped(v, wanted.get(k, Any)) for k, v in (changes or {}).items()}
    )


def _annotations(function: Callable[..., Any]) -> dict[str, Any]:
    try:
        return {name: one.annotation for name, one in inspect.signature(function).parameters.items()}
    except (TypeError, ValueError):
        return {}


def _shaped(value: Any, annotation: Any) -> Any:
    """R cannot tell one value from a list of one, or an empty list from a dictionary. A signature can."""
    is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
    kinds = [
        typing.get_origin(one) or one for one in (typing.get_args(annotation) if is_union else [annotation])
    ]
    kinds = [kind for kind in kinds if isinstance(kind, type) and kind is not Any]
    lists = [kind for kind in kinds if kind is not str and (kind is tuple or issubclass(list, kind))]
    if isinstance(value, list):
        if not value and not lists and any(issubclass(kind, Mapping) for kind in kinds):
            return {}
        return tuple(value) if lists == [tuple] else value
    is_one = value is not None and (isinstance(value, str) or not isinstance(value, Iterable))
    alone = tuple(kind for kind in kinds if kind not in lists) + (int,) * (float in kinds)
    return [value] if is_one and lists and not isinstance(value, alone) else value


_ACTIONS: dict[str, Callable[..., Any]] = {
    "import": importlib.import_module,
    "attribute": _attribute,
    "set": setattr,
    "names": _names,
    "call": _call,
    "update": _update,
    "text": str,
}
