"""Fitting many models at once."""

import logging
from collections.abc import Iterator, Mapping

from vastpy import progress
from vastpy.analyses.batch.jobs import check_cluster, run_jobs
from vastpy.errors import InputError
from vastpy.fitting.driver import Fitting
from vastpy.fitting.record import Record
from vastpy.laplace.runtime import find_device, running_on
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.spec import Model
from vastpy.notes import Note, announce, failure, first_failure, within
from vastpy.results.fit import Fit

__all__ = ["fit_many"]


@progress.task("Fitting")
def fit_many(
    models: Mapping[str, Model],
    *,
    workers: int = 1,
    scheduler: str | None = None,
    device: str | None = None,
    solver: str = "auto",
    max_iterations: int = 300,
    max_memory: float | None = None,
) -> dict[str, Fit | Exception]:
    """Fit each model as `vastpy.fit` would, and return the fits by name, in the order given.

    Every model is read and checked here first, so bad input is refused before any fit, and workers need none
    of its files. A fit that fails later warns and leaves its error in its place; the others go on.

    Args:
        models: The models, by name.
        workers: The number of local processes. More than one needs the `cluster` extra.
        scheduler: The address of a dask scheduler to use in their place.
        device: "cpu", "gpu" or "gpu:N". By default, a GPU if JAX has one.
        solver: "auto", "blocks", "sparse", "dense" or "cholmod", as for `fit`.
        max_iterations: The most steps of the optimiser in each fit.
        max_memory: In GB, for each fit. By default, local workers share 80% of the machine's.
    """
    if not isinstance(models, Mapping) or not all(
        isinstance(name, str) and isinstance(model, Model) for name, model in models.items()
    ):
        raise InputError("fit_many takes a dictionary of names and vastpy.Model, such as {'cod': model}.")
    check_cluster(workers, scheduler)
    # The device of a remote worker need not exist here.
    here = None if scheduler else find_device(device)
    with running_on(here):
        checked = dict(_checked(models, solver, max_memory))
    fitting = Fitting(device, solver, max_iterations, max_memory).shared_by(max(min(workers, len(models)), 1))
    jobs = {name: (built.inputs, fitting) for name, built in checked.items()}
    fits: dict[str, Fit | Exception] = {}
    for name, record in run_jobs(_record, jobs, workers=workers, scheduler=scheduler):
        if isinstance(record, Exception):
            fits[name] = record
            announce([not_fitted(name, record)])
            continue
        fits[name] = Fit(checked[name], record, here)
        logging.getLogger("vastpy").info("Fitted %s (%d of %d)", name, len(fits), len(jobs))
        if not record.converged:
            announce([within(name, first_failure(record.notes))])
    return {name: fits[name] for name in models}


def not_fitted(name: str, error: object) -> Note:
    return failure(
        "not_fitted", f"{name} could not be fitted: {error}", "Correct or simplify the model.", name
    )


def _checked(
    models: Mapping[str, Model], solver: str, max_memory: float | None
) -> Iterator[tuple[str, Built]]:
    for name, model in models.items():
        try:
            yield name, Built(read_inputs(model, max_memory), solver, max_memory)
        except InputError as error:
            raise InputError(f"Model {name!r}: {error}") from None


def _record(inputs: Inputs, fitting: Fitting) -> Record:
    return fitting.run(inputs)[1]
