"""The check of the mesh, against fits of the same model that are made afresh on those meshes."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from model import surveys
from result_shape import assert_shape
from scipy.spatial import Delaunay

import vastpy
from vastpy.cli.main import main
from vastpy.fitting.driver import Fitting
from vastpy.fitting.warm_start import Start
from vastpy.results.fit import inside
from vastpy.spatial.mesh import Mesh
from vastpy.spatial.remesh import refined, shifted

pytestmark = pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
MODEL_FILE = """
[data]
time = "year"
x = "x"
y = "y"
[mesh]
knots = 8
[grid]
file = "grid.csv"
[response.z]
file = "rows.csv"
value = "z"
family = "lognormal"
formula = "patch"
[fields]
spatial = 1
[output]
check_mesh = true
profile = ["range"]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A field too fine for 8 knots, and a covariate that follows it but has no effect."""
    folder, rng = tmp_path_factory.mktemp("mesh_check"), np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(0, 300, (500, 2)), columns=["x", "y"]).assign(year=2000)
    cells = pd.DataFrame(surveys.lattice(9, 20, 280), columns=["x", "y"]).assign(area_km2=1000.0)
    for table in (rows, cells):
        table["field"] = np.sin(table.x / 32) * np.cos(table.y / 32) + table.x / 150
        table["patch"] = table.field + rng.normal(0, 1, len(table))
    rows.assign(z=rng.lognormal(rows.field, 0.2)).to_csv(folder / "rows.csv", index=False)
    cells.to_csv(folder / "grid.csv", index=False)
    (folder / "model.toml").write_text(MODEL_FILE)
    assert main(["fit", str(folder / "model.toml"), "--out", str(folder / "out")]) == 0
    return folder


def test_the_checks_are_the_fits_on_more_knots_and_other_seeds(folder):
    model, fit = vastpy.read_model(folder / "model.toml"), vastpy.load(folder / "out/fit.vastpy")
    table, index = (pd.read_csv(folder / f"out/mesh_check_{name}.csv") for name in ("parameters", "index"))
    meshes = table.groupby(["check", "seed"])
    assert [check for check, _ in meshes.groups] == ["finer_mesh", "other_mesh", "other_mesh"]
    for (check, seed), rows in meshes:
        mesh = vastpy.Mesh(knots=24 if check == "finer_mesh" else 8, seed=int(seed))
        fresh = vastpy.fit(replace(model, mesh=mesh))
        assert rows.delta_aic.iloc[0] == pytest.approx(fresh.aic - fit.aic, abs=1e-4)
        np.testing.assert_allclose(rows.estimate, fresh.parameters.estimate, rtol=2e-3, atol=1e-4)
        ratio = index.query("check == @check and seed == @seed").ratio
        np.testing.assert_allclose(ratio, fresh.index().corrected / fit.index().corrected, rtol=1e-4)


def test_an_effect_that_comes_from_a_coarse_mesh_is_named(folder, tmp_path):
    summary = json.loads((folder / "out/summary.json").read_text())["mesh_check"]
    assert not summary["holds"] and "coef[z:patch]" in summary["notes"][0]
    assert "depend on the mesh" in (folder / "out/report.html").read_text()
    assert list(pd.read_csv(folder / "out/profile.csv").name) == ["range"]
    # A saved fit knows how its mesh was made.
    check = vastpy.load(folder / "out/fit.vastpy").check_mesh()
    assert check.notes == summary["notes"]
    assert_shape(check, tmp_path)


def test_what_cannot_be_checked_is_refused_before_the_fit(folder, capsys):
    for old, new, words in (("spatial = 1", "", "no mesh to check"), ('"range"', '"rnage"', "range")):
        text = MODEL_FILE.replace(old, new).replace('["range"]', "false")
        (folder / "bad.toml").write_text(text)
        assert main(["fit", str(folder / "bad.toml"), "--out", str(folder / "bad")]) == 2
        assert words in capsys.readouterr().err and not (folder / "bad").exists()


@pytest.mark.parametrize("seed", range(5))
def test_other_meshes_cover_just_what_an_imported_one_does(seed):
    rng = np.random.default_rng(seed)
    vertices = surveys.lattice(9) + rng.uniform(-10, 10, (81, 2))
    triangles = Delaunay(vertices).simplices
    island = np.hypot(*(vertices[triangles].mean(axis=1) - 130).T) < 25
    mesh, points = Mesh(vertices, triangles[~island]), rng.uniform(-20, 320, (3000, 2))
    for other, times in ((refined(mesh), 2.8), (shifted(mesh, seed), 1)):
        assert len(other.vertices) == pytest.approx(times * 81, rel=0.1) and other != mesh
        assert other.areas.sum() == pytest.approx(mesh.areas.sum())
        np.testing.assert_array_equal(other.locate(points)[0] >= 0, mesh.locate(points)[0] >= 0)


def test_a_search_from_its_own_estimates_has_nowhere_to_go():
    fit = inside(surveys.gaussian_fit())
    record = Fitting(None, "auto", 300, None).run(fit.inputs, start=Start.of(fit.built, fit.record))[1]
    assert record.converged and record.iterations <= 1 < fit.record.iterations
    assert record.nll == pytest.approx(fit.record.nll, abs=1e-7)
