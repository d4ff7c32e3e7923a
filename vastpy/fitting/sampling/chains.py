"""Markov chains on the joint posterior.

Each draw has two parts. NUTS moves the coefficients and the random effects. Then Metropolis steps move the
outer parameters, and the effects go with them because z is held. NUTS could move those too, but each of its
gradients would then differentiate a factorisation, at some twenty times the cost.
"""

import logging
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from vastpy import progress
from vastpy.errors import FitError
from vastpy.fitting.sampling import transport
from vastpy.fitting.sampling.centre import Centre
from vastpy.fitting.sampling.space import NormalPriors, SamplingSpace
from vastpy.laplace.nuts import WARMUP_ROUNDS, Sampling, shrunk_moments
from vastpy.laplace.problem import Problem
from vastpy.laplace.runtime import current_device, in_float64

_METROPOLIS_ACCEPTANCE = 0.35
_SMALL = 500  # random effects
_REACH = 2.0  # standard deviations, beyond which the drift levels off
_PROBES = 48  # warm-up draws at which the drift is measured
_STEP = 1e-3
_REPORTS = 5  # of progress, while drawing

_log = logging.getLogger("vastpy")


class Draws(NamedTuple):
    """By chain and draw. `statistics` have the names that ArviZ knows."""

    psi: np.ndarray
    u: np.ndarray
    statistics: dict[str, np.ndarray]


class _Point(NamedTuple):
    """Outer parameters, as whitened by warm-up, and all that follows from them."""

    outer: np.ndarray
    frame: transport.Frame
    fixed_energy: float


@dataclass(frozen=True)
class _Target:
    """The outer parameters are `centre` + `root` @ their whitened coordinates."""

    problem: Problem
    space: SamplingSpace
    expansion: transport.Expansion
    centre: np.ndarray
    root: np.ndarray
    drift: np.ndarray  # of z's mean with each outer coordinate, which skewed data leave over

    @property
    def moves(self) -> int:
        """Metropolis steps in a draw. In a small model they are cheap, and the posterior is less normal."""
        count = self.space.n_outer
        return (2 + count // 4) * (1 + (self.problem.n_random < _SMALL)) if count else 0

    def carried(self, inner: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """z after a move of the outer coordinates: a shear, which keeps volumes and is its own way back."""
        return inner + _REACH * self.drift @ (np.tanh(new / _REACH) - np.tanh(old / _REACH))

    def at(self, outer: np.ndarray) -> _Point:
        psi, log_prior = self.space.of_outer(self.centre + self.root @ outer)
        frame, fixed_energy = transport.frame_at(self.expansion, self.problem.padded(psi))
        return _Point(outer, frame, float(fixed_energy) - log_prior)

    def energy(self, point: _Point, inner: np.ndarray) -> float:
        return point.fixed_energy + float(transport.energy(self.expansion, point.frame, inner).value)


class _Chain:
    def __init__(self, target: _Target, generator: np.random.Generator) -> None:
        self._generator, self._target, count = generator, target, target.space.n_outer
        size = len(target.space.start) + target.problem.n_random
        self.log_steps = np.log([size**-0.25, 1.0])  # of NUTS and of Metropolis
        position = generator.standard_normal(size)
        for _ in range(30):
            self._point, self._inner = target.at(position[:count]), position[count:]
            if np.isfinite(target.energy(self._point, self._inner)):
                return
            position = position / 2
        raise FitError(
            "The posterior is not finite near its mode, so sampling cannot start. Simplify the model."
        )

    @property
    def x(self) -> np.ndarray:
        """Its outer part."""
        return self._target.centre + self._target.root @ self._point.outer

    def move_to(self, target: _Target) -> None:
        """The same position, in other coordinates."""
        self._point = self._point._replace(outer=np.linalg.solve(target.root, self.x - target.centre))
        self._target = target

    def draw(self) -> dict[str, Any]:
        target, rng = self._target, self._generator
        step_size, seed = np.exp(self.log_steps[0]), rng.integers(2**62)
        found = transport.nuts_draw(target.expansion, self._point.frame, self._inner, step_size, seed)
        self._inner, energy, acceptance, steps, diverged = map(np.asarray, found)
        self._energy = self._point.fixed_energy + float(energy)
        chances = [self._metropolis() for _ in range(target.moves)]
        return {
            "lp": -self._energy,
            "acceptance_rate": float(np.nan_to_num(acceptance)),
            "metropolis_acceptance_rate": np.mean(chances or 1.0),
            "step_size": step_size,
            "n_steps": steps,
            "diverging": diverged,
        }

    def values(self) -> tuple[Any, Any]:
        return transport.energy(self._target.expansion, self._point.frame, self._inner)[2:]

    def drift(self) -> np.ndarray:
        """How the force on z changes with each outer parameter. On average, z's mean follows it."""
        target, (outer, frame, _) = self._target, self._point
        frames = [frame, *(target.at(outer + step).frame for step in _STEP * np.eye(len(outer)))]
        here, *moved = (
            np.asarray(transport.energy(target.expansion, one, self._inner).slope) for one in frames
        )
        return np.linalg.solve(target.root.T, (here - np.array(moved)) / _STEP).T

    def _metropolis(self) -> float:
        """A Crank–Nicolson step, which leaves a multivariate t as it is. At full length it is a new draw."""
        rng, old = self._generator, self._point.outer
        # Heavy tails reach along a ridge and return from it; light ones are accepted more often.
        freedom = 2 if rng.uniform() < 0.4 else 4 + 2 * len(old)
        power, length = (freedom + len(old)) / 2, min(math.exp(self.log_steps[1] + rng.normal(0, 0.5)), 1.0)
        spread = math.sqrt((freedom + old @ old) / 2 / rng.gamma(power))
        new = math.sqrt(1 - length**2) * old + length * spread * rng.standard_normal(len(old))
        point, inner = self._target.at(new), self._target.carried(self._inner, old, new)
        energy = self._target.energy(point, inner)
        log_ratio = self._energy - energy + power * math.log((freedom + new @ new) / (freedom + old @ old))
        chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(energy) else 0.0
        if rng.uniform() < chance:
            self._point, self._inner, self._energy = point, inner, energy
        return chance

    def tune(self, drawn: dict[str, Any], target_acceptance: float, count: int) -> None:
        """Robbins and Monro's rule, after the `count`th draw of a round."""
        errors = [
            drawn["acceptance_rate"] - target_acceptance,
            drawn["metropolis_acceptance_rate"] - _METROPOLIS_ACCEPTANCE,
        ]
        self.log_steps = np.minimum(self.log_steps + np.multiply(errors, 3 / (count + 5) ** 0.8), 0.7)


@progress.task("Sampling")
def run_chains(problem: Problem, space: SamplingSpace, centre: Centre, plan: Sampling) -> Draws:
    """Each chain has random numbers of its own, so the draws do not depend on the number of threads."""
    etas = transport.predictors(problem.density, centre.u, problem.prepare(space.psi(centre.x)))
    priors = NormalPriors(*jax.device_put([problem.padded(part) for part in space.normal_priors]))
    basis = jax.device_put(np.pad(space.basis, [(0, len(priors.mean) - problem.n_psi), (0, 0)]))
    still = np.zeros((space.basis.shape[1] + problem.n_random, space.n_outer))
    parts = problem.parameters, problem.density, problem.solver
    expansion = transport.Expansion(*parts, priors, basis, centre.u, etas)
    target = first = _Target(problem, space, expansion, centre.x[: space.n_outer], centre.root, still)
    chains = [_Chain(target, rng) for rng in np.random.default_rng(plan.seed).spawn(plan.chains)]
    side_by_side, length = _Threads(problem.effort.threads, plan.chains), plan.warmup // WARMUP_ROUNDS

    path = np.zeros((plan.chains, WARMUP_ROUNDS * length, space.n_outer))

    probed = np.linspace(length // 4, 2 * length - 1, -(-_PROBES // plan.chains)).astype(int)
    drifts = np.zeros((plan.chains, *still.shape))

    drawn = progress.current().expect(plan.chains * (WARMUP_ROUNDS * length + plan.draws), "draws")

    def warm(number: int, draw: int) -> None:
        chains[number].tune(chains[number].draw(), plan.target_acceptance, draw % length)
        path[number, draw] = chains[number].x
        drawn.advance()
        if space.n_outer and draw in probed:
            drifts[number] += np.nan_to_num(chains[number].drift())

    for start in range(0, WARMUP_ROUNDS * length, length):
        drawn.say("warming up")
        _log.info("Warm-up round %d of %d", start // length + 1, WARMUP_ROUNDS)
        if start and space.n_outer:
            whitened = np.linalg.solve(
                first.root, (np.concatenate(path[:, length // 4 : start]) - first.centre).T
            )
            shift, scale = shrunk_moments(whitened.T)
            root, drift = first.root @ scale, drifts.mean(axis=0) / np.sum(np.unique(probed) < start)
            target = replace(first, centre=first.centre + first.root @ shift, root=root, drift=drift @ root)
            for chain in chains:
                chain.move_to(target)
        side_by_side.run(warm, range(start, start + length))
        log_steps = np.mean([chain.log_steps for chain in chains], axis=0)
        for chain in chains:
            chain.log_steps = log_steps

    psi = np.zeros((plan.chains, plan.draws, problem.n_psi))
    u = np.zeros((plan.chains, plan.draws, problem.n_random), dtype=np.float32)
    statistics: list[list[dict[str, Any]]] = [[] for _ in chains]

    def keep(number: int, draw: int) -> None:
        statistics[number].append(chains[number].draw())
        padded, u[number, draw] = chains[number].values()
        psi[number, draw] = np.asarray(padded)[: problem.n_psi]
        drawn.advance()

    for some in np.array_split(np.arange(plan.draws), _REPORTS):
        drawn.say("")
        _log.info("Draws %d to %d of %d in each chain", some[0] + 1, some[-1] + 1, plan.draws)
        side_by_side.run(keep, range(some[0], some[-1] + 1))
    return Draws(
        psi, u, {key: np.array([[x[key] for x in own] for own in statistics]) for key in statistics[0][0]}
    )


@dataclass(frozen=True)
class _Threads:
    count: int
    chains: int

    def run(self, function: Any, draws: range) -> None:
        """`function(chain, draw)` for all of them. An error or Ctrl-C stops every chain within a draw."""
        device, stop = current_device(), threading.Event()

        def one_chain(number: int) -> None:
            with jax.default_device(device), in_float64():
                for draw in draws:
                    if stop.is_set():
                        return
                    function(number, draw)

        with ThreadPoolExecutor(self.count) as pool:
            try:
                list(pool.map(one_chain, range(self.chains)))
            finally:
                stop.set()
