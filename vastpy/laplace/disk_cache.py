"""Compiled code kept between runs, in a folder that only its owner can write to.

`VASTPY_CACHE` names the folder, or is `off`. The cache only ever saves time: an entry that cannot be
read or written is compiled again. Entries hold machine code, so they are never shared or shipped.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy
import platformdirs
import scipy
from jax.experimental import serialize_executable

from vastpy import sources
from vastpy.output import atomic_path

_MOST_ENTRIES = 1000
# The settings of JAX that change the arithmetic that it compiles.
_SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision")


class Entry:
    def __init__(self, description: str, device: Any) -> None:
        self._device, self._path = device, None
        # An address stands for code that is not ours, such as a user's family, which may change unseen.
        if " at 0x" not in description and (folder := _folder()) and (source := sources.digest()):
            settings = [os.environ.get("XLA_FLAGS"), *(getattr(jax.config, name, None) for name in _SETTINGS)]
            settings.append(jax.config.values.get("jax_disable_most_optimizations"))
            name = f"{description} {source} {device!r} {device.device_kind} {settings} {_environment()}"
            self._path = folder / f"{_digest(name.encode())}.xla"

    def read(self) -> tuple[Callable[[], Any], Any] | None:
        """A function that loads the executable or gives None, and the shapes of its results."""
        if self._path is None:
            return None
        try:
            content = self._path.read_bytes()
            if content[:64].decode() != _digest(content[64:]):
                return None
            serialised, results = pickle.loads(content[64:])
            self._path.touch()
        except (OSError, ValueError):
            return None
        _initialise_lapack(self._device)

        def load() -> Any:
            with contextlib.suppress(RuntimeError):
                code, takes, gives = serialised
                device = self._device
                return serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])
            return None

        return load, results

    def write(self, executable: Any, results: Any) -> None:
        # An executable that JAX's own cache gave is serialised without its kernels, and fails when it is run.
        if self._path is None or jax.config.values.get("jax_compilation_cache_dir"):
            return
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            content = pickle.dumps((serialize_executable.serialize(executable), results))
            with atomic_path(self._path) as scratch:
                scratch.write_bytes(_digest(content).encode() + content)
            entries = list(self._path.parent.glob("*.xla"))
            if len(entries) > _MOST_ENTRIES:
                for old in sorted(entries, key=os.path.getmtime)[: _MOST_ENTRIES // 4]:
                    old.unlink(missing_ok=True)


def _folder() -> Path | None:
    named = os.environ.get("VASTPY_CACHE")
    if named == "off":
        return None
    folder = Path(named or platformdirs.user_cache_path("vastpy", appauthor=False)) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if private else None


@functools.cache
def _environment() -> str:
    """Changes with the processor, or a library that compiles the code or works out constants in it."""
    processor = platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    versions = [library.__version__ for library in (jax, jaxlib, numpy, scipy)]
    return f"{versions} {platform.python_version()} {platform.machine()} {processor}"


@functools.cache
def _initialise_lapack(device: Any) -> None:
    """JAX links LAPACK when it first lowers a call to it, which a cached executable skips."""
    with jax.default_device(device):
        jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
