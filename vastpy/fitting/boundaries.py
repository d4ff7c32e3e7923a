"""Estimates at the edge of what a parameter can be, and the simpler model that each one points to."""

from collections.abc import Collection

import numpy as np

from vastpy.model.build.structure import Structure
from vastpy.model.parameters.blocks import Anisotropy, Block, Loadings, Scalar, TimeLoadings
from vastpy.model.precisions.paths import reach
from vastpy.model.terms.paths import PathTerm
from vastpy.model.terms.term import RandomTerm
from vastpy.notes import Note

# Loadings reach zero smoothly, so one that belongs there ends many orders of magnitude below its usual size.
_ZERO = 1e-3
_EXTREME_RATIO = 29.0  # the search stops at 30


class Boundaries:
    """`names` are at a boundary. `idle` marks entries of ψ that then have no effect on the likelihood."""

    def __init__(self, structure: Structure, psi: np.ndarray, units: np.ndarray) -> None:
        self._structure, self._parameters = structure, structure.parameters
        self._values, self._fixed = structure.parameters.reported(psi), structure.restrictions.fixed
        self._zero = np.abs(psi) < _ZERO * units
        self.names: list[str] = []
        self.meaningless: list[str] = []
        self.notes: list[Note] = []
        self.idle = np.zeros(len(psi), dtype=bool)
        # By loading, whether nothing is left of what it reads.
        self._vanished = self._zero[structure.loadings]
        self._unused_paths: dict[str, bool] = {}
        for term, loadings in structure.latents.matrices.items():
            inherits = self._follow_paths(term, psi) if isinstance(term, PathTerm) else ()
            self._check_loadings(term, loadings, inherits)
        for term, changing in structure.latents.time_loadings.items():
            self._check_functions(term, changing, psi / units)
        for block in self._parameters.blocks:
            if isinstance(block, Scalar):
                self._check_scalar(block)
            elif isinstance(block, Anisotropy):
                self._check_anisotropy(block)

    def _add(self, code: str, name: str, problem: str, remedy: str = "") -> None:
        if name not in self._fixed:
            self.names.append(name)
            self.notes.append(Note(code, f"{name} {problem}.", remedy, name))

    def _idle(self, block: Block) -> None:
        self.idle[self._parameters.places(block)] = True
        # One that is tied may get its value from the others.
        free = [
            name
            for name in block.reported
            if name not in self._fixed and not self._structure.restrictions.tie_of(name)
        ]
        self.meaningless += free
        if free:
            problem = f"There is no estimate of {' or '.join(free)}: no variation is left to show it."
            self.notes.append(Note("no_estimate", problem, subject=", ".join(free)))

    def _check_loadings(self, term: RandomTerm, loadings: Loadings, inherits: Collection[int]) -> None:
        places = self._parameters.matrix_places(loadings)
        zero = ~loadings.used | self._zero[places]
        vanished, factors = np.asarray(zero.all(axis=1)), places.shape[1]
        for row in np.flatnonzero(vanished).tolist():
            name = loadings.sd_name(row)
            simpler = term.simpler() if vanished.all() else f'with "{name}" = 0 in [fixed]'
            if name in self._structure.restrictions.priors:
                said = "is at zero, where its prior may have pulled it", "Fit without that prior to see."
            elif row in inherits:
                said = "is at zero: all of its variation comes through the paths that lead to it", ""
            else:
                said = "is at zero: the data show no such variation", f"The model {simpler} fits as well."
            self._add("sd_at_zero", name, *said)
        for a, b in loadings.pairs:
            name = loadings.cor_name(a, b)
            if vanished[a] or vanished[b]:
                self.meaningless += [name] * (name not in self._fixed)
            elif factors > 1 and abs(self._values[name]) > 1 - _ZERO**2:
                self._add(
                    "correlation_at_one",
                    name,
                    f"is at {self._values[name]:+.0f}: the two {'fields' if term.on_domain else 'effects'} "
                    "are copies of each other, and the correlation has no standard error",
                    f"{term.fewer_factors(self._structure.latents.setting)}.",
                )
        # Below a zero on the diagonal, a factor could be rotated into the later ones with no effect.
        for factor in np.flatnonzero(np.diag(zero)) if loadings.pairs else []:
            self.idle[places[factor + 1 : factors, factor]] = True

    def _follow_paths(self, term: PathTerm, psi: np.ndarray) -> list[int]:
        """The series that vary. One with no variation of its own can still have that of another."""
        own, scales = ~self._zero[self._parameters.places(term.sds)], np.array(term.scales)
        values = psi[self._parameters.places(*term.coefficients)]
        by_lag, below = term.matrices(np.zeros(len(own)), np.abs(values))
        own |= (below > _ZERO * scales[:, None]).any(axis=1)
        # Paths that explode make something even of the floor under a standard deviation.
        steps = len(self._structure.inputs.times) if term.by_time else 1
        own |= (np.abs(term.pulse(steps - 1, values)) * scales / scales[:, None]).max(axis=(0, 1)) > 100
        varies = own | (reach(by_lag.sum(axis=0)) @ own)
        for number, loading in enumerate(self._structure.latents.loadings):
            if loading.series.term is term:
                self._vanished[number] = not varies[loading.row]
        for path, arrow in zip(term.paths, term.arrows, strict=True):
            unused = not (arrow.two_headed or varies[arrow.source])
            self._unused_paths[str(path.parameter)] = unused and self._unused_paths.get(
                str(path.parameter), True
            )

        return list(np.flatnonzero(varies))

    def _check_functions(self, term: RandomTerm, loadings: TimeLoadings, in_units: np.ndarray) -> None:
        matrix = loadings.matrix(in_units[self._parameters.places(loadings)])
        left = int(np.sum(np.linalg.svd(matrix, compute_uv=False) > _ZERO * np.sqrt(len(matrix))))
        for factor in range(left, matrix.shape[1]):
            problem = "is at zero: the data show no such pattern"
            self._add("eof_at_zero", f"{term.name}[{factor + 1}]", problem, f"Use eof = {left}.")

    def _shaping(self, block: Block) -> list[tuple[Block, ...]] | None:
        """The parameters of each precision that has this one and still matters. None if none has it."""
        loadings = zip(self._structure.latents.loadings, self._vanished, strict=True)
        having = [
            (part.parameters, zero)
            for loading, zero in loadings
            for part in loading.series.precision
            if block.stored in [one.stored for one in part.parameters]
        ]
        return [parameters for parameters, zero in having if not zero] if having else None

    def _check_scalar(self, scalar: Scalar) -> None:
        if self._unused_paths.get(scalar.name) or self._shaping(scalar) == []:
            return self._idle(scalar)
        note, idle, remedy = scalar.check(self._values[scalar.name])
        if note:
            self._add("at_boundary", scalar.name, note, remedy)
        self.idle[self._parameters.places(scalar)] |= idle
        return None

    def _check_anisotropy(self, anisotropy: Anisotropy) -> None:
        ranges = [
            one for blocks in self._shaping(anisotropy) or [] for one in blocks if isinstance(one, Scalar)
        ]
        if all(one.search and self._values[one.name] <= 1.02 * one.search[0] for one in ranges):
            self._idle(anisotropy)
        elif self._values[Anisotropy.RATIO] > _EXTREME_RATIO:
            self._add(
                "extreme_anisotropy",
                Anisotropy.RATIO,
                "is extreme: the fields vary along one axis only",
                "Try more knots, or anisotropy = false.",
            )
