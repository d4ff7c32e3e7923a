"""Where the engine runs."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import threadpoolctl

from vastpy.errors import InputError, explaining_lack_of_memory

_MOST_THREADS = 4  # XLA spreads each one's products over the other cores


def find_device(name: str | None) -> Any:
    """The device called `cpu`, `gpu` or `gpu:N`. None leaves the choice to JAX."""
    if name is None:
        return None
    kind, _, number = name.lower().partition(":")
    if kind not in ("cpu", "gpu", "cuda") or not (number or "0").isdigit():
        raise InputError(f"There is no device called {name!r}. Use 'cpu', 'gpu' or 'gpu:1'.")
    try:
        return jax.devices(kind)[int(number or 0)]
    except (RuntimeError, IndexError):
        found = ", ".join(f"{device.platform}:{device.id}" for device in jax.devices())
        raise InputError(
            f"The device {name!r} is not available: JAX sees only {found}. For an NVIDIA GPU, check that "
            'nvidia-smi lists it, and run pip install ".[cuda]" in a checkout of vastpy. '
            "Otherwise use the device 'cpu'."
        ) from None


def current_device() -> Any:
    chosen = getattr(jax.config, "jax_default_device", None)
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  # JAX calls this copy of LAPACK, so it must be loaded to be found.

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """For a block or a function that uses JAX, whatever the host program has set. It holds for one thread."""
    with jax.enable_x64(True), explaining_lack_of_memory():
        yield


@contextlib.contextmanager
def running_on(device: Any) -> Iterator[None]:
    """Compute on `device` in float64, with one BLAS thread: more of them only compete with XLA's own."""
    with _blas().limit(limits=1, user_api="blas"), jax.default_device(device), in_float64():
        yield


def usable_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def side_by_side(function: Callable[[Any], Any], items: Iterable[Any], threads: int) -> Iterator[Any]:
    """Like `map`, on the caller's device. Small products use several cores poorly, and threads do not."""
    items, device = list(items), current_device()
    if min(threads, len(items)) <= 1:
        yield from map(function, items)
        return

    def on_device(item: Any) -> Any:
        with jax.default_device(device), in_float64():
            return jax.block_until_ready(function(item))

    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(on_device, items)
    finally:
        pool.shutdown(cancel_futures=True)
