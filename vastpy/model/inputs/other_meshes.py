"""The meshes on which a fit is checked: a finer one, and others as fine with their vertices elsewhere."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vastpy.errors import InputError
from vastpy.model import spec
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.meshing import build_mesh, range_fraction
from vastpy.spatial.mesh import Mesh
from vastpy.spatial.remesh import refined, shifted

FINER, OTHER = "finer_mesh", "other_mesh"
USUAL_SEEDS = 2
_TIMES_THE_KNOTS = 3
_TRIES_PER_SEED = 6


class Variant(NamedTuple):
    check: str
    seed: int
    mesh: Mesh

    @property
    def name(self) -> str:
        return self.check + f"_{self.seed}" * (self.check == OTHER)


def variants(
    mesh: Mesh, settings: spec.Mesh | None, make: Callable[[spec.Mesh], Mesh], seeds: int
) -> list[Variant]:
    """Made from knots as `mesh` was, where that can be done, and otherwise from its own triangles."""
    first = int(settings.seed) if settings else 0

    def from_knots(times: int, seed: int) -> Mesh | None:
        if settings and settings.knots:
            edge = settings.max_edge and settings.max_edge / times**0.5
            with contextlib.suppress(InputError):  # more knots than places
                made = make(replace(settings, knots=times * settings.knots, seed=seed, max_edge=edge))
                return None if made == mesh else made
        return None

    # With as many vertices, a difference in AIC comes from their places alone, and compiled code is shared.
    def unlike(one: Variant) -> int:
        return abs(len(one.mesh.vertices) - len(mesh.vertices))

    others: list[Variant] = []
    for seed in range(first + 1, first + 1 + _TRIES_PER_SEED * seeds):
        if (other := from_knots(1, seed) or shifted(mesh, seed)) not in [mesh, *(one.mesh for one in others)]:
            others.append(Variant(OTHER, seed, other))
        if sum(not unlike(one) for one in others) == seeds:
            break
    finer = Variant(FINER, first, from_knots(_TIMES_THE_KNOTS, first) or refined(mesh))
    return [finer, *sorted(sorted(others, key=unlike)[:seeds], key=lambda one: one.seed)]


def variants_of(inputs: Inputs, seeds: int) -> list[Variant]:
    refuse_unchecked(inputs)
    assert inputs.mesh is not None
    samples, cells = (
        np.vstack([block.xy for block in inputs.blocks]),
        inputs.cells.xy if inputs.cells else None,
    )
    return variants(inputs.mesh, inputs.mesh_settings, lambda one: build_mesh(one, samples, cells), seeds)


def refuse_unchecked(inputs: Inputs) -> None:
    if inputs.mesh is None:
        raise InputError("The model has no field on a mesh, so there is no mesh to check.")
    if inputs.range_fraction is not None and inputs.mesh_settings is None:
        raise InputError(
            "This fit was saved without its barrier's coast, or made without it. Fit it again with "
            "the coast as barrier, and check that fit."
        )


def on_mesh(inputs: Inputs, mesh: Mesh) -> Inputs:
    """The same model and rows on another mesh."""
    settings = inputs.mesh_settings and replace(
        inputs.mesh_settings,
        knots=None,
        margin=None,
        max_edge=None,
        vertices=mesh.vertices,
        triangles=mesh.triangles,
    )
    fraction = range_fraction(settings, mesh, inputs.places.projection) if settings else None
    return replace(inputs, mesh=mesh, range_fraction=fraction, mesh_settings=settings)
