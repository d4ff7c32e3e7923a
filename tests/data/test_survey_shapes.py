"""Surveys as agencies shape them: keys of several columns, catches in several rows, long tables and codes."""

import argparse

import numpy as np
import pandas as pd
import pytest

from vastpy import design_index, read_stacked, read_survey, read_table
from vastpy.cli.survey_options import add_survey_options, survey_from
from vastpy.data.columns import numbers
from vastpy.errors import InputError, VastpyWarning

pytestmark = pytest.mark.filterwarnings("error")

N = np.arange(40)
HAULS = pd.DataFrame(
    {"haul": N, "year": 2000 + N // 20, "lon": N / 50, "lat": 55 + N / 70, "stratum": "a", "area_km2": 0.05}
)
CATCH = pd.DataFrame({"haul": N, "species": "cod", "weight_kg": N + 1.0})
REGION = pd.DataFrame({"stratum": ["a"], "area_km2": [1000.0]})


def kg(survey, species="cod"):
    return survey.catches(species, "weight_kg").table.sort_values("lon")["weight_kg"].tolist()


def codes(notes):
    return [note.code for note in notes]


def warned(code, action):
    with pytest.warns(VastpyWarning) as caught:
        result = action()
    assert codes(one.message.note for one in caught) == [code]
    return result


@pytest.mark.parametrize("series", [["year"], ["Fahrt"], ["year", "vessel"]])
def test_ids_that_start_again_are_told_apart_by_a_shared_column(series):
    within = {"year": HAULS["year"], "Fahrt": N // 20, "vessel": N // 10 % 2}
    key = {name: within[name] for name in series} | {"haul": N % (20 // len(series))}
    hauls, catch = HAULS.assign(**key), CATCH.assign(**key)[::-1]
    fish = catch.drop(columns="weight_kg").assign(length_mm=lambda table: 100 + table.index)
    survey = read_survey(hauls, catch, fish)
    assert kg(survey) == list(N + 1)
    assert survey.measured_fish("cod").table.sort_values("lon")["length_mm"].tolist() == list(100 + N)
    with pytest.raises(InputError, match="duplicate haul ids"):
        read_survey(pd.concat([hauls, hauls[:1]]), catch)
    with pytest.raises(InputError, match="several catch rows"):
        read_survey(hauls, pd.concat([catch, catch[:1]]))
    with pytest.raises(InputError, match="duplicate haul ids"):
        read_survey(hauls, catch, fish.drop(columns=series[0]))


@pytest.mark.parametrize("named", [["leg", "set"], "leg,set"])
def test_an_id_may_be_named_as_several_columns(named):
    hauls, catch = (t.drop(columns="haul").assign(leg=N // 12, set=N % 12) for t in (HAULS, CATCH))
    assert kg(read_survey(hauls, catch[::-1], columns={"haul": named})) == list(N + 1)


def test_a_stacked_tables_ids_may_start_again():
    table = HAULS.assign(haul=N % 20, weight_kg=N * 1.0)
    assert kg(read_stacked(table, species="cod")) == list(N)


def test_parts_of_a_catch_are_added_and_copies_are_not():
    parts = pd.concat([CATCH.assign(sex="f"), CATCH.assign(sex="m", weight_kg=0.5)], ignore_index=True)
    survey = read_survey(HAULS, parts)
    assert kg(survey) == list(N + 1.5)
    assert codes(design_index(survey, REGION, "cod").notes) == ["catch_parts_added"]
    stacked = parts.merge(HAULS).assign(weight_kg=lambda table: table["weight_kg"] * (table["haul"] > 0))
    for table in (stacked, stacked.drop(columns="haul")):
        assert kg(read_stacked(table)) == [0, *(N[1:] + 1.5)]
    assert kg(read_survey(HAULS, parts.assign(weight_kg=parts["weight_kg"].mask(parts.index == 50)))) == [
        one for one in N + 1.5 if one != 11.5
    ]
    copied = pd.concat([parts, parts[:1]], ignore_index=True)
    for table in (copied, copied.assign(record=range(81)), copied.assign(remark=[None] * 80 + ["again"])):
        with pytest.raises(InputError, match="several catch rows"):
            read_survey(HAULS, table)
    with pytest.raises(InputError, match="a total beside its parts"):
        read_survey(HAULS, parts.replace("m", "Total"))
    for doubtful in (parts.rename(columns={"sex": "version"}), parts.assign(weight_kg=parts["haul"] + 1)):
        warned("catch_rows_added", lambda table=doubtful: read_survey(HAULS, table))


@pytest.mark.parametrize("ids", [True, False])
def test_a_long_table_has_zeros_where_only_others_were_caught(ids):
    cod = HAULS[::4].assign(species="cod", weight_kg=np.arange(10.0))  # the first is a trace
    table = pd.concat([HAULS.assign(species="sole", weight_kg=2.0), cod], ignore_index=True)
    right = list(np.where(N % 4, 0, N / 4))
    assert kg(read_survey(table, table)) == right
    table = table if ids else table.drop(columns="haul")
    for survey in (read_stacked(table), read_stacked(table, species="cod")):
        assert kg(survey) == right
        assert codes(survey.catches("cod", "weight_kg").notes) == ["unlisted_tows_are_zeros"]


@pytest.mark.parametrize("picked", [None, "cod"])
def test_a_long_tables_catch_of_no_amount_is_not_a_zero(picked):
    cod = HAULS[::2].assign(species="cod", weight_kg=np.where(N[::2] % 4, np.nan, 3.0))
    table = pd.concat([HAULS.assign(species="sole", weight_kg=2.0), cod], ignore_index=True)
    rows = warned("catch_left_out", lambda: read_stacked(table, species=picked).catches("cod", "weight_kg"))
    assert rows.table["weight_kg"].value_counts().to_dict() == {0: 20, 3: 10}
    assert [(one.count, one.share) for one in rows.left_out] == [(10, 0.5)]


@pytest.mark.parametrize("picked", [None, "Pacific cod"])
def test_a_long_tables_misspelt_catch_is_no_silent_zero(picked):
    cod = HAULS[:4].assign(species=[*["Pacific cod"] * 3, "Pacific codd"], weight_kg=3.0)
    table = pd.concat([HAULS.assign(species="sole", weight_kg=2.0), cod], ignore_index=True)
    with pytest.warns(VastpyWarning, match="rows 43: 'Pacific codd' is taken as another species"):
        kg(read_stacked(table, species=picked), "Pacific cod")


def test_a_swept_area_called_area_does_not_part_a_tow_from_its_fish():
    tows = HAULS.rename(columns={"area_km2": "area"})
    table = pd.concat([tows.assign(count=N), tows[1:].assign(area=1, length_mm=300)], ignore_index=True)
    survey = read_stacked(table, species="cod", columns={"area_km2": "area"})
    assert survey.hauls["haul"].tolist() == list(N)


def test_a_table_that_lists_zeros_warns_of_the_tows_that_it_leaves_out():
    cod = HAULS[::2].assign(species="cod", weight_kg=N[:20] % 2 * 1.0)
    table = pd.concat([HAULS.assign(species="sole", weight_kg=2.0), cod], ignore_index=True)
    survey = warned("unlisted_tows_left_out", lambda: read_stacked(table, species="cod"))
    rows = survey.catches("cod", "weight_kg")
    assert (len(rows.table), rows.left_out[0].count) == (20, 20)


def test_one_file_serves_as_hauls_and_catch(tmp_path):
    import rdata

    table = HAULS.merge(CATCH).astype({"species": object, "stratum": object})
    rdata.write_rda(path := str(tmp_path / "a.rda"), {"tows": table})
    add_survey_options(parser := argparse.ArgumentParser(), fish=False)
    assert kg(survey_from(parser.parse_args(["--hauls", path, "--catch", path]))) == list(N + 1)


def test_uncounted_catches_are_weighed_by_their_weight(tmp_path):
    catch = CATCH.assign(count=np.where(N >= 35, 0, N + 1), weight_kg=np.where(N >= 35, 100.0, 2.0))
    survey = read_survey(HAULS, catch)
    result = warned("catch_left_out", lambda: design_index(survey, REGION, "cod"))
    [rows] = result.left_out
    assert (rows.share_of, rows.worst_time) == ("the weight", "2001")
    assert (rows.share, rows.worst_share) == pytest.approx((500 / 570, 500 / 530))
    assert "--value weight_kg" in result.notes[0].remedy and "Warnings:" in result.summary()
    result.write(tmp_path, report=False)
    assert '"severity": "warning"' in (tmp_path / "summary.json").read_text()


@pytest.mark.parametrize("column", ["area_km2", "stratum"])
def test_losing_the_empty_tows_is_a_warning(column):
    survey = read_survey(HAULS.assign(**{column: HAULS[column].mask(N % 4 == 1)}), CATCH[::2])
    result = warned("catch_left_out", lambda: design_index(survey, REGION, "cod"))
    assert result.left_out[0].share == 0 and "too high" in result.notes[0].problem


def test_catches_of_no_known_amount_are_weighed_as_occurrences():
    survey = read_survey(HAULS, CATCH.assign(weight_kg=CATCH["weight_kg"].mask(N % 4 == 0))[::2])
    [rows] = warned("catch_left_out", lambda: survey.catches("cod", "weight_kg")).left_out
    assert (rows.share, rows.share_of) == (0.5, "the occurrences")


def test_tows_that_were_not_picked_or_lie_outside_are_weighed():
    hauls = HAULS.assign(stratum=np.where(N % 20 < 10, "a", "b"))
    [rows] = design_index(read_survey(hauls, CATCH, where={"stratum": "a"}), REGION, "cod").left_out
    assert rows.share == pytest.approx(510 / 820)
    [rows] = warned(
        "catch_outside_strata", lambda: design_index(read_survey(hauls, CATCH), REGION, "cod")
    ).left_out
    assert rows.share == pytest.approx(510 / 820)
    assert codes(design_index(read_survey(hauls, CATCH[N % 20 < 10]), REGION, "cod").notes) == [
        "tows_outside_strata"
    ]


def test_a_named_distance_and_width_win_and_are_checked():
    hauls = HAULS.assign(area_km2=5000, run=2000.0, wings=150.0)
    survey = read_survey(hauls, CATCH, columns={"distance_m": "run", "net_width_dm": "wings"})
    np.testing.assert_allclose(survey.hauls["area_km2"], 0.03)
    named = {"distance_m": "run", "net_width_m": "wings"}
    survey = warned("implausible_tow_size", lambda: read_survey(hauls, CATCH, columns=named))
    assert codes(survey.catches("cod", "weight_kg").notes) == ["implausible_tow_size"]
    warned(
        "named_column_unused", lambda: read_survey(HAULS.assign(run=9), CATCH, columns={"distance_m": "run"})
    )


def test_a_stacked_table_is_asked_for_its_catch_and_keeps_the_one_named():
    with pytest.raises(InputError, match="weight_kg=NAME or count=NAME"):
        read_stacked(HAULS.assign(biomass=1.0))
    with pytest.raises(InputError, match="no column for 'area_km2'"):
        read_stacked(HAULS.drop(columns="area_km2").assign(n=1, kg_per_km2=1.0), columns={"count": "n"})


def test_the_headers_of_a_foss_download():
    names = {"haul": "Haul ID", "area_km2": "Area swept (km)", "lon": "Start longitude (decimal degrees)"}
    names |= {"species": "Taxon common name", "weight_kg": "Taxon weight (kg)", "count": "Taxon count"}
    tables = [table.rename(columns=names) for table in (HAULS, CATCH.assign(count=3))]
    assert (kg(survey := read_survey(*tables)), survey.density_value) == (list(N + 1), "count")
    assert read_survey(*tables, columns={"weight_kg": names["weight_kg"]}).density_value == "weight_kg"


def test_fish_of_unknown_hauls_are_counted_unless_the_ids_do_not_match():
    fish = pd.DataFrame({"haul": [*N, 99], "species": "cod", "length_mm": 300})
    rows = read_survey(HAULS, CATCH, fish).measured_fish("cod")
    assert (len(rows.table), rows.left_out[0].rows) == (40, ("40",))
    warned("fish_of_unknown_hauls", lambda: read_survey(HAULS, CATCH, fish.assign(haul=fish["haul"] + 9)))
    with pytest.raises(InputError, match="not in the haul table"):
        read_survey(HAULS, CATCH, fish.assign(haul=fish["haul"] + 30))


def aged(ages):
    fish = pd.DataFrame({"haul": 1, "species": "cod", "length_mm": 300, "age": ages})
    return read_survey(HAULS, CATCH, fish).aged_fish("cod").table["age"]


def test_a_code_is_no_age_but_an_old_fish_is():
    assert warned("age_code", lambda: aged([1, 2, 5, 99])).max() == 5
    assert warned("age_code", lambda: aged([*range(70), *[99] * 20])).max() == 69
    assert warned("odd_age", lambda: aged([1, 2, 5, 55])).max() == 55
    assert 99 in aged([*range(105), 99]).to_numpy()


@pytest.mark.parametrize(
    ("cells", "read"),
    [
        (["31E4", "31E5", "10E1", "01E2"], None),
        (["31E4", "-9"], None),
        (["31e4", "32e4"], None),
        (["1E4", "2E4"], [1e4, 2e4]),
        (["1E4", "2.5e-3", "31E4"], [1e4, 2.5e-3, 31e4]),
        (["10e3", "1e+05"], [1e4, 1e5]),
    ],
)
def test_codes_keep_their_names_and_numbers_their_values(tmp_path, cells, read):
    frame = pd.DataFrame({"id": range(len(cells)), "code": cells})
    frame.to_csv(tmp_path / "a.csv", index=False)
    for source in (frame, tmp_path / "a.csv"):
        assert read_table(source)["code"].tolist() == (read or cells)
    assert numbers(read_table(frame[:1]), "code") == [float(cells[0])]


@pytest.mark.parametrize(
    "row", ["9,cod,2,torn, mended", "9,cod, Pacific,2,torn", "9,cod,2,5,torn", "9,cod,2,5,,x"]
)
def test_only_a_last_column_of_text_may_hold_bare_commas(tmp_path, row):
    (path := tmp_path / "a.csv").write_text("\n".join(["haul,species,kg,comment", *["1,cod,3,"] * 5, row]))
    if row.endswith("mended"):
        assert read_table(path).iloc[-1].tolist() == [9, "cod", 2, "torn, mended"]
    else:
        with pytest.raises(InputError, match="the header has 4 columns"):
            read_table(path)
