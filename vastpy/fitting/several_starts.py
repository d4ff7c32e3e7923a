"""Searching from several starting values, for models whose likelihood can have more than one optimum."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vastpy import progress
from vastpy.errors import FitError, listed
from vastpy.fitting.record import Record
from vastpy.fitting.search_space import SearchSpace
from vastpy.model.build.structure import Structure
from vastpy.model.parameters.blocks import Section
from vastpy.notes import Note, warning

SAME_OPTIMUM = 0.01  # in the objective
CLOSE = 2.0  # optima nearer than this are alike to the data
# In θ, where a loading of its usual size is 1. Loadings go far enough to change their signs.
_SPREADS = {Section.LOADINGS: 0.8, Section.RHO: 0.4, Section.RHO_OF_EFFECTS: 0.4, Section.RANGE: 0.5}


@dataclass(frozen=True)
class Scattered:
    """The usual start with the random terms' parameters moved at random. `number` is the seed."""

    number: int

    def point(self, structure: Structure, space: SearchSpace) -> tuple[np.ndarray, np.ndarray]:
        parameters, rng = structure.parameters, np.random.default_rng(self.number)
        of_psi = np.array([_SPREADS.get(one.section, 0.0) for one in parameters.blocks for _ in one.stored])
        spreads = np.max((space.jacobian(space.start) != 0) * of_psi[:, None], axis=0, initial=0.0)
        move = spreads * rng.standard_normal(len(spreads))
        # Held correlations rule some directions out.
        tries = (space.start + share * move for share in 0.5 ** np.arange(8))
        return next((one for one in tries if np.isfinite(space.psi(one)).all()), space.start), space.effects


def best_of(count: int, search: Callable[[Scattered | None], Record]) -> Record:
    """The best fit that converged, or with none, the best. `search(None)` is from the usual start."""
    if count == 1:
        return search(None)
    records, errors, tried = [], [], progress.current().expect(count, "starts")
    for number in range(count):
        logging.getLogger("vastpy").info("Start %d of %d", number + 1, count)
        try:
            records.append(search(Scattered(number) if number else None))
        except FitError as error:
            errors.append(error)
        tried.advance()
    if not records:
        raise errors[0]
    usable = [record for record in records if record.converged] or records
    least = min(record.objective for record in usable)
    # Of equals the earliest, so that more starts change nothing unless they find something.
    best = next(record for record in usable if record.objective < least + SAME_OPTIMUM / 10)
    reached = tuple(sorted(record.objective for record in records if record.converged))
    of_starts = _disagreements(count, best, reached, records)
    said = {note.code for note in of_starts}
    notes = (*(note for note in best.notes if note.code not in said), *of_starts)
    return replace(best, notes=notes, starts=count, optima=reached)


def _disagreements(count: int, best: Record, reached: tuple[float, ...], records: list[Record]) -> list[Note]:
    notes = []
    optima = np.split(reached, np.flatnonzero(np.diff(reached) > SAME_OPTIMUM) + 1)
    if len(optima) > 1:
        others = [f"{len(one)} ended {one[0] - reached[0]:.3g} higher" for one in optima[1:]]
        advice = "A better one may exist: try more starts. " * (len(optima[0]) == 1)
        advice += (
            "The data can hardly choose between the best two, and the standard errors cover only one. "
            * bool(optima[1][0] - reached[0] < CLOSE)
        )
        problem = (
            f"The {count} starts disagree: {len(optima[0])} reached the objective of this fit, "
            f"{best.objective:.2f}, and {listed(others)}."
        )
        notes.append(Note("several_optima", problem, f"{advice}A simpler model may have one optimum."))
    if (gain := best.objective - min(record.objective for record in records)) > SAME_OPTIMUM:
        problem = (
            f"One of the {count} starts did not converge, but reached an objective {gain:.3g} lower than "
            "that of this fit, which is therefore not the best."
        )
        notes.append(warning("better_point_known", problem, "Raise --max-iterations, or simplify."))
    return notes
