"""The share of the catch that goes with the rows left out."""

import numpy as np
import pandas as pd
import pytest

from vastpy.data.weighing import Weighing

YEAR = np.repeat([2001, 2002], 10)
CATCH = np.tile([0, 0, 0, 0, 1, 1, 1, 1, 1, 15.0], 2)


def weighing(catches=None, **more):
    return Weighing(pd.DataFrame(index=range(20)), catches or {"the catch": CATCH}, YEAR, **more)


def rows(*positions):
    return np.isin(np.arange(20), positions)


def test_the_share_is_given_overall_and_in_the_worst_year():
    [found] = weighing().left_out(rows(4, 19), "no depth")
    assert (found.share, found.worst_share, found.worst_time) == (0.4, 0.75, "2002")
    assert str(found).endswith("no depth (rows 4, 19), with 40% of the catch (75% in 2002)")


@pytest.mark.parametrize(
    ("lost", "words"),
    [((19,), "0.28 times in 2002, so the index is likely too low"), ((0, 1, 2, 3), "1.67 times in 2001")],
)
def test_losing_large_catches_or_zeros_is_a_warning(lost, words):
    [note] = weighing().bias(rows(*lost), "cod", "they have no depth", "Fill it in.")
    assert (note.code, note.severity, note.subject) == ("catch_left_out", "warning", "cod")
    assert words in note.problem


def test_rows_that_are_like_the_rest_bias_nothing():
    assert weighing({"the catch": np.ones(20)}).bias(rows(*range(5, 15)), "cod", "", "") == []
    assert weighing().bias(rows(*range(10)), "cod", "", "") == []  # a whole year
    assert weighing(effort=CATCH + 1e-9).bias(rows(19), "cod", "", "") == []  # a long tow


def test_the_measure_is_one_that_the_rows_have():
    count = np.where(rows(9), np.nan, 1)
    [found] = weighing({"the count": count, "the weight": CATCH}).left_out(rows(9), "not counted")
    assert (found.share_of, found.share) == ("the weight", 15 / 40)
    assert weighing({"the count": count}).left_out(rows(9), "not counted")[0].share is None
    assert weighing({"the value": CATCH - 1}).left_out(rows(9), "no depth")[0].share is None
