"""Tables that hold several surveys and species, in each agency's own words and units."""

import warnings

import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.cli.main import COMMANDS, _parser, main
from vastpy.data.columns import numbers
from vastpy.errors import InputError, VastpyWarning
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.model_file import ModelFile

pytestmark = pytest.mark.filterwarnings("error::vastpy.VastpyWarning")
STRATA = pd.DataFrame({"stratum": ["a"], "area_km2": [100.0]})


@pytest.fixture
def tables():
    hauls = pd.DataFrame({"haul": [1, 2, 3, 4], "year": 2020, "lon": -150.0, "lat": [58.0, 58.1, 58.2, 58.3]})
    hauls = hauls.assign(area_km2=0.1, stratum="a", region=["EBS", "EBS", "NBS", "GOA"], leg=[1.0, 2, 1, 1])
    cod = {"common_name": "Pacific cod", "scientific_name": "Gadus macrocephalus", "species_code": 21720}
    sole = {"common_name": "rex sole", "scientific_name": "Glyptocephalus zachirus", "species_code": 10200}
    catch = pd.DataFrame([cod] * 3 + [sole] * 2).assign(haul=[1, 3, 4, 1, 2], count=[1.0, 3, 4, 8, 9])
    fish = catch.drop(columns=["count", "common_name"]).assign(length_mm=500.0, weight_g=1300.0)
    return {"hauls": hauls, "catch": catch, "fish": fish}


def counts(survey, name="Pacific cod"):
    return survey.catches(name).table["count"].tolist()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"Region": "ebs"}, [1, 0]),
        ({"region": ["EBS", "GOA"], "leg": 1}, [1, 4]),
        ({"region": "NBS,GOA", "leg": "1.0"}, [3, 4]),
    ],
)
def test_catches_and_fish_follow_the_hauls(tables, where, expected):
    survey = vastpy.read_survey(**tables, where=where)
    assert counts(survey) == expected
    assert sum(entry.count for entry in survey.catches("Pacific cod").left_out) == 2
    fish = survey.weighed_fish("Pacific cod")
    assert len(fish.table) == np.count_nonzero(expected) == 3 - sum(entry.count for entry in fish.left_out)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"region": "AI"}, "It has EBS, GOA, NBS"),
        ({"regoin": "EBS"}, "Did you mean 'region'"),
        ({"region": "GOA", "leg": 2}, "no haul with region GOA and leg 2"),
        ("region=EBS", "must map columns"),
    ],
)
def test_a_wrong_choice_is_refused(tables, where, message):
    with pytest.raises(InputError, match=message):
        vastpy.read_survey(**tables, where=where)


def test_surveys_that_number_their_hauls_alike(tables):
    hauls = tables["hauls"].assign(haul=[1, 2, 1, 1])
    catch = pd.DataFrame(
        {"haul": 1, "region": ["ebs", "NBS", "GOA"], "species": "Pacific cod", "count": [1, 3, 4]}
    )
    assert counts(vastpy.read_survey(hauls, catch, where={"region": "EBS"})) == [1, 0]


def test_a_stacked_fish_follows_its_tow(tables):
    tows = tables["hauls"].assign(count=[1, 0, 3, 4])
    fish = tows[["haul", "year", "lon", "lat"]].drop(index=1).assign(length_mm=500)
    survey = vastpy.read_stacked(pd.concat([tows, fish]), species="cod", where={"region": "EBS"})
    assert counts(survey, "cod") == [1, 0] and len(survey.measured_fish("cod").table) == 1


@pytest.mark.parametrize("name", ["pacific cod", "Gadus macrocephalus", 21720])
def test_any_name_of_a_species_finds_all_its_rows(tables, name):
    tables["catch"].loc[1, "scientific_name"] = None
    survey = vastpy.read_survey(**tables)
    assert counts(survey, name) == [1, 0, 3, 4] and len(survey.weighed_fish(name).table) == 3


def test_a_name_for_only_part_of_a_species_is_refused(tables):
    catch = tables["catch"].assign(common_name="fish").drop(index=3)
    with pytest.raises(InputError, match="--column species=scientific_name"):
        vastpy.read_survey(tables["hauls"], catch).catches("Gadus macrocephalus")


def test_other_species_without_a_name_are_counted(tables):
    tables["catch"].loc[3:, ["common_name", "scientific_name"]] = None
    tables["fish"].loc[3:, "scientific_name"] = None
    survey = vastpy.read_survey(**tables)
    assert counts(survey) == [1, 0, 3, 4]
    for rows in (survey.catches("Pacific cod"), survey.weighed_fish("Pacific cod")):
        assert [entry.count for entry in rows.left_out] == [2]


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("catch", "count", -1, "negative"),
        ("catch", "count", "many", "text where"),
        ("catch", "haul", 2, "several catch rows"),
        ("fish", "length_mm", 50, "both cm and mm"),
    ],
)
def test_a_fault_concerns_only_its_own_species(tables, table, column, value, message):
    tables[table] = tables[table].astype({column: object})
    tables[table].loc[3, column] = value
    survey = vastpy.read_survey(**tables)
    assert counts(survey) == [1, 0, 3, 4]
    with pytest.raises((InputError, VastpyWarning), match=message):
        survey.weighed_fish("rex sole")


@pytest.mark.parametrize(
    ("given", "columns"),
    [
        ({"Swept area (nm²)": 0.1 / 1.852**2}, None),
        ({"area_hectares": 10}, None),
        ({"A": 0.1 / 1.852**2}, {"area_nm2": "A"}),
        ({"effort": [10, 0.1, 1e5, 10], "effort_units": ["ha", "km²", "m2", "Hectares"]}, None),
        ({"effort": 10, "effort_units": "ha"}, {"area_ha": "effort"}),
        ({"distance_nm": 5 / 1.852, "net_width_m": 20}, None),
    ],
)
def test_units_of_area(tables, given, columns):
    hauls = tables["hauls"].drop(columns="area_km2").assign(**given)
    np.testing.assert_allclose(
        vastpy.read_survey(hauls, tables["catch"], columns=columns).hauls["area_km2"], 0.1
    )


def test_hours_are_no_area(tables):
    hauls = tables["hauls"].drop(columns="area_km2").assign(effort=0.5, effort_units="h")
    with pytest.raises(InputError, match="not a unit of area"):
        vastpy.read_survey(hauls, tables["catch"])


def test_minus_nine_in_the_hauls_is_missing(tables):
    hauls = tables["hauls"].assign(bottom_temp=-9, salinity=[-9, 34, 35, 33])
    with pytest.warns(VastpyWarning, match=r"'bottom_temp' \(4 rows\), 'salinity' \(1 row"):
        found = vastpy.read_survey(hauls, tables["catch"]).hauls
    assert found["bottom_temp"].isna().all() and found["salinity"].mean() == 34


@pytest.mark.parametrize(
    ("values", "is_code"),
    [
        ([-9, -1.8, 0.5, 3], True),
        ([-9, 20, 50, 200], True),
        ([-9, -9, -9, -5, -4.9, -4.5], True),
        ([-9, -9, -8.9, -8.5], False),
        ([-9, 1, 11, 21], False),
        ([-12, -9, 0, 4], False),
    ],
)
def test_minus_nine_is_told_from_a_number(values, is_code):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        numbers(pd.DataFrame({"v": values}), "v")
    assert bool(caught) == is_code


@pytest.mark.parametrize("lacking", ["one", "all", "the columns"])
def test_a_stratified_mean_needs_no_positions(tables, lacking):
    hauls = tables["hauls"]
    hauls.loc[[3] if lacking == "one" else hauls.index, "lat"] = np.nan
    tables["fish"].loc[2, "length_mm"] = 600
    if lacking == "the columns":
        tables["hauls"] = hauls.drop(columns=["lon", "lat"])
    survey = vastpy.read_survey(**tables)
    index = vastpy.design_index(survey, STRATA, "Pacific cod", lengths=True)
    assert index.total["estimate"][0] == pytest.approx(100 * 2 / 0.1)
    assert index.lengths["mean_mm"][0] == pytest.approx(550)
    if lacking == "one":
        with pytest.warns(vastpy.VastpyWarning, match="they have no position"):
            assert counts(survey) == [1, 0, 3]
    else:
        with pytest.raises(InputError, match="no haul with a position"):
            counts(survey)


def test_a_design_based_index_takes_only_what_vasts_grid_includes(tables):
    grid = pd.DataFrame(
        {"GOA_STRATUM": "a", "Area_km2": 99, "Area_in_survey_km2": [10, 20], "Include": [True, False]}
    )
    index = vastpy.design_index(vastpy.read_survey(**tables), grid, "Pacific cod")
    assert index.total["estimate"][0] == pytest.approx(10 * 2 / 0.1)


def test_r_objects(shared):
    folder = shared / "data" / "r_files"
    tables = {path.stem: vastpy.read_table(path) for path in folder.glob("*.rd*") if "grid" not in path.name}
    assert [table["haul"].tolist() for table in tables.values()] == [[1, 2, 3, 4]] * 7
    assert tables["date"]["when"].iloc[0] == pd.Timestamp("2019-06-01")
    assert tables["posixct"]["when"].iloc[0] == pd.Timestamp("2019-06-01 12:00")
    assert tables["missing_level"]["gear"].cat.codes.tolist() == [0, -1, 1, 0]
    assert tables["scaled"]["depth_scaled"].std() == pytest.approx(1)
    assert len(vastpy.read_table(folder / "in_a_list.rda", sheet="sampling_data")) == 4


def test_vasts_grid_is_a_grid_as_it_is(shared):
    tows = pd.read_csv(shared / "data/ebs/hauls.csv").query("year == 2016").assign(n=lambda t: t.haul % 5)
    responses = {"fish": vastpy.Response(data=tows, value="n", family="poisson")}
    grid = vastpy.Grid(data=shared / "data/r_files/eastern_bering_sea_grid.rda")
    cells = read_inputs(vastpy.Model(time="year", lon="lon", lat="lat", grid=grid, responses=responses)).cells
    published = pd.read_csv(shared / "data/ebs/grid.csv")
    assert cells.area.sum() == pytest.approx(published["area_km2"].sum(), rel=5e-6)  # the CSV has 6 digits


@pytest.mark.parametrize("command", [name for name in COMMANDS if name != "demo"])
def test_every_command_that_reads_tables_has_column(command, capsys):
    with pytest.raises(SystemExit):
        _parser([command]).parse_args([command, "--help"])
    assert "--column WORD=NAME" in capsys.readouterr().out


def test_column_renames_in_a_model_file(tmp_path):
    pd.DataFrame({"Yr": [2001, 2002], "year": 1, "x": 0, "y": 0, "n": 1}).to_csv(tmp_path / "tows.csv")
    path = tmp_path / "model.toml"
    path.write_text(
        '[data]\ntime="year"\nx="x"\ny="y"\n[response.a]\nfile="tows.csv"\nvalue="n"\nfamily="poisson"'
    )
    assert list(ModelFile(path, columns={"year": "yr"}).model().responses["a"].data["year"]) == [2001, 2002]
    with pytest.raises(InputError, match="No table has the column 'Yrs'"):
        ModelFile(path, columns={"year": "Yrs"}).model()


def test_growth_joins_on_the_named_column_and_follows_where(tmp_path):
    rng = np.random.default_rng(0)
    age, station = rng.integers(1, 9, 300), rng.integers(1, 3, 300)
    length = 50 * station * (1 - np.exp(-0.4 * age)) + rng.normal(0, 0.5, 300)
    fish = pd.DataFrame({"station": station, "hauljoin": 0, "rings": age, "FL": length})
    fish.assign(common_name="cod", scientific_name="Gadus morhua").to_csv(tmp_path / "fish.csv", index=False)
    (tmp_path / "hauls.csv").write_text("station,hauljoin,Yr,region\n1,0,2020,N\n2,0,2020,S\n")
    named = [
        word for one in ("haul=station", "age=rings", "length_cm=FL", "year=Yr") for word in ("--column", one)
    ]
    files = [f"--{name}={tmp_path / name}.csv" for name in ("fish", "hauls")]
    assert (
        main(["growth", *files, *named, "--where=region=S", "--species=Gadus morhua", f"--out={tmp_path}"])
        == 0
    )
    found = pd.read_csv(tmp_path / "parameters.csv").set_index("parameter")["estimate"]
    assert found["linf"] == pytest.approx(100, abs=1)
