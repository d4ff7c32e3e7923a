"""A smooth's bases from the fitted rows, and the refusal of rows that cannot support them."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, refuse_rows, source_name
from vastpy.errors import InputError, listed
from vastpy.formulas.expressions import Variable
from vastpy.formulas.smooths.cubic import Cubic, learn_cubic
from vastpy.formulas.smooths.options import Margin
from vastpy.formulas.smooths.smooth import Smooth
from vastpy.formulas.smooths.splitting import Basis, fixed_weights, penalised_parts
from vastpy.formulas.smooths.thin_plate import ThinPlate, distinct_points, learn_thin_plate
from vastpy.formulas.variables import Covariate, Factor, is_ordered, learn
from vastpy.notes import warn

# An isotropic smooth hardly sees a covariate whose spread is this many times less than another's.
_UNLIKE_SPREADS = 20


def learn_smooth(variable: Variable, frame: pd.DataFrame) -> Smooth:
    function, options = variable.tree.operation, variable.tree.options
    arguments = tuple(_measurement(variable, one, frame) for one in options["arguments"])
    by, first_level = _by(variable, frame)
    smooth = Smooth(variable, arguments, by, first_level, (), np.zeros((0, 0)), ())
    points = smooth.points(frame)
    for margin, own in zip(smooth.margins, points, strict=True):
        _check(smooth, margin, own, frame)
    # Sorted, so that not even the rounding depends on the order of the rows.
    order = np.lexsort(np.hstack(points).T)
    points = [own[order] for own in points]
    bases = [_basis(margin, own) for margin, own in zip(smooth.margins, points, strict=True)]
    polynomials = [basis.polynomials(own) for basis, own in zip(bases, points, strict=True)]
    return replace(
        smooth,
        bases=tuple(bases),
        fixed=fixed_weights(function, polynomials, centred=smooth.centred),
        parts=tuple(penalised_parts(function, bases, points, centred=smooth.centred)),
    )


def check_together(formula: str, smooths: list[Smooth], frame: pd.DataFrame) -> None:
    """Refuse smooths that hold the same straight line, which no penalty could share out between them."""
    lines = [smooth.values(frame) for smooth in smooths] if len(smooths) > 1 else []
    for (one, first), (other, second) in itertools.combinations(zip(smooths, lines, strict=False), 2):
        if _covariates(one) & _covariates(other) and _rank(first, second) < _rank(first) + _rank(second):
            remedy = "For main effects and their interaction, write s(x) + s(z) + ti(x, z)"
            if one.by or other.by:
                remedy = "For a common curve and departures from it, write s(x) + s(x, by = g, m = 1)"
            raise InputError(
                f"Formula {formula!r}: {one.name} and {other.name} hold the same straight line, so their "
                f"effects cannot be told apart. Keep one. {remedy}."
            )
    for smooth in smooths:
        common = any(not other.by and _covariates(other) == _covariates(smooth) for other in smooths)
        if smooth.first_level and isinstance(smooth.by, Factor) and not common:
            warn(
                "ordered_factor_in_smooth",
                f"{smooth.variable.text}: {smooth.by.variable.text} is an ordered factor, so its first "
                f"level, {smooth.by.levels[0]!r}, has no curve, as in mgcv.",
                "Add the same smooth without by, from which the other levels then depart, or make the factor "
                "unordered.",
                smooth.name,
            )


def _covariates(smooth: Smooth) -> set[str]:
    return {name.casefold() for one in smooth.arguments for name in one.variable.tree.columns()}


def _rank(*matrices: np.ndarray) -> int:
    columns = np.hstack(matrices)
    return int(np.linalg.matrix_rank(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), 1e-8))


def _measurement(smooth: Variable, argument: Variable, frame: pd.DataFrame) -> Covariate:
    learned = learn(argument, frame)
    if isinstance(learned, Factor):
        raise InputError(
            f"{source_name(frame)}: {smooth.text} needs numbers, and {argument.text} is a factor. For a "
            f"curve for each level, write s(x, by = {argument.text}); for a random effect of each, (1 | g)."
        )
    return learned


def _by(smooth: Variable, frame: pd.DataFrame) -> tuple[Factor | Covariate | None, int]:
    if (variable := smooth.tree.options["by"]) is None:
        return None, 0
    by = learn(variable, frame)
    ordered = isinstance(by, Factor) and is_ordered(variable, frame)
    if len(by.levels) <= ordered if isinstance(by, Factor) else not np.ptp(by.values(frame)):
        raise InputError(
            f"{source_name(frame)}: in {smooth.text}, {variable.text} is the same in every row. Leave out by."
        )
    return by, int(ordered)


def _basis(margin: Margin, points: np.ndarray) -> Basis:
    if margin.basis == "tp":
        return learn_thin_plate(points, margin.k, margin.order)
    if margin.knots and len(margin.knots) == margin.k:
        return Cubic(np.array(margin.knots), margin.basis == "cc")
    return learn_cubic(np.append(points, margin.knots or ()), margin.k, cyclic=margin.basis == "cc")


def _check(smooth: Smooth, margin: Margin, points: np.ndarray, frame: pd.DataFrame) -> None:
    variables = [smooth.arguments[i].variable for i in margin.places]
    where, names = f"{source_name(frame)}: {smooth.variable.text}", listed(one.text for one in variables)
    distinct = distinct_points(points)[0]
    if margin.basis == "cc" and margin.knots:
        low, high = margin.knots[0], margin.knots[-1]
        refuse_rows(
            frame,
            find_column(frame, variables[0].tree.columns()[0]),
            (points[:, 0] < low) | (points[:, 0] > high),
            f"lies outside the cycle of {smooth.name}, {low:g} to {high:g}",
            "Correct those rows, or the ends in knots",
        )
    # The ends of a cycle are one place, with two knots.
    most = len(distinct)
    if margin.basis == "cc" and margin.knots:
        most = len(np.union1d(distinct[:, 0], [low, high])) - int(
            distinct[0, 0] > low and distinct[-1, 0] < high
        )
    if most < margin.k:
        remedy = f"Give k = {most} or less" if most >= margin.least else "Use a linear term or a factor"
        raise InputError(
            f"{where} has k = {margin.k}, but the rows have only {len(distinct)} different values of "
            f"{names}. {remedy}."
        )
    if margin.basis == "cc" and not margin.knots:
        warn(
            "cycle_without_ends",
            f"{where} takes {points.min():g} and {points.max():g}, the least and greatest {names}, for the "
            "same point of the cycle.",
            "Give its true ends, as in knots = c(0, 365) for days, or c(0.5, 12.5) for months.",
            smooth.name,
        )
    if len(variables) > 1:
        _check_surface(where, names, distinct, margin.order)


def _check_surface(where: str, names: str, points: np.ndarray, order: int) -> None:
    centre, spread = points.mean(axis=0), points.std(axis=0)
    flat = not np.ptp(points, axis=0).all()
    if flat or np.linalg.cond(ThinPlate(centre, points - centre, points, order).polynomials(points)) > 1e7:
        raise InputError(f"{where}: one of {names} is constant, or follows from the rest. Leave it out.")
    if spread.max() > _UNLIKE_SPREADS * spread.min():
        warn(
            "isotropic_smooth_of_unlike_units",
            f"{where} is equally smooth per unit of {names}, but their spreads differ "
            f"{spread.max() / spread.min():,.0f}-fold.",
            "For covariates in different units, use te() or t2().",
            names,
        )
