"""The optimiser's last point, kept on disk so that a stopped fit carries on from it."""

import logging
import time
import zipfile
from pathlib import Path

import numpy as np

from vastpy import __version__
from vastpy.errors import InputError
from vastpy.model.build.built import Built
from vastpy.notes import warn
from vastpy.output import PathLike, atomic_path

SECONDS_BETWEEN_WRITES = 5.0
# A zip file holds the name of its first member from this byte on, even when the rest is damaged.
_MARK, _MARK_STARTS = b"vastpy_checkpoint", 30


class Checkpoint:
    """`theta` and `u` are where to start: the file's values if it belongs to this model, else afresh."""

    def __init__(self, path: PathLike | None, built: Built, start: np.ndarray, effects: np.ndarray) -> None:
        self._path = None if path is None else Path(path)
        self.theta, self.u = start, effects
        self._written = time.monotonic()
        if self._path is None:
            return
        # Another release may measure θ differently.
        self._key = f"{__version__} {built.inputs.fingerprint}"
        if self._path.exists():
            _refuse_other_file(self._path)
            self._resume(self._path)

    def _resume(self, path: Path) -> None:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                key, theta, u = str(saved[_MARK.decode()]), saved["theta"], saved["u"]
            usable = np.isfinite(theta).all() and np.isfinite(u).all()
        except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
            return  # A checkpoint only saves time: without a good one, the fit starts afresh.
        if usable and (key, theta.shape, u.shape) == (self._key, self.theta.shape, self.u.shape):
            self.theta, self.u = theta, u
            logging.getLogger("vastpy").info("Resuming from the checkpoint %s", path)

    def is_due(self) -> bool:
        return self._path is not None and time.monotonic() - self._written >= SECONDS_BETWEEN_WRITES

    def write(self, theta: np.ndarray, u: np.ndarray) -> None:
        assert self._path is not None
        try:
            with atomic_path(self._path) as scratch, scratch.open("wb") as file:
                np.savez(file, vastpy_checkpoint=self._key, theta=theta, u=u)
        except OSError as error:
            problem = (
                f"The checkpoint {self._path} could not be written ({error.strerror}). The fit carries on."
            )
            remedy = "To be able to resume it, choose a folder that can be written to."
            warn("checkpoint_not_written", problem, remedy, str(self._path))
        self._written = time.monotonic()


def _refuse_other_file(path: Path) -> None:
    """A checkpoint is overwritten and then removed, which must never happen to a user's own file."""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(_MARK_STARTS + len(_MARK))
        if not start or start.endswith(_MARK):
            return
    raise InputError(f"{path} exists and is not a checkpoint. Remove it, or choose another checkpoint file.")
