"""What is known of the likelihood's curvature at a point without evaluating it anywhere else.

For the coefficients that is the joint density's curvature at its mode, EᵀWE − CᵀH⁻¹C with C = ∂²f/∂u∂ψ. For
variances, ranges and loadings it is the average information (Gilmour, Thompson and Cullis 1995), which in
the terms of `linearised` is half of the same expression plus RᵀQ⁻¹R. It only steers the search: standard
errors come from measured gradients.
"""

import numpy as np

from vastpy.fitting.coefficient_block import CoefficientBlocks
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.curvature import made_positive
from vastpy.laplace.inverse import Inverse
from vastpy.laplace.marginal import Evaluation, MarginalLikelihood
from vastpy.model.build.built import Built
from vastpy.model.build.linearised import Linearised
from vastpy.model.build.prior_solves import through_prior

_STEP = 1e-5


class Information:
    def __init__(self, built: Built, space: SearchSpace, likelihood: MarginalLikelihood) -> None:
        self._built, self._space, self._likelihood = built, space, likelihood

    def of_coefficients(self, theta: np.ndarray, at: Evaluation, *, whole: bool) -> np.ndarray:
        """Their block, between those of one part of the model. Without `whole`, that of the joint density."""
        space, linear = self._space, self._space.linear
        to_psi, of_theta = space.jacobian(theta)[:, linear], space.parts[linear]
        blocks = CoefficientBlocks(self._built, at, np.array(space.predictor_units), whole=whole)
        result = np.zeros((len(of_theta),) * 2)
        of_block = self._built.parts.of_block
        for part in np.unique(of_theta):
            own = of_theta == part
            moved = [to_psi[np.concatenate(places)][:, own].any() for places in self._built.coefficients]
            responses = np.flatnonzero(np.isin(of_block, of_block[moved]))
            result[np.ix_(own, own)] = blocks.of(responses, to_psi[:, own])
        return result + self._of_priors(at.mode.psi, to_psi)

    def average(self, theta: np.ndarray, at: Evaluation) -> np.ndarray:
        """An approximation of the whole Hessian in θ."""
        built, psi, jacobian = self._built, self._space.psi(theta), self._space.jacobian(theta)
        joint, used = Linearised(built, psi, at.mode.u), np.flatnonzero(jacobian.any(axis=1))
        inverse = Inverse.of(built.problem.solver, at.mode.factor)
        whole, (family, of_family, _) = joint.gram(), joint.of_families
        whole[family], whole[:, family] = of_family, of_family.T
        whole[np.ix_(family, family)] *= 2
        whole[np.ix_(used, used)] -= inverse.between(joint.cross()[:, used])
        if len(varied := np.intersect1d(used, joint.direct.indices)):
            whole[np.ix_(varied, varied)] += through_prior(built, psi, joint.direct[:, varied])
        if not np.isfinite(whole).all():
            return np.full((len(theta), len(theta)), np.nan)
        hessian = jacobian.T @ whole @ jacobian
        of_mean = self._space.linear | jacobian[
            np.concatenate([np.zeros(0, int), *built.curves.values()])
        ].any(axis=0)
        across = hessian[np.ix_(of_mean, ~of_mean)]
        through_mean = across.T @ np.linalg.solve(made_positive(hessian[np.ix_(of_mean, of_mean)]), across)
        hessian[np.ix_(~of_mean, ~of_mean)] = (hessian[np.ix_(~of_mean, ~of_mean)] + through_mean) / 2
        least = self._at_boundaries(theta, at.gradient, jacobian)
        np.fill_diagonal(hessian, np.maximum(np.diag(hessian), least))
        return hessian + self._of_priors(psi, jacobian)

    def _at_boundaries(self, theta: np.ndarray, gradient: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """The least curvature of each θ. At a bound the information vanishes, and the slope takes over."""
        psi, units, of_loadings = self._space.psi(theta), self._space.units, np.zeros(len(gradient))
        for loadings in self._built.latents.matrices.values():
            for column, used in zip(
                self._built.parameters.matrix_places(loadings).T, loadings.used.T, strict=True
            ):
                own = column[used]
                squares = np.sum((psi[own] / units[own]) ** 2) + 1e-12
                of_loadings[own] = max(gradient[own] @ psi[own], 0.0) / squares / units[own] ** 2
        bends = np.zeros(len(theta))
        for i in np.flatnonzero(~self._space.linear).tolist():
            moved = self._space.psi(theta + 1e-3 * np.eye(1, len(theta), i)[0])
            bends[i] = 2e6 * gradient @ (moved - psi - 1e-3 * jacobian[:, i])
        return of_loadings @ jacobian**2 + np.maximum(bends, 0.0)

    def _of_priors(self, psi: np.ndarray, jacobian: np.ndarray) -> np.ndarray | float:
        if not (self._built.restrictions.priors and jacobian.size):
            return 0.0
        base = self._likelihood.penalty(psi)[1]
        changes = [self._likelihood.penalty(psi + _STEP * column)[1] - base for column in jacobian.T]
        curvature = np.array(changes) @ jacobian / _STEP
        return (curvature + curvature.T) / 2
