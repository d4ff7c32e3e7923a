"""Parts of predictions in extreme years, effect curves, covariates in `derive`, and other kinds of fold."""

import functools

import numpy as np
import pandas as pd
import pytest
from model import surveys
from scipy import special, stats

import vastpy


@functools.cache
def tows():
    truth = surveys.Truth(seed=8, tows=70)
    rng, rows = truth.rng, truth.tows
    rows["gear"] = rng.choice(["new", "old"], len(rows))
    rows["z"] = rng.normal(rows["temp"] * np.where(rows["gear"] == "old", 2, -1) + rows["depth"] ** 2, 0.4)
    caught = np.select([rows["year"] == 2001, rows["year"] == 2002], [0, 1], rng.random(len(rows)) < 0.6)
    return rows.assign(
        kg=caught * rng.gamma(3, np.exp(rows["temp"])), fold=rng.choice(["north", "south"], 280)
    )


def model(value="z", family="gaussian", settings=(), **keys):
    return surveys.model(
        {"cod": vastpy.Response(data=tows(), value=value, family=family, **keys)}, **dict(settings)
    )


@pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
@pytest.mark.parametrize("link", ["logit", "poisson"])
def test_the_parts_multiply_to_the_whole_and_are_missing_where_infinite(link):
    fit = vastpy.fit(model("kg", "delta_gamma", link=link, formula="0 + C(year) + temp"))
    points = tows().drop_duplicates("year")  # never caught, always caught, and two usual years

    def values(**view):
        return fit.predict(points, **view)["estimate"].to_numpy()

    np.testing.assert_allclose((values(part=1) * values(part=2))[2:], values()[2:])
    np.testing.assert_allclose(values(scale="link"), np.r_[np.nan, np.log(values()[1:])])
    inverse = special.expit if link == "logit" else np.exp
    np.testing.assert_allclose(
        inverse(values(scale="link", part=1)), np.r_[np.nan, np.nan, values(part=1)[2:]]
    )
    always = (1.0, values()[1]) if link == "logit" else (np.nan, np.nan)
    np.testing.assert_allclose(
        [values(part=1)[:2], values(part=2)[:2]], [[0, always[0]], [np.nan, always[1]]]
    )
    assert np.isfinite(fit.effects(scale="response")[["estimate", "lower", "upper"]]).all(axis=None)


@functools.cache
def linear_fit():
    cells = surveys.grid().assign(gear="new", Slope=lambda t: t["x"] / 10, gap=np.nan)
    grid = vastpy.Grid(data=cells, covariates=tows().assign(salt=lambda t: t["year"] - 1970.0), carry="salt")
    return vastpy.fit(model(formula="gear * temp + I(depth^2)", settings={"grid": grid}))


def test_effects_are_least_squares_contrasts_with_a_curve_for_each_level_of_a_partner():
    table, old = linear_fit().effects(), (tows()["gear"] == "old").to_numpy()
    temp, depth = tows()["temp"].to_numpy(), tows()["depth"].to_numpy()
    x = np.column_stack([np.ones(280), old, temp, old * temp, depth**2])
    beta, squares = np.linalg.lstsq(x, tows()["z"])[:2]
    covariance = squares[0] / 280 * np.linalg.inv(x.T @ x)
    cases = {
        "covariate == 'temp' and by == 'gear = old'": lambda t: np.outer(
            t["value"] - temp[old].mean(), [0, 0, 1, 1, 0]
        ),
        "covariate == 'depth'": lambda t: np.outer(t["value"] ** 2 - np.mean(depth**2), [0, 0, 0, 0, 1]),
        "covariate == 'gear'": lambda t: (
            np.outer(t["level"] == "old", [0, 1, 0, temp.mean(), 0])
            - [0, old.mean(), 0, np.mean(old * temp), 0]
        ),
    }
    for query, contrast in cases.items():
        rows = table.query(query)
        c = contrast(rows)
        se = np.sqrt(np.sum(c @ covariance * c, axis=1))
        assert len(rows) == (2 if "'gear'" in query else 50)
        np.testing.assert_allclose(rows[["estimate", "upper"]].T, [c @ beta, c @ beta + 1.96 * se], atol=1e-4)


def test_derive_reads_columns_that_no_formula_uses(tmp_path):
    linear_fit().save(tmp_path / "fit.vastpy")
    for fit in (linear_fit(), vastpy.load(tmp_path / "fit.vastpy")):
        table = fit.derive(lambda p, c: [c["slope"].max(), c["temp"].mean(), c["salt"].mean()], correct=False)
        expected = [28, surveys.grid([2004])["temp"].mean(), 34]
        np.testing.assert_allclose(table.query("time == 2004")["estimate"], expected)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda fit: fit.derive(lambda p, c: c["slop"].sum()), "Did you mean 'Slope'"),
        (lambda fit: fit.derive(lambda p, c: c["gap"].sum()), "missing values"),
        (lambda fit: fit.predict(tows(), part=1), "no two parts"),
        (lambda fit: fit.predict(tows(), scale="log"), "'link'"),
        (lambda fit: fit.predict(tows(), fields="none"), '"spatial"'),
        (lambda fit: fit.predict(tows(), groups=True), "nothing to add"),
        (lambda fit: fit.effects("tmp"), "'temp'"),
        (lambda fit: fit.effects(values=[1]), "one numeric covariate"),
        (lambda fit: fit.effects("temp", by="vessel"), "must be a factor"),
    ],
)
def test_refusals(action, words):
    with pytest.raises(vastpy.InputError, match=words):
        action(linear_fit())


def held_out_density(train, test):
    beta = np.polyfit(train["temp"], train["z"], 1)
    sigma = np.std(train["z"] - np.polyval(beta, train["temp"]))
    return stats.norm.logpdf(test["z"], np.polyval(beta, test["temp"]), sigma).sum()


def test_folds_of_ones_own(tmp_path):
    result = vastpy.cross_validate(model(formula="temp"), fold_column="fold")
    expected = {
        name: held_out_density(tows().drop(rows.index), rows) for name, rows in tows().groupby("fold")
    }
    assert result.fold_scores.set_index("fold")["log_density"].to_dict() == pytest.approx(expected, abs=1e-3)
    pd.testing.assert_series_equal(result.predictions["fold"], tows()["fold"], check_dtype=False)
    result.write(tmp_path)


@pytest.mark.parametrize(
    ("horizon", "origins"), [(1, {2004: 2003, 2005: 2004}), (2, {2004: 2002, 2005: 2003})]
)
def test_leaving_the_future_out(horizon, origins):
    result, year = (
        vastpy.cross_validate(model(formula="temp"), by="future", folds=2, horizon=horizon),
        tows()["year"],
    )
    expected = [held_out_density(tows()[year <= last], tows()[year == t]) for t, last in origins.items()]
    np.testing.assert_allclose(result.fold_scores["log_density"], expected, atol=1e-3)
    assert len(result.predictions) == 140 and result.left_out == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "future", "folds": 3}, "at most 2 folds"),
        ({"by": "future", "folds": 1}, "only the held-out years"),
        ({"horizon": 2}, 'by to "future"'),
        ({"fold_column": "z"}, "each is one fit"),
        ({"fold_column": "fold", "folds": 3}, "gives the folds itself"),
        ({"by": "fold"}, "fold_column"),
    ],
)
def test_folds_that_cannot_be(options, words):
    with pytest.raises(vastpy.InputError, match=words):
        vastpy.cross_validate(model(), **options)
