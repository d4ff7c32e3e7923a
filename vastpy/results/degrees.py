"""The centre of gravity in longitude and latitude: the centre in km, taken back through the projection."""

import numpy as np
import pandas as pd
from scipy import sparse

from vastpy.results.sums import Ratio, Sums
from vastpy.spatial.projection import Projection, longitude_span

IN_DEGREES = ("centre_lon", "centre_lat")
_STEP_KM = 0.1


def centre_in_degrees(projection: Projection, moments: Sums, total: Sums) -> Ratio:
    """Two ratios that match longitude and latitude to first order, and so have their standard errors.

    `moments` are the sums of abundance times x and y, and `total` is the abundance's, twice.
    """
    centre = moments.value / np.where(total.value > 0, total.value, np.nan)
    steps = _STEP_KM * np.vstack([np.zeros(2), np.eye(2), -np.eye(2)])
    degrees = np.array(projection.inverse(centre + steps))
    slopes = _turned(degrees[:, 1:3] - degrees[:, 3:], west=-180) / (2 * _STEP_KM)
    offset = np.diag(degrees[:, 0] - slopes @ centre)
    return Ratio(_mixed(slopes, moments) + _mixed(offset, total), total)


def without_jump(table: pd.DataFrame, projection: Projection, cells: np.ndarray) -> pd.DataFrame:
    """Longitudes run from −180 to 180, or from 0 to 360 on a grid that crosses the 180° meridian."""
    lon = projection.inverse(cells)[0]
    crosses = np.isfinite(lon).any() and 180 < longitude_span(lon[np.isfinite(lon)])[1] < 360
    rows, columns = table["quantity"] == "centre_lon", ["estimate", "corrected"]
    table = table.copy()
    table.loc[rows, columns] = _turned(table.loc[rows, columns].to_numpy(), west=0 if crosses else -180)
    return table


def _turned(degrees: np.ndarray, west: float) -> np.ndarray:
    return degrees - 360 * np.floor((degrees - west) / 360)


def _mixed(matrix: np.ndarray, sums: Sums) -> Sums:
    # An unknown centre leaves the value unknown. The slopes must stay finite for the solver.
    known = np.nan_to_num(matrix)
    return Sums(
        matrix @ sums.value,
        known @ sums.bias,
        known @ sums.fixed_slopes,
        sparse.csr_array(known) @ sums.node_slopes,
    )
