"""The kinds of parameter. A block owns a run of ψ, and gives the values that users know by name."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from vastpy.laplace.delta import ABOVE_ZERO, UNBOUNDED, Bounds
from vastpy.spatial.matern import anisotropy_axes

SUFFIX = ("", "2")  # of the names that belong to each predictor

# Takes the block's run of ψ, and NumPy or JAX's twin of it.
Reported = Callable[[Any, Any], Any]


class Section(IntEnum):
    """The order of a table of parameters."""

    RANGE, ANISOTROPY, RHO, RHO_OF_EFFECTS, FAMILY, LOADINGS, SHAPE, COEFFICIENTS = range(8)


@dataclass(frozen=True)
class Scale:
    """How the unbounded number in ψ gives a parameter, and back. Only parameters of one scale can be tied."""

    natural: Callable[[Any, Any], Any]
    working: Callable[[float], float]
    lower: float = -math.inf
    upper: float = math.inf
    name: str = ""

    def same_as(self, other: "Scale") -> bool:
        return (self.lower, self.upper, self.name) == (other.lower, other.upper, other.name)


PLAIN = Scale(lambda x, xp: x, float)
POSITIVE = Scale(lambda x, xp: xp.exp(x), math.log, lower=0.0)


class Verdict(NamedTuple):
    """What an estimate shows: a note if it is at a boundary, and whether the likelihood is flat in it."""

    note: str | None = None
    idle: bool = False
    remedy: str = ""


class Block:
    section: Section

    @property
    def stored(self) -> list[str]:
        """A name for each of its entries of ψ, under which a saved fit keeps them."""
        raise NotImplementedError

    @property
    def reported(self) -> dict[str, Reported]:
        return {}

    def bounds(self, name: str) -> Bounds:
        """The least and the most that one of `reported` can be."""
        return UNBOUNDED

    @property
    def units(self) -> Any:
        """The rough size of its entries of ψ, for taking differences."""
        return 1.0


@dataclass(frozen=True, eq=False)
class Scalar(Block):
    """One parameter. `start` and the limits of the `search` are natural values; `unit` is a working one."""

    name: str
    stored_as: str
    section: Section
    scale: Scale
    start: float
    search: tuple[float, float] | None = None
    unit: float = 1.0
    check: Callable[[float], Verdict] = lambda value: Verdict()

    @property
    def stored(self) -> list[str]:
        return [self.stored_as]

    @property
    def reported(self) -> dict[str, Reported]:
        return {self.name: lambda x, xp: self.scale.natural(x[0], xp)}

    def bounds(self, name: str) -> Bounds:
        # A scale may reach a hair beyond a bound, so that the parameter can be held on it.
        return round(self.scale.lower, 11), round(self.scale.upper, 11)


@dataclass(frozen=True, eq=False, kw_only=True)
class PathCoefficient(Scalar):
    """Its unit is the size of one loading over that of another, which are given by their stored names."""

    target: str
    source: str | None  # None for an entry of Γ
    start_in_units: bool

    @property
    def units(self) -> Any:
        return self.unit


@dataclass(frozen=True, eq=False)
class Constant(Block):
    """Entries that no fit changes, so that one piece of compiled code serves held and estimated values."""

    values: tuple[float, ...]
    section = Section.SHAPE

    @property
    def stored(self) -> list[str]:
        return [f"constant {self.values}[{place}]" for place in range(len(self.values))]


@dataclass(frozen=True, eq=False)
class Side(Block):
    """A copy of `leader` that only decides on which side of it each of `corners` lies.

    The likelihood has a corner wherever the leader meets one of them. Holding the copy still while
    differences are taken keeps those corners out of the Hessian.
    """

    leader: Scalar
    slope: Scalar  # beyond the corner, the effect is this times `leader`
    corners: np.ndarray
    section = Section.SHAPE

    @property
    def stored(self) -> list[str]:
        return [f"side_of_{self.leader.stored_as}"]


@dataclass(frozen=True, eq=False)
class Coefficients(Block):
    names: tuple[str, ...]
    section: Section = Section.COEFFICIENTS

    @property
    def stored(self) -> list[str]:
        return list(self.names)

    @property
    def reported(self) -> dict[str, Reported]:
        return {name: lambda x, xp, place=place: x[place] for place, name in enumerate(self.names)}  # type: ignore[misc]


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeLoadings(Coefficients):
    """A matrix, column by column, whose rows each act on one `row` of a term in one time `step`."""

    row: np.ndarray
    step: np.ndarray
    used: np.ndarray

    def matrix(self, x: np.ndarray) -> np.ndarray:
        columns = np.zeros(self.used.T.shape)
        columns[self.used.T] = x
        return columns.T


class Anisotropy(Block):
    section = Section.ANISOTROPY
    RATIO, ANGLE = "anisotropy_ratio", "anisotropy_angle"

    @property
    def stored(self) -> list[str]:
        return ["h1", "h2"]

    @property
    def reported(self) -> dict[str, Reported]:
        return {
            self.RATIO: lambda x, xp: anisotropy_axes(x[0], x[1], xp)[0],
            self.ANGLE: lambda x, xp: anisotropy_axes(x[0], x[1], xp)[1],
        }

    def bounds(self, name: str) -> Bounds:
        return (1.0, math.inf) if name == self.RATIO else UNBOUNDED


@dataclass(frozen=True, eq=False)
class Loadings(Block):
    """A matrix L, column by column. Each row has a standard deviation, and rows that share a factor have a
    correlation: those of L Lᵀ."""

    name: str
    labels: tuple[str, ...]
    used: np.ndarray  # False for a loading that is always zero
    numbered: bool  # whether the stored names count the factors
    scales: tuple[float, ...] = ()  # the rough size of each, where a precision reads them
    section = Section.LOADINGS

    @property
    def units(self) -> Any:
        return self.scales or 1.0

    @property
    def stored(self) -> list[str]:
        return [
            f"loading_{self.name}[{self.labels[row]}{f',{factor + 1}' * self.numbered}]"
            for factor, row in zip(*np.nonzero(self.used.T), strict=True)
        ]

    @cached_property
    def entries(self) -> np.ndarray:
        """Where each loading stands in the block, or -1."""
        return np.where(self.used, np.cumsum(self.used.T).reshape(self.used.T.shape).T - 1, -1)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        rows = range(len(self.used))
        return [(a, b) for a, b in combinations(rows, 2) if (self.used[a] & self.used[b]).any()]

    def sd_name(self, row: int) -> str:
        return f"sd_{self.name}[{self.labels[row]}]"

    def cor_name(self, first: int, second: int) -> str:
        return f"cor_{self.name}[{self.labels[first]},{self.labels[second]}]"

    def matrix(self, x: Any, xp: Any = np) -> Any:
        return xp.where(self.used, x[self.entries], 0.0)

    @property
    def reported(self) -> dict[str, Reported]:
        sds = {self.sd_name(row): partial(self._sd, row) for row in range(len(self.used))}
        return {**sds, **{self.cor_name(a, b): partial(self._cor, a, b) for a, b in self.pairs}}

    def bounds(self, name: str) -> Bounds:
        return (-1.0, 1.0) if name.startswith("cor_") else ABOVE_ZERO

    def _sd(self, row: int, x: Any, xp: Any) -> Any:
        return xp.linalg.norm(self.matrix(x, xp)[row])

    def _cor(self, a: int, b: int, x: Any, xp: Any) -> Any:
        matrix, both = self.matrix(x, xp), self._sd(a, x, xp) * self._sd(b, x, xp)
        return matrix[a] @ matrix[b] / xp.where(both > 0, both, np.nan)
