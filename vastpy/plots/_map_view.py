"""One rectangle of the map, in km: its land and its graticule, worked out once and drawn many times."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vastpy.plots.style import DPI, INK
from vastpy.spatial.projection import Projection, longitude_span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LAND, COAST, GRID, BORDER = "#d8d4c9", "#77746c", "#dde1e5", "#555555"
_DEGREE_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 15, 20, 30, 60)
# Room for one label along x and along y, in pixels.
_LABEL_ROOM = (100, 56)


class Graticule(NamedTuple):
    lines: list[np.ndarray]
    x_ticks: dict[float, str]
    y_ticks: dict[float, str]


class View:
    values_order = 1.0  # the zorder of mapped values: under the land

    def __init__(self, points: np.ndarray, projection: Projection | None, pad: float) -> None:
        low, high = points.min(axis=0), points.max(axis=0)
        longest = (high - low).max() or 1.0
        size = np.maximum(high - low, longest / 5) + 2 * (0.03 * longest + pad)
        self.low, self.high, self.size = (low + high - size) / 2, (low + high + size) / 2, size
        self.aspect = float(size[1] / size[0])
        self.projection = projection
        self._graticules: dict[tuple[int, int], Graticule] = {}
        self._layers: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def land(self) -> Any:
        """The land as one matplotlib path, or None."""
        if self.projection is None:
            return None
        import shapely
        from matplotlib.path import Path

        from vastpy.spatial.land import land_in

        # Beyond the frame, so that the cut edge is not drawn as a coast.
        extra = 0.02 * self.size.max()
        land = land_in(self.projection, (*self.low - extra, *self.high + extra))
        rings, narrow = [], self.size.max() / 400
        for part in shapely.orient_polygons(land).geoms:
            # Ponds and rivers only clutter the land.
            lakes = [ring for ring in part.interiors if shapely.Polygon(ring).area > narrow * ring.length]
            rings += [Path(np.asarray(ring.coords), closed=True) for ring in (part.exterior, *lakes)]
        return Path.make_compound_path(*rings) if rings else None

    def graticule(self, pixels: tuple[int, int]) -> Graticule:
        if pixels not in self._graticules:
            most = [max(2, n // room) for n, room in zip(pixels, _LABEL_ROOM, strict=True)]
            self._graticules[pixels] = (
                self._km_ticks(most) if self.projection is None else self._degrees(most)
            )
        return self._graticules[pixels]

    def layers(self, pixels: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """RGBA pictures, top row first, of what lies under a field (sea, graticule) and over it (land)."""
        from matplotlib.backend_bases import GraphicsContextBase
        from matplotlib.backends.backend_agg import RendererAgg
        from matplotlib.colors import to_rgba
        from matplotlib.path import Path
        from matplotlib.transforms import Affine2D

        def draw(renderer: Any, path: Any, width: float, edge: str, face: str | None = None) -> None:
            pen = GraphicsContextBase()
            pen.set_foreground(edge)
            pen.set_linewidth(width)
            renderer.draw_path(pen, path, to_pixels, to_rgba(face) if face else None)

        if pixels not in self._layers:
            to_pixels = Affine2D().translate(*-self.low).scale(*(pixels / self.size))
            under, over = RendererAgg(*pixels, DPI), RendererAgg(*pixels, DPI)
            np.asarray(under.buffer_rgba())[:] = 255
            for line in self.graticule(pixels).lines:
                draw(under, Path(line), 0.45, GRID)
            if self.land is not None:
                draw(over, self.land, 0.25, COAST, LAND)
            top = np.array(over.buffer_rgba())
            top[[0, -1]] = top[:, [0, -1]] = 140, 140, 140, 255
            self._layers[pixels] = np.array(under.buffer_rgba()), top
        return self._layers[pixels]

    def add_map(self, figure: "Figure", box: tuple[int, int, int, int]) -> Any:
        """Axes that hold all that `layers` paints, ready for values."""
        return self.add_axes(figure, box)

    def add_axes(self, figure: "Figure", box: tuple[int, int, int, int]) -> Any:
        """A map at (left, bottom, width, height) in pixels: a cartopy GeoAxes, given a projection."""
        from matplotlib.collections import LineCollection
        from matplotlib.patches import PathPatch

        place = tuple(np.divide(box, np.tile(figure.bbox.size, 2)))
        axes: Any = figure.add_axes(place, projection=self._cartopy_crs())
        graticule = self.graticule(box[2:])
        axes.add_collection(LineCollection(graticule.lines, colors=GRID, linewidths=0.5, zorder=0), False)
        if self.land is not None:
            # add_patch would walk every segment in Python to update the limits.
            axes.add_artist(PathPatch(self.land, facecolor=LAND, edgecolor=COAST, linewidth=0.3, zorder=2))
        if self.projection is None:
            axes.set_xlabel("x (km)", fontsize=8, color=INK)
            axes.set_ylabel("y (km)", fontsize=8, color=INK)
        axes.set_xticks(list(graticule.x_ticks))
        axes.set_yticks(list(graticule.y_ticks))
        axes.set_xticklabels(list(graticule.x_ticks.values()))
        axes.set_yticklabels(list(graticule.y_ticks.values()))
        axes.tick_params(labelsize=8, length=2.5, width=0.6, color=BORDER, labelcolor=INK)
        for spine in axes.spines.values():
            spine.set(linewidth=0.6, edgecolor=BORDER)
        axes.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]), aspect="equal")
        return axes

    def _cartopy_crs(self) -> Any:
        """The projection restated in km, so that the axes' own coordinates are the model's."""
        if self.projection is None:
            return None
        import cartopy.crs
        import pyproj

        crs: Any = pyproj.CRS(self.projection.crs).to_2d()
        description = (crs.source_crs if crs.is_bound else crs).to_json_dict()
        description.pop("id", None)
        for axis in description["coordinate_system"]["axis"]:
            axis["unit"] = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000}
        in_km = cartopy.crs.Projection(pyproj.CRS.from_json_dict(description).to_wkt())
        in_km.bounds = self.low[0], self.high[0], self.low[1], self.high[1]
        in_km.threshold = self.size.max() / 500
        return in_km

    def _km_ticks(self, most: list[int]) -> Graticule:
        from matplotlib.ticker import MaxNLocator

        ticks = []
        for low, high, count in zip(self.low, self.high, most, strict=True):
            values = np.asarray(MaxNLocator(count + 1, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
            ticks.append({v: f"{v + 0:.10g}".replace("-", "−") for v in values.round(9) if low < v < high})
        lines = [np.array([[x, self.low[1]], [x, self.high[1]]]) for x in ticks[0]]
        lines += [np.array([[self.low[0], y], [self.high[0], y]]) for y in ticks[1]]
        return Graticule(lines, *ticks)

    def _degrees(self, most: list[int]) -> Graticule:
        """Meridians labelled where they cross the bottom edge, and parallels where they cross the left.

        cartopy's own gridliner takes longer than all the rest of a map.
        """
        assert self.projection is not None
        x, y = np.meshgrid(*np.linspace(self.low, self.high, 21).T)
        lon, lat = self.projection.inverse(np.column_stack([x.ravel(), y.ravel()]))
        lon, lat = lon[~np.isnan(lon)], lat[~np.isnan(lon)]
        west, east = longitude_span(lon)
        west, east = (-180, 180) if east - west > 270 else (west, east)
        pad = 0.05 * np.ptp(lat)
        along_lon = np.linspace(west - pad, east + pad, 80)
        along_lat = np.linspace(lat.min() - pad, lat.max() + pad, 80).clip(-89.9, 89.9)

        graticule = Graticule([], {}, {})
        for value in _round_degrees(west, east, most[0]):
            line = self.projection.forward(np.full(80, (value + 180) % 360 - 180), along_lat)
            graticule.lines.append(line)
            self._label_crossing(
                line, 0, graticule.x_ticks, _degree_label((value + 180) % 360 - 180, "WE"), most
            )
        for value in _round_degrees(lat.min(), lat.max(), most[1]):
            line = self.projection.forward((along_lon + 180) % 360 - 180, np.full(80, value))
            graticule.lines.append(line)
            self._label_crossing(line, 1, graticule.y_ticks, _degree_label(value, "SN"), most)
        return graticule

    def _label_crossing(
        self, line: np.ndarray, axis: int, ticks: dict[float, str], label: str, most: list[int]
    ) -> None:
        beyond = line[:, 1 - axis] - self.low[1 - axis]
        for i in np.flatnonzero(beyond[:-1] * beyond[1:] < 0):
            at = line[i, axis] + (line[i + 1, axis] - line[i, axis]) * beyond[i] / (beyond[i] - beyond[i + 1])
            crowded = any(abs(at - other) < 0.6 * self.size[axis] / most[axis] for other in ticks)
            if self.low[axis] < at < self.high[axis] and not crowded:
                ticks[float(at)] = label


def _round_degrees(low: float, high: float, most: int) -> np.ndarray:
    step = next((step for step in _DEGREE_STEPS if (high - low) / step <= most + 1), 90)
    return (np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step).round(6)


def _degree_label(value: float, sides: str) -> str:
    size = round(abs(value), 6)
    return f"{size:g}°" + ("" if size in (0, 180) else sides[int(value > 0)])
