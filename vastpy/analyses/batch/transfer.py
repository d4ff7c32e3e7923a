"""How a job and its outcome travel between processes. None of this is ever written to a file.

A family is known by its identity: built-in ones take limits that others do not, and compiled code is
kept for each. So a family must arrive as the same object every time, and come home as the original.
"""

import dataclasses
import io
import sys
import sysconfig
import threading
import traceback
import uuid
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from vastpy import progress
from vastpy.errors import FitError, VastpyError, VastpyWarning
from vastpy.families.built_in import find_built_in
from vastpy.families.family import Family
from vastpy.fitting.record import Record
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
from vastpy.results.fit import Fit, inside

_TOKENS: "weakref.WeakKeyDictionary[Family, str]" = weakref.WeakKeyDictionary()
_FAMILIES: "weakref.WeakValueDictionary[str, Family]" = weakref.WeakValueDictionary()
# Catching warnings is not safe across threads, and one fit already uses all of a process's cores.
_ONE_JOB_AT_A_TIME = threading.Lock()


def pack_job(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    return _pack((function, arguments), function)


@progress.task("", shown=False)  # the caller shows the progress of all its workers
def run_packed(job: bytes) -> bytes:
    """The worker's side. Errors and warnings go back as values."""
    with _ONE_JOB_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            function, arguments = _unpack_job(job)
            outcome = _pack(function(*arguments))
        except Exception as error:
            outcome = _pack_error(error)
    return _pack((outcome, [(_sendable(one.message), one.category) for one in caught]))


def _sendable(message: Warning | str) -> str:
    """Another library's warning may not pickle, so only its text goes."""
    return message.note if isinstance(message, VastpyWarning) else str(message)


def unpack_outcome(packed: bytes) -> Any:
    outcome, caught = cloudpickle.loads(packed)
    for message, category in dict.fromkeys(caught):
        warnings.warn(message, category, stacklevel=2)
    return cloudpickle.loads(outcome)


def _unpack_job(job: bytes) -> Any:
    try:
        return cloudpickle.loads(job)
    except ImportError as error:
        raise VastpyError(f"A worker lacks code that the job uses ({error}). Install it there.") from error


def _pack_error(error: Exception) -> bytes:
    if not isinstance(error, VastpyError):
        error.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        packed = _pack(error)
        cloudpickle.loads(packed)  # an error with its own constructor packs, but may not unpack
    except Exception:
        return _pack(FitError(f"{type(error).__name__}: {error}"))
    return packed


def _pack(content: Any, *functions: Callable[..., Any]) -> bytes:
    file = io.BytesIO()
    packer = _Packer(file)
    try:
        for function in functions:
            packer.send_source_of(function)
        packer.dump(content)
    finally:
        for module in packer.sent_whole:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.sent_whole: list[ModuleType] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Fit):
            return _fit, (inside(value).inputs, inside(value).built.solver, inside(value).record)
        if not isinstance(value, Family):
            return super().reducer_override(value)
        if value.traits.built_in:
            return find_built_in, (value.name, value.link)
        token = _TOKENS.setdefault(value, uuid.uuid4().hex)
        _FAMILIES[token] = value
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
        for part in filter(callable, parts.values()):
            self.send_source_of(part)
        return _own_family, (token, parts)

    def send_source_of(self, function: Callable[..., Any]) -> None:
        """Workers have the installed packages, but not the modules that lie beside the user's script."""
        module = sys.modules.get(getattr(getattr(function, "func", function), "__module__", ""))
        if (
            module
            and _is_users_own(module)
            and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        ):
            cloudpickle.register_pickle_by_value(module)
            self.sent_whole.append(module)


def _is_users_own(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    if file is None or module.__name__.partition(".")[0] in ("vastpy", "__main__"):
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def _fit(inputs: Inputs, solver: str, record: Record) -> Fit:
    return Fit(Built(inputs, solver), record)


def _own_family(token: str, parts: dict[str, Any]) -> Family:
    family = _FAMILIES.setdefault(token, Family(**parts))
    _TOKENS[family] = token
    return family
