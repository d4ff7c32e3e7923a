"""One projection, grid and mesh for every species and model of a study."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, source_name
from vastpy.data.survey.joined import Survey
from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError
from vastpy.model.inputs.other_meshes import USUAL_SEEDS, Variant, variants
from vastpy.model.model_file import ModelFile
from vastpy.model.spec import Mesh
from vastpy.notes import Note, warn
from vastpy.output import PathLike
from vastpy.spatial.grids import grid_from_tows, read_grid
from vastpy.spatial.mesh import Mesh as Triangles
from vastpy.spatial.projection import choose_projection
from vastpy.spatial.triangulate import make_mesh

_DEFAULT_KNOTS = 50
# A cell is beyond the survey when no tow is within this share of the survey's length.
_REACH = 0.1


@dataclass(frozen=True, eq=False)
class Region:
    crs: str
    grid: pd.DataFrame
    mesh: Mesh
    left_out: list[LeftOut]
    notes: list[Note]
    other_meshes: Callable[[Triangles], list[Variant]]  # for the checks, made as this one was


def study_region(
    survey: Survey, grid: TableSource | None, knots: int | None, mesh: Mesh | PathLike | None, crs: str | None
) -> Region:
    """The knots are spread evenly over the grid, as in Grüss et al., whatever the species."""
    from scipy.spatial import KDTree

    spec, recipe_crs = _mesh_settings(knots, mesh)
    lon, lat = survey.hauls["lon"].to_numpy(), survey.hauls["lat"].to_numpy()
    projection = choose_projection(lon, lat, crs=crs or recipe_crs)
    if grid is None:
        cells = grid_from_tows(lon, lat)
    else:
        cells = read_grid(grid, projection=projection if crs or recipe_crs else None)
    notes = [cells.attrs["note"]] if "note" in cells.attrs else []

    places = cells.drop_duplicates(["lon", "lat"])
    tows, xy = projection.forward(lon, lat), projection.forward(places["lon"], places["lat"])
    area, reach = places["area_km2"].to_numpy(float), _REACH * np.ptp(tows, axis=0).max()
    near = (KDTree(tows).query(xy)[0] <= reach) & (area > 0)
    if not near.any():
        raise InputError(
            f"No cell of {source_name(cells)} lies near the tows. Check that the grid is for this region, "
            "and that its longitudes and latitudes are not swapped."
        )
    if (beyond := area[~near].sum() / area.sum()) > 0.01:
        problem = (
            f"{beyond:.0%} of the area of {source_name(cells)} is over {reach:,.0f} km from any tow, so its "
            "share of the indices is extrapolated."
        )
        notes.append(
            warn("grid_beyond_tows", problem, "Trim the grid to the surveyed area.", source_name(cells))
        )
    if spec.knots is None and not (crs or recipe_crs):
        raise InputError("An imported mesh needs the projection of its vertices. Give it with --crs.")

    def make(settings: Mesh) -> Triangles:
        knots = int(settings.knots or 0)
        # A grid of a few large cells cannot place the knots.
        points, weights = (xy[near], area[near]) if near.sum() >= 4 * knots else (tows, None)
        return make_mesh(
            points,
            knots=knots,
            weights=weights,
            cover=np.vstack([tows, xy]),
            margin=settings.margin,
            max_edge=settings.max_edge,
            seed=settings.seed,
        )

    others = partial(variants, settings=spec, make=make, seeds=USUAL_SEEDS)
    if spec.knots is not None:
        made = make(spec)
        spec = Mesh(
            vertices=made.vertices, triangles=made.triangles, anisotropy=spec.anisotropy, barrier=spec.barrier
        )
    return Region(projection.crs, cells, spec, list(cells.attrs.get("left_out", [])), notes, others)


def _mesh_settings(knots: int | None, mesh: Mesh | PathLike | None) -> tuple[Mesh, str | None]:
    if isinstance(mesh, Mesh):
        return (mesh if knots is None else dataclasses.replace(mesh, knots=knots)), None
    if mesh is None:
        return Mesh(knots=_DEFAULT_KNOTS if knots is None else knots), None
    file = ModelFile(mesh)
    keys: dict[str, Any] = file._with_paths(file.section("mesh", [f.name for f in dataclasses.fields(Mesh)]))
    if knots is not None or not keys.keys() & {"knots", "vertices"}:
        keys["knots"] = _DEFAULT_KNOTS if knots is None else knots
    return file.build(Mesh, keys, "mesh"), file.section("data", ["crs"]).get("crs")
