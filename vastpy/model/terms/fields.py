"""The fields ω, which last, and ε, which change with time. Responses share them through loadings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from vastpy.model.parameters.blocks import SUFFIX, Loadings, Section
from vastpy.model.precisions.autoregression import in_time
from vastpy.model.precisions.precision import Precision
from vastpy.model.spec import Fields
from vastpy.model.terms.term import FIELDS_TABLE, RandomTerm, Request, Setting


def range_ending(fields: Fields, kind: str, predictor: int, response: str) -> str:
    """What follows `range` in the name of a field's range."""
    ending = ("" if fields.share_range else f"_{kind}") + SUFFIX[predictor]
    return f"{ending}[{response}]" if fields.range_by_response else ending


@dataclass(frozen=True, kw_only=True, eq=False)
class _Field(RandomTerm):
    on_domain: ClassVar[bool] = True
    local: ClassVar[bool] = True
    shared_nodes: ClassVar[str | None] = "fields"

    fields: Fields

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        users = [request for request in requests if not request.observed.samples]
        if users and getattr(fields, cls.kind) and not isinstance(getattr(fields, cls.kind), tuple):
            yield cls(predictor=users[0].predictor, responses=tuple(r.response for r in users), fields=fields)

    def factors(self, setting: Setting) -> int:
        factors = getattr(self.fields, self.kind)
        return 0 if factors == "independent" else int(factors)

    def loadings(self, setting: Setting) -> Loadings | None:
        loadings = super().loadings(setting)
        return loadings and replace(loadings, numbered=True)

    def _owner(self, setting: Setting, factor: int) -> str:
        """The response of an independent field."""
        return setting.blocks[self.responses[factor]].name

    def in_place(self, setting: Setting, factor: int) -> Precision:
        ending = range_ending(self.fields, self.kind, self.predictor, self._owner(setting, factor))
        return setting.places.precision(ending)

    def simpler(self) -> str:
        return f"with {self.kind} = 0 in {FIELDS_TABLE[self.predictor]}"

    def fewer_factors(self, setting: Setting) -> str:
        return f"Try {self.kind} = {self.factors(setting) - 1} in {FIELDS_TABLE[self.predictor]}"

    @property
    def mapped_as(self) -> str | None:
        return self.name


@dataclass(frozen=True, kw_only=True, eq=False)
class Spatial(_Field):
    kind: ClassVar[str] = "spatial"
    usual_size: ClassVar[float] = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Spatiotemporal(_Field):
    kind: ClassVar[str] = "spatiotemporal"
    by_time: ClassVar[bool] = True
    usual_size: ClassVar[float] = 0.5

    def in_time(self, setting: Setting, factor: int) -> Precision:
        own = f"[{self._owner(setting, factor)}]" if self.fields.rho_by_response else ""
        return in_time(
            setting.steps,
            self.fields.dynamics,
            stationary=self.fields.stationary,
            rho=f"rho{SUFFIX[self.predictor]}{own}",
            section=Section.RHO,
            setting=f'dynamics = "{{}}" in {FIELDS_TABLE[self.predictor]}',
        )
