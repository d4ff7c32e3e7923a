"""Every built-in family in plain NumPy, from the definitions in docs/families.md.

η is a list of one or two predictors, a is the effort, and θ holds the family's parameters by their names.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln

COMMON = np.log(100)  # four in a tow of 0.04 km²


@dataclass(frozen=True)
class Distribution:
    name: str
    draw: Callable  # (rng, η, a, θ)
    expected: Callable  # (η, a, θ)
    theta: dict = field(default_factory=dict)
    link: str = "log"
    base: tuple = (COMMON,)  # a usual η
    effort: str | None = "swept_km2"
    continuous: bool = False
    proportional: bool = True  # the prediction is a density, whatever the unit of effort
    density: Callable | None = None  # (η), where the prediction is not the expected value for an effort of 1
    weight: float = 1

    @property
    def label(self):
        return f"{self.name}/{self.link}"

    @property
    def effort_part(self):
        """The predictor beside which the log of the effort stands."""
        return int(len(self.base) == 2 and self.link == "logit")

    @property
    def scale(self):
        """The parameter that a dispersion formula acts on."""
        return next((name for name in ("sigma", "dispersion") if name in self.theta), None)

    def prediction(self, eta, theta):
        return self.density(eta) if self.density else self.expected(eta, 1.0, theta)

    def having(self, **theta):
        return replace(self, theta=self.theta | theta)

    def without_effort(self):
        return replace(self, effort=None, proportional=False)


def mu(eta, a, theta=None):
    return a * np.exp(eta[0])


def lognormal(rng, mean, theta):
    return mean * np.exp(theta["sigma"] * rng.normal(size=len(mean)) - theta["sigma"] ** 2 / 2)


def gamma(rng, mean, theta):
    return rng.gamma(theta["sigma"] ** -2, mean * theta["sigma"] ** 2)


def gengamma(rng, mean, theta):
    k, b = theta["Q"] ** -2, theta["sigma"] / theta["Q"]
    return mean * rng.gamma(k, size=len(mean)) ** b * np.exp(gammaln(k) - gammaln(k + b))


def positive(draw, **theta):
    return Distribution(
        draw.__name__, lambda rng, eta, a, th: draw(rng, mu(eta, a), th), mu, theta, continuous=True
    )


def delta(draw, link, **theta):
    def p(eta, a):
        return expit(eta[0]) if link == "logit" else -np.expm1(-mu(eta, a))

    def expected(eta, a, theta):
        return a * np.exp(eta[1]) * (expit(eta[0]) if link == "logit" else np.exp(eta[0]))

    def catches(rng, eta, a, theta):
        return (rng.random(len(a)) < p(eta, a)) * draw(rng, expected(eta, a, theta) / p(eta, a), theta)

    base = (0.5, COMMON) if link == "logit" else (np.log(22), 1.0)
    return Distribution(
        f"delta_{draw.__name__}", catches, expected, theta, link, base, continuous=True, weight=1.5
    )


def tweedie(rng, eta, a, theta):
    m, phi, p = mu(eta, a), theta["dispersion"], theta["power"]
    schools = rng.poisson(m ** (2 - p) / (phi * (2 - p)))
    return rng.gamma(schools * (2 - p) / (p - 1), phi * (p - 1) * m ** (p - 1))


def nbinom(mean, size):
    return stats.nbinom(size, size / (size + mean))


COUNTS = {
    "poisson": (lambda m, theta: stats.poisson(m), {}),
    "negative_binomial": (lambda m, theta: nbinom(m, theta["dispersion"]), {"dispersion": 2.5}),
    "negative_binomial_linear": (lambda m, theta: nbinom(m, m / theta["dispersion"]), {"dispersion": 1.5}),
}


def forms_of_counts(name, law, theta):
    def plain(rng, eta, a, theta):
        return law(mu(eta, a), theta).rvs(random_state=rng)

    def above_zero(rng, eta, a, theta):
        counts = law(mu(eta, a), theta)
        return np.maximum(counts.isf(rng.random(len(a)) * counts.sf(0)), 1)

    def mean_above_zero(eta, a, theta):
        return mu(eta, a) / law(mu(eta, a), theta).sf(0)

    yield Distribution(name, plain, mu, theta, weight=2.5)
    yield Distribution(
        f"truncated_{name}", above_zero, mean_above_zero, theta, proportional=False, weight=0.6
    )
    yield Distribution(
        f"zero_inflated_{name}",
        lambda rng, eta, a, th: (rng.random(len(a)) > th["inflation"]) * plain(rng, eta, a, th),
        lambda eta, a, th: (1 - th["inflation"]) * mu(eta, a),
        theta | {"inflation": 0.25},
        weight=0.6,
    )
    yield Distribution(
        f"delta_truncated_{name}",
        lambda rng, eta, a, th: (rng.random(len(a)) < expit(eta[0])) * above_zero(rng, eta[1:], a, th),
        lambda eta, a, th: expit(eta[0]) * mean_above_zero(eta[1:], 1.0, th),
        theta,
        "logit",
        (0.5, 1.2),
        effort=None,
        proportional=False,
        weight=0.6,
    )


def real(name, noise, **theta):
    def draw(rng, eta, a, theta):
        return eta[0] + theta["sigma"] * noise(rng, len(a), theta)

    return Distribution(name, draw, lambda eta, a, th: eta[0], theta, "identity", (4.0,), None, True, False)


def share(name, draw, effort, **theta):
    def expected(eta, a, theta):
        return a * expit(eta[0])

    return Distribution(name, draw, expected, theta, "logit", (-1.2,), effort, proportional=False)


def beta(rng, eta, a, theta):
    p, phi = expit(eta[0]), theta["dispersion"]
    return np.clip(rng.beta(phi * p, phi * (1 - p)), 1e-12, 1 - 1e-12)


POSITIVE = {lognormal: {"sigma": 0.6}, gamma: {"sigma": 0.6}, gengamma: {"sigma": 0.6, "Q": 0.4}}
FAMILIES = [
    real("gaussian", lambda rng, n, theta: rng.normal(size=n), sigma=0.6),
    real("student", lambda rng, n, theta: rng.standard_t(theta["df"], n), sigma=0.6, df=5.0),
    *(positive(draw, **theta) for draw, theta in POSITIVE.items()),
    *(delta(draw, link, **theta) for draw, theta in POSITIVE.items() for link in ("logit", "poisson")),
    Distribution("tweedie", tweedie, mu, {"dispersion": 2.0, "power": 1.4}, continuous=True, weight=3),
    *(form for name, (law, theta) in COUNTS.items() for form in forms_of_counts(name, law, theta)),
    Distribution("censored_poisson", lambda rng, eta, a, th: rng.poisson(mu(eta, a)), mu),
    Distribution(
        "presence",
        lambda rng, eta, a, th: np.minimum(rng.poisson(mu(eta, a)), 1),
        lambda eta, a, th: -np.expm1(-mu(eta, a)),
        base=(np.log(20),),
        density=lambda eta: np.exp(eta[0]),
    ),
    share("binomial", lambda rng, eta, a, th: rng.binomial(a.astype(int), expit(eta[0])), "hooks"),
    share(
        "beta_binomial",
        lambda rng, eta, a, th: rng.binomial(a.astype(int), beta(rng, eta, a, th)),
        "hooks",
        dispersion=12.0,
    ),
    share("beta", beta, None, dispersion=12.0),
]
BY_LABEL = {family.label: family for family in FAMILIES}
