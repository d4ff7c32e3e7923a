import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import hyp0f1

from vastpy.analyses.design_index.estimators import finney, pennington, sample_mean
from vastpy.analyses.design_index.index import design_index
from vastpy.cli.main import main
from vastpy.data.survey.joined import read_survey
from vastpy.errors import InputError, VastpyWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::vastpy.errors.VastpyWarning")

# Densities are 10, 30 in stratum 1 and 0, 4, 8 in stratum 2.
HAULS = pd.DataFrame(
    {
        "haul": range(5),
        "year": 2000,
        "lon": [0, 0, 1, 1, 1],
        "lat": 60,
        "area_km2": 0.5,
        "stratum": [1, 1, 2, 2, 2],
    }
)
CATCH = pd.DataFrame(
    {"haul": [0, 1, 3, 4], "species": "cod", "count": [5, 15, 2, 4], "weight_kg": [1, 3, 1, 2]}
)
FISH = pd.DataFrame({"haul": [0, 0, 1, 3], "species": "cod", "length_mm": [100, 200, 200, 100]})
GRID = pd.DataFrame({"stratum": [1, 1, 2], "area_km2": [40, 60, 300], "lon": [0, 0.1, 1], "lat": 60})
CORRECTION = pd.DataFrame({"length_cm": [20, 10], "factor": [1, 3]})


def index(hauls=HAULS, grid=GRID, fish=FISH, **options):
    return design_index(read_survey(hauls, CATCH, fish), grid, "cod", **options)


def test_stratified_mean_by_hand():
    result = index()
    assert list(result.index["stratum"]) == ["all", "1", "2"]
    np.testing.assert_allclose(result.index["estimate"], [3200, 2000, 1200])
    np.testing.assert_allclose(result.index["se"] ** 2, [1e6 + 480_000, 1e6, 480_000])
    assert result.notes == result.left_out == []


def test_gaps_in_the_design_are_explicit():
    grid = pd.concat([GRID, pd.DataFrame({"stratum": [3], "area_km2": [100]})])
    with pytest.warns(VastpyWarning):
        result = index(HAULS.assign(stratum=[1, 9, 2, 2, 2]), grid)
    rows = result.index.set_index("stratum")
    assert rows.loc["all", ["estimate", "tows", "area_km2"]].tolist() == [2200, 4, 400]
    assert rows.loc["all", "se"] == rows.loc["2", "se"]
    assert np.isnan([rows.loc["3", "estimate"], rows.loc["1", "se"]]).all()
    for words in (
        "no tow: 3 (2000)",
        "20% of the area",
        "single tow: 1 (2000)",
        "1 of 5 tows are in no stratum",
    ):
        assert words in " ".join(result.notes)
    assert "(9)" in result.left_out[0].reason


def test_hauls_take_their_strata_from_the_grid():
    hauls = HAULS.drop(columns="stratum")
    pd.testing.assert_frame_equal(index(hauls).index, index().index)
    assert index(hauls.assign(lat=[60, 60, 62, 60, 60])).total["tows"].item() == 4


def test_a_grid_without_strata_is_one_stratum():
    result = index(grid=GRID.drop(columns="stratum"))
    assert result.index["estimate"].item() == pytest.approx(400 * 52 / 5)
    assert "no strata" in result.notes[0]


def test_a_grid_by_year_counts_each_cell_once():
    grid = pd.concat([GRID.assign(year=2000), GRID.assign(year=2001)])
    pd.testing.assert_frame_equal(index(grid=grid).index, index().index)


def test_length_correction_by_hand():
    # The tows' mean factors are 2, 1 and 3. The unmeasured tow takes its stratum's 3.
    for correction in (CORRECTION, lambda length: 5 - length / 50):
        result = index(length_correction=correction)
        np.testing.assert_allclose(result.index["estimate"], [6100, 2500, 3600])
        assert any("1 of 4 tows" in note for note in result.notes)
    # By weight, the 200 mm fish is 8 parts of 9.
    by_weight = index(length_correction=CORRECTION, value="weight_kg").index["estimate"]
    assert by_weight[1] == pytest.approx(100 * (2 * 11 / 9 + 6) / 2)


def test_a_year_without_lengths_has_no_corrected_index():
    with pytest.warns(VastpyWarning):
        result = index(HAULS.assign(year=[2000] * 4 + [2001]), length_correction=CORRECTION)
    assert result.total["estimate"].isna().tolist() == [False, True]
    assert any("No fish were measured in 2001" in note for note in result.notes)


@pytest.mark.parametrize("value", ["count", "weight_kg"])
def test_mean_length_by_hand(value):
    for correction, small, large in [(None, 9, 35), (CORRECTION, 27, 35)]:
        row = index(lengths=True, length_correction=correction, value=value).lengths.iloc[0]
        in_the_sea = np.repeat([100, 200], [small, large])
        assert (row["mean_mm"], row["sd_mm"]) == pytest.approx((in_the_sea.mean(), in_the_sea.std()))


def test_frequencies_stand_for_repeated_fish():
    repeated = index(fish=FISH.iloc[[0, 0, 0, 1, 2, 3]], lengths=True).lengths
    tallied = index(fish=FISH.assign(frequency=[3, 1, 1, 1]), lengths=True).lengths
    pd.testing.assert_frame_equal(tallied, repeated, check_dtype=False)


def test_the_se_of_mean_length_matches_its_spread_over_surveys():
    rng, n = np.random.default_rng(0), 200 * 40
    hauls = pd.DataFrame({"haul": range(n), "year": 1900 + np.arange(n) // 40, "stratum": 1})
    hauls = hauls.assign(lon=0, lat=60, area_km2=0.05)
    catch = pd.DataFrame({"haul": range(n), "species": "cod", "count": rng.integers(5, 100, n)})
    length = np.repeat(rng.normal(300, 30, n), 4) + rng.normal(0, 20, 4 * n)
    fish = pd.DataFrame({"haul": np.repeat(range(n), 4), "species": "cod", "length_mm": length})
    rows = design_index(read_survey(hauls, catch, fish), GRID[:2], "cod", lengths=True).lengths
    assert rows["se_mm"].mean() == pytest.approx(rows["mean_mm"].std(), rel=0.15)


@pytest.mark.parametrize("m", [2, 5, 400])
def test_finneys_series_is_a_hypergeometric_function(m):
    for t in (0, 0.3, 6):
        assert finney(m, t) == pytest.approx(hyp0f1((m - 1) / 2, (m - 1) ** 2 * t / (2 * m)), rel=1e-10)


@pytest.mark.parametrize(("n", "small"), [(4, 0.0), (25, 0.0), (25, 1.0)])
def test_pennington_and_its_variance_are_unbiased(n, small):
    """With a cut that parts the small values from the lognormal ones, both are exactly unbiased."""
    rng, shape = np.random.default_rng(n), (8000, n)
    samples = np.where(rng.random(shape) < 0.6, rng.lognormal(4, 0.8, shape), rng.uniform(0, small, shape))
    truth = 0.6 * np.exp(4 + 0.8**2 / 2) + 0.4 * small / 2
    estimate, variance = np.array([pennington(sample, small) for sample in samples]).T
    for error in (estimate - truth, variance - (estimate - truth) ** 2):
        assert abs(error.mean()) < 3.5 * error.std() / np.sqrt(len(error))


def test_pennington_follows_the_papers_long_form():
    y = np.array([0, 0, 1, 2.5, 3, 9, 14, 60])
    low, x, n, m = y[:5], np.log(y[5:]), 8, 3
    s2 = x.var(ddof=1)
    c = m / n * np.exp(x.mean()) * finney(m, s2 / 2)
    braces = m / n * finney(m, s2 / 2) ** 2 - (m - 1) / (n - 1) * finney(m, (m - 2) / (m - 1) * s2)
    variance = m / n * np.exp(2 * x.mean()) * braces + (n - m - 1) / (n * (n - 1)) * low.var(ddof=1)
    variance += (
        m * (n - m) / (n**2 * (n - 1)) * low.mean() ** 2 - 2 * (n - m) / (n * (n - 1)) * low.mean() * c
    )
    assert pennington(y, 3) == pytest.approx(((n - m) / n * low.mean() + c, variance))


def test_pennington_beats_the_mean_on_skewed_catches():
    samples = np.random.default_rng(0).lognormal(0, 2, (2000, 60))
    errors = np.array([(pennington(y, 0)[0], sample_mean(y)[0]) for y in samples]) - np.exp(2)
    assert np.mean(errors[:, 0] ** 2) < 0.7 * np.mean(errors[:, 1] ** 2)


def test_the_cut_is_a_share_of_each_stratums_mean():
    hauls = HAULS.assign(stratum=2)
    expected = 300 * pennington(np.array([10.0, 30, 0, 4, 8]), 5.2)[0]
    assert index(hauls, GRID[2:], method="pennington", cut=0.5).total["estimate"].item() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "penington"}, "Did you mean 'pennington'"),
        ({"cut": 0.2}, "only to Pennington"),
        ({"method": "pennington", "cut": 20}, "from 0 to 1"),
        ({"grid": GRID.assign(area_km2=[1, -1, 1])}, "negative areas"),
        ({"grid": GRID.assign(area_km2=1e9)}, "area_m2"),
        ({"grid": GRID.assign(stratum="A")}, "same labels"),
        ({"grid": GRID.assign(year=1999)}, "no rows for 2000"),
        ({"length_correction": lambda length: -length}, "positive"),
        ({"fish": None, "lengths": True}, "--fish"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        index(**options)


def test_the_command(tmp_path, capsys):
    name = "<b>$cod^$"
    words = ["design-index", "--out", str(tmp_path / "out"), "--years", "2000:2001", "--column", "haul=set"]
    tables = {"hauls": HAULS, "catch": CATCH, "grid": GRID, "fish": FISH}
    for option, table in tables.items():
        table.replace("cod", name).rename(columns={"haul": "set"}).to_csv(
            tmp_path / option, sep=";", decimal=","
        )
        words += [f"--{option}", str(tmp_path / option)]
    assert main(words) == 0
    assert list(pd.read_csv(tmp_path / "out" / "index.csv")["estimate"]) == [3200, 2000, 1200]
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["species"] == name
    assert name not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out" / "lengths.csv").exists()

    assert main(words[:-2]) == 0
    assert not (tmp_path / "out" / "lengths.csv").exists()
    assert main([*words, "--species", "ling"]) == 2
    assert "no species 'ling'" in capsys.readouterr().err


def test_afscs_published_biomass(shared):
    folder = shared / "data" / "ebs"
    survey = read_survey(folder / "hauls.csv", folder / "catch.csv")
    published = pd.read_csv(folder / "published_biomass.csv")
    assert len(published) == 750
    for species, rows in published.groupby("species"):
        ours = design_index(survey, folder / "grid.csv", species, value="weight_kg").index
        for row in rows.itertuples():
            part = ours[(ours["time"] == row.year) & ours["stratum"].isin(row.strata.split())]
            assert part["estimate"].sum() / 1000 == pytest.approx(row.biomass_t, rel=1e-3)
            assert np.linalg.norm(part["se"]) / 1000 == pytest.approx(row.se_t, rel=1e-3)
