"""A digest of every field of some inputs. A new field is in it unless it is marked as `ASIDE`."""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import labels
from vastpy.data.tables.values import fold
from vastpy.families.family import Family
from vastpy.formulas.design import Design

ASIDE = {"fingerprint": False}  # the metadata of a field that cannot change the likelihood


def fingerprint(*values: Any) -> str:
    hashed = hashlib.sha256()
    for part in _parts(values):
        hashed.update(f"{len(part)}:".encode() + part)
    return hashed.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + (value.astype(float) + 0.0).tobytes()
    elif isinstance(value, pd.DataFrame):
        for name in sorted(value.columns, key=fold):
            numeric = pd.api.types.is_numeric_dtype(value[name])
            yield from _parts(
                [fold(name), value[name].to_numpy(float) if numeric else repr(labels(value, name).tolist())]
            )
    elif isinstance(value, Family):
        yield from _parts([value.name, value.link])
    elif isinstance(value, Design):
        yield repr(value.to_dict()).encode()
    elif dataclasses.is_dataclass(value):
        kept = [field.name for field in dataclasses.fields(value) if field.metadata.get("fingerprint", True)]
        # A file's own spelling of a column's name means nothing.
        spelled = {
            name: fold(getattr(value, name) or "")
            for name in kept
            if name == "value" or name.endswith("_column")
        }
        yield from _parts([type(value).__name__, *(spelled.get(name, getattr(value, name)) for name in kept)])
    elif isinstance(value, dict):
        yield from _parts(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _parts(item)
    else:
        yield repr(value).encode()
