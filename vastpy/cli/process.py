"""Settings for a process that runs one command and ends. A library must not make these for its host."""

import contextlib
import ctypes
import gc
import importlib
import json
import os
import sys
import threading
import tomllib
from collections.abc import Iterator
from pathlib import Path

from vastpy import timing

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -3, -4, -8
_MANY_KNOTS = 160


def tune() -> None:
    # Importing the scientific libraries makes a million objects that no collection would free.
    gc.set_threshold(200_000, 20, 100)
    # The engine hands the interpreter lock back and forth thousands of times a second.
    sys.setswitchinterval(0.0002)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # By default glibc returns each large array to the system, and pays for its pages again.
    _set_malloc(_M_MMAP_THRESHOLD, 2**30)
    _set_malloc(_M_TRIM_THRESHOLD, 2**31 - 1)
    if _knots(sys.argv) > _MANY_KNOTS:
        # Only the main thread's heap can keep arrays over 64 MB, but sharing it makes compiling slower.
        _set_malloc(_M_ARENA_MAX, 1)
        _set_malloc(_M_MMAP_MAX, 0)


def _knots(words: list[str]) -> int:
    """A glance at the model file, before any library has started a thread. Its faults are reported later."""
    with contextlib.suppress(Exception):
        path = Path(next(word for word in words if word.endswith(".toml")))
        mesh = tomllib.loads(path.read_text(encoding="utf-8-sig"))["mesh"]
        return int(mesh.get("knots") or (path.parent / mesh["vertices"]).read_bytes().count(b"\n"))
    return 0


def _set_malloc(option: int, value: int) -> None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(option, value)


@contextlib.contextmanager
def importing_meanwhile(*modules: str) -> Iterator[None]:
    """Import what the outputs will need during the optimiser's search, when a core is partly idle."""
    finished = threading.Event()

    def import_all() -> None:
        while "compile" not in timing.totals:
            if finished.wait(0.05):
                return
        for module in modules:
            # A failure shows again, with its message, where the module is used.
            with contextlib.suppress(Exception):
                importlib.import_module(module)

    thread = threading.Thread(target=import_all, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def write_timings() -> None:
    if path := os.environ.get("VASTPY_TIMINGS"):
        Path(path).write_text(json.dumps(timing.totals), encoding="utf-8")
