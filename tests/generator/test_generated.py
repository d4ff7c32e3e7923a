"""A quick sample of the generator's cases, and that it knows every family, term and result."""

import numpy as np
import pytest
from generator import misleading, world
from generator.distributions import BY_LABEL, FAMILIES
from generator.generate import generate, recipe
from generator.ingredients import DATA, FIELDS, LEVELS, OPTIONS, TERMS
from generator.results import RESULTS
from generator.trial import report, trial

import vastpy
from vastpy.families.built_in import BUILT_IN
from vastpy.laplace.runtime import in_float64
from vastpy.model.inputs.reading import read_inputs
from vastpy.model.terms.kinds import KINDS

# Chosen to hold many ingredients for their time.
QUICK = [16, 26, 30, 34, 47, 54, 67, 78, 98, 106, 167, 181, 195]


@pytest.mark.parametrize("seed", QUICK)
def test_what_must_always_hold(seed):
    case = generate(seed)
    outcome = trial(case)
    assert not outcome.faults, report(case, outcome)
    assert outcome.converged, f"{case}\n{outcome.refusal}"


def test_every_built_in_family_has_an_entry():
    simulated = {(one.name, one.link, frozenset(one.theta)) for one in FAMILIES}
    assert simulated == {(one.name, one.link, frozenset(one.parameters)) for one in BUILT_IN}


@pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_every_kind_of_term_has_an_entry(kind):
    labels = {entry.label for entry in (*LEVELS, *FIELDS, *TERMS) if entry.kind == kind.__name__}
    assert labels, "add an entry to ingredients.py"
    case = next(one for one in map(recipe, range(999)) if labels & set(one.labels) and not one.misleading)
    case.simulate()
    with in_float64():
        assert kind in map(type, read_inputs(case.model(), None).terms)


def test_every_result_of_a_fit_is_tried():
    public = {name for name in dir(vastpy.Fit) if not name.startswith("_")}
    assert public - {name.split()[0] for name in RESULTS} == set()


def test_no_two_entries_share_a_label():
    entries = (*FAMILIES, *world.TIMES, *world.PLACES, *DATA, *LEVELS, *FIELDS, *TERMS, *OPTIONS)
    labels = [entry.label for entry in (*entries, *misleading.WAYS)]
    assert len(set(labels)) == len(labels)


@pytest.mark.parametrize("label", BY_LABEL)
def test_the_simulated_values_have_the_mean_that_the_truth_assumes(label):
    family, n = BY_LABEL[label], 4000
    effort = np.full(n, {"swept_km2": 0.02, "hooks": 20.0, None: 1.0}[family.effort])
    eta = [np.full(n, base) for base in family.base]
    y = family.draw(np.random.default_rng(0), eta, effort, family.theta)
    assert y.mean() == pytest.approx(family.expected(eta, effort, family.theta)[0], abs=4 * y.std() / n**0.5)
