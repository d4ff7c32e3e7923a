"""Every result has one shape, and a flag means the same in every command."""

import argparse
import functools
import importlib
import inspect
import pkgutil
import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from result_shape import assert_shape
from scipy import stats

import vastpy
import vastpy.population
from vastpy.cli import main as cli
from vastpy.cli.sampling_options import method
from vastpy.plots.design_index import plot_index
from vastpy.population import cohorts, growth, life_cycle, threshold
from vastpy.population.threshold.groups import groups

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
    return vastpy.simulate_survey(seed=2, years=3, stations=40, cell_km=100)


def small_model():
    fish = vastpy.Response(data=sea().hauls, value="bottom_temp", family="gaussian", formula="1")
    return vastpy.Model(responses={"warmth": fish}, time="year", lon="lon", lat="lat")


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


MAKERS = {
    vastpy.Fit: lambda: vastpy.fit(small_model()),
    vastpy.CrossValidation: lambda: vastpy.cross_validate(small_model(), by="lon", folds=2),
    vastpy.DesignIndex: lambda: vastpy.design_index(sea().survey(), sea().grid, SPECIES, lengths=True),
    growth.GrowthStudy: lambda: growth_study(),
    growth.GrowthFit: lambda: growth_study().best,
    growth.CohortGrowth: lambda: growth_study().by_cohort,
    threshold.ThresholdStudy: lambda: threshold_study(),
    threshold.ThresholdFit: lambda: threshold_study().fits["threshold: temp"],
    threshold.CrossValidation: lambda: threshold_study().cross_validation,
}
# These cost too much to make twice, so the tests that have one call `assert_shape` on it.
COSTLY = {
    vastpy.MeshCheck: "results/test_mesh_check.py",
    vastpy.SampledPosterior: "results/test_posterior.py",
    vastpy.AbundanceIndex: "analyses/test_index.py",
    vastpy.ConditionStudy: "analyses/test_condition.py",
    cohorts.CohortFit: "population/test_cohorts.py",
    life_cycle.LifeCycleFit: "population/test_life_cycle.py",
}


def test_every_result_is_listed():
    def has(kind, name):
        return hasattr(kind, name) or name in getattr(kind, "__dataclass_fields__", ())

    results = {
        kind
        for kind in PUBLIC
        if inspect.isclass(kind) and any(has(kind, name) for name in ("converged", "write"))
    }
    assert results == {*MAKERS, *COSTLY}


@pytest.mark.parametrize("kind", [*MAKERS, *COSTLY], ids=lambda kind: f"{kind.__module__}.{kind.__name__}")
def test_a_result_has_the_shape(kind, tmp_path):
    for arguments, keywords in ((["out"], {}), ([], {"folder": "out", "report": False})):
        inspect.signature(kind.write).bind(None, *arguments, **keywords)
    if kind in COSTLY:
        assert "assert_shape(" in (Path(__file__).parent / COSTLY[kind]).read_text(encoding="utf-8")
        return
    with warnings.catch_warnings(action="ignore", category=vastpy.VastpyWarning):  # the data are tiny
        result = MAKERS[kind]()
    assert type(result) is kind
    assert_shape(result, tmp_path / "out")


def test_a_released_write_still_takes_directory(tmp_path):
    index = MAKERS[vastpy.DesignIndex]()
    index.write(directory=tmp_path, report=False)
    assert (tmp_path / "index.csv").is_file()
    with pytest.raises(vastpy.InputError, match="one folder"):
        index.write(tmp_path, folder=tmp_path)


def test_by_holds_out_the_same_rows_together_in_both_cross_validations():
    hauls = sea().hauls
    held = MAKERS[vastpy.CrossValidation]().predictions
    assert set(held.groupby(hauls["lon"][held["row"]].to_numpy())["fold"].nunique()) == {1}
    assert list(held["fold"].value_counts()) == [60, 60]

    assert list(groups("time", pd.DataFrame({"year": [2004, 2001, 2003, 2002]}), 2, 0)) == [1, 0, 1, 0]
    assert list(groups("time", pd.DataFrame({"time": [7, 8, 9], "year": 2001}), 2, 0)) == [0, 1, 2]
    places = hauls[["lon", "lat"]].groupby(groups("space", hauls, 2, 0))
    assert len(places) == 8 and (places.std().mean() < hauls[["lon", "lat"]].std() / 2).all()
    with pytest.raises(vastpy.InputError, match="lon and lat"):
        groups("space", hauls[["year"]], 2, 0)


def test_a_threshold_models_intervals_are_those_of_least_squares():
    hauls = sea().hauls
    fit = threshold.fit_threshold(threshold.ThresholdModel("bottom_temp", common="lat"), hauls)
    line = stats.linregress(hauls["lat"], hauls["bottom_temp"])
    ends = stats.t.interval(0.95, len(hauls) - 2, line.slope, line.stderr)
    assert list(fit.parameters.loc["lat", ["lower", "upper"]]) == pytest.approx(ends)


def test_an_index_with_no_interval_can_still_be_drawn():
    total = MAKERS[vastpy.DesignIndex]().total
    figure = plot_index({"mine": total[["time", "estimate", "se"]]}, value="count")
    ends = np.array(figure.axes[0].collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(ends[:, 1] / ends[:, 0], total["upper"] / total["lower"])


def undescribed(public):
    """The arguments and fields of a function, or of a class and its methods, that have no entry."""
    if inspect.isclass(public):
        names = [name for name in public.__dataclass_fields__ if not name.startswith("_")]
        for name, member in inspect.getmembers(public, inspect.isroutine):
            if not name.startswith("_") and member.__module__.startswith("vastpy"):
                yield from undescribed(member)
    else:
        names = [name for name in inspect.signature(public).parameters if name != "self"]
    text = inspect.cleandoc(public.__doc__ or "")
    if not text:
        yield public.__qualname__
    yield from (f"{public.__qualname__}: {name}" for name in names if f"\n    {name}: " not in text)


def test_every_argument_of_an_analysis_is_described():
    analyses = [one for one in PUBLIC if re.match(r"vastpy\.(analyses|population)", one.__module__)]
    assert len(analyses) > 40
    assert [fault for one in analyses for fault in undescribed(one)] == []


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
