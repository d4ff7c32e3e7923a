"""The new kinds of term written out densely, one model at a time, with no code of the package."""

import jax
import jax.numpy as jnp
import numpy as np
from model import surveys
from model.oracle import Oracle, barycentric, precision

STEPS = len(surveys.YEARS)


def at_vertices(rows):
    return barycentric(surveys.VERTICES, surveys.TRIANGLES, rows)


def at_steps(rows):
    return np.eye(STEPS)[rows["year"].to_numpy() - surveys.YEARS[0]]


def at_both(rows):
    return (at_steps(rows)[:, :, None] * at_vertices(rows)[:, None]).reshape(len(rows), -1)


def at_levels(rows, column, levels):
    return 1.0 * (rows[column].to_numpy(object)[:, None] == np.array(levels, dtype=object))


def matern(p, name, xp=np):
    """The covariance at the vertices."""
    shape = p.get("anisotropy_ratio", 1.0), p.get("anisotropy_angle", 0.0)
    return xp.linalg.inv(precision(surveys.VERTICES, surveys.TRIANGLES, p[name], *shape, xp=xp))


def autoregressive(rho, *, stationary, xp=np):
    """The covariance of a series whose innovations have variance 1."""
    if stationary:
        lags = np.abs(np.subtract.outer(np.arange(STEPS), np.arange(STEPS)))
        return sum(rho**lag * (lags == lag) for lag in range(STEPS)) / (1 - rho**2)
    root = xp.linalg.inv(np.eye(STEPS) - rho * np.eye(STEPS, k=-1))
    return root @ root.T


class ByHand(Oracle):
    """`covariances(p)` gives each block of u by name, and `log_likelihood(u, p)` takes u by name."""

    def __init__(self, values, covariances, log_likelihood, held=()):
        self.values, self.covariances, self.log_likelihood = values, covariances, log_likelihood
        self.free = [name for name in values if name not in held]
        self.x = np.array([values[name] for name in self.free])
        self.sizes = {name: len(block) for name, block in covariances(values).items()}
        self.size = sum(self.sizes.values())
        self._newton = jax.jit(self._value_slope_hessian)

    def split(self, u):
        return dict(zip(self.sizes, jnp.split(u, np.cumsum(list(self.sizes.values()))[:-1]), strict=True))

    def joint(self, u, p):
        total, u = self.size * np.log(2 * np.pi) / 2, self.split(u)
        for name, block in self.covariances(p).items():
            root = jnp.linalg.cholesky(block)
            white = jax.scipy.linalg.solve_triangular(root, u[name], lower=True)
            total += white @ white / 2 + jnp.log(jnp.diag(root)).sum()
        return total - self.log_likelihood(u, p)
