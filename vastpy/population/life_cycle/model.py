"""The life-cycle model's joint density, in coordinates chosen so that the posterior is nearly normal.

The sampled states are the log recruits, not the process errors. Each cohort then follows from its own
recruits, with no recursion through the spawners, and the process errors are differences of states. The
surveys' year effects are integrated out. Every change of variable has its Jacobian in `potential`.
"""

import functools
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

from vastpy.laplace.nuts import soft_bound

VAGUE_VARIANCE = 1000.0
MORTALITY_VARIANCE = 0.5
SELECTIVITY_MEAN = -1.6
INITIAL_SD = 5.0
MAX_SD = 10.0
MAX_CROWDING = 100.0  # the limit of beta and gamma, times a typical abundance
SD_UNIT = 0.05
CROWDING_UNIT = 0.05
SELECTIVITY_UNIT = 0.1
LOSS_UNIT = 0.3


@dataclass(frozen=True)
class Shape:
    """The model's structure. Ages are counted from the first modelled one."""

    years: int
    ages: int
    first_age: int
    first_fished: int
    plus_group: bool
    stages: int  # the early stages, 0-group included
    crowded: tuple[int, ...]
    cannibals: tuple[int, ...]
    selectivities: int  # older ages share the last
    catch_sds: int
    series: int
    year_effects: int
    catchabilities: int
    temperature_effects: int

    @functools.cached_property
    def blocks(self) -> dict[str, slice]:
        """Where each group lies in the vector. The standard deviations come first."""
        early = min(self.stages, 1)
        sizes = {
            "sd_spawning": 1,
            "sd_zero_group": early,
            "sd_effort": 1,
            "sd_catch": self.catch_sds,
            "sd_index": self.series,
            "sd_year_effect": self.year_effects,
            "beta": len(self.crowded),
            "gamma": min(len(self.cannibals), 1),
            "m_zero_group": early,
            "m_juvenile": min(self.first_fished, 1),
            "phi": self.temperature_effects,
            "log_recruits_per_ssb": 1 - early,
            "selectivity": self.selectivities,
            "log_q": self.catchabilities,
            "effort": self.years - 1,
            "initial": self.ages - 1,
            # With early stages, the last year's 0-group leads to recruits one year past the data.
            "recruits": self.years + early,
            "loss": self.years * early,
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    @property
    def size(self) -> int:
        return self.blocks["loss"].stop

    @property
    def sds(self) -> int:
        return self.blocks["sd_year_effect"].stop


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Arrays:
    """The data as dense tables with a row for each age, stage or series and a column for each year."""

    shape: Shape = field(metadata={"static": True})
    log_typical: Any  # a typical number of recruits, which sets the scale of vague priors
    spawning_weight: Any  # weight times maturity
    adult_mortality: Any
    log_catch: Any
    has_catch: Any
    log_index: Any
    has_index: Any
    index_variance: Any  # the known sampling variance of each log index, to which sd_index adds
    timing: Any
    series_row: Any  # the row of each series among the stages followed by the ages
    q_member: Any  # catchability, series, year: 1 where an observation uses that catchability
    q_prior_mean: Any
    effect_member: Any  # survey with a year effect, series
    temperature: Any
    log_fecundity: Any
    stage_loss: Any  # days times mortality, for each stage before the 0-group
    stage_temperature: Any  # stage, temperature effect
    zero_group_years: Any
    log_zero_group_median: Any
    log_juvenile_median: Any
    log_max_first_f: Any


def potential(x: jax.Array, data: Arrays) -> jax.Array:
    """The negative log posterior of the sampled coordinates, up to a constant."""
    return -unfold(x, data)["log_density"]


def unfold(x: jax.Array, data: Arrays) -> dict[str, Any]:
    """Every parameter and state on its natural scale, with `log_density`."""
    shape = data.shape
    raw = {name: x[where] for name, where in shape.blocks.items()}
    out = _parameters(raw, data)
    own = np.minimum(np.arange(shape.ages - shape.first_fished), shape.selectivities - 1)
    out["log_f"] = out["selectivity"][own, None] + out["effort"]
    out["log_n"], out["z"] = _cohorts(out, data)
    numbers = jnp.exp(out["log_n"])
    out["log_ssb"] = jnp.log(jnp.sum(numbers * data.spawning_weight, axis=0))
    cannibals = numbers[np.array(shape.cannibals, dtype=int)].sum(axis=0)
    predation = jnp.log1p(out["gamma"].sum() * cannibals)
    recruitment = _early_stages if shape.stages else _direct_recruitment
    out["log_density"] += recruitment(out, raw, predation, data)
    out["log_density"] += _normal(jnp.diff(out["effort"]), out["sd_effort"]).sum()
    out["log_density"] += _catches(out, data) + _surveys(out, raw, data)
    return out


def _normal(residual: Any, sd: Any) -> jax.Array:
    return -0.5 * (residual / sd) ** 2 - jnp.log(sd)


def _parameters(raw: dict[str, jax.Array], data: Arrays) -> dict[str, Any]:
    shape = data.shape
    out: dict[str, Any] = {name: raw[name] for name in ("phi", "log_recruits_per_ssb", "initial", "recruits")}
    sd_names = [name for name in raw if name.startswith("sd_")]
    sds, density = soft_bound(jnp.concatenate([raw[name] for name in sd_names]), 0.0, MAX_SD, SD_UNIT)
    out |= {name: sds[shape.blocks[name]] for name in sd_names}
    for name in ("beta", "gamma"):
        crowding, jacobian = soft_bound(raw[name], 0.0, MAX_CROWDING, CROWDING_UNIT)
        out[name] = crowding * jnp.exp(-data.log_typical)
        density += jacobian
    for name, median in (
        ("m_zero_group", data.log_zero_group_median),
        ("m_juvenile", data.log_juvenile_median),
    ):
        # Linear in the rate above its prior median, because log abundance trades off against the rate.
        relative = jax.nn.softplus(raw[name]) / 2
        out[name] = relative * jnp.exp(median)
        density += jnp.sum(jax.nn.log_sigmoid(raw[name]) - jnp.log(relative))
        density -= jnp.sum(jnp.log(relative) ** 2) / (2 * MORTALITY_VARIANCE)
    out["selectivity"], jacobian = soft_bound(
        raw["selectivity"], -100.0, data.log_max_first_f, SELECTIVITY_UNIT
    )
    # The data fix effort plus selectivity far better than either, so that sum is what is sampled.
    out["effort"] = jnp.concatenate([jnp.zeros(1), raw["effort"] - out["selectivity"].mean()])
    vague = jnp.concatenate([out["selectivity"] - SELECTIVITY_MEAN, raw["phi"], raw["log_recruits_per_ssb"]])
    # Fish spawned before the first year have no spawners in the model.
    unexplained = jnp.concatenate([raw["initial"], raw["recruits"][: shape.first_age]])
    density += jacobian - jnp.sum(vague**2) / (2 * VAGUE_VARIANCE)
    out["log_density"] = density - jnp.sum((unexplained - data.log_typical) ** 2) / (2 * INITIAL_SD**2)
    return out


def _cohorts(out: dict[str, Any], data: Arrays) -> tuple[jax.Array, jax.Array]:
    """Log numbers at the start of each year and total mortality through it, by age and year."""
    shape = data.shape
    juvenile = jnp.broadcast_to(out["m_juvenile"].sum(), (shape.first_fished, shape.years))
    base = jnp.concatenate([juvenile, data.adult_mortality + jnp.exp(out["log_f"])])
    beta = np.eye(shape.ages)[:, list(shape.crowded)] @ out["beta"]

    def grow_older(log_n: jax.Array, at_age: tuple) -> tuple[jax.Array, tuple]:
        rate, crowding, older_in_first_year = at_age
        z = rate + jnp.log1p(crowding * jnp.exp(log_n)) if shape.crowded else rate
        return jnp.append(older_in_first_year, (log_n - z)[:-1]), (log_n, z)

    by_age = (base, beta, jnp.append(out["initial"], 0.0))
    log_n, z = jax.lax.scan(grow_older, out["recruits"][: shape.years], by_age)[1]
    if shape.plus_group:
        # Each year's entrants, decayed by the mortality since they entered.
        so_far = np.tri(shape.years)
        elapsed = so_far @ z[-1] - z[-1]
        log_n = log_n.at[-1].set(jnp.log(so_far @ jnp.exp(log_n[-1] + elapsed)) - elapsed)
    return log_n, z


def _early_stages(
    out: dict[str, Any], raw: dict[str, jax.Array], predation: jax.Array, data: Arrays
) -> jax.Array:
    """Work back from the recruits to the eggs.

    `loss` is the 0-group's log mortality from cannibals and chance together. The paper restricts it to be
    positive, which truncates the normal process error.
    """
    loss = LOSS_UNIT * jax.nn.softplus(raw["loss"])
    log_zero_group = out["recruits"][1:] + data.zero_group_years * out["m_zero_group"] + loss
    losses = data.stage_loss[:, None] - (data.stage_temperature @ out["phi"])[:, None] * data.temperature
    ahead = np.triu(np.ones((data.shape.stages, data.shape.stages - 1)))
    out["log_stages"] = log_zero_group + ahead @ losses
    out["spawning_error"] = out["log_stages"][0] - out["log_ssb"] - data.log_fecundity
    truncated = _normal(predation - loss, out["sd_zero_group"]) - log_ndtr(predation / out["sd_zero_group"])
    spawning = _normal(out["spawning_error"], out["sd_spawning"])
    return jnp.sum(spawning + truncated + jax.nn.log_sigmoid(raw["loss"]))


def _direct_recruitment(
    out: dict[str, Any], raw: dict[str, jax.Array], predation: jax.Array, data: Arrays
) -> jax.Array:
    """The early stages collapsed into one estimated rate and one process error."""
    lag = data.shape.first_age
    expected = out["log_ssb"] + out["log_recruits_per_ssb"] + out["phi"].sum() * data.temperature - predation
    out["log_stages"] = jnp.zeros((0, data.shape.years))
    out["spawning_error"] = out["recruits"][lag:] - expected[:-lag]
    return _normal(out["spawning_error"], out["sd_spawning"]).sum()


def _catches(out: dict[str, Any], data: Arrays) -> jax.Array:
    z, log_n = out["z"][data.shape.first_fished :], out["log_n"][data.shape.first_fished :]
    out["log_catch"] = out["log_f"] + log_n + jnp.log(-jnp.expm1(-z) / z)
    sd = out["sd_catch"][:, None]
    return jnp.sum(data.has_catch * _normal(data.log_catch - out["log_catch"] + sd**2 / 2, sd))


def _surveys(out: dict[str, Any], raw: dict[str, jax.Array], data: Arrays) -> jax.Array:
    log_n = jnp.concatenate([out["log_stages"], out["log_n"]])[data.series_row]
    z = jnp.concatenate([jnp.zeros_like(out["log_stages"]), out["z"]])[data.series_row]
    surveyed = log_n - data.timing * z
    # Catchability is sampled as a departure from the mean ratio, so it follows the abundance by itself.
    member = data.q_member.reshape(data.shape.catchabilities, -1)
    out["log_q"] = raw["log_q"] + member @ (data.log_index - surveyed).ravel() / member.sum(axis=1)
    out["log_index"] = surveyed + (out["log_q"] @ member).reshape(surveyed.shape)
    residual = data.has_index * (data.log_index - out["log_index"])
    sd = jnp.sqrt(out["sd_index"][:, None] ** 2 + data.index_variance)
    density = jnp.sum(data.has_index * _normal(residual, sd))
    # A shared year effect is a rank-one addition to the covariance of a survey's ages.
    variance = out["sd_year_effect"][:, None] ** 2
    inflation = 1 + variance * (data.effect_member @ (data.has_index / sd**2))
    shared = data.effect_member @ (residual / sd**2)
    density += 0.5 * jnp.sum(variance * shared**2 / inflation - jnp.log(inflation))
    return density - jnp.sum((out["log_q"] - data.q_prior_mean) ** 2) / (2 * VAGUE_VARIANCE)
