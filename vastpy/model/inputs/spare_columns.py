"""A table's gears and habitats. They are kept even if no term reads them, to see whether one should."""

import re

import pandas as pd

_KIND = "(type|class|code|id|name|no|number)?"
_GEAR = re.compile(
    f"(survey|fishing|sampling)?(gear|net|trawl|method|vessel|ship|boat|platform|fleet|survey|country){_KIND}"
)
_HABITAT = re.compile(f"(bottom)?(bottom|habitat|substrate|sediment|seabed|ground|terrain|trawlable){_KIND}")
_MOST_LEVELS = 40


def gear_columns(table: pd.DataFrame) -> list[str]:
    """Those with a name such as gear, VESSEL_ID or Ship, and a few levels."""
    return _named(table, _GEAR)


def habitat_columns(table: pd.DataFrame) -> list[str]:
    """Those with a name such as habitat, bottom_type or Substrate, and a few levels."""
    return _named(table, _HABITAT)


def spare_columns(table: pd.DataFrame) -> list[str]:
    return gear_columns(table) + habitat_columns(table)


def with_spare(kept: pd.DataFrame, whole: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Adds those that `kept` lacks as text, for a column that nothing reads may hold what no file can."""
    return kept.assign(**{name: as_text(whole[name]) for name in columns if name not in kept})


def as_text(column: pd.Series) -> pd.Series:
    """3 and 3.0 are one level, and so is all that is missing."""
    return column.astype(str).where(column.notna(), "").str.strip().str.removesuffix(".0")


def _named(table: pd.DataFrame, pattern: re.Pattern[str]) -> list[str]:
    names = [name for name in table.columns if pattern.fullmatch(re.sub("[^a-z]", "", str(name).casefold()))]
    return [name for name in names if names.count(name) == 1 < as_text(table[name]).nunique() <= _MOST_LEVELS]
