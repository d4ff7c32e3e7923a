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
from vastpy.notes import Note, ranked, within
from vastpy.population.growth.by_cohort import fit_by_cohort
from vastpy.population.growth.estimates import NOT_CONVERGED
from vastpy.population.growth.fish import AgedFish
from vastpy.population.growth.fit import GrowthFit, fit_growth, model_name
from vastpy.population.growth.options import given_length_weight, require_fish
from vastpy.population.growth.outputs import write_study
from vastpy.population.growth.ranked import RankedFits
from vastpy.population.reporting import shown, status, summary_text


@dataclass(frozen=True, eq=False)
class GrowthStudy(RankedFits[GrowthFit]):
    """What `study_growth` returns.

    Attributes:
        fits: Each `GrowthFit`, by the name of its model.
        ranking: The models by AIC, best first.
        predictions: The best model's length and weight, by density and age.
        by_cohort: The fit by cohort, or None if the fish do not allow one.
        notes: What else to know of the data and the fits.
    """

    @property
    def parameters(self) -> pd.DataFrame:
        """Those of the best model."""
        return self.best.parameters

    def summary(self) -> str:
        """The ranking, the best model's parameters and the notes, as text."""
        parts = [
            status(f"Growth of {len(self.best.fish):,} fish", self.converged),
            self.ranking.to_string(index=False, float_format="{:.2f}".format),
            shown(self.parameters, index=True),
        ]
        return summary_text(parts, self.notes, self.left_out)

    def write(
        self, folder: output.PathLike, *, report: bool = True, title: str = "Density-dependent growth"
    ) -> None:
        """Write the tables as CSV, summary.json, and report.html with its figures.

        Args:
            folder: Where to. An earlier run's files go only once all the new ones are ready.
            report: Whether to write report.html and its figures.
            title: The report's title.
        """
        write_study(self, folder, report, title)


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

    No density and a constant K are always among the candidates. All are fitted to the fish that have every
    column.

    Args:
        fish: What `AgedFish.read` returned.
        density: The columns of unlogged density to try.
        k: The formulas for K to try.
        t0: The ages at length zero to try. None estimates it.
        age_groups: The groupings to try, each as the first ages of groups that share a standard deviation.
            None gives each age its own.
        reference_density: The density at which L∞ is `linf`. By default, the median over the fish.
        predict_density: The densities to predict at. By default, the 10th, 50th and 90th percentiles.
        length_weight: (a, b) of W = a L^b, in place of the fitted relation.
        min_fish: An age of a cohort with fewer fish is left out of the fit by cohort, as those few would
            weigh as much as many.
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
        name = model_name(column, formula, fixed, groups)
        logging.getLogger("vastpy").info("Fitting %s to %s fish", name, f"{len(fish):,}")
        fits[name] = fit_growth(
            fish, density=column, k=formula, t0=fixed, age_groups=groups, reference_density=reference_density
        )
    ranking = rank(fits)
    best = fits[ranking["model"].iloc[0]]
    notes = list(best.notes)
    notes += [
        within(name, NOT_CONVERGED) for name, fit in fits.items() if not fit.converged and fit is not best
    ]
    notes += [note for name in densities if name != best.density for note in fish._logged_already(name)]

    by_cohort = None
    try:
        column = best.density or next(iter(densities), None)
        by_cohort = fit_by_cohort(fish, density=column, t0=best._curve.t0, min_fish=min_fish)
        notes += by_cohort.notes
    except InputError as error:
        notes.append(Note("no_fit_by_cohort", f"There is no fit by cohort. {error}"))

    levels = None
    if best.density:
        usual = np.unique(np.quantile(np.exp(fish._log_density(best.density)), [0.1, 0.5, 0.9]))
        levels = usual if predict_density is None else np.asarray(predict_density)
    elif densities or predict_density is not None:
        notes.append(
            Note(
                "no_effect_of_density",
                "The best model has no effect of density, so its predictions hold at any density.",
            )
        )
    predictions = best.predict(best._whole_ages(), density=levels, length_weight=length_weight)
    return GrowthStudy(fits, ranking, predictions, by_cohort, tuple(ranked(notes)))
