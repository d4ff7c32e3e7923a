"""Matérn fields on a triangulation."""

import math
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jax import Array

from vastpy.laplace.pattern import Pattern
from vastpy.model.inputs.meshing import range_limits, spacing_and_extent
from vastpy.model.parameters.blocks import Anisotropy, Constant, Scalar, Scale, Section, Verdict
from vastpy.model.precisions.precision import Entries, Precision
from vastpy.spatial.matern import Matern, assemble_matern
from vastpy.spatial.mesh import Mesh

_RANGE = Scale(
    lambda x, xp: math.sqrt(8) * xp.exp(-x), lambda x: math.log(math.sqrt(8) / x), 0.0, name="range"
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _MaternKernel:
    matern: Matern

    def values(self, working: Array) -> Array:
        return self.matern.precision(working[:, 0], working[0, 1:])

    def log_det(self, working: Array) -> Array:
        return self.matern.log_det(working[:, 0], working[0, 1:])


@dataclass(frozen=True, eq=False)
class MeshDomain:
    mesh: Mesh
    anisotropy: bool
    range_fraction: np.ndarray | None  # by triangle, in a barrier model
    start: float  # of the ranges, in km

    @property
    def size(self) -> int:
        return len(self.mesh.vertices)

    @property
    def elements(self) -> np.ndarray:
        return self.mesh.triangles

    @property
    def points(self) -> np.ndarray:
        return self.mesh.vertices

    @cached_property
    def _assembled(self) -> tuple[_MaternKernel, Pattern]:
        matern, pattern = assemble_matern(self.mesh, self.range_fraction)
        return _MaternKernel(matern), pattern

    def precision(self, ending: str) -> Precision:
        kernel, pattern = self._assembled
        entries = Entries(pattern.rows, pattern.columns, np.arange(len(pattern)))
        shape = Anisotropy() if self.anisotropy else Constant((0.0, 0.0))
        return Precision(self.size, entries, kernel, len(pattern), (self._range(ending), shape))

    def _range(self, ending: str) -> Scalar:
        name, (shortest, longest) = f"range{ending}", range_limits(self.mesh)
        spacing, extent = spacing_and_extent(self.mesh)

        def check(value: float) -> Verdict:
            note, remedy = None, ""
            if value > extent:
                note = (
                    f"({value:,.0f} km) reaches beyond the mesh ({extent:,.0f} km across): the field acts "
                    "as a trend, and its range and standard deviation mean little"
                )
                remedy = f'Try the coordinates as covariates, or hold "{name}" in [fixed].'
            elif value < spacing / 4:
                note = (
                    f"({value:.3g} km) is far below the spacing of the mesh ({spacing:.3g} km): the "
                    "vertices are nearly independent, and the range and standard deviation mean little"
                )
                remedy = f'Try more knots, or hold "{name}" in [fixed].'
            return Verdict(note, idle=not 1.02 * shortest < value < longest / 1.02, remedy=remedy)

        # A range that heads for zero or infinity follows an endless curved ridge, so the search is bounded.
        start, search = self.start, (shortest, longest)
        return Scalar(name, f"log_kappa{ending}", Section.RANGE, _RANGE, start, search, check=check)


def usual_range(xy: np.ndarray) -> float:
    """A fifth of the way across the samples. Along a coast, where they cover a narrow band, it is less."""
    extent = float(np.hypot(*np.ptp(xy, axis=0))) or 1.0
    side = extent / min(40, np.sqrt(len(np.unique(xy, axis=0))) / 2)
    covered = len(np.unique((xy - xy.min(axis=0)) // side, axis=0)) * side**2
    return float(min(extent / 5, np.sqrt(covered) / 3))
