"""Length classes and ages: what was asked for, and each tow's share of each."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vastpy.analyses.index import composition
from vastpy.analyses.index.models import Catches
from vastpy.data.columns import LeftOut, find_column, has_column, source_name
from vastpy.data.dates import parse_date
from vastpy.data.datras.survey import aged_for_keys
from vastpy.data.survey.joined import Survey
from vastpy.errors import InputError, listed
from vastpy.notes import Note, warning
from vastpy.spatial.projection import Projection

_MOST_CLASSES = 60
_BINS = 50  # of an age–length key, roughly
_FAR_FROM_AGED = 0.05


@dataclass(eq=False)
class Classes:
    """`keys` has a row for each class, with its name as the index.

    `shares` is by tow and class, and NaN in the years that cannot be shared out. `by_year` has the variance
    that borrowing adds to each log index, and any further columns for the table, by year and class.
    """

    kind: str
    keys: pd.DataFrame
    shares: np.ndarray
    by_year: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[Note] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


@dataclass(frozen=True)
class _Year:
    """The tows of one year that caught the species, and the fish that were measured in them."""

    year: int
    rows: np.ndarray  # positions among all tows
    density: np.ndarray
    measured: np.ndarray
    weights: np.ndarray
    lender: np.ndarray  # each fish's tow, among the measured ones
    length: np.ndarray
    frequency: np.ndarray
    amount: np.ndarray  # what each row of fish adds to the catch, up to a factor

    def own(self, group: np.ndarray, count: int) -> np.ndarray:
        """By measured tow, the share of its catch in each group."""
        table = composition.tally(self.lender, group, self.amount, (self.measured.sum(), count))
        return table / table.sum(axis=1, keepdims=True)

    def share_out(self, own: np.ndarray) -> composition.Shared:
        return composition.share_out(self.weights, own, self.density, self.measured)

    @property
    def numbers(self) -> np.ndarray:
        """The fish in the sea that each row of fish stands for, up to a factor."""
        per_amount = self.density @ self.weights / np.bincount(self.lender, self.amount)
        return np.asarray(per_amount[self.lender] * self.frequency)


def by_length(survey: Survey, catches: Catches, breaks: Sequence[float]) -> Classes:
    """Each class runs from its break up to the next, and the last has no upper end."""
    given = list(breaks) if isinstance(breaks, Sequence | np.ndarray) else []
    if not (given and all(isinstance(one, numbers.Real) for one in given) and len(given) <= _MOST_CLASSES):
        raise InputError(f"lengths is a list of 1 to {_MOST_CLASSES} lengths in mm, not {breaks!r}.")
    lower = np.array(given, dtype=float)
    if not (np.isfinite(lower).all() and lower[0] >= 0 and (np.diff(lower) > 0).all()):
        raise InputError(f"lengths must rise from 0 or more, such as 0 200 400, not {listed(given, 12)}.")
    upper = np.append(lower[1:], np.nan)
    names = [
        f"{a:g} to {b:g} mm" if b > a else f"{a:g} mm and over" for a, b in zip(lower, upper, strict=True)
    ]
    keys = pd.DataFrame({"from_mm": lower, "to_mm": upper}, names)
    classes, parts = _begin("length", keys, catches), {}
    years = _years(survey, catches, classes)
    for one in years:
        group = np.searchsorted(lower, one.length, side="right")  # 0 is below the first class
        shared = one.share_out(one.own(group, len(lower) + 1)[:, 1:])
        classes.shares[one.rows] = shared.shares
        parts[one.year] = pd.DataFrame({"variance": shared.variance}, names)
    lengths = np.concatenate([one.length for one in years])
    if lower[-1] > 0 and np.quantile(lengths, 0.01) >= lower[-1] and (len(lower) > 1):
        raise InputError(
            f"Nearly all {catches.name} are {lower[-1]:g} mm or longer: they run from {lengths.min():g} to "
            f"{lengths.max():g} mm. Give the length classes in mm."
        )
    return _end(classes, parts, catches)


def by_age(survey: Survey, catches: Catches, ages: tuple[int, int], plus_group: bool) -> Classes:
    """Ages come from lengths, through a key of that year's aged fish."""
    pair = tuple(ages) if isinstance(ages, Sequence) else ()
    whole = len(pair) == 2 and all(isinstance(age, numbers.Integral) for age in pair)
    if not (whole and 0 <= pair[0] <= pair[1] < pair[0] + _MOST_CLASSES):
        raise InputError(f"ages is the first and the last age, such as (1, 6), not {ages!r}.")
    is_datras = {"Quarter", "HaulVal"} <= set(catches.tows)
    if is_datras and catches.tows.groupby("year")["Quarter"].nunique().max() > 1:
        raise InputError(
            "Fish grow between quarters, so one age–length key cannot serve several. Pick one with "
            f"--where Quarter={catches.tows['Quarter'].min()} (where= in Python)."
        )
    age = np.arange(pair[0], pair[1] + 1)
    is_plus = (age == age[-1]) & plus_group
    names = [f"age {one}+" if plus else f"age {one}" for one, plus in zip(age, is_plus, strict=True)]
    classes = _begin("age", pd.DataFrame({"age": age, "plus_group": is_plus}, names), catches)
    aged = aged_for_keys(survey, catches.name)
    classes.left_out += aged.left_out
    classes.notes += aged.notes
    fish = aged.table
    if fish.empty:
        raise InputError(
            f"{source_name(fish)} has no aged {catches.name} in these years. Use length classes."
        )
    # The last group holds the ages that were not asked for.
    place = np.floor(fish["age"].clip(upper=age[-1] if plus_group else None)) - age[0]
    fish = fish.assign(group=place.where(place.between(0, len(age) - 1), len(age)).astype(int))
    # A plus group says no more than "this old or older", which is enough only beyond the single ages.
    fish = fish.assign(unsure=fish["plus"] & (fish["age"] <= age[-1] - int(plus_group)))
    width = 5 * max(1, round(fish["length_mm"].quantile(0.99) / _BINS / 5))
    parts, far, lumped = {}, [], {}
    for one in _years(survey, catches, classes):
        own = fish[fish["year"] == one.year]
        if own["haul"].nunique() < 2:
            continue
        tow, length = pd.factorize(own["haul"])[0], own["length_mm"].to_numpy()
        bins, aged_bins = (one.length // width).astype(int), (length // width).astype(int)
        count = max(bins.max(), aged_bins.max()) + 1
        group, least, unsure = (own[name].to_numpy() for name in ("group", "age", "unsure"))
        at_age, stuck = composition.age_shares(group, least, unsure, aged_bins, len(age) + 1)
        if stuck.any():
            lumped[one.year] = int(least[stuck].min())
        key, at_length = composition.Key.of(tow, aged_bins, at_age, count), one.own(bins, count)
        shared = one.share_out(at_length @ key.shares[:, :-1])
        classes.shares[one.rows] = shared.shares
        totals = one.density @ one.weights @ at_length
        if totals[np.abs(np.arange(count)[:, None] - aged_bins).min(axis=1) > 2].sum() > (
            _FAR_FROM_AGED * totals.sum()
        ):
            far.append(one.year)
        # Fish are often picked for ageing by length, so each stands for its bin's fish in the sea.
        stands_for = np.bincount(bins, one.numbers, count)[aged_bins] / np.bincount(aged_bins)[aged_bins]
        sizes = [composition.mean_length(tow, length, stands_for * share) for share in at_age.T[:-1]]
        parts[one.year] = pd.DataFrame(sizes, names, ["mean_length_mm", "mean_length_log_se"]).assign(
            variance=shared.variance + key.variance(totals)[:-1]
        )
    classes.notes.append(
        Note(
            "age_length_key",
            f"Ages come from each year's age–length key, in bins of {width} mm.",
            subject=catches.name,
        )
    )
    if len(least := fish["age"][fish["unsure"]]):
        problem = (
            f"{len(least):,} fish are aged only as a plus group, from {least.min():g}. Where it can, the key "
            "gives them the ages of other fish that are at least as old, and nearest in length."
        )
        classes.notes.append(Note("plus_group_shared_out", problem, subject=catches.name))
    if lumped:
        oldest = min(lumped.values())
        classes.notes.append(
            warning(
                "plus_group_too_young",
                f"In {listed(lumped, 12)}, ages end in the plus group {oldest}+. Its fish count as "
                f"aged {oldest}, so that age is too high and older ones are too low.",
                f"Use --ages {min(age[0], oldest)}:{oldest} --plus-group (ages= and plus_group= in Python).",
                catches.name,
            )
        )
    if far:
        classes.notes.append(
            warning(
                "lengths_far_from_aged",
                f"In {listed(far, 12)}, over {_FAR_FROM_AGED:.0%} of the catch is of lengths far from any "
                "aged fish. They take the ages of the nearest lengths, which may be wrong.",
                "Use length classes, or leave those years out with --years.",
                catches.name,
            )
        )
    return _end(classes, parts, catches)


def timing(tows: pd.DataFrame) -> pd.Series | None:
    """By year, the share of the year that had passed at the middle tow. None if the hauls have no dates."""
    share = pd.Series(np.nan, tows.index)
    for name in (name for name in ("date", "date_time_start") if has_column(tows, name)):
        days = map(parse_date, tows[find_column(tows, name)].astype(str))
        share[:] = [(day.timetuple().tm_yday - 0.5) / 366 if day else np.nan for day in days]
    if has_column(tows, "month") and share.isna().all():
        month = pd.to_numeric(tows[find_column(tows, "month")], errors="coerce")
        share = (month.where(month.between(1, 12)) - 0.5) / 12
    found = share.groupby(tows["year"]).median()
    return found.fillna(found.median()) if found.notna().any() else None


def _begin(kind: str, keys: pd.DataFrame, catches: Catches) -> Classes:
    shares = np.where(catches.tows[[catches.value]].to_numpy() > 0, np.nan, np.zeros(len(keys)))
    return Classes(kind, keys, shares)


def _years(survey: Survey, catches: Catches, classes: Classes) -> list[_Year]:
    """Those in which fish of two tows or more were measured, or of the only tow that caught any."""
    sample, tows = survey.length_sample(catches.name), catches.tows
    classes.left_out += sample.left_out
    for note in sample.notes:
        if note.code != "lengths_taken_as_random":
            classes.notes.append(note)
        elif "frequency" not in sample.table:
            classes.notes.append(warning(note.code, note.problem, note.remedy, note.subject))
    density = (tows[catches.value] / tows["area_km2"]).to_numpy()
    places = Projection(catches.region.crs).forward(tows["lon"], tows["lat"])
    fish = sample.table
    position = pd.Index(tows["haul"]).get_indexer(fish["haul"])
    usable = (position >= 0) & (density[position] > 0)
    reason = f"{catches.name} from a haul that is left out or has no catch of it"
    classes.left_out += LeftOut.where(fish, ~usable, reason)
    length = fish["length_mm"].to_numpy(float)
    frequency = fish["frequency"].to_numpy(float) if "frequency" in fish else np.ones(len(fish))
    # Weights are often missing, and only their ratios within a tow matter.
    amount = frequency * (length**3 if catches.value == "weight_kg" else 1)
    years, year = [], tows["year"].to_numpy()
    for one in np.unique(year[position[usable]]).tolist():
        rows, own = np.flatnonzero((year == one) & (density > 0)), usable & (year[position] == one)
        lenders, lender = np.unique(position[own], return_inverse=True)
        if len(lenders) >= min(2, len(rows)):
            measured = np.isin(rows, lenders)
            weights = composition.neighbours(places[rows], density[rows], measured)
            years.append(
                _Year(
                    one,
                    rows,
                    density[rows],
                    measured,
                    weights,
                    lender,
                    length[own],
                    frequency[own],
                    amount[own],
                )
            )
    if not years:
        raise InputError(
            f"{source_name(fish)} has no year with measured {catches.name} from two tows. Check the fish "
            "table and --years."
        )
    borrowed = np.concatenate([~one.measured for one in years])
    if borrowed.any():
        classes.notes.append(
            Note(
                "lengths_borrowed",
                f"{borrowed.sum():,} of {len(borrowed):,} tows with a catch have no measured fish, and take "
                "the lengths of the nearest measured tows of their year. The standard errors allow for "
                "this.",
                subject=catches.name,
            )
        )
    return years


def _end(classes: Classes, parts: dict[int, pd.DataFrame], catches: Catches) -> Classes:
    """A year's zeros go with its other tows: alone, they would say that no fish were there."""
    what, tows = "aged" if classes.kind == "age" else "measured", catches.tows
    if not parts:
        raise InputError(
            f"No year has {what} {catches.name} from two tows. Check the fish table and --years."
        )
    unknown = ~tows["year"].isin(list(parts)).to_numpy()
    classes.shares[unknown] = np.nan
    reason = f"of the index by {classes.kind} only: {catches.name} were {what} in under two tows that year"
    classes.left_out += LeftOut.where(tows, unknown, reason)
    if unknown.any():
        years = listed(np.unique(tows["year"][unknown]), 12)
        classes.notes.append(
            Note(
                "years_without_classes",
                f"There is no index by {classes.kind} in {years}: too few fish were {what}.",
                subject=catches.name,
            )
        )
    classes.by_year = pd.concat(parts, names=["year", "class"])
    return classes
