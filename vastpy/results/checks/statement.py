"""What an index is an index of: its units, area and catchability, and what it leaves out."""

from typing import Any

import numpy as np

from vastpy.errors import listed
from vastpy.model.domains.graph import Graph
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import Cells
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.model.terms.groups import Groups
from vastpy.model.terms.offset import Offset
from vastpy.results.checks.catchability import Reference, reference_words
from vastpy.results.checks.extrapolation import Extrapolation
from vastpy.results.units import KM2, size_unit


def definition(
    inputs: Inputs, r: int, references: list[Reference], shares: Extrapolation | None
) -> dict[str, Any]:
    """`statement` says it in words. `shares` is None for a fit that could not be checked."""
    response, cells = inputs.responses[r], inputs.cells
    assert cells is not None
    left_out = [term for term in inputs.terms if r in term.responses and not term.predicted]
    graph, size = inputs.places.graph, size_unit(cells)
    weight = "cell area" if graph is None else "area" if size == KM2 else size
    what, units = _quantity(response, [one.text for one in left_out if isinstance(one, Offset)], weight, size)
    over = _place_words(graph, cells) if graph else _area_words(cells)
    sentences = [f"The index of {response.name} is {what}, over {over}. It is in {units}."]
    if graph and size is None:
        sentences.append(f"To weight the {graph.nouns} by size, {graph.how_to_size}.")
    if graph:
        sentences += _unsampled_words(inputs, r, graph, cells)
    if settings := dict.fromkeys(reference_words(one, response) for one in references):
        sentences.append(f"It is for {' and '.join(settings)}.")
    groups = list(dict.fromkeys(term.grouping for term in left_out if isinstance(term, Groups)))
    if groups:
        sentences.append(
            f"It leaves out the random effects of {' and '.join(groups)}: it is for a median group."
        )
    if others := list(dict.fromkeys(t.describe() for t in left_out if not isinstance(t, Groups))):
        sentences.append(f"It leaves out {' and '.join(others)}, as if zero.")
    if not (settings or left_out):
        sentences.append("It has no catchability term, and leaves no effect out.")
    if shares:
        sentences.append(_share_words(shares, graph))
    return {
        "statement": " ".join(sentences),
        "units": units,
        "area_km2": float(cells.area.sum()) if size == KM2 else None,
        **({"size": size, "total_size": float(cells.area.sum())} if graph else {}),
        "weighted_by": response.weighted_by,
        **{
            f"catchability{two}": {one.column: one.value for one in references if one.predictor == k}
            for k, two in enumerate(SUFFIX)
        },
        "groups_left_out": groups,
        "terms_left_out": others,
        "share_beyond_covariates": float(shares.beyond_covariates) if shares else None,
        "share_far_from_samples": float(shares.far_from_samples) if shares else None,
    }


def _quantity(
    response: Observations, offsets: list[str], weight: str | None, size: str | None
) -> tuple[str, str]:
    """`weight` is what multiplies each prediction, and `size` is its unit."""
    summed, unit = (
        f"sum of {weight} ×" if weight else "plain sum of",
        KM2 if size == KM2 else f"the units of {size}",
    )
    value, effort = response.value, response.effort_column
    is_chance = response.family.support == "successes"
    prediction = f"the probability of {value}" if is_chance else f"{value} per {effort}" if effort else value
    if response.family.traits.presence:
        value = "groups"
        prediction = f"groups per {effort or 'sample'}"
    elif (effort or offsets) and response.family.traits.truncated:
        how = "weighted mean of" if response.weighted_by else summed
        units = "relative units, as the mean of counts above zero is not proportional to effort"
        return f"the {how} {value} where {f'{effort} is 1' if effort else f'{offsets[0]} is 0'}", units
    if response.weighted_by:
        units = "units of probability" if is_chance else f"the units of {prediction}"
        return f"the mean of {prediction}, weighted by {response.weighted_by}", units
    if size is None:
        units = f"relative units, unless {prediction} is already the amount in a whole place"
    elif is_chance:
        units = unit
    elif offsets:
        per = f"{effort} × the exponential of {offsets[0]}" if effort else f"the exponential of {offsets[0]}"
        units = f"the units of {value} if {per} is in {unit}, and is otherwise only relative"
    elif effort:
        units = f"the units of {value} if {effort} is in {unit}, and is otherwise only relative"
    else:
        per = KM2 if size == KM2 else f"unit of {size}"
        units = f"the units of {value} × {size}, which is a total only if {value} is per {per}"
    return f"the {summed} {prediction}", units


def _place_words(graph: Graph, cells: Cells) -> str:
    rows, size, total = graph.find(cells.table)[cells.area > 0], size_unit(cells), cells.area.sum()
    count = len(set(rows))
    words = f"{len(rows):,} parts of " * (len(rows) > count) + f"{count:,} of the " * (count < graph.size)
    words += graph.counted(graph.size)
    if size is None:
        return f"{words}, each counted once whatever its size"
    amount = f"{total:,.0f}" if total >= 100 else f"{total:.3g}"
    return f"{amount} km² in {words}" if size == KM2 else f"{words}, whose {size} adds up to {amount}"


def _unsampled_words(inputs: Inputs, r: int, graph: Graph, cells: Cells) -> list[str]:
    """A name that is mistyped in a table of pairs shows up here."""
    sampled = [graph.find(block.table) for b, block in enumerate(inputs.blocks) if inputs.owner(b) == r]
    names = graph.names[np.setdiff1d(graph.find(cells.table)[cells.area > 0], np.concatenate(sampled))]
    words = f"It includes {graph.counted(len(names))} with no rows ({listed(map(repr, names), most=3)})."
    return [words] if len(names) else []


def _area_words(cells: Cells) -> str:
    area = cells.area.sum()
    words = f"{area:,.0f}" if area >= 100 else f"{area:.3g}"
    words += f" km² in {(cells.area > 0).sum():,} cells"
    if pairs := cells.overlaps.pairs:
        overlaps = listed((f"{first!r} and {second!r}" for first, second in pairs), most=3)
        words += f" (strata overlap, so they add up to more than 'all', which counts a cell once: {overlaps})"
    return words


def _share_words(shares: Extrapolation, graph: Graph | None) -> str:
    def amount(share: float) -> str:
        return "none" if share == 0 else "under 1%" if share < 0.01 else f"up to {share:.0%}"

    beyond = amount(shares.beyond_covariates).capitalize()
    words = f"{beyond} of it comes from {graph.nouns if graph else 'cells'} beyond the sampled covariates"
    far = amount(shares.far_from_samples)
    if shares.reach_km < float("inf"):
        words += f", and {far} from cells over {shares.reach_km:.3g} km from a sample"
    elif graph and shares.far_from_samples:
        words += f", and {far} from {graph.nouns} that nothing links to a sample"
    return f"{words}."
