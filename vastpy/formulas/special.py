"""The parts of a formula that are not columns of a design: `(1 + x | g)`, `offset(x)`, `breakpt(x)`.

They are taken out of the formula's outermost sum here, as text. Each kind of term reads its own.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from vastpy.errors import InputError
from vastpy.formulas.syntax import formula_names

BARS = ("|", "||")
_PIECE = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[^\W\d][\w.]*|[0-9.]+[eE][-+]?[0-9]+|\|\||\S""")
_DEPTH = {"(": 1, "[": 1, ")": -1, "]": -1}


@dataclass(frozen=True)
class Special:
    """`function` is a name or one of `BARS`, whose two arguments are the effects and the groups."""

    function: str
    arguments: tuple[str, ...]
    text: str

    @property
    def columns(self) -> list[str]:
        if self.function not in BARS:
            return formula_names(f"I({self.only_argument()})")
        # Nesting is the one use of a slash between terms.
        parts = [part for argument in self.arguments for _, part in split_at(argument, ("/",))]
        return [name for part in parts for name in formula_names(part)]

    def only_argument(self) -> str:
        if len(self.arguments) != 1:
            raise InputError(f"{self.text}: give one column or expression, as in {self.function}(depth).")
        return self.arguments[0]


def split_at(text: str, signs: Collection[str]) -> list[tuple[str, str]]:
    """The pieces between those `signs` that stand outside brackets and quotes, each with the sign before."""
    pieces, start, sign = [], 0, ""
    for match, depth in _with_depth(text):
        if depth == 0 and match.group() in signs:
            pieces.append((sign, text[start : match.start()].strip()))
            start, sign = match.end(), match.group()
    return [*pieces, (sign, text[start:].strip())]


def right_hand_side(formula: str, value: str) -> str:
    """R users paste `~ x`, or `density ~ x`. The left side, if there is one, must be the response's value."""
    *left, right = (piece for _, piece in split_at(formula, ("~",)))
    if len(left) > 1 or (left and left[0].strip("`").casefold() not in ("", value.strip().casefold())):
        raise InputError(
            f"Formula {formula!r}: its left side is not the response's value, {value!r}. Give only the right "
            "side, and name the column to fit as value; a function of it must be a column of its own."
        )
    if not right:
        raise InputError(f"Formula {formula!r} has nothing after the ~. For a constant, write '1'.")
    return right if left else formula


def take_special(formula: str, functions: Collection[str]) -> tuple[str | None, list[Special]]:
    """What is left of the formula, or None if nothing is, and the special terms that it added."""
    kept, found = [], []
    for sign, piece in split_at(formula, ("+", "-")):
        special = _special(piece, functions) if sign != "-" else None
        for part in special.arguments if special else [piece]:
            _refuse_buried(formula, part, functions)
        if special:
            found.append(special)
        else:
            kept.append(f"{sign} {piece}")
    if not found:
        return formula, []
    return " ".join(kept).strip().removeprefix("+").strip() or None, found


def _with_depth(text: str) -> Iterator[tuple[re.Match[str], int]]:
    """Each piece of the text, and how many brackets are open after it."""
    depth = 0
    for match in _PIECE.finditer(text):
        depth += _DEPTH.get(match.group(), 0)
        yield match, depth


def _special(piece: str, functions: Collection[str]) -> Special | None:
    name, bracket, rest = piece.partition("(")
    closings = [match.end() for match, depth in _with_depth(bracket + rest) if depth == 0]
    if closings[:1] != [len(bracket + rest)]:
        return None
    if name.strip() in functions:
        return Special(name.strip(), tuple(part for _, part in split_at(rest[:-1], (",",))), piece)
    sides = split_at(rest[:-1], BARS)
    if name or len(sides) != 2:
        return None
    if not all(side for _, side in sides):
        raise InputError(f"{piece}: write the effects, a bar and then the groups, as in (1 | vessel).")
    return Special(sides[1][0], (sides[0][1], sides[1][1]), piece)


def _refuse_buried(formula: str, piece: str, functions: Collection[str]) -> None:
    words = [match.group() for match in _PIECE.finditer(piece)]
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if word in BARS:
            raise InputError(
                f"Formula {formula!r}: effects by group stand in brackets of their own, and are added to "
                "the other terms, as in 1 + depth + (1 + depth | vessel)."
            )
        if word in functions and following == "(":
            raise InputError(
                f"Formula {formula!r}: {word}() can only be added, as in 1 + {word}(depth). It cannot be "
                "subtracted, multiplied or put inside another term."
            )
