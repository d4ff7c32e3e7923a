"""A smooth among a formula's variables: its unpenalised columns, and its penalised parts, on any rows."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vastpy.formulas.expressions import Variable
from vastpy.formulas.smooths.options import Margin
from vastpy.formulas.smooths.splitting import Basis, Part, curved_margins, products
from vastpy.formulas.variables import Covariate, Factor


@dataclass(frozen=True, eq=False)
class Smooth:
    """It has one curve, or one for each level of a `by` factor. All of them share the bases."""

    variable: Variable
    arguments: tuple[Covariate, ...]
    by: Factor | Covariate | None
    first_level: int  # 1 for an ordered factor, whose curves are differences from its first level
    bases: tuple[Basis, ...]
    fixed: np.ndarray  # takes the products of the bases' polynomials to a curve's unpenalised columns
    parts: tuple[Part, ...]

    @property
    def margins(self) -> tuple[Margin, ...]:
        return tuple(self.variable.tree.options["margins"])

    @property
    def centred(self) -> bool:
        """A curve that multiplies a number has a level of its own, which no intercept can stand in for."""
        return not isinstance(self.by, Covariate)

    @property
    def name(self) -> str:
        """Without its options, as in `s(depth)` or `s(depth):gear`."""
        name = f"{self.variable.tree.operation}({', '.join(one.variable.text for one in self.arguments)})"
        return f"{name}:{self.by.variable.text}" if self.by else name

    @property
    def curves(self) -> dict[str, int | None]:
        """Each curve's name, and its place among the levels of `by`."""
        if not isinstance(self.by, Factor):
            return {self.name: None}
        return {f"{self.name}[{level}]": i for i, level in enumerate(self.by.levels) if i >= self.first_level}

    def fixed_names(self, curve: str) -> list[str]:
        """Each is named for the covariates that it multiplies, as in `te(x, z)[x:z]`."""
        skipped = self.variable.tree.operation == "ti"
        every = itertools.product(*(basis.powers[skipped:] for basis in self.bases))
        texts = [one.variable.text for one in self.arguments]
        names = [
            ":".join(text for text, power in zip(texts, sum(powers, ()), strict=True) for _ in range(power))
            for powers in every
        ]
        return [f"{curve}[{name or 1}]" for name in names[len(names) - self.fixed.shape[1] :]]

    @cached_property
    def penalised(self) -> list["Penalised"]:
        texts = [one.variable.text for one in self.arguments]
        along = [",".join(texts[i] for i in margin.places) for margin in self.margins]
        kinds, found = curved_margins(self.variable.tree.operation, len(along)), []
        for curve, (part, curved) in itertools.product(self.curves, zip(self.parts, kinds, strict=True)):
            bent = list(itertools.compress(along, curved))
            label = curve if len(kinds) == 1 else f"{curve}:{'*'.join(bent)}"
            found.append(Penalised(label, curve, bent if len(part.penalties) > 1 else [label], self, part))
        return found

    def points(self, frame: pd.DataFrame) -> list[np.ndarray]:
        """For each margin, the rows' values of its covariates."""
        every = np.hstack([one.values(frame) for one in self.arguments])
        return [every[:, margin.places] for margin in self.margins]

    def multiplier(self, frame: pd.DataFrame, curve: str) -> np.ndarray:
        """How much of a curve each row takes. NaN for a level that the fit did not see."""
        if isinstance(self.by, Factor):
            codes = self.by.codes(frame)
            return np.where(codes < 0, np.nan, codes == self.curves[curve])
        return self.by.values(frame)[:, 0] if self.by else np.ones(len(frame))

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """The unpenalised columns of every curve."""
        margins = zip(self.bases, self.points(frame), strict=True)
        columns = products([basis.polynomials(points) for basis, points in margins]) @ self.fixed
        return np.hstack([columns * self.multiplier(frame, curve)[:, None] for curve in self.curves])


@dataclass(frozen=True, eq=False)
class Penalised:
    """Random effects whose precision is the diagonal Σ_j penalties[j] / sd_j². One penalty alone is all 1."""

    label: str
    smooth: str  # the name of its curve, which the parts of a t2() share
    penalty_names: list[str]
    owner: Smooth
    _part: Part

    @property
    def penalties(self) -> np.ndarray:
        return self._part.penalties

    @property
    def fixed_names(self) -> list[str]:
        """Those of the design's columns that belong to the same curve."""
        return self.owner.fixed_names(self.smooth)

    @property
    def columns(self) -> list[str]:
        """Those that `matrix` needs, with that of `by` last."""
        return list(dict.fromkeys(self.owner.variable.tree.columns()))

    @property
    def level(self) -> str | None:
        """The level of the `by` factor whose curve this is."""
        by, place = self.owner.by, self.owner.curves[self.smooth]
        return by.levels[place] if isinstance(by, Factor) and place is not None else None

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        multiplier = self.owner.multiplier(frame, self.smooth)
        rows = np.flatnonzero(multiplier)
        margins = zip(self.owner.bases, self.owner.points(frame), strict=True)
        values = products([basis(points[rows]) for basis, points in margins]) @ self._part.weights
        matrix = np.zeros((len(frame), values.shape[1]))
        matrix[rows] = values * multiplier[rows, None]
        return matrix
