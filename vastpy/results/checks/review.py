"""Running every check on a fit."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vastpy.errors import VastpyError, VastpyWarning
from vastpy.model.inputs.checked import Inputs
from vastpy.notes import Note, grave, ranked
from vastpy.results.checks.catchability import check_catchability, check_curves, references
from vastpy.results.checks.catches import check_catches
from vastpy.results.checks.ends import check_ends
from vastpy.results.checks.extrapolation import Extrapolation, check_extrapolation
from vastpy.results.checks.gaps import check_gaps
from vastpy.results.checks.gears import check_overlap, check_shared_parts
from vastpy.results.checks.groups import check_groups
from vastpy.results.checks.imbalance import check_imbalance
from vastpy.results.checks.lags import check_lags
from vastpy.results.checks.parts import Parts
from vastpy.results.checks.pattern import check_pattern
from vastpy.results.checks.priors import check_fixed, check_priors
from vastpy.results.checks.resolution import check_ranges, check_rhos
from vastpy.results.checks.spread import check_spread
from vastpy.results.checks.statement import definition
from vastpy.results.checks.times import check_cover, check_pooling
from vastpy.results.checks.vanished import check_vanished
from vastpy.results.state import State


@dataclass(frozen=True)
class Review:
    definitions: dict[str, dict[str, Any]]  # by response; empty without a grid
    notes: list[Note]


def review(
    inputs: Inputs,
    estimates: pd.Series,
    at_boundary: Collection[str],
    state: Callable[[], State] | None,
    on_grid: Callable[[State], np.ndarray],
) -> Review:
    """Without `state`, as for a fit that did not converge, the index is described and nothing is checked."""
    # The checks probe formulas beyond the data and look for overflow. What they find, they say themselves.
    with warnings.catch_warnings(action="ignore", category=VastpyWarning), np.errstate(all="ignore"):
        found = [references(response) if inputs.cells else [] for response in inputs.responses]
        notes: list[Note] = []
        shares: list[Extrapolation] = []
        if state:
            for r, response in enumerate(inputs.responses):
                notes += [
                    *check_catchability(inputs, response, found[r], estimates),
                    *check_overlap(inputs, r),
                ]
            try:
                if inputs.cells:
                    predicted = on_grid(state())
                    shares = check_extrapolation(inputs, predicted)
                    notes += [*(note for one in shares for note in one.notes), *check_gaps(inputs, predicted)]
                    for r in range(len(inputs.responses)):
                        notes += [*check_cover(state(), r, predicted[r]), *check_pooling(state(), r)]
                notes += [*_check_rows(state(), estimates, notes), *check_priors(state())]
                notes += check_vanished(state())
            except VastpyError as error:  # the estimates of a fit that cannot predict can still be read
                notes.append(Note("not_checked", "The predictions could not be checked.", str(error)))
            notes += [*check_ranges(inputs, estimates, at_boundary), *check_rhos(inputs, estimates)]
            notes += check_lags(inputs)
        definitions = {
            response.name: definition(inputs, r, found[r], shares[r] if shares else None)
            for r, response in enumerate(inputs.responses)
            if inputs.cells
        }
    return Review(definitions, ranked(notes))


def _check_rows(state: State, estimates: pd.Series, earlier: list[Note]) -> list[Note]:
    inputs, notes = state.inputs, []
    parts = [Parts(state, r) for r in range(len(inputs.blocks))]
    residuals = {r: one.samples for r, one in enumerate(parts)}
    for r, block in enumerate(inputs.blocks):
        groups = list(check_groups(state, r, estimates))
        curves = list(check_curves(state, r)) if inputs.cells and not block.samples else []
        # A check that knows the cause says more than the totals do.
        own = [
            note for note in earlier if note.subject == block.name and note.code.startswith("catchability")
        ]
        explained = [
            kind for kind, some in (("groups", groups), ("catchability", own + curves)) if grave(some)
        ]
        notes += [*groups, *curves, *check_catches(state, r, parts[r], explained), *check_ends(state, r)]
        notes += [*check_spread(state, r, parts[r]), *check_imbalance(state, r, parts[r])]
        notes += [*check_pattern(state, r, residuals[r]), *check_fixed(state, r, parts[r])]
        if block.samples:
            notes += check_shared_parts(state, r, residuals)
    return notes
