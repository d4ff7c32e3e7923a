"""What must hold of every converged fit. Each takes the case, its fit and a scratch folder, and asserts."""

import numpy as np
import pandas as pd
from generator.case import stream
from generator.ingredients import otter
from numpy.testing import assert_allclose

import vastpy
from vastpy.notes import for_json

KEYS = ["response", "stratum", "time"]


def index_is_the_sum_of_the_predictions(case, fit, folder):
    index = fit.index().set_index(KEYS)["estimate"]
    cells = case.grid
    if "temp" not in cells:
        steps = fit.times - case.time.first
        cells = pd.DataFrame(case.time.columns(steps)).merge(cells, how="cross")
    at_points = fit.predict(cells).join(cells.filter(["area_km2", "stratum"]), on="row")
    at_points = at_points.rename(columns={"area_km2": "area", "estimate": "prediction", "row": "cell"})
    on_grid = fit.predict_grid()["prediction"].to_dataframe().reset_index()
    for source, table in {"predict": at_points, "predict_grid": on_grid}.items():
        table = pd.concat([table.assign(stratum="all"), *([table] if "stratum" in table else [])])
        each = table.pivot(index=["stratum", "time", "cell", "area"], columns="response", values="prediction")
        area = each.index.get_level_values("area").to_numpy()
        for stock in case.owners:
            by = stock.keys.get("weighted_by")
            weight = each[by] * area if by else pd.Series(area, each.index)
            total = _sums(weight * each[stock.name]) / (_sums(weight) if by else 1)
            assert_allclose(
                index[stock.name][total.index], total, rtol=1e-6, err_msg=f"{stock.name} by {source}"
            )


def _sums(values):
    return values.groupby(["stratum", "time"]).agg(lambda part: part.sum(skipna=False))


def fitted_values_are_predictions_with_the_rest_put_back(case, fit, folder):
    estimates, residuals = fit.parameters["estimate"], fit.residuals()
    for stock in case.stocks:
        if any(None in part.put_back for part in stock.parts):
            continue
        fitted = residuals[residuals["response"] == stock.name].set_index("row")["fitted"]
        rows = case.tables[stock.name].loc[fitted.index]
        eta = [_predictor(fit, stock, part, rows) for part in stock.parts]
        theta = {name: estimates[f"{name}[{stock.name}]"] for name in stock.family.theta}
        if stock.keys.get("dispersion") == "C(gear)":
            slope = estimates[f"coef_dispersion[{stock.name}:C(gear)[otter]]"]
            theta[stock.family.scale] *= np.exp(slope * otter(rows).to_numpy())
        elif "dispersion" in stock.keys:
            continue
        effort = rows[stock.family.effort].to_numpy() if stock.family.effort else 1.0
        with np.errstate(all="ignore"):
            expected = stock.family.expected(eta, effort, theta)
        known = np.isfinite(expected)  # a year of zeros has no predictor
        assert known.any(), f"{stock.name} has no prediction at any of its rows"
        assert_allclose(fitted[known], expected[known], rtol=1e-5, atol=1e-9, err_msg=stock.name)


def _predictor(fit, stock, part, rows):
    owner, estimates = stock.owner or stock, fit.parameters["estimate"]
    which = {"part": part.number + 1} if len(owner.parts) == 2 else {}
    groups = not stock.owner and any(
        name.startswith("sd_group") and f"[{stock.name}:" in name for name in estimates.index
    )
    eta = fit.predict(rows, responses=[owner.name], scale="link", groups=groups, **which)["estimate"]

    def coef(term):
        return estimates[f"coef{part.two}[{stock.name}:{term}]"]

    constant = estimates.get(f"coef{part.two}[{stock.name}:Intercept]", 0.0) if stock.owner else 0.0
    return eta.to_numpy() + constant + sum(np.asarray(term(rows, coef)) for term in part.put_back)


def an_empty_index_is_explained(case, fit, folder):
    index = fit.index()
    sampled = index[(index["time"] - case.time.first).isin(case.fish.rows["step"])]
    assert fit.notes or sampled[["estimate", "se", "corrected", "lower", "upper"]].notna().all(axis=None)


def saving_changes_nothing(case, fit, folder):
    fit.save(folder / "saved.vastpy")
    again = vastpy.load(folder / "saved.vastpy")
    for result in (
        lambda one: one.parameters,
        vastpy.Fit.residuals,
        *([vastpy.Fit.index] if fit.grid else []),
    ):
        pd.testing.assert_frame_equal(result(again), result(fit), rtol=1e-6, atol=1e-7)
    assert for_json(again.notes) == for_json(fit.notes)
    assert again.summary() == fit.summary()


# The first level of a catchability term is what the index is for, so the gears keep their order.
RENAMED = {
    "mud": "silt",
    "rock": "reef",
    "sand": "gravel",
    "beam": "1st",
    "otter": "2nd",
    "south": "A",
    "north": "B",
}
RENAMED |= dict(zip("ABCDEFGH", ["z9", "Ægir", "10 b", "k", "c", "Y", "a a", "m"], strict=True))


def units_order_and_names_change_nothing(case, fit, folder):
    rng = stream(case.seed, "rewritten")
    value, area, covariate = (1, 1, 1) if "units" in case.used else (1000, 0.2916, 3.281)

    def rewritten(table):
        table = table.iloc[rng.permutation(len(table))].reset_index(drop=True)
        names = {
            key: table[key].replace(RENAMED)
            for key in ("bottom", "gear", "vessel", "stratum")
            # A prior on a year is for the first level of the bottom.
            if key in table and not (key == "bottom" and case.misleading == "tight priors on the years")
        }
        return table.assign(
            **names, **{key: covariate * table[key] for key in ("depth", "oxygen", "temp") if key in table}
        )

    tables, factor = {}, {}
    for stock in case.stocks:
        of_value, of_effort = (
            value if stock.family.continuous else 1,
            area if stock.family.proportional else 1,
        )
        table = rewritten(case.tables[stock.name])
        tables[stock.name] = table.assign(
            caught=of_value * table["caught"], swept_km2=of_effort * table["swept_km2"]
        )
        factor[stock.name] = of_value / of_effort * (1 if "weighted_by" in stock.keys else area)
    again = vastpy.fit(
        case.model(tables, rewritten(case.grid).assign(area_km2=lambda t: area * t["area_km2"]))
    )
    assert again.converged, f"it no longer converges: {again.notes[0]}"
    first = fit.index().replace({"stratum": RENAMED}).set_index(KEYS)
    second = again.index().set_index(KEYS).loc[first.index]
    scale = first.index.get_level_values("response").map(factor).to_numpy()
    for column, tolerance in {"estimate": 2e-3, "corrected": 2e-3, "se": 0.03}.items():
        assert_allclose(second[column] / scale, first[column], rtol=tolerance, err_msg=column)


# With the share of cases in which each is tried.
PROPERTIES = {
    index_is_the_sum_of_the_predictions: 1,
    fitted_values_are_predictions_with_the_rest_put_back: 1,
    an_empty_index_is_explained: 1,
    saving_changes_nothing: 0.4,
    units_order_and_names_change_nothing: 0.35,
}
WITHOUT_A_GRID = [fitted_values_are_predictions_with_the_rest_put_back, saving_changes_nothing]
