"""Thin plate regression splines (Wood 2003): the k leading eigenvectors of the full thin plate problem."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

_MOST_KNOTS = 2000
_IN_CACHE = 32_000  # distances worked out at once


@dataclass(frozen=True, eq=False)
class ThinPlate:
    """Polynomials of a degree below `order`, then sums of radial functions, each with a penalty of 1."""

    centre: np.ndarray
    knots: np.ndarray  # less the centre; in order, if they have one coordinate
    weights: np.ndarray  # (knots, curved functions)
    order: int

    @property
    def size(self) -> int:
        return len(self.powers) + self.weights.shape[1]

    @property
    def powers(self) -> list[tuple[int, ...]]:
        """Of the polynomials that are not penalised."""
        every = itertools.product(range(self.order), repeat=len(self.centre))
        return sorted((powers[::-1] for powers in every if sum(powers) < self.order), key=sum)

    @property
    def unpenalised(self) -> np.ndarray:
        """The coefficients of each of `polynomials`."""
        return np.eye(self.size, len(self.powers))

    @property
    def penalty(self) -> np.ndarray:
        return np.diag(1.0 * (np.arange(self.size) >= len(self.powers)))

    def polynomials(self, points: np.ndarray) -> np.ndarray:
        scaled = (points - self.centre) / np.abs(self.knots).max(axis=0)
        return np.column_stack([np.prod(scaled**powers, axis=1) for powers in self.powers])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        curved = self._on_line if len(self.centre) == 1 else self._in_space
        return np.hstack([self.polynomials(points), curved(points - self.centre)])

    def _on_line(self, points: np.ndarray) -> np.ndarray:
        """Between knots, Σ w |x − knot|^p is a polynomial whose coefficients are running sums."""
        power, passed = 2 * self.order - 1, np.searchsorted(self.knots[:, 0], points[:, 0])
        values = np.zeros((len(points), self.weights.shape[1]))
        for j in range(power + 1):
            terms = math.comb(power, j) * (-self.knots) ** j * self.weights
            sums = np.vstack([np.zeros_like(terms[:1]), np.cumsum(terms, axis=0)])
            values *= points
            values += (2 * sums - sums[-1])[passed]
        return values

    def _in_space(self, points: np.ndarray) -> np.ndarray:
        distinct, rows = distinct_points(points)
        chunks = np.array_split(distinct, 1 + len(distinct) * len(self.knots) // _IN_CACHE)
        return np.vstack([_radial(chunk, self.knots, self.order) @ self.weights for chunk in chunks])[rows]


def learn_thin_plate(points: np.ndarray, k: int, order: int = 2) -> ThinPlate:
    """At least k of the points must differ, and they must determine the polynomials."""
    from scipy.sparse.linalg import eigsh

    centre, rng = points.mean(axis=0), np.random.default_rng(0)
    knots = distinct_points(points - centre)[0]
    if len(knots) > _MOST_KNOTS:
        evenly = np.linspace(0, len(knots) - 1, _MOST_KNOTS).round().astype(int)
        knots = knots[evenly] if len(centre) == 1 else rng.permutation(knots)[:_MOST_KNOTS]
    kernel = _radial(knots, knots, order)
    size = np.abs(kernel).max()
    if len(knots) < max(300, 6 * k):
        values, vectors = np.linalg.eigh(kernel / size)
    else:
        values, vectors = eigsh(kernel / size, k, v0=rng.normal(size=len(knots)))
    leading = np.argsort(-np.abs(values))[:k]
    values, vectors = values[leading], vectors[:, leading]
    polynomials = ThinPlate(centre, knots, vectors, order).polynomials(knots + centre)
    allowed = complement(vectors.T @ polynomials)
    # On these the kernel is definite, with a sign that depends on the order and the dimension.
    strengths, axes = np.linalg.eigh(allowed.T * values @ allowed)
    strengths = np.maximum(np.abs(strengths), 1e-15 * np.abs(strengths).max())
    return ThinPlate(centre, knots, vectors @ allowed @ axes / np.sqrt(strengths) / size, order)


def complement(vectors: np.ndarray) -> np.ndarray:
    """Orthonormal columns at right angles to these."""
    return np.linalg.qr(vectors, mode="complete")[0][:, vectors.shape[1] :]


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different rows in order, and each row's place among them. NumPy's own is many times slower."""
    order = np.lexsort(points.T[::-1])
    new = np.ones(len(points), dtype=bool)
    new[1:] = np.diff(points[order], axis=0).any(axis=1)
    rows = np.empty(len(points), dtype=int)
    rows[order] = np.cumsum(new) - 1
    return points[order[new]], rows


def _radial(points: np.ndarray, knots: np.ndarray, order: int) -> np.ndarray:
    """r^p, times log r in two dimensions, with p = 2 order − dimensions; up to a constant factor."""
    from scipy.spatial.distance import cdist

    squared, power = cdist(points, knots, "sqeuclidean"), 2 * order - knots.shape[1]
    values = np.sqrt(squared) if power % 2 else np.log(squared + np.finfo(float).tiny)
    for _ in range(power // 2):
        values *= squared
    return np.asarray(values)
