"""What an index says that it is an index of, and the notes on one that would mislead."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vastpy
from vastpy.model.inputs.reading import read_inputs
from vastpy.results.checks.catchability import references
from vastpy.results.checks.pattern import between_blocks
from vastpy.results.checks.resolution import check_ranges, check_rhos

X, Y = np.mgrid[5:100:10, 5:100:10].reshape(2, -1).astype(float)
CELLS = pd.DataFrame({"x": X, "y": Y, "area_km2": 100.0, "depth": 50 + 2 * X, "temp": 10 - X / 10})


def survey(years=(2001, 2002, 2003)):
    rng = np.random.default_rng(0)
    tows = pd.DataFrame(rng.uniform(0, 100, (300, 2)), columns=["x", "y"])
    return tows.assign(
        year=np.resize(years, 300),
        area=0.04,
        depth=50 + 2 * tows["x"],
        temp=10 - tows["x"] / 10 + rng.normal(0, 0.3, 300),
        day=rng.uniform(160, 220, 300),
        vessel=rng.choice(["Alba", "Brisa", "Calma"], 300),
        haul=np.arange(300),
        n=rng.poisson(4, 300),
    )


def counts(log_mean):
    tows = survey()
    return tows.assign(n=np.random.default_rng(1).poisson(4 * np.exp(log_mean(tows))))


def model(tows, settings=(), **keys):
    response = vastpy.Response(data=tows, **{"value": "n", "effort": "area", "family": "poisson"} | keys)
    settings = {"grid": vastpy.Grid(data=CELLS)} | dict(settings)
    return vastpy.Model(time="year", x="x", y="y", responses={"cod": response}, **settings)


def fitted(tows, **keys):
    return vastpy.fit(model(tows, **keys))


def told(fit):
    return " ".join(fit.notes)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("day + vessel", {"day": 0, "vessel": "Alba"}),
        ("C(vessel, reference='Calma') * I(day - 190)", {"vessel": "Calma", "day": 190}),
        ("log(day)", {"day": 1}),
        ("log(day / 20)", {"day": 20}),
        ("I((day - 200) ** 2) + I(day - 200)", {"day": 200}),
        ("scale(day)", {"day": survey()["day"].mean()}),
        ("scale(log(day))", {"day": stats.gmean(survey()["day"])}),
        ("bs(day, df=4)", {"day": survey()["day"].min()}),
        ("poly(day, 2)", {"day": None}),
        ("vessel:I(day - 170)", {"vessel": None, "day": 170}),
    ],
)
def test_the_reference_of_each_catchability_term(formula, expected):
    [response] = read_inputs(model(survey(), catchability=formula)).responses
    expected = {k: float(f"{v:.5g}") if isinstance(v, float) else v for k, v in expected.items()}
    assert {one.column: one.value for one in references(response)} == expected


def test_a_catchability_far_from_the_data_is_noted_with_its_effect_on_the_index(tmp_path):
    tows = counts(lambda t: -0.02 * (t["day"] - 190))
    raw, centred = (fitted(tows, catchability=term) for term in ("day", "center(day)"))
    with pytest.warns(vastpy.VastpyWarning, match="day = 0"):
        ratio = raw.index()["estimate"][0] / centred.index()["estimate"][0]
    assert f"{ratio:.3g} times" in told(raw) and centred.notes == []

    vastpy.write_results(raw, tmp_path)
    written, definition = json.loads((tmp_path / "summary.json").read_text()), raw.index_definition()
    assert (written["index_definition"], written["notes"]) == (definition, raw.notes)
    assert (definition["cod"]["catchability"], definition["cod"]["area_km2"]) == ({"day": 0}, 1e4)
    for text in (raw.summary(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert definition["cod"]["statement"] in text and "outside the data" in text
    assert vastpy.load(tmp_path / "fit.vastpy").notes == raw.notes


@cache
def bowl():
    return fitted(counts(lambda t: ((t["depth"] - 150) / 100) ** 2), formula="poly(depth, 2)")


def on(fit, cells):
    return fit.with_grid(vastpy.Grid(data=cells))


def test_the_share_beyond_the_covariates_is_that_of_the_predictions():
    deep = on(bowl(), CELLS.assign(depth=np.r_[350, CELLS["depth"][1:]]))
    amounts = deep.predict_grid()["prediction"].to_numpy()[0, 0]
    share = amounts[0] / amounts.sum()
    assert deep.index_definition()["cod"]["share_beyond_covariates"] == pytest.approx(share)
    assert f"{share:.0%} of the index comes from cells where depth" in told(deep) and "row 0)" in told(deep)
    assert bowl().notes == on(deep, CELLS).notes == []


def test_a_stratum_that_is_extrapolated_is_named():
    cells = CELLS.assign(depth=np.r_[280, CELLS["depth"][1:]], stratum=["slope"] + ["shelf"] * 99)
    assert "most of the index of the stratum 'slope'" in told(on(bowl(), cells))


@pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning", "ignore::RuntimeWarning")
def test_an_infinite_index_is_noted_and_written(tmp_path):
    abyss = on(bowl(), CELLS.assign(depth=np.r_[5000, CELLS["depth"][1:]]))
    vastpy.write_results(abyss, tmp_path)
    assert "not finite in 2001, 2002, 2003" in told(abyss) and "where depth" in told(abyss)


def test_covariates_that_are_in_range_but_never_sampled_together():
    fit = fitted(survey(), formula="depth + temp")
    assert fit.notes == [] and "combine as in no sample" in told(on(fit, CELLS.assign(temp=X / 10)))


def test_cells_far_from_every_sample():
    wide = on(bowl(), pd.concat([CELLS, CELLS.assign(x=X + 150)], ignore_index=True))
    assert wide.index_definition()["cod"]["share_far_from_samples"] == pytest.approx(0.5)
    assert "50% of the index comes from cells over" in told(wide)


GROUPS = {
    "year": (lambda t: t["year"], "go with year"),
    "period": (lambda t: t["year"] > 2001, "go with year"),
    "vessel and year": (lambda t: t["vessel"] + t["year"].astype(str), "go with year"),
    "region": (lambda t: t["x"] // 34, "are places"),
    "haul": (lambda t: t["haul"], "are single samples"),
    "vessel": (lambda t: t["vessel"], None),
}


@pytest.mark.parametrize("name", GROUPS)
def test_groups_that_take_up_time_or_space(name):
    grouping, words = GROUPS[name]
    group = pd.factorize(grouping(survey()), sort=True)[0]
    tows = counts(lambda _: np.sin(2.0 * group)).assign(group=group)
    fit = fitted(tows, formula="0 + C(year)" if name == "haul" else "1", random_intercepts="group")
    assert fit.index_definition()["cod"]["groups_left_out"] == ["group"]
    if words:
        assert words in told(fit)
    else:  # the median vessel catches a fifth less than the mean one
        assert [(note.code, note.severity) for note in fit.notes] == [("term_left_out", "note")]


def test_time_as_catchability_is_noted():
    assert "not in the index" in told(fitted(survey(), formula="1", catchability="C(year)"))


@pytest.mark.parametrize(
    ("chance", "size", "expected"),
    [
        (lambda t: 0.7, lambda t: 1.0, []),
        (lambda t: 0.7, lambda t: np.exp(t["y"] / 40), ["sizes", "in [fields2]"]),
        (lambda t: 0.1 + 0.85 * (t["y"] > 50), lambda t: 1.0, ["encounters", "in [fields]"]),
        (lambda t: 0.7, lambda t: np.exp((t["y"] - 50) * (t["year"] - 2002) / 30), ["changes over time"]),
    ],
)
def test_the_two_parts_of_a_delta_family_are_checked_apart(chance, size, expected):
    tows, rng = survey(), np.random.default_rng(2)
    tows["n"] = (rng.random(300) < chance(tows)) * rng.gamma(2, size(tows), 300)
    fit = fitted(tows, family="delta_gamma")
    assert len(fit.notes) == bool(expected) and all(words in told(fit) for words in expected)


def test_the_test_of_pattern_is_an_analysis_of_variance():
    rng = np.random.default_rng(3)
    samples = pd.DataFrame({"time": 1, "x": np.arange(32.0), "y": 0.0, "residual": rng.normal(size=32)})
    expected = stats.f_oneway(*samples["residual"].to_numpy().reshape(4, 8)).pvalue
    assert between_blocks(samples, False)[1] == pytest.approx(expected)


def test_a_range_below_the_mesh():
    inputs = read_inputs(model(survey(), {"mesh": vastpy.Mesh(knots=25)}))  # some 20 km apart
    estimates = pd.Series({"range": 40, "range2": 12, "range[cod]": 10, "range_spatial": 1, "ranger": 1})
    found = check_ranges(inputs, estimates, at_boundary=["range_spatial"])
    assert [one.subject for one in found] == ["range2", "range[cod]"]


@pytest.mark.parametrize(
    ("years", "rho", "noted"),
    [
        ((2001, 2003, 2005, 2009), 0.6, True),
        ((2001, 2004, 2007), -0.6, False),
        ((2001, 2002, 2004, 2006, 2008), 0.6, False),
        ((2001, 2002, 2004, 2006, 2008), -0.6, True),
    ],
)
def test_the_sign_of_rho_needs_an_odd_gap(years, rho, noted):
    found = check_rhos(read_inputs(model(survey(years))), pd.Series({"rho2": rho}))
    assert any((one.code, one.subject) == ("sign_of_rho", "rho2") for one in found) == noted


def test_a_fit_from_before_the_checks_keeps_its_notes_and_is_checked_all_the_same():
    fit = vastpy.load(Path(__file__).parents[1] / "fixtures" / "format_1_families.vastpy")
    assert fit.notes == [] and "spatial pattern" in fit.summary()


def test_a_weak_pattern_is_noted_where_uneven_sampling_carries_it_into_the_index():
    rng = np.random.default_rng(4)
    for south, biased in ((0.5, False), (0.1, True)):
        tows = pd.DataFrame({"year": 2001, "x": rng.uniform(0, 100, 3000), "area": 0.04})
        tows["y"] = rng.uniform(0, 50, 3000) + 50 * (rng.random(3000) > south)
        fit = fitted(tows.assign(n=rng.gamma(1, 1 + 0.6 * (tows["y"] > 50))), family="gamma")
        assert ("the index is biased" in told(fit), len(fit.notes)) == (biased, biased)
        fit.summary()
        with warnings.catch_warnings(action="error", category=vastpy.VastpyWarning):
            error = fit.index()["estimate"][0] / (1.3 / 0.04 * 1e4) - 1  # the summary has said it already
        assert (error > 0.1) == biased
