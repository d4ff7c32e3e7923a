"""Fitting one case, and asking of it all that must hold."""

import contextlib
import tempfile
import time
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from generator.case import stream
from generator.properties import PROPERTIES, WITHOUT_A_GRID
from generator.results import REFITS, RESULTS
from generator.truth import misses

import vastpy
from vastpy.errors import VastpyError, VastpyWarning
from vastpy.notes import grave


@dataclass
class Outcome:
    seed: int
    misleading: str
    refusal: str = ""
    converged: bool = False
    warnings: list = field(default_factory=list)  # the codes of the notes that are graver than a note
    far: list = field(default_factory=list)
    faults: dict = field(default_factory=dict)  # by what was tried
    seconds: dict = field(default_factory=dict)

    @contextlib.contextmanager
    def trying(self, name, *, may_refuse=False):
        start = time.process_time()
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", RuntimeWarning)
                warnings.simplefilter("ignore", VastpyWarning)
                yield
            for one in caught:
                assert one.category is not RuntimeWarning, f"{one.filename}:{one.lineno} warns: {one.message}"
        except Exception as error:
            if not (may_refuse and isinstance(error, VastpyError)):
                self.faults[name] = "".join(traceback.format_exception(error, limit=-3))
            elif name == "fit":
                self.refusal = str(error)
        self.seconds[name] = time.process_time() - start


def chosen(seed, name, share):
    return stream(seed, f"try {name}").random() < share


def trial(case):
    outcome, fit = Outcome(case.seed, case.misleading), None
    with outcome.trying("fit", may_refuse=True):
        fit = vastpy.fit(case.model())
    if outcome.refusal and not case.misleading:
        outcome.faults["fit"] = f"a sound model is refused: {outcome.refusal}"
    if fit is None:
        return outcome
    outcome.converged = fit.converged
    with outcome.trying("truth"):
        outcome.warnings = sorted({note.code for note in grave(fit.notes)})
        outcome.far = list(misses(case, fit)) if fit.converged and case.place.has_grid else []
        assert fit.converged or outcome.warnings, "it did not converge, and no note says so"
        assert outcome.warnings or not outcome.far, f"a wrong index in silence: {'; '.join(outcome.far[:4])}"
    with tempfile.TemporaryDirectory() as folder:
        for holds, share in PROPERTIES.items():
            applies = case.place.has_grid or holds in WITHOUT_A_GRID
            if fit.converged and applies and chosen(case.seed, holds.__name__, share):
                with outcome.trying(holds.__name__):
                    holds(case, fit, Path(folder))
        for name, (share, ask) in RESULTS.items():
            if chosen(case.seed, name, share / 3 if name in REFITS and case.place.has_fields else share):
                with outcome.trying(name, may_refuse=True):
                    ask(case, fit, Path(folder))
    return outcome


def report(case, outcome):
    return "\n".join([str(case), *(f"FAULT in {name}:\n{text}" for name, text in outcome.faults.items())])


def tally(outcomes):
    lines = []
    for title, misleading in (("sound", False), ("misleading", True)):
        own = [one for one in outcomes if bool(one.misleading) == misleading]
        converged = [one for one in own if one.converged]
        far = [one for one in converged if one.far]
        warned = [one for one in far if one.warnings]
        lines.append(
            f"{len(own)} {title} cases: {sum(bool(one.refusal) for one in own)} refused, {len(converged)} "
            f"converged, {len(far)} far from the truth, {len(warned)} of those warned"
        )
    alarms = [one for one in outcomes if one.converged and one.warnings and not (one.misleading or one.far)]
    codes = Counter(code for one in alarms for code in one.warnings)
    lines.append(f"{len(alarms)} false alarms: {dict(codes.most_common())}")
    lines.append(f"seeds with faults: {[one.seed for one in outcomes if one.faults]}")
    return "\n".join(lines)
