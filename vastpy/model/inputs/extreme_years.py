"""Years in which every tow, or no tow, found the species.

With a free effect of such a year, the likelihood rises for ever as the encounter probability goes
to 1 or 0. We take that limit, and stop counting the coefficients that it leaves undetermined. A prior, a
fixed value or a tie to an ordinary year keeps the effect finite, and then no limit is taken.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import linalg

from vastpy.errors import listed
from vastpy.families.family import Family
from vastpy.formulas.triangle import triangle
from vastpy.model.inputs.limits import Limits
from vastpy.model.inputs.observations import Observations
from vastpy.notes import Note


@dataclass(frozen=True)
class Pooled:
    """The rows of every kind of sample of one density, with the family of the response that has it."""

    family: Family
    y: np.ndarray
    effort: np.ndarray
    time: np.ndarray
    matrices: list[np.ndarray]
    alone: bool  # whether there is only that response

    @classmethod
    def of(cls, blocks: Sequence[Observations], matrices: list[np.ndarray]) -> "Pooled":
        y, effort, time = (
            np.concatenate([getattr(b, key) for b in blocks]) for key in ("y", "effort", "time")
        )
        return cls(blocks[0].family, y, effort, time, matrices, len(blocks) == 1)


def find_limits(response: Pooled, loose: list[np.ndarray]) -> Limits:
    """`loose` has, for each predictor, the directions in which nothing holds its coefficients back."""
    family, y = response.family, response.y
    matrices = [matrix @ part for matrix, part in zip(response.matrices, loose, strict=True)]
    directions = linalg.block_diag(*loose)
    never = always = np.array([], dtype=int)
    if _takes_limits(response):
        never = _free_times(response.time, y == 0, matrices[:1])
        # Where other gear samples the year too, one gear's encounters do not settle its effect.
        if response.alone and family.support == "successes":
            always = _free_times(response.time, y == response.effort, matrices)
        elif response.alone and (family.traits.hurdle or family.traits.presence):
            always = _free_times(response.time, y > 0, matrices[: 1 + (family.link == "poisson")])
    dropped, unknown = np.zeros(len(directions), dtype=bool), np.zeros((len(directions), 0))
    if family.traits.built_in and (never.size or always.size or family.predictors == 2):
        informative = _informative(response, matrices, ~np.isin(response.time, [*never, *always]))
        # The second predictor goes first, so that it keeps the year's effect under the Poisson link.
        order = np.roll(np.arange(directions.shape[1]), -loose[0].shape[1])
        aliased, null = _aliased(informative[:, order])
        dropped, unknown = directions[:, order] @ aliased > 0, directions[:, order] @ null
    return Limits(never, always, dropped, unknown)


def informative_times(response: Observations) -> np.ndarray:
    """The sampled times, less those whose zeros a coefficient explains in full."""
    if not _takes_limits(response):
        return np.unique(response.time)
    return np.setdiff1d(response.time, _free_times(response.time, response.y == 0, response.matrices[:1]))


def _takes_limits(response: "Pooled | Observations") -> bool:
    return response.family.traits.built_in and response.family.support in (
        "non-negative",
        "count",
        "successes",
    )


def _free_times(time: np.ndarray, marked: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """The times whose rows are all marked, and which every one of the matrices can move on their own."""
    candidates = np.setdiff1d(time, time[~marked])
    if not candidates.size:
        return candidates
    # Each alone, all together, and those that share a coefficient, as tied years do.
    elsewhere = matrices[0][~np.isin(time, candidates)].any(axis=0)
    shared = [np.unique(time[column != 0]) for column in matrices[0][:, ~elsewhere].T]
    sets = [*candidates[:, None], candidates, *shared]
    indicators = np.column_stack([np.isin(time, one) for one in sets]).astype(float)
    spanned = np.ones(indicators.shape[1], dtype=bool)
    for matrix in matrices:
        basis = np.linalg.qr(matrix)[0]
        spanned &= np.abs(indicators - basis @ (basis.T @ indicators)).max(axis=0) < 1e-6
    return np.unique(np.concatenate([candidates[:0], *compress(sets, spanned)]))


def _informative(response: Pooled, matrices: list[np.ndarray], ordinary: np.ndarray) -> np.ndarray:
    """The combinations of coefficients that the likelihood depends on, as rows."""
    if len(matrices) == 1:
        return matrices[0][ordinary]
    first, second = matrices
    encounter = np.hstack([first, np.zeros_like(second)])[ordinary]
    size = np.hstack([first * (response.family.link == "poisson"), second])[response.y > 0]
    return np.vstack([encounter, size])


def _aliased(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that earlier ones determine, and for each a vector that the matrix maps to zero."""
    count = matrix.shape[1]
    small = triangle(matrix)
    scale = np.linalg.norm(small, axis=0)
    scale[scale == 0] = 1.0
    small /= scale
    aliased, basis = np.zeros(count, dtype=bool), np.zeros((len(small), 0))
    for column in range(count):
        rest = small[:, column] - basis @ (basis.T @ small[:, column])
        rest -= basis @ (basis.T @ rest)
        aliased[column] = np.linalg.norm(rest) < 1e-8
        if not aliased[column]:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    null = np.eye(count)[:, aliased]
    null[~aliased] = -np.linalg.lstsq(small[:, ~aliased], small[:, aliased])[0]
    null[np.abs(null) < 1e-9] = 0.0
    return aliased, null / scale[:, None] * scale[aliased]


def describe_held_years(blocks: Sequence[Observations], limits: Limits) -> list[Note]:
    """For a response with priors, ties or fixed values on its coefficients, and those that sample it."""
    response = blocks[0]
    found = np.concatenate([block.time[block.y > 0] for block in blocks])
    held = np.setdiff1d(response.time, np.r_[informative_times(response), found, limits.never])
    if not held.size:
        return []
    problem = (
        f"{response.name}: every value is zero in {listed(held, most=12)}. The prediction there is not zero "
        "only because of a prior, a tie or a fixed value, and its size rests on that."
    )
    return [Note("year_of_zeros_held", problem, subject=response.name)]


def describe_limits(response: Observations, limits: Limits, names: list[str]) -> list[Note]:
    notes = []
    if limits.never.size:
        problem = (
            f"{response.name}: every value is zero in {listed(limits.never, most=12)}. The limit is taken: "
            "the prediction there is exactly zero, with no standard error."
        )
        notes.append(Note("year_of_zeros", problem, subject=response.name))
    if limits.always.size:
        more = " The second predictor carries the whole effect of such a year." * (
            response.family.link == "poisson"
        )
        if response.family.traits.presence:
            more = " No density is too high for that, so none is predicted."
        problem = (
            f"{response.name}: every sample in {listed(limits.always, most=12)} is an encounter. The limit "
            f"is taken: the encounter probability there is 1.{more}"
        )
        notes.append(Note("year_of_encounters", problem, subject=response.name))
    if not limits.dropped.any():
        return notes
    problem = (
        f"The data cannot determine {listed(np.array(names)[limits.dropped], most=4)}: such coefficients are "
        "not estimated and do not count in the AIC. A prediction that would depend on them is left missing."
    )
    notes.append(Note("coefficients_not_estimated", problem, subject=response.name))
    # A coefficient that ordinary rows do use is dropped only because others can take over its effect.
    ordinary = ~np.isin(response.time, [*limits.never, *limits.always])
    rows = (ordinary, ordinary & (response.y > 0))
    in_use = np.concatenate([x[used].any(axis=0) for x, used in zip(response.matrices, rows, strict=False)])
    if (references := limits.dropped & in_use).any():
        problem = (
            f"The other coefficients take over the effect of {listed(np.array(names)[references], most=4)}, "
            "as they would that of a reference level. The predictions do not depend on this choice."
        )
        notes.append(Note("reference_level_moved", problem, subject=response.name))
    return notes
