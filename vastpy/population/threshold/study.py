"""The whole analysis: threshold models against their additive twin, cross-validated, with a report."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from vastpy import output
from vastpy.data import columns
from vastpy.data.columns import LeftOut
from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError
from vastpy.formulas.syntax import formula_names
from vastpy.population.threshold.cross_validation import CrossValidation, cross_validate
from vastpy.population.threshold.fit import ThresholdFit, fit_rows
from vastpy.population.threshold.model import ThresholdModel, unused_weights, usable_rows
from vastpy.population.threshold.survival import SurvivalIndex

_OPTIONAL_FILES = (
    *("survival.csv", "folds.csv", "profile.csv"),
    *(f"figures/{name}.png" for name in ("profile", "smooths", "surfaces")),
)


@dataclass(frozen=True, eq=False)
class ThresholdStudy:
    """`fits` and `comparison` start with the additive model."""

    fits: dict[str, ThresholdFit]
    comparison: pd.DataFrame
    cross_validation: CrossValidation | None
    index: SurvivalIndex | None
    notes: tuple[str, ...]
    left_out: tuple[LeftOut, ...]

    @property
    def converged(self) -> bool:
        return bool(self.comparison["converged"].all())

    @property
    def featured(self) -> str:
        """The name of the best threshold model, whether or not it beats the additive one."""
        rivals = self.comparison.iloc[1:] if len(self.fits) > 1 else self.comparison
        score = "cv" if self.cross_validation else "gcv"
        return str(rivals.sort_values(["converged", score], ascending=[False, True])["model"].iloc[0])

    def write(self, folder: output.PathLike, *, title: str = "Threshold model") -> None:
        """Write summary.json, the tables, figures/ and report.html."""
        from vastpy.population.threshold.report import write_report

        fit = self.fits[self.featured]
        summary = {
            "model": self.featured,
            "converged": self.converged,
            "n_rows": len(fit.rows),
            **{name: getattr(fit, name) for name in ("threshold", "gap", "gcv", "edf", "sigma", "r_squared")},
            "parameters": fit.parameters[["estimate", "se"]].to_dict("index"),
            "crs": self.index.crs if self.index else None,
            "notes": self.notes,
            "left_out": [str(rows) for rows in self.left_out],
        }
        by_model = {
            "parameters": {name: fit.parameters.reset_index() for name, fit in self.fits.items()},
            "smooths": {name: fit.smooths for name, fit in self.fits.items()},
            "effects": {name: fit.effects() for name, fit in self.fits.items()},
            "fitted": {name: _fitted(fit) for name, fit in self.fits.items()},
            "profile": {name: fit.profile for name, fit in self.fits.items() if fit.gap},
        }
        with output.staged_directory(folder, replaces=_OPTIONAL_FILES) as stage:
            output.write_json(summary, stage / "summary.json")
            output.write_csv(self.comparison, stage / "comparison.csv")
            for file, tables in by_model.items():
                if tables:
                    stacked = pd.concat(tables, names=["model"]).reset_index(level="model")
                    if "converged" not in stacked:
                        stacked["converged"] = [self.fits[name].converged for name in stacked["model"]]
                    output.write_csv(stacked, stage / f"{file}.csv")
            if self.cross_validation:
                output.write_csv(self.cross_validation.folds, stage / "folds.csv")
            if self.index:
                output.write_csv(self.index.table, stage / "survival.csv")
            write_report(self, stage, title)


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

    The options are those of `cross_validate`. With `folds=0` there is no cross-validation.
    """
    given = [models] if isinstance(models, ThresholdModel) else list(models)
    if len({model.response for model in given}) != 1:
        raise InputError("Give one or more models of the same response.")
    named = {"additive": given[0].additive()}
    for number, model in enumerate(given, start=1):
        if model not in named.values():
            name = f"threshold: {model.threshold}" if model.threshold else "additive"
            named[f"{name} ({number})" if name in named else name] = model
    index = table if isinstance(table, SurvivalIndex) else None
    source = table.table if isinstance(table, SurvivalIndex) else table
    rows, left_out = usable_rows(source, named.values(), [by] if by else [])

    fits = {}
    for name, model in named.items():
        logging.getLogger("vastpy").info("Fitting %s to %s rows", name, f"{len(rows):,}")
        fits[name] = fit_rows(model, rows, left_out)
    measures = ("threshold", "edf", "r_squared", "gcv", "converged")
    comparison = pd.DataFrame(
        [{"model": name, **{m: getattr(fit, m) for m in measures}} for name, fit in fits.items()]
    ).astype({"threshold": float})
    validation = None
    if folds:
        validation = cross_validate(named, rows, folds=folds, repeats=repeats, by=by, seed=seed)
        converged = comparison.pop("converged") & validation.scores["converged"]
        comparison = comparison.merge(validation.scores, on="model").assign(converged=converged)
        left_out = [*left_out, *validation.left_out]
    notes = _verdicts(comparison, fits, validation)
    notes += [f"{name}: {note}" for name, fit in fits.items() for note in fit.notes]
    notes += [] if index else unused_weights(rows, given)
    left_out = [*(index.left_out if index else ()), *left_out]
    return ThresholdStudy(fits, comparison, validation, index, tuple(notes), tuple(left_out))


def _verdicts(
    comparison: pd.DataFrame, fits: dict[str, ThresholdFit], scored: CrossValidation | None
) -> list[str]:
    if scored is None:
        return ["GCV favours threshold models unfairly. Cross-validate to compare them."] * (len(fits) > 1)
    if not comparison["converged"].all():
        return ["A fit did not converge, on all rows or in a fold, so the comparison is not to be trusted."]
    notes = []
    for row in comparison.iloc[1:].itertuples():
        clear = abs(row.difference) > 2 * row.difference_se
        verdict = ("better than" if row.difference < 0 else "worse than") if clear else "within the noise of"
        notes.append(
            f"{row.model} predicts {verdict} the additive model: the mean squared error changes by "
            f"{row.difference:+.3g} (SE {row.difference_se:.2g}), holding out by {scored.by or 'row'}."
        )
        fit = fits[row.model]
        if fit.model.threshold and not scored.by:
            drivers = [columns.find_column(fit.rows, name) for name in formula_names(fit.model.threshold)]
            if (distinct := len(fit.rows[drivers].drop_duplicates())) < len(fit.rows) / 5:
                notes.append(
                    f"{fit.model.threshold} has only {distinct} values, so holding out single rows flatters "
                    "the threshold. If it is annual, hold out whole years with --by year (by= in Python)."
                )
    return notes


def _fitted(fit: ThresholdFit) -> pd.DataFrame:
    table = fit._predict(fit.rows).assign(observed=fit._response)
    table = table.sort_index() if pd.api.types.is_integer_dtype(table.index) else table
    return table.reset_index(drop=True).assign(row=table.index.to_flat_index())
