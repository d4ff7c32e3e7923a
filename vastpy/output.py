"""Writing results so that an interruption loses nothing and users' text stays text."""

import contextlib
import errno
import hashlib
import itertools
import json
import math
import os
import re
import shutil
import signal
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vastpy.errors import InputError, OutputError

PathLike = str | os.PathLike[str]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")
_SCRATCH = re.compile(r"\.partial-(?P<host>[0-9a-f]{6})-(?P<process>\d{1,9})-[0-9a-f]{8}(-.*)?")
_ABANDONED_AFTER_SECONDS = 7 * 24 * 3600


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch_in(target.parent, f"-{target.name[-50:]}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        try:
            _move(scratch, target)
        except PermissionError as error:
            raise OutputError(f"{_not_replaced(target, error)} It is unchanged.") from error
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def staged_directory(path: PathLike, *, replaces: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `path` together once the block finishes.

    `replaces` names the files that an earlier run may have left. Those that this run does not write
    are removed, so that the folder never mixes two runs. Any other file in `path` is left alone.
    If a file cannot be replaced, the earlier run stays whole and the new one is kept in a folder within.
    """
    target = output_directory(path)
    scratch, keep = _scratch_in(target), False
    try:
        scratch.mkdir()
        yield scratch
        written = {file.relative_to(scratch) for file in scratch.rglob("*") if file.is_file()}
        # Whatever can fail comes before the first move.
        for name in written:
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            if (target / name).is_dir():
                raise InputError(f"{target / name} is a folder, where a result goes. Move it, and run again.")

        def swap() -> None:
            nonlocal keep
            try:
                _swap(scratch, target, written, written | set(map(Path, replaces)))
            except OutputError as error:
                keep = True
                raise OutputError(f"{error} The new results are in {_keep(scratch)}.") from error.__cause__

        with _termination_deferred():
            _uninterrupted(swap)
    finally:
        if not keep:
            shutil.rmtree(scratch, ignore_errors=True)


def _swap(new: Path, target: Path, written: set[Path], replaced: set[Path]) -> None:
    """Every old file leaves before any new one comes, so that not even a power cut mixes two runs."""
    aside = target / f".earlier-{uuid.uuid4().hex[:8]}"
    old = [name for name in sorted(replaced) if (target / name).is_file() or (target / name).is_symlink()]
    steps = [(name, target, aside) for name in old] + [(name, new, target) for name in sorted(written)]
    for done, (name, source, destination) in enumerate(steps):
        try:
            (destination / name).parent.mkdir(parents=True, exist_ok=True)
            _move(source / name, destination / name)
        except OSError as error:
            message = _not_replaced(target / name, error)
            try:
                for moved, origin, place in reversed(steps[:done]):
                    _move(place / moved, origin / moved)
            except OSError:
                raise OutputError(
                    f"{message} Some files could not be moved back: the earlier run's are in {aside}, and "
                    f"{target} is incomplete."
                ) from error
            shutil.rmtree(aside, ignore_errors=True)
            raise OutputError(f"{message} The earlier results are unchanged.") from error
    shutil.rmtree(aside, ignore_errors=True)


def _move(source: Path, destination: Path) -> None:
    # On Windows, a virus scanner or a backup may hold a file for a moment.
    for pause in (0.05, 0.2):
        with contextlib.suppress(PermissionError):
            return os.replace(source, destination)
        time.sleep(pause)
    return os.replace(source, destination)


def _not_replaced(path: Path, error: OSError) -> str:
    remedy = "If it is open in Excel or another program, close it; otherwise check its permissions."
    if not isinstance(error, PermissionError) and error.errno not in (errno.EBUSY, errno.ETXTBSY):
        remedy = "Check the disk and its free space."
    return f"{path} could not be replaced ({error.strerror or error}). {remedy}"


def _keep(scratch: Path) -> Path:
    """Give finished results a name that the user sees, and that no later run clears away."""
    names = (scratch.with_name(f"new-results-{number}") for number in itertools.count(1))
    with contextlib.suppress(OSError):
        return scratch.rename(next(name for name in names if not os.path.lexists(name)))
    return scratch


def _scratch_in(folder: Path, suffix: str = "") -> Path:
    """A new scratch name that says whose it is. Any that a killed process left there are removed."""
    host = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:6]
    for path in folder.glob(".partial-*"):
        with contextlib.suppress(OSError):
            if not _is_abandoned(path, host):
                continue
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
    return folder / f".partial-{host}-{os.getpid()}-{uuid.uuid4().hex[:8]}{suffix}"


def _is_abandoned(path: Path, host: str) -> bool:
    import psutil

    owner = _SCRATCH.fullmatch(path.name)
    if owner is None:
        return False
    # On a shared disk, only its age shows that another machine's process is gone.
    old = time.time() - path.lstat().st_mtime > _ABANDONED_AFTER_SECONDS
    return old or (owner["host"] == host and not psutil.pid_exists(int(owner["process"])))


def output_directory(path: PathLike) -> Path:
    """Create the folder, so that a bad path is refused before the work and not after it."""
    target = Path(path)
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file. Give a folder for the results.")
    target.mkdir(parents=True, exist_ok=True)
    if not os.access(target, os.W_OK | os.X_OK):
        raise InputError(f"{target} cannot be written to. Check its permissions, or give another folder.")
    return target


def one_folder(directory: PathLike | None, folder: PathLike | None) -> PathLike:
    """Every `write` takes `folder`, and some were released with the name `directory` for it."""
    given = [path for path in (directory, folder) if path is not None]
    if len(given) != 1:
        raise InputError('Give one folder to write to, as in write("results").')
    return given[0]


def _uninterrupted(work: Callable[[], None]) -> None:
    """Ctrl-C reaches only the main thread, so the work goes to another, and the interrupt waits for it.

    Replacing the handler would not do: Python cannot put back that of a host program, such as R.
    """
    interrupt = None
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()  # once its thread runs, the pool waits for it whatever is raised
        job = pool.submit(work)
        while not job.done():
            try:
                job.exception()
            except KeyboardInterrupt as caught:
                interrupt = caught
    job.result()
    if interrupt:
        raise interrupt


@contextlib.contextmanager
def _termination_deferred() -> Iterator[None]:
    """Only where SIGTERM would end the process at once. A program's own handler is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if received:
            signal.raise_signal(signal.SIGTERM)


def write_text(text: str, path: PathLike) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=_as_text)
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            codes, distinct = pd.factorize(safe[column].astype(object))
            if any(_as_text(value) is not value for value in distinct):
                safe[column] = np.array([*map(_as_text, distinct), None], dtype=object)[codes]
    with atomic_path(path) as scratch:
        safe.to_csv(scratch, index=False, encoding="utf-8", lineterminator="\n")


def _as_text(value: Any) -> Any:
    if isinstance(value, str) and (
        value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    ):
        return f"'{value}"
    return value


def write_json(content: Any, path: PathLike) -> None:
    write_text(json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n", path)


def plain(value: Any) -> Any:
    """The value in JSON's own types. Numbers that are not finite become None."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def safe_name(name: str) -> str:
    """A file name for a user's label, which cannot leave its folder.

    Labels that lose more than letter case and spaces get a digest, so that they stay distinct.
    """
    simple = name.lower().replace(" ", "_")
    slug = re.sub(r"[^a-z0-9]+", "_", simple).strip("_")[:60]
    if slug and slug == simple and not _WINDOWS_DEVICES.fullmatch(slug):
        return slug
    return f"{slug or 'name'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def digest(*arrays: Any) -> str:
    """A fingerprint of rows of numbers, one array a column, that ignores the rows' order."""
    rows = np.column_stack([np.asarray(array, dtype=float) for array in arrays]) + 0.0
    return hashlib.sha256(rows[np.lexsort(rows.T)].tobytes()).hexdigest()[:16]
