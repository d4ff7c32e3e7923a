"""Further starts find an optimum that the usual one misses, and say so."""

from dataclasses import replace

import numpy as np
import pytest
from model import path_surveys, surveys

import vastpy
from vastpy.errors import FitError
from vastpy.fitting.record import Record
from vastpy.fitting.several_starts import best_of
from vastpy.results.fitted import inside


def test_a_second_optimum_is_found_and_reported(tmp_path):
    """With gaps of two years but for one, ρ = 0.8 and −0.8 both are optima. The truth is the second."""

    def parts(p, steps):
        changing = path_surveys.in_time(steps, {1: -0.8 * np.eye(2)}, 0.6 * np.eye(2))
        return np.zeros((1, 2, 1, 2)), changing, 0 * changing

    rows = path_surveys.simulated(parts=parts, tows=60)
    rows = rows[(rows["year"] % 2 == 0) | (rows.index < 3)]
    for r, name in enumerate("ab"):
        rows[rows["response"] == r].to_csv(tmp_path / f"{name}.csv", index=False)
    np.savetxt(tmp_path / "vertices.csv", surveys.VERTICES, delimiter=",", header="x,y", comments="")
    np.savetxt(tmp_path / "triangles.csv", surveys.TRIANGLES, "%d", ",", header="v1,v2,v3", comments="")
    responses = "".join(
        f'[response.{name}]\nfile = "{name}.csv"\nvalue = "value"\nfamily = "gaussian"\nformula = "1"\n'
        for name in "ab"
    )
    (tmp_path / "model.toml").write_text(
        f'[data]\ntime = "year"\nx = "x"\ny = "y"\n{responses}'
        '[mesh]\nvertices = "vertices.csv"\ntriangles = "triangles.csv"\nanisotropy = false\n'
        '[fields]\nspatiotemporal = ["a -> a, 1, rho", "b -> b, 1, rho"]\n[estimation]\nstarts = 6\n'
    )
    model = vastpy.read_model(tmp_path / "model.toml")
    one, several = vastpy.fit(replace(model, starts=1)), vastpy.fit(model)
    assert one.parameters["estimate"]["path[rho]"] == pytest.approx(-0.8, abs=0.1)
    assert several.nll == pytest.approx(one.nll, abs=1e-6)
    assert not any("starts" in note for note in one.notes)
    (note,) = (note for note in several.notes if note.code == "several_optima")
    assert "The 6 starts disagree" in note
    assert f"ended {max(inside(several).record.optima) - one.nll:.3g} higher" in note
    several.save(tmp_path / "fit.vastpy")
    assert "The best of 6 starts: 6 converged" in vastpy.load(tmp_path / "fit.vastpy").summary()


def searches(*outcomes):
    def search(scattered):
        number = scattered.number if scattered else 0
        if outcomes[number] is None:
            raise FitError("no mode")
        objective, converged = outcomes[number]
        return Record(None, None, objective, objective, 1, converged, 0.0, number, 0, (), (), ())

    return best_of(len(outcomes), search)


def test_starts_that_agree_keep_the_first_fit_and_say_nothing():
    best = searches((10.0, True), None, (10.0 - 1e-7, True), (12.0, False))
    assert (best.iterations, best.notes, best.starts, len(best.optima)) == (0, (), 4, 2)


def test_a_better_point_that_did_not_converge_is_not_hidden():
    best = searches((10.0, True), (7.0, False))
    assert best.converged
    assert "3 lower" in best.notes[0]
    assert searches((10.0, False), (7.0, False)).objective == 7.0
    with pytest.raises(FitError):
        searches(None, None)


@pytest.mark.parametrize("starts", [0, 2.5, True, "3"])
def test_starts_must_be_a_count(starts):
    with pytest.raises(vastpy.InputError, match="starts must be a whole number"):
        surveys.gaussian_model(starts=starts)
