"""Priors on reported parameters. Each is a density on that scale, with its constants and no Jacobian."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vastpy.errors import InputError
from vastpy.model.parameters.table import Parameters

_FORMS = (
    "{ normal = [mean, sd] }, or { above = 40, probability = 0.95 } for a range, "
    "or { below = 1, probability = 0.95 } for a standard deviation"
)


@dataclass(frozen=True)
class Prior:
    kind: str  # normal, above or below
    first: float  # the mean, or the bound
    second: float  # the standard deviation, or the probability

    def log_density(self, x: Any) -> Any:
        if self.kind == "normal":
            return -0.5 * ((x - self.first) / self.second) ** 2 - math.log(
                self.second * math.sqrt(2 * math.pi)
            )
        # The penalised-complexity priors of Fuglstad et al. (2019).
        tail = -math.log1p(-self.second)
        if self.kind == "above":
            return math.log(tail * self.first) - 2 * jnp.log(x) - tail * self.first / x
        return math.log(tail / self.first) - tail / self.first * x

    def __str__(self) -> str:
        if self.kind == "normal":
            return f"normal with mean {self.first:g} and SD {self.second:g}"
        return f"{self.kind} {self.first:g} with probability {self.second:g}"


def read_prior(name: str, given: Any) -> Prior:
    def refuse(problem: str) -> InputError:
        return InputError(f"The prior of {name} {problem}. Write {_FORMS}.")

    keys = sorted(map(str, given)) if isinstance(given, Mapping) else []
    if keys not in (["normal"], ["above", "probability"], ["below", "probability"]):
        raise refuse(f"cannot be {given!r}")
    kind = keys[0]
    values = given["normal"] if kind == "normal" else [given[kind], given["probability"]]
    if not (isinstance(values, list | tuple | np.ndarray) and len(values) == 2 and all(map(_finite, values))):
        raise refuse(f"needs two finite numbers, not {values!r}")
    prior = Prior(kind, *map(float, values))
    if kind == "normal" and prior.second <= 0:
        raise refuse("needs a standard deviation above zero; to hold a value, use [fixed]")
    if kind != "normal" and not (prior.first > 0 and 0 < prior.second < 1):
        raise refuse("needs a bound above zero and a probability between 0 and 1")
    if kind == "above" and not name.startswith("range"):
        raise refuse("cannot use above, which is for a range")
    if kind == "below" and not name.startswith(("sd_", "sigma[")):
        raise refuse("cannot use below, which is for a standard deviation")
    return prior


def _finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def penalty(
    priors: Mapping[str, Prior], parameters: Parameters
) -> Callable[[np.ndarray], tuple[float, np.ndarray]] | None:
    """Minus the summed log priors at ψ, with its gradient. None where there are no priors."""
    if not priors:
        return None

    @jax.jit
    @jax.value_and_grad
    def compiled(psi: jax.Array) -> Any:
        return -sum(prior.log_density(parameters.value(name, psi, jnp)) for name, prior in priors.items())

    def at(psi: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = compiled(psi)
        return float(value), np.asarray(gradient)

    return at
