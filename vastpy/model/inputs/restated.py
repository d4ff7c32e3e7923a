"""Checked inputs as a `Model` again, which holds its own tables and gives the same fit."""

from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column
from vastpy.data.tables.values import fold
from vastpy.errors import VastpyError
from vastpy.families.built_in import find_family
from vastpy.model.inputs.calendar import Calendar
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.observations import Observations, scaled_predictor
from vastpy.model.inputs.restated_space import restated_space
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.model.parameters.priors import Prior
from vastpy.model.spec import Fields, Model, Response
from vastpy.model.terms.groups import Groups
from vastpy.model.terms.smooth import Smooth
from vastpy.model.terms.term import FixedTerm
from vastpy.model.terms.varying import SpatiallyVarying, TimeVarying

_OF_FIELDS = ("spatial", "spatiotemporal", "intercept", "eof")


def restated(inputs: Inputs, starts: int) -> Model:
    calendar, last = inputs.places.calendar, int(inputs.times[-1])
    when: dict[str, Any] = {"time": calendar.column if calendar else inputs.places.time}
    if calendar and calendar.season:
        when |= {"season": calendar.season, "seasons": calendar.seasons}
    elif calendar:
        when["time_step"] = calendar.unit
    return Model(
        responses={block.name: _response(inputs, r) for r, block in enumerate(inputs.blocks)},
        fields=inputs.fields[0],
        fields2=None if inputs.fields[1] == Fields() else inputs.fields[1],
        forecast_to=last if last > max(block.time.max() for block in inputs.blocks) else None,
        fixed=dict(inputs.fixed),
        tied=inputs.ties,
        priors={name: _prior(prior) for name, prior in inputs.priors.items()},
        reml=inputs.reml,
        starts=starts,
        **when,
        **restated_space(inputs),
    )


def _prior(prior: Prior) -> dict[str, Any]:
    if prior.kind == "normal":
        return {"normal": [prior.first, prior.second]}
    return {prior.kind: prior.first, "probability": prior.second}


def _response(inputs: Inputs, r: int) -> Response:
    block = inputs.blocks[r]
    family = block.family
    keys: dict[str, Any] = {}
    for k, two in enumerate(SUFFIX[: len(block.predictors)]):
        keys |= {key + two: value for key, value in _predictor(inputs, r, k).items()}
    # A formula that serves both predictors has its offset in only one.
    if keys.get("formula2") == keys["formula"] and "offset" not in (keys["formula"] or ""):
        keys["formula2"] = None
    named = family.traits.built_in and find_family(family.name).traits.built_in
    return Response(
        data=_rows(inputs, block),
        value=block.value,
        family=family.name if named else family,
        link=family.link if named and family.link != find_family(family.name).link else None,
        effort=block.effort_column,
        weights=block.weights_column,
        censored_upper=block.upper_column,
        weighted_by=block.weighted_by,
        samples=block.samples,
        dispersion=block.dispersion.formula if block.dispersion else None,
        **keys,
    )


def _predictor(inputs: Inputs, r: int, k: int) -> dict[str, Any]:
    """The keys of one predictor, with the terms that were taken out of its formulas put back."""
    block = inputs.blocks[r]
    own = block.predictors[k]
    formula = [] if block.samples else [own.formula.formula]
    catchability = [own.catchability.formula] if own.catchability else []
    if block.samples and own.catchability and "Intercept" in own.catchability.names:
        # The constant for a change of gear is added to what is written.
        catchability = [catchability[0].removesuffix(" + 1")]
        if catchability == ["1"] and k == scaled_predictor(
            inputs.blocks[inputs.owner(r)].family, len(block.predictors)
        ):
            catchability = []
    unpredicted = catchability if block.samples else formula
    keys: dict[str, Any] = {"spatially_varying": [], "random_intercepts": [], "time_varying": {}}
    for term in (term for term in inputs.terms if term.predictor == k and r in term.responses):
        if isinstance(term, SpatiallyVarying):
            keys["spatially_varying"].append(term.written)
        elif isinstance(term, TimeVarying):
            keys["time_varying"][term.written] = term.dynamics
        elif isinstance(term, Groups):
            design = term.effects[term.responses.index(r)]
            if design is None and len(term.columns) == 1:
                keys["random_intercepts"].append(term.grouping)
                continue
            bar = "||" if design and len(design.names) > 1 and not term.n_factors else "|"
            groups = ":".join(name if name.isidentifier() else f"`{name}`" for name in term.columns)
            unpredicted.append(f"({design.formula if design else 1} {bar} {groups})")
        elif isinstance(term, FixedTerm):
            place = formula if term.predicted else unpredicted if term.kind == "offset" else catchability
            place.append(term.text)
        elif not (isinstance(term, Smooth) or term.kind.removesuffix("_paths") in _OF_FIELDS):
            raise VastpyError(f"The term {term.describe()} cannot be written as part of a vastpy.Model.")
    return keys | {"formula": " + ".join(formula) or None, "catchability": " + ".join(catchability) or None}


def _rows(inputs: Inputs, block: Observations) -> pd.DataFrame:
    """Those that were fitted, in the user's order."""
    table, calendar = block.table.iloc[np.argsort(block.position)].copy(), inputs.places.calendar
    # A saved table keeps a factor's levels, but not that it is ordered.
    designs = [design for one in block.predictors for design in (one.formula, one.catchability) if design]
    for name in (find_column(table, name) for design in designs for name in design.ordered_factors):
        table[name] = table[name].astype("category").cat.as_ordered()
    if calendar is None:
        return table
    derived = set(map(fold, calendar.columns_at(1))) - set(map(fold, calendar.sources))
    table = table.drop(columns=[name for name in table.columns if fold(name) in derived])
    if calendar.unit != "year" and inputs.times[0] > 1 and block is inputs.blocks[0]:
        return _from_first_step(table, block.value, calendar)
    return table


def _from_first_step(table: pd.DataFrame, value: str, calendar: Calendar) -> pd.DataFrame:
    """Steps were numbered from rows that were then left out. One row without a value keeps those numbers."""
    first = calendar.columns_at(1) if calendar.season else {calendar.column: calendar.first_day(1)}
    known = {fold(name): one for name, one in (first | {value: np.nan}).items()}
    row = table.iloc[:1].assign(**{name: known[fold(name)] for name in table if fold(name) in known})
    longer = pd.concat([row, table])
    longer.attrs = table.attrs
    return longer
