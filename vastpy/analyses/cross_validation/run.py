"""Blocked cross-validation: how well a model predicts regions or years that it was not fitted to."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy import progress
from vastpy.analyses.batch.fits import not_fitted
from vastpy.analyses.batch.jobs import check_cluster, run_jobs
from vastpy.analyses.cross_validation.folds import Dealt, Fold, Folding, make_fold
from vastpy.analyses.cross_validation.result import CrossValidation
from vastpy.analyses.cross_validation.rows import IMPOSSIBLE, score_rows
from vastpy.data.columns import LeftOut
from vastpy.errors import InputError
from vastpy.fitting.driver import Fitting
from vastpy.laplace.runtime import running_on
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.places import with_periods
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.spec import Model
from vastpy.notes import Note, announce, first_failure, ranked, warning, within
from vastpy.output import digest
from vastpy.results.fit import Fit, inside

__all__ = ["CrossValidation", "cross_validate"]

_FAILED = "its fold could not be fitted"


@dataclass(frozen=True)
class _Scored:
    rows: dict[int, pd.DataFrame]  # by response
    parameters: pd.DataFrame
    failure: Note | None  # why it did not converge


@progress.task("Cross-validation")
def cross_validate(
    model: Model,
    *,
    by: str = "space",
    folds: int = 5,
    blocks: int | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    device: str | None = None,
    solver: str = "auto",
    max_iterations: int = 300,
    max_memory: float | None = None,
    fold_column: str | None = None,
    horizon: int = 1,
) -> CrossValidation:
    """Fit the model without each fold, and score that fold's rows by their log predictive density.

    The density integrates over the random effects, at the fold's estimates of the fixed effects.

    Args:
        model: The model to score.
        by: What is held out together: "space" for compact regions in all years, "time" for runs of years, or
            the name of a column for its groups. "future" predicts each of the last `folds` times from those
            before it.
        folds: The number of folds, each of which is one fit.
        blocks: How many regions or runs are dealt to the folds. By default, four regions or one run a fold.
        seed: Chooses the regions, and deals them or the groups to the folds.
        workers: The number of local processes. More than one needs the `cluster` extra.
        scheduler: The address of a dask scheduler to use in their place.
        device: "cpu", "gpu" or "gpu:N". By default, a GPU if JAX has one.
        solver: "auto", "blocks", "sparse", "dense" or "cholmod", as for `fit`.
        max_iterations: The most steps of the optimiser in each fit.
        max_memory: In GB, for each fit. By default, local workers share 80% of the machine's.
        fold_column: A column of every response that gives each row's fold, in place of `by`.
        horizon: With "future", how many steps ahead each fold predicts.
    """
    if not isinstance(model, Model):
        raise InputError(
            "cross_validate takes a vastpy.Model. For a model file, use vastpy.read_model(path)."
        )
    folding = Folding(by, folds, blocks, seed, fold_column, horizon)
    check_cluster(workers, scheduler)
    columns = folding.columns(model)
    whole = Built(read_inputs(model, max_memory, columns), solver, max_memory)
    dealt = folding.deal(whole.inputs)
    fitting = Fitting(device, solver, max_iterations, max_memory).shared_by(min(workers, len(dealt.labels)))
    jobs = {str(number): (make_fold(whole, dealt, number, by), fitting) for number in dealt.labels}
    outcomes: dict[int, _Scored | Exception] = {}
    for name, outcome in run_jobs(_score_fold, jobs, workers=workers, scheduler=scheduler):
        outcomes[int(name)] = outcome
        logging.getLogger("vastpy").info("Finished fold %s (%d of %d)", name, len(outcomes), len(jobs))
    errors = [outcome for outcome in outcomes.values() if isinstance(outcome, Exception)]
    if len(errors) == len(outcomes):
        raise errors[0]
    return _gather(
        whole.inputs, f"column {columns[0]!r}" if columns else by, dealt, dict(sorted(outcomes.items()))
    )


def _score_fold(fold: Fold, fitting: Fitting) -> _Scored:
    fit = Fit(*fitting.run(fold.training))
    with running_on(inside(fit).device):
        rows = {
            r: score_rows(inside(fit).state, r, held, fold.estimable[r])
            for r, held in enumerate(fold.held_out)
            if len(held.y)
        }
    parameters = fit.parameters.drop(index=fold.inestimable)
    return _Scored(rows, parameters, None if fit.converged else first_failure(fit.notes))


def _gather(
    inputs: Inputs, by: str, dealt: Dealt, outcomes: dict[int, _Scored | Exception]
) -> CrossValidation:
    scored = {number: one for number, one in outcomes.items() if isinstance(one, _Scored)}
    parts, left_out = [], list(inputs.left_out)
    for r, response in enumerate(inputs.blocks):
        rows = _response_rows(inputs, r, dealt.folds[r], scored)
        rows.loc[rows["fold"] == 0, "unscored"] = ""
        for reason in sorted(set(rows["unscored"]) - {""}):
            why = f"{response.name} is not scored where {reason}"
            left_out += LeftOut.where(response.table, rows["unscored"] == reason, why)
        parts.append(rows.iloc[np.argsort(response.position)])
    predictions = with_periods(pd.concat(parts).query("fold > 0").reset_index(drop=True), inputs.places)
    used = predictions[predictions["unscored"] == ""]
    if used.empty:
        raise InputError(
            f"No held-out row can be scored: {predictions['unscored'].iloc[0]}. "
            "Use more blocks, or replace factors that follow the blocks with random intercepts."
        )
    notes = _notes(predictions, {dealt.labels[number]: one for number, one in outcomes.items()})
    announce(notes)
    parameters = pd.concat({number: one.parameters for number, one in scored.items()}, names=["fold"])

    def named(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(fold=table["fold"].map(dealt.labels))

    # Forecasts of the same rows from different years are different tests, and so are other weights.
    others = [used["fold"].map(dealt.trains_until)] if dealt.trains_until else []
    others += [used["weight"]] if (used["weight"] != 1).any() else []
    others += [used["width"], used["weight"]] if used["width"].any() else []
    return CrossValidation(
        by=by,
        scores=_scores(predictions, ["response"]),
        fold_scores=named(_scores(predictions.sort_values("fold", kind="stable"), ["fold", "response"])),
        predictions=named(predictions.drop(columns=["weight", "width"])),
        parameters=named(parameters.reset_index()),
        log_density=float(used["log_density"].sum()),
        converged=bool(predictions["converged"].all()),
        digest=digest(used["time"], used["observed"], used["fold"], *others),
        left_out=left_out,
        notes=ranked([*notes, *inputs.notes]),
    )


def _response_rows(inputs: Inputs, r: int, fold: np.ndarray, scored: dict[int, _Scored]) -> pd.DataFrame:
    response = inputs.blocks[r]
    rows = pd.DataFrame(
        {
            "response": response.name,
            "row": response.table.index,
            "fold": fold,
            "time": response.time,
            **inputs.places.where(response.table, response.xy),
            "observed": response.y,
            "weight": response.weights,
            "width": response.width,
            **dict.fromkeys(["estimate", "mean", "log_density"], np.nan),
            "unscored": _FAILED,
            "converged": np.isin(fold, [number for number, one in scored.items() if not one.failure]),
        }
    )
    for number, one in scored.items():
        for column in one.rows.get(r, ()):
            rows.loc[fold == number, column] = one.rows[r][column].to_numpy()
    return rows


def _notes(predictions: pd.DataFrame, outcomes: dict[object, _Scored | Exception]) -> list[Note]:
    notes = []
    for number, one in outcomes.items():
        if isinstance(one, Exception):
            notes.append(not_fitted(f"Fold {number}", one))
        elif one.failure:
            notes.append(within(f"Fold {number}", one.failure))
    if unscored := int((predictions["unscored"] != "").sum()):
        notes.append(
            warning(
                "unscored_rows",
                f"{unscored:,} of {len(predictions):,} rows could not be scored.",
                "Compare this score only with one that has the same digest, or compare the rows that both "
                "models scored.",
            )
        )
    if impossible := int((predictions["unscored"] == IMPOSSIBLE).sum()):
        notes.append(
            warning(
                "impossible_rows",
                f"The fits gave {impossible:,} held-out rows a probability of zero, so leaving them out "
                "flatters the model.",
                'Random year effects (formula = "1" with intercept = "iid") avoid this.',
            )
        )
    return notes


def _scores(predictions: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    scored = predictions["unscored"] == ""
    error = (predictions["observed"] - predictions["mean"]).where(scored & (predictions["width"] == 0))
    groups = predictions.assign(scored=scored, squared=error**2).groupby(keys, sort=False)
    columns = {
        "n_scored": groups["scored"].sum(),
        "n_unscored": groups.size() - groups["scored"].sum(),
        "log_density": groups["log_density"].sum(min_count=1),
        "mean_log_density": groups["log_density"].mean(),
        "rmse": groups["squared"].mean() ** 0.5,
        "converged": groups["converged"].all(),
    }
    return pd.DataFrame(columns).reset_index()
