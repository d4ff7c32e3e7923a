"""What the summaries, tables and reports of the population models have in common."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vastpy.notes import Note, as_lines, for_json
from vastpy.output import write_csv, write_json
from vastpy.plots.page import Page
from vastpy.plots.style import save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNTRUSTED = "NOT CONVERGED: do not use these results"


def status(what: str, converged: bool) -> str:
    return f"{what}: {'converged' if converged else UNTRUSTED}"


def shown(table: pd.DataFrame, *, index: bool = False) -> str:
    return table.rename_axis(None).to_string(index=index, na_rep="-", float_format="{:.4g}".format)


def summary_text(parts: Iterable[str], notes: Iterable[Note], left_out: Iterable[object]) -> str:
    return "\n".join(["\n\n".join(parts), *as_lines(notes, left_out)])


def intervals_last(table: pd.DataFrame) -> pd.DataFrame:
    """Scripts may read the older columns by their position."""
    return table[sorted(table.columns, key=lambda name: name.endswith(("lower", "upper")))]


def write_parameters(table: pd.DataFrame, folder: Path) -> None:
    """Every parameters.csv has a column `name`, and these were released with `parameter` for it."""
    write_csv(table.assign(name=table["parameter"]), folder / "parameters.csv")


def write_summary(fit: Any, folder: Path) -> None:
    content = {
        "method": fit.method,
        "converged": fit.converged,
        **fit.diagnostics,
        "parameters": fit.parameters.set_index("parameter").to_dict("index"),
        **for_json(fit.notes),
        "left_out": [asdict(rows) for rows in fit.left_out],
    }
    write_json(content, folder / "summary.json")


class Report(Page):
    """A page that opens with the fit's status, and keeps each figure as a file too."""

    def __init__(self, fit: Any, folder: Path, title: str, opening: str) -> None:
        super().__init__(title)
        self._folder = folder
        if not fit.converged:
            self.warning(f"{UNTRUSTED}.")
        self.paragraph(opening)
        self.table(pd.DataFrame([fit.diagnostics]))
        self.notes(fit.notes)
        self.items(fit.left_out)

    def show(self, name: str, figure: "Figure", caption: str) -> None:
        save_figure(figure, self._folder / "figures" / f"{name}.png")
        self.figure(figure, caption)
