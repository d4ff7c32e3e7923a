"""Reading a model's responses: their rows, the designs of their predictors, and the terms they ask for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, find_column, numbers, source_name
from vastpy.data.tables.reading import read_named
from vastpy.errors import InputError
from vastpy.families.family import scale_parameter
from vastpy.families.frozen import frozen
from vastpy.formulas.design import Design, refuse_collinear
from vastpy.formulas.special import take_special
from vastpy.formulas.syntax import formula_names
from vastpy.model.inputs import mistakes
from vastpy.model.inputs.calendar import PERIOD, Calendar
from vastpy.model.inputs.graphs import on_graph
from vastpy.model.inputs.observations import Observations, Predictor, scaled_predictor
from vastpy.model.inputs.places import Places
from vastpy.model.inputs.spare_columns import spare_columns
from vastpy.model.inputs.usable_rows import refuse_exact_fit, usable_rows
from vastpy.model.inputs.written import Written, dispersion_formula, written_predictors
from vastpy.model.spec import Model, family_of
from vastpy.model.terms.kinds import formula_functions
from vastpy.model.terms.term import Request
from vastpy.notes import Note
from vastpy.spatial.projection import choose_projection


@dataclass(frozen=True)
class Responses:
    places: Places
    blocks: tuple[Observations, ...]  # those with a density of their own come first
    requests: list[Request]
    left_out: list[LeftOut]
    notes: list[Note]


def read_responses(model: Model, also: Sequence[str] = ()) -> Responses:
    """`also` names columns to keep beside those that the model reads."""
    east, north = model.lon or model.x or "", model.lat or model.y or ""
    names = sorted(model.responses, key=lambda name: model.responses[name].samples is not None)
    given = {name: read_named(model.responses[name].data, f"the data frame of {name!r}") for name in names}
    calendar = Calendar.of(model, list(given.values()))
    time = calendar.time if calendar else model.time
    places = Places(time, east, north, bool(model.lon), model.crs, calendar, crs_given=bool(model.crs))
    places, notes = on_graph(model, places)
    steps = PERIOD if places.has_periods else places.time
    written = {name: written_predictors(model, name, steps) for name in names}
    tables, left_out = {}, []
    for name in names:
        response, used = model.responses[name], [*_columns(model, name, written), *also]
        whole = places.dated(given[name], used)
        tables[name], dropped, biases = usable_rows(whole, used, model, name, places)
        notes += biases
        notes += calendar.likely_mistakes(tables[name]) if calendar else []
        left_out += dropped
        notes += mistakes.in_coordinates(places, tables[name])
        if places.columns and response.effort and family_of(response).support == "non-negative":
            notes += mistakes.copied_rows(whole, response.value)
    places = _with_projection(places, list(tables.values()))

    blocks: dict[str, Observations] = {}
    requests = []
    for r, name in enumerate(names):
        response = model.responses[name]
        samplers = [other for other in names if model.responses[other].samples == name]
        pooled = [
            _pooled(
                tables[name],
                [tables[other] for other in samplers if k < len(written[other])],
                one.shared_columns,
            )
            for k, one in enumerate(written[name])
        ]
        if response.samples:
            predictors = _of_sampler(blocks[response.samples], written[name], tables[name])
        else:
            predictors = tuple(
                _of_own(one, tables[name], rows) for one, rows in zip(written[name], pooled, strict=True)
            )
        blocks[name] = _observe(name, model, tables[name], places, predictors, _columns(model, name, written))
        for k, (one, rows) in enumerate(zip(written[name], pooled, strict=True)):
            requests.append(Request(r, k, response, blocks[name], rows, one.in_formula, one.in_catchability))
    notes += [] if places.graph else mistakes.in_places(list(blocks.values()))
    notes += [note for block in blocks.values() for note in mistakes.in_values(block)]
    return Responses(places, tuple(blocks.values()), requests, left_out, notes)


def _columns(model: Model, name: str, written: dict[str, list[Written]]) -> list[str]:
    """Those that the response's formulas read."""
    own, dispersion = written[name], dispersion_formula(model, name)
    shared = written[model.responses[name].samples or name][: len(own)]
    columns = [c for one in shared for c in one.shared_columns] + [c for one in own for c in one.own_columns]
    if dispersion and take_special(dispersion, formula_functions())[1]:
        raise _plain_dispersion(name)
    return columns + (formula_names(dispersion) if dispersion else [])


def _plain_dispersion(name: str) -> InputError:
    return InputError(
        f"The dispersion of {name!r} takes plain terms only, such as C(gear) or bs(depth, df=3): no smooth, "
        "offset, threshold or effect by group."
    )


def _with_projection(places: Places, tables: list[pd.DataFrame]) -> Places:
    if not places.in_degrees:
        _ = places.projection  # refuses a crs that cannot be read
        return places
    lon, lat = np.vstack([places.coordinates(table) for table in tables]).T
    return replace(places, crs=choose_projection(lon, lat, crs=places.crs).crs)


def _pooled(own: pd.DataFrame, samplers: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """The rows of every kind of sample of one density, from which its formula learns levels and knots."""
    if not samplers:
        return own
    tables = [own, *samplers]
    pooled = pd.DataFrame(index=np.concatenate([table.index for table in tables]))
    for column in dict.fromkeys(find_column(own, name) for name in columns):
        parts = [table[find_column(table, column)] for table in tables]
        values = pd.concat(parts, ignore_index=True)
        if isinstance(parts[0].dtype, pd.CategoricalDtype):
            levels = dict.fromkeys([*parts[0].cat.categories, *values.unique()])
            values = values.astype(object).astype(pd.CategoricalDtype(list(levels), parts[0].cat.ordered))
        pooled[column] = values.array
    pooled.attrs = {"source": " and ".join(dict.fromkeys(map(source_name, tables)))}
    return pooled


def _of_own(written: Written, table: pd.DataFrame, pooled: pd.DataFrame) -> Predictor:
    catchability = (
        Design.build(written.catchability, table, intercept=False) if written.catchability else None
    )
    return Predictor(Design.build(str(written.formula), pooled), catchability)


def _of_sampler(owner: Observations, written: list[Written], table: pd.DataFrame) -> tuple[Predictor, ...]:
    """The other response's formulas, and a constant where a change of gear scales the catch."""
    predictors = []
    for k, one in enumerate(written):
        catchability = Design.build(one.catchability, table, intercept=False) if one.catchability else None
        if k == scaled_predictor(owner.family, len(written)) or one.catchability == "1":
            catchability = Design.build(f"{one.catchability or 1} + 1", table)
        predictors.append(Predictor(owner.predictors[k].formula, catchability))
    return tuple(predictors)


def _observe(
    name: str,
    model: Model,
    table: pd.DataFrame,
    places: Places,
    predictors: tuple[Predictor, ...],
    read: list[str],
) -> Observations:
    response, formula = model.responses[name], dispersion_formula(model, name)
    value = find_column(table, response.value)
    effort, weights = (
        find_column(table, key) if key else None for key in (response.effort, response.weights)
    )
    table = table.assign(
        **{column: numbers(table, column) for column in filter(None, [value, effort, weights])}
    )
    time, xy = places.times(table), places.xy(table)
    # Columns that no term reads only break the last ties, so the order is that of a table without them.
    spare = set(spare_columns(table)) - {find_column(table, column) for column in read}
    keys = sorted(table.columns, key=lambda column: (column not in spare, column.casefold()))
    ties = [pd.factorize(table[column], sort=True)[0] for column in keys]
    order = np.lexsort([*ties, xy[:, 1], xy[:, 0], time])
    observed = Observations(
        name=name,
        family=frozen(family_of(response)),
        value=value,
        effort_column=effort,
        weights_column=weights,
        upper_column=find_column(table, response.censored_upper) if response.censored_upper else None,
        weighted_by=response.weighted_by,
        samples=response.samples,
        predictors=predictors,
        dispersion=Design.build(formula, table, intercept=False) if formula else None,
        table=table.iloc[order],
        position=order,
        time=time[order],
        xy=xy[order],
    )
    if observed.dispersion:
        _check_dispersion(observed, observed.dispersion)
    if f"{scale_parameter(observed.family)}[{name}]" not in model.fixed and not response.samples:
        refuse_exact_fit(observed)
    return observed


def _check_dispersion(observed: Observations, design: Design) -> None:
    if design.penalised:
        raise _plain_dispersion(observed.name)
    # The zeros of a delta family say nothing of the spread of the catches.
    rows = observed.y > 0 if observed.family.traits.hurdle else slice(None)
    matrix = np.column_stack([np.ones(len(observed.y)), observed.dispersion_matrix])[rows]
    refuse_collinear(matrix, ["Intercept", *design.names], f"The dispersion of {observed.name!r}")
