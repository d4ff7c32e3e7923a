"""What goes into a study's models. Nothing here is fitted."""

import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.analyses.condition.rows import usual_weight
from vastpy.model.inputs.reading import read_inputs

SPECIES = "simulated flounder"


@pytest.fixture(scope="module")
def sim():
    return vastpy.simulate_survey(seed=1, years=4, stations=60, cell_km=50)


def models_of(sim, hauls=None, catch=None, fish=None, **options):
    tables = [
        own if new is None else new for own, new in ((sim.hauls, hauls), (sim.catch, catch), (sim.fish, fish))
    ]
    return vastpy.condition_models(
        vastpy.read_survey(*tables), SPECIES, **{"grid": sim.grid, "knots": 10} | options
    )


def rows(models, response):
    return models["none"].responses[response].data


def test_all_four_models_have_the_same_rows_when_the_covariate_has_gaps(sim):
    hauls = sim.hauls.assign(bottom_temp=sim.hauls.bottom_temp.mask(sim.hauls.haul % 7 == 0))
    models = models_of(sim, hauls)
    inputs = {name: read_inputs(model) for name, model in models.items()}
    assert list(inputs) == ["none", "density", "condition", "both"]
    assert len({one.data_digest for one in inputs.values()}) == 1
    widths = [[r.matrices[0].shape[1] for r in one.responses] for one in inputs.values()]
    assert widths == [[4, 5], [6, 5], [4, 7], [6, 7]]
    assert [one.count for one in models.left_out] == [
        (sim.hauls.haul % 7 == 0).sum(),
        (sim.fish.haul % 7 == 0).sum(),
    ]


def test_a_year_without_the_covariate_is_left_out_and_named(sim):
    hauls = sim.hauls.assign(bottom_temp=sim.hauls.bottom_temp.mask(sim.hauls.year == 2002))
    with pytest.warns(vastpy.VastpyWarning, match="No tow has a value of bottom_temp in 2002"):
        models = models_of(sim, hauls)
    assert all(2002 not in r.time for r in read_inputs(models["both"]).responses)
    assert 2002 in set(rows(models_of(sim, hauls, covariate=False), "density").year)


def test_without_temperature_there_is_one_model_and_a_note(sim):
    models = models_of(sim, sim.hauls.drop(columns="bottom_temp"))
    assert list(models) == ["none"] and "no bottom_temp" in models.notes[0]


def test_zeros_beside_measured_fish_are_unknown(sim):
    year = sim.catch.haul.map(sim.hauls.set_index("haul").year)
    lost = sim.catch.haul.iloc[-1]
    with pytest.warns(vastpy.VastpyWarning) as caught:
        models = models_of(sim, catch=sim.catch[(year != 2001) & (sim.catch.haul != lost)])
    assert set(rows(models, "density").haul) == set(sim.hauls.haul[sim.hauls.year != 2001]) - {lost}
    assert len(rows(models, "condition")) == len(sim.fish)
    assert any("In 2001" in str(one.message) for one in caught)
    assert not any("count as zeros" in note for note in models.notes)


@pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
def test_impossible_fish_are_left_out_and_listed_unless_kept_on_purpose(sim):
    fish = sim.fish.copy()
    fish.loc[[3, 40], "weight_g"] *= [900, 0.1]
    with pytest.warns(vastpy.VastpyWarning, match="too heavy or too light"):
        models = models_of(sim, fish=fish)
    assert sorted(models.impossible_fish.row) == [3, 40]
    assert set(fish.index) - set(rows(models, "condition").index) == {3, 40}
    assert not any("are used" in note for note in models.notes)
    with pytest.warns(vastpy.VastpyWarning, match="They are used"):
        kept = models_of(sim, fish=fish, max_weight_ratio=np.inf)
    assert len(rows(kept, "condition")) == len(fish)


@pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
def test_mixed_units_are_refused_not_trimmed(sim):
    fish = sim.fish.copy()
    fish.loc[:60, "length_mm"] /= 10
    with pytest.raises(vastpy.InputError, match="mix of cm and mm"):
        models_of(sim, fish=fish)


@pytest.mark.parametrize("seed", range(5))
def test_the_usual_weight_ignores_stray_fish(seed):
    rng = np.random.default_rng(seed)
    length, power = rng.uniform(100, 700, 400), rng.uniform(2.6, 3.4)
    true = 250 * (length / 300) ** power
    weight = true * rng.lognormal(0, 0.1, 400)
    length[:8] /= 10
    np.testing.assert_allclose(usual_weight(length, weight)[8:], true[8:], rtol=0.05)


def test_biomass_is_warned_of(sim):
    catch = sim.catch.assign(weight_kg=sim.catch["count"] * 0.3).drop(columns="count")
    with pytest.warns(vastpy.VastpyWarning, match="by construction"):
        assert models_of(sim, catch=catch)["none"].responses["density"].value == "weight_kg"


def test_a_recipe_sets_the_mesh_and_knots_win_over_it(sim, tmp_path):
    crs = "+proj=laea +lat_0=57 +lon_0=-167 +datum=WGS84 +units=km"
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(f'[data]\ncrs = "{crs}"\n[mesh]\nknots = 30\nanisotropy = false\n')
    own, fewer = (models_of(sim, mesh=recipe, knots=knots)["none"] for knots in (None, 10))
    assert own.crs == crs and not own.mesh.anisotropy
    assert len(fewer.mesh.vertices) < 30 < len(own.mesh.vertices)


def test_the_footprint_says_that_it_is_one(sim):
    assert any("within" in note and "of a tow" in note for note in models_of(sim, grid=None).notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": "botom_temp"}, "bottom_temp"),
        ({"covariate": "year"}, "cannot be the covariate"),
        ({"max_weight_ratio": 1}, "above 1"),
        ({"reference_length_mm": 0}, "reference length"),
        ({"value": "kg"}, "weight_kg"),
        ({"grid": pd.DataFrame({"lon": [5.0, 5.1], "lat": [55.0, 55.1], "area_km2": 50.0})}, "near the tows"),
    ],
)
def test_bad_settings_are_refused(sim, options, message):
    with pytest.raises(vastpy.InputError, match=message):
        models_of(sim, **options)
