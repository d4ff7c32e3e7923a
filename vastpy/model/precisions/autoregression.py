"""A series in time: independent steps, a first-order autoregression, or a random walk."""

from dataclasses import dataclass, field
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.model.parameters.blocks import Block, Constant, Scalar, Scale, Section, Verdict
from vastpy.model.precisions.precision import Entries, Precision, independent

_AT_ONE = 1 - 1e-6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Autoregression:
    """Each step is ρ times the one before plus an innovation of variance 1."""

    stationary: bool = field(metadata={"static": True})

    def values(self, working: Array) -> Array:
        rho, first = jnp.sin(working[:, 0]), self._first(working[:, 0])
        return jnp.stack([first + rho**2, 1 + rho**2, jnp.ones_like(rho), first, -rho], axis=1)

    def log_det(self, working: Array) -> Array:
        return jnp.log(self._first(working[:, 0]))

    def _first(self, angle: Array) -> Array:
        """The first step's own precision: a stationary series starts at its long-run variance."""
        return jnp.cos(angle) ** 2 if self.stationary else jnp.ones_like(angle)


_FIRST, _INNER, _LAST, _ONLY, _LINK = range(5)
_kernel = cache(_Autoregression)


def in_time(
    steps: int, dynamics: str, *, stationary: bool, rho: str, section: Section, setting: str
) -> Precision:
    """`rho` names the autocorrelation, and `setting` is how a user sets other dynamics, with {} for them."""
    if dynamics == "iid":
        return independent(steps)
    if dynamics == "rw":
        return random_walk(steps)
    return _chain(steps, stationary, _rho(rho, section, setting, stationary))


def random_walk(steps: int) -> Precision:
    return _chain(steps, False, Constant((np.pi / 2,)))


def _chain(steps: int, stationary: bool, rho: Block) -> Precision:
    step = np.arange(steps)
    on_diagonal = np.r_[_FIRST, np.full(steps - 2, _INNER), _LAST] if steps > 1 else np.array([_ONLY])
    entries = Entries(
        np.r_[step, step[1:]], np.r_[step, step[:-1]], np.r_[on_diagonal, np.full(steps - 1, _LINK)]
    )
    return Precision(steps, entries, _kernel(stationary), 5, (rho,))


def _rho(name: str, section: Section, setting: str, stationary: bool) -> Scalar:
    def check(value: float) -> Verdict:
        if abs(value) <= _AT_ONE:
            return Verdict()
        return Verdict(
            f"is at {value:+.0f}", remedy=f"Try {setting.replace('{}', 'rw' if value > 0 else 'iid')}."
        )

    # Only a series that is not stationary can be held at exactly ±1.
    most = 1.0 if stationary else 1 + 1e-12
    scale = Scale(lambda x, xp: xp.sin(x), lambda x: float(np.arcsin(x)), -most, most)
    return Scalar(name, f"asin_{name}", section, scale, float(np.sin(0.4)), check=check)
