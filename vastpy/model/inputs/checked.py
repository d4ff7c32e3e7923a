"""A model's inputs, read and checked: all that a fit needs, and all that a saved fit keeps of it."""

import hashlib
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, labels, refuse_rows
from vastpy.data.tables.reading import read_named
from vastpy.errors import InputError
from vastpy.laplace import memory_limit
from vastpy.model.inputs import mistakes
from vastpy.model.inputs.field_choice import choose_fields
from vastpy.model.inputs.grid_cells import Cells, check_cells, read_cells
from vastpy.model.inputs.meshing import build_mesh, range_fraction
from vastpy.model.inputs.observations import Observations, observe, usable_rows
from vastpy.model.inputs.places import Places
from vastpy.model.spec import Fields, Model, family_of
from vastpy.output import digest
from vastpy.spatial.mesh import Mesh
from vastpy.spatial.projection import choose_projection

_MOST_EMPTY_STEPS = 200


@dataclass(frozen=True)
class Inputs:
    places: Places
    times: np.ndarray
    responses: tuple[Observations, ...]
    fields: tuple[Fields, Fields]
    mesh: Mesh | None
    anisotropy: bool
    range_fraction: np.ndarray | None  # by triangle, in a barrier model
    cells: Cells | None
    fixed: dict[str, float]
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [response.name for response in self.responses]

    @property
    def data_digest(self) -> str:
        """Covers what was observed and when, so that meshes, projections and names may differ."""
        time = np.concatenate([response.time for response in self.responses])
        return digest(time, np.concatenate([response.y for response in self.responses]))

    @property
    def fingerprint(self) -> str:
        """Changes with anything that changes the likelihood."""
        parts: list[object] = [self.times, self.fields, self.anisotropy, self.range_fraction, self.fixed]
        parts += [self.mesh.vertices, self.mesh.triangles] if self.mesh else []
        for r in self.responses:
            parts += [r.name, r.family.name, r.family.link, r.y, r.effort, r.time, r.xy, *r.matrices]
            parts += [(terms.names, list(terms.varying), terms.groups) for terms in r.terms]
            for terms in r.terms:
                parts += [design.matrix(r.table) for design in terms.varying.values()]
                parts += [labels(r.table, column).tolist() for column in terms.groups]
        hashed = hashlib.sha256()
        for part in parts:
            hashed.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return hashed.hexdigest()


def read_inputs(model: Model, max_memory: float | None = None) -> Inputs:
    """Read and check everything. `max_memory`, in GB, refuses a hopeless number of knots before meshing."""
    places, responses, left_out, notes = _read_responses(model)
    times = time_steps(responses, places, model.forecast_to)
    notes += mistakes.in_times(places, responses) + mistakes.in_forecast(places, responses, times[-1])
    fields, fixed, changes = choose_fields(model, responses)
    notes += changes
    cells = read_cells(model.grid, places, responses) if model.grid else None
    if cells:
        mistakes.refuse_distant(cells.table, cells.xy, np.vstack([response.xy for response in responses]))
        notes += check_cells(cells, places, responses, times)
        left_out += cells.left_out
    varying = any(terms.varying for response in responses for terms in response.terms)
    spatial = varying or any(one.spatial or one.spatiotemporal for one in fields)
    if model.mesh and not spatial:
        notes += mistakes.flag(
            "The mesh is not used, because the model has no spatial field. Set spatial or spatiotemporal in "
            "[fields], or remove the mesh."
        )
    inputs = Inputs(
        places=places,
        times=times,
        responses=responses,
        fields=fields,
        mesh=None,
        anisotropy=False,
        range_fraction=None,
        cells=cells,
        fixed=fixed,
        left_out=tuple(left_out),
        notes=tuple(dict.fromkeys(notes)),
    )
    return _with_mesh(inputs, model, max_memory) if spatial else inputs


def _read_responses(model: Model) -> tuple[Places, tuple[Observations, ...], list[LeftOut], list[str]]:
    east, north = model.lon or model.x or "", model.lat or model.y or ""
    places = Places(model.time, east, north, bool(model.lon), model.crs)
    tables, left_out, notes = {}, [], []
    for name, response in model.responses.items():
        whole = read_named(response.data, f"the data frame of {name!r}")
        tables[name], dropped = usable_rows(whole, model, response, places)
        left_out += dropped
        notes += mistakes.in_coordinates(places, tables[name])
        if response.effort and family_of(response).support == "non-negative":
            notes += mistakes.copied_rows(whole, response.value)
    places = _with_projection(places, list(tables.values()))
    responses = tuple(observe(name, model, table, places) for name, table in tables.items())
    notes += mistakes.in_places(responses)
    notes += [note for response in responses for note in mistakes.in_values(response)]
    return places, responses, left_out, notes


def _with_projection(places: Places, tables: list[pd.DataFrame]) -> Places:
    if not places.in_degrees:
        _ = places.projection  # refuses a crs that cannot be read
        return places
    lon, lat = np.vstack([places.coordinates(table) for table in tables]).T
    return replace(places, crs=choose_projection(lon, lat, crs=places.crs).crs)


def time_steps(responses: tuple[Observations, ...], places: Places, forecast_to: int | None) -> np.ndarray:
    sampled = np.unique(np.concatenate([response.time for response in responses]))
    if sampled[-1] - sampled[0] + 1 - len(sampled) > _MOST_EMPTY_STEPS:
        gap = np.diff(sampled).argmax()
        strays = sampled[: gap + 1] if gap + 1 < len(sampled) / 2 else sampled[gap + 1 :]
        for response in responses:
            refuse_rows(
                response.table,
                places.time,
                np.isin(response.time, strays),
                f"times far from the others, across a gap from {sampled[gap]} to {sampled[gap + 1]}",
                "Time counts whole steps, such as years. Correct these, or number the steps from 1",
            )
    last = sampled[-1] if forecast_to is None else forecast_to
    if not sampled[-1] <= last <= sampled[-1] + _MOST_EMPTY_STEPS:
        raise InputError(
            f"forecast_to = {last} must lie from the last sample, {sampled[-1]}, to {_MOST_EMPTY_STEPS} "
            "steps after it. Give the last year to predict."
        )
    return np.arange(sampled[0], last + 1)


def _with_mesh(inputs: Inputs, model: Model, max_memory: float | None) -> Inputs:
    settings, places, cells = model.mesh, inputs.places, inputs.cells
    if settings is None:
        raise InputError("Spatial fields need a mesh. Add one, for example with knots = 50.")
    if settings.knots is None and places.in_degrees and not model.crs:
        raise InputError(
            "An imported mesh is in the km of one projection, so lon and lat need that projection as crs. "
            "Give the crs, or use x and y in the mesh's own coordinates."
        )
    samples = np.vstack([response.xy for response in inputs.responses])
    if settings.knots is not None and 0 < settings.knots <= len(samples):
        _refuse_too_many_knots(inputs, int(settings.knots), max_memory)
    mesh = build_mesh(settings, samples, cells.xy if cells else None)
    for response in inputs.responses:
        places.locate(mesh, response.table, response.xy)  # refuses rows outside it
    if cells:
        places.locate(mesh, cells.table, cells.xy)
    fraction = range_fraction(settings, mesh, places.projection)
    return replace(inputs, mesh=mesh, anisotropy=settings.anisotropy, range_fraction=fraction)


def _refuse_too_many_knots(inputs: Inputs, knots: int, max_memory: float | None) -> None:
    """Every knot becomes a vertex, so their number gives a floor on the memory before any meshing."""
    # These two import this module.
    from vastpy.model.build import memory
    from vastpy.model.build.latents import Latents

    smallest_mesh: Any = SimpleNamespace(vertices=range(knots), triangles=range(knots))
    least = replace(inputs, mesh=smallest_mesh)
    latents = Latents(least)
    needed = memory.model_bytes(least, latents) + memory.least_solver_bytes(latents)
    limit = memory_limit.default_limit() if max_memory is None else max_memory
    memory.refuse_beyond(limit, needed, least, at_least=True)
