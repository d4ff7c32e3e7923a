"""A pandas category or an R factor states the order of its levels, and so which one an index is for."""

import numpy as np
import pandas as pd
import pytest
import rdata

import vastpy
from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError, VastpyWarning
from vastpy.formulas.design import Design

ORDER = ["standard", "light", "unused", "heavy"]


@pytest.fixture
def tows():
    gear = pd.Categorical(np.tile(["heavy", "light", "standard"], 10), ORDER)
    n = np.tile([50, 10, 30, 52, 12, 34], 5)
    return pd.DataFrame({"year": 2001, "x": np.arange(30.0), "y": np.arange(30.0) % 7, "gear": gear, "n": n})


@pytest.mark.parametrize(
    ("term", "others"),
    [
        ("gear", ["light", "heavy"]),
        ("C(gear)", ["light", "heavy"]),
        ("as.factor(gear)", ["light", "heavy"]),
        ("C(gear, reference='heavy')", ["standard", "light"]),
        ("relevel(gear, ref = 'light')", ["standard", "heavy"]),
        ("relevel(factor(gear), 'light')", ["standard", "heavy"]),
        ("factor(gear, levels = c('light', 'heavy', 'standard'))", ["heavy", "standard"]),
        ("factor(gear, c('light', 'heavy', 'standard'))", ["heavy", "standard"]),
    ],
)
def test_levels_keep_their_order_and_unused_ones_have_no_column(tows, term, others):
    design = Design.from_dict(Design.build(term, tows, intercept=False).to_dict())
    assert [name.rpartition("[")[2][:-1] for name in design.names] == others
    plain = tows.astype({"gear": str})
    np.testing.assert_array_equal(design.matrix(plain), plain[["gear"]].to_numpy() == np.array(others))


def test_numbered_levels_keep_their_order():
    frame = pd.DataFrame({"vessel": pd.Categorical([88.0, 94.0, 162.0], [162.0, 88.0, 94.0])})
    assert Design.build("C(vessel)", frame).names[1:] == ["C(vessel)[88]", "C(vessel)[94]"]


@pytest.mark.parametrize("kind", ["rds", "parquet"])
def test_files_keep_the_order(tows, tmp_path, kind):
    path = tmp_path / f"tows.{kind}"
    rdata.write_rds(path, tows) if kind == "rds" else tows.to_parquet(path)
    assert Design.build("gear", read_table(path)).names == ["Intercept", "gear[light]", "gear[heavy]"]


def test_a_first_level_with_no_rows_is_noted_and_a_level_not_listed_is_refused(tows):
    with pytest.warns(VastpyWarning, match="'standard', so the reference is 'light'"):
        Design.build("gear", tows[tows.gear != "standard"], intercept=False)
    with pytest.raises(InputError, match="not among the levels"):
        Design.build("factor(gear, levels = c('light', 'heavy'))", tows)


def test_predictions_are_for_the_first_level_also_after_loading(tows, tmp_path):
    response = vastpy.Response(data=tows, value="n", family="poisson", catchability="gear")
    fit = vastpy.fit(vastpy.Model(time="year", x="x", y="y", responses={"cod": response}))
    fit.save(tmp_path / "fit.vastpy")
    for one in (fit, vastpy.load(tmp_path / "fit.vastpy")):
        np.testing.assert_allclose(one.predict(tows[["year", "x", "y"]]).estimate, 32, rtol=1e-5)


def test_a_design_saved_in_alphabetical_order_stays_so(tows):
    variables = [{"text": "gear", "levels": ["heavy", "light", "standard"]}]
    saved = {"format": 1, "formula": "gear", "variables": variables, "terms": [[[[0, True]]]]}
    np.testing.assert_array_equal(Design.from_dict(saved).matrix(tows[:3]), [[0, 0], [1, 0], [0, 1]])
