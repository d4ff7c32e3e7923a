"""What estimation leaves behind. With the inputs, it is the whole of a saved fit."""

from dataclasses import dataclass

import numpy as np

from vastpy.laplace.posterior import FixedEffects
from vastpy.notes import Note


@dataclass(frozen=True)
class Record:
    fixed: FixedEffects
    u: np.ndarray  # where the search for the mode of the random effects starts, already at it
    nll: float
    objective: float  # what was minimised: the nll less the log priors
    n_fixed: int
    converged: bool
    max_gradient: float
    iterations: int
    evaluations: int
    at_boundary: tuple[str, ...]
    not_estimated: tuple[str, ...]  # parameters that the data, or a limit, leave without a value
    notes: tuple[Note, ...]
    loaded_from: str | None = None  # the saved fit that this was read from
    notes_closed: bool = False  # saved by a release without checks, so `Fit.notes` stays what it was then
    starts: int = 1
    optima: tuple[float, ...] = ()  # of several starts, the objective of each that converged
