"""Whether the predictions that make the index, taken to the tows, give back the catches of each time.

Two steps lead from the catches to those predictions, and each is checked by its totals over the rows:

    catches  →  fitted values      the model may lack a term, or have the wrong family
    fitted   →  predictions        groups and catchability are left out, and may hold part of the stock

Efforts, offsets and the constant of a second kind of sample stay in, as they only set the units.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from vastpy.data.columns import find_column
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed
from vastpy.families.family import natural_values
from vastpy.laplace.delta import wald_p_value
from vastpy.model.build.predictor import LinearPredictor
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.model.terms.groups import Groups
from vastpy.model.terms.offset import Offset
from vastpy.model.terms.term import RandomTerm, Term
from vastpy.notes import Note, warning
from vastpy.results.checks import scales
from vastpy.results.checks.parts import Parts
from vastpy.results.checks.spread import skewness_and_error
from vastpy.results.checks.totals import WORTH_SAYING, Totals
from vastpy.results.dispersion import dispersion_at, working_at
from vastpy.results.rows import fitted_means, fitted_predictors, quantile_residuals, row_variances
from vastpy.results.state import State

_IN_ALL, _IN_ONE_TIME, _AMONG_TIMES = np.log(1.2), np.log(1.25), 0.1
_P_VALUE, _P_VALUE_WITHOUT_TIME = 1e-4, 1e-3
_LARGE = np.log(1.5)  # the median group is this far below the mean at a standard deviation of 0.9


@dataclass(frozen=True)
class _LeftOut:
    """What one term adds to a predictor at the rows."""

    words: str
    predictor: int
    effect: np.ndarray
    is_group: bool = False


def check_catches(state: State, r: int, residuals: Parts, explained: Collection[str]) -> Iterator[Note]:
    """`explained` has "groups" or "catchability" if another check has already warned of those terms."""
    totals, eta = Totals(state, r), fitted_predictors(state, r, state.posterior.u)
    mu = fitted_means(state, r, eta)
    yield from _check_fitted(state, r, totals, mu, residuals)
    yield from _check_dispersion(state, r, totals, eta, mu)
    parts = list(_left_out(state, r))
    for kind, is_group in (("groups", True), ("catchability", False)):
        if kind not in explained and (own := [part for part in parts if part.is_group == is_group]):
            yield from _check_left_out(state, r, totals, eta, mu, own)


def _check_fitted(state: State, r: int, totals: Totals, mu: np.ndarray, residuals: Parts) -> Iterator[Note]:
    block = totals.block
    y = np.clip(mu, block.y, block.y + block.width)  # a censored row takes its likeliest value
    gaps, whole = totals.gaps(mu, y)
    if max(np.abs(gaps).max(), abs(whole)) < _AMONG_TIMES:
        return
    # The family's variance is too small if the family is wrong, and the rows' if they lack a rare big catch.
    variance = of_rows = totals(np.square(y - mu - _shift(totals, y, mu)), 2)
    try:
        variance = np.maximum(variance, totals(row_variances(state, r), 2))
        lighter = _has_lighter_tail(state, r)
    except InputError:  # a family of the user's own that cannot be simulated
        variance = np.maximum(variance, np.mean(np.square(y - mu)) * totals(np.ones(len(y)), 2))
        lighter = False
    excess = totals(y - mu)
    z = np.where(variance > 0, _unskewed(totals, excess, mu) / np.sqrt(variance), 0.0)
    finite = np.clip(gaps, -5, 5)
    by_time = np.any((np.abs(finite - whole) > _IN_ONE_TIME) & (wald_p_value(z, 1.0) < _P_VALUE))
    by_time |= finite.std() > _AMONG_TIMES and special.chdtrc(len(z), z @ z) < _P_VALUE
    has_time = _has_effect_of_time(state, r)
    # Totals of skewed catches are noisy, and the residuals can show what they cannot.
    if not has_time and np.abs(finite - whole).max() > _IN_ONE_TIME:
        by_time |= any(_among_times(samples) < _P_VALUE_WITHOUT_TIME for samples in residuals.samples)
    noise = np.sqrt((of_rows if lighter else variance).sum())
    in_all = abs(whole) > _IN_ALL and wald_p_value(excess.sum(), noise) < _P_VALUE
    if not (by_time or in_all):
        return
    if in_all and (has_time or not by_time):
        code, found = "level_not_fitted", f"{totals.words(whole)} the observed values over all times"
    else:
        code, found = "times_not_fitted", totals.extremes(finite)
    yield warning(
        code,
        f"{block.name}: the model does not give back the data. At the rows, its fitted values are {found}. "
        f"{'The index is' if state.inputs.cells else 'Predictions are'} likely off by as much.",
        _remedy(state, r, has_time or not by_time),
        block.name,
    )


def _among_times(samples: pd.DataFrame) -> float:
    """The p-value of an analysis of variance."""
    z, times = samples["residual"], samples["time"].nunique()
    means, free = z.groupby(samples["time"]).transform("mean"), len(z) - times
    if min(times - 1, free) < 1:
        return 1.0
    ratio = np.sum((means - z.mean()) ** 2) / (times - 1) / (np.sum((z - means) ** 2) / free)
    return float(special.fdtrc(times - 1, free, ratio))


def _has_lighter_tail(state: State, r: int) -> bool:
    """Whether the residuals are skewed to the left, so that the family's rare big catches do not occur."""
    skewness, se = skewness_and_error(special.ndtri(quantile_residuals(state, 0)[r].quantile))
    return bool(special.ndtr(skewness / se) < _P_VALUE)


def _shift(totals: Totals, y: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The part of y − μ that all rows of a time share, which is the gap and not its noise."""
    size = np.ones(len(y)) if totals.is_additive else mu
    rate = totals(y - mu) / np.maximum(totals(size), 1e-300)
    return size * rate[np.searchsorted(totals.times, totals.block.time)]


def _unskewed(totals: Totals, excess: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """A total of catches is skewed to the right. Its cube root is nearly normal (Wilson and Hilferty)."""
    if totals.is_additive:
        return excess
    expected = np.maximum(totals(mu), 1e-300)
    return np.where(excess > 0, 3 * expected * (np.cbrt(1 + excess / expected) - 1), excess)


def _has_effect_of_time(state: State, r: int) -> bool:
    """Whether the model can give each time a level of its own."""
    inputs, block = state.inputs, state.inputs.blocks[r]
    k = len(block.predictors) - 1
    levels = pd.get_dummies(block.time).to_numpy(float)
    return bool(inputs.fields[k].intercept) or scales.in_span(levels, block.matrices[k])


def _remedy(state: State, r: int, has_time: bool) -> str:
    block, places = state.inputs.blocks[r], state.inputs.places
    if not has_time:
        factor = "period" if places.has_periods else places.time
        formulas = "formulas" if len(block.predictors) > 1 else "formula"
        return (
            f"No term gives each time its own level. Put C({factor}) in the {formulas}, or set "
            'intercept = "iid", "ar1" or "rw" in [fields].'
        )
    if (
        len([b for b in range(len(state.inputs.blocks)) if state.inputs.owner(b) == state.inputs.owner(r)])
        > 1
    ):
        return "The kinds of sample of this density disagree. Fit each alone, or add catchability terms."
    if block.family.traits.keeps_mean:
        return f"This family need not keep the mean. Try family = {block.family.traits.keeps_mean!r}."
    return (
        "Look for extreme values and for fixed values or priors that hold the level, or try another family."
    )


def _check_dispersion(
    state: State, r: int, totals: Totals, eta: np.ndarray, mu: np.ndarray
) -> Iterator[Note]:
    """Where the mean depends on the dispersion, and the grid lacks a column of its formula."""
    block, cells = totals.block, state.inputs.cells
    if block.samples or cells is None or (design := block.predicted_dispersion) is None:
        return
    known = [*cells.table.columns, *cells.carried_columns(), *state.inputs.places.columns_at(1)]
    if not (absent := [name for name in design.columns if fold(name) not in map(fold, known)]):
        return
    Z = dispersion_at(block, block.table.drop(columns=[find_column(block.table, name) for name in absent]))
    values = natural_values(block.family, working_at(state.built, r, state.psi, Z), np)
    gaps, _ = totals.gaps(fitted_means(state, r, eta, values), mu)
    if np.abs(gaps).max() > WORTH_SAYING / 2:
        yield warning(
            "term_left_out",
            f"{block.name}: the mean depends on the dispersion, and predictions leave out the terms of its "
            f"formula in {listed(absent)}. Taken to the rows, they are {totals.extremes(gaps)}.",
            "Give the grid those columns, with the values that the index is for.",
            block.name,
        )


def _left_out(state: State, r: int) -> Iterator[_LeftOut]:
    block, at_rows = state.inputs.blocks[r], state.assembly.predictors[r]
    for k, predictor in enumerate(block.predictors):
        first, beta = len(predictor.formula.names), state.psi[state.built.coefficients[r][k]]
        for term, columns in predictor.catchability.terms.items() if predictor.catchability else ():
            if term != "Intercept":
                own = first + np.array(columns, dtype=int)
                yield _LeftOut(f"{term} in catchability{SUFFIX[k]}", k, block.matrices[k][:, own] @ beta[own])
    for curve, x, places in at_rows.curves:
        if not (curve.predicted or isinstance(curve, Offset)):
            yield _LeftOut(curve.describe(), curve.predictor, curve.shape(x, state.psi[places], np))
    for random in state.inputs.terms:
        if isinstance(random, RandomTerm) and not random.predicted and r in random.responses:
            effect = effect_at_rows(state, at_rows, random)
            yield _LeftOut(random.describe(), random.predictor, effect, isinstance(random, Groups))


def effect_at_rows(state: State, at_rows: LinearPredictor, term: Term) -> np.ndarray:
    return np.asarray(at_rows.readers[term.predictor] @ state.only({term}.__contains__).nodes)


def _check_left_out(
    state: State, r: int, totals: Totals, eta: np.ndarray, mu: np.ndarray, parts: list[_LeftOut]
) -> Iterator[Note]:
    block, is_group = totals.block, parts[0].is_group
    # A mean such as weight at length is for a standard fish on purpose, as the index's definition says.
    if not is_group and (block.weighted_by or not state.inputs.cells):
        return

    def gaps_without(some: list[_LeftOut]) -> tuple[np.ndarray, float]:
        rest = eta.copy()
        for part in some:
            rest[part.predictor] -= part.effect
        return totals.gaps(fitted_means(state, r, rest), mu)

    gaps, whole = gaps_without(parts)
    if not np.abs(gaps).max() > WORTH_SAYING:
        return
    sizes = [np.abs(gaps_without([part])[0]).max() for part in parts]
    named = listed(part.words for part, size in zip(parts, sizes, strict=True) if size > max(sizes) / 3)
    problem = (
        f"{block.name}: predictions leave out {named}. Taken to the rows, they are {totals.extremes(gaps)}."
    )
    remedy = "That is right if the term acts on the catch. If it acts on the fish, "
    if is_group:
        remedy += "give its columns a place in the formula as plain terms, or use a field."
    else:
        remedy += "move it to the formula."
    grave = is_group and abs(whole) > _LARGE
    yield Note("term_left_out", problem, remedy, block.name, "warning" if grave else "note")
