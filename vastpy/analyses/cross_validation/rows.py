"""Predicting and scoring the rows that a fold's fit did not see."""

import numpy as np
import pandas as pd

from vastpy.analyses.cross_validation.integral import integrate_rows
from vastpy.families.means import row_means
from vastpy.model.build.predictor import LinearPredictor
from vastpy.model.inputs.observations import Observations
from vastpy.results.rows import family_values
from vastpy.results.state import State

UNDETERMINED = "the other folds cannot estimate its fixed effects"
IMPOSSIBLE = "its year is all zeros or all encounters in the other folds, so the fit rules its value out"
NOT_FINITE = "its predictive density is not a finite number"


def score_rows(state: State, r: int, held: Observations, estimable: np.ndarray) -> pd.DataFrame:
    """`estimate`, `mean` and `log_density` of each row, or the reason that it is `unscored`."""
    predictor, limits, family = (
        LinearPredictor.of_rows(state.built, r, held),
        state.built.limits[r],
        held.family,
    )
    mode, centre = predictor.at(state.psi, np.column_stack([state.nodes, state.nodes - state.node_shift])).T
    values = family_values(state, r, held)
    # A group that the training rows lack is still among the effects, with the variance of its prior.
    covariance = state.covariance(predictor, predictor).T
    log_density, mean = integrate_rows(family, values, held.y, held.effort, centre, covariance)
    estimate = np.asarray(row_means(family, mode.T, held.effort, values))

    never, always = np.isin(held.time, limits.never), np.isin(held.time, limits.always)
    missed = held.y < held.effort if family.support == "successes" else held.y == 0
    unknown = ~estimable | predictor.unknown | (_moved_by_limits(predictor, always) & ~never)
    impossible = (never & (held.y > 0)) | (always & missed)
    unscored = np.select(
        [unknown, impossible, ~np.isfinite(log_density)], [UNDETERMINED, IMPOSSIBLE, NOT_FINITE], ""
    )
    return pd.DataFrame(
        {
            "estimate": np.select([unknown, never], [np.nan, 0.0], estimate),
            "mean": np.select([unknown, never], [np.nan, 0.0], mean),
            "log_density": np.select([unscored != "", never], [np.nan, 0.0], held.weights * log_density),
            "unscored": unscored,
        }
    )


def _moved_by_limits(predictor: LinearPredictor, always: np.ndarray) -> np.ndarray:
    """Rows that depend on coefficients which the zeros of the training rows leave open."""
    moves = predictor.moves_by_limits()
    if predictor.family.link == "poisson":
        moves[1] += moves[0]
    moves[0, always] = 0.0
    return np.asarray((np.abs(moves) > 1e-6).any(axis=(0, 2)))
