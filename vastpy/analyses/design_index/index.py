"""Design-based abundance indices: each stratum's mean density times its area, with no model."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
import pandas as pd

from vastpy.analyses.design_index.estimators import pennington, sample_mean
from vastpy.analyses.design_index.lengths import (
    LengthCorrection,
    correction_factors,
    mean_lengths,
    tow_corrections,
)
from vastpy.analyses.design_index.result import METHODS, DesignIndex
from vastpy.analyses.design_index.strata import TOTAL, stratify
from vastpy.data.columns import LeftOut
from vastpy.data.survey.joined import Survey
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.errors import InputError, listed, suggest
from vastpy.notes import Note, announce, ranked, warning
from vastpy.plots.design_index import with_lognormal_interval

__all__ = ["DesignIndex", "design_index"]

_DEFAULT_CUT = 0.2
_TOWS_FOR_LOGNORMAL = 20
# Beyond these, a note becomes a warning: the area with no tow, the total with no SE, and Pennington's bias.
_MOST_UNSAMPLED, _MOST_WITHOUT_SE, _MOST_GAP = 0.1, 0.5, 0.2


def design_index(
    survey: Survey,
    grid: TableSource,
    species: str,
    *,
    value: str | None = None,
    method: Literal["stratified_mean", "pennington"] = "stratified_mean",
    cut: float | None = None,
    length_correction: LengthCorrection | None = None,
    lengths: bool = False,
) -> DesignIndex:
    """Estimate a species' total number or weight by year and stratum, with standard errors.

    Args:
        survey: The hauls, catches and fish, as `read_survey` gives them.
        grid: A table with `area_km2` and `stratum`, in one row per cell or per stratum.
        species: The species' name.
        value: "count" or "weight_kg". By default, counts if there are any.
        method: "stratified_mean", or "pennington" to take the larger catches as lognormal.
        cut: Pennington's cut level, as a share of the stratum's mean density. By default, 0.2.
        length_correction: The fish in the sea per fish caught: a function of length in mm, or a table of
            `length_mm` and `factor`. It needs measured fish.
        lengths: Add the density-weighted mean length and its spread. It needs measured fish.
    """
    if method not in METHODS:
        raise InputError(f"{method!r} is not a method. {suggest(method, METHODS)}")
    if cut is not None and method != "pennington":
        raise InputError("A cut level applies only to Pennington's estimator. Add --method pennington.")
    if cut is not None and not 0 <= cut <= 1:
        raise InputError(f"cut is a share of the stratum's mean density, from 0 to 1, not {cut!r}.")
    share = _DEFAULT_CUT if cut is None else cut
    species, value = survey.find_species(species), value or survey.density_value
    cells = read_table(grid)
    if isinstance(grid, pd.DataFrame) and "source" not in grid.attrs:
        cells.attrs["source"] = "the grid"
    catches = survey.catches(species, value, need_position=False)
    strata = stratify(catches.table, cells, species, value)
    given, left_out = list(catches.notes), catches.left_out + strata.left_out  # the survey warns of its own
    tows = strata.tows.assign(density=strata.tows[value] / strata.tows["area_km2"])
    notes = [*strata.notes, *_check_areas(tows, strata.areas)]

    length_table = None
    if lengths or length_correction is not None:
        measured = survey.length_sample(species)
        fish, fish_notes = _with_factors(measured.table, species, length_correction)
        given, notes, left_out = given + measured.notes, notes + fish_notes, left_out + measured.left_out
        used = tows
        if length_correction is not None:
            factor, correction_notes = tow_corrections(tows, fish, value)
            tows = tows.assign(density=tows["density"] * factor)
            notes += correction_notes
        if lengths:
            # Mean lengths are weighted by numbers, whatever the index counts.
            if value != "count":
                counts = survey.catches(species, "count", need_position=False)
                used = counts.table.assign(
                    stratum=counts.table["haul"].map(tows.set_index("haul")["stratum"])
                )
                used = used[used["stratum"].notna()]
                listed_already = {(rows.source, rows.reason) for rows in left_out}
                left_out += [r for r in counts.left_out if (r.source, r.reason) not in listed_already]
                given += counts.notes
            length_table, length_notes = mean_lengths(used, fish, TOTAL)
            notes += length_notes
        unused = ~fish["haul"].isin(used["haul"][used["count" if lengths else value] > 0])
        left_out += LeftOut.where(
            fish, unused, f"{species} from a haul that is left out or has no catch of it"
        )

    estimator = (lambda y: pennington(y, share * y.mean())) if method == "pennington" else sample_mean
    by_stratum = _by_stratum(tows, strata.areas, estimator)
    notes = [*_design_notes(by_stratum, method), *notes]
    if method == "pennington":
        notes += _against_plain_mean(by_stratum, _by_stratum(tows, strata.areas, sample_mean))
    announce(notes)
    return DesignIndex(
        species=species,
        value=value,
        method=method,
        cut=share if method == "pennington" else None,
        length_corrected=length_correction is not None,
        index=with_lognormal_interval(_with_totals(by_stratum)),
        lengths=length_table,
        notes=ranked(notes + given),
        left_out=left_out,
    )


def _with_factors(
    measured: pd.DataFrame, species: str, correction: LengthCorrection | None
) -> tuple[pd.DataFrame, list[Note]]:
    if measured.empty:
        raise InputError(f"No {species} has a length in these years. Check the fish table and --years.")
    length = measured["length_mm"].to_numpy()
    factor, notes = (
        (np.ones(len(length)), []) if correction is None else correction_factors(correction, length)
    )
    fish = measured[["haul", "year", "length_mm"]]
    return fish.assign(factor=factor, frequency=np.asarray(measured.get("frequency", 1))), notes


def _check_areas(tows: pd.DataFrame, areas: pd.Series) -> Iterator[Note]:
    swept, whole = tows.groupby("year")["area_km2"].sum(), areas.groupby("time").sum()
    # Catches given per km² all have a swept area of 1.
    if (tows["area_km2"] != 1).any() and (swept > whole.reindex(swept.index)).any():
        problem = "The tows sweep more than the grid's whole area."
        yield warning(
            "swept_more_than_grid", problem, "Check that both tables give areas in km².", "area_km2"
        )


def _by_stratum(
    tows: pd.DataFrame, areas: pd.Series, estimator: Callable[[np.ndarray], tuple[float, float]]
) -> pd.DataFrame:
    density = tows["density"].to_numpy()
    positions = tows.groupby(["year", "stratum"]).indices
    rows = []
    for (year, stratum), area in areas.items():
        sample = density[positions.get((year, stratum), [])]
        mean, variance = estimator(sample) if len(sample) else (np.nan, np.nan)
        rows.append((year, stratum, area * mean, area * np.sqrt(variance), len(sample), area))
    return pd.DataFrame(rows, columns=["time", "stratum", "estimate", "se", "tows", "area_km2"])


def _with_totals(by_stratum: pd.DataFrame) -> pd.DataFrame:
    if (by_stratum["stratum"] == TOTAL).all():
        return by_stratum
    totals = []
    for year, rows in by_stratum.groupby("time"):
        sampled = rows[rows["tows"] > 0]
        estimate = sampled["estimate"].sum(skipna=False, min_count=1)
        se = np.nan if np.isnan(estimate) else np.sqrt((sampled["se"] ** 2).sum(min_count=1))
        totals.append((year, TOTAL, estimate, se, sampled["tows"].sum(), sampled["area_km2"].sum()))
    both = pd.concat([pd.DataFrame(totals, columns=by_stratum.columns), by_stratum])
    return both.sort_values("time", kind="stable", ignore_index=True)


def _design_notes(by_stratum: pd.DataFrame, method: str) -> Iterator[Note]:
    tows = by_stratum["tows"]
    if (tows == 0).any():
        share = _largest_share(by_stratum, tows == 0, "area_km2")
        yield Note(
            "strata_without_tows",
            f"Strata with no tow: {_strata_and_years(by_stratum, tows == 0)}. The total covers only the "
            f"sampled strata, and so leaves out up to {100 * share:.3g}% of the area.",
            "To compare years, merge them with neighbours or take them out of the grid.",
            severity="warning" if share > _MOST_UNSAMPLED else "note",
        )
    if (tows == 1).any():
        share = _largest_share(by_stratum, tows == 1, "estimate")
        yield Note(
            "strata_with_one_tow",
            f"Strata with a single tow: {_strata_and_years(by_stratum, tows == 1)}. They have no SE and add "
            f"nothing to the total's, which is therefore too small. They hold up to {100 * share:.3g}% of a "
            "year's total.",
            "Merge them with neighbours.",
            severity="warning" if share > _MOST_WITHOUT_SE else "note",
        )
    small = tows.between(1, _TOWS_FOR_LOGNORMAL - 1)
    if method == "pennington" and small.any():
        yield Note(
            "few_tows_for_pennington",
            f"{small.sum():,} of {(tows > 0).sum():,} strata and years have under {_TOWS_FOR_LOGNORMAL} "
            "tows, too few for Pennington's estimator to be efficient or for its assumption to be checked.",
        )


def _against_plain_mean(by_stratum: pd.DataFrame, plain: pd.DataFrame) -> Iterator[Note]:
    """The stratified mean is unbiased, so a lasting gap from it measures the lognormal's misfit."""
    ours, unbiased = (table.groupby("time")["estimate"].sum() for table in (by_stratum, plain))
    if len(ratio := (ours / unbiased).dropna()):
        yield Note(
            "pennington_against_mean",
            f"Pennington's totals are {ratio.min():.2f} to {ratio.max():.2f} times the stratified mean's, "
            f"and {ratio.mean():.2f} on average. An average far from 1 means that the catches above the cut "
            "level are not lognormal, and that the index is biased.",
            "If so, try another --cut.",
            severity="warning" if abs(ratio.mean() - 1) > _MOST_GAP else "note",
        )


def _strata_and_years(by_stratum: pd.DataFrame, marked: pd.Series) -> str:
    n_years = by_stratum["time"].nunique()
    years = by_stratum[marked].groupby("stratum", sort=False)["time"]
    described = (
        f"{name} ({'every year' if len(t) == n_years > 1 else listed(t, most=3)})" for name, t in years
    )
    return listed(described, most=8)


def _largest_share(by_stratum: pd.DataFrame, marked: pd.Series, column: str) -> float:
    values, years = by_stratum[column], by_stratum["time"]
    shares = values.where(marked).groupby(years).sum() / values.groupby(years).sum()
    return float(shares.fillna(0).max())
