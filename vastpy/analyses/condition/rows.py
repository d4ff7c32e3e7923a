"""The tows and the fish that all of a species' models are fitted to."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, numbers, source_name
from vastpy.data.datras.catches import middle_length
from vastpy.data.survey.joined import Survey
from vastpy.data.survey.survey import PRESENCE, weighing_of, years_without_catch
from vastpy.errors import InputError, listed
from vastpy.notes import Note, announce, ranked, warning

# More impossible fish than this are no longer slips of the pen, but a mix of units or of species.
_MOST_SLIPS, _MOST_SHARE_OF_SLIPS = 5, 0.02
_FEWEST_FISH = 10
# The survey's notes on rows that it keeps, which are replaced here by what the study does with them.
_SUPERSEDED = ("years_without_catch", "fish_without_catch", "odd_fish_used")


@dataclass(frozen=True, eq=False)
class StudyRows:
    tows: pd.DataFrame
    fish: pd.DataFrame
    impossible: pd.DataFrame  # the fish that were left out for their weight
    left_out: list[LeftOut]
    notes: list[Note]


def study_rows(
    survey: Survey, species: str, value: str, covariate: str | None, max_weight_ratio: float
) -> StudyRows:
    catches, weighed = survey.catches(species, value), survey.weighed_fish(species)
    tows, fish = catches.table, weighed.table
    _require_enough(fish, species)
    left_out = catches.left_out + weighed.left_out
    given = [note for note in catches.notes + weighed.notes if note.code not in _SUPERSEDED]
    given = [note for note in given if note not in survey.notes]
    if "length_class_mm" in fish:
        # Else fish measured to the cm would seem fatter than those that another ship measured to the mm.
        fish = fish.assign(length_mm=middle_length(fish))
        problem = "Each fish's length is taken as the middle of its length class."
        given.append(Note("lengths_at_class_middle", problem, subject=species))

    false, notes = _false_zeros(tows, value, survey.measured_fish(species).table, species)
    # These tows have no amount, but they are among those that caught the species.
    weighing = replace(weighing_of(tows, value), catches={PRESENCE: (tows[value] > 0) | false})
    left_out += weighing.left_out(
        false, f"the catch of {species} is unknown: it was measured but not counted"
    )
    notes += weighing.bias(false, species, "their catch was not recorded", "Add their catches.")
    impossible, of_slips = _impossible_fish(fish, species, max_weight_ratio)
    notes += of_slips
    slips = np.isin(np.arange(len(fish)), impossible.index)
    reason = f"{species} over {max_weight_ratio:g} times too heavy or too light for their length"
    left_out += LeftOut.where(fish, slips, reason)
    tows, fish = tows[~false], fish[~slips]

    if covariate:
        weighing, lacking = weighing_of(tows, value), np.isnan(numbers(tows, covariate))
        left_out += weighing.left_out(lacking, f"the haul has no {covariate}")
        notes += _covariate_gaps(tows, covariate)
        remedy = f"Fill in their {covariate}, or use --no-covariate."
        notes += weighing.bias(lacking, species, f"they have no {covariate}", remedy)
        of_lacking = np.isnan(numbers(fish, covariate))
        left_out += LeftOut.where(fish, of_lacking, f"{species} whose haul has no {covariate}")
        tows, fish = tows[~lacking], fish[~of_lacking]
        _require_enough(fish, f"{species} with a value of {covariate}")
    announce(notes)
    return StudyRows(tows, fish, impossible, left_out, ranked(given + notes))


def _require_enough(fish: pd.DataFrame, what: str) -> None:
    if len(fish) < _FEWEST_FISH or fish["length_mm"].nunique() < 2:
        raise InputError(
            f"{source_name(fish)} has {len(fish)} weighed {what} in these years. Condition needs at least "
            f"{_FEWEST_FISH}, of more than one length. Widen --years, or choose other species with --species."
        )


def _false_zeros(
    tows: pd.DataFrame, value: str, measured: pd.DataFrame, species: str
) -> tuple[np.ndarray, list[Note]]:
    """A fish that was measured was caught, so a zero beside it means that the catch was not recorded."""
    totals = tows.groupby("year")[value].sum()
    empty = totals.index[totals == 0]
    unrecorded = empty[empty.isin(measured["year"])]
    in_year = tows["year"].isin(unrecorded).to_numpy()
    in_haul = ((tows[value] == 0) & tows["haul"].isin(measured["haul"])).to_numpy() & ~in_year
    notes = []
    if len(unrecorded):
        problem = (
            f"In {listed(unrecorded, most=12)}, {species} were measured but no tow has a catch of them, so "
            "the catches were not recorded. Those tows are left out, and those years have no index."
        )
        remedy = "Add their catches, or leave the years out with --years."
        notes.append(warning("years_not_recorded", problem, remedy, species))
    if in_haul.any():
        problem = (
            f"Haul {listed(tows['haul'][in_haul])}: {species} were measured, but the haul has no catch of "
            "them. The catch is taken as unknown, not as zero; the fish are used."
        )
        notes.append(warning("catch_not_recorded", problem, "Add the catch if it is known.", species))
    if len(absent := empty.difference(unrecorded)):
        note = years_without_catch(species, absent)
        notes.append(warning(note.code, note.problem, note.remedy, species))
    return in_year | in_haul, notes


def usual_weight(length: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weight at each length, from a line on log scales that stray fish cannot pull."""
    x, y = np.log(length), np.log(weight)
    line = 3 * x + np.median(y - 3 * x)
    for _ in range(5):
        distance = np.abs(y - line)
        near = distance <= max(4.5 * np.median(distance), 1e-9)
        if np.ptp(x[near]) > 0:
            line = np.polyval(np.polyfit(x[near], y[near], 1), x)
    return np.exp(line)


def _impossible_fish(fish: pd.DataFrame, species: str, most: float) -> tuple[pd.DataFrame, list[Note]]:
    length, weight = fish["length_mm"].to_numpy(float), fish["weight_g"].to_numpy(float)
    usual = usual_weight(length, weight)
    off = np.maximum(weight / usual, usual / weight)
    table = fish[["haul", "year", "length_mm", "weight_g"]].assign(usual_weight_g=usual)
    table = table.rename_axis("row").reset_index()
    slips = table[off > most]
    if len(slips) > max(_MOST_SLIPS, _MOST_SHARE_OF_SLIPS * len(fish)):
        raise InputError(
            f"{source_name(fish)}, rows {listed(slips['row'])}: {len(slips):,} of {len(fish):,} {species} "
            f"are over {most:g} times too heavy or too light for their length, in "
            f"{listed(slips['year'].unique())}. Check for a mix of cm and mm, or of kg and g. If they are "
            "right, raise --max-weight-ratio."
        )
    notes = []
    if len(slips):
        worst = table.iloc[int(off.argmax())]
        usual_there = float(f"{worst['usual_weight_g']:.3g}")
        problem = (
            f"{source_name(fish)}, row{'s' * (len(slips) > 1)} {listed(slips['row'])}: {len(slips)} "
            f"{species} over {most:g} times too heavy or too light for their length, left out. The worst "
            f"weighs {worst['weight_g']:g} g at {worst['length_mm']:g} mm, where {usual_there:g} g is usual."
        )
        remedy = "Correct them, or if they are right, raise --max-weight-ratio."
        notes.append(warning("impossible_fish", problem, remedy, species))
    if (kept := (off > 10) & (off <= most)).any():
        problem = (
            f"{source_name(fish)}, row {listed(table['row'][kept])}: {species} over 10 times too heavy or "
            "too light for their length. They are used, because of --max-weight-ratio."
        )
        notes.append(warning("impossible_fish_used", problem, "Correct them, or lower it.", species))
    return slips, notes


def _covariate_gaps(tows: pd.DataFrame, covariate: str) -> list[Note]:
    known = pd.Series(~np.isnan(numbers(tows, covariate))).groupby(tows["year"].to_numpy()).mean()
    notes = []
    if len(none := known.index[known == 0]):
        problem = (
            f"No tow has a value of {covariate} in {listed(none, most=12)}. Those years are left out of all "
            "the models, so that their AICs compare, and have no index."
        )
        notes.append(
            warning("years_without_covariate", problem, "To keep them, use --no-covariate.", covariate)
        )
    if len(few := known[(known > 0) & (known < 0.5)]):
        shares = listed((f"{year} ({share:.0%} have it)" for year, share in few.items()), most=12)
        problem = (
            f"Most tows have no {covariate} in {shares}. The results for those years rest on the rest, "
            "which may not cover the region."
        )
        notes.append(
            warning("covariate_mostly_missing", problem, "Fill it in, or use --no-covariate.", covariate)
        )
    return notes
