"""Several sets of small maps in one figure, each set with its own colour bar.

The maps and the bars are painted into one picture, so the figure has no Axes and is quick to draw.
"""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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


def atlas(frame: MapFrame, sets: Sequence[MapSet]) -> "Figure":
    """The sets in reading order. A set starts a new row unless it fits in what is left of this one."""
    view = frame._view
    columns = 2 if view.aspect < 0.42 else 4
    width = min((_WIDTH - _LEFT - _BAR) // columns - _GAP, int(420 / view.aspect))
    pixels = width, round(width * view.aspect)
    step = pixels[0] + _GAP, pixels[1] + _TITLE
    places = _flow([len(one.titles) for one in sets], columns, step)
    bottom = max(y for corners in places for _, y in corners)
    right = max(x for corners in places for x, _ in corners)
    size = right + step[0] + _BAR, bottom + pixels[1] + _BOTTOM
    sheet = _Canvas(size)

    under, over = view.layers(pixels)
    land = Image.fromarray(over)
    for one, corners in zip(sets, places, strict=True):
        values, lookup = _by_pixel(frame, one, pixels)
        scale = Scale.fit(values, one.diverging, one.log, one.limits if one.points is None else (-3, 3))
        shown = lookup >= 0
        beside = np.any([np.roll(shown, shift, axis) for shift in (-1, 1) for axis in (0, 1)], axis=0)
        empty = under.copy()
        empty[beside & ~shown & one.diverging] = 175, 178, 182, 255
        for title, colours, (x, y) in zip(one.titles, scale.rgba(values), corners, strict=True):
            picture = empty.copy()
            picture.view(np.uint32)[shown, 0] = colours.view(np.uint32)[lookup[shown], 0]
            sheet.paste(x, y, np.asarray(Image.alpha_composite(Image.fromarray(picture), land)))
            fitting = width * 72 / DPI / (0.54 * max(len(str(title)), 1))
            sheet.text(x, y - 7, title, size=float(np.clip(fitting, 5, 8.5)))
        if np.isfinite(values).any() and one.label is not None:
            left, top = max(x for x, _ in corners) + step[0] + 4, corners[0][1]
            sheet.colour_bar(left, top, min(corners[-1][1] + pixels[1] - top, 300), scale, one.label)
    _label_edges(sheet, frame, pixels, next(c for corners in places for c in corners if c[1] == bottom))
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
    """Every map has the same frame, so only the one at the bottom left is given coordinates."""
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
        lines = textwrap.wrap(label, max(14, length // 8), max_lines=2, placeholder="…")
        beside = x + 32 + 9 * max(map(len, ticks.values()), default=0) + 8 * len(lines)
        self.text(beside, y + length / 2, "\n".join(lines), size=7.5, rotation=90, ha="center", va="center")

    def finished(self) -> "Figure":
        self._figure.add_artist(Picture(self._pixels[::-1].copy()))
        return self._figure
