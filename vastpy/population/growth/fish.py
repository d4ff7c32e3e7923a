"""Aged fish, with the tables of hauls and cohorts that hold their covariates."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from vastpy.data import columns
from vastpy.data.columns import LeftOut
from vastpy.data.tables.reading import TableSource, read_table
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed, suggest
from vastpy.notes import Note, announce, warning
from vastpy.population import input_notes, survey_index

_OLDEST = 300


@dataclass(frozen=True, eq=False)
class AgedFish:
    """Checked fish of one species. Make them with `AgedFish.read`.

    Attributes:
        length: Each fish's length, in the table's unit.
        age: Its age in years.
        weight: Its weight, or None if the table has no weights.
        cohort: Its year of birth, or None if the tables do not give it.
        length_name: The column that the lengths came from.
        weight_name: The column that the weights came from.
        left_out: The rows that were not used, with the reasons.
    """

    length: np.ndarray
    age: np.ndarray
    weight: np.ndarray | None
    cohort: np.ndarray | None
    length_name: str
    weight_name: str
    left_out: tuple[LeftOut, ...]
    # Each table with every fish's position in it, or -1. The first is the table of fish.
    _tables: tuple[tuple[pd.DataFrame, np.ndarray], ...]
    _warned_of: tuple[str, ...] = ()

    @classmethod
    def read(
        cls,
        fish: TableSource,
        *,
        cohorts: TableSource | None = None,
        hauls: TableSource | None = None,
        species: str | None = None,
        length: str | None = None,
        age: str = "age",
        weight: str | None = None,
    ) -> Self:
        """Read and check the fish, and join the tables that hold their covariates.

        Args:
            fish: One row for each fish.
            cohorts: One row for each `cohort`, which is `year` minus whole age unless the fish have such a
                column. It may be the index by age of `abundance_index`, whose densities are age_1, age_2 and
                so on.
            hauls: One row for each `haul`, if the year or covariates are there.
            species: The species to use, if the fish are of several.
            length: The column of lengths. By default length, length_mm or length_cm.
            age: The column of ages in years, which may have fractions for the time of year.
            weight: The column of weights. By default weight, weight_g or weight_kg, if there is one.
        """
        table, left_out = _one_species(read_table(fish), species)
        length = length or _with_unit(table, "length", ("mm", "cm")) or "length"
        weight = weight or _with_unit(table, "weight", ("g", "kg"))
        lengths, ages = columns.numbers(table, length), columns.numbers(table, age)
        unknown = "Correct them, or leave the cells empty"
        columns.refuse_rows(table, length, lengths <= 0, "lengths of zero or less", unknown)
        columns.refuse_rows(table, age, (ages < 0) | (ages > _OLDEST), "not ages in years", unknown)
        weights = columns.numbers(table, weight) if weight else None
        if weight and weights is not None:
            columns.refuse_rows(table, weight, weights < 0, "negative weights", unknown)

        tables = [(table, np.arange(len(table)))]
        if hauls is not None:
            haul_table, ids = read_table(hauls), columns.labels(table, "haul")
            found = _positions(haul_table, "haul", columns.labels(haul_table, "haul"), ids)
            problem = f"hauls that are not in {columns.source_name(haul_table)}"
            columns.refuse_rows(table, "haul", found < 0, problem, "Add those hauls, or remove their fish")
            tables.append((haul_table, found))
        born = _cohorts(tables, ages)
        if cohorts is not None:
            if born is None:
                raise InputError(
                    f"{columns.source_name(table)} needs a column 'cohort' or 'year' to be joined to the "
                    "cohorts. Add one, or give a table of hauls that has 'year'."
                )
            cohort_table, unused = survey_index.for_growth(read_table(survey_index.located(cohorts)))
            left_out += unused
            keys = columns.whole_numbers(cohort_table, "cohort")
            tables.append((cohort_table, _positions(cohort_table, "cohort", keys, born)))

        read = cls(lengths, ages, weights, born, length, weight or "weight", tuple(left_out), tuple(tables))
        read = read._without(np.isnan(lengths + ages), f"no {length} or no {age}")
        if read.cohort is not None:
            read = read._without(np.isnan(read.cohort), "no cohort or year")
        announce(read._mixed_units())
        return read

    def __len__(self) -> int:
        return len(self.length)

    def complete(self, names: Iterable[str]) -> Self:
        """The fish that have a value in each of these columns. Fits to them can be ranked together.

        Args:
            names: Columns of the fish, the hauls or the cohorts.
        """
        fish = self
        for name in names:
            fish = fish._without(fish._covariates([name])[name].isna().to_numpy(), f"no value of {name}")
        return fish

    def _log_density(self, name: str) -> np.ndarray:
        table, positions = _holder(self._tables, name)
        if fold(name) in table.attrs.get("noise", ()):
            raise InputError(
                f"{columns.source_name(table)}: {name} differs among cohorts by no more than its log_se, so "
                "it cannot show an effect of density. Choose another age."
            )
        values = columns.numbers(table, name)
        used = np.isin(np.arange(len(table)), positions)
        remedy = "Give abundance itself, not its logarithm, and leave the cell empty where it is unknown"
        columns.refuse_rows(table, name, used & (values <= 0), "densities of zero or less", remedy)
        return np.log(values[positions])

    def _logged_already(self, name: str) -> list[Note]:
        return input_notes.logged_already(
            _holder(self._tables, name)[0], name, [np.exp(self._log_density(name))]
        )

    def _warn_if_logged(self, densities: Iterable[str]) -> Self:
        """The same fish, which remember the warning so that the fits of one study give it once."""
        new = [name for name in densities if name not in self._warned_of]
        announce(note for name in new for note in self._logged_already(name))
        return replace(self, _warned_of=(*self._warned_of, *new))

    def _passed_over(self, covariates: Iterable[str]) -> list[Note]:
        """Notes on columns that would change the answer if they were read. Most others are only labels."""
        read = [self.length_name, self.weight_name, *covariates]
        fish, rows = self._tables[0]
        others = input_notes.unread(fish, read)
        counts = [
            n for n in others if input_notes.is_count(n) and not fish[n].iloc[rows].dropna().eq(1).all()
        ]
        notes = input_notes.not_used(
            fish, counts, "Each row is one fish: repeat a row that stands for several."
        )
        sexes = [n for n in others if fold(n) == "sex" and fish[n].iloc[rows].nunique() > 1]
        notes += input_notes.not_used(
            fish, sexes, "The sexes share one curve. If they grow apart, fit each alone."
        )
        for table, _ in self._tables:
            notes += [note for name in read for note in table.attrs.get("notes", {}).get(fold(name), [])]
            errors = [name for name in input_notes.unread(table, read) if input_notes.is_error(name)]
            notes += input_notes.not_used(
                table, errors, "Ages and densities are taken as exact, and no row is weighted."
            )
        return notes

    def _covariates(self, names: Iterable[str]) -> pd.DataFrame:
        """These columns for each fish, under the row numbers of the table of fish."""
        fish, rows = self._tables[0]
        frame = pd.DataFrame(index=fish.index[rows])
        frame.attrs = dict(fish.attrs)
        for name in names:
            table, positions = _holder(self._tables, name)
            values = table[columns.find_column(table, name)]
            if pd.api.types.is_numeric_dtype(values):
                values = pd.Series(columns.numbers(table, name))
            frame[name] = values.array.take(positions, allow_fill=True)
        return frame

    def _record(self, mask: np.ndarray, reason: str) -> list[LeftOut]:
        return LeftOut.where(self._covariates([]), mask, reason)

    def _without(self, mask: np.ndarray, reason: str) -> Self:
        if mask.all():
            raise InputError(
                f"{columns.source_name(self._tables[0][0])}: no fish are left, for this reason: {reason}. "
                "Check that the tables cover the same cohorts, and the columns' contents."
            )
        if not mask.any():
            return self
        return replace(
            self,
            length=self.length[~mask],
            age=self.age[~mask],
            weight=None if self.weight is None else self.weight[~mask],
            cohort=None if self.cohort is None else self.cohort[~mask],
            left_out=(*self.left_out, *self._record(mask, reason)),
            _tables=tuple((table, positions[~mask]) for table, positions in self._tables),
        )

    def _mixed_units(self) -> list[Note]:
        ratio = self.length / pd.Series(self.length).groupby(np.floor(self.age)).transform("median")
        # Younger fish really do differ that much, between spring and autumn.
        odd = (np.abs(np.log(ratio.to_numpy())) > np.log(5)) & (self.age >= 2)
        if not odd.any():
            return []
        rows = self._covariates([])
        problem = (
            f"{columns.source_name(rows)}, column {self.length_name!r}, rows {listed(rows.index[odd])}: "
            "over five times longer or shorter than others of their age."
        )
        return [warning("mixed_size_units", problem, "Are cm and mm mixed?", self.length_name)]


def _one_species(table: pd.DataFrame, species: str | None) -> tuple[pd.DataFrame, list[LeftOut]]:
    if species is None and not columns.has_column(table, "species"):
        return table, []
    names = pd.Series(columns.labels(table, "species"), dtype=object)
    folded, present = names.str.casefold(), sorted(names.dropna().unique())
    if species is None:
        if folded.nunique() > 1:
            raise InputError(
                f"{columns.source_name(table)} holds several species: {listed(map(repr, present))}. "
                "Choose one with --species (species= in Python)."
            )
        return table, []
    chosen = (folded == " ".join(species.split()).casefold()).to_numpy()
    if not chosen.any():
        raise InputError(f"{columns.source_name(table)} has no {species!r}. {suggest(species, present)}")
    return table[chosen], LeftOut.where(table, ~chosen, f"not {species}")


def _with_unit(table: pd.DataFrame, word: str, units: tuple[str, ...]) -> str | None:
    found = [name for name in (word, *(f"{word}_{u}" for u in units)) if columns.has_column(table, name)]
    if len(found) > 1:
        raise InputError(
            f"{columns.source_name(table)} has {listed(map(repr, found))}. "
            f"Choose one with --{word} ({word}= in Python)."
        )
    return found[0] if found else None


def _positions(table: pd.DataFrame, key: str, keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    index = pd.Index(keys)
    columns.refuse_rows(table, key, index.isna(), "is missing", "Fill it in, or remove those rows")
    columns.refuse_rows(table, key, index.duplicated(keep=False), "repeated", f"Keep one row for each {key}")
    return index.get_indexer(pd.Index(wanted))


def _holder(tables: Iterable[tuple[pd.DataFrame, np.ndarray]], name: str) -> tuple[pd.DataFrame, np.ndarray]:
    tables = list(tables)
    holders = [pair for pair in tables if columns.has_column(pair[0], name)]
    if not holders:
        sources = " or ".join(dict.fromkeys(columns.source_name(table) for table, _ in tables))
        known = [column for table, _ in tables for column in table.columns]
        raise InputError(f"There is no column {name!r} in {sources}. {suggest(name, known)}")
    if len(holders) > 1 and name.strip().casefold() not in ("haul", "cohort", "year"):
        sources = " and ".join(columns.source_name(table) for table, _ in holders)
        raise InputError(f"The column {name!r} is in {sources}. Rename or remove one of them.")
    return holders[0]


def _cohorts(tables: list[tuple[pd.DataFrame, np.ndarray]], ages: np.ndarray) -> np.ndarray | None:
    if columns.has_column(tables[0][0], "cohort"):
        return columns.whole_numbers(tables[0][0], "cohort")
    for table, positions in tables:
        if columns.has_column(table, "year"):
            return columns.whole_numbers(table, "year")[positions] - np.floor(ages)
    return None
