"""Estimating a fit's memory before it starts, so that it is refused at once and not killed later."""

from vastpy.errors import InputError
from vastpy.model.build.latents import Latents
from vastpy.model.inputs.checked import Inputs
from vastpy.model.terms.groups import Groups

_LIBRARIES = 0.75e9


def model_bytes(inputs: Inputs, latents: Latents) -> float:
    """What the rows, the grid and the Hessian's index lists need. It takes no time to work out."""
    rows = hessian = 0
    for r, block in enumerate(inputs.blocks):
        columns = sum(len(predictor.names) for predictor in block.predictors)
        own = [nodes for nodes in latents.nodes if nodes.response == r and not nodes.term.local]
        # Effects by group are many, but a row reads one. Any other term's are all read at once.
        dense = sum(1 if isinstance(nodes.term, Groups) else nodes.size for nodes in own)
        rows += len(block.y) * (900 + 60 * (columns + dense))
        local = latents.local_nodes(r)
        size, series = max((nodes.size for nodes in local), default=0), sum(len(n.series) for n in local)
        hessian += size * series * (4 * series + dense) * 200
    grid = len(inputs.cells.area) * len(inputs.times) * len(inputs.responses) * 80 if inputs.cells else 0
    domain = latents.setting.domain
    return _LIBRARIES + rows + grid + hessian + (2e4 * domain.size if domain else 0)


def least_solver_bytes(latents: Latents) -> float:
    """The dense tip alone: a floor that holds for every ordering."""
    if not latents.has_changing_field:
        return 0.0
    return 8 * 4 * sum(one.size for one in latents.series if one.term.on_domain and not one.by_time) ** 2


def refuse_beyond(
    limit: float, needed: float, inputs: Inputs, *, at_least: bool = False, knots: int = 0
) -> None:
    if needed <= limit * 1e9:
        return
    sizes = [f"{sum(len(r.y) for r in inputs.blocks):,} rows", f"{len(inputs.times)} time steps"]
    remedies = []
    if vertices := len(inputs.mesh.vertices) if inputs.mesh else knots:
        sizes.append(f"{vertices:,} vertices")
        remedies.append("lower knots (memory falls nearly with its square)")
    if graph := inputs.places.graph:
        sizes.append(graph.counted(graph.size))
        remedies.append(f"merge {graph.nouns}, or use only one of spatial and spatiotemporal")
    if len(inputs.responses) > 1:
        remedies.append("use fewer factors in spatial and spatiotemporal")
    if any(fields.dynamics != "iid" for fields in inputs.fields):
        remedies.append('use dynamics = "iid"')
    if inputs.cells and not graph:
        sizes.append(f"{len(inputs.cells.area):,} grid cells")
        remedies.append("use a coarser grid")
    raise InputError(
        f"This fit needs {'at least' if at_least else 'about'} {needed / 1e9:,.1f} GB of memory "
        f"({', '.join(sizes)}), and the limit is {limit:,.1f} GB. "
        f"You can {'; '.join(remedies) or 'fit fewer rows'}; "
        "or raise the limit with --max-memory (max_memory= in Python)."
    )
