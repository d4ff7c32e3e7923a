"""What the user sets in the life-cycle model: ages, early stages and fixed rates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from vastpy.errors import InputError

ZERO_GROUP = "zero_group"


def _positive(name: str, value: float) -> None:
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value}.")


@dataclass(frozen=True)
class Stage:
    """An early stage of known mortality.

    Attributes:
        name: As in the column `stage` of the early indices.
        days: The time from its survey to the next stage's.
        mortality: Per day.
        temperature: Whether its log survival has an estimated slope on the temperature anomaly.
    """

    name: str
    days: float
    mortality: float
    temperature: bool = False

    def __post_init__(self) -> None:
        reserved = self.name.casefold() in (ZERO_GROUP, "ssb") or self.name.casefold().startswith("age ")
        if reserved or not self.name or self.name != self.name.strip():
            raise InputError(f"A stage cannot be named {self.name!r}. Choose another name.")
        _positive(f"days of stage {self.name!r}", self.days)
        _positive(f"mortality of stage {self.name!r}", self.mortality)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The structure and fixed rates of the model. The defaults are for Northeast Arctic cod.

    Attributes:
        ages: The first and last modelled age. By default, from age 1 (with no stages, the youngest age with
            data) to the oldest age caught.
        plus_group: The last age holds all older fish.
        stages: The stages before the 0-group. Empty for a model without early stages.
        fecundity: Eggs per unit of the weights (per kg).
        zero_group_years: The time from the 0-group survey to age 1.
        zero_group_mortality: The prior median of the 0-group's mortality, per year.
        juvenile_mortality: The prior median of the juveniles' mortality, per year.
        adult_mortality: Natural mortality of fished ages. By default the biology table's, or else 0.2.
        first_fished_age: By default, the youngest age caught.
        flat_from_age: This age and all older ones share one selectivity. By default, each has its own.
        density_dependent_ages: Ages with Beverton-Holt survival. By default, those not yet fished.
        cannibal_ages: Ages that eat the 0-group. By default 3 and 4 with early stages, and none without.
        max_first_f: The prior's upper limit on fishing mortality in the first year.
        catch_sd_by_age: One SD of log catch for each age, or else one for all.
    """

    ages: tuple[int, int] | None = None
    plus_group: bool = False
    stages: Sequence[Stage] = (Stage("eggs", 20, 0.169), Stage("larvae", 120, 0.058, temperature=True))
    fecundity: float = 235_000.0
    zero_group_years: float = 0.5
    zero_group_mortality: float = 0.425
    juvenile_mortality: float = 0.2
    adult_mortality: float | None = None
    first_fished_age: int | None = None
    flat_from_age: int | None = None
    density_dependent_ages: Sequence[int] | None = None
    cannibal_ages: Sequence[int] | None = None
    max_first_f: float = 1.0
    catch_sd_by_age: bool = True

    def __post_init__(self) -> None:
        for name in (
            "fecundity",
            "zero_group_years",
            "zero_group_mortality",
            "juvenile_mortality",
            "max_first_f",
        ):
            _positive(name, getattr(self, name))
        if self.adult_mortality is not None:
            _positive("adult_mortality", self.adult_mortality)
        if len({stage.name.casefold() for stage in self.stages}) < len(self.stages):
            raise InputError("Two stages have the same name. Give each its own.")
        if self.ages is None:
            return
        if len(self.ages) != 2 or any(age % 1 for age in self.ages) or not 1 <= self.ages[0] < self.ages[1]:
            raise InputError(f"ages must be a first age of at least 1 and a later last age, not {self.ages}.")
        if self.stages and self.ages[0] != 1:
            raise InputError(
                f"The early stages lead to age 1, but the ages start at {self.ages[0]}. "
                "Start them at 1, or fit without early stages."
            )
