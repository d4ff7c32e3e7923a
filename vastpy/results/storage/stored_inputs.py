"""A fit's inputs in a saved fit. Keys are spelled out, so that new fields cannot change the format."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.errors import InputError
from vastpy.families.built_in import find_built_in, find_family
from vastpy.families.family import Family
from vastpy.families.frozen import frozen
from vastpy.formulas.design import Design
from vastpy.model import spec
from vastpy.model.inputs.calendar import Calendar
from vastpy.model.inputs.checked import Inputs, with_term_designs
from vastpy.model.inputs.grid_cells import Cells
from vastpy.model.inputs.limits import Limits
from vastpy.model.inputs.observations import Observations, Predictor
from vastpy.model.inputs.places import Places
from vastpy.model.parameters.priors import Prior
from vastpy.model.spec import Fields
from vastpy.notes import for_json
from vastpy.results.storage.archive import Archive
from vastpy.results.storage.migration import stored_notes
from vastpy.results.storage.stored_graph import put_graph, stored_graph
from vastpy.results.storage.stored_terms import put_term, stored_term
from vastpy.spatial.mesh import Mesh

_PLACES = ("time", "east", "north", "in_degrees", "crs", "crs_given")
_CALENDAR = ("column", "unit", "season", "seasons", "before")
_FIELDS = (
    *("spatial", "spatiotemporal", "dynamics", "intercept", "share_range", "stationary"),
    *("range_by_response", "rho_by_response", "correlated_groups", "eof"),
)
_PRIOR = ("kind", "first", "second")
_RESPONSE = ("name", "value", "effort_column", "weights_column", "upper_column", "weighted_by", "samples")
_RESPONSE_ARRAYS = ("position", "time", "xy")
_LIMITS = ("never", "always", "dropped", "unknown")
_MESH = ("vertices", "triangles")
_MESH_SETTINGS = ("knots", "margin", "max_edge", "seed")
_LEFT_OUT = ("source", "reason", "count", "rows", "share", "share_of", "worst_share", "worst_time")


def _values(owner: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: getattr(owner, key) for key in keys}


def _put_arrays(archive: Archive, owner: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: archive.put_array(getattr(owner, key)) for key in keys}


def _arrays(archive: Archive, saved: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: archive.array(saved[key]) for key in keys}


def put_inputs(archive: Archive, inputs: Inputs, limits: list[Limits]) -> dict[str, Any]:
    return {
        "places": _values(inputs.places, _PLACES),
        "calendar": _values(inputs.places.calendar, _CALENDAR) if inputs.places.calendar else None,
        "graph": put_graph(archive, inputs.places.graph) if inputs.places.graph else None,
        "times": inputs.times,
        "responses": [_put_response(archive, *pair) for pair in zip(inputs.blocks, limits, strict=True)],
        "terms": [put_term(archive, term) for term in inputs.terms],
        "fields": [_values(fields, _FIELDS) for fields in inputs.fields],
        "mesh": _put_arrays(archive, inputs.mesh, _MESH) if inputs.mesh else None,
        "mesh_settings": _put_mesh_settings(inputs.mesh_settings),
        "anisotropy": inputs.anisotropy,
        "range_fraction": archive.put_array(inputs.range_fraction),
        "cells": _put_cells(archive, inputs.cells) if inputs.cells else None,
        "fixed": inputs.fixed,
        "ties": inputs.ties,
        "priors": {name: _values(prior, _PRIOR) for name, prior in inputs.priors.items()},
        "reml": inputs.reml,
        "left_out": [_values(rows, _LEFT_OUT) for rows in inputs.left_out],
        **for_json(inputs.notes),
    }


def stored_inputs(archive: Archive, saved: dict[str, Any], families: list[Family]) -> Inputs:
    first, second = (Fields(**fields) for fields in saved["fields"])
    terms = tuple(stored_term(archive, term) for term in saved["terms"])
    graph = stored_graph(archive, saved["graph"]) if saved.get("graph") else None
    inputs = Inputs(
        places=Places(**saved["places"], calendar=_calendar(saved["calendar"]), graph=graph),
        times=np.array(saved["times"], dtype=int),
        blocks=with_term_designs([_response(archive, one, families) for one in saved["responses"]], terms),
        terms=terms,
        fields=(first, second),
        mesh=Mesh(**_arrays(archive, saved["mesh"], _MESH)) if saved["mesh"] else None,
        anisotropy=bool(saved["anisotropy"]),
        range_fraction=archive.array(saved["range_fraction"]),
        cells=_cells(archive, saved["cells"]) if saved["cells"] else None,
        fixed={name: float(value) for name, value in saved["fixed"].items()},
        ties=tuple(map(tuple, saved["ties"])),
        priors={name: Prior(**prior) for name, prior in saved["priors"].items()},
        reml=saved["reml"] is True,
        left_out=tuple(LeftOut(**(rows | {"rows": tuple(rows["rows"])})) for rows in saved["left_out"]),
        notes=stored_notes(saved),
    )
    if (np.diff(inputs.times) != 1).any() or not all(
        np.isin(r.time, inputs.times).all() for r in inputs.blocks
    ):
        raise ValueError("its time steps do not match its rows")
    return replace(inputs, mesh_settings=_mesh_settings(saved.get("mesh_settings"), inputs))


def _put_mesh_settings(settings: spec.Mesh | None) -> dict[str, Any] | None:
    if settings is None:
        return None
    assert not isinstance(settings.barrier, np.ndarray)
    barrier = settings.barrier if isinstance(settings.barrier, bool) else os.fspath(settings.barrier)
    return _values(settings, _MESH_SETTINGS) | {"barrier": barrier}


def _mesh_settings(saved: dict[str, Any] | None, inputs: Inputs) -> spec.Mesh | None:
    if not saved:
        return None
    imported = _values(inputs.mesh, _MESH) if saved["knots"] is None else {}
    return spec.Mesh(**saved, **imported, anisotropy=inputs.anisotropy)


def _calendar(saved: dict[str, Any] | None) -> Calendar | None:
    return replace(Calendar(**saved), seasons=tuple(saved["seasons"])) if saved else None


def _put_response(archive: Archive, response: Observations, limits: Limits) -> dict[str, Any]:
    family = response.family
    return {
        **_values(response, _RESPONSE),
        **_put_arrays(archive, response, _RESPONSE_ARRAYS),
        "family": {"name": family.name, "link": family.link, "built_in": family.traits.built_in},
        "table": archive.put_table(response.table),
        "limits": _put_arrays(archive, limits, _LIMITS),
        "dispersion": _put_design(response.dispersion),
        "predictors": [
            {"formula": one.formula.to_dict(), "catchability": _put_design(one.catchability)}
            for one in response.predictors
        ],
    }


def _put_design(design: Design | None) -> dict[str, Any] | None:
    return design.to_dict() if design else None


def _design(saved: dict[str, Any] | None) -> Design | None:
    return Design.from_dict(saved) if saved else None


def _response(archive: Archive, saved: dict[str, Any], families: list[Family]) -> Observations:
    predictors = [
        Predictor(Design.from_dict(one["formula"]), _design(one["catchability"]))
        for one in saved["predictors"]
    ]
    limits = Limits(**_arrays(archive, saved["limits"], _LIMITS))
    response = Observations(
        **{key: saved[key] for key in _RESPONSE},
        **_arrays(archive, saved, _RESPONSE_ARRAYS),
        family=_family(saved["family"], families),
        predictors=tuple(predictors),
        dispersion=_design(saved["dispersion"]),
        table=archive.table(saved["table"]),
        saved_limits=limits,
    )
    rows = {len(getattr(response, key)) for key in (*_RESPONSE_ARRAYS, "y", "effort")}
    coefficients = {sum(len(one.names) for one in predictors), len(limits.dropped), len(limits.unknown)}
    if len(rows) > 1 or len(coefficients) > 1 or len(predictors) != response.family.predictors:
        raise ValueError(f"the parts of {response.name!r} do not match")
    return response


def _family(saved: dict[str, Any], families: list[Family]) -> Family:
    if saved["built_in"]:
        return find_built_in(saved["name"], saved["link"])
    family = find_family(saved["name"], None, families)
    if family.traits.built_in:
        raise InputError(f"It uses a family of your own called {saved['name']!r}. Pass it as families=[...].")
    return frozen(find_family(saved["name"], saved["link"], families))


def _put_cells(archive: Archive, cells: Cells) -> dict[str, Any]:
    by_time, rows = {}, None
    if cells.by_time:
        # Places, areas and strata repeat every year, so only the columns that change are stored again.
        stacked = pd.concat(cells.by_time.values())
        rows = stacked[[]]  # their labels, for messages
        for name in stacked.columns:
            if cells.changes(name):
                by_time[name] = archive.put_column(stacked[name])
    return {
        "xy": archive.put_array(cells.xy),
        "area": archive.put_array(cells.listed_area),
        "table": archive.put_table(cells.table),
        "stratum": archive.put_column(cells.stratum),
        "times": list(cells.by_time),
        "by_time": by_time,
        "rows": archive.put_table(rows),
        "measured": archive.put_table(cells.measured),
        "size_column": cells.size_column,
    }


def _cells(archive: Archive, saved: dict[str, Any]) -> Cells:
    table = archive.table(saved["table"])
    changing = {name: archive.column(column) for name, column in saved["by_time"].items()}
    by_time, labelled = {}, archive.table(saved.get("rows"))
    for step, time in enumerate(saved["times"]):
        rows = slice(step * len(table), (step + 1) * len(table))
        by_time[int(time)] = table.assign(**{name: values[rows] for name, values in changing.items()})
        if labelled is not None:
            by_time[int(time)].index = labelled.index[rows]
    cells = Cells(
        table=table,
        xy=archive.array(saved["xy"]),
        listed_area=archive.array(saved["area"]),
        stratum=archive.column(saved["stratum"]),
        by_time=by_time,
        measured=archive.table(saved["measured"]),
        size_column=saved.get("size_column"),
    )
    if cells.xy.shape != (len(table), 2) or cells.listed_area.shape != (len(table),):
        raise ValueError("the parts of its grid do not match")
    return cells
