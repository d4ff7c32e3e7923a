"""The coefficients' block of the Hessian, from solves with the factorisation at hand.

Let X be their design, Z = ∂η/∂u, and D = X − Z H⁻¹ Zᵀ W X the change in η as the mode follows. The block is

    Xᵀ W D  +  Dᵀ R D  −  T        T[i, j] = ½ tr(H⁻¹ Hᵢ H⁻¹ Hⱼ)        Hᵢ = Zᵀ W′[Dᵢ] Z

The first term is the joint density's, and the others come from log det H, which adds R to each row's W. They
are a few percent of the first. T alone is not exact: it is a mean over seeded draws x with covariance H⁻¹ of
½ (Hᵢ x)ᵀ H⁻¹ (Hⱼ x), with more draws for the directions in which it is large.
"""

from typing import Any

import numpy as np
from scipy import sparse

from vastpy.laplace import problem as functions
from vastpy.laplace.curvature import fitted_to, whitened
from vastpy.laplace.inverse import Inverse
from vastpy.laplace.marginal import Evaluation
from vastpy.laplace.solvers.interface import COLUMNS
from vastpy.model.build.built import Built
from vastpy.model.build.stacked_rows import StackedRows, row_matrix

_STEP = 1e-3  # of a predictor, in its usual units
# After one draw for all: so many draws for at most so many directions, whose T is above a share of the block.
_FURTHER = ((4, 32, 0.006), (15, 8, 0.012), (32, 4, 0.024))


class CoefficientBlocks:
    """Without `whole`, a block is the joint density's alone. `units` are each response's predictors'."""

    def __init__(self, built: Built, at: Evaluation, units: np.ndarray, *, whole: bool) -> None:
        self._built, self._at, self._rows = built, at, StackedRows(built.assembly)
        self._inverse, self._whole = Inverse.of(built.problem.solver, at.mode.factor), whole
        self._z = built.assembly.reader @ built.assembly.loading_matrix(at.mode.psi[built.loadings])
        prepared, rows = built.problem.prepare(at.mode.psi), self._rows
        self._w = self._curvatures(prepared)
        if whole:
            steps = _STEP * units
            self._w_slopes, self._r = np.zeros((2, *self._w.shape)), np.zeros(self._w.shape)
            for k in range(max(block.family.predictors for block in built.inputs.blocks)):
                up, down = (rows.shifted(prepared, k, sign * steps) for sign in (1, -1))
                width = 2 * steps[rows.block]
                self._w_slopes[k] = (self._curvatures(up) - self._curvatures(down)) / width
                self._r[k] = (self._slopes(up) - self._slopes(down)) / width
            self._r -= self._w

    def of(self, blocks: np.ndarray, to_psi: np.ndarray) -> np.ndarray:
        """For coefficients that act only on these responses. `to_psi` has a column for each."""
        rows, used = np.flatnonzero(np.isin(self._rows.block, blocks)), np.flatnonzero(to_psi.any(axis=1))
        z = self._z[rows]
        effects, inverse = self._inverse.around(np.unique(z.indices))
        x = self._built.assembly.design(self._at.mode.psi)[rows][:, used]
        part = _Part(x, z[:, effects], np.searchsorted(rows, self._rows.pair[:, rows]), inverse)
        joint = to_psi[used].T @ part.follow(self._w[:, rows]) @ to_psi[used]
        if not (self._whole and np.isfinite(joint).all()):
            return joint
        axes = whitened(np.eye(len(joint)), joint)
        back = np.linalg.inv(axes)
        return (
            joint
            + back.T
            @ part.of_log_det(to_psi[used] @ axes, self._r[:, rows], self._w_slopes[..., rows])
            @ back
        )

    def _curvatures(self, prepared: Any) -> np.ndarray:
        density, u = self._built.problem.density, self._at.mode.u
        return self._rows.curvatures(functions.hessian_values(density, u, prepared, np.False_)[1])

    def _slopes(self, prepared: Any) -> np.ndarray:
        """The nll's in η, with the mode, H⁻¹ and v held. Their own slopes are W + R."""
        density, at = self._built.problem.density, self._at
        of_h = functions.curvature_slopes(density, at.mode.u, prepared, at.covariance)[1]
        found = functions.total_slopes(density, at.mode.u, prepared, at.shift, at.mode.newton, of_h)
        return self._rows.stacked([one.offsets for one in found.rows])


class _Part:
    """Some responses' rows. Matrices on their η are as in `StackedRows`. D is never held whole."""

    def __init__(self, x: Any, z: Any, pair: np.ndarray, inverse: Inverse) -> None:
        self._x, self._z, self._pair, self._inverse = x, z, pair, inverse
        self._z_t = sparse.csr_array(z.T)

    def follow(self, w: np.ndarray) -> np.ndarray:
        """Finds how the mode follows the coefficients, and returns Xᵀ W D."""
        w_x = self._matrix(w) @ self._x
        cross = self._z_t @ w_x
        self._moves = self._inverse.solve(cross.toarray())
        return np.asarray((self._x.T @ w_x).toarray() - cross.T @ self._moves)

    def of_log_det(self, axes: np.ndarray, r: np.ndarray, w_slopes: np.ndarray) -> np.ndarray:
        """Dᵀ R D − T, between `axes` on which the joint density's block is the identity."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self._z.shape[1], COLUMNS))
        draws = np.ascontiguousarray((self._z @ self._inverse.draw(signs)).T)
        chunks = np.array_split(axes, -(-axes.shape[1] // COLUMNS), axis=1)
        of_r, t = self._matrix(r), np.zeros((len(axes), 0))
        of_rows = np.zeros((len(axes), 0))
        for d in map(self._d, chunks):
            of_rows = np.hstack([of_rows, self._d_t(of_r @ d)])
            t = np.hstack([t, self._traces(d, w_slopes, draws[:1])])
        t = axes.T @ t
        for count, most, least in _FURTHER if np.isfinite(t).all() else ():
            values, vectors = np.linalg.eigh(t)
            if not (top := vectors[:, -most:][:, values[-most:] > least]).size:
                break
            t = fitted_to(t, top, axes.T @ self._traces(self._d(axes @ top), w_slopes, draws[-count:]))
        return axes.T @ of_rows - t

    def _traces(self, d: np.ndarray, w_slopes: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """T's columns for these columns of D, from draws of Z x. W′[D] Z x is W′[Z x] D."""
        total, at_once = np.zeros(d.shape), max(COLUMNS // d.shape[1], 1)
        for start in range(0, len(draws), at_once):
            changes = [
                self._matrix(w_slopes[0] * one[self._pair[0]] + w_slopes[1] * one[self._pair[1]])
                for one in draws[start : start + at_once]
            ]
            solved = self._inverse.solve(np.hstack([self._z_t @ (change @ d) for change in changes]))
            for change, own in zip(changes, np.hsplit(solved, len(changes)), strict=True):
                total += change @ (self._z @ own)
        return self._d_t(total) / (2 * len(draws))

    def _d(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(self._x @ columns - self._z @ (self._moves @ columns))

    def _d_t(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(self._x.T @ columns - self._moves.T @ (self._z_t @ columns))

    def _matrix(self, coefficients: np.ndarray) -> sparse.csr_array:
        return row_matrix(coefficients, self._pair)
