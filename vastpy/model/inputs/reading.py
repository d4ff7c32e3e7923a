"""Reading and checking all that a model names, before any time is spent on fitting."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vastpy.data.columns import refuse_rows
from vastpy.errors import InputError
from vastpy.laplace import memory_limit
from vastpy.model.build import memory
from vastpy.model.build.latents import Latents
from vastpy.model.inputs import mistakes
from vastpy.model.inputs.checked import Inputs, with_term_designs
from vastpy.model.inputs.default_grid import default_cells
from vastpy.model.inputs.field_choice import choose_fields
from vastpy.model.inputs.grid_cells import check_cells, read_cells
from vastpy.model.inputs.meshing import build_mesh, range_fraction
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import Places
from vastpy.model.inputs.responses import read_responses
from vastpy.model.inputs.season_gaps import unsampled_seasons
from vastpy.model.parameters.priors import read_prior
from vastpy.model.parameters.restrictions import read_ties
from vastpy.model.spec import Model
from vastpy.model.terms.identification import settle_paths
from vastpy.model.terms.kinds import find_terms
from vastpy.model.terms.term import RandomTerm

_MOST_EMPTY_STEPS = 200


def read_inputs(model: Model, max_memory: float | None = None, also: Sequence[str] = ()) -> Inputs:
    """Read and check everything. `max_memory`, in GB, refuses a hopeless number of knots before meshing.

    `also` names columns of the responses to keep beside those that the model reads.
    """
    ties, priors = read_ties(model.tied), {name: read_prior(name, one) for name, one in model.priors.items()}
    read = read_responses(model, also)
    places, left_out, notes = read.places, read.left_out, read.notes
    times = time_steps(read.blocks, places, model.forecast_to)
    fields, fixed, changes = choose_fields(model, read.blocks)
    terms = find_terms(read.requests, fields)
    fixed, ties = settle_paths(terms, read.blocks, fixed, ties, priors)
    blocks = with_term_designs(read.blocks, terms)
    notes += [note for term in terms for note in term.likely_mistakes(blocks, terms)]
    notes += [] if model.seasons else unsampled_seasons(places.calendar, terms, fields)
    notes += mistakes.in_times(places, blocks) + mistakes.in_forecast(places, blocks, times[-1]) + changes
    cells = read_cells(model.grid, places, blocks) if model.grid else None
    if cells:
        if not places.graph:
            mistakes.refuse_distant(cells.table, cells.xy, np.vstack([block.xy for block in blocks]))
        notes += check_cells(cells, places, blocks, times)
    elif places.graph:
        cells, remarks = default_cells(places, blocks, times)
        notes += remarks
    left_out += cells.left_out if cells else []
    spatial = any(term.on_domain for term in terms)
    if model.mesh and not spatial:
        notes += mistakes.flag(
            "unused_mesh",
            "The mesh is not used, because the model has no spatial field.",
            "Set spatial or spatiotemporal in [fields], or remove the mesh.",
        )
    inputs = Inputs(
        places=places,
        times=times,
        blocks=blocks,
        terms=terms,
        fields=fields,
        mesh=None,
        anisotropy=False,
        range_fraction=None,
        cells=cells,
        fixed=fixed,
        ties=ties,
        priors=priors,
        reml=model.reml,
        starts=int(model.starts),
        left_out=tuple(left_out),
        notes=tuple(dict.fromkeys(notes)),
    )
    return _with_mesh(inputs, model, max_memory) if spatial and not places.graph else inputs


def time_steps(responses: tuple[Observations, ...], places: Places, forecast_to: object) -> np.ndarray:
    sampled = np.unique(np.concatenate([response.time for response in responses]))
    if sampled[-1] - sampled[0] + 1 - len(sampled) > _MOST_EMPTY_STEPS:
        gap = np.diff(sampled).argmax()
        strays = sampled[: gap + 1] if gap + 1 < len(sampled) / 2 else sampled[gap + 1 :]
        for response in responses:
            refuse_rows(
                response.table,
                places.time,
                np.isin(response.time, strays),
                f"times far from the others, across a gap from "
                f"{places.period(sampled[gap])} to {places.period(sampled[gap + 1])}",
                "Correct these, or use a longer time_step"
                if places.has_periods
                else "Time counts whole steps, such as years. Correct these, number the steps from 1, "
                "or set time_step if they are dates",
            )
    last, reach = forecast_to, range(sampled[-1], sampled[-1] + _MOST_EMPTY_STEPS + 1)
    if forecast_to is None:
        last = sampled[-1]
    elif places.calendar and not isinstance(forecast_to, numbers.Integral):
        last = places.calendar.step_of(forecast_to, reach)
    if not isinstance(last, numbers.Integral) or int(last) not in reach:
        what = f"period, such as {places.period(reach[1])!r}," if places.has_periods else "year"
        raise InputError(
            f"forecast_to = {forecast_to} must lie from the last sample, {places.period(sampled[-1])}, to "
            f"{_MOST_EMPTY_STEPS} steps after it. Give the last {what} to predict."
        )
    return np.arange(sampled[0], int(last) + 1)


def _with_mesh(inputs: Inputs, model: Model, max_memory: float | None) -> Inputs:
    settings, places, cells = model.mesh, inputs.places, inputs.cells
    if settings is None:
        raise InputError("Spatial fields need a mesh. Add one, for example with knots = 50.")
    if settings.knots is None and places.in_degrees and not model.crs:
        raise InputError(
            "An imported mesh is in the km of one projection, so lon and lat need that projection as crs. "
            "Give the crs, or use x and y in the mesh's own coordinates."
        )
    samples = np.vstack([response.xy for response in inputs.blocks])
    if settings.knots is not None and 0 < settings.knots <= len(samples):
        _refuse_too_many_knots(inputs, int(settings.knots), max_memory)
    mesh = build_mesh(settings, samples, cells.xy if cells else None)
    for response in inputs.blocks:
        places.locate(mesh, response.table, response.xy)  # refuses rows outside it
    if cells:
        places.locate(mesh, cells.table, cells.xy)
    fraction = range_fraction(settings, mesh, places.projection)
    if settings.knots is None:
        settings = replace(settings, vertices=mesh.vertices, triangles=mesh.triangles)
    # Shares of land by triangle do not carry over to other meshes.
    kept = None if isinstance(settings.barrier, np.ndarray) else settings
    return replace(
        inputs, mesh=mesh, anisotropy=settings.anisotropy, range_fraction=fraction, mesh_settings=kept
    )


@dataclass(frozen=True)
class _Unmeshed:
    """As much of a domain as laying out its effects needs."""

    size: int


def _refuse_too_many_knots(inputs: Inputs, knots: int, max_memory: float | None) -> None:
    """Every knot becomes a vertex, so their number gives a floor on the memory before any meshing."""
    smallest: Any = _Unmeshed(knots)
    terms = [term for term in inputs.terms if isinstance(term, RandomTerm)]
    latents = Latents(replace(inputs.setting, domain=smallest), terms)
    needed = memory.model_bytes(inputs, latents) + memory.least_solver_bytes(latents)
    limit = memory_limit.default_limit() if max_memory is None else max_memory
    memory.refuse_beyond(limit, needed, inputs, at_least=True, knots=knots)
