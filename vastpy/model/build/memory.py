"""Estimating a fit's memory before it starts, so that it is refused at once and not killed later."""

from vastpy.errors import InputError
from vastpy.laplace.solvers.symbolic import Stage
from vastpy.model.build.latents import Latents
from vastpy.model.inputs.checked import Inputs

_LIBRARIES = 0.75e9


def model_bytes(inputs: Inputs, latents: Latents) -> float:
    """What the rows, the grid and the Hessian's index lists need. It takes no time to work out."""
    rows = sum(len(r.y) * (900 + 60 * sum(len(terms.names) for terms in r.terms)) for r in inputs.responses)
    grid = len(inputs.cells.area) * len(inputs.times) * len(inputs.responses) * 80 if inputs.cells else 0
    hessian = 0
    for response in range(len(inputs.responses)):
        own = [nodes for nodes in latents.nodes if nodes.response == response and nodes.kind != "group"]
        size = max((nodes.times * nodes.places for nodes in own), default=0)
        hessian += 4 * size * sum(len(nodes.series) for nodes in own) ** 2 * 200
    mesh = 64 * len(inputs.mesh.vertices) ** 2 if inputs.mesh else 0
    return _LIBRARIES + rows + grid + hessian + mesh


def least_solver_bytes(latents: Latents) -> float:
    """The dense tip alone: a floor that holds for every ordering."""
    return 8 * 4 * sum(series.size for series in latents.series if series.kind in ("spatial", "varying")) ** 2


def solver_bytes(stages: list[Stage], threads: int) -> float:
    """The best point's factor, and for each thread two more and the fronts in flight."""
    factor = sum(stage.factor_entries for stage in stages)
    fronts = sum(stage.front_entries for stage in stages)
    return 8 * (factor + threads * (2 * factor + 1.5 * fronts))


def refuse_beyond(limit: float, needed: float, inputs: Inputs, *, at_least: bool = False) -> None:
    if needed <= limit * 1e9:
        return
    sizes = [f"{sum(len(r.y) for r in inputs.responses):,} rows", f"{len(inputs.times)} time steps"]
    remedies = []
    if inputs.mesh:
        sizes.append(f"{len(inputs.mesh.vertices):,} vertices")
        remedies.append("lower knots (memory falls nearly with its square)")
    if len(inputs.responses) > 1:
        remedies.append("use fewer factors in spatial and spatiotemporal")
    if any(fields.dynamics != "iid" for fields in inputs.fields):
        remedies.append('use dynamics = "iid"')
    if inputs.cells:
        sizes.append(f"{len(inputs.cells.area):,} grid cells")
        remedies.append("use a coarser grid")
    raise InputError(
        f"This fit needs {'at least' if at_least else 'about'} {needed / 1e9:,.1f} GB of memory "
        f"({', '.join(sizes)}), and the limit is {limit:,.1f} GB. "
        f"You can {'; '.join(remedies) or 'fit fewer rows'}; "
        "or raise the limit with --max-memory (max_memory= in Python)."
    )
