"""Looking beyond the first optimum that a search reaches, and choosing among those that are found.

`scans` and `probes` say where another may lie, and paths get further starts. From each such point a short
search sets out, which is given up once it cannot lead lower.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from itertools import chain

import numpy as np

from vastpy import progress
from vastpy.errors import FitError, listed
from vastpy.fitting.path_starts import are_sharp, mirrored, path_entries, scattered
from vastpy.fitting.probes import HOPELESS, Probes
from vastpy.fitting.record import Record
from vastpy.fitting.scans import Scans
from vastpy.fitting.search import Search
from vastpy.fitting.several_starts import CLOSE, SAME_OPTIMUM
from vastpy.laplace.delta import slopes
from vastpy.laplace.optimiser import Optimum
from vastpy.notes import Note, warning

_LOWER = 1e-3  # the least fall in the objective that is worth a move
_SHORT = 60  # iterations, for a search that has not yet led lower
_ROUNDS = 5
_STARTS_OF_PATHS, _MOST_STARTS_OF_PATHS, _AGREEING = 4, 10, 3


class Optima:
    """The searches of one fit. `first` has made its approach."""

    def __init__(self, first: Search) -> None:
        self._searches = [first]  # all, for the count of evaluations
        self._ended = [first]  # those that reached an optimum of their own, the lowest first
        self._values = [first.reached.value]  # of the optimum that each search came to
        self._probed: set[str] = set()

    def look_further(self, restart_paths: bool) -> None:
        first = self._ended[0]
        if first.max_iterations <= first.reached.iterations < _SHORT or not len(first.reached.x):
            return
        self._look_around()
        if restart_paths and self._restart_paths():
            self._look_around()

    def best(self, finish: Callable[[Search], Record]) -> Record:
        """The lowest optimum, or if that does not converge, one that does and is nearly as low."""
        lowest, record = self._finish_lowest(finish)
        chosen, notes = lowest, []
        for search in [] if record.converged else self._ended:
            if search is not lowest and search.reached.value < record.objective + CLOSE:
                with contextlib.suppress(FitError):
                    if (other := finish(search)).converged:
                        notes, chosen, record = self._of_lower(search, other, lowest, record), search, other
                        break
        if record.converged and not notes:
            notes = self._of_rival(chosen, record)
        evaluations = sum(search.likelihood.evaluations for search in self._searches)
        return replace(record, notes=(*record.notes, *notes), evaluations=evaluations)

    def _finish_lowest(self, finish: Callable[[Search], Record]) -> tuple[Search, Record]:
        lowest = self._ended[0]
        before, record = lowest.reached.value, finish(lowest)
        # The approach had ended on a saddle, so what was seen from there is out of date.
        if record.objective < before - SAME_OPTIMUM and record.iterations < lowest.max_iterations:
            self._look_around()
            if self._ended[0] is not lowest:
                return self._ended[0], finish(self._ended[0])
        return lowest, record

    def _look_around(self) -> None:
        for _ in range(_ROUNDS + len(self._ended[0].built.latents.series)):
            best = self._ended[0]
            if (at := best.likelihood.at(best.reached.x)) is None:
                return
            u = np.asarray(at.mode.u)
            scanned = sorted(Scans(best, best.reached.x, at), key=lambda one: one[0])
            probe = self._another(u)
            starts = chain(scanned, Probes(best, probe, self._probed))
            led_lower = any(self._try(start, u) for _, start in starts)
            probe.likelihood.forget()
            if not led_lower:
                return

    def _restart_paths(self) -> bool:
        """A start or a few, and more while they disagree about which optimum is the lowest."""
        first = self._ended[0]
        if not len(paths := path_entries(first)):
            return False
        u, fewest = first.space.effects, 1 if are_sharp(first, paths) else _STARTS_OF_PATHS
        mirror, probe = mirrored(first), self._another(u)
        if mirror is not None and probe.likelihood(mirror)[0] < first.reached.value + HOPELESS:
            self._try(mirror, u)
        probe.likelihood.forget()
        for number in range(1, _MOST_STARTS_OF_PATHS + 1):
            self._try(scattered(first, paths, number), u)
            agreeing = sum(value < self._ended[0].reached.value + SAME_OPTIMUM for value in self._values)
            if number >= fewest and (len(self._ended) == 1 or agreeing >= _AGREEING):
                break
        return self._ended[0] is not first

    def _another(self, u: np.ndarray) -> Search:
        self._searches.append(self._searches[0].another(u))
        return self._searches[-1]

    def _try(self, start: np.ndarray, u: np.ndarray) -> bool:
        """Search from `start`, and return whether that led lower."""
        progress.current().say("looking for a better optimum")
        best, search = self._ended[0], self._another(u)
        trial = _Trial([one.reached for one in self._ended], smooth=not search.built.curves)
        try:
            value = search.approach(start, trial).value
        except FitError:
            return False
        self._values.append(trial.returned_to.value if trial.returned_to else value)
        if value < best.reached.value - _LOWER:
            self._ended.insert(0, search)
            best.likelihood.forget()  # frees its factorisation
            return True
        search.likelihood.forget()
        is_new = all(abs(value - one.reached.value) > SAME_OPTIMUM for one in self._ended)
        if is_new and not trial.inconclusive:
            self._ended[1:] = sorted([*self._ended[1:], search], key=lambda one: one.reached.value)
        return False

    def _of_lower(self, search: Search, record: Record, lowest: Search, failed: Record) -> list[Note]:
        if (gap := record.objective - failed.objective) < SAME_OPTIMUM:
            return []
        names = _differing(search, lowest)
        problem = (
            f"A search from another start reached an objective {gap:.2g} lower than this fit's, but did not "
            f"converge there. The two differ most in {names}, which the data barely determine."
        )
        remedy = "Simplify the model, or hold some of those in [fixed] or give them priors."
        return [warning("better_point_known", problem, remedy, names)]

    def _of_rival(self, chosen: Search, record: Record) -> list[Note]:
        for other in self._ended:
            gap, step = other.reached.value - record.objective, other.reached.x - chosen.reached.x
            # One within a standard error or two is part of the same valley.
            if SAME_OPTIMUM < gap < CLOSE and step @ chosen.reached.hessian @ step > 4:
                names = _differing(chosen, other)
                problem = (
                    f"Another optimum has an objective only {gap:.2g} higher, and differs most in {names}. "
                    "The data can hardly choose between the two, and the standard errors cover only this one."
                )
                remedy = "Read those estimates with care. A simpler model may have one optimum."
                return [Note("several_optima", problem, remedy, names)]
        return []


class _Trial:
    """Says when a search has gone far enough. `known` are the optima so far, the lowest first."""

    def __init__(self, known: list[Optimum], smooth: bool) -> None:
        self._known, self._smooth, self._steps = known, smooth, 0
        self.returned_to: Optimum | None = None
        self.inconclusive = False  # whether it was stopped short of an optimum of its own

    def __call__(self, x: np.ndarray, value: float, distance: float) -> bool:
        self._steps += 1
        gap = value - self._known[0].value
        if gap < -_LOWER:
            return False
        self.returned_to = next((one for one in self._known if self._is_at(one, x, value, distance)), None)
        self.inconclusive = self.returned_to is not None or self._steps > _SHORT
        # The model of the curvature expects a fall of half the distance, and can be far out.
        hopeless = self._steps > 3 and distance < 0.1 and gap > CLOSE + 30 * distance
        return self.inconclusive or hopeless or distance < 1e-5

    def _is_at(self, known: Optimum, x: np.ndarray, value: float, distance: float) -> bool:
        rise, step = value - known.value, x - known.x
        # Loadings of the other sign make the same optimum at another θ.
        if abs(rise) < SAME_OPTIMUM and distance < SAME_OPTIMUM / 10:
            return True
        # Or it is on the slope of that optimum, where the quadratic holds.
        squared = step @ known.hessian @ step
        return bool(self._smooth and squared < 4 and 0.25 * squared < rise < squared)


def _differing(search: Search, other: Search) -> str:
    """The reported parameters that differ most between two optima, each in its usual units."""
    space, parameters = search.space, search.built.parameters

    def values(theta: np.ndarray) -> np.ndarray:
        return np.array(list(parameters.reported(space.psi(theta)).values()))

    names = list(parameters.reported(space.psi(space.start)))
    units = np.linalg.norm(slopes(values, space.start, np.eye(len(space.start))), axis=1)
    shift = np.abs(values(other.reached.x) - values(search.reached.x)) / np.where(units > 0, units, np.inf)
    shift = np.nan_to_num(shift)
    return listed([names[i] for i in np.argsort(-shift, kind="stable")[:3] if shift[i] >= 0.4 * shift.max()])
