"""A model's mesh, imported or made from knots, and its barrier."""

import numpy as np
import pandas as pd

from vastpy.errors import InputError
from vastpy.model import spec
from vastpy.notes import warn
from vastpy.spatial.mesh import Mesh, read_mesh
from vastpy.spatial.projection import Projection

_RANGE_ON_LAND = 0.1
_LAND_RESOLVED = 1 / 3


def build_mesh(settings: spec.Mesh, samples: np.ndarray, cells: np.ndarray | None) -> Mesh:
    if settings.knots is None:
        vertices, triangles = (
            pd.DataFrame(part) if isinstance(part, np.ndarray) else part
            for part in (settings.vertices, settings.triangles)
        )
        assert vertices is not None and triangles is not None
        return read_mesh(vertices, triangles)

    from vastpy.spatial.triangulate import make_mesh

    return make_mesh(
        samples,
        knots=int(settings.knots),
        cover=cells,
        margin=settings.margin,
        max_edge=settings.max_edge,
        seed=int(settings.seed),
    )


def spacing_and_extent(mesh: Mesh) -> tuple[float, float]:
    """The usual distance between vertices, and the distance across the mesh, in km."""
    return float(np.sqrt(2 * np.median(mesh.areas))), float(np.hypot(*np.ptp(mesh.vertices, axis=0)))


def range_limits(mesh: Mesh) -> tuple[float, float]:
    """Beyond these, a range only trades off against the standard deviations."""
    spacing, extent = spacing_and_extent(mesh)
    return spacing / 10, 10 * extent


def range_fraction(settings: spec.Mesh, mesh: Mesh, projection: Projection | None) -> np.ndarray | None:
    """In a barrier model, each triangle's range as a share of that in open water."""
    if settings.barrier is False:
        return None
    if isinstance(settings.barrier, np.ndarray):
        land = settings.barrier
        if land.shape != (len(mesh.triangles),) or not ((land >= 0) & (land <= 1)).all():
            raise InputError(
                f"An array as barrier needs a share of land from 0 to 1 for each of the "
                f"{len(mesh.triangles):,} triangles. For another mesh, give the coast itself."
            )
        return _RANGE_ON_LAND**land

    from vastpy.spatial.land import land_fraction, read_polygons

    if settings.barrier is True and projection is None:
        raise InputError("barrier = true needs to know where the mesh is. Use lon and lat, or give the crs.")
    land = land_fraction(
        mesh, projection, None if settings.barrier is True else read_polygons(settings.barrier)
    )
    if not land.any():
        warn(
            "barrier_outside_mesh",
            "The barrier covers no part of the mesh, so it changes nothing.",
            "Check its coordinates.",
        )
    elif (land * mesh.areas)[land > 0.5].sum() < _LAND_RESOLVED * (land * mesh.areas).sum():
        warn(
            "barrier_unresolved",
            "Most of the land lies in triangles that are mostly water, so the barrier blocks little.",
            "Lower max_edge; it refines the mesh near samples and grid cells.",
        )
    return _RANGE_ON_LAND**land


def land_share(fraction: np.ndarray) -> np.ndarray:
    """The inverse of `range_fraction`."""
    return np.clip(np.log(fraction) / np.log(_RANGE_ON_LAND), 0, 1)
