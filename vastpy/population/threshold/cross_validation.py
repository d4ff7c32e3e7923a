"""Genuine cross-validation: knots, smoothing and the threshold are all chosen again in every fold.

GCV does not charge for the search over thresholds, so it cannot compare a threshold model with an
additive one. Errors on rows that took no part in the search can.
"""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.errors import InputError
from vastpy.laplace.delta import wald_interval
from vastpy.population.threshold.fit import fit_rows
from vastpy.population.threshold.groups import columns_for, groups
from vastpy.population.threshold.model import ThresholdModel, usable_rows
from vastpy.population.threshold.scores import CrossValidation
from vastpy.population.threshold.terms import measurement


def cross_validate(
    models: Mapping[str, ThresholdModel],
    table: TableSource,
    *,
    folds: int = 10,
    repeats: int = 1,
    by: str | None = None,
    seed: int = 1,
) -> CrossValidation:
    """Score every model on the same random folds.

    Args:
        models: Models of the same response, by name. The others are compared with the first.
        table: The rows, as a data frame or the path of a file.
        folds: The number of folds.
        repeats: How many times the folds are drawn.
        by: What is held out together: "space" for compact regions, "time" for runs of years, or the name of a
            column for its groups. By default, single rows.
        seed: The random seed of the folds.
    """
    if len({model.response for model in models.values()}) != 1:
        raise InputError("Give one or more models of the same response.")
    if folds < 2 or repeats < 1 or seed < 0:
        raise InputError("Cross-validation needs at least 2 folds and 1 repeat, and a seed of 0 or more.")
    table = read_table(table)
    rows, left_out = usable_rows(table, models.values(), columns_for(by, table))
    unit = groups(by, rows, folds, seed)
    units = unit.max() + 1
    if units < 2:
        raise InputError(f"{by or 'The table'} has one value, so nothing can be held out. Choose another.")
    y = measurement(next(iter(models.values())).response, rows).values(rows)[:, 0]
    folds, rng = min(folds, units), np.random.default_rng(seed)
    errors = np.empty((len(models), repeats, len(rows)))
    records, estimates = [], {}
    for repeat in range(repeats):
        assigned = (rng.permutation(units) % folds)[unit]
        for fold in range(folds):
            number = repeat * folds + fold + 1
            logging.getLogger("vastpy").info("Cross-validation fold %d of %d", number, repeats * folds)
            held = assigned == fold
            for i, (name, model) in enumerate(models.items()):
                try:
                    fit = fit_rows(model, rows[~held])
                except InputError as error:
                    raise InputError(f"Cross-validation fold {number} of {name!r}: {error}") from error
                errors[i, repeat, held] = (y[held] - fit._predict(rows[held])["estimate"]) ** 2
                mse = pd.Series(errors[i, repeat, held]).mean()
                records.append((name, number, held.sum(), mse, fit.threshold, fit.converged))
                estimates[name, number] = fit.parameters.assign(converged=fit.converged)
    by_fold = pd.DataFrame(records, columns=["model", "fold", "n_held_out", "mse", "threshold", "converged"])
    by_fold = by_fold.astype({"threshold": float})

    scored = ~np.isnan(errors).any(axis=(0, 1))
    if not scored.any():
        raise InputError(
            f"No held-out row has factor levels that were fitted. Do not use {by!r} as a factor."
        )
    left_out += LeftOut.where(rows, ~scored, "from the scores only, for a factor level absent from a fold")
    scores = _scores(list(models), errors.mean(axis=1)[:, scored], unit[scored])
    summary = by_fold.groupby("model").agg(
        threshold_mean=("threshold", "mean"),
        threshold_sd=("threshold", "std"),
        converged=("converged", "all"),
    )
    lower, upper = wald_interval(scores["difference"], scores["difference_se"])
    scores = scores.join(summary, on="model").assign(difference_lower=lower, difference_upper=upper)
    parameters = pd.concat(estimates, names=["model", "fold", "name"]).reset_index()
    return CrossValidation(scores, by_fold, by, tuple(left_out), parameters)


def _scores(names: list[str], losses: np.ndarray, unit: np.ndarray) -> pd.DataFrame:
    differences = losses - losses[0]
    units = len(np.unique(unit))
    totals = np.array([np.bincount(unit, row - row.mean()) for row in differences])
    se = np.sqrt(np.sum(totals**2, axis=1) * units / (units - 1)) / len(unit) if units > 1 else np.nan
    return pd.DataFrame(
        {
            "model": names,
            "cv": losses.mean(axis=1),
            "difference": differences.mean(axis=1),
            "difference_se": se,
        }
    )
