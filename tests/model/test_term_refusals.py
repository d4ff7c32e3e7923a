"""A wrong use of a term or of a way of estimating is refused before any fitting, with the remedy."""

import numpy as np
import pytest
from model import surveys

import vastpy
from vastpy import Fields
from vastpy.laplace.marginal import MarginalLikelihood

TOWS = surveys.Truth(seed=0, tows=20).tows.assign(n=np.resize([0, 3, 1, 7, 2], 80), one=1.0)
MESH = {"mesh": surveys.MESH}
NORMAL = {"normal": [0, 1]}

OF_A_RESPONSE = [
    ({"weights": "temp"}, "weights of 0 or more"),
    ({"weights": "w"}, "no column 'w'"),
    ({"time_varying": "temp"}, "such as { temp"),
    ({"time_varying": {"temp": "rw0"}}, "'rw'"),
    ({"time_varying": {"vessel": "rw"}}, "one numeric covariate"),
    ({"time_varying": {"one": "rw"}}, "not constant"),
    ({"time_varying2": {"temp": "rw"}}, "use a delta family"),
    ({"dispersion": "temp"}, "has no sigma or dispersion"),
    ({"family": "negative_binomial", "dispersion": "s(temp)"}, "plain terms"),
    ({"family": "negative_binomial", "dispersion": "(1 | vessel)"}, "plain terms"),
    ({"family": "negative_binomial", "dispersion": "one"}, "collinear"),
    ({"samples": "hake"}, "must name another response"),
    ({"samples": "sole", "formula": "temp"}, "Move it to 'sole'"),
    ({"samples": "sole", "family": "gaussian"}, "Use families with one link"),
    ({"formula": "(1 | one)"}, "at least two groups"),
    ({"formula": "(1 | log(area))"}, "name a column of groups"),
    ({"formula": "(s(temp) | vessel)"}, "no smooth"),
    ({"formula": "(1 | vessel)", "random_intercepts": "vessel"}, "Remove"),
    ({"formula": "breakpt(temp, depth)"}, "one column or expression"),
    ({"formula": "breakpt(year)"}, "as a factor"),
    ({"formula": "breakpt(temp) + breakpt(temp)"}, "stands twice"),
    ({"formula": "temp:breakpt(depth)"}, "breakpt"),
    ({"formula": "offset(log(area))", "effort": "area"}, "counts it twice"),
    ({"formula": "weight ~ temp"}, "weight"),
]
OF_THE_MODEL = [
    ({"fields": Fields(spatial=1, share_range=False), **MESH}, "no ranges to keep apart"),
    ({"fields": Fields(intercept="rw", stationary=True)}, "no series to act on"),
    ({"fields": Fields(correlated_groups="vessel")}, "List it in random_intercepts"),
    ({"priors": {"rnage": NORMAL}, **MESH}, "'range'"),
    ({"priors": {"range": {"normal": [1, 0]}}, **MESH}, "range"),
    ({"priors": {"range": {"above": 10}}, **MESH}, "probability"),
    ({"priors": {"range": {"above": 10, "probability": 1}}, **MESH}, "probability"),
    ({"priors": {"range": {"gamma": [1, 1]}}, **MESH}, "normal"),
    ({"priors": {"coef[cod:C(year)[2001]]": {"below": 1, "probability": 0.5}}}, "normal"),
    ({"priors": {"range": NORMAL}, "fixed": {"range": 50}, **MESH}, "fixed"),
    ({"priors": {"coef[cod:C(year)[2001]]": NORMAL}, "reml": True}, "reml"),
    ({"tied": [["range"]], **MESH}, "two or more"),
    ({"tied": {"a": ["range", "sd_spatial[cod]"]}, **MESH}, "tied"),
    ({"tied": {"a": ["sd_spatial[cod]", "sd_spatial[hake]"]}, **MESH}, "hake"),
    ({"reml": "yes"}, "true or false"),
]


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [*((keys, {}, words) for keys, words in OF_A_RESPONSE), *(({}, *case) for case in OF_THE_MODEL)],
)
def test_refused_before_fitting(keys, options, words, monkeypatch):
    monkeypatch.setattr(MarginalLikelihood, "at", None)
    usual = {"data": TOWS, "value": "n", "family": "poisson"}
    with pytest.raises(vastpy.InputError) as caught:
        responses = {"cod": vastpy.Response(**usual | keys), "sole": vastpy.Response(**usual)}
        vastpy.fit(surveys.model(responses, **options))
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "keys",
    [
        {"rho_by_response": True, "spatiotemporal": 2, "dynamics": "ar1"},
        {"range_by_response": True, "spatial": 2},
        {"correlated_groups": {"vessel": 0}},
        {"share_range": "no"},
    ],
)
def test_fields_that_contradict_themselves(keys):
    with pytest.raises(vastpy.InputError, match=next(iter(keys))):
        Fields(**keys)
