"""Choosing a family and its fields, and saying why."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from vastpy import progress
from vastpy.analyses.index.models import SIMPLER, Catches
from vastpy.analyses.index.scale import TOLERANCE, Scale, scale_at_tows
from vastpy.errors import FitError, OutOfMemoryError, listed
from vastpy.fitting.driver import Fitting
from vastpy.fitting.warm_start import Start
from vastpy.laplace.runtime import find_device, running_on
from vastpy.model.inputs.reading import read_inputs
from vastpy.notes import Note, first_failure, warning
from vastpy.results.fit import Fit, inside

_log = logging.getLogger("vastpy")


@dataclass(frozen=True, eq=False)
class Trial:
    """What is kept of one family's fit. `fault` says why it cannot be used, if so."""

    family: str
    fields: tuple[str, ...]
    dropped: tuple[str, ...] = ()
    nll: float = np.nan
    n_fixed: float = np.nan
    scale: Scale = field(default_factory=lambda: Scale(np.nan, np.nan))
    sigma: float = np.nan
    start: Start | None = None
    fault: str = ""

    @property
    def aic(self) -> float:
        return 2 * (self.nll + self.n_fixed)


@dataclass(frozen=True, eq=False)
class Choice:
    """`reasons` says in sentences what was chosen and why. `notes` are the warnings of the choice."""

    fit: Fit
    trial: Trial
    table: pd.DataFrame
    reasons: list[str]
    notes: list[Note]


def fit_model(
    catches: Catches, family: str, fields: tuple[str, ...], fitting: Fitting, start: Start | None
) -> Fit:
    with running_on(find_device(fitting.device)):
        inputs = read_inputs(catches.model(family, fields), fitting.max_memory)
    return Fit(*fitting.run(inputs, start=start))


@progress.task("Index")
def choose(catches: Catches, families: Sequence[str], fitting: Fitting, favourite: str = "") -> Choice:
    """The lowest AIC among the families that converge and give back the catches.

    A `favourite` that does both is taken without trying the others.
    """
    failed: list[Trial] = []
    for fields in SIMPLER:
        tried = {(one.family, (*one.fields, *one.dropped)) for one in failed}
        wanted = {family: catches.possible(family, fields) for family in families}
        wanted = {family: own for family, own in wanted.items() if not _was_tried(family, own, tried)}
        trials: dict[str, Trial] = {}
        for batch in ([favourite], list(wanted)):
            for family in (one for one in batch if one in wanted and one not in trials):
                trials[family] = _try(catches, family, wanted[family], fitting, _nested_start(family, trials))
            while (best := _best(list(trials.values()))) and (best.scale.holds or len(trials) == len(wanted)):
                fit, trials[best.family] = _finish(catches, best, fitting)
                if fit is not None:
                    return _explained(catches.name, fit, trials[best.family], list(trials.values()), failed)
        failed += trials.values()
    causes = " ".join(f"{one.family}: {one.fault}" for one in {one.family: one for one in failed}.values())
    raise FitError(f"No model of {catches.name} could be fitted, even without fields. {causes}")


def _was_tried(family: str, fields: tuple[str, ...], tried: set[tuple[str, tuple[str, ...]]]) -> bool:
    return any(family == name and set(fields) == set(own) for name, own in tried)


def _nested_start(family: str, trials: dict[str, Trial]) -> Start | None:
    """The generalised gamma is the gamma at Q = sigma, and the lognormal at Q = 0."""
    nested = [one for name, one in trials.items() if name in ("delta_gamma", "delta_lognormal")]
    nested = [one for one in nested if not one.fault]
    if family != "delta_gengamma" or not nested:
        return None
    best = min(nested, key=lambda one: one.aic)
    assert best.start is not None
    shapes = {
        name.replace("sigma", "Q", 1): best.sigma * (best.family == "delta_gamma")
        for name in best.start.psi
        if name.startswith("working_sigma[")
    }
    return replace(best.start, psi=best.start.psi | shapes)


def _try(
    catches: Catches, family: str, fields: tuple[str, ...], fitting: Fitting, start: Start | None
) -> Trial:
    """Fit without standard errors, and again without any field whose variance is zero."""
    dropped: tuple[str, ...] = ()
    progress.current().say(f"{catches.name}, {family}")
    while True:
        _log.info("%s: %s, with %s", catches.name, family, _in_words(fields))
        try:
            fit = fit_model(catches, family, fields, replace(fitting, errors=False), start)
            start = Start.of(inside(fit).built, inside(fit).record)
            if vanished := tuple(one for one in fields if f"sd_{one}[{catches.name}]" in fit.at_boundary):
                fields, dropped = tuple(one for one in fields if one not in vanished), dropped + vanished
                continue
            trial = Trial(family, fields, dropped, fit.nll, fit.n_fixed, start=start)
            if fault := _fault(fit, catches.name):
                return replace(trial, fault=fault)
            sigma = inside(fit).parameters["estimate"].get(f"sigma[{catches.name}]", np.nan)
            return replace(trial, scale=inside(fit).run(scale_at_tows), sigma=float(sigma))
        except OutOfMemoryError:
            raise
        except FitError as error:
            return Trial(family, fields, dropped, fault=str(error))


def _fault(fit: Fit, name: str) -> str:
    notes = inside(fit).record.notes
    if not fit.converged:
        return first_failure(notes).problem
    # The likelihood of such a fit has no maximum, so its AIC would win whatever the data.
    for parameter in (f"sigma[{name}]", f"Q[{name}]"):
        if parameter in fit.at_boundary:
            return next(note.problem for note in notes if note.subject == parameter)
    return ""


def _best(trials: list[Trial]) -> Trial | None:
    usable = [one for one in trials if not one.fault]
    if holding := [one for one in usable if one.scale.holds]:
        return min(holding, key=lambda one: one.aic)
    return min(usable, key=lambda one: one.scale.gap, default=None)


def _finish(catches: Catches, trial: Trial, fitting: Fitting) -> tuple[Fit | None, Trial]:
    """Only now is the Hessian measured, and it may yet show that the data do not determine the model."""
    progress.current().say(f"{catches.name}, {trial.family}")
    _log.info("%s: standard errors of %s", catches.name, trial.family)
    try:
        fit = fit_model(catches, trial.family, trial.fields, fitting, trial.start)
    except OutOfMemoryError:
        raise
    except FitError as error:
        return None, replace(trial, fault=str(error))
    if fault := _fault(fit, catches.name):
        return None, replace(trial, fault=fault)
    return fit, replace(trial, nll=fit.nll, scale=inside(fit).run(scale_at_tows))


def _explained(name: str, fit: Fit, chosen: Trial, trials: list[Trial], failed: list[Trial]) -> Choice:
    usable = sorted((one for one in trials if not one.fault), key=lambda one: one.aic)
    reasons, notes = [f"The model is {chosen.family}, with {_in_words(chosen.fields)}."], []
    total = f"fitted catches add up to {chosen.scale.ratio:.2f} times the observed ones"
    if not chosen.scale.holds:
        problem = (
            f"No family that was fitted gives back the catches to within {TOLERANCE:.0%}. {chosen.family} "
            f"comes nearest: its {total}, so the level of the index is likely off by as much."
        )
        remedy = "Use it as a relative index, or try more knots."
        notes.append(warning("no_family_gives_back_catches", problem, remedy, name))
    elif len(usable) == 1:
        reasons.append(
            f"It is the only family that {'converged' if trials[1:] else 'was tried'}. Its {total}."
        )
    elif usable[0] is chosen:
        reasons.append(
            f"It has the lowest AIC, {usable[1].aic - chosen.aic:,.1f} below that of {usable[1].family}, "
            f"and its {total}."
        )
    else:
        reasons.append(f"Its {total}, and it has the lowest AIC of the families that pass this check.")
    for one in usable:
        if one is not chosen and not one.scale.holds:
            lead = f"has an AIC {chosen.aic - one.aic:,.1f} lower, but " * (one.aic < chosen.aic)
            reasons.append(
                f"{one.family} {lead}was set aside: its fitted catches add up to {one.scale.ratio:.2f} times "
                "the observed ones."
            )
    reasons += [f"{one.family} could not be used. {one.fault}" for one in trials if one.fault]
    if chosen.dropped:
        reasons.append(f"Dropped, because the variance was estimated at zero: {listed(chosen.dropped)}.")
    if failed:
        problem = (
            "No family converged with all its fields, so the model is a simpler one. Its standard errors "
            "leave out variation that these data are too few to show."
        )
        remedy = "Compare them with those of the design-based index, or try fewer knots."
        notes.append(warning("simpler_model", problem, remedy, name))
    faulty = [one for one in (*trials, *failed) if one.fault]
    return Choice(fit, chosen, _table([*usable, *faulty], chosen), reasons, notes)


def _table(trials: list[Trial], chosen: Trial) -> pd.DataFrame:
    lowest = min(one.aic for one in trials if not one.fault)
    rows = [
        {
            "family": one.family,
            "fields": " ".join(one.fields),
            "dropped": " ".join(one.dropped),
            "nll": one.nll,
            "n_fixed": one.n_fixed,
            "aic": one.aic,
            "delta_aic": np.nan if one.fault else one.aic - lowest,
            "fitted_over_observed": one.scale.ratio,
            "converged": not one.fault,
            "chosen": one is chosen,
        }
        for one in trials
    ]
    return pd.DataFrame(rows).astype({"n_fixed": "Int64"})


def _in_words(fields: tuple[str, ...]) -> str:
    return f"the field{'s' * (len(fields) > 1)} {listed(fields)}" if fields else "no fields"
