"""A dispersion formula in predictions, for the families whose mean depends on their dispersion."""

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column
from vastpy.formulas.syntax import formula_names
from vastpy.model.build.structure import Structure
from vastpy.model.inputs.observations import Observations


def dispersion_at(response: Observations, table: pd.DataFrame) -> np.ndarray | None:
    """The formula's matrix, (points, coefficients). Terms in a column that the table lacks are zero."""
    if (design := response.predicted_dispersion) is None:
        return None
    absent = [name for name in design.columns if not has_column(table, name)]
    stand_ins = {name: response.table[find_column(response.table, name)].iloc[0] for name in absent}
    matrix = design.matrix(table.assign(**stand_ins))
    for term, columns in design.terms.items():
        if set(formula_names(term)) & set(absent):
            matrix[:, columns] = 0.0
    return matrix


def working_at(structure: Structure, r: int, psi: np.ndarray, Z: np.ndarray | None) -> np.ndarray:
    """The family's working parameters. With the matrix Z of `dispersion_at`, each point has its own."""
    working = psi[structure.family[r]]
    if Z is not None:
        working = np.repeat(working[:, None], len(Z), axis=1)
        working[structure.dispersed(r)] += Z @ psi[structure.dispersion[r]]
    return working


def family_slopes(
    structure: Structure, r: int, in_working: np.ndarray, Z: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """From slopes in the working parameters to (points, some entries of ψ), with the places of those."""
    if Z is None:
        return in_working.T, structure.family[r]
    slopes = np.hstack([in_working.T, Z * in_working[structure.dispersed(r)][:, None]])
    return slopes, np.r_[structure.family[r], structure.dispersion[r]]
