"""Maps from the whole line to where a parameter can lie."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from vastpy.laplace.nuts import soft_bound

_INSIDE = 0.02  # of an interval's width: how far from its ends the search for the centre starts
_LEAST_START = 0.1  # of an SD's usual size


class Interval(NamedTuple):
    """The whole line, the half above zero, or a finite stretch."""

    lower: float = -math.inf
    upper: float = math.inf
    unit: float = 1.0

    def value(self, x: Any) -> tuple[Any, Any]:
        """With the log of its slope, but for a constant."""
        if math.isinf(self.lower):
            return x * self.unit, 0.0
        if math.isinf(self.upper):
            return self.unit * jnp.exp(x), x
        return soft_bound(x, self.lower, self.upper, self.unit)

    def place(self, value: float) -> float:
        """The x of this value, or of one a little further inside."""
        if math.isinf(self.lower):
            return value / self.unit
        if math.isinf(self.upper):
            return math.log(max(value / self.unit, _LEAST_START))
        margin = _INSIDE * (self.upper - self.lower)
        value = min(max(value, self.lower + margin), self.upper - margin)
        above, below = (value - self.lower) / self.unit, (self.upper - value) / self.unit
        return value / self.unit + math.log(math.expm1(-above) / math.expm1(-below))
