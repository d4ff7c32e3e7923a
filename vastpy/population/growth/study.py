"""The whole analysis: candidate models on the same fish, ranked, with the fit by cohort and a report."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy import output
from vastpy.analyses.ranking import rank
from vastpy.errors import InputError
from vastpy.formulas.syntax import formula_names
from vastpy.population.growth.by_cohort import CohortGrowth, fit_by_cohort
from vastpy.population.growth.fish import AgedFish
from vastpy.population.growth.fit import GrowthFit, fit_growth
from vastpy.population.growth.options import given_length_weight, require_fish

_OPTIONAL_FILES = ("cohorts.csv", "figures/cohorts.png", "figures/weight.png")


@dataclass(frozen=True, eq=False)
class GrowthStudy:
    """`predictions` and `by_cohort` follow the best model. `converged` is whether every fit did."""

    fits: dict[str, GrowthFit]
    ranking: pd.DataFrame
    predictions: pd.DataFrame
    by_cohort: CohortGrowth | None
    notes: tuple[str, ...]

    @property
    def best(self) -> GrowthFit:
        return self.fits[self.ranking["model"].iloc[0]]

    @property
    def converged(self) -> bool:
        return bool(self.ranking["converged"].all()) and (self.by_cohort is None or self.by_cohort.converged)

    def write(self, folder: output.PathLike, *, title: str = "Density-dependent growth") -> None:
        """Write summary.json, the tables, figures/ and report.html."""
        from vastpy.population.growth.report import write_report

        best, by_cohort = self.best, self.by_cohort
        left_out = [str(rows) for rows in best.left_out]
        left_out += [str(r) for r in (by_cohort.left_out if by_cohort else ()) if r not in best.left_out]
        summary = {
            "model": self.ranking["model"].iloc[0],
            "converged": best.converged,
            "nll": best.nll,
            "aic": best.aic,
            "n_fixed": best.n_fixed,
            "max_gradient": best.max_gradient,
            "n_fish": len(best.fish),
            "reference_density": best.reference_density,
            "parameters": best.parameters[["estimate", "se", "se_cohort"]].to_dict("index"),
            "by_cohort": by_cohort
            and {name: getattr(by_cohort, name) for name in ("converged", "linf", "k", "t0", "regression")},
            "notes": self.notes,
            "left_out": left_out,
        }
        parameters = pd.concat(
            {name: fit.parameters.assign(converged=fit.converged) for name, fit in self.fits.items()},
            names=["model"],
        )
        with output.staged_directory(folder, replaces=_OPTIONAL_FILES) as stage:
            output.write_json(summary, stage / "summary.json")
            output.write_csv(self.ranking, stage / "aic.csv")
            output.write_csv(parameters.reset_index(), stage / "parameters.csv")
            output.write_csv(self.predictions.assign(converged=best.converged), stage / "predictions.csv")
            if by_cohort:
                output.write_csv(
                    by_cohort.cohorts.assign(converged=by_cohort.converged), stage / "cohorts.csv"
                )
            write_report(self, stage, title, left_out)


def study_growth(
    fish: AgedFish,
    *,
    density: str | Sequence[str] = (),
    k: str | Sequence[str] = (),
    t0: Sequence[float | None] = (None,),
    age_groups: Sequence[Sequence[int] | None] = (None,),
    reference_density: float | None = None,
    predict_density: Sequence[float] | None = None,
    length_weight: tuple[float, float] | None = None,
    min_fish: int = 10,
) -> GrowthStudy:
    """Fit every combination of the options of `fit_growth`, and rank them by AIC.

    No density and a constant K are always among the candidates. All are fitted to the fish that have
    every column. Predictions are at `predict_density`, or the 10th, 50th and 90th percentiles of density.
    """
    densities = [density] if isinstance(density, str) else list(density)
    formulas = list(dict.fromkeys(["1", *([k] if isinstance(k, str) else k)]))
    if not (isinstance(t0, Sequence) and len(t0) and len(age_groups)):
        raise InputError("t0 and age_groups are lists of the settings to try, such as t0=[None, 0].")
    for fixed in t0:
        require_fish(fish, fixed)
    if any(groups is not None and np.ndim(groups) != 1 for groups in age_groups):
        raise InputError("age_groups is a list of groupings to try, such as [None, [1, 2, 5]].")
    if length_weight is not None:
        given_length_weight(length_weight)
    if min_fish < 2:
        raise InputError(f"min_fish must be at least 2, not {min_fish}.")
    fish = fish.complete([*densities, *(name for formula in formulas for name in formula_names(formula))])
    fish = fish._warn_if_logged(densities)

    fits = {}
    for column, formula, fixed, groups in itertools.product([None, *densities], formulas, t0, age_groups):
        name = _model_name(column, formula, fixed, groups)
        logging.getLogger("vastpy").info("Fitting %s to %s fish", name, f"{len(fish):,}")
        fits[name] = fit_growth(
            fish, density=column, k=formula, t0=fixed, age_groups=groups, reference_density=reference_density
        )
    ranking = rank(fits)
    best = fits[ranking["model"].iloc[0]]
    notes = [*best.notes, *(f"{name} did not converge." for name, fit in fits.items() if not fit.converged)]
    notes += [note for name in densities if name != best.density for note in fish._logged_already(name)]

    by_cohort = None
    try:
        column = best.density or next(iter(densities), None)
        by_cohort = fit_by_cohort(fish, density=column, t0=best._curve.t0, min_fish=min_fish)
        notes += [] if by_cohort.converged else ["The fit by cohort did not converge."]
    except InputError as error:
        notes.append(f"There is no fit by cohort. {error}")

    levels = None
    if best.density:
        usual = np.unique(np.quantile(np.exp(fish._log_density(best.density)), [0.1, 0.5, 0.9]))
        levels = usual if predict_density is None else np.asarray(predict_density)
    elif densities or predict_density is not None:
        notes.append("The best model has no effect of density, so its predictions hold at any density.")
    ages = np.arange(int(fish.age.min()), int(fish.age.max()) + 1)
    predictions = best.predict(ages, density=levels, length_weight=length_weight)
    return GrowthStudy(fits, ranking, predictions, by_cohort, tuple(notes))


def _model_name(density: str | None, k: str, t0: float | None, groups: Sequence[int] | None) -> str:
    parts = [f"linf ~ log({density})" if density else "linf constant"]
    parts += [] if k == "1" else [f"k ~ {k}"]
    parts += [] if t0 is None else [f"t0 = {t0:g}"]
    parts += [] if groups is None else [f"age groups {' '.join(map(str, groups))}"]
    return "; ".join(parts)
