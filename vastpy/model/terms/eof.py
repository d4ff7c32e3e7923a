"""Empirical orthogonal functions: ε(s, t) = Σ_f L[t, f] φ_f(s), lasting maps with loadings by time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from vastpy.errors import InputError
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import Loadings, Section, TimeLoadings
from vastpy.model.precisions.precision import Precision, independent
from vastpy.model.spec import Fields
from vastpy.model.terms.fields import range_ending
from vastpy.model.terms.term import FIELDS_TABLE, Points, RandomTerm, Reads, Request, Setting


@dataclass(frozen=True, kw_only=True, eq=False)
class Eof(RandomTerm):
    """Responses share the maps. L has a row for each response and each of its sampled times."""

    kind: ClassVar[str] = "eof"
    on_domain: ClassVar[bool] = True
    by_time: ClassVar[bool] = True
    local: ClassVar[bool] = True
    usual_size: ClassVar[float] = 0.7

    fields: Fields

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        users = [request for request in requests if not request.observed.samples]
        if users and fields.eof:
            responses = tuple(user.response for user in users)
            yield cls(predictor=users[0].predictor, responses=responses, fields=fields)

    def describe(self) -> str:
        return f"eof = {self.fields.eof} in {FIELDS_TABLE[self.predictor]}"

    def factors(self, setting: Setting) -> int:
        return self.fields.eof

    def loadings(self, setting: Setting) -> Loadings | None:
        return None

    def time_loadings(self, setting: Setting) -> TimeLoadings:
        rows = [
            (row, time)
            for row in range(len(self.responses))
            for time in np.unique(
                np.concatenate([_showing_pattern(one, self.predictor) for one in self._blocks(setting, row)])
            ).tolist()
        ]
        if len(rows) - len(self.responses) < self.fields.eof:
            raise InputError(
                f"{self.describe()} needs more sampled times than functions, and the data have "
                f"{len({time for _, time in rows})}. Use fewer, or use spatiotemporal."
            )
        labels, used = self.rows(setting), np.tri(len(rows), self.fields.eof, dtype=bool)
        names = tuple(
            f"loading_{self.name}[{labels[rows[i][0]].label}:time[{rows[i][1]}]:{factor + 1}]"
            for factor, i in zip(*np.nonzero(used.T), strict=True)
        )
        row, time = np.transpose(rows)
        return TimeLoadings(names, Section.LOADINGS, row=row, step=time - setting.first_time, used=used)

    def _blocks(self, setting: Setting, row: int) -> list[Observations]:
        """A response, and those that sample it through this predictor."""
        name = setting.blocks[self.responses[row]].name
        own = [block for block in setting.blocks if name in (block.name, block.samples)]
        return [block for block in own if block.family.predictors > self.predictor]

    def in_time(self, setting: Setting, factor: int) -> Precision:
        return independent(1)

    def in_place(self, setting: Setting, factor: int) -> Precision:
        return setting.places.precision(range_ending(self.fields, "spatiotemporal", self.predictor, ""))

    def read(self, setting: Setting, row: int, points: Points) -> Reads:
        """Nothing is known of a time without samples, as with an effect for each year."""
        places, weights = super().read(setting, row, points)
        times = np.concatenate([block.time for block in self._blocks(setting, row)])
        sampled = np.isin(points.step + setting.first_time, times)
        return Reads(places, np.where(sampled[:, None], weights, np.nan))

    @property
    def mapped_as(self) -> str | None:
        return self.name


def _showing_pattern(block: Observations, predictor: int) -> np.ndarray:
    """The sampled times, less those of all zeros or all encounters, whose loadings are left at zero."""
    family = block.family
    if family.support in ("real", "positive"):
        return block.time
    caught = block.time[block.y > 0]
    if family.support == "successes":
        return np.intersect1d(caught, block.time[block.y < block.effort])
    if not predictor and (family.traits.presence or (family.traits.hurdle and family.link != "poisson")):
        return np.intersect1d(caught, block.time[block.y == 0])
    return caught
