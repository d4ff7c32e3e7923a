"""Whether the quantile residuals have the spread that the family claims: standard normal, in every row."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from vastpy.errors import InputError
from vastpy.families.family import scale_parameter
from vastpy.model.inputs.observations import Observations
from vastpy.notes import Note, warning
from vastpy.results.checks.parts import Parts
from vastpy.results.rows import quantile_residuals
from vastpy.results.state import State

_P_VALUE = 1e-5
_WIDE, _NARROW = 1.15, 0.75  # standard deviations
_UNEVEN = 1.6  # the ratio of two parts' standard deviations
_TAIL, _MANY_IN_THE_TAIL = 3.5, 0.01  # a normal has 0.0005 beyond that
_SKEWED = 0.7  # gamma residuals of lognormal catches have about 1 at a σ of 1.2
_FEWEST = 15


def check_spread(state: State, r: int, parts: Parts) -> Iterator[Note]:
    block = state.inputs.blocks[r]
    try:
        found = quantile_residuals(state, 0)[r]
    except InputError:  # a family of the user's own, without a usable cdf or sample
        return
    z, n = special.ndtri(found.quantile), len(block.y)
    # One wild value is a matter for the tails, and must not pass for the spread of all.
    squares = np.minimum(np.square(z), 25.0)
    sd, wider = float(np.sqrt(squares.mean())), special.chdtrc(n, squares.sum())
    if sd > _WIDE and wider < _P_VALUE:
        yield warning(
            "overdispersed",
            f"{block.name}: the residuals' standard deviation is {np.sqrt(np.mean(z**2)):.2g}, where "
            f"the family {block.family.name!r} claims 1. They are overdispersed, so intervals are too "
            "narrow.",
            _more_spread(state, block),
            block.name,
        )
    elif sd < _NARROW and special.chdtr(n, squares.sum()) < _P_VALUE:
        yield Note(
            "underdispersed",
            f"{block.name}: the residuals' standard deviation is {sd:.2g}, where the family "
            f"{block.family.name!r} claims 1. The values vary less than that, so intervals are too wide.",
            _held(state, block) or "Check that the values are raw, and not averaged, rounded or capped.",
            block.name,
        )
    else:
        # A delta family's zeros would hide an uneven spread of its catches.
        sizes = parts.rows[1] if len(parts.rows) > 1 else z
        yield from _uneven(state, block, sizes, found.fitted) or _tails(block, z) or _skewed(block, sizes)


def _held(state: State, block: Observations) -> str:
    name = f"{scale_parameter(block.family)}[{block.name}]"
    held = name in state.inputs.fixed or name in state.inputs.priors or state.built.restrictions.tie_of(name)
    return f"Estimate {name} freely." if held else ""


def _more_spread(state: State, block: Observations) -> str:
    if wider := block.family.traits.wider:
        return _held(state, block) or f"Use family = {wider!r}."
    return _held(state, block) or "Give each row a random intercept, or use a family with more spread."


def _uneven(state: State, block: Observations, z: np.ndarray, mu: np.ndarray) -> list[Note]:
    """Among the times, and among thirds of the fitted values, by Bartlett's test."""
    rows = np.isfinite(z)
    per_effort = np.round(np.log(np.abs(mu / block.effort) + 1e-300), 6) if not mu.min() < 0 else mu.round(9)
    thirds = np.searchsorted(np.quantile(per_effort, [1 / 3, 2 / 3]), per_effort)
    places = state.inputs.places
    for by_time, part in ((True, block.time), (False, thirds)):
        labels, code, count = np.unique(part[rows], return_inverse=True, return_counts=True)
        variance = np.bincount(code, np.minimum(np.square(z[rows]), 16.0)) / count
        enough = count >= _FEWEST
        labels, variance, count = labels[enough], variance[enough], count[enough]
        if len(count) < 2:
            continue
        statistic = count @ np.log(np.average(variance, weights=count) / variance)
        sd = np.sqrt(variance)
        if sd.max() > max(_UNEVEN * sd.min(), 1.25) and special.chdtrc(len(count) - 1, statistic) < _P_VALUE:
            names = ("the lowest third", "the middle third", "the highest third")
            low, high = (
                places.period(label) if by_time else f"{names[label]} of the fitted values"
                for label in labels[[sd.argmin(), sd.argmax()]]
            )
            time = "period" if places.has_periods else places.time
            remedy = _more_spread(state, block)
            if scale_parameter(block.family) and by_time:
                remedy = f'Set dispersion = "C({time})".'
            elif scale_parameter(block.family):
                remedy = f"Try family = {block.family.traits.other_variance!r}, or a dispersion formula."
            problem = (
                f"{block.name}: the residuals' standard deviation is {sd.max():.2g} in {high} and "
                f"{sd.min():.2g} in {low}, where the family {block.family.name!r} claims 1 in both. "
                "Intervals are too narrow for the first, and too wide for the second."
            )
            if biased := bool(block.family.traits.keeps_mean):
                problem += " This family's mean depends on its spread, so predictions are biased too."
            grave = sd.max() > 1.5 or (biased and by_time)
            return [Note("uneven_spread", problem, remedy, block.name, "warning" if grave else "note")]
    return []


def _tails(block: Observations, z: np.ndarray) -> list[Note]:
    far, chance = int(np.sum(np.abs(z) > _TAIL)), 2 * special.ndtr(-_TAIL)
    if far < _MANY_IN_THE_TAIL * len(z) or special.bdtrc(far - 1, len(z), chance) > _P_VALUE:
        return []
    wider = block.family.traits.wider
    return [
        Note(
            "heavy_tails",
            f"{block.name}: {far:,} of {len(z):,} residuals are beyond ±{_TAIL}, where the family "
            f"{block.family.name!r} expects {chance * len(z):.2g}. Such values can carry a time's index "
            "further than its interval says.",
            f"Check those rows in the residuals{f', and try family = {wider!r}' if wider else ''}.",
            block.name,
        )
    ]


def skewness_and_error(z: np.ndarray) -> tuple[float, float]:
    """The standard error is that of normal values."""
    return float(np.mean(((z - z.mean()) / z.std()) ** 3)), float(np.sqrt(6 / len(z)))


def _skewed(block: Observations, z: np.ndarray) -> list[Note]:
    z = np.clip(z[np.isfinite(z)], -4, 4)
    if len(z) < _FEWEST:
        return []
    skewness, se = skewness_and_error(z)
    if not (skewness > _SKEWED and special.ndtr(-skewness / se) < _P_VALUE):
        return []
    wider = block.family.traits.wider
    return [
        warning(
            "skewed_residuals",
            f"{block.name}: the residuals have a skewness of {skewness:.2g}, where the family "
            f"{block.family.name!r} claims 0. Rare large values hold more of the total than it allows, so "
            "a time that missed them is too low by more than its interval says.",
            f"Try family = {wider!r}." if wider else "Try a family with a longer tail.",
            block.name,
        )
    ]
