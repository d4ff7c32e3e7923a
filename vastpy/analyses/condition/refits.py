"""Further fits of a species that start from an earlier one, and the evidence that each gives."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vastpy.analyses.batch.jobs import run_jobs
from vastpy.analyses.condition import evidence
from vastpy.analyses.condition.fits import Fitter
from vastpy.errors import FitError
from vastpy.fitting.driver import Fitting
from vastpy.fitting.record import Record
from vastpy.fitting.warm_start import Start
from vastpy.laplace.runtime import find_device
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.other_meshes import Variant, on_mesh
from vastpy.notes import first_failure
from vastpy.results.fit import Fit, inside

_log = logging.getLogger("vastpy")
TOW_EFFECT, LAGS = "tow_effect", "lags"


@dataclass(frozen=True, eq=False)
class Refit:
    """One more fit of a species, which starts from an earlier one."""

    species: str
    check: str
    name: str  # of its saved fit
    inputs: Inputs
    start: Start
    aic: float  # that of the earlier fit
    covariate: str | None
    seed: int | None = None
    has_lags: bool = False

    @property
    def label(self) -> str:
        return f"{self.species}, {'model' if self.name == LAGS else 'check'} {self.name}"

    def labelled(self, rows: pd.DataFrame, fit: Fit | None) -> pd.DataFrame:
        assert self.inputs.mesh is not None
        return rows.assign(
            check=self.check,
            delta_aic=fit.aic - self.aic if fit else np.nan,
            seed=self.seed,
            vertices=len(self.inputs.mesh.vertices),
            converged=fit is not None,
        )


def after(fit: Fit, species: str, covariate: str | None) -> Refit:
    """The fit itself once more, as the pattern of its refits."""
    own = inside(fit)
    return Refit(species, evidence.BASE, "", own.inputs, Start.of(own.built, own.record), fit.aic, covariate)


def checks_of(base: Refit, with_tows: Inputs | None, meshes: Sequence[Variant]) -> list[Refit]:
    first = f"{LAGS}_" * base.has_lags
    tows = [replace(base, check=TOW_EFFECT, name=first + TOW_EFFECT, inputs=with_tows)] if with_tows else []
    return tows + [
        replace(
            base, check=one.check, name=first + one.name, inputs=on_mesh(base.inputs, one.mesh), seed=one.seed
        )
        for one in meshes
    ]


def refit_all(
    fitter: Fitter, refits: Sequence[Refit]
) -> Iterator[tuple[Refit, tuple[Record, pd.DataFrame] | Exception]]:
    """Each refit as it finishes, with its estimates and its evidence, or with its error."""
    fitting = fitter.fitting.shared_by(max(min(fitter.workers, len(refits)), 1))
    # Fits of one shape run together, while their compiled code is at hand.
    waiting = {one.label: one for one in sorted(refits, key=lambda one: one.name)}
    jobs = {
        label: (one, fitting, fitter.earlier(one.species, one.name, one.inputs))
        for label, one in waiting.items()
    }
    results = run_jobs(run_refit, jobs, workers=fitter.workers, scheduler=fitter.scheduler)
    for count, (label, result) in enumerate(results, 1):
        outcome = "FAILED" if isinstance(result, Exception) else "done"
        _log.info("%s: %s (%d of %d)", label, outcome, count, len(jobs))
        yield waiting[label], result


def run_refit(refit: Refit, fitting: Fitting, record: Record | None = None) -> tuple[Record, pd.DataFrame]:
    """`record` is that of an earlier run of the same refit."""
    _log.info("%s%s", refit.label, ": reusing the saved fit" if record else "")
    if record:
        fit = Fit(
            Built(refit.inputs, fitting.solver, fitting.max_memory), record, find_device(fitting.device)
        )
    else:
        fit = Fit(*fitting.run(refit.inputs, start=refit.start))
    if not fit.converged:
        raise FitError(first_failure(fit.notes))
    rows = (
        evidence.of_lags(fit) if refit.has_lags else evidence.of_selected(fit, refit.covariate, tested=False)
    )
    return inside(fit).record, refit.labelled(rows, fit)
