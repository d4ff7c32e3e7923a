"""The demo: a condition study of a simulated survey, with the estimates beside the truth."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from vastpy.analyses.condition.design import MAX_WEIGHT_RATIO, study_settings
from vastpy.analyses.condition.effects import covariate_effects
from vastpy.analyses.condition.files import earlier_files
from vastpy.analyses.condition.fits import Fitter, saved_name
from vastpy.analyses.condition.run import Study
from vastpy.analyses.condition.section import show
from vastpy.analyses.demo.survey import REFERENCE_LENGTH_MM, SPECIES, SimulatedSurvey, simulate_survey
from vastpy.errors import FitError
from vastpy.fitting.driver import Fitting
from vastpy.model.inputs.checked import Inputs
from vastpy.model.spec import Mesh
from vastpy.notes import Note
from vastpy.output import safe_name, staged_directory, write_csv, write_json, write_text
from vastpy.plots import charts
from vastpy.plots.page import Page
from vastpy.results.fit import Fit, inside
from vastpy.results.fit_or_load import load
from vastpy.results.outputs import SAVED_FIT
from vastpy.results.summary import summary_content

# A margin as wide as the range keeps the mesh's edge from changing what range and sd mean.
_MESH = Mesh(knots=60, margin=450)
_TRUE_MODEL = "both"
CAVEAT = (
    "Most estimates should lie within two standard errors of the truth. The true fields have detail finer "
    "than the mesh, which the fit takes for noise. So each sigma tends to come out a little high, the range "
    "short, and the spatio-temporal correlation too strong."
)
_MODEL_FILE = """\
# The true model of the simulated survey. Run it with: vastpy fit demo.toml --out DIR

[data]
time = "year"
lon = "lon"
lat = "lat"
crs = "{crs}"

[mesh]  # the demo's own; knots = 60 in place of these two makes one from the tows
vertices = "data/mesh_vertices.csv"
triangles = "data/mesh_triangles.csv"

[grid]
file = "data/simulated_grid.csv"
covariates = "data/simulated_hauls.csv"

[response.density]
file = "data/simulated_density.csv"
value = "count"
effort = "area_km2"
family = "delta_lognormal"
link = "poisson"
formula = "0 + C(year) + bottom_temp + I(bottom_temp ** 2)"
formula2 = "1"

[response.condition]
file = "data/simulated_condition.csv"
value = "weight_g"
family = "lognormal"
formula = "0 + C(year) + bottom_temp + I(bottom_temp ** 2)"
catchability = "log_length"  # log(length / 300 mm), so condition is the weight of a 300 mm fish
weighted_by = "density"

[fields]
spatial = 2
spatiotemporal = 2
"""


def run_demo(
    directory: Path, seed: int, fitting: Fitting, *, report: bool = True
) -> tuple[pd.DataFrame, bool]:
    """Write the demo's files, and return the estimates beside the truth and whether all fits converged."""
    simulated = simulate_survey(seed=seed)
    survey = simulated.survey()
    settings = study_settings(
        survey, simulated.grid, None, None, None, _MESH, None, REFERENCE_LENGTH_MM, MAX_WEIGHT_RATIO
    )
    fitter = Fitter(directory, fitting, 1, None)
    study = Study(survey, SPECIES, settings, fitter, figures=report)
    study.notes.insert(
        0,
        Note(
            "simulated_data", f"These data are simulated, with the seed {seed}. They describe no real fish."
        ),
    )
    with staged_directory(directory, replaces=[*earlier_files(directory), "map.png"]) as folder:
        study.run(folder)
        if study.failed:
            raise FitError(f"The demo failed: {study.failed[SPECIES]}")
        shutil.copy(folder / saved_name(SPECIES, _TRUE_MODEL), folder / SAVED_FIT)
        fit = load(folder / SAVED_FIT)
        truth = _beside_truth(fit, simulated)
        write_csv(truth, folder / "truth.csv")
        _write_inputs(simulated, study.inputs[SPECIES][_TRUE_MODEL], folder)
        if report:
            preface = _truth_section(truth, simulated, study.tables["index"], folder)
            page = study.report(folder, title="Condition and density in a simulated survey", preface=preface)
            page.write(folder / "report.html")
            for picture in (folder / "figures" / safe_name(SPECIES)).glob("density_maps.png"):
                shutil.copy(picture, folder / "map.png")
        write_json(
            summary_content(inside(fit)) | study.summary(folder) | {"simulated": True},
            folder / "summary.json",
        )
    fitter.clear()
    return truth, study.converged


def _beside_truth(fit: Fit, simulated: SimulatedSurvey) -> pd.DataFrame:
    true = simulated.parameters
    rows = [(name, value, *fit.parameters.loc[name, ["estimate", "se"]]) for name, value in true.items()]
    for row in covariate_effects(fit, "bottom_temp").itertuples():
        linear, quadratic = (
            true[f"coef[{row.response}:{t}]"] for t in ("bottom_temp", "I(bottom_temp ** 2)")
        )
        rows.append((f"optimum[{row.response}]", -linear / (2 * quadratic), row.optimum, row.optimum_se))
    table = pd.DataFrame(rows, columns=["name", "truth", "estimate", "se"])
    return table.assign(z=(table["estimate"] - table["truth"]) / table["se"], converged=fit.converged)


def _write_inputs(simulated: SimulatedSurvey, inputs: Inputs, folder: Path) -> None:
    tables = {name: getattr(simulated, name) for name in ("hauls", "catch", "fish", "grid")}
    tables |= {r.name: r.table.iloc[np.argsort(r.position)] for r in inputs.responses}
    for name, table in tables.items():
        write_csv(table, folder / "data" / f"simulated_{name}.csv")
    assert inputs.mesh is not None
    write_csv(pd.DataFrame(inputs.mesh.vertices, columns=["x", "y"]), folder / "data" / "mesh_vertices.csv")
    write_csv(
        pd.DataFrame(inputs.mesh.triangles, columns=["a", "b", "c"]), folder / "data" / "mesh_triangles.csv"
    )
    write_text(_MODEL_FILE.format(crs=inputs.places.crs), folder / "demo.toml")


def _truth_section(
    truth: pd.DataFrame, simulated: SimulatedSurvey, index: pd.DataFrame, folder: Path
) -> Page:
    page = Page("", compact=True)
    page.heading("Estimates and the truth")
    page.paragraph(f"The survey was simulated from the model {_TRUE_MODEL!r}. {CAVEAT}")
    table = truth.drop(columns="converged") if truth["converged"].all() else truth
    page.table(
        table.assign(z=table["z"].round(1).map("{:+.1f}".format).str.replace("-", "−")),
        "z is the error in standard errors.",
    )
    if index.empty:
        return page
    figure, panels = charts.chart_grid(2, height=2.6)
    for axes, name, unit in zip(
        panels, ("density", "condition"), ("fish", "weight at 300 mm (g)"), strict=True
    ):
        rows = index[(index["response"] == name) & (index["stratum"] == "all")]
        true = simulated.index[simulated.index["response"] == name]
        divisor, multiple = charts.multiple_of(true["truth"])
        charts.draw_series(axes, charts.corrected(rows), positive=True, divisor=divisor)
        axes.plot(true["time"], true["truth"] / divisor, "x", color=charts.COLOURS[1], ms=5, zorder=4)
        title = "abundance" if name == "density" else "abundance-weighted condition"
        charts.label(axes, title, "year", f"{unit} ({multiple})" if multiple else unit)
    caption = "The selected model's bias-corrected indices with 95% intervals, and the truth as crosses."
    show(page, figure, folder / "figures" / "truth.png", caption)
    return page
