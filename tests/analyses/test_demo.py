import json

import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.analyses.demo.survey import TRUTH, _correlation_root, _pair
from vastpy.cli.main import main
from vastpy.model.inputs.reading import read_inputs
from vastpy.results.fit import inside


def test_the_demo_recovers_its_truth_and_leaves_a_model_file_of_the_same_fit(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert "cor_spatial[density,condition]" in capsys.readouterr().out
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["converged"] and summary["simulated"] and "range" in summary["parameters"]
    truth = pd.read_csv(tmp_path / "truth.csv").set_index("name")
    # The other parameters change their meaning a little on a mesh.
    assert truth.z[truth.index.str.match(r"cor|coef\[|optimum")].abs().max() < 3
    assert all((tmp_path / name).stat().st_size for name in ("index.csv", "map.png", "report.html"))

    again, fitted = (
        read_inputs(vastpy.read_model(tmp_path / "demo.toml")),
        vastpy.load(tmp_path / "fit.vastpy"),
    )
    assert again.data_digest == fitted.data_digest
    for new, old in zip(again.responses, inside(fitted).inputs.responses, strict=True):
        np.testing.assert_allclose(
            np.hstack([*new.matrices, new.xy]), np.hstack([*old.matrices, old.xy]), atol=1e-9
        )
    np.testing.assert_allclose(again.mesh.vertices, inside(fitted).inputs.mesh.vertices)


def test_the_same_seed_gives_the_same_survey():
    first, second, other = (
        vastpy.simulate_survey(seed=s, years=2, stations=30, cell_km=60) for s in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first.fish, second.fish)
    assert not first.index.equals(other.index)


def test_the_true_index_is_what_the_tows_measure_on_average():
    sim = vastpy.simulate_survey(years=30, stations=280, cell_km=40)
    index = vastpy.design_index(sim.survey(), sim.grid, "simulated flounder").total
    ratio = index.estimate / sim.index.truth[sim.index.response == "density"]
    assert abs(ratio.mean() - 1) < 3 * ratio.sem() < 0.1


def test_fields_have_their_range_direction_and_correlation():
    turn = np.exp(1j * np.radians(TRUTH["anisotropy_angle"]))
    ends = TRUTH["range"] * turn * np.array([0, 1.8**0.5, 1j / 1.8**0.5])
    root = _correlation_root(np.column_stack([ends.real, ends.imag]), TRUTH)
    np.testing.assert_allclose((root @ root.T)[0], [1, 0.1397, 0.1397], atol=1e-4)
    pair = _pair(root, TRUTH, "spatial", 40_000, np.random.default_rng(0))[:, :, 0]
    np.testing.assert_allclose([*pair.std(axis=1), np.corrcoef(pair)[0, 1]], [1, 0.05, -0.7], rtol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"years": 0},
        {"stations": 10**5},
        {"cell_km": 1},
        {"parameters": {"rang": 1}},
        {"parameters": {"range": -1}},
    ],
)
def test_impossible_surveys_are_refused(options):
    with pytest.raises(vastpy.InputError):
        vastpy.simulate_survey(**options)
