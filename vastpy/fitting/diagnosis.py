"""Judging an optimum, and saying in plain words what is wrong with it and what to try."""

from typing import Any

import numpy as np

from vastpy.errors import listed
from vastpy.fitting.boundaries import Boundaries
from vastpy.fitting.record import Record
from vastpy.fitting.reml import with_coefficients
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.delta import slopes
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.optimiser import GRADIENT_TOLERANCE, Optimum, split_directions
from vastpy.laplace.posterior import FixedEffects
from vastpy.model.build.built import Built
from vastpy.model.build.linearised import posterior_at
from vastpy.model.inputs.extreme_years import describe_held_years, describe_limits
from vastpy.model.parameters.blocks import Anisotropy
from vastpy.notes import Note, failure, warning

_FEW_ENCOUNTERS = 50
# A coefficient whose standard error moves the predictor this far has run off towards infinity.
_RUNAWAY_SE = 15.0
_SIMPLER = "Remove the term that this belongs to, or hold it at a plausible value in [fixed]"


def diagnose(
    built: Built,
    space: SearchSpace,
    likelihood: MarginalLikelihood,
    optimum: Optimum,
    max_iterations: int,
    device: Any,
) -> Record:
    psi, jacobian, final = space.psi(optimum.x), space.jacobian(optimum.x), likelihood.at(optimum.x)
    assert final is not None
    boundaries = Boundaries(built, psi, space.units)
    fixed, flat = _uncertainty(built, psi, jacobian, optimum.hessian, boundaries)
    if built.integrated:
        fixed = with_coefficients(built, posterior_at(built, fixed, final, device))

    spike = _at_spike(built, optimum, max_iterations)
    notes = [*built.inputs.notes, *boundaries.notes]
    not_estimated = list(boundaries.meaningless)
    for r, (response, limits) in enumerate(zip(built.inputs.blocks, built.limits, strict=True)):
        names = built.coefficient_names(r)
        not_estimated += [name for name, gone in zip(names, limits.dropped, strict=True) if gone]
        if not response.samples:
            notes += describe_limits(response, limits, names) + _held_years(built, r) + _rare(built, r)
        if not spike:
            notes += _unsuited_family(built, r, psi) + _runaway(
                built, r, fixed, flat, space.predictor_units[r]
            )
    causes = []
    if not optimum.max_gradient < GRADIENT_TOLERANCE:
        steepest = _moved_most(built, psi, jacobian[:, [np.abs(optimum.gradient).argmax()]], jacobian)
        advice = (
            "Raise --max-iterations (max_iterations= in Python)"
            if optimum.iterations >= max_iterations
            else _SIMPLER
        )
        if any(_unsuited_family(built, r, psi) for r in range(len(built.inputs.blocks))):
            advice = "The family may not suit the data: see the note on it"
        problem = (
            f"Not converged: after {optimum.iterations} iterations the largest gradient is "
            f"{optimum.max_gradient:.2g}, not below {GRADIENT_TOLERANCE:g}, in {steepest}."
        )
        causes.append(failure("large_gradient", problem, f"{advice}.", steepest))
    if flat.shape[1]:
        loose = _moved_most(built, psi, flat, jacobian)
        problem = (
            "Not converged: the Hessian is not positive definite. The data cannot tell apart, or say nothing "
            f"of, {loose}. Standard errors that depend on them are left empty."
        )
        causes.append(failure("flat_likelihood", problem, f"{_SIMPLER}.", loose))
    causes = spike or causes
    return Record(
        fixed=fixed,
        u=np.asarray(final.mode.u),
        nll=optimum.value - likelihood.penalty(psi)[0],
        objective=optimum.value,
        n_fixed=len(optimum.x) + int(built.is_integrated.sum()),
        converged=not causes,
        max_gradient=optimum.max_gradient,
        iterations=optimum.iterations,
        evaluations=likelihood.evaluations,
        at_boundary=tuple(boundaries.names),
        not_estimated=tuple(dict.fromkeys(not_estimated)),
        notes=(*causes, *dict.fromkeys(notes)),
    )


def _uncertainty(
    built: Built, psi: np.ndarray, jacobian: np.ndarray, hessian: np.ndarray, boundaries: Boundaries
) -> tuple[FixedEffects, np.ndarray]:
    """The estimates with their covariance, and the flat directions in ψ that no boundary explains."""
    # Parameters that a boundary leaves without effect are flat by construction, and no sign of failure.
    held = ~np.asarray(jacobian[~boundaries.idle].any(axis=0))
    free, usable = np.eye(len(held))[:, ~held], np.where(held | held[:, None], 0.0, hessian)
    shape = jacobian[built.parameters.places(*built.parameters.of_kind(Anisotropy))] @ free
    if "anisotropy_ratio" in boundaries.names and shape.any(axis=0).sum() == 2:
        own = np.flatnonzero(shape.any(axis=0))
        _, slope, axes = np.linalg.svd(shape[:, own])
        # At its limit only the angle can move. The other direction would only add the Hessian's noise.
        if slope[1] < 1e-2 * slope[0]:
            free = np.column_stack([np.delete(free, own, axis=1), free[:, own] @ axes[0]])
    root, flat = (free @ part for part in split_directions(free.T @ usable @ free))
    # As a held parameter moves, the others follow it along the ridge of the likelihood.
    ridges = jacobian[:, held] - jacobian @ root @ (root.T @ np.nan_to_num(hessian[:, held]))
    return FixedEffects(psi, jacobian @ root, np.hstack([jacobian @ flat, ridges])), jacobian @ flat


def _moved_most(built: Built, psi: np.ndarray, directions: np.ndarray, jacobian: np.ndarray) -> str:
    """The reported parameters that change most along these directions, each in its own units."""
    names = list(built.parameters.reported(psi))

    def values(psi: np.ndarray) -> list[float]:
        return list(built.parameters.reported(psi).values())

    along, usual = (np.linalg.norm(slopes(values, psi, part), axis=1) for part in (directions, jacobian))
    share = np.nan_to_num(along / np.where(usual > 0, usual, np.inf))
    return listed(
        [names[i] for i in np.argsort(-share, kind="stable") if share[i] >= 0.4 * share.max()], most=4
    )


def _at_spike(built: Built, optimum: Optimum, max_iterations: int) -> list[Note]:
    """With heavy tails the random effects have several modes, and det H goes to zero where one vanishes."""
    names = [f"df[{block.name}]" for block in built.inputs.blocks if block.family.traits.heavy_tails]
    if (
        not (names and built.problem.n_random and optimum.max_gradient > 1)
        or optimum.iterations >= max_iterations
    ):
        return []
    problem = (
        "Not converged: a field can either follow some rows or leave them as outliers, and between the two "
        "the Laplace approximation breaks down."
    )
    remedy = f"Hold {listed(names)} at a larger value in [fixed], such as 5, or use fewer knots or fields."
    return [failure("laplace_breaks_down", problem, remedy, listed(names))]


def _unsuited_family(built: Built, r: int, psi: np.ndarray) -> list[Note]:
    response = built.inputs.blocks[r]
    doubt = response.family.traits.doubt(built.family_values(r, psi, response))
    if not doubt:
        return []
    remedy = "Compare the fit with one in another family."
    return [warning("unsuited_family", f"{response.name}: {doubt}.", remedy, response.name)]


def _held_years(built: Built, r: int) -> list[Note]:
    inputs, given = built.inputs, built.restrictions
    restricted = given.fixed.keys() | given.priors.keys() | {name for tie in given.ties for name in tie}
    if restricted.isdisjoint(built.coefficient_names(r)):
        return []
    blocks = [block for other, block in enumerate(inputs.blocks) if inputs.owner(other) == r]
    return describe_held_years(blocks, built.limits[r])


def _rare(built: Built, r: int) -> list[Note]:
    response = built.inputs.responses[r]
    rows = [block for block in built.inputs.blocks if response.name in (block.name, block.samples)]
    found = sum(int((block.y > 0).sum()) for block in rows)
    if response.family.support in ("real", "positive") or found >= min(_FEW_ENCOUNTERS, len(response.y) / 4):
        return []
    problem = (
        f"{response.name} is rare: only {found} of {len(response.y):,} rows are above zero, which says "
        "little about fields or year effects."
    )
    remedy = 'Try spatiotemporal = 0, and formula = "1" with intercept = "rw".'
    return [warning("rare_response", problem, remedy, response.name)]


def runaway_names(built: Built, r: int, fixed: FixedEffects, flat: np.ndarray, unit: float) -> list[str]:
    """A level of a factor whose rows are all zeros, or all encounters, has no finite estimate."""
    names = []
    # A coefficient that has run far enough leaves the likelihood flat.
    whole = np.hstack([fixed.root, 10 * _RUNAWAY_SE * flat])
    with_curves = built.assembly.predictors[r].slopes(fixed.psi)
    for matrix, places, (design, read) in zip(
        built.inputs.blocks[r].matrices, built.coefficients[r], with_curves, strict=True
    ):
        root, of_curves = whole[places], ~np.isin(read, places)
        loose = np.linalg.norm(matrix @ root, axis=1) > _RUNAWAY_SE * unit
        if loose.any():
            # An intercept is loose too where it only makes up for a threshold in a covariate far from zero.
            in_all = matrix @ root + design[:, of_curves] @ whole[read[of_curves]]
            loose &= np.linalg.norm(in_all, axis=1) > _RUNAWAY_SE * unit
        if loose.any():
            reach = np.linalg.norm(root, axis=1) * np.abs(matrix[loose]).max(axis=0)
            names += [built.parameters.names[place] for place in places[reach > _RUNAWAY_SE * unit / 2]]
    return names


def _runaway(built: Built, r: int, fixed: FixedEffects, flat: np.ndarray, unit: float) -> list[Note]:
    if not (names := runaway_names(built, r, fixed, flat, unit)):
        return []
    family = built.inputs.blocks[r].family
    also = ", or has few counts above 1" * family.traits.truncated
    also += ", or has no upper bound" * family.traits.censored
    problem = (
        f"The data barely determine {listed(names)}. This happens where a group of rows is all zeros or all "
        f"encounters{also}."
    )
    remedy = "Merge those levels, leave out their rows, or use a random intercept."
    return [warning("runaway_coefficient", problem, remedy, listed(names))]
