"""The list of built-in families, and finding one by name. `docs/families.md` gives their definitions."""

from collections.abc import Iterable
from importlib.metadata import entry_points

from vastpy.errors import InputError, suggest
from vastpy.families import counts
from vastpy.families.censored import CENSORED_POISSON, PRESENCE
from vastpy.families.family import Family, check_functions
from vastpy.families.gengamma import GENGAMMA
from vastpy.families.positive import GAMMA, LOGNORMAL, delta, positive
from vastpy.families.real import GAUSSIAN, STUDENT
from vastpy.families.shares import BETA, BETA_BINOMIAL, BINOMIAL
from vastpy.families.tweedie import TWEEDIE

_GROUP = "vastpy.families"
_LINKS = ("logit", "poisson")  # the first is the default
_COUNTS = (counts.POISSON, counts.NEGATIVE_BINOMIAL, counts.NEGATIVE_BINOMIAL_LINEAR)

_FIRST_RELEASED = (
    GAUSSIAN,
    positive(LOGNORMAL),
    positive(GAMMA),
    counts.plain(counts.POISSON),
    counts.plain(counts.NEGATIVE_BINOMIAL),
    BINOMIAL,
    TWEEDIE,
    *(delta(kind, link) for kind in (LOGNORMAL, GAMMA) for link in _LINKS),
)
BUILT_IN = (
    *_FIRST_RELEASED,
    STUDENT,
    positive(GENGAMMA),
    *(delta(GENGAMMA, link) for link in _LINKS),
    counts.plain(counts.NEGATIVE_BINOMIAL_LINEAR),
    *(form(kind) for form in (counts.truncated, counts.hurdle, counts.zero_inflated) for kind in _COUNTS),
    CENSORED_POISSON,
    PRESENCE,
    BETA,
    BETA_BINOMIAL,
)


def find_family(name: str, link: str | None = None, own: Iterable[Family] = ()) -> Family:
    """A family by name: the user's `own`, one that an installed package offers, or a built-in one.

    A package cannot replace the first release's families. It keeps a name that a later release took too,
    such as "beta", so that its users' models stay as they were.
    """
    own = list(own)
    named = _called(name, own) or _called(name, _FIRST_RELEASED) or _installed(name)
    if not (named := named or _called(name, BUILT_IN)):
        known = [*(family.name for family in (*own, *BUILT_IN)), *entry_points(group=_GROUP).names]
        raise InputError(
            f"There is no family {name!r}. {suggest(name, list(dict.fromkeys(known)))} "
            "Pass a family of your own as families=[...]."
        )
    for family in named:
        if link in (None, family.link):
            if not family.traits.built_in:
                check_functions(family)
            return family
    links = " or ".join(repr(family.link) for family in named)
    raise InputError(f"The family {name!r} takes link = {links}, not {link!r}.")


def find_built_in(name: str, link: str) -> Family:
    """The built-in family, whatever is installed."""
    return find_family(name, link, BUILT_IN)


def _called(name: str, families: Iterable[Family]) -> list[Family]:
    return [family for family in families if family.name == name]


def _installed(name: str) -> list[Family]:
    offered = entry_points(group=_GROUP)
    if name not in offered.names:
        return []
    family = offered[name].load()
    # A saved fit finds its family again by the family's own name.
    if not isinstance(family, Family) or family.name != name:
        raise InputError(
            f"The entry point {name} = {offered[name].value} must be a vastpy.Family called {name!r}."
        )
    return [family]
