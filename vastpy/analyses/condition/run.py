"""Running a study: one species at a time, so that a failure or a large grid stays with that species."""

import contextlib
import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vastpy import progress
from vastpy.analyses.condition.checks import Checks
from vastpy.analyses.condition.design import (
    ConditionModels,
    Settings,
    species_models,
    uncorrelated,
)
from vastpy.analyses.condition.fits import Fitter, saved_name
from vastpy.analyses.condition.report import Overview, study_report
from vastpy.analyses.condition.section import Selected, species_section
from vastpy.analyses.condition.species import (
    TABLES,
    SpeciesResult,
    compare_with_separate,
    describe_selected,
)
from vastpy.analyses.ranking import rank
from vastpy.data.survey.joined import Survey
from vastpy.errors import InputError, VastpyWarning, listed
from vastpy.fitting.record import Record
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import Cells
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.spec import Model
from vastpy.notes import Note, announce, first_failure, for_json, grave, ranked, warn, within
from vastpy.output import safe_name, write_csv
from vastpy.plots.fit_maps import frame_of
from vastpy.plots.maps import MapFrame
from vastpy.plots.page import Page
from vastpy.results.fit import Fit

_log = logging.getLogger("vastpy")
_ALWAYS_WRITTEN = ("aic", "correlations")


def _is_about(species: str, note: Note) -> bool:
    return note.subject == species or note.subject.startswith((f"{species}: ", f"{species}, "))


class Study:
    """Making one reads and checks every model, so that bad input is found before the first fit."""

    def __init__(
        self,
        survey: Survey,
        species: str | Sequence[str] | None,
        settings: Settings,
        fitter: Fitter,
        *,
        separate: bool = False,
        checks: bool = False,
        lags: bool = False,
        figures: bool = True,
    ) -> None:
        self._figures = figures
        self._survey, self._settings, self._fitter, self._separate = survey, settings, fitter, separate
        self.notes = list(settings.notes)
        self.results = {name: SpeciesResult(name) for name in self._species(species)}
        self.models: dict[str, ConditionModels] = {}
        self.inputs: dict[str, dict[str, Inputs]] = {}
        self._cells: dict[tuple[object, ...], Cells] = {}
        self._warned: set[str] = set()
        refusals = []
        for name, result in self.results.items():
            try:
                with self._warnings_noted(result):
                    self._prepare(result)
            except InputError as error:
                refusals.append((name, error))
        if not self.inputs:
            raise refusals[0][1]
        for name, refusal in refusals:
            self.results[name].fail("not fitted", refusal)
        self._any_inputs = next(iter(next(iter(self.inputs.values())).values()))
        self.frame: MapFrame = frame_of(self._any_inputs)
        assert self._any_inputs.mesh is not None
        self._checks = Checks(settings, fitter, self._any_inputs.mesh, self.models, self._read, checks, lags)

    def _species(self, given: str | Sequence[str] | None) -> list[str]:
        survey = self._survey
        if given is not None:
            names = [given] if isinstance(given, str) else list(given)
            if not names or not all(isinstance(name, str) for name in names):
                raise InputError(f"species must be a name or a list of names, not {given!r}.")
            return list(dict.fromkeys(map(survey.find_species, names)))
        weighed = list(map(survey.find_species, survey.weighed_species))
        if not weighed:
            raise InputError("No fish has both a length and a weight in these years. Widen --years.")
        if unweighed := [name for name in survey.species if name not in weighed]:
            problem = f"Not studied, as too few were weighed: {listed(unweighed, most=20)}."
            self.notes.append(Note("species_not_studied", problem))
            _log.info("%s", self.notes[-1])
        return weighed

    def _prepare(self, result: SpeciesResult) -> None:
        models = species_models(self._survey, result.name, self._settings)
        result.notes += models.notes
        result.left_out, result.reference_length_mm = models.left_out, models.reference_length_mm
        for rows in models.left_out:
            _log.info("%s: %s", result.name, rows)
        result.add("impossible_fish", models.impossible_fish)
        self.inputs[result.name] = {name: self._read(model, models) for name, model in models.items()}
        self.models[result.name] = models

    def _read(self, model: Model, models: ConditionModels) -> Inputs:
        inputs = read_inputs(model)
        Built(inputs, self._fitter.fitting.solver)  # refuses collinear terms and an unknown solver
        assert inputs.cells is not None
        # Cells remember the covariate that was carried to them, so models that share them carry it once.
        kind = (inputs.times[0], *inputs.cells.table.columns, *inputs.cells.carried_columns())
        cells = self._cells.setdefault(kind, inputs.cells)
        return replace(inputs, cells=cells, left_out=(*models.left_out, *inputs.left_out))

    @progress.task("Condition study")
    def run(self, folder: Path) -> None:
        """Fit, and write all but the report and the summary into a scratch folder."""
        failures: list[Exception] = []
        for name, records in self._fitter.fit_all(self.inputs):
            result = self.results[name]
            failures += [record for record in records.values() if isinstance(record, Exception)]
            try:
                with self._warnings_noted(result):
                    self._finish(result, records, folder)
            except OSError:
                raise
            except Exception as error:
                result.fail("results incomplete", error)
        if len(failures) == sum(map(len, self.inputs.values())):
            raise failures[0]  # there is nothing to put in the place of earlier results
        self._checks.run(self.results, self._warnings_noted, folder)
        for name, table in self.tables.items():
            if len(table) or name in _ALWAYS_WRITTEN:
                write_csv(table, folder / f"{name}.csv")

    def _finish(self, result: SpeciesResult, records: dict[str, Record | Exception], folder: Path) -> None:
        fits = {}
        for name, record in records.items():
            if fit := self._keep(result, name, self.inputs[result.name][name], record, folder):
                fits[name] = fit
        if fits:
            table = rank(fits)
            result.add("aic", table)
            result.selected = table["model"].iloc[0] if table["converged"].iloc[0] else None
        if lost := [name for name in records if name not in fits]:
            empty = dict.fromkeys(("nll", "n_fixed", "aic", "delta_aic"), np.nan)
            result.add("aic", pd.DataFrame({"model": lost, **empty, "converged": False}))
        if result.selected is None:
            return
        if lost or not all(fit.converged for fit in fits.values()):
            problem = f"{result.name}: {result.selected!r} is only the best of the models that converged."
            warn("selected_among_converged", problem, "See why the others did not.", result.name)
        _log.info("%s: indices and maps of the selected model, %s", result.name, result.selected)
        fit, models = fits[result.selected], self.models[result.name]
        grid = describe_selected(result, fit, models, self._survey, self._settings, folder)
        for note in (
            note for note in ranked(fit.notes) if note.severity == "note" and note not in self.notes
        ):
            _log.info("%s: note: %s", result.name, note)
        apart = self._fit_separately(result, folder) if self._separate else None
        tows = models[result.selected].responses["density"].data
        assert isinstance(tows, pd.DataFrame)
        selected = Selected(
            species=result.name,
            fit=fit,
            grid=grid,
            tables=result.tables,
            reference_length_mm=models.reference_length_mm,
            covariate=models.covariate,
            yearly_covariate=tows.groupby("year")[models.covariate].mean() if models.covariate else None,
            joint_and_separate=compare_with_separate(result, fit, grid, apart) if apart else None,
        )
        if self._figures:
            result.section = species_section(
                selected, self.frame, folder / "figures" / safe_name(result.name)
            )
        self._checks.plan(result, fit)

    def _keep(
        self, result: SpeciesResult, name: str, inputs: Inputs, record: Record | Exception, folder: Path
    ) -> Fit | None:
        if isinstance(record, Exception):
            result.fail(f"model {name} failed", record)
            return None
        fit = self._fitter.fit_of(inputs, record)
        fit.save(folder / saved_name(result.name, name))
        result.add("parameters", fit.parameters.reset_index(), model=name)
        if not fit.converged:
            announce([within(f"{result.name}, model {name}", first_failure(fit.notes))])
        return fit

    def _fit_separately(self, result: SpeciesResult, folder: Path) -> Fit | None:
        models = self.models[result.name]
        inputs = self._read(uncorrelated(models[str(result.selected)]), models)
        [(_, records)] = self._fitter.fit_all({result.name: {"separate": inputs}})
        return self._keep(result, "separate", inputs, records["separate"], folder)

    @contextlib.contextmanager
    def _warnings_noted(self, result: SpeciesResult) -> Iterator[None]:
        """A warning scrolls out of sight in a long run, so it also goes into the report."""
        caught: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", VastpyWarning)
                yield
        finally:
            for one in caught:
                text = str(one.message)
                if isinstance(one.message, VastpyWarning) and one.message.note not in self.notes:
                    result.notes.append(one.message.note)
                if text not in self._warned:
                    self._warned.add(text)
                    warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
            result.notes = ranked(result.notes)

    @property
    def all_notes(self) -> list[Note]:
        """Those of the whole study, and each species' warnings under its name."""
        notes = [
            note if _is_about(name, note) else within(name, note)
            for name, result in self.results.items()
            for note in grave(result.notes)
        ]
        return ranked([*self.notes, *notes])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        for name, columns in TABLES.items():
            parts = [r.tables[name] for r in self.results.values() if len(r.tables.get(name, ()))]
            empty = pd.DataFrame(columns=["species", *columns.split()])
            tables[name] = pd.concat(parts, ignore_index=True) if parts else empty
        tables["aic"]["n_fixed"] = tables["aic"]["n_fixed"].astype("Int64")
        return tables

    @property
    def selected(self) -> dict[str, str]:
        return {name: result.selected for name, result in self.results.items() if result.selected}

    @property
    def failed(self) -> dict[str, str]:
        return {name: " ".join(result.errors) for name, result in self.results.items() if result.errors}

    @property
    def converged(self) -> bool:
        return not self.failed and bool(self.tables["parameters"]["converged"].all())

    def report(
        self, folder: Path, *, title: str = "Condition and density", preface: Page | None = None
    ) -> Page:
        overview = Overview(
            title=title,
            preface=preface,
            species=list(self.results.values()),
            tables=self.tables,
            converged=self.converged,
            notes=self.all_notes,
            left_out=self._settings.region.left_out,
            hauls=self._survey.hauls,
            inputs=self._any_inputs,
            value=self._settings.value,
            covariate=self._settings.covariate,
            tow_effects=self._settings.tow_effects,
        )
        return study_report(overview, self.frame, folder / "figures")

    def summary(self, folder: Path) -> dict[str, Any]:
        settings = self._settings
        return {
            "converged": self.converged,
            "value": settings.value,
            "covariate": settings.covariate,
            "crs": settings.region.crs,
            "max_weight_ratio": settings.max_weight_ratio,
            "tow_effects": settings.tow_effects,
            **for_json(self.all_notes),
            "left_out": [vars(rows) for rows in settings.region.left_out],
            "species": {
                name: {
                    key: getattr(result, key)
                    for key in ("selected", "errors", "at_boundary", "reference_length_mm")
                }
                | for_json(result.notes)
                | {"index_definition": result.index_definition}
                | {"left_out": [vars(rows) for rows in result.left_out]}
                for name, result in self.results.items()
            },
            "files": sorted(
                file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()
            ),
        }
