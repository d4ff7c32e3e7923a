"""Naming the cohort model's parameters, and giving each its place, starting value and prior."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from vastpy.errors import InputError, listed, suggest
from vastpy.notes import Note
from vastpy.population.cohorts.kalman import Arrays, Shape
from vastpy.population.cohorts.series import Observations, Series

Errors = str | Mapping[float, str] | None

ERROR_KINDS = ("known", "tied", "estimated")
# The paper's uniform priors. It gives none for d, D and the shifts of an index.
PRIOR_LIMITS = {
    **dict.fromkeys(("a", "A", "c", "offset", "change"), (-20.0, 20.0)),
    **dict.fromkeys(("b", "B", "C", "d", "D"), (-1.0, 1.0)),
    **dict.fromkeys(("sigma_N", "sigma_S", "sigma_obs"), (0.0, 10.0)),
    "rho": (-10.0, 10.0),
}
_LINKS = {
    ("abundance", "abundance"): "b",
    ("abundance", "size"): "c",
    ("size", "abundance"): "B",
    ("size", "size"): "C",
}


@dataclass(frozen=True)
class Parameter:
    symbol: str
    label: str
    entry: tuple[str, int, int]
    scale: float  # a typical size, from the spread of the series
    start: float = 0.0
    prior_centre: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.symbol}[{self.label}]"


@dataclass(frozen=True)
class Model:
    observations: Observations
    states: list[tuple[str, float]]  # variable, age
    centres: np.ndarray  # of each state's log
    errors: list[str]  # for each series
    free: list[Parameter]
    fixed: dict[str, float]
    arrays: Arrays
    notes: list[Note]

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.free]


def build(
    observations: Observations,
    errors: Mapping[str, Errors],
    survey_change: Mapping[float, int],
    inter_cohort: bool,
    fixed: Mapping[str, float],
    prior_limits: Mapping[str, tuple[float, float]],
) -> Model:
    series = observations.series
    states = list(dict.fromkeys((one.variable, one.age) for one in series))
    state_of = [states.index((one.variable, one.age)) for one in series]
    # A state takes the scale of its longest series, and is centred on that series' mean.
    references = [series[state_of.index(state)] for state in range(len(states))]
    centres = np.array([np.nanmean(one.values) for one in references])
    spreads = np.array([np.nanstd(one.values) for one in references])
    kinds = _error_kinds(series, errors)
    values = np.column_stack([one.values for one in series]) - centres[state_of]
    before_change = _before_change(observations, references, survey_change)

    parameters = _process_parameters(states, spreads, inter_cohort)
    for place, (one, state) in enumerate(zip(series, state_of, strict=True)):
        spread = spreads[state]
        if one is not references[state]:
            shift = float(np.nanmean(values[:, place]))
            parameters.append(Parameter("offset", one.label, ("offset", place, 0), spread, shift, shift))
        if before_change[:, place].any():
            parameters.append(Parameter("change", f"{one.age:g}", ("change", place, 0), spread))
        if kinds[place] == "estimated":
            parameters.append(Parameter("sigma_obs", one.label, ("error", place, 0), spread, spread / 2))
    _check_fixed(parameters, fixed)
    free = [parameter for parameter in parameters if parameter.name not in fixed]
    present = np.isfinite(values)
    if not 0 < len(free) < present.sum():
        raise InputError(
            f"The model has {len(free)} free parameters for {present.sum()} observations. It needs at least "
            "one, and fewer than the observations: change the ages, the years or the fixed parameters."
        )
    lower, upper = _limits(free, prior_limits)
    known = np.column_stack([one.known_sd**2 for one in series]) * (np.array(kinds) == "known")
    arrays = Arrays(
        shape=Shape(len(states), tuple(state_of), tuple(one.entry for one in parameters), inter_cohort),
        values=np.nan_to_num(values),
        present=present.astype(float),
        known_variance=np.nan_to_num(known),
        tied=(np.array(kinds) == "tied").astype(float),
        before_change=before_change,
        first_variance=spreads**2,
        fixed=np.array([fixed.get(one.name, 0.0) for one in parameters], dtype=float),
        free=np.array([parameters.index(one) for one in free]),
        lower=lower,
        upper=upper,
        unit=np.minimum(np.array([one.scale for one in free]), upper - lower) / 6,
    )
    ages, variables = sorted({age for _, age in states}), sorted({variable for variable, _ in states})
    notes = [
        Note(
            "variable_missing_at_age",
            f"There is no {variable} at age {age:g}, so its effects are not in the model.",
            subject=variable,
        )
        for age, variable in itertools.product(ages, variables)
        if (variable, age) not in states
    ]
    return Model(observations, states, centres, kinds, free, dict(fixed), arrays, notes)


def rescaled(model: Model, *, tied: float, known: float) -> Model:
    """The same model with its assumed observation SDs multiplied."""
    data = model.arrays
    return replace(
        model, arrays=replace(data, tied=data.tied * tied**2, known_variance=data.known_variance * known**2)
    )


def _process_parameters(
    states: list[tuple[str, float]], spreads: np.ndarray, inter_cohort: bool
) -> list[Parameter]:
    ages = sorted({age for _, age in states})
    parameters = []
    for row, (variable, age) in enumerate(states):
        label, spread, is_size = f"{age:g}", spreads[row], variable == "size"
        parameters.append(Parameter("A" if is_size else "a", label, ("intercept", row, 0), spread))
        for column, (cause, earlier) in enumerate(states):
            ratio = spread / spreads[column]
            if ages.index(earlier) == ages.index(age) - 1:
                start = 0.5 * min(ratio, 1.0) * (cause == variable)
                parameters.append(
                    Parameter(_LINKS[variable, cause], label, ("link", row, column), ratio, start)
                )
            if (cause, earlier) == ("abundance", age):
                if inter_cohort and age != ages[0]:
                    parameters.append(
                        Parameter("D" if is_size else "d", label, ("previous", row, column), ratio)
                    )
                if is_size:
                    parameters.append(Parameter("rho", label, ("noise", row, column), spread))
        symbol = "sigma_S" if is_size else "sigma_N"
        parameters.append(Parameter(symbol, label, ("noise", row, row), spread, spread / 2))
    return parameters


def _error_kinds(series: list[Series], errors: Mapping[str, Errors]) -> list[str]:
    for variable, choice in errors.items():
        ages = {one.age for one in series if one.variable == variable}
        if isinstance(choice, Mapping) and (unknown := set(choice) - ages):
            raise InputError(
                f"{variable}_error names age {listed(unknown)}, which has no series of {variable}."
            )
    kinds = []
    for one in series:
        choice, has_sd = errors[one.variable], np.isfinite(one.known_sd).any()
        kind = (choice.get(one.age) if isinstance(choice, Mapping) else choice) or (
            "known" if has_sd else "tied"
        )
        if kind not in ERROR_KINDS:
            raise InputError(f"There is no kind of observation error {kind!r}. {suggest(kind, ERROR_KINDS)}")
        if kind == "known" and not has_sd:
            raise InputError(
                f"The errors of {one.label} are not known. Give their SDs in a column named like the values' "
                "with _log_sd added, or choose 'tied' or 'estimated'."
            )
        kinds.append(kind)
    return kinds


def _before_change(
    observations: Observations, references: list[Series], changes: Mapping[float, int]
) -> np.ndarray:
    before = np.zeros((len(observations.cohorts), len(observations.series)))
    changed = {one.age: one for one in references if one.variable == "abundance"}
    for age, year in changes.items():
        if age not in changed:
            raise InputError(f"The survey change names age {age}, which has no series of abundance.")
        seen = np.isfinite(changed[age].values)
        earlier = seen & (observations.cohorts + math.floor(age) < year)
        if not 0 < earlier.sum() < seen.sum():
            raise InputError(
                f"{changed[age].label} needs values both before and from the survey change in {year}."
            )
        before[:, [one is changed[age] for one in observations.series]] = earlier[:, None]
    return before


def _check_fixed(parameters: list[Parameter], fixed: Mapping[str, float]) -> None:
    names = [parameter.name for parameter in parameters]
    for name, value in fixed.items():
        if name not in names:
            raise InputError(f"There is no parameter {name!r} to fix. The model has: {', '.join(names)}.")
        if not math.isfinite(value) or (name.startswith("sigma") and value < 0):
            raise InputError(f"{name} cannot be fixed at {value}. Give a finite number, and no negative SD.")


def _limits(
    free: list[Parameter], chosen: Mapping[str, tuple[float, float]]
) -> tuple[np.ndarray, np.ndarray]:
    for name, (lower, upper) in chosen.items():
        if name not in PRIOR_LIMITS and name not in [one.name for one in free]:
            raise InputError(
                f"There is no prior for {name!r}. Name a free parameter, "
                f"or one of: {', '.join(PRIOR_LIMITS)}."
            )
        if not -1e6 <= lower < upper <= 1e6 or (name.startswith("sigma") and lower < 0):
            raise InputError(
                f"The prior of {name} cannot run from {lower} to {upper}. Give finite limits, the lower one "
                "first, and not below zero for an SD."
            )
    limits = [
        chosen.get(one.name) or chosen.get(one.symbol) or np.add(PRIOR_LIMITS[one.symbol], one.prior_centre)
        for one in free
    ]
    lowers, uppers = np.array(limits, dtype=float).T
    return lowers, uppers
