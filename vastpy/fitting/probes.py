"""Probes away from a boundary: a standard deviation at zero, or a range at a limit of its search.

The gradient is zero there whatever lies further off. A probe is one evaluation. What the other parameters
could gain there is estimated from their gradient g and information I, as ½ gᵀI⁻¹g.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from vastpy.fitting.search import Search
from vastpy.laplace.curvature import made_positive
from vastpy.model.parameters.blocks import Block, PathCoefficient, Scalar, Section
from vastpy.model.terms.smooth import Smooth
from vastpy.model.terms.term import RandomTerm

# Standard deviations over their usual sizes. An approach ends before one that is going to zero gets there.
_ZERO, _FAINT, _LARGE = 0.01, 0.05, (0.3, 1.0, 3.0, 10.0)
HOPELESS = 20.0  # above the objective so far
_GAIN = 1e-3
_RHOS = (-0.8, 0.0, 0.8)
_SHARES_OF_RANGE = np.array([0.25, 0.5, 0.75])  # of the way between its limits, on the log scale


class Probes:
    """Starting points that may lead lower than the one that `search` has reached.

    `probe` makes the evaluations. `done` names what was probed before, and is added to.
    """

    def __init__(self, search: Search, probe: Search, done: set[str]) -> None:
        self._built, self._space, self._probe, self._done = search.built, search.space, probe, done
        self._theta, self._value = search.reached.x, search.reached.value
        self._psi = self._space.psi(self._theta)
        self._small = np.abs(self._psi) < _ZERO * self._space.units

    def __iter__(self) -> Iterator[tuple[float, np.ndarray]]:
        """Each with the change in the objective that is expected of it."""
        built, parameters = self._built, self._built.parameters
        for term, loadings in built.latents.matrices.items():
            for row, (places, used) in enumerate(
                zip(parameters.matrix_places(loadings), loadings.used, strict=True)
            ):
                name = loadings.sd_name(row)
                # Smooths are scanned instead.
                if self._small[places[used]].all() and not isinstance(term, Smooth) and self._is_new(name):
                    yield from self._from_zero(term, self._entries(places[used]))
        for scalar in parameters.of_kind(Scalar):
            is_range = scalar.section == Section.RANGE and scalar.search
            at_limit = is_range and scalar.check(parameters.value(scalar.name, self._psi)).idle
            if at_limit and len(self._varying(scalar)) and self._is_new(scalar.name):
                yield from self._from_limit(scalar)

    def _is_new(self, name: str) -> bool:
        restrictions = self._built.restrictions
        if name in self._done or name in restrictions.fixed:
            return False
        self._done.update(restrictions.tie_of(name) or [name])
        return True

    def _from_zero(self, term: RandomTerm, own: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        # With no variation, nothing has steered the term's own range or ρ. It may show at another.
        idle = [one for one in self._scalars_of(term) if not len(self._varying(one))]
        tried = {self._space.entry(one.name): self._values_of(one) for one in idle}
        axes = {entry: values for entry, values in tried.items() if entry is not None and len(values)}
        theta = self._theta.copy()
        if axes:
            faint = [self._sized(self._theta, own, _FAINT) for _ in product(*axes.values())]
            for one, values in zip(faint, product(*axes.values()), strict=True):
                one[list(axes)] = values
            changes = [self._probe.likelihood(one)[0] - self._value for one in faint]
            theta = faint[int(np.argmin(changes))]
            if min(changes) < 0:
                yield min(changes), self._sized(theta, own, 2 * _FAINT)
                return
        before = 0.0
        for size in _LARGE:
            theta = self._sized(theta, own, size)
            change, gradient = self._promise(theta, own)
            falling = change < before - _GAIN or gradient[own] @ theta[own] < 0
            if falling and change < HOPELESS:
                yield change, theta
                return
            if not (falling or change < HOPELESS):
                return
            before = change

    def _from_limit(self, scalar: Scalar) -> Iterator[tuple[float, np.ndarray]]:
        """The limit has pulled the standard deviations with it, so they go back to their usual sizes."""
        entry, probed = np.array([self._space.entry(scalar.name)]), []
        for value in self._values_of(scalar):
            theta = self._sized(self._theta, self._entries(self._varying(scalar)), _LARGE[0])
            theta[entry] = value
            probed.append((self._promise(theta, entry)[0], theta))
        change, theta = min(probed, key=lambda one: one[0])
        if change < 0:
            yield change, theta

    def _promise(self, theta: np.ndarray, held: np.ndarray) -> tuple[float, np.ndarray]:
        """The change in the objective if the entries not `held` moved to suit θ, and the gradient at θ."""
        if (at := self._probe.likelihood.at(theta)) is None:
            return np.inf, np.zeros(len(theta))
        gradient = at.gradient @ self._space.jacobian(theta)
        information = self._probe.information.average(theta, at)
        moves = ~np.isin(np.arange(len(theta)), held)
        if not (moves.any() and np.isfinite(information).all()):
            return at.nll - self._value, gradient
        # The identity keeps an entry of which the data say nothing from promising much.
        information = made_positive(information[np.ix_(moves, moves)] + np.eye(moves.sum()))
        gain = gradient[moves] @ np.linalg.solve(information, gradient[moves]) / 2
        return at.nll - gain - self._value, gradient

    def _sized(self, theta: np.ndarray, entries: np.ndarray, size: float) -> np.ndarray:
        theta = theta.copy()
        theta[entries] = size * self._space.start[entries]
        return theta

    def _entries(self, places: np.ndarray) -> np.ndarray:
        """Those of θ that move these of ψ."""
        return np.flatnonzero(self._space.jacobian(self._space.start)[places].any(axis=0))

    def _values_of(self, scalar: Scalar) -> np.ndarray:
        """Values for the entry of θ of a range or a ρ, spread over what it can be."""
        if self._space.entry(scalar.name) is None or isinstance(scalar, PathCoefficient):
            return np.zeros(0)
        if not scalar.search:
            return np.array([scalar.scale.working(rho) / scalar.unit for rho in _RHOS])
        low, high = (scalar.scale.working(end) for end in scalar.search)
        return self._space.entry_for(scalar, low + _SHARES_OF_RANGE * (high - low))

    def _scalars_of(self, term: RandomTerm) -> list[Scalar]:
        series = [one for one in self._built.latents.series if one.term is term]
        blocks = [block for one in series for part in one.precision for block in part.parameters]
        sections = Section.RANGE, Section.RHO, Section.RHO_OF_EFFECTS
        scalars = {one.name: one for one in blocks if isinstance(one, Scalar) and one.section in sections}
        # Each one more would triple the probes.
        return list(scalars.values())[:2]

    def _varying(self, block: Block) -> np.ndarray:
        """The places in ψ of the loadings, other than zeros, of the series whose precision has this block."""
        built, places = self._built, []
        for loading, place in zip(built.latents.loadings, built.loadings, strict=True):
            having = [one for part in loading.series.precision for one in part.parameters]
            if any(one.stored == block.stored for one in having):
                # The standard deviations of paths act in the precision.
                own = built.latents.matrices.get(loading.series.term)
                places += list(built.parameters.places(own)) if own in having else [place]
        return np.array([place for place in places if not self._small[place]], dtype=int)
