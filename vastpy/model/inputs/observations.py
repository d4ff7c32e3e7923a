"""A likelihood block: one response's rows in a fixed order, its family, and the designs of its predictors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from vastpy.families.family import Family, mean_depends_on_scale
from vastpy.formulas.design import Design
from vastpy.model.inputs.fingerprint import ASIDE
from vastpy.model.inputs.limits import Limits


@dataclass(frozen=True)
class Predictor:
    """The coefficients of one linear predictor of one response."""

    formula: Design
    catchability: Design | None
    of_terms: tuple[Design, ...] = field(default=(), metadata=ASIDE)  # what its terms read in predictions

    @property
    def names(self) -> list[str]:
        return self.formula.names + (self.catchability.names if self.catchability else [])

    @property
    def predicted_designs(self) -> list[Design]:
        return [self.formula, *self.of_terms]

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        designs = [self.formula, self.catchability] if self.catchability else [self.formula]
        return np.hstack([design.matrix(frame) for design in designs])


@dataclass(frozen=True, kw_only=True)
class Observations:
    name: str
    family: Family
    value: str
    effort_column: str | None
    weights_column: str | None
    upper_column: str | None
    weighted_by: str | None = field(metadata=ASIDE)
    samples: str | None  # the response whose predictors these rows read
    predictors: tuple[Predictor, ...]
    dispersion: Design | None
    table: pd.DataFrame = field(
        metadata=ASIDE
    )  # the columns in use, sorted so that the file's order cannot matter
    position: np.ndarray = field(metadata=ASIDE)  # where each row stood in the user's table
    time: np.ndarray
    xy: np.ndarray
    # A saved fit keeps the limits that it was fitted with.
    saved_limits: Limits | None = field(default=None, repr=False, metadata=ASIDE)

    def _column(self, name: str | None) -> np.ndarray:
        return self.table[name].to_numpy(dtype=float) if name else np.ones(len(self.table))

    @cached_property
    def y(self) -> np.ndarray:
        """The values as the family scores them."""
        values = self._column(self.value)
        return 1.0 * (values > 0) if self.family.traits.presence else values

    @property
    def width(self) -> np.ndarray:
        """How far above `y` each value may lie: 0, unless it is censored."""
        return self.bounds.get("upper", self.y) - self.y

    @property
    def bounds(self) -> dict[str, np.ndarray]:
        """What a censored family's functions take besides its parameters."""
        return {"upper": self._column(self.upper_column)} if self.upper_column else {}

    @cached_property
    def effort(self) -> np.ndarray:
        return self._column(self.effort_column)

    @cached_property
    def weights(self) -> np.ndarray:
        return self._column(self.weights_column)

    @cached_property
    def matrices(self) -> list[np.ndarray]:
        return [predictor.matrix(self.table) for predictor in self.predictors]

    @cached_property
    def dispersion_matrix(self) -> np.ndarray:
        return self.dispersion.matrix(self.table) if self.dispersion else np.zeros((len(self.table), 0))

    @cached_property
    def predicted_dispersion(self) -> Design | None:
        """The dispersion formula, where it changes the mean."""
        return self.dispersion if self.dispersion and mean_depends_on_scale(self.family) else None

    def rows(self, chosen: np.ndarray) -> "Observations":
        """Some of the rows, with the levels, scalings and knots of them all."""
        parts = {key: getattr(self, key)[chosen] for key in ("table", "position", "time", "xy")}
        return replace(self, saved_limits=None, **parts)


def scaled_predictor(owner: Family, predictors: int) -> int:
    """Of another kind of sample of a density, the predictor in which a change of gear scales the catch."""
    return int(predictors == 2 and owner.link != "poisson")
