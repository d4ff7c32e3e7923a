"""Paths whose lag the times of the survey show only at second hand."""

from collections.abc import Iterator

import numpy as np

from vastpy.errors import listed
from vastpy.model.inputs.checked import Inputs
from vastpy.model.terms.identification import sampled_times
from vastpy.model.terms.paths import PathTerm
from vastpy.notes import Note


def check_lags(inputs: Inputs) -> Iterator[Note]:
    for term in (term for term in inputs.terms if isinstance(term, PathTerm)):
        times, lags = sampled_times(term, inputs.blocks), {}
        seen = set()
        for path, arrow in zip(term.paths, term.arrows, strict=True):
            if arrow.lag and path.parameter and path.parameter not in inputs.fixed:
                lags[path.parameter] = arrow.lag
                if np.isin(times[arrow.source] + arrow.lag, times[arrow.target]).any():
                    seen.add(path.parameter)
        if unseen := [name for name in lags if name not in seen]:
            even = not (np.diff(np.unique(np.concatenate(times))) % 2).any()
            odd = [path.parameter in lags for path in term.paths if path.lag % 2]
            signless = even and bool(odd) and all(odd)
            turned = " The gaps are all even, so paths with odd lags fit as well with all their signs turned."
            yield Note(
                "lag_not_sampled",
                f"No two sampled times are the lag of {listed(unseen)} apart, so the estimate comes "
                f"from what is left of an effect after several steps.{turned if signless else ''}",
                "Use a lag that matches the gaps between surveys.",
                listed(unseen),
            )
