"""Fitting the cohort model to a table."""

from collections.abc import Mapping
from typing import Literal

import pandas as pd

from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError, listed, suggest
from vastpy.laplace.nuts import Sampling
from vastpy.laplace.runtime import in_float64
from vastpy.notes import Note, ranked, warning
from vastpy.output import PathLike, digest
from vastpy.population import survey_index
from vastpy.population.cohorts import diagnostics
from vastpy.population.cohorts.estimation import estimate
from vastpy.population.cohorts.model import build
from vastpy.population.cohorts.notes import reading_notes
from vastpy.population.cohorts.result import CohortFit
from vastpy.population.cohorts.series import VARIABLES, read_series


@in_float64()
def fit_cohorts(
    data: pd.DataFrame | PathLike,
    *,
    abundance: str = "abundance",
    size: str | None = "size",
    abundance_error: str | Mapping[float, str] | None = None,
    size_error: str | Mapping[float, str] | None = None,
    survey_change: Mapping[float, int] | None = None,
    inter_cohort: bool = False,
    fixed: Mapping[str, float] | None = None,
    method: Literal["ml", "nuts"] = "ml",
    prior_limits: Mapping[str, tuple[float, float]] | None = None,
    sampling: Sampling | None = None,
    sensitivity: bool = False,
) -> CohortFit:
    """Fit the state-space model of cohort abundance and size of Stige et al. (2019).

    Args:
        data: A table with year, age, and the columns that `abundance` and `size` name. It may have survey,
            and the SDs of the logs under those names with `_log_sd` added. The index by age of
            `abundance_index` serves as it is: its size is the mean length.
        abundance: The column with the index of abundance.
        size: The column with mean length or weight, or None for abundance alone.
        abundance_error: "known", "tied" (to the process variance) or "estimated", for all ages or by age. By
            default, known where the table has SDs, and otherwise tied.
        size_error: The same, for size.
        survey_change: For an age, the first year of a new survey design.
        inter_cohort: Let the previous cohort's abundance at the same age affect abundance and size.
        fixed: Values of parameters that are not to be estimated, such as `{"c[3]": 0}`.
        method: "ml" for maximum likelihood, or "nuts" for the posterior, which needs the `mcmc` extra.
        prior_limits: Other limits for the uniform priors, by symbol (`"b"`) or by parameter (`"b[2]"`).
        sampling: How long to run NUTS.
        sensitivity: Also refit with smaller and larger observation errors, and without outliers.
    """
    if method not in ("ml", "nuts"):
        raise InputError(f"There is no method {method!r}. {suggest(method, ['ml', 'nuts'])}")
    if method == "ml" and (prior_limits or sampling):
        raise InputError(
            "Prior limits and sampling settings apply only to the posterior. Choose the method 'nuts'."
        )
    plan = (sampling or Sampling()) if method == "nuts" else None
    table = read_table(survey_index.located(data))
    table, abundance, size, left_out = survey_index.for_cohorts(table, abundance, size)
    observations = read_series(table, abundance, size)
    errors = {"abundance": abundance_error, "size": size_error}
    model = build(observations, errors, survey_change or {}, inter_cohort, fixed or {}, prior_limits or {})
    reading = reading_notes(table, model, abundance, size)
    found = estimate(model, plan)
    states, residuals = diagnostics.states_and_residuals(model, found.points)
    notes = [*found.notes, *table.attrs.get("notes", []), *reading, *model.notes]
    if model.fixed:
        held = ", ".join(f"{name} = {value:g}" for name, value in model.fixed.items())
        notes.append(Note("held_parameters", f"Fixed: {held}."))
    if len(outliers := residuals[residuals["outlier"]]):
        where = (f"{row.variable} at age {row.age:g} in {row.year}" for row in outliers.itertuples())
        notes.append(Note("outliers_kept", f"Outliers by Grubbs' test, kept in the fit: {listed(where)}."))
    variants = diagnostics.sensitivity(model, found, residuals, plan) if sensitivity else None
    if variants is not None and not variants["converged"].all():
        failed = variants["scenario"][~variants["converged"]].unique()
        notes.append(
            warning(
                "sensitivity_not_converged",
                f"These sensitivity fits did not converge: {listed(failed)}.",
                "Do not use their estimates.",
            )
        )
    draws = None
    if plan is not None:
        index = pd.MultiIndex.from_product([range(plan.chains), range(plan.draws)], names=["chain", "draw"])
        draws = pd.DataFrame(found.points, index=index, columns=model.names)
    kind = residuals["variable"].map(VARIABLES.index)
    return CohortFit(
        method=method,
        converged=found.converged,
        diagnostics=found.diagnostics,
        parameters=found.parameters,
        draws=draws,
        states=states,
        residuals=residuals,
        correlations=diagnostics.raw_correlations(model),
        correlated_parameters=diagnostics.correlated_parameters(model.names, found.covariance),
        sensitivity=variants,
        notes=tuple(ranked(notes)),
        left_out=(*left_out, *observations.left_out),
        data_digest=digest(kind, residuals["age"], residuals["cohort"], residuals["observed"]),
    )
