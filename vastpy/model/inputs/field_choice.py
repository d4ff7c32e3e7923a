"""The fields that are fitted: those asked for, less what a single year of data cannot determine."""

from dataclasses import replace
from typing import Any

import numpy as np

from vastpy.errors import InputError
from vastpy.model.inputs.extreme_years import informative_times
from vastpy.model.inputs.observations import Observations
from vastpy.model.spec import Fields, Model
from vastpy.notes import Note

_TIMELESS: dict[str, Any] = {
    **{"spatiotemporal": 0, "dynamics": "iid", "intercept": None},
    **{"share_range": True, "stationary": False, "rho_by_response": False},
}


def choose_fields(
    model: Model, responses: tuple[Observations, ...]
) -> tuple[tuple[Fields, Fields], dict[str, float], list[Note]]:
    """Each predictor's fields, the parameters that are held fixed, and notes on any change."""
    has_domain = model.mesh or model.areas or model.network
    default = Fields(spatial="independent", spatiotemporal="independent") if has_domain else Fields()
    chosen, notes = [model.fields or default, model.fields2 or Fields()], []
    fixed = {name: float(value) for name, value in model.fixed.items()}
    one_time = len(np.unique(np.concatenate([response.time for response in responses]))) == 1
    for predictor, two in enumerate(("", "2")):
        fields, users = (
            chosen[predictor],
            [r for r in responses if len(r.predictors) > predictor and not r.samples],
        )
        _refuse_impossible(fields, len(users), f"fields{two}")
        if fields.eof and (one_time or model.forecast_to is not None):
            problem = "needs several sampled times" if one_time else "has no loadings to forecast with"
            raise InputError(f"eof in [fields{two}] {problem}. Use spatial and spatiotemporal in its place.")
        if one_time and tuple in (type(fields.spatiotemporal), type(fields.intercept)):
            raise InputError(
                f"The data cover a single year, so only spatial in [fields{two}] can have paths. "
                "Remove those of spatiotemporal and intercept."
            )
        simpler = (
            replace(fields, spatial=fields.spatial or fields.spatiotemporal, **_TIMELESS)
            if one_time
            else fields
        )
        if fields != simpler:
            chosen[predictor] = simpler
            notes.append(
                Note(
                    "single_year",
                    "The data cover a single year, which says nothing of change over time: "
                    f"sd_spatiotemporal{two} and sd_intercept{two} cannot be estimated. The model was fitted "
                    f"with only spatial = {simpler.spatial!r} in [fields{two}].",
                )
            )
        elif {fields.spatial, fields.spatiotemporal} <= {"independent", len(users)}:
            alone = [user for user in users if not any(other.samples == user.name for other in responses)]
            notes += [note for response in alone for note in _hold_if_one_year(response, two, fixed)]
    for name, response in model.responses.items():
        if one_time and (response.time_varying or response.time_varying2):
            raise InputError(
                f"The data cover a single year, so {name!r} can have no time_varying slope. Remove it."
            )
    return (chosen[0], chosen[1]), fixed, notes


def _refuse_impossible(fields: Fields, count: int, key: str) -> None:
    if not count and fields != Fields():
        raise InputError("fields2 describes a second predictor, which only delta families have. Remove it.")
    for term in ("spatial", "spatiotemporal"):
        factors = getattr(fields, term)
        if isinstance(factors, int) and factors > count:
            raise InputError(
                f"{key} has {term} = {factors}, but only {count} response{'s' * (count > 1)} can load on "
                f"those factors. Use {term} = {count} or fewer."
            )


def _hold_if_one_year(response: Observations, two: str, fixed: dict[str, float]) -> list[Note]:
    """With fields of its own, one year shows only the sum of a response's two variances."""
    name, times = f"sd_spatiotemporal{two}[{response.name}]", informative_times(response)
    correlated = any(key.startswith(f"cor_spatiotemporal{two}[") and response.name in key for key in fixed)
    if len(times) != 1 or correlated or name in fixed or f"sd_spatial{two}[{response.name}]" in fixed:
        return []
    fixed[name] = 0.0
    return [
        Note(
            "single_year_of_response",
            f"{response.name} has information from a single year, {times[0]}, in which spatio-temporal "
            f"variation cannot be told from spatial variation. {name} is held at 0, and its spatial field "
            "takes both.",
            subject=response.name,
        )
    ]
