"""Every kind of term that a model can ask for, and the one function that turns a model into terms."""

from collections.abc import Sequence

from vastpy.errors import InputError
from vastpy.model.spec import Fields
from vastpy.model.terms import eof, fields, groups, intercept, offset, paths, smooth, thresholds, varying
from vastpy.model.terms.term import FIELDS_TABLE, FixedTerm, RandomTerm, Request, Term

KINDS: list[type[Term]] = [
    fields.Spatial,
    paths.SpatialPaths,
    fields.Spatiotemporal,
    paths.SpatiotemporalPaths,
    eof.Eof,
    intercept.Intercept,
    paths.InterceptPaths,
    varying.SpatiallyVarying,
    varying.TimeVarying,
    groups.Groups,
    smooth.Smooth,
    thresholds.BreakPoint,
    thresholds.Logistic,
    offset.Offset,
]


def formula_functions(*, predicted: bool = False) -> set[str]:
    """Those that terms read in formulas; with `predicted`, only those that predictions include."""
    return {name for kind in KINDS if kind.predicted or not predicted for name in kind.functions}


def find_terms(requests: Sequence[Request], both_fields: Sequence[Fields]) -> tuple[Term, ...]:
    """By predictor: the fields and intercepts that responses share, then each response's own terms."""
    terms: list[Term] = []
    for predictor, chosen in enumerate(both_fields):
        own = [request for request in requests if request.predictor == predictor]
        found = [term for kind in KINDS for term in kind.find(own, chosen)] if own else []
        _refuse_repeats(found)
        _refuse_idle_ranges(found, chosen, predictor)
        if chosen.stationary and "ar1" not in [chosen.dynamics, *(getattr(t, "dynamics", "") for t in found)]:
            raise InputError(
                f"stationary = true in {FIELDS_TABLE[predictor]} has no series to act on. Set dynamics, "
                'intercept or a time-varying slope to "ar1", or remove it.'
            )
        terms += sorted(found, key=lambda t: -1 if getattr(t, "shared_nodes", None) else t.responses[0])
    return tuple(terms)


def _refuse_repeats(terms: list[Term]) -> None:
    written = [(term.responses, term.text.replace(" ", "")) for term in terms if isinstance(term, FixedTerm)]
    for one in written:
        if written.count(one) > 1:
            raise InputError(f"{one[1]} stands twice in one predictor. Remove one of the two.")


def _refuse_idle_ranges(terms: list[Term], chosen: Fields, predictor: int) -> None:
    in_time = {isinstance(term, RandomTerm) and term.by_time for term in terms if term.on_domain}
    if (not chosen.share_range and len(in_time) < 2) or (chosen.range_by_response and not in_time):
        key = "range_by_response = true" if chosen.share_range else "share_range = false"
        raise InputError(
            f"{key} in {FIELDS_TABLE[predictor]} has no ranges to keep apart. Set spatial and "
            "spatiotemporal, or remove it."
        )
