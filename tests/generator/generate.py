"""From one integer to a model, its data and its truth."""

from generator import world
from generator.case import RUN, Case, Stock, stream
from generator.distributions import FAMILIES
from generator.ingredients import DATA, FIELDS, LEVELS, OPTIONS, TERMS
from generator.misleading import WAYS

MISLEADING = 0.5  # the share of cases


def pick(number, entries):
    """Each wins in proportion to its weight."""
    return min(entries, key=lambda entry: stream(number, entry.label).exponential() / entry.weight)


def recipe(seed):
    """The case before its data are drawn."""
    run = seed // RUN
    time, place, family = (pick(run, entries) for entries in (world.TIMES, world.PLACES, FAMILIES))
    case = Case(seed, time, place, [Stock("fish", family, world.tows(time.sampled))])
    case.labels += [family.label, time.label, place.label]
    for entries in (DATA, LEVELS):
        case.add(pick(run, filter(case.allows, entries)))
    for entry in (*FIELDS, *TERMS, *OPTIONS):
        if case.allows(entry) and stream(case.chooser(entry), entry.label).random() < entry.weight:
            case.add(entry)
    if place.has_grid and stream(seed, "misleading").random() < MISLEADING:
        case.add(pick(seed, filter(case.allows, WAYS)))
        case.misleading = case.labels[-1]
    return case


def generate(seed):
    case = recipe(seed)
    case.simulate()
    return case
