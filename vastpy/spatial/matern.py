"""The precision of a unit-variance Matérn field on a mesh (Lindgren, Rue and Lindström 2011).

With mass C and anisotropic stiffness G, K = κ²C + G and Q = K C⁻¹ K / (4πκ²). K is linear in four
numbers, κ² and the three entries of H⁻¹, so Q is linear in their products and is assembled once.

In the barrier model (Bakka et al. 2019) a triangle's range is a fraction r of the range at sea.
Its stiffness, and its share of the C that is inverted, are then both scaled by r².
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from vastpy.laplace.pattern import Layout, Pattern
from vastpy.laplace.solvers.frontal import FrontalSolver
from vastpy.laplace.solvers.symbolic import plan_stages
from vastpy.spatial.mesh import Mesh

_ALWAYS_DENSE = 300  # vertices


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Matern:
    operator_basis: Array  # K on its entries, one column for each of the four numbers
    multiplicity: Array  # 2 for an entry off the diagonal
    solver: FrontalSolver  # for K, which is far sparser and better conditioned than Q
    precision_basis: Array  # K C⁻¹ K on the pattern, one column for each product
    log_mass: Array

    def precision(self, log_kappa: Array, anisotropy: Array) -> Array:
        """Q on the pattern, for each of the given κ."""
        numbers = _numbers(log_kappa, anisotropy)
        products = numbers[:, :, None] * numbers[:, None, :] / (4 * jnp.pi * numbers[:, :1, None])
        return products.reshape(-1, 16) @ self.precision_basis.T

    def log_det(self, log_kappa: Array, anisotropy: Array) -> Array:
        """That of each Q. It has a first derivative, tr(K⁻¹ dK), which needs K⁻¹ only on K's entries."""

        def of_operator(values: Array) -> tuple[Array, Array]:
            factor, log_det = self.solver.factored(values)
            return log_det, self.solver.inverted(factor)

        numbers = _numbers(log_kappa, anisotropy)
        operators = numbers @ self.operator_basis.T
        held = jax.lax.stop_gradient(operators)
        log_det, inverse = jax.lax.map(of_operator, held)
        log_det += (inverse * (operators - held)) @ self.multiplicity
        return 2 * log_det - self.log_mass.sum() - len(self.log_mass) * jnp.log(4 * jnp.pi * numbers[:, 0])


def _numbers(log_kappa: Array, anisotropy: Array) -> Array:
    """For each κ: κ², and the three entries of H⁻¹."""
    h1, h2 = anisotropy
    inverse_h = jnp.stack([(1 + h2**2) * jnp.exp(-h1), -h2, jnp.exp(h1)])
    return jnp.hstack([jnp.exp(2 * log_kappa)[:, None], jnp.broadcast_to(inverse_h, (len(log_kappa), 3))])


def assemble_matern(mesh: Mesh, range_fraction: np.ndarray | None = None) -> tuple[Matern, Pattern]:
    """The field on `mesh`, and the pattern of its precision. `range_fraction` is by triangle."""
    n, corners = len(mesh.vertices), mesh.vertices[mesh.triangles]
    edges = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    area = np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]) / 2
    weight = np.ones(len(area)) if range_fraction is None else range_fraction**2
    rows, columns = np.repeat(mesh.triangles, 3, axis=1).ravel(), np.tile(mesh.triangles, 3).ravel()

    def summed(by_triangle: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((by_triangle.ravel(), (rows, columns)), shape=(n, n))

    def stiffness(first: int, second: int) -> sparse.csr_array:
        return summed(
            edges[:, :, None, first] * edges[:, None, :, second] * (weight / 4 / area)[:, None, None]
        )

    mass = summed(area[:, None, None] / 3 * np.eye(3))
    parts = [mass, stiffness(0, 0), stiffness(0, 1) + stiffness(1, 0), stiffness(1, 1)]
    noise_mass = np.bincount(mesh.triangles.ravel(), np.repeat(area * weight / 3, 3), n)
    inverse_mass = sparse.diags_array(1 / noise_mass)

    adjacent = summed(np.ones((len(area), 3, 3)))
    pattern = Pattern.of_pairs(n, *(adjacent @ adjacent).nonzero())[0]
    near = Pattern.of_pairs(n, *adjacent.nonzero())[0]
    same = np.zeros(n, dtype=int)
    layout = Layout(same, np.arange(n), same, mesh.vertices, same.astype(bool))
    matern = Matern(
        np.column_stack([part[near.rows, near.columns] for part in parts]),  # type: ignore[arg-type]
        np.where(near.rows == near.columns, 1.0, 2.0),  # type: ignore[arg-type]
        FrontalSolver.of(near, plan_stages(near, layout, dissect=None if n > _ALWAYS_DENSE else False)),
        np.column_stack(  # type: ignore[arg-type]
            [
                (left @ inverse_mass @ right)[pattern.rows, pattern.columns]
                for left in parts
                for right in parts
            ]
        ),
        np.log(noise_mass),  # type: ignore[arg-type]
    )
    return matern, pattern


def anisotropy_axes(h1: Any, h2: Any, xp: Any = np) -> tuple[Any, Any]:
    """The long axis over the short, and the long axis's angle in degrees anticlockwise from east."""
    xx, yy = xp.exp(h1), (1 + h2**2) * xp.exp(-h1)
    # The axes are the square roots of H's eigenvalues, whose product is 1.
    return (xx + yy) / 2 + xp.sqrt((xx - yy) ** 2 / 4 + h2**2 + 1e-300), xp.degrees(
        xp.arctan2(2 * h2, xx - yy)
    ) / 2


def anisotropy_parameters(log_ratio: Array, degrees: Array) -> Array:
    """h1 and h2 from the axes."""
    ratio, cos, sin = jnp.exp(log_ratio), jnp.cos(jnp.radians(degrees)), jnp.sin(jnp.radians(degrees))
    return jnp.stack([jnp.log(ratio * cos**2 + sin**2 / ratio), (ratio - 1 / ratio) * cos * sin])
