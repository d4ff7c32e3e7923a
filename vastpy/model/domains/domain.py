"""What the terms ask of the places that carry fields."""

from typing import Protocol

import numpy as np

from vastpy.model.precisions.precision import Precision


class Domain(Protocol):
    """A row lies in one element, and reads a field as a weighted sum of that element's corners."""

    @property
    def size(self) -> int:
        """The number of values in one field."""

    @property
    def elements(self) -> np.ndarray:
        """The corners of each element."""

    @property
    def points(self) -> np.ndarray:
        """Where each value lies, for a solver to cut the domain by."""

    def precision(self, ending: str) -> Precision:
        """That of a field of unit variance. Fields with one `ending` to their names share parameters."""
