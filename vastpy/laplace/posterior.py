"""The uncertainty of a finished fit, in the fixed effects ψ and the random effects u together.

For a derived quantity I, the generalised delta method gives the variance ∇ᵤIᵀ H⁻¹ ∇ᵤI + J Σ_ψ Jᵀ with
J = dI/dψ through û(ψ), and the epsilon method gives the corrected value I + ½ tr(H⁻¹ ∇²ᵤI) − v · ∇ᵤI.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from vastpy.laplace.inverse import Inverse
from vastpy.laplace.marginal import Evaluation
from vastpy.laplace.problem import Problem
from vastpy.laplace.runtime import running_on


@dataclass(frozen=True)
class FixedEffects:
    """Estimates with covariance `root @ root.T`. The data say nothing along the columns of `flat`."""

    psi: np.ndarray
    root: np.ndarray
    flat: np.ndarray

    @cached_property
    def directions(self) -> np.ndarray:
        return np.hstack([self.root, self.flat])

    def standard_error(self, along: np.ndarray, other_variance: Any = 0.0) -> np.ndarray:
        """From slopes along `directions`. NaN for a quantity that moves in a flat direction."""
        known, flat = np.split(along, [self.root.shape[1]], axis=-1)
        variance, loose = (np.einsum("...i,...i->...", part, part) for part in (known, flat))
        return standard_error_unless_flat(variance + other_variance, loose)


def standard_error_unless_flat(variance: np.ndarray, along_flat: np.ndarray) -> np.ndarray:
    """`along_flat` is the squared change for a unit step in the flat directions."""
    se = np.sqrt(np.maximum(variance, 0.0))
    return np.where(np.sqrt(np.maximum(along_flat, 0.0)) > 0.05 * se, np.nan, se)


class Posterior:
    def __init__(
        self,
        problem: Problem,
        fixed: FixedEffects,
        evaluation: Evaluation,
        device: Any,
        cross: Callable[[], Any],
    ) -> None:
        """`cross` gives the matrix of the joint density's second derivatives in u and ψ."""
        self.fixed, self.u, self.shift = fixed, np.asarray(evaluation.mode.u), np.asarray(evaluation.shift)
        self.covariance = np.asarray(evaluation.covariance)  # H⁻¹ on the pattern
        self._inverse = Inverse.of(problem.solver, evaluation.mode.factor)
        self._device, self._cross = device, cache(cross)

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """How the mode moves along each of the fixed effects' directions."""
        return self.moves(self.fixed.directions)

    def moves(self, directions: np.ndarray) -> np.ndarray:
        with running_on(self._device):
            return self._inverse.solve(self._cross() @ -directions)

    def solve(self, right: np.ndarray) -> np.ndarray:
        with running_on(self._device):
            return self._inverse.solve(right)

    def paired(self, right: Any, *lefts: Any) -> np.ndarray:
        """The diagonal of LᵀH⁻¹R for each L, all sparse."""
        with running_on(self._device):
            return self._inverse.paired(right, *lefts)

    def deviations(self, noise: np.ndarray) -> np.ndarray:
        """Columns with covariance H⁻¹, from columns of standard normal noise."""
        with running_on(self._device):
            return self._inverse.draw(noise)
