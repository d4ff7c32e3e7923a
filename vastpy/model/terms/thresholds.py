"""Effects that level off: `breakpt(x)`, a line with a corner, and `logistic(x)`, an S-shaped step."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from vastpy.data.columns import source_name
from vastpy.errors import InputError
from vastpy.model.parameters.blocks import PLAIN, POSITIVE, SUFFIX, Block, Scalar, Section, Side, Verdict
from vastpy.model.spec import Fields
from vastpy.model.terms.term import FixedTerm, Request, Setting

_FEWEST_VALUES = 5
_CANDIDATES = np.linspace(0.1, 0.9, 17)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Threshold(FixedTerm):
    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        for request in requests:
            for special, predicted in request.calls(cls.functions):
                design = request.covariate(special.only_argument(), f"{cls.kind}() of", predicted=predicted)
                table = request.observed.table
                if len(np.unique(design.matrix(table))) < _FEWEST_VALUES:
                    raise InputError(
                        f"{source_name(table)}: {special.text} needs at least {_FEWEST_VALUES} different "
                        "values. Use the column as a factor."
                    )
                yield cls(
                    predictor=request.predictor,
                    responses=(request.response,),
                    predicted=predicted,
                    text=special.text,
                    design=design,
                )

    def _scalar(self, setting: Setting, what: str, start: float, scale: Any = PLAIN, **rest: Any) -> Scalar:
        owner = setting.blocks[self.responses[0]].name
        name = f"{self.kind}_{what}{SUFFIX[self.predictor]}[{owner}:{self.design.names[0]}]"
        return Scalar(name, f"working_{name}", Section.SHAPE, scale, float(start), **rest)

    def _rough_data(self, setting: Setting) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covariate, the values on about the predictor's scale, and the times, for starting values."""
        rows = setting.blocks[self.responses[0]]
        x, rate, family = self.design.matrix(rows.table)[:, 0], rows.y / rows.effort, rows.family
        if family.predictors == 2 and self.predictor == 1:
            return x[rate > 0], np.log(rate[rate > 0]), rows.time[rate > 0]
        if family.predictors == 2 or family.link == "logit":
            return x, 4.0 * (rate > 0 if family.predictors == 2 else rate), rows.time
        if family.link != "identity":
            rate = np.log(np.abs(rate) + 0.1 * np.median(np.abs(rate[rate != 0])) * (rate == 0).any())
        return x, rate, rows.time

    def _best(self, setting: Setting, shapes: Sequence[tuple[float, ...]]) -> tuple[float, tuple[float, ...]]:
        """The size, and which of these shapes, that fit the rough data best. There can be several optima."""
        x, y, time = self._rough_data(setting)
        curves = pd.DataFrame(np.column_stack([y, *(self.shape(x, (1.0, *shape), np) for shape in shapes)]))
        y, *columns = (curves - curves.groupby(time).transform("mean")).to_numpy().T
        products, squares = np.array(columns) @ y, np.sum(np.square(columns), axis=1) + 1e-300
        best = int(np.argmax(products**2 / squares))
        return products[best] / squares[best], shapes[best]

    def _within(self, low: float, high: float) -> Callable[[float], Verdict]:
        def check(value: float) -> Verdict:
            if 0.002 < (value - low) / (high - low) < 0.998:
                return Verdict()
            return Verdict(
                f"is at the end of the sampled values, {low:.4g} to {high:.4g}: the data show no threshold",
                idle=True,
                remedy=f"Try {self.design.names[0]} as a straight line or a smooth.",
            )

        return check


@dataclass(frozen=True, kw_only=True, eq=False)
class BreakPoint(_Threshold):
    kind: ClassVar[str] = "breakpt"
    functions: ClassVar[tuple[str, ...]] = ("breakpt",)

    def parameters(self, setting: Setting) -> list[Block]:
        x, y, _ = self._rough_data(setting)
        values, spread = np.unique(x), x.std() or 1.0
        slope, (start, _) = self._best(setting, [(c, c) for c in np.quantile(values, _CANDIDATES)])
        # With one value on a side, a slope and a corner cannot be told apart.
        low, high = (values[1], values[-2]) if len(values) > 3 else (values[0] - spread, values[-1] + spread)
        owner = setting.blocks[self.responses[0]].name
        readers = [
            one for one in setting.blocks if one.name == owner or (one.samples == owner and self.predicted)
        ]
        corners = np.concatenate(
            [self.design.matrix(one.table)[:, 0] for one in readers if self.predictor < len(one.predictors)]
        )
        at = self._scalar(
            setting, "at", start, search=(low, high), unit=spread, check=self._within(low, high)
        )
        rise = self._scalar(setting, "slope", slope, unit=(y.std() or 1.0) / spread)
        return [rise, at, Side(at, rise, corners)]

    @staticmethod
    def shape(x: Any, working: Any, xp: Any) -> Any:
        slope, at, side = working
        return slope * xp.where(x <= xp.real(side), x, at)


@dataclass(frozen=True, kw_only=True, eq=False)
class Logistic(_Threshold):
    kind: ClassVar[str] = "logistic"
    functions: ClassVar[tuple[str, ...]] = ("logistic",)

    def parameters(self, setting: Setting) -> list[Block]:
        x, y, _ = self._rough_data(setting)
        spread = x.std() or 1.0
        shapes = list(product(np.quantile(x, _CANDIDATES), np.log(spread * np.array([0.25, 0.5, 1, 2]))))
        height, (middle, log_width) = self._best(setting, shapes)
        low, high, narrowest, widest = (
            x.min() - spread / 1e3,
            x.max() + spread / 1e3,
            spread / 100,
            spread * 20,
        )

        def check_width(value: float) -> Verdict:
            if value < 1.05 * narrowest:
                return Verdict(
                    "is at zero: the effect is a sharp step", True, "Try a factor for its two sides."
                )
            if value > widest / 1.05:
                return Verdict(
                    "is unbounded: the effect is straight", True, f"Try {self.design.names[0]} alone."
                )
            return Verdict()

        return [
            self._scalar(setting, "max", height, unit=y.std() or 1.0),
            self._scalar(
                setting, "x50", middle, search=(low, high), unit=spread, check=self._within(low, high)
            ),
            self._scalar(
                setting, "width", np.exp(log_width), POSITIVE, search=(narrowest, widest), check=check_width
            ),
        ]

    @staticmethod
    def shape(x: Any, working: Any, xp: Any) -> Any:
        height, middle, log_width = working
        # The hyperbolic tangent is the logistic curve, and cannot overflow.
        return height * (1 + xp.tanh(np.log(19) / 2 * (x - middle) * xp.exp(-log_width))) / 2
