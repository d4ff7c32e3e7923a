"""The files that threshold models are written to."""

import pandas as pd

from vastpy import output
from vastpy.notes import for_json
from vastpy.population.reporting import intervals_last, write_parameters
from vastpy.population.threshold.compared import ComparedFits
from vastpy.population.threshold.estimates import ThresholdEstimates
from vastpy.population.threshold.report import write_report

_OPTIONAL_FILES = (
    *("survival.csv", "folds.csv", "profile.csv", "report.html"),
    *(f"figures/{name}.png" for name in ("profile", "smooths", "surfaces", "residuals")),
)


def write_study(study: ComparedFits, folder: output.PathLike, report: bool, title: str) -> None:
    fit = study.fits[study.featured]
    summary = {
        "model": study.featured,
        "converged": study.converged,
        "n_rows": len(fit.rows),
        **{name: getattr(fit, name) for name in ("threshold", "gap", "gcv", "edf", "sigma", "r_squared")},
        "parameters": fit.parameters[["estimate", "se", "lower", "upper"]].to_dict("index"),
        "crs": study.index.crs if study.index else None,
        **for_json(study.notes),
        "left_out": [str(rows) for rows in study.left_out],
    }
    by_model = {
        "parameters": {name: fit.parameters.reset_index() for name, fit in study.fits.items()},
        "smooths": {name: fit.smooths for name, fit in study.fits.items()},
        "effects": {name: fit.effects() for name, fit in study.fits.items()},
        "fitted": {name: _fitted(fit) for name, fit in study.fits.items()},
        "profile": {name: fit.profile for name, fit in study.fits.items() if fit.gap},
    }
    with output.staged_directory(folder, replaces=_OPTIONAL_FILES) as stage:
        output.write_json(summary, stage / "summary.json")
        output.write_csv(study.comparison, stage / "comparison.csv")
        for file, tables in by_model.items():
            if tables:
                stacked = pd.concat(tables, names=["model"]).reset_index(level="model")
                if "converged" not in stacked:
                    stacked["converged"] = [study.fits[name].converged for name in stacked["model"]]
                if file == "parameters":
                    write_parameters(intervals_last(stacked), stage)
                else:
                    output.write_csv(intervals_last(stacked), stage / f"{file}.csv")
        if study.cross_validation:
            output.write_csv(study.cross_validation.folds, stage / "folds.csv")
        if study.index:
            output.write_csv(study.index.table, stage / "survival.csv")
        if report:
            write_report(study, stage, title)


def _fitted(fit: ThresholdEstimates) -> pd.DataFrame:
    table = fit._predict(fit.rows).assign(observed=fit._response)
    table = table.sort_index() if pd.api.types.is_integer_dtype(table.index) else table
    return table.reset_index(drop=True).assign(row=table.index.to_flat_index())
