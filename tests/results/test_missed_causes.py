"""Ways to a wrong index that generated models found. Each is warned of, and its sound twin is not."""

import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.model.inputs.reading import read_inputs
from vastpy.notes import grave
from vastpy.results.checks.gears import check_overlap

X, Y = np.mgrid[5:100:10, 5:100:10].reshape(2, -1).astype(float)
CELLS = pd.DataFrame({"x": X, "y": Y, "area_km2": 100.0})
YEAR = np.repeat([2001, 2002, 2003], 150)
pytestmark = pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def tows(rng):
    x, y = rng.uniform(0, 100, (2, 450))
    return pd.DataFrame({"year": YEAR, "x": x, "y": y, "area": rng.uniform(0.03, 0.05, 450)})


def caught(tows, rng, density=100):
    return tows.assign(n=rng.poisson(density * tows["area"]))


def model(table, cells=CELLS, settings=(), others=(), **keys):
    response = vastpy.Response(data=table, **{"value": "n", "effort": "area", "family": "poisson"} | keys)
    settings = {"time": "year", "x": "x", "y": "y"} | dict(settings)
    return vastpy.Model(responses={"cod": response} | dict(others), grid=vastpy.Grid(data=cells), **settings)


def warned(*arguments, **keys):
    return {note.code: note for note in grave(vastpy.fit(model(*arguments, **keys)).notes)}


def on_reading(*arguments, **keys):
    return {note.code: note for note in grave(read_inputs(model(*arguments, **keys)).notes)}


def factor(note):
    return float(note.split(" about ")[1].split(" times")[0])


def test_longer_tows_that_catch_no_more(tows, rng):
    tows["area"] = 0.04 * np.exp(rng.normal(0, 0.3, 450)) * 1.5 ** (YEAR - 2002)
    table = tows.assign(n=rng.poisson(4, 450))
    assert factor(warned(table)["effort_not_proportional"]) == pytest.approx(2.25, rel=0.15)
    assert not warned(table, catchability="log(area / 0.04)")
    assert not warned(caught(tows, rng))


def test_a_gear_that_changes_and_has_no_term(tows, rng, tmp_path):
    new = rng.random(450) < 0.5 + 0.4 * (YEAR - 2002)
    table = caught(tows.assign(Gear_Code=np.where(new, "new", None)), rng, np.where(new, 200, 100))
    fit = vastpy.fit(model(table))
    (note,) = fit.notes
    assert note.code == "gear_not_modelled" and factor(note) == pytest.approx(1.9 / 1.1, rel=0.15)
    fit.save(tmp_path / "fit.vastpy")
    assert vastpy.load(tmp_path / "fit.vastpy").notes == [note]
    assert not warned(table.fillna("old"), catchability="Gear_Code")
    assert not warned(caught(table, rng))


def test_tows_that_avoid_a_habitat(tows, rng):
    rock = rng.random(450) < 0.1
    table = caught(tows.assign(substrate=np.where(rock, "rock", "mud")), rng, np.where(rock, 250, 100))
    cells = CELLS.assign(Substrate=np.resize(["rock", "mud"], 100))
    assert factor(warned(table, cells)["habitat_not_modelled"]) == pytest.approx(1.15 / 1.75, rel=0.15)
    as_sampled = cells.assign(Substrate=np.resize(["rock", *["mud"] * 9], 100))
    assert "habitat_not_modelled" not in warned(table, as_sampled)


def test_strata_that_the_model_cannot_tell_apart(tows, rng):
    cells = CELLS.assign(stratum=np.where(Y < 50, "south", "north"))
    note = warned(caught(tows, rng, np.where(tows["y"] < 50, 150, 50)), cells)["strata_not_fitted"]
    assert "'north'" in note and "'south'" in note
    assert not warned(caught(tows, rng), cells)


def test_weights_that_follow_the_catch(tows, rng):
    table = caught(tows, rng, 50)
    w = (0.2 + table["n"]) / (0.2 + table["n"]).mean()
    assert "weights_follow_values" in warned(table.assign(w=w), weights="w")
    assert not warned(table.assign(w=rng.permutation(w)), weights="w")


def test_empty_tows_that_are_not_listed(tows, rng):
    table = caught(tows, rng, 40)
    assert "no row has a 0" in warned(table[table["n"] > 0])["zeros_missing"]
    assert "no row of 2002 has" in warned(table[(table["n"] > 0) | (YEAR != 2002)])["zeros_missing"]


def test_censored_rows_are_not_taken_for_missing_zeros(tows, rng):
    n = caught(tows, rng, 250)["n"]
    table = tows.assign(n=n.clip(1, 12), most=np.where(n < 12, n.clip(1), np.inf))
    assert not warned(table, family="censored_poisson", censored_upper="most")


def test_zeros_that_are_blank_in_one_period(tows, rng):
    table = caught(tows, rng, 30).assign(season="spring")
    seasons = {"season": "season", "seasons": ["spring", "autumn"]}
    blank = table.assign(n=table["n"].mask((table["n"] == 0) & (YEAR == 2001)))
    assert "rows of 2001 spring" in on_reading(blank, settings=seasons)["blanks_for_zeros"]
    assert not on_reading(table.assign(n=table["n"].mask((rng.random(450) < 0.3) & (YEAR == 2001))))


def test_rows_that_are_left_out_are_weighed_by_period(tows, rng):
    table = caught(tows, rng).assign(season="spring")
    table["area"] = table["area"].mask((table["n"] > 3) & (YEAR == 2002))
    settings = {"season": "season", "seasons": ["spring", "autumn"], "drop_missing": True}
    assert "in 2002 spring" in on_reading(table, settings=settings)["catch_left_out"]


def test_a_row_for_each_sex(tows, rng):
    table = pd.concat([caught(tows, rng).assign(sex=sex) for sex in "FM"], ignore_index=True)
    assert "split_samples" in on_reading(table)
    assert "split_samples" not in on_reading(table, catchability="sex")
    stations = tows.iloc[np.tile(np.arange(50), 9)].assign(year=YEAR).reset_index(drop=True)
    assert "split_samples" not in on_reading(caught(stations, rng))


def test_a_year_that_covers_half_the_grid(tows, rng):
    half = tows.assign(x=tows["x"] / np.where(YEAR == 2003, 2, 1))
    assert "in 2003, up to" in warned(caught(half, rng))["time_not_covered"]
    assert not warned(caught(tows[(YEAR < 2003) | (rng.random(450) < 0.3)], rng))


def test_random_years_that_are_pooled_to_one_level(tows, rng):
    table = tows.assign(area=0.04, n=np.tile(rng.poisson(0.3, 150), 3))
    keys = {"formula": "1", "settings": {"fields": vastpy.Fields(intercept="iid")}}
    assert "times_pooled" in warned(table, **keys)
    assert not warned(caught(tows, rng, 30 * 2.0 ** (YEAR - 2001)), **keys)


def test_a_delta_lognormal_whose_spread_grows(tows, rng):
    sigma = 0.5 * 1.6 ** (YEAR - 2001)
    table = tows.assign(n=(rng.random(450) < 0.4) * np.exp(sigma * rng.normal(size=450) - sigma**2 / 2))
    assert "biased" in warned(table, family="delta_lognormal")["uneven_spread"]


def test_years_that_noisy_totals_hide(tows, rng):
    table = tows.assign(n=np.exp(rng.normal(0.9 * (YEAR == 2002), 2)))
    assert "times_not_fitted" in warned(table, family="lognormal", formula="1")


def test_years_that_rest_on_two_gears_meeting_fish_alike(tows, rng):
    table = tows.assign(n=(rng.random(450) < 0.6) * rng.gamma(2, 1, 450))
    first = (YEAR == 2001) | ((YEAR == 2002) & (rng.random(450) < 0.1))
    keys = {"value": "n", "effort": "area", "family": "delta_gamma"}
    camera = vastpy.Response(data=table[~first], samples="cod", **keys)
    note = warned(table[first], others={"camera": camera}, **keys)["part_without_catchability"]
    assert "2003 rests on it" in note


def test_gears_whose_grounds_only_touch(tows, rng):
    table = caught(tows.iloc[::4], rng)
    table["gear"] = np.where(table["x"] < 50, "beam", "otter")
    assert [note.code for note in check_overlap(read_inputs(model(table, catchability="gear")), 0)] == [
        "gears_do_not_overlap"
    ]


def test_areas_that_are_listed_twice(tows, rng):
    areas = vastpy.Areas(column="site", neighbours=pd.DataFrame({"from": list("abc"), "to": list("bcd")}))
    table = caught(tows, rng).assign(site=np.resize(list("abcd"), 450))
    cells = pd.DataFrame({"site": list("abcd") * 2, "area_km2": [90, 70, 80, 60] * 2, "part": range(8)})
    settings = {"areas": areas, "x": None, "y": None}
    assert "copied_cells" in on_reading(table, cells, settings)
    assert not on_reading(table, cells.assign(area_km2=50), settings)


def test_a_saved_fit_names_the_same_rows_of_a_yearly_grid(tows, rng, tmp_path):
    cells = pd.DataFrame({"year": [2001, 2002, 2003]}).merge(CELLS, how="cross")
    cells["temp"] = np.where((cells["year"] == 2003) & (cells["x"] > 50), 30, 5)
    table = caught(tows.assign(temp=rng.uniform(0, 10, 450)), rng)
    fit = vastpy.fit(model(table, cells, formula="0 + C(year) + temp"))
    fit.save(tmp_path / "fit.vastpy")
    assert any("rows 250," in note for note in fit.notes)
    assert vastpy.load(tmp_path / "fit.vastpy").notes == fit.notes


def test_draws_are_finite_where_one_years_dispersion_vanishes(tows, rng):
    n = np.where(YEAR == 2003, rng.binomial(8, 0.5, 450), rng.negative_binomial(2, 1 / 3, 450))
    keys = {"family": "truncated_negative_binomial_linear", "dispersion": "C(year)", "effort": None}
    fit = vastpy.fit(model(tows.assign(n=n)[n > 0], **keys))
    drawn, index = 100 * fit.draws(200).sel(time=2003).sum("cell", skipna=False), fit.index().iloc[2]
    assert fit.parameters["se"].max() > 50
    assert float(drawn.std(skipna=False)) == pytest.approx(index["se"], rel=0.2)


def test_growth_that_may_be_chance_is_a_warning_only_for_a_forecast(tows, rng):
    year = np.resize(np.arange(2001, 2007), 450)
    table = caught(
        tows.assign(year=year), rng, 100 * np.exp(np.r_[0.1, -0.2, 0.1, -0.3, 0.3, -0.4][year - 2001])
    )
    fields = vastpy.Fields(intercept=["cod -> cod, 1, stays"])
    fit = vastpy.fit(model(table, settings={"fields": fields}))
    for one, severity in ((fit, "note"), (fit.forecast(2008), "warning")):
        assert [note.severity for note in one.notes if note.code == "unstable_paths"] == [severity]


def test_counting_that_stops_at_a_limit(tows, rng):
    table = caught(tows, rng)
    assert "largest value, 5," in warned(table.assign(n=table["n"].clip(upper=5)))["values_capped"]


def test_one_catch_in_grams(tows, rng):
    table = tows.assign(n=rng.gamma(2, 1, 450))
    assert not warned(table, family="gamma")
    table.loc[17, "n"] = 1500
    assert "row 17:" in warned(table, family="gamma")["outlying_values"]


@pytest.mark.parametrize(("mean", "warns"), [(np.log(100), False), (np.log(80), True)])
def test_a_prior_that_the_data_contradict(tows, rng, mean, warns):
    priors = {"coef[cod:C(year)[2002]]": {"normal": [mean, 0.02]}}
    found = warned(caught(tows, rng), settings={"priors": priors})
    assert ("prior_against_data" in found) == warns


def test_catchability_in_a_column_of_the_grid_must_be_centred(tows, rng):
    table, cells = caught(tows, rng).assign(depth=20 + 2 * tows["x"]), CELLS.assign(depth=20 + 2 * X)
    assert "catchability_outside_data" in warned(table, cells, catchability="depth")
    assert not warned(table, cells, catchability="I(depth - 120)")
    assert not warned(table, catchability="depth")


@pytest.mark.parametrize("is_gamma", [False, True])
def test_a_gamma_whose_catches_are_lognormal(tows, rng, is_gamma):
    n = rng.gamma(0.6, 1, 450) if is_gamma else rng.lognormal(0, 1.3, 450)
    found = warned(tows.assign(n=n * tows["area"]), family="gamma")
    assert not found if is_gamma else "skewed_residuals" in found


@pytest.mark.parametrize("sd", [0.01, 1.0])
def test_priors_that_outweigh_the_data_of_each_year(tows, rng, sd):
    priors = {f"coef[cod:C(year)[{year}]]": {"normal": [np.log(100), sd]} for year in (2001, 2002, 2003)}
    found = warned(caught(tows, rng), settings={"priors": priors})
    assert set(found) == ({"times_from_priors"} if sd < 0.1 else set())


@pytest.mark.parametrize("density", [5, 5000])
def test_strata_of_a_field_that_few_fish_cannot_show(tows, density):
    # Counts that vary less than by chance, so that the field vanishes.
    table = tows.assign(n=np.floor(density * tows["area"] + np.arange(450) * 0.618 % 1))
    settings = {"mesh": vastpy.Mesh(knots=12, anisotropy=False), "fields": vastpy.Fields(spatiotemporal=1)}
    cells = CELLS.assign(stratum=np.where(X < 50, "west", "east"))
    found = warned(table, cells, settings | {"fixed": {"range": 40}})
    assert ("strata_too_certain" in found) == (density < 100)


@pytest.mark.parametrize("held", [0.01, 0.02])
def test_a_slope_that_is_fixed_at_a_wrong_value(tows, rng, held):
    table = tows.assign(n=tows["area"] * rng.lognormal(0.01 * tows["x"], 0.7))
    found = warned(table, settings={"fixed": {"coef[cod:x]": held}}, family="lognormal", formula="x")
    assert "too high" in found["fixed_against_data"] if held > 0.01 else not found


@pytest.mark.parametrize("sd", [0.01, 0.5])
def test_encounters_that_are_held_to_one_level(tows, rng, sd):
    sizes = rng.gamma(0.8, 2.0 ** (YEAR - 2001)) * (rng.random(450) < 0.5)
    steps = {key: vastpy.Fields(intercept="iid") for key in ("fields", "fields2")}
    settings = steps | {"fixed": {"sd_intercept[cod]": sd}}
    assert ("times_pooled" in warned(tows.assign(n=sizes), settings=settings, family="delta_gamma")) == (
        sd < 0.1
    )
