"""The models that an index is chosen from: an effect for each year, and fields in both predictors."""

from dataclasses import dataclass

import pandas as pd

from vastpy.analyses.condition.region import Region
from vastpy.model.spec import Fields, Grid, Model, Response

# The generalised gamma comes after the two that it nests, so that it can start from the better one.
FAMILIES = ("delta_gamma", "delta_lognormal", "delta_gengamma", "tweedie")
FIELDS = ("spatial", "spatiotemporal", "spatial2", "spatiotemporal2")
# What is tried, in turn, until some family converges.
SIMPLER = (FIELDS, FIELDS[:2], FIELDS[:1], ())
FEWEST_CATCHES = 10
UNITS = {"count": "numbers", "weight_kg": "kg"}


@dataclass(frozen=True, eq=False)
class Catches:
    """One row a tow, with what is to be summed over the region in the column `value`."""

    name: str
    tows: pd.DataFrame
    value: str
    region: Region

    @property
    def has_zeros(self) -> bool:
        return bool((self.tows[self.value] == 0).any())

    def possible(self, family: str, fields: tuple[str, ...]) -> tuple[str, ...]:
        """Those of the fields that this family has, and that these years can tell apart."""
        years = self.tows["year"][self.tows[self.value] > 0].nunique()
        kept = fields if self._is_delta(family) else tuple(one for one in fields if not one.endswith("2"))
        return kept if years > 1 else tuple(one for one in kept if not one.startswith("spatiotemporal"))

    def _is_delta(self, family: str) -> bool:
        # With no zero, a delta family is its positive part, with the same likelihood.
        return family.startswith("delta_") and self.has_zeros

    def model(self, family: str, fields: tuple[str, ...]) -> Model:
        is_delta = self._is_delta(family)
        # The Poisson link lets swept area act on encounters too, and makes the index exp(η₁ + η₂).
        response = Response(
            data=self.tows,
            value=self.value,
            effort="area_km2",
            family=family if is_delta else family.removeprefix("delta_"),
            link="poisson" if is_delta else None,
        )
        first, second = (
            Fields(
                spatial="independent" if f"spatial{two}" in fields else 0,
                spatiotemporal="independent" if f"spatiotemporal{two}" in fields else 0,
            )
            for two in ("", "2")
        )
        return Model(
            responses={self.name: response},
            time="year",
            lon="lon",
            lat="lat",
            crs=self.region.crs,
            mesh=self.region.mesh if fields else None,
            grid=Grid(data=self.region.grid),
            fields=first,
            fields2=second,
        )
