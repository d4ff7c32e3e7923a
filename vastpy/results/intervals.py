"""The columns `lower` and `upper` of a table of results."""

import numpy as np
import pandas as pd

from vastpy.families.family import Family
from vastpy.laplace.delta import ABOVE_ZERO, SHARE, UNBOUNDED, Bounds, wald_interval

ENDS = ["lower", "upper"]


def with_interval(table: pd.DataFrame, bounds: Bounds = UNBOUNDED) -> pd.DataFrame:
    """From the columns `estimate`, `se` and, if there is one, `corrected`."""
    lower, upper = wald_interval(table["estimate"], table["se"], bounds, table.get("corrected", np.nan))
    return table.assign(lower=lower, upper=upper)


def ends_last(table: pd.DataFrame) -> pd.DataFrame:
    """Scripts may read the older columns by their position."""
    return table[sorted(table.columns, key=ENDS.__contains__)]


def mean_bounds(family: Family) -> Bounds:
    """Those of a family's prediction."""
    if family.link == "identity":
        return UNBOUNDED
    return SHARE if family.link == "logit" and family.predictors == 1 else ABOVE_ZERO


def direction(lower: float, upper: float) -> str:
    """What an interval says of a sign."""
    if np.isnan(lower) or np.isnan(upper):
        return "not tested"
    return "positive" if lower > 0 else "negative" if upper < 0 else "no clear sign"
