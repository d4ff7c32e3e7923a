"""The house style for figures. Nothing here touches pyplot or the user's own matplotlib settings."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vastpy.output import PathLike, atomic_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["COLOURS", "literal", "new_figure", "save_figure"]

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
INK = "#222222"
DPI = 150

SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.labelsize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.edgecolor": "#555555",
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
}


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (6.5, 4.0), **subplots_kwargs: Any
) -> tuple["Figure", np.ndarray]:
    """A figure of `size` inches with constrained layout, and its axes as a (rows, columns) array."""
    import matplotlib

    with matplotlib.rc_context(SETTINGS):
        figure = blank_figure(size)
        figure.set_layout_engine("constrained")
        axes = figure.subplots(rows, columns, **{**subplots_kwargs, "squeeze": False})
        for one in axes.flat:
            style_axes(one)
    return figure, axes


def blank_figure(size: tuple[float, float]) -> "Figure":
    """A figure with no axes and no layout engine, for callers that place everything themselves."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from vastpy.plots._figure import NotebookFigure

    figure = NotebookFigure(figsize=size, dpi=DPI, facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def style_axes(axes: "Axes") -> None:
    axes.set_prop_cycle(color=COLOURS)
    axes.tick_params(labelsize=8, length=3, width=0.7, color="#555555", labelcolor=INK)


def stamp(figure: "Figure", text: str) -> None:
    """Write a warning across a figure, so that it stays with the figure wherever that goes."""
    figure.text(0.5, 0.5, text, size=26, color=COLOURS[1], alpha=0.45, ha="center", va="center")


def literal(text: object) -> str:
    """A user's text as a label that matplotlib draws as written, and that a legend does not hide."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    escaped = printable.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Write a figure atomically, in the format that the file's extension names (PNG, PDF, SVG...)."""
    suffix = Path(path).suffix.lower()
    with atomic_path(path) as scratch:
        if suffix in (".png", ""):
            scratch.write_bytes(png_bytes(figure))
        else:
            _finish_text(figure)
            figure.savefig(scratch, format=suffix[1:], dpi=300)


def png_bytes(figure: "Figure") -> bytes:
    """The figure as a PNG. It is drawn once, even if it goes both to a file and into a report."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    drawn = getattr(figure, "_vastpy_png", None)
    if drawn is not None and not figure.stale:
        return drawn
    _finish_text(figure)
    canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=3, dpi=(figure.dpi, figure.dpi))
    figure.stale = False
    vars(figure)["_vastpy_png"] = buffer.getvalue()
    # Any other drawing also clears `stale`, and so would hide a change made in between.
    canvas.mpl_connect("draw_event", _forget_png)
    return buffer.getvalue()


def _forget_png(event: Any) -> None:
    vars(event.canvas.figure).pop("_vastpy_png", None)


def _finish_text(figure: "Figure") -> None:
    """`set_title` takes its size from the global settings, whose default is too large for the style."""
    for axes in figure.axes:
        if axes.title.get_fontsize() == 12:
            axes.title.set_fontsize(10)
