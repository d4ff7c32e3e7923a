"""The optimiser's parameters θ, and how they give the model's ψ.

θ leaves out whatever is fixed, has one entry for each tie, and measures the rest in units of order one.
Coefficients are taken on orthogonal columns of unit mean square, so a covariate's scale cannot affect the
fit or its gradient.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vastpy.errors import InputError
from vastpy.fitting.constraints import (
    Constraint,
    anisotropy_constraint,
    bounded_anisotropy,
    loadings_constraint,
)
from vastpy.fitting.starting_values import Starts
from vastpy.laplace.pattern import SHARED
from vastpy.model.build.built import Built
from vastpy.model.build.regressions import Regression, orthogonaliser
from vastpy.model.parameters.blocks import Anisotropy, Loadings, Scalar, Side, TimeLoadings
from vastpy.model.terms.term import RandomTerm

_COMPLEX_STEP = 1e-40


@dataclass(frozen=True)
class _Piece:
    """Gives the entries `places` of ψ from the entries `own` of θ."""

    places: np.ndarray
    own: np.ndarray
    values: Callable[[Any], Any]
    slopes: Callable[[Any], Any]


@dataclass(frozen=True)
class _Shared:
    """One entry of θ, and the value that it gives: a working one for scalars, or an SD or a correlation."""

    index: int
    value: Callable[[Any, Any], Any]


class SearchSpace:
    def __init__(self, built: Built) -> None:
        self._built, self._parameters = built, built.parameters
        self._restrictions, self._fixed = built.restrictions, built.restrictions.fixed
        self._base = np.zeros(len(self._parameters.names))
        self._columns: list[np.ndarray] = []
        self._start: list[float] = []
        self._longest_steps: list[float] = []
        self._pieces: list[_Piece] = []
        self._shared: dict[str, _Shared] = {}
        self._sines: dict[int | None, tuple[float, float, float]] = {}
        self._first_entries: dict[Regression, int] = {}
        self._hold_given_values()
        regressions = built.regressions()
        starts = Starts(built, regressions, self._base)
        self.predictor_units = starts.predictor_units
        self.units = np.ones(len(self._base))  # the usual size of each loading
        self.effects = np.zeros(built.latents.size)  # where the search for the mode starts
        for regression in regressions:
            self._add_coefficients(regression, starts)
        coefficients = len(self._start)
        for scalar in self._parameters.of_kind(Scalar):
            self._add_scalar(scalar, starts.working(scalar), starts.unit(scalar))
        for side in self._parameters.of_kind(Side):
            self._centre_slope(side, regressions, starts)
        self._first_entries.clear()  # its keys hold a copy of every design
        self._add_dispersions()
        for term, loadings in built.latents.matrices.items():
            self._add_loadings(term, loadings, starts)
        for term, changing in built.latents.time_loadings.items():
            self._add_time_loadings(changing, starts.sizes(term), starts.time_loadings(term, changing))
        for anisotropy in self._parameters.of_kind(Anisotropy):
            self._add_anisotropy(self._parameters.places(anisotropy))
        self.start = np.array(self._start)
        self.linear = np.arange(len(self.start)) < coefficients
        self.max_step = np.append(self._longest_steps, np.ones(len(self.start) - coefficients))
        self._matrix = np.array(self._columns).reshape(len(self.start), len(self._base)).T
        sides = self._parameters.of_kind(Side)
        self._sides = self._parameters.places(*sides), self._parameters.places(*(one.leader for one in sides))
        self._held: dict[int, float] = {}
        moves = self._matrix != 0
        for piece in self._pieces:
            moves[np.ix_(piece.places, piece.own)] = True
        self.parts = built.parts.of_columns(moves)  # the one that each entry of θ acts in, or SHARED
        # A tie makes its regressions' columns orthogonal together. They are then better taken as one block.
        if np.any(self.parts[self.linear] == SHARED):
            self.parts[:] = 0

    def psi(self, theta: np.ndarray) -> np.ndarray:
        psi = self._base + self._matrix @ theta
        for piece in self._pieces:
            psi[piece.places] += piece.values(theta[piece.own])
        psi[self._sides[0]] = psi[self._sides[1]]
        psi[list(self._held)] = list(self._held.values())
        return psi

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        jacobian = self._matrix.copy()
        for piece in self._pieces:
            jacobian[np.ix_(piece.places, piece.own)] += piece.slopes(theta[piece.own])
        jacobian[list(self._held)] = 0.0
        return jacobian

    @contextlib.contextmanager
    def holding(self, values: dict[int, float]) -> Iterator[None]:
        """Keep these entries of ψ at these values for a while."""
        before, self._held = self._held, self._held | values
        try:
            yield
        finally:
            self._held = before

    def relative_change(self, theta: np.ndarray, step: np.ndarray) -> float:
        """The most that a short step changes a variance, a scale, a mean or the Jacobian, as a share."""
        built, before, after = self._built, self.psi(theta), self.psi(theta + step)
        changes = [np.abs(step[~self.linear]), np.abs(step / self.max_step)]
        for loadings in built.latents.matrices.values():
            places = built.parameters.matrix_places(loadings)
            size, moved = (
                np.linalg.norm(loadings.used * (x / self.units)[places], axis=0)
                for x in (before, after - before)
            )
            changes.append(2 * moved / np.maximum(size, 1e-300))
        for piece in self._pieces:
            first, second = (piece.slopes(x[piece.own]) for x in (theta, theta + step))
            changes.append(
                2 * np.linalg.norm(second - first, axis=0) / np.maximum(np.linalg.norm(first, axis=0), 1e-300)
            )
        return float(np.concatenate(changes).max(initial=0.0))

    def sides_at(self, theta: np.ndarray) -> dict[int, float]:
        """To hold while differences are taken at θ, so that they cross no corner."""
        return dict(zip(self._sides[0].tolist(), self.psi(theta)[self._sides[0]], strict=True))

    def entry(self, name: str) -> int | None:
        """The entry of θ that gives a scalar parameter. None if that is fixed."""
        shared = self._shared_by(name)
        return shared.index if shared else None

    def entry_for(self, scalar: Scalar, working: np.ndarray) -> np.ndarray:
        """The values of a bounded parameter's `entry` that give these, kept just inside its bounds."""
        middle, half, unit = self._sines[self.entry(scalar.name)]
        return np.arcsin(np.clip((working - middle) / half, -0.999, 0.999)) * half / unit

    def _hold_given_values(self) -> None:
        parameters = self._parameters
        given = parameters.constants()
        for name, value in self._fixed.items():
            block = parameters.block_of(name, "fix")
            if isinstance(block, Scalar):
                given[block.stored_as] = block.scale.working(
                    _within(name, value, block.scale.lower, block.scale.upper)
                )
            elif name in block.stored:
                given[name] = value
        self._base[parameters.places_of(given)] = list(given.values())

    def _reserve(self, start: Any) -> np.ndarray:
        self._columns += [np.zeros(len(self._base))] * len(start)
        self._start += list(start)
        return np.arange(len(self._start) - len(start), len(self._start))

    def _add_linear(self, places: np.ndarray, to_psi: np.ndarray, start: Any) -> None:
        columns = np.zeros((len(start), len(self._base)))
        columns[:, places] = to_psi.T
        self._columns += list(columns)
        self._start += list(start)

    def _add_piece(self, places: np.ndarray, own: np.ndarray, values: Callable[[Any], Any]) -> None:
        # A complex step is exact to rounding, and spares every fit a compilation.
        def slopes(theta: np.ndarray) -> np.ndarray:
            steps = 1j * _COMPLEX_STEP * np.eye(len(theta))
            return np.column_stack([values(theta + step).imag for step in steps]) / _COMPLEX_STEP

        self._pieces.append(_Piece(places, own, values, slopes))

    def _constrain(self, places: np.ndarray, constraint: Constraint, shared: dict[str, _Shared]) -> None:
        count = len(constraint.start)
        indices = list(dict.fromkeys(one.index for one in shared.values()))

        def values(theta: Any) -> Any:
            given = {
                name: one.value(theta[count + indices.index(one.index)], jnp) for name, one in shared.items()
            }
            return constraint.values(theta[:count], given)

        own = np.r_[self._reserve(constraint.start), indices].astype(int)
        self._pieces.append(_Piece(places, own, jax.jit(values), jax.jit(jax.jacfwd(values))))

    def _shared_by(self, name: str) -> _Shared | None:
        return self._shared.get((self._restrictions.tie_of(name) or [name])[0])

    def _share(self, name: str, start: float, value: Callable[[Any, Any], Any]) -> _Shared:
        """The entry of θ for this parameter and those tied to it. The first to ask says how it works."""
        leader = (self._restrictions.tie_of(name) or [name])[0]
        if leader not in self._shared:
            self._shared[leader] = _Shared(int(self._reserve([start])[0]), value)
        return self._shared[leader]

    def _add_shared(self, places: np.ndarray, shared: _Shared) -> None:
        self._add_piece(places, np.array([shared.index]), lambda theta: shared.value(theta, np))

    def _add_coefficients(self, regression: Regression, starts: Starts) -> None:
        basis, unit = np.vstack(regression.bases), starts.predictor_units[regression.members[0][0]]
        start = (
            basis.T
            @ np.concatenate([starts.free_part(*member) for member in regression.members])
            / len(basis)
        )
        for series in self._built.latents.series:
            if (
                series.term in self._built.integrated
                and (series.term.responses[0], series.term.predictor) in regression.members
            ):
                self.effects[series.own] = start
                return
        self._first_entries[regression] = len(self._start)
        self._add_linear(regression.places, regression.to_psi * unit, start / unit)
        # A year's effect acts on few rows, so a small step in θ is a long one for them.
        squares = np.square(basis)
        self._longest_steps += list(4.0 / np.sqrt(np.einsum("ij,ij->j", squares, squares) / len(basis)))

    def _add_scalar(self, scalar: Scalar, start: float, unit: float) -> None:
        if scalar.name in self._fixed:
            return None
        places = self._parameters.places(scalar)
        if scalar.search is None:
            return self._add_shared(places, self._share(scalar.name, start / unit, _scaled(unit)))
        # A sine reaches its bounds smoothly, with a positive curvature there.
        ends = [scalar.scale.working(end) for end in scalar.search]
        middle, half = np.mean(ends), np.ptp(ends) / 2
        angle = np.arcsin(np.clip((start - middle) / half, -0.95, 0.95))
        shared = self._share(
            scalar.name, angle * half / unit, lambda x, xp: middle + half * xp.sin(x * unit / half)
        )
        self._sines.setdefault(shared.index, (float(middle), float(half), unit))
        return self._add_shared(places, shared)

    def _centre_slope(self, side: Side, regressions: list[Regression], starts: Starts) -> None:
        """Let the coefficients make up for a break point's slope, which is far from centred in a year."""
        if (shared := self._shared_by(side.slope.name)) is None:
            return
        (place,) = self._parameters.places(side.slope)
        index, per_entry = shared.index, shared.value(1.0, np) * side.corners.mean()
        for regression in filter(self._first_entries.__contains__, regressions):
            reads = [
                any(place in one.places and one.term.predictor == k for one in curves)
                for r, k in regression.members
                for curves in [self._built.assembly.predictors[r].curves]
            ]
            basis = np.vstack(regression.bases)
            level = np.repeat(1.0 * np.array(reads), [len(one) for one in regression.bases])
            shift = per_entry * basis.T @ level / len(basis)
            if not np.allclose(basis @ shift, per_entry * level):
                continue
            column = self._columns[index].copy()
            column[regression.places] -= regression.to_psi @ shift
            self._columns[index] = column
            unit = starts.predictor_units[regression.members[0][0]]
            for entry, change in enumerate(shift, self._first_entries[regression]):
                self._start[entry] += change * self._start[index] / unit

    def _add_dispersions(self) -> None:
        built, names = self._built, self._parameters.names
        for r, (block, places) in enumerate(zip(built.inputs.blocks, built.dispersion, strict=True)):
            if (dispersed := built.dispersed(r)) is None:
                continue
            matrix, level = block.dispersion_matrix, built.family[r][dispersed]
            is_own = [self._is_own(names[place]) for place in places]
            for place, column in zip(places, matrix.T, strict=True):
                if self._restrictions.tie_of(names[place]):
                    self._add_shared(
                        np.array([place]), self._share(names[place], 0.0, _scaled(1 / column.std()))
                    )
            # Centred columns leave the usual dispersion as it is, if its level is free to make up for them.
            centre = matrix[:, is_own].mean(axis=0) * self._is_own(names[level].removeprefix("working_"))
            to_psi = orthogonaliser(matrix[:, is_own] - centre)
            self._add_linear(
                np.r_[places[is_own], level], np.vstack([to_psi, -centre @ to_psi]), np.zeros(sum(is_own))
            )

    def _is_own(self, name: str) -> bool:
        return name not in self._fixed and not self._restrictions.tie_of(name)

    def _add_loadings(self, term: RandomTerm, loadings: Loadings, starts: Starts) -> None:
        places, sizes = self._parameters.matrix_places(loadings), starts.sizes(term)
        self.units[places[loadings.used]] = np.broadcast_to(sizes[:, None], places.shape)[loadings.used]
        names, priors = list(loadings.reported), self._restrictions.priors
        sds = names[: len(sizes)]
        if loadings.pairs and (not all(map(self._is_own, names)) or priors.keys() & sds):
            shared = {
                name: self._share(name, 0.1, lambda x, xp: xp.sin(x))
                for name in names[len(sizes) :]
                if self._restrictions.tie_of(name)
            }
            shared |= {
                name: self._share_sd(name, size)
                for name, size in zip(sds, sizes, strict=True)
                if self._restrictions.tie_of(name)
            }
            at_start = {name: float(one.value(self._start[one.index], np)) for name, one in shared.items()}
            constraint = loadings_constraint(loadings, self._fixed, at_start, priors.keys(), sizes)
            return self._constrain(places[loadings.used], constraint, shared)
        for name, own, used, size, direction in zip(
            sds, places, loadings.used, sizes, starts.directions(term, loadings), strict=True
        ):
            if name in self._fixed:
                self._base[own[used]] = _within(name, self._fixed[name], -1e-300, np.inf)
            elif name in priors or not self._is_own(name):
                self._add_shared(own[used], self._share_sd(name, size))
            else:
                self._add_linear(own[used], size * np.eye(used.sum()), direction[used])
        return None

    def _add_time_loadings(self, loadings: TimeLoadings, sizes: np.ndarray, start: np.ndarray) -> None:
        places, (factors, rows) = self._parameters.places(loadings), np.nonzero(loadings.used.T)
        self.units[places] = sizes[loadings.row[rows]]
        for name, place, value in zip(loadings.names, places, start[rows, factors], strict=True):
            if self._is_own(name):
                self._add_linear(place[None], self.units[place][None, None], [value])
            elif name not in self._fixed:
                self._add_shared(place[None], self._share(name, value, _scaled(self.units[place])))

    def _share_sd(self, name: str, size: float) -> _Shared:
        """A prior on |x| has a corner at zero, and a negative length would turn a held correlation round.

        The square has neither fault. Without them it is not used, because it converges slowly to zero.
        """
        tie, restrictions = self._restrictions.tie_of(name) or (name,), self._restrictions
        matrices = [self._parameters.block_of(member, "tie") for member in tie]
        held = [
            n for matrix in matrices for n in matrix.reported if n.startswith("cor_") and not self._is_own(n)
        ]
        power = 2 if held or restrictions.priors.keys() & set(tie) else 1
        return self._share(name, 1.0, _scaled(size, power))

    def _add_anisotropy(self, places: np.ndarray) -> None:
        ratio, angle = self._fixed.get(Anisotropy.RATIO), self._fixed.get(Anisotropy.ANGLE)
        if (ratio, angle) != (None, None):
            self._constrain(places, anisotropy_constraint(ratio, angle), {})
        else:
            # Neither the ratio nor the angle is smooth at isotropy, which matters only to their priors.
            away = bool(self._restrictions.priors.keys() & {Anisotropy.RATIO, Anisotropy.ANGLE})
            self._add_piece(places, self._reserve([0.2 * away, 0.0]), bounded_anisotropy)


def _scaled(unit: float, power: int = 1) -> Callable[[Any, Any], Any]:
    return lambda x, xp: unit * x**power


def _within(name: str, value: float, lower: float, upper: float) -> float:
    if not lower < value < upper:
        raise InputError(f"{name} cannot be fixed at {value}: it must lie between {lower:g} and {upper:g}.")
    return value
