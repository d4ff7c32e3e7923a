"""When an index is far from the truth: by a sizeable factor, and by far more than its own error allows.

That is asked of each sampled time, of the mean over them, and of the trend, in each stratum and in all.
Forecasts and unsampled times are not judged, because six surveys say little of how much a stock can change.
"""

import numpy as np

FACTOR = 1.3
ERRORS = 4  # twice the half-width of a 95% interval; by chance, once in 16,000


def misses(case, fit):
    """In words, each way in which an index is far off."""
    index, definitions = fit.index(), fit.index_definition()
    index = index.assign(step=index["time"] - case.time.first)
    for stock in case.owners:
        truth = case.true_index(stock, definitions)
        steps = {step for one in case.stocks if stock in (one, one.owner) for step in one.rows["step"]}
        own = index[
            (index["response"] == stock.name) & index["step"].isin(steps) & index["corrected"].notna()
        ]
        for stratum, rows in own.groupby("stratum"):
            for miss in _misses(case, fit, stock, stratum, rows, truth[stratum][rows["step"]].to_numpy()):
                yield f"{stock.name} in {stratum}: {miss}"


def _misses(case, fit, stock, stratum, rows, truth):
    found = rows["corrected"].to_numpy()
    if (found <= 0).any():
        yield f"{rows['time'].iloc[found.argmin()]} is {found.min():.3g}, not {truth[found.argmin()]:.3g}"
        return
    error, se = np.log(found / truth), np.nan_to_num(rows["se"] / rows["estimate"]).ravel()
    n, step = len(error), rows["step"].to_numpy() - rows["step"].mean()
    joint = {"the change from first to last": np.ptp(step) * step / (step @ step)} if n > 1 else {}
    if not (case.relative and stock is case.fish):
        joint["the mean"] = np.full(n, 1 / n)
        for time, e, s in zip(rows["time"], error, se, strict=True):
            if abs(e) > max(np.log(FACTOR), ERRORS * s):
                yield f"{time} is {np.exp(e):.3g} times the truth, with a CV of {s:.2g}"
    for name, c in joint.items():
        if abs(c @ error) > np.log(FACTOR):
            variance = (c * se) @ _correlation(fit, stock, stratum, rows["time"].to_numpy()) @ (c * se)
            s = np.sqrt(max(variance, 0.0))  # rounding, where all times move as one
            if abs(c @ error) > ERRORS * s:
                yield f"{name} is {np.exp(c @ error):.3g} times the truth's, with a CV of {s:.2g}"


@np.errstate(all="ignore")
def _correlation(fit, stock, stratum, times):
    """Of the index among times, from joint draws."""
    drawn = fit.draws(300).sel(time=times)
    weight = drawn["area"] if stratum == "all" else drawn["area"] * (drawn["stratum"] == stratum)
    if by := stock.keys.get("weighted_by"):
        weight = weight * drawn.sel(response=by)
        weight = weight / weight.sum("cell")
    totals = (drawn.sel(response=stock.name) * weight).sum("cell").transpose("time", "draw").to_numpy()
    return np.nan_to_num(np.atleast_2d(np.corrcoef(np.log(np.abs(totals)))), nan=1.0)
