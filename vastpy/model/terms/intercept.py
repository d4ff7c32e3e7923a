"""A random effect of time, one for each response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from vastpy.model.parameters.blocks import Section
from vastpy.model.precisions.autoregression import in_time
from vastpy.model.precisions.precision import Precision
from vastpy.model.spec import Fields
from vastpy.model.terms.term import FIELDS_TABLE, RandomTerm, Request, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class Intercept(RandomTerm):
    kind: ClassVar[str] = "intercept"
    by_time: ClassVar[bool] = True
    local: ClassVar[bool] = True
    shared_nodes: ClassVar[str | None] = "fields"

    dynamics: str
    stationary: bool

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        users = [request for request in requests if not request.observed.samples]
        if users and isinstance(fields.intercept, str):
            yield cls(
                predictor=users[0].predictor,
                responses=tuple(request.response for request in users),
                dynamics=fields.intercept,
                stationary=fields.stationary,
            )

    def in_time(self, setting: Setting, factor: int) -> Precision:
        return in_time(
            setting.steps,
            self.dynamics,
            stationary=self.stationary,
            rho=f"rho_{self.name}",
            section=Section.RHO_OF_EFFECTS,
            setting=f'intercept = "{{}}" in {FIELDS_TABLE[self.predictor]}',
        )

    def simpler(self) -> str:
        return f"with the same formula and no intercept in {FIELDS_TABLE[self.predictor]}"
