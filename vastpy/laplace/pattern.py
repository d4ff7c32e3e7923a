"""Where the Hessian of the random effects is not zero, and what is known of its shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

SHARED = -1


@dataclass(frozen=True)
class Pattern:
    """The lower triangle of a symmetric matrix, row by row. Its values travel as one vector."""

    size: int
    keys: np.ndarray

    @classmethod
    def of_pairs(cls, size: int, first: np.ndarray, second: np.ndarray) -> tuple["Pattern", np.ndarray]:
        """The pattern that holds these pairs, and each pair's place in it."""
        keys, places = np.unique(_keys(size, first, second), return_inverse=True)
        return cls(size, keys), places.reshape(np.shape(first))

    @cached_property
    def rows(self) -> np.ndarray:
        return self.keys // self.size

    @cached_property
    def columns(self) -> np.ndarray:
        return self.keys % self.size

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Each pair's place, or one past the last for a pair that is not in the pattern."""
        keys = _keys(self.size, first, second)
        places = np.minimum(np.searchsorted(self.keys, keys), len(self) - 1)
        return np.where(self.keys[places] == keys, places, len(self))

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """The whole symmetric matrix."""
        halved = np.where(self.rows == self.columns, 0.5, 1.0) * values
        lower = sparse.csr_array((halved, (self.rows, self.columns)), shape=(self.size, self.size))
        return lower + lower.T


def _keys(size: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.maximum(first, second).astype(np.int64) * size + np.minimum(first, second)


@dataclass(frozen=True)
class Layout:
    """Each random effect's place in time and space, from which a solver chooses its order of work."""

    time: np.ndarray  # a step from 0, or SHARED by all steps; only neighbouring steps may be linked
    vertex: np.ndarray  # an index into `points`, or SHARED
    series: np.ndarray  # which field or group of effects it belongs to
    points: np.ndarray
    loose: np.ndarray  # True for an effect of a group, which its prior links to no other

    def of(self, chosen: np.ndarray) -> "Layout":
        return Layout(
            self.time[chosen], self.vertex[chosen], self.series[chosen], self.points, self.loose[chosen]
        )
