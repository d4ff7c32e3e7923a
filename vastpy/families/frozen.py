"""A user's family as it stands at one moment.

Its functions may read constants that the user changes between fits. So each fit takes a copy whose JAX
functions are traced, with the constants' values in them: a later fit sees the change and an earlier one does
not. `sample` and `cdf` are NumPy code, which cannot be copied so, and refuse to run after a change.
"""

import contextlib
import dataclasses
import hashlib
import weakref
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vastpy.errors import InputError
from vastpy.families.family import Family, as_eta
from vastpy.laplace.runtime import in_float64

_Function = Callable[..., Any]
_TRACED = {"log_density": ("y", "eta", "effort"), "mean": ("eta",), "log_constant": ("y", "effort")}
# Compiled code is kept by a family's identity, so an unchanged family gets the same copy again.
_LATEST: "weakref.WeakKeyDictionary[Family, tuple[str, Family]]" = weakref.WeakKeyDictionary()


def frozen(family: Family) -> Family:
    if family.traits.built_in or isinstance(family.log_density, _StandIn):
        return family
    traced, program = _trace_all(family)
    if family not in _LATEST or _LATEST[family][0] != program:
        original = dataclasses.replace(family, parameters=dict(family.parameters))
        stand_ins: dict[str, Any] = {
            key: _StandIn(getattr(family, key), traced.get(key), original, program)
            for key in (*_TRACED, "sample", "cdf")
            if getattr(family, key) is not None
        }
        _LATEST[family] = (program, dataclasses.replace(original, **stand_ins))
    return _LATEST[family][1]


def checked_once(family: Family) -> Family:
    """For a loop over `sample`, since each check for a change takes far longer than a draw."""
    if not isinstance(family.sample, _StandIn):
        return family
    return dataclasses.replace(family, sample=family.sample.unchanged())


class _StandIn:
    """One of a family's functions: its trace if it has one, or else itself while nothing has changed."""

    def __init__(self, live: _Function, traced: _Function | None, family: Family, program: str) -> None:
        self.func = getattr(live, "func", live)  # as on a partial: a worker is sent this one's module
        self._live, self._traced, self._family, self._program = live, traced, family, program

    def __call__(self, *arguments: Any, **values: Any) -> Any:
        return (self._traced or self.unchanged())(*arguments, **values)

    def __reduce__(self) -> tuple[Any, ...]:
        return _itself, (self.unchanged(),)

    def unchanged(self) -> _Function:
        if _trace_all(self._family)[1] != self._program:
            raise _changed(self._family)
        return self._live


def _changed(family: Family) -> InputError:
    return InputError(
        f"A value that the family {family.name!r} reads has changed since this fit was made, so the result "
        "would mix two models. Restore the value, or fit again."
    )


def _itself(function: _Function) -> _Function:
    return function


@in_float64()
def _trace_all(family: Family) -> tuple[dict[str, _Function], str]:
    """The traced functions, and a text that changes whenever their arithmetic does."""
    number = jax.ShapeDtypeStruct((), float)
    row = {"y": number, "eta": as_eta([number] * family.predictors), "effort": number}
    values = dict.fromkeys(family.parameters, number)
    traced, texts = {}, [repr(dict(family.parameters))]
    for key, names in _TRACED.items():
        if (function := getattr(family, key)) is not None:
            arguments = [row[name] for name in names]
            traced[key] = _trace(family, function, arguments, values)
            texts.append(_program(traced[key], *arguments, **values))
            # A custom derivative is traced on first use. One that fails is reported where it is needed.
            with contextlib.suppress(Exception):
                texts.append(_slopes_text(traced[key], names, row, values))
    return traced, "".join(texts)


def _trace(family: Family, function: _Function, arguments: list[Any], values: dict[str, Any]) -> _Function:
    # JAX remembers its trace of a function object, so this must be a new one.
    closed = jax.make_jaxpr(lambda given, named: function(*given, **named))(arguments, values)
    constants = [np.array(constant) for constant in closed.consts]  # an array may be changed in place
    text = str(closed.jaxpr)

    def on_one_row(*numbers: Any) -> Any:
        return jax.core.eval_jaxpr(closed.jaxpr, constants, *numbers)[0]

    def traced(*given: Any, **named: Any) -> Any:
        if str(closed.jaxpr) != text:  # a trace shares, and does not copy, an array with no dimensions
            raise _changed(family)
        numbers = [jnp.asarray(leaf, dtype=float) for leaf in jax.tree.leaves((given, named))]
        return jnp.vectorize(on_one_row)(*numbers)

    return traced


def _slopes_text(function: _Function, names: tuple[str, ...], row: dict[str, Any], values: Any) -> str:
    def at(eta: Any, values: Any, row: dict[str, Any]) -> Any:
        return function(*(eta if name == "eta" else row[name] for name in names), **values)

    return _program(jax.grad(at, argnums=(0, 1)), row["eta"], values, row)


def _program(function: _Function, /, *arguments: Any, **values: Any) -> str:
    """Later releases of JAX leave large constants out of a program's text, so their digests are added."""
    traced = jax.jit(function).trace(*arguments, **values)
    digests = [hashlib.sha256(np.asarray(constant).tobytes()).hexdigest() for constant in traced.jaxpr.consts]
    return "".join([traced.lower().as_text(), *digests])
