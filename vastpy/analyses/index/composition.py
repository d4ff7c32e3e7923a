"""Sharing one year's catches out among lengths and ages.

A tow's measured fish stand for its catch. Two things are borrowed from other tows: the lengths of a catch of
which none was measured, and the ages at each length. A model of the shared-out catches cannot see that many
tows lean on the same few, so the variance of the borrowing is found here, by leaving out each lender in turn.
"""

from dataclasses import dataclass

import numpy as np

_NEIGHBOURS = 5


@dataclass(frozen=True)
class Shared:
    """`shares` is by tow and class. `variance` is what borrowing adds to the log of each class's total."""

    shares: np.ndarray
    variance: np.ndarray


def tally(rows: np.ndarray, columns: np.ndarray, amounts: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    table = np.zeros(shape)
    np.add.at(table, (rows, columns), amounts)
    return table


def neighbours(places: np.ndarray, density: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """By tow and measured tow: whose lengths it takes. The nearest are pooled as their catches would be."""
    from scipy.spatial import KDTree

    weights = np.zeros((len(places), measured.sum()))
    weights[measured] = np.eye(measured.sum())
    ranks = list(range(1, min(_NEIGHBOURS, measured.sum()) + 1))
    nearest = KDTree(places[measured]).query(places[~measured], ranks)[1]
    weights[np.flatnonzero(~measured)[:, None], nearest] = density[measured][nearest]
    return weights / weights.sum(axis=1, keepdims=True)


def share_out(weights: np.ndarray, own: np.ndarray, density: np.ndarray, measured: np.ndarray) -> Shared:
    """`own` has the shares of each measured tow, and `weights` is from `neighbours`."""
    shares, borrowed = weights @ own, weights[~measured]
    # Without lender i, a borrower's shares s move by (s − own_i) w / (1 − w).
    pull = density[~measured, None] * borrowed / np.maximum(1 - borrowed, 1e-12)
    moves = pull.T @ shares[~measured] - pull.sum(axis=0)[:, None] * own
    return Shared(shares, _relative_variance(moves, density @ shares))


@dataclass(frozen=True)
class Key:
    """An age–length key, kept by tow: `counts` is by tow, length bin and age."""

    counts: np.ndarray

    @classmethod
    def of(cls, tow: np.ndarray, bins: np.ndarray, ages: np.ndarray, n_bins: int) -> "Key":
        """`ages` has each fish's share in each age.

        A bin with aged fish from fewer than two tows reaches out to the nearest bins, until it has two.
        """
        counts = np.zeros((tow.max() + 1, n_bins, ages.shape[1]))
        np.add.at(counts, (tow, bins), ages)
        apart = np.abs(np.arange(n_bins)[:, None] - np.arange(n_bins))
        nearest = np.array([apart[:, own.any(axis=1)].min(axis=1) for own in counts])
        reach = np.sort(nearest, axis=0)[1]
        return cls((apart <= reach[:, None]).astype(float) @ counts)

    @property
    def shares(self) -> np.ndarray:
        """By length bin and age."""
        return _as_shares(self.counts.sum(axis=0))

    def variance(self, at_length: np.ndarray) -> np.ndarray:
        """Of the log of each age's total, given the totals by length bin."""
        total = at_length @ self.shares
        return _relative_variance(
            at_length @ _as_shares(self.counts.sum(axis=0) - self.counts) - total, total
        )


def age_shares(
    group: np.ndarray, age: np.ndarray, unsure: np.ndarray, bins: np.ndarray, n_groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each fish's share in each group of ages, and the `unsure` fish that could not be shared out.

    The age of those is a lower limit. They take the ages of the sure fish, at least that old, that are
    nearest in length.
    """
    shares, stuck = np.eye(n_groups)[group], np.zeros(len(age), dtype=bool)
    for least, size in set(zip(age[unsure], bins[unsure], strict=True)):
        alike, older = unsure & (age == least) & (bins == size), ~unsure & (age >= least)
        if older.any():
            apart = np.abs(bins[older] - size)
            shares[alike] = shares[older][apart == apart.min()].mean(axis=0)
        else:
            stuck |= alike
    return shares, stuck


def mean_length(tow: np.ndarray, length: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The weighted mean, and the standard error of its log with tows as the sampling units."""
    tow, length, weight = tow[weight > 0], length[weight > 0], weight[weight > 0]
    count = len(np.unique(tow))
    if count < 2:
        return np.nan, np.nan
    mean = np.average(length, weights=weight)
    by_tow = np.bincount(tow, weight * (length - mean)) / weight.sum()
    log_se = np.sqrt(count / (count - 1) * by_tow @ by_tow) / mean
    return (float(mean), float(log_se)) if log_se > 1e-12 else (np.nan, np.nan)


def _as_shares(counts: np.ndarray) -> np.ndarray:
    return counts / counts.sum(axis=-1, keepdims=True)


def _relative_variance(moves: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The jackknife's, from how the totals move as each tow is left out."""
    squares = (len(moves) - 1) * moves.var(axis=0)
    return np.divide(squares, total**2, out=np.zeros(len(total)), where=total > 0)
