"""Reading a formula into terms, without running any of it.

A formula is a sum of products of *variables*, such as `temp` or `bs(log(depth), df=4)`. Each variable
becomes a small tree of listed operations. formulaic then does the algebra of terms and the full-rank
coding of factors on placeholder names, so it never sees a user's text.
"""

import ast
import math
import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from vastpy.errors import InputError, suggest

# Each function's options with their defaults. The first may also be given by position.
FUNCTIONS: dict[str, dict[str, Any]] = {
    "C": {"reference": None},
    "bs": {"df": None, "degree": 3, "knots": None},
    "cr": {"df": None, "knots": None},
    "poly": {"degree": 1, "raw": False},
    **{name: {} for name in ("I", "log", "log10", "log1p", "exp", "sqrt", "abs", "scale", "center")},
}
MOST_SPLINE_COLUMNS = 50

_WHOLE_VARIABLES = ("C", "bs", "cr", "poly")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_TRUTHS = {"True": True, "TRUE": True, "true": True, "False": False, "FALSE": False, "false": False}
_MOST_CHARACTERS, _MOST_TOKENS, _MOST_TERMS, _MOST_IN_PRODUCT = 4000, 150, 200, 5
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d][\w.]*)"""
    r"""|(?P<quoted>`[^`]+`)|(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|\S)"""
)
_SIGN_HINTS = {
    "~": "Give only the right-hand side, such as '1 + temp': the response is named separately.",
    "|": "For a random intercept, list the column in the response's `random_intercepts`.",
    "^": "Write a power as I(temp ** 2), and interactions as a * b.",
}
_SMOOTH_HINT = "Penalised smooths are not formula terms. Use a regression spline, such as bs(depth, df=4)."

Token = tuple[str, str]
# A term's columns come in blocks. A block multiplies variables, each with "drop the reference level?".
Block = tuple[tuple[int, bool], ...]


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


def parse(formula: str) -> tuple[list[Variable], list[str]]:
    """The formula's variables, and its words with variable i replaced by `v{i}`."""
    tokens = _tokens(formula)
    variables: dict[str, Variable] = {}
    words: list[str] = []
    start = 0
    while start < len(tokens):
        kind, text = tokens[start]
        end = start + 1
        if kind in ("name", "quoted"):
            if tokens[end : end + 1] == [("sign", "(")]:
                end = _after_closing(tokens, end, formula)
            variable = _variable(tokens[start:end], formula)
            variables.setdefault(variable.text, variable)
            words.append(f"v{list(variables).index(variable.text)}")
        elif text in ("0", "1", "+", "-", "*", ":", "(", ")"):
            words.append(text)
        else:
            raise _refusal(
                formula,
                f"{text} cannot stand between terms. Put arithmetic inside I(), as in I(temp ** 2) or "
                "I(depth / 100), and put a column name with odd characters in `back quotes`.",
            )
        start = end
    _check_algebra(words, formula)
    return list(variables.values()), words


def formula_names(formula: str) -> list[str]:
    """The columns that a formula uses, as it spells them."""
    return list(dict.fromkeys(name for variable in parse(formula)[0] for name in variable.tree.columns()))


def split_outside_brackets(text: str, sign: str) -> list[str]:
    """The pieces of `text` between each `sign` that is not in brackets or quotes."""
    _tokens(text)
    pieces, depth, start = [], 0, 0
    for match in _TOKEN.finditer(text):
        depth += {"(": 1, "[": 1, ")": -1, "]": -1}.get(match.group(), 0)
        if depth == 0 and match.group() == sign:
            pieces.append(text[start : match.start()].strip())
            start = match.end()
    return [*pieces, text[start:].strip()]


def parse_variable(text: str) -> Variable:
    variables, words = parse(text)
    if words != ["v0"]:
        raise _refusal(text, "Give one column, or one function of columns.")
    return variables[0]


def code_terms(words: list[str], is_factor: list[bool], *, force_intercept: bool) -> list[list[Block]]:
    """Each term's blocks, coded so that no factor repeats what earlier terms span."""
    if force_intercept:
        words = [*words, "+", "1"]
    if not re.fullmatch(r"(0|1|v\d+)(\+(1|v\d+))*", "".join(words)):
        return _code_with_formulaic(words, is_factor)
    # A plain sum is the usual case, and importing formulaic would be a large share of a small fit.
    spanned = words[0] != "0" or "1" in words
    terms: list[list[Block]] = [[()]] if spanned else []
    for index, factor in enumerate(is_factor):
        terms.append([((index, factor and spanned),)])
        spanned |= factor
    return terms


def _code_with_formulaic(words: list[str], is_factor: list[bool]) -> list[list[Block]]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    stand_in = pd.DataFrame(
        {f"v{i}": pd.Categorical(["a", "b"]) if factor else [1.0, 2.0] for i, factor in enumerate(is_factor)},
        index=[0, 1],
    )
    try:
        parsed: Any = Formula(" ".join(words))
        structure = parsed.get_model_matrix(stand_in, context={}).model_spec.structure
    except FormulaicError as error:
        raise InputError("The formula's terms cannot be read. Join them with +, -, * or :.") from error
    terms = [
        [tuple((int(f.factor.expr[1:]), f.reduced) for f in block.factors) for block in term.scoped_terms]
        for term in structure
    ]
    return [blocks for blocks in terms if blocks]


def _refusal(formula: str, problem: str) -> InputError:
    shown = formula if len(formula) <= 200 else formula[:200] + "..."
    return InputError(f"Formula {shown!r}: {problem}")


def _tokens(formula: str) -> list[Token]:
    if not isinstance(formula, str) or not formula.strip():
        raise InputError(f"A formula is text such as '1' or '0 + C(year) + temp', not {formula!r}.")
    if len(formula) > _MOST_CHARACTERS:
        raise _refusal(formula, f"it is longer than {_MOST_CHARACTERS} characters. Use fewer terms.")
    tokens = [(str(match.lastgroup), match.group()) for match in _TOKEN.finditer(formula)]
    for sign, hint in _SIGN_HINTS.items():
        if ("sign", sign) in tokens:
            raise _refusal(formula, f"{sign} is not used here. {hint}")
    return tokens


def _after_closing(tokens: list[Token], opening: int, formula: str) -> int:
    depth = 0
    for position in range(opening, len(tokens)):
        depth += {"(": 1, ")": -1}.get(tokens[position][1], 0)
        if depth == 0:
            return position + 1
    raise _refusal(formula, "a bracket is not closed.")


def _syntax_tree(source: str, formula: str) -> ast.expr:
    try:
        return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _refusal(
            formula,
            "it cannot be read. Check its brackets and signs, and put a column name with spaces or odd "
            "characters in `back quotes`.",
        ) from None


def _check_algebra(words: list[str], formula: str) -> None:
    """Refuse what would expand without bound, and what formula algebra would silently ignore."""

    def expand(node: ast.expr) -> list[set[str]]:
        match node:
            case ast.Name(id=name):
                return [{name}]
            case ast.Constant() | ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=ast.Constant()):
                return [set()]
            case ast.BinOp(left=left, op=ast.Add(), right=right):
                terms = expand(left) + expand(right)
            case ast.BinOp(left=left, op=ast.Sub(), right=right):
                terms, removed = expand(left), expand(right)
                if any(term and term not in terms for term in removed):
                    raise _refusal(formula, "it removes a term that is not there. To subtract, use I(a - b).")
            case ast.BinOp(left=left, op=operator, right=right):
                first, second = expand(left), expand(right)
                if set() in first + second or first == second:
                    raise _refusal(formula, "* and : join different terms. To multiply, use I(a * b).")
                terms = [a | b for a in first for b in second]
                terms += first + second if isinstance(operator, ast.Mult) else []
            case _:
                raise _refusal(formula, "join its terms with +, -, * or :.")
        if len(terms) > _MOST_TERMS or max(map(len, terms)) > _MOST_IN_PRODUCT:
            raise _refusal(formula, f"use at most {_MOST_TERMS} terms of {_MOST_IN_PRODUCT} variables each.")
        return terms

    if len(words) > 2 * _MOST_TERMS:
        raise _refusal(formula, f"use at most {_MOST_TERMS} terms.")
    # Python's ** binds tighter than *, as a formula's : does.
    expand(_syntax_tree(" ".join(words).replace(":", "**"), formula))


def _variable(tokens: list[Token], formula: str) -> Variable:
    if len(tokens) > _MOST_TOKENS:
        raise _refusal(formula, "one of its terms is too long. Compute it as a column of the table.")
    # Python's parser sees only signs and placeholders, so any column name is safe, `class` included.
    source = " ".join(text if kind == "sign" else f"t{i}" for i, (kind, text) in enumerate(tokens))
    tree = _Reader(tokens, formula).node(_syntax_tree(source, formula), outermost=True)
    return Variable(_spelled(tokens), tree)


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
    formula: str

    def token(self, placeholder: str) -> Token:
        return self.tokens[int(placeholder[1:])]

    def node(self, syntax: ast.expr, *, outermost: bool = False) -> Node:
        match syntax:
            case ast.Name(id=name) if self.token(name)[0] == "number":
                return Node("number", value=float(self.token(name)[1]))
            case ast.Name(id=name) if self.token(name)[0] != "text":
                return Node("column", value=self.token(name)[1].strip("`"))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                zero = Node("number", value=0.0)
                return Node("-" if isinstance(sign, ast.USub) else "+", (zero, self.node(operand)))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return Node(_OPERATORS[type(sign)], (self.node(left), self.node(right)))
            case ast.Call(func=ast.Name(id=name)):
                return self.call(self.token(name)[1], syntax, outermost)
        raise _refusal(
            self.formula, f"only columns, numbers, + - * / ** and {', '.join(FUNCTIONS)} are allowed."
        )

    def call(self, name: str, syntax: ast.Call, outermost: bool) -> Node:
        name = "C" if name in ("factor", "as.factor") else name
        if name in ("s", "te", "ti", "t2"):
            raise _refusal(self.formula, _SMOOTH_HINT)
        if name not in FUNCTIONS:
            hint = {"ns": "Use cr().", "offset": "Use the response's `effort`."}.get(name)
            raise _refusal(self.formula, f"unknown function {name}(). {hint or suggest(name, FUNCTIONS)}")
        if name in _WHOLE_VARIABLES and not outermost:
            raise _refusal(self.formula, f"{name}() cannot be inside another function.")
        defaults = FUNCTIONS[name]
        if not 1 <= len(syntax.args) <= 1 + bool(defaults):
            raise _refusal(self.formula, f"{name}() takes one column or expression, then named options.")
        given = list(zip(defaults, syntax.args[1:], strict=False))
        given += [(self.token(word.arg)[1] if word.arg else "**", word.value) for word in syntax.keywords]
        options = {key: self.literal(value) for key, value in given}
        if len(options) < len(given) or not options.keys() <= defaults.keys():
            raise _refusal(self.formula, f"the options of {name}() are: {', '.join(defaults) or 'none'}.")
        operand = self.node(syntax.args[0])
        if not operand.columns() and (outermost or name in ("scale", "center")):
            raise _refusal(self.formula, f"{name}() must use a column.")
        if name == "C" and operand.operation != "column":
            raise _refusal(self.formula, "C() takes a column's name, as in C(year).")
        if problem := _option_problem(name, defaults | options):
            raise _refusal(self.formula, f"in {name}(), {problem}.")
        return Node(name, (operand,), options=defaults | options)

    def literal(self, syntax: ast.expr) -> Any:
        match syntax:
            case ast.Name(id=name) if self.token(name)[0] == "number":
                return float(self.token(name)[1])
            case ast.Name(id=name) if self.token(name)[0] == "text":
                return self.token(name)[1][1:-1]
            case ast.Name(id=name) if self.token(name)[1] in _TRUTHS:
                return _TRUTHS[self.token(name)[1]]
            case ast.UnaryOp(op=ast.USub(), operand=ast.Name(id=name)) if self.token(name)[0] == "number":
                return -float(self.token(name)[1])
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.literal(item) for item in items]
        raise _refusal(self.formula, "an option is a number, 'text', True, False or a [list] of numbers.")


def _option_problem(name: str, options: dict[str, Any]) -> str | None:
    def whole(key: str, least: int, most: int) -> str | None:
        if options[key] in range(least, most + 1) and not isinstance(options[key], bool):
            return None
        return f"{key} must be a whole number from {least} to {most}"

    if name == "C" and isinstance(options["reference"], list):
        return "reference must be one level"
    if name == "poly":
        return whole("degree", 1, 10) if isinstance(options["raw"], bool) else "raw must be True or False"
    if name not in ("bs", "cr"):
        return None
    if name == "bs" and (problem := whole("degree", 1, 5)):
        return problem
    knots = options["knots"]
    if (knots is None) == (options["df"] is None):
        return "give either df, as in df=4, or the inner knots, as in knots=[50, 100]"
    if knots is None:
        return whole("df", int(options.get("degree", 1)), MOST_SPLINE_COLUMNS)
    numeric = isinstance(knots, list) and all(isinstance(k, float) and math.isfinite(k) for k in knots)
    if not numeric or knots != sorted(set(knots)) or len(knots) > MOST_SPLINE_COLUMNS:
        return f"knots must be a list of at most {MOST_SPLINE_COLUMNS} increasing numbers"
    return None
