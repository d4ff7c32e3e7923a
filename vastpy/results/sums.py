"""Weighted sums of predictions over the grid, and ratios of them, with errors and bias corrections.

Every index is a sum or a ratio of sums. A sum's bias needs only each cell's own variance; a ratio adds
terms in the covariance of its two sums, which the standard errors need anyway.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vastpy.results.state import State
from vastpy.results.surface import Surface


@dataclass(frozen=True)
class Sums:
    value: np.ndarray  # NaN where a prediction is missing
    bias: np.ndarray
    fixed_slopes: np.ndarray
    node_slopes: sparse.csr_array

    @classmethod
    def of(cls, weights: sparse.csr_array, surface: Surface) -> "Sums":
        """Σ weights × prediction, for each row of weights."""
        return cls(
            _summed(weights, surface.value, surface.unknown),
            weights @ surface.bias,
            surface.fixed_slopes(weights),
            weights @ surface.node_jacobian,
        )

    @classmethod
    def of_product(cls, weights: sparse.csr_array, first: Surface, second: Surface) -> "Sums":
        """Σ weights × the product of two predictions."""
        on_first, on_second = _scaled(weights, second.value), _scaled(weights, first.value)
        return cls(
            _summed(weights, first.value * second.value, first.unknown | second.unknown),
            on_first @ first.bias + on_second @ second.bias + weights @ first.covariance(second),
            first.fixed_slopes(on_first) + second.fixed_slopes(on_second),
            on_first @ first.node_jacobian + on_second @ second.node_jacobian,
        )

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.value + other.value,
            self.bias + other.bias,
            self.fixed_slopes + other.fixed_slopes,
            self.node_slopes + other.node_slopes,
        )

    def rows(self, chosen: list[int]) -> "Sums":
        return Sums(
            self.value[chosen], self.bias[chosen], self.fixed_slopes[chosen], self.node_slopes[chosen]
        )


def _summed(weights: sparse.csr_array, values: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    return np.where(abs(weights) @ unknown > 0, np.nan, weights @ values)


def _scaled(weights: sparse.csr_array, by_cell: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(
        (weights.data * by_cell[weights.indices], weights.indices, weights.indptr), shape=weights.shape
    )


@dataclass(frozen=True)
class Ratio:
    """top^power / bottom, row by row. With no `bottom`, the sums themselves."""

    top: Sums
    bottom: Sums | None = None
    power: int = 1


def summarise(state: State, ratios: list[Ratio]) -> np.ndarray:
    """Columns of estimate, standard error and corrected value, for the rows of each ratio in turn."""
    tops = _stacked([ratio.top for ratio in ratios])
    bottoms = _stacked([ratio.bottom or _ones_like(ratio.top) for ratio in ratios])
    power = np.concatenate([np.full(len(ratio.top.value), ratio.power) for ratio in ratios])
    top, bottom = tops.value, np.where(bottoms.value == 0, np.nan, bottoms.value)
    estimate = top**power / bottom
    in_top, in_bottom = power * top ** (power - 1) / bottom, -estimate / bottom

    tt, tb, bb = _covariances(state, tops.node_slopes, bottoms.node_slopes, np.isfinite(estimate))
    variance = in_top**2 * tt + 2 * in_top * in_bottom * tb + in_bottom**2 * bb
    along = in_top[:, None] * tops.fixed_slopes + in_bottom[:, None] * bottoms.fixed_slopes
    se = state.fixed.standard_error(along, variance)
    # Half the trace of the ratio's curvature with the covariance of its two sums.
    curvature = (power - 1) * tt / bottom - (in_top * tb + in_bottom * bb) / bottom
    corrected = estimate + in_top * tops.bias + in_bottom * bottoms.bias + curvature
    return np.column_stack([estimate, np.where((estimate == 0) & (se == 0), np.nan, se), corrected])


def _covariances(
    state: State, tops: sparse.csr_array, bottoms: sparse.csr_array, needed: np.ndarray
) -> np.ndarray:
    """Each row's top with itself, top with bottom, and bottom with itself, under H⁻¹."""
    tops, bottoms = (sparse.csr_array(slopes[needed] @ state.loading_matrix).T for slopes in (tops, bottoms))
    result = np.zeros((3, len(needed)))
    result[:1, needed] = state.posterior.paired(tops, tops)
    result[1:, needed] = state.posterior.paired(bottoms, tops, bottoms)
    return result


def _stacked(parts: list[Sums]) -> Sums:
    return Sums(
        np.concatenate([part.value for part in parts]),
        np.concatenate([part.bias for part in parts]),
        np.concatenate([part.fixed_slopes for part in parts]),
        sparse.vstack([part.node_slopes for part in parts], format="csr"),
    )


def _ones_like(sums: Sums) -> Sums:
    count = len(sums.value)
    return Sums(
        np.ones(count),
        np.zeros(count),
        np.zeros(sums.fixed_slopes.shape),
        sparse.csr_array(sums.node_slopes.shape),
    )
