import json
import subprocess
import sys

import formulaic
import numpy as np
import pandas as pd
import pytest

from vastpy.data.tables.reading import read_table
from vastpy.errors import InputError, VastpyWarning
from vastpy.formulas.design import Design, formula_columns, refuse_collinear
from vastpy.formulas.triangle import triangle


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "year": rng.choice([1992, 1993, 1995], 300),
            "gear": rng.choice(["otter", "beam"], 300),
            "temp": rng.normal(2, 2, 300),
            "depth": rng.uniform(20, 200, 300),
        }
    )


FORMULAS = [
    "1",
    "temp + C(year) + gear",
    "0 + temp + C(year) + gear",
    "0 + C(year) + 1",
    "0 + C(year):temp",
    "C(year) * gear - 1",
    "C(year):gear",
    "(temp + depth) * gear - depth:gear",
    "0 + C(year) + bs(depth, df=4)",
    "bs(depth, df=5, degree=2):gear",
    "bs(depth, knots=[50, 100])",
    "poly(temp, 3) + scale(log(depth)) + center(depth)",
    "poly(temp, 2, raw=True):poly(depth, 2)",
    "I(-temp ** 2 / (1 + depth)) + log10(depth) + exp(temp)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_columns_are_formulaics_own(frame, formula):
    ours = Design.build(formula, frame).matrix(frame)
    theirs = formulaic.model_matrix(formula, frame).to_numpy(dtype=float)
    assert ours.shape == theirs.shape
    assert np.linalg.matrix_rank(ours) == ours.shape[1]
    for column in theirs.T:
        assert np.abs(ours - column[:, None]).max(axis=0).min() < 1e-9


@pytest.mark.parametrize("formula", [*FORMULAS, "cr(scale(depth), df=3) + I(scale(temp) ** 2)"])
def test_saved_shuffled_and_partial_rows_give_the_same_columns(frame, formula):
    whole = Design.build(formula, frame)
    saved = json.dumps(Design.build(formula, frame.sample(frac=1, random_state=2)).to_dict())
    restored = Design.from_dict(json.loads(saved))
    assert restored.names == whole.names
    np.testing.assert_array_equal(restored.matrix(frame[:7]), whole.matrix(frame)[:7])
    assert restored.matrix(frame[:0]).shape == (0, len(whole.names))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(temp^2)", lambda t: t.temp**2),
        ("I(-temp^2 + 2^-1 * depth^2^0.5)", lambda t: -(t.temp**2) + t.depth ** np.sqrt(2) / 2),
        ("log(depth, 10)", lambda t: np.log10(t.depth)),
        ("log(depth, base = 2L)", lambda t: np.log2(t.depth)),
        ("log2(as.numeric(year))", lambda t: np.log2(t.year)),
        ("scale(depth, scale = FALSE)", lambda t: t.depth - t.depth.mean()),
        ("scale(depth, center = F)", lambda t: t.depth / np.sqrt((t.depth**2).sum() / 299)),
        ("stats::poly(temp, degree = 2, raw = T)", lambda t: np.column_stack([t.temp, t.temp**2])),
        ("I((depth >= 100) - (temp < 0))", lambda t: 1.0 * (t.depth >= 100) - (t.temp < 0)),
        ("pmin(depth, pmax(100, 50 * temp))", lambda t: np.minimum(t.depth, (50 * t.temp).clip(100))),
        ("I(sin(2 * pi * temp) + cos(pi) * pi)", lambda t: np.sin(2 * np.pi * t.temp) - t.pi),
    ],
)
def test_terms_as_r_writes_them(frame, term, expected):
    frame = frame.assign(pi=frame.depth)
    design = Design.from_dict(json.loads(json.dumps(Design.build(f"-1 + {term}", frame).to_dict())))
    np.testing.assert_allclose(design.matrix(frame).squeeze(), expected(frame), atol=1e-12)


def test_ns_has_its_knots_at_quantiles_of_the_rows(frame):
    frame = frame.assign(depth=np.round(frame.depth**3 / 1e5))
    low, high = frame.depth.quantile([1 / 3, 2 / 3])
    expected = Design.build(f"cr(depth, knots = c({low}, {high}))", frame).matrix(frame)
    # The basis is of order 1, and zero at the other knots only to rounding.
    np.testing.assert_allclose(
        Design.build("splines::ns(depth, 3)", frame).matrix(frame), expected, atol=1e-12
    )


def test_names_describe_their_columns(frame):
    design = Design.build("I(temp**2) + factor( year ):poly(depth,2,raw=TRUE):gear", frame)
    column = design.names.index("C(year)[1993]:poly(depth, 2, raw=TRUE)[2]:gear[beam]")
    expected = (frame.year == 1993) * frame.depth**2 * (frame.gear == "beam")
    np.testing.assert_allclose(design.matrix(frame)[:, column], expected)
    assert design.terms["Intercept"] == [0]
    assert design.terms["I(temp ** 2)"] == [1]


def test_natural_spline_spans_the_truncated_power_basis(frame):
    x = frame.depth.to_numpy()
    knots = [x.min(), 60, 120, x.max()]
    d = [(np.maximum(x - k, 0) ** 3) / (knots[-1] - k) for k in knots[:-1]]
    textbook = np.column_stack([np.ones_like(x), x, d[0] - d[2], d[1] - d[2]])
    ours = Design.build("cr(depth, knots=[60, 120])", frame).matrix(frame)
    assert ours.shape[1] == 4
    np.testing.assert_allclose(ours @ np.linalg.lstsq(ours, textbook)[0], textbook, atol=1e-8)


@pytest.mark.parametrize("spline", ["bs", "cr"])
def test_splines_are_held_outside_the_fitted_range(frame, spline):
    design = Design.build(f"{spline}(depth, df=4)", frame)
    with pytest.warns(VastpyWarning, match="held"):
        outside = design.matrix(pd.DataFrame({"depth": [0, 5000]}))
    ends = pd.DataFrame({"depth": [frame.depth.min(), frame.depth.max()]})
    np.testing.assert_array_equal(outside, design.matrix(ends))


def test_levels(frame):
    design = Design.build("0 + C(year)", frame.astype({"year": float}))
    assert design.names == ["C(year)[1992]", "C(year)[1993]", "C(year)[1995]"]
    rows = design.matrix(pd.DataFrame({" YEAR": ["1993.0", 1995, 1994.0]}))
    np.testing.assert_array_equal(rows, [[0, 1, 0], [0, 0, 1], [np.nan] * 3])
    assert Design.build("C(gear, reference='otter')", frame).names[1].endswith("[beam]")


def test_a_single_level(frame):
    one = frame[frame.year == 1992]
    assert Design.build("0 + C(year) + gear", one).names == ["C(year)[1992]", "gear[otter]"]
    design = Design.build("C(year) * temp", one)
    assert design.names == ["Intercept", "temp"]
    np.testing.assert_array_equal(np.isnan(design.matrix(frame)[:, 0]), frame.year != 1992)


@pytest.mark.parametrize("formula", ["gear + temp", "0 + gear + temp", "gear + temp - 1"])
def test_without_intercept_factors_keep_their_reference(frame, formula):
    assert Design.build(formula, frame, intercept=False).names == ["gear[otter]", "temp"]
    assert Design.build("1", frame, intercept=False).matrix(frame).shape == (300, 0)


def test_odd_names_and_levels_stay_text():
    code = "__import__('os').getcwd()"
    odd = pd.DataFrame({code: [1.0, 2], "class": [code, "{1/0}"], "Temp.C ": [3.0, 5], "a~b|c^": [7.0, 8]})
    formula = f"0 + `{code}`:class + log(temp.c) + `a~b|c^`"
    design = Design.from_dict(Design.build(formula, odd).to_dict())
    np.testing.assert_allclose(design.matrix(odd), [[np.log(3), 7, 1, 0], [np.log(5), 8, 0, 2]])
    assert formula_columns(formula, odd) == list(odd.columns)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ temp", "right-hand side"),
        ("temp + (1|gear)", "response's formula"),
        ("temp^2", r"I\(temp\^2\)"),
        ("I(temp > 1 > depth)", "only columns"),
        ("I(gear == 'beam')", "only columns"),
        ("system('ls')", "unknown function"),
        ("base::eval(temp)", "unknown function"),
        ("bs(depth, knots=c(print(1)))", "an option is"),
        ("scale(depth, 100)", "TRUE or FALSE"),
        ("relevel(factor(year), 2)", "in quotes"),
        ("ifelse(temp > 0, 1, 0)", "comparison"),
        ("offset(depth)", "response's formula"),
        ("temp**2", "inside I"),
        ("temp*temp", "To multiply"),
        ("temp - depth", "To subtract"),
        ("temp/depth", "inside I"),
        ("2*temp", "inside I"),
        ("np.log(depth)", "Did you mean 'log'"),
        ("tmep", "temp"),
        ("bottom temp", "back quotes"),
        ("log(depth", "not closed"),
        ("", "A formula is text"),
        ("print(temp)", "unknown function"),
        ("I(temp.__class__)", "temp.__class__"),
        ("I((temp).real)", "only columns"),
        ("I(temp[0])", "only columns"),
        ("I('a' * 9)", "only columns"),
        ("I(lambda: 1)", "cannot be read"),
        ("{temp}", "cannot stand"),
        ("log(**temp)", "takes one"),
        ("sqrt(depth, 10)", "takes one"),
        ("I(frame)", "frame"),
        ("I(temp * 9**9**9)", "finite"),
        ("bs(depth, df=10**9)", "an option is"),
        ("bs(depth, df=1000000000)", "whole number"),
        ("bs(depth)", "either df"),
        ("bs(depth, knots=[500])", "inside the data"),
        ("bs(year, df=4)", "different values"),
        ("poly(temp, depth)", "an option is"),
        ("log(C(year))", "inside another"),
        ("C(gear, reference='beem')", "Did you mean 'beam'"),
        ("C(temp):C(depth)", "coefficients"),
        ("*".join(f"x{i}" for i in range(40)), "at most"),
        ("(" * 900 + "temp" + ")" * 900, "at most"),
        ("I(" + "-" * 900 + "temp)", "too long"),
    ],
)
def test_refused_formulas(frame, formula, message):
    with pytest.raises(InputError, match=message):
        Design.build(formula, frame)


def test_random_words_are_built_or_refused(frame):
    rng = np.random.default_rng(3)
    words = ["temp", "gear", "C(year)", "0", "1", "+", "+", "-", "*", ":", "(", ")", "log(", "bs(", ",", "="]
    built = 0
    for _ in range(3000):
        try:
            design = Design.build(" ".join(rng.choice(words, rng.integers(1, 7))), frame)
        except InputError:
            continue
        built += 1
        assert not design.names or np.linalg.matrix_rank(design.matrix(frame)) == len(design.names)
    assert built > 100


@pytest.mark.parametrize(
    ("formula", "cell"), [("depth", "12 m"), ("log(depth)", "0"), ("depth", ""), ("C(depth)", "")]
)
def test_bad_cells_are_located(tmp_path, formula, cell):
    (tmp_path / "tows.csv").write_text(f"id,depth\n1,10\n2,20\n3,30\n4,40\n5,50\n6,{cell}\n")
    with pytest.raises(InputError, match=r"tows\.csv.*depth.*\b7\b"):
        Design.build(formula, read_table(tmp_path / "tows.csv"))


def test_a_stray_label_among_numbered_levels_warns(frame):
    with pytest.warns(VastpyWarning, match="199x"):
        Design.build("C(year)", frame.assign(year=["199x", *frame.year[1:]]))


@pytest.mark.parametrize(
    "damage",
    [
        lambda d: d["variables"][1].update(text="print(depth)"),
        lambda d: d["variables"][1].update(learned=[[3, 2, 1]]),
        lambda d: d["variables"][1].update(learned=[]),
        lambda d: d["variables"][0].update(levels=["a", "a"]),
        lambda d: d.update(terms=[[[[-1, False]]]]),
        lambda d: d.update(formula="temp"),
        lambda d: d.update(format=2),
        lambda d: d.pop("terms"),
    ],
)
def test_damaged_state_is_refused(frame, damage):
    saved = Design.build("gear + bs(depth, df=4)", frame).to_dict()
    damage(saved)
    with pytest.raises(InputError):
        Design.from_dict(saved)


def test_format_1_is_read_without_formulaic():
    saved = {
        "format": 1,
        "formula": "0 + C(g):scale(x)",
        "variables": [{"text": "C(g)", "levels": ["a", "b"]}, {"text": "scale(x)", "learned": [[1, 2]]}],
        "terms": [[[[0, False], [1, False]]]],
    }
    script = (
        "import sys, pandas as pd; sys.modules['formulaic'] = None\n"
        "from vastpy.formulas.design import Design\n"
        "frame = pd.DataFrame({'g': ['b'], 'x': [7]})\n"
        "Design.build('0 + C(g) + x', frame)\n"
        f"print(Design.from_dict({saved}).matrix(frame).tolist())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[[0.0, 3.0]]"


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_collinearity_is_judged_free_of_scale(frame, unit):
    frame = frame.assign(depth=frame.depth * unit, fathoms=frame.depth / 1.8288)
    design = Design.build("temp + depth + I(depth ** 2) + year + I(year ** 2)", frame)
    refuse_collinear(design.matrix(frame), design.names, "cod")
    design = Design.build("temp + depth + fathoms + I(0 * temp)", frame)
    with pytest.raises(InputError, match=r"cod.*fathoms is determined by depth; I\(0 \* temp\) is zero"):
        refuse_collinear(design.matrix(frame), design.names, "cod")


@pytest.mark.parametrize("rows", [3, 5000])
def test_the_triangle_by_runs_of_rows_is_that_of_the_whole(rows):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.eye(9)[np.sort(rng.integers(8, size=rows))], rng.normal(size=(rows, 2))])
    r = triangle(x)
    assert r.shape == (min(rows, 11), 11) and not np.tril(r, -1).any()
    np.testing.assert_allclose(r.T @ r, x.T @ x, atol=1e-9)
