"""Sharing catches out among lengths and ages, which needs no fit."""

from types import SimpleNamespace
from unittest.mock import MagicMock, Mock

import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.analyses.index import by_class, classes, composition
from vastpy.analyses.index.models import Catches
from vastpy.errors import InputError

REGION = SimpleNamespace(crs="+proj=laea +lat_0=51 +lon_0=-31 +datum=WGS84 +units=km")


def catches_of(fish, value="count"):
    """In 2001, hauls 1 to 3 caught 10, 30 and 20 cod, and haul 4 none. In 2002, only haul 5 did."""
    hauls = pd.DataFrame({"haul": range(1, 7), "year": [2001] * 4 + [2002] * 2, "area_km2": 0.05})
    hauls = hauls.assign(lon=-31 + hauls["haul"] / 10, lat=51 + hauls["haul"] % 3 / 10)
    catch = pd.DataFrame({"haul": [1, 2, 3, 5], "species": "cod", "count": [10, 30, 20, 5]})
    survey = vastpy.read_survey(hauls, catch.assign(weight_kg=catch["count"] / 5), fish.assign(species="cod"))
    return survey, Catches("cod", survey.catches("cod", value).table, value, REGION)


def test_an_unmeasured_catch_borrows_lengths_and_an_unmeasured_year_has_no_zeros():
    fish = pd.DataFrame({"haul": [1, 1, 2], "length_mm": [100, 200, 300], "frequency": [3, 1, 2]})
    found = classes.by_length(*catches_of(fish), [0, 200])
    borrowed = (10 * np.array([0.75, 0.25]) + 30 * np.array([0, 1])) / 40
    np.testing.assert_allclose(found.shares[:4], [[0.75, 0.25], [0, 1], borrowed, [0, 0]])
    assert np.isnan(found.shares[4:]).all()
    assert [rows.count for rows in found.left_out] == [2]
    by_weight = classes.by_length(*catches_of(fish, "weight_kg"), [200])
    assert by_weight.shares[0] == pytest.approx([8 / 11])


def test_fish_picked_by_length_for_ageing_do_not_bias_the_ages():
    counted = pd.DataFrame({"haul": [1, 1, 2, 2], "length_mm": [100, 200] * 2, "frequency": [89, 8] * 2})
    aged = pd.DataFrame(
        {"haul": np.repeat([1, 2], 3), "length_mm": [100, 200, 200] * 2, "age": [1, 1, 5] * 2}
    )
    survey, catches = catches_of(pd.concat([counted, aged.assign(frequency=1)], ignore_index=True))
    found = classes.by_age(survey, catches, (1, 2), True)
    np.testing.assert_allclose(found.shares[:3], [[0.95, 0.05]] * 3)
    np.testing.assert_allclose(classes.by_age(survey, catches, (1, 2), False).shares[0], [0.95, 0])
    with pytest.raises(InputError, match="two tows"):
        classes.by_age(*catches_of(aged[:3]), (1, 2), True)


def test_the_variance_of_borrowing_is_added_to_that_of_the_model(monkeypatch):
    fish = pd.DataFrame({"haul": [1, 2], "length_mm": [100, 300]})
    survey, catches = catches_of(fish)
    found = classes.by_length(survey, catches, [0])
    found.by_year["variance"] = 0.4**2
    fit = Mock(**{"index.return_value": pd.DataFrame({"year": [2001], "index": 9.0, "log_se": 0.3})})
    choice = SimpleNamespace(fit=fit, table=pd.DataFrame(), notes=[])
    monkeypatch.setattr(by_class, "FEWEST_CATCHES", 1)
    monkeypatch.setattr(by_class, "choose", lambda *_: choice)
    monkeypatch.setattr(by_class, "inside", lambda _: MagicMock())
    monkeypatch.setattr(by_class, "yearly", lambda index: index)
    table = by_class.class_indices(catches, found, [], "", None).table
    assert table["log_se"].tolist() == pytest.approx([0.5])


def test_the_variance_of_borrowed_lengths_is_that_of_repeated_sampling():
    rng, errors, variances = np.random.default_rng(0), [], []
    for _ in range(300):
        places, density, share = rng.random((150, 2)), rng.gamma(2, size=150), rng.beta(2, 3, (150, 1))
        measured = np.arange(150) < 20
        weights = composition.neighbours(places, density, measured)
        shared = composition.share_out(weights, share[measured], density, measured)
        errors.append(np.log(density @ shared.shares / (density @ share)))
        variances.append(shared.variance)
    assert abs(np.mean(errors)) < 0.03
    assert 0.75 < np.mean(variances) / np.var(errors) < 1.4
    every = np.ones(150, dtype=bool)
    assert composition.share_out(np.eye(150), share, density, every).variance == 0


def test_the_variance_of_a_key_is_that_of_repeated_sampling():
    rng, at_length, logs, variances = np.random.default_rng(0), np.array([5.0, 3.0, 1.0]), [], []
    for _ in range(300):
        tow, bins = np.repeat(np.arange(25), 9), np.tile(np.arange(3), 75)
        old = rng.random(225) < (0.1 + 0.3 * bins) * rng.uniform(0.6, 1.4, 25)[tow]
        key = composition.Key.of(tow, bins, np.eye(2)[old.astype(int)], 3)
        logs.append(np.log(at_length @ key.shares))
        variances.append(key.variance(at_length))
    np.testing.assert_allclose(np.mean(variances, axis=0), np.var(logs, axis=0), rtol=0.2)
    # A length at which no fish was aged takes the ages of the nearest.
    key = composition.Key.of(np.array([0, 1, 0, 1]), np.array([0, 0, 4, 4]), np.eye(2)[[0, 0, 1, 1]], 6)
    np.testing.assert_allclose(key.shares[:, 1], [0, 0, 0.5, 1, 1, 1])
