"""A normal approximation of the parameters' posterior, in the coordinates that are sampled.

The fit's own is not enough: an SD at zero has none, and leaves its range without one. The Jacobians move
the mode away from every boundary.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from vastpy.errors import FitError
from vastpy.fitting.sampling.space import SamplingSpace
from vastpy.laplace.curvature import made_positive
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.optimiser import Objective, minimise
from vastpy.laplace.problem import Problem

_MOST_ITERATIONS = 60
_PASSES = 12
_REACH = 0.7  # of a difference, in standard deviations


class Centre(NamedTuple):
    x: np.ndarray
    root: np.ndarray  # of the outer parameters' covariance
    u: Array


def find_centre(problem: Problem, space: SamplingSpace) -> Centre:
    likelihood = MarginalLikelihood(problem, space)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        (nll, gradient), (penalty, slope) = likelihood(x), space.penalty(x)
        return (nll + penalty, gradient + slope) if np.isfinite(nll + penalty) else (np.inf, gradient)

    optimum = minimise(objective, space.start, max_iterations=_MOST_ITERATIONS, max_step=1.0)
    if (found := likelihood.at(optimum.x)) is None or not np.isfinite(optimum.hessian).all():
        raise FitError("The posterior has no mode to start from. Give more parameters a prior.")
    root = np.linalg.inv(np.linalg.cholesky(made_positive(optimum.hessian))).T
    count = space.n_outer
    # A standard deviation of 3 is already vast for a log or a logit.
    root /= np.maximum(np.abs(root[:count]).max(axis=0, initial=0.0) / 3, 1.0)
    outer = _over_a_distance(objective, optimum.x, root)[:count] if count else root[:0]
    return Centre(optimum.x, np.linalg.cholesky(outer @ outer.T), found.mode.u)


def _over_a_distance(objective: Objective, x: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The curvature at a point misleads at a corner, and where the posterior is far from normal."""
    for _ in range(_PASSES):
        changes = np.array([objective(x + step)[1] - objective(x - step)[1] for step in _REACH * root.T])
        whitened = changes @ root / (2 * _REACH)
        whitened = np.where(np.isfinite(whitened), whitened, 4 * np.eye(len(whitened)))
        values, vectors = np.linalg.eigh((whitened + whitened.T) / 2)
        values = np.clip(np.abs(values), 0.02, 100.0)
        root = root @ vectors / np.sqrt(values)
        if 0.5 < values.min() <= values.max() < 2:
            break
    return root
