"""Estimating a built model: optimise, check, and record."""

import logging
import time
from typing import Any

import numpy as np

from vastpy import timing
from vastpy.errors import FitError
from vastpy.families.means import warm_means
from vastpy.fitting.checkpoint import Checkpoint
from vastpy.fitting.diagnosis import diagnose
from vastpy.fitting.record import Record
from vastpy.fitting.search_space import Coordinates
from vastpy.laplace.marginal import MarginalLikelihood
from vastpy.laplace.optimiser import minimise
from vastpy.model.build.built import Built

_log = logging.getLogger("vastpy")
_SECONDS_BETWEEN_LINES = 1.0


def estimate(built: Built, *, max_iterations: int, checkpoint: Any) -> Record:
    with timing.phase("set-up"):
        inputs, problem = built.inputs, built.problem
        coordinates = Coordinates(inputs, built.parameters, built.limits)
    _log.info(
        "Fitting %s rows with %s fixed and %s random effects",
        *(
            f"{n:,}"
            for n in (sum(len(r.y) for r in inputs.responses), len(coordinates.start), problem.n_random)
        ),
    )
    saved = Checkpoint(checkpoint, built, coordinates.start)
    likelihood = MarginalLikelihood(problem, coordinates, saved.u)
    shown = -np.inf

    def on_iteration(count: int, theta: np.ndarray, nll: float, gradient: np.ndarray) -> None:
        nonlocal shown
        if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            _log.info(
                "  iteration %3d   nll %.4f   largest gradient %.2g", count, nll, np.abs(gradient).max()
            )
        if saved.is_due() and (found := likelihood.at(theta)):
            saved.write(theta, np.asarray(found.mode.u))

    def differences(theta: np.ndarray, gradient: np.ndarray, steps: np.ndarray, rough: bool) -> np.ndarray:
        if not rough:
            _log.info("  measuring the Hessian, for the standard errors")
        with timing.phase("optimise" if rough else "hessian"):
            return likelihood.differences(theta, gradient, steps, rough)

    with timing.phase("compile"):
        likelihood(saved.theta)
        if inputs.cells:
            warm_means([response.family for response in inputs.responses], len(inputs.cells.area))
    with timing.phase("optimise"):
        optimum = minimise(
            likelihood,
            saved.theta,
            max_iterations=max_iterations,
            differences=differences,
            max_step=coordinates.max_step,
            on_iteration=on_iteration,
        )
        final = likelihood.at(optimum.x)
    timing.totals["evaluations"] = timing.totals.get("evaluations", 0) + likelihood.evaluations
    if final is None:
        raise FitError("The random effects have no mode at the estimates. Try a simpler model.")
    return diagnose(
        built, coordinates, optimum, np.asarray(final.mode.u), likelihood.evaluations, max_iterations
    )
