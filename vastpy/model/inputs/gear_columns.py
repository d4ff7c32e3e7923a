"""A table's gears and vessels. They are kept even if no term reads them, to see whether one should."""

import re

import pandas as pd

_GEAR = re.compile(
    r"(survey|fishing|sampling)?(gear|net|trawl|method|vessel|ship|boat|platform|fleet|survey|country)"
    r"(type|code|id|name|no|number)?"
)
_MOST_LEVELS = 40


def gear_columns(table: pd.DataFrame) -> list[str]:
    """Those with a name such as gear, VESSEL_ID or Ship, and a few levels."""
    named = [name for name in table.columns if _GEAR.fullmatch(re.sub("[^a-z]", "", str(name).casefold()))]
    return [name for name in named if 1 < table[name].astype(str).nunique() <= _MOST_LEVELS]
