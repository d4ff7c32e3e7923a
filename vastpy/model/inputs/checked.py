"""A model's inputs, read and checked: all that a fit needs, and all that a saved fit keeps of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vastpy.data.columns import LeftOut, find_column
from vastpy.model import spec
from vastpy.model.domains.domain import Domain
from vastpy.model.domains.mesh import MeshDomain, usual_range
from vastpy.model.inputs.fingerprint import ASIDE, fingerprint
from vastpy.model.inputs.grid_cells import Cells
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import Places
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.model.parameters.priors import Prior
from vastpy.model.spec import Fields
from vastpy.model.terms.term import Setting, Term
from vastpy.notes import Note
from vastpy.output import digest
from vastpy.spatial.mesh import Mesh


@dataclass(frozen=True, kw_only=True)
class Inputs:
    places: Places = field(metadata=ASIDE)
    times: np.ndarray
    blocks: tuple[Observations, ...]  # the responses, and then those that only sample them
    terms: tuple[Term, ...]
    fields: tuple[Fields, Fields]
    mesh: Mesh | None
    anisotropy: bool
    range_fraction: np.ndarray | None  # by triangle, in a barrier model
    cells: Cells | None = field(metadata=ASIDE)
    fixed: dict[str, float]
    ties: tuple[tuple[str, ...], ...]
    priors: dict[str, Prior]
    reml: bool
    starts: int = field(default=1, metadata=ASIDE)
    left_out: tuple[LeftOut, ...] = field(metadata=ASIDE)
    notes: tuple[Note, ...] = field(metadata=ASIDE)
    mesh_settings: spec.Mesh | None = field(default=None, metadata=ASIDE)  # to make others like it

    @property
    def responses(self) -> tuple[Observations, ...]:
        """Those with predictions of their own."""
        return tuple(block for block in self.blocks if not block.samples)

    @property
    def names(self) -> list[str]:
        return [response.name for response in self.responses]

    def owner(self, block: int) -> int:
        """The response whose predictors a block reads."""
        return self.names.index(self.blocks[block].samples or self.blocks[block].name)

    @cached_property
    def domain(self) -> Domain | None:
        if self.mesh is None:
            return self.places.graph
        start = usual_range(np.vstack([block.xy for block in self.blocks]))
        return MeshDomain(self.mesh, self.anisotropy, self.range_fraction, start)

    @property
    def setting(self) -> Setting:
        return Setting(self.blocks, len(self.times), self.domain, int(self.times[0]))

    @property
    def data_digest(self) -> str:
        """Covers what was observed, when, and with what weight. Meshes, projections and names may differ."""
        time, y, weights, width = (
            np.concatenate([getattr(b, key) for b in self.blocks])
            for key in ("time", "y", "weights", "width")
        )
        censored = [width, weights] if width.any() else []
        return digest(time, y, *([weights] if (weights != 1).any() else []), *censored)

    @property
    def reml_digest(self) -> str | None:
        """Under REML, covers the columns that are integrated out, whatever their order and names."""
        if not self.reml:
            return None
        columns = []
        for block in self.blocks:
            for two, predictor, matrix in zip(SUFFIX, block.predictors, block.matrices, strict=False):
                owners = [block.samples or block.name] * len(predictor.formula.names) + [
                    block.name
                ] * matrix.shape[1]
                for owner, name, column in zip(owners, predictor.names, matrix.T, strict=False):
                    if f"coef{two}[{owner}:{name}]" not in self.fixed:
                        # Single precision hides the rounding of a basis.
                        columns.append(two + digest(block.time, block.y, column.astype(np.float32)))
        return fingerprint(sorted(columns))[:16]

    @property
    def fingerprint(self) -> str:
        """Changes with anything that changes the likelihood or the priors."""
        tables = []
        for block in self.blocks:
            # Longitudes may run to 360 or to 180. The projected places are among the block's fields.
            degrees = [find_column(block.table, self.places.east)] if self.places.in_degrees else []
            tables.append(block.table.drop(columns=degrees))
        graph = self.places.graph
        return fingerprint(self, tables, *([graph, graph.names.tolist()] if graph else []))


def with_term_designs(blocks: Sequence[Observations], terms: Sequence[Term]) -> tuple[Observations, ...]:
    """The blocks, each predictor knowing the covariates that its terms need in a grid or at new points."""

    def designs(r: int, k: int) -> tuple:
        own = [term for term in terms if term.predicted and term.predictor == k and r in term.responses]
        return tuple(design for term in own for design in term.designs)

    return tuple(
        replace(
            block,
            predictors=tuple(replace(one, of_terms=designs(r, k)) for k, one in enumerate(block.predictors)),
        )
        for r, block in enumerate(blocks)
    )
