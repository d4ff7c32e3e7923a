"""Other views of a prediction: on the link scale, for one part of a delta model, or with other terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vastpy.errors import InputError, suggest
from vastpy.families.family import Family
from vastpy.laplace.delta import SHARE, UNBOUNDED, Bounds
from vastpy.model.inputs.checked import Inputs
from vastpy.model.terms.groups import Groups
from vastpy.model.terms.term import RandomTerm, Term
from vastpy.results.intervals import mean_bounds

SCALES = ("response", "link")


class Mean(NamedTuple):
    """A function of the predictors, with its derivatives. Points come last."""

    value: np.ndarray
    in_eta: np.ndarray  # (predictors, points)
    in_working: np.ndarray  # (the family's parameters, points)
    curvature: np.ndarray  # (predictors, predictors, points)

    def through(self, value: Any, slope: Any, bend: Any) -> "Mean":
        """g(this), from g and its first two derivatives there."""
        curvature = slope * self.curvature + bend * self.in_eta[:, None] * self.in_eta
        return Mean(value, slope * self.in_eta, slope * self.in_working, curvature)

    def log(self) -> "Mean":
        return self.through(np.log(self.value), 1 / self.value, -1 / self.value**2)

    def exp(self) -> "Mean":
        return self.through(*[np.exp(self.value)] * 3)

    def minus(self, other: "Mean") -> "Mean":
        return Mean(*(ours - theirs for ours, theirs in zip(self, other, strict=True)))


@dataclass(frozen=True)
class View:
    """The options of `Fit.predict`."""

    scale: str = "response"
    part: int | None = None
    fields: bool | str = True
    groups: bool = False

    def __post_init__(self) -> None:
        if self.scale not in SCALES:
            raise InputError(f"scale cannot be {self.scale!r}. {suggest(self.scale, SCALES)}")
        if self.part not in (None, 1, 2) or isinstance(self.part, bool):
            raise InputError(f"part must be 1 or 2, for a delta family's predictors, not {self.part!r}.")
        if not isinstance(self.fields, bool) and self.fields != "spatial":
            raise InputError(f'fields must be true, false or "spatial", not {self.fields!r}.')
        if not isinstance(self.groups, bool):
            raise InputError(f"groups must be true or false, not {self.groups!r}.")

    def keeps(self, term: Term) -> bool:
        lasts = isinstance(term, RandomTerm) and not term.by_time
        return self.fields is True or not term.on_domain or (self.fields == "spatial" and lasts)

    def adds(self, term: Term) -> bool:
        return self.groups and isinstance(term, Groups)

    def responses(self, inputs: Inputs, chosen: Sequence[int], *, named: bool) -> list[int]:
        """Those of `chosen` that have this view. One that was `named` must."""
        able = [r for r in chosen if self.part is None or self._has_parts(inputs.responses[r].family)]
        if len(able) < (len(chosen) if named else 1):
            one = inputs.responses[next(r for r in chosen if r not in able)]
            remedy = 'Ask for scale="link"' if one.family.predictors == 2 else "Leave part out"
            raise InputError(f"The family {one.family.name!r} of {one.name!r} has no two parts. {remedy}.")
        if self.groups and not any(
            self.adds(term) and set(term.responses) & set(able) for term in inputs.terms
        ):
            raise InputError("groups=True has nothing to add: these responses have no effects by group.")
        return able

    def _has_parts(self, family: Family) -> bool:
        return family.predictors == 2 and (self.scale == "link" or family.link in ("logit", "poisson"))

    def of(self, family: Family, eta: np.ndarray, whole: Mean) -> Mean:
        """From the predictors, and the family's mean there."""
        if self.scale == "response" and self.part is None:
            return whole
        if self.part is None and family.predictors == 2:
            return whole.log()
        k = (self.part or 1) - 1
        slope = np.zeros(eta.shape)
        slope[k] = 1.0
        if self.scale == "link":
            return Mean(eta[k], slope, np.zeros(whole.in_working.shape), np.zeros(whole.curvature.shape))
        log_first = View("link", 1).of(family, eta, whole)
        if family.link == "logit":
            miss = special.expit(-eta[0])
            log_first = log_first.through(special.log_expit(eta[0]), miss, -miss * (1 - miss))
        # The second part is what is left, so that the two multiply to the prediction in any family.
        return (whole.log().minus(log_first) if k else log_first).exp()

    def bounds(self, family: Family) -> Bounds:
        if self.scale == "link":
            return UNBOUNDED
        return SHARE if self.part == 1 and family.link == "logit" else mean_bounds(family)

    @property
    def is_zero_without_fish(self) -> bool:
        """In a year of all zeros, the other views are infinite or mean nothing."""
        return self.scale == "response" and self.part != 2

    def is_known_if_always_caught(self, family: Family) -> bool:
        """In a year of all encounters, the first predictor is infinite."""
        if family.traits.presence:
            return False
        if family.link == "poisson":
            return self.part is None
        return self.scale == "response" or self.part == 2 or (self.part is None and family.predictors == 2)


WHOLE = View()
