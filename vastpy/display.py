"""How an object shows itself: as text in a terminal, and as HTML in a notebook."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

_MOST_ROWS = 30


@dataclass(frozen=True)
class Card:
    """All of it is plain text, which `html` escapes."""

    title: str
    facts: Mapping[str, object] = field(default_factory=dict)  # those that are empty are not shown
    tables: Sequence[pd.DataFrame] = ()
    notes: Sequence[str] = ()
    alarm: str = ""

    def text(self) -> str:
        facts = self._facts()
        width = max(map(len, facts), default=0)
        lines = [self.title, *filter(None, [self.alarm]), *(f"  {k:{width}}  {v}" for k, v in facts.items())]
        for table, more in map(_shortened, self.tables):
            lines += ["", table.to_string(index=False), *filter(None, [more])]
        return "\n".join(lines + ["", *(f"- {note}" for note in self.notes)] * bool(self.notes))

    def html(self) -> str:
        parts = [_tag("p", self.title, "font-weight:bold")]
        parts += [_tag("p", self.alarm, "font-weight:bold;color:#D55E00")] * bool(self.alarm)
        facts = (_tag("th", key) + _tag("td", value) for key, value in self._facts().items())
        parts.append(_table(list(facts)))
        for table, more in map(_shortened, self.tables):
            rows = [_row("th", table.columns), *(_row("td", row) for row in table.itertuples(index=False))]
            parts += [_table(rows), *[_tag("p", more)] * bool(more)]
        parts += ["<ul>", *(_tag("li", note) for note in self.notes), "</ul>"] * bool(self.notes)
        # The classes keep a notebook from reading the text between two dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _facts(self) -> dict[str, str]:
        return {key: str(value) for key, value in self.facts.items() if value}


class Shown:
    """Gives `print` and notebooks the object's card, which must be quick to make."""

    def _card(self) -> Card:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()


def _shortened(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    return table.head(_MOST_ROWS), f"and {len(table) - _MOST_ROWS:,} more" * (len(table) > _MOST_ROWS)


def _tag(name: str, content: object, style: str = "text-align:left") -> str:
    return f'<{name} style="{style}">{html.escape(str(content))}</{name}>'


def _row(tag: str, cells: Any) -> str:
    return "".join(_tag(tag, cell, f"text-align:{'right' if n else 'left'}") for n, cell in enumerate(cells))


def _table(rows: Sequence[str]) -> str:
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
