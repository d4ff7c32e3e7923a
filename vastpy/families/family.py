"""What a family is: one row's log density and its mean. JAX supplies every derivative."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vastpy.errors import InputError, suggest
from vastpy.families.traits import Traits
from vastpy.laplace.runtime import in_float64

LINKS = ("log", "logit", "identity", "poisson")
SUPPORTS = ("real", "positive", "non-negative", "count", "successes")


@dataclass(frozen=True)
class Parameter:
    """A family's own parameter, such as a standard deviation, which stays between its bounds.

    Args:
        start: Its starting value.
        lower: Its lower bound, which may be `-math.inf`.
        upper: Its upper bound.
    """

    start: float = 1.0
    _: KW_ONLY
    lower: float = 0.0
    upper: float = math.inf

    def __post_init__(self) -> None:
        if not self.lower < self.start < self.upper:
            raise InputError(
                f"A parameter's start, {self.start}, must lie between {self.lower} and {self.upper}."
            )


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """An observation model.

    In each function, `eta` is the linear predictor, or a pair of them when `predictors` is 2.

    Args:
        name: What summaries and model files call it.
        log_density: `log_density(y, eta, effort, **parameters)` in JAX: one row's, with every constant.
        mean: `mean(eta, **parameters)` in JAX: the prediction for an effort of 1.
        parameters: Each `Parameter` by its name.
        predictors: 1, or 2 for a family in two parts.
        link: "log", "logit", "identity" or "poisson". It only guides the starting values.
        support: The values that are allowed: "real", "positive", "non-negative", "count" or "successes".
        sample: `sample(rng, eta, effort, **parameters)`, on NumPy arrays of rows. Simulation needs it.
        cdf: `cdf(y, eta, effort, **parameters)`, on NumPy arrays of rows. Residuals need it or `sample`.
        log_constant: `log_constant(y, effort, **parameters)` in JAX. Terms of the log density that are free
            of `eta` may go here instead, where they are evaluated far less often.
    """

    name: str
    _: KW_ONLY
    log_density: Callable[..., Any]
    mean: Callable[..., Any]
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    predictors: int = 1
    link: str = "log"
    support: str = "real"
    sample: Callable[..., Any] | None = None
    cdf: Callable[..., Any] | None = None
    log_constant: Callable[..., Any] | None = None
    # Not an argument, so that a changed copy of a built-in family counts as the user's own.
    traits: Traits = field(default=Traits(), init=False)

    def __post_init__(self) -> None:
        for key, options in (("predictors", (1, 2)), ("link", LINKS), ("support", SUPPORTS)):
            if getattr(self, key) not in options:
                value = getattr(self, key)
                raise InputError(
                    f"Family {self.name!r}: {key} cannot be {value!r}. {suggest(value, options)}"
                )
        if not all(isinstance(parameter, Parameter) for parameter in self.parameters.values()):
            raise InputError(f"Family {self.name!r}: give each parameter as vastpy.Parameter(start).")
        if self.link == "poisson" and self.predictors == 1:
            raise InputError(
                f"Family {self.name!r}: link 'poisson' is the delta model's, with two predictors. "
                "For counts, use link='log'."
            )

    def __repr__(self) -> str:
        # The address keeps a user's family, whose code may change, out of the cache of compiled code.
        return f"<Family {self.name}, {self.link} link{'' if self.traits.built_in else f' at {id(self):#x}'}>"


def built_in(family: Family, **traits: Any) -> Family:
    """Marks a family as one of ours, with these `Traits`."""
    object.__setattr__(family, "traits", Traits(built_in=True, **traits))
    return family


def scale_parameter(family: Family) -> str | None:
    """The parameter whose log a dispersion formula acts on."""
    positive = [key for key, one in family.parameters.items() if (one.lower, one.upper) == (0, np.inf)]
    return next((key for key in ("sigma", "dispersion") if key in positive), None)


@in_float64()
def mean_depends_on_scale(family: Family) -> bool:
    """As that of truncated counts does. A dispersion formula then belongs in the predictions."""
    if family.traits.built_in or (name := scale_parameter(family)) is None:
        return family.traits.truncated and bool(family.parameters)
    eta = as_eta(jnp.full(family.predictors, 0.3))
    values = {key: jnp.asarray(float(one.start)) for key, one in family.parameters.items()}
    return bool(family.mean(eta, **values) != family.mean(eta, **values | {name: 0.7 * values[name]}))


def row_log_density(family: Family, y: Any, eta: Any, effort: Any, values: Mapping[str, Any]) -> Any:
    """The log density of one row's value with every constant, in JAX."""
    constant = family.log_constant(y, effort, **values) if family.log_constant else 0.0
    return family.log_density(y, eta, effort, **values) + constant


def row_mean(family: Family, eta: Any, effort: Any, values: Mapping[str, Any]) -> Any:
    """The mean of one row's value, in JAX."""
    if family.traits.row_mean:
        return family.traits.row_mean(eta, effort, **values)
    return effort * family.mean(eta, **values)


@in_float64()
def check_functions(family: Family) -> None:
    """Trace a user's functions once, so that a mistake is named here and not deep inside a fit."""
    number = jax.ShapeDtypeStruct((), float)
    eta, values = as_eta([number] * family.predictors), dict.fromkeys(family.parameters, number)
    calls: dict[str, dict[str, Any]] = {
        "log_density": {"y": number, "eta": eta, "effort": number},
        "mean": {"eta": eta},
    }
    if family.log_constant is not None:
        calls["log_constant"] = {"y": number, "effort": number}
    for key, arguments in calls.items():
        call = f"Family {family.name!r}: {key}({', '.join([*arguments, *values])})"
        try:
            result = jax.eval_shape(getattr(family, key), *arguments.values(), **values)
        except (TypeError, IndexError, ValueError) as error:
            raise InputError(
                f"{call} failed: {str(error).partition(chr(10))[0]} It must take these arguments for one "
                "row, and use jax.numpy, with jnp.where in place of if."
            ) from error
        if getattr(result, "shape", None) != ():
            raise InputError(f"{call} must return one number for one row.")


def as_eta(etas: Any) -> Any:
    """The predictors as a family's functions take them: one alone, or a pair."""
    return etas[0] if len(etas) == 1 else tuple(etas)


def natural_values(family: Family, working: Any, xp: Any = jnp) -> dict[str, Any]:
    """The family's parameters by name, from the unbounded values that the optimiser moves."""
    pairs = zip(family.parameters.items(), working, strict=True)
    return {name: natural_value(bounds, x, xp) for (name, bounds), x in pairs}


def natural_value(bounds: Parameter, x: Any, xp: Any) -> Any:
    if math.isinf(bounds.lower):
        return x if math.isinf(bounds.upper) else bounds.upper - xp.exp(x)
    if math.isinf(bounds.upper):
        return bounds.lower + xp.exp(x)
    return bounds.lower + (bounds.upper - bounds.lower) / (1 + xp.exp(-x))


def working_value(bounds: Parameter, value: float) -> float:
    """The inverse of `natural_value`."""
    if math.isinf(bounds.lower):
        return value if math.isinf(bounds.upper) else float(np.log(bounds.upper - value))
    above = value - bounds.lower
    return float(np.log(above if math.isinf(bounds.upper) else above / (bounds.upper - value)))
