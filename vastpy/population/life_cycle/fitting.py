"""Fitting the life-cycle model, and turning its draws into tables."""

from typing import Any, Literal, TypeAlias

import jax
import numpy as np
import pandas as pd

from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError, listed, suggest
from vastpy.laplace import judging, nuts
from vastpy.laplace.judging import intervals
from vastpy.laplace.nuts import Sampling
from vastpy.laplace.runtime import in_float64
from vastpy.notes import Note, failure, ranked, warning
from vastpy.output import PathLike
from vastpy.population import survey_index
from vastpy.population.life_cycle import model
from vastpy.population.life_cycle.approximation import approximate
from vastpy.population.life_cycle.intake import Stock, prepare
from vastpy.population.life_cycle.result import LifeCycleFit
from vastpy.population.life_cycle.settings import Settings

Table: TypeAlias = pd.DataFrame | PathLike
Draws = dict[str, np.ndarray]

_MOST_STATE_DRAWS = 4000


@in_float64()
def fit_life_cycle(
    catches: Table,
    surveys: Table,
    biology: Table,
    *,
    early: Table | None = None,
    temperature: Table | None = None,
    settings: Settings | None = None,
    method: Literal["nuts", "laplace"] = "nuts",
    sampling: Sampling | None = None,
) -> LifeCycleFit:
    """Fit the life-cycle model of Ohlberger et al. (2014).

    Args:
        catches: A table of year, age and catch, in numbers.
        surveys: A table of year, age and index, and optionally log_se, survey, timing and period. The index
            by age of `abundance_index` is such a table.
        biology: A table of year, age, weight and maturity, and optionally natural_mortality.
        early: A table of year, stage and index, and optionally survey and period.
        temperature: A table of year and temperature.
        settings: The ages, stages and fixed rates. By default, those of Northeast Arctic cod.
        method: "nuts" samples the posterior. "laplace" draws from a normal approximation at its mode, which
            is quicker and does not need the `mcmc` extra.
        sampling: How many draws to take, and how.
    """
    if method not in ("nuts", "laplace"):
        raise InputError(f"There is no method {method!r}. {suggest(method, ['nuts', 'laplace'])}")
    plan = sampling or Sampling()
    extras = [None if table is None else read_table(table) for table in (early, temperature)]
    stock = prepare(
        read_table(catches),
        read_table(survey_index.located(surveys)),
        read_table(biology),
        extras[0],
        extras[1],
        settings or Settings(),
    )
    if method == "nuts":
        nuts.require_sampler()
    mode = approximate(stock.arrays)
    if method == "nuts":
        chains = nuts.sample(model.potential, stock.arrays, mode.centre, mode.root, plan)
        points = chains.draws.reshape(-1, len(mode.centre))
    else:
        noise = np.random.default_rng(plan.seed).standard_normal((plan.chains * plan.draws, len(mode.centre)))
        points = mode.centre + noise @ mode.root.T

    draws: Draws = jax.device_get(_unfold_all(points, stock.arrays))
    names, values = _parameters(draws, stock)
    by_chain = values.reshape(plan.chains, plan.draws, -1)
    parameters = judging.summarise(names, by_chain)
    if method == "nuts":
        state_names, states = _sampled_states(draws, stock)
        everything = np.concatenate([by_chain, states.reshape(plan.chains, plan.draws, -1)], axis=2)
        checks = judging.diagnose(names + state_names, everything)
        converged, notes, diagnostics = judging.judge(checks, chains)
        parameters = parameters.merge(checks, on="parameter")
    else:
        converged, diagnostics = mode.converged, {"max_gradient": mode.max_gradient}
        notes = [
            Note(
                "normal_approximation",
                "The intervals come from a normal approximation.",
                "Sample the posterior for results to publish.",
            )
        ]
        if not converged:
            notes.append(
                failure("not_converged", "The search for the mode did not converge.", "Simplify the model.")
            )

    notes += _decided_by_priors(draws, stock)
    thinned = {name: value[:: -(-len(points) // _MOST_STATE_DRAWS)] for name, value in draws.items()}
    sample_index = pd.MultiIndex.from_product(
        [range(plan.chains), range(plan.draws)], names=["chain", "draw"]
    )
    return LifeCycleFit(
        method=method,
        converged=converged,
        diagnostics=diagnostics,
        parameters=parameters,
        draws=pd.DataFrame(values, index=sample_index, columns=names),
        **_tables(thinned, stock),
        notes=tuple(ranked([*notes, *stock.notes])),
        left_out=tuple(stock.left_out),
    )


@jax.jit
def _unfold_all(points: jax.Array, data: model.Arrays) -> dict[str, jax.Array]:
    return jax.vmap(lambda x: model.unfold(x, data))(points)


def _parameters(draws: Draws, stock: Stock) -> tuple[list[str], np.ndarray]:
    shape = stock.arrays.shape
    fished = stock.ages[shape.first_fished :].tolist()
    labels: dict[str, list[Any] | None] = {
        "beta": [stock.ages[age] for age in shape.crowded],
        "gamma": None,
        "m_zero_group": None,
        "m_juvenile": None,
        "phi": stock.temperature_effects,
        "log_recruits_per_ssb": None,
        "sd_spawning": None,
        "sd_zero_group": None,
        "sd_effort": None,
        "selectivity": fished[: shape.selectivities],
        "sd_catch": fished if shape.catch_sds > 1 else None,
        "sd_year_effect": stock.year_effects,
        "sd_index": [", ".join(filter(None, series)) for series in stock.series],
        "log_q": stock.catchabilities,
    }
    names = []
    for name, own in labels.items():
        names += [name] * draws[name].shape[1] if own is None else [f"{name}[{label}]" for label in own]
    return names, np.concatenate([draws[name] for name in labels], axis=1)


def _sampled_states(draws: Draws, stock: Stock) -> tuple[list[str], np.ndarray]:
    """The states from which all others follow, so that the diagnostics cover the whole posterior."""
    early = stock.arrays.shape.stages
    names = [f"effort[{year}]" for year in stock.years[1:]]
    names += [f"{stock.stages[early]}[{year}]" for year in stock.years]
    names += [f"{stage}[{stock.years[0]}]" for stage in stock.stages[early + 1 :]]
    values = [draws["effort"][:, 1:], draws["log_n"][:, 0], draws["initial"]]
    if early:
        names += [f"{stock.stages[0]}[{year}]" for year in stock.years]
        values.append(draws["log_stages"][:, 0])
    return names, np.concatenate(values, axis=1)


def _by_year(values: np.ndarray, key: str, labels: Any, years: np.ndarray) -> pd.DataFrame:
    cells = pd.MultiIndex.from_product([labels, years], names=[key, "year"])
    return pd.DataFrame(intervals(values), index=cells).reset_index()


def _tables(draws: Draws, stock: Stock) -> dict[str, Any]:
    data, shape, years = stock.arrays, stock.arrays.shape, stock.years
    log_all = np.concatenate([draws["log_ssb"][:, None], draws["log_stages"], draws["log_n"]], axis=1)
    stages = ["ssb", *stock.stages]
    log_survival, steps = -draws["z"], list(stock.stages)
    if shape.stages:
        following = np.concatenate([draws["log_stages"][:, 1:], draws["recruits"][:, None, 1:]], axis=1)
        log_survival = np.concatenate([following - draws["log_stages"], log_survival], axis=1)
    survival = _by_year(np.exp(log_survival), "stage", steps, years)
    mean_survival = pd.DataFrame({"stage": steps, **intervals(np.exp(log_survival).mean(axis=2))})
    if (span := shape.first_fished) > 1:
        # Along each cohort, from the first age to the fishery. The year is the one in which it sets out.
        through = np.exp(draws["log_n"][:, span, span:] - draws["log_n"][:, 0, :-span])
        label = [f"age {stock.ages[0]} to {stock.ages[span]}"]
        survival = pd.concat([survival, _by_year(through, "stage", label, years[:-span])], ignore_index=True)
        whole = pd.DataFrame({"stage": label, **intervals(through.mean(axis=1))})
        mean_survival = pd.concat([mean_survival, whole], ignore_index=True)
    variance = pd.DataFrame({"stage": stages, **intervals(log_all.var(axis=2, ddof=1))})
    variance["largest_over_smallest"] = np.exp(np.median(np.ptp(log_all, axis=2), axis=0))
    fished = stock.ages[shape.first_fished :]
    observations = pd.concat(
        [
            _fitted("index", stock.series, years, data.log_index, data.has_index, draws["log_index"]),
            _fitted(
                "catch",
                [("", f"age {age}") for age in fished],
                years,
                data.log_catch,
                data.has_catch,
                draws["log_catch"],
            ),
        ],
        ignore_index=True,
    )
    # Catch errors have a mean of one, so their logs centre below zero.
    correction = np.broadcast_to(np.median(draws["sd_catch"], axis=0) ** 2 / 2, len(fished))
    observations.loc[observations["kind"] == "catch", "log_residual"] += correction[
        data.has_catch.nonzero()[0]
    ]
    return {
        "abundance": _by_year(np.exp(log_all), "stage", stages, years),
        "survival": survival,
        "mean_survival": mean_survival,
        "variance": variance,
        "fishing_mortality": _by_year(np.exp(draws["log_f"]), "age", fished, years),
        "observations": observations,
    }


def _fitted(
    kind: str,
    series: list[tuple[str, str]],
    years: np.ndarray,
    observed: np.ndarray,
    present: np.ndarray,
    fitted: np.ndarray,
) -> pd.DataFrame:
    row, column = np.nonzero(present)
    table = pd.DataFrame([series[place] for place in row], columns=["survey", "stage"])
    table = table.assign(year=years[column], observed=np.exp(observed[row, column]))
    table = table.assign(**intervals(np.exp(fitted[:, row, column])))
    table.insert(0, "kind", kind)
    return table.assign(log_residual=np.log(table["observed"] / table["estimate"]))


def _decided_by_priors(draws: Draws, stock: Stock) -> list[Note]:
    """Signs that the priors or the fixed rates, and not the data, decide a result."""
    data, notes = stock.arrays, []
    limits = {name: model.MAX_SD for name in draws if name.startswith("sd_")}
    limits |= dict.fromkeys(("beta", "gamma"), model.MAX_CROWDING * np.exp(-data.log_typical))
    if pressed := [
        name for name, limit in limits.items() if (np.mean(draws[name] > limit / 2, axis=0) > 0.025).any()
    ]:
        notes.append(
            warning(
                "prior_limit_reached",
                f"The data set no upper bound on {listed(pressed)}, so the prior's limit shapes the result.",
                "Remove the effect, or add an index that informs it.",
                listed(pressed),
            )
        )
    near_limit = np.mean(draws["selectivity"] > data.log_max_first_f - 0.05, axis=0) > 0.1
    if near_limit.any():
        notes.append(
            warning(
                "prior_limit_reached",
                f"Fishing mortality in {stock.years[0]} presses on its prior limit of "
                f"{np.exp(data.log_max_first_f):g} at age "
                f"{listed(stock.ages[data.shape.first_fished + np.flatnonzero(near_limit)])}.",
                "Raise max_first_f to see if it matters.",
                "max_first_f",
            )
        )
    selectivity = np.median(draws["selectivity"], axis=0)
    if (share := np.exp(selectivity[-1] - selectivity.max())) < 0.5:
        notes.append(
            warning(
                "domed_selectivity",
                f"The oldest fish are fished at {share:.0%} of the peak rate. The model may be keeping old "
                "fish that no data see, which inflates the spawning biomass.",
                "Set flat_from_age to see if it matters.",
            )
        )
    # Too many eggs are not refused by the likelihood: the estimated mortalities kill the surplus.
    medians = {"m_zero_group": data.log_zero_group_median, "m_juvenile": data.log_juvenile_median}
    for name, median in medians.items():
        if draws[name].size and (rate := np.median(draws[name])) > 5 * np.exp(median):
            notes.append(
                warning(
                    "rates_do_not_suit",
                    f"{name} is {rate:.2g}, far above its prior median of {np.exp(median):g}. It may be "
                    "making up for fixed rates that do not suit this stock.",
                    "Check the fecundity and the stages.",
                    name,
                )
            )
    if data.shape.stages:
        spared = np.exp(np.median(draws["recruits"][:, 1:] - draws["log_stages"][:, -1]))
        if spared < 0.03:
            notes.append(
                warning(
                    "rates_do_not_suit",
                    f"Only {spared:.2g} of the 0-group reach age 1. Their mortality may be making up for "
                    "fixed rates that do not suit this stock.",
                    "Check the fecundity and the stages.",
                    "0-group",
                )
            )
    error = draws["spawning_error"]
    if data.shape.stages and abs(error.mean()) > 3 * error.std(axis=1).mean() / np.sqrt(error.shape[1]):
        notes.append(
            warning(
                "rates_do_not_suit",
                f"Egg production averages {np.exp(error.mean()):.2g} times what the fecundity implies, so "
                "the fixed rates do not suit this stock, and the process errors and gamma absorb the "
                "difference.",
                "Check the fecundity, the unit of weight, and the stages' days and mortalities.",
                "fecundity",
            )
        )
    return notes
