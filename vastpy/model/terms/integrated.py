"""Coefficients as random effects under a flat prior, which is how REML integrates them out."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vastpy.model.parameters.blocks import Loadings
from vastpy.model.precisions.flat import flat
from vastpy.model.precisions.precision import Precision
from vastpy.model.terms.term import Points, RandomTerm, Reads, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class Integrated(RandomTerm):
    """Its effects belong to orthogonal columns. `to_psi` turns them into the coefficients at `places`."""

    kind: ClassVar[str] = "coefficients"

    places: np.ndarray
    to_psi: np.ndarray

    def size(self, setting: Setting) -> int:
        return len(self.places)

    def loadings(self, setting: Setting) -> Loadings | None:
        return None

    def in_place(self, setting: Setting, factor: int) -> Precision:
        # The prior is flat on the columns as the user wrote them.
        return flat(len(self.places), np.linalg.slogdet(self.to_psi)[1])

    def read(self, setting: Setting, row: int, points: Points) -> Reads:
        chosen = points.coefficients[self.predictor][:, None] == self.places
        return Reads(None, points.matrices[self.predictor] @ (chosen @ self.to_psi))
