"""What a finished abundance index holds. Its report needs no more."""

from dataclasses import dataclass, field

import pandas as pd

from vastpy.data.columns import LeftOut
from vastpy.notes import Note
from vastpy.results.fit import Fit


@dataclass(frozen=True, eq=False)
class IndexTables:
    species: str
    value: str
    family: str
    reasons: list[str] = field(repr=False)
    fit: Fit = field(repr=False)
    assessment: pd.DataFrame = field(repr=False)
    models: pd.DataFrame = field(repr=False)
    design: pd.DataFrame | None = field(repr=False)
    retrospective: pd.DataFrame | None = field(repr=False)
    at_length: pd.DataFrame | None = field(repr=False)
    at_age: pd.DataFrame | None = field(repr=False)
    warnings: list[Note] = field(repr=False)
    notes: list[Note] = field(repr=False)
    left_out: list[LeftOut] = field(repr=False)
    converged: bool
