"""Fixed and tied standard deviations, correlations and anisotropy, which are not single entries of ψ."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.errors import InputError
from vastpy.model.parameters.blocks import Loadings
from vastpy.spatial.matern import anisotropy_parameters

_MOST_STARTS = 2000
MOST_ANISOTROPY = 30.0


@dataclass(frozen=True)
class Constraint:
    """Gives a block of ψ from a few free parameters, which start at `start`, and the tied values by name."""

    start: np.ndarray
    values: Callable[[Array, Mapping[str, Any]], Array]
    limits: tuple[tuple[float, float], ...] = ()  # of each parameter: beyond them, the values only repeat


def bounded_anisotropy(theta: np.ndarray) -> np.ndarray:
    """h1 and h2 of H = exp([[a, b], [b, −a]]). Its axis ratio, exp √(a² + b²), is bounded like the range."""
    radius, most = np.sqrt(theta @ theta + 1e-30), np.log(MOST_ANISOTROPY)
    log_ratio = most * np.sin(radius / most)
    along, across = theta * np.sinh(log_ratio) / radius
    return np.array([np.log(np.cosh(log_ratio) + along), across])


def anisotropy_constraint(ratio: float | None, angle: float | None) -> Constraint:
    """Whichever of the two is None stays free. A ratio of 1 has no angle."""
    if ratio is not None and ratio < 1:
        raise InputError(
            f"anisotropy_ratio is the long axis over the short, so it cannot be fixed at {ratio}."
        )
    free = int(ratio != 1 and (ratio is None or angle is None))

    def values(theta: Array, tied: Mapping[str, Any]) -> Array:
        # The square keeps the long axis along the fixed angle.
        log_ratio = theta[0] ** 2 if ratio is None else jnp.log(ratio)
        degrees = jnp.degrees(theta[0]) if angle is None and free else jnp.asarray(angle or 0.0)
        return anisotropy_parameters(log_ratio, degrees)

    return Constraint(np.full(free, 0.3), values)


def loadings_constraint(
    loadings: Loadings,
    fixed: Mapping[str, float],
    tied_start: Mapping[str, float],
    priors: Collection[str],
    sd_start: np.ndarray,
) -> Constraint:
    """Each row is a length times a direction. Given correlations bind it to the directions above it."""
    used = loadings.used
    factors = used.shape[1]
    rows = _plan_rows(loadings, {**fixed, **tied_start}, tied_start)
    # The rows that add a direction take their own columns first, so that the matrix stays triangular.
    columns = np.argsort([not row.adds_direction for row in rows[:factors]], kind="stable")
    edges = np.cumsum([row.n_free for row in rows])[:-1].tolist()

    def values(theta: Array, tied: Mapping[str, Any]) -> Array:
        directions: list[Array] = []
        lengths = []
        for b, (row, own, unit) in enumerate(zip(rows, jnp.split(theta, edges), sd_start, strict=True)):
            above = [
                (directions[a][: row.width], tied.get(loadings.cor_name(a, b), x))
                for a, x in row.ties.items()
            ]
            if row.ties and not row.adds_direction:
                direction = above[0][1] * above[0][0]
            else:
                direction = _direction(row.width, above, own[int(row.sd is None) :])
            directions.append(jnp.pad(direction, (0, factors - row.width)))
            # A negative length would turn a fixed correlation round. The square is smooth at zero.
            # So is a prior on it, but the sign must stay free where no angle can take it over.
            name = loadings.sd_name(b)
            power = 2 if row.signed or (name in priors and (b == 0 or row.width > 1)) else 1
            lengths.append(unit * own[0] ** power if row.sd is None else tied.get(name, row.sd))
        matrix = jnp.array(lengths)[:, None] * jnp.stack(directions)
        return matrix[:, np.argsort(columns)][used]

    # Fixed correlations limit the free ones, so the usual start, nearly uncorrelated, may be impossible.
    is_length = np.array([row.sd is None and i == 0 for row in rows for i in range(row.n_free)], dtype=bool)
    tries = np.random.default_rng(0).uniform(0, np.pi, (_MOST_STARTS, len(is_length)))
    compiled = jax.jit(values)
    for start in np.where(is_length, 1.0, np.vstack([np.full(len(is_length), 1.4), tries])):
        if np.isfinite(compiled(start, dict(tied_start))).all():
            return Constraint(start, values, _limits(rows, factors))
    raise InputError(f"The fixed values of cor_{loadings.name} cannot all hold at once. Free one of them.")


@dataclass(frozen=True)
class _Row:
    sd: float | None
    ties: dict[int, float]  # fixed correlations with the rows above
    signed: bool  # whether a fixed correlation other than zero involves this row
    width: int  # the factors that it loads on
    adds_direction: bool  # False with no variance, or as a copy of a row above

    @property
    def n_free(self) -> int:
        return (self.sd is None) + self.adds_direction * (self.width - len(self.ties) - 1)


def _limits(rows: list[_Row], factors: int) -> tuple[tuple[float, float], ...]:
    """With too few factors, a row may point anywhere: by its angles, or with one factor, by its sign."""
    whole_line, limits = (-np.inf, np.inf), []
    angle = (0.0, np.pi) if sum(row.adds_direction for row in rows) <= factors else whole_line
    for row in rows:
        length = whole_line if factors == 1 and not row.signed else (0.0, np.inf)
        limits += [length] * (row.sd is None) + [angle] * (row.n_free - (row.sd is None))
    return tuple(limits)


def _plan_rows(loadings: Loadings, fixed: Mapping[str, float], tied: Collection[str]) -> list[_Row]:
    """To a row, a tied value is as good as a fixed one."""
    count, factors = loadings.used.shape
    cors = {
        pair: fixed[loadings.cor_name(*pair)] for pair in loadings.pairs if loadings.cor_name(*pair) in fixed
    }
    rows: list[_Row] = []
    for b in range(count):
        sd = fixed.get(loadings.sd_name(b))
        if sd is not None and sd < 0:
            raise InputError(f"{loadings.sd_name(b)} is a standard deviation, so it cannot be fixed at {sd}.")
        ties = {a: cors[a, b] for a in range(b) if (a, b) in cors}
        copy = any(abs(value) == 1 for value in ties.values())
        adds = sd != 0 and not copy
        # Rows that add no direction drop out of the triangle, or the rows below them could rotate freely.
        width = min(max(sum(row.adds_direction for row in rows) + adds, 1), factors)
        for a, value in ties.items():
            problem = ""
            if abs(value) > 1:
                problem = "a correlation lies from -1 to 1"
            elif 0 in (sd, rows[a].sd):
                problem = "one of its standard deviations is fixed at zero"
            elif len(ties) > (1 if copy else width - 1):
                problem = f"with {factors} factor{'s' * (factors > 1)} it follows from the rest of the model"
            if problem:
                how = "tied" if loadings.cor_name(a, b) in tied else f"fixed at {value}"
                raise InputError(f"{loadings.cor_name(a, b)} cannot be {how}: {problem}. Free it.")
        signed = any(b in pair and value != 0 for pair, value in cors.items())
        rows.append(_Row(sd, ties, signed, width, adds))
    _refuse_open_signs(loadings, rows)
    return rows


def _refuse_open_signs(loadings: Loadings, rows: list[_Row]) -> None:
    """A row with no free angle has two mirror images. Flipping the last factor settles that for one only."""
    factors = loadings.used.shape[1]
    mirrored = [
        label
        for label, row in zip(loadings.labels, rows, strict=True)
        if row.adds_direction and len(row.ties) == factors - 1 and (row.signed or row.sd is not None)
    ]
    if len(mirrored) > 1:
        remedy = "fix their correlation at 1 or -1" if factors == 1 else "free one of the correlations"
        raise InputError(
            f"The fixed or tied values in {loadings.name} leave {mirrored[0]!r} and {mirrored[1]!r} two "
            f"separate solutions, and the fit could not move between them. Add a factor, or {remedy}."
        )


def _direction(width: int, above: list[tuple[Array, Any]], angles: Array) -> Array:
    """A unit vector with given cosines to other unit vectors; `angles` place it in the room that is left."""
    fixed_part, room = jnp.zeros(width), jnp.eye(width)
    if above:
        others = jnp.stack([direction for direction, _ in above])
        cosines = jnp.array([value for _, value in above])
        fixed_part = others.T @ jnp.linalg.solve(others @ others.T, cosines)
        # The last axes, with the other vectors taken out, span the room; the very last is this row's own.
        basis, triangle = jnp.linalg.qr(jnp.hstack([others.T, room[:, ::-1][:, : width - len(above)]]))
        room = (basis * jnp.sign(jnp.diag(triangle)))[:, len(above) :][:, ::-1]
    on_sphere = jnp.append(jnp.cos(angles), 1.0) * jnp.append(1.0, jnp.cumprod(jnp.sin(angles)))
    return fixed_part + jnp.sqrt(1 - fixed_part @ fixed_part) * room[:, : len(on_sphere)] @ on_sphere
