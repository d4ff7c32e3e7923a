"""Whether the data contradict the fixed values or normal priors of coefficients, or are outweighed by those.

Let S be the priors' covariance and V that of the estimates. If priors and data agree, the estimates'
departures d from the priors' means have the covariance S − V, so d′(S − V)⁻¹d is χ².
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from vastpy.errors import listed
from vastpy.laplace.delta import wald_p_value
from vastpy.notes import Note, warning
from vastpy.results.checks.parts import Parts
from vastpy.results.state import State

_P_VALUE = 1e-3
_LEAST_CORRELATION = 0.2  # of the residuals with a column whose coefficient is fixed
_MOSTLY_PRIOR = 0.5  # the share of its variance that an estimate keeps
_LEAST_INFORMED = 1e-3  # the share of a prior's variance that the data remove


def check_priors(state: State) -> Iterator[Note]:
    priors = {
        name: prior
        for name, prior in state.inputs.priors.items()
        if prior.kind == "normal" and name.startswith(("coef[", "coef2["))
    }
    # A coefficient that is not estimated has no variance, and says nothing of its prior.
    find = state.built.parameters.places_of
    priors = {name: prior for name, prior in priors.items() if state.fixed.root[find([name])].any()}
    if not priors:
        return
    places = find(priors)
    mean, sd = np.array([(prior.first, prior.second) for prior in priors.values()]).T
    departure, root = (state.psi[places] - mean) / sd, state.fixed.root[places] / sd[:, None]
    if not np.isfinite(root).all():
        return
    yield from _times_from_priors(state, places[np.sum(root**2, axis=1) > _MOSTLY_PRIOR])
    informed, axes = np.linalg.eigh(np.eye(len(sd)) - root @ root.T)
    kept = informed > _LEAST_INFORMED
    z = departure @ axes[:, kept] / np.sqrt(informed[kept])
    if kept.any() and special.chdtrc(len(z), z @ z) < _P_VALUE:
        pulls = np.abs(departure)
        names = listed(name for name, pull in zip(priors, pulls, strict=True) if pull > pulls.max() / 2)
        yield warning(
            "prior_against_data",
            f"The data contradict the prior of {names} (χ² = {z @ z:.3g} on {len(z)} degrees of freedom). "
            "Estimates lie between the two, with intervals that may cover neither.",
            "Check the prior's units and reference level, or widen it.",
            names,
        )


def _times_from_priors(state: State, held: np.ndarray) -> Iterator[Note]:
    """Data that are outweighed are too weak to contradict. `held` are the places of such coefficients."""
    for block, own in zip(state.inputs.blocks, state.built.coefficients, strict=True):
        columns = [
            x
            for matrix, places in zip(block.matrices, own, strict=True)
            for x in matrix.T[np.isin(places, held)]
        ]
        times = {int(one[0]) for x in columns if len(one := np.unique(block.time[x != 0])) == 1}
        if len(times) > max(1, (sampled := len(np.unique(block.time))) / 2):
            yield warning(
                "times_from_priors",
                f"{block.name}: the effects of {len(times)} of its {sampled} times rest more on their priors "
                "than on the data. The index shows what the priors say, and hides any other change.",
                "Widen those priors. To smooth over time, use a random intercept in their place.",
                block.name,
            )


def check_fixed(state: State, r: int, parts: Parts) -> Iterator[Note]:
    """The residuals should not go with the part of a held column that the free ones cannot give."""
    built, block = state.built, parts.block
    for z, matrix, places in zip(parts.rows, block.matrices, built.coefficients[r], strict=False):
        names, rows = [built.parameters.names[place] for place in places], np.isfinite(z)
        held = np.array([name in state.inputs.fixed for name in names], dtype=bool)
        if not held.any() or not rows.any():
            continue
        free, x = np.column_stack([np.ones(rows.sum()), matrix[rows][:, ~held]]), matrix[rows][:, held]
        rest = x - free @ np.linalg.lstsq(free, x)[0]
        size = np.linalg.norm(rest, axis=0)
        correlation = np.where(size > 1e-6 * np.linalg.norm(x, axis=0), z[rows] @ rest / size, 0.0)
        correlation /= np.linalg.norm(z[rows])
        for name, one in zip(np.array(names)[held].tolist(), correlation, strict=True):
            if abs(one) > _LEAST_CORRELATION and wald_p_value(one, rows.sum() ** -0.5) < _P_VALUE / 10:
                yield warning(
                    "fixed_against_data",
                    f"The data contradict the fixed value of {name}: the residuals have a correlation of "
                    f"{one:.2f} with its column, so it is too {'low' if one > 0 else 'high'}.",
                    "Check its units and sign, or estimate it.",
                    name,
                )
