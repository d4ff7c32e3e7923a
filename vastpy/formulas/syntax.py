"""Reading a formula into terms, without running any of it.

A formula is a sum of products of *variables*, such as `temp` or `bs(log(depth), df=4)`. Each variable
becomes a small tree of listed operations. formulaic then does the algebra of terms and the full-rank
coding of factors on placeholder names, so it never sees a user's text.
"""

import ast
import re
from typing import Any

import pandas as pd

from vastpy.errors import InputError
from vastpy.formulas.expressions import TOKEN, Token, Variable, read_variable, refusal, syntax_tree, tokens_of
from vastpy.formulas.smooths.options import SMOOTHS

_MOST_CHARACTERS, _MOST_TERMS, _MOST_IN_PRODUCT = 4000, 200, 5
_SIGN_HINTS = {
    "~": "Give only the right-hand side, such as '1 + temp'.",
    "|": "Effects by group, such as (1 | vessel), belong in a response's formula or catchability.",
}
_BETWEEN_TERMS = {
    "**": "Write a power inside I(), as in I(temp^2), and interactions as a * b.",
    "/": "Put a ratio inside I(), as in I(depth / 100), and write R's nesting a/b as a + a:b.",
    "%": "Write R's b %in% a as a:b.",
    ".": "Name each column that is a term.",
}
_ANY_SIGN = (
    "Put arithmetic inside I(), as in I(temp^2) or I(depth / 100), and put a column name with odd "
    "characters in `back quotes`."
)

# A term's columns come in blocks. A block multiplies variables, each with "drop the reference level?".
Block = tuple[tuple[int, bool], ...]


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
            variable = read_variable(tokens[start:end], formula)
            variables.setdefault(variable.text, variable)
            words.append(f"v{list(variables).index(variable.text)}")
        elif text in ("0", "1", "+", "-", "*", ":", "(", ")"):
            words.append(text)
        else:
            shown = "A power" if text == "**" else text
            raise refusal(
                formula, f"{shown} cannot stand between terms. {_BETWEEN_TERMS.get(text, _ANY_SIGN)}"
            )
        start = end
    _check_algebra(words, formula)
    return list(variables.values()), words


def formula_names(formula: str) -> list[str]:
    """The columns that a formula uses, as it spells them."""
    return list(dict.fromkeys(name for variable in parse(formula)[0] for name in variable.tree.columns()))


def has_intercept(formula: str) -> bool:
    """It has, unless it says `0 +` or `- 1`."""
    variables, words = parse(formula)
    return [()] in code_terms(words, [False] * len(variables), force_intercept=False)


def split_outside_brackets(text: str, sign: str) -> list[str]:
    """The pieces of `text` between each `sign` that is not in brackets or quotes."""
    _tokens(text)
    pieces, depth, start = [], 0, 0
    for match in TOKEN.finditer(text):
        depth += {"(": 1, "[": 1, ")": -1, "]": -1}.get(match.group(), 0)
        if depth == 0 and match.group() == sign:
            pieces.append(text[start : match.start()].strip())
            start = match.end()
    return [*pieces, text[start:].strip()]


def parse_variable(text: str, *, smooth: bool = False) -> Variable:
    variables, words = parse(text)
    if words != ["v0"] or (variables[0].tree.operation in SMOOTHS and not smooth):
        raise refusal(text, "Give one column, or one function of columns.")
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


def _tokens(formula: str) -> list[Token]:
    if not isinstance(formula, str) or not formula.strip():
        raise InputError(f"A formula is text such as '1' or '0 + C(year) + temp', not {formula!r}.")
    if len(formula) > _MOST_CHARACTERS:
        raise refusal(formula, f"it is longer than {_MOST_CHARACTERS} characters. Use fewer terms.")
    tokens = tokens_of(formula)
    for sign, hint in _SIGN_HINTS.items():
        if ("sign", sign) in tokens:
            raise refusal(formula, f"{sign} is not used here. {hint}")
    return tokens


def _after_closing(tokens: list[Token], opening: int, formula: str) -> int:
    depth = 0
    for position in range(opening, len(tokens)):
        depth += {"(": 1, ")": -1}.get(tokens[position][1], 0)
        if depth == 0:
            return position + 1
    raise refusal(formula, "a bracket is not closed.")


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
                    raise refusal(formula, "it removes a term that is not there. To subtract, use I(a - b).")
            case ast.BinOp(left=left, op=operator, right=right):
                first, second = expand(left), expand(right)
                if set() in first + second or first == second:
                    raise refusal(formula, "* and : join different terms. To multiply, use I(a * b).")
                terms = [a | b for a in first for b in second]
                terms += first + second if isinstance(operator, ast.Mult) else []
            case _:
                raise refusal(formula, "join its terms with +, -, * or :.")
        if len(terms) > _MOST_TERMS or max(map(len, terms)) > _MOST_IN_PRODUCT:
            raise refusal(formula, f"use at most {_MOST_TERMS} terms of {_MOST_IN_PRODUCT} variables each.")
        return terms

    if len(words) > 2 * _MOST_TERMS:
        raise refusal(formula, f"use at most {_MOST_TERMS} terms.")
    # Python's ** binds tighter than *, as a formula's : does.
    expand(syntax_tree(" ".join(words).replace(":", "**"), formula))
