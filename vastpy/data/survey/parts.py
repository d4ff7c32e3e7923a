"""Adding up a catch that is split into rows, such as sexes or size classes."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from vastpy.data.columns import labels, refuse_rows, source_name
from vastpy.data.survey.keys import is_series
from vastpy.data.survey.tables import CATCH_VALUES
from vastpy.data.survey.vocabulary import KNOWN_NAMES, name_key
from vastpy.data.tables.values import fold
from vastpy.notes import Note, warning

_PART = re.compile(
    r"sex|gender|part(?!y|ner|ic)|size|categ|class|stage|matur|fraction|basket|sort|sample(no|number)?$"
)
_TOTALS = {"all", "total", "both", "combined", "sum"}
_MOST_PARTS = 20
_KEY = ["haul", "species"]


def add_parts(
    catch: pd.DataFrame, frame: pd.DataFrame, not_parts: Collection[str], remedy: str
) -> tuple[pd.DataFrame, list[Note]]:
    """One row for each haul and species. Repeats that no column of `frame` tells apart are refused.

    `catch` has the rows of `frame` in our words. `not_parts` are the columns that are of the tow, or in use.
    """
    repeated = catch.duplicated(_KEY, keep=False).to_numpy()
    if not repeated.any():
        return catch, []
    taken = {*map(name_key, not_parts), *(name_key(n) for known in KNOWN_NAMES.values() for n in known)}
    names = [name for name in frame.columns if name_key(name) not in taken and not is_series(name)]
    names = [name for name in names if _may_be_part(frame[name], repeated, _is_known(name))]
    rows = catch.loc[repeated, _KEY].reset_index(drop=True)
    tellers: list[str] = []
    for name in sorted(names, key=lambda name: not _is_known(name)):
        more = rows.assign(**{f"part {name}": labels(frame, name)[repeated]})
        if more.duplicated().sum() < rows.duplicated().sum():
            rows, tellers = more, [*tellers, name]
    bad, is_total = repeated.copy(), repeated.copy()
    bad[repeated] = rows.duplicated(keep=False)
    refuse_rows(catch, "haul", bad, "several catch rows for one haul and species", remedy)
    for name in tellers:
        is_total[repeated] = rows[f"part {name}"].map(fold).isin(_TOTALS)
        refuse_rows(frame, name, is_total, "a total beside its parts", "Keep the one or the others")

    values = [word for word in CATCH_VALUES if word in catch]
    by = [catch[key].to_numpy() for key in _KEY]
    # A catch is unknown if any part of it is.
    sums = catch[values].groupby(by).transform("sum").mask(catch[values].isna().groupby(by).transform("any"))
    whole = catch.assign(**{word: sums[word].to_numpy() for word in values})
    notes = [
        _note(own, tellers, str(species), source_name(catch))
        for species, own in catch[repeated].groupby("species")
    ]
    return whole[~catch.duplicated(_KEY).to_numpy()], notes


def _is_known(name: str) -> bool:
    return bool(_PART.search(name_key(name)))


def _may_be_part(values: pd.Series, repeated: np.ndarray, known: bool) -> bool:
    """A running number, a remark or a measurement also differs between a row and its copy."""
    if values.dtype.kind == "f" and (values % 1 > 0).any():
        return False
    kinds = values.astype(str).nunique()
    return kinds <= _MOST_PARTS and (
        known or (2 * kinds <= len(values) and bool(values[repeated].notna().all()))
    )


def _note(rows: pd.DataFrame, tellers: list[str], species: str, source: str) -> Note:
    hauls = rows["haul"].nunique()
    problem = (
        f"{source}: {hauls:,} of the catches of {species} are in several rows, which differ in "
        f"{' and '.join(map(repr, tellers))}. They are added up."
    )
    # One small catch may well have equal parts.
    if hauls >= 5 and len(rows.drop_duplicates()) <= 1.1 * hauls:
        problem += " But the rows of a catch have the same amounts, so each may be the whole."
    elif all(map(_is_known, tellers)):
        return Note("catch_parts_added", problem, subject=species)
    return warning("catch_rows_added", problem, "If they are copies and not parts, keep one.", species)
