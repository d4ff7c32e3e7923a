"""Times whose index is borrowed from the others, with an interval that does not allow for it."""

from collections.abc import Iterator

import numpy as np

from vastpy.errors import listed
from vastpy.model.domains.graph import adjacency
from vastpy.model.inputs.checked import Inputs
from vastpy.model.terms.eof import Eof
from vastpy.model.terms.term import RandomTerm, Term
from vastpy.notes import Note, warning
from vastpy.results.checks import scales
from vastpy.results.checks.totals import Totals
from vastpy.results.rows import fitted_means, fitted_predictors
from vastpy.results.state import State

# Random effects that vary a quarter as much as the noise of a time's total keep a fifth of each departure.
_POOLED, _LEAST_NOISE = 0.25, 0.1
_LEAST_FIELD = 0.05  # the standard deviation, among the rows, of a field that changes
_GAPS, _LEAST_REACH = 2.0, 0.05  # of a time's own spacing, and of the grid's length
_MORE_UNCOVERED = 0.2  # of the index, than in the time that is covered best
_FEWEST = 10  # places in a time, to show a spacing


def _changing(inputs: Inputs, r: int) -> list[RandomTerm]:
    own = [term for term in inputs.terms if isinstance(term, RandomTerm) and r in term.responses]
    return [term for term in own if term.predicted and (term.by_time or isinstance(term, Eof))]


def _effects(state: State, r: int, terms: list[RandomTerm]) -> np.ndarray:
    """What they add to each predictor at the rows."""
    chosen: set[Term] = set(terms)
    nodes = state.only(chosen.__contains__).nodes
    return np.array([reader @ nodes for reader in state.assembly.predictors[r].readers])


def check_pooling(state: State, r: int) -> Iterator[Note]:
    """A variance among times that is near zero is taken as known, however few the times."""
    block, totals, terms = state.inputs.blocks[r], Totals(state, r), _changing(state.inputs, r)
    levels = (block.time[:, None] == totals.times).astype(float)
    if not any(term.kind.startswith("intercept") for term in terms) or len(totals.times) < 2:
        return
    if any(scales.in_span(levels, matrix) for matrix in block.matrices):
        return
    eta = fitted_predictors(state, r, state.posterior.u)
    mu = fitted_means(state, r, eta)
    # One that is held so low pools its part of a delta family, whatever the other part does.
    held = [one for one in terms if state.inputs.fixed.get(f"sd_{one.name}[{block.name}]", 0) > 0]
    kept = min(
        totals.gaps(mu, fitted_means(state, r, eta - _effects(state, r, some)))[0].std()
        for some in (terms, *([one] for one in held if one.kind.startswith("intercept")))
    )
    size = totals(np.full(len(mu), scales.usual_effect(block)) if totals.is_additive else mu)
    noise = np.median(np.sqrt(totals(np.square(block.y - mu), 2))[size > 0] / size[size > 0])
    if noise > _LEAST_NOISE and kept < _POOLED * noise:
        time = "period" if state.inputs.places.has_periods else state.inputs.places.time
        yield warning(
            "times_pooled",
            f"{block.name}: a random effect of time is near zero, so all times share its level. "
            f"The rows cannot rule out a time at {totals.words(2 * noise)} the rest, and the intervals "
            "of the index do not allow for that.",
            f"For an index of each time, put C({time}) in the formula in place of the intercept in [fields].",
            block.name,
        )


def check_cover(state: State, r: int, predicted: np.ndarray) -> Iterator[Note]:
    """Without a field that changes, what a time did not sample is taken to change as the rest did.

    `predicted` is by time and cell, and NaN where unknown.
    """
    inputs = state.inputs
    assert inputs.cells is not None
    if inputs.blocks[r].weighted_by:  # a mean, such as condition, moves little when the stock shifts
        return
    fields = [term for term in _changing(inputs, r) if term.on_domain]
    least = _LEAST_FIELD * scales.usual_effect(inputs.blocks[r])
    if fields and _effects(state, r, fields).std(axis=1).max() > least:
        return
    shares = {}
    for time, values in zip(inputs.times.tolist(), predicted, strict=True):
        amounts = inputs.cells.area * np.abs(values)
        if 0 < amounts.sum() < np.inf and (far := _uncovered(inputs, r, time)) is not None:
            shares[time] = float(amounts @ far / amounts.sum())
    if short := [time for time, share in shares.items() if share > min(shares.values()) + _MORE_UNCOVERED]:
        yield warning(
            "time_not_covered",
            f"{inputs.names[r]}: in {listed(map(inputs.places.period, short))}, up to "
            f"{max(shares.values()):.0%} of the index comes from places that were not sampled then. The "
            "model takes them to have changed as the sampled ones did, and its intervals do not allow for a "
            "shift of the stock.",
            f"Limit the grid to what every time sampled{', or add a spatiotemporal field' * (not fields)}.",
            inputs.names[r],
        )


def _uncovered(inputs: Inputs, r: int, time: int) -> np.ndarray | None:
    """The cells with no sample nearby at that time, or None if it has too few to say."""
    from scipy.spatial import KDTree

    assert inputs.cells is not None
    blocks = [block for b, block in enumerate(inputs.blocks) if inputs.owner(b) == r]
    if graph := inputs.places.graph:
        sampled = np.zeros(graph.size)
        for block in blocks:
            sampled[graph.find(block.table[block.time == time])] = 1
        near = sampled + adjacency(graph.size, graph.links) @ sampled
        return near[graph.find(inputs.cells.table)] == 0 if sampled.any() else None
    xy = np.unique(np.vstack([block.xy[block.time == time] for block in blocks]).round(3), axis=0)
    if len(xy) < _FEWEST:
        return None
    tree = KDTree(xy)
    spacing = np.median(tree.query(xy, k=2)[0][:, 1])
    reach = max(_GAPS * spacing, _LEAST_REACH * np.ptp(inputs.cells.xy, axis=0).max())
    return np.asarray(np.isinf(tree.query(inputs.cells.xy, distance_upper_bound=reach)[0]))
