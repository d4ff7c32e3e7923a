import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from vastpy.data.columns import numbers
from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError, VastpyWarning

CLEAN = "year,species,weight\n1992,blåkveite,1.5\n1993,cod,\n1994,cod,1234.25\n"
EXPECTED = pd.DataFrame(
    {"year": [1992, 1993, 1994], "species": ["blåkveite", "cod", "cod"], "weight": [1.5, np.nan, 1234.25]}
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def assert_expected(table):
    pd.testing.assert_frame_equal(table.reset_index(drop=True), EXPECTED, check_exact=True)


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("table.csv", content)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "decomposed accent": CLEAN.replace("å", "a\u030a"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Survey, 2024\n\n" + CLEAN,
    "padded title": "Survey,,\nExported:,2024,\n,,\n" + CLEAN,
    "comments": "# one, two, three\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing delimiter": CLEAN.replace("\n", ",\n").replace("weight,", "weight"),
    "spaces": CLEAN.replace(",", " , "),
    "repeated header": CLEAN.replace("1994", "year,species,weight\n1994"),
    "whole floats": CLEAN.replace("1992", "1992.0"),
    "write.csv": '"","year","species","weight"\n"1",1992,"blåkveite",1.5\n"2",1993,"cod",NA\n'
    '"7",1994,"cod",1234.25\n',
    "write.table": '"year" "species" "weight"\n"1" 1992 "blåkveite" 1.5\n"2" 1993 "cod" NA\n'
    '"7" 1994 "cod" 1234.25\n',
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "parquet": EXPECTED.set_index("year").to_parquet(),
    **{
        f"missing {na}": CLEAN.replace("cod,\n", f"cod,{na}\n")
        for na in ("NA", "n/a", "#N/A", "NULL", "-", ".")
    },
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(read, content):
    table = read(content)
    assert_expected(table)
    again = read_table(table)
    pd.testing.assert_frame_equal(again, table)
    assert again.attrs == table.attrs


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n", "no row of column names"),
        ("a,a\n1,2\n", "two columns named 'a'"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3"),
        ("a,b\n1,2,5\n2,3,5\n", "header has 2 columns"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "row 4"),
        ('a,b\n1,"x\n2,y\n3,z\n', "quotation mark"),
        ('a,b\n1,"x\n2,"y\n3,z\n', "quotation mark"),
        ("a;b\n1,234;2\n", "--decimal"),
        ("a;b\n1.234;2\n", "--decimal"),
        ("a,b\nтреска,1\n".encode("cp1251"), "--encoding"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        (b"PAR1 and no more", "damaged"),
        (b"RDX3\nX\n\0\0", "damaged"),
    ],
)
def test_doubtful_files_are_refused(read, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(content)
    assert "table.csv" in str(error.value)


def test_options_and_other_columns_settle_the_decimal_mark(read):
    assert read("a;b\n1,234;2\n", decimal=",")["a"].item() == 1.234
    assert read("a;b\n1,234;2\n", decimal=".")["a"].item() == 1234
    assert read("a;b\n1.234;2,5\n")["a"].item() == 1234
    assert read("a;b\n1.234;2.5\n")["a"].item() == 1.234
    assert read("a,b\n1.234,2\n")["a"].item() == 1.234


def test_a_decimal_option_that_contradicts_the_file_is_refused(read):
    with pytest.raises(InputError, match="--decimal"):
        numbers(read("a,b\n1.5,2\n1.234,3\n", decimal=","), "a")


def test_code_pages(read):
    with pytest.warns(VastpyWarning, match="Windows-1252.*blåkveite"):
        assert_expected(read(CLEAN.encode("cp1252")))
    assert read("a,b\nтреска,1\n".encode("cp1251"), encoding="cp1251")["a"].item() == "треска"


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    assert list(read("Title\n\na,b\n1,2\n\n3,4\n").index) == [4, 6]
    assert list(read('a,b\n1,"two\nlines"\n3,x\n').index) == [2, 3]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_floats_round_trip_exactly(read, delimiter):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 2)) * 10.0 ** rng.integers([-20, -300], [10, 300], (300, 2))
    text = "\n".join(delimiter.join(map(str, row)) for row in [["x", "y"], *values.tolist()])
    table = read(text.replace(".", ",") if delimiter == ";" else text)
    np.testing.assert_array_equal(table.to_numpy(), values)


def test_long_ids_stay_distinct_and_words_stay_words(read):
    table = read("id,gear\n90071992547409921,none\n90071992547409922,trawl\n")
    assert table["id"].is_unique
    assert list(table["gear"]) == ["none", "trawl"]


def test_names_may_be_ages(read):
    assert list(read("Catch at age\nyear,1,2,3\n1990,5,6,7\n1991,8,9,1\n").columns) == ["year", "1", "2", "3"]


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        EXPECTED.to_excel(book, sheet_name="Catch", startrow=2, startcol=1, index=False)
        book.sheets["Catch"]["A1"] = "A title"
        EXPECTED.head(1).to_excel(book, sheet_name="Other")
    with pytest.raises(InputError, match="--sheet"):
        read_table(path)
    table = read_table(path, sheet="catch")
    assert_expected(table)
    assert list(table.index) == [4, 5, 6]


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["Weights are in kg."]}).to_excel(book, sheet_name="Read me", index=False)
        EXPECTED.to_excel(book, sheet_name="Catch", index=False)
    assert_expected(read_table(tmp_path / "book.xlsx"))


def test_r_files(tmp_path):
    import rdata

    frame = EXPECTED.astype({"species": object})
    frame.columns = frame.columns.astype(object)
    rdata.write_rds(tmp_path / "one.rds", frame)
    rdata.write_rda(tmp_path / "two.rda", {"catch": frame, "other": frame.head(1)})
    assert_expected(read_table(tmp_path / "one.rds").astype({"year": int}))
    assert_expected(read_table(tmp_path / "two.rda", sheet="catch").astype({"year": int}))
    with pytest.raises(InputError, match="several data frames"):
        read_table(tmp_path / "two.rda")


def test_a_data_frame_is_copied_and_keeps_its_labels_and_factors():
    frame = pd.DataFrame(
        {" a ": [" 1.5", "NA"], "b": pd.Categorical([2, 1], [2, 1]), "c": [1.0, 2.0]}, ["x", "x"]
    )
    table = read_table(frame)
    np.testing.assert_array_equal(table["a"], [1.5, np.nan])
    assert list(table.index) == ["x", "x"]
    assert list(table["b"].cat.categories) == [2, 1]
    table.iloc[0, 2] = 9
    assert frame["c"].iloc[0] == 1
    assert not frame.attrs


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv does not exist"):
        read_table(tmp_path / "absent.csv")
