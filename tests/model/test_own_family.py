"""A user's own family, through every step."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats as jstats
from model import surveys
from scipy import optimize, special, stats

import vastpy
from vastpy.families.built_in import find_built_in, find_family

# Its mean depends on its parameter, and it has a sampler but no cdf.
LOG_NORMAL = vastpy.Family(
    "median_lognormal",
    log_density=lambda y, eta, effort, s: jstats.norm.logpdf(jnp.log(y / effort), eta, s) - jnp.log(y),
    mean=lambda eta, s: jnp.exp(eta + s**2 / 2),
    sample=lambda rng, eta, effort, s: effort * rng.lognormal(eta, s),
    parameters={"s": vastpy.Parameter(0.5)},
    support="positive",
)


def inflated_log_density(y, eta, effort):
    present = jax.nn.log_sigmoid(eta[0]) + jstats.poisson.logpmf(y, effort * jnp.exp(eta[1]))
    return jnp.where(y == 0, jnp.logaddexp(present, jax.nn.log_sigmoid(-eta[0])), present)


def inflated_cdf(y, eta, effort):
    p = special.expit(eta[0])
    return (1 - p) * (y >= 0) + p * stats.poisson.cdf(y, effort * np.exp(eta[1]))


# It has a cdf but no sampler, and does not say that it is discrete.
INFLATED = vastpy.Family(
    "inflated",
    log_density=inflated_log_density,
    mean=lambda eta: jax.nn.sigmoid(eta[0]) * jnp.exp(eta[1]),
    cdf=inflated_cdf,
    predictors=2,
    link="logit",
)
COUNTS = """
[data]
time = "year"
x = "x"
y = "y"
[response.cod]
file = "tows.csv"
value = "count"
effort = "area"
family = "inflated"
formula = "temp"
"""


@pytest.fixture(scope="module")
def tows():
    truth = surveys.Truth(seed=4, tows=128)
    rng, tows = truth.rng, truth.tows
    tows["mass"] = tows["area"] * rng.lognormal(truth.spatial() + truth.groups("year"), 0.8)
    present = rng.random(len(tows)) < special.expit(0.5 + tows["temp"])
    tows["count"] = present * rng.poisson(tows["area"] * np.exp(4 - 0.4 * tows["temp"]))
    return tows


@pytest.fixture
def model_file(tows, tmp_path):
    tows.to_csv(tmp_path / "tows.csv", index=False)
    (tmp_path / "model.toml").write_text(COUNTS)
    return tmp_path / "model.toml"


def test_another_form_of_the_lognormal_gives_the_built_in_answers(tows, tmp_path):
    def fit(family):
        response = vastpy.Response(data=tows, value="mass", effort="area", family=family)
        return vastpy.fit(
            surveys.model({"cod": response}, mesh=surveys.MESH, fields=vastpy.Fields(spatial=1))
        )

    own, built_in, points = fit(LOG_NORMAL), fit("lognormal"), surveys.grid([2002])
    assert own.converged and own.nll == pytest.approx(built_in.nll, abs=1e-6)
    pd.testing.assert_frame_equal(own.predict(points), built_in.predict(points), rtol=1e-3)
    assert np.abs(own.residuals()["quantile"] - built_in.residuals()["quantile"]).max() < 0.1
    pd.testing.assert_frame_equal(own.simulate()["cod"], built_in.simulate()["cod"], rtol=1e-3)

    own.save(tmp_path / "fit.vastpy")
    loaded = vastpy.load(tmp_path / "fit.vastpy", families=[LOG_NORMAL])
    pd.testing.assert_frame_equal(loaded.predict(points), own.predict(points), check_exact=True)
    with pytest.raises(vastpy.InputError, match=r"families=\["):
        vastpy.load(tmp_path / "fit.vastpy")


def test_two_predictors_from_a_model_file(tows, model_file):
    fit = vastpy.fit(vastpy.read_model(model_file, families=[INFLATED]))

    def parts(b):
        return special.expit(b[0] + b[1] * tows["temp"]), np.exp(b[2] + b[3] * tows["temp"])

    def nll(b):
        p, rate = parts(b)
        y = tows["count"]
        return -np.log((1 - p) * (y == 0) + p * stats.poisson.pmf(y, tows["area"] * rate)).sum()

    best = optimize.minimize(nll, [0, 0, 4, 0])
    assert fit.converged and fit.nll == pytest.approx(best.fun, abs=1e-6)
    np.testing.assert_allclose(fit.predict(tows)["estimate"], np.multiply(*parts(best.x)), rtol=1e-4)
    assert stats.kstest(fit.residuals()["quantile"], "uniform").pvalue > 0.01
    with pytest.raises(vastpy.InputError, match="Give it a sample function"):
        fit.simulate()


def test_an_installed_family_keeps_a_name_that_a_later_release_took(tmp_path, monkeypatch):
    (tmp_path / "old_families.py").write_text("")
    (tmp_path / "old-1.dist-info").mkdir()
    (tmp_path / "old-1.dist-info" / "METADATA").write_text("Name: old\nVersion: 1\n")
    (tmp_path / "old-1.dist-info" / "entry_points.txt").write_text(
        "[vastpy.families]\nbeta = old_families:BETA\ngamma = old_families:BETA\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    theirs = dataclasses.replace(LOG_NORMAL, name="beta")
    monkeypatch.setattr("old_families.BETA", theirs, raising=False)
    assert find_family("beta") is theirs
    assert find_family("gamma").traits.built_in and find_built_in("beta", "logit").traits.built_in


def test_an_installed_package_offers_its_family(model_file, tmp_path, monkeypatch):
    (tmp_path / "lab_families.py").write_text("")
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info" / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (tmp_path / "lab-1.dist-info" / "entry_points.txt").write_text(
        "[vastpy.families]\ninflated = lab_families:FAMILY\nmisnamed = lab_families:FAMILY\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("lab_families.FAMILY", INFLATED, raising=False)
    fit = vastpy.fit(vastpy.read_model(model_file))
    fit.save(tmp_path / "fit.vastpy")
    assert fit.converged and vastpy.load(tmp_path / "fit.vastpy").summary() == fit.summary()

    model_file.write_text(COUNTS.replace("inflated", "misnamed"))
    with pytest.raises(vastpy.InputError, match="Family called 'misnamed'"):
        vastpy.read_model(model_file)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mean": lambda eta, s: np.exp(eta)}, r"mean\(eta, s\) failed.*jax.numpy"),
        ({"log_density": lambda y, eta, effort, s: eta if y > 0 else s}, "jnp.where in place of if"),
        ({"log_density": lambda y, eta, effort: eta}, r"log_density\(y, eta, effort, s\) failed"),
        ({"mean": lambda eta, s: jnp.stack([eta, s])}, "one number for one row"),
        ({"link": "poisson"}, "use link='log'"),
    ],
)
def test_mistakes_are_named_before_the_fit(tows, change, message):
    with pytest.raises(vastpy.InputError, match=message):
        vastpy.Response(data=tows, value="mass", family=dataclasses.replace(LOG_NORMAL, **change))
