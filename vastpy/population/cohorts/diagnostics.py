"""The paper's checks of a cohort model: states, residuals, outliers, correlations and sensitivity."""

import itertools
import logging
import math
from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from vastpy.laplace.delta import wald_interval
from vastpy.laplace.nuts import Sampling
from vastpy.population.cohorts import kalman
from vastpy.population.cohorts.estimation import Estimate, estimate
from vastpy.population.cohorts.model import Model, rescaled

_MOST_DRAWS = 400
_STRONG_CORRELATION = 0.4


def states_and_residuals(model: Model, points: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    smoothed = jax.device_get(
        kalman.smooth_each(points[:: math.ceil(len(points) / _MOST_DRAWS)], model.arrays)
    )
    cohorts = model.observations.cohorts
    columns = {
        name: np.exp(_mixture_quantile(smoothed["mean"], smoothed["sd"], share) + model.centres)
        for name, share in (("estimate", 0.5), ("lower", 0.025), ("upper", 0.975))
    }
    states = [
        pd.DataFrame(
            {"variable": variable, "age": age, "cohort": cohorts, "year": cohorts + math.floor(age)}
        ).assign(**{name: values[:, place] for name, values in columns.items()})
        for place, (variable, age) in enumerate(model.states)
    ]
    residuals = []
    for place, one in enumerate(model.observations.series):
        table = states[model.arrays.shape.state_of[place]][["variable", "age", "cohort", "year"]].assign(
            survey=one.survey,
            error=model.errors[place],
            observed=np.exp(one.values),
            log_residual=smoothed["residual"][:, :, place].mean(axis=0),
            standardised=smoothed["standardised"][:, :, place].mean(axis=0),
        )
        table = table[np.isfinite(one.values)]
        residuals.append(table.assign(outlier=grubbs_outliers(table["standardised"].to_numpy())))
    return pd.concat(states, ignore_index=True), pd.concat(residuals, ignore_index=True)


def _mixture_quantile(means: np.ndarray, sds: np.ndarray, share: float) -> np.ndarray:
    """A quantile of the equal mixture of normals along the first axis, by bisection."""
    from scipy.special import ndtr, ndtri

    own = means + ndtri(share) * sds
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(18):
        middle = (low + high) / 2
        below = ndtr((middle - means) / np.maximum(sds, 1e-12)).mean(axis=0) < share
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def grubbs_outliers(values: np.ndarray, level: float = 0.05) -> np.ndarray:
    """Grubbs' two-sided test, repeated until the most extreme value left is no outlier."""
    from scipy.special import stdtrit

    outliers = np.zeros(len(values), dtype=bool)
    # In six values or fewer the repeated test condemns most of them.
    while (n := int((~outliers).sum())) > 6:
        kept = values[~outliers]
        distance = np.where(outliers, 0, np.abs(values - kept.mean()))
        t = stdtrit(n - 2, level / (2 * n))
        if distance.max() <= kept.std(ddof=1) * (n - 1) * np.sqrt(t**2 / (n * (n - 2 + t**2))):
            break
        outliers[distance.argmax()] = True
    return outliers


def raw_correlations(model: Model) -> pd.DataFrame:
    """Pearson's correlations of the observed logs at the youngest age with those at the oldest."""
    from scipy.special import betainc

    series = model.observations.series
    youngest, oldest = ([one for one in series if one.age == age] for age in (series[0].age, series[-1].age))
    rows = []
    for early, late in itertools.product(youngest, oldest):
        both = np.isfinite(early.values + late.values)
        if (n := both.sum()) > 2:
            r = np.corrcoef(early.values[both], late.values[both])[0, 1]
            rows.append((early.label, late.label, n, r, betainc(n / 2 - 1, 0.5, max(1 - r**2, 0))))
    table = pd.DataFrame(rows, columns=["youngest", "oldest", "cohorts", "correlation", "p_value"])
    # Fisher's interval, which needs four cohorts.
    se = (1 - table["correlation"] ** 2) / (table["cohorts"] - 3).where(table["cohorts"] > 3) ** 0.5
    lower, upper = wald_interval(table["correlation"], se, (-1.0, 1.0))
    return table.assign(lower=lower, upper=upper)


def correlated_parameters(names: list[str], covariance: np.ndarray) -> pd.DataFrame:
    se = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(se, se)
    pairs = np.argwhere(np.abs(np.triu(correlation, 1)) > _STRONG_CORRELATION)
    rows = sorted(((names[i], names[j], correlation[i, j]) for i, j in pairs), key=lambda row: -abs(row[2]))
    return pd.DataFrame(rows, columns=["first", "second", "correlation"])


def sensitivity(
    model: Model, base: Estimate, residuals: pd.DataFrame, sampling: Sampling | None
) -> pd.DataFrame:
    """Refit with smaller and larger observation errors, and without the outliers."""
    variants = {}
    # As in the paper, known errors are only ever enlarged: there may be more sources than were counted.
    if "tied" in model.errors:
        variants["errors x 0.5"] = rescaled(model, tied=0.5, known=1.0)
    if {"tied", "known"} & set(model.errors):
        variants["errors x 1.5"] = rescaled(model, tied=1.5, known=1.5)
    if residuals["outlier"].any():
        present = model.arrays.present.T.copy()
        present[present > 0] = ~residuals["outlier"]
        variants["without outliers"] = replace(model, arrays=replace(model.arrays, present=present.T))
    results = {"baseline": base}
    for name, variant in variants.items():
        logging.getLogger("vastpy").info("Sensitivity: %s", name)
        results[name] = estimate(variant, sampling)
    tables = {name: result.parameters.assign(converged=result.converged) for name, result in results.items()}
    return pd.concat(tables, names=["scenario"]).reset_index(level=0).reset_index(drop=True)
