"""Back at the level of observations: simulated data and residuals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from vastpy.errors import InputError
from vastpy.families.family import Family, as_eta
from vastpy.families.frozen import checked_once
from vastpy.families.means import row_means
from vastpy.laplace.runtime import running_on
from vastpy.model.build.prior_solves import prior_inverse
from vastpy.model.inputs.observations import Observations
from vastpy.results.randomness import generator
from vastpy.results.state import State

_SIMULATIONS_FOR_A_CDF = 500
_VALUES_FOR_A_VARIANCE = 100_000


def family_values(state: State, r: int, rows: Observations | None = None) -> dict[str, Any]:
    """The keywords of the family's functions: its parameters, and the bounds of censored rows.

    Those bounds, and a dispersion with a formula, have a value for each fitted row, or each of `rows`.
    """
    return state.built.family_values(r, state.psi, rows or state.inputs.blocks[r])


def fitted_predictors(state: State, r: int, u: np.ndarray) -> np.ndarray:
    """(predictors, rows) at the fitted rows, catchability and groups included, for these random effects."""
    return state.assembly.predictors[r].at(state.psi, state.loading_matrix @ u)


def _certain_zeros(state: State, r: int) -> np.ndarray:
    """The rows of years with no catch, which a very low predictor does not ensure for every Tweedie."""
    return np.isin(state.inputs.blocks[r].time, state.built.limits[r].never)


def posterior_effects(state: State, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the random effects given the data, at the estimated fixed effects."""
    posterior = state.posterior
    noise = rng.standard_normal((len(posterior.u), count))
    return (posterior.u - posterior.shift)[:, None] + posterior.deviations(noise)


def _prior_effects(state: State, rng: np.random.Generator) -> np.ndarray:
    """New random effects. Coefficients that REML integrates out have no prior to draw from, and stay."""
    with running_on(state.device):
        inverse, stays = prior_inverse(state.built, state.psi)
        drawn = inverse.draw(rng.standard_normal((len(stays), 1)))[:, 0]
    return np.where(stays, state.posterior.u, drawn)


def simulate(state: State, new_fields: bool, seed: int) -> dict[str, pd.DataFrame]:
    rng = generator(seed, "simulate")
    u = _prior_effects(state, rng) if new_fields else state.posterior.u
    tables = {}
    for r, response in enumerate(state.inputs.blocks):
        eta = as_eta(fitted_predictors(state, r, u))
        y = _sample(response.family, rng, eta, response.effort, family_values(state, r))
        table = response.table.assign(**{response.value: np.where(_certain_zeros(state, r), 0, y)})
        if response.upper_column:  # simulated counts are exact
            table[response.upper_column] = table[response.value]
        table = table.iloc[np.argsort(response.position)]
        table.attrs = {"source": f"simulated {response.name}"}
        tables[response.name] = table
    return tables


def _sample(
    family: Family, rng: np.random.Generator, eta: Any, effort: np.ndarray, values: dict[str, Any]
) -> np.ndarray:
    if family.sample is None:
        raise InputError(f"The family {family.name!r} cannot be simulated. Give it a sample function.")
    y = np.asarray(family.sample(rng, eta, effort, **values))
    if y.shape != effort.shape:
        raise InputError(f"Family {family.name!r}: sample must return one value for each row.")
    return y


class Residuals(NamedTuple):
    quantile: np.ndarray
    fitted: np.ndarray


def quantile_residuals(state: State, seed: int) -> list[Residuals]:
    """By block. The mode is smoother than the true fields, so only a draw of them gives uniform quantiles."""
    rng = generator(seed, "residuals")
    if state.last_residuals and state.last_residuals[0] == seed:
        return state.last_residuals[1]
    u, found = posterior_effects(state, 1, rng)[:, 0], []
    for r, response in enumerate(state.inputs.blocks):
        eta, values = as_eta(fitted_predictors(state, r, u)), family_values(state, r)
        below, at_most = _probabilities(response.family, response.y, eta, response.effort, values, rng)
        at_most = np.where(_certain_zeros(state, r), 1.0, at_most)
        quantile = np.clip(below + rng.random(len(below)) * (at_most - below), 1e-15, 1 - 1e-15)
        found.append(
            Residuals(quantile, fitted_means(state, r, fitted_predictors(state, r, state.posterior.u)))
        )
    state.last_residuals = seed, found
    return found


def residuals(state: State, seed: int) -> pd.DataFrame:
    parts = []
    for response, found in zip(state.inputs.blocks, quantile_residuals(state, seed), strict=True):
        columns = {
            "response": response.name,
            "row": response.table.index,
            "time": response.time,
            **state.inputs.places.where(response.table, response.xy),
            "observed": response.y,
            "fitted": found.fitted,
            "quantile": found.quantile,
            "residual": special.ndtri(found.quantile),
        }
        parts.append(pd.DataFrame(columns).iloc[np.argsort(response.position)])
    return pd.concat(parts, ignore_index=True)


def row_variances(state: State, r: int) -> np.ndarray:
    """Of each fitted row's value, by simulation. Each is rough, but their sums are not."""
    response, rng = state.inputs.blocks[r], generator(0, "variances")
    eta, values = fitted_predictors(state, r, state.posterior.u), family_values(state, r)
    mu, family = fitted_means(state, r, eta), checked_once(response.family)
    count = int(np.clip(_VALUES_FOR_A_VARIANCE / len(mu), 4, 50))
    draws = [_sample(family, rng, as_eta(eta), response.effort, values) for _ in range(count)]
    return np.where(_certain_zeros(state, r), 0.0, np.square(draws - mu).mean(axis=0))


def row_probabilities(
    state: State, r: int, y: np.ndarray, etas: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """P(Y < y) and P(Y ≤ y) in each fitted row, for these (predictors, rows)."""
    response = state.inputs.blocks[r]
    return _probabilities(response.family, y, as_eta(etas), response.effort, family_values(state, r), rng)


def fitted_means(state: State, r: int, etas: np.ndarray, values: dict[str, Any] | None = None) -> np.ndarray:
    """Each fitted row's mean, for these (predictors, rows). `values` replace the family's parameters."""
    response, values = state.inputs.blocks[r], values or family_values(state, r)
    with running_on(state.device):
        fitted = np.asarray(row_means(response.family, etas, response.effort, values))
    return np.where(_certain_zeros(state, r), 0.0, fitted)


def _probabilities(
    family: Family,
    y: np.ndarray,
    eta: Any,
    effort: np.ndarray,
    values: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """P(Y < y) and P(Y ≤ y); for a censored row, of its lower and its upper bound."""
    if family.cdf is None and family.sample is None:
        raise InputError(f"The family {family.name!r} has no residuals. Give it a cdf or a sample function.")
    if family.cdf is None:
        # The rank of y among simulated values, with y counted as one of them.
        below, at_most = np.zeros(len(y)), np.ones(len(y))
        family = checked_once(family)
        for _ in range(_SIMULATIONS_FOR_A_CDF):
            simulated = _sample(family, rng, eta, effort, values)
            below, at_most = below + (simulated < y), at_most + (simulated <= y)
        return below / (_SIMULATIONS_FOR_A_CDF + 1), at_most / (_SIMULATIONS_FOR_A_CDF + 1)
    top = values["upper"] if family.traits.censored else y
    at_most = below = np.asarray(family.cdf(top, eta, effort, **values))
    if family.support == "real":
        # "real" is the default, so a user's discrete family may have it too. This finds its steps.
        below = np.asarray(family.cdf(y - 1e-12 * np.maximum(np.abs(y), 1e-9), eta, effort, **values))
    elif family.support in ("count", "successes"):
        below = np.asarray(family.cdf(np.maximum(y - 1, 0), eta, effort, **values))
    if family.support != "real":
        below = np.where(y == 0, 0.0, below)
    if not ((below > -1e-6) & (below < at_most + 1e-6) & (at_most < 1 + 1e-6)).all():
        raise InputError(
            f"Family {family.name!r}: cdf must give P(Y ≤ y), from 0 to 1, for each row. "
            "Check it, and the family's support."
        )
    return below, at_most
