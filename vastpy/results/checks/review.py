"""Running every check on a fit."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vastpy.errors import VastpyError, VastpyWarning
from vastpy.model.inputs.checked import Inputs
from vastpy.results.checks.catchability import check_catchability, check_curves, references
from vastpy.results.checks.extrapolation import Extrapolation, check_extrapolation
from vastpy.results.checks.finding import Finding
from vastpy.results.checks.groups import check_groups
from vastpy.results.checks.lags import check_lags
from vastpy.results.checks.pattern import check_pattern
from vastpy.results.checks.resolution import check_ranges, check_rhos
from vastpy.results.checks.statement import definition
from vastpy.results.state import State


@dataclass(frozen=True)
class Review:
    definitions: dict[str, dict[str, Any]]  # by response; empty without a grid
    findings: list[Finding]


def review(
    inputs: Inputs,
    estimates: pd.Series,
    at_boundary: Collection[str],
    state: Callable[[], State] | None,
    on_grid: Callable[[State], np.ndarray],
) -> Review:
    """Without `state`, as for a fit that did not converge, the index is described and nothing is checked."""
    # The checks probe formulas beyond the data and look for overflow. What they find, they say themselves.
    with warnings.catch_warnings(action="ignore", category=VastpyWarning), np.errstate(all="ignore"):
        found = [references(response) if inputs.cells else [] for response in inputs.responses]
        findings: list[Finding] = []
        shares: list[Extrapolation] = []
        if state:
            try:
                shares, findings = _check_predictions(state(), estimates, on_grid)
            except VastpyError as error:  # the estimates of a fit that cannot predict can still be read
                findings = [Finding(f"The predictions could not be checked. {error}", misleads=False)]
            for response, own in zip(inputs.responses, found, strict=True):
                findings += check_catchability(inputs, response, own, estimates)
            findings += [*check_ranges(inputs, estimates, at_boundary), *check_rhos(inputs, estimates)]
            findings += check_lags(inputs)
        definitions = {
            response.name: definition(inputs, r, found[r], shares[r] if shares else None)
            for r, response in enumerate(inputs.responses)
            if inputs.cells
        }
    return Review(definitions, list(dict.fromkeys(findings)))


def _check_predictions(
    state: State, estimates: pd.Series, on_grid: Callable[[State], np.ndarray]
) -> tuple[list[Extrapolation], list[Finding]]:
    shares = check_extrapolation(state.inputs, on_grid(state)) if state.inputs.cells else []
    findings = [finding for one in shares for finding in one.findings]
    for r, block in enumerate(state.inputs.blocks):
        findings += [*check_groups(state, r, estimates), *check_pattern(state, r)]
        findings += check_curves(state, r) if shares and not block.samples else []
    return shares, findings
