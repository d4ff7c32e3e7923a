"""The model's fixed effects ψ: where each stands, and the names under which users know them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vastpy.errors import InputError, suggest
from vastpy.families.family import natural_values
from vastpy.model.build.latents import SUFFIX, Latents
from vastpy.model.inputs.checked import Inputs
from vastpy.spatial.matern import anisotropy_axes

# The autocorrelations, in the order that the precision's table has them.
RHO = ("rho", "rho2", "rho_intercept", "rho_intercept2")


@dataclass(frozen=True)
class Loadings:
    """A loadings matrix: one row for each standard deviation that is reported."""

    kind: str
    predictor: int
    responses: list[int]
    labels: list[str]
    places: np.ndarray  # in ψ, or -1 for a loading that is always zero
    term: str = ""

    @property
    def name(self) -> str:
        return self.kind + SUFFIX[self.predictor]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The rows that share a factor, and so have a correlation."""
        used = self.places >= 0
        return [(a, b) for a, b in combinations(range(len(used)), 2) if (used[a] & used[b]).any()]

    def sd_name(self, row: int) -> str:
        return f"sd_{self.name}[{self.labels[row]}]"

    def cor_name(self, first: int, second: int) -> str:
        return f"cor_{self.name}[{self.labels[first]},{self.labels[second]}]"

    def matrix(self, psi: np.ndarray) -> np.ndarray:
        return np.where(self.places >= 0, psi[self.places], 0.0)


class Parameters:
    """ψ holds coefficients and loadings as they are, and the other parameters on unbounded scales."""

    def __init__(self, inputs: Inputs, latents: Latents) -> None:
        self._inputs = inputs
        self.names: list[str] = []
        self.coefficients = [
            [
                self._add([f"coef{SUFFIX[k]}[{r.name}:{name}]" for name in terms.names])
                for k, terms in enumerate(r.terms)
            ]
            for r in inputs.responses
        ]
        self.family = [
            self._add([f"working_{name}[{r.name}]" for name in r.family.parameters]) for r in inputs.responses
        ]
        self.loadings = self._add(latents.loading_names)
        self.ranged = sorted({series.predictor for series in latents.series if series.on_mesh})
        self.log_kappa = self._add([f"log_kappa{SUFFIX[k]}" for k in self.ranged])
        self.anisotropy = self._add(["h1", "h2"])
        self.asin_rho = self._add([f"asin_{name}" for name in RHO])
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise InputError(
                f"Two parameters would be called {twice}. Remove the repeated term, or rename a response."
            )
        first, second = inputs.fields
        self.dynamics = dict(
            zip(RHO, (first.dynamics, second.dynamics, first.intercept, second.intercept), strict=True)
        )
        self.matrices = self._loadings_matrices(latents)

    def _add(self, names: list[str]) -> np.ndarray:
        self.names += names
        return np.arange(len(self.names) - len(names), len(self.names))

    def _loadings_matrices(self, latents: Latents) -> list[Loadings]:
        by_term: dict[tuple[str, int, str, int], list[dict[int, str]]] = {}
        for series in (one for one in latents.series if one.loadings):
            owner = next(iter(series.loadings)) if series.term else -1
            by_term.setdefault((series.kind, series.predictor, series.term, owner), []).append(
                series.loadings
            )
        matrices = []
        for (kind, predictor, term, _), columns in by_term.items():
            responses = sorted({r for column in columns for r in column})
            labels = [self._inputs.names[r] + (f":{term}" if term else "") for r in responses]
            places = [
                [self.names.index(column[r]) if r in column else -1 for column in columns] for r in responses
            ]
            matrices.append(Loadings(kind, predictor, responses, labels, np.array(places), term))
        return matrices

    def reported(self, psi: np.ndarray) -> dict[str, float]:
        """Every parameter on its natural scale, by its documented name."""
        values = {}
        for k, place in zip(self.ranged, self.log_kappa, strict=True):
            values[f"range{SUFFIX[k]}"] = np.sqrt(8) * np.exp(-psi[place])
        if self._inputs.anisotropy:
            values["anisotropy_ratio"], values["anisotropy_angle"] = anisotropy_axes(*psi[self.anisotropy])
        for name, place in zip(RHO, self.asin_rho, strict=True):
            if self.dynamics[name] == "ar1":
                values[name] = np.sin(psi[place])
        for response, places in zip(self._inputs.responses, self.family, strict=True):
            for name, value in natural_values(response.family, psi[places], np).items():
                values[f"{name}[{response.name}]"] = value
        for loadings in self.matrices:
            matrix = loadings.matrix(psi)
            sd = np.linalg.norm(matrix, axis=1)
            values.update({loadings.sd_name(row): value for row, value in enumerate(sd)})
            for a, b in loadings.pairs:
                both = sd[a] * sd[b]
                values[loadings.cor_name(a, b)] = matrix[a] @ matrix[b] / both if both else np.nan
        for places in (places for response in self.coefficients for places in response):
            values.update({self.names[place]: psi[place] for place in places})
        return values


def refuse_unknown_fixed(inputs: Inputs, parameters: Parameters) -> None:
    known = parameters.reported(np.ones(len(parameters.names)))
    for name in inputs.fixed:
        if name not in known:
            raise InputError(f"The model has no parameter {name!r} to fix. {suggest(name, known)}")
