"""Fields that the data are too few to show, and that the intervals then take to be absent."""

from collections.abc import Collection, Iterator

import numpy as np

from vastpy.errors import listed
from vastpy.laplace.delta import Z95
from vastpy.notes import Note, warning
from vastpy.results.checks import scales
from vastpy.results.state import State

_MATTERS = 0.15  # a standard deviation on the log scale, as large as the usual CV of an index


def check_vanished(state: State, at_boundary: Collection[str]) -> Iterator[Note]:
    """The whole grid's total hardly depends on such a field, but changes in the strata's shares do."""
    inputs, built = state.inputs, state.built
    if inputs.cells is None or inputs.cells.stratum is None or len(set(inputs.cells.stratum)) < 2:
        return
    possible: dict[str, dict[str, float]] = {}
    for loading, place in zip(built.latents.loadings, built.loadings, strict=True):
        term, block = loading.series.term, inputs.blocks[loading.response]
        name = f"sd_{term.name}[{block.name}]"
        if term.on_domain and term.by_time and name in at_boundary:
            most = Z95 * float(np.linalg.norm(state.fixed.root[place]))
            if most > _MATTERS * scales.usual_effect(block):
                possible.setdefault(block.name, {})[name] = most
    for response, sizes in possible.items():
        yield warning(
            "strata_too_certain",
            f"{response}: {listed(sizes)} is at zero, but the data allow up to about "
            f"{max(sizes.values()):.2g}. The strata's intervals leave out such changes in their shares, so "
            "they may be too narrow.",
            "Rely on the index of the whole grid, or hold that at a plausible value in [fixed].",
            response,
        )
