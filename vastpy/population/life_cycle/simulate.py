"""A simulated stock like Northeast Arctic cod, run forward year by year with known parameters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy.errors import InputError
from vastpy.population.life_cycle.settings import ZERO_GROUP, Settings

_AGES = np.arange(1, 10)
_WEIGHT = np.array([0.01, 0.07, 0.3, 0.7, 1.3, 2.2, 3.3, 4.8, 6.5])
_MATURITY = np.array([0, 0, 0, 0.005, 0.04, 0.2, 0.5, 0.8, 0.95])
_SELECTIVITY = np.log([0.14, 0.3, 0.45, 0.58, 0.68, 0.7])
_SD_CATCH = np.array([0.35, 0.25, 0.2, 0.2, 0.25, 0.3])
_SD_INDEX = np.array([0.55, 0.4, 0.3, 0.25, 0.22, 0.2, 0.25, 0.35, 0.5])
_LOG_Q = np.array([-13.0, -13.4, -13.6, -13.7, -13.8, -13.9, -14.1, -14.3, -14.5])
_LOG_Q_GAIN = 0.8  # of ages 1 and 2, when the survey's gear changed
_EARLY = {"eggs": (-28.0, 0.45), "larvae": (-25.0, 0.6), ZERO_GROUP: (-10.0, 0.9)}  # log q, SD
_BETA = np.array([9.48e-11, 1.69e-10, 2.27e-10])
_SCALARS = {
    "gamma": 1.82e-9,
    "m_zero_group": 0.35,
    "m_juvenile": 0.15,
    "phi[larvae]": 0.2,
    "sd_spawning": 0.6,
    "sd_zero_group": 0.6,
    "sd_effort": 0.12,
    "sd_year_effect[winter]": 0.2,
}


@dataclass(frozen=True)
class Simulation:
    """Simulated tables for `fit_life_cycle`, with the true parameters by name and the true abundance."""

    catches: pd.DataFrame
    surveys: pd.DataFrame
    biology: pd.DataFrame
    early: pd.DataFrame
    temperature: pd.DataFrame
    truth: dict[str, float]
    abundance: pd.DataFrame


def simulate_life_cycle(*, years: int = 52, seed: int = 1) -> Simulation:
    """Simulate a stock with the default `Settings`, from 1959.

    Args:
        years: How many, from 15. At 52 the series are as long as the paper's.
        seed: The random seed.

    Returns:
        The tables `catches`, `surveys`, `biology`, `early` and `temperature`, with the true parameters as
            `truth` and the true `abundance`.
    """
    if years < 15:
        raise InputError(f"Simulate at least 15 years, not {years}.")
    rng = np.random.default_rng(seed)
    warmth = rng.normal(0, 0.5, years)
    warmth -= warmth.mean()
    effort = np.concatenate([[0], np.cumsum(rng.normal(0, _SCALARS["sd_effort"], years - 1))])
    states, catch = _run(rng, warmth, effort)
    calendar = 1959 + np.arange(years)

    def long(values: np.ndarray, key: str, labels: object, name: str) -> pd.DataFrame:
        wide = pd.DataFrame(values, index=pd.Index(calendar, name="year"), columns=pd.Index(labels, name=key))
        return wide.stack().dropna().rename(name).reset_index()

    landings = catch * np.exp(rng.normal(-(_SD_CATCH**2) / 2, _SD_CATCH, catch.shape))
    share = np.arange(years) / years
    changed = (share >= 34 / 52)[:, None] & (_AGES <= 2)
    errors = rng.normal(0, _SD_INDEX, (years, 9)) + rng.normal(
        0, _SCALARS["sd_year_effect[winter]"], (years, 1)
    )
    index = states[:, 4:] * np.exp(_LOG_Q + _LOG_Q_GAIN * changed + errors)
    index[share < 22 / 52] = np.nan
    surveys = long(index, "age", _AGES, "index").assign(survey="winter")
    late = changed[surveys["year"] - calendar[0], surveys["age"] - 1]
    surveys["period"] = np.where(surveys["age"] > 2, None, np.where(late, "new gear", "old gear"))  # type: ignore[call-overload]
    log_q, sd = np.array(list(_EARLY.values())).T
    early = states[:, 1:4] * np.exp(rng.normal(log_q, sd, (years, 3)))
    early[share >= 32 / 52, :2] = early[share < 7 / 52, 2] = np.nan
    biology = long(np.tile(_WEIGHT, (years, 1)), "age", _AGES, "weight").assign(
        maturity=np.tile(_MATURITY, years)
    )
    return Simulation(
        catches=long(landings, "age", _AGES[3:], "catch"),
        surveys=surveys,
        biology=biology,
        early=long(early, "stage", list(_EARLY), "index"),
        temperature=pd.DataFrame({"year": calendar, "temperature": 4.5 + warmth}),
        truth=_truth(),
        abundance=long(states, "stage", ["ssb", *_EARLY, *(f"age {age}" for age in _AGES)], "truth"),
    )


def _run(rng: np.random.Generator, warmth: np.ndarray, effort: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    settings, true = Settings(), _SCALARS
    eggs_stage, larvae_stage = settings.stages
    numbers = 1e6 * np.array([1300.0, 950, 700, 520, 370, 220, 115, 52, 22])
    states, catches = [], []
    for anomaly, log_effort in zip(warmth, effort, strict=True):
        ssb = numbers @ (_WEIGHT * _MATURITY)
        eggs = ssb * settings.fecundity * np.exp(rng.normal(0, true["sd_spawning"]))
        larvae = eggs * np.exp(-eggs_stage.days * eggs_stage.mortality)
        zero_group = larvae * np.exp(
            -larvae_stage.days * larvae_stage.mortality + true["phi[larvae]"] * anomaly
        )
        spared = np.inf
        while spared >= 1:
            spared = np.exp(rng.normal(0, true["sd_zero_group"])) / (1 + true["gamma"] * numbers[2:4].sum())
        f = np.exp(_SELECTIVITY + log_effort)
        catches.append(numbers[3:] * f / (f + 0.2) * (1 - np.exp(-f - 0.2)))
        states.append([ssb, eggs, larvae, zero_group, *numbers])
        recruits = zero_group * np.exp(-settings.zero_group_years * true["m_zero_group"]) * spared
        juveniles = numbers[:3] * np.exp(-true["m_juvenile"]) / (1 + _BETA * numbers[:3])
        numbers = np.concatenate([[recruits], juveniles, (numbers[3:] * np.exp(-f - 0.2))[:-1]])
    return np.array(states), np.array(catches)


def _truth() -> dict[str, float]:
    truth = dict(_SCALARS)
    truth |= {f"beta[{age}]": beta for age, beta in zip(_AGES[:3], _BETA, strict=True)}
    for age, selectivity, sd in zip(_AGES[3:], _SELECTIVITY, _SD_CATCH, strict=True):
        truth |= {f"selectivity[{age}]": selectivity, f"sd_catch[{age}]": sd}
    for stage, (log_q, sd) in _EARLY.items():
        truth |= {f"log_q[{stage}]": log_q, f"sd_index[{stage}]": sd}
    for age, log_q, sd in zip(_AGES, _LOG_Q, _SD_INDEX, strict=True):
        truth[f"sd_index[winter, age {age}]"] = sd
        periods = {", old gear": 0.0, ", new gear": _LOG_Q_GAIN} if age <= 2 else {"": 0.0}
        truth |= {f"log_q[winter, age {age}{period}]": log_q + gain for period, gain in periods.items()}
    return {name: float(value) for name, value in truth.items()}
