"""A study's checks of its selected models, and its models of lags with their own checks."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from vastpy.analyses.condition import evidence
from vastpy.analyses.condition.design import (
    ConditionModels,
    Settings,
    no_lags,
    no_tow_effect,
    with_lags,
    with_tow_effect,
)
from vastpy.analyses.condition.findings import WHERE, findings
from vastpy.analyses.condition.fits import Fitter, saved_name
from vastpy.analyses.condition.refits import LAGS, Refit, after, checks_of, refit_all
from vastpy.analyses.condition.species import TABLES, SpeciesResult, cause_of
from vastpy.fitting.record import Record
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.other_meshes import Variant
from vastpy.model.spec import Model
from vastpy.notes import Note, announce, warn, within
from vastpy.results.fit import Fit, inside
from vastpy.spatial.mesh import Mesh


@dataclass(eq=False)
class Checks:
    """They wait until every species has its selected model, so that workers can share them all."""

    settings: Settings
    fitter: Fitter
    mesh: Mesh
    models: Mapping[str, ConditionModels]
    read: Callable[[Model, ConditionModels], Inputs]
    checks: bool
    lags: bool
    _waiting: list[Refit] = field(default_factory=list)

    @cached_property
    def _meshes(self) -> list[Variant]:
        return self.settings.region.other_meshes(self.mesh)

    def plan(self, result: SpeciesResult, fit: Fit) -> None:
        models = self.models[result.name]
        model, base = models[str(result.selected)], after(fit, result.name, models.covariate)
        self._plan_checks(result, base, model)
        if self.lags and (reason := no_lags(model)):
            problem = f"{result.name}: lags were not fitted, as {reason}."
            warn("lags_not_fitted", problem, "Add years, or leave out --lags.", result.name)
        elif self.lags:
            inputs = self.read(with_lags(model), models)
            self._waiting.append(replace(base, name=LAGS, inputs=inputs, has_lags=True))

    def _plan_checks(self, result: SpeciesResult, base: Refit, model: Model) -> None:
        if not self.checks:
            return
        with_tows = None
        if reason := no_tow_effect(model):
            problem = f"There is no check with a tow effect, as {reason}."
            result.notes.append(Note("no_tow_effect_check", problem, subject=result.name))
        elif not self.settings.tow_effects:
            with_tows = self.read(with_tow_effect(model), self.models[result.name])
        self._waiting += checks_of(base, with_tows, self._meshes)

    def run(
        self,
        results: Mapping[str, SpeciesResult],
        noted: Callable[[SpeciesResult], AbstractContextManager[None]],
        folder: Path,
    ) -> None:
        """`noted` keeps a block's warnings for the species' report."""
        while self._waiting:  # a model of lags adds its own checks
            refits, self._waiting = self._waiting, []
            for refit, outcome in refit_all(self.fitter, refits):
                with noted(results[refit.species]):
                    if isinstance(outcome, Exception):
                        _failed(results[refit.species], refit, outcome)
                    else:
                        self._keep(results[refit.species], refit, *outcome, folder)
        for name, models in self.models.items():
            _conclude(results[name], models.covariate)

    def _keep(
        self, result: SpeciesResult, refit: Refit, record: Record, rows: pd.DataFrame, folder: Path
    ) -> None:
        fit = self.fitter.fit_of(refit.inputs, record)
        self.fitter.keep(fit, result.name, refit.name, also=folder / saved_name(result.name, refit.name))
        result.evidence.append(rows)
        if refit.name == LAGS:
            _describe_lags(result, fit, refit.aic)
            model = with_lags(self.models[result.name][str(result.selected)])
            self._plan_checks(result, replace(after(fit, result.name, None), has_lags=True), model)


def _failed(result: SpeciesResult, refit: Refit, error: Exception) -> None:
    """A check that fails leaves its findings unchecked, and the rest of the study stands."""
    if refit.name == LAGS:
        return result.fail(f"model {LAGS} failed", error)
    remedy = "Take the findings as not fully checked."
    warn("check_failed", f"{refit.label} failed: {cause_of(error)}", remedy, result.name)
    terms = pd.Series(list(evidence.LAGS)) if refit.has_lags else result.evidence[0]["term"]
    return result.evidence.append(refit.labelled(evidence.missing(terms), None))


def _describe_lags(result: SpeciesResult, fit: Fit, aic_without: float) -> None:
    result.add("parameters", fit.parameters.reset_index(), model="lags")
    paths = fit.parameters.filter(like="path[", axis=0)
    terms = paths.index.str.removeprefix("path[").str.removesuffix("]")
    result.add("lags", paths.assign(term=terms), delta_aic=fit.aic - aic_without)
    known = {*result.notes, *inside(fit).inputs.notes}
    notes = [within("With lags", note) for note in inside(fit).record.notes if note not in known]
    result.notes += notes
    announce(notes)


def _conclude(result: SpeciesResult, covariate: str | None) -> None:
    """Turn the evidence of all the fits into the findings and the tables of checks."""
    if not result.evidence:
        return
    rows = pd.concat(result.evidence, ignore_index=True)
    rows = rows.reindex(columns=TABLES["covariate_checks"].split()).astype(
        {"seed": "Int64", "vertices": "Int64"}
    )
    order = [evidence.BASE, *WHERE]
    rows = rows.sort_values(["check", "seed"], key=lambda c: c.map(order.index) if c.name == "check" else c)
    result.evidence = [rows]
    result.add("findings", findings(rows, covariate))
    groups = {
        "checks": evidence.CORRELATIONS,
        "covariate_checks": evidence.EFFECTS,
        "lag_checks": evidence.LAGS,
    }
    for name, terms in groups.items():
        result.add(name, rows[rows["term"].isin(terms) & (rows["check"] != evidence.BASE)])
