"""The one way from checked inputs to estimates: build, optimise, diagnose and record."""

import contextlib
import logging
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vastpy import progress, timing
from vastpy.errors import FitError
from vastpy.families.means import warm_means
from vastpy.fitting.checkpoint import Checkpoint
from vastpy.fitting.corners import search_with_corners
from vastpy.fitting.diagnosis import diagnose
from vastpy.fitting.information import Information
from vastpy.fitting.record import Record
from vastpy.fitting.search_space import SearchSpace
from vastpy.fitting.several_starts import Scattered, best_of
from vastpy.fitting.warm_start import Start
from vastpy.laplace import memory_limit
from vastpy.laplace.curvature import measure_hessian
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.optimiser import Optimum, minimise
from vastpy.laplace.runtime import find_device, running_on
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
from vastpy.model.parameters.priors import penalty
from vastpy.output import PathLike

_log = logging.getLogger("vastpy")
_SECONDS_BETWEEN_LINES = 1.0


@dataclass(frozen=True)
class Fitting:
    """The options of `vastpy.fit`, in a form that can go to a worker."""

    device: str | None
    solver: str
    max_iterations: int
    max_memory: float | None
    # False spares the final Hessian, which can be most of the work. The estimates and the likelihood are
    # the same, but the record's errors are guesses and flat directions go unseen: never show or save it.
    errors: bool = True

    def shared_by(self, processes: int) -> "Fitting":
        """Local workers draw on one machine's memory."""
        if self.max_memory is not None or processes == 1:
            return self
        return replace(self, max_memory=memory_limit.default_limit() / processes)

    @progress.task("Fitting")
    def run(
        self, inputs: Inputs, checkpoint: PathLike | None = None, start: Start | None = None
    ) -> tuple[Built, Record, Any]:
        """The parts of a `Fit`. The caller removes the checkpoint, once all is safely written.

        A search that fails from `start` is made again from the usual starting values.
        """
        device = find_device(self.device)
        with running_on(device):
            built = Built(inputs, self.solver, self.max_memory)
            if start is not None:
                with contextlib.suppress(FitError):
                    record = _Estimation(built, None, start).run(self.max_iterations, device, self.errors)
                    if record.converged:
                        return built, record, device

            def search(scattered: Scattered | None) -> Record:
                estimation = _Estimation(built, None if scattered else checkpoint, scattered)
                return estimation.run(self.max_iterations, device, self.errors)

            return built, best_of(inputs.starts, search), device


class _Estimation:
    def __init__(
        self, built: Built, checkpoint: PathLike | None, start: Start | Scattered | None = None
    ) -> None:
        with timing.phase("set-up"):
            problem, self._space = built.problem, SearchSpace(built)
        sizes = sum(len(block.y) for block in built.inputs.blocks), len(self._space.start), problem.n_random
        _log.info("Fitting %s rows with %s fixed and %s random effects", *(f"{n:,}" for n in sizes))
        point = start.point(built, self._space) if start else (self._space.start, self._space.effects)
        self._built, self._saved = built, Checkpoint(checkpoint, built, *point)
        priors = penalty(built.restrictions.priors, built.parameters)
        self._likelihood = MarginalLikelihood(problem, self._space, self._saved.u, priors)
        self._information = Information(built, self._space, self._likelihood)
        self._shown = -np.inf

    def run(self, max_iterations: int, device: Any, errors: bool = True) -> Record:
        self._errors = errors
        built, space, likelihood, start = self._built, self._space, self._likelihood, self._saved.theta
        progress.current().say("compiling")
        with timing.phase("compile"):
            likelihood(start)
            if built.inputs.cells:
                warm_means(
                    [response.family for response in built.inputs.responses], len(built.inputs.cells.area)
                )
        with timing.phase("optimise"):
            optimum = search_with_corners(
                self._search, likelihood, space, built.parameters, start, max_iterations
            )
            if likelihood.at(optimum.x) is None:
                raise FitError("The random effects have no mode at the estimates. Try a simpler model.")
        timing.totals["evaluations"] = timing.totals.get("evaluations", 0) + likelihood.evaluations
        return diagnose(built, space, likelihood, optimum, max_iterations, device)

    def _search(self, start: np.ndarray, held: list[int], max_iterations: int) -> Optimum:
        """The `held` entries of θ get a parabola of their own in place of their effect."""
        moves = ~np.isin(np.arange(len(start)), held)

        def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._likelihood(np.where(moves, theta, start))
            return value, np.where(moves, gradient, theta - start)

        return minimise(
            objective,
            start,
            max_iterations=max_iterations,
            curvature=_Curvature(
                self._information, self._likelihood, self._space, start, moves, self._errors
            ),
            max_step=self._space.max_step,
            on_iteration=self._on_iteration,
            noise=self._built.problem.noise,
        )

    def _on_iteration(self, count: int, theta: np.ndarray, nll: float, gradient: np.ndarray) -> None:
        largest = np.abs(gradient).max()
        progress.current().say(f"iteration {count}, nll {nll:.2f}, gradient {largest:.1g}")
        if time.monotonic() - self._shown > _SECONDS_BETWEEN_LINES:
            self._shown = time.monotonic()
            line = "  iteration %3d   nll %.4f   largest gradient %.2g"
            _log.info(line, count, nll, largest, extra=progress.IN_THE_BAR)
        if self._saved.is_due() and (found := self._likelihood.at(theta)):
            self._saved.write(theta, np.asarray(found.mode.u))


@dataclass(frozen=True)
class _Curvature:
    """That of the objective in which only the entries `moves` of θ leave their `start`."""

    information: Information
    likelihood: MarginalLikelihood
    space: SearchSpace
    start: np.ndarray
    moves: np.ndarray
    errors: bool = True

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
        with timing.phase("optimise" if rough else "hessian"), self.space.holding(self.space.sides_at(theta)):
            if (base := self.likelihood.exactly_at(theta)) is None:
                return self._whole(np.nan)

            def differences(steps: np.ndarray) -> np.ndarray:
                return self.likelihood.differences(theta, base, np.eye(len(theta))[:, moves] @ steps)[moves]

            known = self.information.of_coefficients(theta, base)
            return self._whole(
                measure_hessian(differences, expected[np.ix_(moves, moves)], known, rough=rough)
            )

    def _whole(self, moving: np.ndarray | float) -> np.ndarray:
        hessian = np.eye(len(self.moves))
        hessian[np.ix_(self.moves, self.moves)] = moving
        return hessian
