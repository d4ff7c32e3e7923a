"""One search for an optimum, in two parts: the approach, and the finish, which measures the Hessian.

Several may be approached. Only the best need be finished.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from vastpy import progress, timing
from vastpy.fitting import kinks
from vastpy.fitting.information import Information
from vastpy.fitting.kinks import Kink
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.curvature import measure_hessian
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.optimiser import GRADIENT_TOLERANCE, Enough, Optimum, approach, minimise
from vastpy.model.build.built import Built
from vastpy.model.parameters.priors import penalty

_log = logging.getLogger("vastpy")
_ROUNDS_OF_KINKS = 8
_PATIENT = 20
_FEW, _FEW_IF_COSTLY = 20, 3  # coefficients in a part of the model, all of which are then measured

OnIteration = Callable[[MarginalLikelihood, int, np.ndarray, float, np.ndarray], None]


class Search:
    """`reached` is where its approach ended, and `held` are the kinks on which break points lie there."""

    reached: Optimum

    def __init__(
        self, built: Built, space: SearchSpace, u: np.ndarray, max_iterations: int, on_iteration: OnIteration
    ) -> None:
        self.built, self.space, self.max_iterations = built, space, max_iterations
        priors = penalty(built.restrictions.priors, built.parameters)
        self.likelihood = MarginalLikelihood(built.problem, space, u, priors)
        self.information = Information(built, space, self.likelihood)
        self.held: list[Kink] = []
        self._on_iteration = on_iteration

    def another(self, u: np.ndarray) -> "Search":
        return Search(self.built, self.space, u, self.max_iterations, self._on_iteration)

    def approach(self, start: np.ndarray, enough: Enough | None = None, done: int = 0) -> Optimum:
        """Descend until near an optimum, or until it is `enough`. `done` iterations are already spent."""
        space, parameters, left = self.space, self.built.parameters, set()
        for _ in range(_ROUNDS_OF_KINKS):
            watch = kinks.Watch(space, parameters, self.held, enough)
            found = approach(**self._task(start, self.held, self.max_iterations - done), enough=watch)
            done += found.iterations
            self.reached = replace(found, iterations=done)
            if watch.given_up or done >= self.max_iterations:
                break
            if met := [kink for kink in watch.met(found.x) if watch.stalled or kink not in left]:
                self.held, start = self.held + met, kinks.onto(space, met, found.x)
            elif self.held and (way := kinks.downhill(self.likelihood, space, self.held, found.x)).any():
                left |= {kink for kink in self.held if way[kink.index]}
                self.held, start = [kink for kink in self.held if not way[kink.index]], found.x + 1e-7 * way
            else:
                break
            self.likelihood.forget()
        else:
            self.held = []
            found = approach(**self._task(start, [], self.max_iterations - done), enough=enough)
            self.reached = replace(found, iterations=done + found.iterations)
        return self.reached

    def finish(self, errors: bool) -> Optimum:
        """Converge from `reached`. Without `errors` the Hessian is only a guess."""
        optimum = self._converge(errors)
        on_kink = kinks.near(self.space, self.built.parameters, optimum.x)
        if (
            on_kink
            and optimum.max_gradient >= GRADIENT_TOLERANCE
            and optimum.iterations < self.max_iterations
        ):
            self.approach(optimum.x, done=optimum.iterations)
            optimum = self._converge(errors)
        if self.likelihood.at(optimum.x) is None and (x := self.likelihood.lowest) is not None:
            # Where H is nearly singular, a mode that was found once may not be found again.
            optimum = Optimum(x, *self.likelihood(x), np.full((len(x),) * 2, np.nan), optimum.iterations)
        self.reached = optimum
        return optimum

    def _converge(self, errors: bool) -> Optimum:
        def from_reached(errors: bool) -> Optimum:
            task = self._task(self.reached.x, self.held, self.max_iterations, errors)
            return minimise(**task, approached=self.reached)

        if not (self.held and errors):
            return from_reached(errors)
        # The Hessian is measured beside the kinks, and on them only if the search cannot do without it.
        optimum = self._beside_kinks(from_reached(False))
        return optimum if optimum.converged else self._beside_kinks(from_reached(True))

    def _beside_kinks(self, optimum: Optimum) -> Optimum:
        """The errors come from the smooth piece of the likelihood that ends there."""
        with self.space.holding(self.space.sides_at(optimum.x)):
            beside = minimise(**self._task(optimum.x, [], 0))
        bends = sum(kinks.of_the_slope(self.space, kink, beside) for kink in self.held)
        return replace(optimum, hessian=beside.hessian - bends)

    def _task(
        self, start: np.ndarray, held: Sequence[Kink], max_iterations: int, errors: bool = True
    ) -> dict[str, Any]:
        """The optimiser's arguments. `held` entries of θ get a parabola in place of their effect."""
        moves = ~np.isin(np.arange(len(start)), [kink.index for kink in held])

        def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.likelihood(np.where(moves, theta, start))
            return value, np.where(moves, gradient, theta - start)

        return {
            "objective": objective,
            "start": start,
            "max_iterations": max_iterations,
            "curvature": _Curvature(self.information, self.likelihood, self.space, start, moves, errors),
            "max_step": self.space.max_step,
            "on_iteration": partial(self._on_iteration, self.likelihood),
            "noise": self.built.problem.noise,
        }


@dataclass(frozen=True)
class _Curvature:
    """That of the objective in which only the entries `moves` of θ leave their `start`."""

    information: Information
    likelihood: MarginalLikelihood
    space: SearchSpace
    start: np.ndarray
    moves: np.ndarray
    errors: bool = True

    @property
    def steps_per_guess(self) -> int:
        # A guess takes solves, which are cheap beside an evaluation where the search for a mode is patient.
        return 1 if self.likelihood.problem.effort.patience >= _PATIENT else 3

    def guess(self, x: np.ndarray) -> np.ndarray:
        theta = np.where(self.moves, x, self.start)
        at = self.likelihood.at(theta)
        return self._whole(
            self.information.average(theta, at)[np.ix_(self.moves, self.moves)] if at else np.nan
        )

    def measure(self, x: np.ndarray, expected: np.ndarray, rough: bool) -> np.ndarray:
        if not (rough or self.errors):
            return expected
        if not rough:
            progress.current().say("standard errors")
            _log.info("  measuring the Hessian, for the standard errors", extra=progress.IN_THE_BAR)
        theta, moves = np.where(self.moves, x, self.start), self.moves
        with (
            timing.phase("optimise" if rough else "hessian"),
            self.space.holding(self.space.sides_at(theta)),
        ):
            if (base := self.likelihood.exactly_at(theta)) is None:
                return self._whole(np.nan)

            def differences(steps: np.ndarray) -> np.ndarray:
                return self.likelihood.differences(theta, base, np.eye(len(theta))[:, moves] @ steps)[moves]

            parts, known = self.space.parts, None
            count = np.unique(parts[self.space.linear], return_counts=True)[1].max(initial=0)
            if rough or count > (_FEW_IF_COSTLY if self.likelihood.problem.effort.is_costly else _FEW):
                known = self.information.of_coefficients(theta, base, whole=not rough)
            expected = expected[np.ix_(moves, moves)]
            return self._whole(measure_hessian(differences, expected, known, parts[moves], tested=not rough))

    def change(self, x: np.ndarray, step: np.ndarray) -> float:
        # Where evaluations are cheap, the search may as well go all the way.
        return self.space.relative_change(x, step) if self.likelihood.problem.effort.is_costly else np.inf

    def _whole(self, moving: np.ndarray | float) -> np.ndarray:
        hessian = np.eye(len(self.moves))
        hessian[np.ix_(self.moves, self.moves)] = moving
        return hessian
