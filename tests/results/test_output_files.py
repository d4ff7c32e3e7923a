"""Every key of a model file's [output], through the command."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from model import surveys

import vastpy
from vastpy.cli.main import main
from vastpy.results.outputs import refuse_impossible

MODEL = """
[data]
time = "year"
x = "x"
y = "y"
[mesh]
vertices = "vertices.csv"
triangles = "triangles.csv"
[grid]
file = "grid.csv"
[response.cod]
file = "tows.csv"
value = "cod"
effort = "area"
family = "delta_gamma"
link = "poisson"
formula = "1 + temp"
formula2 = "1"
spatially_varying = "depth"
random_intercepts = "vessel"
random_intercepts2 = "trip"
[response.sole]
file = "tows.csv"
value = "sole"
effort = "area"
family = "negative_binomial"
[response.weight]
file = "fish.csv"
value = "weight"
family = "lognormal"
formula = "0 + C(year)"
catchability = "log_length"
weighted_by = "cod"
[fields]
spatial = 2
spatiotemporal = 2
dynamics = "ar1"
intercept = "ar1"
[fields2]
spatial = 1
intercept = "rw"
[fixed]
"sd_intercept[weight]" = 0
"sd_intercept[cod]" = 0.4
"sd_intercept2[cod]" = 0.2
rho_intercept = 0.3
[output]
effects = true
goodness = true
report = false
grid = true
residuals = true
rotation = "varimax"
range_edges = [0.1, 0.9]
proportions = ["cod", "sole"]
predict = "points.csv"
draws = 3
simulate = 2
new_fields = true
seed = 5
profile = false
check_mesh = false
"""
POINTS = surveys.grid([2004]).head(3)


def test_every_key_writes_what_python_returns_and_a_later_run_clears_it(tmp_path):
    model, fit, out = surveys.rich_model(), surveys.rich_fit(), tmp_path / "out"
    for name, table in {
        "vertices": pd.DataFrame(surveys.VERTICES, columns=["x", "y"]),
        "triangles": pd.DataFrame(surveys.TRIANGLES, columns=["a", "b", "c"]),
        "grid": surveys.grid(),
        "tows": model.responses["cod"].data,
        "fish": model.responses["weight"].data,
        "points": POINTS,
    }.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "model.toml").write_text(MODEL)
    assert all(f"\n{key.name} = " in MODEL.split("[output]")[1] for key in dataclasses.fields(vastpy.Output))
    assert main(["fit", str(tmp_path / "model.toml"), "--out", str(out)]) == 0

    for name, expected in {
        "parameters": fit.parameters.reset_index(),
        "correlations": fit.correlations(),
        "loadings": fit.loadings(rotation="varimax"),
        "index": fit.index(),
        "distribution": fit.distribution(),
        "range_edges": fit.range_edges([0.1, 0.9], seed=5),
        "proportions": fit.proportions(["cod", "sole"]),
        "predictions": fit.predict(POINTS),
        "residuals": fit.residuals(seed=5),
        "edf": fit.edf(),
        "deviance": fit.deviance(),
        "simulated/sole_2": fit.simulate(new_fields=True, seed=6)["sole"],
    }.items():
        # A file's rows are numbered as a spreadsheet shows them, and a data frame's by its labels.
        found, expected = (
            t.drop(columns="row", errors="ignore") for t in (pd.read_csv(out / f"{name}.csv"), expected)
        )
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-3, atol=1e-5, obj=name)
    assert json.loads((out / "summary.json").read_text())["nll"] == pytest.approx(fit.nll, abs=1e-7)
    np.testing.assert_allclose(
        xr.load_dataset(out / "draws.nc")["prediction"], fit.draws(3, points=POINTS, seed=5), rtol=1e-3
    )
    xr.testing.assert_allclose(xr.load_dataset(out / "grid.nc"), fit.predict_grid(), rtol=1e-3, atol=1e-5)
    assert not (out / "report.html").exists()

    (out / "simulated" / "mine_1.csv").write_text("not ours")
    vastpy.write_results(fit, out, vastpy.Output(report=False, grid=False, residuals=False))
    tables = ["effects", "parameters", "correlations", "loadings", "index", "distribution", "mine_1"]
    left = {file.name for file in out.rglob("*") if file.is_file()}
    assert left == {"summary.json", "fit.vastpy", *(f"{name}.csv" for name in tables)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"draws": True}, "whole number"),
        ({"new_fields": True}, "Set simulate"),
        ({"range_edges": [5, 95]}, "between 0 and 1"),
        ({"proportions": ["cod"]}, "at least two"),
        ({"proportions": ["cod", "weight"]}, "with an abundance"),
        ({"draws": 10**10}, "GB"),
        ({"predict": POINTS.drop(columns="depth")}, "depth"),
        ({"predict": POINTS.assign(year=2010)}, "times outside"),
        ({"predict": POINTS.assign(x=900.0)}, "outside the mesh"),
    ],
)
def test_impossible_outputs_are_refused_before_the_fit(keys, message):
    with pytest.raises(vastpy.InputError, match=message):
        refuse_impossible(vastpy.Output(**keys), surveys.rich_model())
