"""Dates and seasons as time."""

import dataclasses
import datetime

import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.model.inputs.calendar import Calendar
from vastpy.model.inputs.reading import read_inputs

CELLS = pd.DataFrame({"x": [20.0, 80.0], "y": [20.0, 80.0], "area_km2": 100.0})


def survey():
    rng = np.random.default_rng(0)
    tows = pd.DataFrame(rng.uniform(0, 100, (240, 2)), columns=["x", "y"])
    tows["date"] = pd.Timestamp("2003-07-01") + pd.to_timedelta(rng.integers(0, 730, 240), unit="D")
    tows["number"] = (tows["date"].dt.year - 2003) * 4 + tows["date"].dt.quarter - 2
    return tows.assign(n=rng.poisson(5 + 4 * np.sin(tows["number"])))


def model(tows, time="date", formula=None, **options):
    responses = {"cod": vastpy.Response(data=tows, value="n", family="poisson", formula=formula)}
    return vastpy.Model(
        responses=responses, time=time, x="x", y="y", **{"grid": vastpy.Grid(data=CELLS)} | options
    )


@pytest.mark.parametrize(("unit", "code"), [("quarter", "Q"), ("month", "M"), ("week", "W"), ("day", "D")])
def test_steps_are_those_of_pandas(unit, code):
    dates = pd.Series(pd.to_datetime(np.random.default_rng(1).integers(-9000, 22000, 500), unit="D"))
    table, calendar = pd.DataFrame({"date": dates}), Calendar("date", unit, before=7)
    dated = calendar.dated(table)
    assert len(set(dated["step"] - dates.dt.to_period(code).array.asi8)) == 1
    own = dates.dt.isocalendar() if unit == "week" else pd.DataFrame({"year": dates.dt.year})
    part = own["week"] if unit == "week" else getattr(dates.dt, {"day": "day_of_year"}.get(unit, unit))
    assert (dated["year"] == own["year"]).all() and (dated[unit] == part).all()
    assert dated["period"].nunique() == dated["step"].nunique()


@pytest.mark.parametrize(
    "written",
    [
        lambda d: d.dt.strftime("%Y-%m-%d"),
        lambda d: d.dt.strftime("%Y/%m/%d 23:59:00"),
        lambda d: d.dt.strftime("%Y%m%d").astype(int),
        lambda d: d.dt.date,
        lambda d: (d + pd.Timedelta(hours=23)).dt.tz_localize("Etc/GMT+9"),
    ],
)
@pytest.mark.parametrize("unit", ["year", "month"])
def test_dates_mean_the_same_however_they_are_written(written, unit):
    given, clean = (
        read_inputs(model(t, time_step=unit))
        for t in (survey().assign(date=lambda t: written(t["date"])), survey())
    )
    assert given.data_digest == clean.data_digest and given.times[0] == (2003 if unit == "year" else 1)


def test_quarters_fit_as_numbered_steps_do_and_are_named(tmp_path):
    fields, tows = vastpy.Fields(intercept="ar1"), survey()
    numbered = vastpy.fit(model(tows, "number", fields=fields, forecast_to=10))
    fit = vastpy.fit(model(tows, time_step="quarter", fields=fields, forecast_to="2005 Q4"))
    pd.testing.assert_frame_equal(fit.index().drop(columns="period"), numbered.index(), rtol=1e-6)
    assert fit.index()["period"].iloc[[0, -1]].tolist() == ["2003 Q3", "2005 Q4"]
    vastpy.write_results(fit, tmp_path)
    later = vastpy.load(tmp_path / "fit.vastpy").forecast(datetime.date(2006, 2, 1))
    row = later.predict(CELLS[:1].assign(date="2006-03-31")).iloc[0]
    assert (row["time"], row["period"]) == (11, "2006 Q1") and later.predict_grid()["period"][-1] == "2006 Q1"
    again = dataclasses.replace(model(fit.simulate()["cod"], time_step="quarter"), fields=fields)
    assert read_inputs(again).times[-1] == 8


def test_seasons_follow_their_order_and_reach_the_grid():
    tows = survey().assign(year=lambda t: t["date"].dt.year)
    tows["season"] = np.where(tows["date"].dt.month < 7, "Spring", "autumn")
    seasons = {"season": "season", "seasons": ["spring", "autumn"]}
    index = vastpy.fit(model(tows, "year", **seasons)).index()
    means = tows.groupby(tows["year"] + 0.5 * (tows["season"] == "autumn"))["n"].mean()
    assert index["period"].tolist() == ["2003 autumn", "2004 spring", "2004 autumn", "2005 spring"]
    np.testing.assert_allclose(index["estimate"], 200 * means, rtol=1e-5)
    by_season = vastpy.fit(model(tows, "year", "C(season)", **seasons)).forecast("2005 autumn").index()
    np.testing.assert_allclose(
        by_season["estimate"][-2:], 200 * tows.groupby("season")["n"].mean(), rtol=1e-5
    )


def test_a_survey_over_new_year_is_noted():
    tows = survey().loc[lambda t: t["date"].dt.month.isin([11, 12, 1, 2])]
    with pytest.warns(vastpy.VastpyWarning, match="New Year"):
        read_inputs(model(tows, time_step="year"))


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {}, "Set time_step"),
        ({"date": "01/06/2004"}, {}, "Set time_step"),
        ({"date": "01/06/2004"}, {"time_step": "month"}, "January or June"),
        ({"date": "2004-02-30"}, {"time_step": "month"}, "not dates"),
        ({}, {"time_step": "months"}, "'month'"),
        ({}, {"time_step": "month", "season": "s"}, "Remove one"),
        ({}, {"seasons": ["a"]}, "Name that column"),
        ({"year": 2003}, {"time_step": "month", "formula": "year"}, "rename this column"),
        ({"date": 2003, "s": "wet"}, {"season": "s"}, "List them in order"),
        ({"date": 2003, "s": "wet"}, {"season": "s", "seasons": ["dry"]}, "unknown seasons"),
        ({}, {"time_step": "quarter", "forecast_to": 2006}, "such as '2005 Q3'"),
    ],
)
def test_refusals(change, options, words):
    with pytest.raises(vastpy.InputError, match=words):
        read_inputs(model(survey().assign(**change), **options))
