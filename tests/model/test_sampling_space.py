"""The density of the sampled coordinates is that of the priors on the reported parameters."""

from dataclasses import replace

import numpy as np
import pytest
from model import surveys
from scipy import stats

import vastpy
from vastpy.fitting.record import Record
from vastpy.fitting.sampling import propriety
from vastpy.fitting.sampling.space import SamplingSpace
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.delta import slopes
from vastpy.laplace.posterior import FixedEffects
from vastpy.model.build.built import Built
from vastpy.model.inputs.reading import read_inputs


def unfitted(model):
    """With a point near the optimiser's start in place of the estimates."""
    built = Built(read_inputs(model))
    search = SearchSpace(built)
    psi = search.psi(search.start + 0.1 * np.random.default_rng(0).standard_normal(len(search.start)))
    fixed = FixedEffects(psi, np.eye(len(psi)), np.zeros((len(psi), 0)))
    return built, Record(fixed, search.effects, 0.0, 0.0, 0, True, 0.0, 0, 0, (), (), ()), search


def three_species(formula="1 + depth", **options):
    truth = surveys.Truth(seed=1, tows=20)
    tows = truth.tows.assign(catch=truth.rng.poisson(3, len(truth.tows)), gear=truth.tows["vessel"] < "d")
    families = {"a": "tweedie", "b": "poisson", "c": "poisson"}
    responses = {
        name: vastpy.Response(data=tows, value="catch", family=family, formula=formula)
        for name, family in families.items()
    }
    return surveys.model(responses, mesh=surveys.MESH, **options)


@pytest.mark.parametrize(
    ("options", "log_prior"),
    [
        (
            {"fields": vastpy.Fields(spatial=3, spatiotemporal="independent", dynamics="ar1", eof=1)},
            lambda p: (
                -np.log(p["range"] * p["anisotropy_ratio"])
                - 11 * np.log(np.linalg.norm([x for name, x in p.items() if "eof" in name]))
            ),
        ),
        (
            {
                "fields": vastpy.Fields(spatial=3, spatiotemporal=0),
                "fixed": {"cor_spatial[a,b]": 0.3, "anisotropy_angle": 20, "coef[a:depth]": 1},
                "tied": [["sd_spatial[b]", "sd_spatial[c]"], ["coef[b:depth]", "coef[c:depth]"]],
                "priors": {
                    "range": {"above": 50, "probability": 0.5},
                    "anisotropy_ratio": {"normal": [1, 2]},
                    "sd_spatial[c]": {"below": 1, "probability": 0.5},
                    "cor_spatial[b,c]": {"normal": [0, 0.5]},
                    "coef[c:depth]": {"normal": [1, 0.5]},
                },
            },
            lambda p: (
                stats.invgamma.logpdf(p["range"], 1, scale=50 * np.log(2))
                + stats.expon.logpdf(p["sd_spatial[c]"], scale=1 / np.log(2))
                + stats.norm.logpdf(p["anisotropy_ratio"], 1, 2)
                + stats.norm.logpdf(p["cor_spatial[b,c]"], 0, 0.5)
                + stats.norm.logpdf(p["coef[c:depth]"], 1, 0.5)
            ),
        ),
    ],
)
def test_the_density_is_the_prior_times_the_jacobian(options, log_prior):
    built, record, search = unfitted(three_species(**options))
    space = SamplingSpace(built, record, built.restrictions.priors, search.units)
    estimates, ties = built.parameters.reported(record.fixed.psi), built.restrictions.ties
    free = [n for n in estimates if n not in built.restrictions.fixed and all(n not in t[1:] for t in ties)]

    def reported(x):
        return built.parameters.reported(space.psi(x))

    # It starts at the estimates, but for a nudge away from boundaries.
    assert reported(space.start) == pytest.approx(estimates, rel=0.1, abs=0.06)
    constants = []
    for x in space.start + 0.3 * np.random.default_rng(1).standard_normal((4, len(space.start))):
        p = reported(x)
        jacobian = slopes(lambda x: [*map(reported(x).get, free)], x, np.eye(len(x)))
        energy = space.normal_priors.energy(space.psi(x)) - space.of_outer(x[: space.n_outer])[1]
        constants.append(energy + log_prior(p) + np.linalg.slogdet(jacobian)[1])
        assert {name: p[name] for name in built.restrictions.fixed} == pytest.approx(built.restrictions.fixed)
        assert [p[first] for first, _ in ties] == pytest.approx([p[second] for _, second in ties])
    assert np.ptp(constants) < 1e-5


def test_flat_priors_that_leave_no_posterior_are_named():
    model = three_species(
        "1 + depth + (1 | gear)",
        fields=vastpy.Fields(spatial=1, spatiotemporal=0),
        fixed={"dispersion[a]": 1},
    )
    built, record, search = unfitted(model)
    root = record.fixed.root.copy()
    root[built.parameters.places_of(["coef[b:depth]"])] *= 1e3
    found = propriety.stand_ins(built, replace(record, fixed=replace(record.fixed, root=root)), search)
    of_gear = [name for name in built.parameters.reported(record.fixed.psi) if "gear" in name]
    assert list(found.priors) == [*of_gear, "coef[b:depth]"]
    assert ["improper" in note for note in found.notes] == [True, True]

    assert propriety.notes_on_limits(built, {"range": np.linspace(100, 300, 100)}) == []
    (note,) = propriety.notes_on_limits(built, {"range": np.repeat([200.0, 2000.0], [80, 20])})
    assert note.startswith("20% of the draws of range")
