"""Values and keys that a family cannot take are refused before fitting, with the remedy that suits them."""

import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.model.inputs.reading import read_inputs

TRIALS, BOUNDS = {"effort": "trials"}, {"censored_upper": "most"}


def refusal(family, values, keys, **columns):
    rows = pd.DataFrame({"year": 2001, "x": np.arange(len(values)), "y": 0.0, "v": values, "trials": 10})
    with pytest.raises(vastpy.InputError) as caught:
        one = vastpy.Response(data=rows.assign(**columns), value="v", family=family, **keys)
        fields = vastpy.Fields(spatial=0, spatiotemporal=0)
        read_inputs(vastpy.Model(responses={"a": one}, time="year", x="x", y="y", fields=fields))
    return str(caught.value)


@pytest.mark.parametrize("family", ["binomial", "beta_binomial"])
@pytest.mark.parametrize(
    ("values", "keys", "remedy"),
    [
        ([0.1, 0.5, 1], TRIALS, "successes: round(share × trials)"),
        ([12.5, 50, 0], TRIALS, "successes: round(percentage / 100 × trials)"),
        ([20, 50, 0], TRIALS, "successes, not a percentage"),
        ([0.1, 0.5, 1], {"weights": "trials"}, "name 'trials' as effort, not as weights"),
        ([0.1, 0.5, 1], {}, "use the family 'beta'"),
        ([0.1 * 3 * 10, 5, 1], TRIALS, "round them"),
        ([0, 5, 1], {}, "Name the column of trials as effort"),
        ([10, 10, 10], TRIALS, "effort is the column of all trials"),
        ([0, 1, 1], {"effort": "area"}, "use the family 'presence'"),
    ],
)
def test_shares_need_successes_and_not_a_family_for_weights(family, values, keys, remedy):
    message = refusal(family, values, keys, area=0.04)
    assert remedy in message and not any(word in message for word in ("Tweedie", "gamma", "lognormal"))


@pytest.mark.parametrize(
    ("family", "values", "keys", "remedy"),
    [
        ("beta", [20, 50, 0.5], {}, "divide percentages by 100"),
        ("beta", [0.2, 1, 0], {}, "'beta_binomial'"),
        ("beta", [0.2, 0.2, 0.2], {}, "dispersion cannot be estimated"),
        ("beta", [0.2, 0.3, 0.4], TRIALS, "has no effort"),
        ("beta_binomial", [0, 1, 1], {}, "every row is one trial"),
        ("student", [0, 1, 3], TRIALS, "has no effort"),
        ("gengamma", [0, 1, 3], {}, "Use a delta or Tweedie family"),
        ("delta_gengamma", [2, 1, 3], {}, "use the family 'gengamma'"),
        ("gamma", [-1, -2, -3, -4, -5, -6, 1], {}, "If they are logs"),
        ("poisson", [0.5, 1, 3], {}, "name what they were divided by as effort"),
        ("presence", [0.5, -1, 0], {}, "negative values"),
        ("presence", [0.5, 1, 3], {}, "Add the rows that found nothing"),
        ("truncated_poisson", [0, 1, 3], {}, "'delta_truncated_poisson'"),
        ("truncated_poisson", [1, 1, 1], {}, "no count is above 1"),
        ("delta_truncated_poisson", [2, 1, 3], {}, "use the family 'truncated_poisson'"),
        ("delta_truncated_poisson", [0, 1, 3], TRIALS, "'zero_inflated_poisson'"),
        ("zero_inflated_poisson", [0, 1, 1], {}, "no count is above 1"),
        ("censored_poisson", [0, 1, 3], {}, "needs censored_upper"),
        ("poisson", [0, 1, 3], BOUNDS, "Use 'censored_poisson'"),
    ],
)
def test_each_family_gives_its_own_remedy(family, values, keys, remedy):
    assert remedy in refusal(family, values, keys)


@pytest.mark.parametrize(
    ("most", "message"),
    [
        ([0, np.nan, 3], "row 1: missing upper bounds"),
        ([0, 1, 2], "row 2: upper bounds below the count"),
        ([0, 1.5, np.inf], "row 1: upper bounds that are not whole"),
        (["0", "Inf", "many"], "row 2: text where a number is needed"),
        ([np.inf] * 3, "no count has an upper bound"),
    ],
)
def test_upper_bounds_are_checked(most, message):
    assert message in refusal("censored_poisson", [0, 1, 3], BOUNDS, most=most)
