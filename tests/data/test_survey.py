import argparse

import numpy as np
import pandas as pd
import pytest

from vastpy.cli.survey_options import add_survey_options, survey_from
from vastpy.data.survey.joined import read_stacked, read_survey
from vastpy.errors import InputError, VastpyWarning

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def tables():
    """Simulated: 60 tows in two years, of which the first 40 caught cod, with two fish measured in each."""
    rng, haul = np.random.default_rng(0), np.arange(1, 61)
    hauls = pd.DataFrame({"haul": haul, "year": 2000 + haul % 2, "stratum": 10})
    hauls = hauls.assign(
        lon=rng.uniform(-170, -160, 60).round(4),
        lat=rng.uniform(55, 60, 60),
        area_km2=rng.uniform(0.03, 0.06, 60),
        bottom_temp=rng.normal(3, 1, 60),
    )
    catch = pd.DataFrame({"haul": haul[:40], "species": "Cod", "count": rng.integers(2, 90, 40) * 1.0})
    catch["weight_kg"] = 0.7 * catch["count"]
    length = rng.uniform(300, 500, 80)
    fish = pd.DataFrame({"haul": np.repeat(haul[:40], 2), "species": "Cod", "length_mm": length})
    return {"hauls": hauls, "catch": catch, "fish": fish.assign(weight_g=1e-5 * length**3, age=3.0)}


def assert_same(survey, other, species="cod"):
    ours = ["year", "lon", "lat", "area_km2", "bottom_temp"]
    for rows, other_rows, columns in [
        (survey.catches(species), other.catches("cod"), [*ours, "count"]),
        (survey.weighed_fish(species), other.weighed_fish("cod"), [*ours, "length_mm", "weight_g"]),
    ]:
        np.testing.assert_allclose(rows.table[columns], other_rows.table[columns], rtol=1e-12)


def test_zeros_are_filled_but_unknown_counts_are_not(tables):
    tables["catch"].loc[0, "count"] = np.nan
    tables["catch"].loc[1, "count"] = 0  # With a positive weight: not counted.
    tables["hauls"].loc[2, "area_km2"] = np.nan
    tables["hauls"].loc[3, "lat"] = np.nan
    survey = read_survey(**tables)
    rows = survey.catches(" COD ")
    counts = rows.table.set_index("haul")["count"].sort_index()
    assert list(counts.index) == list(range(5, 61))
    assert list(counts) == [*tables["catch"]["count"][4:], *[0] * 20]
    assert sorted(entry.count for entry in rows.left_out) == [1, 1, 2]
    assert len(survey.catches("cod", "weight_kg").table) == 58


def test_every_fish_is_used_or_counted(tables):
    tables["fish"].loc[[0, 1], "weight_g"] = [0, np.nan]
    tables["fish"].loc[[0, 4], "age"] = [0, np.nan]
    survey = read_survey(**tables, years=(2001, 2001))
    for rows, used in [(survey.weighed_fish("cod"), 38), (survey.aged_fish("cod"), 39)]:
        assert len(rows.table) == used
        assert sum(entry.count for entry in rows.left_out) == 80 - used
        expected = rows.table["haul"].map(tables["hauls"].set_index("haul")["bottom_temp"])
        assert rows.table["bottom_temp"].equals(expected)


def test_row_order_case_and_longitude_convention_do_not_matter(tables):
    plain = read_survey(**tables)
    tables["hauls"]["lon"] += 360
    tables["catch"].loc[:5, "species"] = " COD"
    other = read_survey(
        *(t.sample(frac=1, random_state=1).rename(columns=str.upper) for t in tables.values())
    )
    assert other.species == ["Cod"]
    assert_same(other, plain)


@pytest.mark.parametrize("export", ["foss", "racebase"])
def test_afsc_exports(tables, export):
    hauls, catch, fish = (t.rename(columns={"haul": "HAULJOIN"}).assign(HAUL=1) for t in tables.values())
    if export == "foss":
        hauls["area_swept_ha"] = 100 * hauls.pop("area_km2")
        names = {
            "lon": "longitude_dd_start",
            "lat": "latitude_dd_start",
            "bottom_temp": "bottom_temperature_c",
        }
    else:
        hauls = hauls.assign(NET_WIDTH=16, DISTANCE_FISHED=hauls.pop("area_km2") / 0.016)
        hauls["CRUISE"] = 100 * hauls.pop("year") + 1
        names = {"lon": "START_LONGITUDE", "lat": "START_LATITUDE", "bottom_temp": "GEAR_TEMPERATURE"}
        names |= {"count": "NUMBER_FISH", "weight_kg": "WEIGHT", "weight_g": "WEIGHT", "length_mm": "LENGTH"}
    catch, fish = (t.drop(columns="species").assign(SPECIES_CODE=21720) for t in (catch, fish))
    survey = read_survey(*(t.rename(columns=names) for t in (hauls, catch, fish)))
    assert_same(survey, read_survey(**tables), "21720")


def test_the_users_names_and_units(tables):
    plain = read_survey(**tables)
    tables["fish"]["FL"] = tables["fish"].pop("length_mm") / 10
    tables["fish"]["Weight (kg)"] = tables["fish"].pop("weight_g") / 1000
    renamed = [table.rename(columns={"haul": "station"}) for table in tables.values()]
    with pytest.raises(InputError, match="--column haul=NAME"):
        read_survey(*renamed)
    with pytest.raises(InputError, match="Did you mean 'station'"):
        read_survey(*renamed, columns={"haul": "staton"})
    assert_same(read_survey(*renamed, columns={"haul": "station", "length_cm": "fl"}), plain)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("catch", "count", -1, "negative"),
        ("catch", "weight_kg", -9999, "code for a missing value"),
        ("catch", "haul", 99, "not in the haul table"),
        ("catch", "haul", 5, "several catch rows"),
        ("catch", "species", None, "no species"),
        ("fish", "weight_g", -5, "negative"),
        ("hauls", "area_km2", 0, "zero or negative effort"),
        ("hauls", "haul", 5, "duplicate haul ids"),
        ("hauls", "year", 99, "four digits"),
        ("hauls", "lat", 557, "latitudes outside"),
    ],
)
def test_wrong_input_is_refused_with_its_place(tables, table, column, value, message):
    tables[table].loc[3, column] = value
    with pytest.raises(InputError, match=f"table, column '{column}', rows? 3.*{message}"):
        read_survey(**tables)


def test_unknown_species(tables):
    with pytest.raises(InputError, match="Did you mean 'Cod'"):
        read_survey(**tables).catches("codd")
    tables["fish"].loc[0, "species"] = "Codd"
    with pytest.warns(VastpyWarning, match="'Codd'. Did you mean 'Cod'"):
        survey = read_survey(**tables)
    with pytest.raises(InputError, match="no catch of 'Codd'"):
        survey.catches("Codd")


@pytest.mark.parametrize(
    ("table", "column", "rows", "factor", "message"),
    [
        ("hauls", "area_km2", slice(None), 100, "hectares"),
        ("hauls", "area_km2", slice(None), 1e6, "in m²"),
        ("hauls", "area_km2", slice(0, 29), 100, "mix of km²"),
        ("hauls", "lon", slice(0, 0), -0.5, "from the other tows"),
        ("catch", "weight_kg", slice(None), 1000, "Catches should be in kg"),
        ("catch", "weight_kg", slice(0, 9), 1000, "mix of kg and g"),
        ("fish", "length_mm", slice(None), 0.1, "length_cm"),
        ("fish", "length_mm", slice(0, 39), 0.1, "both cm and mm"),
        ("fish", "weight_g", slice(None), 0.001, "fish_weight_kg"),
        ("fish", "weight_g", slice(0, 9), 0.001, "both kg and g"),
    ],
)
def test_likely_mistakes_are_warned_of(tables, table, column, rows, factor, message):
    tables[table].loc[rows, column] *= factor
    with pytest.warns(VastpyWarning, match=message):
        read_survey(**tables)


def test_a_mistyped_species_is_not_a_silent_zero(tables):
    catch = tables["catch"].assign(species=["Pacfic cod"] + ["Pacific cod"] * 39)
    with pytest.warns(VastpyWarning, match="'Pacfic cod' is taken as another species"):
        read_survey(tables["hauls"], catch).catches("Pacific cod")


def test_a_year_in_cm_is_found_without_weights(tables):
    fish = tables["fish"].drop(columns="weight_g")
    fish.loc[fish["haul"] % 2 == 0, "length_mm"] /= 10
    with pytest.warns(VastpyWarning, match="lengths in 2000"):
        read_survey(tables["hauls"], tables["catch"], fish)


def test_fish_from_a_tow_without_a_catch_are_noted(tables):
    tables["catch"] = tables["catch"].iloc[1:]
    [note] = read_survey(**tables).catches("cod").notes
    assert "(haul 1)" in note


@pytest.mark.parametrize("layout", ["stacked", "merged"])
def test_one_table_gives_the_same_survey(tables, layout):
    plain = read_survey(**tables)
    catches = plain.catches("cod").table
    fish = tables["fish"].drop(columns="species").assign(sex=[1, 2] * 40)
    if layout == "stacked":
        table = pd.concat([catches, fish.merge(tables["hauls"]).assign(area_km2=0)])
    else:
        table = catches.merge(fish, how="left")
    survey = read_stacked(table.sample(frac=1, random_state=0), species="cod")
    assert_same(survey, plain)
    assert "sex" in survey.weighed_fish("cod").table
    assert "sex" not in survey.hauls


def test_the_options_read_three_sheets_of_one_workbook(tables, tmp_path):
    path, parser = str(tmp_path / "survey.xlsx"), argparse.ArgumentParser()
    with pd.ExcelWriter(path) as book:
        for name, table in tables.items():
            table.to_excel(book, sheet_name=name.title())
    add_survey_options(parser, fish=True)
    words = ["--years", "2000", "--hauls", path, "--catch", path, "--fish", path]
    assert_same(survey_from(parser.parse_args(words)), read_survey(**tables, years=(2000, 2000)))
    with pytest.raises(InputError, match="Give --fish"):
        survey_from(parser.parse_args(words[:-2]))


def test_stacked_rates_without_haul_ids():
    table = pd.DataFrame({"Year": 2000, "Lat": [55, 55, 56, 55], "Lon": -160})
    table["Sample_biomass_KGperHectare"] = [2, 3, 0, None]
    table["Individual_length_cm"], table["Individual_weight_Grams"] = [None] * 3 + [30], [None] * 3 + [250]
    survey = read_stacked(table, species="cod")
    assert survey.density_value == "weight_kg"
    assert list(survey.catches("cod", "weight_kg").table["weight_kg"]) == [200, 300, 0]
    assert list(survey.weighed_fish("cod").table["length_mm"]) == [300]
    with pytest.warns(VastpyWarning, match="no zero catch"):
        read_stacked(table.drop(index=2))


@pytest.mark.parametrize(("region", "unknown", "weightless"), [("ebs", 31, 2), ("aleutians", 3, 266)])
def test_real_surveys_load_without_alarms(shared, region, unknown, weightless):
    survey = read_survey(*(shared / "data" / region / f"{name}.csv" for name in ("hauls", "catch", "fish")))
    assert sum(len(survey.hauls) - len(survey.catches(name).table) for name in survey.species) == unknown
    left_out = [entry for name in survey.species for entry in survey.weighed_fish(name).left_out]
    assert sum(entry.count for entry in left_out if "weight of 0" in entry.reason) == weightless


def test_vasts_own_example(shared):
    survey = read_stacked(shared / "data" / "GOA_arrowtooth_condition_and_density.rda")
    assert survey.species == ["arrowtooth flounder"]
    assert len(survey.catches("arrowtooth flounder", survey.density_value).table) == 11_605
    assert len(survey.weighed_fish("arrowtooth flounder").table) == 14_826
