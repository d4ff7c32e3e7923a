"""Maps of areas and stream networks: on their polygons or coordinates, or else as diagrams."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw

from vastpy.model.domains.graph import Graph
from vastpy.model.domains.network import NetworkGraph
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import Cells
from vastpy.plots._map_view import COAST, Graticule, View
from vastpy.plots.atlas import MapSet
from vastpy.plots.maps import MapFrame
from vastpy.plots.style import COLOURS, DPI, INK, blank_figure, literal
from vastpy.spatial.projection import Projection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 80
_LINK = "#b4b7bb"


class _GraphView(View):
    values_order = 2.5

    def __init__(self, graph: Graph, projection: Projection | None) -> None:
        extent = graph.points if graph.outlines is None else graph.outlines[:, :2]
        super().__init__(extent, projection, pad=0.02 * np.ptp(extent, axis=0).max())
        self._graph, self.rings = graph, []
        if graph.outlines is not None:
            self.rings = np.split(graph.outlines, np.flatnonzero(np.diff(graph.outlines[:, 2])) + 1)

    def graticule(self, pixels: tuple[int, int]) -> Graticule:
        return super().graticule(pixels) if self._graph.positioned else Graticule([], {}, {})

    def add_map(self, figure: "Figure", box: tuple[int, int, int, int]) -> Any:
        from matplotlib.collections import LineCollection

        axes = self.add_axes(figure, box)
        lines = [ring[:, :2] for ring in self.rings] or list(self._graph.points[self._graph.links])
        style: Any = {"colors": COAST, "zorder": 3} if self.rings else {"colors": _LINK, "zorder": 2.2}
        axes.add_collection(LineCollection(lines, linewidths=0.4, **style), False)
        if not self._graph.positioned:
            axes.set(xlabel="", ylabel="")
        return axes

    def in_pixels(self, xy: np.ndarray, pixels: tuple[int, int]) -> list[float]:
        """x and y in turn, from the top left."""
        return list((((xy - [self.low[0], self.high[1]]) / self.size * pixels) * [1, -1]).ravel().tolist())

    def layers(self, pixels: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Rivers, and often areas, are on land, so it goes under them. Only borders go over."""
        under = Image.alpha_composite(*map(Image.fromarray, super().layers(pixels)))
        over = Image.new("RGBA", pixels)
        for ring in self.rings:
            ImageDraw.Draw(over).line(self.in_pixels(ring[:, :2], pixels), fill=(90, 90, 90, 110))
        for ends in [] if self.rings else self._graph.points[self._graph.links]:
            ImageDraw.Draw(under).line(self.in_pixels(ends, pixels), fill=_LINK)
        for x, y in [] if self.rings else np.reshape(self.in_pixels(self._graph.points, pixels), (-1, 2)):
            ImageDraw.Draw(under).ellipse((x - 1, y - 1, x + 1, y + 1), fill=_LINK)
        return np.array(under), np.array(over)


class GraphFrame(MapFrame):
    """Its cells are those of a grid, or with none, the areas or reaches themselves."""

    _view: _GraphView

    def __init__(self, graph: Graph, projection: Projection | None, cells: Cells | None = None) -> None:
        super().__init__(cells.xy if cells else graph.points, projection)
        self.graph, self._view = graph, _GraphView(graph, projection)
        self._shown = np.r_[np.arange(graph.size), -1]  # each place's cell, and then the background's
        if cells:
            # A place that the grid splits shows its largest part, and one that it lacks shows nothing.
            order = np.argsort(-cells.area, kind="stable")
            listed, first = np.unique(graph.find(cells.table)[order], return_index=True)
            self._shown[:] = -1
            self._shown[listed] = order[first]

    def _lookup(self, pixels: tuple[int, int]) -> np.ndarray:
        if pixels not in self._lookups:
            picture = Image.new("I", pixels, -1)
            self._paint(ImageDraw.Draw(picture), pixels)
            self._lookups[pixels] = self._shown[np.asarray(picture)]
        return self._lookups[pixels]

    def _paint(self, pen: ImageDraw.ImageDraw, pixels: tuple[int, int]) -> None:
        from scipy.spatial import KDTree

        graph, view, points = self.graph, self._view, self.graph.points
        for ring in view.rings:
            pen.polygon(view.in_pixels(ring[:, :2], pixels), fill=int(ring[0, 3]))
        if view.rings:
            return
        gap = np.median(KDTree(points).query(points, k=2)[0][:, 1]) * pixels[0] / view.size[0]
        radius = float(np.clip(0.42 * gap, 1.5, 13))
        if isinstance(graph, NetworkGraph):
            # A reach is drawn as the line to the next one downstream.
            width = round(np.clip(radius, 2, 5))
            for reach, below in graph.links.tolist():
                pen.line(view.in_pixels(points[[reach, below]], pixels), fill=reach, width=width)
            radius = 0.8 * width
        for place, (x, y) in enumerate(np.reshape(view.in_pixels(points, pixels), (-1, 2))):
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), fill=place)


def with_residuals(sets: list[MapSet], frame: GraphFrame, rows: pd.DataFrame) -> list[MapSet]:
    """The maps, and after those that do not change with time, one of these residuals pooled by place."""
    pooled = rows.groupby("place")["residual"]
    z = (pooled.sum() / np.sqrt(pooled.size())).reindex(frame.graph.names).to_numpy()
    every = GraphFrame(frame.graph, frame.projection)  # the grid may lack places that have rows
    scores = MapSet(
        "z-score", ["residuals, all years"], z, diverging=True, limits=(-3, 3), frame=every, key="residuals"
    )
    lasting = sum(one.values.ndim == 1 for one in sets)
    return [*sets[:lasting], scores, *sets[lasting:]]


def how_drawn(graph: Graph) -> str:
    if isinstance(graph, NetworkGraph):
        diagram = " This is a diagram: height is the distance from the outlet, and width means nothing."
        return "Each reach is a line to the next one downstream." + diagram * (not graph.positioned)
    diagram = " This is a diagram of who neighbours whom: directions and distances mean nothing."
    return "Each area has one value." + diagram * (not graph.positioned)


def graph_figure(inputs: Inputs, frame: GraphFrame) -> "Figure":
    """The places and their links as they were read, for a user to check."""
    from matplotlib.collections import LineCollection

    graph, view = frame.graph, frame._view
    width = min(760, round(620 / view.aspect))
    height, left, bottom = round(width * view.aspect), 90, 100 if graph.positioned else 44
    figure = blank_figure((max(width + left + 90, 700) / DPI, (height + bottom + 16) / DPI))
    axes = view.add_axes(figure, (left, bottom, width, height))
    if not graph.positioned:
        axes.set_axis_off()
    borders = [ring[:, :2] for ring in view.rings]
    axes.add_collection(LineCollection(borders, colors=COAST, linewidths=0.4, zorder=3), False)
    links = list(graph.points[graph.links])
    axes.add_collection(LineCollection(links, colors=COLOURS[0], linewidths=0.6, zorder=4), False)
    sampled = np.isin(np.arange(graph.size), np.concatenate([graph.find(b.table) for b in inputs.blocks]))
    dot = float(np.clip(50 / np.sqrt(graph.size), 1.5, 5))
    for chosen, face, words in ((sampled, COLOURS[0], "with rows"), (~sampled, "white", "without rows")):
        if chosen.any():
            style = {"ms": dot, "mfc": face, "mec": COLOURS[0], "mew": 0.6, "zorder": 5}
            axes.plot(*graph.points[chosen].T, "o", label=f"{graph.counted(chosen.sum())} {words}", **style)
    for name, point in zip(graph.names, graph.points, strict=True) if graph.size <= _MOST_NAMED else []:
        style = {"textcoords": "offset points", "size": 6.5, "color": INK, "zorder": 6, "rotation": 25}
        axes.annotate(literal(name[:24]), point, (2, 3), **style)
    figure.legend(loc="lower center", ncols=2, frameon=False, fontsize=8, markerscale=5 / dot, borderpad=0)
    return figure
