"""A smooth as a mixed model: columns that are not penalised, and parts whose penalties are diagonal.

A smooth's functions are the products of its margins' own. Each margin's are turned so that its penalty is
diagonal, which makes the product's penalties diagonal too. The marginal likelihood depends on how much of a
straight line the penalised functions hold, so they are split from the others as mgcv splits them: at right
angles in the space of coefficients.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from vastpy.formulas.smooths.cubic import Cubic
from vastpy.formulas.smooths.thin_plate import ThinPlate, complement

Basis = Cubic | ThinPlate


@dataclass(frozen=True, eq=False)
class Part:
    """Its columns are the products of the bases, times `weights`. Their mean variance is 1 at SDs of 1."""

    weights: np.ndarray
    penalties: np.ndarray  # (penalties, columns)


def products(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Row by row, every product of one column from each."""
    return reduce(
        lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1]), matrices
    )


def curved_margins(function: str, count: int) -> list[tuple[bool, ...]]:
    """For each part of a smooth, the margins along which it can bend."""
    if function != "t2":
        return [(True,) * count]
    return sorted((kind[::-1] for kind in itertools.product((False, True), repeat=count)), key=sum)[1:]


def fixed_weights(function: str, polynomials: list[np.ndarray], *, centred: bool) -> np.ndarray:
    """What takes the products of the margins' polynomials to the unpenalised columns, of mean square 1."""
    every = products(polynomials)
    if function == "ti":
        weights = reduce(np.kron, map(_less_means, polynomials))
    else:
        weights = _less_means(every) if centred else np.eye(every.shape[1])
    return np.ascontiguousarray(weights / _root_mean_square(every @ weights))


def penalised_parts(
    function: str, bases: list[Basis], points: list[np.ndarray], *, centred: bool
) -> list[Part]:
    values = [basis(own) for basis, own in zip(bases, points, strict=True)]
    turned = [_turned(function, *margin) for margin in zip(bases, points, values, strict=True)]
    axes = reduce(np.kron, [own for own, _ in turned])
    strengths = np.array(list(itertools.product(*(own for _, own in turned)))).T
    every, free = products(values), ~strengths.any(axis=0)
    if centred and function != "ti":
        means = every.mean(axis=0) @ axes
        constant = reduce(np.kron, [basis.unpenalised[:, 0] for basis in bases])
        level = constant if function == "t2" else axes[:, free] @ means[free] / (means[free] @ means[free])
        axes = axes - np.outer(level, means)
    parts = []
    for curved in curved_margins(function, len(bases)):
        if function == "t2":
            chosen = ((strengths.T > 0) == curved).all(axis=1)
            penalties = strengths[list(curved)][:, chosen].prod(axis=0, keepdims=True)
        else:
            chosen, penalties = ~free, strengths[:, ~free]
        total = penalties.sum(axis=0)
        weights = axes[:, chosen] / np.sqrt(total)
        spread = np.linalg.norm(_root_mean_square(every @ weights))
        # Laid out as a saved fit will be, since the layout changes how products round.
        parts.append(Part(*map(np.ascontiguousarray, (weights / spread, penalties / total))))
    return parts


def _turned(
    function: str, basis: Basis, points: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of functions with a diagonal penalty, and that diagonal, whose zeros come first."""
    # A tensor product penalises each margin alike for every coefficient of the others, so it matters what
    # a coefficient is: `frame` takes those of mgcv to ours.
    frame, free = np.eye(basis.size), basis.unpenalised
    if isinstance(basis, ThinPlate):
        frame /= _root_mean_square(values)
    if function == "ti":
        frame = frame @ complement((values.mean(axis=0) @ frame)[:, None])
        free = free @ _less_means(values @ free)
    if function in ("te", "ti") and isinstance(basis, ThinPlate) and points.shape[1] == 1:
        evenly = basis(np.linspace(points.min(axis=0), points.max(axis=0), frame.shape[1])) @ frame
        if np.linalg.cond(evenly) < 1e10:
            frame = frame @ np.linalg.inv(evenly)
    turn = np.linalg.qr(np.linalg.lstsq(frame, free, rcond=0)[0], mode="complete")[0]
    straight, curved = np.hsplit(frame @ turn, [free.shape[1]])
    strengths, axes = np.linalg.eigh(curved.T @ basis.penalty @ curved)
    strengths = np.maximum(strengths, 1e-15 * strengths[-1])
    if function == "t2":
        straight = free @ np.linalg.inv(np.linalg.qr(values @ free, mode="r"))
    return np.hstack([straight, curved @ axes]), np.append(np.zeros(free.shape[1]), strengths / strengths[0])


def _less_means(columns: np.ndarray) -> np.ndarray:
    """What takes columns, of which the first is 1, to the others less their means."""
    return np.vstack([-columns.mean(axis=0)[1:], np.eye(columns.shape[1] - 1)])


def _root_mean_square(columns: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns)))
