"""What a precision is, and the two that every model uses: the identity and a Kronecker product."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from jax import Array

from vastpy.model.parameters.blocks import Block


class Kernel(Protocol):
    """A pytree that works out several precisions of one form at once."""

    def values(self, working: Array) -> Array:
        """From a row of parameters each, a row of `n_values` numbers each."""

    def log_det(self, working: Array) -> Array:
        """One for each row of parameters."""


class Entries(NamedTuple):
    """The lower triangle, and for each entry which of the kernel's numbers it holds."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Precision:
    """With no kernel, every entry is 1. Precisions that share a kernel object are compiled once for all."""

    size: int
    entries: Entries
    kernel: Kernel | None = None
    n_values: int = 0
    parameters: tuple[Block, ...] = ()
    proper: bool = True  # False for a flat prior, which cannot be drawn from

    @property
    def is_diagonal(self) -> bool:
        return bool((self.entries.rows == self.entries.columns).all())


def diagonal(size: int) -> Entries:
    return Entries(*np.tile(np.arange(size), (3, 1)))


def independent(size: int) -> Precision:
    return Precision(size, diagonal(size))


class Kronecker(NamedTuple):
    """The precision of effects by time step and then by place."""

    time: Precision
    place: Precision

    def entries(self) -> np.ndarray:
        """Rows of the lower triangle's row, its column, its number in time and its number in place."""
        time = np.stack(self.time.entries)
        same = time[0] == time[1]
        within = self._product(Entries(*time[:, same]), self.place.entries)
        return np.hstack([within, self.across(Entries(*time[:, ~same]))])

    def across(self, time: Entries) -> np.ndarray:
        """The same for entries in time that are off the diagonal, where both triangles in place count."""
        row, column, value = self.place.entries
        off = row != column
        whole = Entries(np.r_[row, column[off]], np.r_[column, row[off]], np.r_[value, value[off]])
        return self._product(time, whole)

    def _product(self, time: Entries, place: Entries) -> np.ndarray:
        step, other, in_time = (part[:, None] for part in time)
        parts = (step * self.place.size + place[0], other * self.place.size + place[1], in_time, place[2])
        return np.reshape(np.broadcast_arrays(*parts), (4, -1))
