"""Refusing, before any fit, paths that no data at the sampled times could tell apart.

The data see paths only through the covariance of the series at those times. Its slopes in the parameters
have the same rank almost everywhere, so one arbitrary point shows whether some change leaves it as it is.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy import sparse

from vastpy.errors import InputError, listed
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.restrictions import read_ties
from vastpy.model.precisions.paths import lags_of
from vastpy.model.spec.paths import Path
from vastpy.model.terms.paths import PathTerm
from vastpy.model.terms.term import Term

_COMPLEX_STEP = 1e-40
Ties = tuple[tuple[str, ...], ...]


def settle_paths(
    terms: Sequence[Term],
    blocks: Sequence[Observations],
    fixed: Mapping[str, float],
    ties: Ties,
    priors: Collection[str],
) -> tuple[dict[str, float], Ties]:
    """The held values and ties, with those that paths such as "a <-> a" ask for. Refuses what is open."""
    joined, held = [term for term in terms if isinstance(term, PathTerm)], dict(fixed)
    if not joined:
        return held, ties
    sharing: dict[str, list[str]] = {}
    for term in joined:
        for path in term.written:
            sd = term.sds.sd_name(term.labels.index(path.source))
            if path.is_variance and path.name is None:
                if held.setdefault(sd, float(path.value or 0.0)) != path.value:
                    raise InputError(f"{path.text!r} and [fixed] give {sd} two values. Remove one of them.")
            elif path.is_variance:
                sharing.setdefault(str(path.name), []).append(sd)
    _refuse_mixed_names(joined)
    ties = read_ties([*ties, *(names for names in sharing.values() if len(names) > 1)])
    known = held | {name: held[one] for tie in ties for one in tie if one in held for name in tie}
    for term in joined:
        _refuse_endless_loop(term, known)
    _refuse_open(joined, blocks, known, ties, priors)
    return held, ties


def _refuse_mixed_names(terms: Sequence[PathTerm]) -> None:
    first: dict[str | None, Path] = {}
    for path in (path for term in terms for path in term.written if path.name):
        other = first.setdefault(path.name, path)
        if (other.two_headed, other.is_variance) != (path.two_headed, path.is_variance):
            raise InputError(
                f"{other.text!r} and {path.text!r} share a name, and so a value, but are not of one kind. "
                "Rename one of them."
            )


def _refuse_endless_loop(term: PathTerm, known: Mapping[str, float]) -> None:
    free = np.random.default_rng(0).uniform(0.1, 0.3, len(term.paths))
    values = [
        known.get(path.parameter, other) if path.parameter else path.value
        for path, other in zip(term.paths, free, strict=True)
    ]
    now = term.matrices(np.ones(len(term.labels)), np.array(values, dtype=float))[0][0]
    if np.abs(np.linalg.eigvals(now) - 1).min() < 1e-9:
        raise InputError(
            f"The paths without a lag that are held in {term.describe()} form a loop that gives back all "
            "that enters it, so the model has no solution. Change or free one of them."
        )


def sampled_times(term: PathTerm, blocks: Sequence[Observations]) -> list[np.ndarray]:
    """For each of its responses, with those of the responses that sample it."""
    return [
        np.unique(np.concatenate([block.time for block in blocks if name in (block.name, block.samples)]))
        for name in term.labels
    ]


def _refuse_open(
    terms: Sequence[PathTerm],
    blocks: Sequence[Observations],
    known: Mapping[str, float],
    ties: Ties,
    priors: Collection[str],
) -> None:
    rng, leader = np.random.default_rng(0), {name: tie[0] for tie in ties for name in tie}
    point = {
        leader.get(name, name): rng.uniform(0.5, 1.0) * size * (known.get(name) != 0)
        for term in terms
        for name, size in _sizes(term).items()
    }
    # A prior settles what the data leave open.
    settled = {leader.get(name, name) for name in [*known, *priors]}
    free = [name for name in point if name not in settled and name.startswith(("path[", "sd_"))]
    if not free:
        return
    slopes = np.vstack([_slopes(term, blocks, point, free, leader, rng) for term in terms])
    lengths = np.linalg.norm(slopes, axis=0)
    scaled = np.vstack([slopes / np.where(lengths > 0, lengths, 1.0), np.zeros((len(free), len(free)))])
    _, sizes, axes = np.linalg.svd(scaled, full_matrices=False)
    null = axes[sizes < 1e-10]
    idle = [name for name, length in zip(free, lengths, strict=True) if not length and name[:4] == "path"]
    if idle:
        raise InputError(
            f"The data can say nothing of {listed(idle)}: the lag reaches beyond the sampled times, or the "
            "path starts from a series that is held at zero. Remove it, or shorten its lag."
        )
    names = [name for name, share in zip(free, np.linalg.norm(null, axis=0), strict=True) if share > 1e-6]
    if paths := [name for name in names if name.startswith("path[")]:
        raise InputError(
            f"The paths are not identifiable: no data at these times can tell {listed(paths, most=10)} "
            f"apart{' from the standard deviations' * (len(paths) == 1)}. Remove {len(null)} of them, or put "
            "a number in place of the name. Without a lag, two responses can as a rule have only one of "
            "a -> b, b -> a and a <-> b."
        )


def _sizes(term: PathTerm) -> dict[str, float]:
    """By the name of each SD and path, a size at which no series explodes."""
    into = np.bincount([arrow.target for arrow in term.arrows], minlength=1).max()
    return {name: 1.0 if name.startswith("sd_") else 0.9 / into for name in _names(term)}


def _names(term: PathTerm) -> list[str]:
    """Those of the SDs and then of the paths."""
    held = [f"held at {path.value}" for path in term.paths]
    return [*term.sds.reported, *(path.parameter or x for path, x in zip(term.paths, held, strict=True))]


def _slopes(
    term: PathTerm,
    blocks: Sequence[Observations],
    point: Mapping[str, float],
    free: list[str],
    leader: Mapping[str, str],
    rng: np.random.Generator,
) -> np.ndarray:
    """Those of the sampled covariance times a few random vectors, with a column for each of `free`."""
    from scipy.sparse.linalg import splu

    count, names = len(term.labels), [leader.get(name, name) for name in _names(term)]
    first, times = min(block.time.min() for block in blocks), sampled_times(term, blocks)
    seen = np.concatenate([(own - first) * term.by_time * count + r for r, own in enumerate(times)])
    seen, steps = np.unique(seen), seen.max() // count + 1
    probes = np.zeros((steps * count, min(len(seen), len(names))), dtype=complex)
    probes[seen] = rng.standard_normal(probes[seen].shape)
    values = np.array([0.0 if name == "held at 0.0" else point[name] for name in names])
    slopes = np.zeros((probes[seen].size, len(free)))
    for column, name in ((column, name) for column, name in enumerate(free) if name in names):
        moved = values + 1j * _COMPLEX_STEP * (np.array(names) == name)
        by_lag, gamma = term.matrices(moved[:count], moved[count:])
        whole = sparse.eye_array(steps * count, dtype=complex)
        for lag, matrix in zip(lags_of(term.arrows), by_lag, strict=True):
            if lag < steps:
                whole = whole - sparse.kron(sparse.eye_array(steps, k=-lag), sparse.csr_array(matrix))
        factor = splu(sparse.csc_matrix(whole), permc_spec="NATURAL", diag_pivot_thresh=0.0)
        new = gamma @ gamma.T @ factor.solve(probes, "T").reshape(steps, count, -1)
        slopes[:, column] = factor.solve(new.reshape(probes.shape))[seen].imag.ravel() / _COMPLEX_STEP
    return slopes
