"""Sampling a posterior with NUTS, and judging the draws.

The sampler moves in coordinates whitened by a Gaussian approximation that the caller supplies, so it
starts where the posterior is and sees it nearly round. Warm-up then corrects that approximation from the
draws of all chains together.
"""

import functools
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from vastpy.errors import FitError, InputError, import_extra, listed

Potential = Callable[[jax.Array, Any], jax.Array]

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.01
_WARMUP_ROUNDS = 3

logger = logging.getLogger("vastpy")


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How long to run NUTS. `draws` and `warmup` are per chain."""

    draws: int = 2000
    warmup: int = 600
    chains: int = 4
    target_acceptance: float = 0.85
    seed: int = 1

    def __post_init__(self) -> None:
        for name, least in {"draws": 20, "warmup": 60, "chains": 2, "seed": 0}.items():
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or not least <= value < 2**63:
                raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
        if not 0.5 <= self.target_acceptance < 1:
            raise InputError(f"target_acceptance must be from 0.5 to below 1, not {self.target_acceptance}.")


@dataclass(frozen=True)
class Chains:
    draws: np.ndarray  # chain, draw, parameter
    divergences: int
    mean_steps: float


def require_sampler() -> None:
    """Say that the extra is missing before any work is done, not after."""
    import_extra("numpyro", "mcmc")


def soft_bound(x: Any, lower: Any, upper: Any, unit: Any) -> tuple[Any, Any]:
    """Map the real line into (lower, upper); return the values and the summed log Jacobian.

    More than a `unit` from both limits the map is x * unit. A log or logit would bend the straight ridges
    between parameters that whitening can remove.
    """
    above, below = jnp.asarray(x) - jnp.divide(lower, unit), jnp.divide(upper, unit) - jnp.asarray(x)
    value = lower + unit * (jax.nn.softplus(above) - jax.nn.softplus(-below))
    log_slope = jax.nn.log_sigmoid(above) + jax.nn.log_sigmoid(below) + jnp.log(-jnp.expm1(-above - below))
    return value, jnp.sum(log_slope + jnp.log(unit))


def sample(potential: Potential, data: Any, centre: np.ndarray, root: np.ndarray, plan: Sampling) -> Chains:
    """Draw from exp(-potential(x, data)), which is roughly normal with covariance root @ root.T."""
    round_length = plan.warmup // _WARMUP_ROUNDS
    start, step = _kernel(potential, round_length, plan.target_acceptance)
    generator = np.random.default_rng(plan.seed)
    # Positions are kept in the caller's whitened coordinates; (shift, scale) is warm-up's correction.
    shift, scale = np.zeros(len(centre)), np.eye(len(centre))
    positions = generator.standard_normal((plan.chains, len(centre)))
    pool: list[np.ndarray] = []
    for warmup_round in range(1, _WARMUP_ROUNDS + 1):
        logger.info("Warm-up round %d of %d", warmup_round, _WARMUP_ROUNDS)
        if pool:
            shift, scale = _shrunk_moments(np.concatenate(pool))
        frame = jax.device_put((centre + root @ shift, root @ scale, data))
        states = []
        for chain in range(plan.chains):
            key = jax.random.key(generator.integers(2**31))
            state = start(np.linalg.solve(scale, positions[chain] - shift), key, frame)
            state, path, _, _ = _advance(step, state, frame, round_length)
            path = shift + path @ scale.T
            states.append(state)
            positions[chain] = path[-1]
            pool.append(path[round_length // 4 if warmup_round == 1 else 0 :])

    paths, divergences, steps = [], 0, 0
    for chain, state in enumerate(states):
        logger.info("Sampling chain %d of %d", chain + 1, plan.chains)
        _, path, diverged, taken = _advance(step, state, frame, plan.draws)
        paths.append(centre + (shift + path @ scale.T) @ root.T)
        divergences, steps = divergences + diverged, steps + taken
    mean_steps = steps / (plan.chains * plan.draws)
    return Chains(np.stack(paths), divergences, mean_steps)


@functools.lru_cache(maxsize=8)
def _kernel(potential: Potential, adapt_for: int, target: float) -> tuple[Callable, Callable]:
    """Data and whitening are arguments, so one compilation serves every round, chain and refit."""
    require_sampler()
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    def whitened(centre: jax.Array, root: jax.Array, data: Any) -> Callable:
        return lambda z: potential(centre + root @ z, data)

    begin, move = hmc(potential_fn_gen=whitened, algo="NUTS")

    def start(z: np.ndarray, key: jax.Array, frame: tuple) -> Any:
        centre, root, data = frame
        for _ in range(30):
            value, gradient = value_and_gradient(potential)(np.asarray(centre + root @ z), data)
            if np.isfinite(value) and np.isfinite(gradient).all():
                return begin(
                    ParamInfo(jnp.asarray(z), value, gradient @ root),
                    adapt_for,
                    step_size=0.1,
                    adapt_mass_matrix=False,
                    target_accept_prob=target,
                    max_tree_depth=9,
                    model_args=frame,
                    rng_key=key,
                )
            z = z / 2
        raise FitError(
            "The posterior is not finite near its mode, so sampling cannot start. Simplify the model."
        )

    return start, jax.jit(lambda state, frame: move(state, frame))


@functools.cache
def value_and_gradient(potential: Potential) -> Callable:
    return jax.jit(jax.value_and_grad(potential))


def _advance(step: Callable, state: Any, frame: tuple, count: int) -> tuple[Any, np.ndarray, int, int]:
    # One compiled call a draw costs little, and lets Ctrl-C through.
    path, divergences, steps = [], 0, 0
    # Weakly typed fields of a new state would compile the step a second time.
    state = jax.tree.map(_strongly_typed, state)
    for _ in range(count):
        state = step(state, frame)
        path.append(np.array(state.z))
        divergences += bool(state.diverging)
        steps += int(state.num_steps)
    return state, np.stack(path), divergences, steps


def _strongly_typed(leaf: Any) -> Any:
    weak = isinstance(leaf, bool | int | float) or getattr(leaf, "weak_type", False)
    return jnp.asarray(np.asarray(leaf)) if weak else leaf


def _shrunk_moments(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance root, with the correlations pulled to zero where draws are too few to know them."""
    count, size = draws.shape
    covariance = np.atleast_2d(np.cov(draws.T))
    trust = count / (count + 3 * size)
    variances = np.diag(covariance) + 5 / count
    return draws.mean(axis=0), np.linalg.cholesky(trust * covariance + (1 - trust) * np.diag(variances))


def intervals(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Median and central 95% interval along the first axis, flattened into table columns."""
    quantiles = np.quantile(draws, [0.5, 0.025, 0.975], axis=0).reshape(3, -1)
    return dict(zip(("estimate", "lower", "upper"), quantiles, strict=True))


def summarise(names: Sequence[str], draws: np.ndarray) -> pd.DataFrame:
    """One row per parameter from draws[chain, draw, parameter]. `se` is the posterior SD."""
    pooled = draws.reshape(-1, len(names))
    table = pd.DataFrame({"parameter": names, **intervals(pooled), "mean": pooled.mean(axis=0)})
    table.insert(2, "se", pooled.std(axis=0, ddof=1))
    return table


def diagnose(names: Sequence[str], draws: np.ndarray) -> pd.DataFrame:
    """Rank-normalised split R-hat, and bulk and tail effective sample sizes (Vehtari et al. 2021)."""
    require_sampler()
    from numpyro.diagnostics import effective_sample_size, gelman_rubin
    from scipy.special import ndtri
    from scipy.stats import rankdata

    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    total = split.shape[0] * half

    def normal_scores(values: np.ndarray) -> np.ndarray:
        ranks = rankdata(values.reshape(total, -1), axis=0)
        return ndtri((ranks - 3 / 8) / (total + 1 / 4)).reshape(values.shape)

    def size(values: np.ndarray) -> np.ndarray:
        # Antithetic chains can make the estimated autocorrelation time tiny or negative.
        return total / np.maximum(total / effective_sample_size(values), 1 / np.log10(total))

    low, middle, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
    bulk = normal_scores(split)
    with np.errstate(all="ignore"):
        columns = {
            "r_hat": np.maximum(gelman_rubin(bulk), gelman_rubin(normal_scores(np.abs(split - middle)))),
            "ess_bulk": size(bulk),
            "ess_tail": np.minimum(size(1.0 * (split <= low)), size(1.0 * (split <= high))),
        }
    return pd.DataFrame({"parameter": names, **columns})


def judge(diagnostics: pd.DataFrame, chains: Chains) -> tuple[bool, list[str], dict[str, float]]:
    """Whether the draws can be trusted, notes that say why not, and the figures behind the verdict."""
    count = chains.draws.shape[0] * chains.draws.shape[1]
    # Written so that a NaN, from a chain that never moved, fails.
    apart = diagnostics["parameter"][~(diagnostics["r_hat"] < MAX_R_HAT)]
    thin = diagnostics["parameter"][~(diagnostics["ess_bulk"] >= MIN_ESS)]
    notes = []
    if len(apart):
        notes.append(
            f"The chains disagree (R-hat of {MAX_R_HAT} or more) on {listed(apart)}. Take more draws."
        )
    if len(thin):
        notes.append(f"Fewer than {MIN_ESS} effective draws of {listed(thin)}. Take more draws.")
    if chains.divergences:
        notes.append(
            f"{chains.divergences} of {count} draws diverged, so a narrow part of the posterior may be "
            "under-sampled. Raise the target acceptance, to 0.95 for example."
        )
    figures = {
        "max_r_hat": float(diagnostics["r_hat"].max(skipna=False)),
        "min_ess_bulk": float(diagnostics["ess_bulk"].min(skipna=False)),
        "min_ess_tail": float(diagnostics["ess_tail"].min(skipna=False)),
        "divergences": chains.divergences,
        "draws": count,
        "mean_steps": chains.mean_steps,
    }
    trusted = not len(apart) and not len(thin) and chains.divergences <= MAX_DIVERGENT_SHARE * count
    return trusted, notes, figures
