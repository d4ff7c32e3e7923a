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
from vastpy.output import PathLike, atomic_path
from vastpy.results.storage.archive import Archive
from vastpy.results.storage.stored_inputs import put_inputs, stored_inputs

FORMAT = 1
_FIXED = ("psi", "root", "flat")
_NUMBERS = ("nll", "max_gradient")
_COUNTS = ("n_fixed", "iterations", "evaluations")
_TEXTS = ("at_boundary", "not_estimated", "notes")
_NLL_TOLERANCE = 1e-3
# All that zipfile, json and NumPy raise for bytes that are not what they should be.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError),
    *(LookupError, TypeError, ValueError, AttributeError, OverflowError),
)


def write_fit(path: PathLike, built: Built, record: Record) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file, such as fit.vastpy.")
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as file:
        archive = Archive(file)
        effects = {one.name: record.u[one.start : one.start + one.size] for one in built.latents.series}
        estimates = {
            **{key: getattr(record, key) for key in ("converged", *_NUMBERS, *_COUNTS, *_TEXTS)},
            "names": built.parameters.names,
            **{key: archive.put_array(getattr(record.fixed, key)) for key in _FIXED},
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
        )


def read_fit(path: PathLike, families: Iterable[Family]) -> tuple[Built, Record]:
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


def _read(archive: Archive, families: list[Family], path: str) -> tuple[Built, Record]:
    manifest = archive.manifest()
    if manifest["format"] > FORMAT:
        raise InputError(
            f"It has format {manifest['format']}, and this release reads up to {FORMAT}. Upgrade vastpy."
        )
    # The solver changes no result, but the same one gives the same rounding and the same seeded draws.
    solver = manifest["solver"] if manifest["solver"] in ("blocks", "sparse", "dense") else "auto"
    built = Built(stored_inputs(archive, manifest["inputs"], families), solver)
    return built, _record(archive, manifest["estimates"], built, path)


def _record(archive: Archive, saved: dict[str, Any], built: Built, path: str) -> Record:
    """The stored estimates in this release's order."""
    if sorted(saved["names"]) != sorted(built.parameters.names):
        raise ValueError("its parameters are not those of its model")
    order = [saved["names"].index(name) for name in built.parameters.names]
    psi, root, flat = (archive.array(saved[key])[order] for key in _FIXED)
    if (psi.ndim, root.ndim, flat.ndim) != (1, 2, 2):
        raise ValueError("its estimates have the wrong shape")
    effects = [archive.array(saved["effects"][one.name]).reshape(one.size) for one in built.latents.series]
    # JSON has no NaN: it is stored as null.
    rest: dict[str, Any] = {key: np.nan if saved[key] is None else float(saved[key]) for key in _NUMBERS}
    rest |= {key: int(saved[key]) for key in _COUNTS} | {key: tuple(map(str, saved[key])) for key in _TEXTS}
    return Record(
        fixed=FixedEffects(psi, root, flat),
        u=np.concatenate(effects),
        converged=saved["converged"] is True,
        loaded_from=path,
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
