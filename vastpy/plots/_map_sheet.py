"""A sheet of map panels with one colour bar, laid out in pixels.

Axes cost tens of milliseconds each, so small multiples have none: their panels are pasted into one picture.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from PIL import Image

from vastpy.errors import InputError
from vastpy.plots._map_view import BORDER, View
from vastpy.plots.style import DPI, INK, blank_figure, literal

_WIDTH, _SINGLE_WIDTH, _TALLEST_PANEL = 1170, 860, 720
_GAP, _TITLE, _BAR = 8, 28, 150
# Steps this fine look continuous, and compress to half the size of 256.
_LEVELS = 63
# Values within this share of each other differ only by how closely the fit converged.
_FLAT = 1e-5


class Scale(NamedTuple):
    colours: Any
    norm: Any
    extend: str

    @classmethod
    def fit(
        cls, values: np.ndarray, diverging: bool, log: bool, limits: tuple[float, float] | None
    ) -> "Scale":
        """Spans all but the outer 0.5% at each end, so that a few extreme cells do not wash out the rest."""
        known = values[np.isfinite(values)]
        usable = known[known > 0] if log else known
        usable = np.log10(usable) if log else usable
        if limits is not None:
            if not (0 if log else -np.inf) < limits[0] < limits[1] < np.inf:
                raise InputError(f"limits must be (low, high), and positive on a log scale, not {limits}.")
            low, high = limits
        else:
            low, high = (
                np.quantile(usable[:: 1 + len(usable) // 200_000], [0.005, 0.995]) if len(usable) else (0, 0)
            )
            if low == high and len(usable):
                low, high = usable.min(), usable.max()
            if diverging:
                high = max(-low, high) or 1.0
                low = -high
            elif high - low <= _FLAT * (1 if log else abs(high)):
                half = 0.5 if log or high == 0 else 0.05 * abs(high)
                low, high = low - half, high + half
            if log:
                low, high = 10 ** (low if diverging else max(low, high - 6)), 10**high
        slack = 1e-9 * (low if log else high - low)
        below, above = (
            bool((values < low - slack).any()),
            bool((values > high * (1 + 1e-9 * log) + slack).any()),
        )
        return cls(
            matplotlib.colormaps["RdBu_r" if diverging else "viridis"].resampled(_LEVELS),
            (colors.LogNorm if log else colors.Normalize)(low, high),
            ["neither", "min", "max", "both"][below + 2 * above],
        )

    def ticks(self, most: int) -> dict[float, str]:
        """Round values along the scale, with their labels."""
        low, high = self.norm.vmin, self.norm.vmax
        ticks = _log_ticks(low, high) if isinstance(self.norm, colors.LogNorm) else []
        ticks = ticks[:: -1 - len(ticks) // (most + 2)][::-1]
        if len(ticks) < 3:
            ticks = list(ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        inside = (tick for tick in ticks if low - 1e-9 * abs(low) <= tick <= high + 1e-9 * abs(high))
        return {tick: _tick_label(tick, high) for tick in inside}

    def draw_bar(self, axes: Any, mappable: Any, label: str, most: int = 6) -> None:
        bar = axes.figure.colorbar(mappable, cax=axes, extend=self.extend)
        bar.locator = _RoundTicks(self, most)
        bar.formatter = ticker.FuncFormatter(lambda tick, _: _tick_label(tick, self.norm.vmax))
        bar.minorticks_off()
        bar.outline.set(linewidth=0.5, edgecolor=BORDER)
        axes.tick_params(labelsize=8, length=2.5, width=0.6, color=BORDER, labelcolor=INK)
        bar.set_label(literal(label), fontsize=8.5, color=INK)

    def rgba(self, values: np.ndarray) -> np.ndarray:
        """Bytes (..., 4). Missing values are a neutral grey that is in neither colour map."""
        inside = np.clip(np.nan_to_num(values, nan=self.norm.vmin), self.norm.vmin, self.norm.vmax)
        painted = self.colours(np.asarray(self.norm(inside)), bytes=True)
        painted[np.isnan(values)] = 200, 200, 204, 255
        return painted


class _RoundTicks(ticker.Locator):
    """Found when they are drawn, so that they follow limits that a user has changed."""

    def __init__(self, scale: Scale, most: int) -> None:
        self._scale, self._most = scale, most

    def __call__(self) -> list[float]:
        return list(self._scale.ticks(self._most))


class Sheet:
    """`corners` holds each panel's lower left pixel. A single panel gets real `axes` too."""

    def __init__(
        self,
        view: View,
        titles: Sequence[object],
        *,
        bar: bool = True,
        foot: int = 0,
        width: int | None = None,
    ) -> None:
        self.view, count = view, len(titles)
        self._columns = _columns(count, view.aspect)
        rows = math.ceil(count / self._columns)
        width = _WIDTH if count > 1 or view.aspect < 0.45 else width or _SINGLE_WIDTH
        width = min((width + _GAP) // self._columns - _GAP, int(_TALLEST_PANEL / view.aspect))
        self.pixels = width, round(width * view.aspect)

        left, bottom = (80, 34 + foot) if view.projection else (96, 62 + foot)
        lines = max(str(title).count("\n") + 1 for title in titles)
        step = width + _GAP, self.pixels[1] + _TITLE + 22 * (lines - 1) + _GAP // 2
        right = left + self._columns * step[0] - _GAP
        self.size = right + (_BAR if bar else 30), bottom + rows * step[1] + 6
        self.corners = [
            (left + place % self._columns * step[0], bottom + (rows - 1 - place // self._columns) * step[1])
            for place in range(count)
        ]
        span = (rows - 1) * step[1] + self.pixels[1]
        length = min(span, 480)
        self._bar_box = right + 20, bottom + (span - length) // 2, 18, length
        self.figure = blank_figure((self.size[0] / DPI, self.size[1] / DPI))
        self.axes = view.add_axes(self.figure, (*self.corners[0], *self.pixels)) if count == 1 else None
        for (x, y), title in zip(self.corners, titles, strict=True):
            size = 10 if count == 1 else 8.5
            longest = max(map(len, str(title).split("\n")))
            fitting = min(size, width * 72 / DPI / (0.56 * max(longest, 1)))
            self._text(x, y + self.pixels[1] + 5, literal(title), max(fitting, 5), "left", "bottom")
        if count > 1:
            self._label_edges()

    def paste(self, pictures: Sequence[np.ndarray]) -> None:
        """Draw one RGBA picture, top row first, in each panel."""
        sheet = np.zeros((self.size[1], self.size[0], 4), dtype=np.uint8)
        for (x, y), picture in zip(self.corners, pictures, strict=True):
            sheet[y : y + self.pixels[1], x : x + self.pixels[0]] = picture[::-1]
        self.figure.add_artist(Picture(sheet))

    def note(self, panel: int, text: str) -> None:
        x, y = self.corners[panel]
        self._text(x + self.pixels[0] / 2, y + self.pixels[1] / 2, text, 8.5, "center", "center")

    def footnote(self, text: str) -> None:
        self._text(self.corners[0][0], 5, text, 7.5, "left", "bottom")

    def colour_bar(self, scale: Scale, label: str) -> None:
        import textwrap

        axes = self.figure.add_axes(tuple(np.divide(self._bar_box, self.size * 2)))
        label = textwrap.fill(str(label), max(20, self.size[1] // 12))
        scale.draw_bar(axes, ScalarMappable(scale.norm, scale.colours), label)

    def _label_edges(self) -> None:
        """Coordinates beside the first column, and under the last row."""
        graticule = self.view.graticule(self.pixels)
        scale = self.pixels / self.view.size
        for place, (x, y) in enumerate(self.corners):
            if place % self._columns == 0:
                for km, text in graticule.y_ticks.items():
                    self._text(x - 5, y + (km - self.view.low[1]) * scale[1], text, 7, "right", "center")
            if y == self.corners[-1][1]:
                for km, text in graticule.x_ticks.items():
                    if 22 < (offset := (km - self.view.low[0]) * scale[0]) < self.pixels[0] - 22:
                        self._text(x + offset, y - 6, text, 7, "center", "top")
        if self.view.projection is None:
            left, bottom = self.corners[0][0], self.corners[-1][1]
            self._text((left + self._bar_box[0]) / 2, bottom - 32, "x (km)", 8, "center", "top")
            self._text(20, (bottom + self.size[1]) / 2, "y (km)", 8, "center", "center").set_rotation(90)

    def _text(self, x: float, y: float, text: str, size: float, across: str, up: str) -> Any:
        return self.figure.text(
            x / self.size[0], y / self.size[1], text, size=size, ha=across, va=up, color=INK
        )


class Picture(Artist):
    """Pixels, bottom row first, that cover the figure. Unlike an image they skip matplotlib's resampling."""

    def __init__(self, pixels: np.ndarray) -> None:
        super().__init__()
        self._pixels = pixels
        self.set_zorder(-1)

    def draw(self, renderer: Any) -> None:
        size = np.round(self.figure.bbox.size * renderer.get_image_magnification()).astype(int).tolist()
        pixels = self._pixels
        if size != [pixels.shape[1], pixels.shape[0]]:
            pixels = np.array(Image.fromarray(pixels).resize(size, Image.Resampling.BILINEAR))
        pen = renderer.new_gc()
        renderer.draw_image(pen, 0, 0, pixels)
        pen.restore()


def _columns(count: int, aspect: float) -> int:
    """Few enough columns for large panels, with the sheet wider than tall and its last row well filled."""

    def badness(columns: int) -> float:
        rows = math.ceil(count / columns)
        shape = rows * (aspect + columns * _TITLE / _WIDTH) / columns
        return abs(math.log(shape / 0.62)) + 2 * (1 - count / (rows * columns))

    return min(range(1, min(count, 10) + 1), key=badness)


def _log_ticks(low: float, high: float) -> list[float]:
    decades = math.log10(high / low)
    multiples = (1,) if decades > 3 else (1, 3) if decades > 2 else (1, 2, 5)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    return [m * 10.0**power for power in powers for m in multiples if low <= m * 10.0**power <= high]


def _tick_label(tick: float, largest: float) -> str:
    tick = 0.0 if abs(tick) < 1e-12 * abs(largest) else tick
    if 0 < abs(tick) < 1e-3:
        return f"{tick:.2e}".replace(".00e", "e").replace("e-0", "e-").replace("-", "−")
    return (f"{tick:,.7g}" if abs(tick) < 1e6 else f"{tick:.4g}").replace("e+0", "e").replace("-", "−")
