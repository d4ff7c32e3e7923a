"""The unbounded numbers x that are sampled, how they give ψ, and their prior density.

The optimiser's θ will not do: its sines and squares fold back on themselves. x starts with the *outer*
parameters, which shape the random effects or the families, and ends with the regressions' coefficients.
A prior is a density on the reported scale, so each map brings its Jacobian.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vastpy.fitting.constraints import MOST_ANISOTROPY, Constraint, loadings_constraint
from vastpy.fitting.record import Record
from vastpy.fitting.sampling.interval import Interval
from vastpy.model.build.built import Built
from vastpy.model.parameters.blocks import Anisotropy, Coefficients, Loadings, Scalar, Side, TimeLoadings
from vastpy.model.parameters.priors import Prior
from vastpy.spatial.matern import anisotropy_parameters


class NormalPriors(NamedTuple):
    """Those of the coefficients, on every entry of ψ. An entry without one has a precision of zero."""

    mean: Any
    precision: Any

    def energy(self, psi: Any) -> Any:
        return (self.precision * (psi - self.mean) ** 2).sum() / 2


class SamplingSpace:
    """`assumed` says, by name, what stands for the prior of each free parameter that has none."""

    def __init__(self, built: Built, record: Record, priors: Mapping[str, Prior], units: np.ndarray) -> None:
        self._built, self._parameters, self._fixed = built, built.parameters, built.restrictions.fixed
        self._fit, self._units, self._priors = record, units, priors
        self._estimates = self._parameters.reported(record.fixed.psi)
        self._of_regressions = {n for r in range(len(built.coefficients)) for n in built.coefficient_names(r)}
        self._intervals: list[Interval] = []
        self._start: list[float] = []
        self._shared: dict[str, int] = {}
        # Each takes the values in the intervals. It gives some entries of ψ, or a term of the log density.
        self._setters: list[tuple[np.ndarray, Callable[[Array], Array]]] = []
        self._terms: list[Callable[[Array], Array]] = []
        self.assumed: dict[str, str] = {}
        for block in self._parameters.blocks:
            if isinstance(block, Scalar):
                self._add_scalar(block)
            elif isinstance(block, Anisotropy):
                self._add_anisotropy(block)
            elif isinstance(block, Loadings):
                (self._add_correlated if block.pairs else self._add_sds)(block)
            elif isinstance(block, TimeLoadings):
                self._add_time_loadings(block)
            elif isinstance(block, Coefficients) and not self._of_regressions & set(block.names):
                self._add_plain(block)
        self.n_outer = len(self._start)
        self._base = record.fixed.psi.copy()
        self.basis, self.normal_priors = self._add_coefficients()
        self.start = np.array(self._start)
        self._at = jax.jit(self._traced)
        self._slopes = jax.jit(jax.jacfwd(self._traced))

    def of_outer(self, outer: np.ndarray) -> tuple[np.ndarray, float]:
        """ψ with the coefficients at their estimates, and the log prior density of the outer parameters."""
        psi, log_density = self._at(outer)
        return np.asarray(psi), float(log_density)

    def psi(self, theta: np.ndarray) -> np.ndarray:
        return self.of_outer(theta[: self.n_outer])[0] + self.basis @ theta[self.n_outer :]

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        return np.hstack([self._slopes(theta[: self.n_outer])[0], self.basis])

    def penalty(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log prior density of all of x, with its gradient."""
        psi, log_density, normal = self.psi(x), self.of_outer(x[: self.n_outer])[1], self.normal_priors
        of_outer = -np.asarray(self._slopes(x[: self.n_outer])[1])
        of_coefficients = (normal.precision * (psi - normal.mean)) @ self.basis
        return normal.energy(psi) - log_density, np.r_[of_outer, of_coefficients]

    def _traced(self, x: Array) -> tuple[Array, Array]:
        mapped = [interval.value(x[i]) for i, interval in enumerate(self._intervals)]
        values, psi = jnp.array([value for value, _ in mapped]), jnp.asarray(self._base)
        for places, setter in self._setters:
            psi = psi.at[places].set(setter(values))
        for side in self._parameters.of_kind(Side):
            psi = psi.at[self._parameters.places(side)].set(psi[self._parameters.places(side.leader)])
        terms = [*(slope for _, slope in mapped), *(term(values) for term in self._terms)]
        for name, prior in self._priors.items():
            if name not in self._of_regressions:
                terms.append(prior.log_density(self._parameters.value(name, psi, jnp)))
        return psi, sum(terms, jnp.zeros(()))

    def _reserve(self, interval: Interval, start: float) -> int:
        self._intervals.append(interval)
        self._start.append(interval.place(float(start)))
        return len(self._start) - 1

    def _share(self, name: str, interval: Interval, start: float) -> int:
        """The entry of x for this parameter and those tied to it."""
        if (leader := self._tie(name)[0]) not in self._shared:
            self._shared[leader] = self._reserve(interval, start)
        return self._shared[leader]

    def _tie(self, name: str) -> tuple[str, ...]:
        return self._built.restrictions.tie_of(name) or (name,)

    def _lacks_prior(self, name: str, assumed: str) -> bool:
        """Records what is assumed in its place."""
        if lacks := not self._priors.keys() & set(self._tie(name)):
            self.assumed[name] = assumed
        return lacks

    def _copy(self, index: int, places: np.ndarray) -> None:
        self._setters.append((places, lambda values: values[index]))

    def _add_plain(self, block: Coefficients) -> None:
        for name, place in zip(block.names, self._parameters.places(block), strict=True):
            if name not in self._fixed:
                self._lacks_prior(name, "flat")
                self._copy(
                    self._share(name, self._line(place, self._units[place]), self._fit.fixed.psi[place]),
                    place,
                )

    def _add_time_loadings(self, block: TimeLoadings) -> None:
        names, places = np.array(block.names), self._parameters.places(block)
        for factor in np.unique(factors := np.nonzero(block.used.T)[0]):
            own = names[factors == factor].tolist()
            if any(name in self._fixed or name in self._priors or len(self._tie(name)) > 1 for name in own):
                self._add_plain(Coefficients(tuple(own)))
            else:
                self.assumed |= dict.fromkeys(own, "flat in its function's length")
                self._add_column(places[factors == factor])

    def _add_column(self, places: np.ndarray) -> None:
        """Flat in its length, as an SD is. Its largest entry keeps its sign; the rest are ratios to it."""
        estimate = self._fit.fixed.psi[places]
        first = int(np.abs(estimate).argmax())
        largest = estimate[first] or 1.0
        size = self._reserve(Interval(0.0, unit=self._units[places[first]]), abs(largest))
        ratios = np.array([self._reserve(Interval(), x / largest) for x in np.delete(estimate, first)], int)

        def direction(values: Array) -> Array:
            return jnp.insert(values[ratios], first, 1.0)

        self._setters.append((places, lambda values: np.sign(largest) * values[size] * direction(values)))
        self._terms.append(lambda values: -len(ratios) * jnp.log(jnp.linalg.norm(direction(values))))

    def _line(self, place: int, unit: float = 1.0) -> Interval:
        return Interval(unit=min(float(np.linalg.norm(self._fit.fixed.root[place])) or unit, unit))

    def _add_scalar(self, scalar: Scalar) -> None:
        name, scale, (place,) = scalar.name, scalar.scale, self._parameters.places(scalar)
        if name in self._fixed:
            return
        interval, assumed, width = self._line(place, scalar.unit), "flat", scale.upper - scale.lower
        on_log_scale = scalar.search is not None and scale.lower == 0 and math.isinf(width)
        if scalar.search or math.isfinite(width):
            low, high = scalar.search or (scale.lower + 1e-9 * width, scale.upper - 1e-9 * width)
            ends = sorted([scale.working(low), scale.working(high)])
            interval = Interval(ends[0], ends[1], min(scalar.unit, (ends[1] - ends[0]) / 4))
            low, high = scalar.search or (scale.lower, scale.upper)
            assumed = f"{'log-' * on_log_scale}uniform from {low:.4g} to {high:.4g}"
        lost = name in (*self._fit.at_boundary, *self._fit.not_estimated)
        start = scale.working(scalar.start if lost else self._estimates[name])
        is_new, index = self._tie(name)[0] not in self._shared, self._share(name, interval, start)
        self._copy(index, place)
        if not (self._lacks_prior(name, assumed) and on_log_scale) and is_new:
            slope = jax.grad(lambda working: scale.natural(working, jnp))
            self._terms.append(lambda values: jnp.log(jnp.abs(slope(values[index]))))

    def _add_anisotropy(self, block: Anisotropy) -> None:
        ratio, angle = (self._estimates[name] for name in (block.RATIO, block.ANGLE))
        if self._fixed.get(block.RATIO) == 1:
            return
        of_ratio = of_angle = None
        if block.RATIO not in self._fixed:
            of_ratio = self._reserve(Interval(0.0, math.log(MOST_ANISOTROPY), 0.5), math.log(ratio))
            if not self._lacks_prior(block.RATIO, f"log-uniform from 1 to {MOST_ANISOTROPY:g}"):
                self._terms.append(lambda values: values[of_ratio])
        if block.ANGLE not in self._fixed:
            of_angle = self._reserve(Interval(angle - 90, angle + 90, 30.0), angle)
            self._lacks_prior(block.ANGLE, "uniform")

        def shape(values: Array) -> Array:
            log_ratio = jnp.log(ratio) if of_ratio is None else values[of_ratio]
            degrees = self._fixed[block.ANGLE] if of_angle is None else values[of_angle]
            return anisotropy_parameters(log_ratio, jnp.asarray(degrees))

        self._setters.append((self._parameters.places(block), shape))

    def _share_sd(self, name: str, unit: float) -> int:
        return self._share(name, Interval(0.0, unit=unit), self._estimates[name])

    def _add_sds(self, loadings: Loadings) -> None:
        for row, own in enumerate(self._parameters.matrix_places(loadings)):
            if (name := loadings.sd_name(row)) not in self._fixed:
                self._lacks_prior(name, "flat")
                self._copy(self._share_sd(name, self._units[own.max()]), own[own >= 0])

    def _add_correlated(self, loadings: Loadings) -> None:
        """Flat in the reported values. With all factors, that is LKJ(1) for the correlations."""
        places, names = self._parameters.matrix_places(loadings), list(loadings.reported)
        sizes, tied = self._units[places.max(axis=1)], {}
        for number, name in enumerate(names):
            is_sd = number < len(sizes)
            if name not in self._fixed:
                self._lacks_prior(name, "flat" if is_sd else "uniform")
            if len(self._tie(name)) > 1 and is_sd:
                tied[name] = self._share_sd(name, sizes[number])
            elif len(self._tie(name)) > 1:
                tied[name] = self._share(name, Interval(-1.0, 1.0, 0.3), np.nan_to_num(self._estimates[name]))
        at_start = {name: float(self._intervals[i].value(self._start[i])[0]) for name, i in tied.items()}
        constraint = loadings_constraint(loadings, self._fixed, at_start, (), sizes)
        estimate = loadings.matrix(self._fit.fixed.psi[self._parameters.places(loadings)])
        start = _nearest(constraint, at_start, loadings.used, estimate, sizes)
        own = np.array(
            [
                self._reserve(Interval(*ends, 0.5 if math.isfinite(ends[1]) else 1.0), value)
                for ends, value in zip(constraint.limits, start, strict=True)
            ],
            dtype=int,
        )
        varies = np.array([self._fixed.get(name) != 0 for name in names[: len(sizes)]])

        def entries(theta: Array, values: Array) -> Array:
            return constraint.values(theta, {name: values[index] for name, index in tied.items()})

        def reported(theta: Array, values: Array) -> Array:
            matrix = jnp.zeros(places.shape).at[loadings.used].set(entries(theta, values))[varies]
            sds = jnp.linalg.norm(matrix, axis=1)
            correlations = matrix @ matrix.T / jnp.outer(sds, sds)
            return jnp.concatenate([sds / sizes[varies], correlations[np.triu_indices(len(sds), 1)]])

        def log_volume(values: Array) -> Array:
            slopes = jax.jacfwd(reported)(values[own], values)
            return jnp.linalg.slogdet(slopes.T @ slopes)[1] / 2

        self._setters.append((places[loadings.used], lambda values: entries(values[own], values)))
        self._terms += [log_volume] * bool(len(own))

    def _add_coefficients(self) -> tuple[np.ndarray, NormalPriors]:
        """They move from their estimates, along the orthogonal columns that the optimiser uses."""
        names, columns = self._parameters.names, [np.zeros((len(self._base), 0))]
        mean, precision = np.zeros((2, len(names)))
        for regression in self._built.regressions():
            columns.append(np.zeros((len(names), regression.to_psi.shape[1])))
            columns[-1][regression.places] = regression.to_psi * self._unit_of(regression.members[0][0])
            for place in regression.places:
                self._lacks_prior(names[place], "flat")
                if prior := self._priors.get(names[place]):
                    mean[place], precision[place] = prior.first, prior.second**-2
        basis = np.hstack(columns)
        self._start += [0.0] * basis.shape[1]
        return basis, NormalPriors(mean, precision)

    def _unit_of(self, r: int) -> float:
        block = self._built.inputs.blocks[r]
        return (float(np.std(block.y)) or 1.0) if block.family.link == "identity" else 1.0


def _nearest(
    constraint: Constraint, tied: dict[str, float], used: np.ndarray, target: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """The constraint's parameters that give these loadings, or their mirror image."""
    from scipy import optimize  # slow to import, and a fit that is not sampled never needs it

    values, theta = jax.jit(constraint.values), constraint.start
    target = target * np.where(np.diag(target) < 0, -1, 1) / sizes[:, None]

    def matrix(theta: np.ndarray) -> np.ndarray:
        filled = np.zeros(used.shape)
        filled[used] = np.nan_to_num(values(theta, tied), nan=1e3 * sizes.max())
        return filled / sizes[:, None]

    # The loadings lead the way, and their products, which no sign changes, finish it.
    for form in (lambda m: m, lambda m: m @ m.T) if len(theta) else ():
        theta = optimize.least_squares(
            lambda theta, form=form: (form(matrix(theta)) - form(target)).ravel(),
            theta,
            bounds=tuple(np.transpose(constraint.limits)),
        ).x
    # Rows that are copies of each other, or have no length, lie where the density is not finite.
    return theta + 0.02 * np.random.default_rng(0).standard_normal(len(theta))
