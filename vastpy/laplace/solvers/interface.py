"""What the engine asks of a solver."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from jax import Array

COLUMNS = 32  # right-hand sides in one solve: a fixed number is compiled once


class Solver(Protocol):
    """Linear algebra on symmetric matrices H that share one `Pattern`."""

    def factor(self, values: Any) -> tuple[Any, Array]:
        """A factorisation and log det H, which is NaN unless H is positive definite."""

    def solve(self, factor: Any, right: Any) -> Array:
        """H⁻¹ right, for a vector or for columns."""

    def selected_inverse(self, factor: Any) -> Array:
        """The entries of H⁻¹ that lie on the pattern."""

    def sample(self, factor: Any, noise: Any) -> Array:
        """Columns with covariance H⁻¹, from columns of standard normal noise."""


def by_columns(operation: Callable[[Any, Any], Array], factor: Any, columns: np.ndarray) -> np.ndarray:
    """A solver's `solve` or `sample`, for any number of columns."""
    result = np.empty(columns.shape)
    for start in range(0, columns.shape[1], COLUMNS):
        some = columns[:, start : start + COLUMNS]
        padded = np.zeros((len(columns), COLUMNS))
        padded[:, : some.shape[1]] = some
        result[:, start : start + COLUMNS] = np.asarray(operation(factor, padded))[:, : some.shape[1]]
    return result
