"""Wrong input is refused by `vastpy fit` before any fitting, with the file, column, rows and remedy."""

import numpy as np
import pandas as pd
import pytest
from robustness.small_survey import MODEL_FILE, YEARS, grid, lattice, tows, write_study

from vastpy.cli.main import BAD_INPUT, main
from vastpy.laplace.marginal import MarginalLikelihood

IMPORTED = 'vertices = "vertices.csv"\ntriangles = "triangles.csv"'
KNOTS = MODEL_FILE.replace(IMPORTED, "knots = 10")
DEGREES = ('x = "x"\ny = "y"', 'lon = "lon"\nlat = "lat"')


@pytest.fixture
def refusal(tmp_path, capsys, monkeypatch):
    def never(*_, **__):
        raise AssertionError("the fit started")

    monkeypatch.setattr(MarginalLikelihood, "at", never)

    def run(text=MODEL_FILE, *options, **tables):
        path = write_study(tmp_path, text, **tables)
        code = main(["fit", str(path), "--out", str(tmp_path / "out"), *options])
        message = capsys.readouterr().err.splitlines()[-1]
        assert (code, message[:7]) == (BAD_INPUT, "error: "), message
        assert not list(tmp_path.glob("out/*"))
        return message

    return run


def changed(table, column, value, row=7):
    """The table with one cell changed, in the row that a spreadsheet numbers `row`."""
    table = table.astype({column: object})
    table.loc[row - 2, column] = value
    return table


def edited(old, new, text=MODEL_FILE):
    assert old in text
    return text.replace(old, new, 1)


def by_year(years=YEARS):
    return pd.concat(
        [grid().assign(year=year, temp=lambda g: g["y"] / 50) for year in years], ignore_index=True
    )


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("catch", -2, "negative values"),
        ("catch", -9999, "a code for a missing value"),
        ("catch", "12 kg", "text where a number is needed"),
        ("area_km2", 0, "zero or negative effort"),
        ("area_km2", None, "drop_missing"),
        ("year", 2001.5, "fractions"),
        ("year", 20011, "times far from the others"),
        ("year", None, "missing values"),
        ("x", 400, "outside the mesh"),
        ("y", None, "missing values"),
        ("depth", None, "drop_missing"),
        ("depth", -5, "logarithm needs values above zero"),
    ],
)
def test_a_bad_cell_of_a_response(refusal, column, value, problem):
    message = refusal(MODEL_FILE + 'catchability = "log(depth)"', tows=changed(tows(), column, value))
    assert f"tows.csv, column {column!r}, row 7" in message
    assert problem in message


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("area_km2", -1, "negative areas"),
        ("area_km2", None, "missing values"),
        ("x", 300, "outside the mesh"),
        ("stratum", "all", "Rename that stratum"),
        ("depth", None, "is missing"),
        ("depth", -9999, "a code for a missing value"),
        ("depth", 0, "logarithm"),
    ],
)
def test_a_bad_cell_of_the_grid(refusal, column, value, problem):
    message = refusal(MODEL_FILE + 'formula = "C(year) + log(depth)"', grid=changed(grid(), column, value))
    assert f"grid.csv, column {column!r}, row 7" in message
    assert problem in message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (edited("family", "famly"), "[response.cod] has the unknown key 'famly'. Did you mean 'family'?"),
        (edited("[response.", "[responses."), "Did you mean 'response'?"),
        (edited("[response.cod]", "[response]"), "each response needs a name"),
        (edited("[response.cod]", "[[response]]"), "[response.NAME]"),
        (MODEL_FILE.split("[response")[0], "no [response.NAME] table"),
        (MODEL_FILE + "spatial = 1", "It belongs in [fields]"),
        ('time = "year"' + MODEL_FILE, "It belongs in [data]"),
        (edited('time = "year"', ""), "needs the key 'time'"),
        (edited('value = "catch"', ""), "needs the key 'value'"),
        (edited('"catch"', "3"), "value must be a column's name"),
        (edited('"catch"', '"cath"'), "tows.csv has no column 'cath'. Did you mean 'catch'?"),
        (edited('"catch"', "“catch”"), "not valid TOML"),
        (edited('"tows.csv"', '"tow.csv"'), "tow.csv does not exist"),
        (edited('"tows.csv"', '"~nobody-here/t.csv"'), "does not exist"),
        (edited('"tows.csv"', '["tows.csv"]'), "must be text in quotes"),
        (edited('"tows.csv"', '"a\\u0000"'), "must be text in quotes"),
        (edited("delta_lognormal", "delta-lognormal"), "Did you mean 'delta_lognormal'?"),
        (edited("delta_lognormal", "lognormal"), "zeros, which the family 'lognormal' cannot give"),
        (edited("delta_lognormal", "poisson"), "fractions"),
        (edited("delta_lognormal", "binomial"), "trials that are not whole"),
        (edited("delta_lognormal", "gaussian"), "has no effort"),
        (edited("delta_lognormal", "tweedie") + 'formula2 = "1"', "second predictor"),
        (edited("delta_lognormal", "tweedie") + "[fields2]\nspatial = 1", "only delta families"),
        (MODEL_FILE + 'link = "log"', "takes link = 'logit' or 'poisson'"),
        (MODEL_FILE + 'formula = ""', "formula is empty"),
        (MODEL_FILE + 'formula = "dept"', "Did you mean 'depth'?"),
        (MODEL_FILE + 'formula = "depth + I(2 * depth)"', "collinear"),
        (MODEL_FILE + 'catchability = "year"', "collinear"),
        (MODEL_FILE + 'formula = "temp"', "grid.csv has no column 'temp'"),
        (MODEL_FILE + 'spatially_varying = "vessel"', "one numeric covariate"),
        (MODEL_FILE + "random_intercepts = [1]", "a column's name or a list"),
        (MODEL_FILE + 'weighted_by = "cod"', "must name another response"),
        (MODEL_FILE + 'encoding = "klingon"', "klingon"),
        (MODEL_FILE + 'decimal = ";"', "decimal must be"),
        (edited("[response.cod]", '[response."a\\u001b[2J"]'), "cannot be shown"),
        (MODEL_FILE + MODEL_FILE[MODEL_FILE.index("[resp") :].replace("cod", "Cod"), "only in letter case"),
        (edited('y = "y"', 'lat = "lat"'), "either x and y"),
        (edited('y = "y"', 'y = "x"'), "three different columns"),
        (edited('y = "y"', 'y = "y"\ncrs = 3338'), "EPSG:3338"),
        (edited('y = "y"', 'y = "y"\ncrs = "EPSG:4326"'), "not a map projection"),
        (edited('y = "y"', 'y = "y"\nforecast_to = 5'), "Give the last year to predict"),
        (edited('y = "y"', 'y = "y"\ndrop_missing = "yes"'), "true or false"),
        (edited(*DEGREES), "need that projection as crs"),
        (edited('x = "x"\ny = "y"', 'lon = "lat"\nlat = "lon"', KNOTS), "look swapped"),
        (edited('x = "x"\ny = "y"', 'lon = "x"\nlat = "y"', KNOTS), "latitude"),
        (edited(IMPORTED, ""), "either knots, or both vertices and triangles"),
        (edited(IMPORTED, IMPORTED + "\nknots = 10"), "either knots, or both"),
        (edited(IMPORTED, IMPORTED + "\nmargin = 10"), "Remove them from an imported one"),
        (edited(IMPORTED, 'knots = "50"'), "a whole number"),
        (edited(IMPORTED, "knots = -4"), "3 or more"),
        (edited(IMPORTED, "knots = 1_000_000_000_000"), "240 distinct places"),
        (edited(IMPORTED, "knots = 10\nmargin = nan"), "margin"),
        (edited(IMPORTED, "knots = 10\nbarrier = true"), "needs to know where the mesh is"),
        (edited(IMPORTED, 'knots = 10\nbarrier = "land.geojson"'), "land.geojson"),
        (edited(IMPORTED, 'recipe = "bering"'), "there is no recipe"),
        (edited(IMPORTED, 'recipe = "model.toml"'), "a recipe has the unknown key"),
        (edited(f"[mesh]\n{IMPORTED}\nanisotropy = false", "[fields]\nspatial = 1"), "need a mesh"),
        (edited('file = "grid.csv"', ""), "needs lon and lat, or the crs"),
        (edited('file = "grid.csv"', 'stratum = "s"'), "has no file"),
        (edited('"grid.csv"', '"grid.csv"\nstratum = "strat"'), "Did you mean 'stratum'?"),
        (MODEL_FILE + "[fields]\nspatial = 2", "Use spatial = 1 or fewer"),
        (MODEL_FILE + "[fields]\nspatial = true", "a number of factors"),
        (MODEL_FILE + "[fields]\nintercept = false", "intercept cannot be False"),
        (MODEL_FILE + '[fields]\nspatiotemporal = 1\ndynamics = "AR1"', "Did you mean 'ar1'?"),
        (MODEL_FILE + '[fields]\ndynamics = "rw"', "no field to act on"),
        (MODEL_FILE + '[fixed]\n"sigma[cd]" = 1', "Did you mean 'sigma[cod]'?"),
        (MODEL_FILE + '[fixed]\n"sigma[cod]" = -1', "must lie between"),
        (MODEL_FILE + '[fixed]\nrange = "far"', "must be a number"),
        (MODEL_FILE + "[fixed]\nsigma[cod] = 1", "quote keys with brackets"),
        (MODEL_FILE + "[output]\nreports = false", "Did you mean 'report'?"),
    ],
    ids=lambda value: "" if "\n" in value else value[:30],
)
def test_a_mistake_in_the_model_file(refusal, text, expected):
    assert expected in refusal(text)


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('pathlib').Path('{marker}').touch()",
        "I(open('{marker}', 'w'))",
        "C(year, open('{marker}', 'w'))",
        "{{open('{marker}', 'w')}}",
        "depth.to_csv('{marker}')",
    ],
)
@pytest.mark.parametrize("key", ["formula", "catchability", "spatially_varying"])
def test_a_formula_cannot_run_code(refusal, tmp_path, formula, key):
    marker = tmp_path / "ran"
    refusal(f'{MODEL_FILE}{key} = "{formula.format(marker=marker.as_posix())}"')
    assert not marker.exists()


def test_a_missing_model_file(tmp_path, capsys):
    assert main(["fit", str(tmp_path / "none.toml"), "--out", str(tmp_path)]) == BAD_INPUT
    assert "There is no model file" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (lambda t: 0.0, "every value is zero"),
        (lambda t: np.nan, "no complete row"),
        (lambda t: t["catch"] + 1, "no row is a zero"),
        (lambda t: (t["catch"] > 0) * 1.0, "all values above zero are the same"),
        (lambda t: (t.index % 60 == 0) * t["x"], "a coefficient for each of the 4 values above zero"),
    ],
)
def test_values_that_leave_nothing_to_estimate(refusal, values, expected):
    assert expected in refusal(tows=tows().assign(catch=values))


def test_a_grid_that_cannot_serve_every_sampled_year(refusal):
    text = MODEL_FILE + 'formula = "C(year) + temp"'
    assert "no cells for 2003" in refusal(text, grid=by_year([2001, 2002, 2004]))
    assert "the 63 cells of 2002 are not the 64 of 2001" in refusal(text, grid=by_year().drop(index=70))
    assert "column 'temp', row 200" in refusal(text, grid=changed(by_year(), "temp", None, row=200))
    assert "name that column 'year'" in refusal(text, grid=by_year().rename(columns={"year": "yr"}))


def test_covariates_that_cannot_be_carried(refusal):
    text = edited('"grid.csv"', '"grid.csv"\ncovariates = "hauls.csv"')
    hauls = tows()
    with_temp = text + 'formula = "C(year) + temp"'
    assert "no values of 'temp' for 2002" in refusal(with_temp, hauls=hauls[hauls["year"] != 2002])
    assert "lies near the samples" in refusal(with_temp, hauls=hauls.assign(y=hauls["y"] + 6000))
    assert "levels cannot be averaged" in refusal(text + 'formula = "C(vessel)"', hauls=hauls)


def test_a_grid_level_that_was_never_sampled(refusal):
    cells = changed(grid().assign(vessel="Alba"), "vessel", "Duna")
    message = refusal(MODEL_FILE + 'formula = "C(year) + vessel"', grid=cells)
    assert "grid.csv, column 'vessel', row 7: factor levels" in message


def test_a_grid_in_other_coordinates(refusal):
    shifted = tows().assign(y=lambda t: t["y"] + 6000)
    swapped = grid().assign(x=grid()["y"] + 6000, y=grid()["x"])
    assert "not swapped" in refusal(KNOTS, tows=shifted, grid=swapped)
    assert "Give their crs" in refusal(grid=grid().drop(columns=["x", "y"]))
    assert "no column 'area_km2'" in refusal(grid=grid().drop(columns="area_km2"))


def test_a_broken_mesh(refusal):
    vertices, triangles = lattice()
    assert "from 1" in refusal(triangles=triangles + 1)
    assert "vertices.csv" in refusal(vertices=vertices[:-1])
    assert "outside the mesh" in refusal(vertices=vertices * 1000 + 50_000)


def test_too_little_memory_names_the_setting(refusal):
    message = refusal(MODEL_FILE, "--max-memory", "0.001")
    assert "lower knots" in message and "--max-memory" in message


def test_absurd_knots_are_refused_before_meshing(refusal, monkeypatch):
    monkeypatch.setattr("vastpy.spatial.triangulate.make_mesh", None)
    monkeypatch.setattr("vastpy.laplace.memory_limit.default_limit", lambda: 2.0)
    assert "lower knots" in refusal(edited(IMPORTED, "knots = 39_000"), tows=tows(per_year=10_000))
