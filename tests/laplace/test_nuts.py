import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from vastpy.errors import InputError
from vastpy.laplace.judging import diagnose, judge
from vastpy.laplace.nuts import Chains, Sampling, sample, soft_bound


def test_soft_bound_stays_inside_and_has_the_right_jacobian():
    rng = np.random.default_rng(0)
    lower, unit = rng.normal(size=40), rng.uniform(0.1, 2, 40)
    upper, x = lower + rng.uniform(0.1, 5, 40), (lower + rng.normal(0, 4, 40) * unit) / unit
    values, log_jacobian = soft_bound(x, lower, upper, unit)
    assert np.all((lower < values) & (values < upper))
    slopes = (
        soft_bound(x + 1e-3, lower, upper, unit)[0] - soft_bound(x - 1e-3, lower, upper, unit)[0]
    ) / 2e-3
    assert log_jacobian == pytest.approx(np.log(slopes).sum(), abs=1e-3)


def gamma_and_follower(x, shape):
    """exp(x0) is gamma, and x1 is normal about 100 x0."""
    return jnp.exp(x[0]) - shape * x[0] + (x[1] - 100 * x[0]) ** 2 / 2


def test_sampling_corrects_a_poor_approximation_and_repeats():
    pytest.importorskip("numpyro")
    plan, root = Sampling(draws=1000, warmup=300), np.array([[0.1, 0], [9, 3]])
    chains = sample(gamma_and_follower, jax.device_put(3.0), np.zeros(2), root, plan)
    first, second = chains.draws.reshape(-1, 2).T
    assert np.exp(first).mean() == pytest.approx(3, abs=0.15)
    assert np.exp(first).var() == pytest.approx(3, rel=0.2)
    assert (second - 100 * first).std() == pytest.approx(1, rel=0.08)
    assert judge(diagnose(["a", "b"], chains.draws), chains)[0]
    again = sample(gamma_and_follower, jax.device_put(3.0), np.zeros(2), root, plan)
    np.testing.assert_array_equal(again.draws, chains.draws)


def faulty_chains():
    """Sound, autocorrelated, one chain shifted, one chain wider, and stuck."""
    draws = np.random.default_rng(1).standard_normal((4, 1000, 5))
    for step in range(1, 1000):
        draws[:, step, 1] += 0.9 * draws[:, step - 1, 1]
    draws[0, :, 2] += 1
    draws[0, :, 3] *= 3
    draws[..., 4] = 1
    return draws


def test_diagnostics_agree_with_arviz():
    pytest.importorskip("numpyro")
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    draws = faulty_chains()[..., :4]
    table = diagnose(list("abcd"), draws)
    np.testing.assert_allclose(table["r_hat"], [arviz.rhat(draws[..., k]) for k in range(4)], rtol=1e-6)
    for method, options in {"bulk": {}, "tail": {"prob": (0.05, 0.95)}}.items():
        expected = [arviz.ess(draws[..., k], method=method, **options) for k in range(2)]
        np.testing.assert_allclose(table[f"ess_{method}"][:2], expected, rtol=0.05)


@pytest.mark.parametrize(("column", "divergences"), [(1, 0), (2, 0), (3, 0), (4, 0), (0, 41)])
def test_each_fault_is_judged_not_converged(column, divergences):
    pytest.importorskip("numpyro")
    draws = faulty_chains()[..., [column]]
    converged, notes, _ = judge(diagnose(["x"], draws), Chains(draws, divergences, 7))
    assert not converged
    assert notes


@pytest.mark.parametrize("bad", [{"chains": 1}, {"draws": 100.5}, {"seed": -1}, {"target_acceptance": 1}])
def test_bad_sampling_settings(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Sampling(**bad)
