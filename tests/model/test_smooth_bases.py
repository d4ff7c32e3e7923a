"""Smooths in formulas, against SciPy and against numbers from mgcv. benchmarks/check_mgcv.py has more."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.interpolate import RBFInterpolator, make_smoothing_spline
from scipy.linalg import block_diag

import vastpy
from vastpy.errors import InputError, VastpyWarning
from vastpy.formulas.design import Design


def rows(n=150):
    """Evenly scattered numbers that no generator's version can change."""
    i = np.arange(1, n + 1)
    a, b, e, noise = i * 2**0.5 % 1, i * 3**0.5 % 1, i * 7**0.5 % 1, i**2 * 5**0.5 % 1
    gear = np.where(np.arange(n) % 3, "otter", "beam")
    z = np.sin(6 * a) * (1 + e) + np.cos(5 * a * b) + a**2 * (gear == "beam") + noise
    return pd.DataFrame({"a": a, "b": b, "e": e, "gear": gear, "z": z, "year": 2000, "x": a, "y": b})


# gam(z ~ ..., data = rows(), method = "ML")$gcv.ubre, in mgcv 1.8-41.
MGCV_NLL = {
    "s(a)": 171.496599,
    "s(a, bs = 'cr', k = 6)": 168.608945,
    "s(a, bs = 'cc', knots = c(0, 1))": 172.468681,
    "gear + s(a, by = gear)": 172.626402,
    "gear + s(a) + s(a, by = gear, m = 1)": 166.914523,
    "s(a, by = e)": 201.065988,
    "s(a, b)": 112.007253,
    "te(a, b, k = c(6, 4))": 99.904410,
    "te(a, b, bs = 'tp')": 98.835019,
    "s(a) + s(b) + ti(a, b)": 99.171475,
}


def columns(design, frame):
    return np.hstack([design.matrix(frame), *(part.matrix(frame) for part in design.penalised)])


@pytest.mark.parametrize("formula", MGCV_NLL)
def test_the_marginal_likelihood_is_mgcvs(formula):
    frame = rows()
    design, y = Design.build(formula, frame), frame.z.to_numpy()
    x, z = np.hsplit(columns(design, frame), [len(design.names)])
    penalties = block_diag(*(part.penalties for part in design.penalised))

    def nll(log_smoothing):
        root = np.linalg.cholesky(np.eye(len(y)) + z / (np.exp(log_smoothing) @ penalties) @ z.T)
        rss = np.linalg.lstsq(np.linalg.solve(root, x), np.linalg.solve(root, y))[1][0]
        return len(y) / 2 * (np.log(2 * np.pi * rss / len(y)) + 1) + np.log(np.diag(root)).sum()

    best = optimize.minimize(nll, np.zeros(len(penalties)), bounds=[(-15, 25)] * len(penalties), tol=1e-12)
    assert best.fun == pytest.approx(MGCV_NLL[formula], abs=1e-4)


def fit(formula, frame):
    response = vastpy.Response(data=frame, value="z", family="gaussian", formula=formula)
    return vastpy.fit(vastpy.Model(time="year", x="x", y="y", responses={"r": response}))


def test_a_fit_has_mgcvs_likelihood_and_predicts_the_same_after_loading(tmp_path):
    fitted = fit("te(a, b, k = c(6, 4))", rows())
    assert fitted.converged
    assert fitted.nll == pytest.approx(MGCV_NLL["te(a, b, k = c(6, 4))"], abs=1e-4)
    fitted.save(tmp_path / "fit.vastpy")
    new = rows(170)[150:]
    pd.testing.assert_frame_equal(
        vastpy.load(tmp_path / "fit.vastpy").predict(new), fitted.predict(new), check_exact=True
    )


def test_curves_by_level_without_the_factor_are_noted():
    with pytest.warns(VastpyWarning, match="Add gear as a term"):
        fit("s(a, by = gear, k = 5)", rows())


@pytest.mark.parametrize("formula", ["s(a, k = 20)", "s(a, k = 20, bs = 'cr')", "s(a, b, k = 20)"])
def test_a_full_basis_is_the_smoothing_spline(formula):
    frame, new = rows(20).sort_values("a"), rows(30)[20:]
    new = new[new.a.between(frame.a.min(), frame.a.max())]
    design = Design.build(formula, frame)
    x = columns(design, frame)
    ridge = np.diag(0.01 * (np.arange(20) >= len(design.names)))
    ours = columns(design, new) @ np.linalg.solve(x.T @ x + ridge, x.T @ frame.z)

    # The penalties differ by a constant factor, so one smoothing value must give the same curve.
    def misfit(log):
        if "a, b" in formula:
            theirs = RBFInterpolator(frame[["a", "b"]], frame.z, smoothing=np.exp(log))(new[["a", "b"]])
        else:
            theirs = make_smoothing_spline(frame.a, frame.z, lam=np.exp(log))(new.a)
        return np.sum((theirs - ours) ** 2)

    assert optimize.minimize_scalar(misfit, bounds=(-14, 0), options={"xatol": 1e-9}).fun < 1e-12


def test_t2_spans_what_te_does_in_parts_that_bend_along_their_own_margins():
    frame = rows()
    design = Design.build("t2(a, b)", frame)
    ours, other = columns(design, frame), columns(Design.build("te(a, b)", frame), frame)
    assert ours.shape == other.shape
    np.testing.assert_allclose(ours @ np.linalg.lstsq(ours, other)[0], other, atol=1e-9)
    line = np.linspace(0.1, 0.9, 5)
    lines = [pd.DataFrame({"a": line, "b": 0.3}), pd.DataFrame({"a": 0.3, "b": line})]
    bends = {
        part.label: [np.abs(np.diff(part.matrix(along), 2, axis=0)).max() > 1e-9 for along in lines]
        for part in design.penalised
    }
    assert bends == {"t2(a, b):a": [True, False], "t2(a, b):b": [False, True], "t2(a, b):a*b": [True, True]}


EVERY_KIND = [*MGCV_NLL, "t2(scale(a), log(b), by = factor(gear))", "te(a, b, e, d = c(2, 1), k = c(8, 3))"]


@pytest.mark.parametrize("formula", EVERY_KIND)
def test_saved_and_shuffled_rows_give_the_same_columns(formula):
    frame = rows()
    whole = Design.build(formula, frame)
    saved = json.dumps(Design.build(formula, frame.sample(frac=1, random_state=2)).to_dict())
    restored = Design.from_dict(json.loads(saved))
    assert restored.names == whole.names and len(set(whole.names)) == len(whole.names)
    np.testing.assert_array_equal(columns(restored, frame), columns(whole, frame))
    np.testing.assert_allclose(columns(restored, frame[:7]), columns(whole, frame)[:7], atol=1e-10)
    assert columns(restored, frame[:0]).shape == (0, columns(whole, frame).shape[1])


@pytest.mark.parametrize("formula", ["s(a)", "s(a, b)", "te(a, b)", "t2(a, b)"])
def test_smooths_are_centred_and_an_sd_is_their_typical_size(formula):
    frame = rows()
    design = Design.build(f"0 + {formula}", frame)
    np.testing.assert_allclose(columns(design, frame).mean(axis=0), 0, atol=1e-10)
    for part in design.penalised:
        assert np.mean(part.matrix(frame) ** 2 @ (1 / part.penalties.sum(axis=0))) == pytest.approx(1)


@pytest.mark.parametrize("basis", ["tp", "cr"])
@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e3, 5e6)])
def test_a_curve_is_free_of_units_and_straight_beyond_the_data(basis, unit, origin):
    def covariance(frame, new):
        design = Design.build(f"s(a, bs = '{basis}')", frame)
        z = design.penalised[0].matrix(new)
        np.testing.assert_allclose(np.diff(z[-3:], 2, axis=0), 0, atol=1e-7)
        return z @ z.T

    # More values than there are knots.
    frame, new = rows(5000), pd.DataFrame({"a": [0.1, 0.5, 0.8, 1.5, 2.0, 2.5]})
    moved = [table.assign(a=table.a * unit + origin) for table in (frame, new)]
    np.testing.assert_allclose(covariance(*moved), covariance(frame, new), atol=1e-6)


def test_a_cycle_repeats_between_its_ends():
    frame = rows().assign(month=np.arange(150) % 12 + 1)
    design = Design.build("s(month, bs = 'cc', k = 12, knots = c(0.5, 12.5))", frame)
    at = columns(design, pd.DataFrame({"month": [0.5, 12.5, 1, 13, 12]}))
    np.testing.assert_allclose(at[[0, 2]], at[[1, 3]], atol=1e-12)
    assert np.abs(at[2] - at[4]).max() > 0.1
    with pytest.warns(VastpyWarning, match="1 and 12.*same point"):
        Design.build("s(month, bs = 'cc')", frame)


def test_levels_of_by():
    frame = rows().assign(gear=lambda t: pd.Categorical(t.gear, ["otter", "dredge", "beam"]))
    design = Design.build("s(a, by = gear)", frame)
    assert design.names == ["Intercept", "s(a):gear[otter][a]", "s(a):gear[beam][a]"]
    assert design.factors == ["gear"] and design.columns == ["a", "gear"]
    new = pd.DataFrame({"a": 0.5, "gear": ["beam", "dredge"]})
    otter, beam = (part.matrix(new) for part in design.penalised)
    assert not otter[0].any() and beam[0].all() and np.isnan(columns(design, new)[1]).all()
    assert design.unseen_levels(new)["gear"].tolist() == [False, True]

    ordered = frame.assign(gear=frame.gear.cat.as_ordered())
    parts = Design.build("gear + s(a) + s(a, by = gear)", ordered).penalised
    assert [part.label for part in parts] == ["s(a)", "s(a):gear[beam]"]
    with pytest.warns(VastpyWarning, match="'otter', has no curve"):
        Design.build("gear + s(a, by = gear)", ordered)


def test_a_surface_of_unlike_units_is_noted():
    with pytest.warns(VastpyWarning, match=r"use te\(\)"):
        Design.build("s(a, I(500 * b))", rows())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("s(gear, bs = 're')", r"\(1 \| g\)"),
        ("s(a, gear, bs = 'fs')", "by = g"),
        ("s(a, bs = 'ps')", "Use 'tp'"),
        ("s(gear)", "is a factor"),
        ("s(a, 5)", "k = 5"),
        ("s()", "one to three"),
        ("s(a, a)", "twice"),
        ("s(a, k = 2)", "from 3"),
        ("s(a, k = 4.5)", "whole number"),
        ("s(a, k = c(5, 5))", "give one k"),
        ("s(a, k = 151)", "k = 150 or less"),
        ("s(year)", "linear term"),
        ("s(a, fx = TRUE)", r"cr\(x"),
        ("s(a, b, bs = 'cr')", "one covariate"),
        ("s(a, b, m = 1)", "from 2"),
        ("s(a, I(2 * a))", "follows from"),
        ("s(a, year)", "constant"),
        ("s(a, knots = c(0, 1))", "no knots"),
        ("s(a, bs = 'cc', knots = c(1, 0))", "cycle's ends"),
        ("s(a, bs = 'cc', knots = c(0, 0.5))", "outside the cycle"),
        ("s(a, by = year)", "same in every row"),
        ("s(a, by = poly(b, 2))", "one covariate"),
        ("te(a, b, k = c(5, 5, 5))", "each of the 2"),
        ("te(a, b, k = 100)", "Lower k"),
        ("te(a, b, d = c(2, 1))", "add up"),
        ("s(a) * gear", "by = g"),
        ("log(s(a))", "inside another"),
        ("s(a) + s(a, k = 5)", "two smooths"),
        ("s(a) + te(a, b)", r"ti\(x, z\)"),
        ("s(a) + s(a, by = gear)", "m = 1"),
    ],
)
def test_wrong_uses(formula, message):
    with pytest.raises(InputError, match=message):
        Design.build(formula, rows())


@pytest.mark.parametrize(
    "damage",
    [
        lambda v: v["bases"].pop(),
        lambda v: v["bases"][0].update(knots=v["bases"][0]["centre"]),
        lambda v: v["bases"][1].update(knots="not numbers"),
        lambda v: v["parts"][0].update(penalties=v["fixed"]),
        lambda v: v.update(fixed=""),
        lambda v: v.update(by=None),
        lambda v: v.update(first_level=5),
    ],
)
def test_a_damaged_smooth_is_refused(damage):
    saved = Design.build("te(a, b, bs = c('tp', 'cr'), by = gear)", rows()).to_dict()
    damage(saved["variables"][0])
    with pytest.raises(InputError, match="damaged"):
        Design.from_dict(saved)
