"""Turning the manifest of an earlier format into that of the next. Nothing here may ever be removed."""

from typing import Any

from vastpy.data.columns import source_name
from vastpy.model.inputs.checked import Inputs
from vastpy.notes import Note, from_record

# Format 1 kept a place for these in every model, whether it used them or not.
_ALWAYS_STORED = ("h1", "h2", "asin_rho", "asin_rho2", "asin_rho_intercept", "asin_rho_intercept2")


def stored_notes(saved: dict[str, Any]) -> tuple[Note, ...]:
    """Earlier releases saved notes as text alone, with the cause of a failure first."""
    if "messages" in saved:
        return tuple(map(from_record, saved["messages"]))
    failed = saved.get("converged", True) is not True
    return tuple(
        Note("earlier_release", str(text), severity="failure" if failed and not place else "note")
        for place, text in enumerate(saved["notes"])
    )


def came_from_grid(note: Note, inputs: Inputs) -> bool:
    """Earlier releases saved notes as text alone. Those that reading the grid gave begin with its name."""
    starts = ["There is no index, and no map of the fields."]
    grid = source_name(inputs.cells.table) if inputs.cells else None
    if grid and grid not in [source_name(response.table) for response in inputs.responses]:
        starts += [f"{grid}:", f"{grid},"]
    return note.code == "earlier_release" and note.startswith(tuple(starts))


def from_format_1(manifest: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no list of terms: they followed from the fields and from each response's predictors."""
    inputs, estimates = manifest["inputs"], manifest["estimates"]
    terms = [
        term for k, fields in enumerate(inputs["fields"]) for term in _terms(inputs["responses"], k, fields)
    ]
    added = {"weights_column": None, "upper_column": None, "samples": None, "dispersion": None}
    responses = [response | added | {"predictors": response["terms"]} for response in inputs["responses"]]
    return manifest | {
        "format": 2,
        "inputs": inputs
        | {"responses": responses, "terms": terms, "ties": [], "priors": {}, "reml": False, "calendar": None},
        "estimates": estimates
        | {"objective": estimates["nll"], "checked": False, "may_be_unused": _ALWAYS_STORED},
    }


def _terms(responses: list[dict[str, Any]], k: int, fields: dict[str, Any]) -> list[dict[str, Any]]:
    users = [r for r, response in enumerate(responses) if len(response["terms"]) > k]
    shared = {"predictor": k, "responses": users}
    terms = [
        {"kind": kind, **shared, "fields": {"fields": fields}}
        for kind in ("spatial", "spatiotemporal")
        if fields[kind]
    ]
    if fields["intercept"]:
        terms.append({"kind": "intercept", **shared, "dynamics": fields["intercept"], "stationary": False})
    for r in users:
        own, saved = {"predictor": k, "responses": [r]}, responses[r]["terms"][k]
        for text, design in saved["varying"].items():
            terms.append(
                {
                    "kind": "varying",
                    **own,
                    "text": text,
                    "design": {"design": design},
                    "fields": {"fields": fields},
                }
            )
        for column, levels in saved["groups"].items():
            terms.append({"kind": "group", **own, "columns": [column], "levels": levels})
    return terms
