"""An index as an assessment takes it, and the design-based index beside it."""

import numpy as np
import pandas as pd

from vastpy.analyses.design_index.index import DesignIndex
from vastpy.analyses.design_index.strata import TOTAL
from vastpy.data.tables.values import fold
from vastpy.model.inputs.grid_cells import WHOLE_GRID


def yearly(index: pd.DataFrame) -> pd.DataFrame:
    """From a fit's index: the bias-corrected total of each sampled year, and the SE of its log."""
    rows = index[(index["stratum"] == WHOLE_GRID) & index["estimate"].notna()]
    log_se = rows["se"] / rows["estimate"].where(rows["estimate"] > 0)
    table = pd.DataFrame({"year": rows["time"], "index": rows["corrected"], "log_se": log_se})
    return table.reset_index(drop=True)


def beside_design(index: pd.DataFrame, design: DesignIndex) -> pd.DataFrame:
    """The design-based total lacks the strata that had no tow, so `ratio` leaves them out of both."""
    total = design.total.set_index("time")
    strata = (
        design.index if (design.index["stratum"] == TOTAL).all() else design.index.query("stratum != @TOTAL")
    )
    ours = {(row.time, fold(row.stratum)): row.corrected for row in index.itertuples()}
    rows = []
    for year, value, log_se in yearly(index).itertuples(index=False):
        if year not in total.index:
            continue
        own = strata[strata["time"] == year]
        sampled = own[own["tows"] > 0]
        same = value
        if len(sampled) < len(own):
            same = sum(ours.get((year, fold(name)), np.nan) for name in sampled["stratum"])
        estimate, se = total.loc[year, ["estimate", "se"]]
        share = sampled["area_km2"].sum() / own["area_km2"].sum()
        rows.append((year, value, log_se, estimate, se, share, same / estimate if estimate > 0 else np.nan))
    return pd.DataFrame(
        rows, columns=["year", "index", "log_se", "design", "design_se", "area_share", "ratio"]
    )


def furthest_strata(index: pd.DataFrame, design: DesignIndex, *, above: bool) -> list[str]:
    """The three strata that add most to a gap between the two indices. None if the grid has no strata."""
    ours = {(row.time, fold(row.stratum)): row.corrected for row in index.itertuples()}
    rows = design.index[(design.index["stratum"] != TOTAL) & (design.index["tows"] > 0)]
    gaps = [ours.get((row.time, fold(row.stratum)), np.nan) - row.estimate for row in rows.itertuples()]
    by_stratum = pd.Series(gaps, dtype=float).groupby(rows["stratum"].to_numpy()).sum() * (1 if above else -1)
    return list(by_stratum[by_stratum > 0].nlargest(3).index)
