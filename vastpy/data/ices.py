"""Reading the Lowestoft text files in which ICES stock assessments keep their inputs."""

import itertools
import math
import re
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from vastpy.errors import InputError, listed
from vastpy.notes import warn
from vastpy.output import PathLike

__all__ = ["IcesStock", "read_ices", "read_ices_surveys", "read_ices_table"]

_KINDS = {"catch": 2, "weight": 4, "natural_mortality": 5, "maturity": 6}
# Each kind's usual file, and the largest value that it could hold.
_USUAL = {
    "catch": ("cn.dat", math.inf),
    "weight": ("sw.dat", 500),
    "natural_mortality": ("nm.dat", 5),
    "maturity": ("mo.dat", 1),
}


@dataclass(frozen=True)
class IcesStock:
    """A stock's inputs as long tables, with a row for each year and age."""

    catches: pd.DataFrame
    surveys: pd.DataFrame
    biology: pd.DataFrame


def read_ices(folder: PathLike) -> IcesStock:
    """Read cn.dat, survey.dat, sw.dat, mo.dat and, if it is there, nm.dat.

    Args:
        folder: The folder that holds those files, in ICES's Lowestoft format.

    Returns:
        The tables `catches`, `surveys` and `biology`, as `fit_life_cycle` takes them.
    """
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that holds cn.dat and survey.dat.")
    files = {path.name.lower(): path for path in Path(folder).iterdir()}
    for name in ("cn.dat", "survey.dat", "sw.dat", "mo.dat"):
        if name not in files:
            raise InputError(f"{folder} has no {name}. It needs cn.dat, survey.dat, sw.dat and mo.dat.")
    parts = {"sw.dat": "weight", "mo.dat": "maturity", "nm.dat": "natural_mortality"}
    tables = [
        read_ices_table(files[name], value).set_index(["year", "age"])
        for name, value in parts.items()
        if name in files
    ]
    biology = pd.concat(tables, axis=1).sort_index().reset_index()
    biology.index = pd.Index([f"{year} age {age}" for year, age in biology[["year", "age"]].to_numpy()])
    biology.attrs["source"] = ", ".join(name for name in parts if name in files)
    surveys = read_ices_surveys(files["survey.dat"])
    if len(biomass := surveys["survey"][surveys["age"] < 0].unique()):
        warn(
            "biomass_index_left_out",
            f"{surveys.attrs['source']}: left out {listed(map(repr, biomass))}, whose age of -1 marks an "
            "index of biomass.",
            "Only indices at age are read: give that survey by age to use it.",
            surveys.attrs["source"],
        )
    return IcesStock(read_ices_table(files["cn.dat"], "catch"), surveys[surveys["age"] >= 0], biology)


def read_ices_table(path: PathLike, value: str = "value") -> pd.DataFrame:
    """One file of years by ages, as columns year, age and `value`. Negative numbers mean missing."""
    lines = _Lines(path)
    codes = [] if lines.has_years(0) and not lines.has_years(1) else lines.codes()
    years, ages = lines.span("year"), lines.span("age")
    (layout,) = lines.numbers(1, "the layout code", header=True)
    shapes = {1: (len(years), len(ages)), 2: (1, len(ages)), 3: (1, 1), 5: (len(years), 1)}
    if layout not in shapes:
        raise lines.error(f"the layout code is {layout:g}, but only 1, 2, 3 and 5 are known")
    values, places = lines.block(*shapes[int(layout)], years, "")
    lines.finish("Correct the last year in the header")
    if value in _KINDS and codes[1:] and codes[1] != _KINDS[value]:
        # Assessment programs pass over the code, so that sound files often have another file's.
        name, largest = _USUAL[value]
        if lines.name.lower() != name or (values > largest).any():
            warn(
                "other_kind_of_file",
                f"{lines.name} is marked as kind {codes[1]:g}, not {_KINDS[value]} ({value}).",
                "Check that it is the right file.",
                lines.name,
            )
    table = _long(years, ages, places, value, values)
    table.attrs["source"] = lines.name
    return table


def read_ices_surveys(path: PathLike) -> pd.DataFrame:
    """A tuning file, as columns survey, year, age, index (per unit of effort) and timing (0 to 1)."""
    lines = _Lines(path)
    # The second line should be 100 plus the number of surveys, but is often something else.
    codes = [] if lines.has_years(1) else lines.codes()
    announced = codes[0] - 100 if codes and codes[0] in range(101, 200) else None
    tables: dict[str, pd.DataFrame] = {}
    while not tables or (len(tables) != announced and not lines.ended):
        name = " ".join(lines.take("a survey's name").split())
        if name in tables:
            raise lines.error(f"a second survey is named {name!r}")
        years = lines.span("year")
        *_, start, end = lines.numbers(4, "two codes, and the survey's start and end", header=True)
        if not 0 <= start <= end <= 1:
            raise lines.error("the survey's start and end must be shares of the year, from 0 to 1")
        ages = lines.span("age")
        values, places = lines.block(len(years), len(ages) + 1, years, f", {name}")
        effort = np.where(values[:, :1] > 0, values[:, :1], np.nan)
        table = _long(years, ages, places, "index", values[:, 1:] / effort)
        tables[name] = table.assign(survey=name, timing=(start + end) / 2)
    lines.finish("Correct the number of surveys on the second line, or the last survey's years")
    if announced and len(tables) < announced:
        warn(
            "fewer_surveys_than_announced",
            f"{lines.name} announces {announced:g} surveys, and holds {len(tables)}.",
            "Check that it is whole.",
            lines.name,
        )
    surveys = pd.concat(tables.values())[["survey", "year", "age", "index", "timing"]]
    surveys.attrs["source"] = lines.name
    return surveys


def _long(
    years: np.ndarray, ages: np.ndarray, places: np.ndarray, name: str, values: np.ndarray
) -> pd.DataFrame:
    shape = (len(years), len(ages))
    cells = {"year": years[:, None], "age": ages, name: np.where(values < 0, np.nan, values)}
    index = [f"{place} (age {age})" for place in np.broadcast_to(places, len(years)) for age in ages]
    return pd.DataFrame(
        {key: np.broadcast_to(cell, shape).ravel() for key, cell in cells.items()}, index=index
    )


class _Lines:
    """A file's lines after its title, without the blank ones, with their numbers for messages."""

    def __init__(self, path: PathLike) -> None:
        self.name = Path(path).name
        if not Path(path).is_file():
            raise InputError(f"There is no file {path}. Check the path.")
        content = Path(path).read_bytes()
        try:
            text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
        numbered = enumerate(text.replace("\x1a", "").splitlines()[1:], start=2)
        self._lines = deque(
            (place, line) for place, line in numbered if line.strip() and not line.lstrip().startswith("#")
        )
        self._place = 1

    def error(
        self, problem: str, remedy: str = "Correct the file, which must be in Lowestoft format"
    ) -> InputError:
        return InputError(f"{self.name}, line {self._place}: {problem}. {remedy}.")

    @property
    def ended(self) -> bool:
        return not self._lines

    def has_years(self, ahead: int) -> bool:
        line = self._lines[ahead][1] if ahead < len(self._lines) else ""
        return bool(re.match(r"\s*[12]\d{3}\s+[12]\d{3}\b", line))

    def codes(self) -> list[float]:
        """The whole numbers with which the second line starts. It may hold anything."""
        words = self.take("its header").split()
        return [float(word) for word in itertools.takewhile(str.isdecimal, words)]

    def take(self, what: str) -> str:
        self._place, line = self._lines.popleft() if self._lines else (self._place, "")
        if not line:
            raise self.error(f"the file ends before {what}", "Check its header's years against its rows")
        return line

    def numbers(self, count: int, what: str, *, header: bool = False) -> list[float]:
        """The next line's numbers: `count` of a header, which may end in a comment, or at least `count`."""
        words = self.take(what).split("#")[0].split()
        try:
            values = [
                math.nan if word == "NA" else float(word) for word in words[: count if header else None]
            ]
        except ValueError:
            raise self.error(f"expected {what}, but found {' '.join(words)[:60]!r}") from None
        if len(values) < count or any(map(math.isinf, values)):
            raise self.error(f"expected {what}: {count} finite numbers, but found {len(values)} values")
        return values

    def span(self, what: str) -> np.ndarray:
        first, last = self.numbers(2, f"the first and last {what}", header=True)
        if first % 1 or last % 1 or not 0 <= last - first < 1000:
            raise self.error(f"{first:g} to {last:g} is not a range of {what}s")
        return np.arange(int(first), int(last) + 1)

    def block(self, rows: int, width: int, years: np.ndarray, part: str) -> tuple[np.ndarray, np.ndarray]:
        """The values and their lines. The header's ages decide how many columns are read."""
        read = [(self.numbers(width, f"row {row + 1} of {rows}"), self._place) for row in range(rows)]
        values, places = [one for one, _ in read], [place for _, place in read]
        if all(len(one) > width for one in values) and [one[0] for one in values] == list(years):
            values = [one[1:] for one in values]
        long = [place for one, place in zip(values, places, strict=True) if len(one) > width]
        if len(long) == 1 < rows:
            self._place = long[0]
            raise self.error(f"this row alone has more than {width} values", "Look for a space in a number")
        if any(value > 0 for one in values for value in one[width:]):
            warn(
                "columns_beyond_last_age",
                f"{self.name}{part}, lines {listed(long, most=3)}: the columns beyond the header's last age "
                "are left out, and are not added to a plus group.",
                "To use them, raise that age.",
                self.name,
            )
        return np.array([one[:width] for one in values]), np.array(places)

    def finish(self, remedy: str) -> None:
        if self._lines:
            self._place = self._lines[0][0]
            raise self.error("there are more rows than the header announces", remedy)
