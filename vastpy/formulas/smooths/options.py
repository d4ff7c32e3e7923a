"""What the options of `s()`, `te()`, `ti()` and `t2()` ask for. ValueError says what is wrong with them."""

import math
from dataclasses import dataclass
from typing import Any

SMOOTHS = ("s", "te", "ti", "t2")

_MOST_COLUMNS = 1000
_MOST_DIMENSIONS, _MOST_COVARIATES = 3, 4
_USUAL_CURVED = {1: 8, 2: 27, 3: 100}
_OTHER_BASES = {
    "re": "For random effects, add (1 | g) or (0 + x | g) to the formula in its place",
    "fs": "For a curve for each level, write g + s(x, by = g)",
    "sz": "For a curve for each level, write g + s(x, by = g)",
    "cp": "For a cycle, use bs = 'cc'",
    "mrf": "For effects that are alike in nearby places, use a spatial field",
}
_OTHER_OPTIONS = {
    "fx": "For a spline with no penalty, use cr(x, df = 4)",
    "sp": "To hold the smoothing, give its sd_smooth in [fixed]",
    "id": "To share the smoothing, list the sd_smooth parameters in [tied]",
}


@dataclass(frozen=True)
class Margin:
    """One basis, of the covariates at `places` among the smooth's own."""

    places: tuple[int, ...]
    basis: str
    k: int
    order: int  # of the derivative that is penalised
    knots: tuple[float, ...] | None

    @property
    def least(self) -> int:
        """The smallest k that leaves something to penalise."""
        if self.basis != "tp":
            return 3 + (self.basis == "cc")
        return _polynomials(len(self.places), self.order) + 1


def margins(function: str, covariates: int, options: dict[str, Any]) -> tuple[Margin, ...]:
    allowed = ("k", "bs", "m", "knots") if function == "s" else ("k", "bs", "m", "knots", "d")
    for key in sorted(options.keys() - set(allowed)):
        hint = _OTHER_OPTIONS.get(key, f"The options are by, {', '.join(allowed)}")
        raise ValueError(f"there is no option {key}. {hint}")
    for basis in _each(options, "bs", None):
        if basis not in (None, "tp", "cr", "cc"):
            hint = _OTHER_BASES.get(str(basis), "Use 'tp' (thin plate), 'cr' (cubic) or 'cc' (cyclic)")
            raise ValueError(f"there is no basis {basis!r}. {hint}")
    if not 1 <= covariates <= (_MOST_DIMENSIONS if function == "s" else _MOST_COVARIATES):
        raise ValueError("give one to three covariates, or four in a tensor product, and then named options")
    sizes = [covariates] if function == "s" else [1] * covariates
    if "d" in options:
        sizes = [_whole("d", size, 1, _MOST_DIMENSIONS) for size in _each(options, "d", None)]
        if sum(sizes) != covariates:
            raise ValueError(f"d must add up to the {covariates} covariates, as in d = c(2, 1) for three")
    knots = options.get("knots")
    if len(sizes) == 1 or knots is None:
        knots = [knots] * len(sizes)
    elif not isinstance(knots, list) or len(knots) != len(sizes):
        raise ValueError("give knots for each margin, as in knots = list(NULL, c(0, 365))")
    found, start = [], 0
    given = (_each(options, key, len(sizes)) for key in ("bs", "k", "m"))
    for size, *own in zip(sizes, *given, knots, strict=True):
        found.append(_margin(function, tuple(range(start, start + size)), *own))
        start += size
    if (columns := math.prod(margin.k for margin in found)) > _MOST_COLUMNS:
        raise ValueError(f"the basis has {columns:,} functions, and the most is {_MOST_COLUMNS}. Lower k")
    return tuple(found)


def _margin(function: str, places: tuple[int, ...], basis: Any, k: Any, m: Any, knots: Any) -> Margin:
    size = len(places)
    basis = basis or ("tp" if function == "s" or size > 1 else "cr")
    if basis != "tp" and size > 1:
        raise ValueError(f"bs = {basis!r} is for one covariate. Use 'tp', or a tensor product te()")
    order = (size + 1) // 2 + 1 if m is None else _whole("m", m, size // 2 + 1, 3)
    if basis != "tp" and order != 2:
        raise ValueError(f"bs = {basis!r} always penalises the second derivative. Leave out m, or use 'tp'")
    if knots is not None:
        knots = _knots(basis, knots)
        if basis == "cr" or len(knots) > 2:
            if k not in (None, len(knots)):
                raise ValueError(f"there are {len(knots)} knots, so leave out k")
            k = len(knots)
    if k in (None, -1):
        usual = _polynomials(size, order) + _USUAL_CURVED[size] if basis == "tp" else 10
        k = usual if function == "s" else 5**size
    least = Margin(places, basis, 0, order, knots).least
    return Margin(places, basis, _whole("k", k, least, _MOST_COLUMNS), order, knots)


def _knots(basis: str, knots: Any) -> tuple[float, ...]:
    if basis == "tp":
        raise ValueError(
            "a thin plate spline has no knots to place. Leave them out, or use bs = 'cr' or 'cc'"
        )
    numeric = isinstance(knots, list) and all(isinstance(x, float) and math.isfinite(x) for x in knots)
    if not numeric or knots != sorted(set(knots)) or len(knots) < (2 if basis == "cc" else 3):
        example = "the cycle's ends, as in c(0, 365)" if basis == "cc" else "three or more"
        raise ValueError(f"knots must be increasing numbers: {example}")
    return tuple(knots)


def _polynomials(covariates: int, order: int) -> int:
    return math.comb(order + covariates - 1, covariates)


def _each(options: dict[str, Any], key: str, count: int | None) -> list[Any]:
    value = options.get(key)
    values = value if isinstance(value, list) else [value] * (count or 1)
    if count is not None and len(values) != count:
        tensor = (
            f", or one for each of the {count} margins" if count > 1 else ". Only te() and its like take more"
        )
        raise ValueError(f"give one {key}{tensor}")
    return values


def _whole(key: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or value not in range(least, most + 1):
        raise ValueError(f"{key} must be a whole number from {least} to {most}")
    return int(value)
