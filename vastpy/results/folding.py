"""The fixed effects' directions, with those of independent parts of the model laid on each other.

A direction of one age's own parameters moves no other age's predictions. So one column can hold a direction
of every age, and the slopes of fifteen ages take no more columns than those of one.
"""

import numpy as np

from vastpy.laplace.pattern import SHARED
from vastpy.laplace.posterior import FixedEffects
from vastpy.model.build.parts import Parts


class Folding:
    """`fixed` is right for any quantity that depends on one part alone."""

    def __init__(self, fixed: FixedEffects, parts: Parts) -> None:
        self._parts = parts
        self._part = parts.of_columns(fixed.root) if parts.count > 1 else np.full(fixed.root.shape[1], SHARED)
        self._column = np.zeros(len(self._part), dtype=int)
        for part in range(parts.count):
            self._column[self._part == part] = np.arange(np.sum(self._part == part))
        own = self._column[self._part != SHARED].max(initial=-1) + 1
        self._column[self._part == SHARED] = own + np.arange(np.sum(self._part == SHARED))
        root = np.zeros((len(fixed.psi), own + np.sum(self._part == SHARED)))
        np.add.at(root.T, self._column, fixed.root.T)
        self.fixed = FixedEffects(fixed.psi, root, fixed.flat)

    def unfolded(self, r: int, along: np.ndarray) -> np.ndarray:
        """One response's slopes along the folded directions, as slopes along the fit's own."""
        known, flat = np.split(along, [self.fixed.root.shape[1]], axis=-1)
        return np.concatenate([known[..., self._column] * self._moves(r), flat], axis=-1)

    def folded_noise(self, r: int, noise: np.ndarray) -> np.ndarray:
        """The rows of noise for the fit's own root that move one response, as rows for the folded one."""
        result = np.zeros((self.fixed.root.shape[1], noise.shape[1]))
        result[self._column[self._moves(r)]] = noise[self._moves(r)]
        return result

    def _moves(self, r: int) -> np.ndarray:
        return np.isin(self._part, [SHARED, self._parts.of_block[r]])
