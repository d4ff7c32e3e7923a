import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.cli.main import main

MODEL = """
[data]
time = "year"
x = "east"
y = "north"
drop_missing = true
[response.y]
file = "rows.csv"
value = "value"
family = "{family}"
formula = "{formula}"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("compare"), np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 3)), columns=["east", "north", "temp"]).assign(year=2000)
    table = table.assign(
        value=rng.poisson(np.exp(3 + 0.3 * table.temp)), gappy=table.temp.mask(table.index == 4)
    )
    table.to_csv(folder / "rows.csv", index=False)
    for name, formula in (("flat", "1"), ("sloped", "temp"), ("gappy", "gappy")):
        (folder / f"{name}.toml").write_text(MODEL.format(formula=formula, family="gaussian"))
    (folder / "counts.toml").write_text(MODEL.format(formula="temp", family="poisson"))
    return folder


def test_every_kind_of_input_gives_the_least_squares_aic(folder, tmp_path):
    table = pd.read_csv(folder / "rows.csv")
    expected = []
    for degree in (0, 1):
        error = table.value - np.polyval(np.polyfit(table.temp, table.value, degree), table.temp)
        expected.append(60 * (np.log(2 * np.pi * np.mean(error**2)) + 1) + 2 * (degree + 2))
    model = vastpy.read_model(folder / "sloped.toml")
    fit = vastpy.fit(model)
    fit.save(tmp_path / "results" / "fit.vastpy")
    fit.save(tmp_path / "saved.vastpy")
    ranked = vastpy.compare(
        [folder / "flat.toml", model, fit, tmp_path / "results", str(tmp_path / "saved.vastpy")]
    )
    assert set(ranked.model) == {"flat", "model 2", "model 3", "results", "saved"}
    np.testing.assert_allclose(ranked.aic, [expected[1]] * 4 + [expected[0]], atol=1e-6)


def test_different_rows_are_refused_before_fitting(folder, monkeypatch):
    monkeypatch.setattr("vastpy.analyses.comparison.fit_many", lambda *_, **__: pytest.fail("fitted"))
    with pytest.raises(vastpy.InputError, match="different rows"):
        vastpy.compare([folder / "flat.toml", folder / "gappy.toml"])


def test_counts_against_continuous_values_are_warned_of(folder):
    with pytest.warns(vastpy.VastpyWarning, match="treats as counts"):
        vastpy.compare({"a": folder / "counts.toml", "b": folder / "sloped.toml"})


def test_the_command_writes_its_table_and_marks_failures(folder, tmp_path, capsys):
    files = [str(folder / "flat.toml"), str(folder / "sloped.toml")]
    assert main(["compare", *files, "--out", str(tmp_path)]) == 0
    assert list(pd.read_csv(tmp_path / "aic.csv").model) == ["sloped", "flat"]
    assert (tmp_path / "report.html").exists()
    assert (
        main(["compare", str(tmp_path / "fits" / "flat.vastpy"), "--out", str(tmp_path), "--no-report"]) == 0
    )
    assert not (tmp_path / "report.html").exists()
    stopped = vastpy.load(tmp_path / "fits" / "sloped.vastpy")
    stopped.converged, stopped.notes = False, [vastpy.Note("marked", "Not converged.", severity="failure")]
    with pytest.warns(vastpy.VastpyWarning, match="Not converged"):
        ranked = vastpy.compare({"stopped": stopped, "flat": tmp_path / "fits" / "flat.vastpy"})
    assert list(ranked.model) == ["flat", "stopped"] and np.isnan(ranked.delta_aic[1])
    assert main(["compare", files[0], files[0]]) == 2
    assert main(["compare", str(folder)]) == 2
    assert "has no fit.vastpy" in capsys.readouterr().err
