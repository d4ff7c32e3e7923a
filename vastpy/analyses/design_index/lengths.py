"""Lengths in a design-based index: the correction for selectivity, and the density-weighted mean."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from vastpy.data.columns import numbers, refuse_rows, source_name
from vastpy.data.survey.vocabulary import Vocabulary
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.errors import InputError, listed
from vastpy.laplace.delta import ABOVE_ZERO, wald_interval
from vastpy.notes import Note, warning

LengthCorrection: TypeAlias = Callable[[np.ndarray], np.ndarray] | TableSource

LENGTH_COLUMNS = ["time", "stratum", "mean_mm", "se_mm", "sd_mm", "tows", "fish"]


def correction_factors(correction: LengthCorrection, length: np.ndarray) -> tuple[np.ndarray, list[Note]]:
    """The number of fish in the sea for each one caught at these lengths, and notes on it."""
    if callable(correction) and not isinstance(correction, pd.DataFrame):
        factors = np.asarray(correction(length.copy()), dtype=float)
        if factors.shape not in (length.shape, ()) or not np.all(np.isfinite(factors) & (factors > 0)):
            raise InputError(
                "length_correction must return one positive, finite factor for each length in mm."
            )
        return np.broadcast_to(factors, length.shape), []
    table = read_table(correction)
    column = Vocabulary().find(table, "length_mm")
    if column is None or table.empty:
        raise InputError(f"{source_name(table)} needs rows with a length_mm (or length_cm) and a factor.")
    knots, factors = column.values(table), numbers(table, "factor")
    refuse_rows(table, column.name, ~(knots >= 0), "missing or negative lengths", "Correct them")
    refuse_rows(table, column.name, pd.Index(knots).duplicated(keep=False), "repeated lengths", "Keep one")
    refuse_rows(table, "factor", ~(factors > 0), "factors that are not positive", "Give 1 / selectivity")
    beyond = np.mean((length < knots.min()) | (length > knots.max()))
    notes = []
    if beyond:
        problem = (
            f"{100 * beyond:.3g}% of the lengths lie outside the {knots.min():g}-{knots.max():g} mm of "
            f"{source_name(table)}, and take the factor at its nearer end."
        )
        notes.append(Note("lengths_beyond_correction", problem, subject=source_name(table)))
    if factors.max() <= 1 and factors.min() < 1:
        problem = f"No factor in {source_name(table)} is above 1, so the correction lowers the index."
        remedy = "If the column holds selectivities, give 1 / selectivity instead."
        notes.append(warning("correction_lowers_index", problem, remedy, source_name(table)))
    order = np.argsort(knots)
    return np.interp(length, knots[order], factors[order]), notes


def tow_corrections(tows: pd.DataFrame, fish: pd.DataFrame, value: str) -> tuple[np.ndarray, list[Note]]:
    """Each tow's mean factor over its measured fish; NaN for a catch in a year with none."""
    # Weights are often missing, and only their ratios within a tow matter.
    share = fish["frequency"] * (fish["length_mm"] ** 3 if value == "weight_kg" else 1)
    own = (share * fish["factor"]).groupby(fish["haul"]).sum() / share.groupby(fish["haul"]).sum()
    factor = tows["haul"].map(own).to_numpy(float)
    density = (tows[value] / tows["area_km2"]).to_numpy()
    unmeasured = np.isnan(factor) & (density > 0)
    sums = pd.DataFrame({"corrected": density * factor, "plain": np.where(np.isnan(factor), 0, density)})
    for keys in (["year", "stratum"], ["year"]):
        pooled = sums.groupby([tows[key].to_numpy() for key in keys]).transform("sum")
        factor = np.where(np.isnan(factor), pooled["corrected"] / pooled["plain"], factor)
    factor = np.where(density > 0, factor, 1.0)
    notes = []
    if borrowed := int((unmeasured & ~np.isnan(factor)).sum()):
        problem = (
            f"{borrowed:,} of {int((density > 0).sum()):,} tows with a catch have no measured fish. "
            "They take the mean length correction of their stratum that year, or else of the whole year."
        )
        notes.append(Note("correction_borrowed", problem))
    if np.isnan(factor).any():
        years = listed(np.unique(tows["year"][np.isnan(factor)]), most=20)
        problem = f"No fish were measured in {years}, so there is no length-corrected index for then."
        notes.append(Note("years_without_lengths", problem))
    return factor, notes


def mean_lengths(tows: pd.DataFrame, fish: pd.DataFrame, total: str) -> tuple[pd.DataFrame, list[Note]]:
    """Mean length and its spread, weighted by density (Dingsør 2006, Paper I, equations 17 and 18)."""
    caught = tows[tows["count"] > 0].set_index("haul")
    fish = fish[fish["haul"].isin(caught.index)].reset_index(drop=True)
    per_tow = fish["haul"].map(caught["count"] / caught["area_km2"])
    share = fish["frequency"] / fish.groupby("haul")["frequency"].transform("sum")
    fish = fish.assign(density=per_tow * share * fish["factor"], stratum=fish["haul"].map(caught["stratum"]))
    rows = []
    for year, of_year in fish.groupby("year"):
        groups = {total: of_year} | dict(iter(of_year.groupby("stratum")))
        rows += [(year, stratum, *_length_summary(group)) for stratum, group in groups.items()]
    notes = []
    if unmeasured := len(caught) - fish["haul"].nunique():
        problem = (
            f"{unmeasured:,} of {len(caught):,} tows with a catch have no measured fish, and are not in the "
            "mean lengths."
        )
        notes.append(Note("tows_without_lengths", problem))
    table = pd.DataFrame(rows, columns=LENGTH_COLUMNS)
    lower, upper = wald_interval(table["mean_mm"], table["se_mm"], ABOVE_ZERO)
    return table.assign(lower=lower, upper=upper), notes


def _length_summary(fish: pd.DataFrame) -> tuple[float, float, float, int, float]:
    weight = (fish["density"] / fish["density"].sum()).to_numpy()
    length = fish["length_mm"].to_numpy()
    mean = weight @ length
    # Tows, not fish, are the sampling units: the ratio estimator's variance sums over them.
    by_tow = np.bincount(pd.factorize(fish["haul"])[0], weight * (length - mean))
    n = len(by_tow)
    se = np.sqrt(n / (n - 1) * by_tow @ by_tow) if n > 1 else np.nan
    return mean, float(se), np.sqrt(weight @ (length - mean) ** 2), n, fish["frequency"].sum()
