"""One small study, run from the command line, and what can be done with it."""

import json
import shutil

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from result_shape import assert_shape

import vastpy
from vastpy.analyses.condition import fits as condition_fits
from vastpy.cli.main import main
from vastpy.output import safe_name

pytestmark = pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
SPECIES = "../<b>$sole$"
STRONG = {"coef[condition:bottom_temp]": 0.06, "coef[condition:I(bottom_temp ** 2)]": -0.01}


@pytest.fixture(scope="module")
def sim():
    return vastpy.simulate_survey(seed=2, years=6, stations=90, cell_km=50, parameters=STRONG)


@pytest.fixture(scope="module")
def files(sim, tmp_path_factory):
    """2003 has no weighed fish, and a second species has too few."""
    folder = tmp_path_factory.mktemp("survey")
    fish = sim.fish[sim.fish.haul.map(sim.hauls.set_index("haul").year) != 2003]
    for name, table in (("catch", sim.catch), ("fish", fish)):
        both = [table.assign(species=SPECIES), table.head(3).assign(species="rare")]
        pd.concat(both).to_csv(folder / f"{name}.csv", index=False)
    sim.hauls.to_csv(folder / "hauls.csv", index=False)
    sim.grid.to_csv(folder / "grid.csv", index=False)
    return {name: folder / f"{name}.csv" for name in ("hauls", "catch", "fish", "grid")}


def command(files, out, *more):
    paths = [word for name, path in files.items() for word in (f"--{name}", str(path))]
    return main(
        [
            "condition",
            *paths,
            "--knots",
            "20",
            "--reference-length",
            "300",
            "--out",
            str(out),
            "--no-checks",
            *more,
        ]
    )


@pytest.fixture(scope="module")
def out(files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert command(files, folder, "--separate") == 1  # the rare species fails
    return folder


@pytest.fixture(scope="module")
def best(out):
    return vastpy.load(out / "fits" / safe_name(SPECIES) / "both.vastpy")


@pytest.fixture
def copy(out, tmp_path):
    return shutil.copytree(out, tmp_path / "study")


@pytest.fixture
def refits(monkeypatch):
    """Records each fit that is started, and makes it fail."""
    started = []

    def refuse(label, *_):
        started.append(label)
        raise vastpy.FitError("stopped by the test")

    monkeypatch.setattr(condition_fits, "_estimate", refuse)
    return started


def test_the_tables_have_their_columns_and_select_the_true_model(out, best):
    aic, correlations = pd.read_csv(out / "aic.csv"), pd.read_csv(out / "correlations.csv")
    assert list(aic) == ["species", "model", "nll", "n_fixed", "aic", "delta_aic", "converged"]
    assert list(correlations) == [
        "species",
        "term",
        "estimate",
        "se",
        "p_value",
        "lower",
        "upper",
        "lrt_p_value",
    ]
    assert aic.converged.all() and aic.model[0] == "both" and aic.aic[0] == pytest.approx(best.aic)
    nll = aic.set_index("model").nll
    assert (
        nll["both"]
        < min(nll["density"], nll["condition"])
        <= max(nll["density"], nll["condition"])
        < nll["none"]
    )
    assert list(correlations.term) == ["spatial", "spatiotemporal"]
    np.testing.assert_allclose(correlations.estimate, best.correlations().estimate)


def test_one_species_fails_alone_and_says_so(out):
    summary = json.loads((out / "summary.json").read_text())
    assert not summary["converged"] and summary["species"][SPECIES]["selected"] == "both"
    assert "at least 10" in summary["species"]["rare"]["errors"][0]
    assert "FAILED: rare" in (out / "report.html").read_text()


def test_names_stay_text_and_the_report_is_self_contained(out):
    html = (out / "report.html").read_text()
    assert "<b>$sole$" not in html and "&lt;b&gt;$sole$" in html
    assert html.count("<img") == html.count('src="data:image/png') >= 12
    assert [file.name for file in (out / "grids").iterdir()] == [f"{safe_name(SPECIES)}.nc"]


def test_indices_recover_the_truth_and_agree_with_the_grid(out, sim):
    index = pd.read_csv(out / "index.csv")
    whole = index[index.stratum == "all"].merge(sim.index)
    assert list(whole.time[whole.estimate.isna()]) == [2003]
    assert np.nanmax(np.abs(whole.corrected - whole.truth) / whole.se) < 3
    assert set(index.stratum) == {"all", "inner", "middle", "outer"}
    grid = xr.load_dataset(out / "grids" / f"{safe_name(SPECIES)}.nc")
    total = (grid.prediction.sel(response="density") * grid.area).sum("cell")
    np.testing.assert_allclose(total, whole.estimate[whole.response == "density"], rtol=1e-5)


def test_the_optimum_is_the_peak_of_the_predictions_and_its_error_matches_draws(best, sim):
    effects = vastpy.covariate_effects(best, "Bottom_Temp").set_index("response")
    temps = np.linspace(0, 8, 801)
    points = pd.DataFrame({"year": 2001, "lon": -168.0, "lat": 58.0, "bottom_temp": temps})
    for response, rows in best.predict(points).groupby("response"):
        assert effects.optimum[response] == pytest.approx(temps[rows.estimate.argmax()], abs=0.01)
    names = ["coef[condition:bottom_temp]", "coef[condition:I(bottom_temp ** 2)]"]
    mean, covariance = best.parameters.estimate[names], best.covariance().loc[names, names]
    linear, quadratic = np.random.default_rng(0).multivariate_normal(mean, covariance, 50_000).T
    condition = effects.loc["condition"]
    assert condition.optimum_se == pytest.approx(np.std(-linear / (2 * quadratic)), rel=0.05)
    assert abs(condition.optimum - 3) < 3 * condition.optimum_se and not condition.outside_data
    slope = best.parameters.estimate["coef[density:bottom_temp]"]
    assert effects.linear["density"] == pytest.approx(slope * sim.hauls.bottom_temp.std())
    with pytest.raises(vastpy.InputError, match="No formula"):
        vastpy.covariate_effects(best, "depth")


def test_a_peak_beyond_the_data_is_flagged_and_a_trough_is_no_peak():
    x = np.linspace(0, 4, 80)
    noise = np.random.default_rng(0).normal(0, 0.01, 80)
    found = []
    for sign in (-1, 1):
        table = pd.DataFrame({"t": 1, "e": x, "n": x, "sea temp": x, "y": sign * (x - 9) ** 2 + noise})
        response = vastpy.Response(
            data=table, value="y", family="gaussian", formula="`sea temp` + I(`sea temp`**2)"
        )
        fit = vastpy.fit(vastpy.Model(responses={"y": response}, time="t", x="e", y="n"))
        found.append(vastpy.covariate_effects(fit, "sea temp").iloc[0])
    assert found[0].optimum == pytest.approx(9, abs=0.05) and found[0].outside_data
    assert np.isnan(found[1].optimum) and not found[1].outside_data


def test_relative_condition_matches_automatic_differentiation(out, best):
    weighed = np.array([0, 1, 3, 4, 5])

    def relative(predictions, cells):
        fish = predictions["density"][weighed] * cells["area"]
        mean = jnp.sum(fish * predictions["condition"][weighed], axis=1) / jnp.sum(fish, axis=1)
        return mean / mean.mean()

    expected = best.derive(relative, by_time=False, correct=False)
    table = pd.read_csv(out / "relative_condition.csv")
    assert list(table.time) == list(2001 + weighed)
    np.testing.assert_allclose(table[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)


def test_separate_fits_drop_the_two_correlations(out, best):
    separate = vastpy.load(out / "fits" / safe_name(SPECIES) / "separate.vastpy")
    row = pd.read_csv(out / "joint_vs_separate.csv").iloc[0]
    assert separate.n_fixed == best.n_fixed - 2 and separate.nll >= best.nll
    assert row.p_value == pytest.approx(np.exp(best.nll - separate.nll))  # χ² with 2 degrees of freedom


def test_a_second_run_refits_only_what_is_missing(files, copy, refits):
    (copy / "fits" / safe_name(SPECIES) / "density.vastpy").write_bytes(b"damaged")
    (copy / "figures" / "mine.png").write_bytes(b"mine")
    survey = vastpy.read_survey(files["hauls"], files["catch"], files["fish"])
    study = vastpy.condition_study(
        survey, copy, species=SPECIES, grid=files["grid"], knots=20, reference_length_mm=300, checks=False
    )
    assert refits == [f"{SPECIES}, model density"]
    assert study.selected == {SPECIES: "both"} and not study.converged and "stopped" in study.failed[SPECIES]
    assert list(study.tables["aic"].converged) == [True, True, True, False]
    assert study.fit(SPECIES).aic == study.tables["aic"].aic[0]
    assert set(study.parameters.model) == {"both"}
    assert_shape(study, copy.parent / "again")
    (copy / "aic.csv").write_text("another study's")
    with pytest.raises(vastpy.InputError, match=r"changed or removed: aic\.csv"):
        study.write(copy.parent / "again")
    assert (copy / "figures" / "mine.png").exists() and not (copy / "joint_vs_separate.csv").exists()


def test_no_report_removes_the_last_one_and_its_figures(files, copy, refits):
    assert command(files, copy, "--species", SPECIES, "--no-report") == 0
    assert not refits and not [*copy.rglob("*.html"), *copy.rglob("*.png")]
    assert (copy / "index.csv").exists()


@pytest.mark.parametrize("change", ["grid", "fish"])
def test_changed_inputs_are_not_answered_with_old_fits(files, copy, refits, tmp_path, change):
    table = pd.read_csv(files[change])
    # Neither change moves the mesh.
    table.loc[5, "stratum" if change == "grid" else "weight_g"] = (
        "new" if change == "grid" else table.weight_g[5] + 1
    )
    table.to_csv(tmp_path / "changed.csv", index=False)
    assert command(files | {change: tmp_path / "changed.csv"}, copy, "--species", SPECIES) == 1
    assert len(refits) == 4
    assert pd.read_csv(copy / "aic.csv").converged.all()  # a run with no fit at all replaces nothing


def test_a_stopped_run_keeps_earlier_results_and_its_finished_fits(files, copy, monkeypatch):
    before, real, started = (copy / "aic.csv").read_bytes(), condition_fits._estimate, []

    def stop_at_the_second(label, *rest):
        started.append(label.rsplit(" ", 1)[1])
        if started[-1] == "density":
            raise KeyboardInterrupt
        return real(label, *rest)

    monkeypatch.setattr(condition_fits, "_estimate", stop_at_the_second)
    for _ in range(2):
        assert command(files, copy, "--species", SPECIES, "--reference-length", "250") == 130
    assert started == ["none", "density", "density"]
    assert (copy / "aic.csv").read_bytes() == before


def test_fits_that_did_not_converge_give_no_findings(files, tmp_path):
    assert command(files, tmp_path, "--species", SPECIES, "--no-covariate", "--max-iterations", "1") == 3
    assert not pd.read_csv(tmp_path / "aic.csv").converged.any()
    assert pd.read_csv(tmp_path / "correlations.csv").empty
    assert "NOT CONVERGED" in (tmp_path / "report.html").read_text()


def test_an_unknown_species_is_refused_before_any_fit(files, tmp_path, refits, capsys):
    assert command(files, tmp_path, "--species", SPECIES, "rarre") == 2
    assert "Did you mean 'rare'" in capsys.readouterr().err and not refits
