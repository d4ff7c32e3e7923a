"""Whether the table has the empty samples that the fitted model expects."""

from collections.abc import Iterator

import numpy as np

from vastpy.errors import InputError, listed
from vastpy.notes import Note, warning
from vastpy.results.randomness import generator
from vastpy.results.rows import fitted_predictors, row_probabilities
from vastpy.results.state import State

# Expected numbers of zeros. There are then none once in a thousand tables, and once in 20,000 times.
_IN_ALL, _IN_ONE_TIME = 7.0, 10.0


def check_zeros(state: State, r: int) -> Iterator[Note]:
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
