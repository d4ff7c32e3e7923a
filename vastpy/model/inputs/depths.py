"""A table's depths. They are kept even if no term reads them, to compare the grid's with the rows'."""

import re

import pandas as pd

_DEPTH = re.compile(
    r"(bottom|bot|water|mean|avg|start|haul|tow|gear|fishing|cell)?(depth|bathymetry|bathy)"
    r"(m|metres|meters|mean|start|avg|hiprecm)?"
)


def depth_column(table: pd.DataFrame) -> str | None:
    """The first numeric column with a name such as depth_m, BOTTOM_DEPTH or 'Depth (m)'."""
    for name, kind in table.dtypes.items():
        if kind.kind in "iuf" and _DEPTH.fullmatch(re.sub("[^a-z]", "", str(name).casefold())):
            return str(name)
    return None
