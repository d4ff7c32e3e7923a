"""A fitted growth curve, and its predictions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vastpy.data.columns import LeftOut
from vastpy.errors import InputError, listed
from vastpy.formulas.design import Design
from vastpy.laplace.delta import wald_interval
from vastpy.notes import Note, announce, failure, warn
from vastpy.population.growth.curve import Curve
from vastpy.population.growth.fish import AgedFish
from vastpy.population.growth.options import finite, given_length_weight, group_of
from vastpy.population.growth.weight import LengthWeight

NOT_CONVERGED = failure(
    "not_converged",
    "The fit did not converge: do not use its estimates.",
    "Fix t0, or use fewer covariates on K.",
)


@dataclass(frozen=True, eq=False)
class GrowthEstimates:
    """All of a `GrowthFit` but its summary and files, so that those can be made from it."""

    parameters: pd.DataFrame
    nll: float
    n_fixed: int
    converged: bool
    max_gradient: float
    data_digest: str
    density: str | None
    reference_density: float | None
    age_groups: tuple[int, ...]
    notes: tuple[Note, ...]
    left_out: tuple[LeftOut, ...]
    fish: AgedFish = field(repr=False)
    _theta: np.ndarray = field(repr=False)
    _covariances: dict[str, np.ndarray] = field(repr=False)
    _curve: Curve = field(repr=False)
    _k: Design = field(repr=False)
    _length_weight: LengthWeight | None = field(repr=False)
    _name: str = field(repr=False)

    @property
    def aic(self) -> float:
        """Akaike's criterion, which takes every fish as independent."""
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
        """Length and weight at every combination of age and density, with errors and 95% intervals.

        Args:
            ages: In years.
            density: One or more, unlogged. By default, the reference density.
            covariates: One value for each column in K's formula. By default, K is its mean over the fitted
                fish.
            length_weight: (a, b) of W = a L^b, in place of the fitted relation.
        """
        if not self.converged:
            announce([NOT_CONVERGED])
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
                warn(
                    "beyond_densities",
                    f"Predicting outside the fitted densities, {low:g} to {high:g}.",
                    "Check the units.",
                    "density",
                )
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
        table = _with_interval(table, "length", 1.0)
        return table if relation is None else _with_interval(table, "weight", relation.b)

    def _whole_ages(self) -> np.ndarray:
        return np.arange(int(self.fish.age.min()), int(self.fish.age.max()) + 1)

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


def _with_interval(table: pd.DataFrame, size: str, power: float) -> pd.DataFrame:
    """Symmetric on the scale of length, and cut at zero. The curve crosses zero at t0, where a log fails."""
    estimate = table[size].where(table[size] > 0)
    se = np.fmax(table[f"{size}_se"], table[f"{size}_se_cohort"])
    lower, upper = np.maximum(wald_interval(1.0, se / (power * estimate)), 0) ** power
    return table.assign(**{f"{size}_lower": estimate * lower, f"{size}_upper": estimate * upper})
