"""Each built-in family against SciPy, and its cdf, sampler and mean against its density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

from vastpy.errors import InputError
from vastpy.families.built_in import BUILT_IN, find_family
from vastpy.families.family import Family, Parameter, as_eta, natural_values, row_mean, working_value
from vastpy.families.special import log_gamma

VALUES = {"sigma": 0.7, "dispersion": 1.7, "power": 1.4, "Q": -0.6, "df": 3.5, "inflation": 0.3}
EFFORT = 3.0
every_family = pytest.mark.parametrize("family", BUILT_IN, ids=lambda f: f"{f.name}-{f.link}")


def setting(family):
    return as_eta([-0.6, 0.8][: family.predictors]), {name: VALUES[name] for name in family.parameters}


def log_density(family, y, eta, effort, values):
    def one(y):
        given = ({"upper": y} if family.traits.censored else {}) | values
        constant = family.log_constant(y, effort, **given) if family.log_constant else 0.0
        return family.log_density(y, eta, effort, **given) + constant

    return np.asarray(jax.jit(jax.vmap(one))(np.asarray(y, dtype=float)))


def tweedie_by_brute_force(y, mean, dispersion, power):
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    if y == 0:
        return -rate
    n = np.arange(1, 2 * y ** (2 - power) / (dispersion * (2 - power)) + 500)
    shape, scale = (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    return special.logsumexp(stats.poisson.logpmf(n, rate) + stats.gamma.logpdf(y, n * shape, scale=scale))


def gengamma(mean, sigma, q):
    """SciPy's is Stacy's form: a power of a gamma variable."""
    shapes = q**-2, q / sigma
    return stats.gengamma(*shapes, scale=mean / stats.gengamma(*shapes).mean())


def distribution(name, mean):
    sigma, k = VALUES["sigma"], VALUES["dispersion"]
    return {
        "lognormal": lambda: stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2)),
        "gamma": lambda: stats.gamma(sigma**-2, scale=mean * sigma**2),
        "gengamma": lambda: gengamma(mean, sigma, VALUES["Q"]),
        "poisson": lambda: stats.poisson(mean),
        "negative_binomial": lambda: stats.nbinom(k, k / (k + mean)),
        "negative_binomial_linear": lambda: stats.nbinom(mean / k, 1 / (1 + k)),
    }[name]()


def reference(family, y):
    """The log density and the mean, from the definitions."""
    sigma, k, name = VALUES["sigma"], VALUES["dispersion"], family.name
    mu, p = EFFORT * np.exp(-0.6), special.expit(-0.6)

    def of(known):
        return known.logpmf(y) if hasattr(known, "pmf") else known.logpdf(y), known.mean()

    def above_zero(name, mean):
        known = distribution(name.removeprefix("truncated_"), mean)
        return of(known)[0] - known.logsf(0), known.mean() / known.sf(0)

    if name == "tweedie":
        return [tweedie_by_brute_force(value, mu, k, VALUES["power"]) for value in y], mu
    if name.startswith("delta_"):
        p = 1 - np.exp(-mu) if family.link == "poisson" else p
        r = mu * np.exp(0.8) / p if family.link == "poisson" else EFFORT * np.exp(0.8)
        found, mean = above_zero(name.removeprefix("delta_"), r)
        return np.where(y > 0, np.log(p) + found, np.log(1 - p)), p * mean
    if name.startswith("truncated_"):
        return above_zero(name, mu)
    if name.startswith("zero_inflated_"):
        counts, extra = distribution(name.removeprefix("zero_inflated_"), mu), VALUES["inflation"]
        return np.log(extra * (y == 0) + (1 - extra) * counts.pmf(y)), (1 - extra) * mu
    others = {
        "gaussian": stats.norm(-0.6, sigma),
        "student": stats.t(VALUES["df"], -0.6, sigma),
        "binomial": stats.binom(3, p),
        "beta_binomial": stats.betabinom(3, k * p, k * (1 - p)),
        "beta": stats.beta(k * p, k * (1 - p)),
        "presence": stats.bernoulli(stats.poisson.sf(0, mu)),
        "censored_poisson": stats.poisson(mu),
    }
    return of(others.get(name) or distribution(name, mu))


def some_values(family):
    if family.name in ("beta", "presence"):
        return np.array([0.05, 0.4, 0.9] if family.name == "beta" else [0.0, 1.0])
    zero = [0.0] * (family.support != "positive" and not family.name.startswith("truncated"))
    return np.array(zero + ([1.0, 2, 3] if family.support in ("count", "successes") else [0.05, 1.3, 8.0]))


@every_family
def test_density_and_mean(family):
    (eta, values), y = setting(family), some_values(family)
    expected, mean = reference(family, y)
    np.testing.assert_allclose(log_density(family, y, eta, EFFORT, values), expected, rtol=1e-11)
    if not family.traits.without_effort:
        assert row_mean(family, eta, EFFORT, values) == pytest.approx(mean)
    else:
        eta = (eta[0], eta[1] + np.log(EFFORT)) if family.predictors == 2 else eta
        assert row_mean(family, eta, 1.0, values) == pytest.approx(mean)
    prediction = np.exp(eta) if family.name == "presence" else row_mean(family, eta, 1.0, values)
    assert family.mean(eta, **values) == pytest.approx(prediction)


@every_family
def test_cdf_and_sampler_follow_the_density(family):
    (eta, values), y = setting(family), some_values(family)

    def rows(count):
        return jax.tree.map(lambda one: np.full(count, one), (eta, EFFORT))

    cdf = family.cdf(y, *rows(len(y)), **values)
    if family.support in ("count", "successes"):
        total = np.cumsum(np.exp(reference(family, y)[0]))
    else:
        at_zero = np.exp(reference(family, y)[0][0]) * (family.support == "non-negative")
        # Substituting y = s⁸ smooths the density's spike at zero.
        below_zero = 0.0
        if family.support == "real":
            below_zero = integrate.quad(lambda y: np.exp(reference(family, y)[0]), -np.inf, 0)[0]

        def density(s):
            return 8 * s**7 * np.exp(reference(family, s**8)[0])

        total = [below_zero + at_zero + integrate.fixed_quad(density, 0, top**0.125, n=90)[0] for top in y]
    np.testing.assert_allclose(cdf, total, atol=1e-7)
    drawn = family.sample(np.random.default_rng(0), *rows(100_000), **values)
    np.testing.assert_allclose((drawn[:, None] <= y).mean(axis=0), cdf, atol=0.006)


@every_family
def test_third_derivatives_are_finite_at_extreme_predictors(family):
    values = setting(family)[1]

    def third(y, etas):
        def kernel(etas):
            return family.log_density(y, as_eta(list(etas)), EFFORT, **values, **bounds)

        bounds = {"upper": jnp.where(y > 2, jnp.inf, 100 * y)} if family.traits.censored else {}
        return jax.jacfwd(jax.hessian(kernel))(etas)

    extremes = [[-80.0, -30.0, 0.0, 30.0, 80.0]] * family.predictors
    y, *etas = (part.ravel() for part in np.meshgrid(some_values(family), *extremes))
    assert np.isfinite(jax.jit(jax.vmap(third))(y, np.column_stack(etas))).all()


def test_tweedie_series_for_large_values_and_powers_near_the_ends():
    family = find_family("tweedie")
    mesh = np.meshgrid([1e-4, 0.3, 7.0, 300.0, 2e4], [0.2, 1.0, 30.0], [1.005, 1.1, 1.5, 1.9, 1.995])
    y, dispersion, power = (part.ravel() for part in mesh)

    def one(y, dispersion, power):
        kernel = family.log_density(y, jnp.log(1.2 * y), 1.0, dispersion, power)
        return kernel + family.log_constant(y, 1.0, dispersion, power)

    value, slopes = jax.jit(jax.vmap(jax.value_and_grad(one, argnums=(1, 2))))(y, dispersion, power)

    def expected(dispersion, power):
        return np.vectorize(tweedie_by_brute_force)(y, 1.2 * y, dispersion, power)

    np.testing.assert_allclose(value, expected(dispersion, power), rtol=1e-8, atol=1e-8)
    assert np.isfinite(slopes).all()
    change = (expected(dispersion * 1.0001, power) - expected(dispersion * 0.9999, power)) / 2e-4
    np.testing.assert_allclose(slopes[0] * dispersion, change, rtol=1e-3, atol=1e-3)


def test_gengamma_is_smooth_through_the_lognormal():
    family, y, sigma = find_family("gengamma"), 2.5, 0.7

    def own(q):
        return family.log_density(y, 0.0, 1.0, sigma=sigma, Q=q) + family.log_constant(
            y, 1.0, sigma=sigma, Q=q
        )

    def known(q):
        """SciPy's log-gamma, since its generalised gamma overflows near 0."""
        shape, power = q**-2, sigma / q
        location = special.gammaln(shape) - special.gammaln(shape + power)
        return stats.loggamma.logpdf((np.log(y) - location) / power, shape) - np.log(abs(power) * y)

    # Both sides of each change from a series to a formula.
    qs = np.array([0.02, 0.03, 0.04, 0.07, 0.073, 0.12, 0.22, 0.23, 0.3])
    qs = np.r_[-qs, qs]
    own = jax.jit(own)
    np.testing.assert_allclose([own(q) for q in qs], known(qs), atol=1e-10)
    assert own(0.0) == pytest.approx(distribution("lognormal", 1.0).logpdf(y), abs=1e-14)
    assert own(sigma) == pytest.approx(distribution("gamma", 1.0).logpdf(y), abs=1e-13)
    assert np.isnan(own(-1.01 / sigma))  # there is no mean

    curve, slope = np.polynomial.Polynomial.fit(qs, known(qs), 10), own
    for order in (1, 2, 3):
        slope = jax.jit(jax.grad(slope))
        found = [slope(q) for q in (-1e-9, 0.0, 1e-9)]
        np.testing.assert_allclose(found, curve.deriv(order)(0.0), rtol=1e-4)


@pytest.mark.parametrize("q", [-1.2, -0.2, -5e-4, 0.0, 5e-4, 0.3, 9.0])
def test_gengamma_cdf_and_sampler_for_any_shape(q):
    family, y, values = (
        find_family("gengamma"),
        np.array([1e-30, 0.01, 0.5, 1.0, 3.0]),
        {"sigma": 0.7, "Q": q},
    )
    cdf = family.cdf(y, 0.0, 1.0, **values)
    if abs(q) > 0.1:
        expected = gengamma(1.0, 0.7, q).cdf(y[1:])
    else:  # halfway, in the shape, between two that need no approximation
        low, high = (family.cdf(y[1:], 0.0, 1.0, sigma=0.7, Q=end) for end in (-1.001e-3, 1.001e-3))
        expected = low + (high - low) * (q + 1.001e-3) / 2.002e-3
    np.testing.assert_allclose(cdf[1:], expected, atol=1e-6)
    drawn = family.sample(np.random.default_rng(0), np.zeros(100_000), 1.0, **values)
    np.testing.assert_allclose((drawn[:, None] <= y).mean(axis=0), cdf, atol=0.006)


def test_censored_counts_far_into_both_tails():
    bounds = [(0, 3), (0, 70), (1, np.inf), (2, 5), (7, np.inf), (30, 200), (900, 1000), (5000, np.inf)]
    rows = np.array([(*pair, mean) for pair in bounds for mean in (1e-9, 0.4, 6, 25, 90, 700, 2600, 6000)])

    def one(low, high, eta):
        return find_family("censored_poisson").log_density(low, eta, 1.0, upper=high)

    found, slopes = jax.jit(jax.vmap(jax.value_and_grad(one, 2)))(*rows.T[:2], np.log(rows[:, 2]))
    for (low, high, mean), value, slope in zip(rows, found, slopes, strict=True):
        counts = np.arange(low, min(high, 9000) + 1)
        terms = stats.poisson.logpmf(counts, mean)
        assert value == pytest.approx(special.logsumexp(terms), rel=1e-9, abs=1e-9)
        assert slope == pytest.approx(special.softmax(terms) @ counts - mean, rel=1e-8, abs=1e-6)


def test_truncated_counts_can_be_drawn_where_nearly_all_would_be_zero():
    family, rng = find_family("truncated_negative_binomial_linear"), np.random.default_rng(0)
    drawn = family.sample(rng, np.full(20_000, -40.0), 1.0, dispersion=4.0)
    y = np.array([1, 2, 5, 20])
    np.testing.assert_allclose((drawn[:, None] <= y).mean(axis=0), stats.logser.cdf(y, 0.8), atol=0.012)


def test_negative_binomial_reaches_the_poisson_without_rounding_noise():
    family, y = find_family("negative_binomial"), np.array([0.0, 1, 7, 40])
    for size in (999.0, 1001.0):
        expected = stats.nbinom.logpmf(y, size, size / (size + 3))
        np.testing.assert_allclose(
            log_density(family, y, 0.0, 3.0, {"dispersion": size}), expected, atol=1e-10
        )
    found = log_density(family, y, 0.0, 3.0, {"dispersion": 1e13})
    np.testing.assert_allclose(found, stats.poisson.logpmf(y, 3), atol=1e-9)
    np.testing.assert_allclose(family.cdf(y, 0.0, 3.0, dispersion=1e13), stats.poisson.cdf(y, 3), atol=1e-9)


@pytest.mark.parametrize(("lower", "upper"), [(0, np.inf), (-np.inf, 3), (-1, 2), (-np.inf, np.inf)])
def test_bounded_parameters_go_there_and_back(lower, upper):
    bounds = Parameter(0.5, lower=lower, upper=upper)
    family = Family("own", log_density=None, mean=None, parameters={"a": bounds})
    assert natural_values(family, [working_value(bounds, 0.3)], np)["a"] == pytest.approx(0.3)
    assert all(lower < natural_values(family, [x], np)["a"] < upper for x in (-20.0, 20.0))


def test_unknown_names_and_links_are_refused():
    with pytest.raises(InputError, match="Did you mean 'tweedie'"):
        find_family("tweedy")
    with pytest.raises(InputError, match="takes link = 'log'"):
        find_family("gamma", "logit")


def test_log_gamma_and_its_slope():
    x = np.geomspace(1e-8, 1e12, 200)
    value, slope = jax.vmap(jax.value_and_grad(log_gamma))(x)
    np.testing.assert_allclose(
        [value, slope], [special.gammaln(x), special.digamma(x)], rtol=1e-13, atol=1e-13
    )
