"""Our words for a survey's columns, the names that agencies give them, and their units."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, numbers, source_name
from vastpy.errors import InputError, suggest


def _names(names: str, scale: float = 1.0) -> dict[str, float]:
    return dict.fromkeys(names.split(), scale)


_KM_PER_NM = 1.852
# Each unit of area in km², under the spellings that a column's name or a column of units may have.
AREA_UNITS = (
    _names("km2 sqkm square_km")
    | _names("ha hectare hectares", 1e-2)
    | _names("m2 sqm square_m", 1e-6)
    | _names("nm2 nmi2 sqnm sqnmi square_nm", _KM_PER_NM**2)
)


def _areas(stems: str) -> dict[str, float]:
    return {f"{stem}_{unit}": scale for unit, scale in AREA_UNITS.items() for stem in stems.split()}


def _rates(stems: str) -> dict[str, float]:
    return {name: 1 / scale for name, scale in _areas(stems).items()}


# For each word: the names that are recognised, best first, and the factor that gives our unit.
KNOWN_NAMES = {
    # AFSC's HAUL restarts on each cruise; its HAULJOIN is the unique one.
    "haul": _names("hauljoin haul haul_id event_id tow_id trawl_id tow haul_number serialnumber"),
    "year": _names("year survey_year startyear"),
    "lon": _names("lon longitude long longitude_dd_start start_longitude longitude_dd lon_start")
    | _names("start_longitude_decimal_degrees"),
    "lat": _names("lat latitude latitude_dd_start start_latitude latitude_dd lat_start")
    | _names("start_latitude_decimal_degrees"),
    "area_km2": _areas("area area_swept swept_area effort area_in_survey")
    | _names("area_swept_km"),  # as FOSS heads its km²
    "distance_km": _names("distance_km distance_fished_km distance_fished")
    | _names("distance_m", 1e-3)
    | _names("distance_nm distance_nmi", _KM_PER_NM),
    "net_width_m": _names("net_width_m net_width wing_spread_m") | _names("net_width_dm", 0.1),
    "stratum": _names("stratum strata stratum_id"),
    "bottom_temp": _names(
        "bottom_temp bottom_temperature_c gear_temperature_c gear_temperature bottom_temp_c "
        "bottom_temperature_degrees_celsius"
    ),
    "depth_m": _names("depth_m bottom_depth"),
    "species": _names("species common_name species_name scientific_name species_code itis worms aphia_id")
    | _names("taxon_common_name taxon_scientific_name taxon_code"),
    "count": _names("count number_fish catch_numbers taxon_count"),
    "weight_kg": _names("weight_kg catch_kg catch_weight_kg catch_weight weight")
    | _names("taxon_weight_kg sample_or_taxon_weight_kg")
    | _names("catch_g", 1e-3),
    "count_per_km2": _rates("count_per cpue_no number_cpue_no"),
    "kg_per_km2": _rates("kg_per cpue_kg sample_biomass_kgper weight_cpue_kg"),
    "length_mm": _names("length_mm") | _names("length_cm individual_length_cm", 10) | _names("length"),
    "weight_g": _names("weight_g individual_weight_grams") | _names("fish_weight_kg", 1e3),
    "age": _names("age"),
    "frequency": _names("frequency"),
}
# In a table that holds only fish, any weight is a fish's.
FISH_WEIGHT_NAMES = _names("weight_kg", 1e3) | _names("weight")

# Words with which a user states another unit.
OTHER_UNITS = {
    "area_ha": "area_km2",
    "area_m2": "area_km2",
    "area_nm2": "area_km2",
    "distance_m": "distance_km",
    "distance_nm": "distance_km",
    "net_width_dm": "net_width_m",
    "catch_g": "weight_kg",
    "count_per_ha": "count_per_km2",
    "count_per_nm2": "count_per_km2",
    "kg_per_nm2": "kg_per_km2",
    "kg_per_ha": "kg_per_km2",
    "length_cm": "length_mm",
    "fish_weight_kg": "weight_g",
}
_INSTEAD = {
    "area_km2": " Or name the tow's distance_m and net_width_m.",
    "count": " Or name the catch's weight_kg or catch_g.",
}


@dataclass(frozen=True)
class Column:
    name: str
    scale: float = 1.0

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """The column's numbers in our unit."""
        return numbers(frame, self.name) * self.scale

    def roughly(self, frame: pd.DataFrame) -> np.ndarray:
        """For rows that are only weighed or counted, and so are not refused: NaN for all but amounts."""
        values = pd.to_numeric(frame[self.name].astype(object), errors="coerce").to_numpy(float)
        return np.where(values >= 0, values * self.scale, np.nan)


@dataclass(frozen=True)
class Vocabulary:
    """Finds the column for each of our words: the user's choice if the table has it, or a known name."""

    chosen: Mapping[str, Column] = field(default_factory=dict)

    @classmethod
    def build(cls, columns: Mapping[str, str] | None, tables: Sequence[pd.DataFrame]) -> "Vocabulary":
        chosen = {}
        for given, name in (columns or {}).items():
            word = OTHER_UNITS.get(given, given)
            if word not in KNOWN_NAMES:
                words = [*KNOWN_NAMES, *OTHER_UNITS]
                raise InputError(f"{given!r} is not one of the words for a column. {suggest(given, words)}")
            if word in chosen:
                raise InputError(f"Two columns are named for {word!r}. Give one.")
            if not any(has_column(table, name) for table in tables):
                options = [column for table in tables for column in table.columns]
                raise InputError(
                    f"No table has the column {name!r}, named for {given}. {suggest(name, options)}"
                )
            # length_mm=Length_cm picks the column, and the column's own name still states its unit.
            stated = {name_key(known): scale for known, scale in KNOWN_NAMES[word].items() if scale != 1}
            default = stated.get(name_key(name), 1.0)
            chosen[word] = Column(name, KNOWN_NAMES[word][given] if given != word else default)
        for word in ("haul", "species"):
            # Tables must be joined on the same kind of key: all names, or all codes.
            keyed = [table for table in tables if recognise(table, KNOWN_NAMES[word])]
            for name in KNOWN_NAMES[word] if keyed and word not in chosen else ():
                found = [recognise(table, {name: 1.0}) for table in keyed]
                if found[0] and all(has_column(table, found[0].name) for table in keyed):
                    chosen[word] = Column(found[0].name)
                    break
        return cls(chosen)

    def find(self, frame: pd.DataFrame, word: str, also: Mapping[str, float] | None = None) -> Column | None:
        choice = self.chosen.get(word)
        if choice and has_column(frame, choice.name):
            stated = {name_key(name): scale for name, scale in (also or {}).items()}
            scale = stated.get(name_key(choice.name), 1.0) if choice.scale == 1 else choice.scale
            return Column(find_column(frame, choice.name), scale)
        names = KNOWN_NAMES[word] | dict(also or {})
        if word == "count" and "weight_kg" in self.chosen:
            # Programs that name only FOSS's weight get an index in kg, which a count would displace.
            names.pop("taxon_count")
        return recognise(frame, names)

    def is_named(self, frame: pd.DataFrame, *words: str) -> bool:
        """Whether the user has named a column of this table for any of these words."""
        return any(word in self.chosen and has_column(frame, self.chosen[word].name) for word in words)

    def translated(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table with each chosen column that it has under our word, and in our unit."""
        for word in self.chosen:
            if has_column(frame, self.chosen[word].name) and (column := self.find(frame, word)):
                values = frame[column.name].array if column.scale == 1 else column.values(frame)
                known = set(map(name_key, [word, *KNOWN_NAMES[word]]))
                rivals = [name for name in frame.columns if name_key(name) in known]
                frame = frame.drop(columns=rivals).assign(**{word: values})
        return frame

    def require(self, frame: pd.DataFrame, word: str) -> Column:
        column = self.find(frame, word)
        if column is None:
            raise missing_column(frame, word)
        return column


def missing_column(frame: pd.DataFrame, word: str) -> InputError:
    units = [f"{other}=NAME" for other, meaning in OTHER_UNITS.items() if meaning == word]
    others = f", or {' or '.join(units)} for those units" if units else ""
    return InputError(
        f"{source_name(frame)} has no column for {word!r}. {suggest(word, frame.columns)} "
        f"Name it with --column {word}=NAME{others} (columns= in Python).{_INSTEAD.get(word, '')}"
    )


def recognise(frame: pd.DataFrame, names: Mapping[str, float]) -> Column | None:
    keys = [name_key(column) for column in frame.columns]
    for name, scale in names.items():
        matches = [column for column, key in zip(frame.columns, keys, strict=True) if key == name_key(name)]
        if len(matches) > 1 and name not in matches:
            raise InputError(
                f"{source_name(frame)} has both {matches[0]!r} and {matches[1]!r}. Rename or remove one."
            )
        if matches:
            return Column(name if name in matches else matches[0], scale)
    return None


def name_key(name: str) -> str:
    """'Area swept (km²)' and 'AREA_SWEPT_KM2' are one name."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())
