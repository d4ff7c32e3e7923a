"""Slopes with mean 0 that vary in space, or in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from vastpy.formulas.design import Design
from vastpy.model.parameters.blocks import SUFFIX, Section
from vastpy.model.precisions.autoregression import in_time
from vastpy.model.precisions.precision import Precision
from vastpy.model.spec import Fields
from vastpy.model.terms.fields import range_ending
from vastpy.model.terms.term import Points, RandomTerm, Reads, Request, Row, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class _Slope(RandomTerm):
    local: ClassVar[bool] = True
    key: ClassVar[str]

    text: str
    design: Design
    fields: Fields

    @property
    def designs(self) -> list[Design]:
        return [self.design]

    def rows(self, setting: Setting) -> list[Row]:
        return [Row(r, f"{label}:{self.text}") for r, label in super().rows(setting)]

    def read(self, setting: Setting, row: int, points: Points) -> Reads:
        places, weights = super().read(setting, row, points)
        return Reads(places, weights * self.design.matrix(points.table))

    def describe(self) -> str:
        return f"{self.text!r} in {self.key}{SUFFIX[self.predictor]}"


@dataclass(frozen=True, kw_only=True, eq=False)
class SpatiallyVarying(_Slope):
    kind: ClassVar[str] = "varying"
    key: ClassVar[str] = "spatially_varying"
    on_domain: ClassVar[bool] = True

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        for request in requests:
            for text in request.key(cls.key):
                design = request.covariate(text, "spatially varying term")
                yield cls(
                    predictor=request.predictor,
                    responses=(request.response,),
                    text=text,
                    design=design,
                    fields=fields,
                )

    def in_place(self, setting: Setting, factor: int) -> Precision:
        owner = setting.blocks[self.responses[0]].name
        return setting.places.precision(range_ending(self.fields, "spatial", self.predictor, owner))

    @property
    def mapped_as(self) -> str | None:
        return f"{self.name}_{self.text}"


@dataclass(frozen=True, kw_only=True, eq=False)
class TimeVarying(_Slope):
    kind: ClassVar[str] = "time_varying"
    key: ClassVar[str] = "time_varying"
    by_time: ClassVar[bool] = True
    usual_size: ClassVar[float] = 0.2

    dynamics: str

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        for request in requests:
            for text, dynamics in request.key(cls.key).items():
                yield cls(
                    predictor=request.predictor,
                    responses=(request.response,),
                    text=text,
                    design=request.covariate(text, "time-varying term"),
                    fields=fields,
                    dynamics=dynamics,
                )

    def in_time(self, setting: Setting, factor: int) -> Precision:
        return in_time(
            setting.steps,
            self.dynamics,
            stationary=self.fields.stationary,
            rho=f"rho_{self.name}[{self.rows(setting)[0].label}]",
            section=Section.RHO_OF_EFFECTS,
            setting=f'"{{}}" for {self.describe()}',
        )
