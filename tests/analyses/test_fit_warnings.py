"""The whole jobs pass on what their fits warn of, here on a survey of one year."""

import json

import numpy as np
import pandas as pd
import pytest

from vastpy.cli.main import main


@pytest.mark.parametrize("words", [["index", "--families", "delta_gamma"], ["condition", "--no-checks"]])
def test_a_grid_deeper_than_any_tow_is_warned_of_everywhere(words, tmp_path, capsys):
    rng, n = np.random.default_rng(0), 80
    hauls = pd.DataFrame({"haul": range(n), "year": 2018, "area_km2": 0.05, "Z": rng.uniform(60, 300, n)})
    hauls = hauls.assign(lon=rng.uniform(-130, -129, n), lat=rng.uniform(51, 52, n))
    catch = hauls[["haul"]].assign(species="cod", count=rng.poisson(np.exp(3 + 2 * np.sin(6 * hauls["lat"]))))
    fish = hauls[catch["count"] > 0].loc[lambda rows: rows.index.repeat(5)].reset_index(drop=True)
    length = rng.uniform(200, 500, len(fish))
    weight = 1e-5 * length**3 * rng.lognormal(0.1 * np.cos(5 * fish["lon"]), 0.1)
    fish = fish[["haul"]].assign(species="cod", length_mm=length, weight_g=weight)
    lon, lat = (one.ravel() for one in np.meshgrid(np.arange(-129.95, -129, 0.1), np.arange(51.05, 52, 0.1)))
    grid = pd.DataFrame({"lon": lon, "lat": lat, "area_km2": 77.0, "depth": np.tile([150, 1200], 50)})
    words = [*words, "--knots", "10", "--column", "depth_m=Z", "--out", str(out := tmp_path / "out")]
    for name, table in {"hauls": hauls, "catch": catch, "fish": fish, "grid": grid}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        words += [f"--{name}", str(tmp_path / f"{name}.csv")]

    assert main(words) == 0
    notes = json.loads((out / "summary.json").read_text())["messages"]
    assert {note["severity"] for note in notes if note["code"] == "beyond_depths"} == {"warning"}
    for text in (*capsys.readouterr(), (out / "report.html").read_text()):
        assert "outside the sampled depths" in text
    if words[0] == "condition":
        assert pd.read_csv(out / "findings.csv")["term"].tolist() == ["spatial"]
