"""The random effects, as series of unit variance, and the nodes at which responses read them.

A node holds one predictor's loaded sum Σ_f L[c, f] (field f) at one vertex and time. A row's predictor
is then a weighted sum of a few nodes, with weights that no parameter changes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy.data.columns import labels
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.places import Located

SUFFIX = ("", "2")


@dataclass(frozen=True)
class Series:
    """One field, random intercept of time, or set of group effects: `times` × `places` random effects."""

    kind: str  # spatial, spatiotemporal, intercept, varying or group
    predictor: int
    term: str  # the covariate or the column of groups
    dynamics: str
    start: int
    times: int
    places: int
    loadings: dict[int, str]  # response -> the name of its loading

    @property
    def on_mesh(self) -> bool:
        return self.kind in ("spatial", "spatiotemporal", "varying")

    @property
    def name(self) -> str:
        return next(iter(self.loadings.values()), "unused").removeprefix("loading_")

    @property
    def size(self) -> int:
        return self.times * self.places

    def effect(self, step: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The position in u. A series that is constant in time or space ignores that argument."""
        return self.start + step * (self.times > 1) * self.places + place * (self.places > 1)


@dataclass(frozen=True)
class Nodes:
    """The nodes of one part of one predictor: its fields, a varying coefficient, or its groups."""

    response: int
    predictor: int
    series: tuple[Series, ...]
    start: int

    @property
    def kind(self) -> str:
        return self.series[0].kind if self.series[0].term else "fields"

    @property
    def times(self) -> int:
        return max(series.times for series in self.series)

    @property
    def places(self) -> int:
        return max(series.places for series in self.series)

    @property
    def size(self) -> int:
        return self.times * self.places


@dataclass(frozen=True)
class Slots:
    """For each row, the nodes that it reads and their weights. Each column feeds one predictor."""

    nodes: np.ndarray
    weights: np.ndarray
    predictor: tuple[int, ...]


class Latents:
    """Lays out every series in u, and every response's nodes."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.series: list[Series] = []
        for predictor in (0, 1):
            self._add_fields(predictor)
            self._add_own_terms(predictor)
        if not self.series:
            # One effect that nothing reads keeps a model with none on the same path, at no cost in nll.
            self._add("group", 0, {}, "", places=1)
        self.size = sum(series.size for series in self.series)
        self.nodes: list[Nodes] = []
        for response in range(len(inputs.responses)):
            self._add_nodes(response)
        self.n_nodes = max(sum(nodes.size for nodes in self.nodes), 1)
        self.loading_names = [name for series in self.series for name in series.loadings.values()]

    def _add_nodes(self, response: int) -> None:
        """Series share nodes when rows weight them alike: ω, ε and the intercept of one predictor do."""
        parts: dict[tuple[int, str, bool], list[Series]] = {}
        for series in (one for one in self.series if response in one.loadings):
            parts.setdefault((series.predictor, series.term, series.kind == "group"), []).append(series)
        for (predictor, _, _), members in parts.items():
            start = sum(nodes.size for nodes in self.nodes)
            self.nodes.append(Nodes(response, predictor, tuple(members), start))

    def _add(
        self,
        kind: str,
        predictor: int,
        loadings: dict[int, str],
        term: str = "",
        dynamics: str = "iid",
        places: int = 0,
    ) -> None:
        times = len(self._inputs.times) if kind in ("spatiotemporal", "intercept") else 1
        places = places or (len(self._inputs.mesh.vertices) if self._inputs.mesh else 0)
        names = {r: f"loading_{kind}{SUFFIX[predictor]}[{label}]" for r, label in loadings.items()}
        start = sum(series.size for series in self.series)
        self.series.append(Series(kind, predictor, term, dynamics, start, times, places, names))

    def _add_fields(self, predictor: int) -> None:
        fields, names = self._inputs.fields[predictor], self._inputs.names
        users = [r for r, response in enumerate(self._inputs.responses) if len(response.terms) > predictor]
        for kind, dynamics in (("spatial", "iid"), ("spatiotemporal", fields.dynamics)):
            factors = getattr(fields, kind)
            for factor in range(len(users) if factors == "independent" else factors):
                loaded = users[factor : factor + 1] if factors == "independent" else users[factor:]
                self._add(kind, predictor, {r: f"{names[r]},{factor + 1}" for r in loaded}, dynamics=dynamics)
        for r in users if fields.intercept else []:
            self._add("intercept", predictor, {r: names[r]}, dynamics=fields.intercept or "", places=1)

    def _add_own_terms(self, predictor: int) -> None:
        for r, response in enumerate(self._inputs.responses):
            for terms in response.terms[predictor : predictor + 1]:
                for term in terms.varying:
                    self._add("varying", predictor, {r: f"{response.name}:{term}"}, term)
                for column, levels in terms.groups.items():
                    self._add(
                        "group", predictor, {r: f"{response.name}:{column}"}, column, places=len(levels)
                    )

    def node_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """For each node, the effects that it sums and the numbers of their loadings, padded with -1."""
        width = max((len(nodes.series) for nodes in self.nodes), default=1)
        effects, loadings = np.full((2, self.n_nodes, width), -1)
        for nodes in self.nodes:
            step, place = np.divmod(np.arange(nodes.size), nodes.places)
            rows = slice(nodes.start, nodes.start + len(step))
            for column, series in enumerate(nodes.series):
                effects[rows, column] = series.effect(step, place)
                loadings[rows, column] = self.loading_names.index(series.loadings[nodes.response])
        return effects, loadings

    def slots(
        self, response: int, step: np.ndarray, located: Located, table: pd.DataFrame | None, *, groups: bool
    ) -> Slots:
        """With no `table`, only the nodes are meaningful. `groups` includes the random intercepts."""
        count, mesh = len(step), self._inputs.mesh
        index, weights, predictor = [np.zeros((count, 0), dtype=int)], [np.zeros((count, 0))], []
        for nodes in self.nodes:
            if nodes.response != response or (nodes.kind == "group" and not groups):
                continue
            terms, term = self._inputs.responses[response].terms[nodes.predictor], nodes.series[0].term
            place, weight = np.zeros((count, 1), dtype=int), np.ones((count, 1))
            if nodes.kind == "group" and table is not None:
                # A group that the fit did not see gets the average effect, zero.
                place = pd.Index(terms.groups[term]).get_indexer(labels(table, term))[:, None]
                place, weight = np.maximum(place, 0), 1.0 * (place >= 0)
            elif mesh and nodes.places > 1:
                place, weight = mesh.triangles[located.triangle], located.weights
            if nodes.kind == "varying" and table is not None:
                weight = weight * terms.varying[term].matrix(table)
            index.append(nodes.start + (step * (nodes.times > 1) * nodes.places)[:, None] + place)
            weights.append(weight)
            predictor += [nodes.predictor] * place.shape[1]
        return Slots(np.hstack(index), np.hstack(weights), tuple(predictor))

    def nodes_everywhere(self, response: int) -> np.ndarray:
        """The nodes that a prediction reads, by time step and triangle."""
        steps = len(self._inputs.times)
        triangles = len(self._inputs.mesh.triangles) if self._inputs.mesh else 1
        step, triangle = np.divmod(np.arange(steps * triangles), triangles)
        slots = self.slots(response, step, Located(triangle, np.ones((len(step), 3))), None, groups=False)
        return slots.nodes.reshape(steps, triangles, len(slots.predictor))
