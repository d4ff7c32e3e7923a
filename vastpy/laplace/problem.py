"""What a model gives the engine, and the compiled functions that the engine derives from it.

With f the joint negative log density, H its Hessian in the random effects u, and Σ = H⁻¹ held
constant, let h = ½ tr(Σ H(u, ψ)) and v = H⁻¹ ∇ᵤh. Then at the mode

    nll = f + ½ log det H        d nll/dψ = ∇_ψ (f + h − v · ∇ᵤf)

so no factorisation is ever differentiated, and Σ is needed only where H is not zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.laplace.compiling import Compiled
from vastpy.laplace.solvers.interface import Solver

COSTLY = 0.05  # seconds


class Parameters(Protocol):
    """A pytree that does the work that depends on the fixed effects ψ alone."""

    def prepare(self, psi: Array) -> Any: ...

    def constant(self, psi: Array) -> Array:
        """The terms of f that no random effect changes, such as the priors' log determinants."""


class Density(Protocol):
    """A pytree for the joint density of the data and the random effects."""

    @property
    def multiplicity(self) -> Array:
        """1 for each diagonal entry of the pattern and 2 for the others."""

    def joint(self, u: Array, prepared: Any) -> Array:
        """The rest of f. It lacks the (2π)^(n/2) that the Laplace approximation cancels."""

    def hessian(self, u: Array, prepared: Any, convexify: Array | None) -> tuple[Array, Any]:
        """The Hessian in u on the pattern, and whatever the model wants to keep from working it out.

        Where `convexify` is true, the first is a positive definite stand-in.
        """


@dataclass(frozen=True)
class Effort:
    """What the work costs, by a count of operations. A clock would make the answer depend on the day."""

    seconds: float = 0.0  # of a factorisation and its selected inverse
    patience: int = 4  # steps towards the mode that cost as much as a factorisation
    threads: int = 1  # evaluations that may run at once
    one_factor: bool = False  # whether each factorisation is so large that it is dropped for the next

    @property
    def is_costly(self) -> bool:
        """Whether evaluations are worth sparing, at a small price in the precision of standard errors."""
        return self.seconds > COSTLY


@dataclass(frozen=True)
class Problem:
    parameters: Parameters
    density: Density
    solver: Solver
    n_random: int
    n_psi: int
    effort: Effort = Effort()
    noise: float = 0.0  # what rounding can add to the density, where its precision may be badly conditioned
    # For a move from one ψ to another: E and Eᵀ, where the mode is near E û and H⁻¹ is near E H⁻¹ Eᵀ.
    rescaling: Callable[[np.ndarray, np.ndarray], tuple[Any, Any]] | None = None

    def padded(self, psi: np.ndarray) -> np.ndarray:
        """Models that differ by a few coefficients then share their compiled code."""
        return np.pad(psi, (0, -len(psi) % 32))

    def prepare(self, psi: np.ndarray) -> Any:
        return prepare(self.parameters, self.padded(psi))


@Compiled
def prepare(parameters: Parameters, psi: Array) -> Any:
    return parameters.prepare(psi)


@Compiled
def constant_and_slope(parameters: Parameters, psi: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(parameters.constant)(psi)


@Compiled
def joint_and_slope(density: Density, u: Array, prepared: Any) -> tuple[Array, Array]:
    return jax.value_and_grad(density.joint)(u, prepared)


@Compiled
def hessian_values(density: Density, u: Array, prepared: Any, convexify: Array) -> tuple[Array, Any]:
    return density.hessian(u, prepared, convexify)


@Compiled
def curvature_slopes(density: Density, u: Array, prepared: Any, covariance: Array) -> tuple[Array, Any]:
    """The gradients of h in u and in the prepared quantities."""

    def half_trace(u: Array, prepared: Any) -> Array:
        return jnp.sum(density.multiplicity * covariance * density.hessian(u, prepared, None)[0]) / 2

    return jax.grad(half_trace, argnums=(0, 1))(u, prepared)


@Compiled
def total_slopes(density: Density, u: Array, prepared: Any, shift: Array, newton: Array, of_h: Any) -> Any:
    """The gradient of nll in the prepared quantities. `newton` corrects for a mode just missed."""

    def adjusted(prepared: Any) -> Array:
        value, along = jax.jvp(lambda u: density.joint(u, prepared), (u,), (shift + newton,))
        return value - along

    return jax.tree.map(jnp.add, jax.grad(adjusted)(prepared), of_h)


@Compiled
def pull_back(parameters: Parameters, psi: Array, slopes: Any) -> Array:
    return jax.vjp(parameters.prepare, psi)[1](slopes)[0]
