"""Slopes with mean 0 that vary in space, or in time.

A term that leaves out the intercept, such as `0 + season`, has a slope for each column of its design.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from vastpy.errors import InputError
from vastpy.formulas.design import Design, refuse_collinear
from vastpy.formulas.syntax import has_intercept
from vastpy.model.inputs.fingerprint import ASIDE
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import SUFFIX, Section
from vastpy.model.precisions.autoregression import in_time
from vastpy.model.precisions.precision import Precision
from vastpy.model.spec import Fields
from vastpy.model.terms.fields import range_ending
from vastpy.model.terms.term import Points, RandomTerm, Reads, Request, Row, Setting, Term
from vastpy.notes import Note


@dataclass(frozen=True, kw_only=True, eq=False)
class _Slope(RandomTerm):
    local: ClassVar[bool] = True
    key: ClassVar[str]

    text: str
    design: Design
    fields: Fields
    column: int = field(default=0, metadata=ASIDE)  # of the design. The terms' order tells it.

    @classmethod
    def _of_text(cls, request: Request, text: str, what: str, **keys: Any) -> Iterator[Self]:
        design = Design.build(text, request.pooled, intercept=not has_intercept(text))
        if design.penalised or len(design.names) < 2:
            design = request.covariate(text, what)
        elif has_intercept(text):
            raise InputError(
                f"The {what} {text!r} must be one numeric covariate. For one for each level of a factor, "
                f"or each of its columns, write {'0 + ' + text.removeprefix('1 + ')!r}."
            )
        else:
            refuse_collinear(design.matrix(request.pooled), design.names, f"The {what} {text!r}")
        keys |= {"predictor": request.predictor, "responses": (request.response,)}
        for column in range(len(design.names)):
            yield cls(**keys, text=text, design=design, column=column)

    @property
    def label(self) -> str:
        return self.design.names[self.column] if len(self.design.names) > 1 else self.text

    @property
    def is_contrast(self) -> bool:
        """Whether it is the second of a factor's two levels, as a departure from the first."""
        return len(self.design.names) == 1 and bool(self.design.factors)

    @property
    def written(self) -> str:
        """What gives this term now. Earlier releases took `0 + factor` for a contrast."""
        return list(self.design.terms)[-1] if self.is_contrast and not has_intercept(self.text) else self.text

    @property
    def designs(self) -> list[Design]:
        return [self.design]

    def rows(self, setting: Setting) -> list[Row]:
        return [Row(r, f"{name}:{self.label}") for r, name in super().rows(setting)]

    def read(self, setting: Setting, row: int, points: Points) -> Reads:
        places, weights = super().read(setting, row, points)
        return Reads(places, weights * self.design.matrix(points.table)[:, [self.column]])

    def describe(self) -> str:
        return f"{self.label!r} in {self.key}{SUFFIX[self.predictor]}"

    def simpler(self) -> str:
        return super().simpler() if len(self.design.names) == 1 else "with it held at 0 in [fixed]"

    def likely_mistakes(self, blocks: Sequence[Observations], terms: Sequence[Term]) -> list[Note]:
        if not self.is_contrast:
            return []
        name = blocks[self.responses[0]].name
        problem = (
            f"{name}: {self.describe()} acts only on {self.design.names[0]}, and not on the first level."
        )
        return [Note("varying_contrast", problem, f'For each level to vary, write "0 + {self.text}".', name)]


@dataclass(frozen=True, kw_only=True, eq=False)
class SpatiallyVarying(_Slope):
    kind: ClassVar[str] = "varying"
    key: ClassVar[str] = "spatially_varying"
    on_domain: ClassVar[bool] = True

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        for request in requests:
            for text in request.key(cls.key):
                yield from cls._of_text(request, text, "spatially varying term", fields=fields)

    def in_place(self, setting: Setting, factor: int) -> Precision:
        owner = setting.blocks[self.responses[0]].name
        return setting.places.precision(range_ending(self.fields, "spatial", self.predictor, owner))

    @property
    def mapped_as(self) -> str | None:
        return f"{self.name}_{self.label.removesuffix(']')}"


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
                yield from cls._of_text(request, text, "time-varying term", fields=fields, dynamics=dynamics)

    def in_time(self, setting: Setting, factor: int) -> Precision:
        return in_time(
            setting.steps,
            self.dynamics,
            stationary=self.fields.stationary,
            rho=f"rho_{self.name}[{self.rows(setting)[0].label}]",
            section=Section.RHO_OF_EFFECTS,
            setting=f'"{{}}" for {self.text!r} in {self.key}{SUFFIX[self.predictor]}',
        )
