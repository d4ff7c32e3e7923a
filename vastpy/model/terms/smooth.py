"""The penalised part of a smooth. Its unpenalised part is among the formula's own columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from vastpy.formulas.smooths.smooth import Penalised
from vastpy.model.inputs.mistakes import flag
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import POSITIVE, Loadings, Scalar, Section, Verdict
from vastpy.model.precisions.penalty import penalised
from vastpy.model.precisions.precision import Precision, independent
from vastpy.model.spec import Fields
from vastpy.model.terms.intercept import Intercept
from vastpy.model.terms.paths import InterceptPaths
from vastpy.model.terms.term import FIELDS_TABLE, Points, RandomTerm, Reads, Request, Row, Setting, Term
from vastpy.notes import Note

# A margin's standard deviation is searched for within this factor of its usual size.
_REACH = 1e4


@dataclass(frozen=True, kw_only=True, eq=False)
class Smooth(RandomTerm):
    kind: ClassVar[str] = "smooth"

    number: int  # among the penalised parts of the formula, or of catchability
    label: str

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        for request in requests:
            predictor = request.observed.predictors[request.predictor]
            formula = None if request.observed.samples else predictor.formula
            for design, predicted in ((formula, True), (predictor.catchability, False)):
                for number, part in enumerate(design.penalised if design else []):
                    yield cls(
                        predictor=request.predictor,
                        responses=(request.response,),
                        predicted=predicted,
                        number=number,
                        label=part.label,
                    )

    def part(self, setting: Setting) -> Penalised:
        return self._part(setting.blocks)

    def _part(self, blocks: Sequence[Observations]) -> Penalised:
        predictor = blocks[self.responses[0]].predictors[self.predictor]
        design = predictor.formula if self.predicted else predictor.catchability
        assert design is not None
        return design.penalised[self.number]

    def size(self, setting: Setting) -> int:
        return int(self.part(setting).penalties.shape[1])

    def rows(self, setting: Setting) -> list[Row]:
        return [Row(r, f"{name}:{self.label}") for r, name in super().rows(setting)]

    def loadings(self, setting: Setting) -> Loadings | None:
        # One penalty is a loading, which can reach zero. Several must add up in the precision.
        return super().loadings(setting) if len(self.part(setting).penalties) == 1 else None

    def in_place(self, setting: Setting, factor: int) -> Precision:
        part, owner = self.part(setting), setting.blocks[self.responses[0]]
        if len(part.penalties) == 1:
            return independent(self.size(setting))
        spread = np.sqrt(np.mean(part.matrix(owner.table) ** 2 @ (1 / part.penalties.sum(axis=0))))
        usual = 0.5 * (owner.y.std() if owner.family.link == "identity" else 1.0) / (spread or 1.0)
        label = self.rows(setting)[0].label
        sds = [_margin(f"sd_{self.name}[{label}:{name}]", usual) for name in part.penalty_names]
        return penalised(part.penalties, sds)

    def read(self, setting: Setting, row: int, points: Points) -> Reads:
        return Reads(None, self.part(setting).matrix(points.table))

    def describe(self) -> str:
        return self.label

    def likely_mistakes(self, blocks: Sequence[Observations], terms: Sequence[Term]) -> list[Note]:
        part, rows = self._part(blocks), blocks[self.responses[0]]
        smooth = part.owner
        if part.level is None or part is not smooth.penalised[0] or smooth.by is None:
            return []
        levels = np.column_stack([smooth.multiplier(rows.table, curve) for curve in smooth.curves])
        x = rows.matrices[self.predictor]
        if x.size and np.allclose(x @ np.linalg.lstsq(x, levels)[0], levels, atol=1e-6):
            return []
        by_time = not any(set(rows.time[one > 0]) & set(rows.time[one == 0]) for one in levels.T)
        # The level of a whole year may be left to an intercept in [fields].
        intercepts = [term for term in terms if isinstance(term, Intercept | InterceptPaths)]
        if by_time and any(term.predictor == self.predictor for term in intercepts):
            return []
        problem = (
            f"{rows.name}: each curve of {smooth.name} is centred, so it cannot give a level its own mean."
        )
        remedy = f"Add {smooth.by.variable.text} as a term too"
        if by_time and self.predicted:
            problem += " The index then loses the change between years."
            remedy += f", or set intercept in {FIELDS_TABLE[self.predictor]}."
        else:
            remedy += ", unless its levels share a mean or have a random intercept."
        return flag("curves_without_means", problem, remedy, rows.name)

    def simpler(self) -> str:
        if self.label.startswith("t2("):
            return "without that part of the tensor product"
        return f"with only the unpenalised part of {self.label}, such as a straight line,"


def _margin(name: str, usual: float) -> Scalar:
    def check(value: float) -> Verdict:
        if value < 30 * usual / _REACH:
            return Verdict("is at zero: the data show no curvature along that margin", idle=True)
        if value > usual * _REACH / 1.5:
            return Verdict("is unbounded: that margin is not penalised at all", True, "Try a larger k.")
        return Verdict()

    search = (usual / _REACH, usual * _REACH)
    return Scalar(name, f"log_{name}", Section.SHAPE, POSITIVE, usual, search, check=check)
