"""H⁻¹ as an operator on any number of NumPy columns. Each is solved only in the pieces that it touches."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from vastpy.laplace.runtime import side_by_side, usable_threads
from vastpy.laplace.solvers.block_diagonal import BlockDiagonal, Piece
from vastpy.laplace.solvers.interface import COLUMNS, Solver
from vastpy.laplace.solvers.traced import TracedSolver

_WORTH_THREADS = 2000  # effects


class Inverse:
    def __init__(self, pieces: list[Piece]) -> None:
        self._pieces = pieces

    @classmethod
    def of(cls, solver: Solver, factor: Any) -> "Inverse":
        if isinstance(solver, BlockDiagonal):
            return cls(solver.pieces(factor))
        return cls([Piece(slice(None), solver, factor)])

    def around(self, effects: np.ndarray) -> tuple[Any, "Inverse"]:
        """The effects of a piece that holds all of these, and the inverse among them alone."""
        for piece in self._pieces if len(self._pieces) > 1 else ():
            if np.isin(effects, piece.effects).all():
                return piece.effects, Inverse([piece._replace(effects=slice(None))])
        return slice(None), self

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._dense("solve", right)

    def draw(self, noise: np.ndarray) -> np.ndarray:
        """Columns with covariance H⁻¹, from columns of noise with unit variance."""
        return self._dense("sample", noise)

    def between(self, columns: Any) -> np.ndarray:
        """CᵀH⁻¹C, for a sparse C."""
        result, by_row = np.zeros((columns.shape[1],) * 2), sparse.csr_array(columns)
        for piece in self._pieces:
            own = by_row[piece.effects].tocsc()
            for some, part in self._sparse(piece, own, lambda _, solved, own=own: own.T @ solved):
                result[:, some] += part
        return result

    def paired(self, right: Any, *lefts: Any) -> np.ndarray:
        """The diagonal of LᵀH⁻¹R for each L, all sparse."""
        result, by_row = np.zeros((len(lefts), right.shape[1])), list(map(sparse.csr_array, (right, *lefts)))
        for piece in self._pieces:
            own, *others = (matrix[piece.effects].tocsc() for matrix in by_row)

            def sums(some: np.ndarray, solved: np.ndarray, others: Any = others) -> list[np.ndarray]:
                return [left[:, some].multiply(solved).sum(axis=0) for left in others]

            for some, part in self._sparse(piece, own, sums):
                result[:, some] += part
        return result

    def _dense(self, operation: str, right: np.ndarray) -> np.ndarray:
        result = np.zeros(right.shape)
        for piece in self._pieces:
            own = right[piece.effects]
            rows = piece.effects if isinstance(piece.effects, slice) else piece.effects[:, None]

            def one(some: np.ndarray, piece: Piece = piece, own: np.ndarray = own, rows: Any = rows) -> None:
                result[rows, some] = _applied(piece, operation, own[:, some])

            list(_by_chunks(piece, len(own), np.flatnonzero((own != 0).any(axis=0)), one))
        return result

    def _sparse(self, piece: Piece, own: Any, then: Callable[..., Any]) -> Iterator[tuple[np.ndarray, Any]]:
        def one(some: np.ndarray) -> tuple[np.ndarray, Any]:
            return some, then(some, _applied(piece, "solve", own[:, some].toarray()))

        return _by_chunks(piece, own.shape[0], np.flatnonzero(np.diff(own.indptr)), one)


def _by_chunks(piece: Piece, size: int, used: np.ndarray, function: Callable[..., Any]) -> Iterator[Any]:
    threads = usable_threads() if size > _WORTH_THREADS and isinstance(piece.solver, TracedSolver) else 1
    return side_by_side(function, (used[i : i + COLUMNS] for i in range(0, len(used), COLUMNS)), threads)


def _applied(piece: Piece, operation: str, columns: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(columns), COLUMNS))
    padded[:, : columns.shape[1]] = columns
    return np.asarray(getattr(piece.solver, operation)(piece.factor, padded))[:, : columns.shape[1]]
