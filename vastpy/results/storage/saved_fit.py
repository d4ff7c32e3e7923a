"""Saved fits. `docs/saved-fits.md` has the format, and `tests/fixtures/` a file that must always open.

Nothing in one is pickled or evaluated. Estimates are stored by name, so that a later release may lay its
parameters out differently.
"""

import lzma
import os
import zipfile
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from vastpy import __version__
from vastpy.errors import InputError
from vastpy.families.family import Family
from vastpy.fitting.record import Record
from vastpy.laplace.marginal import evaluate
from vastpy.laplace.posterior import FixedEffects
from vastpy.model.build.built import Built
from vastpy.notes import for_json
from vastpy.output import PathLike, atomic_path
from vastpy.results.posterior.result import SampledPosterior, put_posterior, stored_posterior
from vastpy.results.storage.archive import Archive
from vastpy.results.storage.migration import from_format_1, stored_notes
from vastpy.results.storage.stored_inputs import put_inputs, stored_inputs

FORMAT = 2
_FIXED = ("psi", "root", "flat")
_NUMBERS = ("nll", "objective", "max_gradient")
_COUNTS = ("n_fixed", "iterations", "evaluations")
_TEXTS = ("at_boundary", "not_estimated")
_NLL_TOLERANCE = 1e-3
# All that zipfile, json and NumPy raise for bytes that are not what they should be.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError),
    *(LookupError, TypeError, ValueError, AttributeError, OverflowError),
)


def write_fit(
    path: PathLike, built: Built, record: Record, posterior: SampledPosterior | None = None
) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file, such as fit.vastpy.")
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as file:
        archive = Archive(file)
        effects = {one.name: record.u[one.own] for one in built.latents.series}
        names = _estimated(built)
        places = built.parameters.places_of(names)
        estimates = {
            **{key: getattr(record, key) for key in ("converged", *_NUMBERS, *_COUNTS, *_TEXTS)},
            **for_json(record.notes),
            "checked": not record.notes_closed,
            "starts": record.starts,
            "optima": record.optima,
            "names": names,
            **{key: archive.put_array(getattr(record.fixed, key)[places]) for key in _FIXED},
            "effects": {name: archive.put_array(values) for name, values in effects.items()},
        }
        archive.put_manifest(
            {
                "format": FORMAT,
                "written_by": f"vastpy {__version__}",
                "solver": built.solver,
                "estimates": estimates,
                "inputs": put_inputs(archive, built.inputs, built.limits),
            }
            | ({"posterior": put_posterior(archive, posterior)} if posterior else {})
        )


def _estimated(built: Built) -> list[str]:
    """The entries of ψ but the constants, which are this release's own affair."""
    constants = built.parameters.constants()
    return [name for name in built.parameters.names if name not in constants]


def read_fit(path: PathLike, families: Iterable[Family]) -> tuple[Built, Record, SampledPosterior | None]:
    if not os.path.isfile(path):
        raise InputError(f"There is no saved fit {path}. Give the file, such as DIR/fit.vastpy.")
    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as file:
                return _read(Archive(file), list(families), os.fspath(path))
        except InputError as error:
            raise InputError(f"{path} cannot be opened. {error}") from None
        except _DAMAGE as error:
            raise InputError(
                f"{path} is not a saved fit, or is damaged ({error}). Copy it again, or refit the model."
            ) from error


def _read(
    archive: Archive, families: list[Family], path: str
) -> tuple[Built, Record, SampledPosterior | None]:
    manifest = archive.manifest()
    if manifest["format"] > FORMAT:
        raise InputError(
            f"It has format {manifest['format']}, and this release reads up to {FORMAT}. Upgrade vastpy."
        )
    if manifest["format"] == 1:
        manifest = from_format_1(manifest)
    # The solver changes no result, but the same one gives the same rounding and the same seeded draws.
    solver = manifest["solver"] if manifest["solver"] in ("blocks", "sparse", "dense") else "auto"
    built = Built(stored_inputs(archive, manifest["inputs"], families), solver)
    posterior = stored_posterior(archive, manifest["posterior"]) if "posterior" in manifest else None
    return built, _record(archive, manifest["estimates"], built, path), posterior


def _record(archive: Archive, saved: dict[str, Any], built: Built, path: str) -> Record:
    """The stored estimates in this release's order."""
    names, constants = _estimated(built), built.parameters.constants()
    unused = set(saved.get("may_be_unused", ())) - set(names)
    if sorted(name for name in saved["names"] if name not in unused) != sorted(names):
        raise ValueError("its parameters are not those of its model")
    stored = [archive.array(saved[key])[[saved["names"].index(name) for name in names]] for key in _FIXED]
    if [array.ndim for array in stored] != [1, 2, 2]:
        raise ValueError("its estimates have the wrong shape")
    psi, root, flat = (np.zeros((len(built.parameters.names), *array.shape[1:])) for array in stored)
    places = built.parameters.places_of(names)
    psi[places], root[places], flat[places] = stored
    psi[built.parameters.places_of(constants)] = list(constants.values())
    effects = [archive.array(saved["effects"][one.name]).reshape(one.size) for one in built.latents.series]
    # JSON has no NaN: it is stored as null.
    rest: dict[str, Any] = {key: np.nan if saved[key] is None else float(saved[key]) for key in _NUMBERS}
    rest |= {key: int(saved[key]) for key in _COUNTS} | {key: tuple(map(str, saved[key])) for key in _TEXTS}
    return Record(
        fixed=FixedEffects(psi, root, flat),
        u=np.concatenate(effects or [np.zeros(1)]),
        converged=saved["converged"] is True,
        notes=stored_notes(saved),
        loaded_from=path,
        notes_closed=saved["checked"] is not True,
        starts=int(saved.get("starts", 1)),
        optima=tuple(map(float, saved.get("optima", ()))),
        **rest,
    )


def confirm_likelihood(built: Built, record: Record) -> None:
    """Before a loaded fit predicts, check that its model still means what it did when it was saved."""
    if record.loaded_from is None:
        return
    found = evaluate(built.problem, record.fixed.psi, record.u)
    nll = found.nll if found else np.nan
    if not abs(nll - record.nll) < _NLL_TOLERANCE:
        raise InputError(
            f"{record.loaded_from} does not reproduce its own likelihood: the nll was {record.nll:.4f} and "
            f"is now {nll:.4f}, so its predictions cannot be trusted. If it uses a family of your own, pass "
            "the very same one. Otherwise the file was altered: copy it again, or refit the model."
        )
