"""Dealing blocks of space or time to folds, and making the inputs that each fold is fitted to."""

import numbers
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from vastpy.errors import InputError, listed, suggest
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.observations import Observations
from vastpy.spatial._knots import k_means

_BLOCKS_PER_FOLD = {"space": 4, "time": 1}


@dataclass(frozen=True)
class Fold:
    training: Inputs
    held_out: list[Observations]
    estimable: list[np.ndarray]  # the held-out rows whose fixed effects the training rows determine
    inestimable: list[str]  # the coefficients that they do not


def check_folding(by: str, folds: int, blocks: int | None, seed: int) -> None:
    if by not in list(_BLOCKS_PER_FOLD):
        raise InputError(f"by cannot be {by!r}. {suggest(by, _BLOCKS_PER_FOLD)}")
    wanted = [("folds", folds, 2), ("seed", seed, 0)] + [("blocks", blocks, folds)] * (blocks is not None)
    for name, value, least in wanted:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
            raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")


def assign_folds(inputs: Inputs, by: str, folds: int, blocks: int | None, seed: int) -> list[np.ndarray]:
    """Each response's folds, from 1. Rows of one place, or one time, are always held out together."""
    keys = np.concatenate([r.xy if by == "space" else r.time for r in inputs.blocks])
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    if len(distinct) < (blocks or folds):
        raise InputError(
            f"The data have {len(distinct)} distinct {'places' if by == 'space' else 'times'}, too few for "
            f"{blocks or folds} {'blocks' if blocks else 'folds'}. Ask for fewer."
        )
    count = blocks or min(_BLOCKS_PER_FOLD[by] * folds, len(distinct))
    if by == "space":
        fold = _by_space(distinct, folds, count, seed)
    else:
        fold = np.arange(len(distinct)) * count // len(distinct) % folds
    return np.split(fold[which.ravel()] + 1, np.cumsum([len(r.y) for r in inputs.blocks])[:-1])


def _by_space(places: np.ndarray, folds: int, count: int, seed: int) -> np.ndarray:
    from scipy.spatial import KDTree

    block = KDTree(k_means(places, np.ones(len(places)), count, seed)).query(places)[1]
    sizes, totals = np.bincount(block, minlength=count), np.zeros(folds)
    fold = np.zeros(count, dtype=int)
    for one in np.random.default_rng(seed).permutation(count):
        fold[one] = totals.argmin()
        totals[fold[one]] += sizes[one]
    return fold[block]


def make_fold(whole: Built, held: list[np.ndarray], number: int, by: str) -> Fold:
    """The mesh, times, spline knots and scalings stay those of the whole data. None of them sees a value."""
    inputs, fixed = whole.inputs, dict(whole.inputs.fixed)
    training, held_out, estimable = [], [], []
    for r, (response, out) in enumerate(zip(inputs.blocks, held, strict=True)):
        if not response.y[~out].any():
            raise InputError(
                f"Without fold {number}, {response.name!r} has no value other than zero left to fit. "
                "Use more folds or more blocks, or leave that response out."
            )
        known, lost = np.ones(out.sum(), dtype=bool), []
        for matrix, places in zip(response.matrices, whole.coefficients[r], strict=True):
            names = np.array(whole.parameters.names)[places]
            free = ~np.isin(names, list(inputs.fixed))
            aliased, determined = _aliased(matrix[:, free], out)
            lost += names[free][aliased].tolist()
            known &= determined
        if by == "time" and known.size and not known.any():
            raise InputError(
                f"{response.name!r} has fixed effects that only the held-out years can estimate "
                f"({listed(lost, most=2)}), so those years cannot be predicted. Use random ones "
                '(formula = "1" and intercept = "rw", "ar1" or "iid"), or cross-validate by space.'
            )
        # Any value fits the training rows equally well, and no row that depends on it is scored.
        fixed |= dict.fromkeys(lost, 0.0)
        training.append(response.rows(~out))
        held_out.append(response.rows(out))
        estimable.append(known)
    reduced = replace(inputs, blocks=tuple(training), cells=None, fixed=fixed)
    return Fold(reduced, held_out, estimable, [name for name in fixed if name not in inputs.fixed])


def _aliased(matrix: np.ndarray, out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that the training rows cannot estimate, and the held-out rows that do not need them."""
    if not matrix.shape[1]:
        return np.zeros(0, dtype=int), np.ones(out.sum(), dtype=bool)
    # Orthonormal columns make the test of rank blind to the covariates' scales.
    scaled = matrix / np.linalg.norm(matrix, axis=0)
    basis, triangle = np.linalg.qr(scaled)
    null = linalg.null_space(np.linalg.qr(basis[~out], mode="r"), rcond=1e-6)
    if not null.shape[1]:
        return np.zeros(0, dtype=int), np.ones(out.sum(), dtype=bool)
    order = linalg.qr(np.linalg.solve(triangle, null).T, mode="r", pivoting=True)[1]
    needed = np.linalg.norm(basis[out] @ null, axis=1) > 1e-5 * np.linalg.norm(basis[out], axis=1)
    return np.sort(order[: null.shape[1]]), ~needed
