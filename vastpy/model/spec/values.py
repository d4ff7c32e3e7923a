"""Checking the kind of each value in a description of a model."""

import os
from typing import Any

import pandas as pd

from vastpy.errors import InputError

TABLE = (str, os.PathLike, pd.DataFrame)
DYNAMICS = ("iid", "ar1", "rw")


def is_of(value: Any, kinds: Any) -> bool:
    allows_bool = bool in (kinds if isinstance(kinds, tuple) else (kinds,))
    return isinstance(value, kinds) and (allows_bool or not isinstance(value, bool))


def as_names(owner: Any, key: str) -> None:
    names = getattr(owner, key)
    names = (names,) if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{key} must be a column's name or a list of them, not {names!r}.")
    object.__setattr__(owner, key, tuple(dict.fromkeys(names)))


def as_whole(owner: Any, *keys: str) -> None:
    """R's 50 arrives as 50.0."""
    for key in keys:
        if isinstance(value := getattr(owner, key), float) and value.is_integer():
            object.__setattr__(owner, key, int(value))


def require(owner: Any, key: str, kinds: Any, wanted: str) -> None:
    if not is_of(getattr(owner, key), kinds):
        raise InputError(f"{key} must be {wanted}, not {str(getattr(owner, key))[:80]!r}.")
