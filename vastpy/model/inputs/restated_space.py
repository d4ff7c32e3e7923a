"""The mesh, grid, areas or network of checked inputs, as a user would give them."""

import contextlib
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, labels
from vastpy.errors import InputError, VastpyWarning
from vastpy.model.domains.graph import Graph
from vastpy.model.domains.network import NetworkGraph
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import NO_STRATUM
from vastpy.model.inputs.meshing import build_mesh, land_share, range_fraction
from vastpy.model.spec import Areas, Grid, Mesh, Network


def restated_space(inputs: Inputs) -> dict[str, Any]:
    """The arguments of `Model` that say where things are."""
    places, grid = inputs.places, restated_grid(inputs)
    if places.graph:
        return _on_graph(places.graph, grid, places.crs)
    if not places.columns:
        return {}
    columns = zip(("lon", "lat") if places.in_degrees else ("x", "y"), places.columns, strict=True)
    return dict(columns) | {
        "crs": places.crs,
        "grid": grid,
        "mesh": _from_knots(inputs) or exact_mesh(inputs),
    }


def exact_mesh(inputs: Inputs) -> Mesh | None:
    """By its vertices and triangles."""
    if inputs.mesh is None:
        return None
    return Mesh(
        vertices=np.array(inputs.mesh.vertices),
        triangles=np.array(inputs.mesh.triangles),
        anisotropy=inputs.anisotropy,
        barrier=_barrier(inputs),
    )


def _barrier(inputs: Inputs) -> Any:
    """The coast, if it is still at hand as it was; otherwise what it made of each triangle."""
    if inputs.range_fraction is None:
        return False
    if inputs.mesh and (settings := inputs.mesh_settings):
        with (
            contextlib.suppress(InputError),
            warnings.catch_warnings(action="ignore", category=VastpyWarning),
        ):
            now = range_fraction(settings, inputs.mesh, inputs.places.projection)
            if now is not None and np.allclose(now, inputs.range_fraction, rtol=1e-12):
                return settings.barrier
    return land_share(inputs.range_fraction)


def _from_knots(inputs: Inputs) -> Mesh | None:
    """As it was asked for, unless another grid or another release would now make a different mesh of that."""
    settings, cells = inputs.mesh_settings, inputs.cells
    if settings is None or settings.knots is None:
        return None
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=VastpyWarning):
        samples = np.vstack([block.xy for block in inputs.blocks])
        if build_mesh(settings, samples, cells.xy if cells else None) == inputs.mesh:
            return replace(settings, barrier=_barrier(inputs))
    return None


def restated_grid(inputs: Inputs) -> Grid | None:
    if (cells := inputs.cells) is None:
        return None
    area = cells.size_column or _holding(cells.table, cells.listed_area, "area_km2")
    stratum = None if cells.stratum is None else _holding(cells.table, cells.stratum, "stratum")
    ours = {area: cells.listed_area, stratum: cells.stratum}
    added = {name: values for name, values in ours.items() if name and name not in cells.table}
    table = pd.concat([one.assign(**added) for one in cells.by_time.values() or [cells.table]])
    if not table.index.is_unique:
        table = table.reset_index(drop=True)
    table.attrs = {"source": "the fit's grid"}
    measured = None if cells.measured is None else cells.measured.copy()
    return Grid(data=table, area=area, stratum=stratum, covariates=measured, carry=cells.carried_columns())


def _holding(table: pd.DataFrame, values: np.ndarray, usual: str) -> str:
    """The column that these areas or strata came from, or a free name for them."""
    for name in sorted(table.columns, key=lambda name: name != usual):
        own = table[name].to_numpy()
        if values.dtype.kind != "f":
            own = np.where(pd.isna(own), NO_STRATUM, labels(table, name))
        if np.array_equal(own, values):
            return str(name)
    return _free(usual, table)


def _free(name: str, *tables: pd.DataFrame) -> str:
    return _free(f"{name}_", *tables) if any(has_column(table, name) for table in tables) else name


def _on_graph(graph: Graph, grid: Grid | None, crs: str | None) -> dict[str, Any]:
    """Polygons come back as pairs of neighbours, and their centres."""
    cells: Any = grid.data if grid else graph.table
    names = graph.table[find_column(graph.table, graph.column)].reset_index(drop=True)
    x, y, below, apart = (_free(name, graph.table, cells) for name in ("x", "y", "downstream", "distance"))
    centres = {x: graph.points[:, 0], y: graph.points[:, 1]} if graph.positioned else {}
    first, second = graph.links.T
    if isinstance(graph, NetworkGraph):
        links = pd.DataFrame({below: names[second].array, apart: graph.distances}, index=first)
        table = graph.table.assign(**centres, **{k: v.array for k, v in links.reindex(names.index).items()})
        columns = {"length": graph.size_column, "stratum": graph.stratum_column}
        network = Network(column=graph.column, data=table, downstream=below, distance=apart, **columns)
        return {"network": network, "grid": grid} | ({"x": x, "y": y, "crs": crs} if centres else {})
    islands = np.setdiff1d(names.index, graph.links)
    ends = {"from": np.r_[first, islands], "to": np.r_[second, np.full(len(islands), -1)]}
    pairs = pd.DataFrame({side: names.reindex(rows).array for side, rows in ends.items()})
    space: dict[str, Any] = {"areas": Areas(column=graph.column, neighbours=pairs), "grid": grid}
    if grid and centres and len(set(places := graph.find(cells))) == graph.size:
        placed = cells.assign(**{name: values[places] for name, values in centres.items()})
        space |= {"grid": replace(grid, data=placed), "x": x, "y": y, "crs": crs}
    return space
