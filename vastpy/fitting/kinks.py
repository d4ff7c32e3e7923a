"""The kinks in a break point's likelihood, on which a search stalls.

There is one at every sampled value, and the optimum is often on one. The break point's own gradient is not
zero there. It is an optimum if the other gradients are, and the likelihood falls to both sides.
"""

from dataclasses import dataclass

import numpy as np

from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.delta import slopes
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.optimiser import GRADIENT_TOLERANCE, Enough, Optimum
from vastpy.model.parameters.blocks import Side
from vastpy.model.parameters.table import Parameters

_NEAR, _ON = 1e-2, 1e-4  # in the covariate's standard deviations
_STALLED_GAIN, _STALLED_STEPS = 1e-3, 3
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Kink:
    leader: int  # places in ψ
    side: int
    slope: int
    index: int  # in θ
    value: float


class Watch:
    """Stops a descent that has `stalled` beside a kink, or is `given_up` because it has done `enough`."""

    def __init__(
        self, space: SearchSpace, parameters: Parameters, held: list[Kink], enough: Enough | None
    ) -> None:
        self._space, self._parameters, self._enough = space, parameters, enough
        self._held = {kink.index for kink in held}
        self._values: list[float] = []
        self.stalled = self.given_up = False

    def __call__(self, theta: np.ndarray, value: float, distance: float) -> bool:
        self._values.append(value)
        slow = (
            len(self._values) > _STALLED_STEPS and self._values[-1 - _STALLED_STEPS] < value + _STALLED_GAIN
        )
        # A descent that is converging gains little too, but then expects to gain less still.
        self.stalled = slow and distance > _STALLED_GAIN / 100 and bool(self._free(theta, _NEAR))
        self.given_up = self._enough is not None and self._enough(theta, value, distance)
        return self.stalled or self.given_up

    def met(self, theta: np.ndarray) -> list[Kink]:
        """The kinks that may be why the descent ended at θ."""
        return self._free(theta, _NEAR if self.stalled else _ON)

    def _free(self, theta: np.ndarray, within: float) -> list[Kink]:
        if not self._parameters.of_kind(Side):
            return []
        # Tied break points share an entry of θ.
        found = {kink.index: kink for kink in near(self._space, self._parameters, theta, within)}
        return [kink for index, kink in found.items() if index not in self._held]


def of_the_slope(space: SearchSpace, kink: Kink, beside: Optimum) -> np.ndarray:
    """The part of the piece's curvature that is there only because its gradient is not zero.

    The piece is a regression on the slope and on the level m = slope × break point. This is
    ∂nll/∂m ∇²m, which is no information, and can make the Hessian indefinite.
    """

    def level_gradient(theta: np.ndarray) -> np.ndarray:
        psi, jacobian = space.psi(theta), space.jacobian(theta)
        return psi[kink.slope] * jacobian[kink.leader] + psi[kink.leader] * jacobian[kink.slope]

    along = level_gradient(beside.x)[kink.index]
    bend = slopes(level_gradient, beside.x, np.eye(len(beside.x)))
    return beside.gradient[kink.index] / along * bend if along else 0 * bend


def near(space: SearchSpace, parameters: Parameters, theta: np.ndarray, within: float = _NEAR) -> list[Kink]:
    psi, jacobian, found = space.psi(theta), space.jacobian(theta), []
    for side in parameters.of_kind(Side):
        leader, place, slope = parameters.places(side.leader, side, side.slope).tolist()
        nearest = side.corners[np.abs(side.corners - psi[leader]).argmin()]
        index = int(np.abs(jacobian[leader]).argmax())
        moves = abs(jacobian[leader, index]) > 1e-3 * side.leader.unit  # not fixed, and not at a bound
        if moves and abs(nearest - psi[leader]) < within * side.leader.unit:
            found.append(Kink(leader, place, slope, index, float(nearest)))
    return found


def onto(space: SearchSpace, kinks: list[Kink], theta: np.ndarray) -> np.ndarray:
    theta = theta.copy()
    for one in kinks:
        for _ in range(_NEWTON_STEPS):
            gap = one.value - space.psi(theta)[one.leader]
            theta[one.index] += gap / space.jacobian(theta)[one.leader, one.index]
    return theta


def downhill(
    likelihood: MarginalLikelihood, space: SearchSpace, kinks: list[Kink], theta: np.ndarray
) -> np.ndarray:
    """For each entry of θ: 1 or −1 if the objective falls to that side of its kink, else 0."""
    direction = np.zeros(len(theta))
    for way in (-1, 1):
        likelihood.forget()
        # Every side that an entry moves, since break points can be tied.
        nudged = theta.copy()
        for one in kinks:
            nudged[one.index] += 1e-9 * way * np.sign(space.jacobian(theta)[one.leader, one.index])
        with space.holding(space.sides_at(nudged)):
            gradient = likelihood(theta)[1]
        for one in kinks:
            sign = way * np.sign(space.jacobian(theta)[one.leader, one.index])
            if sign * gradient[one.index] < -GRADIENT_TOLERANCE:
                direction[one.index] = sign
    likelihood.forget()
    return direction
