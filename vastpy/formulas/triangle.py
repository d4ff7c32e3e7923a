"""The triangular factor of a tall design matrix, which has its columns' dependencies in far fewer rows."""

import numpy as np

_ROWS_AT_ONCE = 2048


def triangle(matrix: np.ndarray) -> np.ndarray:
    """R of the QR factorisation. Rows are sorted by time, so each run of them uses few years' columns."""
    parts = [np.zeros((0, matrix.shape[1]))]
    for start in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = matrix[start : start + _ROWS_AT_ONCE]
        used = rows.any(axis=0)
        parts.append(np.zeros((min(len(rows), used.sum()), matrix.shape[1])))
        parts[-1][:, used] = np.linalg.qr(rows[:, used], mode="r")
    missing = max(min(matrix.shape) - sum(map(len, parts)), 0)
    return np.asarray(np.linalg.qr(np.vstack([*parts, np.zeros((missing, matrix.shape[1]))]), mode="r"))
