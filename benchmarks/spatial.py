"""Mesh sizes, footprint areas, interpolation error and timings on the Alaska surveys (data: NOAA AFSC).

Usage: python benchmarks/spatial.py [FOLDER], where FOLDER (default $VASTPY_SHARED) holds data/.
"""

import os
import sys
import time
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.tables.reading import read_table
from vastpy.errors import VastpyWarning
from vastpy.plots.maps import MapFrame, field_maps
from vastpy.plots.style import png_bytes
from vastpy.spatial.covariates import carry_to_grid
from vastpy.spatial.grids import grid_from_tows, read_grid
from vastpy.spatial.land import land_fraction, land_in
from vastpy.spatial.projection import Projection, choose_projection
from vastpy.spatial.triangulate import make_mesh

RECIPES = Path(__file__).resolve().parents[1] / "mesh"


def timed(label: str, work: Callable[[], Any]) -> Any:
    start = time.process_time()
    result = work()
    print(f"  {label}: {time.process_time() - start:.3f} s of CPU")
    return result


def describe(name: str, tows: pd.DataFrame, grid: pd.DataFrame | None) -> None:
    projection = choose_projection(tows.lon, tows.lat)
    xy = projection.forward(tows.lon, tows.lat)
    footprint = grid_from_tows(tows.lon, tows.lat)
    print(f"{name}: distortion {projection.distortion(tows.lon, tows.lat):.2%}")
    print(f"  footprint {footprint.area_km2.sum():,.0f} km², reach {footprint.attrs['reach_km']:.1f} km")
    if grid is None:
        grid = footprint
    else:
        print(f"  survey strata {grid.area_km2[grid.stratum != '0'].sum():,.0f} km²")
    cells = projection.forward(grid.lon, grid.lat)
    sizes = {knots: len(make_mesh(xy, knots=knots, cover=cells).vertices) for knots in (50, 100, 250, 1000)}
    print(f"  vertices by knots: {sizes}")
    for path in sorted(RECIPES.glob(f"{name}*.toml")):
        recipe = tomllib.loads(path.read_text(encoding="utf-8"))
        own = Projection(recipe["data"]["crs"])
        options = {k: v for k, v in recipe["mesh"].items() if k not in ("anisotropy", "barrier")}
        mesh = make_mesh(own.forward(tows.lon, tows.lat), cover=own.forward(grid.lon, grid.lat), **options)
        print(f"  {path.name}: {mesh}")
    if name == "aleutian_islands":
        for edge in (None, 60, 40, 30, 20):
            mesh = make_mesh(xy, knots=100, cover=cells, margin=100, max_edge=edge)
            share = land_fraction(mesh, projection)
            resolved = (share * mesh.areas)[share > 0.5].sum() / (share * mesh.areas).sum()
            print(f"  max_edge {edge}: {mesh}, {resolved:.0%} of the land in triangles that are mostly land")


def time_bering_sea(tows: pd.DataFrame, grid: pd.DataFrame) -> None:
    tows = tows[tows.year.between(1992, 2016) & tows.bottom_temp.notna()]
    projection = choose_projection(tows.lon, tows.lat)
    xy, cells = projection.forward(tows.lon, tows.lat), projection.forward(grid.lon, grid.lat)
    year, temp, years = tows.year.to_numpy(), tows.bottom_temp.to_numpy(), np.arange(1992, 2017)
    print(f"eastern Bering Sea, {len(cells):,} cells, {len(years)} years")
    mesh = timed("1,000 knots among the cells", lambda: make_mesh(cells, knots=1000))
    timed("locate 400,000 points", lambda: mesh.locate(np.resize(cells, (400_000, 2))))
    timed("land", lambda: land_in(projection, (*cells.min(axis=0), *cells.max(axis=0))))
    fields = timed("carry a covariate", lambda: carry_to_grid(xy, year, temp, cells, years))
    frame = MapFrame(cells, projection, grid.area_km2)
    for label in ("first 25 maps, with imports", "next 25 maps"):
        timed(label, lambda: png_bytes(field_maps(frame, fields, years.tolist(), label="°C")))

    held = np.random.default_rng(0).random(len(xy)) < 0.1
    carried = carry_to_grid(xy[~held], year[~held], temp[~held], xy[held], years)
    error = carried[year[held] - years[0], np.arange(held.sum())] - temp[held]
    spread = (tows.bottom_temp - tows.groupby("year").bottom_temp.transform("mean")).std()
    print(f"  error at held-out tows {np.sqrt(np.mean(error**2)):.2f} °C; SD within years {spread:.2f} °C")


def main() -> None:
    folder = sys.argv[1] if len(sys.argv) > 1 else os.environ.get("VASTPY_SHARED")
    if folder is None:
        sys.exit(__doc__)
    data = Path(folder) / "data"
    warnings.simplefilter("ignore", VastpyWarning)
    bering = read_table(data / "ebs/hauls.csv"), read_grid(data / "ebs/grid.csv")
    describe("eastern_bering_sea", *bering)
    describe(
        "aleutian_islands", read_table(data / "aleutians/hauls.csv"), read_grid(data / "aleutians/grid.csv")
    )
    gulf = read_table(data / "GOA_arrowtooth_condition_and_density.rda").dropna(subset="cpue_kg_km2")
    describe("gulf_of_alaska", gulf.rename(columns={"longitude": "lon", "latitude": "lat"}), None)
    time_bering_sea(*bering)


if __name__ == "__main__":
    main()
