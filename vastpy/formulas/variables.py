"""A formula's variables: what each learns from the fitted rows, and its values on any rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data import columns
from vastpy.errors import InputError, listed, suggest
from vastpy.formulas.expressions import Node, Variable
from vastpy.formulas.functions import SPLINES
from vastpy.notes import warn

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "I": np.positive,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "sin": np.sin,
    "cos": np.cos,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?")
_STARTS_LIKE_NUMBER = re.compile(r"[<>~=\s]*[-+−]?[.,]?\d")
_MISSING = "Fill in those rows or remove them, or take the column out of the formula."


@dataclass(frozen=True)
class Factor:
    """A variable with levels. The first level is the reference."""

    variable: Variable
    levels: tuple[str, ...]

    def codes(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's position among the levels, or -1 for a level that the fit did not see."""
        codes, names = _levels_by_row(self.variable, frame)
        position = {level: i for i, level in enumerate(self.levels)}
        return np.array([position.get(name, -1) for name in names], dtype=int)[codes]


@dataclass(frozen=True)
class Covariate:
    """A numeric variable. `learned` has the numbers of each scaling or basis in it, innermost first."""

    variable: Variable
    learned: tuple[tuple[float, ...], ...]

    @property
    def suffixes(self) -> list[str]:
        tree = self.variable.tree
        if tree.operation not in (*SPLINES, "poly"):
            return [""]
        degree = int(tree.options.get("degree", 1))
        width = degree if tree.operation == "poly" else len(self.learned[-1]) - 2 + degree
        return [f"[{i + 1}]" for i in range(width)]

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        values = _Evaluation(self.variable, frame, list(self.learned)).of(self.variable.tree)
        return values.reshape(len(frame), len(self.suffixes))


def learn(variable: Variable, frame: pd.DataFrame) -> Factor | Covariate:
    tree = variable.tree
    if tree.operation != "C" and not (tree.operation == "column" and _is_labels(frame, tree.value)):
        evaluation = _Evaluation(variable, frame, [])
        evaluation.of(tree)
        return Covariate(variable, tuple(evaluation.learned))
    codes, names = _levels_by_row(variable, frame)
    numeric = np.array([bool(_PLAIN_NUMBER.fullmatch(name)) for name in names])
    if 0.95 < numeric[codes].mean() < 1:
        odd = sorted(name for name in names if not _PLAIN_NUMBER.fullmatch(name))
        warn(
            "words_among_numbers",
            f"{columns.source_name(frame)}: {variable.text} is numbers except for {listed(map(repr, odd))}.",
            "Each of those gets a level of its own: correct them if they are typing mistakes.",
            variable.text,
        )
    levels = sorted(set(names), key=lambda n: (0, float(n), n) if _PLAIN_NUMBER.fullmatch(n) else (1, 0.0, n))
    if stated := stated_levels(variable, frame):
        columns.refuse_rows(
            frame,
            columns.find_column(frame, tree.columns()[0]),
            ~np.isin(names, stated)[codes],
            f"is not among the levels of {variable.text}",
            "Add it to them, or remove those rows.",
        )
        levels = list(filter(set(names).__contains__, stated))
    if tree.options.get("reference") is not None:
        reference = level_name(tree.options["reference"])
        if reference not in levels:
            raise InputError(
                f"{variable.text}: there is no level {reference!r}. {suggest(reference, levels)}"
            )
        levels.sort(key=lambda level: level != reference)
    return Factor(variable, tuple(levels))


def stated_levels(variable: Variable, frame: pd.DataFrame) -> list[str]:
    """A factor's levels, used or not, as the formula or else a pandas category or R factor orders them."""
    stated, kind = variable.tree.options.get("levels"), _column_of(variable, frame).dtype
    if stated is None and isinstance(kind, pd.CategoricalDtype):
        stated = list(kind.categories)
    return list(dict.fromkeys(map(level_name, stated or [])))


def is_ordered(variable: Variable, frame: pd.DataFrame) -> bool:
    kind = _column_of(variable, frame).dtype
    return isinstance(kind, pd.CategoricalDtype) and bool(kind.ordered)


def state(learned: Factor | Covariate) -> dict[str, Any]:
    if isinstance(learned, Factor):
        return {"text": learned.variable.text, "levels": list(learned.levels)}
    return {"text": learned.variable.text, "learned": [list(numbers) for numbers in learned.learned]}


def restore(variable: Variable, saved: dict[str, Any]) -> Factor | Covariate:
    """A variable from its saved state. ValueError if that is not a state that `learn` could have made."""
    if "levels" in saved:
        levels = saved["levels"]
        sound = isinstance(levels, list) and all(isinstance(level, str) for level in levels)
        if not (sound and 0 < len(levels) == len(set(levels)) and variable.tree.operation in ("C", "column")):
            raise ValueError(f"bad levels for {variable.text}")
        return Factor(variable, tuple(levels))
    learned = tuple(tuple(map(float, numbers)) for numbers in saved["learned"])
    for node, numbers in zip(_learning_nodes(variable.tree), learned, strict=True):
        if node.operation in SPLINES:
            sound = len(numbers) == _inner_knot_count(node) + 2 and bool(np.all(np.diff(numbers) > 0))
        else:
            pairs = int(node.options.get("degree", 0)) + (node.operation != "poly")
            sound = len(numbers) == 2 * pairs + (node.operation == "poly") and min(numbers[pairs:]) > 0
        if not (sound and np.isfinite(numbers).all()):
            raise ValueError(f"bad scaling or knots for {variable.text}")
    if variable.tree.operation == "C":
        raise ValueError(f"no levels for {variable.text}")
    return Covariate(variable, learned)


def level_name(value: Any) -> str:
    """One name for a level however a file spells it: 1992, 1992.0 and '1992.0' are all '1992'."""
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value.strip()):
        value = float(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return " ".join(str(value).split())


def _column_of(variable: Variable, frame: pd.DataFrame) -> pd.Series:
    return frame[columns.find_column(frame, variable.tree.columns()[0])]


def _levels_by_row(variable: Variable, frame: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    column = columns.find_column(frame, variable.tree.columns()[0])
    columns.warn_of_merged_codes(frame, column)
    codes, distinct = pd.factorize(frame[column])
    columns.refuse_rows(frame, column, codes < 0, "is missing", _MISSING)
    return codes, [level_name(value) for value in distinct]


def _is_labels(frame: pd.DataFrame, name: str) -> bool:
    """Whether a bare column is a factor. Text that may be damaged numbers is not taken for one."""
    column = columns.find_column(frame, name)
    values = frame[column]
    if pd.api.types.is_numeric_dtype(values) or values.isna().all():
        return False
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
        if not pd.to_numeric(values.dropna(), errors="coerce").isna().any():
            raise InputError(
                f"{columns.source_name(frame)}: column {column!r} is a factor whose levels are numbers. "
                f"Write C({name}) to use it as a factor, or convert it to numbers."
            )
    if not any(_STARTS_LIKE_NUMBER.match(str(value)) for value in values.dropna().unique()):
        return True
    try:
        columns.numbers(frame, column)
    except InputError as error:
        raise InputError(f"{error} If the column holds labels, write C({name}) in the formula.") from None
    return False


def _learns(node: Node) -> bool:
    return node.operation in ("scale", "center", "poly", *SPLINES) and not node.options.get("raw")


def _learning_nodes(node: Node) -> list[Node]:
    inner = [found for operand in node.operands for found in _learning_nodes(operand)]
    return [*inner, node] if _learns(node) else inner


def _inner_knot_count(node: Node) -> int:
    if node.options["knots"] is not None:
        return len(node.options["knots"])
    return int(node.options["df"] - node.options.get("degree", 1))


@dataclass
class _Evaluation:
    """One pass over a variable's tree. It learns whatever `learned` does not hold yet."""

    variable: Variable
    frame: pd.DataFrame
    learned: list[tuple[float, ...]]
    used: int = 0

    def of(self, node: Node) -> np.ndarray:
        if node.operation == "column":
            values = columns.numbers(self.frame, node.value)
            column = columns.find_column(self.frame, node.value)
            columns.refuse_rows(self.frame, column, np.isnan(values), "is missing", _MISSING)
            return values
        # Numbers are floats, so that 9 ** 9 ** 9 overflows at once.
        with np.errstate(all="ignore"):
            if node.operation == "number":
                values = np.asarray(node.value)
            else:
                values = self.apply(node, [self.of(operand) for operand in node.operands])
        if not np.isfinite(values).all():
            self.refuse_undefined(node, values)
        return values

    def apply(self, node: Node, operands: list[np.ndarray]) -> np.ndarray:
        if node.operation in _ARITHMETIC:
            values = np.asarray(_ARITHMETIC[node.operation](*operands), dtype=float)
            return values / np.log(node.options["base"]) if node.options.get("base") else values
        (x,) = operands
        if not _learns(node):
            return x[:, None] ** np.arange(1, node.options["degree"] + 1)
        if self.used == len(self.learned):
            # Sorted, so that not even the rounding depends on the order of the rows.
            self.learned.append(tuple(map(float, self.learn(node, np.sort(x)))))
        state = np.array(self.learned[self.used])
        self.used += 1
        if node.operation == "poly":
            return _orthogonal_polynomials(x, state)
        if node.operation in SPLINES:
            return self.spline(node, x, state)
        return (x - state[0]) / state[1]

    def learn(self, node: Node, x: np.ndarray) -> list[float]:
        if node.operation == "center":
            return [x.mean(), 1.0]
        distinct = np.unique(x)
        needed = int(node.options.get("degree", 1)) + 1
        needed += _inner_knot_count(node) if node.operation in SPLINES else 0
        if len(distinct) < needed:
            raise InputError(
                f"{columns.source_name(self.frame)}: {self.variable.text} needs at least {needed} different "
                f"values, and the rows have {len(distinct)}. Use a simpler term, or remove it."
            )
        if node.operation == "scale":
            # As in R, the scale of a covariate that is not centred is its root mean square.
            centre = x.mean() * node.options["center"]
            spread = np.sqrt(np.sum((x - centre) ** 2) / (len(x) - 1))
            return [centre, spread if node.options["scale"] else 1.0]
        if node.operation == "poly":
            return _polynomial_recurrence(x, needed - 1)
        if node.options["knots"] is None:
            shares = np.linspace(0, 1, _inner_knot_count(node) + 2)
            knots = np.quantile(x, shares)
            tied = (np.diff(knots) <= 0).any()
            return list(np.quantile(distinct, shares) if tied or node.operation == "cr" else knots)
        if not all(x[0] < knot < x[-1] for knot in node.options["knots"]):
            raise InputError(f"{self.variable.text}: put the knots inside the data, {x[0]:g} to {x[-1]:g}.")
        return [x[0], *node.options["knots"], x[-1]]

    def spline(self, node: Node, x: np.ndarray, knots: np.ndarray) -> np.ndarray:
        from scipy.interpolate import BSpline, CubicSpline

        # A cubic carried past the data can grow without bound, and predictions exponentiate it.
        held = np.clip(x, knots[0], knots[-1])
        if np.any(np.abs(held - x) > 1e-9 * (knots[-1] - knots[0])):
            warn(
                "beyond_spline",
                f"{self.variable.text} was fitted from {knots[0]:g} to {knots[-1]:g}. Outside that range "
                "its effect is held at the value of the nearer end.",
                "Check the units, and treat what is predicted there with care.",
                self.variable.text,
            )
        # The first basis function is left out: with it, the columns would add up to an intercept.
        if node.operation != "bs":
            return np.asarray(CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")(held))
        degree = int(node.options["degree"])
        coefficients = np.eye(len(knots) + degree - 1)[:, 1:]
        return np.asarray(BSpline(np.pad(knots, degree, mode="edge"), coefficients, degree)(held))

    def refuse_undefined(self, node: Node, values: np.ndarray) -> None:
        if not node.columns():
            raise InputError(f"{self.variable.text}: its arithmetic does not give a finite number.")
        remedy = {
            "log": "A logarithm needs values above zero: correct or remove those rows, or use log1p.",
            "sqrt": "A square root needs values of zero or more: correct or remove those rows.",
        }.get(node.operation[:4].rstrip("12"), "Correct or remove those rows, or change the term.")
        bad = ~np.isfinite(values.reshape(len(self.frame), -1)).all(axis=1)
        column = columns.find_column(self.frame, node.columns()[0])
        columns.refuse_rows(self.frame, column, bad, f"gives no finite {self.variable.text}", remedy)


def _polynomial_recurrence(x: np.ndarray, degree: int) -> list[float]:
    """Centres a and norms b of b[k+1] p[k+1] = (x − a[k]) p[k] − b[k] p[k−1], as in R's `poly`."""
    centres, norms = [], [np.sqrt(len(x))]
    before, current = np.zeros_like(x), np.full_like(x, 1 / norms[0])
    for _ in range(degree):
        centres.append(x @ current**2)
        following = (x - centres[-1]) * current - norms[-1] * before
        norms.append(np.linalg.norm(following))
        before, current = current, following / norms[-1]
    return centres + norms


def _orthogonal_polynomials(x: np.ndarray, state: np.ndarray) -> np.ndarray:
    centres, norms = np.split(state, [len(state) // 2])
    basis = [np.zeros_like(x), np.full_like(x, 1 / norms[0])]
    for k, centre in enumerate(centres):
        basis.append(((x - centre) * basis[-1] - norms[k] * basis[-2]) / norms[k + 1])
    return np.column_stack(basis[2:])
