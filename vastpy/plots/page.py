"""A report as one self-contained HTML file, in which all text is escaped and nothing is fetched."""

import base64
import io
import math
import numbers
import re
import struct
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy import __version__
from vastpy.notes import Note, grave, ranked
from vastpy.output import PathLike, write_text
from vastpy.plots.style import png_bytes, save_figure
from vastpy.plots.style import stamp as stamp_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Page"]

_MOST_ROWS = 2000
_CSS_PIXELS_PER_INCH = 112
# Columns that label a row, and those that are read by their differences, whatever their size.
_LABELS = re.compile(r"(year|time|cohort|stratum|haul|fold|age|id)s?|.*[ _](year|id)", re.IGNORECASE)
_LIKELIHOODS = re.compile(r"(delta[ _]|Δ ?)?(aic|nll)(_joint|_separate)?", re.IGNORECASE)


class Page:
    """Add headings, text, tables and figures in reading order, then `write`."""

    def __init__(
        self, title: str, *, stamp: str = "", compact: bool = False, figures: Path | None = None
    ) -> None:
        """`stamp` is written on every figure. `compact` shrinks their files, for a page with many.

        `figures` is the folder in which a figure with a name is also kept, as NAME.png.
        """
        self._title, self._stamp, self._compact, self._figures = title, stamp, compact, figures
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str, *, level: int = 1) -> None:
        """A section (level 1), which the contents list, or a subsection (level 2)."""
        self._blocks.append({"kind": "heading", "text": text, "main": level <= 1})

    def paragraph(self, text: str) -> None:
        self._blocks.append({"kind": "paragraph", "text": text})

    def warning(self, text: str) -> None:
        self._blocks.append({"kind": "warning", "text": text})

    def items(self, items: Iterable[object]) -> None:
        if texts := [str(item) for item in items]:
            self._blocks.append({"kind": "items", "texts": texts})

    def notes(self, notes: Iterable[Note]) -> None:
        """Each warning in a box of its own, and then a list of the rest."""
        notes = ranked(notes)
        for note in grave(notes):
            self.warning(note)
        self.items(note for note in notes if note.severity == "note")

    def verdicts(self, rows: Iterable[tuple[str, str, bool]]) -> None:
        """Sentences, each after a short label that stands out if its third item is true."""
        self._blocks.append({"kind": "verdicts", "rows": list(rows)})

    def table(self, frame: pd.DataFrame, caption: str = "") -> None:
        """A table. Its index is shown if it has a name or holds text."""
        if any(frame.index.names) or not pd.api.types.is_numeric_dtype(frame.index):
            names = [name or " " * (place + 1) for place, name in enumerate(frame.index.names)]
            frame = frame.reset_index(names=names, allow_duplicates=True)
        shown = frame.head(_MOST_ROWS)
        columns = [shown.iloc[:, place] for place in range(shown.shape[1])]
        self._blocks.append(
            {
                "kind": "table",
                "caption": caption,
                "names": [str(name) for name in shown.columns],
                "numeric": [column.dtype.kind in "iuf" for column in columns],
                "rows": list(zip(*map(_formatted, columns), strict=True)),
                "hidden": len(frame) - len(shown),
            }
        )

    def figure(self, figure: "Figure", caption: str = "", *, name: str = "") -> None:
        """A figure, drawn now. One that was just saved with `save_figure` is not drawn again."""
        if self._stamp:
            stamp_figure(figure, self._stamp)
        if name and self._figures:
            save_figure(figure, self._figures / f"{name}.png")
        png = _with_palette(png_bytes(figure)) if self._compact else png_bytes(figure)
        width, height = (
            round(n / figure.dpi * _CSS_PIXELS_PER_INCH) for n in struct.unpack(">II", png[16:24])
        )
        data = base64.b64encode(png).decode()
        self._blocks.append({"kind": "figure", "caption": caption, "data": data, "size": (width, height)})

    def extend(self, other: "Page") -> None:
        """Add all that another page holds."""
        self._blocks += other._blocks

    def write(self, path: PathLike) -> None:
        import jinja2

        source = resources.files("vastpy.plots").joinpath("templates/page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        blocks = [block | {"id": place} for place, block in enumerate(self._blocks)]
        sections = [block for block in blocks if block["kind"] == "heading" and block["main"]]
        html = environment.from_string(source).render(
            title=self._title, blocks=blocks, sections=sections, version=__version__
        )
        write_text(html, path)


def _with_palette(png: bytes) -> bytes:
    from PIL import Image

    buffer = io.BytesIO()
    image = Image.open(io.BytesIO(png)).quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
    image.save(buffer, "PNG")
    return buffer.getvalue()


def _formatted(column: pd.Series) -> list[str]:
    name = str(column.name)
    known = column.dropna()
    whole = column.dtype.kind in "iu" or (column.dtype.kind == "f" and bool((known % 1 == 0).all()))
    years = whole and bool(known.between(1800, 2200).all())
    style: str | None
    if _LIKELIHOODS.fullmatch(name):
        style = ",.2f"
    elif _LABELS.fullmatch(name) or years:
        style = ".15g"
    else:
        style = ",.0f" if whole and bool((known.abs() < 1e12).all()) else None
    return [_cell(value, style) for value in column]


def _cell(value: Any, style: str | None) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return str(value)
    if style is None and isinstance(value, numbers.Integral):
        style = ".0f" if abs(int(value)) < 10_000 else ",.0f"
    number = float(value) + 0.0
    return format(number, style or _style_for(abs(number))).replace("-", "−")


def _style_for(size: float) -> str:
    """Four significant digits, and no exponent in the range that people read at a glance."""
    if size == 0 or math.isinf(size):
        return "g"
    if not 1e-4 <= size < 1e12:
        return ".2e"
    return f",.{max(0, 3 - math.floor(math.log10(size)))}f"
