"""A survey's hauls, catches and measured fish, from which each species' rows are drawn."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, source_name
from vastpy.data.survey import checks, tables
from vastpy.data.survey.species_names import OtherNames
from vastpy.data.survey.vocabulary import missing_column
from vastpy.data.tables.values import fold
from vastpy.data.weighing import Weighing
from vastpy.display import Card, Shown
from vastpy.errors import InputError, listed, suggest
from vastpy.notes import Note, announce, grave, ranked, warn

MEASURES = {"count": "the count", "weight_kg": "the weight"}
PRESENCE = "the occurrences"


@dataclass(frozen=True, eq=False)
class SpeciesRows:
    """One species' usable rows.

    Attributes:
        table: The rows, with their hauls' columns.
        left_out: Those that cannot be used, with the reasons.
        notes: What to know of the rest.
    """

    table: pd.DataFrame
    left_out: list[LeftOut]
    notes: list[Note] = field(default_factory=list)


class Survey(Shown):
    """What `read_survey`, `read_stacked` and `read_datras` return.

    Every table is sorted by year and haul, whatever the order of the files, and its index holds the file's
    row numbers.

    Attributes:
        species: The names of all that were caught or measured.
        notes: What to know of the tows, whatever the species.
    """

    _unrecorded = "the haul has no catch row for"

    def __init__(
        self,
        hauls: pd.DataFrame,
        catch: pd.DataFrame,
        fish: pd.DataFrame | None,
        *,
        skipped_hauls: list[LeftOut],
        skipped_fish: Mapping[str, list[LeftOut]],
        absent_is_zero: bool,
        other_names: OtherNames | None = None,
        unnamed_fish: Sequence[LeftOut] = (),
        refusals: Mapping[str, InputError] | None = None,
        as_read: pd.DataFrame | None = None,
        notes: Sequence[Note] = (),
        species_notes: Sequence[Note] = (),
    ) -> None:
        """`as_read` has the species, year and amounts of every catch, and the `reason` if it was not picked.

        Each of the `species_notes` has its species as its subject.
        """
        self._all_hauls = hauls.sort_values(["year", "haul"])
        self._placed = self._all_hauls.dropna(subset=["lon", "lat"])
        self._refusals, self._other_names = refusals or {}, other_names or OtherNames()
        caught = {*catch["species"].unique(), *self._refusals}
        names = {*caught, *([] if fish is None else fish["species"].unique())}
        self.species: list[str] = sorted(names, key=lambda name: (name[-1].isdigit(), fold(name)))
        self._catch, self._fish, self._absent_is_zero = catch, fish, absent_is_zero
        self._skipped_hauls, self._skipped_fish = skipped_hauls, skipped_fish
        self._unnamed_fish = unnamed_fish
        self._species_notes, self._as_read = species_notes, as_read
        self._checked: dict[str, list[Note]] = {}
        if "stratum" not in hauls:
            self._hauls_for(need_position=True)
        self.notes: list[Note] = ranked([*notes, *checks.check_hauls(self._all_hauls, catch)])
        announce(self.notes)
        if len(caught) == 1:
            self._checked_species(*caught)

    def __repr__(self) -> str:
        years = self._all_hauls["year"]
        return f"<Survey: {len(years):,} hauls, {years.min()}-{years.max()}, {listed(self.species)}>"

    def _card(self) -> Card:
        hauls, years = self._all_hauls, self._all_hauls["year"]
        unplaced = hauls[["lon", "lat"]].isna().any(axis=1).sum()
        facts = {
            "years": f"{years.nunique()} from {years.min()} to {years.max()}",
            "hauls without a position": unplaced,
            "hauls' columns": listed(self._placed.columns, most=20),
            "catch": ", ".join(values := [name for name in tables.CATCH_VALUES if name in self._catch]),
        }
        counted = {"hauls with a catch": self._catch["species"][(self._catch[values] > 0).any(axis=1)]}
        if (fish := self._fish) is not None:
            for title, column in (("lengths", "length_mm"), ("weights", "weight_g"), ("ages", "age")):
                if column in fish:
                    known = fish[column] >= 0 if column == "age" else fish[column] > 0
                    counted[f"rows of {title}"] = fish["species"][known]
        counts = pd.DataFrame({title: names.value_counts() for title, names in counted.items()})
        counts = counts.reindex(self.species).fillna(0).astype(int).rename_axis("species")
        counts = counts.sort_values("hauls with a catch", ascending=False, kind="stable").map("{:,}".format)
        refused = [f"{name} cannot be used: {error}" for name, error in self._refusals.items()]
        table = counts.drop(list(self._refusals)).reset_index()
        notes = [*self.notes, *map(str, self._skipped_hauls), *refused]
        return Card(f"Survey of {len(hauls):,} hauls", facts, [table], notes)

    @property
    def doubts(self) -> list[Note]:
        """Those of the notes that are warnings."""
        return grave(self.notes)

    @property
    def hauls(self) -> pd.DataFrame:
        """The tows that have a position: haul, year, lon, lat and area_km2, then the user's other columns."""
        return self._hauls_for(need_position=True)

    @hauls.setter
    def hauls(self, table: pd.DataFrame) -> None:
        self._placed = table

    @property
    def density_value(self) -> str:
        """The best measure of density at hand: "count" if there are counts, else "weight_kg"."""
        counted = "count" in self._catch and (self._catch["count"] > 0).any()
        return "count" if counted or "weight_kg" not in self._catch else "weight_kg"

    @property
    def weighed_species(self) -> list[str]:
        """The species of which some fish have both a length and a weight."""
        fish = self._fish_table("weight_g")
        usable = (fish["length_mm"] > 0) & (fish["weight_g"] > 0) & fish["haul"].isin(self.hauls["haul"])
        names = {*fish["species"][usable], *self._refusals.keys() - set(fish["species"])}
        return [name for name in self.species if name in names]

    def find_species(self, name: str) -> str:
        """The survey's own spelling of a species.

        Args:
            name: Any name or code that the files give it.
        """
        species = self._other_names.find(name, self.species, source_name(self._catch))
        if species in self._refusals:
            raise self._refusals[species]
        return species

    def catches(self, species: str, value: str = "count", *, need_position: bool = True) -> SpeciesRows:
        """One row per haul, with the catch of one species.

        A haul that missed the species has a zero. One whose catch or swept area is unknown is left out.

        Args:
            species: Any name or code that the files give it.
            value: "count" or "weight_kg", which is also the name of the catch's column.
            need_position: Whether to leave out hauls with no position.
        """
        species, source = self._checked_species(species), source_name(self._catch)
        if value not in tables.CATCH_VALUES:
            raise InputError(f"value must be 'count' or 'weight_kg', not {value!r}.")
        if value not in self._catch:
            raise InputError(f"{source} has no {value}. Use {self.density_value}, or name it with --column.")
        caught = self._catch[self._catch["species"] == species]
        if caught.empty:
            hint = suggest(species, self._catch["species"].unique())
            raise InputError(f"{source} has no catch of {species!r} in these years. {hint}")
        every, hauls = self._all_hauls, self._hauls_for(need_position)
        table = hauls.rename(columns=lambda name: f"{name}_haul" if fold(name) == value else name)
        table[value] = self._amounts(hauls, caught, species, value)
        known = table[value].notna() & table["area_km2"].notna()
        own = caught[caught["haul"].isin(hauls["haul"])]
        if not known.any() or (own[value].isna().all() and len(own)):
            raise InputError(f"{source}: no haul has both a swept area and a known {value} of {species}.")
        placed = every["haul"].isin(hauls["haul"]).to_numpy()
        # The user may have mended the swept areas in `hauls`.
        areas = every["haul"].map(hauls.set_index("haul")["area_km2"]).where(placed, every["area_km2"])
        every = every.assign(area_km2=areas.array)
        left_out, notes = self._weigh_unusable(every, placed, caught, species, value)
        notes += checks.check_spelling(self._catch, species)
        announce(notes)
        table = table[known]
        notes += [*self.notes, *self._checked[species], *self._doubtful_zeros(table, value, species)]
        return SpeciesRows(table, [*self._skipped_for(species, value), *left_out], ranked(notes))

    def _amounts(self, hauls: pd.DataFrame, caught: pd.DataFrame, species: str, value: str) -> np.ndarray:
        """Each haul's catch, NaN where it is unknown."""
        amounts = hauls["haul"].map(caught.set_index("haul")[value]).to_numpy(float)
        absent = np.where(self._absence_is_zero(hauls, species), 0, np.nan)
        return np.where(hauls["haul"].isin(caught["haul"]), amounts, absent)

    def _weigh_unusable(
        self, hauls: pd.DataFrame, placed: np.ndarray, caught: pd.DataFrame, species: str, value: str
    ) -> tuple[list[LeftOut], list[Note]]:
        """The hauls whose catch cannot be used, and a warning if the rest would bias an index."""
        words = [word for word in dict.fromkeys([value, *MEASURES]) if word in caught]
        amounts = {word: self._amounts(hauls, caught, species, word) for word in words}
        has_row, known = hauls["haul"].isin(caught["haul"]).to_numpy(), ~np.isnan(amounts[value])
        measures = {MEASURES[word]: values for word, values in amounts.items()}
        # Where empty tows have no row, one with no amount still says that the species was there.
        listed_zeros = (caught[words] == 0).all(axis=1).sum()
        if self._omits_zeros(species) or listed_zeros < (amounts[value] == 0).sum() / 2:
            measures[PRESENCE] = np.where(has_row, amounts[value] != 0, amounts[value])
        weighing = Weighing(hauls, measures, hauls["year"], hauls["area_km2"])

        unknown, unswept = placed & has_row & ~known, placed & known & hauls["area_km2"].isna().to_numpy()
        of_unknown = caught["haul"].isin(hauls["haul"][unknown])
        left_out = weighing.left_out(~placed, "the haul has no position")
        for rows in LeftOut.where(caught, of_unknown, f"the {value} of {species} is unknown"):
            left_out.append(weighing.weighed(rows, unknown))
        left_out += LeftOut.where(hauls, placed & ~has_row & ~known, f"{self._unrecorded} {species}")
        left_out += weighing.left_out(unswept, "the haul has no swept area")

        other = [word for word in words[1:] if not np.isnan(amounts[word][unknown]).all()]
        instead = f"Use --value {other[0]} (value= in Python), or fill" if other else "Fill"
        causes = [
            (unknown, f"their {value} is unknown", f"{instead} in the {value} of those catches."),
            (~placed, "they have no position", "Fill in their positions, even roughly."),
            (unswept, "they have no swept area", "Give them a swept area, such as the usual one."),
        ]
        lost, why, remedies = zip(*[cause for cause in causes if cause[0].any()] or causes, strict=True)
        notes = weighing.bias(np.any(lost, axis=0), species, ", or ".join(why), " ".join(remedies))
        return left_out, notes

    def _skipped_for(self, species: str, value: str) -> list[LeftOut]:
        """The hauls that the user did not pick, with their share of the species' catch in the file."""
        if self._as_read is None or value not in self._as_read:
            return list(self._skipped_hauls)
        rows = self._as_read[self._as_read["species"] == species]
        weighing = Weighing(rows, {MEASURES[value]: rows[value]}, rows["year"])
        return [weighing.weighed(one, rows["reason"] == one.reason) for one in self._skipped_hauls]

    def measured_fish(self, species: str) -> SpeciesRows:
        """The fish that have a `length_mm`.

        Args:
            species: Any name or code that the files give it.
        """
        return self._fish_with(species, None)

    def weighed_fish(self, species: str) -> SpeciesRows:
        """The fish that have a `length_mm` and a `weight_g`.

        Args:
            species: Any name or code that the files give it.
        """
        return self._fish_with(species, "weight_g")

    def aged_fish(self, species: str) -> SpeciesRows:
        """The fish that have a `length_mm` and an `age`.

        Args:
            species: Any name or code that the files give it.
        """
        return self._fish_with(species, "age")

    def length_sample(self, species: str) -> SpeciesRows:
        """The lengths that best stand for each tow's catch, also of the tows with no position.

        Args:
            species: Any name or code that the files give it.
        """
        rows = self._fish_with(species, None, need_position=False)
        rows.notes.append(
            Note(
                "lengths_taken_as_random",
                "Each tow's measured fish are taken as a random sample of its catch. Fish picked by length "
                "for ageing or weighing are not one.",
                "Use length frequencies where they exist.",
                self.find_species(species),
            )
        )
        return rows

    def _omits_zeros(self, species: str) -> bool:
        """Whether the file is known to list the species only where it was caught."""
        return False

    def _absence_is_zero(self, hauls: pd.DataFrame, species: str) -> np.ndarray:
        """Marks the hauls in which the species would have a catch row if it had been caught."""
        return np.full(len(hauls), self._absent_is_zero)

    def _checked_species(self, name: str) -> str:
        """A file may hold hundreds of species, so each is checked only when it is asked for."""
        species = self.find_species(name)
        if species not in self._checked:
            self._checked[species] = self._check_species(species)
            announce(self._checked[species])
        return species

    def _check_species(self, species: str) -> list[Note]:
        notes = [note for note in self._species_notes if note.subject == species]
        notes += checks.check_catch_weights(self._catch, species)
        if self._fish is not None:
            notes += checks.check_fish(self._all_hauls, self._catch, self._fish, species)
        return notes

    def _hauls_for(self, need_position: bool) -> pd.DataFrame:
        unplaced = self._all_hauls[["lon", "lat"]].isna().any(axis=1)
        if not need_position and unplaced.any():
            return pd.concat([self._placed, self._all_hauls[unplaced]]).sort_values(["year", "haul"])
        if self._placed.empty:
            raise InputError(
                f"{source_name(self._all_hauls)} has no haul with a position. Fill in lon and lat, or name "
                "them with --column lon=NAME and --column lat=NAME (columns= in Python)."
            )
        return self._placed

    def _fish_table(self, word: str | None) -> pd.DataFrame:
        if self._fish is None:
            raise InputError("This needs measured fish. Give their table with --fish (fish= in Python).")
        if word and word not in self._fish:
            raise missing_column(self._fish, word)
        return self._fish

    def _fish_with(self, species: str, word: str | None, *, need_position: bool = True) -> SpeciesRows:
        species, hauls = self._checked_species(species), self._hauls_for(need_position)
        fish = self._fish_table(word)
        fish = fish[fish["species"] == species]
        faults = {
            "whose haul has no position": ~fish["haul"].isin(hauls["haul"]),
            "with no length": fish["length_mm"].isna(),
            "with a length of 0": fish["length_mm"] == 0,
        }
        if word:
            faults[f"with no {word.removesuffix('_g')}"] = fish[word].isna()
        if word == "weight_g":
            faults["with a weight of 0"] = fish[word] == 0
        notes = list(self._checked[species])
        if word == "age":
            faults["whose age is a code for an unknown one"], of_ages = checks.check_ages(fish, species)
            announce(of_ages)
            notes += of_ages
        if "frequency" in fish:
            faults["with a frequency of 0"] = fish["frequency"] == 0
        left_out = [*self._skipped_fish.get(species, []), *self._unnamed_fish]
        usable = np.ones(len(fish), dtype=bool)
        for reason, fault in faults.items():
            left_out += LeftOut.where(fish, usable & fault.to_numpy(), f"{species} {reason}")
            usable &= ~fault.to_numpy()
        fish = fish[usable]
        if word and "frequency" in fish and (fish["frequency"] != 1).any():
            problem = f"{source_name(fish)}: each row counts as one fish, whatever its frequency."
            notes.append(warn("frequency_ignored", problem, "Give each fish a row of its own.", species))
        if word == "weight_g" and (odd := checks.odd_shapes(fish)).any():
            problem = (
                f"{source_name(fish)}, row {listed(fish.index[odd])}: {species} whose weight "
                "for their length is over 100 times off the rest. They are used."
            )
            notes.append(Note("odd_fish_used", problem, "Correct or remove them.", species))
        return SpeciesRows(self._with_hauls(fish, hauls), left_out, ranked(notes))

    def _with_hauls(self, fish: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
        hauls = hauls.iloc[pd.Index(hauls["haul"]).get_indexer(fish["haul"])]
        measures = {"species", *tables.FISH_VALUES} & set(fish.columns)
        columns = {f"{name}_haul" if fold(name) in measures else name: hauls[name].array for name in hauls}
        taken = set(map(fold, columns))
        for name in fish.columns.drop("haul"):
            columns[f"{name}_fish" if fold(name) in taken else name] = fish[name].array
        table = pd.DataFrame(columns, index=fish.index)
        table.attrs["source"] = source_name(fish)
        own = list(columns)[hauls.shape[1] :]
        return table.sort_values(
            ["year", "haul", *own], key=lambda v: v.astype(str) if v.dtype == object else v
        )

    def _doubtful_zeros(self, table: pd.DataFrame, value: str, species: str) -> Iterator[Note]:
        """A missing catch row means zero, but sometimes the other tables say otherwise."""
        totals = table.groupby("year")[value].sum()
        if len(empty_years := totals.index[totals == 0]):
            yield years_without_catch(species, empty_years)
        if self._fish is not None:
            measured = table["haul"].isin(self._fish["haul"][self._fish["species"] == species])
            if len(doubtful := table["haul"][measured & (table[value] == 0)]):
                yield Note(
                    "fish_without_catch",
                    f"{source_name(self._fish)} has {species} from hauls with no catch of it in "
                    f"{source_name(self._catch)} (haul {listed(doubtful)}). These count as zeros.",
                    "To leave one out, add its catch row with the count and weight empty.",
                    species,
                )


def years_without_catch(species: str, years: Iterable[int]) -> Note:
    return Note(
        "years_without_catch",
        f"No tow has a catch of {species} in {listed(years, most=12)}. These count as zeros.",
        "If the species was not recorded then, leave the years out with --years.",
        species,
    )


def weighing_of(tows: pd.DataFrame, value: str) -> Weighing:
    """For an analysis that leaves out some more of the rows that `Survey.catches` gave it."""
    return Weighing(tows, {MEASURES[value]: tows[value]}, tows["year"], tows["area_km2"])
