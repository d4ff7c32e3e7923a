"""The whole analysis: threshold models against their additive twin, cross-validated, with a report."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from vastpy import output
from vastpy.data import columns
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.errors import InputError
from vastpy.formulas.syntax import formula_names
from vastpy.notes import Note, ranked, warning, within
from vastpy.population.reporting import intervals_last, shown, status, summary_text
from vastpy.population.threshold.compared import ComparedFits, comparison_of
from vastpy.population.threshold.cross_validation import cross_validate
from vastpy.population.threshold.fit import ThresholdFit, fit_rows
from vastpy.population.threshold.groups import columns_for
from vastpy.population.threshold.model import ThresholdModel, unused_weights, usable_rows
from vastpy.population.threshold.outputs import write_study
from vastpy.population.threshold.scores import FOLD_NOT_CONVERGED, CrossValidation
from vastpy.population.threshold.survival import SurvivalIndex


@dataclass(frozen=True, eq=False)
class ThresholdStudy(ComparedFits[ThresholdFit]):
    """What `study_threshold` returns.

    Attributes:
        fits: Each `ThresholdFit` by the name of its model, with the additive one first.
        comparison: A row for each of them, with its scores.
        cross_validation: The folds and their scores, or None if there were none.
        index: The survival index, if the rows came from one.
        notes: Each model's verdict, and what else to know of the fits.
        left_out: The rows that were not used, with the reasons.
    """

    @property
    def parameters(self) -> pd.DataFrame:
        """Those of the `featured` model, which need not beat the additive one."""
        return self.fits[self.featured].parameters

    def summary(self) -> str:
        """The comparison, the featured model's parameters and the notes, as text."""
        fit = self.fits[self.featured]
        opening = status(f"Models of {fit.model.response} on {len(fit.rows):,} rows", self.converged)
        comparison = shown(
            self.comparison.drop(columns=["difference_lower", "difference_upper"], errors="ignore")
        )
        parts = [opening, comparison, f"The model {self.featured!r}:", *fit._described()]
        return summary_text(parts, self.notes, self.left_out)

    def write(self, folder: output.PathLike, *, report: bool = True, title: str = "Threshold model") -> None:
        """Write the tables as CSV, summary.json, and report.html with its figures.

        Args:
            folder: Where to. An earlier run's files go only once all the new ones are ready.
            report: Whether to write report.html and its figures.
            title: The report's title.
        """
        write_study(self, folder, report, title)


def study_threshold(
    models: ThresholdModel | Sequence[ThresholdModel],
    table: TableSource | SurvivalIndex,
    *,
    folds: int = 10,
    repeats: int = 1,
    by: str | None = None,
    seed: int = 1,
) -> ThresholdStudy:
    """Fit the models and the first one's additive twin to the same rows, and cross-validate them.

    Args:
        models: One or more models of the same response.
        table: The rows, as a data frame, the path of a file or a `SurvivalIndex`.
        folds: The number of folds, or 0 for no cross-validation.
        repeats: How many times the folds are drawn.
        by: What is held out together: "space" for compact regions, "time" for runs of years, or the name of a
            column for its groups. By default, single rows.
        seed: The random seed of the folds.
    """
    given = [models] if isinstance(models, ThresholdModel) else list(models)
    if len({model.response for model in given}) != 1:
        raise InputError("Give one or more models of the same response.")
    named = {"additive": given[0].additive()}
    for number, model in enumerate(given, start=1):
        if model not in named.values():
            name = model._name
            named[f"{name} ({number})" if name in named else name] = model
    index = table if isinstance(table, SurvivalIndex) else None
    source = table.table if isinstance(table, SurvivalIndex) else read_table(table)
    rows, left_out = usable_rows(source, named.values(), columns_for(by, source))

    fits = {}
    for name, model in named.items():
        logging.getLogger("vastpy").info("Fitting %s to %s rows", name, f"{len(rows):,}")
        fits[name] = fit_rows(model, rows, left_out)
    comparison = comparison_of(fits)
    validation = None
    if folds:
        validation = cross_validate(named, rows, folds=folds, repeats=repeats, by=by, seed=seed)
        converged = comparison.pop("converged") & validation.scores["converged"]
        comparison = intervals_last(
            comparison.merge(validation.scores, on="model").assign(converged=converged)
        )
        left_out = [*left_out, *validation.left_out]
    notes = _verdicts(comparison, fits, validation)
    notes += [within(name, note) for name, fit in fits.items() for note in fit.notes]
    notes += index.notes if index else unused_weights(rows, given)
    left_out = [*(index.left_out if index else ()), *left_out]
    return ThresholdStudy(fits, comparison, validation, index, tuple(ranked(notes)), tuple(left_out))


def _verdicts(
    comparison: pd.DataFrame, fits: dict[str, ThresholdFit], scored: CrossValidation | None
) -> list[Note]:
    if scored is None:
        unfair = Note(
            "not_cross_validated", "GCV favours threshold models unfairly.", "Cross-validate to compare them."
        )
        return [unfair] if len(fits) > 1 else []
    if not comparison["converged"].all():
        return [FOLD_NOT_CONVERGED]
    notes = []
    for row in comparison.iloc[1:].itertuples():
        clear = row.difference_lower > 0 or row.difference_upper < 0
        verdict = ("better than" if row.difference < 0 else "worse than") if clear else "within the noise of"
        notes.append(
            Note(
                "model_compared",
                f"{row.model} predicts {verdict} the additive model: the mean squared error changes by "
                f"{row.difference:+.3g} (SE {row.difference_se:.2g}), holding out by {scored.by or 'row'}.",
                subject=row.model,
            )
        )
        fit = fits[row.model]
        if fit.model.threshold and not scored.by:
            drivers = [columns.find_column(fit.rows, name) for name in formula_names(fit.model.threshold)]
            if (distinct := len(fit.rows[drivers].drop_duplicates())) < len(fit.rows) / 5:
                notes.append(
                    warning(
                        "rows_flatter_threshold",
                        f"{fit.model.threshold} has only {distinct} values, so holding out single rows "
                        "flatters the threshold.",
                        "If it is annual, hold out whole years with --by year (by= in Python).",
                        fit.model.threshold,
                    )
                )
    return notes
