"""Random intercepts that hold changes in time or space, which predictions then leave out with them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vastpy.formulas.design import Design
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.model.terms.groups import Groups
from vastpy.notes import Note, warning
from vastpy.results.checks import scales
from vastpy.results.checks.catches import effect_at_rows
from vastpy.results.state import State

# The standard deviation, among times, of the mean effect that is left out. Where groups only lie within
# times and the model has its own effect of time, as with vessel-years, a little of that is expected.
_LOST_CHANGE, _LOST_CHANGE_IF_SHARED = 0.03, 0.2
# The groups' standard deviation. Single samples only lower the index, by a tenth at this size.
_LOST_PATTERN, _LOST_PATTERN_OF_SAMPLES = 0.25, 0.45
_LOST_SLOPE = 0.15  # the standard deviation, among the rows, of the effect that all groups share


def check_groups(state: State, r: int, estimates: pd.Series) -> Iterator[Note]:
    response = state.inputs.blocks[r]
    for term in state.inputs.terms:
        if not (isinstance(term, Groups) and r in term.responses):
            continue
        effect = effect_at_rows(state, state.assembly.predictors[r], term)
        rows = pd.DataFrame(response.xy, columns=["x", "y"])
        rows = rows.assign(time=response.time, group=term.codes(response.table), effect=effect)
        # The fish of one haul are one sample.
        samples = rows.groupby(["x", "y", "time", "group"], as_index=False).mean()
        sd = float(estimates.get(f"sd_{term.name}[{response.name}:{term.grouping}]", np.nan))
        yield from _in_time(state, response, term, samples) or _in_space(response, term, samples, sd)
        yield from _mean_slopes(response, term, term.effects[term.responses.index(r)], effect)


def _mean_slopes(
    response: Observations, term: Groups, design: Design | None, effect: np.ndarray
) -> Iterator[Note]:
    """A slope by group has the mean zero. If no coefficient takes the common slope, the groups all do."""
    if design is None:
        return
    X, Z = response.matrices[term.predictor], design.matrix(response.table)
    with_level = np.column_stack([np.ones(len(X)), X])
    for name, columns in design.terms.items():
        if name == "Intercept" or scales.in_span(Z[:, columns], with_level):
            continue
        centred = Z[:, columns] - Z[:, columns].mean(axis=0)
        common = centred @ np.linalg.lstsq(centred, effect, rcond=None)[0]
        if common.std() > _LOST_SLOPE * scales.usual_effect(response):
            size = f" (a factor of {np.exp(np.ptp(common)):.2g} over the rows)"
            yield warning(
                "slope_without_mean",
                f"{response.name}: {term.describe()} holds an effect of {name} that all groups share"
                f"{size if scales.is_log_scale(response, term.predictor) else ''}. Predictions leave groups "
                "out, so the index and the maps lack it.",
                f"Put {name} in the formula too, or in catchability if it acts on the catch.",
                response.name,
            )


def _in_time(state: State, response: Observations, term: Groups, samples: pd.DataFrame) -> list[Note]:
    k = term.predictor
    time, two = state.inputs.places.time, SUFFIX[k]
    if samples["time"].nunique() < 2:
        return []
    modelled = state.inputs.fields[k].intercept or any(
        map(state.inputs.places.is_time, response.predictors[k].formula.columns)
    )
    periods, within = _told_by(samples, "group", "time"), _told_by(samples, "time", "group")
    if max(periods, within) < (0.8 if modelled else 0.4):
        return []
    by_time = samples.groupby("time")["effect"].mean()
    least = _LOST_CHANGE_IF_SHARED if modelled and periods < 0.8 else _LOST_CHANGE
    if by_time.std(ddof=0) < least * scales.usual_effect(response):
        return []
    size = f" ({by_time.idxmax()} has {scales.ratio_words(np.ptp(by_time))} the effect of {by_time.idxmin()})"
    return [
        warning(
            "groups_hold_time",
            f"{response.name}: the groups of {term.describe()} go with {time}. "
            "Predictions leave groups out, so the index lacks the change over time that they took up"
            f"{size if scales.is_log_scale(response, k) else ''}.",
            'For a random effect of time that stays in the index, set intercept = "iid", "ar1" or "rw" in '
            f"[fields{two}] in their place, or put C({time}) in the formula.",
            response.name,
        )
    ]


def _told_by(samples: pd.DataFrame, unknown: str, known: str) -> float:
    """How far two samples that share `known` share `unknown` too: 0 by chance, and 1 always."""

    def pairs(*columns: str) -> float:
        counts = samples.groupby(list(columns)).size()
        return float((counts * (counts - 1)).sum())

    if not pairs(known):
        return 1.0
    chance = pairs(unknown) / (len(samples) * (len(samples) - 1))
    return (pairs(known, unknown) / pairs(known) - chance) / (1 - chance)


def _in_space(response: Observations, term: Groups, samples: pd.DataFrame, sd: float) -> list[Note]:
    k, factor = term.predictor, ":".join(f"C({column})" for column in term.columns)
    two, single = SUFFIX[k], samples["group"].nunique() > 0.9 * len(samples)
    if not sd > (_LOST_PATTERN_OF_SAMPLES if single else _LOST_PATTERN) * scales.usual_effect(response):
        return []
    if not (single or _shared_with_neighbour([samples]) > 0.6 or _regions_by_time(samples)):
        return []
    size = f" The mean over groups is about {scales.ratio_words(sd**2 / 2)} the prediction."
    remedy = (
        "If that is density, remove them and use a family that allows for it, such as negative_binomial"
        if single
        else f"If that is density, put {factor} in the formula, or use a spatial field in [fields{two}]"
    )
    return [
        warning(
            "groups_hold_places",
            f"{response.name}: the groups of {term.describe()} are "
            f"{'single samples' if single else 'places'}. Predictions leave groups out, so the index and "
            f"the maps lack the differences among them (standard deviation {sd:.2g})."
            f"{size if scales.is_log_scale(response, k) else ''}",
            f"{remedy}.",
            response.name,
        )
    ]


def _regions_by_time(samples: pd.DataFrame) -> bool:
    """Such as a group for each stratum and year. Vessels also fish in runs, so this asks for more."""
    return _shared_with_neighbour([part for _, part in samples.groupby("time")]) > 0.75


def _shared_with_neighbour(parts: list[pd.DataFrame]) -> float:
    """How far a sample has the group of the nearest other one in its part: 0 by chance, and 1 always."""
    from scipy.spatial import KDTree

    shared = chance = count = 0.0
    for part in (part for part in parts if len(part) > 1):
        xy, group = part[["x", "y"]].to_numpy(), part["group"].to_numpy()
        first, second = KDTree(xy).query(xy, k=2)[1].T
        shared += np.sum(group[np.where(first == np.arange(len(xy)), second, first)] == group)
        sizes = np.bincount(group)
        chance, count = chance + float(sizes @ (sizes - 1)) / (len(xy) - 1), count + len(xy)
    return (shared - chance) / (count - chance) if count > chance else 0.0
