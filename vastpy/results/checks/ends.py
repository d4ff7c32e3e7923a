"""The ends of the values: zeros that are missing, a pile at the top, and values far above all others."""

from collections.abc import Iterator

import numpy as np

from vastpy.data.columns import source_name
from vastpy.errors import InputError, listed
from vastpy.model.inputs.observations import Observations
from vastpy.notes import Note, warning
from vastpy.results.randomness import generator
from vastpy.results.rows import fitted_predictors, row_probabilities
from vastpy.results.state import State

# Expected numbers of zeros. There are then none once in a thousand tables, and once in 20,000 times.
_IN_ALL, _IN_ONE_TIME = 7.0, 10.0
_ABOVE_THE_TOP = 10.0  # rows that the model expects above the largest value; about 1 if it is right
_LEAP, _MOST_APART, _FEWEST = 20.0, 3, 50


def check_ends(state: State, r: int) -> Iterator[Note]:
    block = state.inputs.blocks[r]
    yield from _zeros(state, r)
    if block.family.support != "successes" and not block.family.traits.presence:
        yield from _pile(state, r)
        yield from _apart(block)


def _pile(state: State, r: int) -> Iterator[Note]:
    block = state.inputs.blocks[r]
    values, counts = np.unique(block.y, return_counts=True)
    if block.upper_column or len(values) < 2 or counts[-1] < max(_ABOVE_THE_TOP, 0.75 * counts[-2]):
        return
    eta, top = fitted_predictors(state, r, state.posterior.u), np.full(len(block.y), values[-1])
    try:
        above = np.sum(1 - row_probabilities(state, r, top, eta, generator(0, "top"))[1])
    except InputError:  # as for the zeros
        return
    if above > _ABOVE_THE_TOP:
        yield warning(
            "values_capped",
            f"{block.name}: {counts[-1]:,} rows have the largest value, {values[-1]:g}, and the model "
            f"expects about {above:.0f} above it. If recording stopped there, predictions are too low, and "
            "change too little.",
            "Give the whole values, or for counts use family = 'censored_poisson'.",
            block.name,
        )


def _apart(block: Observations) -> Iterator[Note]:
    """A field or a wide family can fit such a value, and then no residual shows it."""
    rate = block.y / block.effort
    if block.family.support == "real" or np.count_nonzero(rate) < _FEWEST:
        return
    order = np.argsort(-rate, kind="stable")[: _MOST_APART + 1]
    leaps = np.minimum(rate[order[:-1]] / rate[order[1:]], block.y[order[:-1]] / block.y[order[-1]])
    if leaps.max() > _LEAP:
        rows = order[: leaps.argmax() + 1]
        yield warning(
            "outlying_values",
            f"{block.name}: {source_name(block.table)}, row{'s' * (len(rows) > 1)} "
            f"{listed(block.table.index[rows].sort_values())}: {block.value!r} is about "
            f"{leaps.max():.0f} times that of any other row or more, and "
            f"{block.y[rows].sum() / block.y.sum():.0%} of the total. Predictions rest on it.",
            "Check its units. If it is right, compare a fit without it.",
            block.name,
        )


def _zeros(state: State, r: int) -> Iterator[Note]:
    block = state.inputs.blocks[r]
    times, step = np.unique(block.time, return_inverse=True)
    has_none = np.bincount(step, block.y == 0) == 0
    if block.family.support in ("real", "positive") or block.family.traits.truncated or not has_none.any():
        return
    eta = fitted_predictors(state, r, state.posterior.u)
    try:
        # P(Y < 1) for counts, because a censored row's P(Y ≤ y) is that of its upper bound.
        is_count = block.family.support != "non-negative"
        found = row_probabilities(state, r, np.full(len(step), 1.0 * is_count), eta, generator(0, "zeros"))
    except InputError:  # a family of the user's own, without a usable cdf or sample
        return
    expected = np.bincount(step, found[0 if is_count else 1])
    lacking = has_none if has_none.all() else has_none & (expected > _IN_ONE_TIME)
    if expected[lacking].sum() > _IN_ALL:
        when = "" if lacking.all() else f" of {listed(map(state.inputs.places.period, times[lacking]))}"
        yield warning(
            "zeros_missing",
            f"{block.name}: no row{when} has a 0, where the model expects about "
            f"{expected[lacking].sum():.0f}. If the samples that caught nothing are not listed, predictions "
            "are too high.",
            "Add those rows, with a 0. If zeros cannot be recorded, use a truncated family.",
            block.name,
        )
