"""Residuals for each predictor on its own: those of a delta family's encounters, and of its sizes."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from vastpy.errors import InputError
from vastpy.results.checks import scales
from vastpy.results.checks.totals import Totals
from vastpy.results.randomness import generator
from vastpy.results.rows import fitted_means, fitted_predictors, row_probabilities
from vastpy.results.state import State

_STEP = 0.1


class Parts:
    """One response's normal residuals at the mode. There are none if its family has none."""

    def __init__(self, state: State, r: int) -> None:
        self._state, self._r, self.block = state, r, state.inputs.blocks[r]
        self._eta = fitted_predictors(state, r, state.posterior.u)
        try:
            self.rows = self._residuals(self._eta)  # NaN in a row that says nothing of the part
        except InputError:  # a family of the user's own, without a usable cdf or sample
            self.rows = []

    def _residuals(self, eta: np.ndarray) -> list[np.ndarray]:
        state, r, y, rng = self._state, self._r, self.block.y, generator(0, "pattern")
        chance = rng.random(len(y))
        below, at_most = row_probabilities(state, r, y, eta, rng)
        quantiles = [below + chance * (at_most - below)]
        if len(eta) > 1 and not scales.informative_rows(self.block, 1).all():
            zero = row_probabilities(state, r, np.zeros(len(y)), eta, rng)[1]
            sizes = (quantiles[0] - zero) / np.where(zero < 1, 1 - zero, np.nan)
            quantiles = [np.where(y > 0, zero + chance * (1 - zero), chance * zero), sizes]
        # One wild value must not pass for a pattern.
        normal = [np.clip(special.ndtri(np.clip(quantile, 0, 1)), -4, 4) for quantile in quantiles]
        return [np.where(scales.informative_rows(self.block, k), z, np.nan) for k, z in enumerate(normal)]

    @cached_property
    def fitted(self) -> np.ndarray:
        return fitted_means(self._state, self._r, self._eta)

    @cached_property
    def samples(self) -> list[pd.DataFrame]:
        """Their means at each place and time."""
        rows = pd.DataFrame(self.block.xy, columns=["x", "y"]).assign(time=self.block.time)
        return [
            rows.assign(residual=z).dropna().groupby(["time", "x", "y"], as_index=False)["residual"].mean()
            for z in self.rows
        ]

    @cached_property
    def gains(self) -> np.ndarray:
        """The gap in the mean value, as `Totals` measures it, that moves each part's residuals by 1."""
        state, r, totals = self._state, self._r, Totals(self._state, self._r)
        moves, gaps = [], []
        for step in _STEP * scales.usual_effect(self.block) * np.eye(len(self._eta)):
            eta = self._eta + step[:, None]
            moves.append([np.nanmean(a - b) for a, b in zip(self.rows, self._residuals(eta), strict=True)])
            gaps.append(totals.gaps(fitted_means(state, r, eta), self.fitted)[1])
        return np.asarray(np.linalg.lstsq(np.nan_to_num(moves), np.nan_to_num(gaps), rcond=1e-3)[0])
