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

from vastpy.laplace.cholesky import diagonal, inverse_roots, log_determinants
from vastpy.laplace.pattern import Pattern
from vastpy.spatial.mesh import Mesh


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Matern:
    operator_basis: Array  # K on its entries, one column for each of the four numbers
    operator_slots: Array  # those entries' places in a dense K
    precision_basis: Array  # K C⁻¹ K on the pattern, one column for each product
    log_mass: Array

    def precision(self, log_kappa: Array, anisotropy: Array) -> tuple[Array, Array]:
        """Q on the pattern, and log det Q, for each of the given κ."""
        h1, h2 = anisotropy
        kappa2 = jnp.exp(2 * log_kappa)
        inverse_h = jnp.stack([(1 + h2**2) * jnp.exp(-h1), -h2, jnp.exp(h1)])
        numbers = jnp.concatenate([kappa2[:, None], jnp.broadcast_to(inverse_h, (len(kappa2), 3))], axis=1)
        scale = 4 * jnp.pi * kappa2
        products = (numbers[:, :, None] * numbers[:, None, :] / scale[:, None, None]).reshape(-1, 16)
        n = len(self.log_mass)
        operator = (
            jnp.zeros((len(kappa2), n * n))
            .at[:, self.operator_slots]
            .set(numbers @ self.operator_basis.T, mode="promise_in_bounds", unique_indices=True)
        )
        log_det = 2 * _log_det(operator.reshape(-1, n, n)) - self.log_mass.sum() - n * jnp.log(scale)
        return products @ self.precision_basis.T, log_det


@jax.custom_jvp
def _log_det(matrices: Array) -> Array:
    return log_determinants(matrices)


@_log_det.defjvp
def _log_det_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # tr(K⁻¹ dK) is several times cheaper than differentiating the factorisation.
    root = inverse_roots(primals[0])
    return -2 * jnp.log(diagonal(root)).sum(axis=1), jnp.sum((root @ root.mT) * tangents[0], axis=(1, 2))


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
    near = adjacent.nonzero()
    matern = Matern(
        np.column_stack([part[near] for part in parts]),  # type: ignore[arg-type]
        near[0].astype(np.int64) * n + near[1],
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
