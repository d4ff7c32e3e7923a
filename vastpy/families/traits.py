"""What the rest of the package knows of a built-in family, beyond its density."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

# From an estimate and the values that were fitted: what follows the parameter's name in a note, if anything.
Advice = Callable[[float, np.ndarray], str | None]


class Refusal(NamedTuple):
    """Values that a family cannot give. `rows` marks them, from the values and the efforts."""

    rows: Callable[[np.ndarray, np.ndarray], np.ndarray]
    problem: str
    remedy: str


@dataclass(frozen=True, kw_only=True)
class Traits:
    """A family of the user's own has the defaults."""

    built_in: bool = False
    # Its zeros have a probability of their own, and say nothing of the other values.
    hurdle: bool = False
    # Its counts above zero follow a distribution that has lost its zeros, so their mean is at least 1.
    truncated: bool = False
    # It reads any value above zero as 1, and predicts the density of groups.
    presence: bool = False
    # A value is a lower bound. Its functions take each row's upper bound as `upper`.
    censored: bool = False
    # Outliers are expected, so the starting values must resist them.
    heavy_tails: bool = False

    # `row_mean(eta, effort, **parameters)`, in JAX, where that is not the effort times `mean`.
    row_mean: Callable[..., Any] | None = None
    # What to do instead, if it takes no effort.
    without_effort: str | None = None
    # Values to refuse. These come before those that its support rules out.
    refusals: tuple[Refusal, ...] = ()
    # Why a whole column of values and efforts cannot be fitted, if it cannot.
    unfit: Callable[[np.ndarray, np.ndarray], str | None] = lambda y, effort: None
    # Starting values, from the values, their spread about a regression, and the parameters that are fixed.
    start: Callable[[np.ndarray, float, Mapping[str, float]], dict[str, float]] = lambda y, spread, fixed: {}
    # By parameter, for an estimate at a boundary.
    advice: Mapping[str, Advice] = field(default_factory=dict)
    # The families to try: with more spread or longer tails, with another tie of variance to mean, and one
    # whose estimates keep the mean of any data, where this one's do not.
    wider: str | None = None
    other_variance: str = "tweedie"
    keeps_mean: str | None = None
    # A warning that takes all the estimates, by name.
    doubt: Callable[[Mapping[str, Any]], str | None] = lambda values: None


def above(limit: float, note: str) -> Advice:
    return lambda value, y: note if value > limit else None


def below(limit: float, note: str) -> Advice:
    return lambda value, y: note if value < limit else None


def either(first: Advice, second: Advice) -> Advice:
    return lambda value, y: first(value, y) or second(value, y)
