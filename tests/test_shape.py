"""Every result has one shape, and a flag means the same in every command."""

import argparse
import functools
import importlib
import inspect
import json
import pkgutil
import re
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

import vastpy
import vastpy.population
from vastpy.cli import main as cli
from vastpy.cli.sampling_options import method
from vastpy.population import cohorts, growth, life_cycle, threshold

PACKAGES = [
    importlib.import_module(f"vastpy.population.{one.name}")
    for one in pkgutil.iter_modules(vastpy.population.__path__)
    if one.ispkg
]
PUBLIC = {
    getattr(module, name): None
    for module in (vastpy, *PACKAGES)
    for name in module.__all__
    if name != "HERRING"
}
SPECIES = "simulated flounder"
SWITCHING = threshold.ThresholdModel("survival", threshold="temp", switching="s(depth_before, k=4)", at=3.8)


@functools.cache
def sea():
    return vastpy.simulate_survey(seed=2, years=3, stations=60, cell_km=100)


def small_model(**options):
    fish = vastpy.Response(data=sea().hauls, value="bottom_temp", family="gaussian", formula="1")
    return vastpy.Model(responses={"warmth": fish}, time="year", lon="lon", lat="lat", **options)


@functools.cache
def small_fit():
    return vastpy.fit(
        small_model(mesh=vastpy.Mesh(knots=8, anisotropy=False), fields=vastpy.Fields(spatial=1))
    )


@functools.cache
def growth_study():
    fish, by_cohort = growth.simulate_growth(2000)
    aged = growth.AgedFish.read(fish, cohorts=by_cohort)
    return growth.study_growth(aged, density="density", age_groups=[[1, 4]], min_fish=2)


@functools.cache
def threshold_study():
    before, after, annual = threshold.simulate_surveys(years=6, tows=40)
    index = threshold.survival_index(before, after, value="catch", covariates=["depth"], annual=annual)
    return threshold.study_threshold(SWITCHING, index, folds=2, by="space")


def life_cycle_fit(_):
    stock = life_cycle.simulate_life_cycle(years=15)
    settings = life_cycle.Settings(stages=(), ages=(4, 6))
    tables = stock.catches, stock.surveys, stock.biology
    few = life_cycle.Sampling(draws=20)
    return life_cycle.fit_life_cycle(*tables, settings=settings, method="laplace", sampling=few)


MAKERS = {
    vastpy.Fit: lambda _: small_fit(),
    vastpy.MeshCheck: lambda _: small_fit().check_mesh(seeds=0),
    vastpy.SampledPosterior: lambda _: vastpy.fit(small_model()).sample(draws=20, warmup=60, chains=2),
    vastpy.CrossValidation: lambda _: vastpy.cross_validate(small_model(), by="haul", folds=2),
    vastpy.DesignIndex: lambda _: vastpy.design_index(sea().survey(), sea().grid, SPECIES, lengths=True),
    vastpy.AbundanceIndex: lambda _: vastpy.abundance_index(
        sea().survey(), SPECIES, grid=sea().grid, families=["delta_gamma"], knots=8
    ),
    vastpy.ConditionStudy: lambda folder: vastpy.condition_study(
        sea().survey(), folder, grid=sea().grid, covariate=False, knots=8, checks=False
    ),
    cohorts.CohortFit: lambda _: cohorts.fit_cohorts(
        cohorts.simulate_cohorts(cohorts=30)[0].query("age <= 1"), size=None
    ),
    life_cycle.LifeCycleFit: life_cycle_fit,
    growth.GrowthStudy: lambda _: growth_study(),
    growth.GrowthFit: lambda _: growth_study().best,
    growth.CohortGrowth: lambda _: growth_study().by_cohort,
    threshold.ThresholdStudy: lambda _: threshold_study(),
    threshold.ThresholdFit: lambda _: threshold_study().fits["threshold: temp"],
    threshold.CrossValidation: lambda _: threshold_study().cross_validation,
}
# These add their files to a fit's folder, so the names have a prefix.
PREFIXES = {vastpy.MeshCheck: "mesh_check", vastpy.SampledPosterior: "posterior"}
POSITIVE = r"sd_|sigma|range|linf$|linf\[|weight_a|index\["


def test_every_result_is_listed():
    def has(kind, name):
        return hasattr(kind, name) or name in getattr(kind, "__dataclass_fields__", ())

    results = {
        kind
        for kind in PUBLIC
        if inspect.isclass(kind) and any(has(kind, name) for name in ("converged", "write"))
    }
    assert results == set(MAKERS)


@pytest.mark.parametrize("kind", MAKERS, ids=lambda kind: f"{kind.__module__.split('.')[2]}.{kind.__name__}")
def test_a_result_has_the_shape(kind, tmp_path):
    with warnings.catch_warnings(action="ignore", category=vastpy.VastpyWarning):  # the data are tiny
        result = MAKERS[kind](tmp_path / "study")
    assert type(result) is kind and isinstance(result.converged, bool)
    assert isinstance(result.summary(), str) and "\n" in result.summary()

    table = result.parameters.reset_index().rename(columns={"parameter": "name"})
    known = table[table["se"] > 0]
    assert (
        len(known)
        and (known["lower"] < known["estimate"]).all()
        and (known["estimate"] < known["upper"]).all()
    )
    assert (known["lower"][known["name"].str.match(POSITIVE)] >= 0).all()

    out, prefix = tmp_path / "out", PREFIXES.get(kind)
    names = ["parameters.csv", "report.html", "summary.json"]
    names = [f"{prefix}_{name}".replace("_summary", "") for name in names] if prefix else names
    parameters, report, summary = (out / name for name in names)
    assert result.write(out) is None and report.read_text(encoding="utf-8").lower().startswith("<!doctype")
    (out / "mine.txt").touch()
    result.write(folder=out, report=False)
    assert (out / "mine.txt").exists() and not [*out.rglob("*.html"), *out.rglob("*.png")]
    assert json.loads(summary.read_text(encoding="utf-8"))["converged"] is result.converged
    columns = ["estimate", "se", "lower", "upper"]
    written = pd.read_csv(parameters)
    for row in known.itertuples():
        rows = written.loc[written["name"] == row.name, columns]
        assert np.isclose(rows, [getattr(row, name) for name in columns], atol=0).all(axis=1).any(), row.name


def actions(command):
    return cli._parser([command])._actions[-1].choices[command]._actions


def parsed(command, words):
    needed = [word for one in actions(command) if one.required for word in (*one.option_strings, "x")]
    words = cli._with_ages_respelled([command, *needed, *words.split()])
    return cli._parser(words).parse_args(words)


# As released: the study takes several species, and threshold's two ages are two words once respelled.
OTHER_FORMS = {("condition", "--species"), ("threshold", "--ages")}


@functools.cache
def forms():
    """Each flag's forms, with the commands that have each."""
    found = defaultdict(lambda: defaultdict(list))
    for command in cli.COMMANDS:
        for one in actions(command):
            for flag in (flag for flag in one.option_strings if (command, flag) not in OTHER_FORMS):
                found[flag][type(one), one.nargs, one.type, one.dest].append(command)
    return found


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_a_command_has_the_shape(command):
    flags = {flag: one for one in actions(command) for flag in one.option_strings}
    assert {"--out", "--no-report", "--quiet"} <= set(flags)
    assert [flag for flag in flags if len(forms()[flag]) > 1] == []
    # A help text says what a flag is for, and not only its default.
    assert [one.dest for one in actions(command) if re.match(r"$|\(?default", one.help or "")] == []
    assert argparse.SUPPRESS not in [one.help for one in actions(command)]
    if "--ages" in flags:
        for words in ("--ages 1:9", "--ages=1:9", "--ages 1 9"):
            args = parsed(command, f"{words} --quiet")
            assert tuple(args.ages) == (1, 9) and args.quiet
    if "--by" in flags:
        assert [parsed(command, f"--by {by}").by for by in ("space", "time", "ship")] == [
            "space",
            "time",
            "ship",
        ]
    if "--method" in flags:
        assert flags["--method"].help.startswith("how the estimates are made")
    if "--draws" in flags:
        assert method(parsed(command, "--sample")) == method(parsed(command, "--method nuts")) == "nuts"
