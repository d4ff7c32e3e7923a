"""The random effects, as series, and the nodes at which responses read them.

A node holds one predictor's loaded sum Σ_f L[c, f] (series f) at one place and time. A row's predictor
is then a weighted sum of nodes, with weights that no parameter changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vastpy.model.parameters.blocks import Constant, Loadings, TimeLoadings
from vastpy.model.precisions.precision import Kronecker
from vastpy.model.terms.term import RandomTerm, Setting

UNIT_LOADING = Constant((1.0,))


@dataclass(frozen=True, eq=False)
class Series:
    """One column of a term's loadings: `times` × `places` random effects, from `start` in u."""

    term: RandomTerm
    factor: int
    name: str
    start: int
    times: int
    places: int
    setting: Setting
    by_time: bool

    @property
    def size(self) -> int:
        return self.times * self.places

    @property
    def own(self) -> slice:
        return slice(self.start, self.start + self.size)

    @cached_property
    def precision(self) -> Kronecker:
        return self.term.precision(self.setting, self.factor)

    def effect(self, step: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The position in u. A series that is constant in time or space ignores that argument."""
        return self.start + step * (self.times > 1) * self.places + place * (self.places > 1)


class Loading(NamedTuple):
    series: Series
    row: int
    response: int
    stored: str  # its name in ψ
    step: int | None = None  # the only one in which it acts


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of one row of a term's loadings, or of several terms that rows weight alike."""

    loadings: tuple[Loading, ...]
    start: int

    @property
    def widest(self) -> Loading:
        """The one whose term says how the nodes are read."""
        return max(self.loadings, key=lambda loading: loading.series.places)

    @property
    def term(self) -> RandomTerm:
        return self.widest.series.term

    @property
    def response(self) -> int:
        return self.widest.response

    @property
    def times(self) -> int:
        return max(one.series.setting.steps if one.series.term.by_time else 1 for one in self.loadings)

    @property
    def places(self) -> int:
        return self.widest.series.places

    @property
    def size(self) -> int:
        return self.times * self.places

    @property
    def series(self) -> list[Series]:
        return list(dict.fromkeys(loading.series for loading in self.loadings))

    def at(self, step: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self.start + (step * (self.times > 1) * self.places)[:, None] + places


class Latents:
    """Lays out every series in u, and every response's nodes."""

    def __init__(self, setting: Setting, terms: Sequence[RandomTerm]) -> None:
        self.setting = setting
        self.series: list[Series] = []
        self.loadings: list[Loading] = []
        self.matrices: dict[RandomTerm, Loadings] = {}
        self.time_loadings: dict[RandomTerm, TimeLoadings] = {}
        self.constants: list[Constant] = []
        for term in terms:
            if changing := term.time_loadings(setting):
                self._add_lasting(term, changing)
            else:
                self._add(term)
        # One effect that nothing reads keeps a model with none on the same path, at no cost in nll.
        self.size = max(sum(series.size for series in self.series), 1)
        self.nodes = self._lay_out_nodes()
        self.n_nodes = max(sum(nodes.size for nodes in self.nodes), 1)

    @property
    def has_changing_field(self) -> bool:
        return any(series.term.on_domain and series.by_time for series in self.series)

    @cached_property
    def linked_terms(self) -> set[RandomTerm]:
        """Those whose prior joins their series, as paths do."""
        return {one.term for one in self.series if one.term.links(self.setting, one.factor)}

    def _add(self, term: RandomTerm) -> None:
        setting = self.setting
        rows, matrix = term.rows(setting), term.loadings(setting)
        if matrix:
            self.matrices[term] = matrix
        if held := term.held_loadings():
            self.constants.append(Constant(held))
            matrix = None
        used = matrix.used if matrix else np.eye(len(rows), dtype=bool)
        names = iter(matrix.stored if matrix else UNIT_LOADING.stored * len(rows))
        names = iter(self.constants[-1].stored) if held else names
        for factor, column in enumerate(used.T):
            loaded = [(int(row), next(names)) for row in np.flatnonzero(column)]
            name = loaded[0][1].removeprefix("loading_") if matrix else f"{term.name}[{rows[factor].label}]"
            start, times = sum(one.size for one in self.series), setting.steps if term.by_time else 1
            self.series.append(
                Series(term, factor, name, start, times, term.size(setting), setting, term.by_time)
            )
            self.loadings += [Loading(self.series[-1], row, rows[row].response, x) for row, x in loaded]

    def _add_lasting(self, term: RandomTerm, matrix: TimeLoadings) -> None:
        self.time_loadings[term] = matrix
        setting, names = self.setting, iter(matrix.stored)
        for factor, used in enumerate(matrix.used.T):
            name, start = f"{term.name}[{factor + 1}]", sum(one.size for one in self.series)
            self.series.append(Series(term, factor, name, start, 1, term.size(setting), setting, False))
            for row, step in zip(matrix.row[used].tolist(), matrix.step[used].tolist(), strict=True):
                self.loadings.append(Loading(self.series[-1], row, term.responses[row], next(names), step))

    def _lay_out_nodes(self) -> list[Nodes]:
        parts: dict[Any, list[Loading]] = {}
        for loading in sorted(self.loadings, key=lambda loading: loading.response):
            term = loading.series.term
            key = (loading.response, term.predictor, term.shared_nodes or (term, loading.row))
            parts.setdefault(key, []).append(loading)
        nodes: list[Nodes] = []
        for members in parts.values():
            nodes.append(Nodes(tuple(members), sum(one.size for one in nodes)))
        return nodes

    def node_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """For each node, the effects that it sums and the numbers of their loadings, padded with -1."""
        width = max((len(nodes.series) for nodes in self.nodes), default=1)
        effects, numbers = np.full((2, self.n_nodes, width), -1)
        for nodes in self.nodes:
            step, place = np.divmod(np.arange(nodes.size), nodes.places)
            columns = nodes.series
            for loading in nodes.loadings:
                acts = np.arange(nodes.size) if loading.step is None else np.flatnonzero(step == loading.step)
                entries = nodes.start + acts, columns.index(loading.series)
                effects[entries] = loading.series.effect(step[acts], place[acts])
                numbers[entries] = self.loadings.index(loading)
        return effects, numbers

    def local_nodes(self, response: int) -> list[Nodes]:
        """Those that the element of the domain and the time step decide, predictor by predictor."""
        return [nodes for nodes in self.nodes if nodes.response == response and nodes.term.local]

    def nodes_everywhere(self, response: int) -> np.ndarray:
        """The local nodes that a prediction reads, by time step and element."""
        steps, domain = self.setting.steps, self.setting.domain
        elements = domain.elements if domain else np.zeros((1, 1), dtype=int)
        step, element = np.divmod(np.arange(steps * len(elements)), len(elements))
        read = [np.zeros((len(step), 0), dtype=int)]
        for nodes in self.local_nodes(response):
            read.append(nodes.at(step, elements[element] if nodes.term.on_domain else np.zeros((1, 1), int)))
        return np.hstack(read).reshape(steps, len(elements), sum(part.shape[1] for part in read))
