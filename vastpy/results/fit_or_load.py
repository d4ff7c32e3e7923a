"""The two ways to a `Fit`: estimating a model, and opening a saved one."""

import os
from collections.abc import Iterable
from pathlib import Path

from vastpy.errors import InputError
from vastpy.families.family import Family
from vastpy.fitting.driver import Fitting
from vastpy.fitting.warm_start import Start
from vastpy.laplace.runtime import find_device, in_float64, running_on
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.spec import Model
from vastpy.notes import announce, each_warning_once
from vastpy.output import PathLike
from vastpy.results import paths
from vastpy.results.fit import Fit, inside
from vastpy.results.storage import saved_fit as storage


def fit(
    model: Model,
    *,
    device: str | None = None,
    solver: str = "auto",
    max_iterations: int = 300,
    max_memory: float | None = None,
    checkpoint: PathLike | None = None,
    start: Fit | PathLike | None = None,
) -> Fit:
    """Estimate a model by the Laplace approximation. A fit that does not converge warns, and says so.

    Args:
        model: What to fit. For a model file, give `vastpy.read_model(path)`.
        device: "cpu", "gpu" or "gpu:N". By default, a GPU if JAX has one.
        solver: "auto" chooses between "blocks" and "sparse" by size; "dense" and "cholmod" are checks.
        max_iterations: The most steps that the optimiser may take.
        max_memory: In GB. A fit that would need more is refused. By default, 80% of the machine's.
        checkpoint: A file that holds the optimiser's progress, from which the same call resumes.
        start: An earlier fit of a like model, or its saved file, from whose estimates the search sets out.
    """
    if not isinstance(model, Model):
        raise InputError(
            "fit takes a vastpy.Model. For a model file, use vastpy.fit(vastpy.read_model(path))."
        )
    fitting = Fitting(device, solver, max_iterations, max_memory)
    result = fit_keeping_checkpoint(model, fitting, checkpoint, start)
    if checkpoint is not None:
        Path(checkpoint).unlink(missing_ok=True)
    return result


def fit_keeping_checkpoint(
    model: Model, fitting: Fitting, checkpoint: PathLike | None, start: Fit | PathLike | None = None
) -> Fit:
    """For a caller that removes the checkpoint itself, once the results are safely written."""
    with running_on(find_device(fitting.device)), each_warning_once():
        inputs = read_inputs(model, fitting.max_memory)
    earlier = None if start is None else _start_from(start, inputs)
    # Several starts are there to look elsewhere than the last fit did.
    result = Fit(*fitting.run(inputs, checkpoint, earlier if inputs.starts == 1 else None))
    built, record = inside(result).built, inside(result).record
    announce(note for note in record.notes if note not in inputs.notes)
    if result.converged:
        announce(paths.instabilities(built, record))
    return result


def _start_from(earlier: Fit | PathLike, inputs: Inputs) -> Start:
    if isinstance(earlier, str | os.PathLike):
        earlier = load(
            earlier, families=[block.family for block in inputs.blocks if not block.family.traits.built_in]
        )
    if not isinstance(earlier, Fit):
        raise InputError(
            f"start must be a vastpy.Fit or the path of a saved one, not {type(earlier).__name__}."
        )
    return Start.of(inside(earlier).built, inside(earlier).record)


@in_float64()
def load(path: PathLike, *, families: Iterable[Family] = (), device: str | None = None) -> Fit:
    """Open a saved fit. It predicts without refitting.

    Args:
        path: The file that `Fit.save` wrote, or fit.vastpy in a folder of results.
        families: Those of your own that it uses.
        device: "cpu", "gpu" or "gpu:N". By default, a GPU if JAX has one.
    """
    built, record, posterior = storage.read_fit(path, families)
    result = Fit(built, record, find_device(device))
    result.posterior = posterior
    return result
