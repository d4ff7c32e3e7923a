"""Fields that the data are too few to show, though the intervals take their size as known."""

from collections.abc import Iterator

import numpy as np

from vastpy.errors import listed
from vastpy.laplace.delta import Z95
from vastpy.notes import Note, warning
from vastpy.results.checks import scales
from vastpy.results.state import State

_MATTERS = 0.15  # a standard deviation on the log scale, as large as the usual CV of an index


def check_vanished(state: State) -> Iterator[Note]:
    """The whole grid's total hardly depends on such a field, but changes in the strata's shares do."""
    inputs, built = state.inputs, state.built
    if inputs.cells is None or inputs.cells.stratum is None or len(set(inputs.cells.stratum)) < 2:
        return
    possible: dict[str, dict[str, float]] = {}
    for term, loadings in built.latents.matrices.items():
        if not (term.on_domain and term.by_time):
            continue
        rows = zip(
            term.rows(inputs.setting), built.parameters.matrix_places(loadings), loadings.used, strict=True
        )
        for (r, label), places, used in rows:
            sd, se = (float(np.linalg.norm(x[places[used]])) for x in (state.psi, state.fixed.root))
            if max(sd, _MATTERS * scales.usual_effect(inputs.blocks[r])) < Z95 * se:
                possible.setdefault(inputs.blocks[r].name, {})[f"sd_{term.name}[{label}]"] = sd + Z95 * se
    for response, sizes in possible.items():
        yield warning(
            "strata_too_certain",
            f"{response}: the data cannot tell {listed(sizes)} from zero, or from about "
            f"{max(sizes.values()):.2g}. The strata's intervals take it as known, so they may be too narrow.",
            "Rely on the index of the whole grid, or hold that at a plausible value in [fixed].",
            response,
        )
