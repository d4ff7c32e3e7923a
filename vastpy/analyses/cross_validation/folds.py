"""Dealing blocks of space or time to folds, and making the inputs that each fold is fitted to."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from vastpy.analyses.cross_validation.blocks import BLOCKS_PER_FOLD, regions, runs
from vastpy.data.columns import has_column, labels, source_name
from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError, listed, suggest
from vastpy.families.family import scale_parameter
from vastpy.model.build.built import Built
from vastpy.model.build.regressions import regressions
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.observations import Observations
from vastpy.model.spec import Model

_WAYS = ("space", "time", "future")
_MOST_FOLDS = 200
_SCALE = -1  # the family's own sigma or dispersion, which is the intercept of a dispersion formula


@dataclass(frozen=True)
class Fold:
    training: Inputs
    held_out: list[Observations]
    estimable: list[np.ndarray]  # the held-out rows whose fixed effects the training rows determine
    inestimable: list[str]  # the coefficients that they do not


@dataclass(frozen=True)
class Dealt:
    """Each response's rows' folds, from 1. A row of fold 0 is never held out."""

    folds: list[np.ndarray]
    labels: dict[int, Any]  # each fold's name in the results
    trains_until: dict[int, int] = field(default_factory=dict)  # where a fold is a forecast


@dataclass(frozen=True)
class Folding:
    """The options of `cross_validate` that decide the folds."""

    by: str
    folds: int
    blocks: int | None
    seed: int
    column: str | None
    horizon: int

    def __post_init__(self) -> None:
        if not isinstance(self.by, str):
            raise InputError(f"by must be {listed(map(repr, _WAYS))} or a column's name, not {self.by!r}.")
        wanted = [("folds", self.folds, 1 if self.by == "future" else 2), ("seed", self.seed, 0)]
        wanted += [("horizon", self.horizon, 1)]
        wanted += [] if self.blocks is None else [("blocks", self.blocks, self.folds)]
        for name, value, least in wanted:
            if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
                raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")
        if not isinstance(self.column, str | None):
            raise InputError("fold_column must be a column's name. Put the folds in each response's table.")
        if self.column and (self.by, self.folds, self.blocks) != ("space", 5, None):
            raise InputError("fold_column gives the folds itself. Remove by, folds and blocks.")
        if self.horizon != 1 and self.by != "future":
            raise InputError('horizon is how far ahead a fold predicts. Set by to "future", or remove it.')
        if self.blocks and self.by == "future":
            raise InputError("Each fold of the future is one time, so there are no blocks. Remove blocks.")
        if self.blocks and self.by not in _WAYS:
            raise InputError(f"The blocks are the groups of the column {self.by!r}. Remove blocks.")

    def columns(self, model: Model) -> list[str]:
        """Those of the responses that decide the folds."""
        if self.by in _WAYS:
            return [self.column] if self.column else []
        for name, response in model.responses.items():
            if not has_column(table := read_table(response.data), self.by):
                known = suggest(self.by, [*_WAYS, *map(str, table.columns)])
                raise InputError(f"by cannot be {self.by!r}, because {name!r} has no such column. {known}")
        return [self.by]

    def deal(self, inputs: Inputs) -> Dealt:
        if self.column:
            return _by_column(inputs, self.column)
        if self.by == "future":
            return _by_future(inputs, self.folds, self.horizon)
        if self.by == "space":
            inputs.places.require_some("Cross-validation by space", '; or set by to "time" or "future"')
        if self.by in _WAYS:
            folds = assign_folds(inputs, self.by, self.folds, self.blocks, self.seed)
        else:
            folds = _by_groups(inputs, self.by, self.folds, self.seed)
        return Dealt(folds, {number: number for number in np.unique(np.concatenate(folds)).tolist()})


def assign_folds(inputs: Inputs, by: str, folds: int, blocks: int | None, seed: int) -> list[np.ndarray]:
    """Each response's folds, from 1. Rows of one place, or one time, are always held out together."""
    keys = np.concatenate([r.xy if by == "space" else r.time for r in inputs.blocks])
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    if len(distinct) < (blocks or folds):
        raise InputError(
            f"The data have {len(distinct)} distinct {'places' if by == 'space' else 'times'}, too few for "
            f"{blocks or folds} {'blocks' if blocks else 'folds'}. Ask for fewer."
        )
    count = blocks or min(BLOCKS_PER_FOLD[by] * folds, len(distinct))
    fold = _by_space(distinct, folds, count, seed) if by == "space" else runs(len(distinct), count) % folds
    return np.split(fold[which.ravel()] + 1, np.cumsum([len(r.y) for r in inputs.blocks])[:-1])


def _by_column(inputs: Inputs, column: str) -> Dealt:
    given = [labels(block.table, column) for block in inputs.blocks]
    names = sorted(set(np.concatenate(given)))
    if not 2 <= len(names) <= _MOST_FOLDS:
        raise InputError(
            f"{source_name(inputs.blocks[0].table)}, column {column!r} has {len(names):,} different values, "
            f"and each is one fit. Give it from 2 to {_MOST_FOLDS}."
        )
    numbered = all(name.isascii() and name.isdigit() for name in names)
    names = sorted(names, key=int) if numbered else names
    shown = {number: int(name) if numbered else name for number, name in enumerate(names, 1)}
    return Dealt([pd.Index(names).get_indexer(one) + 1 for one in given], shown)


def _by_groups(inputs: Inputs, column: str, folds: int, seed: int) -> list[np.ndarray]:
    given = [labels(block.table, column) for block in inputs.blocks]
    names = pd.Index(sorted(set(np.concatenate(given))))
    if len(names) < folds:
        raise InputError(
            f"{source_name(inputs.blocks[0].table)}, column {column!r} has {len(names)} different values, "
            f"too few for {folds} folds. Ask for fewer, or make each a fold with fold_column."
        )
    fold = np.random.default_rng(seed).permutation(len(names)) % folds
    return [fold[names.get_indexer(one)] + 1 for one in given]


def _by_future(inputs: Inputs, folds: int, horizon: int) -> Dealt:
    sampled = np.unique(np.concatenate([block.time for block in inputs.blocks]))
    most = int(np.sum(sampled - horizon >= sampled[1])) if len(sampled) > 1 else 0
    if folds > most:
        raise InputError(
            f"The data have {len(sampled)} distinct times, too few for {folds} folds that each predict "
            f"{horizon} ahead from at least two. Ask for at most {most} folds, or a shorter horizon."
        )
    targets = sampled[-folds:]
    return Dealt(
        [pd.Index(targets).get_indexer(block.time) + 1 for block in inputs.blocks],
        {number: number for number in range(1, folds + 1)},
        dict(enumerate((targets - horizon).tolist(), 1)),
    )


def _by_space(places: np.ndarray, folds: int, count: int, seed: int) -> np.ndarray:
    block = regions(places, count, seed)
    sizes, totals = np.bincount(block, minlength=count), np.zeros(folds)
    fold = np.zeros(count, dtype=int)
    for one in np.random.default_rng(seed).permutation(count):
        fold[one] = totals.argmin()
        totals[fold[one]] += sizes[one]
    return fold[block]


def make_fold(whole: Built, dealt: Dealt, number: int, by: str) -> Fold:
    """The mesh, times, spline knots and scalings stay those of the whole data. None of them sees a value."""
    inputs, fixed = whole.inputs, dict(whole.inputs.fixed)
    if by in ("time", "future") and any(fields.eof for fields in inputs.fields):
        raise InputError(
            "eof has a loading for each sampled time, so held-out times cannot be predicted. "
            "Cross-validate by space."
        )
    out = [folds == number for folds in dealt.folds]
    last = dealt.trains_until.get(number, np.inf)
    kept = [~held & (block.time <= last) for block, held in zip(inputs.blocks, out, strict=True)]
    for response, rows in zip(inputs.blocks, kept, strict=True):
        if not response.y[rows].any():
            raise InputError(
                f"Without fold {dealt.labels[number]}, {response.name!r} has no value other than zero left "
                f"to fit. Use {'fewer folds' if by == 'future' else 'more folds or blocks'}, or leave it out."
            )
    estimable = [np.ones(held.sum(), dtype=bool) for held in out]
    for members, matrix, places, informs, remedy in [*_designs(whole), *_dispersions(whole)]:
        rows, held = (np.concatenate([masks[r] for r in members]) for masks in (kept, out))
        aliased, determined = _aliased(matrix, rows & informs, held, places != _SCALE)
        lost = [whole.parameters.names[place] for place in places[aliased]]
        if by in ("time", "future") and determined.size and not determined.any():
            raise InputError(
                f"{inputs.blocks[members[0]].name!r} has fixed effects that only the held-out years can "
                f"estimate ({listed(lost, most=2)}), so those years cannot be predicted. {remedy}, or "
                "cross-validate by space."
            )
        # Any value fits the training rows equally well, and no row that depends on it is scored.
        ties = [whole.restrictions.tie_of(name) or (name,) for name in lost]
        fixed |= {name: 0.0 for tie in ties for name in tie}
        ends = np.cumsum([out[r].sum() for r in members])
        for r, part in zip(members, np.split(determined, ends[:-1]), strict=True):
            estimable[r] &= part
    training, held_out = (
        [b.rows(m) for b, m in zip(inputs.blocks, masks, strict=True)] for masks in (kept, out)
    )
    free_ties = tuple(tie for tie in inputs.ties if tie[0] not in fixed)
    priors = {name: prior for name, prior in inputs.priors.items() if name not in fixed}
    reduced = replace(inputs, blocks=tuple(training), cells=None, fixed=fixed, ties=free_ties, priors=priors)
    return Fold(reduced, held_out, estimable, [name for name in fixed if name not in inputs.fixed])


class _Columns(NamedTuple):
    members: list[int]  # the responses that share these coefficients
    matrix: np.ndarray  # their rows
    places: np.ndarray  # of each column in ψ, or _SCALE
    informs: np.ndarray | bool  # the rows that say something of them
    remedy: str  # for when they belong to the years


def _dispersions(whole: Built) -> Iterator[_Columns]:
    restrictions, names = whole.restrictions, whole.parameters.names
    for r, block in enumerate(whole.inputs.blocks):
        tied = [restrictions.tie_of(names[place]) or (names[place],) for place in whole.dispersion[r]]
        free = list(dict.fromkeys(tie[0] for tie in tied if tie[0] not in restrictions.fixed))
        if not free:
            continue
        matrix = block.dispersion_matrix @ np.array([[tie[0] == name for name in free] for tie in tied])
        places = whole.parameters.places_of(free)
        if f"{scale_parameter(block.family)}[{block.name}]" not in restrictions.fixed:
            matrix, places = np.column_stack([np.ones(len(matrix)), matrix]), np.r_[_SCALE, places]
        # The zeros of a delta family say nothing of the spread of the catches.
        informs = block.y > 0 if block.family.traits.hurdle else True
        yield _Columns([r], matrix, places, informs, "Take time out of the dispersion formula")


def _designs(whole: Built) -> Iterator[_Columns]:
    remedy = 'Use random ones (formula = "1" and intercept = "rw", "ar1" or "iid")'
    none_dropped = [replace(one, dropped=np.zeros_like(one.dropped)) for one in whole.limits]
    for one in regressions(
        whole.inputs, whole.parameters, whole.coefficients, none_dropped, whole.restrictions
    ):
        leaders = one.places[one.merged.argmax(axis=0)] if one.merged.size else one.places
        yield _Columns(
            [r for r, _ in one.members], np.vstack(one.columns) @ one.merged, leaders, True, remedy
        )


def _aliased(
    matrix: np.ndarray, kept: np.ndarray, out: np.ndarray, may_go: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The columns that the training rows cannot estimate, and the held-out rows that do not need them."""
    if not matrix.shape[1]:
        return np.zeros(0, dtype=int), np.ones(out.sum(), dtype=bool)
    # Orthonormal columns make the test of rank blind to the covariates' scales.
    scaled = matrix / np.linalg.norm(matrix, axis=0)
    basis, triangle = np.linalg.qr(scaled)
    null = linalg.null_space(np.linalg.qr(basis[kept], mode="r"), rcond=1e-6)
    if not null.shape[1]:
        return np.zeros(0, dtype=int), np.ones(out.sum(), dtype=bool)
    order = linalg.qr(np.linalg.solve(triangle, null).T * may_go, mode="r", pivoting=True)[1]
    needed = np.linalg.norm(basis[out] @ null, axis=1) > 1e-5 * np.linalg.norm(basis[out], axis=1)
    return np.sort(order[: null.shape[1]]), ~needed
