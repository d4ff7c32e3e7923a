import gzip
import io
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.analyses.index.classes import by_age
from vastpy.analyses.index.models import Catches
from vastpy.cli.main import main
from vastpy.errors import InputError, VastpyWarning

pytestmark = pytest.mark.filterwarnings("error::vastpy.VastpyWarning")

KEY = {"Year": 2005, "Quarter": 1, "Country": "DEN", "Ship": "26D4", "Gear": "GOV", "StNo": -9}
HH = {"HaulVal": "V", "DataType": "R", "HaulDur": 30, "ShootLat": 56, "ShootLong": 3, "HaulLong": 3}
HH |= {
    "StatRec": "39E7",
    "Depth": 50,
    "Distance": 3000,
    "WingSpread": 20,
    "DoorSpread": -9,
    "GroundSpeed": -9,
}
HH |= {"StdSpecRecCode": 1, "BycSpecRecCode": 1, "BotTemp": "-9.0"}
COD = {"SpecCodeType": "W", "SpecCode": 126436, "LngtCode": "1", "LngtClass": 30, "Sex": -9}
HL = COD | {
    "SpecVal": 1,
    "CatIdentifier": 1,
    "HLNoAtLngt": 2,
    "SubFactor": 1,
    "TotalNo": -9,
    "CatCatchWgt": -9,
}
CA = COD | {"PlusGr": -9, "AgeRings": 2, "CANoAtLngt": 1, "IndWgt": 270}
NO_LENGTHS = {"LngtCode": -9, "LngtClass": -9, "HLNoAtLngt": -9}
EMPTY = NO_LENGTHS | {"SpecCodeType": -9, "SpecCode": -9, "SpecVal": -9}


def exchange(hauls, lengths=None, fish=({},)):
    """Each record is the usual one with some changes, and is of the haul of its own number by default."""
    parts = {"HH": (HH, hauls), "HL": (HL, lengths or [{}] * len(hauls)), "CA": (CA, fish)}
    return "".join(
        pd.DataFrame(
            [{"RecordType": kind, **KEY, "HaulNo": n, **usual, **row} for n, row in enumerate(rows)],
            dtype=object,
        ).to_csv(index=False, lineterminator="\r\n")
        for kind, (usual, rows) in parts.items()
    )


@pytest.fixture
def read(tmp_path):
    def read(*records, **options):
        (tmp_path / "x.csv").write_bytes(exchange(*records).encode())
        return vastpy.read_datras(tmp_path / "x.csv", **options)

    return read


def by_haul(rows, column="count"):
    return rows.table.set_index("HaulNo")[column].to_dict()


def test_counts_follow_the_data_type_and_the_validity_codes(read):
    hauls = [{}, {"DataType": "C", "HaulDur": 20}, {"DataType": "C"}, {}, {}, {}, {"HaulVal": "I"}, {}, {}]
    lengths = [
        {"SubFactor": 2.5},
        {"HLNoAtLngt": 9},
        NO_LENGTHS | {"SpecVal": 4, "TotalNo": 14},
        {"SpecVal": 0},
        NO_LENGTHS | {"SpecVal": 5},
        EMPTY,
        {},
        {},
        NO_LENGTHS | {"SpecVal": 6, "CatCatchWgt": 900},
        NO_LENGTHS | {"HaulNo": 7, "CatIdentifier": 2, "SpecVal": 4, "TotalNo": 10},
        {"HaulNo": 99},
    ]
    survey = read(hauls, lengths)
    rows = survey.catches("cod")
    assert by_haul(rows) == {0: 5, 1: 3, 2: 7, 5: 0, 7: 12}
    assert sorted(entry.count for entry in rows.left_out) == [1, 1, 3]
    with pytest.warns(VastpyWarning, match="their weight_kg is unknown"):
        assert by_haul(survey.catches("cod", "weight_kg"), "weight_kg")[8] == 0.9
    assert set(survey.hauls["StatRec"]) == {"39E7"} and survey.hauls["bottom_temp"].isna().all()


def test_a_species_that_was_not_recorded_is_not_a_zero(read):
    roundfish = {"StdSpecRecCode": 3, "BycSpecRecCode": 0}
    survey = read([{}, {}, roundfish, roundfish], [{"SpecCode": 126417}, {}, {}, EMPTY])
    assert by_haul(survey.catches("herring")) == {0: 2, 1: 0}
    assert by_haul(survey.catches("cod")) == {0: 0, 1: 2, 2: 2, 3: 0}


def test_weights_count_each_category_once_and_mend_wrong_units(read):
    both_sexes = [{"HaulNo": 3, "Sex": sex, "CatCatchWgt": 1200} for sex in "MF"]
    rows = read([{}] * 4, [{"CatCatchWgt": 600}, {"CatCatchWgt": 0.6}, {}, *both_sexes]).catches(
        "cod", "weight_kg"
    )
    assert by_haul(rows, "weight_kg") == pytest.approx({0: 0.6, 1: 0.6, 2: 0.6, 3: 1.2})
    assert "2 of 4 catches" in rows.notes[-1]


def test_missing_swept_areas_are_estimated_and_counted(read):
    hauls = [{"DoorSpread": 60 + 4 * n, "WingSpread": 15 + n, "Depth": 20 * 2**n} for n in range(10)]
    hauls += [
        {"DoorSpread": 70, "WingSpread": -9},
        {"WingSpread": -9, "Depth": 160},
        {"WingSpread": -9, "Depth": -9},
        {"Distance": -9, "GroundSpeed": 4},
        {"Distance": 30, "HaulDur": 15},
        {"Gear": "BT4A", "WingSpread": -9},
    ]
    for haul in hauls[13:15]:
        haul["Depth"] = -9
    survey = read(hauls, [{"Gear": haul.get("Gear", "GOV")} for haul in hauls])
    found = survey.hauls.sort_values("HaulNo")
    expected = [3000 * 17.5, 3000 * 18, 3000 * 20, 3704 * 20, 1500 * 20, 3000 * 4]
    np.testing.assert_allclose(1e6 * found["area_km2"], [*(3000 * np.arange(15, 25)), *expected])
    assert list(found["area_estimated"]) == [False] * 10 + [True] * 6
    assert "6 of 16 tows" in survey.catches("cod").notes[0]


def test_the_parts_of_a_pseudocategory_share_its_weight(read):
    parts = [(0, 21, 1200), (0, 22, 1200), (1, 11, 600), (1, 21, 600), (2, 11, 1300), (2, 12, -9)]
    parts += [(3, 1, 600), (3, 2, 600)]
    lengths = [{"HaulNo": haul, "CatIdentifier": part, "CatCatchWgt": g} for haul, part, g in parts]
    survey = read([{"DataType": "P"}] * 3 + [{}], lengths)
    assert by_haul(survey.catches("cod", "weight_kg"), "weight_kg") == {0: 1.2, 1: 1.2, 2: 1.3, 3: 1.2}
    assert set(by_haul(survey.catches("cod")).values()) == {4}


@pytest.mark.parametrize("given", [None, {"BT4A": 4}])
def test_a_beam_trawl_sweeps_the_width_of_its_beams(read, given):
    hauls = [
        {"Gear": "BT4A", "GearEx": nets, "WingSpread": spread}
        for nets in ("SB", "DB")
        for spread in (4, 8, -9)
    ]
    survey = read(hauls, [{"Gear": "BT4A"}] * 6, wing_spread=given)
    np.testing.assert_allclose(survey.hauls.sort_values("HaulNo")["area_km2"], [0.012] * 3 + [0.024] * 3)


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("turbot", "W127149 W154473 T172748"),
        ("starry ray", "T564149 T160876 W105865"),
        ("cod", "W126436 T164712 N8791030402"),
        ("TSN 564143", "T564143 T160890 W105876"),
    ],
)
def test_every_code_of_a_species_is_that_species(read, name, codes):
    lengths = [{"SpecCodeType": code[0], "SpecCode": code[1:]} for code in codes.split()]
    assert by_haul(read([{}] * 3, lengths).catches(name)) == {0: 2, 1: 2, 2: 2}


def test_a_tow_in_codes_that_cannot_be_matched_is_not_a_zero(read):
    crab = [{"SpecCode": 107276}, {}, {"SpecCodeType": "T", "SpecCode": 98681}, {"SpecCodeType": "T"}]
    crab[3]["SpecCode"] = 164712
    survey = read([{}] * 4, crab)
    for name, expected in ((107276, {0: 2, 1: 0}), ("TSN 98681", {2: 2, 3: 0})):
        with pytest.warns(VastpyWarning) as caught:
            assert by_haul(survey.catches(name)) == expected
        assert caught[0].message.note.code == "other_species_codes"
    # One record that has both codes is enough, even among the CA records.
    survey = read([{}] * 4, crab, [crab[2] | {"ValidAphiaID": 107276}])
    assert by_haul(survey.catches("TSN 98681")) == {0: 2, 1: 0, 2: 2, 3: 0}


def ages_of(survey, ages, plus_group):
    catches = Catches("cod", survey.catches("cod").table, "count", SimpleNamespace(crs="EPSG:3035"))
    return by_age(survey, catches, ages, plus_group)


def small_and_large(read, fish, others=(), **options):
    """Two tows, with as many cod of 20 cm as of 90 cm. `fish` are HaulNo, cm and age."""
    lengths = [{"HaulNo": haul, "LngtClass": cm} for haul in (0, 1) for cm in (20, 90)]
    fish = [
        {"HaulNo": haul, "LngtClass": cm, "AgeRings": age[0], "PlusGr": age[1:] or -9}
        for haul, cm, age in [(0, 20, "1"), (1, 20, "1"), *fish]
    ]
    hauls = [{}, {"ShootLat": 57}, {"HaulVal": "I"}, {"HaulVal": "I", "Country": "SCO"}]
    return read(hauls, lengths, [*fish, *(fish[-1] | other for other in others)], **options)


@pytest.mark.parametrize("haul", [-9, 2])
def test_ages_of_no_valid_haul_are_in_the_key_of_their_own_cruise(read, haul):
    others = [{"Quarter": 3}, {"Year": 2006}, {"Country": "SCO"}, {"Country": "SCO", "HaulNo": 3}]
    others = [other | {"AgeRings": 2} for other in others]
    survey = small_and_large(read, [(haul, 90, "3")] * 2, others, where={"Country": "DEN"})
    found = ages_of(survey, (1, 3), False)
    np.testing.assert_allclose(found.shares, [[0.5, 0, 0.5]] * 2)
    assert sum(rows.count for rows in found.left_out) == 4


def test_a_plus_group_is_shared_among_the_ages_that_it_holds(read):
    plus = [(0, 90, "3+"), (1, 90, "3+")]
    survey = small_and_large(read, plus)
    for ages, plus_group, shares in [
        ((1, 3), True, [1, 0, 1]),
        ((1, 2), True, [1, 1]),
        ((1, 2), False, [1, 0]),
    ]:
        np.testing.assert_allclose(2 * ages_of(survey, ages, plus_group).shares[0], shares)
    found = ages_of(survey, (1, 4), True)
    assert "plus_group_too_young" in [note.code for note in found.notes]
    # Four of five large fish are 3 or older, and those of known age are evenly 3 and 4.
    survey = small_and_large(read, [*plus, (0, 90, "2"), (0, 90, "3"), (1, 90, "4")])
    np.testing.assert_allclose(ages_of(survey, (1, 4), True).shares[0], [0.5, 0.1, 0.2, 0.2])


def test_the_files_of_the_download_service(tmp_path):
    text = exchange([{"DateofCalculation": 20260614}] * 2)
    text = text.replace("DateofCalculation", "EDOM,ReasonHaulDisruption,DateofCalculation")
    parts = [f"\ufeffRecordHeader{part}".encode() for part in text.split("RecordType")[1:]]
    for number, part in enumerate(parts):
        with zipfile.ZipFile(tmp_path / f"{number}.zip", "w") as archive:
            archive.writestr("DATRASDataTable.csv", part)
    (tmp_path / "joined").write_bytes(b"".join(parts))
    for path in (tmp_path, tmp_path / "joined"):
        rows = vastpy.read_datras(path).catches("cod")
        assert by_haul(rows) == {0: 2, 1: 2} and set(rows.table["DateofCalculation"]) == {20260614}


def test_a_gear_that_was_never_measured(read):
    records = [{}, {"Gear": "TVS", "WingSpread": -9}], [{}, {"Gear": "TVS"}]
    with pytest.warns(VastpyWarning, match="--wing-spread TVS="):
        read(*records)
    assert list(read(*records, wing_spread={"tvs": 10}).hauls["area_km2"]) == [0.06, 0.03]
    with pytest.raises(InputError, match="Did you mean 'TVS'"):
        read(*records, wing_spread={"TVX": 10})


def test_quarters_and_stations_with_no_oxygen(read):
    records = (
        [{}, {"Quarter": 3}, {"HaulVal": "N", "HaulDur": 0, "Distance": -9}],
        [{}, {"Quarter": 3}, EMPTY],
    )
    with pytest.warns(VastpyWarning, match="--where Quarter=1"):
        assert "HaulVal=V,N" in read(*records).notes[-1]
    rows = read(*records, where={"quarter": 1, "HaulVal": ["V", "N"]}).catches("cod")
    assert by_haul(rows) == {0: 2, 2: 0} and by_haul(rows, "area_km2") == {0: 0.06, 2: 0.06}


def test_fish_are_in_mm_and_one_to_a_row(read):
    fish = [{"CANoAtLngt": 3}, {"LngtCode": ".", "LngtClass": 304, "PlusGr": "+"}, {"HaulNo": 99}]
    survey = read([{}, {}], [{"SubFactor": 4}, {"LngtCode": "0", "LngtClass": 305}], fish)
    weighed = survey.weighed_fish(126436)
    assert list(weighed.table["length_mm"]) == [300, 300, 300, 304]
    assert [entry.count for entry in weighed.left_out] == [1]
    assert len(survey.aged_fish("Gadus morhua").table) == 3
    lengths = survey.length_sample("cod").table
    assert lengths[["length_mm", "frequency"]].to_numpy().tolist() == [[305, 8], [307.5, 2]]


@pytest.mark.parametrize("form", ["gzip", "three files", "semicolons", "long names"])
def test_however_it_was_saved(tmp_path, form):
    text, path = exchange([{}, {}], [{"SubFactor": 1.5}, EMPTY]), tmp_path / "x"
    if form == "gzip":
        path.write_bytes(gzip.compress(text.encode("utf-8-sig")))
    elif form == "three files":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("units.pdf", b"%PDF\xff\x00")
            for number, part in enumerate(text.split("RecordType")[1:]):
                archive.writestr(f"{number}.csv", "RecordType" + part)
    elif form == "semicolons":
        path.write_bytes(text.replace(",", ";").replace(".", ",").encode())
    else:
        for old, new in {
            "RecordType": "RecordHeader",
            "Ship": "Platform",
            "HLNoAtLngt": "NumberAtLength",
        }.items():
            text = text.replace(old, new)
        path.write_bytes(text.encode())
    assert by_haul(vastpy.read_datras(path).catches("cod")) == {0: 3, 1: 0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (exchange([{}, {}])[:-12], "row 8: .* cut short"),
        (exchange([{}, {"HaulNo": 0}]), "rows 2, 3: hauls listed twice"),
        (exchange([{}, {"HaulDur": "half"}]), "'HaulDur', row 3: text"),
        (exchange([{}], [{"HLNoAtLngt": -2}]), "row 4: negative"),
        (exchange([{}]).replace("HaulVal", "Other"), "HH records have no HaulVal"),
        (exchange([{"HaulVal": "I"}]), "no valid haul"),
        ("haul,year\n1,2005\n", "no HH or HL records"),
    ],
    ids=range(7),
)
def test_broken_files_are_refused(tmp_path, text, message):
    (tmp_path / "x.csv").write_bytes(text.encode())
    with pytest.raises(InputError, match=message):
        vastpy.read_datras(tmp_path / "x.csv")


def test_the_commands_take_the_file(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "x.csv"
    ages = rng.integers(1, 9, 200)
    lengths = (90 * (1 - np.exp(-0.3 * (ages + 0.125))) + rng.normal(0, 1, 200)).astype(int)
    fish = [
        {"HaulNo": 0, "AgeRings": a, "LngtClass": cm, "IndWgt": -9}
        for a, cm in zip(ages, lengths, strict=True)
    ]
    path.write_bytes(
        exchange([{}, {}, {"Quarter": 3}], [{}, {"HLNoAtLngt": 4}, {"Quarter": 3}], fish).encode()
    )
    (tmp_path / "strata.csv").write_text("StatRec,size\n39E7,600\n31F1,0\n")
    words = ["--datras", str(path), "--where", "Quarter=1", "--species", "126436", "--out", str(tmp_path)]
    named = ["--column", "stratum=StatRec", "--column", "area_ha=size"]
    assert main(["design-index", "--grid", str(tmp_path / "strata.csv"), *named, *words]) == 0
    assert pd.read_csv(tmp_path / "index.csv")["estimate"][0] == pytest.approx(6 * 3 / 0.06)
    assert main(["growth", *words]) == 0
    found = pd.read_csv(tmp_path / "parameters.csv").set_index("parameter")["estimate"]
    assert found["linf"] == pytest.approx(900, abs=5) and found["t0"] == pytest.approx(0, abs=0.04)


def test_haddock_in_the_north_sea(shared):
    survey = vastpy.read_datras(shared / "data/datras/NS-IBTS_2005.zip", where={"Quarter": 1})
    tows = survey.catches(126437).table
    assert len(tows) == 390 and tows["count"].sum() == pytest.approx(40_300.93, abs=0.01)
    with pytest.warns(VastpyWarning, match="1 haddock over 3 times"):
        models = vastpy.condition_models(survey, "haddock", knots=10)
    # Most hauls have no temperature, so it is not the covariate, and all of them are used.
    assert list(models) == ["none"] and len(models["none"].responses["density"].data) == 390


@pytest.mark.parametrize(("name", "code"), [("old_layout_2009", 164712), ("BITS_2009", 126436)])
def test_cod_against_the_files_own_totals(shared, name, code):
    """TotalNo is each ship's own raised count, which the reader does not use where there are lengths."""
    path = shared / f"data/datras/{name}.zip"
    with zipfile.ZipFile(path) as archive:
        parts = archive.read(archive.namelist()[0]).decode().split("RecordType")[1:]
    tables = [
        pd.read_csv(io.StringIO("kind" + part), dtype={"StNo": str, "LngtCode": str}, low_memory=False)
        for part in parts
    ]
    hauls, lengths = (next(t for t in tables if t["kind"][0] == kind) for kind in ("HH", "HL"))
    key = [*KEY, "HaulNo"]
    cod = lengths[lengths.get("ValidAphiaID", lengths["SpecCode"]) == code]
    cod = cod.drop_duplicates([*key, "CatIdentifier", "Sex"]).merge(
        hauls.query("HaulVal == 'V' and Quarter == 1"), on=key
    )
    total = (cod["TotalNo"] * np.where(cod["DataType"] == "C", cod["HaulDur"] / 60, 1)).sum()
    survey = vastpy.read_datras(
        path, where={"Quarter": 1}, wing_spread={"TVS": 15} if "BITS" in name else None
    )
    assert survey.catches("cod").table["count"].sum() == pytest.approx(total, rel=0.01)
