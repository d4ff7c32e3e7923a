"""The Hessian in the fixed effects, from few evaluations of the gradient.

The joint density gives the coefficients' block S with no new factorisation. What S lacks, the curvature of
log det H, is small, and nearly separate by year. So a few probes that move every year at once recover it.
Further probes test the result, and go on until it holds or every direction has been measured.

All is worked in coordinates in which the expected Hessian is the identity. Errors in stiff directions then
stay out of the soft ones, and an error is a relative one in a variance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

STEP_IN_SE = 1e-4
_SMALLEST_CURVATURE = 1e-6
_FEW = 20  # coefficients, all of which are measured
# How far a probe may be off: for a random one alone, and once the worst was sought.
_NEGLIGIBLE, _TOLERATED = 3e-3, 1e-2

# Steps as columns -> the gradient's change along each
Differences = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Coefficients:
    """The first entries of θ. Each column of `moves` changes one that acts in a single time step."""

    block: np.ndarray
    moves: np.ndarray
    time: np.ndarray
    kind: np.ndarray  # numbered from 0; a time has at most one of each


NO_COEFFICIENTS = Coefficients(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0, int), np.zeros(0, int))


def measure_hessian(
    differences: Differences,
    expected: np.ndarray,
    known: Coefficients = NO_COEFFICIENTS,
    *,
    rough: bool = False,
) -> np.ndarray:
    """`expected` is positive definite. A `rough` Hessian takes the coefficients' block as it is known."""
    size, count = len(expected), len(known.block)
    axes = _axes(expected, known)
    assumed = np.eye(size)
    assumed[:count, :count] = axes[:count, :count].T @ known.block @ axes[:count, :count]
    probes, unit = _Probes(differences, axes, assumed), np.eye(size)
    if rough or count <= _FEW:
        probes.measure(unit[:, count if rough else 0 :])
    else:
        _probe_coefficients(probes, unit, known)
    inverse = np.linalg.inv(axes)
    return inverse.T @ probes.completed() @ inverse


def _axes(expected: np.ndarray, known: Coefficients) -> np.ndarray:
    """Columns of unit curvature: those that move single times, the other coefficients, and then the rest."""
    (count, local), size = known.moves.shape, len(expected)
    block = made_positive(known.block)
    # The symmetric root keeps each column close to its own time.
    values, vectors = scaled_eigen(known.moves.T @ block @ known.moves)
    first = known.moves @ (vectors / np.sqrt(np.maximum(values, 1e-12))) @ _unscaled(vectors).T
    others = linalg.null_space(known.moves.T) if local else np.eye(count)
    axes = np.zeros((size, size))
    axes[:count, :count] = np.hstack([first, _whitened(others - first @ (first.T @ block @ others), block)])
    along = -np.linalg.solve(expected[:count, :count], expected[:count, count:])
    axes[:, count:] = _whitened(np.vstack([along, np.eye(size - count)]), expected)
    return axes


def _unscaled(vectors: np.ndarray) -> np.ndarray:
    """The orthogonal matrix whose rows `scaled_eigen` has scaled."""
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _whitened(columns: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    values, vectors = scaled_eigen(columns.T @ curvature @ columns)
    return columns @ vectors / np.sqrt(np.maximum(values, 1e-12))


class _Probes:
    """The directions measured so far, and the least change to the `assumed` Hessian that fits them."""

    def __init__(self, differences: Differences, axes: np.ndarray, assumed: np.ndarray) -> None:
        self._differences, self.axes, self.assumed = differences, axes, assumed
        self.directions = self.answers = np.zeros((len(axes), 0))

    def measure(self, wanted: np.ndarray) -> np.ndarray:
        """Measures the part of each column that is new, and returns the surprise along each."""
        new = np.zeros((len(wanted), 0))
        for column in wanted.T:
            basis = np.hstack([self.directions, new])
            rest = column - basis @ (basis.T @ column)
            if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(column):
                rest -= basis @ (basis.T @ rest)
                new = np.column_stack([new, rest / np.linalg.norm(rest)])
        lengths = STEP_IN_SE / np.maximum(
            STEP_IN_SE * np.abs(self.axes @ new).max(axis=0, initial=0) / 1e-3, 1.0
        )
        answers = self.axes.T @ self._differences(self.axes @ new * lengths) / lengths
        surprise = answers - self.completed() @ new
        self.directions, self.answers = np.hstack([self.directions, new]), np.hstack([self.answers, answers])
        return surprise

    def completed(self) -> np.ndarray:
        missed = self.answers - self.assumed @ self.directions
        among = self.directions.T @ missed
        change = (missed - self.directions @ among / 2) @ self.directions.T
        return self.assumed + change + change.T


def _probe_coefficients(probes: _Probes, unit: np.ndarray, known: Coefficients) -> None:
    count, rng = len(known.block), np.random.default_rng(0)

    def surprises(*directions: np.ndarray, random: int) -> tuple[np.ndarray, np.ndarray]:
        found = probes.measure(
            np.column_stack([*directions, unit[:, :count] @ rng.normal(size=(count, random))])
        )
        return found[:count], np.linalg.norm(found[:count], axis=0)

    surprise, sizes = (part[..., -2:] for part in surprises(unit[:, count:], random=2))
    if sizes.max() > _TOLERATED:
        _assume_separate_times(probes, unit, known, rng)
        surprise, sizes = surprises(random=1)
    limit = _NEGLIGIBLE
    # A NaN ends the search too: the caller sees it in the result.
    while sizes.max(initial=0.0) > limit:
        # A surprise points to where the assumption is worst, and a new random direction tests all the rest.
        surprise, sizes = surprises(unit[:, :count] @ surprise[:, sizes.argmax()], random=1)
        limit = _TOLERATED


def _assume_separate_times(
    probes: _Probes, unit: np.ndarray, known: Coefficients, rng: np.random.Generator
) -> None:
    """Measures each kind in all times together, for the shared fields, and then with random signs."""
    count, local = known.moves.shape
    kinds = np.eye(known.kind.max(initial=-1) + 1)[known.kind]
    together = np.linalg.solve(probes.axes[:count, :count], known.moves @ kinds)[:local]
    signed = kinds * rng.choice([-1.0, 1.0], known.time.max(initial=0) + 1)[known.time, None]
    probes.measure(unit[:, :local] @ np.hstack([together, signed]))
    if not local or not np.isfinite(probes.answers).all():
        return
    shared = np.linalg.qr(together)[0]
    asked = signed - shared @ (shared.T @ signed)
    missed = (probes.completed() - probes.assumed)[:local, :local] @ asked
    missed -= shared @ (shared.T @ missed)
    for time in np.unique(known.time):
        own = np.flatnonzero(known.time == time)
        # The symmetric block that best gives these rows' answers from their own moves.
        gram, products = asked[own] @ asked[own].T + 1e-3 * np.eye(len(own)), missed[own] @ asked[own].T
        probes.assumed[np.ix_(own, own)] += linalg.solve_sylvester(gram, gram, products + products.T)


def scaled_eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values λ and columns V with Vᵀ matrix V = diag(λ), found after scaling to a unit diagonal."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), _SMALLEST_CURVATURE))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return values, vectors / scale[:, None]


def made_positive(matrix: np.ndarray) -> np.ndarray:
    values, vectors = scaled_eigen(matrix)
    floor = np.maximum(1e-10, 1e-2 * _SMALLEST_CURVATURE * np.sum(vectors**2, axis=0))
    inverse = np.linalg.inv(vectors)
    return inverse.T @ (np.maximum(np.abs(values), floor)[:, None] * inverse)
