"""The linear predictors of one response at a set of points.

This is the one place where they are put together. Fitting packs it for the engine, and every result reads it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from vastpy.model.build.structure import Structure
from vastpy.model.inputs.observations import Observations
from vastpy.model.inputs.places import Located
from vastpy.model.terms.term import FixedTerm, Points, Term

_COMPLEX_STEP = 1e-40


@dataclass(frozen=True)
class Slots:
    """For each row, a few nodes and their weights. Each column feeds one predictor."""

    nodes: np.ndarray
    weights: np.ndarray
    predictor: tuple[int, ...]
    n_local: int  # the first columns, whose nodes follow from the element of the domain and the time step


class Dense(NamedTuple):
    """Nodes that every row reads."""

    nodes: np.ndarray
    weights: np.ndarray


class Curve(NamedTuple):
    term: FixedTerm
    x: np.ndarray
    places: np.ndarray  # of its parameters in ψ


class LinearPredictor:
    """η = matrices ψ + curves(ψ) + offsets + A nodes, with a row for each of a response's predictors.

    Where a point has a factor level that the fit did not see, it is `unknown` and all its numbers are 0.
    """

    def __init__(
        self,
        structure: Structure,
        r: int,
        points: Points,
        time: np.ndarray,
        keep: Callable[[Term], bool],
    ) -> None:
        self.structure, self.r, self.points, self.time = structure, r, points, time
        self.family = structure.inputs.blocks[r].family
        self.owner, self.count = structure.inputs.owner(r), self.family.predictors
        self.limits = structure.limits[r]
        self.offsets = self.limits.offsets(time, self.family.link)[: self.count]
        estimated = [~structure.is_integrated[places] for places in points.coefficients]
        self.matrices = [
            x if kept.all() else x[:, kept] for x, kept in zip(points.matrices, estimated, strict=True)
        ]
        self.coefficients = [
            places[kept] for places, kept in zip(points.coefficients, estimated, strict=True)
        ]
        self.curves = [
            Curve(term, term.design.matrix(points.table)[:, 0], places)
            for term, places in structure.curves.items()
            if self._reads(term, term.responses[0]) and keep(term)
        ]
        self.slots, self.dense = self._random_part(keep)
        arrays = [*self.matrices, self.slots.weights, *(block.weights for block in self.dense)]
        self.unknown = np.isnan(sum(x @ np.ones(x.shape[1]) for x in [*points.matrices, *arrays]))
        if self.unknown.any():
            self.matrices = [np.where(self.unknown[:, None], 0.0, x) for x in self.matrices]
            for array in arrays[len(self.matrices) :]:
                array[self.unknown] = 0.0

    @classmethod
    def of_rows(cls, structure: Structure, r: int, rows: Observations | None = None) -> "LinearPredictor":
        """At the fitted rows, or at others like them, with all that acts on the catch."""
        inputs = structure.inputs
        rows = rows or inputs.blocks[r]
        located = inputs.places.locate(inputs.mesh, rows.table, rows.xy)
        points = Points(
            rows.table, rows.time - inputs.times[0], located, rows.matrices, structure.coefficients[r]
        )
        return cls(structure, r, points, rows.time, lambda term: True)

    @classmethod
    def of_density(
        cls,
        structure: Structure,
        r: int,
        table: pd.DataFrame,
        time: np.ndarray,
        located: Located,
        also: Callable[[Term], bool] = lambda term: False,
    ) -> "LinearPredictor":
        """For predictions: without catchability, or the terms of the catch unless `also` names them."""
        matrices, places = [], []
        for one, own in zip(structure.inputs.responses[r].predictors, structure.coefficients[r], strict=True):
            # In one year, the other years' columns are zero, and would be most of the work.
            matrix = one.formula.matrix(table)
            used = np.flatnonzero(matrix.any(axis=0))
            matrices.append(matrix[:, used])
            places.append(own[used])
        points = Points(table, time - structure.inputs.times[0], located, matrices, places)
        return cls(structure, r, points, time, lambda term: term.predicted or also(term))

    def _reads(self, term: Term, response: int) -> bool:
        return term.predictor < self.count and (
            response == self.r or (response == self.owner and term.predicted)
        )

    def _random_part(self, keep: Callable[[Term], bool]) -> tuple[Slots, list[Dense]]:
        latents, points, n = self.structure.latents, self.points, len(self.time)
        index, weights, fed, n_local = [np.zeros((n, 0), dtype=int)], [np.zeros((n, 0))], [], 0
        dense = [Dense(np.zeros(0, dtype=int), np.zeros((n, 0))) for _ in range(self.count)]
        for nodes in sorted(latents.nodes, key=lambda nodes: not nodes.term.local):
            term = nodes.term
            if not (self._reads(term, nodes.response) and keep(term)):
                continue
            places, weight = term.read(latents.setting, nodes.widest.row, points)
            if places is None and nodes.times == 1 and weight.shape == (n, nodes.places):
                before = dense[term.predictor]
                whole = np.r_[before.nodes, nodes.start + np.arange(nodes.places)]
                dense[term.predictor] = Dense(whole, np.hstack([before.weights, weight]))
                continue
            # The engine's gathers check no bounds, so a slip here would give wrong numbers in silence.
            if (
                places is None
                or places.shape != weight.shape
                or ((places < 0) | (places >= nodes.places)).any()
            ):
                raise AssertionError(f"the term {term.name} reads places that it does not have")
            index.append(nodes.at(points.step, places))
            weights.append(weight)
            fed += [term.predictor] * places.shape[1]
            n_local += term.local * places.shape[1]
        return Slots(np.hstack(index), np.hstack(weights), tuple(fed), n_local), dense

    def fixed(self, psi: np.ndarray) -> np.ndarray:
        """The part that no random effect changes, as (predictors, points)."""
        eta = self.offsets + [
            x @ psi[places] for x, places in zip(self.matrices, self.coefficients, strict=True)
        ]
        for term, x, places in self.curves:
            eta[term.predictor] += term.shape(x, psi[places], np)
        return eta

    def slopes(self, psi: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each predictor, its slopes in some entries of ψ, and the places of those."""
        found = list(zip(self.matrices, self.coefficients, strict=True))
        for term, x, places in self.curves:
            steps = 1j * _COMPLEX_STEP * np.eye(len(places))
            columns = [term.shape(x, psi[places] + step, np).imag / _COMPLEX_STEP for step in steps]
            matrix, before = found[term.predictor]
            found[term.predictor] = np.column_stack([matrix, *columns]), np.r_[before, places]
        return found

    @cached_property
    def readers(self) -> list[sparse.csr_array]:
        """A for each predictor, which takes the nodes to the points."""
        return [self.reader(k) for k in range(self.count)]

    def reader(self, predictor: int, *, local: bool = True) -> sparse.csr_array:
        """Without `local`, only the part whose covariances are not kept with the fit."""
        slots, dense = self.slots, self.dense[predictor]
        chosen = [
            s for s, k in enumerate(slots.predictor) if k == predictor and (local or s >= slots.n_local)
        ]
        nodes = np.hstack([slots.nodes[:, chosen], np.broadcast_to(dense.nodes, dense.weights.shape)])
        weights = np.hstack([slots.weights[:, chosen], dense.weights])
        starts, shape = (
            np.arange(len(nodes) + 1) * nodes.shape[1],
            (len(nodes), self.structure.latents.n_nodes),
        )
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape=shape)

    def random(self, nodes: np.ndarray) -> np.ndarray:
        """The random part, for a vector or for columns of values at the nodes."""
        return np.stack([reader @ nodes for reader in self.readers])

    def at(self, psi: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """(predictors, points), or with columns of `nodes`, (predictors, points, columns)."""
        return (self.fixed(psi).T + self.random(nodes).T).T

    def moves_by_limits(self) -> np.ndarray:
        """The changes along what the zeros in the data leave open, as (predictors, points, directions)."""
        place = pd.Index(np.concatenate(self.structure.coefficients[self.r]))
        pairs = zip(self.points.matrices, self.points.coefficients, strict=True)
        return np.stack([x @ self.limits.unknown[place.get_indexer(own)] for x, own in pairs])
