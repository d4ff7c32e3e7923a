"""Fields and intercepts that paths join, with one series for each response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from vastpy.errors import InputError, suggest
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import PLAIN, SUFFIX, Block, Constant, Loadings, PathCoefficient, Section
from vastpy.model.precisions.paths import Arrow, Joined, lags_of, placing
from vastpy.model.precisions.precision import Entries, Precision
from vastpy.model.spec import Fields
from vastpy.model.spec.paths import Path, read_paths
from vastpy.model.terms.fields import range_ending
from vastpy.model.terms.term import FIELDS_TABLE, RandomTerm, Request, Setting

# Where all paths are zero, the likelihood can be level in a lag that no two sampled times are apart.
_OWN_START, _OTHER_START = 0.4, 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class PathTerm(RandomTerm):
    """Its `Loadings` are the diagonal of Γ. They act in the precision, and the nodes read x itself."""

    key: ClassVar[str]
    local: ClassVar[bool] = True
    shared_nodes: ClassVar[str | None] = "fields"

    fields: Fields
    labels: tuple[str, ...]
    scales: tuple[float, ...]  # the rough size of each response's series

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        users = [request for request in requests if not request.observed.samples]
        if users and isinstance(getattr(fields, cls.key), tuple):
            term = cls(
                predictor=users[0].predictor,
                responses=tuple(user.response for user in users),
                fields=fields,
                labels=tuple(user.observed.name for user in users),
                scales=tuple(cls.usual_size * rough_spread(user.observed) for user in users),
            )
            term._refuse_strangers(requests)
            yield term

    def _refuse_strangers(self, requests: Sequence[Request]) -> None:
        sampled = {request.observed.name: request.observed.samples for request in requests}
        for path in self.written:
            for name in (path.source, path.target):
                start = f"The path {path.text!r} in {self.describe()} names {name!r}, which"
                if sampled.get(name):
                    raise InputError(f"{start} has no fields of its own. Name {sampled[name]!r} instead.")
                if name not in self.labels:
                    second = " with a second predictor" * self.predictor
                    raise InputError(f"{start} is not a response{second}. {suggest(name, self.labels)}")

    @property
    def name(self) -> str:
        return self.key + SUFFIX[self.predictor]

    def describe(self) -> str:
        return f"{self.key} of {FIELDS_TABLE[self.predictor]}"

    @cached_property
    def written(self) -> list[Path]:
        return read_paths(getattr(self.fields, self.key), self.key)

    @cached_property
    def paths(self) -> list[Path]:
        """Those that are entries of P, or of Γ below its diagonal."""
        return [path for path in self.written if not path.is_variance]

    @cached_property
    def arrows(self) -> list[Arrow]:
        arrows = []
        for path in self.paths:
            ends = [self.labels.index(path.source), self.labels.index(path.target)]
            source, target = sorted(ends) if path.two_headed else ends
            arrows.append(Arrow(source, target, path.lag, path.two_headed))
        return arrows

    @cached_property
    def sds(self) -> Loadings:
        return Loadings(self.name, self.labels, np.eye(len(self.labels), dtype=bool), False, self.scales)

    @cached_property
    def coefficients(self) -> list[Block]:
        """One for each of `paths`."""
        return [self._coefficient(path, arrow) for path, arrow in zip(self.paths, self.arrows, strict=True)]

    def _coefficient(self, path: Path, arrow: Arrow) -> Block:
        if path.parameter is None:
            return Constant((float(path.value or 0.0),))
        source = None if arrow.two_headed else arrow.source
        unit = self.scales[arrow.target] / (1.0 if source is None else self.scales[source])
        own = sum(other.source == other.target == source for other in self.arrows)
        given = [one.value for one in self.paths if one.name == path.name and one.value is not None]
        usual = _OWN_START / own if source == arrow.target else _OTHER_START
        return PathCoefficient(
            *(path.parameter, path.parameter, Section.RHO, PLAIN, given[0] if given else usual),
            unit=unit,
            target=self.sds.stored[arrow.target],
            source=None if source is None else self.sds.stored[source],
            start_in_units=not given,
        )

    def matrices(self, sds: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P for each lag that the paths have, and Γ."""
        placed = placing(self.arrows, len(self.labels)) @ values
        return placed[:-1], placed[-1] + np.diag(sds)

    def pulse(self, last: int, values: np.ndarray) -> np.ndarray:
        """By lag up to `last`: how each series (row) answers one unit added to another in one step."""
        now, *earlier = self.matrices(np.zeros(len(self.labels)), values)[0]
        settle, lags = np.linalg.inv(np.eye(len(now)) - now), lags_of(self.arrows)[1:]
        answers = [settle]
        for step in range(1, last + 1):
            carried = [p @ answers[-lag] for lag, p in zip(lags, earlier, strict=True) if lag <= step]
            answers.append(settle @ sum(carried, np.zeros_like(now)))
        return np.array(answers)

    def loadings(self, setting: Setting) -> Loadings | None:
        return self.sds

    def held_loadings(self) -> tuple[float, ...] | None:
        return self.scales

    @cached_property
    def _by_steps(self) -> dict[int, Joined]:
        """Its series must share one kernel, and a forecast has more steps than the fit."""
        return {}

    def _joined(self, setting: Setting) -> Joined:
        steps = setting.steps if self.by_time else 1
        if steps not in self._by_steps:
            parameters = (self.sds, *self.coefficients)
            self._by_steps[steps] = Joined(steps, self.arrows, np.array(self.scales), parameters)
        return self._by_steps[steps]

    def in_time(self, setting: Setting, factor: int) -> Precision:
        return self._joined(setting).of(factor)

    def links(self, setting: Setting, factor: int) -> list[Entries]:
        return [self._joined(setting).between(factor, earlier) for earlier in range(factor)]

    def joins_responses(self, setting: Setting) -> bool:
        return any(arrow.source != arrow.target for arrow in self.arrows)

    def in_place(self, setting: Setting, factor: int) -> Precision:
        if not self.on_domain:
            return super().in_place(setting, factor)
        return setting.places.precision(range_ending(self.fields, self.key, self.predictor, ""))

    def simpler(self) -> str:
        return f"without {self.key} in {FIELDS_TABLE[self.predictor]}"

    @property
    def mapped_as(self) -> str | None:
        return self.name if self.on_domain else None


def rough_spread(response: Observations) -> float:
    """How much a response's predictor varies, to within a factor of ten or so."""
    if response.family.link == "identity":
        return float(np.std(response.y)) or 1.0
    return 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class SpatialPaths(PathTerm):
    kind: ClassVar[str] = "spatial_paths"
    key: ClassVar[str] = "spatial"
    on_domain: ClassVar[bool] = True
    usual_size: ClassVar[float] = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class SpatiotemporalPaths(PathTerm):
    kind: ClassVar[str] = "spatiotemporal_paths"
    key: ClassVar[str] = "spatiotemporal"
    on_domain: ClassVar[bool] = True
    by_time: ClassVar[bool] = True
    usual_size: ClassVar[float] = 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class InterceptPaths(PathTerm):
    kind: ClassVar[str] = "intercept_paths"
    key: ClassVar[str] = "intercept"
    by_time: ClassVar[bool] = True
