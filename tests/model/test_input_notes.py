"""What is said of inputs that can be fitted but would mislead, and that sound ones get no warning."""

import numpy as np
import pytest
from robustness.small_survey import catches, grid, model, tows

import vastpy
from vastpy import Fields
from vastpy.model.inputs.reading import read_inputs
from vastpy.notes import ranked

pytestmark = pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")


def read(table, of_model=None, **keys):
    response = catches(table, **{"value": "count", "family": "poisson"} | keys)
    return read_inputs(model(response, **{"mesh": None} | (of_model or {})))


def said(*arguments, **keys):
    return {note.code: note.severity for note in read(*arguments, **keys).notes}


@pytest.mark.parametrize("column", ["temp", "x", "area_km2", "year"])
def test_rows_left_out_with_the_large_catches_are_a_warning(column):
    table = tows()
    large = table["count"] > table["count"].quantile(0.95)
    inputs = read(
        table.assign(**{column: table[column].mask(large)}), {"drop_missing": True}, catchability="temp"
    )
    [rows], [note] = inputs.left_out, inputs.notes
    assert rows.share == pytest.approx(table["count"][large].sum() / table["count"].sum())
    assert (note.code, note.severity, note.subject) == ("catch_left_out", "warning", "cod")
    assert "too low" in note


def test_rows_left_out_evenly_are_weighed_but_no_warning():
    table = tows().iloc[np.repeat(range(240), 2)].reset_index(drop=True)
    table["w"] = table.index % 2
    inputs = read(table, weights="w")
    assert [rows.share for rows in inputs.left_out] == [pytest.approx(0.5)]
    assert not inputs.notes
    assert said(tows().eval("w = 1 * (count > 0)"), weights="w") == {"catch_left_out": "warning"}


def test_blanks_in_place_of_zeros():
    table = tows()
    assert said(table.assign(count=table["count"].replace(0, np.nan))) == {"blanks_for_zeros": "warning"}
    assert not said(table.assign(count=table["count"].mask(table.index % 5 == 0)))


@pytest.mark.parametrize(
    ("weights", "severity"),
    [([50.5, 80], "warning"), ([0.003, 0.005], "warning"), ([1, 9], "note"), ([0.4, 1.7], None)],
)
def test_weights_whose_mean_is_not_one(weights, severity):
    assert said(tows().assign(w=np.resize(weights, 240)), weights="w").get("unscaled_weights") == severity


@pytest.mark.parametrize(
    ("column", "effort", "code"),
    [
        ("n_hooks", 6000, "effort_is_no_area"),
        ("soak_minutes", 900.5, "effort_is_no_area"),
        ("effort", 800, "effort_is_no_area"),
        ("effort", 45000, "effort_units"),
        ("swept_area", 4, "effort_units"),
    ],
)
def test_only_an_area_is_to_be_converted(column, effort, code):
    assert list(said(tows().assign(**{column: effort}), effort=column)) == [code]


LAST_YEAR = Fields(intercept=["cod -> cod, 4, last_year"])


@pytest.mark.parametrize(
    ("column", "sampled", "keys", "severity"),
    [
        ("quarter", [1, 2, 4], {"fields": LAST_YEAR}, "warning"),
        ("season", [1, 2, 3], {"fields": LAST_YEAR}, "warning"),
        ("month", [4, 5, 6, 7], {"fields": Fields(intercept=["cod -> cod, 12, last_year"])}, "warning"),
        ("quarter", [1, 2, 4], {"fields": Fields(intercept="ar1")}, "note"),
        ("quarter", [1, 3], {"fields": Fields(intercept="ar1")}, None),
        ("quarter", [1, 2, 4], {}, None),
        ("quarter", [1, 2, 4], {"fields": LAST_YEAR, "seasons": [1, 2, 3, 4]}, None),
    ],
)
def test_seasons_that_are_never_sampled(column, sampled, keys, severity):
    table = tows().assign(**{column: np.resize(sampled, 240)})
    assert said(table, {"season": column} | keys).get("unsampled_seasons") == severity


@pytest.mark.parametrize(
    ("others", "intercept", "severity"),
    [
        ("1", None, "warning"),
        ("I(year == 2001)", None, "warning"),
        ("C(year)", None, None),
        ("1", "rw", None),
    ],
)
def test_curves_by_year_need_a_mean_for_each_year(others, intercept, severity):
    formula = f"{others} + s(depth, by = C(year), k = 4)"
    found = said(tows(), {"fields": Fields(intercept=intercept)}, formula=formula)
    assert found.get("curves_without_means") == severity


def test_another_grid_takes_the_notes_of_the_first_away():
    cells = grid().rename(columns={"area_km2": "area"})
    cells.loc[0, "stratum"] = None
    table = tows().assign(w=np.resize([1, 9], 240))
    response = catches(table, value="count", family="poisson", weights="w")
    fit = vastpy.fit(model(response, mesh=None, grid=vastpy.Grid(data=cells)))
    of_grid = {"cell_area_column", "cells_without_stratum"}
    assert of_grid <= {note.code for note in ranked(fit.notes)}
    codes = {note.code for note in ranked(fit.with_grid(vastpy.Grid(data=grid())).notes)}
    assert "unscaled_weights" in codes
    assert not codes & of_grid
