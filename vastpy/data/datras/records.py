"""Splitting an exchange file into its hauls (HH), length counts (HL) and measured fish (CA)."""

import csv
import io
import os
import re

import numpy as np
import pandas as pd

from vastpy.data.columns import numbers, refuse_rows
from vastpy.data.tables.binary_files import unpacked
from vastpy.data.tables.reading import read_bytes
from vastpy.errors import InputError, listed
from vastpy.output import PathLike

HAUL_KEY = ["Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo"]

# The columns that are read, each with the names that it has in older and newer layouts.
_SPELLINGS = """
RecordType RecordHeader; Survey; Year; Quarter; Country; Ship Platform; Gear; GearExp GearEx GearExceptions;
StNo StationName; HaulNo HaulNumber; Month; Stratum DepthStratum; HaulDur HaulDuration; HaulVal HaulValidity;
ShootLat ShootLatitude; ShootLong ShootLongitude; HaulLat HaulLatitude; HaulLong HaulLongitude;
StatRec StatisticalRectangle; Depth BottomDepth; StdSpecRecCode StandardSpeciesCode; DataType; Distance;
BycSpecRecCode BySpecRecCode BycatchSpeciesCode; DoorSpread; WingSpread; GroundSpeed SpeedGround;
BotTemp BottomTemperature; SpecCodeType SpeciesCodeType; SpecCode SpeciesCode; SpecVal SpeciesValidity;
ValidAphiaID Valid_Aphia AphiaID; Sex SpeciesSex IndividualSex; TotalNo TotalNumber; PlusGr AgePlusGroup;
CatIdentifier SpeciesCategory; SubFactor SubsamplingFactor; CatCatchWgt SpeciesCategoryWeight;
LngtCode LengthCode; LngtClass LngtClas LengthClass; Age AgeRings IndividualAge; IndWgt IndividualWeight;
Maturity IndividualMaturity; NoAtLngt HLNoAtLngt CANoAtLngt NoAtALK NumberAtLength
"""
_NAMES = {name.lower(): group.split()[0] for group in _SPELLINGS.split(";") for name in group.split()}
_NEEDED = {
    "HH": "HaulVal DataType HaulDur ShootLat ShootLong",
    "HL": "SpecCode SpecVal SubFactor LngtCode LngtClass NoAtLngt",
    "CA": "SpecCode LngtCode LngtClass NoAtLngt",
}
_OPTIONAL = {
    "HH": "HaulLat HaulLong Depth BotTemp Distance DoorSpread WingSpread GroundSpeed GearExp "
    "StdSpecRecCode BycSpecRecCode",
    "HL": "SpecCodeType ValidAphiaID Sex CatIdentifier TotalNo CatCatchWgt",
    "CA": "SpecCodeType ValidAphiaID PlusGr Age IndWgt",
}
_NUMBERS = (
    "HaulDur ShootLat ShootLong HaulLat HaulLong Depth BotTemp Distance DoorSpread WingSpread GroundSpeed "
    "SpecVal SubFactor LngtClass NoAtLngt TotalNo CatCatchWgt Age IndWgt"
)
# As numbers, the rectangle 39E7 would be 390 million and the length code "." would be missing.
_LABELS = "Ship Gear StNo StatRec AreaCode LngtCode SpecCode ValidAphiaID"
_HEADER = re.compile(r'^"?Record(?:Type|Header)"?([,;\t])', re.IGNORECASE | re.MULTILINE)
# The header of ICES's download service names these, and its rows have no cells for them.
_HEADER_ONLY = ("edom", "edmo", "reasonhauldisruption")
_MISSING = re.compile(r"-9(\.0*)?|NA|NULL|")


def read_records(path: PathLike) -> dict[str, pd.DataFrame]:
    """The tables by record type, indexed by the file's rows. Each row's `haul` is its haul's id."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a DATRAS exchange file, not a {type(path).__name__}.")
    source = os.fspath(path)
    parts: dict[str, list[pd.DataFrame]] = {}
    for content in _contents(source):
        text = content.decode("utf-16" if content[:2] == b"\xff\xfe" else "utf-8-sig", errors="replace")
        text = re.sub(r"\r+\n?", "\n", text).replace("\ufeff", "")  # files that were joined keep their marks
        headers = list(_HEADER.finditer(text))
        for header, end in zip(headers, [*(one.start() for one in headers[1:]), len(text)], strict=False):
            row = text.count("\n", 0, header.start()) + 1
            section = _section(text[header.start() : end], header[1], row, source)
            for kind, rows in section.groupby("RecordType"):
                parts.setdefault(str(kind), []).append(rows)
    if lacking := [kind for kind in ("HH", "HL") if kind not in parts]:
        raise InputError(
            f"{source} has no {' or '.join(lacking)} records under a header that starts with RecordType. "
            "From DATRAS, download the product 'Exchange Data' with HH, HL and CA ticked. If they "
            "came as separate files, give the folder that holds them."
        )
    tables = {kind: pd.concat(parts[kind]) for kind in _NEEDED if kind in parts}
    several = all("Survey" in table for table in tables.values()) and tables["HH"]["Survey"].nunique() > 1
    key = ["Survey"] * several + HAUL_KEY
    tables = {kind: _typed(table, kind, key, source) for kind, table in tables.items()}
    repeated = tables["HH"]["haul"].duplicated(keep=False)
    refuse_rows(
        tables["HH"], "haul", repeated, "hauls listed twice", "Join only downloads that do not overlap"
    )
    return tables


def is_ices_column(name: str) -> bool:
    return name.lower() in _NAMES


def _contents(source: str) -> list[bytes]:
    """The download service gives each type of record in a file of its own, so a folder may hold them."""
    files = [source]
    if os.path.isdir(source):
        names = (
            name for name in sorted(os.listdir(source)) if re.search(r"(?i)^[^.].*\.(csv|zip|gz)$", name)
        )
        files = [os.path.join(source, name) for name in names]
    return [content for file in files for content in unpacked(read_bytes(file), file)]


def _section(text: str, delimiter: str, first_row: int, source: str) -> pd.DataFrame:
    header, *lines = text.rstrip("\n\x1a").split("\n")
    names = [name.strip(' "') for name in header.rstrip(delimiter).split(delimiter)]
    names = [_NAMES.get(name.lower(), name) for name in names]
    lacking = len(names) - len(next(csv.reader(lines, delimiter=delimiter), names))
    unfilled = [name for name in names if name.lower() in _HEADER_ONLY]
    if 0 < lacking <= len(unfilled):
        names = [name for name in names if name not in unfilled[-lacking:]]
    for row, line in enumerate(lines, start=first_row + 1):
        if line.count(delimiter) != len(names) - 1 and line.strip(f" {delimiter}"):
            cells = next(csv.reader([line], delimiter=delimiter))
            if len(cells) < len(names) or any(cells[len(names) :]):
                raise InputError(
                    f"{source}, row {row}: {len(cells)} cells under a header of {len(names)}. "
                    "The file may be cut short: download it again."
                )
    kept = [position for position, name in enumerate(names) if name not in names[:position]]
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join([delimiter.join(map(str, range(len(names)))), *lines])),
            sep=delimiter,
            usecols=kept,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            index_col=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"{source} is damaged below row {first_row} ({error}). Download it again.") from None
    columns = {names[place]: _tidied(cells[name], delimiter) for place, name in zip(kept, cells, strict=True)}
    return pd.DataFrame(columns, index=first_row + 1 + np.arange(len(cells)), dtype=object)


def _tidied(cells: pd.Series, delimiter: str) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    texts = [text.strip() if delimiter == "," else text.strip().replace(",", ".") for text in distinct]
    return np.array([*(None if _MISSING.fullmatch(text) else text for text in texts), None])[codes]


def _typed(table: pd.DataFrame, kind: str, key: list[str], source: str) -> pd.DataFrame:
    if lacking := [name for name in (*HAUL_KEY, *_NEEDED[kind].split()) if name not in table]:
        raise InputError(
            f"{source}: the {kind} records have no {listed(lacking)}. Give the download as it came."
        )
    table = table.assign(**{name: None for name in _OPTIONAL[kind].split() if name not in table})
    first, *others = (table[name].fillna("-9").astype(str) for name in key)
    columns = {"haul": first.str.cat(others, sep=":").to_numpy(object)}
    for name in table.columns.drop("RecordType"):
        columns[name] = table[name].to_numpy()
        if name in _LABELS.split():
            continue
        try:
            columns[name] = pd.to_numeric(columns[name])
        except ValueError:
            if name in _NUMBERS.split():
                column = table[[name]]
                column.attrs["source"] = source
                columns[name] = numbers(column, name)  # refuses the text, and names its rows
    typed = pd.DataFrame(columns, index=table.index)
    typed.attrs["source"] = source
    return typed
