"""The prior precision Q of all the random effects, as products of two numbers from one table."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from vastpy.model.build.latents import Latents
from vastpy.model.parameters.table import Parameters
from vastpy.model.precisions.precision import Kernel, Precision


@dataclass
class Batch:
    """The precisions that one kernel works out, by the places of their parameters in ψ."""

    kernel: Kernel
    n_values: int
    repeats: dict[tuple[int, ...], int] = field(default_factory=dict)  # of each one's log determinant


class Prior:
    """The table starts with a 1, and goes on with each batch's values. `factors` point into it."""

    def __init__(self, latents: Latents, parameters: Parameters) -> None:
        self._parameters, self._size = parameters, latents.size
        self._batches: dict[int, Batch] = {}
        for series in latents.series:
            time, place = series.precision
            if (time.size, place.size) != (series.times, series.places):
                raise AssertionError(f"the precision of {series.name} does not have the size of its series")
            self._count(time, place.size)
            self._count(place, time.size)
        self.batches = list(self._batches.values())
        parts = [np.zeros((4, 0 if latents.series else 1), dtype=int)]
        for series in latents.series:
            time, place = series.precision
            links = map(series.precision.across, series.term.links(latents.setting, series.factor))
            blocks = [(series, series.precision.entries())]
            blocks += zip([one for one in latents.series if one.term is series.term], links, strict=False)
            for other, (row, column, in_time, in_place) in blocks:
                numbers = self._in_table(time, in_time), self._in_table(place, in_place)
                parts.append(np.stack([series.start + row, other.start + column, *numbers]))
        self.effects, self.factors = np.split(np.hstack(parts, dtype=np.int32), 2)

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """The symmetric matrix with these values on Q's entries."""
        rows, columns = self.effects
        half = sparse.csr_array((values / (1 + (rows == columns)), (rows, columns)), (self._size, self._size))
        return half + half.T

    def times(self, values: np.ndarray, u: np.ndarray) -> np.ndarray:
        """`matrix(values) @ u`, without making the matrix."""
        rows, columns = self.effects
        halved = values / (1 + (rows == columns))
        return np.bincount(rows, halved * u[columns], len(u)) + np.bincount(columns, halved * u[rows], len(u))

    def _key(self, precision: Precision) -> tuple[int, ...]:
        return tuple(self._parameters.places(*precision.parameters).tolist())

    def _count(self, precision: Precision, repeats: int) -> None:
        if precision.kernel is not None:
            batch = self._batches.setdefault(
                id(precision.kernel), Batch(precision.kernel, precision.n_values)
            )
            batch.repeats[self._key(precision)] = batch.repeats.get(self._key(precision), 0) + repeats

    def _in_table(self, precision: Precision, values: np.ndarray) -> np.ndarray:
        if precision.kernel is None:
            return np.zeros_like(values)
        if not ((values >= 0) & (values < precision.n_values)).all():
            raise AssertionError("a precision reads values that its kernel does not give")
        position = list(self._batches).index(id(precision.kernel))
        start = 1 + sum(batch.n_values * len(batch.repeats) for batch in self.batches[:position])
        member = list(self.batches[position].repeats).index(self._key(precision))
        return start + member * precision.n_values + values
