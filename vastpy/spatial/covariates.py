"""Carrying a covariate measured at the tows to the grid's cells, one time step at a time.

A cell takes a weighted mean of the nearest measured places of that time (Shepard's method with Franke and
Little's weights, (1/d - 1/R)², where R is the distance to the first place left out). The surface is
continuous, passes through the measurements and never leaves their range.
"""

import numpy as np
from numpy.typing import ArrayLike

from vastpy.errors import InputError, listed
from vastpy.notes import warn
from vastpy.spatial._plane import as_points, distinct_points

__all__ = ["carry_to_grid"]

_NEIGHBOURS = 6
_FAR_KM = 100.0
_FAR_SHARE_OF_REGION = 0.25


def carry_to_grid(
    sample_xy: ArrayLike,
    sample_time: ArrayLike,
    values: ArrayLike,
    grid_xy: ArrayLike,
    times: ArrayLike,
    *,
    name: str = "the covariate",
) -> np.ndarray:
    """The covariate at each of `times` and each cell: (len(times), cells). NaN `values` are unmeasured."""
    samples = as_points(sample_xy, "The samples")
    cells = as_points(grid_xy, "The grid's cells")
    when, measured = np.asarray(sample_time), np.asarray(values, dtype=float)
    if when.shape != (len(samples),) or measured.shape != when.shape:
        raise InputError(f"Each of the {len(samples):,} samples needs one time and one value of {name}.")
    if np.isinf(measured).any():
        raise InputError(f"There are infinite values of {name}. Correct them, or mark them as missing.")
    steps = np.asarray(times).ravel().tolist()
    rows = [np.flatnonzero((when == step) & ~np.isnan(measured)) for step in steps]
    if empty := [_label(step) for step, used in zip(steps, rows, strict=True) if len(used) == 0]:
        raise InputError(
            f"No tow has a value of {name} in {listed(empty, most=12)}, so it cannot be carried to the grid. "
            "Leave those years out, or give a grid that has the covariate for every year."
        )

    far_km = min(_FAR_KM, _FAR_SHARE_OF_REGION * np.hypot(*np.ptp(np.vstack([cells, samples]), axis=0)))
    carried = np.empty((len(steps), len(cells)))
    gaps = []
    for place, used in enumerate(rows):
        carried[place], distance = _interpolate(samples[used], measured[used], cells)
        if (far := distance > far_km).any():
            share = f"{far.mean():.0%}" if far.mean() >= 0.01 else "under 1%"
            gaps.append(f"{_label(steps[place])} ({share} of cells, up to {distance.max():,.0f} km)")
    if gaps:
        warn(
            "cells_far_from_covariate",
            f"Some grid cells are over {far_km:.3g} km from any tow that measured {name}, in "
            f"{listed(gaps)}. They take the values of the nearest tows.",
            "Trim the grid, or give it the covariate itself.",
            name,
        )
    return carried


def _label(step: object) -> str:
    return f"{step:.15g}" if isinstance(step, float) else str(step)


def _interpolate(xy: np.ndarray, values: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value at each cell, and its distance from the nearest measurement."""
    from scipy.spatial import KDTree

    order = np.argsort(values)  # Means of repeated places then round alike in any row order.
    places, which = distinct_points(xy[order])
    means = np.bincount(which, values[order]) / np.bincount(which)
    count = min(_NEIGHBOURS, len(places))
    # With too few places the last distance is infinite, which leaves plain inverse-square weights.
    distance, nearest = KDTree(places).query(cells, k=count + 1, workers=2)
    closeness = 1 / np.maximum(distance, 1e-9)
    weights = (closeness[:, :-1] - (1 - 1e-6) * closeness[:, -1:]) ** 2
    mean = (weights * means[nearest[:, :-1]]).sum(axis=1) / weights.sum(axis=1)
    return np.clip(mean, values.min(), values.max()), distance[:, 0]
