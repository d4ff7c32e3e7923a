import numpy as np
import pytest

from vastpy.data.ices import read_ices, read_ices_surveys, read_ices_table
from vastpy.errors import InputError, VastpyWarning

HEADER = "Catch\t\t\n1 2\n2000 2001\n3 5\n"
SURVEYS = (
    "Title\n102\nWinter Q1 \t\n2000 2001\n1 1 0.1 0.3\n3 4\n2 10 4\n1 -1 0\n\n\t\n"
    "Autumn\n2001 2001\n1 1 .75 1\n4 4\n0 7\n"
)


def saved(tmp_path, text, name="cn.dat", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("1\n1 2 3\n4\t-1\t6", [1, 2, 3, 4, np.nan, 6]),
        ("2\n1 2 3\n", [1, 2, 3, 1, 2, 3]),
        ("3\n0.2\n", [0.2] * 6),
        ("5\n1\n2\n", [1, 1, 1, 2, 2, 2]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_layouts(tmp_path, body, expected, encoding):
    text = f"Hyse å{HEADER}{body}".replace("\n", "\r\n")
    table = read_ices_table(saved(tmp_path, text, encoding=encoding), "catch")
    assert table["year"].tolist() == [2000] * 3 + [2001] * 3
    assert table["age"].tolist() == [3, 4, 5] * 2
    np.testing.assert_array_equal(table["catch"], expected)


def test_surveys_are_per_unit_of_effort(tmp_path):
    table = read_ices_surveys(saved(tmp_path, SURVEYS))
    assert table["survey"].tolist() == ["Winter Q1"] * 4 + ["Autumn"]
    np.testing.assert_array_equal(table["index"], [5, 2, np.nan, 0, np.nan])
    np.testing.assert_allclose(table["timing"], [0.2] * 4 + [0.875])
    assert table.index[[1, 2, 4]].tolist() == ["7 (age 4)", "8 (age 3)", "15 (age 4)"]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1\n1 2 3\n", "ends before row 2 of 2"),
        ("1\n1 2 3\n4 5\n", "cn.dat, line 7: .* found 2 values"),
        ("1\n1 2 3\n4 5 6\n7 8 9\n", "line 8: there are more rows"),
        ("1\n1 2,5 3\n4 5 6\n", "line 6: .*2,5"),
        ("4\n1 2 3\n", "layout code is 4"),
    ],
)
def test_broken_files_are_refused(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        read_ices_table(saved(tmp_path, HEADER + body))


def test_a_survey_beyond_the_announced_number_is_refused(tmp_path):
    with pytest.raises(InputError, match="number of surveys"):
        read_ices_surveys(saved(tmp_path, SURVEYS.replace("102", "101")))


def test_swapped_and_absent_files(tmp_path):
    with pytest.warns(VastpyWarning, match="right file"):
        read_ices_table(saved(tmp_path, HEADER + "3\n1\n"), "maturity")
    with pytest.raises(InputError, match=r"no survey\.dat"):
        read_ices(tmp_path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "second", ["1\n", "1 2 # sexes combined\n", "from the 2015 meeting\n", "\n", "", "1 6 0\n"]
)
def test_any_second_line(tmp_path, second):
    table = read_ices_table(
        saved(tmp_path, f"Mature\n{second}2000 2001\n3 4\n2\n.5 1\n", "mo.dat"), "maturity"
    )
    assert table["maturity"].tolist() == [0.5, 1, 0.5, 1]
    surveys = read_ices_surveys(saved(tmp_path, SURVEYS.replace("102\n", second)))
    np.testing.assert_array_equal(surveys["index"], [5, 2, np.nan, 0, np.nan])


def test_columns_beyond_the_headers_ages(tmp_path):
    with pytest.warns(VastpyWarning, match="beyond the header's last age"):
        assert list(read_ices_table(saved(tmp_path, HEADER + "1\n1 2 3 9\n4 5 6 9"))["value"]) == [
            *range(1, 7)
        ]
    assert list(read_ices_table(saved(tmp_path, HEADER + "1\n2000 1 2 3\n2001 4 5 6"))["value"]) == [
        *range(1, 7)
    ]
    with pytest.warns(VastpyWarning, match="Winter Q1"):
        surveys = read_ices_surveys(saved(tmp_path, SURVEYS.replace("10 4\n1 -1 0", "10 4 8\n1 -1 0 8")))
    np.testing.assert_array_equal(surveys["index"], [5, 2, np.nan, 0, np.nan])
    with pytest.raises(InputError, match="line 7: this row alone"):
        read_ices_table(saved(tmp_path, HEADER + "1\n1 2 3\n4 5 1 600"))


def test_haddock(shared):
    folder = shared / "data" / "nea_haddock"
    stock = read_ices(folder)
    np.testing.assert_array_equal(stock.catches["catch"], np.loadtxt(folder / "cn.dat", skiprows=5).ravel())
    np.testing.assert_array_equal(stock.biology["weight"], np.loadtxt(folder / "sw.dat", skiprows=5).ravel())
    assert stock.surveys.groupby("survey", sort=False).size().tolist() == [28 * 5, 26 * 5, 26 * 6, 15 * 6]
