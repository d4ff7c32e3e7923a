"""Columns that look meaningful are used, or named as unused, and logs given for abundance are doubted."""

import numpy as np
import pandas as pd
import pytest

from vastpy.errors import VastpyWarning
from vastpy.population import input_notes
from vastpy.population.cohorts import fit_cohorts, simulate_cohorts
from vastpy.population.cohorts.model import build
from vastpy.population.cohorts.notes import reading_notes
from vastpy.population.cohorts.series import read_series
from vastpy.population.growth import AgedFish, fit_growth, simulate_growth, study_growth
from vastpy.population.life_cycle import Settings, simulate_life_cycle
from vastpy.population.life_cycle.intake import prepare
from vastpy.population.threshold import ThresholdModel, fit_threshold, study_threshold, survival_index

COHORTS = simulate_cohorts()[0]


def cohort_notes(table, **errors):
    errors = {"abundance": None, "size": None} | errors
    model = build(read_series(table, "abundance", "size"), errors, {}, False, {}, {})
    return reading_notes(table, model, "abundance", "size")


def test_a_sound_table_of_cohorts_gets_only_the_kinds_of_error():
    assert cohort_notes(COHORTS.assign(Cohort=COHORTS.year - COHORTS.age), size={3: "estimated"}) == [
        "Observation errors are known, from the table's SDs, for abundance at ages 0, 1, 2, 3; "
        "tied to the process variance for size at ages 0, 1, 2; estimated for size at age 3."
    ]


def test_a_fit_of_cohorts_names_the_columns_that_it_passes_over():
    summary = fit_cohorts(COHORTS.assign(SE=1.0, gear="a", blank=np.nan)).summary()
    assert "'SE' is not used. For known errors" in summary and "'abundance_log_sd'" in summary
    assert "'gear' is not used" in summary and "blank" not in summary


@pytest.mark.parametrize("emptied", [False, True])
@pytest.mark.parametrize(("age", "said"), [(2, "named [3] lead from age 1 to 3"), (3, "from age 0 to 2")])
def test_a_missing_age(age, said, emptied):
    table = COHORTS.copy()
    table.loc[table.age == age, ["abundance", "size"]] = np.nan
    notes = " ".join(cohort_notes(table if emptied else table[table.age != age]))
    assert (said in notes) == (emptied or age == 2)


def test_an_age_that_joins_another_cohort():
    born = COHORTS.year - COHORTS.age
    with pytest.warns(VastpyWarning, match="50 rows at age 0 join another cohort .* joins 1971, not 1970"):
        cohort_notes(COHORTS.assign(cohort=born, year=COHORTS.year + (COHORTS.age == 0)))
    assert "only the cohorts' names differ" in cohort_notes(COHORTS.assign(cohort=born + 1))[1]


@pytest.mark.parametrize("log", [np.log, np.log10])
def test_logged_abundance_is_doubted(log):
    with pytest.warns(VastpyWarning, match="'abundance' looks logged already"):
        cohort_notes(COHORTS.assign(abundance=log(1000 * COHORTS.abundance)))
    fish, cohorts = simulate_growth(600)
    read = AgedFish.read(fish, cohorts=cohorts.assign(n3=log(1e6 * cohorts["density"])))
    with pytest.warns(VastpyWarning, match="'n3' looks logged already") as caught:
        study = study_growth(read, density=["density", "n3"])
    assert len(caught) == 1 and sum("looks logged" in note for note in study.notes) == 1


@pytest.mark.parametrize("median", [0.01, 1, 8, 1e3, 1e9])
def test_unlogged_abundance_on_any_scale_is_not(median):
    values = median * np.random.default_rng(0).lognormal(0, 0.5, 30)
    assert input_notes.logged_already(pd.DataFrame(), "biology_index", [values]) == []
    assert input_notes.logged_already(pd.DataFrame(), "logN3", [values]) != []


def test_growth_names_counts_sexes_and_errors():
    fish, cohorts = simulate_growth(600)
    fish = fish.assign(CANoAtLngt=np.arange(len(fish)) % 3 + 1, Sex=np.arange(len(fish)) % 2, n=1, vessel=5)
    read = AgedFish.read(fish, cohorts=cohorts.assign(density_cv=0.2))
    notes = [note for note in fit_growth(read, density="density").notes if "not used" in note]
    assert [note.split("'")[1] for note in notes] == ["CANoAtLngt", "Sex", "density_cv"]
    assert not any("'Sex'" in note for note in fit_growth(read, k="C(sex)").notes)


def test_the_life_cycle_names_misnamed_columns():
    stock = simulate_life_cycle(years=16)

    def unused(surveys, biology):
        notes = prepare(stock.catches, surveys, biology, stock.early, stock.temperature, Settings()).notes
        return [note.split("'")[1] for note in notes if "not used" in note]

    assert unused(stock.surveys, stock.biology) == []
    assert unused(stock.surveys.assign(cv=0.2), stock.biology.assign(M=0.3)) == ["cv", "M"]


def test_thresholds_name_weights_and_effort():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"y": rng.normal(size=40), "x": rng.normal(size=40), "y_se": 0.1, "depth": 3})
    model = ThresholdModel("y", common="x")
    with pytest.warns(VastpyWarning, match="'y_se' is not used"):
        fit_threshold(model, table)
    assert any("'y_se' is not used" in note for note in study_threshold(model, table, folds=0).notes)
    tows = table.assign(year=[2000, 2001] * 20, lon=0.1, lat=56.1, fish=7, duration=rng.uniform(15, 30, 40))
    with pytest.warns(VastpyWarning, match="'duration' is not used"):
        survival_index(tows, tows, value="fish")
