"""The functions that a formula may use, and their options."""

import math
from typing import Any

_PLAIN = ("I", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "center", "pmin", "pmax")
# Each function's options with their defaults. The first may also be given by position.
FUNCTIONS: dict[str, dict[str, Any]] = {
    "C": {"reference": None, "levels": None},
    "bs": {"df": None, "degree": 3, "knots": None},
    "cr": {"df": None, "knots": None},
    "ns": {"df": None, "knots": None},
    "poly": {"degree": 1, "raw": False},
    "log": {"base": None},
    "scale": {"center": True, "scale": True},
    **{name: {} for name in _PLAIN},
}
SPLINES = ("bs", "cr", "ns")
OF_TWO = ("pmin", "pmax")
WHOLE_VARIABLES = ("C", "poly", *SPLINES)
R_NAMES = {"factor": "C", "as.factor": "C", "as.numeric": "I"}
HINTS = {
    **dict.fromkeys(
        ("offset", "breakpt", "logistic"), "It is a term of a response's formula or catchability only."
    ),
    **dict.fromkeys(("min", "max"), "For the lesser or greater of two in each row, use pmin() or pmax()."),
    **dict.fromkeys(("mean", "sd"), "To standardise a covariate, use center() or scale()."),
    **dict.fromkeys(("cut", "ordered", "as.ordered"), "Make that factor a column of the table."),
    "ifelse": "A comparison is 1 or 0, as in I((depth > 100) * temp).",
    "interaction": "Write C(a):C(b).",
}

_MOST_SPLINE_COLUMNS = 50


def option_problem(name: str, options: dict[str, Any]) -> str | None:
    def whole(key: str, least: int, most: int) -> str | None:
        if options[key] in range(least, most + 1) and not isinstance(options[key], bool):
            return None
        return f"{key} must be a whole number from {least} to {most}"

    if name == "C":
        if isinstance(options["reference"], list):
            return "reference must be one level"
        levels = options["levels"]
        sound = isinstance(levels, list) and not any(isinstance(level, list | None) for level in levels)
        return None if levels is None or sound else "levels must be a list, as in levels=c('otter', 'beam')"
    if name == "log":
        base = options["base"]
        sound = isinstance(base, float) and 0 < base < math.inf and base != 1
        return None if base is None or sound else "base must be a number above 0, and not 1"
    if name == "scale" and not all(isinstance(value, bool) for value in options.values()):
        return "center and scale must be TRUE or FALSE. For numbers of your own, write I((x - 100) / 50)"
    if name == "poly":
        return whole("degree", 1, 10) if isinstance(options["raw"], bool) else "raw must be True or False"
    if name not in SPLINES:
        return None
    if name == "bs" and (problem := whole("degree", 1, 5)):
        return problem
    knots = options["knots"]
    if (knots is None) == (options["df"] is None):
        return "give either df, as in df=4, or the inner knots, as in knots=[50, 100]"
    if knots is None:
        return whole("df", int(options.get("degree", 1)), _MOST_SPLINE_COLUMNS)
    numeric = isinstance(knots, list) and all(isinstance(k, float) and math.isfinite(k) for k in knots)
    if not numeric or knots != sorted(set(knots)) or len(knots) > _MOST_SPLINE_COLUMNS:
        return f"knots must be a list of at most {_MOST_SPLINE_COLUMNS} increasing numbers"
    return None
