"""Checking a growth model's options, and choosing the ages that share a variance."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from vastpy.errors import InputError, listed
from vastpy.notes import Note
from vastpy.population.growth.fish import AgedFish
from vastpy.population.growth.weight import LengthWeight

_FEWEST_IN_GROUP = 10


def require_fish(fish: AgedFish, t0: float | None) -> None:
    if not isinstance(fish, AgedFish):
        raise InputError("Read the fish first, with AgedFish.read(table).")
    if t0 is not None and not (isinstance(t0, int | float | np.number) and np.isfinite(t0)):
        raise InputError(f"t0 must be a number, or None to estimate it, not {t0!r}.")


def given_length_weight(pair: tuple[float, float]) -> LengthWeight:
    values = finite(pair, "length_weight")
    if len(values) != 2 or values[0] <= 0 or not 1 <= values[1] <= 5:
        raise InputError(f"length_weight is a and b of W = a L^b, with a > 0 and b near 3, not {pair!r}.")
    return LengthWeight(values[0], values[1], np.zeros((2, 2)))


def finite(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float).ravel()
    except (TypeError, ValueError):
        array = np.empty(0)
    if not (array.size and np.isfinite(array).all()):
        raise InputError(f"{name} must be finite numbers, not {values!r}.")
    return array


def group_of(age: np.ndarray, groups: tuple[int, ...]) -> np.ndarray:
    return np.maximum(np.searchsorted(groups, age, side="right") - 1, 0)


def choose_groups(fish: AgedFish, given: Sequence[int] | None) -> tuple[tuple[int, ...], list[Note]]:
    """A group whose few fish the curve could pass through exactly would have an unbounded likelihood."""

    def enough(first: float, end: float) -> bool:
        lengths = fish.length[(fish.age >= first) & (fish.age < end)]
        return len(lengths) >= _FEWEST_IN_GROUP and np.ptp(lengths) > 0

    ages = [int(age) for age in np.unique(np.floor(fish.age))]
    if not enough(0, np.inf):
        raise InputError(f"A growth curve needs at least {_FEWEST_IN_GROUP} fish, of differing lengths.")
    if given is not None:
        firsts = finite(given, "age_groups")
        if (firsts % 1).any() or (np.diff(firsts) <= 0).any() or firsts[0] > ages[0]:
            raise InputError(f"age_groups must be increasing whole ages from {ages[0]}, not {given!r}.")
        for first, end in zip(firsts, [*firsts[1:], np.inf], strict=True):
            if not enough(first, end):
                raise InputError(
                    f"The age group from {first:g} has under {_FEWEST_IN_GROUP} fish, or all of one length. "
                    "Join it to a neighbour in age_groups."
                )
        return tuple(map(int, firsts)), []
    groups = ages[:1]
    for age in ages[1:]:
        if enough(groups[-1], age) and enough(age, np.inf):
            groups.append(age)
    joined = [age for age in ages if age not in groups]
    note = Note(
        "ages_share_sd",
        f"For want of fish, these ages share the standard deviation of a younger one: {listed(joined, 10)}.",
    )
    return tuple(groups), [note] if joined else []


def sigma_names(groups: tuple[int, ...], oldest: int) -> list[str]:
    lasts = [*(first - 1 for first in groups[1:]), oldest]
    return [f"sigma[{a}]" if a == b else f"sigma[{a}-{b}]" for a, b in zip(groups, lasts, strict=True)]
