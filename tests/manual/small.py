"""Run the manual's code as written, but on less data, coarser meshes and shorter chains.

All of it runs in one process of its own, because scripts change logging and the working folder. Nearly all
the time goes on compiling, so every simulated survey is the same one, and like models share their code.
"""

import contextlib
import dataclasses
import functools
import io
import os
import runpy
import sys
import warnings
from pathlib import Path

import pandas as pd

import vastpy

EVERYTHING = bool(os.environ.get("VASTPY_SLOW_TESTS"))
KNOTS = 12
SURVEY = {"seed": 0, "years": 4, "stations": 60, "cell_km": 60}


def forcing(function, **forced):
    return functools.wraps(function)(lambda *given, **named: function(*given, **named | forced))


def remembering(function):
    """A page and an example often make the same slow call."""
    results = {}

    def remembered(*given, **named):
        values = [*given, *sorted(named.items())]
        with pd.option_context("display.max_rows", None, "display.max_columns", None):
            key = repr(values)
        if key not in results:
            results[key] = function(*given, **named)
        return results[key]

    return remembered


def shrink():
    """Each public function still does its real work, and refuses arguments that it does not have."""
    if EVERYTHING:  # the slow examples run for longer than they compile
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "0"
    os.environ["MPLBACKEND"] = "agg"
    from vastpy.population import cohorts, growth, life_cycle, threshold

    mesh, write, herring = vastpy.Mesh, vastpy.Fit.write, growth.simulate_growth

    def coarse_mesh(**named):
        if "knots" in named:
            named |= {"knots": KNOTS} | ({"max_edge": 4 * named["max_edge"]} if "max_edge" in named else {})
        return mesh(**named)

    def write_no_report(fit, directory, output=None, **named):
        return write(fit, directory, dataclasses.replace(output or vastpy.Output(), report=False), **named)

    vastpy.Mesh, vastpy.write_results, vastpy.Fit.write = coarse_mesh, write_no_report, write_no_report
    cohorts.fit_cohorts = remembering(cohorts.fit_cohorts)
    life_cycle.fit_life_cycle = remembering(life_cycle.fit_life_cycle)
    growth.simulate_growth = lambda n_fish=None, **named: herring(3000, **named)
    for owner, name, forced in [
        (vastpy, "simulate_survey", SURVEY),
        (vastpy, "condition_models", {"knots": KNOTS}),
        (vastpy, "condition_study", {"knots": KNOTS, "checks": False, "report": False}),
        (vastpy, "abundance_index", {"knots": KNOTS, "families": ["tweedie"]}),
        (vastpy, "cross_validate", {"folds": 2}),
        (vastpy, "fit_many", {"workers": 1}),
        (vastpy.Fit, "sample", {"draws": 20, "warmup": 60, "chains": 2}),
        (vastpy.Fit, "check_mesh", {"seeds": 1}),
        (cohorts, "fit_cohorts", {"method": "ml", "sensitivity": False, "inter_cohort": False, "fixed": {}}),
        (life_cycle, "simulate_life_cycle", {"years": 15}),
        (life_cycle, "fit_life_cycle", {"method": "laplace", "sampling": life_cycle.Sampling(draws=50)}),
        (threshold, "simulate_surveys", {"years": 10, "tows": 60}),
    ]:
        setattr(owner, name, forcing(getattr(owner, name), **forced))
    for kind in (
        *(vastpy.AbundanceIndex, vastpy.CrossValidation, vastpy.DesignIndex),
        *(cohorts.CohortFit, growth.GrowthStudy, life_cycle.LifeCycleFit, threshold.ThresholdStudy),
    ):
        kind.write = forcing(kind.write, report=False)  # reports have tests of their own


@contextlib.contextmanager
def working_in(folder):
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", vastpy.VastpyWarning)  # so little data earns many
        yield printed


def run_script(path, arguments, folder):
    """What it printed."""
    sys.argv = [str(path), *map(str, arguments)]
    with working_in(folder) as printed:
        try:
            runpy.run_path(str(path), run_name="__main__")
        except SystemExit as end:
            assert not end.code, f"the script exited with {end.code}"
    return printed.getvalue()


def run_blocks(blocks, folder):
    """A page's blocks in turn. They can use the names that a reader has from the pages before."""
    names = AtHand(vastpy=vastpy)
    with working_in(folder):
        write_tables()
        if any("results/fit.vastpy" in block.code for block in blocks):
            Path("results").mkdir()
            names["fit"].save("results/fit.vastpy")
        for block in blocks:
            block.write_file()
            if block.language == "python":
                exec(compile("\n" * block.line + block.code, block.page, "exec"), names)


class AtHand(dict):
    def __missing__(self, name):
        if name == "model":
            return vastpy.read_model("model.toml")
        if name == "fit":
            return vastpy.fit(self["model"])
        raise KeyError(name)


MODEL_FILE = f"""
data = {{ time = "year", lon = "lon", lat = "lat" }}
mesh = {{ knots = {KNOTS} }}
grid = {{ file = "grid.csv" }}
response.cod = {{ file = "tows.csv", value = "count", effort = "area_km2", family = "tweedie" }}
"""


def write_tables():
    """The files that the pages name, from the simulated survey."""
    simulated = vastpy.simulate_survey()
    tables = {name: getattr(simulated, name) for name in ("hauls", "catch", "fish", "grid")}
    tables["tows"] = simulated.survey().catches("simulated flounder").table
    tables["grid"] = simulated.grid.assign(depth=range(len(simulated.grid)))
    tables["catch"] = simulated.catch.assign(weight_kg=simulated.catch["count"] / 4)
    for name, table in tables.items():
        table.replace("simulated flounder", "Pacific cod").to_csv(f"{name}.csv", index=False)
    Path("model.toml").write_text(MODEL_FILE)
