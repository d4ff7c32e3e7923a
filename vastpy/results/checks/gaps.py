"""Times that were sampled, and have no index all the same."""

from collections.abc import Iterator

import numpy as np

from vastpy.errors import listed
from vastpy.model.inputs.checked import Inputs
from vastpy.notes import Note, warning


def check_gaps(inputs: Inputs, predicted: np.ndarray) -> Iterator[Note]:
    """`predicted` is by response, time and cell, and NaN where unknown."""
    assert inputs.cells is not None
    on_grid = [inputs.cells.knows(time, inputs.places) for time in inputs.times.tolist()]
    for r, response in enumerate(inputs.responses):
        blocks = [block for b, block in enumerate(inputs.blocks) if inputs.owner(b) == r]
        sampled = np.isin(inputs.times, np.concatenate([block.time for block in blocks]))
        empty = inputs.times[np.isnan(predicted[r][:, inputs.cells.area > 0]).any(axis=1) & sampled & on_grid]
        whole = np.concatenate([b.time for b in blocks if len(b.predictors) == len(response.predictors)])
        if len(partly := np.setdiff1d(empty, whole)):
            yield warning(
                "empty_index",
                f"{response.name} has no index in {listed(map(inputs.places.period, partly))}: the "
                "samples of those times count groups, and say nothing of their size, which has a coefficient "
                "for each time.",
                'Set formula2 = "1", with intercept = "iid", "ar1" or "rw" in [fields2] if the size changes.',
                response.name,
            )
        if len(rest := np.intersect1d(empty, whole)):
            yield warning(
                "empty_index",
                f"{response.name} has no index in {listed(map(inputs.places.period, rest))}: some cells "
                "need a coefficient that the rows cannot give, such as that of a level with no catch.",
                "Merge such levels, or make the term simpler or random.",
                response.name,
            )
