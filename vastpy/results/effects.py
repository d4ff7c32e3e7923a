"""Effect curves: how a predictor changes with one covariate, through every term that reads it.

The covariate is set to one value in a sample of the fitted rows, and the predictor is averaged over them.
Fields, groups and offsets are left out. Other covariates stay as they were sampled, so they cancel from
the effect unless they interact with this one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from vastpy.data.columns import find_column, has_column, labels, numbers
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, suggest
from vastpy.families.means import mean_and_derivatives
from vastpy.formulas.design import Design
from vastpy.formulas.syntax import formula_names
from vastpy.laplace.delta import wald_interval
from vastpy.model.build.predictor import LinearPredictor
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.place_names import in_order
from vastpy.model.inputs.places import Located
from vastpy.model.inputs.spare_columns import spare_columns
from vastpy.model.terms.groups import Groups
from vastpy.model.terms.offset import Offset
from vastpy.model.terms.term import Points, Term
from vastpy.notes import warn
from vastpy.results.dispersion import dispersion_at, family_slopes, working_at
from vastpy.results.state import State
from vastpy.results.views import View

COLUMNS = ["response", "covariate", "part", "by", "value", "level", "estimate", "se", "lower", "upper"]
_VALUES, _MOST_ROWS = 50, 400
_MOST_LEVELS, _MOST_CURVES = 50, 12  # of a factor that is drawn without being asked for, and of a partner


@dataclass(frozen=True)
class Covariate:
    name: str
    is_factor: bool
    predictors: tuple[int, ...]  # those that read it
    partner: str | None  # a factor that it interacts with


class _Average(NamedTuple):
    """The mean predictors at each value, and their slopes along the fixed directions and in the nodes."""

    eta: np.ndarray  # (predictors, values)
    along: np.ndarray  # (predictors, values, directions)
    in_nodes: list[sparse.csr_array]
    dispersion: np.ndarray | None  # (values, coefficients), where the mean depends on its formula


def _is_drawn(term: Term) -> bool:
    return not (term.on_domain or isinstance(term, Groups | Offset))


def _designs(inputs: Inputs, r: int) -> list[tuple[int, Design]]:
    """Those of the terms that are drawn, each with its predictor."""
    designs: list[tuple[int, Design]] = [
        (k, design)
        for k, one in enumerate(inputs.responses[r].predictors)
        for design in filter(None, [one.formula, one.catchability])
    ]
    for term in (term for term in inputs.terms if r in term.responses and _is_drawn(term)):
        designs += [(term.predictor, design) for design in term.designs]
    return designs


def _level_places(inputs: Inputs, r: int, column: str) -> np.ndarray:
    """Where each row's level stands: as the coefficients do, or else in the order of numbers and names."""
    table = inputs.responses[r].table
    for _, design in _designs(inputs, r):
        if (places := design.level_places(column, table)) is not None:
            return places
    named = labels(table, column)
    return pd.Index(in_order(named)).get_indexer(named)


def covariates_of(inputs: Inputs, r: int) -> list[Covariate]:
    designs = _designs(inputs, r)
    factors = {fold(name) for _, design in designs for name in design.factors}
    together = [formula_names(term) for _, design in designs for term in design.terms if term != "Intercept"]
    together += [part.columns for _, design in designs for part in design.penalised]
    table, found = inputs.responses[r].table, []
    for key, name in {fold(name): name for _, design in designs for name in design.columns}.items():
        partners = [
            other
            for columns in together
            if key in map(fold, columns)
            for other in columns
            if fold(other) in factors - {key} and len(set(labels(table, other))) <= _MOST_CURVES
        ]
        readers = tuple(sorted({k for k, design in designs if key in map(fold, design.columns)}))
        found.append(Covariate(name, key in factors, readers, next(iter(partners), None)))
    return found


def effects(
    state: State,
    responses: list[int],
    covariates: str | Sequence[str] | None,
    values: Sequence[float] | None,
    by: str | None,
    scale: str,
) -> pd.DataFrame:
    view, inputs = View(scale), state.inputs
    chosen = _chosen(inputs, responses, [covariates] if isinstance(covariates, str) else covariates)
    if values is not None and (len({fold(c.name) for _, c in chosen}) != 1 or chosen[0][1].is_factor):
        raise InputError("values are for one numeric covariate. Name it, as in effects('depth', values=...).")
    without_fields = state.only(_is_drawn) if chosen else state
    parts = [
        curve.assign(response=inputs.names[r], covariate=covariate.name)
        for r, covariate in chosen
        for curve in _curves(without_fields, r, covariate, values, by or covariate.partner, view)
    ]
    return pd.concat(parts, ignore_index=True)[COLUMNS] if parts else pd.DataFrame(columns=COLUMNS)


def _chosen(inputs: Inputs, responses: list[int], names: Sequence[str] | None) -> list[tuple[int, Covariate]]:
    every = [(r, one) for r in responses for one in covariates_of(inputs, r)]
    if names is None:
        # The index already shows the effect of each year.
        return [
            (r, one)
            for r, one in every
            if not one.is_factor
            or not (
                inputs.places.is_time(one.name)
                or len(set(labels(inputs.responses[r].table, one.name))) > _MOST_LEVELS
            )
        ]
    for name in names:
        if not isinstance(name, str) or fold(name) not in [fold(one.name) for _, one in every]:
            known = suggest(name, {one.name for _, one in every}) if every else ""
            raise InputError(
                f"No formula has the covariate {name!r}. Give its column's name. {known}".strip()
            )
    return [(r, one) for r, one in every if fold(one.name) in map(fold, names)]


def _curves(
    state: State, r: int, covariate: Covariate, given: Sequence[float] | None, by: str | None, view: View
) -> Iterator[pd.DataFrame]:
    response, limits = state.inputs.responses[r], state.built.limits[r]
    if by and (not _is_used(state.inputs, r, by) or len(set(labels(response.table, by))) > _MOST_LEVELS):
        raise InputError(f"by = {by!r} must be a factor or a time that the model of {response.name!r} uses.")
    group = _level_places(state.inputs, r, by) if by else np.zeros(len(response.y), dtype=int)
    # A year at a limit has an infinite predictor, and says nothing of any covariate.
    usable = ~np.isin(response.time, [*limits.never, *limits.always])
    if not usable.any():
        usable = ~np.isin(response.time, limits.never)
    column = response.table[find_column(response.table, covariate.name)]
    for place in np.unique(group[usable]):
        rows = np.flatnonzero(usable & (group == place))
        curve = f"{by} = {labels(response.table, by)[rows[0]]}" if by else ""
        if covariate.is_factor:
            places = _level_places(state.inputs, r, covariate.name)[rows]
            _, first, x = np.unique(places, return_index=True, return_inverse=True)
            names = labels(response.table, covariate.name)[rows[first]]
            values, shown = column.to_numpy()[rows[first]], {"value": np.nan, "level": names}
        else:
            x = numbers(response.table, covariate.name)[rows]
            values = _values(x, given, covariate.name)
            shown = {"value": values, "level": ""}
        # Evenly spaced in the covariate's order, so that the sample's mean effect is that of all the rows.
        count = min(len(rows), _MOST_ROWS)
        sample = rows[
            np.argsort(x, kind="stable")[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]
        ]
        average = _average(state, r, sample, str(column.name), values)
        for part, *columns in _on_scale(state, r, covariate, average, view):
            numbers_ = dict(zip(COLUMNS[-4:], columns, strict=True))
            yield pd.DataFrame({"part": part, "by": curve, **shown, **numbers_})


def _is_used(inputs: Inputs, r: int, column: str) -> bool:
    """Gears and habitats are kept for the checks. Curves by an unread one would pass for an effect."""
    response, terms = inputs.responses[r], [term for term in inputs.terms if r in term.responses]
    designs = [design for _, design in _designs(inputs, r)] + [one for term in terms for one in term.designs]
    read = [name for design in filter(None, [*designs, response.dispersion]) for name in design.columns]
    read += [name for term in terms if isinstance(term, Groups) for name in term.columns]
    unread = set(map(fold, spare_columns(response.table))) - set(map(fold, [*read, *inputs.places.columns]))
    return has_column(response.table, column) and fold(column) not in unread


def _values(sampled: np.ndarray, given: Sequence[float] | None, name: str) -> np.ndarray:
    low, high = sampled.min(), sampled.max()
    if given is None:
        return np.unique(np.linspace(low, high, _VALUES))
    values = pd.to_numeric(pd.Series(np.ravel(given)), errors="coerce").to_numpy(float)
    if not len(values) or not np.isfinite(values).all():
        raise InputError(f"values must be a list of numbers, not {str(given)[:80]}.")
    if values.min() < low or values.max() > high:
        warn(
            "beyond_covariates",
            f"The data say nothing of values of {name} outside the sampled {low:.4g} to {high:.4g}.",
            "Read the curve only within that range.",
            name,
        )
    return values


def _average(state: State, r: int, sample: np.ndarray, column: str, values: np.ndarray) -> _Average:
    """At each of `values`, and last with the covariate as it was sampled."""
    response, fitted, count = state.inputs.responses[r], state.assembly.predictors[r].points, len(values) + 1
    rows = np.tile(sample, count)
    table = response.table.iloc[rows].copy()
    table[column] = np.r_[np.repeat(values, len(sample)), response.table[column].to_numpy()[sample]]
    located = Located(fitted.located.triangle[rows], fitted.located.weights[rows])
    matrices = [one.matrix(table) for one in response.predictors]
    points = Points(table, fitted.step[rows], located, matrices, fitted.coefficients)
    # An intercept shares its nodes with the fields, which `state` has emptied.
    predictor = LinearPredictor(
        state.built, r, points, response.time[rows], lambda term: _is_drawn(term) or term.on_domain
    )
    mean = sparse.csr_array(sparse.kron(sparse.eye_array(count), np.full((1, len(sample)), 1 / len(sample))))
    in_nodes = [mean @ reader for reader in predictor.readers]
    along = [
        mean @ slopes @ state.folding.fixed.directions[places] + nodes @ state.node_slopes
        for (slopes, places), nodes in zip(predictor.slopes(state.psi), in_nodes, strict=True)
    ]
    Z = dispersion_at(response, table)
    eta = predictor.at(state.psi, state.nodes) @ mean.T
    return _Average(eta, np.array(along), in_nodes, None if Z is None else mean @ Z)


def _on_scale(state: State, r: int, covariate: Covariate, average: _Average, view: View) -> Iterator[tuple]:
    """Each curve's part, estimates, standard errors, and the two ends of its interval."""
    family, count = state.inputs.responses[r].family, average.eta.shape[1] - 1
    if view.scale == "link":
        centre = sparse.csr_array(np.column_stack([np.eye(count), -np.ones(count)]))
        for k in covariate.predictors:
            estimate = centre @ average.eta[k]
            se = _standard_error(state, centre @ average.along[k], centre @ average.in_nodes[k])
            yield k + 1, estimate, se, *wald_interval(estimate, se)
        return
    working = working_at(state.built, r, state.psi, average.dispersion)
    value, in_eta, in_working, _ = map(np.asarray, mean_and_derivatives(family, average.eta, working))
    in_own, own = family_slopes(state.built, r, in_working, average.dispersion)
    along = np.einsum("kn,knd->nd", in_eta, average.along) + in_own @ state.folding.fixed.directions[own]
    in_nodes = sum(sparse.diags_array(s) @ nodes for s, nodes in zip(in_eta, average.in_nodes, strict=True))
    value, se = value[:count], _standard_error(state, along, in_nodes)[:count]
    yield pd.NA, value, se, *wald_interval(value, se, view.bounds(family))


def _standard_error(state: State, along: np.ndarray, in_nodes: sparse.csr_array) -> np.ndarray:
    in_effects = (in_nodes @ state.loading_matrix).T.toarray()
    # The same rows enter every value, so the terms that do not read the covariate cancel to rounding.
    moves = np.abs(in_effects).max(initial=0) > 1e-12
    variance = np.sum(in_effects * state.posterior.solve(in_effects), axis=0) if moves else 0.0
    return state.folding.fixed.standard_error(along, variance)
