"""Each finding of a study in a plain sentence, and whether it holds in the checks."""

import numpy as np
import pandas as pd

from vastpy.analyses.condition.evidence import BASE, CORRELATIONS, EFFECTS, LAGS

HOLDS, FRAGILE, NOT_FOUND, UNCHECKED = "holds", "does not hold", "not found", "not checked"
COLUMNS = ["term", "verdict", "estimate", "lower", "upper", "sentence"]
WHERE = {"tow_effect": "with a tow effect", "finer_mesh": "on a finer mesh", "other_mesh": "on another mesh"}
# For a negative estimate, a positive one, and neither.
_CLAIMS = {
    "spatial": (
        "Fish are thinner where they are usually dense",
        "Fish are fatter where they are usually dense",
        "Condition shows no clear link with where fish are usually dense",
    ),
    "spatiotemporal": (
        "Fish are thinner where they are denser than usual that year",
        "Fish are fatter where they are denser than usual that year",
        "Condition shows no clear link with a year's unusual density",
    ),
    "density_to_condition": (
        "Where fish were denser than usual, they are thinner the next year",
        "Where fish were denser than usual, they are fatter the next year",
        "A year's density does not clearly predict the next year's condition",
    ),
    "condition_to_density": (
        "Where fish were fatter than usual, they are fewer the next year",
        "Where fish were fatter than usual, they are denser the next year",
        "A year's condition does not clearly predict the next year's density",
    ),
}


def findings(evidence: pd.DataFrame, covariate: str | None) -> pd.DataFrame:
    """A row for each term. Its `lower` and `upper` span the intervals of all the fits."""
    rows = []
    for term, fits in evidence.assign(sign=signs(evidence)).groupby("term", sort=False):
        base, checks = fits[fits["check"] == BASE].iloc[0], fits[fits["check"] != BASE]
        low, high, verdict = fits["lower"].min(), fits["upper"].max(), _verdict(base["sign"], checks)
        if term in EFFECTS and fits["estimate"][fits["converged"].astype(bool)].isna().any():
            low = high = np.nan  # some fit has no peak
        claim = _claim(str(term), base, covariate)
        sentence = f"{claim}. {_of_the_checks(str(term), verdict, base, checks, low, high)}"
        rows.append((term, verdict, base["estimate"], low, high, sentence.strip()))
    return pd.DataFrame(rows, columns=COLUMNS)


def signs(evidence: pd.DataFrame) -> pd.Series:
    """−1 or 1 where an interval leaves out zero, or for a covariate's curve where p < 0.05; else 0."""
    by_interval = (evidence["lower"] > 0).astype(int) - (evidence["upper"] < 0)
    return by_interval.where(~evidence["term"].isin(EFFECTS), (evidence["p_value"] < 0.05).astype(int))


def _verdict(sign: int, checks: pd.DataFrame) -> str:
    if not sign:
        return NOT_FOUND
    if (checks["converged"] & (checks["sign"] != sign)).any():
        return FRAGILE
    return HOLDS if len(checks) and checks["converged"].all() else UNCHECKED


def _claim(term: str, row: pd.Series, covariate: str | None) -> str:
    if term in EFFECTS:
        name = "bottom temperature" if covariate == "bottom_temp" else covariate
        words = f"varies with {name}" if row["sign"] else f"shows no clear link with {name}"
        unit = " °C" * (covariate == "bottom_temp")
        return f"{EFFECTS[term].capitalize()} {words} ({_in_numbers(term, row, unit)})"
    return f"{_CLAIMS[term][{-1: 0, 1: 1, 0: 2}[row['sign']]]} ({_in_numbers(term, row)})"


def _in_numbers(term: str, row: pd.Series, unit: str = "") -> str:
    if term in EFFECTS:
        test = "p < 0.001" if row["p_value"] < 0.001 else f"p = {row['p_value']:.2g}"
        span = _span(term, row["lower"], row["upper"])
        peak = f"; it peaks at {_number(term, row['estimate'])}{unit}, {span}"
        return test + peak * bool(row["sign"] and np.isfinite(row["estimate"]))
    if np.isnan(row["estimate"]):
        return "a field has no variance, so there is no estimate"
    value, span = _number(term, row["estimate"]), _span(term, row["lower"], row["upper"])
    if term in CORRELATIONS:
        return f"correlation {value}, {span}"
    what = "in weight at twice the density" if term == next(iter(LAGS)) else "in density for 1% more weight"
    return f"{value} {what}, {span}"


def _number(term: str, value: float) -> str:
    if term in LAGS:
        with np.errstate(over="ignore"):
            change = 100 * np.expm1(value * np.log(2 if term == next(iter(LAGS)) else 1.01))
        return f"{change:+.2f}%".replace("-", "−")
    # Rounding must not hide on which side of zero an end lies.
    style = "#.3g" if term in EFFECTS else "+.3f" if abs(value) < 0.005 else "+.2f"
    return format(value, style).rstrip(".").replace("-", "−")


def _span(term: str, low: float, high: float) -> str:
    return f"from {_number(term, low)} to {_number(term, high)}" if low <= high else "with no interval"


def _of_the_checks(
    term: str, verdict: str, base: pd.Series, checks: pd.DataFrame, low: float, high: float
) -> str:
    done = checks[checks["converged"].astype(bool)]
    if verdict == HOLDS:
        holds = f"This holds in all {len(checks)} checks"
        if np.isnan(base["estimate"]):
            return f"{holds}."
        if term in EFFECTS and np.isnan(low):
            return f"{holds}, but the peak does not: some find none within the data."
        return f"{holds}. Together their intervals run {_span(term, low, high)}."
    if verdict == UNCHECKED:
        failed = _places(checks[~checks["converged"].astype(bool)])
        return f"This is not fully checked: the fit {failed} failed." if failed else "This was not checked."
    other = done[done["sign"] != base["sign"]]
    if verdict == FRAGILE:
        losses = [
            f"{WHERE[row['check']]} ({_in_numbers(term, row)})"
            for _, row in other.drop_duplicates("check").iterrows()
        ]
        return f"This does not hold: it is lost {' and '.join(losses)}."
    return f"One appears {_places(other)}, but not in every fit, so do not rely on it." if len(other) else ""


def _places(checks: pd.DataFrame) -> str:
    return " and ".join(WHERE[check] for check in checks["check"].unique())
