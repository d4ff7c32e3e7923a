"""Scans of a threshold's position and of a smooth's variance, which need no evaluation of the likelihood.

Near the mode, the joint density is quadratic in a change d of the predictors: gᵀd + ½ dᵀWd. With the random
effects moving to suit, W becomes Pᵤ = W − W Z H⁻¹ Zᵀ W. With the coefficients too, it is P, and g is s.

- A threshold elsewhere changes the predictors by d + βz, and the objective by the least over β of
  sᵀ(d + βz) + ½ (d + βz)ᵀP(d + βz).
- Adding the variances V to a smooth's effects, whose columns are B, changes the objective by
  ½ log det(I + BᵀPᵤB V) − ½ sᵀB V (I + BᵀPB V)⁻¹ Bᵀs.

Both are exact for normal rows of a known variance. Otherwise they only say where a search is worth its cost.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from vastpy.fitting.search import Search
from vastpy.laplace.inverse import Inverse
from vastpy.laplace.marginal import Evaluation
from vastpy.model.build.latents import Series
from vastpy.model.build.linearised import Linearised
from vastpy.model.parameters.blocks import POSITIVE, Scalar, Side
from vastpy.model.terms.smooth import Smooth
from vastpy.model.terms.term import FixedTerm

_MOST_OF_A_TERM = 2
_BREAKS, _MIDDLES, _WIDTHS = 64, 33, 6  # how many of each are tried
_SDS = np.geomspace(0.01, 1000, 52)  # over the usual size
_MARGINS = 400  # the most combinations of a tensor product's standard deviations
_AT_ONCE = 16  # columns, each as long as the data

Axes = dict[int, np.ndarray]  # by entry of θ, the values to try


class _Tolerances(NamedTuple):
    ridge: float  # a rise that parts two optima
    gain: float  # a fall that is worth a search with no such ridge between
    rise: float  # the most by which another valley may seem higher, and be worth one


# A break point has a small optimum at many a sampled value. The others' likelihoods are smooth.
_ROUGH, _SMOOTH = _Tolerances(0.5, 0.002, 2.0), _Tolerances(0.05, 0.5, 4.0)


class _Projected(NamedTuple):
    """Of some columns D."""

    score: np.ndarray  # Dᵀs
    p_u: np.ndarray  # DᵀPᵤD
    p: np.ndarray  # DᵀPD
    coefficients: np.ndarray  # the change in their θ that a unit of each column brings


class Scans:
    """Starting points that may lead lower than θ, whose evaluation is `at`."""

    def __init__(self, search: Search, theta: np.ndarray, at: Evaluation) -> None:
        self._built, self._space, self._penalty = search.built, search.space, search.likelihood.penalty
        self._theta, self._psi, self._at = theta, search.space.psi(theta), at

    def __iter__(self) -> Iterator[tuple[float, np.ndarray]]:
        """Each with the change in the objective that is expected of it."""
        for term in self._built.curves:
            yield from self._of_threshold(term)
        tied: dict[tuple[int, ...], tuple[Axes, list[Series]]] = {}
        for series in self._built.latents.series:
            if isinstance(series.term, Smooth) and (axes := self._axes_of_smooth(series)):
                tied.setdefault(tuple(axes), (axes, []))[1].append(series)
        for axes, smooths in tied.values():
            yield from self._of_smooths(axes, smooths)

    def _of_threshold(self, term: FixedTerm) -> Iterator[tuple[float, np.ndarray]]:
        parameters, space, places = self._built.parameters, self._space, self._built.curves[term]
        scalars = [one for one in parameters.of_kind(Scalar) if parameters.places(one)[0] in places]
        free = {entry: one for one in scalars if (entry := space.entry(one.name)) is not None}
        size = next((entry for entry, one in free.items() if not one.search), None)
        x = np.unique(term.design.matrix(self._built.inputs.blocks[term.responses[0]].table))
        breaks = any(side.leader in scalars for side in parameters.of_kind(Side))
        # A break point can also be best between two sampled values.
        x = np.sort(np.r_[x, (x[1:] + x[:-1]) / 2])
        axes = {}
        for entry, one in free.items():
            if one.search and one.scale is POSITIVE:
                axes[entry] = space.entry_for(one, _log_steps(one.search, _WIDTHS + 2)[1:-1])
            elif one.search:
                shares = np.linspace(0, 1, _BREAKS if breaks else _MIDDLES)
                axes[entry] = np.unique(space.entry_for(one, np.quantile(x, shares, method="nearest")))
        if not axes:
            return

        def changes(thetas: list[np.ndarray]) -> np.ndarray:
            parts = (thetas[i : i + _AT_ONCE] for i in range(0, len(thetas), _AT_ONCE))
            return np.concatenate([self._move_threshold(part, size) for part in parts])

        if breaks and len(x) > _BREAKS:
            ((entry, coarse),) = axes.items()
            best = coarse[np.argmin(changes(self._grid(axes)))]
            every = np.unique(space.entry_for(free[entry], x))
            axes[entry] = np.union1d(coarse, every[np.argsort(np.abs(every - best))[:_BREAKS]])
        yield from self._promising(axes, changes, _ROUGH if breaks else _SMOOTH)

    def _move_threshold(self, thetas: list[np.ndarray], size: int | None) -> np.ndarray:
        """The change at each θ, whose entry `size` and coefficients are set to suit its other entries."""
        step = np.zeros(len(self._theta))
        if size is not None:
            step[size] = 1.0
        # The present point goes with them, so that what the approximation gets wrong there cancels.
        thetas = [*thetas, self._theta.copy()]
        etas = np.column_stack([self._eta(theta) for theta in thetas])
        z = np.column_stack([self._eta(theta + step) for theta in thetas]) - etas
        found, n = self._project(np.hstack([etas - etas[:, -1:], z])), len(thetas)
        (s_d, s_z), (p_dd, p_zz) = found.score.reshape(2, n), np.diag(found.p).reshape(2, n)
        slope = s_z + np.diag(found.p, n)
        beta = -slope / np.where(p_zz > 1e-8, p_zz, np.inf)
        moves = found.coefficients[:, :n] + beta * found.coefficients[:, n:]
        for theta, own, move in zip(thetas, beta, moves.T, strict=True):
            theta += own * step
            theta[self._space.linear] += move
        change = s_d + p_dd / 2 + beta * slope / 2 + [self._of_priors(theta) for theta in thetas]
        return np.asarray(change[:-1] - change[-1])

    def _eta(self, theta: np.ndarray) -> np.ndarray:
        psi = self._space.psi(theta)
        return np.concatenate([one.fixed(psi).ravel() for one in self._built.assembly.predictors])

    def _axes_of_smooth(self, series: Series) -> Axes:
        built, space = self._built, self._space
        if loadings := built.latents.matrices.get(series.term):
            entries = np.flatnonzero(self._jacobian_at_start[built.parameters.places(loadings)[0]])
            return dict.fromkeys(entries.tolist(), _SDS)
        free = {entry: one for one in _margins(series) if (entry := space.entry(one.name)) is not None}
        count = min(len(_SDS), int(_MARGINS ** (1 / max(len(free), 1))))
        return {
            entry: space.entry_for(one, _log_steps(one.search or (), count)) for entry, one in free.items()
        }

    def _of_smooths(self, axes: Axes, smooths: list[Series]) -> Iterator[tuple[float, np.ndarray]]:
        node, effect, _ = self._built.assembly.node_terms
        effects = np.concatenate([np.arange(one.start, one.start + one.size) for one in smooths])
        order = np.argsort(effect, kind="stable")
        nodes = node[order][np.searchsorted(effect[order], effects)]
        found = self._project(self._built.assembly.reader[:, nodes].toarray())
        identity = np.eye(len(nodes))

        def variances(psi: np.ndarray) -> np.ndarray:
            return np.concatenate([self._variances(one, psi) for one in smooths])

        def change(theta: np.ndarray) -> float:
            v = variances(self._space.psi(theta)) - variances(self._psi)
            (sign, log_det), inner = np.linalg.slogdet(identity + found.p_u * v), identity + found.p * v
            if sign <= 0 or np.linalg.slogdet(inner)[0] <= 0:
                return np.inf
            gain = (found.score * v) @ np.linalg.solve(inner, found.score)
            return float(log_det - gain) / 2 + self._of_priors(theta)

        yield from self._promising(axes, lambda thetas: np.array([change(one) for one in thetas]), _SMOOTH)

    def _variances(self, series: Series, psi: np.ndarray) -> np.ndarray:
        parameters, term = self._built.parameters, series.term
        if loadings := self._built.latents.matrices.get(term):
            return np.full(series.size, psi[parameters.places(loadings)[0]] ** 2)
        assert isinstance(term, Smooth)
        log_sds = psi[parameters.places(*_margins(series))]
        return np.asarray(1 / (np.exp(-2 * log_sds) @ term.part(series.setting).penalties))

    def _of_priors(self, theta: np.ndarray) -> float:
        if not self._built.restrictions.priors:
            return 0.0
        return self._penalty(self._space.psi(theta))[0] - self._penalty(self._psi)[0]

    def _grid(self, axes: Axes) -> list[np.ndarray]:
        thetas = np.tile(self._theta, (int(np.prod([len(one) for one in axes.values()])), 1))
        thetas[:, list(axes)] = list(product(*axes.values()))
        return list(thetas)

    def _promising(
        self, axes: Axes, changes: Callable[[list[np.ndarray]], np.ndarray], tolerances: _Tolerances
    ) -> Iterator[tuple[float, np.ndarray]]:
        """The lowest point of each valley that is not the present one, or is clearly lower in it."""
        thetas = self._grid(axes)
        here = tuple(self._nearest(entry, values) for entry, values in axes.items())
        change = np.nan_to_num(changes(thetas), nan=np.inf).reshape([len(one) for one in axes.values()])
        relief, known = change.copy(), [here]
        relief[here] = min(relief[here], 0.0)
        around = np.ones((3,) * change.ndim)
        lowest = (change == ndimage.minimum_filter(relief, footprint=around)) & (change < tolerances.rise)
        for cell in sorted(map(tuple, np.argwhere(lowest)), key=change.__getitem__):
            valleys = ndimage.label(relief < max(change[cell], 0.0) + tolerances.ridge, around)[0]
            apart = all(valleys[cell] != valleys[other] for other in known)
            if apart or (len(known) == 1 and change[cell] < -tolerances.gain):
                yield change[cell], thetas[np.ravel_multi_index(cell, change.shape)]
                known.append(cell)
            if len(known) > _MOST_OF_A_TERM:
                return

    def _nearest(self, entry: int, values: np.ndarray) -> int:
        """Compared in ψ, because a loading has either sign, and a bounded parameter's entry is an angle."""
        place = np.abs(self._jacobian_at_start[:, entry]).argmax()
        psi = np.array([self._space.psi(theta)[place] for theta in self._grid({entry: values})])
        present = abs(self._psi[place]) if place in self._built.loadings else self._psi[place]
        return int(np.abs(psi - present).argmin())

    @cached_property
    def _jacobian_at_start(self) -> np.ndarray:
        """There, unlike at a boundary, every entry of θ has its effect."""
        return self._space.jacobian(self._space.start)

    @cached_property
    def _joint(self) -> Linearised:
        return Linearised(self._built, self._psi, self._at.mode.u)

    @cached_property
    def _coefficients(self) -> tuple[Any, np.ndarray, Any, np.ndarray]:
        """Their columns X, the matrix T that gives those from their θ, ZᵀWX, and (TᵀXᵀPᵤXT)⁻¹."""
        to_psi = self._jacobian_at_start[:, self._space.linear]
        used = np.flatnonzero(to_psi.any(axis=1))
        x, to_psi = sparse.csr_array(self._built.assembly.design(self._psi)[:, used]), to_psi[used]
        _, weighted, cross = self._joint.of_columns(x)
        p_u = (x.T @ weighted).toarray() - self._inverse.between(cross)
        return x, to_psi, cross, np.linalg.pinv(to_psi.T @ p_u @ to_psi, hermitian=True)

    def _project(self, columns: np.ndarray) -> _Projected:
        x, to_psi, x_cross, covariance = self._coefficients
        score, weighted, cross = self._joint.of_columns(columns)
        solved = self._inverse.solve(cross)
        p_u = columns.T @ weighted - cross.T @ solved
        across = to_psi.T @ (x.T @ weighted - x_cross.T @ solved)
        moves = -covariance @ across
        score = score + moves.T @ (to_psi.T @ self._joint.of_columns(x)[0])
        return _Projected(score, p_u, p_u + across.T @ moves, moves)

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse.of(self._built.problem.solver, self._at.mode.factor)


def _margins(series: Series) -> list[Scalar]:
    """The standard deviations of a smooth that has several penalties."""
    return [block for part in series.precision for block in part.parameters if isinstance(block, Scalar)]


def _log_steps(limits: Sequence[float], count: int) -> np.ndarray:
    low, high = np.log(limits)
    return np.linspace(low, high, count)
