"""Terms in a saved fit. A term is its kind and its fields, so a new kind needs no code here."""

import dataclasses
from typing import Any

import numpy as np

from vastpy.errors import InputError
from vastpy.formulas.design import Design
from vastpy.model.spec import Fields
from vastpy.model.terms.kinds import KINDS
from vastpy.model.terms.term import Term
from vastpy.results.storage.archive import Archive


def put_term(archive: Archive, term: Term) -> dict[str, Any]:
    values = {field.name: _put(archive, getattr(term, field.name)) for field in dataclasses.fields(term)}
    return {"kind": term.kind, **values}


def stored_term(archive: Archive, saved: dict[str, Any]) -> Term:
    kinds = {kind.kind: kind for kind in KINDS}
    if saved["kind"] not in kinds:
        raise InputError(
            f"It has a term of the kind {saved['kind']!r}, which this release lacks. Upgrade vastpy."
        )
    return kinds[saved["kind"]](
        **{key: _get(archive, value) for key, value in saved.items() if key != "kind"}
    )


def _put(archive: Archive, value: Any) -> Any:
    if isinstance(value, Design):
        return {"design": value.to_dict()}
    if isinstance(value, Fields):
        return {"fields": dataclasses.asdict(value)}
    if isinstance(value, np.ndarray):
        return {"array": archive.put_array(value)}
    if isinstance(value, tuple):
        return [_put(archive, item) for item in value]
    if not isinstance(value, str | int | float | None):
        raise TypeError(f"a term cannot keep a {type(value).__name__}")
    return value


def _get(archive: Archive, saved: Any) -> Any:
    if isinstance(saved, list):
        return tuple(_get(archive, item) for item in saved)
    if not isinstance(saved, dict):
        return saved
    if "design" in saved:
        return Design.from_dict(saved["design"])
    return Fields(**saved["fields"]) if "fields" in saved else archive.array(saved["array"])
