"""The one type of all that vastpy says about data and results, short of refusing them."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, Self, get_args

from vastpy.errors import VastpyWarning

Severity = Literal["failure", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # the gravest first


class Note(str):
    """A message about the data or a result. It is its own text: the `problem`, and then the `remedy`.

    Programs should go by the `code`, because the wording may change between releases.

    Attributes:
        code: The kind of message, such as "beyond_covariates".
        severity: "failure" if no result can be used, "warning" if one may be far off or the input is likely
            a mistake, and "note" for how to read a sound result.
        subject: The response, parameter, column or file that it is about. Empty if it is the whole result.
        problem: What was found.
        remedy: What to do. Empty if nothing need be done.
    """

    code: str
    severity: Severity
    subject: str
    problem: str
    remedy: str

    def __new__(
        cls, code: str, problem: str, remedy: str = "", subject: str = "", severity: Severity = "note"
    ) -> Self:
        note = super().__new__(cls, f"{problem} {remedy}".strip())
        note.code, note.severity, note.subject = code, severity, str(subject)
        note.problem, note.remedy = str(problem), str(remedy)
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.code, self.problem, self.remedy, self.subject, self.severity)


def warning(code: str, problem: str, remedy: str, subject: str = "") -> Note:
    """One to keep with a result. `warn` also gives it at once."""
    return Note(code, problem, remedy, subject, "warning")


def failure(code: str, problem: str, remedy: str, subject: str = "") -> Note:
    return Note(code, problem, remedy, subject, "failure")


def warn(code: str, problem: str, remedy: str, subject: str = "") -> Note:
    """Give a Python warning now, and return it for keeping with the result."""
    note = warning(code, problem, remedy, subject)
    warnings.warn(VastpyWarning(note), stacklevel=3)
    return note


def announce(notes: Iterable[Note]) -> None:
    """Give those that are graver than a note as Python warnings."""
    for note in grave(notes):
        warnings.warn(VastpyWarning(note), stacklevel=3)


def grave(notes: Iterable[Note]) -> list[Note]:
    return [note for note in ranked(notes) if note.severity != "note"]


def ranked(notes: Iterable[Note]) -> list[Note]:
    """Each once, the gravest first, and otherwise in their order."""
    return sorted(dict.fromkeys(notes), key=lambda note: SEVERITIES.index(note.severity))


def first_failure(notes: Iterable[Note]) -> Note:
    """Why a result that did not converge cannot be used."""
    return next(note for note in notes if note.severity == "failure")


def within(label: str, note: Note, severity: Severity | None = None) -> Note:
    """The note of one part, such as a species or a fold, as the whole job gives it."""
    subject = f"{label}: {note.subject}" if note.subject else label
    return Note(note.code, f"{label}: {note.problem}", note.remedy, subject, severity or note.severity)


def as_record(note: Note) -> dict[str, str]:
    return {key: getattr(note, key) for key in ("code", "severity", "subject", "problem", "remedy")}


def from_record(record: Mapping[str, Any]) -> Note:
    if record["severity"] not in SEVERITIES:
        raise ValueError(f"a note has the severity {record['severity']!r}")
    code, problem, remedy, subject = (str(record[key]) for key in ("code", "problem", "remedy", "subject"))
    return Note(code, problem, remedy, subject, record["severity"])


def for_json(notes: Iterable[Note]) -> dict[str, Any]:
    """The keys that every summary.json has: `notes` as text, and the same as `messages` with their parts."""
    notes = ranked(notes)
    return {"notes": [str(note) for note in notes], "messages": [as_record(note) for note in notes]}


def as_lines(notes: Iterable[Note], also: Iterable[object] = ()) -> list[str]:
    """The end of a text summary. `also` are plain remarks, such as the rows left out."""
    notes = ranked(notes)
    mild = [*(note for note in notes if note.severity == "note"), *also]
    sections: dict[str, Sequence[object]] = {"Warnings:": grave(notes), "Notes:": mild}
    return [
        line
        for title, items in sections.items()
        if items
        for line in ("", title, *(f"- {item}" for item in items))
    ]


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """A grid is read year by year, and Python's own filter forgets what it has shown."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        for one in {(str(one.message), one.category): one for one in caught}.values():
            warnings.warn(one.message, one.category, stacklevel=5)
