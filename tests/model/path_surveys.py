"""Surveys in which paths join the responses, and their covariance written out from the definition."""

import functools

import numpy as np
from model import surveys
from model.oracle import barycentric, precision

import vastpy

YEARS = np.arange(2001, 2013)
MESH = vastpy.Mesh(vertices=surveys.VERTICES, triangles=surveys.TRIANGLES, anisotropy=False)
FIELDS = vastpy.Fields(
    spatial=["a -> b, habitat"],
    spatiotemporal=[
        *("a -> a, 1, own", "b -> b, 1, own", "b -> a, 3, late"),
        *("a -> b, 2, 0.25", "b <-> a, 0, shock"),
    ],
    intercept=["a -> b, 0, now", "a -> a, 1, memory"],
)
TRUTH = {
    **{"range": 250.0, "sigma[a]": 0.3, "sigma[b]": 0.3, "coef[a:Intercept]": 2.0, "coef[b:Intercept]": 3.0},
    **{"path[habitat]": 0.7, "path[own]": 0.5, "path[late]": -0.4, "path[shock]": 0.3},
    **{"path[now]": -0.6, "path[memory]": 0.5, "sd_spatial[a]": 1.0, "sd_spatial[b]": 0.6},
    **{"sd_spatiotemporal[a]": 0.6, "sd_spatiotemporal[b]": 0.4},
    **{"sd_intercept[a]": 0.9, "sd_intercept[b]": 0.7},
}


def in_time(steps, by_lag, gamma):
    """The covariance of x by step and then response, by running the recursion on each innovation."""
    count = len(gamma)
    x = np.zeros((steps, count, steps * count))
    for t in range(steps):
        x[t, :, t * count : (t + 1) * count] = gamma
        for lag in (lag for lag in by_lag if 0 < lag <= t):
            x[t] += np.array(by_lag[lag]) @ x[t - lag]
        x[t] = np.linalg.solve(np.eye(count) - by_lag.get(0, 0.0), x[t])
    return np.einsum("tak,ubk->taub", x, x)


def parts(p, steps):
    """Those of `FIELDS`: for the spatial fields, the spatio-temporal ones and the intercepts."""

    def sds(term):
        return np.diag([p[f"sd_{term}[a]"], p[f"sd_{term}[b]"]])

    lagged = {1: p["path[own]"] * np.eye(2), 2: [[0, 0], [0.25, 0]], 3: [[0, p["path[late]"]], [0, 0]]}
    of_means = {0: [[0, 0], [p["path[now]"], 0]], 1: [[p["path[memory]"], 0], [0, 0]]}
    return (
        in_time(1, {0: [[0, 0], [p["path[habitat]"], 0]]}, sds("spatial")),
        in_time(steps, lagged, sds("spatiotemporal") + np.array([[0, 0], [p["path[shock]"], 0]])),
        in_time(steps, of_means, sds("intercept")),
    )


class Gaussian:
    """The exact normal model of rows with a `year`, `x`, `y` and `response`, which is 0 or 1."""

    def __init__(self, rows, parts=parts):
        self.parts, self._weights = parts, barycentric(surveys.VERTICES, surveys.TRIANGLES, rows)
        self._step, self._r = rows["year"].to_numpy() - YEARS[0], rows["response"].to_numpy()

    def covariance(self, p):
        t, r = self._step, self._r
        lasting, changing, means = self.parts(p, t.max() + 1)
        matern = np.linalg.inv(precision(surveys.VERTICES, surveys.TRIANGLES, p["range"], xp=np))
        pairs = t[:, None], r[:, None], t, r
        in_space = self._weights @ matern @ self._weights.T
        return (lasting[0, r[:, None], 0, r] + changing[pairs]) * in_space + means[pairs]

    def by_response(self, p, form):
        return np.array([p[form.format(name)] for name in "ab"[: self._r.max() + 1]])[self._r]

    def mean(self, p):
        return self.by_response(p, "coef[{}:Intercept]")

    def with_noise(self, p):
        return self.covariance(p) + np.diag(self.by_response(p, "sigma[{}]") ** 2)

    def nll(self, p, y):
        root = np.linalg.cholesky(self.with_noise(p))
        white = np.linalg.solve(root, y - self.mean(p))
        return white @ white / 2 + np.log(np.diag(root)).sum() + len(y) * np.log(2 * np.pi) / 2


def simulated(truth=TRUTH, parts=parts, seed=1, tows=28):
    """Each response has tows of its own, and 2003 has none."""
    made = surveys.Truth(seed, tows=tows, years=YEARS)
    rows = made.tows[["year", "x", "y"]].assign(response=np.arange(len(made.tows)) % 2)
    exact = Gaussian(rows, parts)
    noise = np.linalg.cholesky(exact.with_noise(truth)) @ made.rng.standard_normal(len(rows))
    return rows.assign(value=exact.mean(truth) + noise)


def model(rows, fields=FIELDS, **options):
    responses = {
        name: vastpy.Response(data=rows[rows["response"] == r], value="value", family="gaussian", formula="1")
        for r, name in enumerate("ab")
    }
    return surveys.model(responses, mesh=MESH, fields=fields, **options)


@functools.cache
def fit():
    return vastpy.fit(model(simulated(), grid=vastpy.Grid(data=surveys.grid(YEARS[:1]).drop(columns="year"))))
