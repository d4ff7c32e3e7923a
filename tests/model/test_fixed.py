"""Holding parameters by name."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from model import surveys

import vastpy
from vastpy.fitting.constraints import loadings_constraint
from vastpy.model.parameters.blocks import Loadings


@pytest.mark.parametrize(
    "names",
    [
        ["coef[b:temp]"],
        ["range"],
        ["anisotropy_ratio"],
        ["anisotropy_angle"],
        ["rho"],
        ["sigma[c]"],
        ["sd_spatiotemporal[c]"],
        ["cor_spatial[a,c]", "cor_spatial[b,c]", "sd_spatial[a]"],
    ],
    ids=" ".join,
)
def test_fixing_at_the_estimate_costs_a_parameter_and_no_likelihood(names):
    free = surveys.gaussian_fit()
    held = vastpy.fit(surveys.gaussian_model(fixed=free.parameters.loc[names, "estimate"].to_dict()))
    assert held.converged
    assert held.nll == pytest.approx(free.nll, abs=1e-6)
    assert held.n_fixed == free.n_fixed - len(names)
    np.testing.assert_allclose(held.parameters["estimate"], free.parameters["estimate"], rtol=1e-3, atol=1e-4)
    assert held.parameters.loc[names, "se"].isna().all()
    if len(names) == 1 and not names[0].startswith("anisotropy"):
        # What is left is the free fit's covariance, conditional on the held value.
        covariance, (name,) = free.covariance(), names
        variance = np.diag(covariance) - covariance[name] ** 2 / covariance.loc[name, name]
        np.testing.assert_allclose(held.parameters["se"].drop(name), np.sqrt(variance.drop(name)), rtol=5e-3)


def test_fixing_every_parameter_only_evaluates_the_model():
    free = surveys.gaussian_fit()
    values = free.parameters["estimate"].drop("cor_spatiotemporal[b,c]").to_dict()
    values |= {name: round(value) for name, value in values.items() if name.startswith("cor_spatiotemporal")}
    held = vastpy.fit(surveys.gaussian_model(fixed=values))
    assert held.converged and held.n_fixed == 0
    assert held.nll == pytest.approx(free.nll, abs=1e-7)
    np.testing.assert_allclose(held.index()["estimate"], free.index()["estimate"])
    assert (held.index()["se"] < free.index()["se"]).all()


def test_a_ratio_of_one_is_the_isotropic_model():
    held = vastpy.fit(surveys.gaussian_model(fixed={"anisotropy_ratio": 1}))
    mesh = dataclasses.replace(surveys.MESH, anisotropy=False)
    isotropic = vastpy.fit(dataclasses.replace(surveys.gaussian_model(), mesh=mesh))
    assert (held.nll, held.n_fixed) == pytest.approx((isotropic.nll, isotropic.n_fixed), abs=1e-6)


def test_a_zero_sd_gives_the_same_fit_wherever_the_response_stands():
    first = surveys.gaussian_model(fixed={"sd_spatial[a]": 0})
    last = dataclasses.replace(first, responses={name: first.responses[name] for name in "bca"})
    fits = [vastpy.fit(model) for model in (first, last)]
    assert all(fit.converged and fit.n_fixed == surveys.gaussian_fit().n_fixed - 3 for fit in fits)
    assert fits[0].nll == pytest.approx(fits[1].nll, abs=1e-6)
    names = ["sd_spatial[b]", "sd_spatial[c]", "cor_spatial[b,c]"]
    tables = [fit.parameters.loc[names, ["estimate", "se"]] for fit in fits]
    np.testing.assert_allclose(*tables, rtol=2e-3, equal_nan=False)


def factor_loadings(factors):
    return Loadings("spatial", tuple("abcd"), np.tri(4, factors, dtype=bool), numbered=True)


@pytest.mark.parametrize(
    ("factors", "fixed", "n_free"),
    [
        (4, {"cor_spatial[a,c]": 0.95, "cor_spatial[b,c]": -0.95}, 8),
        (4, {"cor_spatial[a,b]": -1.0, "sd_spatial[d]": 2.0}, 6),
        (2, {"cor_spatial[b,d]": 0.3, "sd_spatial[a]": 0.0}, 4),
        (1, {"cor_spatial[a,c]": -1.0, "sd_spatial[a]": 1.0, "sd_spatial[c]": 3.0}, 2),
    ],
)
def test_constraints_hold_for_any_free_values_and_leave_none_idle(factors, fixed, n_free):
    loadings = factor_loadings(factors)
    constraint = loadings_constraint(loadings, fixed, {}, (), np.ones(4))

    values = jax.jit(constraint.values)

    def covariance(theta):
        matrix = np.zeros((4, factors))
        matrix[loadings.used] = values(theta, {})
        return matrix @ matrix.T

    base = covariance(constraint.start)
    moved = [covariance(constraint.start + step) for step in 1e-6 * np.eye(len(constraint.start))]
    assert len(moved) == np.linalg.matrix_rank([(one - base).ravel() for one in moved], tol=1e-9) == n_free
    for matrix, (a, b) in itertools.product(moved, itertools.combinations_with_replacement(range(4), 2)):
        sd = np.sqrt(np.diag(matrix))
        if (name := loadings.sd_name(a) if a == b else loadings.cor_name(a, b)) in fixed:
            assert (sd[a] if a == b else matrix[a, b] / sd[a] / sd[b]) == pytest.approx(
                fixed[name], abs=1e-12
            )


@pytest.mark.parametrize(
    ("factors", "fixed", "message"),
    [
        (4, {"sd_spatial[a]": -1}, "standard deviation"),
        (4, {"cor_spatial[a,b]": 1.2}, "from -1 to 1"),
        (4, {"cor_spatial[a,b]": 0.2, "sd_spatial[a]": 0}, "fixed at zero"),
        (4, {"cor_spatial[a,b]": -0.9, "cor_spatial[a,c]": 0.9, "cor_spatial[b,c]": 0.9}, "cannot all hold"),
        (1, {"cor_spatial[a,b]": 0.5}, "follows from the rest"),
        (1, {"sd_spatial[a]": 1, "sd_spatial[b]": 1}, "two separate solutions"),
        (2, {"cor_spatial[a,b]": 0.5, "cor_spatial[a,c]": 0.5}, "two separate solutions"),
    ],
)
def test_impossible_or_ambiguous_values_are_refused(factors, fixed, message):
    with pytest.raises(vastpy.InputError, match=message):
        loadings_constraint(factor_loadings(factors), fixed, {}, (), np.ones(4))
