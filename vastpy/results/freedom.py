"""Effective degrees of freedom: how many parameters each random term is worth, after its shrinkage.

A term of q effects with prior precision Q and posterior covariance Σ is worth q − tr(Q Σ).
"""

import numpy as np
import pandas as pd
from scipy import linalg

from vastpy.model.terms.smooth import Smooth
from vastpy.results.state import State


def shrinkage(state: State) -> np.ndarray:
    """The diagonal of Q H⁻¹: how much of each effect its prior decides, for known coefficients."""
    assembly = state.assembly
    products = _prior_values(state) * state.posterior.covariance[assembly.prior_entries]
    return np.asarray(assembly.prior.matrix(products).sum(axis=1))


def edf_table(state: State) -> pd.DataFrame:
    """Σ also has the uncertainty of the coefficients, as in mgcv."""
    built, assembly, setting = state.built, state.assembly, state.inputs.setting
    moves = state.posterior.sensitivity[:, : state.fixed.root.shape[1]] @ _of_coefficients_alone(state)
    free = (
        1 - shrinkage(state) - np.sum(moves * (assembly.prior.matrix(_prior_values(state)) @ moves), axis=1)
    )
    rows: dict[str, np.ndarray] = {}
    for series in (one for one in built.latents.series if one.term not in built.integrated):
        term, labels, unpenalised = series.term, [row.label for row in series.term.rows(setting)], 0
        label = ",".join(labels) if term.factors(setting) else labels[series.factor]
        if isinstance(term, Smooth):
            # The parts of a tensor product make one curve.
            part = term.part(setting)
            label, unpenalised = label.removesuffix(part.label) + part.smooth, len(part.fixed_names)
        total = rows.setdefault(f"{term.name}[{label}]", np.full(2, float(unpenalised)))
        total += max(free[series.own].sum(), 0.0), series.size
    listed = [(name, edf, int(size)) for name, (edf, size) in rows.items()]
    return pd.DataFrame(listed, columns=["term", "edf", "size"])


def _prior_values(state: State) -> np.ndarray:
    return np.asarray(state.built.problem.prepare(state.psi).precision)


def _of_coefficients_alone(state: State) -> np.ndarray:
    """The combinations of the fixed effects' directions that leave every variance and range where it is."""
    built, root = state.built, state.fixed.root
    of_the_mean = np.concatenate([*(p for own in built.coefficients for p in own), *built.curves.values()])
    others = np.delete(root, of_the_mean, axis=0)
    sizes = np.linalg.norm(others, axis=1)
    if not sizes.any():
        return np.eye(root.shape[1])
    return linalg.null_space(others[sizes > 0] / sizes[sizes > 0, None], rcond=1e-8)
