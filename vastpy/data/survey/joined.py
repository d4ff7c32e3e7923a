"""A survey's hauls, catches and measured fish: checked, joined, and with the zeros filled in."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, refuse_rows, source_name, whole_numbers
from vastpy.data.survey import tables
from vastpy.data.survey.checks import odd_shapes, warn_of_misspellings, warn_of_mistakes
from vastpy.data.survey.stacked import split_stacked
from vastpy.data.survey.vocabulary import FISH_WEIGHT_NAMES, Vocabulary, missing_column
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed, suggest, warn

__all__ = ["SpeciesRows", "Survey", "read_stacked", "read_survey"]


@dataclass(frozen=True, eq=False)
class SpeciesRows:
    """One species' usable rows with their hauls' columns, what was left out, and what to know of the rest."""

    table: pd.DataFrame
    left_out: list[LeftOut]
    notes: list[str] = field(default_factory=list)


class Survey:
    """What `read_survey` and `read_stacked` return.

    `hauls` has the columns haul, year, lon, lat and area_km2, then the user's others. Every table is
    sorted by year and haul, whatever the order of the files, and its index holds the file's row numbers.
    """

    def __init__(
        self,
        hauls: pd.DataFrame,
        catch: pd.DataFrame,
        fish: pd.DataFrame | None,
        *,
        skipped_hauls: list[LeftOut],
        skipped_fish: Mapping[str, list[LeftOut]],
        absent_is_zero: bool,
    ) -> None:
        placed = hauls["lon"].notna() & hauls["lat"].notna()
        if not placed.any():
            raise InputError(f"{source_name(hauls)} has no haul with a position. Fill in lon and lat.")
        self.hauls = hauls[placed].sort_values(["year", "haul"])
        names = {*catch["species"].unique(), *([] if fish is None else fish["species"].unique())}
        self.species: list[str] = sorted(names, key=fold)
        self._catch, self._fish, self._absent_is_zero = catch, fish, absent_is_zero
        self._skipped_hauls = skipped_hauls + LeftOut.where(hauls, ~placed, "the haul has no position")
        self._skipped_fish = skipped_fish
        warn_of_mistakes(self.hauls, catch, fish)

    def __repr__(self) -> str:
        years = self.hauls["year"]
        return f"<Survey: {len(years):,} hauls, {years.min()}-{years.max()}, {listed(self.species)}>"

    @property
    def density_value(self) -> str:
        """The best measure of density at hand: "count" if there are counts, else "weight_kg"."""
        counted = "count" in self._catch and (self._catch["count"] > 0).any()
        return "count" if counted or "weight_kg" not in self._catch else "weight_kg"

    def find_species(self, name: str) -> str:
        """The survey's own spelling of a species."""
        for species in self.species:
            if fold(species) == fold(name):
                return species
        partly = [species for species in self.species if fold(name) in fold(species)]
        hint = f"Did you mean {partly[0]!r}?" if len(partly) == 1 else suggest(name, self.species)
        raise InputError(f"{source_name(self._catch)} has no species {name!r}. {hint}")

    def catches(self, species: str, value: str = "count") -> SpeciesRows:
        """One row per haul, with the catch in the column `value`: "count" or "weight_kg".

        A haul that missed the species has a zero. One whose catch or swept area is unknown is left out.
        """
        species, source = self.find_species(species), source_name(self._catch)
        if value not in tables.CATCH_VALUES:
            raise InputError(f"value must be 'count' or 'weight_kg', not {value!r}.")
        if value not in self._catch:
            raise InputError(f"{source} has no {value}. Use {self.density_value}, or name it with --column.")
        caught = self._catch[self._catch["species"] == species]
        if caught.empty:
            hint = suggest(species, self._catch["species"].unique())
            raise InputError(f"{source} has no catch of {species!r} in these years. {hint}")
        warn_of_misspellings(self._catch, species)
        caught = caught[caught["haul"].isin(self.hauls["haul"])]
        table = self.hauls.rename(columns=lambda name: f"{name}_haul" if fold(name) == value else name)
        has_row = table["haul"].isin(caught["haul"]).to_numpy()
        amounts = table["haul"].map(caught.set_index("haul")[value]).to_numpy(float)
        table[value] = np.where(has_row, amounts, 0.0 if self._absent_is_zero else np.nan)
        known, swept = table[value].notna().to_numpy(), table["area_km2"].notna().to_numpy()
        left_out = [
            *self._skipped_hauls,
            *LeftOut.where(caught, caught[value].isna(), f"the {value} of {species} is unknown"),
            *LeftOut.where(table, ~has_row & ~known, f"the haul has no catch row for {species}"),
            *LeftOut.where(table, known & ~swept, "the haul has no swept area"),
        ]
        if not (known & swept).any() or (caught[value].isna().all() and len(caught)):
            raise InputError(f"{source}: no haul has both a swept area and a known {value} of {species}.")
        table = table[known & swept]
        return SpeciesRows(table, left_out, self._doubtful_zeros(table, value, species))

    def measured_fish(self, species: str) -> SpeciesRows:
        """The fish that have a `length_mm`."""
        return self._fish_with(species, None)

    def weighed_fish(self, species: str) -> SpeciesRows:
        """The fish that have a `length_mm` and a `weight_g`."""
        return self._fish_with(species, "weight_g")

    def aged_fish(self, species: str) -> SpeciesRows:
        """The fish that have a `length_mm` and an `age`."""
        return self._fish_with(species, "age")

    def _fish_with(self, species: str, word: str | None) -> SpeciesRows:
        species = self.find_species(species)
        if self._fish is None:
            raise InputError("This needs measured fish. Give their table with --fish (fish= in Python).")
        if word and word not in self._fish:
            raise missing_column(self._fish, word)
        fish = self._fish[self._fish["species"] == species]
        faults = {
            "whose haul has no position": ~fish["haul"].isin(self.hauls["haul"]),
            "with no length": fish["length_mm"].isna(),
            "with a length of 0": fish["length_mm"] == 0,
        }
        if word:
            faults[f"with no {word.removesuffix('_g')}"] = fish[word].isna()
        if word == "weight_g":
            faults["with a weight of 0"] = fish[word] == 0
        if "frequency" in fish:
            faults["with a frequency of 0"] = fish["frequency"] == 0
        left_out, usable = list(self._skipped_fish.get(species, [])), np.ones(len(fish), dtype=bool)
        for reason, fault in faults.items():
            left_out += LeftOut.where(fish, usable & fault.to_numpy(), f"{species} {reason}")
            usable &= ~fault.to_numpy()
        fish = fish[usable]
        notes = []
        if word and "frequency" in fish and (fish["frequency"] != 1).any():
            notes.append(f"{source_name(fish)}: each row counts as one fish, whatever its frequency.")
            warn(notes[-1])
        if word == "weight_g" and (odd := odd_shapes(fish)).any():
            notes.append(
                f"{source_name(fish)}, row {listed(fish.index[odd])}: {species} whose weight "
                "for their length is over 100 times off the rest. They are used: correct or remove them."
            )
        return SpeciesRows(self._with_hauls(fish), left_out, notes)

    def _with_hauls(self, fish: pd.DataFrame) -> pd.DataFrame:
        hauls = self.hauls.iloc[pd.Index(self.hauls["haul"]).get_indexer(fish["haul"])]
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

    def _doubtful_zeros(self, table: pd.DataFrame, value: str, species: str) -> list[str]:
        """A missing catch row means zero, but sometimes the other tables say otherwise."""
        notes = []
        totals = table.groupby("year")[value].sum()
        empty_years = totals.index[totals == 0]
        if len(empty_years):
            notes.append(
                f"No tow has a catch of {species} in {listed(empty_years, most=12)}. These count as zeros; "
                "if the species was not recorded then, leave the years out with --years."
            )
        if self._fish is not None:
            measured = table["haul"].isin(self._fish["haul"][self._fish["species"] == species])
            doubtful = table["haul"][measured & (table[value] == 0)]
            if len(doubtful):
                notes.append(
                    f"{source_name(self._fish)} has {species} from hauls with no catch of it in "
                    f"{source_name(self._catch)} (haul {listed(doubtful)}). These count as zeros; to leave "
                    "one out, add its catch row with the count and weight empty."
                )
        return notes


def read_survey(
    hauls: TableSource,
    catch: TableSource,
    fish: TableSource | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    years: tuple[int, int] | None = None,
) -> Survey:
    """Join a table of all hauls, a table of what each caught, and optionally one of measured fish.

    `columns` maps our word to your column where its name is not recognised, such as
    `{"haul": "station_id", "length_cm": "FL"}`. `years` gives the first and last year to keep.
    """
    given = {"haul": hauls, "catch": catch} | ({} if fish is None else {"fish": fish})
    frames = [_read(source, role) for role, source in given.items()]
    words = Vocabulary.build(columns, frames)
    ids = tables.as_ids(*(tables.required_labels(f, words.require(f, "haul"), "haul id") for f in frames))
    species = tables.one_spelling(
        *(tables.required_labels(frame, words.require(frame, "species"), "species") for frame in frames[1:])
    )
    year = tables.haul_years(frames[0], words)
    haul_rows = _match_hauls(frames, ids, year, words)
    kept = tables.within(year, years, source_name(frames[0]))
    outside = f"outside {years[0]}-{years[1]}" if years else ""

    haul_table = _hauls(frames[0][kept], ids[0][kept], year[kept], words)
    rows = kept[haul_rows[0]]
    catch_table = _catch(frames[1][rows], {"haul": ids[1][rows], "species": species[0][rows]}, words)
    fish_table, skipped_fish = None, {}
    if fish is not None:
        _check_species(frames[1], frames[2], species, words)
        rows = kept[haul_rows[1]]
        fish_table = _fish(frames[2][rows], {"haul": ids[2][rows], "species": species[1][rows]}, words)
        skipped_fish = {
            name: LeftOut.where(frames[2], ~rows & (species[1] == name), f"{name} {outside}")
            for name in pd.unique(species[1][~rows])
        }
    skipped = LeftOut.where(frames[0], ~kept, outside)
    return Survey(
        haul_table,
        catch_table,
        fish_table,
        skipped_hauls=skipped,
        skipped_fish=skipped_fish,
        absent_is_zero=True,
    )


def read_stacked(
    table: TableSource,
    *,
    species: str | None = None,
    columns: Mapping[str, str] | None = None,
    years: tuple[int, int] | None = None,
) -> Survey:
    """Read VAST's single table, in which some rows are a tow's catch and the others are measured fish.

    Zero catches must be rows of their own. Catches per km² become catches on a swept area of 1 km².
    `species` picks one species, or names it where the table has no species column.
    """
    parts = split_stacked(_read(table, "stacked"), species, columns, years)
    return Survey(
        parts.hauls,
        parts.catch,
        parts.fish,
        skipped_hauls=parts.skipped_hauls,
        skipped_fish=parts.skipped_fish,
        absent_is_zero=False,
    )


def _read(source: TableSource, role: str) -> pd.DataFrame:
    frame = read_table(source)
    if isinstance(source, pd.DataFrame) and "source" not in source.attrs:
        frame.attrs["source"] = f"the {role} table"
    if frame.empty:
        raise InputError(f"{source_name(frame)} has no rows.")
    return frame


def _match_hauls(
    frames: list[pd.DataFrame], ids: list[np.ndarray], year: np.ndarray, words: Vocabulary
) -> list[np.ndarray]:
    """For the catch and the fish table, each row's position in the haul table."""
    index, source = pd.Index(ids[0]), source_name(frames[0])
    refuse_rows(
        frames[0],
        words.require(frames[0], "haul").name,
        index.duplicated(keep=False),
        "duplicate haul ids",
        "Keep one row per tow, with an id that is unique over all years and vessels",
    )
    matches = []
    for frame, own in zip(frames[1:], ids[1:], strict=True):
        rows = index.get_indexer(own)
        remedy = (
            f"Write the ids as there ({listed(ids[0][:3])}), add the hauls, or remove the rows. "
            "To use only some years, keep the files whole and use --years"
        )
        refuse_rows(
            frame, words.require(frame, "haul").name, rows < 0, f"hauls that are not in {source}", remedy
        )
        if column := words.find(frame, "year"):
            differs = np.abs(whole_numbers(frame, column.name) - year[rows]) > 0
            problem = f"a year that is not the haul's in {source}"
            refuse_rows(frame, column.name, differs, problem, "Check that haul ids are unique over all years")
        matches.append(rows)
    return matches


def _hauls(frame: pd.DataFrame, ids: np.ndarray, year: np.ndarray, words: Vocabulary) -> pd.DataFrame:
    swept = tables.swept_area(frame, words)
    if swept is None:
        raise missing_column(frame, "area_km2")
    known = {"haul": ids, "year": year, "area_km2": swept[0]}
    return tables.haul_table(frame, words, known, [words.require(frame, "haul"), *swept[1]])


def _catch(frame: pd.DataFrame, keys: dict[str, np.ndarray], words: Vocabulary) -> pd.DataFrame:
    found = {word: column for word in tables.CATCH_VALUES if (column := words.find(frame, word))}
    if not found:
        raise missing_column(frame, "count")
    if frame.empty:
        raise InputError(f"{source_name(frame)} has no catch in these years. Widen --years.")
    refuse_rows(
        frame,
        words.require(frame, "haul").name,
        pd.DataFrame(keys).duplicated(keep=False),
        "several catch rows for one haul and species",
        "Remove repeats, and add up rows that are parts of one catch, such as sexes or size classes",
    )
    return tables.catch_table(frame, keys, found)


def _fish(frame: pd.DataFrame, keys: dict[str, np.ndarray], words: Vocabulary) -> pd.DataFrame:
    words.require(frame, "length_mm")
    found = {
        word: column
        for word in tables.FISH_VALUES
        if (column := words.find(frame, word, FISH_WEIGHT_NAMES if word == "weight_g" else None))
    }
    return tables.fish_table(frame, keys, found, [words.find(frame, word) for word in (*keys, "year")])


def _check_species(
    catch: pd.DataFrame, fish: pd.DataFrame, names: list[np.ndarray], words: Vocabulary
) -> None:
    caught, measured = set(names[0]), set(names[1])
    unknown = sorted(measured - caught)
    if not unknown:
        return
    problem, hint = f"species that are not in {source_name(catch)}", suggest(unknown[0], sorted(caught))
    if not measured & caught:
        column = words.require(fish, "species").name
        refuse_rows(fish, column, np.ones(len(fish)), problem, f"{hint} Use the same names in both tables")
    warn(f"{source_name(fish)} has {problem}: {listed(map(repr, unknown))}. {hint}")
