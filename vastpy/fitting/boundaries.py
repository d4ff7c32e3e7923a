"""Estimates at the edge of what a parameter can be, and the simpler model that each one points to."""

import numpy as np

from vastpy.families.built_in import BUILT_IN
from vastpy.model.build.built import Built
from vastpy.model.build.latents import SUFFIX
from vastpy.model.inputs.meshing import range_limits, spacing_and_extent
from vastpy.model.parameters import RHO, Loadings

# Loadings reach zero smoothly, so one that belongs there ends many orders of magnitude below its usual size.
_ZERO = 1e-3
_EXTREME_RATIO = 29.0  # the search stops at 30
_TABLE = ("fields", "fields2")


class Boundaries:
    """`names` are at a boundary. `idle` marks entries of ψ that then have no effect on the likelihood."""

    def __init__(self, built: Built, psi: np.ndarray, units: np.ndarray) -> None:
        self._built, self._values, self._fixed = built, built.parameters.reported(psi), built.inputs.fixed
        self._zero = np.abs(psi) < _ZERO * units
        self.names: list[str] = []
        self.meaningless: list[str] = []
        self.notes: list[str] = []
        self.idle = np.zeros(len(psi), dtype=bool)
        for loadings in built.parameters.matrices:
            self._check_loadings(loadings)
        self._check_space()
        self._check_time()
        self._check_families()

    def _add(self, name: str, note: str) -> None:
        if name not in self._fixed:
            self.names.append(name)
            self.notes.append(f"{name} {note}.")

    def _idle(self, places: np.ndarray, names: list[str]) -> None:
        self.idle[places] = True
        free = [name for name in names if name in self._values and name not in self._fixed]
        self.meaningless += free
        if free:
            self.notes.append(
                f"There is no estimate of {' or '.join(free)}: no variation is left to show it."
            )

    def _is_zero(self, loadings: Loadings) -> np.ndarray:
        return np.asarray((loadings.places < 0) | self._zero[loadings.places])

    def _check_loadings(self, loadings: Loadings) -> None:
        zero, two, table = self._is_zero(loadings), SUFFIX[loadings.predictor], _TABLE[loadings.predictor]
        vanished, factors = np.asarray(zero.all(axis=1)), loadings.places.shape[1]
        for row in np.flatnonzero(vanished).tolist():
            name = loadings.sd_name(row)
            simpler = {
                "varying": f"without {loadings.term!r} in spatially_varying{two}",
                "group": f"without {loadings.term!r} in random_intercepts{two}",
                "intercept": f"with the same formula and no intercept in [{table}]",
            }.get(loadings.kind, f"with {loadings.kind} = 0 in [{table}]")
            if not vanished.all():
                simpler = f'with "{name}" = 0 in [fixed]'
            self._add(name, f"is at zero: the data show no such variation. The model {simpler} fits as well")
        for a, b in loadings.pairs:
            name = loadings.cor_name(a, b)
            if vanished[a] or vanished[b]:
                self.meaningless += [name] * (name not in self._fixed)
            elif factors > 1 and abs(self._values[name]) > 1 - _ZERO**2:
                self._add(
                    name,
                    f"is at {self._values[name]:+.0f}: the two fields are copies of each other, and the "
                    f"correlation has no standard error. Try {loadings.kind} = {factors - 1} in [{table}]",
                )
        # Below a zero on the diagonal, a factor could be rotated into the later ones with no effect.
        for factor in np.flatnonzero(np.diag(zero)) if loadings.pairs else []:
            self.idle[loadings.places[factor + 1 : factors, factor]] = True

    def _all_zero(self, predictor: int, kinds: tuple[str, ...]) -> bool:
        matrices = self._built.parameters.matrices
        return all(self._is_zero(m).all() for m in matrices if m.predictor == predictor and m.kind in kinds)

    def _check_space(self) -> None:
        parameters, mesh = self._built.parameters, self._built.inputs.mesh
        if mesh is None:
            return
        (spacing, extent), (shortest, longest) = spacing_and_extent(mesh), range_limits(mesh)
        flat = [self._all_zero(k, ("spatial", "spatiotemporal", "varying")) for k in parameters.ranged]
        shapeless = []
        for k, place, is_flat in zip(parameters.ranged, parameters.log_kappa, flat, strict=True):
            name = f"range{SUFFIX[k]}"
            value = self._values[name]
            if is_flat:
                self._idle(place, [name])
            elif value > extent:
                self._add(
                    name,
                    f"({value:,.0f} km) reaches beyond the mesh ({extent:,.0f} km across): the field acts "
                    "as a trend, and its range and standard deviation mean little. Try the coordinates as "
                    f'covariates, or hold "{name}" in [fixed]',
                )
            elif value < spacing / 4:
                self._add(
                    name,
                    f"({value:.3g} km) is far below the spacing of the mesh ({spacing:.3g} km): the "
                    "vertices are nearly independent, and the range and standard deviation mean little. "
                    f'Try more knots, or hold "{name}" in [fixed]',
                )
            self.idle[place] |= not 1.02 * shortest < value < longest / 1.02
            shapeless.append(is_flat or value <= 1.02 * shortest)
        if all(shapeless):
            self._idle(parameters.anisotropy, ["anisotropy_ratio", "anisotropy_angle"])
        elif self._values.get("anisotropy_ratio", 1.0) > _EXTREME_RATIO:
            self._add(
                "anisotropy_ratio",
                "is extreme: the fields vary along one axis only. Try more knots, or anisotropy = false",
            )

    def _check_time(self) -> None:
        parameters = self._built.parameters
        for position, (name, place) in enumerate(zip(RHO, parameters.asin_rho, strict=True)):
            kind, key = ("spatiotemporal", "dynamics") if position < 2 else ("intercept", "intercept")
            if name not in self._values:
                continue
            if self._all_zero(position % 2, (kind,)):
                self._idle(place, [name])
            elif abs(self._values[name]) > 1 - _ZERO**2:
                simpler = "rw" if self._values[name] > 0 else "iid"
                self._add(
                    name,
                    f'is at {self._values[name]:+.0f}. Try {key} = "{simpler}" in [{_TABLE[position % 2]}]',
                )

    def _check_families(self) -> None:
        for response, places in zip(self._built.inputs.responses, self._built.parameters.family, strict=True):
            for key, place in zip(response.family.parameters, places, strict=True):
                name = f"{key}[{response.name}]"
                value, family = self._values[name], response.family
                if family not in BUILT_IN:
                    continue
                if family.name == "negative_binomial" and value > 1e3 * max(response.y.mean(), 1.0):
                    self._add(name, 'is unbounded: the counts are not overdispersed. Try family = "poisson"')
                elif key == "power" and not 1.001 < value < 1.999:
                    self._add(
                        name, f'is at {value:.0f}. Try family = "{"poisson" if value < 1.5 else "gamma"}"'
                    )
                elif key == "sigma" and value < 1e-3 * (
                    response.y.std() if family.link == "identity" else 1.0
                ):
                    self._add(name, "is at zero: the fields pass through every sample. Try fewer knots")
                else:
                    continue
                self.idle[place] = True
