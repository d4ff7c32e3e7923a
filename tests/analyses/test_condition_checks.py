"""A study's checks and lags, against the same models fitted afresh, and the verdicts that follow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vastpy
from vastpy.analyses.condition import refits
from vastpy.analyses.condition.design import no_lags, with_lags
from vastpy.analyses.condition.effects import covariate_tests
from vastpy.analyses.condition.findings import findings

pytestmark = pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
SPATIAL = "cor_spatial[density,condition]"


@pytest.fixture(scope="module")
def sim():
    made = vastpy.simulate_survey(seed=1, years=5, stations=70, cell_km=80)
    of_tow = np.random.default_rng(0).normal(0, 0.06, len(made.hauls))
    shift = made.fish.haul.map(pd.Series(of_tow, made.hauls.haul))
    return replace(made, fish=made.fish.assign(weight_g=made.fish.weight_g * np.exp(shift)))


@pytest.fixture(scope="module")
def options(sim):
    return {"grid": sim.grid, "knots": 10, "covariate": False}


@pytest.fixture(scope="module")
def study(sim, options, tmp_path_factory):
    return vastpy.condition_study(sim.survey(), tmp_path_factory.mktemp("checked"), **options)


def test_the_checks_are_the_models_that_they_name(sim, options, study):
    checks, [species] = pd.read_csv(study.directory / "checks.csv"), study.selected
    assert list(checks)[:7] == ["species", "check", "term", "estimate", "lower", "upper", "delta_aic"]
    spatial = checks[checks.term == "spatial"]
    assert list(spatial.check) == ["tow_effect", "finer_mesh", "other_mesh", "other_mesh"]
    seed = vastpy.Mesh(knots=10, seed=int(spatial.seed.iloc[2]))
    changes = ({"tow_effects": True}, {"knots": 30}, {"mesh": seed})
    for row, change in zip(spatial.itertuples(), changes, strict=False):
        fresh = vastpy.fit(vastpy.condition_models(sim.survey(), species, **options | change)["none"])
        assert row.delta_aic == pytest.approx(fresh.aic - study.fit(species).aic, abs=1e-3)
        profile = fresh.profile(SPATIAL).iloc[0]
        assert (row.estimate, row.lower, row.upper) == pytest.approx(tuple(profile[:3]), abs=0.01)
    assert spatial.delta_aic.iloc[0] < -20
    assert study.fit(species, "tow_effect").parameters.estimate["sd_group[condition:haul]"] > 0.03


def test_the_study_tests_its_correlations_by_likelihood_ratio(sim, options, study):
    [species], row = study.selected, study.tables["correlations"].iloc[0]
    model = vastpy.condition_models(sim.survey(), species, **options)["none"]
    rise = 2 * (vastpy.fit(replace(model, fixed={SPATIAL: 0})).nll - study.fit(species).nll)
    assert stats.chi2.isf(row.lrt_p_value, 1) == pytest.approx(rise, abs=0.02)
    report = (study.directory / "report.html").read_text()
    assert report.index(">Findings</h2>") < report.index(">Summary</h2>")
    assert all(text[:40].replace("'", "&#39;") in report for text in study.tables["findings"].sentence)


def test_a_check_that_fails_leaves_the_study_standing(sim, options, tmp_path, monkeypatch):
    def fail(*_):
        raise vastpy.FitError("stopped by the test")

    monkeypatch.setattr(refits, "run_refit", fail)
    with pytest.warns(vastpy.VastpyWarning, match="check finer_mesh failed: stopped by the test"):
        study = vastpy.condition_study(sim.survey(), tmp_path, **options)
    assert study.converged and not study.tables["checks"].converged.any()
    assert "holds" not in set(study.tables["findings"].verdict)


def test_lags_are_those_of_the_path_model(sim, options, tmp_path):
    study = vastpy.condition_study(sim.survey(), tmp_path, **options, lags=True, checks=False)
    [species], lags = study.selected, study.tables["lags"].set_index("term")
    model = vastpy.condition_models(sim.survey(), species, **options)["none"]
    paths = ["density -> condition, 1, a", "condition -> density, 1, b", "density <-> condition, 0, c"]
    paths += ["density -> density, 1, d", "condition -> condition, 1, e"]
    fresh = vastpy.fit(replace(model, fields=vastpy.Fields(spatial=2, spatiotemporal=paths))).parameters
    for term, name in (("density_to_condition", "path[a]"), ("condition_to_density", "path[b]")):
        assert lags.estimate[term] == pytest.approx(fresh.estimate[name], abs=0.01 * fresh.se[name])
        assert term in set(study.tables["findings"].term)
    biennial = {name: replace(r, data=r.data[r.data.year % 2 == 0]) for name, r in model.responses.items()}
    assert "successive years" in no_lags(with_lags(replace(model, responses=biennial)))


def test_tow_effects_need_several_fish_in_a_tow(sim, options):
    survey = replace(sim, fish=sim.fish.drop_duplicates("haul")).survey()
    with pytest.raises(vastpy.InputError, match="only 0 tows have more than one"):
        vastpy.condition_models(survey, survey.species[0], **options, tow_effects=True)


@pytest.mark.parametrize(
    ("ends", "verdict", "words"),
    [
        ([(-0.9, -0.5), (-0.8, -0.1), (-0.95, -0.6)], "holds", "run from −0.95 to −0.10"),
        ([(-0.9, -0.5), (-0.8, -0.1), (-0.3, 0.001)], "does not hold", "lost on a finer mesh"),
        ([(0.1, 0.5), (-0.8, -0.1), (0.1, 0.5)], "does not hold", "lost with a tow effect"),
        ([(-0.2, 0.5), (0.1, 0.6), (-0.1, 0.5)], "not found", "One appears with a tow effect"),
        ([(0.1, 0.5), (0.1, 0.6), (np.nan, np.nan)], "not checked", "on a finer mesh failed"),
        ([(0.1, 0.5)], "not checked", "Fish are fatter"),
    ],
)
def test_a_finding_holds_only_if_every_check_finds_it(ends, verdict, words):
    rows = pd.DataFrame(ends, columns=["lower", "upper"]).assign(term="spatial", p_value=np.nan)
    rows["check"] = ["none", "tow_effect", "finer_mesh"][: len(rows)]
    rows = rows.assign(estimate=(rows.lower + rows.upper) / 2, converged=rows.lower.notna())
    [row] = findings(rows, None).itertuples()
    assert row.verdict == verdict and words in row.sentence


@pytest.mark.parametrize(
    ("peaks", "words", "span"),
    [
        ([4.0, 4.5], "it peaks at 4.00 °C, from 3.00 to 5.00). This holds in all 1 checks. Tog", [3.0, 5.5]),
        ([4.0, np.nan], "but the peak does not", [np.nan] * 2),
        ([np.nan, 4.5], "(p < 0.001). This holds in all 1 checks.", [np.nan] * 2),
    ],
)
def test_a_curve_can_hold_while_its_peak_does_not(peaks, words, span):
    rows = pd.DataFrame({"estimate": peaks, "check": ["none", "finer_mesh"], "term": "effect_on_density"})
    rows = rows.assign(lower=rows.estimate - 1, upper=rows.estimate + 1, p_value=1e-5, converged=True)
    [row] = findings(rows, "bottom_temp").itertuples()
    assert row.verdict == "holds" and words in row.sentence
    np.testing.assert_array_equal([row.lower, row.upper], span)


@pytest.mark.parametrize(("optimum", "is_named"), [(0.5, True), (0.97, False)])
def test_a_peak_is_named_only_if_the_curve_clearly_turns_within_the_data(optimum, is_named):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"year": 2001, "x": rng.random(400), "y": rng.random(400), "temp": rng.random(400)})
    rows["value"] = -((rows["temp"] - optimum) ** 2) + rng.normal(0, 0.2, 400)
    response = vastpy.Response(data=rows, value="value", family="gaussian", formula="1 + temp + I(temp ** 2)")
    fields = vastpy.Fields(spatial=0, spatiotemporal=0)
    fit = vastpy.fit(vastpy.Model(responses={"a": response}, time="year", x="x", y="y", fields=fields))
    assert not vastpy.covariate_effects(fit, "temp")["outside_data"].item()
    [row] = covariate_tests(fit, "temp").itertuples()
    assert row.p_value < 0.001 and np.isfinite(row.estimate) == is_named
