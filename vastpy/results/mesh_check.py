"""Refitting a model on other meshes, to see which of its results come from the one that was chosen."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from vastpy import progress
from vastpy.errors import FitError, VastpyError, listed
from vastpy.fitting.driver import Fitting
from vastpy.fitting.warm_start import Start
from vastpy.laplace.delta import Z95
from vastpy.model.inputs.grid_cells import WHOLE_GRID
from vastpy.model.inputs.other_meshes import FINER, Variant, on_mesh, variants_of
from vastpy.model.inputs.places import with_periods
from vastpy.model.parameters.blocks import Anisotropy
from vastpy.notes import Note, each_warning_once, failure, first_failure, for_json, ranked, warning
from vastpy.output import PathLike, staged_directory, write_csv, write_json
from vastpy.plots.page import Page
from vastpy.results.fitted import Fitted
from vastpy.results.intervals import ENDS, direction
from vastpy.results.summary import main_parameters

MESH_CHECK_FILES = (
    "mesh_check_parameters.csv",
    "mesh_check_index.csv",
    "mesh_check.json",
    "mesh_check_report.html",
)
_MOST_ITERATIONS = 300
_MORE_KNOTS = "Fit the model with more knots, and check that fit in turn."
_OF_THE_MESH = ["check", "seed", "vertices", "delta_aic"]


@dataclass(frozen=True, eq=False)
class MeshCheck:
    """A fit's results on a mesh with about three times the knots, and on other seeds.

    In both tables, `shift` is the change from the fit in its own standard errors, and `holds` is false
    where the value leaves the fit's 95% interval, or a parameter loses the sign that the fit gave it.

    Attributes:
        parameters: Each parameter by `check`, `seed` and `name`, with `delta_aic` of that mesh less the fit.
        index: The index in the same way, with its `ratio` to the fit's. It is empty without a grid.
        holds: Whether every refit converged, and the index and the main parameters held in all.
        notes: What held and what did not, in sentences.
        converged: Whether every refit did.
    """

    parameters: pd.DataFrame = field(repr=False)
    index: pd.DataFrame = field(repr=False)
    holds: bool
    notes: list[Note]
    converged: bool

    def summary(self) -> str:
        """The notes, as text."""
        return "\n".join(["Check of the mesh:", *(f"- {note}" for note in self.notes)])

    def write(self, folder: PathLike, *, report: bool = True) -> None:
        """Write the two tables as CSV, the verdict as JSON, and a report of them.

        Args:
            folder: Where to. The files' names all start with "mesh_check", so it can be the fit's folder.
            report: Whether to write mesh_check_report.html.
        """
        with staged_directory(folder, replaces=MESH_CHECK_FILES) as stage:
            write_mesh_check(self, stage)
            if report:
                page = Page("Check of the mesh")
                page.notes(self.notes)
                for name, table in self._tables().items():
                    page.table(table, f"mesh_check_{name}.csv. shift is in the fit's standard errors.")
                page.write(stage / "mesh_check_report.html")

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for name in ("parameters", "index") if len(table := getattr(self, name))}


def write_mesh_check(check: MeshCheck, folder: Path) -> None:
    for name, table in check._tables().items():
        write_csv(table, folder / f"mesh_check_{name}.csv")
    verdict = {"converged": check.converged, "holds": check.holds, **for_json(check.notes)}
    write_json(verdict, folder / "mesh_check.json")


@progress.task("Checking the mesh")
def check_mesh(fit: Fitted, seeds: int) -> MeshCheck:
    meshes = variants_of(fit.inputs, seeds)
    if not fit.record.converged:
        raise FitError("A fit that has not converged cannot be checked. Follow its notes, and fit it again.")
    parameters, indices, failures = [], [], []
    refits = progress.current().expect(len(meshes), "meshes")
    for variant in meshes:
        try:
            other = _refit(fit, variant)
        except VastpyError as error:
            problem = f"The check on {_in_words(variant)} could not be made. {error}"
            failures.append(failure("mesh_check_failed", problem, ""))
            continue
        finally:
            refits.advance()
        values = (variant.check, variant.seed, len(variant.mesh.vertices), other.aic - fit.aic)
        labels = dict(zip(_OF_THE_MESH, values, strict=True))
        parameters.append(pd.DataFrame(labels, other.parameters.index).join(_parameters(fit, other)))
        if fit.inputs.cells:
            other.expect_results(grid=False)
            indices.append(pd.DataFrame(labels, other.totals[0].index).join(_index(fit, other)))
    table = pd.concat(parameters).reset_index() if parameters else pd.DataFrame()
    index = (
        with_periods(pd.concat(indices, ignore_index=True), fit.inputs.places) if indices else pd.DataFrame()
    )
    verdicts = [_of_parameters(fit, table)] if parameters else []
    if indices:
        whole = index[index["stratum"] == WHOLE_GRID].dropna(subset="shift")
        verdicts += [_of_index(name, rows) for name, rows in whole.groupby("response", sort=False)]
    notes = ranked([*failures, *verdicts])
    holds = all(note.severity == "note" for note in notes)
    if parameters:
        notes.append(_of_aic(table))
    return MeshCheck(table, index, holds, notes, not failures)


def _refit(fit: Fitted, variant: Variant) -> Fitted:
    logging.getLogger("vastpy").info("Checking on %s", _in_words(variant))
    device = fit.device and f"{fit.device.platform}:{fit.device.id}"
    fitting = Fitting(device, fit.built.solver, _MOST_ITERATIONS, fit.built.max_memory)
    with each_warning_once():
        other = Fitted(*fitting.run(on_mesh(fit.inputs, variant.mesh), start=Start.of(fit.built, fit.record)))
    if not other.record.converged:
        raise FitError(first_failure(other.record.notes))
    return other


def _in_words(variant: Variant) -> str:
    size = f"{len(variant.mesh.vertices):,} vertices"
    return (
        f"a finer mesh of {size}"
        if variant.check == FINER
        else f"the mesh of seed {variant.seed}, with {size}"
    )


def _compared(value: pd.Series, centre: pd.Series, own: pd.DataFrame) -> dict[str, pd.Series]:
    """An interval is lopsided, so a shift is measured against the half on its own side."""
    half = (own["upper"] - centre).where(value > centre, centre - own["lower"])
    shift = Z95 * (value - centre) / half.where(half > 0)
    return {"shift": shift, "holds": ~(shift.abs() > Z95)}


def _parameters(fit: Fitted, other: Fitted) -> pd.DataFrame:
    own, new = fit.parameters, other.parameters
    value = new["estimate"].copy()
    if Anisotropy.ANGLE in value:
        turn = value[Anisotropy.ANGLE] - own["estimate"][Anisotropy.ANGLE]
        value[Anisotropy.ANGLE] += (turn + 90) % 180 - 90 - turn
    table = new.assign(**_compared(value, own["estimate"], own))
    for name in own.index:
        low, high = fit.built.parameters.bounds(name)
        sign = direction(*own.loc[name, ENDS])
        claimed = low < 0 < high and name != Anisotropy.ANGLE and sign in ("positive", "negative")
        if claimed and direction(*new.loc[name, ENDS]) != sign:
            table.loc[name, "holds"] = False
    return table


def _index(fit: Fitted, other: Fitted) -> pd.DataFrame:
    own, new = fit.totals[0], other.totals[0]
    ratio = new["corrected"] / own["corrected"].where(own["corrected"] != 0)
    return new.assign(ratio=ratio, **_compared(new["corrected"], own["corrected"], own))


def _of_parameters(fit: Fitted, table: pd.DataFrame) -> Note:
    main = table[table["name"].isin(main_parameters(fit)[0].index)]
    moved = main[main["name"].isin(main["name"][~main["holds"]])]
    if moved.empty:
        return Note("parameters_hold", "The parameters hold: none leaves its 95% interval or loses its sign.")
    spans = [
        f"{name} ({fit.parameters['estimate'][name]:.3g} here, {rows['estimate'].min():.3g} to "
        f"{rows['estimate'].max():.3g} on the others)"
        for name, rows in moved.groupby("name", sort=False)
    ]
    problem = f"These leave their 95% intervals or lose their signs on another mesh: {listed(spans, most=8)}."
    return warning("parameters_depend_on_mesh", problem, _MORE_KNOTS, listed(moved["name"].unique()))


def _of_index(name: object, rows: pd.DataFrame) -> Note:
    """A shift of every year at once matters, even where each stays within its interval."""
    by_mesh = rows.groupby(["check", "seed"])
    typical, outside = by_mesh["shift"].median().abs().max(), rows["time"][~rows["holds"]].nunique()
    held, level = bool(typical <= 1 and not outside), by_mesh["ratio"].median()
    times = f", to {level.min():.3g}–{level.max():.3g} times this one's" * bool((rows["lower"] >= 0).all())
    problem = (
        f"The index of {name} {'holds' if held else 'depends on the mesh'}: on the others its level shifts "
        f"by up to {typical:.1f} standard errors{times}, and {outside or 'none'} of its "
        f"{rows['time'].nunique()} values leave their 95% intervals."
    )
    if held:
        return Note("index_holds", problem, subject=str(name))
    return warning("index_depends_on_mesh", problem, _MORE_KNOTS, str(name))


def _of_aic(table: pd.DataFrame) -> Note:
    meshes = table.drop_duplicates(["check", "seed"])
    changes = [
        f"{row.delta_aic:+,.1f} on {'the finer mesh' if row.check == FINER else f'seed {row.seed}'}"
        for row in meshes.itertuples()
    ]
    return Note("aic_by_mesh", f"The AIC changes by {', '.join(changes)}.")
