"""Solving with the prior precision Q. Effects with a flat prior are given a variance of 1 in it."""

from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from vastpy.laplace.inverse import Inverse
from vastpy.model.build.built import Built


def prior_inverse(built: Built, psi: np.ndarray) -> tuple[Inverse, np.ndarray]:
    """Q⁻¹, from a whole factorisation, and the effects with a flat prior."""
    (precision, flat), solver = _proper(built, psi), built.problem.solver
    values = np.zeros(len(built.assembly.pattern))
    values[built.assembly.prior_entries] = precision
    return Inverse.of(solver, solver.factor(values)[0]), flat


def through_prior(built: Built, psi: np.ndarray, columns: Any) -> np.ndarray:
    """CᵀQ⁻¹C for a sparse C. Each block of Q is T ⊗ S, in time and in place, so only those are factored."""
    from scipy.sparse.linalg import splu

    latents, by_row = built.latents, sparse.csr_array(columns)
    q, result = built.assembly.prior.matrix(_proper(built, psi)[0]), np.zeros((columns.shape[1],) * 2)
    for _, members in groupby(
        latents.series, lambda one: one.term if one.term in latents.linked_terms else one
    ):
        series = list(members)
        start, end, places = series[0].start, series[-1].own.stop, series[0].places
        own = by_row[start:end]
        if not len(used := np.unique(own.indices)):
            continue
        first, firsts = slice(start, start + places), np.arange(start, end, places)
        try:
            s = splu(q[first, first].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            t = splu(q[firsts][:, firsts].tocsc() / q[start, start])
        except RuntimeError:  # singular, as at a ρ of exactly 1
            return np.full(result.shape, np.nan)
        c = own[:, used].toarray().reshape(len(firsts), places, len(used))
        x = t.solve(c.reshape(len(firsts), -1)).reshape(c.shape).swapaxes(0, 1)
        x = s.solve(x.reshape(places, -1)).reshape(x.shape).swapaxes(0, 1)
        result[np.ix_(used, used)] += np.tensordot(c, x, ((0, 1), (0, 1)))
    return result


def _proper(built: Built, psi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = np.zeros(built.latents.size, dtype=bool)
    for series in built.latents.series:
        flat[series.own] = not all(part.proper for part in series.precision)
    return np.asarray(built.problem.prepare(psi).precision) + flat[built.assembly.prior.effects[0]], flat
