"""Numbered seasons that no row has. They are no time steps, which changes what a lag means."""

import re
from collections.abc import Sequence

import numpy as np

from vastpy.errors import listed
from vastpy.model.inputs.calendar import Calendar
from vastpy.model.spec import Fields
from vastpy.model.terms.paths import PathTerm
from vastpy.model.terms.term import Term
from vastpy.notes import Note, warn

# The seasons in a year, with the names of the columns that have so many.
_CYCLES = {4: "quarter|qtr|^q$", 12: "month|^mon?$", 52: "week"}


def unsampled_seasons(
    calendar: Calendar | None, terms: Sequence[Term], fields: Sequence[Fields]
) -> list[Note]:
    """For seasons that were found in the data, and not listed by the user."""
    if calendar is None or calendar.season is None:
        return []
    column, sampled = calendar.season, [int(season) for season in calendar.seasons]
    lags = {path.lag for term in terms if isinstance(term, PathTerm) for path in term.paths}
    cycles = [n for n, name in _CYCLES.items() if re.search(name, column.casefold())] or sorted(
        lags & {4, 12}
    )
    first = min(sampled[0], 1)
    count = next((n for n in cycles if first + n > sampled[-1]), sampled[-1] + 1 - first)
    year = range(first, first + count)
    missing = [season for season in year if season not in sampled]
    if not missing:
        return []
    problem = (
        f"No row has {listed(missing)} in {column!r}, so a year has {len(sampled)} equal time steps, not "
        f"{count}, and a lag of {len(sampled)} is a year."
    )
    remedy = (
        f"To count the others as steps, set seasons = [{listed(year, most=12)}]. To keep these steps, list "
        "only the sampled ones."
    )
    if max(lags, default=0) > 1 and lags - {0, 1} != {len(sampled)}:
        return [warn("unsampled_seasons", problem, remedy, column)]
    dynamics = {one.dynamics for one in fields} | {getattr(term, "dynamics", None) for term in terms}
    is_uneven = np.ptp(np.diff([*sampled, sampled[0] + count])) > 0
    if is_uneven and (any(lags) or dynamics & {"ar1", "rw"}):
        return [Note("unsampled_seasons", problem, remedy, column)]
    return []
