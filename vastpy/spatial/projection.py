"""Map projections between longitude and latitude (WGS 84) and km."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vastpy.errors import InputError, listed
from vastpy.notes import warn
from vastpy.spatial._plane import as_points

__all__ = ["Projection", "choose_projection"]

_TOLERATED_DISTORTION = 0.05
_MOST_PLACES_CHECKED = 500


@dataclass(frozen=True)
class Projection:
    """A projected coordinate system, as anything that PROJ reads. Its coordinates here are always in km."""

    crs: str

    def __post_init__(self) -> None:
        if not isinstance(self.crs, str):
            raise InputError(f'crs must be text, such as "EPSG:3338", not {self.crs!r}.')
        _transformer(self.crs)

    def forward(self, lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
        """(k, 2) of x and y in km. A missing coordinate stays missing."""
        lon, lat = _degrees(lon, lat)
        transformer, km_per_unit = _transformer(self.crs)
        xy = np.column_stack(transformer.transform(_batch(lon), _batch(lat))) * km_per_unit
        known = ~np.isnan(lon + lat)
        lost = known & ~np.isfinite(xy).all(axis=1)
        if lost.any():
            places = listed((f"({x:g}, {y:g})" for x, y in zip(lon[lost], lat[lost], strict=True)), most=3)
            raise InputError(
                f"The crs {self.crs!r} cannot project the longitudes and latitudes {places}. "
                "Check the coordinates, or leave crs out to have one chosen."
            )
        xy[~known] = np.nan
        return xy

    def inverse(self, xy: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes in -180..180 and latitudes. They are NaN for a point that is not on the Earth."""
        transformer, km_per_unit = _transformer(self.crs)
        x, y = as_points(xy, "The points to unproject", finite=False).T / km_per_unit
        lon, lat = np.array(transformer.transform(_batch(x), _batch(y), direction="INVERSE"))
        known = np.isfinite(lon) & np.isfinite(lat)
        return np.where(known, lon, np.nan), np.where(known, lat, np.nan)

    def distortion(self, lon: ArrayLike, lat: ArrayLike) -> float:
        """The largest relative error of a short distance, in any direction, among these places."""
        from pyproj import Geod

        lon, lat = _spread_sample(*_known(lon, lat))
        origin = self.forward(lon, lat)
        metres = np.full(len(lon), 10.0)
        steps = [
            Geod(ellps="WGS84").fwd(_batch(lon), _batch(lat), _batch(0 * lon + bearing), _batch(metres))[:2]
            for bearing in (0, 90)
        ]
        jacobian = np.stack([self.forward(*step) - origin for step in steps], axis=2) / 0.01
        return float(np.abs(np.linalg.svd(jacobian, compute_uv=False) - 1).max())


def choose_projection(lon: ArrayLike, lat: ArrayLike, *, crs: str | None = None) -> Projection:
    """The projection for these places: `crs` if given, else an equal-area one centred on them.

    Warns when distances are out by more than 5%, and refuses a `crs` whose seam cuts the region in two.
    """
    lon, lat = _known(lon, lat)
    west, east = longitude_span(lon)
    if crs is None:
        # Whole degrees, so that another year of tows seldom moves the coordinates.
        centre = (round(round((west + east) / 2, 6)) + 180) % 360 - 180, round((lat.min() + lat.max()) / 2)
        if east - west > 180 and (lat.min() > 0 or lat.max() < 0):
            centre = 0, 90 if lat.min() > 0 else -90
        projection = Projection(f"+proj=laea +lat_0={centre[1]} +lon_0={centre[0]} +datum=WGS84 +units=km")
        remedy = "Check for stray coordinates, or split so large a region into parts."
    else:
        projection = Projection(crs)
        _refuse_seam(projection, west, east, float(np.median(lat)))
        remedy = "Check that it is meant for this region, or leave crs out to have one chosen."
    distortion = projection.distortion(lon, lat)
    if distortion > _TOLERATED_DISTORTION:
        warn(
            "distorted_projection",
            f"The projection {projection.crs!r} distorts distances among the data by up to "
            f"{distortion:.0%}, and with them the range and the anisotropy.",
            remedy,
            "crs",
        )
    return projection


def longitude_span(lon: np.ndarray) -> tuple[float, float]:
    """The shortest arc that holds every longitude: west in -180..180, and east, which may pass 180."""
    ordered = np.unique((lon + 180) % 360 - 180)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    widest = int(gaps.argmax())
    return float(ordered[widest]), float(ordered[widest] + 360 - gaps[widest])


def _refuse_seam(projection: Projection, west: float, east: float, lat: float) -> None:
    along = np.linspace(west, east, 200)
    xy = projection.forward((along + 180) % 360 - 180, np.full_like(along, lat))
    steps = np.hypot(*np.diff(xy, axis=0).T)
    if steps.max() > 50 * np.median(steps) + 1:
        raise InputError(
            f"The crs {projection.crs!r} cuts the region in two near longitude "
            f"{(along[steps.argmax()] + 180) % 360 - 180:.0f}, so that neighbours land {steps.max():,.0f} km "
            "apart. Leave crs out to have one chosen, or give one centred on the region."
        )


@lru_cache(maxsize=32)
def _transformer(text: str) -> tuple[Any, float]:
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(text)
        if not crs.is_projected:
            raise InputError(
                f"The crs {text!r} is not a map projection ({crs.type_name}), so it has no distances in km. "
                'Give a projected one, such as "EPSG:3338" for Alaska, or leave crs out to have one chosen.'
            )
        # The data are taken to be on the projection's own datum. A datum shift is tens of metres, which no
        # survey model feels, and it would depend on correction grids that PROJ may fetch from the network.
        geographic = pyproj.crs.GeographicCRS(datum=crs.geodetic_crs.datum)  # type: ignore[union-attr]
        if crs.is_bound or geographic.prime_meridian.longitude != 0:  # type: ignore[union-attr]
            geographic = pyproj.crs.GeographicCRS()
        transformer = pyproj.Transformer.from_crs(geographic, crs, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f'The crs {text!r} could not be read ({error}). Give a code such as "EPSG:3338", a PROJ string '
            "or WKT, or leave crs out to have one chosen."
        ) from None
    return transformer, crs.axis_info[0].unit_conversion_factor / 1000


def _batch(values: np.ndarray) -> Any:
    # pyproj takes an array of one element for a scalar, but never a list.
    return values.tolist() if len(values) == 1 else values


def _degrees(lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    try:
        x, y = np.asarray(lon, dtype=float).ravel(), np.asarray(lat, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError("Longitudes and latitudes must be numbers, in decimal degrees.") from None
    if len(x) != len(y):
        raise InputError(
            f"There are {len(x):,} longitudes but {len(y):,} latitudes. Give both for each place."
        )
    if (np.abs(y) > 90).any() or (np.abs(x) > 360).any():
        raise InputError(
            "Latitudes must lie within ±90 and longitudes within ±360. "
            "Check that the two are not swapped, and that they are in decimal degrees."
        )
    # Rounding to 0.1 mm makes 190.1 and -169.9 the very same number, and so gives the same mesh.
    return np.round(np.where(x > 180, x - 360, np.where(x < -180, x + 360, x)), 9), y


def _known(lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    x, y = _degrees(lon, lat)
    known = ~np.isnan(x + y)
    if not known.any():
        raise InputError("No place has both a longitude and a latitude. Check the coordinate columns.")
    return x[known], y[known]


def _spread_sample(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One place from each square of a coarse lattice, so that no outlier is missed."""
    order = np.lexsort((lon, lat))
    lon, lat = lon[order], lat[order]
    west, east = longitude_span(lon)
    side = np.sqrt(_MOST_PLACES_CHECKED)
    column = np.floor((lon - west + 1e-6) % 360 / (east - west + 1e-5) * side)
    row = np.floor((lat - lat.min()) / (np.ptp(lat) + 1e-5) * side)
    first = np.unique(row + 1j * column, return_index=True)[1]
    return lon[first], lat[first]
