"""Default starting values: a quick regression without random effects, and fields of a typical size."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from vastpy.families.family import working_value
from vastpy.model.build.built import Built
from vastpy.model.build.regressions import Regression
from vastpy.model.inputs.limits import Limits
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import Loadings, PathCoefficient, Scalar, Side, TimeLoadings
from vastpy.model.terms.term import RandomTerm

# Fish are patchy: fields in log density or in log odds usually have standard deviations of 1 to 5.
_PATCHY = 2.0


@dataclass(frozen=True)
class Guess:
    """For one response: each predictor's values in the rows, and the usual size of a field in it."""

    etas: list[np.ndarray]
    field_sd: list[float]
    unit: float  # of the predictor: 1, except on an identity link
    family: list[float]


class Starts:
    """Where each kind of parameter starts. `held` is ψ with the fixed values in it."""

    def __init__(self, built: Built, regressions: list[Regression], held: np.ndarray) -> None:
        self._built, psi = built, held.copy()
        for scalar in built.parameters.of_kind(Scalar):
            if scalar.name not in built.restrictions.fixed:
                psi[built.parameters.places(scalar)] = scalar.scale.working(scalar.start)
        for side in built.parameters.of_kind(Side):
            psi[built.parameters.places(side)] = psi[built.parameters.places(side.leader)]
        bases = {one: x for each in regressions for one, x in zip(each.members, each.bases, strict=True)}
        self._offsets = [one.fixed(psi) - one.offsets for one in built.assembly.predictors]
        self._guesses = [
            guess(
                block,
                [bases[r, k] for k in range(len(offsets))],
                list(offsets),
                built.limits[r],
                built.restrictions.fixed,
            )
            for r, (block, offsets) in enumerate(zip(built.inputs.blocks, self._offsets, strict=True))
        ]
        for places, one in zip(built.family, self._guesses, strict=True):
            psi[places] = one.family
        self._psi, self.predictor_units = psi, [one.unit for one in self._guesses]

    def working(self, scalar: Scalar) -> float:
        if isinstance(scalar, PathCoefficient) and scalar.start_in_units:
            return scalar.start * self.unit(scalar)
        return float(self._psi[self._built.parameters.places(scalar)][0])

    def unit(self, scalar: Scalar) -> float:
        if not isinstance(scalar, PathCoefficient):
            return scalar.unit
        term, sds = next(
            one for one in self._built.latents.matrices.items() if scalar.target in one[1].stored
        )
        sizes = dict(zip(sds.stored, self.sizes(term), strict=True))
        return float(sizes[scalar.target] / (sizes[scalar.source] if scalar.source else 1.0))

    def free_part(self, r: int, predictor: int) -> np.ndarray:
        """What the free coefficients should add to a predictor."""
        return self._guesses[r].etas[predictor] - self._offsets[r][predictor]

    def sizes(self, term: RandomTerm) -> np.ndarray:
        """For each row of the term's loadings, one that moves the predictor by a usual amount."""
        setting, sizes = self._built.latents.setting, []
        for row, (r, _) in enumerate(term.rows(setting)):
            places, weights = term.read(setting, row, self._built.assembly.predictors[r].points)
            reach = np.linalg.norm(weights, axis=1) if places is None else weights.sum(axis=1)
            spread = np.sqrt(np.mean(reach**2)) or 1.0
            sizes.append(term.usual_size * self._guesses[r].field_sd[term.predictor] / spread)
        return np.array(sizes)

    def directions(self, term: RandomTerm, loadings: Loadings) -> np.ndarray:
        """Unit rows for the loadings."""
        if loadings.pairs and term.on_domain:
            responses = [self._built.inputs.blocks[r] for r in term.responses]
            etas = [self._guesses[r].etas[0] for r in term.responses]
            return factor_directions(responses, etas, term.by_time, loadings.used.shape[1])
        # A loading of exactly zero is a stationary point.
        nearly_apart = loadings.used * (0.1 + np.eye(*loadings.used.shape))
        return nearly_apart / np.linalg.norm(nearly_apart, axis=1, keepdims=True)

    def time_loadings(self, term: RandomTerm, loadings: TimeLoadings) -> np.ndarray:
        """In units of `sizes`: the principal components of the local means by time."""
        inputs = self._built.inputs
        responses = [inputs.blocks[r] for r in term.responses]
        etas = [self._guesses[r].etas[0] for r in term.responses]
        means = local_means(
            responses, etas, by_time=True, less_lasting=bool(inputs.fields[term.predictor].spatial)
        )
        by_place = pd.concat(
            [(one / (one.std() or 1.0)).unstack() for one in means], axis=1, keys=range(len(means))
        )
        columns = list(zip(loadings.row, inputs.times[loadings.step], strict=True))
        table, factors = np.nan_to_num(by_place.reindex(columns=columns).to_numpy()), loadings.used.shape[1]
        values, vectors = np.linalg.eigh(table.T @ table / len(table))
        lower = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0.05)))[:, -factors:].T)[1].T
        # A column of zeros is a stationary point.
        return np.asarray(np.where(np.abs(lower) < 0.02, 0.02, lower))


def guess(
    response: Observations,
    bases: list[np.ndarray],
    offsets: list[np.ndarray],
    limits: Limits,
    fixed: Mapping[str, float],
) -> Guess:
    """`bases` span the free coefficients' columns, with orthogonal columns of unit mean square."""
    family, y, effort = response.family, response.y, response.effort
    ordinary = ~np.isin(response.time, [*limits.never, *limits.always])
    present, spread, unit = y > 0, 1.0, 1.0
    everywhere = np.ones(len(y), dtype=bool)
    if family.predictors == 2 and family.link in ("logit", "poisson"):
        exposure = np.log(effort) * (family.link == "poisson")
        first = (
            _regress(bases[0], offsets[0] + exposure, 1.0 * present, 1.0 * ordinary, family.link) - exposure
        )
        log_rate = np.log(np.where(present, y, 1.0) / effort)
        if family.link == "poisson":
            log_rate += np.where(ordinary, np.log(-np.expm1(-effort * np.exp(first))), 0.0) - first
        second, spread = _least_squares(bases[1], offsets[1], log_rate, present)
        etas, field_sd = [first, second], [_PATCHY, 0.5 * spread]
    elif family.link == "identity":
        eta, spread = _least_squares(bases[0], offsets[0], y, everywhere)
        if family.traits.heavy_tails:
            eta, spread = _least_deviations(bases[0], offsets[0], y, spread)
        etas, field_sd, unit = [eta], [0.5 * spread], spread
    elif family.traits.presence:
        exposure = np.log(effort)
        eta = _regress(bases[0], offsets[0] + exposure, y, 1.0 * ordinary, "poisson")
        etas, field_sd = [eta - exposure], [1.0]
    elif family.link == "logit":
        etas, field_sd = [_regress(bases[0], offsets[0], y / effort, effort * ordinary, "logit")], [1.0]
    elif present.all() and family.support != "count":
        eta, spread = _least_squares(bases[0], offsets[0], np.log(y / effort), everywhere)
        etas, field_sd = [eta], [0.5 * spread]
    else:
        level = np.abs(y).sum() / effort.sum()
        exposure = np.log(effort / effort.mean())
        eta = _regress(
            bases[0],
            offsets[0] + exposure,
            np.abs(y) / effort.mean(),
            ordinary / (level * effort.mean()),
            "log",
        )
        etas, field_sd = [eta - exposure], [_PATCHY]
    if len(etas) < family.predictors:
        etas, field_sd = [*etas, offsets[1]], [*field_sd, 0.3]

    values = {name: parameter.start for name, parameter in family.parameters.items()}
    held = {name: fixed[key] for name in values if (key := f"{name}[{response.name}]") in fixed}
    values |= family.traits.start(y, spread, held)
    return Guess(
        etas, field_sd, unit, [working_value(family.parameters[name], x) for name, x in values.items()]
    )


def _least_squares(
    basis: np.ndarray, offset: np.ndarray, y: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, float]:
    x = basis[used]
    eta = offset + basis @ np.linalg.solve(x.T @ x + 1e-8 * np.eye(x.shape[1]), x.T @ (y - offset)[used])
    return eta, float(np.std((y - eta)[used])) or 1.0


def _least_deviations(
    basis: np.ndarray, offset: np.ndarray, y: np.ndarray, spread: float
) -> tuple[np.ndarray, float]:
    """Nearly a regression through the medians, and a standard deviation that outliers do not move."""
    eta = np.full(len(y), np.median(y - offset)) + offset
    for _ in range(10):
        distance = np.abs(y - eta)
        spread = 1.48 * float(np.median(distance)) or spread
        weighted = basis.T / np.maximum(distance / spread, 1.0)
        information = weighted @ basis + 1e-8 * np.eye(basis.shape[1])
        eta = offset + basis @ np.linalg.solve(information, weighted @ (y - offset))
    return eta, spread


def _regress(
    basis: np.ndarray, offset: np.ndarray, y: np.ndarray, weight: np.ndarray, link: str
) -> np.ndarray:
    """A few steps of Fisher scoring towards values drawn slightly to their mean, which stay finite."""
    mean = np.average(y, weights=weight) if weight.any() else 0.5
    y = 0.98 * y + 0.02 * (mean if link == "log" else 0.5)
    mean = 0.98 * mean + 0.02 * (mean if link == "log" else 0.5)
    start = {
        "log": np.log(mean),
        "logit": special.logit(mean),
        "poisson": np.log(-np.log1p(-min(mean, 0.99))),
    }[link]
    eta = _least_squares(basis, offset, np.full(len(y), start), np.ones(len(y), dtype=bool))[0]
    for _ in range(6):
        bounded = np.clip(eta, start - 15, start + 15)
        if link == "log":
            mu = slope = variance = np.exp(bounded)
        else:
            mu = np.clip(
                special.expit(bounded) if link == "logit" else -np.expm1(-np.exp(bounded)), 1e-6, 1 - 1e-6
            )
            variance = mu * (1 - mu)
            slope = variance if link == "logit" else -(1 - mu) * np.log1p(-mu)
        information = basis.T @ (basis * (weight * slope**2 / variance)[:, None])
        step = basis @ np.linalg.solve(
            information + 1e-3 * np.eye(basis.shape[1]), basis.T @ (weight * slope / variance * (y - mu))
        )
        eta = eta + step / max(1.0, np.quantile(np.abs(step), 0.95) / 2)
    return eta


def local_means(
    responses: list[Observations], etas: list[np.ndarray], *, by_time: bool, less_lasting: bool
) -> list[pd.Series]:
    """Each response's mean residual in the squares of a coarse grid, and perhaps at each time."""
    xy = np.vstack([response.xy for response in responses])
    side = max(np.sqrt(np.prod(np.ptp(xy, axis=0))) / 7, np.ptp(xy, axis=0).max() / 40, 1e-9)
    means = []
    for response, eta in zip(responses, etas, strict=True):
        y = response.y / response.effort
        if response.family.link != "identity":
            y = np.log(np.abs(y) + 0.1 * np.median(np.abs(y[y != 0])) * (y == 0).any())
        column, row = ((response.xy - xy.min(axis=0)) // side).T
        residual = pd.Series(y - eta * (response.family.support in ("real", "positive")))
        residual -= residual.groupby(response.time).transform("mean")
        local = residual.groupby([column, row])
        anomaly = (residual - less_lasting * local.transform("mean")).groupby([column, row, response.time])
        means.append((anomaly if by_time else local).mean())
    return means


def factor_directions(
    responses: list[Observations], etas: list[np.ndarray], by_time: bool, factors: int
) -> np.ndarray:
    """Unit rows of a lower-triangular loadings matrix, from how the responses' local means correlate."""
    means = local_means(responses, etas, by_time=by_time, less_lasting=True)
    measured = np.nan_to_num(pd.concat(means, axis=1).corr(min_periods=10).to_numpy())
    np.fill_diagonal(measured, 1.0)
    values, vectors = np.linalg.eigh(0.9 * measured + 0.1 * np.eye(len(means)))
    leading = (vectors * np.sqrt(np.maximum(values, 0.05)))[:, -factors:]
    lower = np.linalg.qr(leading.T)[1].T
    lower *= np.where(np.diag(lower) < 0, -1, 1)
    # A loading of exactly zero is a stationary point.
    lower = np.tril(np.where(np.abs(lower) < 0.02, 0.02, lower))
    return np.asarray(lower / np.linalg.norm(lower, axis=1, keepdims=True))
