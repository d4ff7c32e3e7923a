"""The coefficients of a REML fit, which are random effects to the engine and parameters to the user."""

import numpy as np

from vastpy.laplace.posterior import FixedEffects, Posterior
from vastpy.model.build.structure import Structure


def with_coefficients(structure: Structure, posterior: Posterior) -> FixedEffects:
    """The estimates with the coefficients' places in ψ filled in. The likelihood does not read those.

    Like any derived quantity, a coefficient has its own variance, and what it inherits from the others.
    """
    fixed, size = posterior.fixed, len(posterior.u)
    from_effects = np.zeros((len(fixed.psi), 0))
    effects = np.zeros(0, dtype=int)
    for series in structure.latents.series:
        for term in (term for term in structure.integrated if term is series.term):
            columns = np.zeros((len(fixed.psi), series.size))
            columns[term.places] = term.to_psi
            from_effects, effects = np.hstack([from_effects, columns]), np.r_[effects, series.own]
    chosen = np.zeros((size, len(effects)))
    chosen[effects, np.arange(len(effects))] = 1.0
    variances, axes = np.linalg.eigh(posterior.solve(chosen)[effects])
    own = from_effects @ (axes * np.sqrt(np.maximum(variances, 0.0)))
    root, flat = np.split(
        fixed.directions + from_effects @ posterior.sensitivity[effects], [fixed.root.shape[1]], axis=1
    )
    return FixedEffects(fixed.psi + from_effects @ posterior.u[effects], np.hstack([root, own]), flat)
