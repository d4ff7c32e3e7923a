import json
import sys
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from result_shape import assert_shape
from scipy import stats

from vastpy.cli.main import main
from vastpy.errors import InputError, VastpyError, VastpyWarning
from vastpy.population.life_cycle import Sampling, Settings, Stage, fit_life_cycle, model, simulate_life_cycle
from vastpy.population.life_cycle.approximation import _start
from vastpy.population.life_cycle.fitting import _decided_by_priors
from vastpy.population.life_cycle.intake import prepare

TABLES = ("catches", "surveys", "biology", "early", "temperature")
unfold = jax.jit(model.unfold)


@pytest.fixture(scope="module")
def small():
    stock = simulate_life_cycle(years=16)
    return replace(stock, surveys=stock.surveys.assign(timing=0.3))


def prepared(stock, **settings):
    return prepare(*(getattr(stock, name) for name in TABLES), Settings(**settings))


def natural(x, data):
    """The quantities on which the paper's priors are stated."""
    out = unfold(x, data)
    names = [name for name in data.shape.blocks if name not in ("effort", "loss")]
    parts = [out[name] for name in names] + [out["effort"][1:], out["log_stages"][:1].ravel()]
    return np.concatenate(parts)


def forward_density(out, stock, tables, settings):
    """The paper's equations, run forward a year at a time, with a dense covariance for each survey year."""
    ages, years = stock.ages.tolist(), stock.years.tolist()
    fished = ages[stock.arrays.shape.first_fished :]
    crowded = [ages[place] for place in stock.arrays.shape.crowded]
    beta, selectivity = (
        dict(zip(crowded, out["beta"], strict=True)),
        {age: out["selectivity"][min(age, settings.flat_from_age or age) - fished[0]] for age in fished},
    )
    biology = tables.biology.set_index(["year", "age"])
    warmth = tables.temperature["temperature"] - tables.temperature["temperature"].mean()
    catches = tables.catches.set_index(["year", "age"])["catch"]
    log_q = dict(zip(stock.catchabilities, out["log_q"], strict=True))
    sd_index = dict(zip(stock.series, out["sd_index"], strict=True))
    recruits, total = np.exp(out["recruits"]), 0.0
    n = dict(zip(ages, [recruits[0], *np.exp(out["initial"])], strict=True))
    for t, year in enumerate(years):
        f = {age: np.exp(selectivity[age] + out["effort"][t]) if age in fished else 0 for age in ages}
        z = {age: f[age] + (0.2 if age in fished else out["m_juvenile"][0]) for age in ages}
        z = {age: z[age] + np.log1p(beta.get(age, 0) * n[age]) for age in ages}
        ssb = sum(n[age] * biology.loc[(year, age)].prod() for age in ages)
        spared = 1 / (1 + out["gamma"][0] * (n[3] + n[4]))
        if settings.stages:
            eggs = np.exp(out["log_stages"][0, t])
            larvae = eggs * np.exp(-20 * 0.169)
            early = {
                "eggs": eggs,
                "larvae": larvae,
                "zero_group": larvae * np.exp(-6.96 + out["phi"][0] * warmth[t]),
            }
            total += stats.norm.logpdf(np.log(eggs / ssb / 235e3), 0, out["sd_spawning"][0])
            error = np.log(
                recruits[t + 1] / (early["zero_group"] * np.exp(-out["m_zero_group"][0] / 2) * spared)
            )
            sd = out["sd_zero_group"][0]
            total += stats.truncnorm.logpdf(error, -np.inf, -np.log(spared) / sd, scale=sd)
            for row in tables.early[tables.early["year"] == year].to_dict("records"):
                mean = log_q[row["stage"]] + np.log(early[row["stage"]])
                total += stats.norm.logpdf(np.log(row["index"]), mean, sd_index["", row["stage"]])
        elif t + ages[0] < len(years):
            mean = np.log(ssb * spared) + out["log_recruits_per_ssb"][0] + out["phi"][0] * warmth[t]
            total += stats.norm.logpdf(out["recruits"][t + ages[0]], mean, out["sd_spawning"][0])
        for age, sd in zip(fished, out["sd_catch"], strict=True):
            seen = catches[year].loc[age:].sum() if age == ages[-1] else catches[year, age]
            mean = np.log(f[age] / z[age] * n[age] * (1 - np.exp(-z[age]))) - sd**2 / 2
            total += stats.norm.logpdf(np.log(seen), mean, sd)
        rows = tables.surveys[(tables.surveys["year"] == year) & (tables.surveys["age"] >= ages[0])]
        if len(rows):
            seen = rows.groupby(rows["age"].clip(upper=ages[-1]))["index"].sum()
            periods = (", " + rows.set_index("age")["period"]).fillna("")
            mean = [log_q[f"winter, age {age}{periods[age]}"] + np.log(n[age]) - 0.3 * z[age] for age in ages]
            covariance = (
                np.diag([sd_index["winter", f"age {age}"] ** 2 for age in ages]) + out["sd_year_effect"] ** 2
            )
            if "log_se" in rows:
                errors = (rows["log_se"] * rows["index"]).groupby(
                    rows["age"].clip(upper=ages[-1])
                ).sum() / seen
                covariance += np.diag(errors**2)
            total += stats.multivariate_normal(mean, covariance).logpdf(np.log(seen))
        survivors = {age + 1: n[age] * np.exp(-z[age]) for age in ages}
        survivors[ages[-1]] += settings.plus_group * survivors.pop(ages[-1] + 1)
        n = {ages[0]: recruits[min(t + 1, len(recruits) - 1)], **survivors}

    total += stats.norm.logpdf(np.diff(out["effort"]), 0, out["sd_effort"]).sum()
    for name, median in (("m_zero_group", 0.425), ("m_juvenile", 0.2)):
        total += stats.lognorm.logpdf(out[name], np.sqrt(0.5), scale=median).sum()
    vague = [value + 25 * (name in ("eggs", "larvae")) for name, value in log_q.items()]
    vague += [*(out["selectivity"] + 1.6), *out["phi"], *out["log_recruits_per_ssb"]]
    unexplained = [*out["initial"], *out["recruits"][: ages[0]]]
    total += stats.norm.logpdf(unexplained, stock.arrays.log_typical, 5).sum()
    return total + stats.norm.logpdf(vague, 0, np.sqrt(1000)).sum()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "stages": (),
            "ages": (2, 7),
            "plus_group": True,
            "flat_from_age": 6,
            "density_dependent_ages": [3, 4],
            "cannibal_ages": [3, 4],
        },
    ],
)
def test_density_is_the_papers_model_with_the_jacobian_of_our_coordinates(small, options):
    errors = np.random.default_rng(1).uniform(0.05, 0.6, len(small.surveys))
    tables = replace(small, early=None, surveys=small.surveys.assign(log_se=errors)) if options else small
    stock = prepared(tables, **options)
    data, rng, gaps = stock.arrays, np.random.default_rng(2), []
    for _ in range(3):
        x = _start(data) + rng.normal(0, 0.4, data.shape.size)
        out = jax.device_get(unfold(x, data))
        jacobian = [
            (natural(x + step, data) - natural(x - step, data)) / 2e-5 for step in 1e-5 * np.eye(len(x))
        ]
        expected = forward_density(out, stock, tables, Settings(**options)) + np.linalg.slogdet(jacobian)[1]
        gaps.append(out["log_density"] - expected)
    assert np.ptp(gaps) < 1e-5


def test_command_recovers_simulated_truth_without_the_extra(tmp_path, monkeypatch, optimised):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    stock, words = simulate_life_cycle(years=30), ["life-cycle", "--out", str(tmp_path / "out")]
    stock = replace(stock, early=stock.early[stock.early["stage"] != "larvae"])
    for name in TABLES:
        getattr(stock, name).to_csv(tmp_path / f"{name}.csv", index=False)
        words += [f"--{name}", str(tmp_path / f"{name}.csv")]
    with pytest.raises(VastpyError, match="mcmc"):
        fit_life_cycle(stock.catches, stock.surveys, stock.biology)
    assert main([*words, "--method", "laplace", "--draws", "250"]) == 0

    read = lambda name: pd.read_csv(tmp_path / "out" / f"{name}.csv")  # noqa: E731
    found = read("parameters").set_index("parameter")
    assert (abs(found["estimate"] - found.index.map(stock.truth)) < 4 * found["se"]).all()
    states = read("abundance").merge(stock.abundance)
    assert states["truth"].between(states["lower"], states["upper"]).mean() > 0.85
    assert np.log(states["estimate"] / states["truth"])[states["stage"] == "age 4"].std() < 0.15

    true = stock.abundance.pivot(index="year", columns="stage", values="truth")
    variance, survival = read("variance").set_index("stage"), read("mean_survival").set_index("stage")
    for stage in ("ssb", "eggs", "age 1", "age 4"):
        assert variance.loc[stage, "lower"] < np.log(true[stage]).var() < variance.loc[stage, "upper"]
    for stage, later, lag in (("zero_group", "age 1", 1), ("age 2", "age 3", 1), ("age 1 to 4", "age 4", 3)):
        expected = (true[later].shift(-lag) / true[stage.split(" to ")[0]]).mean()
        assert survival.loc[stage, "lower"] < expected < survival.loc[stage, "upper"]
    assert survival.loc["eggs", "estimate"] == pytest.approx(np.exp(-20 * 0.169))
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert any("No index of larvae" in note for note in summary["notes"])
    assert len(list((tmp_path / "out" / "figures").glob("*.png"))) == 5


@pytest.mark.slow
def test_short_chains_find_the_truth_but_are_marked_not_converged(tmp_path, optimised):
    pytest.importorskip("numpyro")
    stock = simulate_life_cycle(years=30)
    stock = replace(stock, early=stock.early[stock.early["stage"] != "larvae"])
    tables = {name: getattr(stock, name) for name in TABLES}
    fit = fit_life_cycle(**tables, sampling=Sampling(draws=150, warmup=150, chains=2))
    found = fit.parameters.set_index("parameter")
    assert (abs(found["estimate"] - found.index.map(stock.truth)) < 4 * found["se"]).all()
    assert found["r_hat"].median() < 1.05
    assert "NOT CONVERGED" in fit.summary()
    assert_shape(fit, tmp_path)
    assert any("effective draws" in note for note in fit.notes)


def test_rows_left_out_are_counted(small):
    catches = small.catches.copy()
    catches.loc[[0, 1], "catch"] = 0, np.nan
    surveys = pd.concat([small.surveys, small.surveys[:1].assign(year=2020)], ignore_index=True)
    stock = prepared(replace(small, catches=catches, surveys=surveys), ages=(1, 8))
    counts = sorted((rows.reason[:12], rows.count) for rows in stock.left_out)
    assert counts == [
        ("no value", 1),
        ("outside ages", 9),
        ("outside ages", 16),
        ("outside the ", 1),
        ("zero, which ", 1),
    ]
    used = stock.arrays.has_catch.sum() + stock.arrays.has_index.sum()
    assert used + 28 == len(catches) + len(surveys) + len(small.early)


@pytest.mark.parametrize(
    ("block", "value", "message"),
    [
        ("m_juvenile", 29, "m_juvenile is 2.9, far above"),
        ("loss", 15, "of the 0-group reach age 1"),
        ("gamma", 1500, "no upper bound on gamma"),
        ("selectivity", [-5, -5, -5, -5, -5, -20], "oldest fish are fished at 22%"),
        ("selectivity", 3, "presses on its prior limit"),
    ],
)
def test_estimates_that_hide_a_wrong_setting_are_noted(small, block, value, message):
    stock = prepared(small)
    x = _start(stock.arrays)

    def noted():
        draws = {name: np.asarray(part)[None] for name, part in unfold(x, stock.arrays).items()}
        return any(message in note for note in _decided_by_priors(draws, stock))

    assert not noted()
    x[stock.arrays.shape.blocks[block]] = value
    assert noted()


def test_an_undeclared_plus_group_is_warned_of(small):
    catches = small.catches.assign(catch=small.catches["catch"] * np.where(small.catches["age"] == 9, 5, 1))
    with pytest.warns(VastpyWarning, match="plus group"):
        prepared(replace(small, catches=catches))


def test_own_stages_and_rates(small):
    stages = [
        Stage("Eggs", 10, 0.1, temperature=True),
        Stage("yolk", 5, 0.2),
        Stage("larvae", 100, 0.05, True),
    ]
    biology = small.biology.assign(natural_mortality=small.biology["age"] / 10)
    stock = prepared(replace(small, biology=biology), stages=stages)
    np.testing.assert_allclose(stock.arrays.stage_loss, [1, 1, 5])
    np.testing.assert_array_equal(stock.arrays.stage_temperature, [[1, 0], [0, 0], [0, 1]])
    np.testing.assert_allclose(stock.arrays.adult_mortality[:, 0], [0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
    assert (
        prepared(replace(small, biology=biology), adult_mortality=0.3).arrays.adult_mortality == 0.3
    ).all()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("catches", lambda t: t.assign(catch=-t["catch"]), "'catch', rows .*negative"),
        ("catches", lambda t: pd.concat([t, t[:1]]), "same year and age twice"),
        ("catches", lambda t: t.query("year < 1965"), "needs 11 to 300 years"),
        ("catches", lambda t: t.query("age != 6"), "positive catches at age 6"),
        ("surveys", lambda t: t.assign(timing=7), "share of the year"),
        ("surveys", lambda t: t.assign(year=t["year"] - 1900), "no usable index"),
        ("biology", lambda t: t.assign(maturity=100 * t["maturity"]), "not percentages"),
        ("biology", lambda t: t.assign(maturity=0), "nothing spawns"),
        ("biology", lambda t: t.query("year != 1961"), "age 1 in 1961"),
        ("early", lambda t: t.replace("larvae", "larva"), "Did you mean 'larvae'"),
        ("temperature", lambda t: t[1:], "no temperature for 1959"),
        ("temperature", lambda t: t.assign(temperature=4), "never changes"),
    ],
)
def test_bad_tables(small, name, change, message):
    tables = {table: getattr(small, table) for table in TABLES}
    with pytest.raises(InputError, match=message):
        fit_life_cycle(**tables | {name: change(tables[name])})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ages": (3, 9)}, "lead to age 1"),
        ({"stages": ()}, "no stages"),
        ({"fecundity": 0}, "positive"),
        ({"cannibal_ages": [12]}, "cannibal_ages cannot be 12"),
        ({"density_dependent_ages": [9]}, "density_dependent_ages cannot be 9"),
        ({"stages": [Stage("eggs", 1, 1), Stage("larvae", 1, 1)]}, "no stage has a temperature effect"),
    ],
)
def test_bad_settings(small, settings, message):
    with pytest.raises(InputError, match=message):
        prepared(small, **settings)


@pytest.mark.parametrize(
    ("words", "message"),
    [([], "either --ices"), (["--ices", ".", "--stage", "eggs:20"], "Cannot read the stage")],
)
def test_bad_arguments(tmp_path, capsys, words, message):
    assert main(["life-cycle", "--out", str(tmp_path), *words]) == 2
    assert message in capsys.readouterr().err
