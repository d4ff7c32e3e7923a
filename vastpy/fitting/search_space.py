"""The optimiser's parameters θ, and how they give the model's ψ.

θ leaves out whatever is fixed, and measures the rest in units of order one. Coefficients are taken on
orthogonal columns of unit mean square, so a covariate's scale cannot affect the fit or its gradient.
"""

from collections.abc import Callable

import jax
import numpy as np

from vastpy.errors import InputError
from vastpy.families.family import working_value
from vastpy.fitting.constraints import Constraint, anisotropy_constraint, loadings_constraint
from vastpy.fitting.starting_values import Guess, factor_directions, guess
from vastpy.model.build.latents import SUFFIX
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.extreme_years import Limits
from vastpy.model.inputs.meshing import range_limits
from vastpy.model.parameters import RHO, Loadings, Parameters

_MOST_ANISOTROPY = 30.0


class Coordinates:
    def __init__(self, inputs: Inputs, parameters: Parameters, limits: list[Limits]) -> None:
        self._inputs, self._parameters, self._fixed = inputs, parameters, inputs.fixed
        self._base = np.zeros(len(parameters.names))
        self._columns: list[np.ndarray] = []
        self._start: list[float] = []
        self._longest_steps: list[float] = []
        self._constraints: list[tuple[np.ndarray, slice, Callable, Callable]] = []
        guesses = [self._add_coefficients(r, one) for r, one in enumerate(limits)]
        coefficients = len(self._start)
        self.predictor_units = [one.unit for one in guesses]
        self.units = np.ones(len(self._base))  # the usual size of each loading
        for r, one in enumerate(guesses):
            self._add_family(r, one)
        for loadings in parameters.matrices:
            self._add_loadings(loadings, guesses)
        self._add_space_and_time()
        self.start = np.array(self._start)
        self.linear = np.arange(len(self.start)) < coefficients
        self.max_step = np.append(self._longest_steps, np.ones(len(self.start) - coefficients))
        self._matrix = np.array(self._columns).reshape(len(self.start), len(self._base)).T

    def psi(self, theta: np.ndarray) -> np.ndarray:
        psi = self._base + self._matrix @ theta
        for places, own, values, _ in self._constraints:
            psi[places] = values(theta[own])
        return psi

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        jacobian = self._matrix.copy() if self._constraints else self._matrix
        for places, own, _, slopes in self._constraints:
            jacobian[places, own] = slopes(theta[own])
        return jacobian

    def _free(self, place: int, start: float, unit: float = 1.0) -> None:
        self._columns.append(np.eye(1, len(self._base), place)[0] * unit)
        self._start.append(start / unit)

    def _free_or_fixed(
        self, name: str, place: int, start: float, bounds: tuple[float, float], working: Callable
    ) -> None:
        if name not in self._fixed:
            return self._free(place, start)
        if not bounds[0] < self._fixed[name] < bounds[1]:
            raise InputError(
                f"{name} cannot be fixed at {self._fixed[name]}: "
                f"it must lie between {bounds[0]:g} and {bounds[1]:g}."
            )
        self._base[place] = working(self._fixed[name])
        return None

    def _free_between(self, place: int, start: float, one_end: float, other_end: float) -> None:
        """A sine reaches its bounds smoothly, with a positive curvature there."""
        middle, half = (one_end + other_end) / 2, abs(one_end - other_end) / 2
        own = self._reserve(half * np.arcsin(np.clip([(start - middle) / half], -0.8, 0.8)))
        self._constraints.append(
            (np.array([place]), own, lambda x: middle + half * np.sin(x / half), lambda x: np.cos(x / half))
        )

    def _reserve(self, start: np.ndarray) -> slice:
        self._columns += [np.zeros(len(self._base))] * len(start)
        self._start += list(start)
        return slice(len(self._start) - len(start), len(self._start))

    def _constrain(self, constraint: Constraint) -> None:
        own = self._reserve(constraint.start)
        self._constraints.append(
            (constraint.places, own, jax.jit(constraint.values), jax.jit(jax.jacfwd(constraint.values)))
        )

    def _add_coefficients(self, r: int, limits: Limits) -> Guess:
        response, names = self._inputs.responses[r], self._parameters.names
        dropped = np.split(limits.dropped, [response.matrices[0].shape[1]])
        bases, offsets, blocks = [], [], []
        for matrix, places, gone in zip(
            response.matrices, self._parameters.coefficients[r], dropped, strict=False
        ):
            self._base[places] = [self._fixed.get(names[place], 0.0) for place in places]
            free = ~gone & np.array([names[place] not in self._fixed for place in places], dtype=bool)
            triangle = np.linalg.qr(matrix[:, free], mode="r") / np.sqrt(len(matrix))
            to_psi = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
            bases.append(matrix[:, free] @ to_psi)
            offsets.append(matrix @ self._base[places])
            blocks.append((places[free], to_psi))
        found = guess(response, bases, offsets, limits)
        for basis, offset, eta, (places, to_psi) in zip(bases, offsets, found.etas, blocks, strict=True):
            columns = np.zeros((len(places), len(self._base)))
            columns[:, places] = to_psi.T * found.unit
            self._columns += list(columns)
            # A year's effect acts on few rows, so a small step in θ is a long one for them.
            self._longest_steps += list(4.0 / np.sqrt(np.mean(basis**4, axis=0)))
            self._start += list(basis.T @ (eta - offset) / len(eta) / found.unit)
        return found

    def _add_family(self, r: int, found: Guess) -> None:
        response = self._inputs.responses[r]
        parts = zip(response.family.parameters.items(), self._parameters.family[r], found.family, strict=True)
        for (name, bounds), place, start in parts:
            self._free_or_fixed(
                f"{name}[{response.name}]",
                place,
                start,
                (bounds.lower, bounds.upper),
                lambda x, b=bounds: working_value(b, x),
            )

    def _add_loadings(self, loadings: Loadings, guesses: list[Guess]) -> None:
        sizes = np.array([guesses[r].field_sd[loadings.predictor] for r in loadings.responses])
        sizes *= {"spatial": 1.0, "spatiotemporal": 0.5}.get(loadings.kind, 0.4)
        if loadings.kind == "varying":
            response = self._inputs.responses[loadings.responses[0]]
            values = response.terms[loadings.predictor].varying[loadings.term].matrix(response.table)
            sizes /= np.sqrt(np.mean(values**2))
        for places, size in zip(loadings.places, sizes, strict=True):
            self.units[places[places >= 0]] = size
        names = [
            *map(loadings.sd_name, range(len(sizes))),
            *(loadings.cor_name(*pair) for pair in loadings.pairs),
        ]
        if loadings.pairs and any(name in self._fixed for name in names):
            return self._constrain(loadings_constraint(loadings, self._fixed, sizes))
        directions = np.ones(loadings.places.shape)
        if loadings.pairs:
            responses = [self._inputs.responses[r] for r in loadings.responses]
            etas = [guesses[r].etas[0] for r in loadings.responses]
            directions = factor_directions(responses, etas, loadings.kind != "spatial", len(directions[0]))
        for row, size in enumerate(sizes):
            places = loadings.places[row][loadings.places[row] >= 0]
            if names[row] in self._fixed:
                self._free_or_fixed(names[row], places[0], size, (-1e-300, np.inf), float)
                continue
            for place, start in zip(places, directions[row], strict=False):
                self._free(place, start * size, size)
        return None

    def _add_space_and_time(self) -> None:
        parameters = self._parameters
        samples = np.vstack([response.xy for response in self._inputs.responses])
        extent = float(np.hypot(*np.ptp(samples, axis=0))) or 1.0
        for k, place in zip(parameters.ranged, parameters.log_kappa, strict=True):
            start = np.log(np.sqrt(8) / (extent / 5))
            name = f"range{SUFFIX[k]}"
            if name in self._fixed:
                self._free_or_fixed(name, place, start, (0, np.inf), lambda x: np.log(np.sqrt(8) / x))
            elif self._inputs.mesh:
                # A range that heads for zero or infinity follows an endless curved ridge, so it is bounded.
                self._free_between(
                    place, start, *np.log(np.sqrt(8) / np.array(range_limits(self._inputs.mesh)))
                )
        ratio, angle = self._fixed.get("anisotropy_ratio"), self._fixed.get("anisotropy_angle")
        if (ratio, angle) != (None, None):
            self._constrain(anisotropy_constraint(parameters.anisotropy, ratio, angle))
        elif self._inputs.anisotropy:
            own = self._reserve(np.zeros(2))
            self._constraints.append((parameters.anisotropy, own, _bounded_anisotropy, _anisotropy_slopes))
        for name, place in zip(RHO, parameters.asin_rho, strict=True):
            if parameters.dynamics[name] == "ar1":
                self._free_or_fixed(name, place, 0.4, (-1 - 1e-12, 1 + 1e-12), np.arcsin)
            elif parameters.dynamics[name] == "rw":
                self._base[place] = np.pi / 2


def _bounded_anisotropy(theta: np.ndarray) -> np.ndarray:
    """h1 and h2 of H = exp([[a, b], [b, −a]]). Its axis ratio, exp √(a² + b²), is bounded like the range."""
    radius, most = np.sqrt(theta @ theta + 1e-30), np.log(_MOST_ANISOTROPY)
    log_ratio = most * np.sin(radius / most)
    along, across = theta * np.sinh(log_ratio) / radius
    return np.array([np.log(np.cosh(log_ratio) + along), across])


def _anisotropy_slopes(theta: np.ndarray) -> np.ndarray:
    # A complex step is exact to rounding, and spares every fit a compilation.
    return np.column_stack([_bounded_anisotropy(theta + step).imag for step in 1e-40j * np.eye(2)]) / 1e-40
