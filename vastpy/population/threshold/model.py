"""What a threshold model is made of, and the rows that it can use."""

import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from vastpy.data import columns
from vastpy.data.columns import LeftOut
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.errors import InputError
from vastpy.formulas.syntax import formula_names, parse_variable, split_outside_brackets
from vastpy.notes import Note
from vastpy.population import input_notes

_MOST_BASIS = 200


@dataclass(frozen=True)
class SmoothTerm:
    """`s(x, k=10)` or `s(x, y, k=30)`. Each argument is a column or a function of columns."""

    arguments: tuple[str, ...]
    k: int | None

    @property
    def name(self) -> str:
        return f"s({', '.join(self.arguments)})"


@dataclass(frozen=True)
class ThresholdModel:
    """response = intercept + `common` + (`low` where `threshold` ≤ r, else `high`) + normal error.

    The parts are sums of smooths, `s(x)` or `s(x, y)`, and ordinary formula terms.

    Attributes:
        response: The column to explain, or a function of columns such as "log(recruits)".
        common: Terms that are the same in both regimes.
        threshold: The column that decides the regime. Without one, the model is additive.
        switching: Terms that are fitted separately in each regime.
        low: Terms only at or below r.
        high: Terms only above r.
        switch_intercept: Whether each regime has its own intercept.
        at: The value of r. By default, it is searched for.
        candidates: The most values of r that the search starts from.
        trim: The least share of the rows that r must leave on each side.
    """

    response: str
    _: KW_ONLY
    common: str = ""
    threshold: str | None = None
    switching: str = ""
    low: str = ""
    high: str = ""
    switch_intercept: bool = True
    at: float | None = None
    candidates: int = 40
    trim: float = 0.1

    def __post_init__(self) -> None:
        parse_variable(self.response)
        by_regime = bool(_pieces(self.switching) + _pieces(self.low) + _pieces(self.high))
        if self.threshold is None and (by_regime or self.at is not None):
            raise InputError("Terms that switch need a `threshold`: the column that decides the regime.")
        if self.threshold is not None:
            parse_variable(self.threshold)
            if not (by_regime or self.switch_intercept):
                raise InputError("Nothing switches. Give `switching`, `low` or `high` terms.")
        if not 0 < self.trim < 0.5 or self.candidates not in range(5, 10_001):
            raise InputError("trim must be between 0 and 0.5, and candidates a whole number from 5 to 10000.")
        response = {name.casefold() for name in formula_names(self.response)}
        if response <= {name.casefold() for name in self._predictors()}:
            raise InputError(f"The response {self.response!r} cannot also explain itself. Remove that term.")

    def additive(self) -> "ThresholdModel":
        """The same terms with nothing switching: the model that a threshold has to beat."""
        pieces = [p for part in (self.common, self.switching, self.low, self.high) for p in _pieces(part)]
        distinct = {(smooth.name if (smooth := _smooth(piece)) else piece): piece for piece in pieces}
        return ThresholdModel(self.response, common=" + ".join(distinct.values()))

    @property
    def _name(self) -> str:
        return f"threshold: {self.threshold}" if self.threshold else "additive"

    def _parts(self) -> dict[str, tuple[list[SmoothTerm], str]]:
        """For `all` rows and for each regime: its smooths, and the formula of its other terms."""
        parts = {"all": _pieces(self.common)}
        if self.threshold is not None:
            shared = _pieces(self.switching)
            parts |= {"low": shared + _pieces(self.low), "high": shared + _pieces(self.high)}
        return {
            regime: (
                [smooth for piece in pieces if (smooth := _smooth(piece))],
                " + ".join(piece for piece in pieces if not _smooth(piece)) or "1",
            )
            for regime, pieces in parts.items()
        }

    def _predictors(self) -> list[str]:
        texts = [self.threshold] if self.threshold else []
        for smooths, formula in self._parts().values():
            texts += [formula, *(argument for smooth in smooths for argument in smooth.arguments)]
        return list(dict.fromkeys(name for text in texts for name in formula_names(text)))


def usable_rows(
    table: TableSource, models: Iterable[ThresholdModel], also: Iterable[str] = ()
) -> tuple[pd.DataFrame, list[LeftOut]]:
    """The rows that every model can use, in an order that does not depend on the file's."""
    frame = read_table(table)
    names = [name for model in models for name in (*formula_names(model.response), *model._predictors())]
    used = list(dict.fromkeys(columns.find_column(frame, name) for name in (*names, *also)))
    left_out = []
    for column in used:
        missing = frame[column].isna().to_numpy()
        left_out += LeftOut.where(frame, missing, f"no value of {column}")
        frame = frame[~missing]
        if frame.empty:
            raise InputError(f"{columns.source_name(frame)}: no row with the rest has a value of {column!r}.")
    keys = [frame[c] if pd.api.types.is_numeric_dtype(frame[c]) else frame[c].astype(str) for c in used]
    return frame.iloc[np.lexsort([pd.factorize(key, sort=True)[0] for key in keys])], left_out


def unused_weights(rows: pd.DataFrame, models: Iterable[ThresholdModel]) -> list[Note]:
    """A warning of columns that look like errors or weights of the rows."""
    names = [name for model in models for name in (*formula_names(model.response), *model._predictors())]
    others = [name for name in input_notes.unread(rows, names) if input_notes.weighs_rows(name)]
    return input_notes.not_used(rows, others, "Every row weighs the same in the fit.", "warning")


def _pieces(part: str) -> list[str]:
    if not isinstance(part, str):
        raise InputError(f"Terms are text such as 's(depth) + C(gear)', not {part!r}.")
    pieces = split_outside_brackets(part, "+") if part.strip() else []
    if any(piece in ("", "0") or re.search(r"-\s*1$", piece) for piece in pieces):
        raise InputError(f"Terms {part!r}: join terms with +, and leave the intercept to switch_intercept.")
    return [piece for piece in pieces if piece != "1"]


def _smooth(piece: str) -> SmoothTerm | None:
    if not re.match(r"s\s*\(", piece):
        return None
    usage = InputError(
        f"Cannot read the smooth {piece!r}. Write s(x) or s(x, y), with an optional k from 3 (4 for a "
        f"surface) to {_MOST_BASIS}, as in s(depth, k=5), and join terms with +."
    )
    inside = re.fullmatch(r"s\s*\((.+)\)", piece, re.DOTALL)
    if not inside:
        raise usage
    arguments = split_outside_brackets(inside[1], ",")
    size = re.fullmatch(r"k\s*=\s*([0-9]{1,3})", arguments[-1])
    arguments = arguments[:-1] if size else arguments
    if len(arguments) not in (1, 2) or any(re.match(r"\w+\s*=", argument) for argument in arguments):
        raise usage
    if size and not len(arguments) + 2 <= int(size[1]) <= _MOST_BASIS:
        raise usage
    return SmoothTerm(tuple(parse_variable(a).text for a in arguments), int(size[1]) if size else None)
