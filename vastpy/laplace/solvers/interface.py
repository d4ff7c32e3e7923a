"""What the engine asks of a solver."""

from typing import Any, Protocol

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
