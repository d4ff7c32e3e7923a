"""`offset(x)`: a known part of the predictor. Like effort, it is left out of predictions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from vastpy.errors import InputError
from vastpy.formulas.design import Design
from vastpy.model.spec import Fields
from vastpy.model.terms.term import FixedTerm, Request


@dataclass(frozen=True, kw_only=True, eq=False)
class Offset(FixedTerm):
    kind: ClassVar[str] = "offset"
    functions: ClassVar[tuple[str, ...]] = ("offset",)

    predicted: bool = False

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        for request in requests:
            for special, in_formula in request.calls(cls.functions):
                if in_formula and _belongs_to_other_predictor(request):
                    continue
                design = Design.build(
                    f"I({special.only_argument()})", request.observed.table, intercept=False
                )
                effort = (request.observed.effort_column or "").strip().casefold()
                if [column.casefold() for column in design.columns] == [effort]:
                    raise InputError(
                        f"{request.observed.name!r} has {design.columns[0]!r} as its effort and in "
                        f"{special.text}, which counts it twice. Remove the offset."
                    )
                yield cls(
                    predictor=request.predictor,
                    responses=(request.response,),
                    text=special.text,
                    design=design,
                )

    @staticmethod
    def shape(x: Any, working: Any, xp: Any) -> Any:
        return x


def _belongs_to_other_predictor(request: Request) -> bool:
    """One formula for both predictors has its offset once, where the effort would act."""
    family = request.observed.family
    if family.predictors == 1 or request.written.formula2:
        return False
    return request.predictor == (family.link == "poisson")
