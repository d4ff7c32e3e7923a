"""The population models take the tables of `vastpy index` as they are, with their errors."""

import numpy as np
import pandas as pd
import pytest

from vastpy.cli.main import main
from vastpy.errors import FitError, InputError
from vastpy.population.cohorts import fit_cohorts, simulate_cohorts
from vastpy.population.growth import AgedFish, fit_growth, simulate_growth
from vastpy.population.life_cycle import Settings, simulate_life_cycle
from vastpy.population.life_cycle.intake import prepare
from vastpy.population.survey_index import for_growth


def as_written(year, age, index, log_se, **others):
    columns = {"year": year, "age": age, "plus_group": False, "index": index, "log_se": log_se}
    return pd.DataFrame(columns | {"timing": 0.5, "units": "numbers", "converged": True} | others)


def test_cohorts_read_the_folder_as_they_do_the_reshaped_table(tmp_path, monkeypatch):
    table = simulate_cohorts()[0][["year", "age", "abundance", "size"]].dropna()
    table = table.assign(abundance_log_sd=np.linspace(0.1, 0.3, len(table)), size_log_sd=0.02)
    sizes = {"mean_length_mm": table["size"], "mean_length_log_se": 0.02}
    ours = as_written(table["year"], table["age"], table["abundance"], table["abundance_log_sd"], **sizes)
    older = ours[ours["age"] == ours["age"].max()].assign(age=9, plus_group=True)
    pd.concat([ours, older]).to_csv(tmp_path / "index_at_age.csv", index=False)
    models = []

    def stop_before_fitting(model, plan):
        models.append(model)
        raise FitError

    monkeypatch.setattr("vastpy.population.cohorts.fitting.estimate", stop_before_fitting)
    for source in (tmp_path, table):
        with pytest.raises(FitError):
            fit_cohorts(source)
    assert set(models[0].errors) == {"known"}
    for got, wanted in zip(*(model.observations.series for model in models), strict=True):
        assert got.label == wanted.label
        np.testing.assert_allclose([got.values, got.known_sd], [wanted.values, wanted.known_sd])


def test_errors_in_the_index_do_not_flatten_the_effect_of_density():
    rng, slopes = np.random.default_rng(0), []
    for _ in range(60):
        logs, errors = rng.normal(8, 1.5, 100), rng.uniform(0.5, 1.5, 100)
        noisy = rng.normal(logs, errors)
        table = for_growth(as_written(np.arange(1903, 2003), 3, np.exp(noisy), errors))[0]
        slopes.append([np.polyfit(x, logs, 1)[0] for x in (noisy, np.log(table["age_3"]))])
    assert np.mean(slopes, axis=0) == pytest.approx([2.25 / (2.25 + 13 / 12), 1], abs=0.05)


def test_growth_joins_an_age_to_its_cohort_and_refuses_one_that_is_all_noise():
    fish, cohorts = simulate_growth(3000)
    exact, noise = (
        AgedFish.read(fish, cohorts=as_written(cohorts["cohort"] + 3, 3, cohorts["density"], log_se))
        for log_se in (1e-4, 4.0)
    )
    fit, plain = (
        fit_growth(exact, density="age_3"),
        fit_growth(AgedFish.read(fish, cohorts=cohorts), density="density"),
    )
    pd.testing.assert_frame_equal(fit.parameters, plain.parameters, rtol=1e-3)
    assert any("drawn towards the mean" in note for note in fit.notes)
    with pytest.raises(InputError, match="no more than its log_se"):
        fit_growth(noise, density="age_3")


@pytest.mark.parametrize(
    ("index_has_plus", "settings", "oldest"),
    [
        (True, {}, 5),
        (True, {"ages": (1, 6)}, 5),
        (True, {"ages": (1, 6), "plus_group": True}, 6),
        (False, {"ages": (1, 6), "plus_group": True}, 5),
        (False, {}, 6),
    ],
)
def test_the_life_cycle_takes_the_errors_and_only_a_matching_plus_group(index_has_plus, settings, oldest):
    stock = simulate_life_cycle(years=16)
    rows = stock.surveys[stock.surveys["age"] <= 6]
    ours = as_written(
        rows["year"], rows["age"], rows["index"], 0.2, plus_group=(rows["age"] == 6) & index_has_plus
    )
    found = prepare(stock.catches, ours, stock.biology, None, None, Settings(**settings))
    assert found.series[-1] == ("survey", f"age {oldest}")
    np.testing.assert_allclose(found.arrays.index_variance, 0.04 * found.arrays.has_index)
    assert not [note for note in found.notes if "not used" in note]
    with pytest.raises(InputError, match="--value count"):
        prepare(stock.catches, ours.assign(units="kg"), stock.biology, None, None, Settings(**settings))


@pytest.mark.parametrize(
    "header", ["response,time,stratum,corrected", "year,index,log_se,converged", "year,from_mm,index,log_se"]
)
def test_an_index_that_is_not_by_age_is_refused_with_the_remedy(tmp_path, capsys, header):
    (tmp_path / "table.csv").write_text(f"{header}\n2001,1,1,1\n")
    for source in (tmp_path, tmp_path / "table.csv"):
        assert main(["cohorts", "--data", str(source), "--out", str(tmp_path / "out")]) == 2
        assert "--ages FIRST:LAST" in capsys.readouterr().err
