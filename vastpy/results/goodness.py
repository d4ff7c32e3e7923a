"""How well a fit follows its own rows: deviance explained, and conditional AIC.

No family needs a formula for its deviance. The saturated and the null model are found by climbing its log
density, in each row's own predictors and in predictors that all rows share.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from vastpy.families.family import Family, as_eta, row_log_density
from vastpy.model.terms.offset import Offset
from vastpy.results.freedom import shrinkage
from vastpy.results.rows import family_values
from vastpy.results.state import State

_STEP_LENGTHS = np.r_[0.0, 4.0 ** np.arange(1, -7, -1)]
_LONGEST_STEP = 10.0  # of a predictor on the log or logit scale


class _Rows:
    """One response's weighted log densities, as functions of its (rows, predictors)."""

    def __init__(self, state: State, r: int) -> None:
        block, predictor = state.inputs.blocks[r], state.assembly.predictors[r]
        values = {name: np.broadcast_to(x, block.y.shape) for name, x in family_values(state, r).items()}
        self._given, self._weights = (block.family, block.y, block.effort, values), block.weights
        self._longest = np.inf if block.family.link == "identity" else _LONGEST_STEP
        self._certain = np.isin(block.time, predictor.limits.never)
        self._eta = predictor.at(state.psi, state.nodes).T
        # A year's limit is no place to start a search from.
        self._start = self._eta - predictor.offsets.T
        self._offsets = np.zeros(self._eta.shape)
        for term, x, _ in predictor.curves:
            self._offsets[:, term.predictor] += x * isinstance(term, Offset)

    def fitted(self) -> float:
        return float(self._weights @ np.where(self._certain, 0.0, _heights(*self._given, self._eta)))

    def saturated(self) -> float:
        heights, slopes = (partial(function, *self._given) for function in (_heights, _derivatives))
        return float(self._weights @ _climb(heights, slopes, self._start, self._longest))

    def null(self) -> float:
        def summed(by_row: Any) -> np.ndarray:
            return np.tensordot(self._weights, np.asarray(by_row), 1)[None]

        def slopes(eta: np.ndarray) -> list[np.ndarray]:
            return [summed(part) for part in _derivatives(*self._given, eta + self._offsets)]

        start = np.median(self._start - self._offsets, axis=0, keepdims=True)
        top = _climb(
            lambda eta: summed(_heights(*self._given, eta + self._offsets)), slopes, start, self._longest
        )
        return float(top[0])


def deviance_table(state: State) -> pd.DataFrame:
    found = []
    for r, block in enumerate(state.inputs.blocks):
        rows = _Rows(state, r)
        best = rows.saturated()
        found.append((block.name, 2 * (best - rows.fitted()), 2 * (best - rows.null())))
    table = pd.DataFrame(found, columns=["response", "deviance", "null_deviance"])
    return table.assign(explained=1 - table["deviance"] / table["null_deviance"])


def conditional_aic(state: State, n_fixed: int) -> float:
    built, free = state.built, 1 - shrinkage(state)
    # `n_fixed` already counts the coefficients that REML treats as random.
    edf = sum(free[one.own].sum() for one in built.latents.series if one.term not in built.integrated)
    log_likelihood = sum(_Rows(state, r).fitted() for r in range(len(state.inputs.blocks)))
    return float(2 * (n_fixed + edf - log_likelihood))


def _climb(
    heights: Callable[..., Any], slopes: Callable[..., Any], eta: np.ndarray, longest: float
) -> np.ndarray:
    """The highest values of separate functions, one for each row of `eta`. Some lie at infinity."""
    for _ in range(200):
        slope, curvature = (np.nan_to_num(part, posinf=0, neginf=0) for part in slopes(eta))
        sharpness, axes = np.linalg.eigh(curvature)
        along = (slope[:, None] @ axes)[:, 0] / np.maximum(np.abs(sharpness), 1e-100)
        step = (axes @ np.clip(along, -longest, longest)[:, :, None])[:, :, 0]
        trials = np.array([heights(eta + length * step) for length in _STEP_LENGTHS])
        if not (trials.max(axis=0) > trials[0] + 1e-9).any():
            break
        eta = eta + _STEP_LENGTHS[trials.argmax(axis=0), None] * step
    return np.asarray(trials.max(axis=0))


def _log_density(family: Family, y: Array, effort: Array, values: dict[str, Array], eta: Array) -> Array:
    return row_log_density(family, y, as_eta(list(eta)), effort, values)


@partial(jax.jit, static_argnums=0)
def _heights(family: Family, *rows: Any) -> Array:
    heights = jax.vmap(partial(_log_density, family))(*rows)
    return jnp.where(jnp.isfinite(heights), heights, -jnp.inf)


@partial(jax.jit, static_argnums=0)
def _derivatives(family: Family, *rows: Any) -> tuple[Array, Array]:
    slope = jax.grad(partial(_log_density, family), argnums=3)
    return jax.vmap(slope)(*rows), jax.vmap(jax.jacfwd(slope, argnums=3))(*rows)
