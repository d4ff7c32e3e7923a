"""Tables of the estimated parameters, which need no random effects."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from vastpy.errors import InputError, suggest
from vastpy.fitting.record import Record
from vastpy.laplace.delta import slopes, wald_p_value
from vastpy.model.build.built import Built
from vastpy.model.parameters.blocks import Anisotropy, Loadings
from vastpy.results.intervals import ENDS, with_interval

ROTATIONS = ("none", "pca", "varimax")


def _with_slopes(
    record: Record, function: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    return function(record.fixed.psi), slopes(function, record.fixed.psi, record.fixed.directions)


def parameter_table(built: Built, record: Record) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimates with their standard errors, and their covariance."""
    names = pd.Index(list(built.parameters.reported(record.fixed.psi)), name="name")
    estimate, along = _with_slopes(
        record, lambda psi: np.array(list(built.parameters.reported(psi).values()))
    )
    se = record.fixed.standard_error(along)
    # One factor makes a correlation ±1 by construction, not by estimation.
    structural = [
        m.cor_name(*pair) for m in built.latents.matrices.values() if m.used.shape[1] == 1 for pair in m.pairs
    ]
    estimate[names.isin(record.not_estimated)] = np.nan
    no_error = names.isin(
        [*record.at_boundary, *record.not_estimated, *built.restrictions.fixed, *structural]
    )
    se[no_error | (se == 0)] = np.nan
    known = along[:, : record.fixed.root.shape[1]] * np.where(np.isnan(se), np.nan, 1.0)[:, None]
    known[names.isin(list(built.restrictions.fixed))] = 0.0
    table = pd.DataFrame({"estimate": estimate, "se": se}, names)
    return _with_intervals(built, table), pd.DataFrame(known @ known.T, names, names)


def _with_intervals(built: Built, table: pd.DataFrame) -> pd.DataFrame:
    low, high = np.reshape([built.parameters.bounds(name) for name in table.index], (-1, 2)).T
    # The ratio's 1 is an ordinary value, isotropy, and the log of the distance to it would be absurd.
    table = with_interval(table, (np.where(table.index == Anisotropy.RATIO, 0.0, low), high))
    # An axis points the same way after half a turn.
    reach = np.where(table.index == Anisotropy.ANGLE, 90.0, np.inf)
    return table.assign(
        lower=np.maximum(table["lower"], np.maximum(low, table["estimate"] - reach)),
        upper=np.minimum(table["upper"], table["estimate"] + reach),
    )


def correlation_table(built: Built, parameters: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (m.name, m.labels[a], m.labels[b], *parameters.loc[m.cor_name(a, b)])
        for m in built.latents.matrices.values()
        for a, b in m.pairs
    ]
    table = pd.DataFrame(rows, columns=["term", "first", "second", "estimate", "se", *ENDS])
    table.insert(5, "p_value", wald_p_value(table["estimate"].to_numpy(float), table["se"].to_numpy(float)))
    return table


def loadings_table(built: Built, record: Record, rotation: str) -> pd.DataFrame:
    if rotation not in ROTATIONS:
        raise InputError(f"There is no rotation {rotation!r}. {suggest(rotation, ROTATIONS)}")
    rows = []
    for loadings in (m for m in built.latents.matrices.values() if m.numbered):

        def rotated(psi: np.ndarray, loadings: Loadings = loadings) -> np.ndarray:
            return rotate(loadings.matrix(psi[built.parameters.places(loadings)]), rotation)

        estimate, along = _with_slopes(record, rotated)
        se = record.fixed.standard_error(along)
        for (row, factor), value in np.ndenumerate(estimate):
            rows.append((loadings.name, loadings.labels[row], factor + 1, value, se[row, factor] or np.nan))
    return with_interval(pd.DataFrame(rows, columns=["term", "response", "factor", "estimate", "se"]))


def rotate(matrix: np.ndarray, rotation: str) -> np.ndarray:
    """The same covariance L Lᵀ from other factors, whose order and signs are fixed by convention."""
    if rotation == "none":
        return matrix * np.where(np.diag(matrix) < 0, -1, 1) + 0.0
    matrix = matrix @ np.linalg.svd(matrix, full_matrices=False)[2].T
    if rotation == "varimax":
        matrix = _varimax(matrix)
    matrix = matrix[:, np.argsort(-np.sum(matrix**2, axis=0), kind="stable")]
    largest = matrix[np.abs(matrix).argmax(axis=0), np.arange(matrix.shape[1])]
    return matrix * np.where(largest < 0, -1, 1) + 0.0


def _varimax(matrix: np.ndarray) -> np.ndarray:
    """Kaiser's rotations of two factors at a time, without normalising the rows."""
    matrix = matrix.copy()
    for _ in range(500):
        largest = 0.0
        for a, b in zip(*np.triu_indices(matrix.shape[1], 1), strict=True):
            pair = matrix[:, a] + 1j * matrix[:, b]
            angle = np.angle(np.sum(pair**4) - np.sum(pair**2) ** 2 / len(pair)) / 4
            pair *= np.exp(-1j * angle)
            matrix[:, a], matrix[:, b], largest = pair.real, pair.imag, max(largest, abs(angle))
        if largest < 1e-13:
            break
    return matrix
