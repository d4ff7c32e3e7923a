"""Finishing a search that has stopped on a corner of the likelihood.

A break point's likelihood has a corner at every sampled value, and its optimum is often on one. Its own
gradient is not zero there. It is an optimum if the others are, and the likelihood falls to both sides.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.delta import slopes
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.optimiser import GRADIENT_TOLERANCE, Optimum
from vastpy.model.parameters.blocks import Side
from vastpy.model.parameters.table import Parameters

_ROUNDS = 8
_NEAR = 1e-2  # in the covariate's standard deviations

# (start, entries of θ to leave where they are, the most iterations) -> where the search ended
Search = Callable[[np.ndarray, list[int], int], Optimum]


@dataclass(frozen=True)
class _Corner:
    leader: int  # places in ψ
    side: int
    slope: int
    index: int  # in θ
    value: float


def search_with_corners(
    search: Search,
    likelihood: MarginalLikelihood,
    space: SearchSpace,
    parameters: Parameters,
    start: np.ndarray,
    most: int,
) -> Optimum:
    optimum = search(start, [], most)
    for _ in range(_ROUNDS):
        corners = _corners_near(space, parameters, optimum.x)
        if optimum.max_gradient < GRADIENT_TOLERANCE or not corners or optimum.iterations >= most:
            break
        done, theta, held = (
            optimum.iterations,
            _onto(space, corners, optimum.x),
            [one.index for one in corners],
        )
        likelihood.forget()
        on_corner = search(theta, held, most - done)
        done += on_corner.iterations
        downhill = _downhill(likelihood, space, corners, on_corner.x)
        likelihood.forget()
        if not downhill.any():
            # The errors come from the smooth piece beside the corner.
            with space.holding(space.sides_at(on_corner.x)):
                beside = search(on_corner.x, [], 0)
            hessian = beside.hessian - sum(_of_the_slope(space, one, beside) for one in corners)
            return replace(on_corner, hessian=hessian, iterations=done)
        optimum = search(on_corner.x + 1e-7 * downhill, [], max(most - done, 0))
        optimum = replace(optimum, iterations=done + optimum.iterations)
    return optimum


def _of_the_slope(space: SearchSpace, corner: _Corner, beside: Optimum) -> np.ndarray:
    """The part of the piece's curvature that is there only because its gradient is not zero.

    The piece is a regression on the slope and on the level m = slope × break point. This is
    ∂nll/∂m ∇²m, which is no information, and can make the Hessian indefinite.
    """

    def level_gradient(theta: np.ndarray) -> np.ndarray:
        psi, jacobian = space.psi(theta), space.jacobian(theta)
        return psi[corner.slope] * jacobian[corner.leader] + psi[corner.leader] * jacobian[corner.slope]

    along = level_gradient(beside.x)[corner.index]
    bend = slopes(level_gradient, beside.x, np.eye(len(beside.x)))
    return beside.gradient[corner.index] / along * bend if along else 0 * bend


def _corners_near(space: SearchSpace, parameters: Parameters, theta: np.ndarray) -> list[_Corner]:
    psi, jacobian, found = space.psi(theta), space.jacobian(theta), []
    for side in parameters.of_kind(Side):
        leader, place, slope = parameters.places(side.leader, side, side.slope).tolist()
        nearest = side.corners[np.abs(side.corners - psi[leader]).argmin()]
        index = int(np.abs(jacobian[leader]).argmax())
        moves = abs(jacobian[leader, index]) > 1e-3 * side.leader.unit  # not fixed, and not at a bound
        if moves and abs(nearest - psi[leader]) < _NEAR * side.leader.unit:
            found.append(_Corner(leader, place, slope, index, float(nearest)))
    return found


def _onto(space: SearchSpace, corners: list[_Corner], theta: np.ndarray) -> np.ndarray:
    theta = theta.copy()
    for one in corners * 4:  # Newton's method
        theta[one.index] += (one.value - space.psi(theta)[one.leader]) / space.jacobian(theta)[
            one.leader, one.index
        ]
    return theta


def _downhill(
    likelihood: MarginalLikelihood, space: SearchSpace, corners: list[_Corner], theta: np.ndarray
) -> np.ndarray:
    """For each entry of θ: 1 or −1 if the objective falls to that side of its corner, else 0."""
    direction = np.zeros(len(theta))
    for way in (-1, 1):
        likelihood.forget()
        with space.holding({one.side: np.nextafter(one.value, way * np.inf) for one in corners}):
            gradient = likelihood(theta)[1]
        for one in corners:
            sign = way * np.sign(space.jacobian(theta)[one.leader, one.index])
            if sign * gradient[one.index] < -GRADIENT_TOLERANCE:
                direction[one.index] = sign
    return direction
