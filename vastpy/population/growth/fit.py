"""Length at age, with L∞ linear in log density and K linear in covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy.analyses.ranking import rank
from vastpy.errors import InputError, listed
from vastpy.formulas.design import Design, refuse_collinear
from vastpy.formulas.syntax import formula_names
from vastpy.laplace.delta import wald_interval, wald_p_value
from vastpy.notes import Note, ranked, warning
from vastpy.output import PathLike, digest
from vastpy.population.growth.curve import Cells, Curve, collapse, estimate
from vastpy.population.growth.estimates import NOT_CONVERGED, GrowthEstimates
from vastpy.population.growth.fish import AgedFish
from vastpy.population.growth.options import (
    choose_groups,
    finite,
    group_of,
    require_fish,
    sigma_names,
)
from vastpy.population.growth.outputs import write_study
from vastpy.population.growth.ranked import RankedFits
from vastpy.population.growth.weight import LengthWeight, fit_length_weight
from vastpy.population.reporting import shown, status, summary_text

_FEWEST_COHORTS = 10


@dataclass(frozen=True, eq=False)
class GrowthFit(GrowthEstimates):
    """What `fit_growth` returns.

    Attributes:
        parameters: `estimate`, errors, p-values and a 95% interval, by name. `se` takes every fish as
            independent. `se_cohort` takes only cohorts as independent, and is the one to trust for an effect
            of density. The interval uses the larger.
        nll: The negative log likelihood at its maximum.
        n_fixed: The number of estimated parameters, without those of weight.
        converged: Whether the maximum was found.
        max_gradient: The largest gradient there.
        data_digest: Equal for two fits only if they have the same fish.
        density: The column of density, if the model has one.
        reference_density: The density at which L∞ is `linf`.
        age_groups: The first age of each group that shares a standard deviation.
        notes: What else to know of the data and the fit.
        left_out: The rows that were not used, with the reasons.
        fish: The fish that were fitted.
    """

    def summary(self) -> str:
        """The state of the fit, its parameters and its notes, as text."""
        opening = status(f"Growth of {len(self.fish):,} fish, with an AIC of {self.aic:.2f}", self.converged)
        return summary_text([opening, shown(self.parameters, index=True)], self.notes, self.left_out)

    def write(self, folder: PathLike, *, report: bool = True) -> None:
        """Write the files of a study of this one model, with predictions at the reference density.

        Args:
            folder: Where to. An earlier run's files go only once all the new ones are ready.
            report: Whether to write report.html and its figures.
        """
        fits = {self._name: self}
        alone = RankedFits(fits, rank(fits), self.predict(self._whole_ages()), None, self.notes)
        write_study(alone, folder, report, "Growth")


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

    Args:
        fish: What `AgedFish.read` returned.
        density: The column of N, unlogged. By default, L∞ is constant.
        k: A formula for K, such as "center(lat)".
        t0: The age at length zero. By default, it is estimated.
        age_groups: The first age of each group that shares a standard deviation. By default, each whole age
            with enough fish has its own.
        reference_density: The density at which L∞ is `linf`. By default, the median over the fish.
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
    notes += _weak_evidence(parameters, fish) if best.converged else [NOT_CONVERGED]
    notes += _misfit(cells, best.theta) if best.converged else []
    notes += fish._logged_already(density) if density else []
    notes += fish._mixed_units()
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
        notes=tuple(ranked(notes)),
        left_out=(*fish.left_out, *unweighed),
        fish=fish,
        _theta=best.theta,
        _covariances=covariances,
        _curve=Curve(fish.age, linf_design, k_design, t0),
        _k=design,
        _length_weight=relation,
        _name=model_name(density, k, t0, age_groups),
    )


def model_name(density: str | None, k: str, t0: float | None, groups: Sequence[int] | None) -> str:
    parts = [f"linf ~ log({density})" if density else "linf constant"]
    parts += [] if k == "1" else [f"k ~ {k}"]
    parts += [] if t0 is None else [f"t0 = {t0:g}"]
    parts += [] if groups is None else [f"age groups {' '.join(map(str, groups))}"]
    return "; ".join(parts)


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
    # With covariates, k is an intercept, which may lie far outside their range.
    constant_k = not table.index.str.startswith("k[").any()
    positive = table.index.str.match("linf$|sigma|weight_a" + "|k$" * constant_k)
    bounds = np.where(positive, 0.0, -np.inf), np.inf
    # The larger error, because se_cohort is too small for an age that few cohorts reach.
    lower, upper = wald_interval(table["estimate"], np.fmax(table["se"], table["se_cohort"]), bounds)
    return table.assign(lower=lower, upper=upper)


def _weak_evidence(parameters: pd.DataFrame, fish: AgedFish) -> list[Note]:
    notes = []
    linf = parameters.loc["linf"]
    if linf["estimate"] > 1.5 * fish.length.max() or linf["se"] > 0.25 * linf["estimate"]:
        notes.append(
            warning(
                "growth_barely_slows",
                "Growth barely slows within these ages, so L∞ and K are poorly known.",
                "Add older fish.",
                "linf",
            )
        )
    if "linf_density" in parameters.index:
        ratio = parameters.loc["linf_density", "se_cohort"] / parameters.loc["linf_density", "se"]
        if np.isnan(ratio):
            notes.append(
                Note(
                    "too_few_cohorts",
                    f"se_cohort needs at least {_FEWEST_COHORTS} known cohorts. se takes fish of one cohort "
                    "as independent, so it may overstate the evidence for an effect of density.",
                    subject="linf_density",
                )
            )
        elif ratio > 2:
            notes.append(
                Note(
                    "cohorts_differ",
                    "Cohorts differ by more than density explains: se_cohort of linf_density is "
                    f"{ratio:.1f} times its se.",
                    "Use se_cohort; se and differences in AIC overstate the evidence.",
                    "linf_density",
                )
            )
    return notes


def _misfit(cells: Cells, theta: np.ndarray) -> list[Note]:
    """Plentiful young fish can pull the curve away from the old ones, and no standard error shows it."""
    sd = np.exp(theta[cells.curve.size :])[cells.group]
    residual = (cells.mean - cells.curve.length_and_jacobian(theta)[0]) / sd
    age = cells.curve.age.astype(int)
    total, count = np.abs(np.bincount(age, cells.count * residual)), np.bincount(age, cells.count)
    missed = np.flatnonzero((total > 0.5 * count) & (total > 4 * np.sqrt(count)))
    if not missed.size:
        return []
    problem = (
        f"The curve misses the mean length by over half a standard deviation at ages {listed(missed, 12)}."
    )
    return [warning("curve_misses_ages", problem, "Do not rely on its predictions there.")]
