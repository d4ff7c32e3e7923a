"""Starting a search from the estimates of a related model, such as the same one on another mesh."""

from dataclasses import dataclass

import numpy as np

from vastpy.fitting.record import Record
from vastpy.fitting.search_space import SearchSpace
from vastpy.model.build.structure import Structure
from vastpy.model.parameters.blocks import Coefficients, PathCoefficient, Section

_MOST_STEPS = 200
_TIED_TO_THE_RANGE = (Section.ANISOTROPY, Section.LOADINGS)


@dataclass(frozen=True)
class Start:
    """Entries of ψ and series of random effects, by name. What a model does not find here starts afresh."""

    psi: dict[str, float]
    effects: dict[str, np.ndarray]
    mesh: np.ndarray | None  # the vertices at which the fields' effects stand

    @classmethod
    def of(cls, structure: Structure, record: Record) -> "Start":
        """Estimates at a boundary are left out: the gradient is zero there, so they could not leave it."""
        parameters, stuck = structure.parameters, {*record.at_boundary, *record.not_estimated}
        afresh = [
            block
            for block in parameters.blocks
            if not isinstance(block, Coefficients) and stuck & block.reported.keys()
        ]
        # A range at its limit has pulled the standard deviations with it, far from where they suit another.
        if any(block.section == Section.RANGE for block in afresh):
            afresh += [one for one in parameters.blocks if one.section in _TIED_TO_THE_RANGE]
        kept = [name for block in parameters.blocks if block not in afresh for name in block.stored]
        psi = dict(zip(kept, record.fixed.psi[parameters.places_of(kept)].tolist(), strict=True))
        effects = {
            one.name: record.u[one.own]
            for one in structure.latents.series
            if f"loading_{one.name}" in psi  # with other loadings they would mean something else
        }
        mesh = structure.inputs.mesh
        return cls(psi, effects, mesh.vertices if mesh else None)

    def has_paths_of(self, structure: Structure) -> bool:
        return all(path.stored_as in self.psi for path in structure.parameters.of_kind(PathCoefficient))

    def point(self, structure: Structure, space: SearchSpace) -> tuple[np.ndarray, np.ndarray]:
        """θ, and where the search for the mode starts."""
        wanted = np.array([self.psi.get(name, np.nan) for name in structure.parameters.names])
        usual = space.psi(space.start)
        u, mesh = space.effects.copy(), structure.inputs.mesh
        same_places = mesh is None or (self.mesh is not None and np.array_equal(mesh.vertices, self.mesh))
        for one in structure.latents.series:
            if len(self.effects.get(one.name, ())) == one.size and (same_places or not one.term.on_domain):
                u[one.own] = self.effects[one.name]
        return nearest_theta(space, np.where(np.isnan(wanted), usual, wanted)), u


def nearest_theta(space: SearchSpace, psi: np.ndarray) -> np.ndarray:
    """The θ whose ψ is closest to this one, by Gauss–Newton steps from the usual start."""
    theta = space.start

    def gap(theta: np.ndarray) -> np.ndarray:
        return (psi - space.psi(theta)) / space.units

    for _ in range(_MOST_STEPS if len(theta) else 0):
        jacobian = space.jacobian(theta) / space.units[:, None]
        lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-12)
        step = np.linalg.lstsq(jacobian / lengths, gap(theta))[0] / lengths
        # Sines and squares flatten out, where a whole step would be far too long.
        step = np.where(space.linear, step, np.clip(step, -1.0, 1.0))
        moves = jacobian.any(axis=1)
        before = np.sum(gap(theta)[moves] ** 2)
        shorter = (theta + length * step for length in 0.5 ** np.arange(12))
        better = next((one for one in shorter if np.sum(gap(one)[moves] ** 2) < before), None)
        if better is None or before < 1e-20:
            break
        theta = better
    return theta
