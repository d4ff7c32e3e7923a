"""The parts of a model in a few words each. No file is read."""

import dataclasses
import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vastpy.families.family import Family


def settings(part: Any, skip: Collection[str] = ()) -> dict[str, str]:
    """Those that differ from their defaults."""
    found = {}
    for one in dataclasses.fields(part):
        value = getattr(part, one.name)
        is_empty = isinstance(value, Mapping | list | tuple) and not value
        is_default = isinstance(value, str | int | None) and value == one.default
        if not (one.name in skip or is_empty or is_default):
            found[one.name] = _in_words(value)
    return found


def _in_words(value: Any) -> str:
    if isinstance(value, pd.DataFrame | np.ndarray):
        return f"<{len(value):,} rows>"
    if isinstance(value, Family):
        return repr(value.name)
    if dataclasses.is_dataclass(value):
        return ", ".join(f"{key}={text}" for key, text in settings(value).items()) or "the defaults"
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)
