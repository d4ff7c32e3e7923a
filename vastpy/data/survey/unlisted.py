"""The tows of a stacked table that list only other species. In a long table they are zeros."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from vastpy.data.columns import percent
from vastpy.notes import Note, warning

_TRACES = 0.05  # the share of catches that may be rounded to zero in a table that lists no empty ones
_MOST_UNLISTED = 0.1


@dataclass(frozen=True, eq=False)
class Listing:
    """`rows` has each row's `tow`, `year` and `species`, whether it `is_catch`, and if so of `zero`."""

    rows: pd.DataFrame
    source: str

    @cached_property
    def _catches(self) -> pd.DataFrame:
        return self.rows[self.rows["is_catch"]]

    @cached_property
    def without_zeros(self) -> set[str]:
        """The species that are listed only where they were caught, beside others of the same survey."""
        rows = self._catches
        if rows.empty or (rows["zero"].sum() > 2 and rows["zero"].mean() > _TRACES):
            return set()
        shared = rows.groupby("tow")["species"].transform("nunique") > 1
        each = rows.assign(shared=shared).groupby("species")[["zero", "shared"]].agg(["sum", "mean"])
        traces = (each["zero", "sum"] <= 2) | (each["zero", "mean"] <= _TRACES)
        return set(each.index[traces & (each["shared", "mean"] >= 0.5)])

    def unlisted(self, species: str) -> pd.DataFrame:
        """The first row of each tow that has none of the species."""
        tows = self._catches.drop_duplicates("tow")
        return tows[~tows["tow"].isin(self.rows["tow"][self.rows["species"] == species])]

    def unknown(self) -> pd.DataFrame:
        """Rows that say that a species was caught, but not how much. They must not become zeros."""
        first = self.rows.sort_values("is_catch", ascending=False, kind="stable")
        first = first.drop_duplicates(["tow", "species"])
        return first[~first["is_catch"] & first["species"].isin(self.without_zeros)]

    def notes(self, species: str) -> list[Note]:
        unlisted, own = self.unlisted(species), self._catches[self._catches["species"] == species]
        tows = self._catches.drop_duplicates("tow")
        problem = (
            f"{self.source}: {len(unlisted):,} of {len(tows):,} tows list only other species than {species}."
        )
        if species in self.without_zeros and len(unlisted):
            problem += " They count as zeros, because the table lists only what was caught."
            remedy = f"If {species} was not recorded in some, pick the others with --where or --years."
            return [Note("unlisted_tows_are_zeros", problem, remedy, species)]
        # A year with no row at all has no index, and so no bias.
        shares = (unlisted["year"].value_counts() / tows["year"].value_counts()).reindex(own["year"].unique())
        if shares.max() > _MOST_UNLISTED:
            problem += (
                f" They are left out: {percent(shares.max())} of the tows in {shares.idxmax():.0f}. If they "
                "are zeros, the index is too high."
            )
            remedy = (
                "To count them as zeros, give this table as both --hauls and --catch (read_survey in Python)."
            )
            return [warning("unlisted_tows_left_out", problem, remedy, species)]
        if len(own) and not own["zero"].any() and species not in self.without_zeros:
            problem = (
                f"{self.source} has no zero catch of {species}. A stacked table needs a row for every tow."
            )
            remedy = "If it lists only the tows that caught the species, give haul and catch tables instead."
            return [warning("no_zero_catch", problem, remedy, species)]
        return []
