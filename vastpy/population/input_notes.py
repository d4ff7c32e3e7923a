"""Notes on input that a population model accepts, but may not read as the user means it."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from vastpy.data.columns import source_name
from vastpy.data.tables.values import fold
from vastpy.errors import listed
from vastpy.notes import Note, Severity, warning

_ERRORS = {
    *("se", "sd", "cv", "sem", "std", "stdev", "stderr", "sigma", "var", "variance", "err", "error"),
    *("logsd", "sdlog", "logse", "ci", "lci", "uci", "lower", "upper", "lwr", "upr"),
}
_COUNTS = {
    *("n", "no", "num", "number", "numbers", "count", "freq", "frequency", "nfish", "nobs", "nsamples"),
    *("samplesize", "numberatlength", "canoatlngt", "noatalk"),
}
_WEIGHTS = {"w", "wt", "weight", "weights", "weighting", "samplingweight", "raisingfactor"}
_LOGS = {"log", "ln", "log10", "log2", "logn", "lnn", "logged"}


def unread(frame: pd.DataFrame, read: Iterable[str]) -> list[str]:
    """The other columns that hold anything, but for the nameless row numbers that R and pandas write."""
    known = {fold(name) for name in read}
    others = [name for name in frame.columns if fold(name) not in known and frame[name].notna().any()]
    return [name for name in others if not re.fullmatch(r"(unnamed: \d+|column \d+)?", fold(name))]


def is_error(name: str) -> bool:
    return not _ERRORS.isdisjoint(_words(name))


def is_count(name: str) -> bool:
    return "".join(_words(name)) in _COUNTS


def is_effort(name: str) -> bool:
    words = set(_words(name))
    return bool(words & {"effort", "swept", "duration", "hauldur"}) or {"area", "km2"} <= words


def weighs_rows(name: str) -> bool:
    return is_error(name) or is_count(name) or "".join(_words(name)) in _WEIGHTS


def not_used(frame: pd.DataFrame, names: list[str], advice: str, severity: Severity = "note") -> list[Note]:
    """A note that names these columns, or no note if there are none."""
    if not names:
        return []
    which = f"column {names[0]!r} is" if len(names) == 1 else f"columns {listed(map(repr, names), 12)} are"
    return [
        Note(
            "unused_column",
            f"{source_name(frame)}: the {which} not used.",
            advice,
            listed(names, 12),
            severity,
        )
    ]


def logged_already(frame: pd.DataFrame, name: str, series: Iterable[np.ndarray]) -> list[Note]:
    """A warning if a column of abundance is named like a log, or all its series look like logs.

    Year classes differ severalfold, so their logs are small numbers that differ by little.
    """
    distinct = [np.unique(values[values > 0]) for values in series]
    judged = [values for values in distinct if len(values) >= 5]
    narrow = [np.median(one) > 2 and one.max() < 35 and np.log(one).std() < 0.3 for one in judged]
    if not _LOGS.isdisjoint(_words(name)):
        reason = "its name says so"
    elif narrow and all(narrow):
        values = np.concatenate(judged)
        reason = f"its values run only from {values.min():.3g} to {values.max():.3g}"
    else:
        return []
    return [
        warning(
            "logged_already",
            f"{source_name(frame)}, column {name!r} looks logged already: {reason}. The model takes the log "
            "itself, so the effects of density would be wrong.",
            "If these are logs, give the abundance instead.",
            name,
        )
    ]


def _words(name: str) -> list[str]:
    """'logSD_index' is log, sd and index."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold())
