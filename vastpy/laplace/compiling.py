"""Compiling the engine's functions: ahead of need, side by side, and once for each machine.

A small fit spends longer compiling than running. `Compiled.warm` hands a function to background
threads while the next one is traced. Finished executables go to a cache on disk that is looked up by
the arguments' shapes, which also saves the tracing that JAX's own cache would repeat.
"""

import contextlib
import functools
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Lock
from typing import Any

import jax

from vastpy.laplace import disk_cache
from vastpy.laplace.runtime import current_device, in_float64

# The classic emitters compile about twice as fast, and run as fast.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}
_MOST_SHAPES_KEPT = 24
_BACKGROUND = ThreadPoolExecutor(2, "vastpy-compile")


class Compiled:
    """Like `jax.jit`, for a function or method whose arguments are pytrees of arrays."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._executables: OrderedDict[Any, tuple[Future[Any], Any]] = OrderedDict()
        self._lock = Lock()
        functools.update_wrapper(self, function)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else _Bound(self, instance)

    def __call__(self, *arguments: Any) -> Any:
        if jax.dtypes.canonicalize_dtype(float) != "float64":
            with in_float64():
                return self(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        return self._find(leaves, structure)[0].result()(*leaves)

    def warm(self, *arguments: Any) -> Any:
        """Start compiling for arguments like these, and return the shapes of the results."""
        with in_float64():
            return self._find(*jax.tree.flatten(arguments))[1]

    def _find(self, leaves: list[Any], structure: Any) -> tuple[Future[Any], Any]:
        device = current_device()
        key = (structure, tuple([(leaf.shape, leaf.dtype) for leaf in leaves]), device)
        with self._lock:
            found = self._executables.get(key)
            # A failure, such as a lack of memory, need not happen again.
            if found is None or (found[0].done() and found[0].exception()):
                found = self._executables[key] = self._start(key)
                if len(self._executables) > _MOST_SHAPES_KEPT:
                    self._executables.popitem(last=False)
            self._executables.move_to_end(key)
        return found

    def _start(self, key: Any) -> tuple[Future[Any], Any]:
        structure, shapes, device = key
        entry = disk_cache.Entry(f"{self.function.__qualname__} {structure} {shapes}", device)
        if stored := entry.read():
            load, results = stored
            return _in_background(lambda: load() or _compile(self._lower(key), device)), results
        lowered = self._lower(key)
        results = jax.tree.map(lambda out: jax.ShapeDtypeStruct(out.shape, out.dtype), lowered.out_info)

        def compile_and_keep() -> Any:
            executable = _compile(lowered, device)
            entry.write(executable, results)
            return executable

        return _in_background(compile_and_keep), results

    def _lower(self, key: Any) -> Any:
        structure, shapes, device = key

        def flat(*leaves: Any) -> Any:
            return self.function(*jax.tree.unflatten(structure, leaves))

        flat.__name__ = self.function.__name__
        with jax.default_device(device):
            return jax.jit(flat).lower(*(jax.ShapeDtypeStruct(*shape) for shape in shapes))


class _Bound:
    def __init__(self, compiled: Compiled, instance: Any) -> None:
        self._compiled, self._instance = compiled, instance

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(self._instance, *arguments)

    def warm(self, *arguments: Any) -> Any:
        return self._compiled.warm(self._instance, *arguments)


def _in_background(job: Callable[[], Any]) -> Future[Any]:
    return _BACKGROUND.submit(in_float64()(job))


def _compile(lowered: Any, device: Any) -> Any:
    if device.platform == "cpu":
        # The options only save time, and XLA drops options between releases.
        with contextlib.suppress(RuntimeError, ValueError):
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()
