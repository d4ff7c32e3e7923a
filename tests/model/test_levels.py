"""Terms with a part for each level of a factor: their number, their names and their order."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from robustness.small_survey import catches, grid, model, tows

import vastpy
from vastpy import Fields, Grid, InputError
from vastpy.model.build.built import Built
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.inputs.restated import restated
from vastpy.model.parameters.blocks import Coefficients, Loadings
from vastpy.model.parameters.table import Parameters

VESSELS = ["Alba", "Brisa", "Calma"]


def counts(table, of_model=None, **keys):
    response = catches(table, value="count", family="poisson", **keys)
    return model(response, **{"fields": Fields(), "grid": None} | (of_model or {}))


def test_each_level_has_the_field_that_its_indicator_would(tmp_path):
    def marked(table):
        return table.assign(**{name: 1.0 * (table["vessel"] == name) for name in VESSELS})

    cells = {"grid": Grid(data=marked(grid().assign(vessel="Brisa"))), "fixed": {"range": 120.0}}
    by_hand = vastpy.fit(counts(marked(tows()), cells, formula="vessel", spatially_varying=VESSELS))
    vastpy.fit(counts(tows(), cells, formula="vessel", spatially_varying="0 + vessel")).save(tmp_path / "fit")
    fit = vastpy.load(tmp_path / "fit")
    assert fit.nll == pytest.approx(by_hand.nll, abs=1e-6)
    for name in VESSELS:
        sd = fit.parameters["estimate"][f"sd_varying[cod:vessel[{name}]]"]
        assert sd == pytest.approx(by_hand.parameters["estimate"][f"sd_varying[cod:{name}]"], rel=1e-4)
    maps, expected = fit.predict_grid(), by_hand.predict_grid()
    np.testing.assert_allclose(maps["prediction"], expected["prediction"], rtol=1e-4)
    np.testing.assert_allclose(maps["varying_vessel_Calma"], expected["varying_Calma"], atol=1e-4)
    assert fit.model.responses["cod"].spatially_varying == ("0 + vessel",)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"spatially_varying": "vessel - 1"}, "sd_varying[cod:vessel[{}]]"),
        ({"spatially_varying": "0 + vessel:temp"}, "sd_varying[cod:vessel[{}]:temp]"),
        ({"time_varying": {"0 + vessel": "rw"}, "formula": "1"}, "sd_time_varying[cod:vessel[{}]]"),
    ],
)
def test_other_ways_to_vary_by_level(keys, name):
    parameters = Built(read_inputs(counts(tows(), {"fields": Fields(spatial=1)}, **keys))).parameters
    assert {name.format(level) for level in VESSELS} <= set(
        parameters.reported(np.ones(len(parameters.names)))
    )


def test_a_contrast_is_said_to_be_one_and_stays_one():
    inputs = read_inputs(counts(tows().query("vessel != 'Calma'"), spatially_varying="vessel"))
    assert [note.code for note in inputs.notes] == ["varying_contrast"]
    # As earlier releases saved "0 + vessel".
    earlier = replace(inputs, terms=(replace(inputs.terms[0], text="0 + vessel"),))
    assert restated(earlier, 1).responses["cod"].spatially_varying == ("vessel",)


@pytest.mark.parametrize(
    "terms",
    [
        "(1 | vessel) + (temp | vessel)",
        "(0 + temp | vessel) + (temp | VESSEL)",
        "(1 | vessel:year) + (1 | year/vessel)",
    ],
)
def test_an_effect_of_a_group_twice_is_refused(terms):
    with pytest.raises(InputError, match="both give each group"):
        read_inputs(counts(tows(), {"mesh": None}, formula=f"temp + {terms}"))


def test_no_two_parameters_share_a_name():
    loadings = Loadings("group", ("cod",), np.ones((1, 1), dtype=bool), numbered=False)
    with pytest.raises(InputError, match=r"Two parameters would be called sd_group\[cod\]"):
        Parameters([loadings, Coefficients(("sd_group[cod]",))]).refuse_shared_names()


def test_effects_keep_the_order_of_the_levels():
    table = tows().assign(month=np.resize([10, 2, 1, 11], 240))
    table["vessel"] = pd.Categorical(table["vessel"], VESSELS[::-1])
    fit = vastpy.fit(counts(table, {"mesh": None}, formula="C(month) + vessel"))
    months = fit.effects("month")
    assert months["level"].tolist() == ["1", "2", "10", "11"]
    coefficients = fit.parameters["estimate"].filter(like="month")
    np.testing.assert_allclose(months["estimate"][1:] - months["estimate"][0], coefficients, atol=1e-10)
    assert fit.effects("vessel")["level"].tolist() == VESSELS[::-1]
    assert fit.effects("vessel", by="month")["by"].unique().tolist() == [
        f"month = {m}" for m in (1, 2, 10, 11)
    ]
