"""What the program around vastpy may change between calls: a constant, or JAX's precision."""

import contextlib
import dataclasses
import pickle

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats as jstats
from model import surveys
from scipy import stats

import vastpy
from vastpy.families.frozen import frozen
from vastpy.population.cohorts import fit_cohorts, simulate_cohorts

TOWS = pd.DataFrame({"year": 2001, "x": np.arange(40.0), "y": 0.0, "n": np.sin(np.arange(40))})
CELLS = pd.DataFrame({"x": [1.0, 2.0], "y": 0.0, "area_km2": 1.0})


def model_of(family):
    responses = {"fish": vastpy.Response(data=TOWS, value="n", family=family)}
    return vastpy.Model(responses=responses, time="year", x="x", y="y", grid=vastpy.Grid(data=CELLS))


def test_a_later_fit_sees_a_changed_constant_and_an_earlier_one_does_not(tmp_path):
    known = {"sd": 1.0}
    family = vastpy.Family(
        "known_sd",
        link="identity",
        log_density=lambda y, eta, effort: jstats.norm.logpdf(y, eta, known["sd"]),
        mean=lambda eta: eta + known["sd"],
        cdf=lambda y, eta, effort: stats.norm.cdf(y, eta, known["sd"]),
    )
    model, fits = model_of(family), {}
    for known["sd"] in (1.0, 3.0):
        fits[known["sd"]] = vastpy.fit(model)
    centre = TOWS["n"].mean()
    for sd, fit in fits.items():
        assert fit.nll == pytest.approx(-stats.norm.logpdf(TOWS["n"], centre, sd).sum())
        assert fit.index()["estimate"][0] == pytest.approx(2 * (centre + sd), abs=1e-4)
    for scale in (2.0, 5.0):
        known["scale"] = scale
        total = fits[1.0].derive(lambda fish, cells: known["scale"] * fish["fish"].sum(), correct=False)
        assert total["estimate"][0] == pytest.approx(scale * 2 * (centre + 1), abs=1e-3)

    with pytest.raises(vastpy.InputError, match="has changed since this fit"):
        fits[1.0].residuals()
    fits[1.0].save(tmp_path / "fit.vastpy")
    with pytest.raises(vastpy.InputError, match="does not reproduce its own likelihood"):
        vastpy.load(tmp_path / "fit.vastpy", families=[family]).index()
    known["sd"] = 1.0
    np.testing.assert_allclose(fits[1.0].residuals()["residual"], TOWS["n"] - centre, atol=1e-4)


@pytest.mark.parametrize("shape", [(), (1,), (500,)])
def test_an_array_changed_in_place_is_a_changed_constant(shape):
    weights = np.ones(shape)
    family = vastpy.Family(
        "weighted", log_density=lambda y, eta, effort: jnp.mean(eta * weights), mean=lambda eta: eta
    )
    before = frozen(family)
    assert frozen(family) is before and frozen(before) is before
    assert pickle.loads(cloudpickle.dumps(before)).log_density(0.0, 2.0, 1.0) == 2
    weights += 1e-12
    after = frozen(family)
    assert after.log_density(0.0, 2.0, 1.0) > 2
    with contextlib.nullcontext() if shape else contextlib.suppress(vastpy.InputError):
        assert before.log_density(0.0, 2.0, 1.0) == 2
    with pytest.raises(vastpy.InputError, match="has changed"):
        cloudpickle.dumps(before)


def test_a_constant_in_a_custom_derivative_is_held_too():
    slope = [1.0]
    mean = jax.custom_jvp(lambda eta: eta)
    mean.defjvp(lambda at, move: (at[0], slope[0] * move[0]))
    family = vastpy.Family("custom", log_density=lambda y, eta, effort: eta, mean=mean)
    before = frozen(family)
    slope[0] = 2.0
    assert [jax.grad(one.mean)(0.0) for one in (before, frozen(family))] == [1, 2]


@contextlib.contextmanager
def host_in_float32():
    jax.config.update("jax_enable_x64", False)
    try:
        yield
        assert jnp.zeros(1).dtype == "float32"
    finally:
        jax.config.update("jax_enable_x64", True)


def test_every_result_is_the_same_when_the_host_uses_float32(tmp_path):
    truth = surveys.Truth(seed=4, tows=128)
    mass = truth.tows["area"] * truth.rng.lognormal(truth.spatial() + truth.groups("year"), 0.8)
    response = vastpy.Response(
        data=truth.tows.assign(mass=mass), value="mass", effort="area", family="lognormal"
    )
    points = surveys.grid([2002])
    model = surveys.model({"cod": response}, mesh=surveys.MESH, fields=vastpy.Fields(spatial=1))
    model = dataclasses.replace(model, grid=vastpy.Grid(data=points.drop(columns="year")))

    def results():
        vastpy.fit(model).save(tmp_path / "fit.vastpy")
        fit = vastpy.load(tmp_path / "fit.vastpy")
        return [
            *(fit.parameters, fit.loadings(), fit.index(), fit.residuals(), fit.range_edges(n_draws=20)),
            *(fit.predict(points), fit.with_grid(model.grid).index(), fit.simulate(new_fields=True)["cod"]),
            fit.derive(lambda fish, cells: jnp.log(fish["cod"] @ cells["area"])),
        ]

    with host_in_float32():
        found = results()
    for got, want in zip(found, results(), strict=True):
        pd.testing.assert_frame_equal(got, want, check_exact=True)


def test_the_cohort_model_is_the_same_when_the_host_uses_float32():
    table = simulate_cohorts()[0]
    with host_in_float32():
        found = fit_cohorts(table, size=None)
    pd.testing.assert_frame_equal(
        found.parameters, fit_cohorts(table, size=None).parameters, check_exact=True
    )
