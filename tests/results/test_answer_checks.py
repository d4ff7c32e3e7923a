"""The checks of the answer itself: catches given back, the spread of residuals, gears, and coverage."""

import json
import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.cli.main import main
from vastpy.model.inputs.reading import read_inputs
from vastpy.results.checks.gears import check_overlap

X, Y = np.mgrid[5:100:10, 5:100:10].reshape(2, -1).astype(float)
CELLS = pd.DataFrame({"x": X, "y": Y, "area_km2": 100.0, "slope": (X - 50) / 30, "depth_m": 50 + 2 * X})
pytestmark = pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")


def tows(seed=0, years=(2001, 2002, 2003)):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 100, (2, 450))
    table = pd.DataFrame(
        {"year": np.resize(years, 450), "x": x, "y": y, "area": 0.04, "slope": (x - 50) / 30}
    )
    return rng, table.assign(vessel=rng.integers(0, 10, 450), Depth=-50 - 2 * x)


def model(table, cells=CELLS, others=(), settings=(), **keys):
    keys = {"value": "n", "effort": "area", "family": "poisson"} | keys
    responses = {"cod": vastpy.Response(data=table, **keys)} | dict(others)
    grid = None if cells is None else vastpy.Grid(data=cells)
    return vastpy.Model(time="year", x="x", y="y", responses=responses, grid=grid, **dict(settings))


def by_code(fit):
    return {note.code: note for note in fit.notes}


@cache
def rising():
    rng, table = tows()
    table["n"] = rng.poisson(2.0 ** (table["year"] - 2000))
    return table


def test_a_model_without_years_is_told_by_how_much_it_misses_each():
    (note,) = [n for n in vastpy.fit(model(rising(), formula="1")).notes if n.code == "times_not_fitted"]
    ratios = rising()["n"].mean() / rising().groupby("year")["n"].mean()
    assert f"{ratios[2003]:.3g} times the observed values in 2003, and {ratios[2001]:.3g} times" in note
    assert note.severity == "warning" and "C(year)" in note.remedy
    assert vastpy.fit(model(rising())).notes == []


def test_a_lognormal_that_overshoots_the_catches_is_pointed_to_the_gamma():
    rng, table = tows()
    table["n"] = rng.gamma(0.7, 3, 450)
    note = by_code(vastpy.fit(model(table, family="lognormal")))["level_not_fitted"]
    logs = np.log(table["n"]).groupby(table["year"]).transform("mean")
    mean = np.exp(logs + np.var(np.log(table["n"]) - logs) / 2).mean()
    assert f"{mean / table['n'].mean():.3g} times" in note and "'gamma'" in note.remedy
    assert vastpy.fit(model(table, family="gamma")).notes == []


def test_catchability_that_changes_the_level_is_a_note_with_its_size():
    rng, table = tows()
    table["gear"] = np.where(table["vessel"] < 5, "new", "old")
    table["n"] = rng.poisson(np.where(table["gear"] == "new", 2, 6))
    fit = vastpy.fit(model(table, formula="1", catchability="gear"))
    (note,) = fit.notes
    by_year = table["n"].groupby(table["gear"]).transform("mean").groupby(table["year"]).mean()
    ratio = np.exp(np.log(table["n"][table["gear"] == "new"].mean() / by_year).mean())
    assert (note.code, note.severity) == ("term_left_out", "note")
    assert "gear in catchability" in note and f"{ratio:.3g} times" in note


@pytest.mark.parametrize(("formula", "warned"), [("", True), ("slope + ", False)])
def test_a_slope_by_group_needs_its_mean(formula, warned):
    rng, table = tows()
    table["n"] = rng.poisson(4 * np.exp((rng.normal(0, 0.2, 10)[table["vessel"]] - 1) * table["slope"]))
    fit = vastpy.fit(model(table, formula=f"{formula}(0 + slope | vessel)"))
    assert ("slope_without_mean" in by_code(fit), bool(fit.notes)) == (warned, warned)


def test_groups_whose_median_is_far_below_their_mean_are_a_warning():
    rng, table = tows()
    table["n"] = rng.poisson(4 * np.exp(np.linspace(-2, 2, 10)[table["vessel"]]))
    note = by_code(vastpy.fit(model(table, random_intercepts="vessel")))["term_left_out"]
    assert note.severity == "warning" and "vessel" in note


@pytest.mark.parametrize(
    ("family", "draw", "code", "remedy"),
    [
        (
            "poisson",
            lambda rng, t: rng.negative_binomial(3, 0.4, 450),
            "overdispersed",
            "'negative_binomial'",
        ),
        ("poisson", lambda rng, t: rng.binomial(10, 0.8, 450), "underdispersed", "raw"),
        (
            "binomial",
            lambda rng, t: rng.binomial(50, rng.beta(4, 8, 450)),
            "overdispersed",
            "'beta_binomial'",
        ),
        ("gaussian", lambda rng, t: rng.normal(0, 1 + 2 * (t["year"] == 2002)), "uneven_spread", "C(year)"),
        ("gaussian", lambda rng, t: np.r_[[7, -7] * 4, rng.normal(size=442)], "heavy_tails", "'student'"),
    ],
)
def test_residuals_without_the_familys_spread_name_a_remedy(family, draw, code, remedy):
    rng, table = tows()
    table = table.assign(n=draw(rng, table), area=50 if family == "binomial" else 0.04)
    fit = vastpy.fit(model(table, None, family=family, effort=None if family == "gaussian" else "area"))
    assert list(by_code(fit)) == [code] and remedy in fit.notes[0].remedy


@cache
def truncated():
    rng, table = tows()
    size = np.exp(1 - (table["year"] - 2001) + 0.5 * table["slope"])
    table["n"] = rng.negative_binomial(size, size / (size + 4))
    keys = {"effort": None, "family": "truncated_negative_binomial", "dispersion": "C(year) + slope"}
    return table[table["n"] > 0], keys


def test_predictions_take_each_rows_dispersion_where_the_mean_depends_on_it():
    table, keys = truncated()
    fit = vastpy.fit(model(table, **keys))
    predicted, p = fit.predict(table), fit.parameters["estimate"]
    np.testing.assert_allclose(predicted["estimate"], fit.residuals()["fitted"], rtol=1e-10)

    def index_of_2003(p):
        mu = np.exp(p["coef[cod:C(year)[2003]]"])
        own = p["coef_dispersion[cod:C(year)[2003]]"] + p["coef_dispersion[cod:slope]"] * CELLS["slope"]
        size = p["dispersion[cod]"] * np.exp(own)
        return 100 * np.sum(mu / (1 - (size / (size + mu)) ** size))

    slopes = np.array([index_of_2003(p + 1e-6 * (p.index == name)) - index_of_2003(p) for name in p.index])
    se = np.sqrt(slopes @ fit.covariance().loc[p.index, p.index] @ slopes) / 1e-6
    assert fit.index().iloc[2][["estimate", "se"]].tolist() == pytest.approx([index_of_2003(p), se], rel=1e-4)
    drawn = 100 * fit.draws(400).sel(time=2003).sum("cell")
    assert (float(drawn.mean()), float(drawn.std())) == pytest.approx((index_of_2003(p), se), rel=0.15)


def test_a_grid_without_the_columns_of_such_a_dispersion_is_refused():
    table, keys = truncated()
    with pytest.raises(vastpy.InputError, match=r"no column 'slope'.*depends on its dispersion"):
        vastpy.fit(model(table, CELLS.drop(columns="slope"), **keys))


def schools(seed, years, efficiency):
    rng, table = tows(seed, years)
    met = 0.8 * efficiency
    return table.assign(n=(rng.random(450) < -np.expm1(-met)) * rng.gamma(3, met / -np.expm1(-met), 450))


@pytest.mark.parametrize(
    ("efficiency", "catchability", "severity"),
    [(0.25, None, "warning"), (1, None, "note"), (0.25, "1", None)],
)
def test_a_second_gear_that_meets_fewer_schools(efficiency, catchability, severity):
    keys = {"value": "n", "effort": "area", "family": "delta_gamma", "catchability": catchability}
    new = vastpy.Response(data=schools(1, (2003, 2004), efficiency), samples="cod", **keys)
    fit = vastpy.fit(model(schools(0, (2002, 2003), 1), others={"new": new}, family="delta_gamma"))
    found = by_code(fit).get("part_without_catchability")
    assert (found and found.severity) == severity
    if catchability:
        assert fit.index()["estimate"].tolist() == pytest.approx([0.8 * 3 / 0.04 * 1e4] * 3, rel=0.3)
        assert fit.model.responses["new"].catchability == "1"


def test_years_with_counts_alone_say_why_their_index_is_empty():
    rng, counts = tows(1, (2003, 2004))
    keys = {"value": "n", "effort": "area", "family": "poisson", "samples": "cod"}
    new = vastpy.Response(data=counts.assign(n=rng.poisson(0.8, 450)), **keys)
    old = schools(0, (2002, 2003), 1)
    note = by_code(vastpy.fit(model(old, others={"new": new}, family="delta_gamma", link="poisson")))
    assert "in 2004:" in note["empty_index"] and "formula2" in note["empty_index"].remedy


@pytest.mark.parametrize(
    ("gear", "settings", "where"),
    [
        (lambda t: t["x"] > 50, {}, "space"),
        (lambda t: t["x"] > 50, {"priors": {"coef[cod:gear[b]]": {"normal": [0, 0.1]}}}, None),
        (lambda t: t["year"] > 2002, {}, "time"),
        (lambda t: t["vessel"] > 7, {}, None),
        (lambda t: (t["vessel"] > 4) & (t["x"] < 25), {}, None),  # a small survey within a large one
    ],
)
def test_gears_must_overlap(gear, settings, where):
    table = rising().assign(gear=np.where(gear(rising()), "b", "a"))
    found = list(
        check_overlap(read_inputs(model(table, formula="1", catchability="gear", settings=settings)), 0)
    )
    assert [f"overlap in {where}" in note for note in found] == ([True] if where else [])


def test_a_depth_that_the_model_does_not_use_is_checked_and_saved(tmp_path):
    table = rising().assign(Depth=lambda t: t["Depth"].mask(t.index < 5))  # heights, with some unknown
    deep = CELLS.assign(depth_m=np.where(Y > 70, 900, CELLS["depth_m"]))
    fit = vastpy.fit(model(table, deep))
    (note,) = fit.notes
    assert note.code == "beyond_depths" and "30% of the index" in note and not fit.left_out
    fit.save(tmp_path / "fit")
    assert vastpy.load(tmp_path / "fit").notes == vastpy.fit(fit.model).notes == [note]
    assert fit.with_grid(vastpy.Grid(data=CELLS)).notes == []


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"slope": 9}, "beyond_covariates"),
        ({"depth_m": 2000}, "beyond_depths"),
        ({"x": 400}, "far_from_samples"),
    ],
)
def test_predictions_warn_as_the_index_does(change, code):
    fit, points = vastpy.fit(model(rising(), formula="C(year) + slope")), CELLS.assign(year=2002)
    with warnings.catch_warnings(action="error"):
        fit.predict(points)
    for ask in (fit.predict, lambda points: fit.draws(2, points=points)):
        with pytest.warns(vastpy.VastpyWarning) as caught:
            ask(points[:1].assign(**change))
        assert [one.message.note.code for one in caught] == [code]


@pytest.mark.parametrize("ask", ["index", "distribution", "predict_grid", "range_edges"])
def test_every_result_on_the_grid_warns_once(ask):
    fit = vastpy.fit(model(rising(), formula="1"))
    with pytest.warns(vastpy.VastpyWarning, match="does not give back"):
        getattr(fit, ask)()
    with warnings.catch_warnings(action="error"):
        fit.index()


def test_what_makes_the_index_unsafe_comes_first_everywhere(tmp_path, capsys):
    rising().assign(vessel=lambda t: t.index % 2).to_csv(tmp_path / "tows.csv")
    CELLS.to_csv(tmp_path / "grid.csv")
    (tmp_path / "model.toml").write_text(
        'data = { time = "year", x = "x", y = "y" }\ngrid = { file = "grid.csv" }\n[response.cod]\n'
        'file = "tows.csv"\nvalue = "n"\neffort = "area"\nfamily = "poisson"\nformula = "1 + (1 | vessel)"'
    )
    assert main(["fit", str(tmp_path / "model.toml"), "--out", str(tmp_path / "out")]) == 0
    out, errors = capsys.readouterr()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    first, *_, last = summary["messages"]
    assert (first["code"], first["subject"], last["severity"]) == ("times_not_fitted", "cod", "note")
    assert summary["notes"][0] == f"{first['problem']} {first['remedy']}"
    assert out.index(f"Warnings:\n- {first['problem']}") < out.index("parameter") < out.index("Notes:")
    assert f"warning: {first['problem']}" in errors
    assert f'class="warning" role="alert">{first["problem"]}' in (tmp_path / "out" / "report.html").read_text(
        "utf-8"
    )
    loaded = pickle.loads(pickle.dumps(vastpy.load(tmp_path / "out" / "fit.vastpy").notes))
    assert [note.code for note in loaded] == [one["code"] for one in summary["messages"]]
