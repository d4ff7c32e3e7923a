"""What a term is.

A term is a frozen dataclass of plain values, arrays and designs, which is all that a saved fit needs to
keep it. Its methods run once, at set-up. What they return is fused into index lists, so the compiled code
does not grow with the number of terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from vastpy.data.columns import source_name
from vastpy.errors import InputError
from vastpy.formulas.design import Design
from vastpy.formulas.special import Special
from vastpy.model.domains.domain import Domain
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import Located
from vastpy.model.parameters.blocks import SUFFIX, Block, Loadings, TimeLoadings
from vastpy.model.precisions.precision import Entries, Kronecker, Precision, independent
from vastpy.model.spec import Fields, Response
from vastpy.notes import Note

FIELDS_TABLE = ("[fields]", "[fields2]")


@dataclass(frozen=True)
class Request:
    """One predictor of one response, as the user wrote it, from which the kinds of term pick their own."""

    response: int
    predictor: int
    written: Response
    observed: Observations
    pooled: pd.DataFrame  # its rows and those of the responses that sample it
    in_formula: tuple[Special, ...]
    in_catchability: tuple[Special, ...]

    def key(self, name: str) -> Any:
        """The response's value of a key, in this predictor's spelling."""
        return getattr(self.written, name + SUFFIX[self.predictor])

    def calls(self, functions: Sequence[str]) -> Iterator[tuple[Special, bool]]:
        """Its uses of these functions, each with whether it is in the formula, and so in predictions."""
        for specials, predicted in ((self.in_formula, True), (self.in_catchability, False)):
            yield from ((one, predicted) for one in specials if one.function in functions)

    def covariate(self, text: str, what: str, *, predicted: bool = True) -> Design:
        """A design of one numeric column that varies."""
        table = self.pooled if predicted else self.observed.table
        design = Design.build(text, table, intercept=False)
        if len(design.names) != 1 or design.penalised or not np.ptp(design.matrix(table)):
            raise InputError(
                f"The {what} {text!r} must be one numeric covariate that is not constant in "
                f"{source_name(table)}. Give several as a list, or as terms of their own."
            )
        return design


@dataclass(frozen=True)
class Setting:
    """What a model's terms stand on."""

    blocks: Sequence[Observations]
    steps: int
    domain: Domain | None
    first_time: int = 0

    @property
    def places(self) -> Domain:
        assert self.domain is not None
        return self.domain


@dataclass(frozen=True)
class Points:
    """Rows at which terms are read: fitted ones, cells of the grid, or new ones."""

    table: pd.DataFrame
    step: np.ndarray
    located: Located
    matrices: Sequence[np.ndarray]  # each predictor's design
    coefficients: Sequence[np.ndarray]  # and the places of its columns in ψ


class Row(NamedTuple):
    """A row of a term's loadings: the response that it acts on, and its label in parameter names."""

    response: int
    label: str


class Reads(NamedTuple):
    """Each point's weights on a few `places` of its own, or with None, on all places: a dense block."""

    places: np.ndarray | None
    weights: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Term:
    kind: ClassVar[str]  # in parameter names and saved fits
    functions: ClassVar[tuple[str, ...]] = ()  # those that it reads in formulas
    on_domain: ClassVar[bool] = False  # whether it needs a mesh

    predictor: int
    responses: tuple[int, ...]
    predicted: bool = True  # False for an effect on the catch and not on the fish

    @classmethod
    def find(cls, requests: Sequence[Request], fields: Fields) -> Iterator[Self]:
        """The terms of this kind that one predictor's responses and fields ask for, checked."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return self.kind + SUFFIX[self.predictor]

    @property
    def designs(self) -> list[Design]:
        """Those whose columns a table must have for this term to be read."""
        return []

    def describe(self) -> str:
        """The term as the user wrote it, for messages."""
        return self.name

    def likely_mistakes(self, blocks: Sequence[Observations], terms: Sequence["Term"]) -> list[Note]:
        """Notes on input that can be fitted, but is probably not what the user meant. `terms` are all."""
        return []


@dataclass(frozen=True, kw_only=True, eq=False)
class FixedTerm(Term):
    """A known function of one covariate and a few parameters."""

    text: str
    design: Design

    @property
    def designs(self) -> list[Design]:
        return [self.design]

    def describe(self) -> str:
        return self.text

    def parameters(self, setting: Setting) -> list[Block]:
        return []

    @staticmethod
    def shape(x: Any, working: Any, xp: Any) -> Any:
        """Its value, in NumPy or JAX. It must take complex parameters, whose steps give its slopes."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomTerm(Term):
    """Series of random effects by time step and place, one for each column of a matrix of loadings."""

    by_time: ClassVar[bool] = False
    # True if a row's places follow from its element of the domain alone. The covariances that predictions
    # need are then kept with the fit; for other terms they are solved for.
    local: ClassVar[bool] = False
    # Terms that every row weights alike name the same nodes, and are summed before they are read.
    shared_nodes: ClassVar[str | None] = None
    usual_size: ClassVar[float] = 0.4  # as a share of a spatial field's, for starting values

    def size(self, setting: Setting) -> int:
        """The number of places in each series."""
        return setting.places.size if self.on_domain else 1

    def rows(self, setting: Setting) -> list[Row]:
        return [Row(r, setting.blocks[r].name) for r in self.responses]

    def factors(self, setting: Setting) -> int:
        """The number of series that its rows share, or 0 for one each."""
        return 0

    def loadings(self, setting: Setting) -> Loadings | None:
        """None gives every row a loading of 1, for a term whose size is in its precision."""
        labels, factors = tuple(row.label for row in self.rows(setting)), self.factors(setting)
        used = np.tri(len(labels), factors, dtype=bool) if factors else np.eye(len(labels), dtype=bool)
        return Loadings(self.name, labels, used, numbered=bool(factors))

    def time_loadings(self, setting: Setting) -> TimeLoadings | None:
        """In place of `loadings`, for a term whose series last while their loadings change with time."""
        return None

    def held_loadings(self) -> tuple[float, ...] | None:
        """A constant for each row to read its own series with, where `loadings` act in the precision."""
        return None

    def joins_responses(self, setting: Setting) -> bool:
        """Whether it makes two responses covary."""
        return len(set(self.responses)) > 1 and bool(self.factors(setting))

    def links(self, setting: Setting, factor: int) -> list[Entries]:
        """For a prior that joins its series: the block in time between this one and each earlier one.

        The values are those of the kernel of `in_time`, and the series share their precision in place.
        """
        return []

    def in_time(self, setting: Setting, factor: int) -> Precision:
        return independent(setting.steps if self.by_time else 1)

    def in_place(self, setting: Setting, factor: int) -> Precision:
        return independent(self.size(setting))

    def precision(self, setting: Setting, factor: int) -> Kronecker:
        return Kronecker(self.in_time(setting, factor), self.in_place(setting, factor))

    def read(self, setting: Setting, row: int, points: Points) -> Reads:
        """How points read one row of the loaded series, at their own time step."""
        if self.on_domain:
            return Reads(setting.places.elements[points.located.triangle], points.located.weights)
        return Reads(np.zeros((len(points.step), 1), dtype=int), np.ones((len(points.step), 1)))

    def simpler(self) -> str:
        """Ends 'The model …', for when the data show no such variation."""
        return f"without {self.describe()}"

    def fewer_factors(self, setting: Setting) -> str:
        """What to try when two of its rows are copies of each other."""
        return f"Try a model without one of the two in {self.describe()}"

    @property
    def mapped_as(self) -> str | None:
        """Its name in the gridded results, if it is a field."""
        return None
