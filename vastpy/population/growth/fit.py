"""Length at age, with L∞ linear in log density and K linear in covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vastpy.data.columns import LeftOut
from vastpy.errors import InputError, listed, warn
from vastpy.formulas.design import Design, refuse_collinear
from vastpy.formulas.syntax import formula_names
from vastpy.laplace.delta import wald_p_value
from vastpy.output import digest
from vastpy.population.growth.curve import Cells, Curve, collapse, estimate
from vastpy.population.growth.fish import AgedFish
from vastpy.population.growth.options import (
    choose_groups,
    finite,
    given_length_weight,
    group_of,
    require_fish,
    sigma_names,
)
from vastpy.population.growth.weight import LengthWeight, fit_length_weight

_FEWEST_COHORTS = 10
NOT_CONVERGED = "The fit did not converge: do not use its estimates. Fix t0, or use fewer covariates on K."


@dataclass(frozen=True, eq=False)
class GrowthFit:
    """A fitted growth model. `parameters` has `estimate`, `se`, `p_value` and `se_cohort` by name.

    `se` takes every fish as independent. `se_cohort` takes only cohorts as independent, and is the one
    to trust for an effect of density.
    """

    parameters: pd.DataFrame
    nll: float
    n_fixed: int
    converged: bool
    max_gradient: float
    data_digest: str
    density: str | None
    reference_density: float | None
    age_groups: tuple[int, ...]
    notes: tuple[str, ...]
    left_out: tuple[LeftOut, ...]
    fish: AgedFish = field(repr=False)
    _theta: np.ndarray = field(repr=False)
    _covariances: dict[str, np.ndarray] = field(repr=False)
    _curve: Curve = field(repr=False)
    _k: Design = field(repr=False)
    _length_weight: LengthWeight | None = field(repr=False)

    @property
    def aic(self) -> float:
        return 2 * self.nll + 2 * self.n_fixed

    @property
    def residuals(self) -> np.ndarray:
        """(length − fitted length) / σ for each of `fish`."""
        return (self.fish.length - self._curve.length_and_jacobian(self._theta)[0]) / self._sd(self.fish.age)

    def predict(
        self,
        ages: ArrayLike,
        *,
        density: ArrayLike | None = None,
        covariates: Mapping[str, Any] | None = None,
        length_weight: tuple[float, float] | None = None,
    ) -> pd.DataFrame:
        """Length and weight at every combination of age and density.

        `density` defaults to the reference density. `covariates` has one value for each column in K's
        formula; without it K is its mean over the fitted fish. `length_weight` is (a, b) of W = a L^b,
        in place of the fitted relation.
        """
        if not self.converged:
            warn(NOT_CONVERGED)
        age = finite(ages, "ages")
        if age.min() < 0:
            raise InputError("Ages to predict at cannot be negative.")
        table = pd.DataFrame({"age": age})
        linf_design = np.ones((len(age), 1))
        if self.reference_density is not None:
            densities = finite(self.reference_density if density is None else density, "density")
            if densities.min() <= 0:
                raise InputError("A density to predict at must be above zero. Give it unlogged.")
            table = pd.DataFrame({"density": densities}).merge(table, how="cross")
            relative = np.log(table["density"].to_numpy() / self.reference_density)
            seen = self._curve.linf_design[:, 1]
            if relative.min() < seen.min() - 1e-9 or relative.max() > seen.max() + 1e-9:
                low, high = self.reference_density * np.exp([seen.min(), seen.max()])
                warn(f"Predicting outside the fitted densities, {low:g} to {high:g}. Check the units.")
            age, linf_design = table["age"].to_numpy(), np.column_stack([np.ones(len(table)), relative])
        elif density is not None:
            raise InputError("This model has no effect of density. Fit it with density=, or predict without.")
        curve = Curve(age, linf_design, np.tile(self._k_row(covariates), (len(age), 1)), self._curve.t0)
        linf, k = curve.linf_and_k(self._theta)
        if min(linf.min(), k.min()) <= 0 and self.converged:
            raise InputError("L∞ or K is not positive at these values. Predict nearer to the fitted data.")

        length, jacobian = curve.length_and_jacobian(self._theta)
        ses = {
            name: np.sqrt(
                np.abs(np.sum(jacobian @ covariance[: curve.size, : curve.size] * jacobian, axis=1))
            )
            for name, covariance in self._covariances.items()
        }
        table = table.assign(length=length, **{f"length_{name}": se for name, se in ses.items()})
        table["length_sd"] = self._sd(age)
        relation = self._length_weight if length_weight is None else given_length_weight(length_weight)
        if relation is not None:
            table["weight"] = relation.at(length)
            table = table.assign(**{f"weight_{name}": relation.se(length, se) for name, se in ses.items()})
            table["mean_weight"] = relation.averaged(length, self._sd(age))
        return table

    def _sd(self, age: np.ndarray) -> np.ndarray:
        return np.exp(self._theta[self._curve.size :])[group_of(age, self.age_groups)]

    def _k_row(self, covariates: Mapping[str, Any] | None) -> np.ndarray:
        if covariates is None:
            return self._curve.k_design.mean(axis=0)
        if any(np.ndim(value) for value in covariates.values()) or len(covariates) > len(self._k.columns):
            raise InputError(
                f"covariates takes one value for each of: {listed(self._k.columns) or 'nothing'}."
            )
        row = self._k.matrix(pd.DataFrame([dict(covariates)], index=[0]))[0]
        if np.isnan(row).any():
            raise InputError(f"{dict(covariates)} has a level that no fitted fish had. Check its spelling.")
        return np.append(1.0, row)


def fit_growth(
    fish: AgedFish,
    *,
    density: str | None = None,
    k: str = "1",
    t0: float | None = None,
    age_groups: Sequence[int] | None = None,
    reference_density: float | None = None,
) -> GrowthFit:
    """Fit L = (linf + linf_density · log(N / reference)) (1 − exp(−K (age − t0))) by maximum likelihood.

    `density` names the column of N, and the reference defaults to its median over the fish. `k` is a
    formula for K. `t0` is estimated unless given. `age_groups` has the first age of each group that
    shares a standard deviation; by default each whole age with enough fish has its own.
    """
    require_fish(fish, t0)
    densities = [density] if density else []
    fish = fish.complete([*densities, *formula_names(k)])._warn_if_logged(densities)
    if t0 is not None and t0 >= fish.age.min():
        raise InputError(
            f"t0 = {t0:g} gives the youngest fish, aged {fish.age.min():g}, no length. Fix t0 lower, leave "
            "it free, or add the fraction of the year to the ages."
        )
    linf_design, reference = _linf_design(fish, density, reference_density)
    covariates = fish._covariates(formula_names(k))
    design = Design.build(k, covariates, intercept=False)
    if design.penalised:
        raise InputError("The formula for K takes no penalised smooth. Use a spline, such as cr(temp, df=3).")
    k_design = np.column_stack([np.ones(len(fish)), design.matrix(covariates)])
    refuse_collinear(k_design, ["Intercept", *design.names], "The formula for K")
    groups, notes = choose_groups(fish, age_groups)

    cohort = np.zeros(len(fish)) if fish.cohort is None else fish.cohort
    keys = np.column_stack([cohort, fish.age, linf_design[:, 1:], k_design[:, 1:]])
    member, count, mean, squares = collapse(keys, fish.length)
    curve = Curve(fish.age[member], linf_design[member], k_design[member], t0)
    cells = Cells(curve, count, mean, squares, group_of(curve.age, groups))
    best = estimate(cells)

    covariances = {"se": best.covariance, "se_cohort": np.full_like(best.covariance, np.nan)}
    cohorts, cluster = np.unique(cohort[member], return_inverse=True)
    if len(cohorts) >= _FEWEST_COHORTS:
        influence = cells.scores(best.theta, cluster) @ best.covariance
        covariances["se_cohort"] = influence.T @ influence * len(cohorts) / (len(cohorts) - 1)
    names = ["linf", *(["linf_density"] if density else []), "k", *(f"k[{n}]" for n in design.names)]
    names += [*(["t0"] if t0 is None else []), *sigma_names(groups, int(fish.age.max()))]
    relation, unweighed = fit_length_weight(fish)
    parameters = _parameter_table(names, best.theta, curve.size, covariances, relation)
    notes += _cautions(parameters, fish) if best.converged else [NOT_CONVERGED]
    notes += _misfit(cells, best.theta) if best.converged else []
    notes += fish._logged_already(density) if density else []
    notes += fish._passed_over([*densities, *formula_names(k)])
    return GrowthFit(
        parameters=parameters,
        nll=best.nll,
        n_fixed=len(best.theta),
        converged=best.converged,
        max_gradient=best.max_gradient,
        data_digest=digest(fish.age, fish.length),
        density=density,
        reference_density=reference,
        age_groups=groups,
        notes=tuple(notes),
        left_out=(*fish.left_out, *unweighed),
        fish=fish,
        _theta=best.theta,
        _covariances=covariances,
        _curve=Curve(fish.age, linf_design, k_design, t0),
        _k=design,
        _length_weight=relation,
    )


def _linf_design(
    fish: AgedFish, name: str | None, reference: float | None
) -> tuple[np.ndarray, float | None]:
    if not name:
        return np.ones((len(fish), 1)), None
    log_density = fish._log_density(name)
    if np.ptp(log_density) == 0:
        raise InputError(f"Every fish has the same {name!r}, so it can have no effect. Add cohorts.")
    if reference is None:
        reference = float(np.median(np.exp(log_density)))
    elif finite(reference, "reference_density")[0] <= 0:
        raise InputError("reference_density must be above zero. Give it unlogged.")
    return np.column_stack([np.ones(len(fish)), log_density - np.log(reference)]), reference


def _parameter_table(
    names: list[str],
    theta: np.ndarray,
    curve_size: int,
    covariances: dict[str, np.ndarray],
    relation: LengthWeight | None,
) -> pd.DataFrame:
    sds = np.exp(theta[curve_size:])
    table = pd.DataFrame({"estimate": np.append(theta[:curve_size], sds)}, pd.Index(names, name="parameter"))
    for column, covariance in covariances.items():
        table[column] = np.sqrt(np.diag(covariance)) * np.append(np.ones(curve_size), sds)
        # Zero is a hypothesis worth testing only for effects and t0.
        table[column.replace("se", "p_value")] = [
            float(wald_p_value(row["estimate"], row[column]))
            if str(name).startswith(("linf_", "k[", "t0"))
            else np.nan
            for name, row in table.iterrows()
        ]
    if relation is not None:
        se_log_a, se_b = np.sqrt(np.diag(relation.covariance))
        table.loc["weight_a", ["estimate", "se"]] = [relation.a, relation.a * se_log_a]
        table.loc["weight_b", ["estimate", "se"]] = [relation.b, se_b]
    return table


def _cautions(parameters: pd.DataFrame, fish: AgedFish) -> list[str]:
    notes = []
    linf = parameters.loc["linf"]
    if linf["estimate"] > 1.5 * fish.length.max() or linf["se"] > 0.25 * linf["estimate"]:
        notes.append("Growth barely slows within these ages, so L∞ and K are poorly known. Add older fish.")
    if "linf_density" in parameters.index:
        ratio = parameters.loc["linf_density", "se_cohort"] / parameters.loc["linf_density", "se"]
        if np.isnan(ratio):
            notes.append(
                f"se_cohort needs at least {_FEWEST_COHORTS} known cohorts. se takes fish of one cohort as "
                "independent, so it may overstate the evidence for an effect of density."
            )
        elif ratio > 2:
            notes.append(
                f"Cohorts differ by more than density explains: se_cohort of linf_density is {ratio:.1f} "
                "times its se. Use se_cohort; se and differences in AIC overstate the evidence."
            )
    return notes


def _misfit(cells: Cells, theta: np.ndarray) -> list[str]:
    """Plentiful young fish can pull the curve away from the old ones, and no standard error shows it."""
    sd = np.exp(theta[cells.curve.size :])[cells.group]
    residual = (cells.mean - cells.curve.length_and_jacobian(theta)[0]) / sd
    age = cells.curve.age.astype(int)
    total, count = np.abs(np.bincount(age, cells.count * residual)), np.bincount(age, cells.count)
    missed = np.flatnonzero((total > 0.5 * count) & (total > 4 * np.sqrt(count)))
    note = f"The curve misses the mean length by over half a standard deviation at ages {listed(missed, 12)}."
    return [f"{note} Do not rely on its predictions there."] if missed.size else []
