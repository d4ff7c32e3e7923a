"""Several sets of small maps in one figure, each set with its own colour bar.

A report paints them into one picture, which is quick. A user gets the same maps on Axes, to restyle.
"""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from PIL import Image

from vastpy.plots._map_sheet import Picture, Scale
from vastpy.plots.maps import MapFrame
from vastpy.plots.style import DPI, INK, blank_figure, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In pixels.
_WIDTH, _LEFT, _BOTTOM, _BAR, _GAP, _TITLE = 1250, 66, 30, 134, 8, 32
_SQUARES = 22


@dataclass(frozen=True)
class MapSet:
    """Maps that share a colour scale: one row of `values` for each title.

    The values belong to the frame's cells. With `points` they are residuals there, and each small
    square shows their sum over the root of their number, which is standard normal if they are.
    """

    label: str | None  # None for no colour bar
    titles: Sequence[object]
    values: np.ndarray
    diverging: bool = False
    log: bool = False
    points: np.ndarray | None = None
    limits: tuple[float, float] | None = None
    frame: MapFrame | None = None  # one of the same region, if the values belong to other cells
    key: str = ""  # by which a user asks for it


class _Layout(NamedTuple):
    """In pixels from the top left: the size of a map, the corners of each set's maps, and the whole."""

    pixels: tuple[int, int]
    places: list[list[tuple[int, int]]]
    size: tuple[int, int]

    @classmethod
    def of(cls, aspect: float, sets: Sequence[MapSet], *, enlarge: bool = False) -> "_Layout":
        """The sets in reading order. A set starts a new row unless it fits in what is left of this one."""
        counts = [len(one.titles) for one in sets]
        columns, tallest = 2 if aspect < 0.42 else 4, 420
        if enlarge and len(counts) == 1 and counts[0] < columns:
            columns, tallest = counts[0], 620
        width = min((_WIDTH - _LEFT - _BAR) // columns - _GAP, int(tallest / aspect))
        pixels = width, round(width * aspect)
        step = pixels[0] + _GAP, pixels[1] + _TITLE
        places = _flow(counts, columns, step)
        right, bottom = np.max([corner for corners in places for corner in corners], axis=0).tolist()
        return cls(pixels, places, (right + step[0] + _BAR, bottom + pixels[1] + _BOTTOM))

    @property
    def labelled(self) -> tuple[int, int]:
        """Every map has the same frame, so only the one at the bottom left is given coordinates."""
        return max((corner for corners in self.places for corner in corners), key=lambda c: (c[1], -c[0]))

    def bar(self, corners: list[tuple[int, int]]) -> tuple[int, int, int]:
        """The left, top and length of a set's colour bar."""
        left, top = max(x for x, _ in corners) + self.pixels[0] + _GAP + 4, corners[0][1]
        return left, top, min(corners[-1][1] + self.pixels[1] - top, 300)

    def title_size(self, title: object) -> float:
        return float(np.clip(self.pixels[0] * 72 / DPI / (0.54 * max(len(str(title)), 1)), 5, 8.5))


def atlas_on_axes(frame: MapFrame, sets: Sequence[MapSet]) -> "Figure":
    """The maps of `atlas`, each an image of its values on its own Axes. Those of a set share one norm."""
    view, layout = frame._view, _Layout.of(frame._view.aspect, sets, enlarge=True)
    (width, height), left, foot = layout.pixels, *((20, 8) if view.projection else (30, 34))
    size = layout.size[0] + left, layout.size[1] + foot
    figure = blank_figure((size[0] / DPI, size[1] / DPI))
    extent = view.low[0], view.high[0], view.low[1], view.high[1]
    bars = []
    for one, corners in zip(sets, layout.places, strict=True):
        values, lookup, scale = _scaled(frame, one, layout.pixels)
        for title, row, (x, y) in zip(one.titles, values, corners, strict=True):
            axes = view.add_map(figure, (x + left, size[1] - y - height, width, height))
            shown = row[lookup] if not one.log else np.maximum(row[lookup], np.finfo(float).tiny)
            style = {
                "extent": extent,
                "origin": "upper",
                "interpolation": "none",
                "zorder": view.values_order,
            }
            image = axes.imshow(np.where(lookup >= 0, shown, np.nan), scale.colours, scale.norm, **style)
            if one.diverging and (lookup >= 0).any():  # values near zero are as white as the sea
                outline = {"colors": "#afb2b6", "linewidths": 0.4, "zorder": view.values_order}
                axes.contour(lookup >= 0, [0.5], extent=extent, origin="upper", **outline)
            axes.set_title(
                literal(title), x=0, y=1, ha="left", pad=3, size=layout.title_size(title), color=INK
            )
            if (x, y) != layout.labelled:
                axes.tick_params(left=False, bottom=False, labelleft=False, labelbottom=False)
                axes.set(xlabel="", ylabel="")
        if np.isfinite(values).any() and one.label is not None:
            bars.append((layout.bar(corners), scale, image, one.label))
    for (x, y, length), scale, image, label in bars:  # last, so that `figure.axes` starts with the maps
        box = np.divide((x + left, size[1] - y - length + 6, 14, length - 12), size * 2)
        scale.draw_bar(figure.add_axes(tuple(box)), image, "\n".join(_wrapped(label, length)), 5)
    return figure


def atlas(frame: MapFrame, sets: Sequence[MapSet]) -> "Figure":
    """The maps as one picture, with no Axes."""
    view, layout = frame._view, _Layout.of(frame._view.aspect, sets)
    pixels, sheet = layout.pixels, _Canvas(layout.size)
    under, over = view.layers(pixels)
    land = Image.fromarray(over)
    for one, corners in zip(sets, layout.places, strict=True):
        values, lookup, scale = _scaled(frame, one, pixels)
        shown = lookup >= 0
        beside = np.any([np.roll(shown, shift, axis) for shift in (-1, 1) for axis in (0, 1)], axis=0)
        empty = under.copy()
        empty[beside & ~shown & one.diverging] = 175, 178, 182, 255
        for title, colours, (x, y) in zip(one.titles, scale.rgba(values), corners, strict=True):
            picture = empty.copy()
            picture.view(np.uint32)[shown, 0] = colours.view(np.uint32)[lookup[shown], 0]
            sheet.paste(x, y, np.asarray(Image.alpha_composite(Image.fromarray(picture), land)))
            sheet.text(x, y - 7, title, size=layout.title_size(title))
        if np.isfinite(values).any() and one.label is not None:
            sheet.colour_bar(*layout.bar(corners), scale, one.label)
    _label_edges(sheet, frame, pixels, layout.labelled)
    return sheet.finished()


def _flow(counts: list[int], columns: int, step: tuple[int, int]) -> list[list[tuple[int, int]]]:
    """The top left pixel of each map."""
    places, x, y = [], _LEFT, _TITLE
    widest = _WIDTH + _GAP + _BAR * (columns == 2)  # two wide maps still share a row, each with its bar
    for count in counts:
        across = min(count, columns)
        if x > _LEFT and (count > 1 or x + step[0] + _BAR > widest):
            x, y = _LEFT, y + step[1]
        places.append([(x + n % across * step[0], y + n // across * step[1]) for n in range(count)])
        x, y = x + across * step[0] + _BAR - _GAP, y + (math.ceil(count / across) - 1) * step[1]
    return places


def _scaled(frame: MapFrame, one: MapSet, pixels: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, Scale]:
    values, lookup = _by_pixel(frame, one, pixels)
    return (
        values,
        lookup,
        Scale.fit(values, one.diverging, one.log, one.limits if one.points is None else (-3, 3)),
    )


def _wrapped(label: str, length: int) -> list[str]:
    return textwrap.wrap(label, max(14, length // 8), max_lines=2, placeholder="…")


def _by_pixel(frame: MapFrame, one: MapSet, pixels: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Values (maps, cells), and the cell that each pixel shows."""
    values = np.atleast_2d(np.asarray(one.values, dtype=float))
    if one.points is None:
        return values, (one.frame or frame)._lookup(pixels)
    view, side = frame._view, max(4, round(math.sqrt(pixels[0] * pixels[1]) / _SQUARES))
    across = pixels[0] // side + 1
    at = (one.points - [view.low[0], view.high[1]]) / view.size * [pixels[0], -pixels[1]]
    inside = ((at >= 0) & (at < pixels)).all(axis=1) & np.isfinite(values[0])
    square = (at[inside] // side).astype(int) @ [1, across]
    lookup = (np.arange(pixels[1]) // side * across)[:, None] + np.arange(pixels[0]) // side
    count = np.bincount(square, minlength=lookup.max() + 1)
    total = np.bincount(square, values[0, inside], len(count))
    return (total / np.sqrt(np.maximum(count, 1)))[None], np.where(count[lookup] > 0, lookup, -1)


def _label_edges(sheet: "_Canvas", frame: MapFrame, pixels: tuple[int, int], corner: tuple[int, int]) -> None:
    view, (x, y) = frame._view, corner
    graticule, scale = view.graticule(pixels), pixels / view.size
    for km, text in graticule.y_ticks.items():
        sheet.text(x - 5, y + (view.high[1] - km) * scale[1] + 5, text, size=7, ha="right")
    unit = "" if view.projection else " km"
    for km, text in graticule.x_ticks.items():
        sheet.text(x + (km - view.low[0]) * scale[0], y + pixels[1] + 19, text + unit, size=7, ha="center")


class _Canvas:
    """Pixels counted from the top left, with text over them."""

    def __init__(self, size: tuple[int, int]) -> None:
        self._size = size
        self._pixels = np.zeros((size[1], size[0], 4), dtype=np.uint8)
        self._figure = blank_figure((size[0] / DPI, size[1] / DPI))

    def paste(self, x: int, y: int, picture: np.ndarray) -> None:
        self._pixels[y : y + picture.shape[0], x : x + picture.shape[1]] = picture

    def text(self, x: float, y: float, text: object, **style: Any) -> None:
        self._figure.text(x / self._size[0], 1 - y / self._size[1], literal(text), color=INK, **style)

    def colour_bar(self, x: int, y: int, length: int, scale: Scale, label: str) -> None:
        y, length, ticks = y + 6, length - 12, scale.ticks(5)
        bar = np.full((length, 18, 4), 255, dtype=np.uint8)
        bar[:, :14, :3] = 110
        bar[1:-1, 1:13] = scale.colours(np.linspace(1, 0, length - 2), bytes=True)[:, None]
        for tick, text in ticks.items():
            down = round((1 - float(scale.norm(tick))) * (length - 1))
            bar[down, 14:, :3] = 110
            self.text(x + 21, y + down + 5, text, size=7)
        self.paste(x, y, bar)
        lines = _wrapped(label, length)
        beside = x + 32 + 9 * max(map(len, ticks.values()), default=0) + 8 * len(lines)
        self.text(beside, y + length / 2, "\n".join(lines), size=7.5, rotation=90, ha="center", va="center")

    def finished(self) -> "Figure":
        self._figure.add_artist(Picture(self._pixels[::-1].copy()))
        return self._figure
