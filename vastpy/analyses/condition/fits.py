"""A study's fits: kept on disk as they finish, and reused while their inputs stay the same."""

import logging
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vastpy.analyses.batch.jobs import run_jobs
from vastpy.errors import InputError
from vastpy.fitting.driver import Fitting
from vastpy.fitting.record import Record
from vastpy.laplace.runtime import find_device
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import Cells
from vastpy.output import safe_name
from vastpy.results.fit import Fit, inside
from vastpy.results.fit_or_load import load

_log = logging.getLogger("vastpy")
# New fits wait here, so that a stopped run leaves the last finished study as it was.
_UNFINISHED = ".unfinished"


def saved_name(species: str, model: str) -> Path:
    """Checks have a folder of their own, so that all the fits in fits/SPECIES share a mesh."""
    is_check = "mesh" in model or "tow_effect" in model
    return Path("checks" if is_check else "fits", safe_name(species), f"{model}.vastpy")


@dataclass(frozen=True)
class Fitter:
    directory: Path
    fitting: Fitting
    workers: int
    scheduler: str | None

    def fit_all(
        self, wanted: Mapping[str, Mapping[str, Inputs]]
    ) -> Iterator[tuple[str, dict[str, Record | Exception]]]:
        """Each species with the estimates of all its models, as soon as the last of them is there."""
        done: dict[str, dict[str, Record | Exception]] = {species: {} for species in wanted}
        owners = {}
        for species, models in wanted.items():
            for name, inputs in models.items():
                if record := self.earlier(species, name, inputs):
                    _log.info("%s, model %s: reusing the saved fit", species, name)
                    done[species][name] = record
                else:
                    owners[f"{species}, model {name}"] = species, name
        for species in (one for one in wanted if len(done[one]) == len(wanted[one])):
            yield species, done[species]

        fitting = self.fitting.shared_by(max(min(self.workers, len(owners)), 1))
        jobs = {
            # A remote worker may not see this machine's files.
            label: (label, wanted[s][m], fitting, None if self.scheduler else self._checkpoint(s, m))
            for label, (s, m) in owners.items()
        }
        results = run_jobs(_estimate, jobs, workers=self.workers, scheduler=self.scheduler)
        for count, (label, result) in enumerate(results, 1):
            species, name = owners[label]
            if isinstance(result, OSError):
                raise result  # a full disk is no fault of one species
            done[species][name] = result
            if isinstance(result, Record):
                self.keep(self.fit_of(wanted[species][name], result), species, name)
                self._checkpoint(species, name).unlink(missing_ok=True)
            _log.info("%s: %s (%d of %d)", label, _outcome(result), count, len(jobs))
            if len(done[species]) == len(wanted[species]):
                yield species, {name: done[species][name] for name in wanted[species]}

    def fit_of(self, inputs: Inputs, record: Record) -> Fit:
        device = None if self.scheduler else find_device(self.fitting.device)
        return Fit(Built(inputs, self.fitting.solver, self.fitting.max_memory), record, device)

    def keep(self, fit: Fit, species: str, model: str, also: Path | None = None) -> None:
        """Save a fit where a stopped run finds it again."""
        fit.save(self._unfinished(species, model))
        if also:
            also.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self._unfinished(species, model), also)

    def clear(self) -> None:
        shutil.rmtree(self.directory / _UNFINISHED, ignore_errors=True)

    def _unfinished(self, species: str, model: str) -> Path:
        return self.directory / _UNFINISHED / saved_name(species, model)

    def _checkpoint(self, species: str, model: str) -> Path:
        return self._unfinished(species, model).with_suffix(".npz").absolute()

    def earlier(self, species: str, model: str, inputs: Inputs) -> Record | None:
        for path in (self._unfinished(species, model), self.directory / saved_name(species, model)):
            try:
                saved = load(path)
            except InputError:
                continue  # missing or damaged: fitting again mends both
            before = inside(saved).inputs
            same = before.fingerprint == inputs.fingerprint and before.notes == inputs.notes
            if saved.converged and same and _same_grid(before.cells, inputs.cells):
                return inside(saved).record
        return None


def _same_grid(first: Cells | None, second: Cells | None) -> bool:
    def parts(cells: Cells | None) -> list[np.ndarray]:
        if cells is None:
            return []
        tables = [cells.table, *cells.by_time.values(), *([] if cells.measured is None else [cells.measured])]
        strata = np.array([] if cells.stratum is None else cells.stratum, dtype=str)
        return [
            cells.xy,
            cells.listed_area,
            strata,
            *(t.select_dtypes("number").to_numpy(float) for t in tables),
        ]

    old, new = parts(first), parts(second)
    return len(old) == len(new) and all(
        np.array_equal(a, b, equal_nan=a.dtype.kind == "f") for a, b in zip(old, new, strict=True)
    )


def _outcome(result: Record | Exception) -> str:
    if isinstance(result, Exception):
        return "FAILED"
    return f"AIC {2 * (result.nll + result.n_fixed):.2f}" + ("" if result.converged else ", NOT CONVERGED")


def _estimate(label: str, inputs: Inputs, fitting: Fitting, checkpoint: Path | None) -> Record:
    _log.info("%s", label)
    return fitting.run(inputs, checkpoint)[1]
