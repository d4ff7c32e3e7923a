"""Starting a search from the estimates of a related model, such as the same one on another mesh."""

from dataclasses import dataclass

import numpy as np

from vastpy.fitting.record import Record
from vastpy.fitting.search_space import SearchSpace
from vastpy.model.build.built import Built
from vastpy.model.build.structure import Structure
from vastpy.model.parameters.blocks import Coefficients, PathCoefficient, Section

_MOST_STEPS = 200
_TIED_TO_THE_RANGE = (Section.ANISOTROPY, Section.LOADINGS)


@dataclass(frozen=True)
class Start:
    """Entries of ψ and series of random effects, by name. What a model does not find here starts afresh."""

    psi: dict[str, float]
    effects: dict[str, np.ndarray]  # by time step and place
    mesh: np.ndarray | None  # the vertices at which the fields' effects stand
    first_time: int = 0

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
            one.name: record.u[one.own].reshape(one.times, one.places)
            for one in structure.latents.series
            if f"loading_{one.name}" in psi  # with other loadings they would mean something else
        }
        mesh = structure.inputs.mesh
        return cls(psi, effects, mesh.vertices if mesh else None, int(structure.inputs.times[0]))

    def has_paths_of(self, structure: Structure) -> bool:
        return all(path.stored_as in self.psi for path in structure.parameters.of_kind(PathCoefficient))

    def point(self, built: Built, space: SearchSpace) -> tuple[np.ndarray, np.ndarray]:
        """θ, and where the search for the mode starts."""
        wanted = np.array([self.psi.get(name, np.nan) for name in built.parameters.names])
        usual = space.psi(space.start)
        psi = np.where(np.isnan(wanted), usual, wanted)
        for one in built.assembly.predictors:
            for x, places in zip(one.matrices, one.coefficients, strict=True):
                new = np.isnan(wanted[places])
                if 0 < np.sum(rows := x[:, new].any(axis=1)) < len(x):
                    # The usual start of a new year's effect lacks the shift that fields gave the others.
                    shift = x @ (psi - usual)[places]
                    psi[places[new]] += np.linalg.lstsq(x[rows][:, new], shift[~rows].mean() - shift[rows])[0]
        return nearest_theta(space, psi), self._effects(built, space.effects.copy())

    def _effects(self, structure: Structure, u: np.ndarray) -> np.ndarray:
        """Those of the times that both models have. On another mesh, each vertex takes its nearest one's."""
        from scipy.spatial import KDTree

        mesh = structure.inputs.mesh
        nearest = KDTree(self.mesh).query(mesh.vertices)[1] if mesh and self.mesh is not None else None
        for one in (one for one in structure.latents.series if one.name in self.effects):
            earlier = self.effects[one.name]
            earlier = earlier[:, nearest] if one.term.on_domain and nearest is not None else earlier
            if earlier.shape[1] == one.places:
                step = np.arange(one.times) + (structure.inputs.times[0] - self.first_time) * one.by_time
                known = (step >= 0) & (step < len(earlier))
                u[one.own].reshape(one.times, -1)[known] = earlier[step[known]]
        return u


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
