"""What is known of the likelihood's curvature at a point without evaluating it anywhere else.

For the coefficients that is the joint density's curvature at its mode, EᵀWE − CᵀH⁻¹C with C = ∂²f/∂u∂ψ. For
variances, ranges and loadings it is the average information (Gilmour, Thompson and Cullis 1995), which in
the terms of `linearised` is half of the same expression plus RᵀQ⁻¹R. It only steers the search: standard
errors come from measured gradients.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.curvature import Coefficients, made_positive
from vastpy.laplace.marginal import Evaluation, MarginalLikelihood
from vastpy.laplace.solvers.interface import COLUMNS, by_columns
from vastpy.model.build.built import Built
from vastpy.model.build.linearised import Linearised, prior_factor

_STEP = 1e-5


class Information:
    def __init__(self, built: Built, space: SearchSpace, likelihood: MarginalLikelihood) -> None:
        self._built, self._space, self._likelihood = built, space, likelihood

    def of_coefficients(self, theta: np.ndarray, at: Evaluation) -> Coefficients:
        jacobian = self._space.jacobian(theta)[:, self._space.linear]
        used, local = np.flatnonzero(jacobian.any(axis=1)), self._single_times
        joint = Linearised(self._built, self._space.psi(theta), at.mode.u)
        curvature = joint.gram()[np.ix_(used, used)] - self._solved(
            at.mode.factor, joint.through_rows[:, used]
        )
        # A tied coefficient cannot move alone.
        moves = np.linalg.pinv(jacobian[used]) if len(used) else np.zeros((0, 0))
        alone = [
            i
            for i, place in enumerate(used)
            if place in local and abs(jacobian[place] @ moves[:, i] - 1) < 1e-6
        ]
        time, predictor = np.array([local[place] for place in used[alone]], dtype=int).reshape(-1, 2).T
        kinds = [
            (p, np.sum((time[:i] == t) & (predictor[:i] == p)))
            for i, (t, p) in enumerate(zip(time, predictor, strict=True))
        ]
        kind = np.unique(np.reshape(kinds, (-1, 2)), axis=0, return_inverse=True)[1].ravel()
        return Coefficients(jacobian[used].T @ curvature @ jacobian[used], moves[:, alone], time, kind)

    def average(self, theta: np.ndarray, at: Evaluation) -> np.ndarray:
        """An approximation of the whole Hessian in θ."""
        built, psi, jacobian = self._built, self._space.psi(theta), self._space.jacobian(theta)
        joint, used = Linearised(built, psi, at.mode.u), np.flatnonzero(jacobian.any(axis=1))
        whole, (family, of_family, _) = joint.gram(), joint.of_families
        whole[family], whole[:, family] = of_family, of_family.T
        whole[np.ix_(family, family)] *= 2
        whole[np.ix_(used, used)] -= self._solved(at.mode.factor, joint.cross()[:, used])
        if len(varied := np.intersect1d(used, joint.direct.indices)):
            whole[np.ix_(varied, varied)] += self._solved(
                prior_factor(built, psi)[0], joint.direct[:, varied]
            )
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

    def _solved(self, factor: object, columns: sparse.csr_array) -> np.ndarray:
        """columnsᵀ M⁻¹ columns, for the matrix M of `factor`."""
        by_column, solve = columns.tocsc(), self._built.problem.solver.solve
        parts = [
            by_column.T @ by_columns(solve, factor, by_column[:, start : start + COLUMNS].toarray())
            for start in range(0, columns.shape[1], COLUMNS)
        ]
        return np.hstack(parts) if parts else np.zeros((0, 0))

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
        if not self._built.restrictions.priors:
            return 0.0
        base = self._likelihood.penalty(psi)[1]
        changes = [self._likelihood.penalty(psi + _STEP * column)[1] - base for column in jacobian.T]
        curvature = np.array(changes) @ jacobian / _STEP
        return (curvature + curvature.T) / 2

    @cached_property
    def _single_times(self) -> dict[int, tuple[int, int]]:
        """By the place of each coefficient that acts in one time step alone: that step, and its predictor."""
        found: dict[int, tuple[int, int]] = {}
        spread = set()
        for r, one in enumerate(self._built.assembly.predictors):
            for k, (matrix, places) in enumerate(zip(one.matrices, one.coefficients, strict=True)):
                # Rows are sorted by time.
                acts, step = matrix != 0, one.points.step
                first, last = step[acts.argmax(axis=0)], step[::-1][acts[::-1].argmax(axis=0)]
                for place, start, end in zip(
                    *(part[acts.any(axis=0)].tolist() for part in (places, first, last)), strict=True
                ):
                    if start != end or found.setdefault(place, (start, 2 * r + k))[0] != start:
                        spread.add(place)
        return {place: where for place, where in found.items() if place not in spread}
