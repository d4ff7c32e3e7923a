"""Ranking spatial models by AIC, whether they are fitted, saved or only described."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vastpy.analyses.batch.fits import fit_many, not_fitted
from vastpy.analyses.ranking import rank
from vastpy.errors import InputError, listed
from vastpy.families.family import Family
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.model_file import ModelFile
from vastpy.model.spec import Model
from vastpy.notes import Note, announce, first_failure, ranked, warning, within
from vastpy.output import PathLike
from vastpy.results.fit import Fit, inside
from vastpy.results.fit_or_load import load
from vastpy.results.outputs import SAVED_FIT

__all__ = ["compare"]

Candidate = Fit | Model | PathLike


@dataclass(frozen=True, eq=False)
class Comparison:
    table: pd.DataFrame
    notes: list[Note]
    fitted: dict[str, Fit]  # those that had to be fitted here


@dataclass(frozen=True)
class _Unfitted:
    """Lets `rank` refuse different rows before any time is spent on fitting."""

    data_digest: str
    reml_digest: str | None
    nll: float = np.nan
    n_fixed: int = 0
    converged: bool = False


def compare(
    models: Mapping[str, Candidate] | Sequence[Candidate],
    *,
    families: Iterable[Family] = (),
    workers: int = 1,
    scheduler: str | None = None,
    device: str | None = None,
    solver: str = "auto",
    max_iterations: int = 300,
    max_memory: float | None = None,
) -> pd.DataFrame:
    """One row for each model, best first: model, nll, n_fixed, aic, delta_aic and converged.

    Models of different rows are refused. One that fails or does not converge comes last, with no `delta_aic`.

    Args:
        models: A list, or a mapping from names. Each is a `Fit`, a `Model`, or the path of a saved fit, a
            folder of results or a model file. Those not yet fitted are fitted here.
        families: Any families of your own that the files name.
        workers: The number of local processes. More than one needs the `cluster` extra.
        scheduler: The address of a dask scheduler to use in their place.
        device: "cpu", "gpu" or "gpu:N". By default, a GPU if JAX has one.
        solver: "auto", "blocks", "sparse", "dense" or "cholmod", as for `fit`.
        max_iterations: The most steps of the optimiser in each fit.
        max_memory: In GB, for each fit. By default, local workers share 80% of the machine's.
    """
    options = {"device": device, "solver": solver, "max_iterations": max_iterations, "max_memory": max_memory}
    return compared(models, list(families), options | {"workers": workers, "scheduler": scheduler}).table


def compared(
    models: Mapping[str, Candidate] | Sequence[Candidate],
    families: list[Family],
    options: dict[str, Any],
    columns: Mapping[str, str] | None = None,
) -> Comparison:
    opened = {name: _opened(name, one, families, columns) for name, one in _named(models).items()}
    inputs = {name: _inputs(name, one) for name, one in opened.items()}
    rank({name: _Unfitted(one.data_digest, one.reml_digest) for name, one in inputs.items()})
    notes = _measure_notes(inputs)
    if with_priors := [repr(name) for name, one in inputs.items() if one.priors]:
        notes.append(
            warning(
                "aic_with_priors",
                f"Priors move the estimates of {listed(with_priors)} from the maximum of the likelihood, so "
                "the AIC is higher than without them.",
                "Check the ranking by cross-validation.",
            )
        )
    announce(notes)
    unfitted = {name: one for name, one in opened.items() if isinstance(one, Model)}
    outcomes = fit_many(unfitted, **options) if unfitted else {}
    fits: dict[str, Any] = {}
    for name, one in (opened | outcomes).items():
        fits[name] = (
            one if isinstance(one, Fit) else _Unfitted(inputs[name].data_digest, inputs[name].reml_digest)
        )
        if not isinstance(one, Fit):
            notes.append(not_fitted(name, one))
        elif not one.converged:
            notes.append(within(name, first_failure(one.notes)))
            if name not in outcomes:
                announce(notes[-1:])
    table = rank(fits)
    table["n_fixed"] = table["n_fixed"].astype("Int64").mask(table["nll"].isna())
    return Comparison(
        table, ranked(notes), {name: one for name, one in outcomes.items() if isinstance(one, Fit)}
    )


def _named(models: object) -> dict[str, Any]:
    if isinstance(models, Mapping):
        return {str(name): one for name, one in models.items()}
    if isinstance(models, str) or not isinstance(models, Sequence):
        raise InputError("compare takes a list of models or paths, or a dictionary of names and models.")
    paths = {place: Path(one) for place, one in enumerate(models) if isinstance(one, str | os.PathLike)}
    whole = [path.resolve() for path in paths.values()]
    for path in (path for path in paths.values() if whole.count(path.resolve()) > 1):
        raise InputError(f"{path} is given twice. Give each model once.")
    names = [_short(paths[place]) if place in paths else f"model {place + 1}" for place in range(len(models))]
    return {
        str(paths.get(place, name)) if names.count(name) > 1 else name: one
        for place, (name, one) in enumerate(zip(names, models, strict=True))
    }


def _short(path: Path) -> str:
    path = path.absolute()
    return path.parent.name if path.name == SAVED_FIT else path.name if path.is_dir() else path.stem


def _opened(name: str, one: object, families: list[Family], columns: Mapping[str, str] | None) -> Fit | Model:
    if isinstance(one, Fit | Model):
        return one
    if not isinstance(one, str | os.PathLike):
        raise InputError(f"{name!r} must be a Fit, a Model or a path, not {type(one).__name__}.")
    path = Path(one)
    if path.suffix.lower() == ".toml" and not path.is_dir():
        return ModelFile(path, families, columns).model()
    if path.is_dir() and not (path / SAVED_FIT).is_file():
        raise InputError(
            f"The folder {path} has no {SAVED_FIT}. Give a folder that vastpy fit wrote, or saved fits "
            "themselves, such as those in a study's fits/ folder."
        )
    return load(path / SAVED_FIT if path.is_dir() else path, families=families)


def _inputs(name: str, one: Fit | Model) -> Inputs:
    try:
        return inside(one).inputs if isinstance(one, Fit) else read_inputs(one)
    except InputError as error:
        raise InputError(f"Model {name!r}: {error}") from None


def _measure_notes(inputs: Mapping[str, Inputs]) -> list[Note]:
    """Probabilities of counts and densities of continuous values are not on one scale."""
    counted = {
        name: sum(len(r.y) for r in one.blocks if r.family.support in ("count", "successes"))
        for name, one in inputs.items()
    }
    most, fewest = (pick(counted, key=counted.__getitem__) for pick in (max, min))
    if counted[most] == counted[fewest]:
        return []
    return [
        warning(
            "aic_of_counts_and_densities",
            f"{most!r} treats as counts some values that {fewest!r} treats as continuous. Their AICs compare "
            "only roughly, and not at all where many counts are small.",
            "Check with cross-validation and residuals.",
        )
    ]
