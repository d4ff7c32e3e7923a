"""Predicting and scoring the rows that a fold's fit did not see."""

import numpy as np
import pandas as pd

from vastpy.analyses.cross_validation.integral import integrate_rows, row_means
from vastpy.laplace.posterior import COLUMNS
from vastpy.model.build.latents import Slots
from vastpy.model.inputs.observations import Observations
from vastpy.results.rows import family_values, row_predictors
from vastpy.results.state import State

UNDETERMINED = "the other folds cannot estimate its fixed effects"
IMPOSSIBLE = "its year is all zeros or all encounters in the other folds, so the fit rules its value out"
NOT_FINITE = "its predictive density is not a finite number"


def score_rows(state: State, r: int, held: Observations, estimable: np.ndarray) -> pd.DataFrame:
    """`estimate`, `mean` and `log_density` of each row, or the reason that it is `unscored`."""
    inputs, limits, family = state.inputs, state.built.limits[r], held.family
    located = inputs.places.locate(inputs.mesh, held.table, held.xy)
    slots = state.built.latents.slots(r, held.time - inputs.times[0], located, held.table, groups=True)
    nodes = np.column_stack([state.nodes, state.nodes - state.node_shift])
    mode, centre = row_predictors(state, r, held.matrices, held.time, slots, nodes).T
    values = family_values(state, r)
    covariance = _predictor_covariance(state, r, slots)
    log_density, mean = integrate_rows(family, values, held.y, held.effort, centre, covariance)
    estimate = row_means(family, values, held.effort, mode)

    never, always = np.isin(held.time, limits.never), np.isin(held.time, limits.always)
    missed = held.y < held.effort if family.support == "successes" else held.y == 0
    unknown = ~estimable | (_moved_by_limits(state, r, held, always) & ~never)
    impossible = (never & (held.y > 0)) | (always & missed)
    unscored = np.select(
        [unknown, impossible, ~np.isfinite(log_density)], [UNDETERMINED, IMPOSSIBLE, NOT_FINITE], ""
    )
    return pd.DataFrame(
        {
            "estimate": np.select([unknown, never], [np.nan, 0.0], estimate),
            "mean": np.select([unknown, never], [np.nan, 0.0], mean),
            "log_density": np.select([unscored != "", never], [np.nan, 0.0], log_density),
            "unscored": unscored,
        }
    )


def _moved_by_limits(state: State, r: int, held: Observations, always: np.ndarray) -> np.ndarray:
    """Rows that depend on coefficients which the zeros of the training rows leave open."""
    parts = np.split(state.built.limits[r].unknown, [held.matrices[0].shape[1]])
    moves = np.stack([matrix @ part for matrix, part in zip(held.matrices, parts, strict=False)])
    if held.family.link == "poisson":
        moves[1] += moves[0]
    moves[0, always] = 0.0
    return np.asarray((np.abs(moves) > 1e-6).any(axis=(0, 2)))


def _predictor_covariance(state: State, r: int, slots: Slots) -> np.ndarray:
    """(rows, predictors, predictors), given the training rows and the estimated fixed effects."""
    pairs = state.assembly.node_pairs.find(slots.nodes[:, :, None], slots.nodes[:, None, :])
    between = state.pair_covariance(state.loadings)[pairs]
    count = state.inputs.responses[r].family.predictors
    new_groups = np.zeros((len(pairs), count, count))
    for own in state.built.latents.nodes:
        if own.response == r and own.kind == "group":
            slot = int(np.flatnonzero(np.isin(slots.nodes[0], own.start + np.arange(own.places)))[0])
            seen = slots.weights[:, slot] != 0
            _fill_in_group(state, between, slots.nodes, slot, seen)
            # A group that the fit never saw has an effect of its own, from the prior.
            sd = state.loadings[state.built.latents.loading_names.index(own.series[0].loadings[r])]
            new_groups[~seen, own.predictor, own.predictor] += sd**2
    reads = slots.weights[:, None, :] * (np.array(slots.predictor, dtype=int) == np.arange(count)[:, None])
    return reads @ between @ reads.mT + new_groups


def _fill_in_group(state: State, between: np.ndarray, nodes: np.ndarray, slot: int, seen: np.ndarray) -> None:
    """The selected inverse lacks a group's covariance with places where it was not fitted: solve for it."""
    groups, loading = np.unique(nodes[seen, slot]), state.loading_matrix
    for start in range(0, len(groups), COLUMNS):
        some = groups[start : start + COLUMNS]
        columns = loading @ state.posterior.solve(loading[some].T.toarray())
        rows = np.flatnonzero(seen & np.isin(nodes[:, slot], some))
        found = columns[nodes[rows], np.searchsorted(some, nodes[rows, slot])[:, None]]
        between[rows, slot, :] = between[rows, :, slot] = found
