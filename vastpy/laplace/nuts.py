"""Sampling a posterior with NUTS.

The sampler moves in coordinates whitened by a Gaussian approximation that the caller supplies, so it
starts where the posterior is and sees it nearly round. Warm-up then corrects that approximation from the
draws of all chains together.
"""

import functools
import logging
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vastpy import progress
from vastpy.errors import FitError, InputError, import_extra

Potential = Callable[[jax.Array, Any], jax.Array]

WARMUP_ROUNDS = 3
_MOST_DOUBLINGS = 9

logger = logging.getLogger("vastpy")


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How long to run NUTS.

    Attributes:
        draws: The draws kept from each chain.
        warmup: The warm-up draws of each chain.
        chains: The number of chains.
        target_acceptance: From 0.5 to below 1. A higher one takes smaller steps and diverges less.
        seed: The random seed.
    """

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
        if not (isinstance(self.target_acceptance, numbers.Real) and 0.5 <= self.target_acceptance < 1):
            raise InputError(
                f"target_acceptance must be from 0.5 to below 1, not {self.target_acceptance!r}."
            )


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


@progress.task("Sampling")
def sample(potential: Potential, data: Any, centre: np.ndarray, root: np.ndarray, plan: Sampling) -> Chains:
    """Draw from exp(-potential(x, data)), which is roughly normal with covariance root @ root.T."""
    round_length = plan.warmup // WARMUP_ROUNDS
    progress.current().expect(plan.chains * (WARMUP_ROUNDS * round_length + plan.draws), "draws")
    start, step = _kernel(potential, round_length, plan.target_acceptance)
    generator = np.random.default_rng(plan.seed)
    # Positions are kept in the caller's whitened coordinates; (shift, scale) is warm-up's correction.
    shift, scale = np.zeros(len(centre)), np.eye(len(centre))
    positions = generator.standard_normal((plan.chains, len(centre)))
    pool: list[np.ndarray] = []
    for warmup_round in range(1, WARMUP_ROUNDS + 1):
        logger.info("Warm-up round %d of %d", warmup_round, WARMUP_ROUNDS)
        if pool:
            shift, scale = shrunk_moments(np.concatenate(pool))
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
                    max_tree_depth=_MOST_DOUBLINGS,
                    model_args=frame,
                    rng_key=key,
                )
            z = z / 2
        raise FitError(
            "The posterior is not finite near its mode, so sampling cannot start. Simplify the model."
        )

    return start, jax.jit(lambda state, frame: move(state, frame))


def transition(potential: Callable, z: jax.Array, step_size: jax.Array, seed: jax.Array) -> Any:
    """One draw of NUTS, to be traced, for a caller whose potential changes between draws."""
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    begin, move = hmc(potential, algo="NUTS")
    state = begin(
        ParamInfo(z, *jax.value_and_grad(potential)(z)),
        0,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=_MOST_DOUBLINGS,
        rng_key=jax.random.key(seed),
    )
    return move(state)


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
        progress.current().advance()
    return state, np.stack(path), divergences, steps


def _strongly_typed(leaf: Any) -> Any:
    weak = isinstance(leaf, bool | int | float) or getattr(leaf, "weak_type", False)
    return jnp.asarray(np.asarray(leaf)) if weak else leaf


def shrunk_moments(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance root, with the correlations pulled to zero where draws are too few to know them."""
    count, size = draws.shape
    covariance = np.atleast_2d(np.cov(draws.T))
    trust = count / (count + 3 * size)
    variances = np.diag(covariance) + 5 / count
    return draws.mean(axis=0), np.linalg.cholesky(trust * covariance + (1 - trust) * np.diag(variances))
