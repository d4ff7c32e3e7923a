"""What one fit of a species says on each of the study's questions, in rows that compare across fits."""

import numpy as np
import pandas as pd

from vastpy.analyses.condition.effects import covariate_tests
from vastpy.laplace.runtime import running_on
from vastpy.results.fit import Fit, inside
from vastpy.results.intervals import ENDS
from vastpy.results.profiles import profile_table

CORRELATIONS = {term: f"cor_{term}[density,condition]" for term in ("spatial", "spatiotemporal")}
EFFECTS = {f"effect_on_{response}": response for response in ("density", "condition")}
LAGS = {term: f"path[{term}]" for term in ("density_to_condition", "condition_to_density")}
COLUMNS = ["term", "estimate", *ENDS, "p_value"]
BASE = "none"  # in the column `check`, the fit that the others check


def of_selected(fit: Fit, covariate: str | None, *, tested: bool) -> pd.DataFrame:
    """The correlations, and for each response that the covariate acts on, its test and its optimum.

    The correlations have profile intervals, and if they are `tested` the likelihood ratio's p-value.
    """
    # One year has no spatio-temporal field.
    terms = {term: name for term, name in CORRELATIONS.items() if name in fit.parameters.index}
    names, own = list(terms.values()), inside(fit)
    with running_on(own.device):
        profile = profile_table(own.built, own.record, dict.fromkeys(names, 0.0 if tested else np.nan))
    # Where a profile was lost, the interval on Fisher's scale is nearly the same.
    table = profile.loc[names].fillna(fit.parameters.loc[names, ENDS]).assign(term=list(terms))
    parts = [table[COLUMNS]]
    if covariate and len(tests := covariate_tests(fit, covariate)):
        parts.append(tests.assign(term="effect_on_" + tests["response"])[COLUMNS])
    return pd.concat(parts, ignore_index=True)


def of_lags(fit: Fit) -> pd.DataFrame:
    table = fit.parameters.loc[list(LAGS.values())]
    return table.assign(term=list(LAGS), p_value=np.nan)[COLUMNS].reset_index(drop=True)


def missing(terms: pd.Series) -> pd.DataFrame:
    """The rows of a fit that failed."""
    return pd.DataFrame({"term": terms.to_numpy()}).reindex(columns=COLUMNS)
