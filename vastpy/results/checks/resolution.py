"""Parameters that the mesh, or the years of the survey, cannot resolve."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from vastpy.model.domains.areas import RHO
from vastpy.model.inputs.checked import Inputs
from vastpy.notes import Note, warning

_FEW_ODD_GAPS = 0.25


def _named(estimates: pd.Series, stem: str) -> pd.Series:
    """Such as range, range2, range_spatial and range[cod], where they have an estimate."""
    return estimates[estimates.index.str.match(rf"{stem}2?($|_|\[)")].dropna()


def sampled_spacing(inputs: Inputs) -> float:
    """The usual shortest edge of the triangles that hold the samples. Those of the rim are larger."""
    mesh = inputs.mesh
    assert mesh is not None
    places = np.unique(np.vstack([response.xy for response in inputs.blocks]), axis=0)
    corners = mesh.vertices[mesh.triangles[mesh.locate(places)[0]]]
    return float(np.median(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)))


def check_ranges(inputs: Inputs, estimates: pd.Series, at_boundary: Collection[str]) -> Iterator[Note]:
    ranges = _named(estimates, "range").drop(list(at_boundary), errors="ignore")
    if inputs.mesh is None or ranges.empty:
        return
    spacing = sampled_spacing(inputs)
    for name, value in ranges[ranges < spacing].items():
        yield Note(
            "range_below_mesh",
            f"{name} ({value:.3g} km) is shorter than the distance between the mesh's vertices among the "
            f"samples ({spacing:.3g} km), so the mesh cannot resolve it. The range and the fields' standard "
            "deviations depend on the mesh, and the index may.",
            "Use more knots, until the results settle.",
            str(name),
        )


def check_rhos(inputs: Inputs, estimates: pd.Series) -> Iterator[Note]:
    """A correlation across g steps is ρ to the power g, so only odd gaps can show the sign of ρ."""
    linked = estimates.index.str.startswith("cor_spatiotemporal").any()
    in_time = estimates[~estimates.index.str.startswith(RHO)]
    for name, value in _named(in_time, "rho").drop(list(inputs.fixed), errors="ignore").items():
        owners = [n for n in inputs.names if f"[{n}]" in str(name) or f"[{n}:" in str(name)] or inputs.names
        series = [np.concatenate([b.time for b in inputs.blocks if n in (b.name, b.samples)]) for n in owners]
        if linked and "intercept" not in str(name):
            series = [np.concatenate(series)]
        gaps = np.concatenate([np.diff(np.unique(times)) for times in series])
        odd = int(np.sum(gaps % 2))
        remedy = f'Hold "{name}" at {min(abs(value), 0.99):.2g} in [fixed], or use "rw".'
        if len(gaps) and not odd:
            yield Note(
                "sign_of_rho",
                f"The data cannot tell the sign of {name} ({value:.2g}): the sampled times are all an even "
                "number of steps apart. Either sign fits alike, and fills the times between differently.",
                remedy,
                str(name),
                "warning" if value < 0 else "note",
            )
        elif value < -0.3 and odd <= _FEW_ODD_GAPS * len(gaps):
            yield warning(
                "sign_of_rho",
                f"The negative sign of {name} ({value:.2g}) rests on {odd} of the {len(gaps)} gaps between "
                f"sampled times: the others are even. It makes the unsampled times zigzag.",
                remedy,
                str(name),
            )
