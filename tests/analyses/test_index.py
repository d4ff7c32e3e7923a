"""The whole job on a simulated survey, and the rules of its choice on made-up fits."""

import json
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from result_shape import assert_shape

import vastpy
from vastpy.analyses.condition.region import study_region
from vastpy.analyses.index import choice
from vastpy.analyses.index.choice import Trial
from vastpy.analyses.index.models import FAMILIES, FIELDS, Catches
from vastpy.analyses.index.scale import Scale
from vastpy.cli import index as command
from vastpy.cli.main import main
from vastpy.errors import FitError, InputError
from vastpy.fitting.warm_start import Start
from vastpy.model.build.built import Built
from vastpy.model.inputs.reading import read_inputs
from vastpy.population import survey_index

# No cod in 2001, no survey in 2004, and cod in every tow of 2005.
YEARS = (2001, 2002, 2003, 2005, 2006)
LEVEL = {2001: 0.0, 2002: 1.0, 2003: 2.0, 2005: 1.5, 2006: 0.7}
YOUNG = {2002: 0.7, 2003: 0.3, 2005: 0.5, 2006: 0.4}


def density(lon, lat):
    return 2000 * np.exp(1.2 * np.sin(lon + 31) + 1.2 * np.cos(2 * lat))


@pytest.fixture(scope="module")
def tables():
    """Small catches are far more variable than large ones, which misleads the lognormal."""
    rng, n = np.random.default_rng(3), 120
    lon, lat = (one.ravel() for one in np.meshgrid(np.arange(-33.9, -28, 0.2), np.arange(50.05, 53, 0.1)))
    grid = pd.DataFrame({"lon": lon, "lat": lat, "area_km2": 150.0, "stratum": np.where(lon < -31, "W", "E")})
    hauls = pd.DataFrame({"haul": np.arange(n * len(YEARS)), "year": np.repeat(YEARS, n), "area_km2": 0.05})
    hauls = hauls.assign(lon=rng.uniform(-34, -28, len(hauls)), lat=rng.uniform(50, 53, len(hauls)))
    hauls = hauls.assign(
        stratum=np.where(hauls["lon"] < -31, "W", "E"), date=hauls["year"].astype(str) + "-07-02"
    )
    hauls = hauls[(hauls["year"] != 2003) | (hauls["stratum"] == "W")]
    usual = density(hauls["lon"], hauls["lat"])
    shape, found = np.clip(usual / 2000, 0.4, 8), np.where(hauls["year"] == 2005, 1, 0.85)
    count = rng.gamma(shape, usual * hauls["year"].map(LEVEL) * 0.05 / shape / found)
    catch = hauls.assign(species="cod", count=count)[(rng.random(len(hauls)) < found) & (count > 0)]
    fish = catch.iloc[::2].loc[lambda rows: rows.index.repeat(10)]
    age = np.where(rng.random(len(fish)) < fish["year"].map(YOUNG), 1, rng.integers(2, 4, len(fish)))
    fish = fish[["haul", "species"]].assign(age=age, length_mm=rng.normal(150 * age, 25).round())
    return {"hauls": hauls, "catch": catch[["haul", "species", "count"]], "fish": fish, "grid": grid}


@pytest.fixture(scope="module")
def survey(tables):
    return vastpy.read_survey(tables["hauls"], tables["catch"], tables["fish"])


@pytest.fixture(scope="module")
def run(tables, tmp_path_factory):
    """The command's folder, and the result that it wrote."""
    folder, kept = tmp_path_factory.mktemp("index"), []
    words = ["index", "--out", str(folder / "out"), "--knots", "12", "--retrospective", "1", "--ages", "1:1"]
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
        words += [f"--{name}", str(folder / f"{name}.csv")]

    def keeping(*arguments, **options):
        kept.append(vastpy.abundance_index(*arguments, **options))
        return kept[0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(command, "abundance_index", keeping)
        assert main([*words, "--families", "delta_lognormal", "delta_gamma"]) == 0
    return folder / "out", kept[0]


def test_it_has_the_shape_of_every_result(run, tmp_path):
    assert_shape(run[1], tmp_path)


def truth(tables):
    grid = tables["grid"]
    return pd.Series(LEVEL)[1:] * (grid["area_km2"] @ density(grid["lon"], grid["lat"]))


def test_the_index_is_near_the_truth_and_the_lognormal_is_set_aside(run, tables):
    folder, result = run
    table = pd.read_csv(folder / "assessment.csv").set_index("year")
    assert list(table.index) == [2002, 2003, 2005, 2006]
    assert (np.abs(np.log(table["index"] / truth(tables))) < 3 * table["log_se"]).all()
    assert table["log_se"].max() < 0.25
    assert result.family == "delta_gamma"
    assert "delta_lognormal was set aside" in result.summary()
    assert any("no catch in 2001" in text for text in result.warnings)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert all((folder / name).is_file() for name in summary["figures"])
    assert "Mohn" in (folder / "report.html").read_text(encoding="utf-8")


def fitted_alone(result, survey, tables, last):
    tows = survey.catches("cod").table
    catches = Catches(
        "cod", tows[tows["year"] <= last], "count", study_region(survey, tables["grid"], 12, None, None)
    )
    fields = result.models.query("chosen")["fields"].iloc[0].split()
    with warnings.catch_warnings(action="ignore"):
        fit = vastpy.fit(catches.model(result.family, tuple(fields)))
        return fit, fit.index()


def test_index_csv_is_that_of_a_plain_fit_of_the_model_without_its_vanished_fields(run, survey, tables):
    folder, result = run
    chosen = result.models.query("chosen").iloc[0]
    assert chosen["dropped"]
    assert not [name for name in result.fit.at_boundary if name.startswith("sd_")]
    fit, index = fitted_alone(result, survey, tables, 2006)
    assert fit.aic == pytest.approx(chosen["aic"], abs=1e-3)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "index.csv"), index, rtol=1e-2, check_dtype=False)


def test_a_peel_is_the_fit_to_the_earlier_years(run, survey, tables):
    result = run[1]
    index = fitted_alone(result, survey, tables, 2005)[1].query("stratum == 'all'").set_index("time")
    whole = result.assessment.set_index("year")["index"]
    assert result.mohns_rho == pytest.approx(index["corrected"][2005] / whole[2005] - 1, abs=1e-4)


def test_the_design_based_ratio_is_over_the_strata_that_had_tows(run, survey):
    result = run[1]
    row = result.design.set_index("year").loc[2003]
    tows = survey.catches("cod").table.query("year == 2003")
    assert row["design"] == pytest.approx(450 * 150 * tows["count"].mean() / 0.05)
    west = result.index.query("time == 2003 and stratum == 'W'")["corrected"].item()
    assert (row["area_share"], row["ratio"]) == pytest.approx((0.5, west / row["design"]))


def test_ages_are_near_the_truth_and_the_population_models_read_them(run, tables):
    table = vastpy.read_table(survey_index.located(run[0]))
    expected = table["year"].map(truth(tables)) * table["year"].map(YOUNG)
    assert (np.abs(np.log(table["index"] / expected)) < 3 * table["log_se"]).all()
    assert table["timing"].to_numpy() == pytest.approx(0.5, abs=0.01)
    rows, abundance, size, _ = survey_index.for_cohorts(table, "abundance", "size")
    assert list(rows) == ["year", "age", abundance, f"{abundance}_log_sd", size, f"{size}_log_sd"]
    assert (np.abs(np.log(rows[size] / 150)) < 4 * rows[f"{size}_log_sd"]).all()
    assert list(survey_index.for_growth(table)[0]["cohort"]) == [2001, 2002, 2004, 2005]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"retrospective": 3}, "at most 2"),
        ({"retrospective": -1}, "retrospective"),
        ({"families": ["gamma"]}, "delta_gamma"),
        ({"plus_group": True}, "--ages"),
        ({"ages": (3, 1)}, "first and the last age"),
        ({"lengths": [300, 200]}, "must rise"),
        ({"lengths": [10, 20, 30]}, "in mm"),
        ({"value": "weight_kg"}, "no weight_kg"),
    ],
)
def test_bad_options_are_refused_before_any_fit(survey, tables, monkeypatch, options, message):
    monkeypatch.setattr(choice, "fit_model", None)
    with pytest.raises(InputError, match=message):
        vastpy.abundance_index(survey, "cod", grid=tables["grid"], knots=12, **options)


def test_the_scale_weighs_years_alike_and_allows_for_noise():
    year, fitted = np.repeat([1, 2, 3], 100), np.repeat([1.0, 1000.0, 0.0], 100)
    scale = Scale.of(year, fitted * np.repeat([0.5, 1.0, 1.0], 100), fitted)
    assert (scale.ratio, scale.holds) == (pytest.approx(4 / 3), False)
    one_large = np.where(np.arange(300) == 0, 61.0, fitted)
    scale = Scale.of(year, one_large, fitted)
    assert (scale.ratio, scale.holds) == (pytest.approx(1 / 1.3), True)
    assert not Scale.of(year, fitted, np.full(300, np.nan)).holds


def chosen_among(monkeypatch, nll, *, ratio=None, fails=None, flat=(), favourite=""):
    """`fails(family, fields)` marks the fits that do not converge, and `flat` those with a bad Hessian."""
    tried = []

    def trial(catches, family, fields, fitting, start):
        tried.append(family)
        fault = "Not converged." if fails and fails(family, fields) else ""
        scale = Scale((ratio or {}).get(family, 1.0), 0.01)
        return Trial(
            family, fields, (), nll[FAMILIES.index(family)], 5, scale, 1.0, Start({}, {}, None), fault
        )

    def finish(catches, trial, fitting):
        return (None, replace(trial, fault="Flat.")) if trial.family in flat else ("a fit", trial)

    monkeypatch.setattr(choice, "_try", trial)
    monkeypatch.setattr(choice, "_finish", finish)
    tows = pd.DataFrame({"year": [1, 1, 2], "count": [0, 1, 1]})
    return choice.choose(Catches("cod", tows, "count", None), FAMILIES, None, favourite), tried


def test_the_lowest_aic_must_also_converge_and_give_back_the_catches(monkeypatch):
    nll = (30, 10, 20, 40)
    assert chosen_among(monkeypatch, nll)[0].trial.family == "delta_lognormal"
    found, _ = chosen_among(monkeypatch, nll, ratio={"delta_lognormal": 1.3}, flat=["delta_gengamma"])
    assert (found.trial.family, found.notes) == ("delta_gamma", [])
    assert "has an AIC 40.0 lower, but was set aside" in " ".join(found.reasons)
    assert "delta_gengamma could not be used" in " ".join(found.reasons)
    found, _ = chosen_among(monkeypatch, nll, ratio=dict(zip(FAMILIES, (1.3, 1.5, 1.4, 0.85), strict=True)))
    assert (found.trial.family, found.notes[0].code) == ("tweedie", "no_family_gives_back_catches")


def test_a_favourite_spares_the_others_only_if_it_passes(monkeypatch):
    nll = (30, 10, 20, 40)
    assert chosen_among(monkeypatch, nll, favourite="tweedie")[1] == ["tweedie"]
    found, _ = chosen_among(monkeypatch, nll, favourite="tweedie", ratio={"tweedie": 2})
    assert found.trial.family == "delta_lognormal"


def test_fields_go_only_when_no_family_converges_with_them(monkeypatch):
    found, tried = chosen_among(monkeypatch, (1, 2, 3, 4), fails=lambda _, fields: "spatiotemporal" in fields)
    assert (found.trial.fields, tried.count("tweedie")) == (("spatial",), 2)
    assert found.notes[0].code == "simpler_model"
    with pytest.raises(FitError, match="even without fields"):
        chosen_among(monkeypatch, (1, 2, 3, 4), fails=lambda *_: True)


def test_the_generalised_gamma_starts_as_the_gamma_and_needs_no_zeros(survey, tables):
    tows = survey.catches("cod").table.query("count > 0")
    catches = Catches("cod", tows, "count", study_region(survey, tables["grid"], 12, None, None))
    built = Built(
        read_inputs(catches.model("delta_gengamma", catches.possible("delta_gengamma", FIELDS))), "auto"
    )
    assert built.inputs.responses[0].family.name == "gengamma"
    start = Start({"working_sigma[cod]": np.log(0.8)}, {}, None)
    gamma = SimpleNamespace(family="delta_gamma", fault="", aic=1.0, sigma=0.8, start=start)
    psi = choice._nested_start("delta_gengamma", {"delta_gamma": gamma}).psi
    values = built.parameters.reported(np.array([psi.get(name, 0.1) for name in built.parameters.names]))
    assert (values["sigma[cod]"], values["Q[cod]"]) == pytest.approx((0.8, 0.8))
