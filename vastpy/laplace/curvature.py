"""The Hessian in the fixed effects, from few evaluations of the gradient.

The coefficients' block is nearly known, so it is only tested, and probed until it holds. Parts of a model
that share no random effect have no curvature between their own parameters, so one probe serves all.

All is worked in coordinates in which the expected Hessian is the identity. Errors in stiff directions then
stay out of the soft ones, and an error is a relative one in a variance.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from vastpy import progress
from vastpy.laplace.pattern import SHARED

STEP_IN_SE = 1e-4
_SMALLEST_CURVATURE = 1e-6
# How far a probe may be off: for a random one alone, and once the worst was sought.
_NEGLIGIBLE, _TOLERATED = 5e-3, 1e-2

# Steps as columns -> the gradient's change along each
Differences = Callable[[np.ndarray], np.ndarray]


@progress.task("Measuring the Hessian", shown=False, logged=True)
def measure_hessian(
    differences: Differences,
    expected: np.ndarray,
    known: np.ndarray | None = None,
    parts: np.ndarray | None = None,
    *,
    tested: bool = True,
) -> np.ndarray:
    """`expected` is positive definite. `parts` has the one that each entry acts in, or SHARED.

    `known` is the block of the first entries, within each part. Unless `tested`, it is taken as it is.
    """
    size, known = len(expected), np.zeros((0, 0)) if known is None else known
    parts = np.zeros(size, dtype=int) if parts is None else parts
    own, shared = np.flatnonzero(parts != SHARED), np.flatnonzero(parts == SHARED)
    probes = [_Probes(np.flatnonzero(parts == p), expected, known, tested) for p in np.unique(parts[own])]
    axes = np.zeros((size, size))
    for one in probes:
        axes[np.ix_(one.entries, one.entries)] = one.axes
    axes[:, shared] = _along_the_ridge(expected, own, shared)

    def measured(directions: np.ndarray) -> np.ndarray:
        steps, task = axes @ directions, progress.current()
        task.expect(task.done + steps.shape[1], "evaluations")
        lengths = STEP_IN_SE / np.maximum(STEP_IN_SE * np.abs(steps).max(axis=0, initial=0) / 1e-3, 1.0)
        return axes.T @ differences(steps * lengths) / lengths

    hessian, also = np.zeros((size, size)), np.eye(size)[:, shared]
    while (count := max((one.wanted.shape[1] for one in probes), default=0)) or also.size:
        directions = np.zeros((size, count))
        for one in probes:
            directions[one.entries, : one.wanted.shape[1]] = one.wanted
        answers = measured(np.hstack([directions, also]))
        for one in (one for one in probes if one.wanted.size):
            one.learn(answers[one.entries, : one.wanted.shape[1]])
        if also.size:
            hessian[:, shared], also = answers[:, count:], also[:, :0]
    hessian[np.ix_(shared, own)] = hessian[np.ix_(own, shared)].T
    for one in probes:
        hessian[np.ix_(one.entries, one.entries)] = one.completed()
    inverse = np.linalg.inv(axes)
    hessian = inverse.T @ (hessian + hessian.T) / 2 @ inverse
    return np.where((parts[:, None] == parts) | (np.minimum.outer(parts, parts) == SHARED), hessian, 0.0)


def _along_the_ridge(expected: np.ndarray, following: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """Columns of unit curvature that move the `leading` entries, while the others keep to their best."""
    columns = np.eye(len(expected))[:, leading]
    if leading.size:
        across = expected[np.ix_(following, leading)]
        columns[following] = -np.linalg.solve(expected[np.ix_(following, following)], across)
    return whitened(columns, expected)


def whitened(columns: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    values, vectors = scaled_eigen(made_positive(columns.T @ curvature @ columns))
    return columns @ vectors / np.sqrt(np.maximum(values, 1e-12))


def fitted_to(matrix: np.ndarray, directions: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """The matrix with the least symmetric change that takes orthonormal `directions` to their `answers`."""
    missed = answers - matrix @ directions
    change = (missed - directions @ (directions.T @ missed) / 2) @ directions.T
    return matrix + change + change.T


class _Probes:
    """One part's directions measured so far, the least change that fits them, and those `wanted` next."""

    def __init__(self, entries: np.ndarray, expected: np.ndarray, known: np.ndarray, tested: bool) -> None:
        first, unit = entries[entries < len(known)], np.eye(len(entries))
        block, count = known[np.ix_(first, first)], len(first)
        others = _along_the_ridge(
            expected[np.ix_(entries, entries)], *np.split(np.arange(len(unit)), [count])
        )
        self.entries, self.axes = (
            entries,
            np.hstack([unit[:, :count] @ whitened(np.eye(count), block), others]),
        )
        self._assumed, self._known = unit.copy(), unit[:, :count]
        self._assumed[:count, :count] = self.axes[:count, :count].T @ block @ self.axes[:count, :count]
        self._directions = self._answers = unit[:, :0]
        self._rng, self._limit, self._tests = np.random.default_rng(0), _NEGLIGIBLE, int(tested and count > 0)
        self.wanted = self._new(np.hstack([unit[:, count:], self._random(self._tests)]))

    def learn(self, answers: np.ndarray) -> None:
        expected = self.completed() @ self.wanted
        surprise = (self._known.T @ (answers - expected))[
            :, answers.shape[1] - min(self._tests, answers.shape[1]) :
        ]
        self._directions = np.hstack([self._directions, self.wanted])
        self._answers, self.wanted = np.hstack([self._answers, answers]), self.wanted[:, :0]
        # A NaN ends the search too: the caller sees it in the result.
        if (sizes := np.linalg.norm(surprise, axis=0)).max(initial=0.0) > self._limit:
            # A surprise points to where the assumption is worst, and a new random direction tests the rest.
            worst = self._known @ surprise[:, [sizes.argmax()]]
            self.wanted = self._new(np.hstack([worst, self._random(1)]))
            self._limit, self._tests = _TOLERATED, 2

    def completed(self) -> np.ndarray:
        return fitted_to(self._assumed, self._directions, self._answers)

    def _random(self, count: int) -> np.ndarray:
        return self._known @ self._rng.choice([-1.0, 1.0], (self._known.shape[1], count))

    def _new(self, wanted: np.ndarray) -> np.ndarray:
        """The part of each column that has not been measured, as orthonormal columns."""
        new = wanted[:, :0]
        for column in wanted.T:
            basis = np.hstack([self._directions, new])
            rest = column - basis @ (basis.T @ column)
            if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(column):
                rest -= basis @ (basis.T @ rest)
                new = np.column_stack([new, rest / np.linalg.norm(rest)])
        return new


def scaled_eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values λ and columns V with Vᵀ matrix V = diag(λ), found after scaling to a unit diagonal."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), _SMALLEST_CURVATURE))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return values, vectors / scale[:, None]


def made_positive(matrix: np.ndarray) -> np.ndarray:
    floor = 1e-10 * np.abs(np.diag(matrix)) + 1e-2 * _SMALLEST_CURVATURE
    with contextlib.suppress(np.linalg.LinAlgError):  # a tenth of the work, and it keeps the zeros
        if np.isfinite(np.linalg.cholesky(matrix - np.diag(floor))).all():
            return (matrix + matrix.T) / 2
    values, vectors = scaled_eigen(matrix)
    least = max(1e-10, 1e-13 * np.abs(values).max(initial=0.0))  # or rounding would leave it singular
    floor = np.maximum(least, 1e-2 * _SMALLEST_CURVATURE * np.sum(vectors**2, axis=0))
    inverse = np.linalg.inv(vectors)
    return inverse.T @ (np.maximum(np.abs(values), floor)[:, None] * inverse)
