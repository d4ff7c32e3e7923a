"""The gear, day or length that an index is for: the values at which each catchability term is zero."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, numbers
from vastpy.errors import InputError
from vastpy.formulas.design import Design
from vastpy.formulas.syntax import formula_names
from vastpy.formulas.variables import level_name
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.notes import Note, warning
from vastpy.results.checks import scales
from vastpy.results.state import State

_TOLERATED_EFFECT = 0.2  # of extrapolating from the nearest row to the reference


@dataclass(frozen=True)
class Reference:
    """One column of a catchability formula. With no `value`, no one value makes all its terms zero."""

    predictor: int
    column: str
    is_factor: bool
    value: str | float | None
    own: list[int]  # the design's columns that set the value


def references(response: Observations) -> list[Reference]:
    found = []
    for k, predictor in enumerate(response.predictors):
        if design := predictor.catchability:
            found += [_reference(design, response.table, k, column) for column in design.columns]
    return found


def _reference(design: Design, table: pd.DataFrame, k: int, column: str) -> Reference:
    uses = {term: set(formula_names(term)) for term in design.terms}
    factors = set(design.factors)
    if column not in factors and any(column in p.columns and p.owner.centred for p in design.penalised):
        return Reference(k, column, False, None, [])  # a smooth is centred on the rows
    # A column's own terms decide. Without any, its interactions do, though a number can zero a factor's.
    chosen = [term for term, used in uses.items() if used == {column}] or [
        term for term, used in uses.items() if column in used and (column not in factors or used <= factors)
    ]
    own = [position for term in chosen for position in design.terms[term]]
    name = find_column(table, column)
    if column not in factors:
        return Reference(k, column, False, _zero_of(design, table, name, own), own)
    examples = table.drop_duplicates([find_column(table, factor) for factor in sorted(factors)])
    levels = examples[name][~design.matrix(examples)[:, own].any(axis=1)].map(level_name).unique()
    return Reference(k, column, True, levels[0] if len(levels) == 1 else None, own)


def _zero_of(design: Design, table: pd.DataFrame, name: str, own: list[int]) -> float | None:
    """The value of a numeric column that makes its terms zero, such as 300 for log(length / 300)."""
    values, matrix = numbers(table, name), design.matrix(table)[:, own]
    scale = np.maximum(np.abs(matrix).max(axis=0, initial=0.0), 1e-300)
    # Rows in which each of the terms is large, so that no other column is what makes it zero.
    examples = table.iloc[np.unique(np.abs(matrix).argmax(axis=0))]

    def terms_at(value: float) -> np.ndarray:
        try:
            return (design.matrix(examples.assign(**{name: value}))[:, own] / scale).ravel()
        except InputError:  # outside the domain of a logarithm or a root
            return np.full(len(examples) * len(own), np.nan)

    # The lowest value goes first, because a spline is zero there and is held at that below it.
    for value in (values.min(), 0.0, 1.0, values.mean()):
        if np.abs(terms_at(value)).max() < 1e-12:
            return float(f"{value:.5g}")
    value, step = values[np.abs(matrix / scale).max(axis=1).argmin()], 1e-7 * np.ptp(values)
    for _ in range(40):  # Gauss-Newton
        here = terms_at(value)
        if np.abs(here).max() < 1e-12:
            return float(f"{value:.5g}")
        slope = (terms_at(value + step) - here) / step
        move = -(slope @ here) / (slope @ slope) if slope @ slope > 0 else 0.0
        if abs(move) < 1e-9 * step:
            break
        while np.isnan(terms_at(value + move)).any() and abs(move) > step:
            move /= 2
        value += move
    return None


def reference_words(reference: Reference, response: Observations) -> str:
    column, value = reference.column, reference.value
    name = find_column(response.table, column)
    if reference.is_factor:
        if value is None:
            return f"no effect of {column}"
        count = (response.table[name].map(level_name) == value).sum()
        return f"{column} = {value!r} ({count:,} of {len(response.y):,} rows)"
    values = numbers(response.table, name)
    sampled = f"sampled from {values.min():.4g} to {values.max():.4g}"
    if value is not None:
        return f"{column} = {value:.5g} ({sampled})"
    matrix = _own_matrix(reference, response)
    if (np.abs(matrix.mean(axis=0)) < 1e-8 * matrix.std(axis=0)).all():
        return f"the rows' average effect of {column} ({sampled})"
    return f"every term in {column} at zero, which no one value gives ({sampled})"


def _own_matrix(reference: Reference, response: Observations) -> np.ndarray:
    design = response.predictors[reference.predictor].catchability
    assert design is not None
    return design.matrix(response.table)[:, reference.own]


def check_catchability(
    inputs: Inputs, response: Observations, found: list[Reference], estimates: pd.Series
) -> Iterator[Note]:
    for reference in found:
        key = f"catchability{SUFFIX[reference.predictor]}"
        if inputs.places.is_time(reference.column):
            yield warning(
                "catchability_of_time",
                f"{response.name}: {key} has a term in {reference.column}, and the index leaves it out, so "
                "that change over time is not in the index.",
                "If it is a change in abundance, move it to the formula, or use an intercept in [fields].",
                response.name,
            )
        elif reference.own and not reference.is_factor:
            on_grid = inputs.cells is not None and has_column(inputs.cells.table, reference.column)
            yield from _far_from_the_rows(reference, response, estimates, key, on_grid=on_grid)


def _far_from_the_rows(
    reference: Reference, response: Observations, estimates: pd.Series, key: str, *, on_grid: bool
) -> Iterator[Note]:
    k, column = reference.predictor, reference.column
    design, matrix = response.predictors[k].catchability, _own_matrix(reference, response)
    assert design is not None
    values = numbers(response.table, column)
    offsets = matrix if reference.value is None else (values - float(reference.value))[:, None]
    spread = np.maximum(offsets.std(axis=0), 1e-300)
    gap = np.max(np.maximum(offsets.min(axis=0), -offsets.max(axis=0)) / spread)
    names = [f"coef{SUFFIX[k]}[{response.name}:{design.names[i]}]" for i in reference.own]
    effect = matrix @ np.nan_to_num(estimates.reindex(names).to_numpy(float))
    nearest = np.abs(offsets / spread).max(axis=1).argmin()
    # Far out, even a slope that is only noise moves the index and widens its interval.
    # A column that the grid has is one of place, and a field may hold the effect that the slope lacks.
    matters = on_grid or abs(effect[nearest]) > _TOLERATED_EFFECT * scales.usual_effect(response)
    if gap > 1 or (gap > 0 and matters):
        size = f" That makes it {scales.ratio_words(-effect.mean())} what it is for the rows' average."
        yield warning(
            "catchability_outside_data",
            f"{response.name}: the index is for {reference_words(reference, response)}, which is outside the "
            f"data.{size if scales.is_log_scale(response, k) else ''}",
            f"Centre the term in {key}, as in "
            f"I({column} - {np.median(values):.3g}) or center({column}).".replace("- -", "+ "),
            response.name,
        )


def check_curves(state: State, r: int) -> Iterator[Note]:
    """A threshold in catchability is left out whole, so the index is for where it is zero."""
    response = state.inputs.blocks[r]
    for term, x, places in state.assembly.predictors[r].curves:
        if term.predicted or not len(places):
            continue
        effect = term.shape(x, state.psi[places], np)
        if max(effect.min(), -effect.max()) > _TOLERATED_EFFECT * scales.usual_effect(response):
            size = f", which makes it {scales.ratio_words(-effect.mean())} what it is for the rows' average"
            yield warning(
                "catchability_outside_data",
                f"{response.name}: the index is for where {term.describe()} is zero, and it is far from zero "
                f"in every row{size if scales.is_log_scale(response, term.predictor) else ''}.",
                "Centre its covariate, or read the index as relative.",
                response.name,
            )
