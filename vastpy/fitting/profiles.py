"""Profile-likelihood intervals and likelihood-ratio tests of named parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from vastpy import progress
from vastpy.errors import FitError, InputError
from vastpy.fitting.information import Information
from vastpy.fitting.record import Record
from vastpy.fitting.search_space import SearchSpace
from vastpy.fitting.warm_start import nearest_theta
from vastpy.laplace.curvature import made_positive
from vastpy.laplace.delta import Z95, slopes
from vastpy.laplace.marginal import Evaluation, MarginalLikelihood
from vastpy.laplace.profile import Quantity, Walk
from vastpy.laplace.runtime import side_by_side
from vastpy.model.build.built import Built
from vastpy.model.build.structure import Structure
from vastpy.model.parameters.blocks import Anisotropy, Loadings, Scalar
from vastpy.model.parameters.priors import penalty
from vastpy.notes import warn

_SAME_OBJECTIVE = 0.02


class Profile(NamedTuple):
    lower: float
    upper: float
    statistic: float  # twice the rise to the null value
    p_value: float


@dataclass(frozen=True)
class _Axis:
    """A scale on which a parameter is nearly linear in θ, and which ends where its search does."""

    forth: Callable[[float], float]
    back: Callable[[float], float]
    limits: tuple[float, float]


def refuse_unprofiled(structure: Structure, name: str, null: float = np.nan) -> None:
    parameters = structure.parameters
    block = parameters.block_of(name, "profile")
    if name in structure.restrictions.fixed:
        raise InputError(f"{name} is fixed, so it has no profile. Remove it from [fixed], or leave it out.")
    if name in block.stored and structure.is_integrated[parameters.places_of([name])].any():
        raise InputError(f"reml integrates {name} out, so it has no profile. Use its Wald interval.")
    low, high = parameters.bounds(name)
    reached = isinstance(block, Loadings) or np.isfinite([low, high]).all()
    if not (np.isnan(null) or low < null < high or (null in (low, high) and reached)):
        raise InputError(f"{name} cannot be tested against {null:g}: it lies between {low:g} and {high:g}.")


def usual_null(structure: Structure, name: str) -> float:
    """Zero, unless the parameter cannot be that or it would mean nothing."""
    block, (low, high) = structure.parameters.block_of(name, "profile"), structure.parameters.bounds(name)
    possible = low < 0 < high or isinstance(block, Loadings)
    return 0.0 if possible and not isinstance(block, Anisotropy) else np.nan


@progress.task("Profiling")
def profile(built: Built, record: Record, nulls: Mapping[str, float]) -> dict[str, Profile]:
    """For each name its 95% interval, and the test against its value in `nulls` unless that is NaN."""
    space = SearchSpace(built)
    likelihood = MarginalLikelihood(
        built.problem, space, record.u, penalty(built.restrictions.priors, built.parameters)
    )
    theta = nearest_theta(space, record.fixed.psi)
    base = likelihood.at(theta)
    if base is None or abs(base.nll - record.objective) > _SAME_OBJECTIVE:
        raise FitError("The profile cannot start from these estimates. Use their Wald intervals.")
    hessian = _hessian(built, record, space, likelihood, theta, base)
    axes = {name: _axis(built, name) for name in nulls}
    quantities = {name: _quantity(built, space, name, axis) for name, axis in axes.items()}
    moving = [
        name for name in nulls if name not in record.not_estimated and _can_move(quantities[name], theta)
    ]
    sides = [(name, side) for name in moving for side in (-1, 1)]
    walked = progress.current().expect(len(sides), "ends")

    def walk_out(number: int) -> tuple[float, float, float]:
        name, side = sides[number]
        quantity, null = quantities[name], axes[name].forth(nulls[name])
        walk = Walk(likelihood.onward_from(theta, base), theta, hessian, space.max_step, quantity, side)
        end = walk.until_level(base.nll + Z95**2 / 2)
        tested = np.isfinite(null) and (null > quantity.value(theta)) == (side > 0)
        walked.advance()
        return end, walk.value_at(null) if tested else np.nan, walk.lowest

    walks = np.reshape(
        list(side_by_side(walk_out, range(len(sides)), built.problem.effort.threads)), (-1, 2, 3)
    )
    found = dict.fromkeys(nulls, Profile(*[np.nan] * 4))
    for name, (ends, at_null, lowest) in zip(moving, walks.mT, strict=True):
        if lowest.min() < base.nll - _SAME_OBJECTIVE:
            warn(
                "better_point_known",
                f"The profile of {name} found a likelihood better by {base.nll - lowest.min():.2f}, so the "
                "fit is not at the best optimum, and its intervals do not hold.",
                "Fit with more starts, or simplify the model.",
                name,
            )
        statistic = 2 * np.maximum(np.fmin(*at_null) - base.nll, 0.0)
        if np.isnan(ends).any() or np.isnan(statistic) != np.isnan(nulls[name]):
            problem = f"The profile of {name} could not be followed to its end. What it lacks is left empty."
            warn("profile_incomplete", problem, "Compare fits that hold it at a few values in [fixed].", name)
        lower, upper = _natural(built, name, axes[name], ends)
        found[name] = Profile(lower, upper, statistic, _p_value(built, name, nulls[name], statistic))
    return found


def _hessian(
    built: Built,
    record: Record,
    space: SearchSpace,
    likelihood: MarginalLikelihood,
    theta: np.ndarray,
    base: Evaluation,
) -> np.ndarray:
    """The fit's own, from its covariance. At a boundary that has lost directions, so it is approximated."""
    if not record.at_boundary and not record.fixed.flat.shape[1]:
        root = np.linalg.lstsq(space.jacobian(theta), record.fixed.root)[0]
        if np.linalg.matrix_rank(root) == len(theta):
            return made_positive(np.linalg.inv(root @ root.T))
    guess = made_positive(np.nan_to_num(Information(built, space, likelihood).average(theta, base)))
    return guess + np.diag(0.1 / space.max_step**2)


def _axis(structure: Structure, name: str) -> _Axis:
    block, (low, high) = structure.parameters.block_of(name, "profile"), structure.parameters.bounds(name)
    if isinstance(block, Scalar) and block.search:
        scale = block.scale
        first, last = map(scale.working, block.search)
        return _between(first, last, scale.working, lambda x: scale.natural(x, np))
    if np.isfinite([low, high]).all():
        return _between(low, high, float, float)
    if isinstance(block, Scalar) and np.isfinite(low):
        return _Axis(lambda x: np.log(x - low), lambda x: low + np.exp(x), (-np.inf, np.inf))
    return _Axis(float, float, (low, high))


def _between(first: float, last: float, working: Callable, natural: Callable) -> _Axis:
    middle, half = (first + last) / 2, (last - first) / 2
    return _Axis(
        lambda x: np.arcsin(np.clip((working(x) - middle) / half, -1, 1)),
        lambda angle: natural(middle + half * np.sin(angle)),
        (-np.pi / 2, np.pi / 2),
    )


def _quantity(structure: Structure, space: SearchSpace, name: str, axis: _Axis) -> Quantity:
    parameters = structure.parameters
    places = parameters.places(parameters.block_of(name, "profile"))
    steps = 1e-2 * np.eye(len(parameters.names))[:, places] * space.units[places]

    def of_psi(psi: np.ndarray) -> float:
        return float(axis.forth(parameters.value(name, psi)))

    def gradient(theta: np.ndarray) -> np.ndarray:
        in_psi = slopes(of_psi, space.psi(theta), steps) / (1e-2 * space.units[places])
        return in_psi @ space.jacobian(theta)[places]

    return Quantity(lambda theta: of_psi(space.psi(theta)), gradient, axis.limits)


def _can_move(quantity: Quantity, theta: np.ndarray) -> bool:
    """One that follows from the model's form cannot, such as the correlation of a single factor."""
    rounding = 1e-7 * np.isfinite(quantity.limits).all()  # the arcsine magnifies it
    moved = theta + np.linspace(0.01, 0.02, len(theta))
    return bool(abs(quantity.value(moved) - quantity.value(theta)) > rounding)


def _natural(structure: Structure, name: str, axis: _Axis, ends: np.ndarray) -> list[float]:
    """Where the search ends the data have not, so the interval goes on to the parameter's own bound."""
    return [
        bound if end == limit else float(axis.back(end))
        for end, limit, bound in zip(ends, axis.limits, structure.parameters.bounds(name), strict=True)
    ]


def _p_value(structure: Structure, name: str, null: float, statistic: float) -> float:
    if null not in structure.parameters.bounds(name):
        return float(special.chdtrc(1, statistic))
    # On a bound the statistic is an even mixture of two χ² (Self and Liang 1987). Correlations go with an SD.
    block, lost = structure.parameters.block_of(name, "profile"), 0
    if isinstance(block, Loadings) and null == 0:
        row = [block.sd_name(row) for row in range(len(block.used))].index(name)
        lost = min(sum(row in pair for pair in block.pairs), block.used.shape[1] - 1)
    fewer = special.chdtrc(lost, statistic) if lost else float(statistic < _SAME_OBJECTIVE)
    return float(fewer + special.chdtrc(lost + 1, statistic)) / 2
