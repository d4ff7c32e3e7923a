"""One variable of a formula, such as `log(depth)` or `s(temp, k = 5)`, as a tree of listed operations."""

import ast
import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

from vastpy.errors import InputError, suggest
from vastpy.formulas.functions import FUNCTIONS, HINTS, OF_TWO, R_NAMES, WHOLE_VARIABLES, option_problem
from vastpy.formulas.smooths.options import SMOOTHS, margins

# R's 5L is 5, and splines::ns is ns.
TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?"""
    r"""|(?:(?:base|stats|splines|mgcv)::)?(?P<name>[^\W\d][\w.]*)"""
    r"""|(?P<quoted>`[^`]+`)|(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|[<>=!]=|\S)"""
)
_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
_CONSTANTS = {
    **dict.fromkeys(("True", "TRUE", "true", "T"), True),
    **dict.fromkeys(("False", "FALSE", "false", "F"), False),
    **dict.fromkeys(("None", "NULL", "NA")),
}
_MOST_TOKENS = 150

Token = tuple[str, str]


@dataclass(frozen=True)
class Node:
    """`operation` is "column" or "number" (with a `value`), an arithmetic sign or a listed function."""

    operation: str
    operands: tuple["Node", ...] = ()
    value: Any = None
    options: dict[str, Any] = field(default_factory=dict)

    def columns(self) -> list[str]:
        if self.operation == "column":
            return [self.value]
        return [name for operand in self.operands for name in operand.columns()]


@dataclass(frozen=True)
class Variable:
    text: str
    tree: Node


def tokens_of(formula: str) -> list[Token]:
    tokens = [(str(match.lastgroup), match[str(match.lastgroup)]) for match in TOKEN.finditer(formula)]
    return [("sign", "**") if token == ("sign", "^") else token for token in tokens]


def refusal(formula: str, problem: str) -> InputError:
    shown = formula if len(formula) <= 200 else formula[:200] + "..."
    return InputError(f"Formula {shown!r}: {problem}")


def syntax_tree(source: str, formula: str) -> ast.expr:
    try:
        return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal(
            formula,
            "it cannot be read. Check its brackets and signs, and put a column name with spaces or odd "
            "characters in `back quotes`.",
        ) from None


def read_variable(tokens: list[Token], formula: str) -> Variable:
    if len(tokens) > _MOST_TOKENS:
        raise refusal(formula, "one of its terms is too long. Compute it as a column of the table.")
    # Python's parser sees only signs and placeholders, so any column name is safe, `class` included.
    words = [text if kind == "sign" else f"t{i}" for i, (kind, text) in enumerate(tokens)]
    reader = _Reader(tokens, words, formula)
    return Variable(_spelled(tokens), reader.node(syntax_tree(" ".join(words), formula), outermost=True))


def _spelled(tokens: list[Token]) -> str:
    """The variable with standard spacing, so that a parameter's name does not depend on typing."""
    pieces, after_value = [], False
    for kind, text in tokens:
        binary = after_value and text in _OPERATORS.values()
        pieces.append(f" {text} " if binary else ", " if text == "," else text)
        after_value = kind != "sign" or text in ")]"
    return re.sub(r"^(as\.)?factor\(", "C(", "".join(pieces))


@dataclass(frozen=True)
class _Reader:
    """Copies the allowed kinds of syntax into a `Node`. Anything that it does not list is refused."""

    tokens: list[Token]
    words: list[str]  # what Python's parser saw for each token
    formula: str
    in_angle: bool = False  # only there is pi a number: elsewhere it may be a column

    def token(self, placeholder: str) -> Token:
        return self.tokens[int(placeholder[1:])]

    def node(self, syntax: ast.expr, *, outermost: bool = False) -> Node:
        match syntax:
            case ast.Name(id=name) if self.token(name)[0] == "number":
                return Node("number", value=float(self.token(name)[1]))
            case ast.Name(id=name) if self.in_angle and self.token(name)[1] == "pi":
                return Node("number", value=math.pi)
            case ast.Name(id=name) if self.token(name)[0] != "text":
                return Node("column", value=self.token(name)[1].strip("`"))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                zero = Node("number", value=0.0)
                return Node("-" if isinstance(sign, ast.USub) else "+", (zero, self.node(operand)))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return Node(_OPERATORS[type(sign)], (self.node(left), self.node(right)))
            case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _OPERATORS:
                return Node(_OPERATORS[type(test)], (self.node(left), self.node(right)))
            case ast.Call(func=ast.Name(id=name)):
                return self.call(self.token(name)[1], syntax, outermost)
        raise refusal(
            self.formula,
            f"only columns, numbers, + - * / ^, comparisons and {', '.join(FUNCTIONS)} are allowed.",
        )

    def call(self, name: str, syntax: ast.Call, outermost: bool) -> Node:
        name = R_NAMES.get(name, name)
        if name in (*WHOLE_VARIABLES, *SMOOTHS, "relevel") and not outermost:
            raise refusal(self.formula, f"{name}() cannot be inside another function.")
        if name in SMOOTHS:
            return self.smooth(name, syntax)
        if name == "relevel":
            return self.relevel(syntax)
        if name not in FUNCTIONS:
            hint = HINTS.get(name) or suggest(name, [*FUNCTIONS, *SMOOTHS])
            raise refusal(self.formula, f"unknown function {name}(). {hint}")
        defaults, count = FUNCTIONS[name], 1 + (name in OF_TWO)
        if not count <= len(syntax.args) <= count + bool(defaults):
            takes = (
                "two columns or expressions" if count > 1 else "one column or expression, then named options"
            )
            raise refusal(self.formula, f"{name}() takes {takes}.")
        given = [*zip(defaults, syntax.args[count:], strict=False), *self.named(syntax)]
        options = {key: self.literal(value) for key, value in given}
        # The second argument of R's factor() is its levels, and that of C() is its reference.
        if name == "C" and len(syntax.args) > 1 and isinstance(options["reference"], list):
            options = {"levels": options.pop("reference"), **options}
        if len(options) < len(given) or not options.keys() <= defaults.keys():
            raise refusal(self.formula, f"the options of {name}() are: {', '.join(defaults) or 'none'}.")
        inner = replace(self, in_angle=self.in_angle or name in ("sin", "cos"))
        node = Node(name, tuple(map(inner.node, syntax.args[:count])), options=defaults | options)
        if not node.columns() and (outermost or name in ("scale", "center")):
            raise refusal(self.formula, f"{name}() must use a column.")
        if name == "C" and node.operands[0].operation != "column":
            raise refusal(self.formula, "C() takes a column's name, as in C(year).")
        if problem := option_problem(name, node.options):
            raise refusal(self.formula, f"in {name}(), {problem}.")
        return node

    def relevel(self, syntax: ast.Call) -> Node:
        levels = [*syntax.args[1:], *(value for key, value in self.named(syntax) if key == "ref")]
        if len(levels) == 1 and len(syntax.args) + len(syntax.keywords) == 2 and syntax.args:
            factor, level = self.node(syntax.args[0], outermost=True), self.literal(levels[0])
            if factor.operation == "column":
                factor = Node("C", (factor,), options=FUNCTIONS["C"])
            # To R, a number here is a position among the levels.
            if factor.operation == "C" and isinstance(level, str):
                return replace(factor, options=factor.options | {"reference": level})
        raise refusal(self.formula, "name the level in quotes, as in relevel(factor(gear), ref = 'otter').")

    def smooth(self, name: str, syntax: ast.Call) -> Node:
        """Its `arguments` and `by` are variables of their own, which are among its options."""
        given = dict(self.named(syntax))
        if len(given) < len(syntax.keywords):
            raise refusal(self.formula, f"in {name}(), an option is given twice.")
        by = self.variable(given.pop("by"), outermost=True) if "by" in given else None
        options = {key: self.literal(value) for key, value in given.items()}
        try:
            found = margins(name, len(syntax.args), options)
        except ValueError as error:
            raise refusal(self.formula, f"in {name}(), {error}.") from None
        arguments = tuple(self.variable(one) for one in syntax.args)
        if not all(one.tree.columns() for one in arguments):
            raise refusal(
                self.formula, f"{name}() takes covariates, then named options, as in {name}(x, k = 5)."
            )
        if len({one.text.casefold() for one in arguments}) < len(arguments):
            raise refusal(self.formula, f"in {name}(), a covariate is given twice.")
        if by and (not by.tree.columns() or by.tree.operation in {*WHOLE_VARIABLES, *SMOOTHS} - {"C"}):
            raise refusal(self.formula, f"in {name}(), by is a factor or one covariate, as in by = gear.")
        operands = tuple(one.tree for one in (*arguments, by) if one)
        return Node(name, operands, options={"arguments": arguments, "by": by, "margins": found})

    def variable(self, syntax: ast.expr, *, outermost: bool = False) -> Variable:
        source = " ".join(self.words)
        first, last = (source[:place].count(" ") for place in (syntax.col_offset, syntax.end_col_offset))
        return Variable(_spelled(self.tokens[first : last + 1]), self.node(syntax, outermost=outermost))

    def named(self, syntax: ast.Call) -> list[tuple[str, ast.expr]]:
        return [(self.token(word.arg)[1] if word.arg else "**", word.value) for word in syntax.keywords]

    def literal(self, syntax: ast.expr) -> Any:
        match syntax:
            case ast.Name(id=name) if self.token(name)[0] == "number":
                return float(self.token(name)[1])
            case ast.Name(id=name) if self.token(name)[0] == "text":
                return self.token(name)[1][1:-1]
            case ast.Name(id=name) if self.token(name)[1] in _CONSTANTS:
                return _CONSTANTS[self.token(name)[1]]
            case ast.UnaryOp(op=ast.USub(), operand=ast.Name(id=name)) if self.token(name)[0] == "number":
                return -float(self.token(name)[1])
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.literal(item) for item in items]
            case ast.Call(func=ast.Name(id=name), args=items, keywords=[]) if self.token(name)[1] in (
                "c",
                "list",
            ):
                return [self.literal(item) for item in items]
        raise refusal(
            self.formula,
            "an option is a number, 'text', TRUE, FALSE or a list of them, such as c(5, 5) or [5, 5].",
        )
