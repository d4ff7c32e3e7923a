"""The one way from checked inputs to estimates: build, optimise, diagnose and record."""

import contextlib
import logging
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vastpy import progress, timing
from vastpy.errors import FitError
from vastpy.families.means import warm_means
from vastpy.fitting.checkpoint import Checkpoint
from vastpy.fitting.diagnosis import diagnose
from vastpy.fitting.optima import Optima
from vastpy.fitting.record import Record
from vastpy.fitting.search import Search
from vastpy.fitting.search_space import SearchSpace
from vastpy.fitting.several_starts import SAME_OPTIMUM, Scattered, best_of
from vastpy.fitting.warm_start import Start
from vastpy.laplace import memory_limit
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.runtime import find_device, running_on
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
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
                    record = _Estimation(built, checkpoint, start).run(
                        self.max_iterations, device, self.errors
                    )
                    if record.converged:
                        return built, record, device
                if checkpoint is not None:  # it holds the point at which that search failed
                    Path(checkpoint).unlink(missing_ok=True)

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
        # Paths that another fit has settled, or that are already scattered, get no further starts.
        self._restart_paths = start is None or (isinstance(start, Start) and not start.has_paths_of(built))
        self._shown, self._least = -np.inf, np.inf

    def run(self, max_iterations: int, device: Any, errors: bool = True) -> Record:
        built, start = self._built, self._saved.theta
        first = Search(built, self._space, self._saved.u, max_iterations, self._on_iteration)
        progress.current().say("compiling")
        with timing.phase("compile"):
            first.likelihood(start)
            if built.inputs.cells:
                warm_means(
                    [response.family for response in built.inputs.responses], len(built.inputs.cells.area)
                )

        def finish(search: Search) -> Record:
            with timing.phase("optimise"):
                optimum = search.finish(errors)
                if (final := search.likelihood.at(optimum.x)) is None:
                    raise FitError("The random effects have no mode at the estimates. Try a simpler model.")
            built.at_estimates = final if errors and built.problem.effort.is_costly else None
            return diagnose(built, self._space, search.likelihood, optimum, max_iterations, device)

        with timing.phase("optimise"):
            first.approach(start)
            optima = Optima(first)
            optima.look_further(self._restart_paths)
        record = optima.best(finish)
        timing.totals["evaluations"] = timing.totals.get("evaluations", 0) + record.evaluations
        return record

    def _on_iteration(
        self, likelihood: MarginalLikelihood, count: int, theta: np.ndarray, nll: float, gradient: np.ndarray
    ) -> None:
        largest = np.abs(gradient).max()
        progress.current().say(f"iteration {count}, nll {nll:.2f}, gradient {largest:.1g}")
        if time.monotonic() - self._shown > _SECONDS_BETWEEN_LINES:
            self._shown = time.monotonic()
            line = "  iteration %3d   nll %.4f   largest gradient %.2g"
            _log.info(line, count, nll, largest, extra=progress.IN_THE_BAR)
        self._least = min(self._least, nll)
        if nll < self._least + SAME_OPTIMUM and self._saved.is_due() and (found := likelihood.at(theta)):
            self._saved.write(theta, np.asarray(found.mode.u))
