"""A survey from a DATRAS exchange file."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vastpy.data.columns import LeftOut, source_name
from vastpy.data.datras import catches
from vastpy.data.datras.aged import KeyFish
from vastpy.data.datras.records import read_records
from vastpy.data.datras.species import SpeciesCodes
from vastpy.data.datras.swept_area import SweptAreas
from vastpy.data.survey import tables
from vastpy.data.survey.selection import Selection, Where, select
from vastpy.data.survey.survey import SpeciesRows, Survey
from vastpy.data.survey.vocabulary import Column, Vocabulary
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, listed
from vastpy.notes import Note, ranked, warn, warning
from vastpy.output import PathLike

__all__ = ["read_datras"]

_WORDS = {"lon": "ShootLong", "lat": "ShootLat", "depth_m": "Depth", "bottom_temp": "BotTemp"}
_HAUL_VALIDITY = {"A": "additional", "I": "invalid", "M": "midwater", "N": "no oxygen", "P": "partly valid"}
# BycSpecRecCode 1, 2 and 6 mean that every fish species was recorded.
_EVERY_FISH = (1, 2, 6)
_FEWEST_WEIGHED = 10


def read_datras(
    path: PathLike,
    *,
    where: Where | None = None,
    years: tuple[int, int] | None = None,
    columns: Mapping[str, str] | None = None,
    wing_spread: Mapping[str, float] | None = None,
) -> Survey:
    """Read an exchange file of ICES's trawl survey database, zipped or not, as it was downloaded.

    Ask the survey for a species by its AphiaID or, for the common fishes, by name.

    Args:
        path: The file, or a folder with a file for each type of record.
        where: Picks hauls by the file's own columns, such as `{"Quarter": 1}`. Only valid hauls are kept,
            unless it names `HaulVal`.
        years: The first and last year to keep.
        columns: Gives a haul's column another part, such as `{"stratum": "StatRec"}`.
        wing_spread: Each gear's in m, for the tows that lack one. Without it they are estimated, as the
            survey's `notes` say.
    """
    records = read_records(path)
    frame = records["HH"]
    for axis in ("Lat", "Long"):
        frame[f"Shoot{axis}"] = frame[f"Shoot{axis}"].fillna(frame[f"Haul{axis}"])
    chosen = Vocabulary.build(columns, [frame]).chosen
    words = Vocabulary({word: Column(name) for word, name in _WORDS.items()} | dict(chosen))
    year = tables.haul_years(frame, words)
    picked, notes = _pick_hauls(frame, records["HL"], select(frame, words, year, years, where), where)
    kept = picked.kept

    areas = SweptAreas.of(frame, wing_spread)
    own = tables.swept_area(frame[kept], words) if "area_km2" in chosen else None
    notes = ranked([*_pooled(frame[kept]), *([] if own else areas.notes(kept)), *notes])
    rows = frame.assign(area_estimated=areas.estimated & (not own))[kept]
    empty = [name for name in ("Stratum",) if name in rows and rows[name].isna().all()]
    known = {
        "haul": rows["haul"].to_numpy(),
        "year": year[kept],
        "area_km2": own[0] if own else areas.km2[kept],
    }
    hauls = tables.haul_table(rows.drop(columns=empty), words, known, [Column("haul")])

    codes = SpeciesCodes(records[kind] for kind in ("HL", "CA") if kind in records)
    lengths, _, lost = _of_picked(_with_species(records["HL"], codes), frame, picked)
    if lengths.empty:
        raise InputError(f"{source_name(frame)} has no catch in these hauls. Widen --years or --where.")
    fish, key_fish = None, None
    skipped_fish: dict[str, list[LeftOut]] = {}
    if "CA" in records:
        fish = catches.measured_fish(_with_species(records["CA"], codes))
        key_fish = KeyFish(fish, records, pd.Series(known["year"], known["haul"]), words, where)
        # A plus group's age is only a lower limit.
        fish = fish.assign(age=fish["age"].mask(fish["plus"].to_numpy())).drop(columns="plus")
        fish, skipped_fish, _ = _of_picked(fish, frame, picked)
    counts = catches.length_counts(lengths, rows)
    survey = _DatrasSurvey(
        hauls,
        catches.tow_catches(counts, fish),
        fish,
        skipped_hauls=picked.left_out(frame) + lost,
        skipped_fish=skipped_fish,
        absent_is_zero=True,
        other_names=codes.other_names,
        notes=notes,
    )
    survey.length_counts = counts[["haul", "species", "length_mm", "length_class_mm", "frequency", "usable"]]
    survey.key_fish, survey.codes = key_fish, codes
    survey.coded = lengths.drop_duplicates(["haul", "SpecCodeType", "ValidAphiaID"])
    return survey


def aged_for_keys(survey: Survey, species: str) -> SpeciesRows:
    """The fish of age–length keys: `year`, `haul`, `length_mm`, `age`, and `plus` if that is a least age."""
    if isinstance(survey, _DatrasSurvey) and survey.key_fish:
        return survey.key_fish.of(survey.find_species(species))
    rows = survey.aged_fish(species)
    fish = rows.table.assign(plus=False)
    if "length_class_mm" in fish:
        fish = fish.assign(length_mm=catches.middle_length)
    return SpeciesRows(fish, rows.left_out)


def aged_for_growth(survey: Survey, species: str) -> SpeciesRows:
    """The aged fish, with the lengths and ages that they had on the day."""
    rows = survey.aged_fish(species)
    fish = rows.table.drop(columns=["StdSpecRecCode", "BycSpecRecCode"])
    month = fish.get("Month", np.nan * fish["Quarter"]).fillna(3 * fish["Quarter"] - 1)
    table = fish.assign(length_mm=catches.middle_length, age=fish["age"] + (month - 0.5) / 12)
    note = Note(
        "aged_by_length_class",
        "Lengths are the middle of their class, and ages are the rings plus the part of the year that "
        "had passed. Surveys age a set number of fish at each length, which widens the spread at each "
        "age.",
    )
    return SpeciesRows(table, rows.left_out, [*rows.notes, note])


def _pick_hauls(
    frame: pd.DataFrame, lengths: pd.DataFrame, picked: Selection, where: Where | None
) -> tuple[Selection, list[Note]]:
    notes, validity = [], frame["HaulVal"].fillna("-9").to_numpy()
    if "haulval" not in map(fold, where or {}):
        if anoxic := (picked.kept & (validity == "N")).sum():
            notes.append(
                Note(
                    "anoxic_stations_left_out",
                    f"{anoxic:,} stations with no oxygen are left out, so densities are those of the water "
                    "with oxygen.",
                    "To count them as empty tows, add --where HaulVal=V,N.",
                    "HaulVal",
                )
            )
        for code in set(validity) - {"V"}:
            meaning = f" ({_HAUL_VALIDITY[code]})" if code in _HAUL_VALIDITY else ""
            picked = picked.without(validity == code, f"where HaulVal is {code}{meaning}")
    kind = frame["DataType"]
    countable = kind.isin(["R", "S", "P"]) | ((kind == "C") & (frame["HaulDur"] > 0))
    caught = frame["haul"].isin(lengths["haul"][lengths["SpecCode"].notna()])
    picked = picked.without((caught & ~countable).to_numpy(), "where DataType or HaulDur is unknown")
    if not picked.kept.any():
        raise InputError(
            f"{source_name(frame)} has no valid haul among these. Widen --years or --where, or pick other "
            "hauls with --where HaulVal=CODE."
        )
    silent = picked.kept & (validity != "N") & ~frame["haul"].isin(lengths["haul"])
    if silent.any():
        notes.append(
            Note(
                "tows_without_records",
                f"{silent.sum():,} tows have no HL record at all, and count as empty (rows "
                f"{listed(frame.index[silent])}).",
                "That is right if the download is of a few species, and wrong if it is incomplete.",
            )
        )
    return picked, notes


def _pooled(hauls: pd.DataFrame) -> list[Note]:
    notes = []
    for name, what in (("Survey", "surveys"), ("Quarter", "quarters")):
        if name in hauls and len(counts := hauls[name].value_counts().sort_index()) > 1:
            shares = listed(f"{value} ({count:,} tows)" for value, count in counts.items())
            notes.append(
                warning(
                    "pooled_surveys",
                    f"{source_name(hauls)} holds several {what}: {shares}. They are pooled within each "
                    "year, though they differ in abundance and condition.",
                    f"Pick one with --where {name}={counts.index[0]} (where= in Python).",
                    name,
                )
            )
    return notes


def _with_species(records: pd.DataFrame, codes: SpeciesCodes) -> pd.DataFrame:
    return records.assign(species=codes.of(records)).dropna(subset="species")


def _of_picked(
    records: pd.DataFrame, hauls: pd.DataFrame, picked: Selection
) -> tuple[pd.DataFrame, dict[str, list[LeftOut]], list[LeftOut]]:
    """The records of the picked hauls, each species' other records, and all that belong to no haul."""
    position, reason = pd.Index(hauls["haul"]).get_indexer(records["haul"]), "whose haul has no HH record"
    own = Selection(np.where(position < 0, reason, picked.reasons[position]))
    skipped = own.left_out_by_species(records, records["species"].to_numpy())
    return records[own.kept], skipped, LeftOut.where(records, position < 0, f"catches {reason}")


class _DatrasSurvey(Survey):
    length_counts: pd.DataFrame
    key_fish: KeyFish | None
    codes: SpeciesCodes
    coded: pd.DataFrame  # HL records that show the kinds of species code of each haul
    _unrecorded = "the haul's recording codes do not cover"

    @property
    def weighed_species(self) -> list[str]:
        """Without the many that were weighed once or twice in passing."""
        fish = self._fish_table("weight_g")
        weighed = fish["species"][fish["weight_g"] > 0].value_counts()
        return [name for name in super().weighed_species if weighed[name] >= _FEWEST_WEIGHED]

    def catches(self, species: str, value: str = "count", *, need_position: bool = True) -> SpeciesRows:
        rows, species = (
            super().catches(species, value, need_position=need_position),
            self.find_species(species),
        )
        estimated = self._catch["weight_estimated"][self._catch["species"] == species]
        if value == "weight_kg" and estimated.any():
            rows.notes.append(
                Note(
                    "catch_weights_estimated",
                    f"{estimated.sum():,} of {len(estimated):,} catches of {species} have no weight, or one "
                    f"over {catches.MOST_WEIGHT_RATIO} times off what their lengths imply. Theirs is "
                    "estimated from the lengths, at the species' median weight for length³.",
                    subject=species,
                )
            )
        if (foreign := self._in_other_codes(self._all_hauls, species)).any():
            years = listed(np.unique(self._all_hauls["year"][foreign]), 12)
            problem = (
                f"{foreign.sum():,} tows in {years} have another kind of species code (SpecCodeType), in "
                f"which {species} is not known. They may have caught it, so they are left out."
            )
            remedy = "Download the file again: DATRAS now gives every record a ValidAphiaID."
            rows.notes.insert(0, warn("other_species_codes", problem, remedy, species))
        return rows

    def length_sample(self, species: str) -> SpeciesRows:
        """The HL records. The CA fish are picked by length, and so do not stand for the catch."""
        species = self.find_species(species)
        counts = self.length_counts[self.length_counts["species"] == species]
        usable = counts["usable"] & (counts["length_mm"] >= 0) & (counts["frequency"] > 0)
        table = counts[usable].drop(columns="usable").assign(length_mm=catches.middle_length)
        return SpeciesRows(
            self._with_hauls(table, self._hauls_for(need_position=False)),
            LeftOut.where(counts, ~usable, f"{species} with no valid length"),
            [
                Note(
                    "lengths_at_class_middle",
                    "Lengths are those of the HL records, at the middle of each length class.",
                    subject=species,
                )
            ],
        )

    def _absence_is_zero(self, hauls: pd.DataFrame, species: str) -> np.ndarray:
        """Where only some species were recorded, this is one of them if a like haul has a record of it."""
        standard, bycatch = hauls["StdSpecRecCode"].fillna(1), hauls["BycSpecRecCode"].fillna(1)
        like = [values.to_numpy() for values in (standard, bycatch, hauls["year"], hauls["Country"])]
        caught = hauls["haul"].isin(self._catch["haul"][self._catch["species"] == species])
        recorded = caught.groupby(like, dropna=False).transform("any")
        looked_for = (standard == 1) & bycatch.isin(_EVERY_FISH) | recorded | (hauls["HaulVal"] == "N")
        return looked_for.to_numpy() & ~self._in_other_codes(hauls, species)

    def _in_other_codes(self, hauls: pd.DataFrame, species: str) -> np.ndarray:
        readable = self.coded["haul"][self.codes.could_name(self.coded, species)]
        return (hauls["haul"].isin(self.coded["haul"]) & ~hauls["haul"].isin(readable)).to_numpy()
