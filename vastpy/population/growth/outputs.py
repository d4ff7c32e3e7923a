"""The files that growth models are written to."""

import pandas as pd

from vastpy import output
from vastpy.notes import for_json
from vastpy.population.growth.figures import REPORT_FILES
from vastpy.population.growth.ranked import RankedFits
from vastpy.population.growth.report import write_report
from vastpy.population.reporting import intervals_last, write_parameters


def write_study(study: RankedFits, folder: output.PathLike, report: bool, title: str) -> None:
    best, by_cohort = study.best, study.by_cohort
    summary = {
        "model": study.ranking["model"].iloc[0],
        "converged": best.converged,
        "nll": best.nll,
        "aic": best.aic,
        "n_fixed": best.n_fixed,
        "max_gradient": best.max_gradient,
        "n_fish": len(best.fish),
        "reference_density": best.reference_density,
        "parameters": best.parameters[["estimate", "se", "se_cohort", "lower", "upper"]].to_dict("index"),
        "by_cohort": by_cohort
        and {name: getattr(by_cohort, name) for name in ("converged", "linf", "k", "t0", "regression")},
        **for_json(study.notes),
        "left_out": [str(rows) for rows in study.left_out],
    }
    parameters = pd.concat(
        {name: fit.parameters.assign(converged=fit.converged) for name, fit in study.fits.items()},
        names=["model"],
    )
    tables = {"aic": study.ranking, "predictions": study.predictions.assign(converged=best.converged)}
    if by_cohort:
        tables["cohorts"] = by_cohort.cohorts.assign(converged=by_cohort.converged)
    with output.staged_directory(folder, replaces=("cohorts.csv", *REPORT_FILES)) as stage:
        output.write_json(summary, stage / "summary.json")
        write_parameters(intervals_last(parameters.reset_index()), stage)
        for name, table in tables.items():
            output.write_csv(intervals_last(table), stage / f"{name}.csv")
        if report:
            write_report(study, stage, title)
