"""Deviance and conditional AIC, against the textbook formulas."""

import numpy as np
import pytest
from model import surveys
from model.by_hand import at_levels
from scipy import special, stats

import vastpy


def fitted(family, draw, formula="temp + (1 | trip)", reml=False, **keys):
    truth = surveys.Truth(seed=6, tows=50)
    tows = truth.tows
    tows["z"] = draw(truth.rng, tows["area"] * np.exp(3.5 + tows["temp"] + 0.5 * truth.groups("trip")))
    response = vastpy.Response(data=tows, value="z", family=family, formula=formula, **keys)
    return vastpy.fit(surveys.model({"z": response}, reml=reml)), tows, tows["z"].to_numpy()


def compound(rng, mean):
    return rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean))


def assert_deviances(fit, deviance, null):
    row = fit.deviance().iloc[0]
    np.testing.assert_allclose(row[1:4].astype(float), [deviance, null, 1 - deviance / null], rtol=1e-5)


@pytest.mark.parametrize("keys", [{"effort": "area"}, {"formula": "temp + (1 | trip) + offset(log(area))"}])
def test_poisson_deviance_with_effort_in_the_null_model(keys):
    fit, tows, y = fitted("poisson", lambda rng, mean: rng.poisson(mean), **keys)
    means = fit.residuals()["fitted"], tows["area"] * y.sum() / tows["area"].sum()
    assert_deviances(fit, *(2 * np.sum(special.xlogy(y, y / mean) - y + mean) for mean in means))


def test_tweedie_deviance():
    fit, _, y = fitted("tweedie", compound)
    phi, p = fit.parameters.loc[["dispersion[z]", "power[z]"], "estimate"]

    def deviance(mean):
        return (
            2
            / phi
            * np.sum(
                y ** (2 - p) / (1 - p) / (2 - p) - y * mean ** (1 - p) / (1 - p) + mean ** (2 - p) / (2 - p)
            )
        )

    assert_deviances(fit, deviance(fit.residuals()["fitted"]), deviance(y.mean()))


@pytest.mark.parametrize("link", ["logit", "poisson"])
def test_a_delta_deviance_is_that_of_its_two_parts(link):
    fit, tows, y = fitted("delta_gamma", compound, formula="temp", link=link)
    first, whole = (fit.predict(tows, part=part)["estimate"].to_numpy() for part in (1, None))
    chance, sigma = (
        first if link == "logit" else -np.expm1(-first),
        fit.parameters.loc["sigma[z]", "estimate"],
    )

    def deviance(chance, size):
        ratio = (y / size)[y > 0]
        return (
            2 * np.sum(ratio - 1 - np.log(ratio)) / sigma**2 - 2 * stats.bernoulli.logpmf(y > 0, chance).sum()
        )

    assert_deviances(fit, deviance(chance, whole / chance), deviance(np.mean(y > 0), y[y > 0].mean()))


@pytest.mark.parametrize("reml", [False, True])
def test_conditional_aic_of_a_linear_mixed_model(reml):
    fit, tows, y = fitted("gaussian", lambda rng, mean: rng.normal(np.log(mean), 0.7), reml=reml)
    sigma, sd = fit.parameters.loc[["sigma[z]", "sd_group[z:trip]"], "estimate"]
    z = sd * at_levels(tows, "trip", tows["trip"].unique())
    x = np.column_stack([np.ones(len(y)), tows["temp"]])[:, : 2 * reml]
    both, penalty = np.hstack([x, z]), np.r_[np.zeros(x.shape[1]), np.ones(z.shape[1])]
    edf = np.trace(np.linalg.solve(both.T @ both + sigma**2 * np.diag(penalty), both.T @ both)) - x.shape[1]
    mean = fit.residuals()["fitted"]
    assert fit.conditional_aic() == pytest.approx(2 * (4 + edf - stats.norm.logpdf(y, mean, sigma).sum()))
    assert fit.deviance()["explained"][0] == pytest.approx(1 - np.mean((y - mean) ** 2) / y.var())
