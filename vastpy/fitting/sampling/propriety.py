"""Where a flat prior leaves no posterior to sample, and where the limits of a search stand in for a prior."""

import math
from typing import NamedTuple

import numpy as np

from vastpy.errors import listed
from vastpy.fitting.diagnosis import runaway_names
from vastpy.fitting.record import Record
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.marginal import evaluate
from vastpy.model.build.built import Built
from vastpy.model.parameters.blocks import PathCoefficient, Scalar, Section
from vastpy.model.parameters.priors import Prior
from vastpy.notes import Note, warning

_FEW_EFFECTS = 3  # beside an intercept, an SD of two effects has no posterior, and one of three has no mean
_FAR = 12.0  # on the log scale
_OUT_OF_REACH = 15.0  # a level stretch this far below the top of the log likelihood is never visited
_SHARE_AT_LIMITS, _SHARE_DESPITE_A_PRIOR = 0.05, 0.5


class StandIns(NamedTuple):
    """Wide priors that keep the chains finite, and the notes that say so."""

    priors: dict[str, Prior]
    notes: list[Note]


def stand_ins(built: Built, record: Record, search: SearchSpace) -> StandIns:
    found = StandIns({}, [])
    for why, scales in (
        ("the likelihood stays level as it grows", _level_at_infinity(built, record)),
        (f"it is the SD of {_FEW_EFFECTS} effects or fewer", _of_few_effects(built, search)),
        ("a group of rows is all zeros or all encounters", _runaway(built, record, search)),
        ("the path starts from a series that may not vary", _from_faint_series(built, record, search)),
        ("the EOFs have as many loadings as a map has values", _of_small_maps(built, search)),
    ):
        names = []
        for name, scale in scales.items():
            if name not in built.restrictions.fixed and not _has_prior(built, name, found.priors):
                found.priors[name] = Prior("normal", 0.0, float(f"{scale:.2g}"))
                names.append(name)
        if names:
            problem = (
                f"With a flat prior, the posterior of {listed(names)} is improper or nearly so: {why}. "
                "A wide normal prior stands in, and what depends on it is arbitrary."
            )
            remedy = "Give one of your own in [priors]."
            found.notes.append(warning("improper_posterior", problem, remedy, listed(names)))
    return found


def _has_prior(built: Built, name: str, others: dict[str, Prior]) -> bool:
    tie = built.restrictions.tie_of(name) or (name,)
    return any(member in built.restrictions.priors or member in others for member in tie)


def _level_at_infinity(built: Built, record: Record) -> dict[str, float]:
    """Such as a negative binomial's dispersion, where the counts could be Poisson."""
    psi, found = record.fixed.psi, {}
    for scalar in built.parameters.of_kind(Scalar):
        name, scale, (place,) = scalar.name, scalar.scale, built.parameters.places(scalar)
        if scalar.section != Section.FAMILY or math.isinf(scale.lower) or math.isfinite(scale.upper):
            continue
        if name in built.restrictions.fixed or _has_prior(built, name, {}):
            continue
        moved = psi + _FAR * (np.arange(len(psi)) == place)
        near, far = (evaluate(built.problem, at, record.u) for at in (psi, moved))
        if name in record.at_boundary or (near and far and far.nll - near.nll < _OUT_OF_REACH):
            found[name] = 100 * max(scalar.start, min(built.parameters.value(name, psi), 100.0))
    return found


def _of_few_effects(built: Built, search: SearchSpace) -> dict[str, float]:
    return {
        loadings.sd_name(row): 10 * search.units[places.max()]
        for term, loadings in built.latents.matrices.items()
        if all(series.size <= _FEW_EFFECTS for series in built.latents.series if series.term is term)
        for row, places in enumerate(built.parameters.matrix_places(loadings))
    }


def _from_faint_series(built: Built, record: Record, search: SearchSpace) -> dict[str, float]:
    """The data then show only the product of the path and its source's SD."""
    found = {}
    for path in built.parameters.of_kind(PathCoefficient):
        if path.source:
            source, target = built.parameters.places_of([path.source, path.target])
            if abs(record.fixed.psi[source]) < 2 * np.linalg.norm(record.fixed.root[source]):
                found[path.name] = float(2 * search.units[target] / search.units[source])
    return found


def _of_small_maps(built: Built, search: SearchSpace) -> dict[str, float]:
    """Larger loadings and a fainter map fit alike, and only the map's prior holds them back."""
    return {
        name: 10 * float(search.units[place])
        for term, loadings in built.latents.time_loadings.items()
        if len(loadings.used) + _FEW_EFFECTS >= term.size(built.latents.setting)
        for name, place in zip(loadings.names, built.parameters.places(loadings), strict=True)
    }


def _runaway(built: Built, record: Record, search: SearchSpace) -> dict[str, float]:
    found = {}
    for r, (block, unit) in enumerate(zip(built.inputs.blocks, search.predictor_units, strict=True)):
        reach = dict(
            zip(built.coefficient_names(r), np.abs(np.hstack(block.matrices)).max(axis=0), strict=True)
        )
        for name in runaway_names(built, r, record.fixed, record.fixed.flat[:, :0], unit):
            found[name] = 10 * unit / reach[name]
    return found


def notes_on_limits(built: Built, draws: dict[str, np.ndarray]) -> list[Note]:
    """For each parameter whose draws often go where its estimate would have had a note."""
    notes = []
    for scalar in built.parameters.of_kind(Scalar):
        name, has_prior = scalar.name, _has_prior(built, scalar.name, {})
        if not scalar.search or name in built.restrictions.fixed:
            continue
        share = np.mean([scalar.check(value).note is not None for value in draws[name].ravel()])
        if share > (_SHARE_DESPITE_A_PRIOR if has_prior else _SHARE_AT_LIMITS):
            low, high = scalar.search
            problem = (
                f"{share:.0%} of the draws of {name} lie where the data cannot tell its values apart, so the "
                f"posterior depends on its limits, {low:.4g} and {high:.4g}."
            )
            also = ", and give its fields' SDs priors too" if scalar.section == Section.RANGE else ""
            remedy = f"Give it a {'tighter prior' if has_prior else 'prior'} in [priors]{also}."
            notes.append(warning("posterior_at_limits", problem, remedy, name))
    return notes
