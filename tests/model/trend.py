"""The example of docs/engine.md: `trend(age)`, a random walk along a covariate of whole numbers."""

from dataclasses import dataclass

import numpy as np

from vastpy.formulas.design import Design
from vastpy.model.precisions.autoregression import random_walk
from vastpy.model.terms.term import RandomTerm, Reads, Row


@dataclass(frozen=True, kw_only=True, eq=False)
class Trend(RandomTerm):
    kind = "trend"
    functions = ("trend",)

    design: Design
    first: int
    last: int

    @classmethod
    def find(cls, requests, fields):
        for request in requests:
            for call, predicted in request.calls(cls.functions):
                design = request.covariate(call.only_argument(), "trend() of")
                x = design.matrix(request.pooled)
                where = {"predictor": request.predictor, "responses": (request.response,)}
                yield cls(**where, predicted=predicted, design=design, first=int(x.min()), last=int(x.max()))

    @property
    def designs(self):
        return [self.design]

    def size(self, setting):
        return self.last - self.first + 1

    def rows(self, setting):
        return [Row(r, f"{name}:{self.design.names[0]}") for r, name in super().rows(setting)]

    def in_place(self, setting, factor):
        return random_walk(self.size(setting))

    def read(self, setting, row, points):
        x = np.clip(self.design.matrix(points.table), self.first, self.last)
        return Reads(x.astype(int) - self.first, np.ones(x.shape))
